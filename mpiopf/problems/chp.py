"""Combined heat and power economic dispatch."""

from dataclasses import replace
from itertools import combinations
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import NonNegativeFloat

from mpiopf.arrays import Array, floats, indices
from mpiopf.errors import InputError, located
from mpiopf.inputs.files import find
from mpiopf.inputs.schema import AnyCase
from mpiopf.powerflow.lanes import lane_array
from mpiopf.problems import chp_kernel
from mpiopf.problems.base import FEASIBLE, Hour, Problem, Scenario, Solution, Sources, exceeded
from mpiopf.problems.fleet import COEFFICIENTS, Fleet, load_fleet, power_only, with_losses
from mpiopf.problems.region import power_range
from mpiopf.problems.settings import UNCERTAINTY_KEYS, DispatchSettings, Plant

_PENALTY_WEIGHT = 50_000.0  # $/h per MW: ψ of Ginidi 2021, Eq. 23


class ChpSettings(DispatchSettings):
    power_demand: NonNegativeFloat | None = None
    heat_demand: NonNegativeFloat | None = None
    losses: str | None = None
    constraints: Annotated[Literal["repair", "penalty"], AnyCase] = "repair"


def loss_range(fleet: Fleet) -> tuple[float, float]:
    """Bounds on PᵀBP over the units' ranges."""
    if not fleet.losses.size:
        return 0.0, 0.0
    ends = floats([(fleet.units[i].p_min, fleet.units[i].p_max) for i in fleet.power_units]).T
    terms = [fleet.losses * np.outer(a, b) for a in ends for b in ends]
    return float(np.min(terms, axis=0).sum()), float(np.max(terms, axis=0).sum())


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


class ChpScenario(Scenario):
    Settings = ChpSettings

    def __init__(self, settings: ChpSettings, plants: dict[str, Plant], sources: Sources) -> None:
        super().__init__(settings, plants, sources)
        self.refuse_plant_keys(("buses", *UNCERTAINTY_KEYS))
        if settings.objective.unit != "$/h":
            raise InputError("a chp problem minimises the cost alone; remove `objective`")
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
        (least, most), (least_loss, most_loss) = _power_limits(fleet, heat), loss_range(fleet)
        least, most = least - most_loss, most - least_loss
        if not least - FEASIBLE <= power <= most + FEASIBLE:
            raise InputError(
                f"at {heat:g} MWth, "
                f"{fleet.source} and the plants give {least:g} to {most:g} MW and "
                f"cannot meet {power:g}; change power_demand or the profile, or curtail the plants"
            )

    def at(self, hour: Hour) -> Problem:
        return ChpProblem(self, *self._system(hour))

    def describe(self) -> dict[str, Any]:
        return {"unit": "$/h", "data": self.fleet.digest}

    def shared_data(self) -> dict[str, Any]:
        units = self.fleet.units
        described = {"kinds": [u.kind for u in units], "regions": [u.region for u in units]}
        return {self.fleet.digest: described}


def _fleet_arrays(fleet: Fleet, lower: Array, upper: Array) -> chp_kernel.FleetArrays:
    power, heat = fleet.power_units, fleet.heat_units
    rows = np.full((len(fleet.units), 2), len(lower))
    rows[power, 0], rows[heat, 1] = np.split(np.arange(len(lower)), [len(power)])
    chp = [i for i, unit in enumerate(fleet.units) if unit.region]
    slabs = [fleet.units[i].slabs for i in chp]
    ends = np.cumsum([0, *map(len, slabs)])
    return chp_kernel.FleetArrays(
        power_count=len(power),
        lower=lower,
        upper=upper,
        rows=indices(rows),
        coefficients=floats(
            [[getattr(u, c) for c in (*COEFFICIENTS, "p_min")] for u in fleet.units]
        ),
        cogeneration=indices(np.column_stack([rows[chp], ends[:-1], ends[1:]])),
        slabs=floats(np.vstack([np.zeros((0, 6)), *slabs])),
        losses=floats(fleet.losses),
    )


class ChpProblem(Problem):
    def __init__(self, scenario: ChpScenario, fleet: Fleet, power: float, heat: float) -> None:
        self.scenario, self.fleet = scenario, fleet
        self.power_demand, self.heat_demand = power, heat
        self._own = len(scenario.fleet.units)
        labels = [*map(str, range(1, self._own + 1)), *(f"_{name}" for name in scenario.plants)]
        self.names = [f"P{labels[i]}" for i in fleet.power_units]
        self.names += [f"H{labels[i]}" for i in fleet.heat_units]
        bounds = [(fleet.units[i].p_min, fleet.units[i].p_max) for i in fleet.power_units]
        bounds += [(fleet.units[i].h_min, fleet.units[i].h_max) for i in fleet.heat_units]
        self.lower, self.upper = map(floats, zip(*bounds, strict=True))
        self._arrays = _fleet_arrays(fleet, self.lower, self.upper)
        count, penalty = len(self.names), scenario.settings.penalty
        self._work = chp_kernel.Work(*map(lane_array, (count + 1, count, count, 3)))
        weights = [penalty.coefficients(name, _PENALTY_WEIGHT) for name in ("region", "balance")]
        repair = scenario.settings.constraints == "repair"
        self._arguments = self._arrays, self._work, power, heat, repair, floats(weights).ravel()

    def score(self, candidates: Array) -> Array:
        scores = np.empty((len(candidates), 3))
        chp_kernel.evaluate(*self._arguments, candidates, scores)
        return scores

    def outputs(self, x: Array) -> tuple[Array, Array]:
        """P and H of every unit, from a vector in the order of the controls."""
        p, h = np.append(x, 0.0)[self._arrays.rows].T
        return p, h

    def dispatch(self, p: Array, h: Array) -> Array:
        return np.r_[p[self.fleet.power_units], h[self.fleet.heat_units]]

    def decode(self, x: Array) -> Array:
        """The balanced dispatch that the candidate stands for."""
        self.score(floats([x]))
        return self._work.values[:-1, 0].copy()

    def encode(self, dispatch: Array) -> Array:
        """A candidate that stands for this dispatch, or for a feasible one near it."""
        p, h = self.outputs(dispatch)
        for i, unit in enumerate(self.fleet.units):
            if unit.region and self.scenario.settings.constraints == "repair":
                low, high = power_range(unit.slabs, h[i])
                position = (p[i] - low) / (high - low) if high > low else 0.0
                p[i] = unit.p_min + position * (unit.p_max - unit.p_min)
        return np.clip(self.dispatch(p, h), self.lower, self.upper)

    def solution(self, x: Array) -> Solution:
        return self.as_stated(self.decode(x))

    def as_stated(self, x: Array) -> Solution:
        """The cost and violations of a dispatch with nothing repaired."""
        units, (p, h) = self.fleet.units, self.outputs(x)
        giving = p[self.fleet.power_units]
        loss = float(giving @ self.fleet.losses @ giving) if self.fleet.losses.size else 0.0
        cost = sum(u.smooth_cost(p[i], h[i]) + u.valve_cost(p[i]) for i, u in enumerate(units))
        low, high = floats([power_range(unit.slabs, h[i]) for i, unit in enumerate(units)]).T
        in_region = np.where([bool(unit.region) for unit in units], p, np.nan)
        violations = exceeded(
            "region", lambda i: f"unit {i + 1} at {h[i]:.6g} MWth", in_region, (low, high), "MW"
        )
        for place, total, demand, unit in (
            (["power"], p.sum(), self.power_demand + loss, "MW"),
            (["heat"], h.sum(), self.heat_demand, "MWth"),
        ):
            violations += exceeded(
                "balance", place.__getitem__, floats([total]), (demand, demand), unit
            )
        return Solution(
            arrays={"p_mw": p[: self._own], "h_mwth": h[: self._own], "plant_mw": p[self._own :]},
            figures={
                "cost": cost,
                "loss_mw": loss,
                "demand_mw": self.power_demand,
                "demand_mwth": self.heat_demand,
            },
            violations=violations,
        )
