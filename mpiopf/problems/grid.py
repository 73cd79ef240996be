"""What the AC and the DC problem share: a case, its generators as controls, and its plants."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.errors import InputError, listing, located
from mpiopf.network.case import Case
from mpiopf.network.load import load_case
from mpiopf.powerflow.model import Network
from mpiopf.problems.base import Hour, Scenario, Sources, Violation, exceeded
from mpiopf.problems.settings import Plant

_PENALTY_SCALE = 100.0
_USUAL_LOSS = 0.02  # of the load


class Control(NamedTuple):
    kind: str
    target: int  # a generator, bus, branch or plant, by position
    name: str
    unit: str
    lower: float
    upper: float
    start: float
    step: float = 0.0


class Controls:
    def __init__(self, controls: list[Control]) -> None:
        self.kind = np.array([control.kind for control in controls], dtype=str)
        self.target = np.array([control.target for control in controls], dtype=int)
        self.names = [control.name for control in controls]
        self.units = [control.unit for control in controls]
        numbers = floats([(c.lower, c.upper, c.start, c.step) for c in controls]).reshape(-1, 4)
        self.lower, self.upper, self.start, self.step = map(floats, numbers.T)

    def __len__(self) -> int:
        return len(self.names)

    def of(self, kind: str) -> tuple[Array, Array]:
        """The columns of this kind of control, and their targets."""
        columns = np.flatnonzero(self.kind == kind)
        return columns, self.target[columns]

    def rows(self, kind: str, count: int) -> Array:
        """For each of `count` targets, its column, or −1."""
        columns, targets = self.of(kind)
        rows = np.full(count, -1)
        rows[targets] = columns
        return rows

    def applied(self, x: Array, kind: str, fixed: Array) -> Array:
        """A copy of `fixed`, with the candidate's value wherever a control of this kind acts."""
        columns, targets = self.of(kind)
        values = floats(fixed)
        values[targets] = x[columns]
        return values


def generator_names(case: Case, letter: str) -> list[str]:
    """P10 for the unit at bus 10; P10_1 and P10_2 if there are two."""
    numbers = case.buses.number[case.generators.bus].tolist()
    total, seen = Counter(numbers), Counter[int]()
    names = []
    for number in numbers:
        seen[number] += 1
        names.append(f"{letter}{number}" + (f"_{seen[number]}" if total[number] > 1 else ""))
    return names


def _network(source: Any, folder: Any) -> Network:
    return Network(load_case(source, folder))


class GridScenario(Scenario):
    controls: Controls

    def __init__(self, settings: Any, plants: dict[str, Plant], sources: Sources) -> None:
        super().__init__(settings, plants, sources)
        with located("case"):
            self.network = sources.load(_network, settings.case)
        self.case = self.network.case
        self.warnings += self.case.warnings
        self.data_hashes["case"] = self.case.digest
        if settings.objective.cost and self.case.p_costs is None:
            raise InputError(
                f"{self.case.source} has no generator costs; add them, or minimise the loss with "
                "objective = { loss = 1 } in an ac-opf"
            )
        self.plant_buses = [self._plant_buses(name, plant) for name, plant in plants.items()]
        self.plant_prices = floats([plant.price for plant in plants.values()])

    def _plant_buses(self, name: str, plant: Plant) -> list[int]:
        if plant.buses == "all":
            return np.flatnonzero(self.case.buses.in_service).tolist()
        with located(f"plant {name!r}"):
            if plant.bus is None and not plant.buses:
                raise InputError("it has no bus; add `bus`")
            return [self.case.bus_position(bus) for bus in plant.buses or [plant.bus]]  # type: ignore[list-item]

    def generator_controls(self, kind: str, units: Array) -> list[Control]:
        """Controls of kind "p" or "q" for the generators marked in `units`."""
        case = self.case
        start, lower, upper = (getattr(case.generators, kind + end) for end in ("", "_min", "_max"))
        names = generator_names(case, "P" if kind == "p" else "Qg")
        unit = "MW" if kind == "p" else "MVAr"
        demand = float(np.abs(case.buses.pd + 1j * case.buses.qd).sum())
        if (unbounded := units & np.isinf(upper - lower)).any():
            self.warnings.append(
                f"{case.source}: {listing(np.array(names)[unbounded])} lack a limit; they are "
                f"searched within {demand:.6g} {unit} (the total load) of their set point"
            )
        centre = np.clip(start, lower, upper)
        lower = np.where(np.isinf(lower), centre - demand, lower)
        upper = np.where(np.isinf(upper), centre + demand, upper)
        return [
            Control(kind, i, names[i], unit, lower[i], upper[i], centre[i])
            for i in np.flatnonzero(units).tolist()
        ]

    def plant_controls(self) -> list[Control]:
        return [
            Control("plant", i, f"P_{name}", "MW", 0.0, plant.mw, plant.mw)
            for i, (name, plant) in enumerate(self.plants.items())
            if plant.curtail or plant.is_uncertain
        ]

    def available(self, hour: Hour) -> Array:
        """Each plant's output in MW if it is not curtailed."""
        return floats([plant.mw * hour.availability(plant) for plant in self.plants.values()])

    def dispatch_range(self) -> tuple[Array, Array]:
        """Finite bounds on every generator's P; a unit that cannot move has its own as both."""
        units, demand = self.case.generators, np.abs(self.case.buses.pd).sum()
        lower = np.where(units.is_slack, np.maximum(units.p_min, -demand), units.p)
        upper = np.where(units.is_slack, np.minimum(units.p_max, demand), units.p)
        controls = self.controls
        return controls.applied(controls.lower, "p", lower), controls.applied(
            controls.upper, "p", upper
        )

    def balanced_dispatch(self, load: float, renewable_mw: float) -> Array:
        """The case's dispatch, scaled with the load and shifted to meet it and likely losses."""
        units, demand = self.case.generators, self.case.buses.pd.sum()
        (lower, upper), p = self.dispatch_range(), units.p * units.in_service
        losses = p.sum() - demand
        if not 0 < losses < 2 * _USUAL_LOSS * demand:  # the case's dispatch is no solution
            losses = _USUAL_LOSS * demand
        p = np.clip(p * load, lower, upper) * units.in_service
        gap = (demand + losses) * load - renewable_mw - p.sum()
        room = ((upper if gap > 0 else lower) - p) * units.in_service
        return p + room * min(gap / room.sum(), 1) if room.sum() else p

    def default_penalty_weight(self) -> float:
        """Per p.u. of excess: far above what breaking a limit can gain, on any scale of case."""
        case, weights = self.case, self.settings.objective
        load = max(np.abs(case.buses.pd).sum(), 1e-3)
        typical = weights.loss * _USUAL_LOSS * load + weights.deviation * 0.02 * self.network.size
        if case.p_costs:
            cost = case.p_costs.of(self.balanced_dispatch(1.0, 0.0))
            typical += weights.cost * np.abs(cost).sum()
        return float(_PENALTY_SCALE * (typical or 1.0) * max(1.0, case.base_mva / load))

    def shared_violations(self, p_mw: Array, loading: Array, angle_deg: Array) -> list[Violation]:
        """The exceeded limits of slack units, branch ratings and angle differences."""
        case, limits = self.case, self.settings.limits
        units, branches, base = case.generators, case.branches, case.base_mva
        slack = np.where(self.network.case.generators.is_slack, p_mw, np.nan)
        angle_bounds = branches.angle_min, branches.angle_max
        flow_unit = "MW" if self.settings.kind == "dc-opf" else "MVA"
        checks = (
            ("slack", case.generator_label, slack, (units.p_min, units.p_max), "MW", base),
            ("branch", case.branch_label, loading, (0, branches.rating), flow_unit, base),
            ("angle", case.branch_label, angle_deg, angle_bounds, "deg", np.degrees(1)),
        )
        return [
            violation
            for *check, scale in checks
            for violation in exceeded(*check, enforced=check[0] in limits, base=scale)  # type: ignore[arg-type]
        ]

    def describe(self) -> dict[str, Any]:
        return {"unit": self.settings.objective.unit, "data": self.case.digest}

    def shared_data(self) -> dict[str, Any]:
        return {self.case.digest: self.case.describe()}
