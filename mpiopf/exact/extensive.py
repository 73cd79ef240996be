"""An AC problem in extensive form: one set of controls, and a power flow per sample."""

from typing import NamedTuple

import numpy as np

from mpiopf.arrays import Array
from mpiopf.problems.ac_opf import AcProblem
from mpiopf.problems.stochastic import StochasticProblem


class Extensive(NamedTuple):
    """Sample s is `inner` at the controls x · factors[s]. A deterministic problem has one."""

    inner: AcProblem
    factors: Array
    probability: Array
    variance_weights: Array  # on the square of each control
    lower: Array
    upper: Array
    free: Array  # the columns that the outer problem's candidates have


def extensive_form(problem: AcProblem | StochasticProblem) -> Extensive:
    if isinstance(problem, AcProblem):
        count = len(problem.names)
        one = np.ones((1, count)), np.ones(1), np.zeros(count)
        return Extensive(problem, *one, problem.lower, problem.upper, np.arange(count))
    upper = problem.at_full_capacity
    lower, weights = upper.copy(), np.zeros(len(upper))
    lower[problem.free], weights[problem.plant_columns] = problem.lower, problem.variance_weights
    samples = problem.factors(problem.samples.kept), problem.samples.probability
    return Extensive(problem.inner, *samples, weights, lower, upper, problem.free)
