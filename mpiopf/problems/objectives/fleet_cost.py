"""A fleet's running cost, valve points included. `Unit` has the formula."""

import math
from typing import Any, NamedTuple

import numpy as np

from mpiopf.arrays import Array, columns, records
from mpiopf.fleet.fleet import COEFFICIENTS
from mpiopf.powerflow.functions import absolute_sine
from mpiopf.powerflow.lanes import Lanes, broadcast, load
from mpiopf.problems.fleets import FleetQuantities, FleetSystem
from mpiopf.problems.forms import Form
from mpiopf.problems.parts import Term

_NUMBERS = (*COEFFICIENTS, "p_min")
_UNIT = columns(p_row=np.uint32, h_row=np.uint32, **dict.fromkeys(_NUMBERS, float))


class FleetCostTable(NamedTuple):
    units: Array

    def measure(self, at: Any) -> Lanes:
        total = broadcast(0.0)
        for unit in self.units:
            p, h = load(at.values, unit.p_row), load(at.values, unit.h_row)
            of_power = p * (unit.cp + p * (unit.cpp + p * unit.cppp))
            cost = unit.c0 + of_power + h * (unit.ch + unit.chh * h + unit.cph * p)
            if unit.valve_amp:
                cost += abs(unit.valve_amp) * absolute_sine(unit.valve_freq * (unit.p_min - p))
            total += cost
        return total


class FleetCost(Term):
    name, unit, figure, System, is_usual = "cost", "$/h", "cost", FleetSystem, True

    def table(self) -> FleetCostTable:
        units, (p_row, h_row) = self.system.fleet.units, self.system.rows
        numbers = {name: [getattr(unit, name) for unit in units] for name in _NUMBERS}
        return FleetCostTable(records(_UNIT, p_row=p_row, h_row=h_row, **numbers))

    def state(self, form: Form, at: FleetQuantities) -> Any:
        total = 0.0
        for i, unit in enumerate(self.system.fleet.units):
            total += unit.smooth_cost(at.p[i], at.h[i])
            if unit.valve_amp and unit.valve_freq:  # between two valve points the sine is smooth
                arch = form.piece(at.p, i, unit.valve_points)
                angle = (at.p[i] - unit.p_min) * abs(unit.valve_freq) - arch * math.pi
                total += np.sin(angle) * abs(unit.valve_amp)
        return total
