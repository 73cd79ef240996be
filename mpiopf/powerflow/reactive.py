"""Share a regulated bus's reactive output among its generators.

With d the bus's output less the sum of its anchors, a unit gives
anchor + up · max(d, 0) + down · min(d, 0). Where all limits are finite this is MATPOWER's rule:
each unit at the same fraction of its range. No unit leaves its limits while the total is inside.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpiopf.arrays import Array
from mpiopf.network.case import Case


class ReactiveShares(NamedTuple):
    regulating: Array  # per generator, as are the next four
    anchor: Array
    bus_anchor: Array
    up: Array
    down: Array
    q_min: Array  # per bus
    q_max: Array

    def split(self, bus_output: Any, positive_part: Callable[[Any], Any]) -> Any:
        """Each generator's output, given that of its bus, as numbers or as a solver's symbols."""
        beyond, is_bent = bus_output - self.bus_anchor, self.up != self.down
        bend = positive_part(beyond * is_bent) * (self.up - self.down) if is_bent.any() else 0.0
        return beyond * self.down + self.anchor + bend


def reactive_shares(case: Case) -> ReactiveShares:
    units = case.generators
    regulating = units.in_service & case.buses.is_regulated[units.bus] & np.isnan(units.q_per_p)

    def by_bus(values: Array) -> Array:
        return np.bincount(units.bus, np.where(regulating, values, 0), len(case.buses.number))

    def shares(room: Array) -> Array:
        unlimited = np.isinf(room)
        room = np.where(by_bus(unlimited)[units.bus] > 0, unlimited, room)
        room = np.where(by_bus(room)[units.bus] > 0, room, 1.0)
        return np.divide(room, by_bus(room)[units.bus], out=np.zeros(len(room)), where=regulating)

    q_min, q_max = (np.where(regulating, q, 0) for q in (units.q_min, units.q_max))
    finite = np.isfinite(by_bus(q_max - q_min))[units.bus]
    anchor = np.where(finite, q_min, np.clip(0, q_min, q_max))
    up = shares(q_max - anchor)
    down = np.where(finite, up, shares(anchor - q_min))
    bus_anchor = by_bus(anchor)[units.bus]
    return ReactiveShares(regulating, anchor, bus_anchor, up, down, by_bus(q_min), by_bus(q_max))
