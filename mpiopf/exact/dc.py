"""The exact optimum of a DC problem: a QP or an LP, with branch and bound over plants' buses."""

import math
import time
from collections.abc import Sequence

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.exact.forms.dc import dc_program
from mpiopf.exact.program import Solved, total
from mpiopf.exact.reference import Best, Reference, ReferenceSettings, Tick
from mpiopf.exact.solvers.clarabel import solve_conic
from mpiopf.problems.dc.problem import DcProblem
from mpiopf.problems.forms import CannotState

_CLOSED = 1e-8  # relative gap


def _solve_with(problem: DcProblem, sites: Sequence[int]) -> Solved:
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
    pending: list[tuple[tuple[int, ...], float]] = [((), -math.inf)]  # sites, the parent's bound
    bound = math.inf
    while pending:
        sites, floor = pending.pop()
        is_beaten = best.objective - floor <= _CLOSED * abs(floor) < math.inf
        if not is_beaten and (not sites or time.monotonic() < deadline):
            tick()
            try:
                solved = _solve_with(problem, sites)
            except CannotState as why:
                return Reference("unknown", note=f"this is no QP, as {why}")
            if solved.status == "infeasible":
                continue
            floor = float(np.fmax(floor, solved.bound))
            if math.prod(choices[len(sites) :]) > 1:
                pending += [
                    ((*sites, site), floor) for site in reversed(range(choices[len(sites)]))
                ]
                continue
            if solved.x is not None:
                best.offer(solved.x)
        bound = min(bound, floor)
    if bound == math.inf:
        return Reference("infeasible", note="the DC constraints contradict one another")
    is_closed = best.objective - bound <= 100 * _CLOSED * max(abs(best.objective), 1)
    status = "optimal" if is_closed else "bracket"
    return best.reference(status, bound if bound > -math.inf else math.nan, "Clarabel")
