"""Minimise the intact network's objective, within the limits before and after each outage.

A candidate is decoded and repaired once, on the intact network. Every outage then takes those
controls as they are, and the violations of all states add up.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.problems.model.power_flow import PowerFlow
from mpiopf.problems.opf.base import NetworkProblem
from mpiopf.problems.security.advice import advice
from mpiopf.problems.security.network import OutageList
from mpiopf.problems.security.outage_problem import OutageResult
from mpiopf.problems.security.outage_states import OutageStates
from mpiopf.problems.solution import Solution, Violation
from mpiopf.problems.states.extensive import NetworkState
from mpiopf.problems.states.linear_map import LinearMap
from mpiopf.problems.states.problem import MultiStateProblem
from mpiopf.selection.scores import DIVERGED, FIRST_EXCESS, NO_POWER_FLOW, VIOLATION

_VALUES_AT_ONCE = 20_000  # of all candidates together, so that their lanes stay in the cache


def _located(result: OutageResult) -> list[Violation]:
    """Return the violations, each with the outage in its place."""
    after = f"after the outage of {result.outage.name}"
    return [
        each._replace(place=after if each.limit == NO_POWER_FLOW else f"{each.place}, {after}")
        for each in result.violations
    ]


class SecureProblem(MultiStateProblem):
    """`inner` is the intact problem without repair. The outages are built when first needed."""

    reference_solver = "security.solve"
    lane_group = 1  # the outages of one candidate fill the lanes

    def __init__(self, intact: NetworkProblem, outages: OutageList) -> None:
        self._decoder, self.outages = intact, outages
        self.inner: Any = intact.unrepaired
        self.settings, self.excess_price = intact.settings, intact.excess_price
        self.names, self.lower, self.upper = intact.names, intact.lower, intact.upper
        self.limit_names, self.objective_names = intact.limit_names, intact.objective_names
        self.base_point, self.terms = intact.base_point, intact.terms
        self._chosen: Sequence[int] = range(len(outages.outages))
        self._built = OutageStates(intact, outages)  # which copies of this problem share

    @property
    def outage_states(self) -> list[NetworkState]:
        return [self._built.grouped(k) for k in self._chosen]

    @property
    def states(self) -> list[NetworkState]:  # type: ignore[override]
        intact = NetworkState(self.inner, LinearMap.identity(len(self.names)))
        return [intact, *map(self._built.alone, self._chosen)]

    def restricted(self, chosen: Sequence[int]) -> "SecureProblem":
        """Return the problem that heeds only the outages at these positions of the whole list."""
        problem = copy(self)
        problem._chosen = chosen
        return problem

    def flow_of(self, candidates: Array) -> PowerFlow:
        return self._decoder.flow_of(candidates)

    def check_own_functions(self) -> None:
        self.inner.check_own_functions()

    @property
    def unrepaired(self) -> "SecureProblem":
        if self._decoder is self.inner:
            return self
        plain = copy(self)
        plain._decoder = self.inner
        return plain

    def _add_outages(self, scores: Array, values: Array) -> None:
        """Add the violations after all outages to the scores, in a fixed order."""
        if not self._chosen:
            return
        first = self._built.grouped(self._chosen[0]).problem
        total = np.zeros((len(values), first.score_width))
        count = max(_VALUES_AT_ONCE // values.shape[1], 1)
        for start in range(0, len(values), count):
            part = total[start : start + count]
            for after_outage in self._built.scores(self._chosen, values[start : start + count]):
                part += after_outage
        scores[:, VIOLATION] += total[:, VIOLATION]
        for k, name in enumerate(first.limit_names):
            theirs, ours = FIRST_EXCESS + 2 * k, FIRST_EXCESS + 2 * self.limit_names.index(name)
            scores[:, ours : ours + 2] += total[:, theirs : theirs + 2]

    def score(self, candidates: Array, with_controls: bool = False) -> Array:
        """If the intact network has no power flow, every outage counts as having none either."""
        rows = self._decoder.scores_and_values(candidates, self._decoder.value_count)
        scores, values = rows[:, : self.score_width], rows[:, self.score_width :]
        is_solved = scores[:, VIOLATION] < DIVERGED
        solved = scores[is_solved]
        self._add_outages(solved, values[is_solved])
        scores[is_solved] = solved
        if not is_solved.all():
            no_power_flow = FIRST_EXCESS + 2 * self.limit_names.index(NO_POWER_FLOW)
            for column in (VIOLATION, no_power_flow):
                scores[~is_solved, column] *= 1 + len(self._chosen)
        return floats(rows[:, : self.score_width + (len(self.names) if with_controls else 0)])

    def measure(self, candidates: Array) -> Array:
        return self.score(candidates)

    def applied(self, candidates: Array) -> Array:
        return self._decoder.applied(candidates)

    def encode(self, controls: Array) -> Array:
        return self._decoder.encode(controls)

    def outage_violations(self, controls: Array) -> Array:
        """Return the violation after each outage, per unit, for one row of applied controls."""
        values, _ = self.inner.solved_values(floats([controls]))
        return floats([scores[0, VIOLATION] for scores in self._built.scores(self._chosen, values)])

    def outage_results(self, controls: Array) -> list[OutageResult]:
        """Return what each outage does to one row of applied controls."""
        return [
            state.problem.result(self.outages.outages[k], state.controls.of_one(controls))
            for k, state in zip(self._chosen, self.outage_states, strict=True)
        ]

    def solution(self, x: Array) -> Solution:
        """Return the intact network's state, with the violations after every outage."""
        solution = self._decoder.solution(x)
        if not solution.arrays:  # there is no power flow
            return solution
        results = self.outage_results(self.applied(floats([x]))[0])
        is_intact_feasible = not any(violation.enforced for violation in solution.violations)
        solution.violations += [violation for result in results for violation in _located(result)]
        solution.arrays["outages"] = floats(
            [max(0.0, -result.nearest.margin) if result.nearest else 0.0 for result in results]
        )
        solution.details["outage_limits"] = [
            {"outage": result.outage.name, **(result.nearest._asdict() if result.nearest else {})}
            for result in results
        ]
        if is_intact_feasible and any(result.violations for result in results):
            solution.details["security_advice"] = advice(self.outages, results)
        return solution

    def as_stated(self, controls: Array) -> Solution:
        """An audit calls this often, so only the outages that violate a limit are described."""
        solution = self.inner.as_stated(controls)
        if solution.arrays:
            violating = np.flatnonzero(self.outage_violations(controls)).tolist()
            for result in self.restricted(violating).outage_results(controls):
                solution.violations += _located(result)
        return solution

    def steps(self) -> Array:
        return self.inner.steps()

    def per_unit(self, limit: str) -> float:
        return self.inner.per_unit(limit)

    def output_names(self) -> list[str]:
        return self.inner.output_names()
