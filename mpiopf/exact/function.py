"""A test function's optimum is known."""

from mpiopf.exact.custom import polish
from mpiopf.exact.reference import Best, Reference, ReferenceSettings, Tick
from mpiopf.problems.function import FunctionProblem

__all__ = ["polish", "solve"]


def solve(problem: FunctionProblem, settings: ReferenceSettings, tick: Tick) -> Reference:
    best = Best(problem)
    best.offer(problem.minimiser)
    return best.reference("optimal", 0.0, "known in closed form")
