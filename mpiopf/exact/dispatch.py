"""The reference of a fleet's dispatch: refine the MILP until its bound meets a local optimum."""

import math
import time

import numpy as np

from mpiopf.arrays import Array
from mpiopf.exact.forms.dispatch_local import local_dispatch
from mpiopf.exact.forms.dispatch_milp import Relaxation
from mpiopf.exact.reference import Best, Reference, ReferenceSettings, Tick
from mpiopf.problems.dispatch.problem import DispatchProblem
from mpiopf.problems.forms import CannotState

_GAP = 1e-3  # $/h


def polish(problem: DispatchProblem, x: Array, best: Best) -> None:
    best.offer(local_dispatch(problem, problem.decode(x)[0]).x)


def solve(problem: DispatchProblem, settings: ReferenceSettings, tick: Tick) -> Reference:
    try:
        relaxation, best = Relaxation(problem), Best(problem)
    except CannotState as why:
        return Reference("unknown", note=str(why))
    bound, rounds, deadline = math.nan, 0, time.monotonic() + settings.time_limit
    while not best.objective - bound <= _GAP and (not rounds or time.monotonic() < deadline):
        tick()
        status, dispatch, floor = relaxation.solve(max(deadline - time.monotonic(), 0.1), _GAP / 4)
        if status == "infeasible" and best.x is None:
            return Reference("infeasible", note="no choice of operating points meets both demands")
        bound, rounds = float(np.fmax(bound, floor)), rounds + 1
        if dispatch is None:
            break
        polished = local_dispatch(problem, dispatch).x
        for point in (dispatch, polished):
            best.offer(point)
        if not relaxation.refine(dispatch) | relaxation.refine(polished):
            break
    if best.x is None:
        polish(problem, (problem.lower + problem.upper) / 2, best)
    status = "optimal" if best.objective - bound <= 10 * _GAP else "bracket"
    return best.reference(status, bound, f"HiGHS, {rounds} refinements")
