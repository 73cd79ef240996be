"""A Newton step with PV-to-PQ switching at the reactive limits.

A regulated node has three modes. It holds its set point while Q is within its limits, holds Q at a
limit while V is within its band, and beyond that holds V at the band's edge. Each lane finds its
mode anew from its state, so a node also switches back. Only the second equation of a node differs,
so all lanes keep one pattern. A reference node's first equation is Δθ = 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mpiopf.arrays import Array, columns
from mpiopf.compiled.jit import helper
from mpiopf.compiled.lanes import (
    Lanes,
    absolute,
    broadcast,
    if_less,
    load,
    maximum,
    minimum,
    rounded_for,
    sqrt,
    store,
)
from mpiopf.powerflow.blocks import Jacobian, back_substitute, eliminate_switching
from mpiopf.powerflow.factors import Factors, factorise, set_equation, substitute
from mpiopf.powerflow.model import Network
from mpiopf.powerflow.pivoting import full_jacobian
from mpiopf.powerflow.state import (
    Admittance,
    State,
    advance,
    load_complex,
    squared_magnitude,
    store_complex,
)

# `control` is the row of the set point, or −1. `softness` is about ΔV per ΔQ.
REGULATOR = columns(control=np.int64, vm_min=float, vm_max=float, softness=float)
_AT_Q_LIMIT, _AT_EDGE = 1.0, 2.0  # modes


class Switching(NamedTuple):
    """Lane arrays have a row for each regulated node."""

    jacobian: Jacobian
    regulators: Array
    mode: Array  # 0 at the set point; its sign is that of V less the set point
    target: Array  # Q, or else |V|


@helper
def holds_q(mode: Lanes) -> Lanes:
    return if_less(0.0, absolute(absolute(mode) - _AT_Q_LIMIT), 0.0, 1.0)


@helper
def set_point(regulator: np.void, values: Array) -> Lanes:
    if regulator["control"] < 0:
        return broadcast(regulator["vm_min"])
    return load(values, regulator["control"])


@helper
def choose_mode(
    y: Admittance,
    state: State,
    switching: Switching,
    values: Array,
    k: int,
    q_min: Lanes,
    q_max: Lanes,
    active: Lanes,
) -> None:
    """Set the mode and the target of the kth regulated node, in the active lanes."""
    regulator, node = switching.regulators[k], y.pq_count + k
    vm, wanted = sqrt(squared_magnitude(state.voltage, node)), set_point(regulator, values)
    q = load(state.power, 2 * node + 1) - load(state.scheduled, 2 * node + 1)
    reached = maximum(wanted, vm + regulator.softness * (q_min - q))
    reached = minimum(reached, vm + regulator.softness * (q_max - q))
    in_band = minimum(maximum(reached, regulator.vm_min), regulator.vm_max)
    mode = if_less(0.0, absolute(reached - in_band), _AT_EDGE, _AT_Q_LIMIT)
    mode = if_less(in_band, wanted, -mode, if_less(wanted, in_band, mode, 0.0))
    before = load(switching.mode, k)
    mode = minimum(maximum(mode, before - 1.0), before + 1.0)  # or it would leap to and fro
    edge = if_less(mode, 0.0, regulator.vm_min, if_less(0.0, mode, regulator.vm_max, wanted))
    target = if_less(0.0, holds_q(mode), if_less(mode, 0.0, q_max, q_min), edge)
    store(switching.mode, k, if_less(0.0, active, mode, before))
    store(switching.target, k, if_less(0.0, active, target, load(switching.target, k)))


@helper
def mismatch(y: Admittance, state: State, switching: Switching) -> Lanes:
    """Write the right-hand side, and return its largest entry, or NaN if any is."""
    x, error, poison = switching.jacobian.x, broadcast(0.0), broadcast(0.0)
    for i in range(len(y.row_start) - 1):
        (p, q), (scheduled_p, scheduled_q) = (
            load_complex(state.power, i),
            load_complex(state.scheduled, i),
        )
        dp, dq = (scheduled_p - p) * (1.0 if i < y.free_count else 0.0), scheduled_q - q
        if i >= y.pq_count:
            k, w = i - y.pq_count, squared_magnitude(state.voltage, i)
            target = load(switching.target, k)
            growth = (target * target - w) / (w + w)  # ΔV/V, to first order
            dq = if_less(
                0.0,
                holds_q(load(switching.mode, k)),
                dq + target,
                growth * switching.jacobian.pattern.stiffness[i],
            )
        store_complex(x, i, rounded_for(x, dp), rounded_for(x, dq))
        error = maximum(error, maximum(absolute(dp), absolute(dq)))
        poison += (dp + dq) * 0.0
    return error + poison


def held_factors(
    network: Network, admittance: sparse.csr_array, voltage: Array, stiffness: Array
) -> Factors | None:
    """Return the factors of the Jacobian at these voltages, with every node at its set point."""
    nodes = np.arange(network.size)
    is_held = np.r_[nodes >= network.free_count, nodes >= network.pq_count]
    matrix = sparse.diags_array(1.0 - is_held) @ full_jacobian(network, admittance, voltage)
    matrix += sparse.diags_array(is_held * np.tile(stiffness, 2))
    by_node = np.c_[nodes, nodes + network.size].ravel()  # as the rows of a lane array
    return factorise(sparse.csc_array(matrix[by_node][:, by_node]), stiffness.dtype.type)


@helper
def shared_step(state: State, switching: Switching, factors: Factors, active: Lanes) -> None:
    """Take the step with `held_factors`, which spares each lane a factorisation of its own."""
    right_side, x = switching.jacobian.x, switching.jacobian.voltage  # free until the next step
    for row in range(len(x)):
        set_equation(factors, x, row, load(right_side, row))
    substitute(factors, x)
    for node in range(len(x) // 2):
        angle, growth = load(x, factors.unknown[2 * node]), load(x, factors.unknown[2 * node + 1])
        advance(state.voltage, node, angle, growth, active)


@helper
def step(y: Admittance, state: State, switching: Switching, active: Lanes) -> None:
    """Take a Newton step from the right-hand side that `mismatch` left."""
    jacobian = switching.jacobian
    for k in range(len(switching.mode)):
        store(jacobian.holds_q, k, rounded_for(jacobian.x, holds_q(load(switching.mode, k))))
    eliminate_switching(y, state, jacobian)
    back_substitute(jacobian, state, active)
