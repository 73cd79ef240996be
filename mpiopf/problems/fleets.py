"""One hour of a fleet: all that a term or a limit may look at, and its quantities in any form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpiopf.arrays import Array
from mpiopf.fleet.fleet import Fleet
from mpiopf.problems.forms import Form, Vector


@dataclass(frozen=True, eq=False)
class FleetSystem:
    """The controls are P of each unit that gives power, then H of each that gives heat."""

    fleet: Fleet  # with the plants as its last units
    power_demand: float
    heat_demand: float

    @cached_property
    def rows(self) -> tuple[Array, Array]:
        """Of each unit's P and H. A row of zeros follows the controls, for what a unit lacks."""
        power, heat = self.fleet.power_units, self.fleet.heat_units
        p, h = np.full((2, len(self.fleet.units)), len(power) + len(heat))
        p[power], h[heat] = np.arange(len(power)), len(power) + np.arange(len(heat))
        return p, h

    def dispatch(self, p: Array, h: Array) -> Array:
        """Every unit's P and H in the order of the controls."""
        return np.r_[p[self.fleet.power_units], h[self.fleet.heat_units]]


class FleetQuantities:
    def __init__(self, form: Form, system: FleetSystem, x: Vector) -> None:
        fleet, values = system.fleet, np.concatenate([x, np.zeros(1)])
        self.p, self.h = (values[rows] for rows in system.rows)
        giving = self.p[np.array(fleet.power_units, dtype=int)]
        i, k = np.nonzero(fleet.losses)
        self.loss_mw = form.total(giving[i] * giving[k] * fleet.losses[i, k])
