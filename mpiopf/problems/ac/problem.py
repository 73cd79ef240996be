"""AC optimal power flow: controls set generators, taps and shunts; a power flow does the rest."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mpiopf.arrays import Array, floats, spread
from mpiopf.compiled.beside import compiling_beside
from mpiopf.compiled.lanes import WIDTH, lane_array
from mpiopf.network.solved import BRANCH_CHANGES
from mpiopf.powerflow import pivoting
from mpiopf.powerflow.chord import Chord
from mpiopf.powerflow.factors import factorise, precision_for
from mpiopf.problems.ac import kernel
from mpiopf.problems.ac.control_map import Point
from mpiopf.problems.ac.dc_dispatch import congested_start
from mpiopf.problems.ac.layout import Layout, layout_of, placed_plants
from mpiopf.problems.ac.power_flow import AcPowerFlow
from mpiopf.problems.ac.repair.kernel import repair_candidates
from mpiopf.problems.ac.repair.rounds import Repair
from mpiopf.problems.ac.repair.sensitivities import repair_of
from mpiopf.problems.ac.settings import AcSettings
from mpiopf.problems.ac.start import (
    StartPoint,
    choose_start_point,
    collapse_warnings,
    meshed_voltages,
    unchanged_network,
)
from mpiopf.problems.controls.kind import CaseChanges
from mpiopf.problems.controls.plant_output import PlantOutput
from mpiopf.problems.controls.plant_size import PlantRating
from mpiopf.problems.limits.branch import Rating
from mpiopf.problems.model.forms import NUMBERS
from mpiopf.problems.model.network import AcSystem
from mpiopf.problems.model.quantities import AcQuantities, Given, Voltages
from mpiopf.problems.opf.base import NetworkProblem
from mpiopf.problems.opf.control_bounds import NO_WINDOWS
from mpiopf.problems.scoring import Composed
from mpiopf.problems.solution import Solution, Violation
from mpiopf.selection.scores import DIVERGED, FEASIBLE, NO_POWER_FLOW, VIOLATION

_UNPREPARED = np.zeros((0, 0, WIDTH))
_PREPARED_ROWS = 4096
_PATIENT_ROUNDS, _PATIENT_SWEEPS, _RELINEARISATIONS = 12, 500, 3


class AcProblem(NetworkProblem):
    system: AcSystem
    further_limits = (NO_POWER_FLOW,)

    def __init__(
        self,
        settings: AcSettings,
        system: AcSystem,
        usual_mw: Array,
        sample_mw: Array | None = None,
    ) -> None:
        """`usual_mw` is what each plant is likely to give, and `sample_mw` has a row per sample.

        A plant that samples do not scale has NaN there.
        """
        super().__init__(settings, system)
        self.tolerance = system.mismatch_tolerance(settings.tolerance)
        self._tables = self.tables(self.enforced)
        self._repair: Repair | None = None
        self._decoders = system.controls.decoders
        columns, plants = system.controls.of(PlantOutput)
        self._swings = np.full(
            (0 if sample_mw is None else len(sample_mw), len(self.names)), np.nan
        )
        if sample_mw is not None:
            self._swings[:, columns] = (sample_mw - usual_mw)[:, plants]
        start = self.choose_start(usual_mw)
        self._start_from(start)
        if settings.constraints == "repair":
            self._begin_repairing(start)
            self._move_start_within_limits(start)

    def choose_start(self, usual_mw: Array) -> StartPoint:
        return choose_start_point(self.system, usual_mw, "cost" in self.weights)

    def make_layout(self, precision: type) -> Layout:
        return layout_of(self.system, precision)

    def _start_from(self, start: StartPoint) -> None:
        system, self.base_point, self.start = self.system, start.x, start.voltage
        admittance = system.admittance(start.x)
        matrix = pivoting.jacobian(system.network, admittance, start.voltage)
        self._precision = precision = precision_for(matrix)
        self._layout = self.make_layout(precision)
        has_switches = bool(len(system.ybus.switched))
        first = meshed_voltages(system, start) if has_switches else start.voltage
        scheduled, voltage = (floats(v.view(float)) for v in (system.fixed_power, first))
        point = Point(scheduled, voltage, np.abs(first) ** -2, start.loss, placed_plants(system))
        self._point = point
        # With a singular Jacobian the chord method gets nowhere, and Newton's takes over.
        identity = sparse.eye_array(matrix.shape[0], format="csc")
        factors = factorise(matrix, precision) or factorise(identity, precision)
        assert factors
        power = start.voltage * np.conj(admittance @ start.voltage)
        self._chord = Chord(factors, point.weight, floats(power.view(float)), not has_switches)
        self._bind_kernel()

    def _bind_kernel(self) -> None:
        terms, limits, _ = self._tables
        self._arguments = (*self._layout, self._point, self._chord, self.tolerance, *self._tables)
        self._evaluate = Composed(kernel.evaluate, *terms, *limits, precision=self._precision)
        self._repair_candidates = Composed(repair_candidates, precision=self._precision)

    @cached_property
    def _prepared(self) -> Array:
        """The blocks in which repaired candidates go to `evaluate`. They fit into the cache."""
        rows = len(self.names) + 2 * self.system.network.size + 1
        count = max(_PREPARED_ROWS // rows, 1)
        return lane_array(count * rows).reshape(count, rows, WIDTH)

    def _repair_into_prepared(self, candidates: Array, windows: Array) -> None:
        y, _, control_map, state, values = self._layout
        fixed = y, control_map, state, values, self._point, self.tolerance, self._repair
        self._repair_candidates(*fixed, candidates, windows, self._prepared)

    def _linearise(self, start: StartPoint) -> None:
        at_start = start, self._layout, self._point
        self._repair = repair_of(self, *at_start, self._precision, self._swings)

    def _begin_repairing(self, start: StartPoint) -> None:
        """Lay out the repair. Its kernels are compiled here, and `evaluate` beside them."""
        none = np.zeros((0, 0))
        compile_evaluate = self._evaluate.compiler(*self._arguments, None, _UNPREPARED, none, none)
        with compiling_beside(compile_evaluate):
            self._linearise(start)
            self._repair_into_prepared(none, NO_WINDOWS)

    def _score_into(self, candidates: Array, scores: Array, windows: Array) -> bool:
        """Repair the candidates if that is wanted, and score them. Return what `evaluate` does."""
        if self._repair is None:
            return self._evaluate(*self._arguments, self._zones, _UNPREPARED, candidates, scores)
        has_zero_pivot, prepared = False, self._prepared
        for first in range(0, len(candidates), len(prepared) * WIDTH):
            rows = slice(first, first + len(prepared) * WIDTH)
            self._repair_into_prepared(candidates[rows], windows[rows])
            has_zero_pivot |= self._evaluate(
                *self._arguments, None, prepared, candidates[rows], scores[rows]
            )
        return has_zero_pivot

    def _move_start_within_limits(self, start: StartPoint) -> None:
        """Take the sensitivities near good candidates: at the DC dispatch, repaired in full."""
        guesses = (
            [congested_start(self.system, start, self.settings.limits)]
            if "cost" in self.weights
            else []
        )
        for x in (*guesses, *[None] * _RELINEARISATIONS):
            quick = self._repair
            assert quick
            projection = quick.projection._replace(sweeps=_PATIENT_SWEEPS)
            self._repair = quick._replace(
                rounds=_PATIENT_ROUNDS, switches=False, projection=projection
            )
            x, score, voltage = self._solved(self.base_point if x is None else x)
            self._repair = quick
            if voltage is not None:
                loss = self.quantities(x, voltage).loss_mw / self.system.case.base_mva
                start = StartPoint(x, voltage, float(loss), True)
                self._start_from(start)
                self._linearise(start)
                if score[VIOLATION] <= FEASIBLE:
                    return

    @property
    def unrepaired(self) -> "AcProblem":
        if self._zones is None and self._repair is None:
            return self
        plain = copy(self)
        plain._repair, plain._zones = None, self._no_zones()
        return plain

    def _decoded(self, candidates: Array) -> Array:
        """Return the candidates with distinct buses for their plants, and a radial network."""
        if self._decoders:
            candidates = candidates.copy()
            for decode in self._decoders:
                decode(candidates)
        return candidates

    def _run_one(self, x: Array, score: Array, window: Array = NO_WINDOWS) -> None:
        """Score one candidate, by the pivoting solver if the kernel meets a zero pivot."""
        candidates, system = self._decoded(floats([x])), self.system
        if self._score_into(candidates, score[None], window):
            x = self._layout.values[: len(x), 0].copy()
            flow = system.admittance(x), system.scheduled(x), system.at_set_points(self.start, x)
            # Twice as exact, so that the kernel finds it solved.
            voltage = pivoting.solve(system.network, *flow, self.tolerance / 2)
            if voltage is not None:
                solved = np.repeat(np.r_[x, voltage.view(float), 1.0][None, :, None], WIDTH, axis=2)
                self._evaluate(*self._arguments, self._zones, solved, candidates, score[None])

    def run_kernel(self, candidates: Array, scores: Array, windows: Array = NO_WINDOWS) -> None:
        candidates = self._decoded(candidates)
        if self._score_into(candidates, scores, windows):
            for row in np.flatnonzero(scores[:, VIOLATION] >= DIVERGED):
                self._run_one(candidates[row], scores[row], windows[row : row + 1])

    def score_prepared(self, prepared: Array) -> Array:
        """Return a score for each lane of these blocks, which `kernel.evaluate` describes."""
        count = len(prepared) * WIDTH
        unread, scores = np.empty((count, len(self.names))), np.empty((count, self.score_width))
        if self._evaluate(*self._arguments, self._zones, prepared, unread, scores):
            for row in np.flatnonzero(scores[:, VIOLATION] >= DIVERGED):
                self._run_one(prepared[row // WIDTH, : len(self.names), row % WIDTH], scores[row])
        return scores

    @property
    def value_count(self) -> int:
        return self.system.row_count + 2 * self.system.network.size

    def flow_from(self, values: Array, converged: Array) -> AcPowerFlow:
        return AcPowerFlow(self.system, self._layout.control_map.links, values, converged)

    @cached_property
    def _exact(self) -> "AcProblem":
        """This problem with no steps, and with a power flow that is as exact as it can be."""
        exact, control_map = copy(self.unrepaired), self._layout.control_map
        without_steps = control_map._replace(steps=control_map.steps[:0])
        exact._layout = self._layout._replace(control_map=without_steps)
        exact.tolerance = min(self.tolerance, self.system.least_mismatch)
        exact._bind_kernel()
        return exact

    def exact_values(self, controls: Array) -> tuple[Array, Array]:
        return self._exact.solved_values(controls)

    def _solved(self, x: Array) -> tuple[Array, Array, Array | None]:
        """Return the applied controls, the score, and the voltages (None if it diverges)."""
        score = np.empty(self.score_width + len(x))
        self._run_one(x, score)
        voltage = floats(self._layout.state.voltage[:, 0]).view(complex)
        return score[self.score_width :], score, voltage if score[VIOLATION] < DIVERGED else None

    def voltages(self, x: Array) -> Array | None:
        """Return the complex voltage of each node, or None if the power flow diverges."""
        return self._solved(x)[2]

    def quantities(self, x: Array, voltage: Array) -> AcQuantities:
        system, network = self.system, self.system.network
        angle = np.angle(voltage[network.start] * np.conj(voltage[network.end]))
        voltages = Voltages(NUMBERS, system, x, np.abs(voltage), angle)
        return AcQuantities(NUMBERS, system, x, voltages, Given.of(system))

    def _changes(self, at: AcQuantities) -> dict[str, Any]:
        """Return what turns the case into the solved one, for `network.solved`."""
        system, case = self.system, self.system.case
        changes = self.changes(system.placement.bus(at.x), at.plant_mw)
        for injection, mvar in zip(
            changes["injections"], system.placement.mvar(at.x, at.plant_mw).tolist(), strict=True
        ):
            injection[-1] = mvar
        made = CaseChanges(changes["injections"], system.fixed_bs - case.buses.bs, {"ratio": []})
        for kind, controls in system.controls.by_kind():
            kind.export(case, list(controls.values()), at.x[list(controls)], made)
        shunts = zip(case.buses.number.tolist(), made.susceptance.tolist(), strict=True)
        changes["susceptances"] = [[bus, mvar] for bus, mvar in shunts if mvar]
        return changes | {BRANCH_CHANGES[name].key: rows for name, rows in made.branches.items()}

    def _loading(self, at: AcQuantities) -> Array:
        rating = Rating(self.system)
        return np.where(
            np.isinf(rating.upper), np.nan, 100 * rating.value(NUMBERS, at) / rating.upper
        )

    def solution(self, x: Array) -> Solution:
        """Return the candidate's power flow, in the order and the units of the case."""
        candidate = floats(x)
        x, _, voltage = self._solved(candidate)
        if voltage is None:
            return Solution(
                violations=[Violation(NO_POWER_FLOW, "no solution", DIVERGED, 0, "", True)]
            )
        at, network, case = self.quantities(x, voltage), self.system.network, self.system.case
        buses, branches = (network.bus, len(case.buses.vm)), (network.branch, len(case.branches.r))
        vm, mva = spread(np.abs(voltage), *buses), np.maximum(*(np.hypot(*end) for end in at.flows))
        solution = self.report(at)
        self.report_own(solution, candidate)
        solution.violations += collapse_warnings(self.system, x, voltage)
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
        self._add_placement(solution, at)
        return solution

    @cached_property
    def _before(self) -> dict[str, Any] | None:
        """The hour's loss and voltages with no plant placed and no switch moved, if it solves."""
        system, before = self.system, unchanged_network(self.system)
        if not before.is_solved:
            return None
        vm = spread(np.abs(before.voltage), system.network.bus, len(system.case.buses.vm))
        return {"loss_mw": before.loss * system.case.base_mva, "vm_pu": vm.tolist()}

    def _add_placement(self, solution: Solution, at: AcQuantities) -> None:
        """Add the plants' buses and sizes, the open branches, and the network without them."""
        system, placement = self.system, self.system.placement
        if placement.placed:
            ratings = floats([plant.largest_mw for plant in system.plants])
            solution.arrays |= {
                "plant_bus": floats(system.case.buses.number[placement.bus(at.x)]),
                "plant_mvar": placement.mvar(at.x, at.plant_mw),
                "plant_rating_mw": system.controls.applied(at.x, PlantRating, ratings),
            }
        if len(system.ybus.switched):
            closed = system.network.branch[system.ybus.status(at.x) > 0.5]
            is_open = ~np.isin(np.arange(len(system.case.branches.r)), closed)
            solution.details["open_branches"] = (np.flatnonzero(is_open) + 1).tolist()
            for name in ("branch_mw", "branch_mva", "branch_loading_percent"):
                solution.arrays[name][is_open] = np.nan
        if system.has_placement and self._before:
            solution.details["before"] = self._before

    def as_stated(self, controls: Array) -> Solution:
        """Printed buses and switches are taken as they stand, and may be invalid."""
        if not self._decoders:
            return super().as_stated(controls)
        stated = copy(self.unrepaired)
        stated._decoders = []
        solution = stated.as_stated(controls)
        solution.violations[:0] = self.system.controls.violations(controls)
        return solution
