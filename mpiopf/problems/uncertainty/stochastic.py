"""One AC dispatch for all samples of the renewables, the slack absorbing the difference.

Minimise Σ_s p_s objective_s + Σ_j λ_j Var(P_j), with the limits held in every sample. A curtailed
plant's control is the capacity that it uses, in MW; it gives that times the sample's availability.
"""

from copy import copy
from typing import Any

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.problems.problem import Problem
from mpiopf.problems.settings import Plant
from mpiopf.problems.solution import Solution, Violation
from mpiopf.problems.uncertainty.extensive import Extensive
from mpiopf.problems.uncertainty.samples import SampleSet
from mpiopf.selection.scores import DIVERGED, FEASIBLE, OBJECTIVE, VIOLATION

_FRESH_QUANTILES = np.linspace(0, 1, 101)


class StochasticProblem(Problem):
    def __init__(self, inner: Any, plants: list[Plant], samples: SampleSet) -> None:
        """`inner` is the deterministic problem in which each uncertain plant is a control."""
        # A dispatch is repaired once, at the mean, and each sample then takes it as it is.
        self._decoder, self.inner, self.samples = inner, inner.unrepaired, samples
        self.settings, self.excess_price = inner.settings, inner.excess_price
        self.limit_names, self.objective_names = inner.limit_names, inner.objective_names
        columns, targets = inner.system.controls.of("plant")
        uncertain = [plants[target].is_uncertain for target in targets]
        self.plant_columns, self.plant_targets = columns[uncertain], targets[uncertain]
        self.at_full_capacity = inner.upper.copy()
        self.at_full_capacity[self.plant_columns] = [plants[i].mw for i in self.plant_targets]
        is_free = np.ones(len(inner.names), dtype=bool)
        is_free[self.plant_columns] = [plants[i].curtail for i in self.plant_targets]
        self.free = np.flatnonzero(is_free)
        self.names = [inner.names[column] for column in self.free]
        self.lower, self.upper = inner.lower[self.free], self.at_full_capacity[self.free]
        base = inner.base_point.copy()
        base[self.plant_columns] = self.at_full_capacity[self.plant_columns]
        self.base_point = base[self.free]
        penalties = floats([plant.variance_penalty for plant in plants])
        self.variance_weights = (penalties * samples.variance)[self.plant_targets]

    def extensive(self) -> Extensive:
        upper = self.at_full_capacity
        lower, weights = upper.copy(), np.zeros(len(upper))
        lower[self.free], weights[self.plant_columns] = self.lower, self.variance_weights
        samples = self.factors(self.samples.kept), self.samples.probability
        return Extensive(self.inner, *samples, weights, lower, upper, self.free)

    def steps(self) -> Array:
        return self.inner.steps()[self.free]

    def per_unit(self, limit: str) -> float:
        return self.inner.per_unit(limit)

    def output_names(self) -> list[str]:
        return self.inner.output_names()

    def factors(self, availability: Array) -> Array:
        """Per sample, what turns capacities into the inner problem's controls."""
        factors = np.ones((len(availability), len(self.inner.names)))
        factors[:, self.plant_columns] = availability[:, self.plant_targets]
        return factors

    def _capacities(self, candidates: Array) -> Array:
        full = np.tile(self.at_full_capacity, (len(candidates), 1))
        full[:, self.free] = candidates
        return full

    def _per_sample(self, capacities: Array, availability: Array) -> Array:
        """Scores by candidate and sample."""
        rows = capacities[:, None, :] * self.factors(availability)
        scores = self.inner.score(floats(rows.reshape(-1, capacities.shape[1])))
        return scores.reshape(len(capacities), len(availability), self.score_width)

    def measure(self, candidates: Array) -> Array:
        capacities = self._capacities(self._repaired(candidates))
        each = self._per_sample(capacities, self.samples.kept)
        # Objectives are weighted, and excesses count in full. Sums run in a fixed order, so that
        # they do not depend on the size of the batch.
        scores = np.zeros((len(candidates), self.score_width))
        is_objective = np.arange(self.score_width) >= self.score_width - len(self.objective_names)
        is_objective[OBJECTIVE] = True
        for sample, probability in enumerate(self.samples.probability):
            scores += np.where(is_objective, probability, 1.0) * each[:, sample]
        for column, weight in zip(self.plant_columns, self.variance_weights, strict=True):
            scores[:, OBJECTIVE] += weight * capacities[:, column] ** 2
        return scores

    def _repaired(self, candidates: Array) -> Array:
        return candidates if self._decoder is self.inner else self.applied(candidates)

    @property
    def unrepaired(self) -> "StochasticProblem":
        plain = copy(self)
        plain._decoder = self.inner
        return self if self._decoder is self.inner else plain

    def as_stated(self, controls: Array) -> Solution:
        return Problem.as_stated(self.unrepaired, controls)

    def applied(self, candidates: Array) -> Array:
        capacities = self._capacities(candidates)
        controls = self._decoder.applied(capacities * self.factors(self.samples.mean[None]))
        controls[:, self.plant_columns] = capacities[:, self.plant_columns]
        return floats(controls[:, self.free])

    def _worst_violations(self, capacity: Array) -> list[Violation]:
        worst: dict[tuple[str, str], Violation] = {}
        for factors in self.factors(self.samples.kept):
            for found in self.inner.solution(capacity * factors).violations:
                if found.excess >= worst.get(found[:2], found).excess:
                    worst[found.limit, found.place] = found
        return list(worst.values())

    def solution(self, x: Array) -> Solution:
        """The state at the mean output, the worst violations, and the spread over samples."""
        capacity, samples = self._capacities(self._repaired(x[None])), self.samples
        solution = self.inner.solution(capacity[0] * self.factors(samples.mean[None])[0])
        solution.violations = self._worst_violations(capacity[0])
        kept = self._per_sample(capacity, samples.kept)[0, :, OBJECTIVE]
        fresh = self._per_sample(capacity, samples.fresh)[0]
        expected = np.sum(samples.probability * kept)
        solution.arrays |= {"sample_objective": kept, "sample_probability": samples.probability}
        solution.figures |= {
            "sample_mean": expected,
            "sample_std": np.sqrt(np.sum(samples.probability * (kept - expected) ** 2)),
            "fresh_violation_share": np.mean(fresh[:, VIOLATION] > FEASIBLE),
        }
        if len(solved := fresh[fresh[:, VIOLATION] < DIVERGED, OBJECTIVE]):
            solution.arrays["fresh_quantiles"] = np.quantile(solved, _FRESH_QUANTILES)
            solution.figures |= {"fresh_mean": solved.mean(), "fresh_std": solved.std()}
        return solution
