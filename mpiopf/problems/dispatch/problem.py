"""Economic dispatch of power-only, cogeneration and heat-only units."""

from functools import partial
from typing import Any

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.fleet.region import power_range
from mpiopf.powerflow.lanes import lane_array
from mpiopf.problems.composing import composed
from mpiopf.problems.dispatch import kernel
from mpiopf.problems.fleets import FleetQuantities, FleetSystem
from mpiopf.problems.forms import NUMBERS
from mpiopf.problems.limits.region import Region
from mpiopf.problems.measured import MeasuredProblem
from mpiopf.problems.solution import Solution, exceeded


class DispatchProblem(MeasuredProblem):
    system: FleetSystem
    excess_price = 50_000.0  # $/h per MW: ψ of Ginidi 2021, Eq. 23

    def __init__(self, settings: Any, system: FleetSystem, plant_names: list[str]) -> None:
        super().__init__(settings, system)
        fleet, self._repairs = system.fleet, settings.constraints == "repair"
        self._own = len(fleet.units) - len(plant_names)
        labels = [*map(str, range(1, self._own + 1)), *(f"_{name}" for name in plant_names)]
        self.names = [f"P{labels[i]}" for i in fleet.power_units]
        self.names += [f"H{labels[i]}" for i in fleet.heat_units]
        bounds = [(fleet.units[i].p_min, fleet.units[i].p_max) for i in fleet.power_units]
        bounds += [(fleet.units[i].h_min, fleet.units[i].h_max) for i in fleet.heat_units]
        self.lower, self.upper = map(floats, zip(*bounds, strict=True))
        regions = Region(system).table()
        decoder = kernel.Decoder(
            len(fleet.power_units),
            float(system.power_demand),
            float(system.heat_demand),
            self.lower,
            self.upper,
            floats(fleet.losses),
            regions if self._repairs else regions._replace(units=regions.units[:0]),
        )
        count = len(self.names)
        work = kernel.Work(*map(lane_array, (count + 1, count, count)))
        # What the decoder has repaired need not be measured.
        measured = [
            limit for limit in self.limits if not (self._repairs and limit.name == "region")
        ]
        terms, limits, scoring = self.tables(measured)
        arguments = decoder, work, terms, limits, scoring
        self._evaluate = partial(composed(kernel.evaluate, *terms, *limits), *arguments)

    def run_kernel(self, candidates: Array, scores: Array) -> None:
        self._evaluate(candidates, scores)

    def encode(self, controls: Array) -> Array:
        """Undo the decoder's mapping of P into the slice. Near a feasible dispatch is enough."""
        candidates = controls.copy()
        for unit, p_row, h_row in zip(self.system.fleet.units, *self.system.rows, strict=True):
            for x in candidates if unit.region and self._repairs else ():
                low, high = power_range(unit.slabs, x[h_row])
                position = (x[p_row] - low) / (high - low) if high > low else 0.0
                x[p_row] = unit.p_min + position * (unit.p_max - unit.p_min)
        return np.clip(candidates, self.lower, self.upper)

    def _solution(self, controls: Array) -> Solution:
        at, own = FleetQuantities(NUMBERS, self.system, controls), self._own
        solution = self.report(at)
        solution.arrays = {"p_mw": at.p[:own], "h_mwth": at.h[:own], "plant_mw": at.p[own:]}
        solution.figures |= {
            "loss_mw": at.loss_mw,
            "demand_mw": self.system.power_demand,
            "demand_mwth": self.system.heat_demand,
        }
        return solution

    def solution(self, x: Array) -> Solution:
        return self._solution(self.applied(floats([x]))[0])

    def as_stated(self, controls: Array) -> Solution:
        solution, bounds = self._solution(controls), (self.lower, self.upper)
        solution.figures["objective"] = self.objective_of(solution)
        solution.violations += exceeded("control", self.names.__getitem__, controls, bounds, "")
        return solution
