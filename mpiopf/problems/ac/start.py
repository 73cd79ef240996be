"""The operating point from which all of an hour's power flows start.

It depends on the problem alone, so evaluation stays a pure function. The nearer it is to good
candidates, the fewer iterations they need.
"""

from typing import NamedTuple

import numpy as np

from mpiopf.arrays import Array
from mpiopf.powerflow import pivoting
from mpiopf.problems.systems import AcSystem

_TOLERABLE_LOSS = 1.25  # times that of the case's own dispatch; more suggests a congested network


class StartPoint(NamedTuple):
    x: Array
    voltage: Array
    loss: float  # per unit
    is_solved: bool


def _solved(system: AcSystem, x: Array, starts: list[Array] | None = None) -> StartPoint:
    """If x has no solution, the voltages are those of a lighter load, or else a plain start."""
    network, power, admittance = system.network, system.scheduled(x), system.admittance(x)
    for share in (1.0,) if starts else (1.0, 0.8, 0.5):
        for start in starts or pivoting.starts(network, share * power):
            start = system.at_set_points(start, x)
            voltage = pivoting.solve(network, admittance, share * power, start, 1e-8)
            if voltage is not None:
                loss = np.sum(voltage * np.conj(admittance @ voltage)).real
                return StartPoint(x, voltage, float(loss), share == 1)
    return StartPoint(x, start, 0.0, False)


def choose_start_point(system: AcSystem, plant_mw: Array, minimises_cost: bool) -> StartPoint:
    """The economic dispatch if the network carries it well, else the case's own, rebalanced."""
    controls = system.controls
    (curtailed, plants), (dispatched, units) = controls.of("plant"), controls.of("p")
    x, dispatch = controls.start.copy(), system.balanced_dispatch(system.load, plant_mw.sum())
    x[curtailed], x[dispatched] = plant_mw[plants], dispatch[units]
    own = _solved(system, x)
    if not (own.is_solved and len(units) and minimises_cost):
        return own
    x = x.copy()
    x[dispatched] = system.economic_dispatch(dispatch.sum())[units]
    economic = _solved(system, x, [own.voltage])
    return economic if economic.is_solved and economic.loss <= _TOLERABLE_LOSS * own.loss else own
