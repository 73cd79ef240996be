"""Several objectives: a method is told all of them, and a run keeps a front."""

import numpy as np

from mpiopf.arrays import Array
from mpiopf.selection.archive import Archive
from mpiopf.selection.incumbent import Incumbent
from mpiopf.selection.indicators import compromise
from mpiopf.selection.rule import Rule
from mpiopf.selection.scores import FEASIBLE, OBJECTIVE, VIOLATION

CAPACITY = 200
_MARKS_PER_SNAPSHOT = 5


class Domination(Rule):
    def __init__(self, columns: range) -> None:
        """`columns` are those of a score that hold the objectives."""
        self._columns = np.array([*columns, VIOLATION])

    def fitness(self, scores: Array) -> Array:
        """A row for each: its objectives, then its violation, which is 0 if it counts as none."""
        told = scores.take(self._columns, axis=1)
        told[told[:, -1] <= FEASIBLE, -1] = 0.0
        return told


class Front(Incumbent):
    """The feasible points that nothing dominates, and `snapshots` of them at the `marks`.

    `x` is the best compromise, with its first objective as the `score`. It is brought up to date at
    each mark. Until a point is feasible, it is the least infeasible one.
    """

    def __init__(self, lower: Array, budget: int, columns: range) -> None:
        super().__init__(lower, budget)
        self._columns, objectives = slice(columns.start, columns.stop), len(columns)
        self.marks = self.marks[_MARKS_PER_SNAPSHOT - 1 :: _MARKS_PER_SNAPSHOT].copy()
        self.curve = np.full(len(self.marks), np.nan)
        self.snapshots = np.full((len(self.marks), CAPACITY, objectives), np.nan)
        self._objectives = objectives
        self._archive = Archive(objectives, objectives + 1 + len(lower), CAPACITY)

    def _add(self, candidates: Array, scores: Array) -> None:
        values, violation = scores[:, self._columns], scores[:, VIOLATION]
        violation = np.where(scores[:, OBJECTIVE] < np.inf, violation, np.inf)
        rows = np.concatenate([values, violation[:, None], candidates], axis=1)
        self._archive.add(rows[violation <= FEASIBLE])
        if not len(self._archive.rows) and violation.min(initial=np.inf) < self.score[VIOLATION]:
            least = violation.argmin()
            self.x[:], self.score[:] = candidates[least], (values[least, 0], violation[least])

    def points(self) -> list[Array]:
        """The objectives, the violations and the candidates, with a row for each point."""
        return np.hsplit(self._archive.front(), [self._objectives, self._objectives + 1])

    def _take_stock(self, mark: int) -> None:
        front, violations, candidates = self.points()
        if len(front):
            best = compromise(front)
            self.x[:], self.score[:] = candidates[best], (front[best, 0], violations[best, 0])
            self.curve[mark], self.snapshots[mark, : len(front)] = front[best, 0], front

    def note(self, candidates: Array, scores: Array, used: int) -> None:
        done = 0
        for k in range(*self.marks.searchsorted([used, used + len(scores)], "right")):
            end = int(self.marks[k]) - used
            self._add(candidates[done:end], scores[done:end])
            self._take_stock(k)
            done = end
        self._add(candidates[done:], scores[done:])

    def get_state(self) -> dict[str, Array]:
        return super().get_state() | {"archive": self._archive.rows, "snapshots": self.snapshots}

    def set_state(self, state: dict[str, Array]) -> None:
        super().set_state(state)
        self._archive.rows, self.snapshots = state["archive"], state["snapshots"]
