"""Refine a fleet's MILP until its bound meets a local optimum."""

import math
import time

import numpy as np

from mpiopf.exact.forms.dispatch_local import local_dispatch
from mpiopf.exact.forms.dispatch_milp import Relaxation
from mpiopf.exact.reference import Best, Reference, Tick
from mpiopf.problems.dispatch.problem import DispatchProblem

LEAST_SECONDS = 0.1  # that a MILP is given


class Closing:
    def __init__(self, problem: DispatchProblem, tick: Tick) -> None:
        self.problem, self.tick, self.best = problem, tick, Best(problem)
        self.relaxation = Relaxation(problem)
        self.gap = self.relaxation.gap * len(problem.hours)
        self.bound, self.rounds, self.is_infeasible = math.nan, 0, False

    @property
    def is_over(self) -> bool:
        return self.is_infeasible or self.best.objective - self.bound <= self.gap

    def raise_bound(self, bound: float) -> None:
        self.bound = float(np.fmax(self.bound, bound))

    def close(self, deadline: float) -> None:
        """It makes one round at least."""
        problem, relaxation = self.problem, self.relaxation
        while not self.is_over and (not self.rounds or time.monotonic() < deadline):
            self.tick()
            seconds = max(deadline - time.monotonic(), LEAST_SECONDS)
            status, dispatch, floor = relaxation.solve(seconds, self.gap / 4)
            self.is_infeasible = status == "infeasible" and self.best.x is None
            self.raise_bound(floor)
            self.rounds += 1
            if dispatch is None:
                break
            polished = local_dispatch(problem, dispatch).x
            for point in (dispatch, polished):
                self.best.offer(point)
            if not relaxation.refine(dispatch) | relaxation.refine(polished):
                break

    def start_at_base_point(self) -> None:
        base = self.problem.decode(self.problem.base_point)[0]
        for point in (base, local_dispatch(self.problem, base).x):
            self.best.offer(point)

    def reference(self, more: str = "") -> Reference:
        if self.is_infeasible:
            return Reference("infeasible", note="no choice of operating points meets the demands")
        status = "optimal" if self.best.objective - self.bound <= 10 * self.gap else "bracket"
        return self.best.reference(status, self.bound, f"HiGHS, {self.rounds} refinements{more}")
