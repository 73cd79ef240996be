"""Choose the solver for a problem. Solvers are imported only when they are needed."""

from importlib import import_module
from types import ModuleType

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.exact.reference import Best, Reference, Tick
from mpiopf.problems.base import FEASIBLE, FITNESS, Problem
from mpiopf.problems.function import FunctionProblem

_SOLVERS = {"AcProblem": "ac", "StochasticProblem": "ac", "DcProblem": "dc", "ChpProblem": "chp"}


def _solver(problem: Problem) -> ModuleType | None:
    name = _SOLVERS.get(type(problem).__name__)
    return import_module(f"mpiopf.exact.{name}") if name else None


def solve(problem: Problem, starts: int, seconds: float, tick: Tick = lambda: None) -> Reference:
    """The optimum that is reported is always the problem's own evaluation of the point."""
    if solver := _solver(problem):
        return solver.solve(problem, starts, seconds, tick)
    if isinstance(problem, FunctionProblem):
        best = Best(problem)
        best.offer(problem.minimiser)
        return best.reference("optimal", 0.0, "known in closed form")
    return Reference("unknown", note="no optimum or bound is known for a problem of your own")


def _descend_fitness(problem: Problem, x: Array, best: Best) -> None:
    from scipy.optimize import minimize

    def fitness(point: Array) -> float:
        best.offer(point)
        return float(min(problem.score(floats([point]))[0, FITNESS], 1e100))

    minimize(fitness, x, method="L-BFGS-B", bounds=np.c_[problem.lower, problem.upper])


def polish(problem: Problem, x: Array, score: Array) -> tuple[Array, Array]:
    """A local solve from x. Returns the better point, with its objective and violation."""
    best, solver = Best(problem), _solver(problem)
    (solver.polish if solver else _descend_fitness)(problem, x, best)
    if best.x is None or (score[1] <= FEASIBLE and score[0] <= best.objective):
        return x, score
    return best.x, problem.score(floats([best.x]))[0, :FITNESS]
