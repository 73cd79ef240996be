"""The exact optimum of a DC problem: a QP or an LP, with branch and bound over plants' buses."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from mpiopf.arrays import Array, floats
from mpiopf.exact.forms.dc import dc_program
from mpiopf.exact.program import total
from mpiopf.exact.reference import Best, Reference, ReferenceSettings, Tick
from mpiopf.exact.solvers.clarabel import Certified, solve_conic
from mpiopf.problems.dc.problem import DcProblem
from mpiopf.problems.forms import CannotState

_CLOSED = 1e-8  # relative gap


class _Floor(NamedTuple):
    value: float
    allowance: float = 0.0  # how far it was lowered for points that use the feasibility tolerance

    def meets(self, objective: float, gap: float) -> bool:
        return objective - self.value <= 2 * self.allowance + gap * abs(self.value) < math.inf


def _solve_with(problem: DcProblem, sites: Sequence[int]) -> Certified:
    program, controls = dc_program(problem, sites)
    solved = solve_conic(program)
    if solved.x is None:
        return solved
    return solved._replace(x=floats([total([control]).at(solved.x) for control in controls]))


def polish(problem: DcProblem, x: Array, best: Best) -> None:
    try:
        solved = _solve_with(problem, problem.sites(x))
    except CannotState:
        return
    if solved.x is not None:
        best.offer(solved.x)


def solve(problem: DcProblem, settings: ReferenceSettings, tick: Tick) -> Reference:
    choices = [len(buses) for buses in problem.system.plant_buses]
    best, deadline = Best(problem), time.monotonic() + settings.time_limit
    pending: list[tuple[tuple[int, ...], _Floor]] = [((), _Floor(-math.inf))]  # with the parent's
    lowest = _Floor(math.inf)
    while pending:
        sites, floor = pending.pop()
        if not floor.meets(best.objective, _CLOSED) and (not sites or time.monotonic() < deadline):
            tick()
            try:
                solved = _solve_with(problem, sites)
            except CannotState as why:
                return Reference("unknown", note=f"this is no QP, as {why}")
            if solved.status == "infeasible":
                continue
            if solved.bound > floor.value:
                floor = _Floor(solved.bound, solved.allowance)
            if math.prod(choices[len(sites) :]) > 1:
                pending += [
                    ((*sites, site), floor) for site in reversed(range(choices[len(sites)]))
                ]
                continue
            if solved.x is not None:
                best.offer(solved.x)
        lowest = min(lowest, floor)
    if lowest.value == math.inf and best.x is None:
        return Reference("infeasible", note="the DC constraints contradict one another")
    status = "optimal" if lowest.meets(best.objective, 100 * _CLOSED) else "bracket"
    return best.reference(
        status, lowest.value if lowest.value > -math.inf else math.nan, "Clarabel"
    )
