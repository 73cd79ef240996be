"""The first solver: Newton's iteration with the base point's Jacobian in place of each lane's own.

An iteration is one pass over Ybus and one over factors that all lanes share, half the cost of a
Newton iteration. Two things make up for the stale Jacobian: each node's mismatch is scaled to the
base point's |V|², and Anderson's acceleration mixes each step with the one before. It converges
linearly, so a lane that still has far to go is handed on to `newton`.
"""

from mpiopf.arrays import Array
from mpiopf.jit import helper
from mpiopf.powerflow.factors import Factors, substitute
from mpiopf.powerflow.lanes import (
    Lanes,
    absolute,
    any_positive,
    broadcast,
    if_less,
    load,
    maximum,
    rounded_for,
    store,
)
from mpiopf.powerflow.state import (
    SOLVED,
    STALLED,
    UNSOLVED,
    Admittance,
    State,
    advance,
    load_complex,
    node_power,
)

_ITERATIONS = 12
_TRIAL = 2  # iterations before a lane's rate of convergence is judged
_AHEAD = 4  # more iterations than this cost more than Newton's would
_SLOWEST = 0.5  # a step that gains less may have crossed to a low-voltage solution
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
        store(x, factors.equation[i], rounded_for(x, dp * scale))
        p_error = maximum(p_error, absolute(dp))
        if i < y.pq_count:
            dq = load(state.scheduled, 2 * i + 1) - q
            store(x, factors.equation[y.free_count + i], rounded_for(x, dq * scale))
            q_error = maximum(q_error, absolute(dq))
    return maximum(p_error, q_error)


@helper
def _mixing(step: Array, previous: Array) -> Lanes:
    """The γ that minimises ‖step − γ (step − previous)‖."""
    along = rounded_for(step, broadcast(0.0))
    squared = along + _TINY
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
    """Solve from the state's voltages. Returns SOLVED, UNSOLVED or STALLED per lane.

    `weight` is 1 / |V_base|² per node, and x has three rows per unknown.
    """
    size, zero = len(factors.unknown), rounded_for(x, broadcast(0.0))
    step, last_step, correction = x[:size], x[size : 2 * size], x[2 * size : 3 * size]
    for row in range(size):
        store(correction, row, zero)
    active, outcome = broadcast(1.0), broadcast(UNSOLVED)
    previous = broadcast(1e100)
    for iteration in range(_ITERATIONS):
        error = _mismatch(y, state, factors, weight, step)
        enough = _SLOWEST * previous
        outcome = if_less(0.0, active, if_less(error, enough, UNSOLVED, STALLED), outcome)
        outcome = if_less(error, tolerance, SOLVED, outcome)
        active = if_less(error, tolerance, 0.0, if_less(error, enough, active, 0.0))
        if iteration >= _TRIAL:
            expected = error
            for _ in range(_AHEAD):
                expected *= error / previous
            active = if_less(expected, tolerance, active, 0.0)
        if not any_positive(active):
            break
        previous = error
        substitute(factors, step)
        gamma = _mixing(step, last_step) if iteration else zero
        for i in range(y.free_count):
            angle, growth = _mixed(step, correction, factors.unknown[i], gamma), zero
            if i < y.pq_count:
                growth = _mixed(step, correction, factors.unknown[y.free_count + i], gamma)
            advance(state.voltage, i, angle, growth, active)
        step, last_step = last_step, step
    return outcome
