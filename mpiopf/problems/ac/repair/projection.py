"""Move a candidate back inside its limits by the shortest step, with the start's sensitivities.

With each control scaled by how freely it may move, it minimises ‖z‖² subject to the linearised
constraints and the controls' bounds, by Hildreth's method: one multiplier at a time. Only the
constraints that lie about as near as the worst violation take part. Which those are differs by
lane, so the lanes go one after another.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mpiopf.arrays import Array, columns
from mpiopf.compiled.jit import helper, inlined
from mpiopf.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    any_positive,
    broadcast,
    double,
    if_less,
    lane_sum,
    load,
    maximum,
    minimum,
    rounded_for,
    sqrt,
    store,
)
from mpiopf.powerflow.state import load_complex
from mpiopf.problems.opf.control_bounds import ControlBounds, slack_window

_NEAR = 1.0  # times the distance of the worst excess
_OVERSHOOT = 0.05  # likewise; it covers the error of the sensitivities
_LEAST_FREEDOM = 0.02  # of a constraint's squared steepness, if most controls are at their bounds
_ROUNDING = 1e-8  # an excess that is none

# `row` is its row of the sensitivities; a flow's q has the next. `steepness` is the length
# of that row, and 0 if no control moves it.
# `up` and `down` say how far samples reach above and below the reading.
CONSTRAINT = columns(
    lower=float, upper=float, up=float, down=float, row=np.uint32, is_flow=bool, steepness=float
)
MOVABLE = columns(control=np.uint32, scale=float)  # its change per unit of z
ROW = columns(bound=float, multiplier=float)


class Projection(NamedTuple):
    sweeps: int  # over the multipliers, at most
    constraints: Array
    movable: Array
    shortlist: Array
    rows: Array  # one lane's constraints, as normals · z ≤ bound
    # Lanes, with a row for each constraint:
    distance: Array  # inside its nearer limit, in units of z
    side: Array  # +1 if that is its upper limit, else −1
    # Lanes in single precision, with a row for each movable control:
    floor: Array  # of z
    ceiling: Array
    steps: Array  # z, before it is clipped
    # Vectors in single precision, with eight movable controls in each row:
    sensitivities: Array
    normals: Array
    least: Array  # one lane's `floor`
    most: Array  # its `ceiling`
    free: Array  # its `steps`
    z: Array


@helper
def find_excess(
    table: Projection, bounds: ControlBounds, base_mva: float, readings: Array, spread: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the summed violation, and the distance of the worst one."""
    total = worst = broadcast(0.0)
    slack_count = len(bounds.window) // 2 - len(bounds.lower)  # the slacks' constraints come first
    for k in range(len(table.constraints)):
        constraint, (level, q) = table.constraints[k], load_complex(readings, k)
        if constraint.is_flow:
            level = sqrt(level * level + q * q)
        lower, upper = broadcast(constraint.lower), broadcast(constraint.upper)
        if k < slack_count:
            least, most = slack_window(bounds, k)
            lower, upper = maximum(least / base_mva, lower), minimum(most / base_mva, upper)
        above = level + spread * constraint.up - upper
        below = lower + spread * constraint.down - level
        excess = maximum(above, below)
        total += if_less(_ROUNDING, excess, excess, 0.0)
        distance = (
            -excess * (1 / constraint.steepness) if constraint.steepness else broadcast(math.inf)
        )
        worst = if_less(_ROUNDING, excess, maximum(worst, -distance), worst)
        store(table.distance, k, distance)
        store(table.side, k, if_less(below, above, 1.0, -1.0))
    return total, worst


@helper
def _set_normal(normal: Array, first: Array, second: Array, a: float, b: float) -> None:
    for j in range(len(normal)):
        store(normal, j, a * load(first, j) + b * load(second, j))


@helper
def _along(normal: Array, z: Array) -> float:
    value = rounded_for(z, broadcast(0.0))
    for j in range(len(z)):
        value += load(normal, j) * load(z, j)
    return lane_sum(value)


@helper
def _freedom(normal: Array, z: Array, free: Array) -> float:
    """Return the squared length of the normal's part that is free to move."""
    freedom = rounded_for(z, broadcast(0.0))
    for j in range(len(z)):
        part = if_less(0.0, absolute(load(free, j) - load(z, j)), 0.0, load(normal, j))
        freedom += part * part
    return lane_sum(freedom)


@inlined
def _step_back(table: Projection, normal: Array, amount: float) -> None:
    for j in range(len(normal)):
        free = load(table.free, j) - amount * load(normal, j)
        store(table.free, j, free)
        store(table.z, j, minimum(maximum(free, load(table.least, j)), load(table.most, j)))


@helper
def _choose_rows(table: Projection, readings: Array, listed: int, lane: int, worst: float) -> int:
    """Fill in one lane's rows, the violated ones first, and return their number."""
    count = 0
    for low, high in ((-math.inf, 0.0), (0.0, _NEAR * worst)):
        for k in table.shortlist[:listed]:
            constraint, distance = table.constraints[k], table.distance[k, lane]
            if low <= distance < high and count < len(table.rows):
                a, b = table.side[k, lane] / constraint.steepness, 0.0
                if constraint.is_flow:
                    p, q = readings[2 * k, lane], readings[2 * k + 1, lane]
                    scale = 1 / (constraint.steepness * (math.sqrt(p * p + q * q) + _ROUNDING))
                    a, b = p * scale, q * scale
                first, second = (
                    table.sensitivities[constraint.row],
                    table.sensitivities[constraint.row + constraint.is_flow],
                )
                _set_normal(table.normals[count], first, second, a, b)
                table.rows[count].bound = distance - _OVERSHOOT * worst
                table.rows[count].multiplier = 0.0
                count += 1
    return count


@helper
def _project_lane(table: Projection, count: int, lane: int, worst: float) -> None:
    """Find this lane's `steps`."""
    movable_count = np.uint32(len(table.movable))
    for j in range(movable_count):
        table.least.flat[j], table.most.flat[j] = table.floor[j, lane], table.ceiling[j, lane]
    for j in range(len(table.z)):
        store(table.free, j, rounded_for(table.z, broadcast(0.0)))
        store(table.z, j, minimum(maximum(load(table.least, j), 0.0), load(table.most, j)))
    for _ in range(table.sweeps):
        largest = 0.0
        for i in range(count):
            row, normal = table.rows[i], table.normals[i]
            excess = _along(normal, table.z) - row.bound
            if excess > 0 or row.multiplier:
                largest = max(largest, excess)
                freedom = max(_freedom(normal, table.z, table.free), _LEAST_FREEDOM)
                change = max(excess / freedom, -row.multiplier)
                row.multiplier += change
                _step_back(table, normal, change)
        if largest < _OVERSHOOT * worst / 2:
            break
    for j in range(movable_count):
        table.steps[j, lane] = table.free.flat[j]


@helper
def project(
    table: Projection, bounds: ControlBounds, readings: Array, worst: Array, values: Array
) -> None:
    """Move the controls of each lane whose `worst[0]`, from `find_excess`, is above 0."""
    listed: Any = np.int64(0)  # with a plain 0, numba would compile `_choose_rows` twice
    reach = if_less(0.0, load(worst, 0), _NEAR * load(worst, 0), -math.inf)
    for k in range(len(table.constraints)):
        if any_positive(reach - load(table.distance, k)):
            table.shortlist[listed] = k
            listed += 1
    for j in range(len(table.movable)):
        control, inverse = table.movable[j].control, 1 / table.movable[j].scale
        x = load(values, control)
        store(table.floor, j, rounded_for(table.floor, (load(bounds.floor, control) - x) * inverse))
        room = (load(bounds.ceiling, control) - x) * inverse
        store(table.ceiling, j, rounded_for(table.ceiling, room))
    for lane in range(WIDTH):
        if worst[0, lane] > 0:
            count = _choose_rows(table, readings, listed, lane, worst[0, lane])
            _project_lane(table, count, lane, worst[0, lane])
    for j in range(len(table.movable)):
        control, scale = table.movable[j].control, table.movable[j].scale
        x = load(values, control)
        moved = x + double(load(table.steps, j)) * scale
        moved = minimum(maximum(moved, load(bounds.floor, control)), load(bounds.ceiling, control))
        store(values, control, if_less(0.0, load(worst, 0), moved, x))
