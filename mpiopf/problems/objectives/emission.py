"""Emission: Σ e0 + ep P + epp P² + e_amp exp(e_rate P). A carbon tax is a weight on it."""

from typing import Any, NamedTuple

import numpy as np

from mpiopf.arrays import Array, columns, floats, records
from mpiopf.fleet import traits
from mpiopf.powerflow.functions import exp
from mpiopf.powerflow.lanes import Lanes, broadcast, load
from mpiopf.problems.forms import Form
from mpiopf.problems.parts import Term
from mpiopf.problems.unit_parts import UnitPart

_UNIT = columns(row=np.uint32, **dict.fromkeys(traits.Emission._fields, float))


class EmissionTable(NamedTuple):
    constant: float  # of the units that are held
    units: Array

    def measure(self, at: Any) -> Lanes:
        total = broadcast(self.constant)
        for unit in self.units:
            p = load(at.values, unit.row)
            total += unit.e0 + p * (unit.ep + p * unit.epp) + unit.e_amp * exp(unit.e_rate * p)
        return total


class Emission(UnitPart, Term):
    name, unit, figure, trait = "emission", "t/h", "emission", "emission"

    def table(self) -> EmissionTable:
        numbers = dict(zip(traits.Emission._fields, floats(self.data).T, strict=True))
        return EmissionTable(
            float(sum(emission.of(mw) for emission, mw in self.held())),
            records(_UNIT, row=self.rows, **numbers)[self.rows >= 0],
        )

    def state(self, form: Form, at: Any) -> Any:
        return form.total(traits.Emission(*floats(self.data).T).of(at.p[self.units]))

    def typical(self) -> float:
        ends = [end[self.units] for end in self.system.p_range]
        every = traits.Emission(*floats(self.data).T)
        return float(np.abs(every.of(np.mean(ends, axis=0))).sum())
