"""The global optimum of a heat-and-power dispatch, by an adaptively refined MILP.

A unit's range is cut into convex cells, and identical units are pooled: an integer counts how many
run in each cell. Its cost is split into a convex part, held above tangents, and concave parts (the
valve term between its zeros), held above chords. So each MILP is a lower bound. Tangents and cuts
are then added where its solution lay, until the bound meets the best dispatch found.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpiopf.arrays import Array
from mpiopf.exact.program import Affine, Program, Solved, total
from mpiopf.exact.solvers.highs import solve_mixed_integer
from mpiopf.fleet.fleet import Unit
from mpiopf.problems.dispatch.problem import DispatchProblem
from mpiopf.problems.fleets import FleetQuantities
from mpiopf.problems.forms import NUMBERS, CannotState
from mpiopf.problems.limits.balance import Balance
from mpiopf.problems.limits.region import Region
from mpiopf.problems.objectives.fleet_cost import FleetCost

_STATED = (FleetCost, Region, Balance)  # by pooled cells, so not by their own `state`
_NEAR = 1e-6  # MW within which a new point adds nothing
_MOST_ARCHES = 1000


class _Cell(NamedTuple):
    units: Affine
    p: Affine  # summed over the units in it, as are the next two
    h: Affine
    p_squared: Affine  # the chord, which is above P²


class _Pool:
    def __init__(self, unit: Unit, members: list[int]) -> None:
        self.unit, self.members = unit, members
        curvature = min(unit.cpp + 3 * unit.cppp * p for p in (unit.p_min, unit.p_max))
        least = np.linalg.eigvalsh([[curvature, unit.cph / 2], [unit.cph / 2, unit.chh]])[0]
        self.shift = max(-float(least), 0.0)  # smooth cost + shift (P² + H²) is convex
        self.p_cuts = list(unit.valve_points)
        self.h_cuts = [unit.slabs["h_low"][0], *unit.slabs["h_high"]]
        grid = np.linspace(unit.p_min, unit.p_max, 4), np.linspace(unit.h_min, unit.h_max, 4)
        self.tangents = list(
            {(p, h) for p in grid[0] for h in grid[1]} | {(p, unit.h_min) for p in self.p_cuts}
        )
        self.tangents.sort()

    def _convex_cost(self, p: float, h: float) -> tuple[float, float, float]:
        """Its value and its slopes by P and by H."""
        u, shift = self.unit, self.shift
        by_p = u.cp + 2 * (u.cpp + shift) * p + 3 * u.cppp * p * p + u.cph * h
        by_h = u.ch + 2 * (u.chh + shift) * h + u.cph * p
        return u.smooth_cost(p, h) + shift * (p * p + h * h), by_p, by_h

    def _cell(
        self, program: Program, p_range: tuple[float, float], h_range: tuple[float, float]
    ) -> _Cell:
        unit, (p0, p1), (h0, h1) = self.unit, p_range, h_range
        n = program.variable(0, len(self.members), integer=True)
        p, h = (n * low if low == high else program.variable() for low, high in (p_range, h_range))
        limits = [p - n * p0, n * p1 - p, h - n * h0, n * h1 - h]
        if unit.region:
            slab = unit.slabs[np.searchsorted(unit.slabs["h_high"], (h0 + h1) / 2)]
            h_low, _, p_low, low_slope, p_high, high_slope = slab
            above = h - n * h_low
            limits += [p - n * p_low - above * low_slope, n * p_high + above * high_slope - p]
        cost = program.variable()
        inside = [
            (a, b)
            for a, b in self.tangents
            if p0 - _NEAR <= a <= p1 + _NEAR and h0 - _NEAR <= b <= h1 + _NEAR
        ]
        for a, b in [((p0 + p1) / 2, (h0 + h1) / 2), *inside]:
            value, by_p, by_h = self._convex_cost(a, b)
            limits.append(total((cost, n * (by_p * a + by_h * b - value), p * -by_p, h * -by_h)))
        for limit in limits:
            program.within(limit, 0)
        p_squared, h_squared = p * (p0 + p1) - n * (p0 * p1), h * (h0 + h1) - n * (h0 * h1)
        valve_slope = (unit.valve_cost(p1) - unit.valve_cost(p0)) / ((p1 - p0) or 1)
        valve = n * unit.valve_cost(p0) + (p - n * p0) * valve_slope
        program.minimise(cost + valve - (p_squared + h_squared) * self.shift)
        return _Cell(n, p, h, p_squared)

    def cells(self, program: Program) -> list[_Cell]:
        cells = [
            self._cell(program, p, h) for p in pairwise(self.p_cuts) for h in pairwise(self.h_cuts)
        ]
        program.within(total(cell.units for cell in cells), len(self.members), len(self.members))
        return cells

    def refine(self, p: float, h: float, cut_power: bool) -> bool:
        """Make the model exact at this point. Returns whether that changed it."""
        before = len(self.tangents) + len(self.p_cuts) + len(self.h_cuts)
        if all(math.hypot(p - a, h - b) > 100 * _NEAR for a, b in self.tangents):
            self.tangents.append((p, h))
        for cuts, value, is_concave in (
            (self.p_cuts, p, self.shift or self.unit.valve_amp or cut_power),
            (self.h_cuts, h, self.shift),
        ):
            if (
                is_concave
                and cuts[0] < value < cuts[-1]
                and all(abs(value - cut) > _NEAR for cut in cuts)
            ):
                cuts.append(value)
                cuts.sort()
        return len(self.tangents) + len(self.p_cuts) + len(self.h_cuts) > before


class Relaxation:
    def __init__(self, problem: DispatchProblem) -> None:
        self.system, fleet = problem.system, problem.system.fleet
        for part in (*(term for _, term in problem.weighted), *problem.enforced):
            if not isinstance(part, _STATED):
                raise CannotState(f"the MILP does not know the {part.name}")
        for unit in fleet.units:
            arches = abs(unit.valve_freq) * (unit.p_max - unit.p_min) / math.pi
            if unit.valve_amp and arches > _MOST_ARCHES:
                raise CannotState(f"a unit has over {_MOST_ARCHES} valve points")
        members: dict[tuple[Unit, int], list[int]] = {}
        for i, unit in enumerate(fleet.units):  # with losses, no two units are alike
            members.setdefault((unit, i if fleet.losses.size else 0), []).append(i)
        self.pools = [_Pool(unit, listed) for (unit, _), listed in members.items()]
        self.loss_points: list[Array] = []
        self.loss_shift = max(-np.linalg.eigvalsh(fleet.losses)[0], 0) if fleet.losses.size else 0.0

    def _add_losses(self, program: Program, loss: Affine, cells: list[list[_Cell]]) -> None:
        """PᵀBP is above the tangents of its convex part, less the chords of the rest."""
        fleet = self.system.fleet
        outputs = [total(cell.p for cell in cells[i]) for i in fleet.power_units]
        chords = total(cell.p_squared for i in fleet.power_units for cell in cells[i])
        convex = fleet.losses + self.loss_shift * np.eye(len(outputs))
        for point in self.loss_points:
            slopes = 2 * convex @ point
            tangent = total(p * slope for p, slope in zip(outputs, slopes, strict=True))
            program.within(
                loss - tangent + chords * self.loss_shift, -float(point @ convex @ point)
            )

    def solve(self, seconds: float, gap: float) -> Solved:
        """Its `x` is a dispatch, in the order of the controls."""
        system, program = self.system, Program()
        cells = [pool.cells(program) for pool in self.pools]
        loss = program.variable(*system.fleet.loss_range)
        if self.loss_points:
            self._add_losses(program, loss, cells)
        every = [cell for pool in cells for cell in pool]
        program.within(total(cell.p for cell in every) - loss - system.power_demand, 0, 0)
        program.within(total(cell.h for cell in every) - system.heat_demand, 0, 0)
        status, x, bound = solve_mixed_integer(program, seconds, gap)
        if x is None:
            return Solved(status, None, bound)
        outputs = np.zeros((len(system.fleet.units), 2))
        for pool, own in zip(self.pools, cells, strict=True):
            counted = ((cell, round(cell.units.at(x))) for cell in own)
            outputs[pool.members] = [
                (c.p.at(x) / n, c.h.at(x) / n) for c, n in counted for _ in range(n)
            ]
        return Solved(status, system.dispatch(*outputs.T), bound)

    def refine(self, dispatch: Array) -> bool:
        fleet, at = self.system.fleet, FleetQuantities(NUMBERS, self.system, dispatch)
        changed = [
            pool.refine(at.p[i], at.h[i], self.loss_shift > 0)
            for pool in self.pools
            for i in pool.members
        ]
        if fleet.losses.size:
            self.loss_points.append(at.p[fleet.power_units])
        return any(changed)
