"""Evaluate AC candidates, eight at a time: apply the controls, solve, then measure."""

from typing import Any

from mpiopf.arrays import Array
from mpiopf.compiled.jit import helper
from mpiopf.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    any_positive,
    broadcast,
    if_less,
    load,
    maximum,
    minimum,
    store,
)
from mpiopf.powerflow.blocks import Jacobian
from mpiopf.powerflow.chord import Chord, solve_chord
from mpiopf.powerflow.newton import solve_newton
from mpiopf.powerflow.state import (
    SOLVED,
    UNSOLVED,
    Admittance,
    State,
    compute_power,
    copy_where,
)
from mpiopf.problems.ac.control_map import (
    ControlMap,
    Point,
    round_to_steps,
    schedule,
    start_voltages,
)
from mpiopf.problems.limits.zones import leave_zones
from mpiopf.problems.model.lanes import AcLanes
from mpiopf.problems.scoring import Scoring, add_up, gather, measure_each, scatter, scatter_rows
from mpiopf.selection.scores import DIVERGED, FIRST_EXCESS, VIOLATION


@helper
def _fill_unsolved(y: Admittance, point: Point, state: State, outcome: Lanes) -> Lanes:
    """Give unsolved lanes the start point's voltages and losses, so that they have an objective.

    Returns the power left to the slack units, whose size tells how far off such a lane is.
    """
    balance = broadcast(point.start_loss)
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
def _write_generation(y: Admittance, control_map: ControlMap, state: State, values: Array) -> None:
    """Write what the slack units and the regulated nodes give into `values`."""
    nodes, row = len(y.row_start) - 1, control_map.first_slack
    for part, first in ((0, y.free_count), (1, y.pq_count)):
        for node in range(first, nodes):
            given = load(state.power, 2 * node + part) - load(state.scheduled, 2 * node + part)
            store(values, row, given * control_map.base_mva)
            row += 1
    for share in control_map.q_shares:
        beyond = load(values, share.source) - share.bus_anchor
        own = share.up * maximum(beyond, 0.0) + share.down * minimum(beyond, 0.0)
        store(values, row, share.anchor + own)
        row += 1


@helper
def _mark_unsolved(scoring: Scoring, outcome: Lanes, imbalance: Lanes) -> None:
    """Give an unsolved lane one violation alone, the last: it has no power flow."""
    results, last = scoring.results, FIRST_EXCESS + 2 * len(scoring.is_enforced)
    for row in range(FIRST_EXCESS, last):
        store(results, row, if_less(SOLVED, outcome, 0.0, load(results, row)))
    store(results, last, if_less(SOLVED, outcome, 1.0 + imbalance, 0.0))
    violation = if_less(SOLVED, outcome, DIVERGED + imbalance, load(results, VIOLATION))
    store(results, VIOLATION, violation)


@helper
def _start_again(
    control_map: ControlMap, point: Point, state: State, values: Array, chosen: Lanes
) -> None:
    copy_where(broadcast(1.0), state.voltage, state.power)  # which is about to be found anew
    start_voltages(control_map, point, state, values)
    copy_where(1.0 - chosen, state.power, state.voltage)


@helper
def _solve(
    y: Admittance,
    jacobian: Jacobian,
    control_map: ControlMap,
    state: State,
    values: Array,
    point: Point,
    chord: Chord,
    tolerance: float,
    at_start: bool,
) -> Lanes:
    """Solve by the chord method while that is the cheaper one, and then by Newton's."""
    outcome = broadcast(UNSOLVED)
    if chord.is_tried:
        outcome = solve_chord(y, state, chord, jacobian.x, tolerance, at_start)
    has_stalled = any_positive(outcome - UNSOLVED)
    if has_stalled:
        _start_again(control_map, point, state, values, if_less(UNSOLVED, outcome, 1.0, 0.0))
    if any_positive(outcome):
        left, knows_power = if_less(SOLVED, outcome, 1.0, 0.0), chord.is_tried and not has_stalled
        outcome = solve_newton(y, state, jacobian, tolerance, left, knows_power)
    compute_power(y, state, y.free_count)
    return outcome


def evaluate(
    y: Admittance,
    jacobian: Jacobian,
    control_map: ControlMap,
    state: State,
    values: Array,
    point: Point,
    chord: Chord,
    tolerance: float,
    terms: tuple[Any, ...],
    limits: tuple[Any, ...],
    scoring: Scoring,
    zones: Array | None,
    prepared: Array,
    candidates: Array,
    scores: Array,
) -> bool:
    """Score the candidates. Return whether any met a zero pivot.

    `prepared` is empty, or has a block of lanes that takes the place of each eight candidates:
    the controls, then voltages, and last a 1 where the power flow is to start from them.
    Without zones, their code is not compiled.
    """
    has_zero_pivot, at = False, AcLanes(values, state, control_map.links)
    count = candidates.shape[1]
    # Whether every lane begins with the start point's voltages and Ybus.
    at_start = len(prepared) + len(control_map.set_points) + len(y.lane_column) == 0
    for first in range(0, len(candidates), WIDTH):
        if len(prepared):
            for row in range(count):
                store(values, row, load(prepared[first // WIDTH], row))
        else:
            gather(candidates, first, 0, count, values)
            round_to_steps(control_map, values)
            if zones is not None:
                leave_zones(zones, values)
        schedule(control_map, point, state, values)
        start_voltages(control_map, point, state, values)
        if len(prepared):  # after a repair, the solver need only confirm the power flow
            block = prepared[first // WIDTH]
            copy_where(load(block, len(block) - 1), block[count:], state.voltage)
        outcome = _solve(y, jacobian, control_map, state, values, point, chord, tolerance, at_start)
        imbalance = (
            _fill_unsolved(y, point, state, outcome) if any_positive(outcome) else broadcast(0.0)
        )
        _write_generation(y, control_map, state, values)
        measure_each(terms, at, scoring.is_weighted, scoring.term_values)
        measure_each(limits, at, scoring.is_enforced, scoring.results[FIRST_EXCESS:])
        add_up(scoring)
        _mark_unsolved(scoring, outcome, imbalance)
        scatter(scoring.results, values, first, scores)
        scatter_rows(state.voltage, first, scores, len(scoring.results) + len(values))
        has_zero_pivot |= any_positive(outcome - UNSOLVED)
    return has_zero_pivot
