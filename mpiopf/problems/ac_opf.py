"""AC optimal power flow: controls set generators, taps and shunts; a power flow does the rest."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from mpiopf.arrays import Array, floats
from mpiopf.errors import InputError, listing, located
from mpiopf.powerflow import pivoting
from mpiopf.powerflow.factors import factorise, precision_for
from mpiopf.powerflow.state import SOLVED, ZERO_PIVOT
from mpiopf.problems import ac_kernel
from mpiopf.problems.ac_base import choose_base_point
from mpiopf.problems.ac_controls import shunt_controls, tap_controls, voltage_controls
from mpiopf.problems.ac_kernel import OUTCOME
from mpiopf.problems.ac_layout import layout_of, point_of
from mpiopf.problems.ac_settings import AcSettings
from mpiopf.problems.ac_solution import ac_solution
from mpiopf.problems.base import Hour, Problem, Solution, Sources
from mpiopf.problems.grid import Control, Controls, GridScenario
from mpiopf.problems.reactive import reactive_shares
from mpiopf.problems.samples import Sampler
from mpiopf.problems.settings import Plant
from mpiopf.problems.stochastic import StochasticProblem

_NO_VOLTAGES = np.zeros(0)


class AcScenario(GridScenario):
    Settings = AcSettings

    def __init__(self, settings: AcSettings, plants: dict[str, Plant], sources: Sources) -> None:
        super().__init__(settings, plants, sources)
        for name, plant in plants.items():
            if plant.buses:
                raise InputError(
                    f"plant {name!r}: only a dc-opf chooses among `buses`; give `bus`, or sweep "
                    "the buses with [siting]"
                )
        case, network, buses = self.case, self.network, self.case.buses
        band = settings.voltage_limits or (buses.vm_min, buses.vm_max)
        self.vm_min, self.vm_max = (np.broadcast_to(end, buses.vm.shape).copy() for end in band)
        self.fixed_bs = buses.bs
        self.controls = Controls(self._choose_controls())
        self.fixed_shunt = (buses.gs + 1j * self.fixed_bs)[network.bus] / case.base_mva
        self.shares = reactive_shares(case)
        slack = np.flatnonzero(case.generators.is_slack)
        self.slack_units = slack[np.argsort(network.node[case.generators.bus[slack]])]
        self.plant_nodes = network.node[[choices[0] for choices in self.plant_buses]]
        self.injections = self._injections()
        self.set_outside_limits = self._set_outside_limits()
        self._penalty_weight = self.default_penalty_weight()
        self.sampler = None
        if any(plant.is_uncertain for plant in plants.values()):
            self.sampler = Sampler(settings.samples, plants, sources)
            self.data_hashes |= self.sampler.data_hashes
            self.rows_per_candidate = settings.samples.keep

    def _choose_controls(self) -> list[Control]:
        case, units, chosen = self.case, self.case.generators, self.settings.controls
        controls = []
        if "p" in chosen:
            controls += self.generator_controls("p", units.is_dispatchable & ~units.is_slack)
        if "v" in chosen:
            controls += voltage_controls(case, self.vm_min, self.vm_max)
        if "tap" in chosen:
            with located("taps"):
                controls += tap_controls(case, self.settings.taps)
        if "shunt" in chosen:
            with located("shunts"):
                shunts, self.fixed_bs = shunt_controls(case, self.settings.shunts)
            controls += shunts
        if "v" in chosen:  # a unit on a PQ bus holds no voltage: its control is its Q
            on_pq = units.is_dispatchable & ~case.buses.is_regulated[units.bus]
            controls += self.generator_controls("q", on_pq & (units.q_max > units.q_min))
        return controls + self.plant_controls()

    def _injections(self) -> tuple[Array, Array, Array]:
        """The controls that inject power, their nodes, and whether it is reactive."""
        node = self.network.node
        at_unit = node[self.case.generators.bus]
        kinds = (
            ("p", at_unit, 0),
            ("plant", self.plant_nodes, 0),
            ("q", at_unit, 1),
            ("injection", node, 1),
        )
        found = [
            (column, nodes[target], reactive)
            for kind, nodes, reactive in kinds
            for column, target in zip(*self.controls.of(kind), strict=True)
        ]
        columns, nodes, reactive = np.array(found, dtype=np.int64).reshape(-1, 3).T
        return columns, nodes, reactive

    def _set_outside_limits(self) -> Array:
        buses = self.case.buses
        fixed = buses.is_regulated & ("v" not in self.settings.controls)
        outside = fixed & ((buses.vm < self.vm_min) | (buses.vm > self.vm_max))
        if outside.any() and "voltage" in self.settings.limits:
            self.warnings.append(
                f"{self.case.source}: the set points of buses {listing(buses.number[outside])} lie "
                'outside their limits, so nothing is feasible; add "v" to controls, or widen '
                "voltage_limits"
            )
        return outside

    def penalty(self, limit: str) -> tuple[float, float]:
        return self.settings.penalty.coefficients(limit, self._penalty_weight)

    def at(self, hour: Hour) -> Problem:
        load, available = self.settings.load * hour.load, self.available(hour)
        if self.sampler is None:
            return AcProblem(self, load, available, available)
        samples = self.sampler.draw(hour)
        certain = [not plant.is_uncertain for plant in self.plants.values()]
        rating = floats([plant.mw for plant in self.plants.values()])
        ceiling = np.where(certain, available, rating * samples.largest)
        return StochasticProblem(AcProblem(self, load, ceiling, rating * samples.mean), samples)

    def check(self, hour: Hour) -> None:
        if self.sampler:
            self.sampler.check(hour)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"vm_min": self.vm_min.tolist(), "vm_max": self.vm_max.tolist()}


class AcProblem(Problem):
    def __init__(self, scenario: AcScenario, load: float, available: Array, usual: Array) -> None:
        """`available` is the most that each plant can give, in MW, and `usual` what it will."""
        self.scenario, self.load, self.available = scenario, load, available
        controls = scenario.controls
        self.names, self.lower, self.upper = controls.names, controls.lower, controls.upper.copy()
        curtailed, plants = controls.of("plant")
        self.upper[curtailed] = available[plants]
        self.fixed_power = self._fixed_power()

        base = choose_base_point(self, usual)
        self.base_point, self.start = base.x, base.voltage
        matrix = pivoting.jacobian(scenario.network, self.admittance(base.x), self.start)
        precision = precision_for(matrix)
        # With a singular Jacobian the chord method gets nowhere, and Newton's takes over.
        identity = sparse.eye_array(matrix.shape[0], format="csc")
        factors = factorise(matrix, precision) or factorise(identity, precision)
        assert factors
        self._layout = layout_of(scenario, precision)
        point = point_of(self, self.start, base.loss)
        self._arguments = *self._layout, point, factors, scenario.settings.tolerance
        self._evaluate: Callable[..., bool] = partial(ac_kernel.evaluate, *self._arguments)

    def _fixed_power(self) -> Array:
        """What each node injects, per unit, without the controls and the regulating units."""
        scenario, network = self.scenario, self.scenario.network
        units, controls = scenario.case.generators, scenario.controls
        p = np.where(units.is_slack | (controls.rows("p", len(units.p)) >= 0), 0, units.p)
        q = np.where(
            scenario.shares.regulating | (controls.rows("q", len(units.q)) >= 0), 0, units.q
        )
        plants = np.where(controls.rows("plant", len(self.available)) >= 0, 0, self.available)
        live = units.in_service
        given = network.at_nodes(network.node[units.bus[live]], (p + 1j * q)[live])
        given += network.at_nodes(scenario.plant_nodes, plants)
        return given / scenario.case.base_mva - self.load * network.load

    def at_set_points(self, voltage: Array, x: Array) -> Array:
        columns, buses = self.scenario.controls.of("v")
        nodes, voltage = self.scenario.network.node[buses], voltage.copy()
        voltage[nodes] *= x[columns] / np.abs(voltage[nodes])
        return voltage

    def on_steps(self, x: Array) -> Array:
        step = self.scenario.controls.step
        count = np.rint((x - self.lower) / np.where(step > 0, step, 1))
        return np.where(step > 0, self.lower + count * step, x)

    def scheduled(self, x: Array) -> Array:
        columns, nodes, is_reactive = self.scenario.injections
        power = x[columns] * np.where(is_reactive, 1j, 1) / self.scenario.case.base_mva
        return self.fixed_power + self.scenario.network.at_nodes(nodes, power)

    def ratio(self, x: Array) -> Array:
        network = self.scenario.network
        return self.scenario.controls.applied(x, "tap", network.case.branches.ratio)[network.branch]

    def admittance(self, x: Array) -> sparse.csr_array:
        scenario, network = self.scenario, self.scenario.network
        columns, buses = scenario.controls.of("susceptance")
        switched = network.at_nodes(network.node[buses], 1j * x[columns] / scenario.case.base_mva)
        return network.admittance(self.ratio(x), scenario.fixed_shunt + switched)

    def _with_pivoting(self, x: Array) -> Array:
        """One candidate's score and outcome, by the pivoting solver if the kernel cannot cope."""
        candidates, scores = floats([x]), np.empty((1, 4))
        if self._evaluate(_NO_VOLTAGES, candidates, scores):
            x, scenario = self.on_steps(x), self.scenario
            system = self.admittance(x), self.scheduled(x), self.at_set_points(self.start, x)
            # Twice as exact, so that the kernel finds it solved.
            voltage = pivoting.solve(scenario.network, *system, scenario.settings.tolerance / 2)
            if voltage is not None:
                self._evaluate(voltage.view(float), candidates, scores)
        return scores[0]

    def score(self, candidates: Array) -> Array:
        scores = np.empty((len(candidates), 4))
        if self._evaluate(_NO_VOLTAGES, candidates, scores):
            for row in np.flatnonzero(scores[:, OUTCOME] == ZERO_PIVOT):
                scores[row] = self._with_pivoting(candidates[row])
        return scores[:, :OUTCOME].copy()

    def voltages(self, x: Array) -> Array | None:
        """The complex voltage of each node; None if the power flow diverges."""
        if self._with_pivoting(x)[OUTCOME] != SOLVED:
            return None
        return floats(self._layout.state.voltage[:, 0]).view(complex)

    def solution(self, x: Array) -> Solution:
        return ac_solution(self, self.on_steps(x), self.voltages(x))
