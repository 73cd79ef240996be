"""The reference of an AC problem: local optima from several starts, and the cone bound."""

import math
import time

import numpy as np

from mpiopf.arrays import Array
from mpiopf.exact.forms.cone import relaxation
from mpiopf.exact.forms.polar import local_optimum
from mpiopf.exact.reference import Best, Reference, Tick
from mpiopf.exact.solvers.clarabel import solve_conic
from mpiopf.problems.ac.problem import AcProblem
from mpiopf.problems.forms import CannotState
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
    problem: AcProblem | StochasticProblem, starts: int, seconds: float, tick: Tick
) -> Reference:
    form, deadline = problem.extensive(), time.monotonic() + seconds
    try:
        relaxed = solve_conic(relaxation(form))
        if relaxed.status == "infeasible":
            return Reference("infeasible", note="even the cone relaxation has no feasible point")
        bound = relaxed.bound
        about_bound = (
            "no bound, as Clarabel did not converge" if math.isnan(bound) else "cone bound"
        )
    except CannotState as why:
        bound, about_bound = math.nan, f"no bound, as {why}"
    best, rng = Best(problem), np.random.default_rng(0)
    found: list[float] = []
    start = form.inner.base_point[form.free]
    while len(found) < starts and (not found or time.monotonic() < deadline):
        tick()
        found.append(_descend(form, start, best))
        start = rng.uniform(problem.lower, problem.upper)
    agreeing = sum(
        value <= best.objective + _SAME * abs(best.objective) for value in found if value < math.inf
    )
    note = f"IPOPT, best of {len(found)} starts, reached by {agreeing}; {about_bound}"
    return best.reference("local", bound, note)
