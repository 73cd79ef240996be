"""The fast solver: Newton's iteration with the base point's Jacobian in place of each lane's own.

An iteration is one pass over Ybus and one over factors that all lanes share, a fifth of the cost of
a Newton iteration. Two things make up for the stale Jacobian: each node's mismatch is scaled to the
base point's |V|², and Anderson's acceleration mixes each step with the one before. It still
converges linearly, so a lane that makes slow progress is given up and left to `newton`.

Steps are found in single precision: they are approximate anyway. Voltages and mismatches, which
decide the result, are in double precision.
"""

from mpiopf.arrays import Array
from mpiopf.jit import helper
from mpiopf.powerflow.factors import Factors, substitute
from mpiopf.powerflow.lanes import (
    Lanes,
    absolute,
    any_positive,
    broadcast,
    double,
    if_less,
    load,
    maximum,
    single,
    store,
)
from mpiopf.powerflow.state import (
    SOLVED,
    UNSOLVED,
    Admittance,
    State,
    advance,
    compute_power,
    load_complex,
    node_power,
)

_ITERATIONS = 30
_SLOWEST_GAIN = 0.7  # of the mismatch over two iterations
_TINY = 1e-36


@helper
def _mismatch(y: Admittance, state: State, factors: Factors, weight: Array, x: Array) -> Lanes:
    """Write the scaled right-hand side into x, and return the largest mismatch."""
    p_error = q_error = broadcast(0.0)
    for i in range(y.free_count):
        p, q = node_power(y, state, i)
        e, f = load_complex(state.voltage, i)
        scale = 2.0 - weight[i] * (e * e + f * f)  # |V_base|² / |V|², to first order
        dp = load(state.scheduled, 2 * i) - p
        store(x, factors.equation[i], single(dp * scale))
        p_error = maximum(p_error, absolute(dp))
        if i < y.pq_count:
            dq = load(state.scheduled, 2 * i + 1) - q
            store(x, factors.equation[y.free_count + i], single(dq * scale))
            q_error = maximum(q_error, absolute(dq))
    return maximum(p_error, q_error)


@helper
def _mixing(step: Array, previous: Array) -> Lanes:
    """The γ that minimises ‖step − γ (step − previous)‖."""
    along, squared = single(broadcast(0.0)), single(broadcast(_TINY))
    for row in range(len(step)):
        change = load(step, row) - load(previous, row)
        along, squared = along + change * load(step, row), squared + change * change
    return along / squared


@helper
def _mixed(step: Array, correction: Array, row: int, gamma: Lanes) -> Lanes:
    """Anderson's step. `correction` holds by how much the last one differed from the plain one."""
    change = -gamma * (load(step, row) + load(correction, row))
    store(correction, row, change)
    return load(step, row) + change


@helper
def solve_chord(
    y: Admittance, state: State, factors: Factors, weight: Array, x: Array, tolerance: float
) -> Lanes:
    """Solve from the state's voltages. Returns SOLVED or UNSOLVED per lane.

    `weight` is 1 / |V_base|² per node, and x has three rows per unknown.
    """
    size, zero = len(factors.unknown), single(broadcast(0.0))
    step, last_step, correction = x[:size], x[size : 2 * size], x[2 * size : 3 * size]
    for row in range(size):
        store(correction, row, zero)
    active, outcome = broadcast(1.0), broadcast(UNSOLVED)
    previous = before_previous = broadcast(1e100)
    for iteration in range(_ITERATIONS):
        error = _mismatch(y, state, factors, weight, step)
        outcome = if_less(error, tolerance, SOLVED, outcome)
        active = if_less(error, _SLOWEST_GAIN * before_previous, active * outcome, 0.0)
        if not any_positive(active):
            break
        previous, before_previous = error, previous
        substitute(factors, step)
        gamma = _mixing(step, last_step) if iteration else zero
        for i in range(y.free_count):
            angle, growth = _mixed(step, correction, factors.unknown[i], gamma), zero
            if i < y.pq_count:
                growth = _mixed(step, correction, factors.unknown[y.free_count + i], gamma)
            advance(state.voltage, i, double(angle), double(growth), active)
        step, last_step = last_step, step
    compute_power(y, state, y.pq_count)
    return outcome
