"""The ε rule (Takahama and Sakai 2006): Deb's, with a violation up to ε counting as none.

ε starts at the violation that 5% of the first generation stay within, and falls as (1 − t/T)⁵ to
nothing over the first fifth of the budget, as in Biswas, Suganthan and others 2019.
"""

from collections.abc import Callable

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.selection.feasibility import ALLOWED, by_feasibility
from mpiopf.selection.rule import Revision, Rule
from mpiopf.selection.scores import DIVERGED, FIRST_EXCESS, OBJECTIVE, VIOLATION

_FIRST_SHARE, _SPAN, _POWER = 0.05, 0.2, 5
_STAGES = 5


class Epsilon(Rule):
    def __init__(self) -> None:
        self._first = np.zeros(0)  # ε at the start, and the objective's size there
        self._elapsed = 0.0  # t/T
        self._is_staged = False
        self._told: dict[float, tuple[float, float]] = {}  # the score behind each value

    @property
    def _allowed(self) -> float:
        return max(self._first[0] * (1 - self._elapsed) ** _POWER, ALLOWED)

    def _remembered(self, scores: Array) -> Array:
        fitness = by_feasibility(scores[:, OBJECTIVE], scores[:, VIOLATION], self._allowed)
        if self._elapsed < 1:
            self._told |= zip(fitness.tolist(), scores[:, :FIRST_EXCESS].tolist(), strict=True)
        return fitness

    def _staged(self, scores: Array) -> Array:
        """For a method whose values cannot be revised: each stage's lie below all earlier ones."""
        objective, violation = np.clip(scores[:, :FIRST_EXCESS].T, -1e300, 1e300)
        within = objective / (np.abs(objective) + self._first[1])  # from −1 to 1
        beyond = 2 + violation / (1 + violation)
        return np.where(violation <= self._allowed, within, beyond) + 5 * _STAGES * (
            1 - self._elapsed
        )

    def fitness(self, scores: Array) -> Array:
        if not len(self._first):
            solved = scores[(scores[:, VIOLATION] < DIVERGED) & np.isfinite(scores[:, OBJECTIVE])]
            violations, sizes = np.sort(solved[:, VIOLATION]), np.abs(solved[:, OBJECTIVE])
            first = violations[int(_FIRST_SHARE * len(solved))] if len(solved) else 0.0
            self._first = floats([first, sizes.max(initial=0) or 1.0])
        return self._staged(scores) if self._is_staged else self._remembered(scores)

    def advance(self, progress: float, rescore: Callable[[Revision], None] | None) -> None:
        self._is_staged, elapsed = rescore is None, min(progress / _SPAN, 1.0)
        if rescore is None:
            self._elapsed = int(elapsed * _STAGES) / _STAGES
        elif self._told:
            earlier, self._told, self._elapsed = self._told, {}, elapsed

            def revised(fitness: Array) -> Array:
                values = floats(fitness)
                known = [value in earlier for value in values.ravel().tolist()]
                scores = floats([earlier[value] for value in values.ravel()[known].tolist()])
                values.ravel()[known] = self._remembered(scores.reshape(-1, FIRST_EXCESS))
                return values

            rescore(revised)
        else:
            self._elapsed = elapsed

    def get_state(self) -> dict[str, Array]:
        told = floats([(value, *score) for value, score in self._told.items()]).reshape(-1, 3)
        return {"epsilon_first": self._first, "epsilon_told": told}

    def set_state(self, state: dict[str, Array]) -> None:
        self._first = state["epsilon_first"]
        self._told = {value: (f, v) for value, f, v in state["epsilon_told"].tolist()}
