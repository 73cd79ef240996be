"""AC optimal power flow: controls set generators, taps and shunts; a power flow does the rest."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from mpiopf.arrays import Array, floats, spread
from mpiopf.powerflow import pivoting
from mpiopf.powerflow.factors import factorise, precision_for
from mpiopf.problems.ac import kernel
from mpiopf.problems.ac.layout import layout_of
from mpiopf.problems.ac.settings import AcSettings
from mpiopf.problems.ac.start import choose_start_point
from mpiopf.problems.composing import composed
from mpiopf.problems.forms import NUMBERS
from mpiopf.problems.limits.branch import Rating
from mpiopf.problems.networks import NetworkProblem
from mpiopf.problems.quantities import AcQuantities, Given, Voltages
from mpiopf.problems.solution import Solution, Violation
from mpiopf.problems.systems import AcSystem
from mpiopf.problems.uncertainty.extensive import Extensive
from mpiopf.selection.scores import DIVERGED, NO_POWER_FLOW, VIOLATION

_NO_VOLTAGES = np.zeros(0)


class AcProblem(NetworkProblem):
    system: AcSystem

    def __init__(self, settings: AcSettings, system: AcSystem, usual_mw: Array) -> None:
        """`usual_mw` is what each plant is likely to give."""
        super().__init__(settings, system)
        self.limit_names = [*self.limit_names, NO_POWER_FLOW]
        start = choose_start_point(system, usual_mw, "cost" in self.weights)
        self.base_point, self.start = start.x, start.voltage
        matrix = pivoting.jacobian(system.network, system.admittance(start.x), start.voltage)
        precision = precision_for(matrix)
        # With a singular Jacobian the chord method gets nowhere, and Newton's takes over.
        identity = sparse.eye_array(matrix.shape[0], format="csc")
        self._factors = factorise(matrix, precision) or factorise(identity, precision)
        self._layout = layout_of(system, precision)
        scheduled, voltage = (floats(v.view(float)) for v in (system.fixed_power, start.voltage))
        point = kernel.Point(scheduled, voltage, np.abs(start.voltage) ** -2, start.loss)
        terms, limits, scoring = self.tables(self.enforced)
        self._arguments = (
            *self._layout, point, self._factors, settings.tolerance, terms, limits, scoring,
        )  # fmt: skip
        self._evaluate = partial(
            composed(kernel.evaluate, *terms, *limits, precision=precision), *self._arguments
        )

    def _run_one(self, x: Array, score: Array) -> None:
        """By the pivoting solver if the kernel cannot cope. The state is left in every lane."""
        candidates, system = floats([x]), self.system
        if self._evaluate(_NO_VOLTAGES, candidates, score[None]):
            x = self._layout.work.values[: len(x), 0]
            flow = system.admittance(x), system.scheduled(x), system.at_set_points(self.start, x)
            # Twice as exact, so that the kernel finds it solved.
            voltage = pivoting.solve(system.network, *flow, self.settings.tolerance / 2)
            if voltage is not None:
                self._evaluate(voltage.view(float), candidates, score[None])

    def run_kernel(self, candidates: Array, scores: Array) -> None:
        if self._evaluate(_NO_VOLTAGES, candidates, scores):
            for row in np.flatnonzero(scores[:, VIOLATION] >= DIVERGED):
                self._run_one(candidates[row], scores[row])

    def _solved(self, x: Array) -> tuple[Array, Array | None]:
        score = np.empty(self.score_width + len(x))
        self._run_one(x, score)
        voltage = floats(self._layout.state.voltage[:, 0]).view(complex)
        return score[self.score_width :], voltage if score[VIOLATION] < DIVERGED else None

    def voltages(self, x: Array) -> Array | None:
        """The complex voltage of each node; None if the power flow diverges."""
        return self._solved(x)[1]

    def extensive(self) -> Extensive:
        count = len(self.names)
        one = np.ones((1, count)), np.ones(1), np.zeros(count)
        return Extensive(self, *one, self.lower, self.upper, np.arange(count))

    def quantities(self, x: Array, voltage: Array) -> AcQuantities:
        system, network = self.system, self.system.network
        angle = np.angle(voltage[network.start] * np.conj(voltage[network.end]))
        voltages = Voltages(NUMBERS, system, x, np.abs(voltage), angle)
        return AcQuantities(NUMBERS, system, x, voltages, Given.of(system))

    def _changes(self, at: AcQuantities) -> dict[str, Any]:
        system, buses = self.system, self.system.case.buses
        number = buses.number.tolist()

        def settings(kind: str) -> list[tuple[int, float]]:
            columns, targets = system.controls.of(kind)
            return list(zip(targets.tolist(), at.x[columns].tolist(), strict=True))

        changes = self.changes((choices[0] for choices in system.plant_buses), at.plant_mw)
        for bus, mvar in settings("injection"):
            changes["injections"].append([f"Qc{number[bus]}", number[bus], 0.0, mvar])
        switched = (
            system.fixed_bs - buses.bs + system.controls.applied(at.x, "susceptance", 0 * buses.bs)
        )
        susceptances = [[number[bus], mvar] for bus, mvar in enumerate(switched.tolist()) if mvar]
        return changes | {"susceptances": susceptances, "ratios": settings("tap")}

    def _loading(self, at: AcQuantities) -> Array:
        rating = Rating(self.system)
        return np.where(
            np.isinf(rating.upper), np.nan, 100 * rating.value(NUMBERS, at) / rating.upper
        )

    def solution(self, x: Array) -> Solution:
        """In the user's order and units."""
        x, voltage = self._solved(x)
        if voltage is None:
            return Solution(
                violations=[Violation(NO_POWER_FLOW, "no solution", DIVERGED, 0, "", True)]
            )
        at, network, case = self.quantities(x, voltage), self.system.network, self.system.case
        buses, branches = (network.bus, len(case.buses.vm)), (network.branch, len(case.branches.r))
        vm, mva = spread(np.abs(voltage), *buses), np.maximum(*(np.hypot(*end) for end in at.flows))
        solution = self.report(at)
        solution.arrays = {
            "p_mw": at.p,
            "q_mvar": at.q,
            "vg_pu": vm[case.generators.bus],
            "vm_pu": vm,
            "va_deg": spread(np.angle(voltage, deg=True), *buses),
            "branch_mva": spread(mva * case.base_mva, *branches),
            "branch_loading_percent": spread(self._loading(at), *branches),
            "branch_mw": spread(at.flows[0].p * case.base_mva, *branches),
            "plant_mw": at.plant_mw,
        }
        solution.figures["demand_mw"] = self.system.demand.real.sum()
        solution.changes = self._changes(at)
        return solution
