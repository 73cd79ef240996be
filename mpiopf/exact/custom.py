"""A problem of the user's own has no reference, and is polished without its gradient."""

import numpy as np

from mpiopf.arrays import Array
from mpiopf.exact.reference import Best, Reference, ReferenceSettings, Tick
from mpiopf.problems.problem import Problem


def solve(problem: Problem, settings: ReferenceSettings, tick: Tick) -> Reference:
    return Reference("unknown", note="no optimum or bound is known for a problem of your own")


def polish(problem: Problem, x: Array, best: Best) -> None:
    from scipy.optimize import minimize

    def fitness(point: Array) -> float:
        best.offer(point)
        return float(min(problem.evaluate(point).fitness[0], 1e100))

    minimize(fitness, x, method="L-BFGS-B", bounds=np.c_[problem.lower, problem.upper])
