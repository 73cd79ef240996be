"""What is known of a problem's optimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat

from mpiopf.arrays import Array, floats
from mpiopf.inputs.schema import AnyCase, Settings
from mpiopf.problems.problem import Problem
from mpiopf.selection.scores import FEASIBLE, OBJECTIVE, VIOLATION

Tick = Callable[[], None]
"""Called between solver calls, so that the runner can answer other ranks or stop."""


class ReferenceSettings(Settings):
    """A job's `reference` table."""

    starts: Annotated[int, Field(ge=1, le=1000)] = 3
    time_limit: PositiveFloat = 60.0
    bound: Annotated[Literal["cone", "semidefinite"], AnyCase] = "cone"

    def stored(self) -> dict[str, Any]:
        """As a study keeps them. The default bound is left out, as in the first studies."""
        return self.model_dump(exclude={"bound"} if self.bound == "cone" else None)


@dataclass
class Reference:
    """`status` is one of:

    optimal     the optimum meets the bound
    local       the best local optimum found; the bound, if any, says how much lower one could be
    bracket     the search ended with the optimum between `bound` and `optimum`
    infeasible  proved to have no feasible point
    unknown     no feasible point was found and none was ruled out
    failed      the solver raised an error
    """

    status: str
    optimum: float = math.nan
    bound: float = math.nan
    x: Array | None = None
    note: str = ""


class Best:
    """The best point offered so far that the problem's own evaluation finds feasible."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.x: Array | None = None
        self.objective = self.last_violation = math.inf

    def offer(self, controls: Array) -> float:
        """Returns their objective, or inf if they are infeasible. `x` is their candidate."""
        problem = self._problem
        x = problem.encode(floats([controls]))[0].clip(problem.lower, problem.upper)
        score = problem.score(floats([x]))[0]
        self.last_violation = float(score[VIOLATION])
        objective = float(score[OBJECTIVE]) if self.last_violation <= FEASIBLE else math.inf
        if objective < self.objective:
            self.x, self.objective = x, objective
        return objective

    def reference(self, status: str, bound: float, note: str) -> Reference:
        if self.x is None:
            return Reference("unknown", bound=bound, note=f"no feasible point was found; {note}")
        # A point that is feasible to 1e-6 may lie a hair below the exact problem's bound.
        if 0 < bound - self.objective < 1e-6 * max(abs(bound), 1):
            bound = self.objective
        return Reference(status, self.objective, bound, self.x, note)
