"""Meet an hour's imbalance, as far as possible, without moving the units that are on valve points.

If all units shared the imbalance, a change to one would move every other off the local minimum of
its cost. A day has too many hours for a search to mend that. A balanced hour is left as it is.
"""

from typing import Any, NamedTuple

import numpy as np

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
    nearest_integer,
    store,
)
from mpiopf.problems.dispatch.balancing import TINY, ControlRows

# Valve points lie `width` apart, and `per_mw` is its inverse.
ARCHES = columns(row=np.uint32, origin=float, width=float, per_mw=float)
_REACH = 4.0  # a unit moves on by at most this times its distance from the stop behind it


class Valves(NamedTuple):
    arches: Array
    near_rooms: Array  # lanes, with a row for each control
    far_rooms: Array


@helper
def _rooms(rows: ControlRows, unit: Any, gap: Lanes) -> tuple[Lanes, Lanes]:
    """Return how far a unit may move in the first group and in the second. One of them is 0."""
    x = load(rows.values, unit.row)
    start = unit.origin + unit.width * nearest_integer((x - unit.origin) * unit.per_mw - 0.5)
    below = x - maximum(start, load(rows.floor, unit.row))
    above = minimum(start + unit.width, load(rows.ceiling, unit.row)) - x
    ahead, behind = if_less(gap, 0.0, below, above), if_less(gap, 0.0, above, below)
    room = maximum(minimum(ahead, _REACH * behind), 0.0)
    return if_less(ahead, behind, room, 0.0), if_less(ahead, behind, 0.0, room)


@helper
def move_towards_valve_points(rows: ControlRows, valves: Valves, gap: Lanes) -> None:
    """Move the units towards their next stop, which is a valve point, a floor or a ceiling.

    The units that are nearer to the stop ahead of them than to the one behind them go first. Then
    come the others that are between two stops.
    """
    near = far = broadcast(0.0)
    for unit in valves.arches:
        near_room, far_room = _rooms(rows, unit, gap)
        store(valves.near_rooms, unit.row, near_room)
        store(valves.far_rooms, unit.row, far_room)
        near, far = near + near_room, far + far_room
    sign, lacking = if_less(gap, 0.0, broadcast(-1.0), 1.0), absolute(gap)
    near_share = sign * minimum(lacking / (near + TINY), 1.0)
    far_share = sign * minimum(maximum(lacking - near, 0.0) / (far + TINY), 1.0)
    for unit in valves.arches:
        near_room, far_room = load(valves.near_rooms, unit.row), load(valves.far_rooms, unit.row)
        moved = load(rows.values, unit.row) + near_room * near_share + far_room * far_share
        store(rows.values, unit.row, moved)
