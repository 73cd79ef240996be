"""The exact optimum of a DC problem: a QP or an LP, with branch and bound over plants' buses."""

import math
import time
from collections.abc import Sequence

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.exact.convex_costs import NoBound, add_cost
from mpiopf.exact.program import Affine, Program, Solved, total
from mpiopf.exact.reference import Best, Reference, Tick
from mpiopf.network.case import Costs
from mpiopf.problems.dc_opf import DcProblem

_CLOSED = 1e-8  # relative gap


def _add_costs(program: Program, problem: DcProblem, values: list[Affine]) -> None:
    terms, weight = problem.costs, problem.scenario.settings.objective.cost
    spans = dict.fromkeys(terms.row.tolist(), (-math.inf, math.inf))
    spans |= {
        row: tuple(limit[:2])
        for row, limit in zip(problem.limits.row.tolist(), problem.limits.table, strict=True)
    }
    term_of_row = {row: term for term, row in enumerate(terms.row.tolist())}
    owners = np.array([term_of_row[row] for row in terms.hinge_row.tolist()], dtype=int)
    costs = Costs(terms.polynomial, owners, terms.hinge_knot, terms.hinge_slope)
    program.minimise(weight * terms.constant)
    for row, term in term_of_row.items():
        add_cost(program, costs, term, values[row], spans[row], weight)


def _solve_with(problem: DcProblem, sites: Sequence[int]) -> Solved:
    """The first plants are at `sites`; the others may spread over their buses, which is a bound."""
    program, model, given = Program(), problem.scenario.model, problem.injections
    base = problem.scenario.case.base_mva
    values = [program.variable() * base for _ in range(problem.first_flow)]
    entering: list[list[Affine | float]] = [[mw] for mw in given.fixed]
    for column, node in enumerate(given.unit_node):
        entering[node].append(values[column])
    for k in range(len(model.reference_angle)):
        entering[model.free_count + k].append(values[len(problem.names) + k])
    for plant, (output, site) in enumerate(given.plant_columns):
        nodes = given.choice_node[given.choice_start[plant] : given.choice_start[plant + 1]]
        if plant < len(sites):
            nodes = nodes[[sites[plant]]]
        if site >= 0:
            program.within(values[site], *[sites[plant] + 0.5 if plant < len(sites) else 0.5] * 2)
        shares = [program.variable(0 if len(nodes) > 1 else -math.inf) * base for _ in nodes]
        program.within(
            total(shares) - (values[output] if output >= 0 else given.plant_mw[plant]), 0, 0
        )
        for node, share in zip(nodes, shares, strict=True):
            entering[node].append(share)
    angles = [program.variable() for _ in range(model.free_count)] + [
        *map(Affine, model.reference_angle)
    ]
    for start, end, susceptance, shift in zip(
        model.start, model.end, model.susceptance, model.shift, strict=True
    ):
        values.append((angles[start] - angles[end] - shift) * susceptance)
        entering[start].append(values[-1] * -1)
        entering[end].append(values[-1])
    for parts in entering:
        program.within(total(parts) * (1 / base), 0, 0)
    for row, (lower, upper, *_) in zip(problem.limits.row, problem.limits.table, strict=True):
        program.within(values[row] * (1 / base), lower / base, upper / base)
    _add_costs(program, problem, values)
    solved = program.solve_conic()
    if solved.x is None:
        return solved
    return solved._replace(x=floats([value.at(solved.x) for value in values[: len(problem.names)]]))


def polish(problem: DcProblem, x: Array, best: Best) -> None:
    try:
        solved = _solve_with(problem, problem.sites(x))
    except NoBound:
        return
    if solved.x is not None:
        best.offer(solved.x)


def solve(problem: DcProblem, starts: int, seconds: float, tick: Tick) -> Reference:
    choices = [len(buses) for buses in problem.scenario.plant_buses]
    best, deadline = Best(problem), time.monotonic() + seconds
    pending: list[tuple[tuple[int, ...], float]] = [((), -math.inf)]  # sites, the parent's bound
    bound = math.inf
    while pending:
        sites, floor = pending.pop()
        is_beaten = best.objective - floor <= _CLOSED * abs(floor) < math.inf
        if not is_beaten and (not sites or time.monotonic() < deadline):
            tick()
            try:
                solved = _solve_with(problem, sites)
            except NoBound as why:
                return Reference("unknown", note=f"this is no QP, as {why}")
            if solved.is_infeasible:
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
