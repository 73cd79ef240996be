"""Fitness = objective + Σ weight × excess, or × excess² in the quadratic form."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import NonNegativeFloat

from mpiopf.arrays import Array, floats
from mpiopf.inputs.schema import AnyCase, Settings
from mpiopf.jit import kernel
from mpiopf.selection.scores import FIRST_EXCESS, NO_POWER_FLOW, OBJECTIVE

_NO_POWER_FLOW_WEIGHT = 1e30  # above any other penalty, the papers' weights of 1e16 included


class PenaltyWeights(Settings):
    """A job's table also has a key for each limit."""

    form: Annotated[Literal["linear", "quadratic"], AnyCase] = "linear"
    weight: NonNegativeFloat | None = None

    def coefficients(self, limit: str, default: float) -> tuple[float, float]:
        """Of the excess and of its square."""
        if limit == NO_POWER_FLOW:
            return _NO_POWER_FLOW_WEIGHT, 0.0
        choices = (getattr(self, limit, None), self.weight, default)
        weight = next(choice for choice in choices if choice is not None)
        return (weight, 0.0) if self.form == "linear" else (0.0, weight)


@kernel
def _penalise(scores: Array, coefficients: Array, fitness: Array) -> None:
    for i in range(len(scores)):
        penalty = 0.0
        for k in range(len(coefficients)):
            penalty += coefficients[k] * scores[i, FIRST_EXCESS + k]
        fitness[i] = scores[i, OBJECTIVE] + penalty


class Penalty:
    def __init__(self, weights: PenaltyWeights, limits: Sequence[str], default: float) -> None:
        self._coefficients = floats(
            [weights.coefficients(name, default) for name in limits]
        ).ravel()

    def fitness(self, scores: Array) -> Array:
        fitness = np.empty(len(scores))
        _penalise(scores, self._coefficients, fitness)
        return fitness
