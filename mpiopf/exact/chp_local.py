"""A local optimum of a heat-and-power dispatch, within the smooth piece where each unit is."""

import math

import casadi
import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.exact.ipopt import ipopt
from mpiopf.problems.chp import ChpProblem
from mpiopf.problems.fleet import Unit
from mpiopf.problems.region import H_HIGH


def _arch(unit: Unit, p: float) -> tuple[float, float]:
    """The range of power between the valve points on either side of p."""
    if not unit.valve_amp or not unit.valve_freq:
        return unit.p_min, unit.p_max
    width = math.pi / abs(unit.valve_freq)
    start = unit.p_min + width * math.floor((min(p, unit.p_max - 1e-9) - unit.p_min) / width)
    return max(start, unit.p_min), min(start + width, unit.p_max)


def local_dispatch(problem: ChpProblem, dispatch: Array) -> Array:
    fleet, (p0, h0) = problem.fleet, problem.outputs(dispatch)
    count = len(fleet.units)
    p, h = casadi.SX.sym("p", count), casadi.SX.sym("h", count)
    cost, edges, p_ranges, h_ranges = 0, [], [], []
    for i, unit in enumerate(fleet.units):
        p_ranges.append(_arch(unit, p0[i]))
        slab = unit.slabs[min(np.searchsorted(unit.slabs[:, H_HIGH], h0[i]), len(unit.slabs) - 1)]
        h_low, h_high, p_low, low_slope, p_high, high_slope = slab
        h_ranges.append((h_low, h_high))
        ripple = casadi.sin(abs(unit.valve_freq) * (p[i] - p_ranges[i][0]))
        cost += unit.smooth_cost(p[i], h[i]) + abs(unit.valve_amp) * ripple
        if unit.region:
            above = h[i] - h_low
            edges += [p[i] - p_low - low_slope * above, p_high + high_slope * above - p[i]]
    loss = casadi.bilin(fleet.losses, p[fleet.power_units]) if fleet.losses.size else 0
    balances = [casadi.sum1(p) - loss - problem.power_demand, casadi.sum1(h) - problem.heat_demand]
    lower, upper = floats(p_ranges + h_ranges).T
    program = {"x": casadi.vertcat(p, h), "f": cost, "g": casadi.vertcat(*balances, *edges)}
    # A small barrier and push, or IPOPT would start in the middle of each arch, at its top.
    solver = ipopt(program, mu_init=1e-4, bound_push=1e-8, bound_frac=1e-8, max_iter=100)
    ceiling = np.r_[0, 0, np.full(len(edges), np.inf)]
    result = solver(x0=np.r_[p0, h0], lbx=lower, ubx=upper, lbg=0, ubg=ceiling)
    return problem.dispatch(*floats(result["x"]).reshape(2, count))
