"""Repair AC candidates in their lanes, before they are measured like any others.

A round solves the power flow with a distributed slack and with PV-to-PQ switching at the
reactive limits. If a limit is still exceeded, the controls are projected back inside, and another
round follows. A round that fails is followed by one half the way back, without switching. The
result is the controls of the round with the least excess.

Every round solves its power flow in full. To end the first one early would save a tenth of the
time, but searches on congested networks would end further from the optimum.
"""

from typing import NamedTuple

from mpiopf.arrays import Array
from mpiopf.compiled.jit import helper
from mpiopf.compiled.lanes import (
    Lanes,
    any_positive,
    broadcast,
    if_less,
    load,
    maximum,
    sqrt,
    store,
)
from mpiopf.powerflow import switching
from mpiopf.powerflow.factors import Factors
from mpiopf.powerflow.state import Admittance, State, compute_power, copy_where, squared_magnitude
from mpiopf.problems.ac.control_map import ControlMap, Point, schedule
from mpiopf.problems.ac.repair.monitored import MonitoredTables, read_monitored
from mpiopf.problems.ac.repair.projection import Projection, find_excess, project
from mpiopf.problems.opf.control_bounds import enter_bounds
from mpiopf.problems.opf.slack_sharing import Balancing, begin_balancing, rebalance

_ITERATIONS = 16
_SETTLING = 10  # iterations after which nothing switches or shifts, so that none can cycle
_HOPELESS = 1e4  # times the first mismatch
_Q_MARGIN = 1e-7  # p.u. inside a reactive limit at which a node is held
_SETBACK = 2.0  # times the least excess so far, beyond which a round is a step too far
_NEVER = 1e100


class Repair(NamedTuple):
    rounds: int
    switches: bool  # else voltages are only projected, which is slower but never diverges
    switching: switching.Switching
    start_factors: Factors  # empty if the lanes may have other branches in service
    balancing: Balancing
    absorbed: Array  # per slack and node
    monitored: MonitoredTables
    projection: Projection
    uncertain: Array  # the controls that samples scale
    uncertain_mw: float  # their sum, at which a constraint's `up` and `down` hold
    start: Array  # the start point's controls
    best_values: Array  # lanes, as are the rest
    best_voltage: Array
    worst: Array


@helper
def _shift_units(
    y: Admittance,
    control_map: ControlMap,
    state: State,
    repair: Repair,
    values: Array,
    spread: Lanes,
    active: Lanes,
) -> Lanes:
    moved = broadcast(0.0)
    for k in range(len(repair.absorbed)):
        output = broadcast(0.0)  # once the other nodes' mismatches have come to it
        for node in range(len(y.row_start) - 1):
            output += repair.absorbed[k, node] * (
                load(state.power, 2 * node) - load(state.scheduled, 2 * node)
            )
        constraint, base = repair.projection.constraints[k], control_map.base_mva
        above = (output + spread * constraint.up) * base
        below = (output - spread * constraint.down) * base
        moved += rebalance(repair.balancing, k, above, below, values, active)
    return moved


@helper
def _choose_modes(
    y: Admittance, state: State, repair: Repair, values: Array, spread: Lanes, active: Lanes
) -> None:
    for k in range(len(repair.switching.regulators)):
        constraint = repair.projection.constraints[len(repair.absorbed) + k]
        margin = min(_Q_MARGIN, (constraint.upper - constraint.lower) / 2)
        q_min, q_max = (
            constraint.lower + margin + spread * constraint.down,
            constraint.upper - margin - spread * constraint.up,
        )
        switching.choose_mode(y, state, repair.switching, values, k, q_min, q_max, active)


@helper
def _hold_set_points(table: switching.Switching, values: Array) -> None:
    for k in range(len(table.regulators)):
        store(table.mode, k, broadcast(0.0))
        store(table.target, k, switching.set_point(table.regulators[k], values))


@helper
def _adopt_voltages(
    y: Admittance, state: State, table: switching.Switching, values: Array, solved: Lanes
) -> None:
    """The voltage that a node has reached becomes its set point."""
    for k in range(len(table.regulators)):
        row = table.regulators[k].control
        if row >= 0:
            vm = sqrt(squared_magnitude(state.voltage, y.pq_count + k))
            vm = if_less(0.0, switching.holds_q(load(table.mode, k)), vm, load(table.target, k))
            store(values, row, if_less(0.0, solved, vm, load(values, row)))


@helper
def _solve(
    y: Admittance,
    control_map: ControlMap,
    point: Point,
    state: State,
    repair: Repair,
    values: Array,
    tolerance: float,
    spread: Lanes,
    active: Lanes,
    switches: Lanes,
    is_first: bool,
) -> Lanes:
    """Solve from the state's voltages. Return 1 in the active lanes that converged."""
    solved = hopeless = broadcast(0.0)
    begin_balancing(repair.balancing, values)
    _hold_set_points(repair.switching, values)
    schedule(control_map, point, state, values)
    for iteration in range(_ITERATIONS):
        compute_power(y, state, 0)
        moved = broadcast(0.0)
        if iteration < _SETTLING:
            moved = _shift_units(y, control_map, state, repair, values, spread, active)
            if any_positive(moved):
                schedule(control_map, point, state, values)
            if iteration:  # before the first step, Q is that of other set points
                _choose_modes(y, state, repair, values, spread, active * switches)
        error = switching.mismatch(y, state, repair.switching) + moved * tolerance
        if not iteration:
            hopeless = _HOPELESS * maximum(error, 1.0)
        solved = if_less(error, tolerance, maximum(active, solved), solved)
        active = if_less(error, tolerance, 0.0, if_less(error, hopeless, active, 0.0))
        if not any_positive(active):
            break
        if is_first and not iteration and len(repair.start_factors.unknown):
            switching.shared_step(state, repair.switching, repair.start_factors, active)
        else:
            switching.step(y, state, repair.switching, active)
    _adopt_voltages(y, state, repair.switching, values, solved)
    return solved


@helper
def _retreat(repair: Repair, state: State, values: Array, chosen: Lanes) -> None:
    """Go half the way back to the best round so far, or to the start point."""
    if any_positive(chosen):
        copy_where(chosen, repair.best_voltage, state.voltage)
        for movable in repair.projection.movable:
            x, back = load(values, movable.control), load(repair.best_values, movable.control)
            store(values, movable.control, if_less(0.0, chosen, 0.5 * (x + back), x))


@helper
def _begin(point: Point, state: State, repair: Repair, values: Array) -> Lanes:
    """Go to the start point. Return the samples' spread, as a share of `uncertain_mw`'s."""
    for row in range(len(repair.start)):
        store(repair.best_values, row, broadcast(repair.start[row]))
    for row in range(len(point.start)):
        store(state.voltage, row, broadcast(point.start[row]))
        store(repair.best_voltage, row, broadcast(point.start[row]))
    spread = broadcast(0.0)
    for control in repair.uncertain:
        spread += load(values, control) / repair.uncertain_mw
    return spread


@helper
def repair_lanes(
    y: Admittance,
    control_map: ControlMap,
    point: Point,
    state: State,
    repair: Repair,
    values: Array,
    tolerance: float,
) -> Lanes:
    """Replace the controls in `values`. Returns 1 where `best_voltage` is their power flow."""
    spread, bounds = _begin(point, state, repair, values), repair.balancing.bounds
    active, least, switches = broadcast(1.0), broadcast(_NEVER), broadcast(repair.switches)
    tolerance /= 2  # so that `evaluate` finds the power flow solved
    for done in range(repair.rounds):
        enter_bounds(bounds, values)
        solved = _solve(
            y,
            control_map,
            point,
            state,
            repair,
            values,
            tolerance,
            spread,
            active,
            switches,
            done == 0,
        )
        switches = if_less(solved, active, 0.0, switches)
        read_monitored(y, state, control_map.links, repair.monitored, values)
        excess, worst = find_excess(
            repair.projection, bounds, control_map.base_mva, repair.monitored.readings, spread
        )
        is_best = if_less(excess, least, solved, 0.0)
        copy_where(is_best, values, repair.best_values)
        copy_where(is_best, state.voltage, repair.best_voltage)
        least = if_less(0.0, is_best, excess, least)
        active = if_less(0.0, solved, if_less(0.0, worst, 1.0, 0.0), active)
        if done == repair.rounds - 1 or not any_positive(active):
            break
        projects = active * if_less(excess, _SETBACK * least, solved, 0.0)
        store(repair.worst, 0, if_less(0.0, projects, worst, 0.0))
        project(repair.projection, bounds, repair.monitored.readings, repair.worst, values)
        _retreat(repair, state, values, active - projects)
    is_solved = if_less(least, _NEVER, 1.0, 0.0)
    copy_where(is_solved, repair.best_values, values)
    return is_solved
