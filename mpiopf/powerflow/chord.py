"""The fast solver: Newton's iteration with the base point's Jacobian in place of each lane's own.

An iteration is one pass over Ybus and one over factors that all lanes share, a fraction of the
cost of a Newton iteration. It converges linearly, so a lane that makes slow progress is given up
and left to `newton`.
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
    store,
)
from mpiopf.powerflow.state import (
    SOLVED,
    UNSOLVED,
    Admittance,
    State,
    advance,
    compute_power,
)

_ITERATIONS = 30
_SLOWEST_GAIN = 0.3  # of the mismatch over two iterations; any slower and Newton is cheaper


@helper
def _mismatch(y: Admittance, state: State, factors: Factors, x: Array) -> Lanes:
    """Write the right-hand side into x, and return its largest entry."""
    p_error = q_error = broadcast(0.0)
    for i in range(y.free_count):
        dp = load(state.scheduled, 2 * i) - load(state.power, 2 * i)
        store(x, factors.equation[i], dp)
        p_error = maximum(p_error, absolute(dp))
    for i in range(y.pq_count):
        dq = load(state.scheduled, 2 * i + 1) - load(state.power, 2 * i + 1)
        store(x, factors.equation[y.free_count + i], dq)
        q_error = maximum(q_error, absolute(dq))
    return maximum(p_error, q_error)


@helper
def solve_chord(y: Admittance, state: State, factors: Factors, x: Array, tolerance: float) -> Lanes:
    """Solve from the state's voltages. Returns SOLVED or UNSOLVED per lane."""
    active, outcome = broadcast(1.0), broadcast(UNSOLVED)
    previous = before_previous = broadcast(1e100)
    for _ in range(_ITERATIONS):
        compute_power(y, state)
        error = _mismatch(y, state, factors, x)
        outcome = if_less(error, tolerance, SOLVED, outcome)
        active = if_less(error, _SLOWEST_GAIN * before_previous, active * outcome, 0.0)
        if not any_positive(active):
            break
        previous, before_previous = error, previous
        substitute(factors, x)
        for i in range(y.free_count):
            angle = load(x, factors.unknown[i]) * factors.scale[i]
            growth = broadcast(0.0)
            if i < y.pq_count:
                j = y.free_count + i
                growth = load(x, factors.unknown[j]) * factors.scale[j]
            advance(state.voltage, i, angle, growth, active)
    return outcome
