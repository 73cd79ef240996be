"""Units in the dispatch MILP: a range cut into convex cells, and an objective held from below.

Identical units are pooled: an integer counts how many run in each cell. The objective is split into
a convex part, held above tangents, and concave parts (the valve term between its zeros), held above
chords. Zones are gaps between cells, and each fuel has cells of its own.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpiopf.exact.program import Affine, Program, total
from mpiopf.fleet.fleet import Unit, smooth_cost
from mpiopf.fleet.unit_data import EmissionCurve, Interval

_NEAR = 1e-6  # MW within which a new point adds nothing
_TANGENT_REACH = 100 * _NEAR  # a tangent serves the points, and so the cells, that lie this near
_PARTS = 3  # into which each arch of a valve term is cut at first
_MOST_ARCHES = 20  # that are all cut from the start; of more, only those that solutions visit
_AROUND = 5  # the valve points on each side of such a visit that are cut


class Cell(NamedTuple):
    units: Affine
    p: Affine  # summed over the units in it, as are the next two
    h: Affine
    p_squared: Affine  # the chord, which is above P²


class PoolCurve:
    """The weighted objective of a unit on one fuel."""

    def __init__(self, unit: Unit, cost_weight: float, emission_weight: float) -> None:
        self.unit, self._weight = unit, cost_weight
        e0, ep, epp, e_amp, e_rate = unit.traits.emission or (0, 0, 0, 0, 0)
        e0, ep, epp, e_amp = (emission_weight * e for e in (e0, ep, epp, e_amp))
        self._emission = EmissionCurve(e0, ep, epp, e_amp, e_rate)
        self.zeros = unit.valve_points if cost_weight and unit.valve_amp and unit.valve_freq else []
        least, mixed = self._bends(unit.p_min, unit.p_max)[0], cost_weight * unit.cph / 2
        lowest = np.linalg.eigvalsh([[least, mixed], [mixed, cost_weight * unit.chh]])[0]
        self.shift = max(-float(lowest), 0.0)  # smooth + shift (P² + H²) is convex

    def _bends(self, *ends: float) -> Interval:
        """Bounds on half the smooth part's second derivative by P, whose terms are monotone."""
        u, e = self.unit, self._emission
        of_cost = [self._weight * (u.cpp + 3 * u.cppp * p) for p in ends]
        of_emission = [e.epp + e.e_amp * e.e_rate**2 * math.exp(e.e_rate * p) / 2 for p in ends]
        return min(of_cost) + min(of_emission), max(of_cost) + max(of_emission)

    def smooth(self, p: float, h: float) -> float:
        return float(self._weight * smooth_cost(self.unit, p, h) + self._emission.of(p))

    def slopes(self, p: float, h: float) -> tuple[float, float]:
        """Return the smooth part's derivatives by P and by H."""
        u, e = self.unit, self._emission
        by_p = self._weight * (u.cp + 2 * u.cpp * p + 3 * u.cppp * p * p + u.cph * h)
        by_p += e.ep + 2 * e.epp * p + e.e_amp * e.e_rate * math.exp(e.e_rate * p)
        return by_p, self._weight * (u.ch + 2 * u.chh * h + u.cph * p)

    def tangent(self, p: float, h: float) -> tuple[float, float, float]:
        """Of the convex part: its value and its slopes by P and by H."""
        (by_p, by_h), shift = self.slopes(p, h), self.shift
        value = self.smooth(p, h) + shift * (p * p + h * h)
        return value, by_p + 2 * shift * p, by_h + 2 * shift * h

    def valve_ends(self, p0: float, p1: float) -> Interval:
        """The ends of a line below the valve term: its chord within an arch, or else 0."""
        inner = self.zeros[1:-1]
        if not self.zeros or bisect_left(inner, p0 + _NEAR / 1e3) < bisect_left(
            inner, p1 - _NEAR / 1e3
        ):
            return 0.0, 0.0
        return self._weight * self.unit.valve_cost(p0), self._weight * self.unit.valve_cost(p1)

    def lies_above_chord(self, p0: float, p1: float) -> bool:
        """The valve term v bends by −freq² v, and is concave; so its ends bound how it sags."""
        low, high = sorted(self.valve_ends(p0, p1))
        valve_bend = self.unit.valve_freq**2 * (2 * low + high) / 6
        return self.unit.kind == "power" and (p0 == p1 or self._bends(p0, p1)[1] <= valve_bend)


class _Span(NamedTuple):
    """A range of P with one fuel and no zone."""

    curve: PoolCurve
    cuts: list[float]


def _cut(cuts: list[float], value: float) -> bool:
    is_new = cuts[0] < value < cuts[-1] and all(abs(value - cut) > _NEAR for cut in cuts)
    if is_new:
        insort(cuts, value)
    return is_new


class Pool:
    def __init__(self, curves: list[PoolCurve], unit: Unit, members: list[int]) -> None:
        self.unit, self.members, self._spans = unit, members, list[_Span]()
        for curve in curves:
            low, high = max(curve.unit.p_min, unit.p_min), min(curve.unit.p_max, unit.p_max)
            arches = pairwise(curve.zeros if len(curve.zeros) <= _MOST_ARCHES else ())
            points = [float(p) for arch in arches for p in np.linspace(*arch, _PARTS + 1)]
            for ends in unit.traits.allowed(low, high):
                self._spans.append(span := _Span(curve, list(ends)))
                for p in points:
                    _cut(span.cuts, p)
        self._h_cuts = [unit.slabs["h_low"][0], *unit.slabs["h_high"]]
        grid = np.linspace(unit.p_min, unit.p_max, 4), np.linspace(unit.h_min, unit.h_max, 4)
        self._tangents = sorted({(p, h) for p in grid[0] for h in grid[1]})

    @property
    def has_valve_points(self) -> bool:
        return any(span.curve.zeros for span in self._spans)

    def _objective(
        self, program: Program, curve: PoolCurve, cell: Cell, p_range: Interval, h_range: Interval
    ) -> Affine:
        (n, p, h, p_squared), (p0, p1), (h0, h1) = cell, p_range, h_range

        def chord(first: float, last: float) -> Affine:
            return n * first + (p - n * p0) * ((last - first) / ((p1 - p0) or 1))

        valve = chord(*curve.valve_ends(p0, p1))
        if curve.lies_above_chord(p0, p1):
            return valve + chord(curve.smooth(p0, 0), curve.smooth(p1, 0))
        convex = program.variable()
        inside = [
            (a, b)
            for a, b in self._tangents
            if max(p0 - a, a - p1, h0 - b, b - h1) <= _TANGENT_REACH
        ]
        for a, b in sorted({(p0, h0), ((p0 + p1) / 2, (h0 + h1) / 2), (p1, h1), *inside}):
            value, by_p, by_h = curve.tangent(a, b)
            program.within(
                total((convex, n * (by_p * a + by_h * b - value), p * -by_p, h * -by_h)), 0
            )
        return convex + valve - (p_squared + h * (h0 + h1) - n * (h0 * h1)) * curve.shift

    def _cell(self, program: Program, n: Affine, p_range: Interval, h_range: Interval) -> Cell:
        unit, (p0, p1), (h0, h1), limits = self.unit, p_range, h_range, list[Affine]()
        p, h = n * p0, n * h0
        if p0 < p1:
            limits.append(n * (p1 - p0) - (more := program.variable(0)))
            p += more
        if h0 < h1:
            limits.append(n * (h1 - h0) - (more := program.variable(0)))
            h += more
        if unit.region:
            slab = unit.slabs[np.searchsorted(unit.slabs["h_high"], (h0 + h1) / 2)]
            h_low, _, p_low, low_slope, p_high, high_slope = slab
            above = h - n * h_low
            limits += [p - n * p_low - above * low_slope, n * p_high + above * high_slope - p]
        for limit in limits:
            program.within(limit, 0)
        return Cell(n, p, h, p * (p0 + p1) - n * (p0 * p1))

    def _boxes(self, lower: float, upper: float) -> Iterator[tuple[PoolCurve, Interval, Interval]]:
        for curve, cuts in self._spans:
            low, high = max(cuts[0], lower), min(cuts[-1], upper)
            if low <= high + _NEAR:
                inner = [cut for cut in cuts if low < cut < high]
                for p_range in pairwise([min(low, high), *inner, max(low, high)]):
                    yield from ((curve, p_range, h_range) for h_range in pairwise(self._h_cuts))

    def cells(self, program: Program, lower: float, upper: float) -> list[Cell]:
        """Those within this range of P. It adds their objective to the program."""
        boxes, size, cells = list(self._boxes(lower, upper)), len(self.members), []
        if not boxes:
            program.within(0, 1, 1)
            return []
        # The integers count the units from each cell up, so that a branch halves the range.
        beyond = [program.variable(0, size, integer=True) for _ in boxes[1:]]
        counts = [own - rest for own, rest in pairwise([Affine(size), *beyond, Affine()])]
        for n, (curve, *box) in zip(counts, boxes, strict=True):
            program.within(n, 0)
            cells.append(self._cell(program, n, *box))
            program.minimise(self._objective(program, curve, cells[-1], *box))
        return cells

    def refine(self, p: float, h: float, cut_power: bool) -> bool:
        """Make the model exact at this point. Returns whether that changed it."""
        changed = all(math.hypot(p - a, h - b) > _TANGENT_REACH for a, b in self._tangents)
        if changed:
            self._tangents.append((p, h))
        for curve, cuts in self._spans:
            if cuts[0] - _NEAR <= p <= cuts[-1] + _NEAR:
                arch = bisect_left(curve.zeros, p)
                points = curve.zeros[max(arch - _AROUND, 0) : arch + _AROUND]
                if points or curve.shift or cut_power:
                    for point in [*points, p]:
                        changed |= _cut(cuts, point)
                changed |= bool(curve.shift) and _cut(self._h_cuts, h)
        return changed
