"""DC optimal power flow over one or more areas, with plants whose bus may be a control."""

from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from mpiopf.arrays import Array, floats, indices
from mpiopf.errors import InputError, listing
from mpiopf.inputs.schema import AnyCase
from mpiopf.jit import kernel
from mpiopf.powerflow.dc import DcModel, dc_model, solve_dc
from mpiopf.powerflow.lanes import WIDTH, broadcast, lane_array, load, store
from mpiopf.powerflow.model import Network
from mpiopf.problems import areas
from mpiopf.problems.ac_solution import spread
from mpiopf.problems.base import Hour, Problem, Solution, Sources
from mpiopf.problems.grid import Control, Controls, GridScenario
from mpiopf.problems.settings import UNCERTAINTY_KEYS, DispatchSettings, Plant
from mpiopf.problems.terms import (
    Box,
    CostTerms,
    box,
    box_excess,
    cost_terms,
    gather,
    prices,
    scatter,
    store_score,
    total_cost,
)


class DcSettings(DispatchSettings):
    controls: list[Annotated[Literal["p"], AnyCase]] = ["p"]
    limits: list[Annotated[Literal["slack", "branch", "angle"], AnyCase]] = [
        "slack",
        "branch",
        "angle",
    ]
    areas: Annotated[Literal["holistic", "inter-bounded", "separate"], AnyCase] = "holistic"
    tie_flows: list[float] | None = None


class Injections(NamedTuple):
    fixed: Array  # MW per node
    unit_node: Array  # of each P control
    plant_mw: Array
    plant_columns: Array  # per plant: its output's control and its bus's control, or −1
    choice_start: Array
    choice_node: Array


class Work(NamedTuple):
    values: Array  # controls, then slack outputs, then flows
    power: Array
    x: Array
    angle: Array
    results: Array


@kernel
def _evaluate(
    model: DcModel,
    work: Work,
    given: Injections,
    costs: CostTerms,
    limits: Box,
    cost_weight: float,
    candidates: Array,
    scores: Array,
) -> None:
    values, power = work.values, work.power
    first_slack, slack_count = candidates.shape[1], len(model.reference_angle)
    for first in range(0, len(candidates), WIDTH):
        gather(candidates, first, values)
        for node in range(len(power)):
            store(power, node, broadcast(given.fixed[node]))
        for j in range(len(given.unit_node)):
            store(power, given.unit_node[j], load(power, given.unit_node[j]) + load(values, j))
        for plant in range(len(given.plant_mw)):
            output, site = given.plant_columns[plant, 0], given.plant_columns[plant, 1]
            start, end = given.choice_start[plant], given.choice_start[plant + 1]
            for lane in range(WIDTH):
                choice = 0.0 if site < 0 else min(max(values[site, lane], 0.0), end - start - 1.0)
                mw = given.plant_mw[plant] if output < 0 else values[output, lane]
                power[given.choice_node[start + int(choice)], lane] += mw
        solve_dc(model, power, work.x, work.angle, values[first_slack + slack_count :])
        for k in range(slack_count):
            store(values, first_slack + k, -load(power, model.free_count + k))
        objective = cost_weight * total_cost(costs, values)
        violation, penalty = box_excess(limits, values)
        store_score(work.results, objective, violation, objective + penalty)
        scatter(work.results, first, scores)


class DcScenario(GridScenario):
    Settings = DcSettings

    def __init__(self, settings: DcSettings, plants: dict[str, Plant], sources: Sources) -> None:
        super().__init__(settings, plants, sources)
        self.refuse_plant_keys(UNCERTAINTY_KEYS)
        if settings.objective.loss or settings.objective.deviation:
            raise InputError("a DC flow has no loss or voltage; minimise cost, or use an ac-opf")
        self.ties = areas.tie_lines(self.case)
        self.tie_schedule = self._tie_schedule()
        if settings.areas != "holistic":
            split = areas.separate if settings.areas == "separate" else areas.inter_bounded
            self.network = Network(split(self.case))
        self.model = dc_model(self.network)
        units = self.network.case.generators
        slack = np.flatnonzero(units.is_slack)
        self.slack_units = slack[np.argsort(self.network.node[units.bus[slack]])]
        sites = [
            Control("site", i, f"bus_{name}", "index", 0, len(self.plant_buses[i]), 0)
            for i, (name, plant) in enumerate(plants.items())
            if plant.buses
        ]
        dispatched = self.generator_controls("p", units.is_dispatchable & ~units.is_slack)
        self.controls = Controls(dispatched + self.plant_controls() + sites)

    def _tie_schedule(self) -> Array:
        case, settings = self.case, self.settings
        if settings.areas != "holistic" and not len(self.ties):
            raise InputError(f"{case.source} has one area only; set the area column of its buses")
        if settings.tie_flows is None:
            return np.zeros(len(self.ties))
        if settings.areas != "separate" or len(settings.tie_flows) != len(self.ties):
            raise InputError(
                'tie_flows goes with areas = "separate", and needs the MW of each of: '
                + listing(map(case.branch_label, self.ties))
            )
        for tie, mw in zip(self.ties, settings.tie_flows, strict=True):
            if abs(mw) > case.branches.rating[tie] and "branch" in settings.limits:
                raise InputError(
                    f"tie_flows: {mw:g} MW is above the {case.branches.rating[tie]:g} MW rating of "
                    f"{case.branch_label(tie)}; schedule less"
                )
        return floats(settings.tie_flows)

    def at(self, hour: Hour) -> Problem:
        return DcProblem(self, self.settings.load * hour.load, self.available(hour))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"ties": self.ties.tolist()}


@lru_cache(maxsize=4)
def _work(scenario: DcScenario) -> Work:
    network = scenario.network
    values = len(scenario.controls) + len(scenario.slack_units) + len(network.start)
    return Work(*map(lane_array, (values, network.size, network.free_count, network.size, 3)))


class DcProblem(Problem):
    def __init__(self, scenario: DcScenario, load: float, available: Array) -> None:
        self.scenario, self.load, self.available = scenario, load, available
        controls = scenario.controls
        self.names, self.lower, self.upper = controls.names, controls.lower, controls.upper.copy()
        curtailed, plants = controls.of("plant")
        self.upper[curtailed] = available[plants]
        self.first_flow = len(controls) + len(scenario.slack_units)
        units = scenario.case.generators
        self.unit_rows = controls.rows("p", len(units.p))
        self.unit_rows[scenario.slack_units] = np.arange(len(controls), self.first_flow)
        self.injections, self.limits = self._injections(), self._limits()
        assert scenario.case.p_costs
        self.costs = cost_terms(
            [
                (
                    scenario.case.p_costs,
                    self.unit_rows,
                    np.where(units.in_service, units.p, np.nan),
                ),
                (prices(scenario.plant_prices), controls.rows("plant", len(available)), available),
            ]
        )
        self._work = _work(scenario)

    def _injections(self) -> Injections:
        scenario, network, case = self.scenario, self.scenario.network, self.scenario.case
        units, node, ties = case.generators, network.node, scenario.ties
        held = units.in_service & (self.unit_rows < 0)
        fixed = network.at_nodes(node[units.bus[held]], units.p[held])
        fixed -= (self.load * case.buses.pd + case.buses.gs)[network.bus]
        fixed -= network.at_nodes(node[case.branches.from_bus[ties]], scenario.tie_schedule)
        fixed += network.at_nodes(node[case.branches.to_bus[ties]], scenario.tie_schedule)
        columns = [scenario.controls.rows(kind, len(self.available)) for kind in ("plant", "site")]
        return Injections(
            floats(fixed),
            indices(node[units.bus[scenario.controls.of("p")[1]]]),
            self.available,
            np.array(np.column_stack(columns), dtype=np.int64, order="C"),
            np.cumsum([0, *map(len, scenario.plant_buses)]),
            indices([node[bus] for buses in scenario.plant_buses for bus in buses]),
        )

    def _limits(self) -> Box:
        scenario, case, model = self.scenario, self.scenario.case, self.scenario.model
        links, slack = scenario.network.branch, scenario.slack_units
        flows = self.first_flow + np.arange(len(links))
        angles = np.radians([case.branches.angle_min[links], case.branches.angle_max[links]])
        by_angle = np.sort(model.susceptance * (angles - model.shift), axis=0)
        per_unit, rating = 1 / case.base_mva, case.branches.rating[links]
        units = case.generators
        groups: dict[str, tuple[Array, Array, Array, Any]] = {
            "": (np.arange(len(self.names)), self.lower, self.upper, per_unit),
            "slack": (self.unit_rows[slack], units.p_min[slack], units.p_max[slack], per_unit),
            "branch": (flows, -rating, rating, per_unit),
            "angle": (flows, by_angle[0], by_angle[1], 1 / np.abs(model.susceptance)),
        }
        weight, penalty = scenario.default_penalty_weight(), scenario.settings.penalty
        enforced = ["", *dict.fromkeys(scenario.settings.limits)]
        return box((*groups[name], penalty.coefficients(name, weight)) for name in enforced)

    def score(self, candidates: Array) -> Array:
        scores = np.empty((len(candidates), 3))
        problem = self.injections, self.costs, self.limits, self.scenario.settings.objective.cost
        _evaluate(self.scenario.model, self._work, *problem, candidates, scores)
        return scores

    def sites(self, x: Array) -> list[int]:
        """For each plant, which of its buses the candidate chooses."""
        columns = self.injections.plant_columns[:, 1]
        return [
            0 if column < 0 else int(np.clip(x[column], 0, len(buses) - 1))
            for column, buses in zip(columns, self.scenario.plant_buses, strict=True)
        ]

    def solution(self, x: Array) -> Solution:
        scenario, network, case = self.scenario, self.scenario.network, self.scenario.case
        objective = self.score(floats([x]))[0, 0]
        values, angle = self._work.values[:, 0], np.degrees(self._work.angle[:, 0])
        units, branch_count = case.generators, len(case.branches.r)
        p = np.where(self.unit_rows >= 0, values[self.unit_rows], units.p * units.in_service)
        flow = spread(values[self.first_flow :], network.branch, branch_count)
        if scenario.settings.areas == "separate":
            flow[scenario.ties] = scenario.tie_schedule
        plant_mw = scenario.controls.applied(x, "plant", self.available)
        chosen = [buses[i] for buses, i in zip(scenario.plant_buses, self.sites(x), strict=True)]
        plant_bus = case.buses.number[chosen]
        across = spread(angle[network.start] - angle[network.end], network.branch, branch_count)
        plants = zip(scenario.plants, plant_bus.tolist(), plant_mw.tolist(), strict=True)
        return Solution(
            arrays={
                "p_mw": p,
                "va_deg": spread(angle, network.bus, len(case.buses.number)),
                "branch_mw": flow,
                "tie_mw": flow[scenario.ties],
                "plant_mw": plant_mw,
                "plant_bus": floats(plant_bus),
            },
            figures={
                "cost": objective / scenario.settings.objective.cost,
                "demand_mw": self.load * case.buses.pd.sum(),
            },
            violations=scenario.shared_violations(p, np.abs(flow), across),
            changes={"load": self.load, "injections": [[*plant, 0.0] for plant in plants]},
        )
