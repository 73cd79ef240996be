"""What the hours of a fleet's dispatch share, and the demands that it cannot meet."""

from dataclasses import replace
from itertools import combinations
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import NonNegativeFloat

from mpiopf.arrays import floats
from mpiopf.errors import InputError, located
from mpiopf.fleet.fleet import Fleet, power_only
from mpiopf.fleet.reader import load_fleet, with_losses
from mpiopf.inputs.files import find
from mpiopf.inputs.schema import AnyCase
from mpiopf.problems.dispatch.problem import DispatchProblem
from mpiopf.problems.fleets import FleetSystem
from mpiopf.problems.problem import Hour, Problem, Scenario, Sources
from mpiopf.problems.settings import UNCERTAINTY_KEYS, DispatchSettings, Plant
from mpiopf.selection.scores import FEASIBLE


class FleetSettings(DispatchSettings):
    power_demand: NonNegativeFloat | None = None
    heat_demand: NonNegativeFloat | None = None
    losses: str | None = None
    constraints: Annotated[Literal["repair", "penalty"], AnyCase] = "repair"


def _power_limits(fleet: Fleet, heat: float) -> tuple[float, float]:
    """The least and the most power at this total heat, over the regions' convex hulls.

    For every μ, P + μH lies between the sums of its extremes at the units' corners, and the
    tightest μ is the slope of an edge.
    """
    kinds = {unit: fleet.units.count(unit) for unit in dict.fromkeys(fleet.units)}
    pairs = (pair for unit in kinds for pair in combinations(unit.region, 2))
    slopes = floats([0, *{(p1 - p0) / (h0 - h1) for (p0, h0), (p1, h1) in pairs if h0 != h1}])
    least = most = -slopes * heat
    for unit, count in kinds.items():
        mixed = unit.corners[:, :1] + unit.corners[:, 1:] * slopes
        least, most = least + count * mixed.min(axis=0), most + count * mixed.max(axis=0)
    return float(least.max()), float(most.min())


class DispatchScenario(Scenario):
    Settings = FleetSettings

    def __init__(self, settings: FleetSettings, plants: dict[str, Plant], sources: Sources) -> None:
        super().__init__(settings, plants, sources)
        self.refuse_plant_keys(("buses", *UNCERTAINTY_KEYS))
        with located("case"):
            self.fleet = sources.load(load_fleet, settings.case)
        if settings.losses:
            with located("losses"):
                self.fleet = with_losses(self.fleet, find(settings.losses, sources.folder))
        self.power_demand, self.heat_demand = map(self._demand, ("power_demand", "heat_demand"))
        self.data_hashes["case"] = self.fleet.digest

    def _demand(self, key: str) -> float:
        for demand in (getattr(self.settings, key), getattr(self.fleet, key)):
            if demand is not None:
                return float(demand)
        raise InputError(f"{key} is missing; give it for {self.fleet.source}")

    def _system(self, hour: Hour) -> tuple[Fleet, float, float]:
        """The fleet with the plants as further units, and the two demands."""
        plants = []
        for plant in self.plants.values():
            mw = plant.mw * hour.availability(plant)
            plants.append(power_only(plant.price, 0 if plant.curtail else mw, mw))
        losses = np.pad(self.fleet.losses, (0, len(plants) if self.fleet.losses.size else 0))
        return (
            replace(self.fleet, units=(*self.fleet.units, *plants), losses=losses),
            self.power_demand * self.settings.load * hour.load,
            self.heat_demand * hour.values.get("heat", 1.0),
        )

    def check(self, hour: Hour) -> None:
        fleet, power, heat = self._system(hour)
        least, most = (
            sum(getattr(unit, end) for unit in fleet.units) for end in ("h_min", "h_max")
        )
        if not least - FEASIBLE <= heat <= most + FEASIBLE:
            raise InputError(
                f"{fleet.source} gives {least:g} to {most:g} MWth and cannot meet {heat:g}; "
                "change heat_demand or the profile"
            )
        (least, most), (least_loss, most_loss) = _power_limits(fleet, heat), fleet.loss_range
        least, most = least - most_loss, most - least_loss
        if not least - FEASIBLE <= power <= most + FEASIBLE:
            raise InputError(
                f"at {heat:g} MWth, "
                f"{fleet.source} and the plants give {least:g} to {most:g} MW and "
                f"cannot meet {power:g}; change power_demand or the profile, or curtail the plants"
            )

    def at(self, hour: Hour) -> Problem:
        return DispatchProblem(self.settings, FleetSystem(*self._system(hour)), list(self.plants))

    def describe(self) -> dict[str, Any]:
        return {"unit": self.settings.objective.unit, "data": self.fleet.digest}

    def shared_data(self) -> dict[str, Any]:
        units = self.fleet.units
        described = {"kinds": [u.kind for u in units], "regions": [u.region for u in units]}
        return {self.fleet.digest: described}
