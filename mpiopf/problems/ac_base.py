"""The operating point from which all of an hour's power flows start.

It depends on the problem alone, so evaluation stays a pure function. The nearer it is to good
candidates, the fewer iterations they need.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpiopf.arrays import Array
from mpiopf.powerflow import pivoting

if TYPE_CHECKING:
    from mpiopf.problems.ac_opf import AcProblem

_TOLERABLE_LOSS = 1.25  # times that of the case's own dispatch; more suggests a congested network


class BasePoint(NamedTuple):
    x: Array
    voltage: Array
    loss: float  # per unit
    is_solved: bool


def _solved(problem: "AcProblem", x: Array, starts: list[Array] | None = None) -> BasePoint:
    """If x has no solution, the voltages are those of a lighter load, or else a plain start."""
    network, power, admittance = (
        problem.scenario.network,
        problem.scheduled(x),
        problem.admittance(x),
    )
    for share in (1.0,) if starts else (1.0, 0.8, 0.5):
        for start in starts or pivoting.starts(network, share * power):
            start = problem.at_set_points(start, x)
            voltage = pivoting.solve(network, admittance, share * power, start, 1e-8)
            if voltage is not None:
                loss = np.sum(voltage * np.conj(admittance @ voltage)).real
                return BasePoint(x, voltage, float(loss), share == 1)
    return BasePoint(x, start, 0.0, False)


def _at_equal_marginal_cost(problem: "AcProblem", total_mw: float) -> Array:
    """The economic dispatch of the P controls, on the costs' linear and quadratic terms."""
    scenario, units = problem.scenario, problem.scenario.case.generators
    assert scenario.case.p_costs
    lower, upper = scenario.dispatch_range()
    linear, square = scenario.case.p_costs.polynomial[:, 1:3].T
    slope = np.maximum(2 * square, 1e-6)
    low, high = np.min(linear + slope * lower), np.max(linear + slope * upper)
    for _ in range(50):
        price = (low + high) / 2
        p = np.clip((price - linear) / slope, lower, upper) * units.in_service
        low, high = (price, high) if p.sum() < total_mw else (low, price)
    return p


def choose_base_point(problem: "AcProblem", plant_mw: Array) -> BasePoint:
    """The economic dispatch if the network carries it well, else the case's own, rebalanced."""
    scenario, controls = problem.scenario, problem.scenario.controls
    (curtailed, plants), (dispatched, units) = controls.of("plant"), controls.of("p")
    x, dispatch = controls.start.copy(), scenario.balanced_dispatch(problem.load, plant_mw.sum())
    x[curtailed], x[dispatched] = plant_mw[plants], dispatch[units]
    own = _solved(problem, x)
    if not (own.is_solved and len(units) and scenario.settings.objective.cost):
        return own
    x = x.copy()
    x[dispatched] = _at_equal_marginal_cost(problem, dispatch.sum())[units]
    economic = _solved(problem, x, [own.voltage])
    return economic if economic.is_solved and economic.loss <= _TOLERABLE_LOSS * own.loss else own
