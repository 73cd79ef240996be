"""Evaluate AC candidates, eight at a time: apply the controls, solve, then score."""

import math
from typing import NamedTuple

from mpiopf.arrays import Array
from mpiopf.jit import helper, inlined, kernel
from mpiopf.powerflow.chord import solve_chord
from mpiopf.powerflow.factors import Factors
from mpiopf.powerflow.lanes import (
    WIDTH,
    Lanes,
    absolute,
    any_positive,
    broadcast,
    if_less,
    load,
    maximum,
    minimum,
    nearest_integer,
    sqrt,
    store,
)
from mpiopf.powerflow.newton import solve_newton
from mpiopf.powerflow.pattern import Pattern
from mpiopf.powerflow.state import (
    SOLVED,
    UNSOLVED,
    Admittance,
    State,
    compute_power,
    load_complex,
    store_complex,
)
from mpiopf.problems.base import DIVERGED
from mpiopf.problems.terms import (
    Box,
    CostTerms,
    box_excess,
    gather,
    outside,
    scatter,
    store_score,
    total_cost,
)

_DIVERGED_FITNESS = 1e30  # above any penalty, the papers' weights of 1e16 included
OUTCOME = 3  # the score's extra column


class Wiring(NamedTuple):
    """Where each control acts. Index tables have the control's row of `values` first."""

    base_mva: float
    first_slack: int  # row of values; then comes Q of each regulated node, then `priced_q`
    stepped: Array
    steps: Array  # lower bound, step
    injections: Array  # control, row of the scheduled power
    set_points: Array  # control, node
    entries: Array  # per lane entry of Ybus: control, exponent of the control
    entry_values: Array  # g, b
    priced_q: Array  # per regulating unit with a reactive cost: its node's row
    q_shares: Array  # anchor, bus anchor, up, down


class Limits(NamedTuple):
    voltage_node: Array
    voltage_band: Array
    rated: Array  # from node, to node, tap control or −1
    rated_values: Array  # 1 / ratio, rating, then g and b of y_self, y_ft, y_tf
    angled: Array  # from node, to node
    angle_values: Array  # lower, upper, then the cosine and sine of each
    coefficients: Array  # of the penalty, in rows for voltage, branch and angle
    weights: Array  # of cost, loss and deviation


class Point(NamedTuple):
    """What changes by the hour."""

    scheduled: Array  # power at the nodes without the controls, real and imaginary in turn
    start: Array  # voltages, likewise
    weight: Array  # 1 / |start|² per node
    base_loss: float
    costs: CostTerms
    box: Box


class Work(NamedTuple):
    values: Array
    start: Array
    results: Array
    blocks: Array  # these two are in the precision of the steps
    steps: Array


@helper
def _apply_controls(wiring: Wiring, point: Point, state: State, values: Array) -> None:
    for k in range(len(wiring.stepped)):
        lower, step = wiring.steps[k, 0], wiring.steps[k, 1]
        count = nearest_integer((load(values, wiring.stepped[k]) - lower) / step)
        store(values, wiring.stepped[k], lower + count * step)
    for row in range(len(point.start)):
        store(state.scheduled, row, broadcast(point.scheduled[row]))
        store(state.voltage, row, broadcast(point.start[row]))
    for k in range(len(wiring.injections)):
        power = load(values, wiring.injections[k, 0]) * (1 / wiring.base_mva)
        row = wiring.injections[k, 1]
        store(state.scheduled, row, load(state.scheduled, row) + power)
    for k in range(len(wiring.set_points)):
        node = wiring.set_points[k, 1]
        e, f = point.start[2 * node], point.start[2 * node + 1]
        scale = load(values, wiring.set_points[k, 0]) * math.sqrt(point.weight[node])
        store_complex(state.voltage, node, scale * e, scale * f)
    for k in range(len(wiring.entries)):
        value, exponent = load(values, wiring.entries[k, 0]), wiring.entries[k, 1]
        if exponent < 0:
            value = 1.0 / (value if exponent == -1 else value * value)
        g, b = wiring.entry_values[k, 0], wiring.entry_values[k, 1]
        store_complex(state.lane_admittance, k, value * g, value * b)


@helper
def _stand_in(y: Admittance, point: Point, state: State, outcome: Lanes) -> Lanes:
    """Give unsolved lanes the base point's voltages and losses, so that they have an objective.

    Returns the power left to the slack units, whose size tells how far off such a lane is.
    """
    balance = broadcast(point.base_loss)
    nodes = len(y.row_start) - 1
    for node in range(nodes):
        balance -= load(state.scheduled, 2 * node)
    share = balance / (nodes - y.free_count)
    for row in range(2 * nodes):
        power = load(state.scheduled, row)
        if row >= 2 * y.free_count and row % 2 == 0:
            power += share
        store(state.power, row, if_less(SOLVED, outcome, power, load(state.power, row)))
        voltage = if_less(SOLVED, outcome, point.start[row], load(state.voltage, row))
        store(state.voltage, row, voltage)
    return absolute(balance)


@helper
def _generation(y: Admittance, wiring: Wiring, state: State, values: Array) -> None:
    """Write what the slack units and the regulated nodes give into `values`."""
    nodes, row = len(y.row_start) - 1, wiring.first_slack
    for part, first in ((0, y.free_count), (1, y.pq_count)):
        for node in range(first, nodes):
            given = load(state.power, 2 * node + part) - load(state.scheduled, 2 * node + part)
            store(values, row, given * wiring.base_mva)
            row += 1
    shares = wiring.q_shares
    for k in range(len(wiring.priced_q)):
        beyond = load(values, wiring.priced_q[k]) - shares[k, 1]
        own = shares[k, 2] * maximum(beyond, 0.0) + shares[k, 3] * minimum(beyond, 0.0)
        store(values, row + k, shares[k, 0] + own)


@helper
def _squared_magnitude(voltage: Array, node: int) -> Lanes:
    e, f = load_complex(voltage, node)
    return e * e + f * f


@helper
def _objective(y: Admittance, weights: Array, point: Point, state: State, values: Array) -> Lanes:
    loss = deviation = broadcast(0.0)
    if weights[1]:
        for node in range(len(y.row_start) - 1):
            loss += load(state.scheduled if node < y.free_count else state.power, 2 * node)
    if weights[2]:
        for node in range(y.pq_count):
            deviation += absolute(sqrt(_squared_magnitude(state.voltage, node)) - 1.0)
    return weights[0] * total_cost(point.costs, values) + weights[1] * loss + weights[2] * deviation


@helper
def _root_outside(squared: Lanes, lower: float, upper: float) -> Lanes:
    """By how much √squared lies outside [lower, upper]. It seldom does, and the root is costly."""
    beyond = maximum(lower * abs(lower) - squared, squared - upper * upper)
    if not any_positive(beyond):
        return broadcast(0.0)
    return if_less(0.0, beyond, outside(sqrt(squared), lower, upper), 0.0)


@helper
def _squared_flow(
    e: Lanes, f: Lanes, far_e: Lanes, far_f: Lanes, link: Array, mutual: int
) -> Lanes:
    """|V|² |y_self V + y_mutual V_far|², the squared apparent power at one end."""
    g, b, far_g, far_b = link[2], link[3], link[mutual], link[mutual + 1]
    real = g * e - b * f + far_g * far_e - far_b * far_f
    imaginary = g * f + b * e + far_g * far_f + far_b * far_e
    return (e * e + f * f) * (real * real + imaginary * imaginary)


@inlined
def _overload(limits: Limits, k: int, voltage: Array, values: Array) -> Lanes:
    link, tap = limits.rated_values[k], limits.rated[k, 2]
    inverse_ratio = broadcast(link[0]) if tap < 0 else 1.0 / load(values, tap)
    e, f = load_complex(voltage, limits.rated[k, 0])
    e, f = e * inverse_ratio, f * inverse_ratio
    to_e, to_f = load_complex(voltage, limits.rated[k, 1])
    squared = maximum(
        _squared_flow(e, f, to_e, to_f, link, 4), _squared_flow(to_e, to_f, e, f, link, 6)
    )
    return _root_outside(squared, 0.0, link[1])


@inlined
def _angle_excess(limits: Limits, k: int, voltage: Array, scratch: Array) -> Lanes:
    band = limits.angle_values[k]
    e, f = load_complex(voltage, limits.angled[k, 0])
    to_e, to_f = load_complex(voltage, limits.angled[k, 1])
    cosine, sine = e * to_e + f * to_f, f * to_e - e * to_f  # both times |V_from| |V_to|
    below, above = band[3] * cosine - band[2] * sine, band[4] * sine - band[5] * cosine
    suspect = maximum(maximum(below, above), -cosine)
    if not any_positive(suspect):  # the usual case needs no arctangent
        return broadcast(0.0)
    store_complex(scratch, 0, cosine, sine)
    for lane in range(WIDTH):
        scratch[0, lane] = math.atan2(scratch[1, lane], scratch[0, lane])
    return if_less(0.0, suspect, outside(load(scratch, 0), band[0], band[1]), 0.0)


@helper
def _network_excess(limits: Limits, voltage: Array, work: Work) -> tuple[Lanes, Lanes]:
    """The summed excess over voltage, branch and angle limits, and its penalty."""
    violation = penalty = broadcast(0.0)
    for kind, count in enumerate((len(limits.voltage_node), len(limits.rated), len(limits.angled))):
        total = squares = broadcast(0.0)
        for k in range(count):
            if kind == 0:
                squared = _squared_magnitude(voltage, limits.voltage_node[k])
                excess = _root_outside(
                    squared, limits.voltage_band[k, 0], limits.voltage_band[k, 1]
                )
            elif kind == 1:
                excess = _overload(limits, k, voltage, work.values)
            else:
                excess = _angle_excess(limits, k, voltage, work.results)
            total, squares = total + excess, squares + excess * excess
        violation += total
        penalty += limits.coefficients[kind, 0] * total + limits.coefficients[kind, 1] * squares
    return violation, penalty


@helper
def _score(
    y: Admittance,
    wiring: Wiring,
    limits: Limits,
    point: Point,
    state: State,
    work: Work,
    outcome: Lanes,
) -> None:
    imbalance = _stand_in(y, point, state, outcome) if any_positive(outcome) else broadcast(0.0)
    _generation(y, wiring, state, work.values)
    objective = _objective(y, limits.weights, point, state, work.values)
    violation, penalty = box_excess(point.box, work.values)
    more_violation, more_penalty = _network_excess(limits, state.voltage, work)
    fitness = objective + penalty + more_penalty
    store_score(
        work.results,
        objective,
        if_less(SOLVED, outcome, DIVERGED + imbalance, violation + more_violation),
        if_less(SOLVED, outcome, _DIVERGED_FITNESS * (1.0 + imbalance), fitness),
    )
    store(work.results, OUTCOME, outcome)


@helper
def _solve(
    y: Admittance,
    pattern: Pattern,
    state: State,
    work: Work,
    factors: Factors,
    weight: Array,
    tolerance: float,
) -> Lanes:
    """By the chord method as far as that pays, then by Newton's."""
    for row in range(len(state.voltage)):
        store(work.start, row, load(state.voltage, row))
    outcome = solve_chord(y, state, factors, weight, work.steps, tolerance)
    if any_positive(outcome - UNSOLVED):  # stalled lanes start again
        for row in range(len(state.voltage)):
            kept = if_less(UNSOLVED, outcome, load(work.start, row), load(state.voltage, row))
            store(state.voltage, row, kept)
    if any_positive(outcome):
        left = if_less(SOLVED, outcome, 1.0, 0.0)
        outcome = solve_newton(y, state, pattern, work.blocks, work.steps, tolerance, left)
    compute_power(y, state, y.pq_count)
    return outcome


@kernel
def evaluate(
    y: Admittance,
    pattern: Pattern,
    wiring: Wiring,
    limits: Limits,
    state: State,
    work: Work,
    point: Point,
    factors: Factors,
    tolerance: float,
    given: Array,
    candidates: Array,
    scores: Array,
) -> bool:
    """Score the candidates, starting from the `given` voltages if there are any.

    A fourth column of `scores` takes how each solve ended. Returns whether any met a zero pivot.
    """
    has_zero_pivot = False
    for first in range(0, len(candidates), WIDTH):
        gather(candidates, first, work.values)
        _apply_controls(wiring, point, state, work.values)
        for row in range(len(given)):
            store(state.voltage, row, broadcast(given[row]))
        outcome = _solve(y, pattern, state, work, factors, point.weight, tolerance)
        _score(y, wiring, limits, point, state, work, outcome)
        scatter(work.results, first, scores)
        has_zero_pivot |= any_positive(outcome - UNSOLVED)
    return has_zero_pivot
