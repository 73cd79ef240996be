"""Full Newton, each lane with its own Jacobian, by block LU in a fixed order.

A node's unknowns are (Δθ, ΔV/V) and its equations (P, Q), so the Jacobian has one 2×2 block per
entry of Ybus. A PV node's second equation is ΔV/V = 0.

Steps are found in single precision where the network allows it. Voltages and mismatches, which
decide the result, are always in double precision.
"""

from typing import Any

from mpiopf.arrays import Array
from mpiopf.jit import helper, inlined
from mpiopf.powerflow.lanes import (
    Lanes,
    absolute,
    any_positive,
    broadcast,
    double,
    if_less,
    load,
    maximum,
    minimum,
    rounded_for,
    store,
)
from mpiopf.powerflow.pattern import Pattern
from mpiopf.powerflow.state import (
    SOLVED,
    UNSOLVED,
    ZERO_PIVOT,
    Admittance,
    State,
    advance,
    compute_power,
    load_complex,
    store_complex,
)

Block = tuple[Lanes, Lanes, Lanes, Lanes]  # row by row

_ITERATIONS = 15
_SETBACKS = 2  # iterations that fail to shrink the mismatch before a lane is given up


@helper
def _load_block(blocks: Array, slot: int) -> Block:
    row = 4 * slot
    return load(blocks, row), load(blocks, row + 1), load(blocks, row + 2), load(blocks, row + 3)


@helper
def _store_block(blocks: Array, slot: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store_complex(blocks, 2 * slot, a, b)
    store_complex(blocks, 2 * slot + 1, c, d)


@helper
def _add_block(blocks: Array, slot: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    r, s, t, u = _load_block(blocks, slot)
    _store_block(blocks, slot, a + r, b + s, c + t, d + u)


@helper
def _power_term(voltage: Array, i: int, k: int, g: Any, b: Any) -> tuple[Lanes, Lanes]:
    """T = V_i conj(Y_ik V_k), the share of entry (i, k) in the power of node i."""
    e, f = load_complex(voltage, k)
    real, imaginary = g * e - b * f, g * f + b * e
    e, f = load_complex(voltage, i)
    return e * real + f * imaginary, f * real - e * imaginary


@helper
def begin_jacobian(state: State, pattern: Pattern, blocks: Array, voltage: Array) -> None:
    """`voltage` takes the state's, in the precision of the blocks."""
    zero = rounded_for(blocks, broadcast(0.0))
    for row in range(len(state.voltage)):
        store(voltage, row, rounded_for(blocks, load(state.voltage, row)))
    for slot in pattern.fill_slot:
        _store_block(blocks, slot, zero, zero, zero, zero)


@inlined
def assemble_row(
    y: Admittance,
    state: State,
    pattern: Pattern,
    blocks: Array,
    voltage: Array,
    i: int,
    has_q: Lanes,
) -> None:
    """∂S_i/∂θ_k = −jT and ∂S_i/∂ln V_k = T; the diagonal also gains jS and S.

    Where `has_q` is 0, the second equation is stiffness × ΔV/V instead.
    """
    for entry in range(y.row_start[i], y.row_start[i + 1]):
        p, q = _power_term(voltage, i, y.column[entry], pattern.g[entry], pattern.b[entry])
        _store_block(blocks, pattern.entry_slot[entry], q, p, -has_q * p, has_q * q)
    for entry in range(y.lane_row_start[i], y.lane_row_start[i + 1]):
        g, b = load_complex(state.lane_admittance, entry)
        g, b = rounded_for(blocks, g), rounded_for(blocks, b)
        p, q = _power_term(voltage, i, y.lane_column[entry], g, b)
        _add_block(blocks, pattern.lane_entry_slot[entry], q, p, -has_q * p, has_q * q)
    p, q = load_complex(state.power, i)
    p, q = rounded_for(blocks, p), rounded_for(blocks, q)
    _add_block(blocks, i, -q, p, has_q * p, has_q * q + (1 - has_q) * pattern.stiffness[i])


@helper
def _assemble(y: Admittance, state: State, pattern: Pattern, blocks: Array, voltage: Array) -> None:
    begin_jacobian(state, pattern, blocks, voltage)
    for i in range(y.free_count):
        has_q = rounded_for(blocks, broadcast(1.0 if i < y.pq_count else 0.0))
        assemble_row(y, state, pattern, blocks, voltage, i, has_q)


@helper
def eliminate(pattern: Pattern, blocks: Array, x: Array) -> Lanes:
    """Factorise, with the forward substitution fused in. Negative where a pivot was zero."""
    free = len(pattern.pivot)
    smallest = rounded_for(blocks, broadcast(1.0))
    update = 0
    for k in range(free):
        pivot, first, last = pattern.pivot[k], pattern.edge_start[k], pattern.edge_start[k + 1]
        a, b, c, d = _load_block(blocks, pivot)
        determinant = a * d - b * c
        smallest = minimum(absolute(determinant) - pattern.zero_pivot[pivot], smallest)
        scale = 1.0 / determinant
        a, b, c, d = d * scale, -b * scale, -c * scale, a * scale
        p, q = load_complex(x, pivot)
        p, q = a * p + b * q, c * p + d * q
        store_complex(x, pivot, p, q)
        for edge in range(first, last):  # the pivot's row, times the pivot's inverse
            r, s, t, u = _load_block(blocks, free + 2 * edge)
            _store_block(
                blocks, free + 2 * edge, a * r + b * t, a * s + b * u, c * r + d * t, c * s + d * u
            )
        for edge in range(first, last):  # each neighbour's row, less a multiple of that row
            a, b, c, d = _load_block(blocks, free + 2 * edge + 1)
            v, w = load_complex(x, pattern.neighbour[edge])
            store_complex(x, pattern.neighbour[edge], v - a * p - b * q, w - c * p - d * q)
            for other in range(first, last):
                r, s, t, u = _load_block(blocks, free + 2 * other)
                slot = pattern.update_slot[update]
                e, f, g, h = _load_block(blocks, slot)
                e, f = e - a * r - b * t, f - a * s - b * u
                _store_block(blocks, slot, e, f, g - c * r - d * t, h - c * s - d * u)
                update += 1
    return double(smallest)


@helper
def back_substitute(pattern: Pattern, blocks: Array, x: Array, state: State, active: Lanes) -> None:
    free = len(pattern.pivot)
    for k in range(free - 1, -1, -1):
        angle, growth = load_complex(x, pattern.pivot[k])
        for edge in range(pattern.edge_start[k], pattern.edge_start[k + 1]):
            a, b, c, d = _load_block(blocks, free + 2 * edge)
            v, w = load_complex(x, pattern.neighbour[edge])
            angle, growth = angle - a * v - b * w, growth - c * v - d * w
        store_complex(x, pattern.pivot[k], angle, growth)
        advance(state.voltage, pattern.pivot[k], angle, growth, active)


@helper
def _mismatch(y: Admittance, state: State, x: Array) -> Lanes:
    """Write the right-hand side into x, and return its largest entry, or NaN if any is."""
    error = poison = broadcast(0.0)
    for i in range(y.free_count):
        p, q = load_complex(state.power, i)
        scheduled_p, scheduled_q = load_complex(state.scheduled, i)
        dp, dq = scheduled_p - p, (scheduled_q - q) * (1.0 if i < y.pq_count else 0.0)
        store_complex(x, i, rounded_for(x, dp), rounded_for(x, dq))
        error = maximum(error, maximum(absolute(dp), absolute(dq)))
        poison += (dp + dq) * 0.0
    return error + poison


@helper
def solve_newton(
    y: Admittance,
    state: State,
    pattern: Pattern,
    blocks: Array,
    work: Array,
    tolerance: float,
    active: Lanes,
) -> Lanes:
    """Solve the lanes where `active` is 1. Returns SOLVED, UNSOLVED or ZERO_PIVOT per lane.

    `work` has four rows per node.
    """
    voltage, x = work[: len(state.voltage)], work[len(state.voltage) :]
    outcome = if_less(0.0, active, UNSOLVED, SOLVED)
    previous, setbacks = broadcast(1e100), broadcast(0.0)
    for iteration in range(_ITERATIONS):
        compute_power(y, state, 0)
        error = _mismatch(y, state, x)
        outcome = if_less(error, tolerance, SOLVED, outcome)
        setbacks += if_less(error, previous, 0.0, 1.0)
        active = if_less(error, tolerance, 0.0, if_less(setbacks, _SETBACKS, active, 0.0))
        if not any_positive(active):
            break
        previous = error
        _assemble(y, state, pattern, blocks, voltage)
        smallest = eliminate(pattern, blocks, x)
        if iteration == 0:  # later, a vanishing pivot means collapsing voltages, not a bad order
            outcome = if_less(smallest * active, 0.0, ZERO_PIVOT, outcome)
            active = if_less(smallest, 0.0, 0.0, active)
        back_substitute(pattern, blocks, x, state, active)
    return outcome
