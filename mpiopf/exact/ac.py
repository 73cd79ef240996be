"""The reference of an AC problem: local optima from several starts, and the cone bound."""

import math
import time

import numpy as np

from mpiopf.arrays import Array
from mpiopf.exact.bounds import lower_bound
from mpiopf.exact.forms.polar import local_optimum
from mpiopf.exact.reference import Best, Reference, ReferenceSettings, Tick
from mpiopf.problems.ac.problem import AcProblem
from mpiopf.problems.uncertainty.extensive import Extensive
from mpiopf.problems.uncertainty.stochastic import StochasticProblem

# Our own power flow ends within 1e-8 of IPOPT's state, which can be just beyond an active limit.
_MARGINS = (0.0, 1e-7, 1e-6)
_SAME = 1e-7  # relative


def _descend(form: Extensive, start: Array, best: Best) -> float:
    for margin in _MARGINS:
        objective = best.offer(local_optimum(form, start, margin).x)
        if objective < math.inf or best.last_violation > 1e-3:
            break
    return objective


def polish(problem: AcProblem | StochasticProblem, x: Array, best: Best) -> None:
    _descend(problem.extensive(), x, best)


def solve(
    problem: AcProblem | StochasticProblem, settings: ReferenceSettings, tick: Tick
) -> Reference:
    form, deadline = problem.extensive(), time.monotonic() + settings.time_limit
    bound = lower_bound(form, settings)
    if bound.is_infeasible:
        return Reference("infeasible", note=bound.note)
    best, rng = Best(problem), np.random.default_rng(0)
    found: list[float] = []
    start = form.inner.base_point[form.free]
    while len(found) < settings.starts and (not found or time.monotonic() < deadline):
        tick()
        found.append(_descend(form, start, best))
        start = rng.uniform(problem.lower, problem.upper)
    agreeing = sum(
        value <= best.objective + _SAME * abs(best.objective) for value in found if value < math.inf
    )
    note = f"IPOPT, best of {len(found)} starts, reached by {agreeing}; {bound.note}"
    return best.reference("local", bound.value, note)
