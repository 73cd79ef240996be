"""Decode and cost heat-and-power candidates, eight at a time.

The rows of `values` are P of each unit that gives power, then H of each that gives heat, then
one row of zeros.
"""

import math
from typing import NamedTuple

from mpiopf.arrays import Array
from mpiopf.jit import helper, kernel
from mpiopf.powerflow.lanes import (
    WIDTH,
    Lanes,
    absolute,
    broadcast,
    if_less,
    load,
    maximum,
    minimum,
    nearest_integer,
    sqrt,
    store,
)
from mpiopf.problems.region import H_HIGH, H_LOW, HIGH_SLOPE, LOW_SLOPE, P_HIGH, P_LOW
from mpiopf.problems.terms import gather, scatter, store_score

_TINY = 1e-300  # keeps 0 / 0 away when no room is left
# Taylor's series of sin(r) / r in r², highest power first: exact to 1e-16 for |r| ≤ π/2.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))


class FleetArrays(NamedTuple):
    power_count: int
    lower: Array
    upper: Array
    rows: Array  # per unit: its P row and its H row
    coefficients: Array  # per unit: c0, cp, cpp, cppp, ch, chh, cph, valve_amp, valve_freq, p_min
    cogeneration: Array  # per such unit: P row, H row, first slab, one past its last
    slabs: Array
    losses: Array


class Work(NamedTuple):
    values: Array
    floor: Array  # of each control, given the heat
    ceiling: Array
    results: Array


@helper
def _absolute_sine(angle: Lanes) -> Lanes:
    r = angle - math.pi * nearest_integer(angle * (1 / math.pi))
    square, series = r * r, broadcast(0.0)
    for coefficient in _SINE:
        series = series * square + coefficient
    return absolute(r * series)


@helper
def _slice(fleet: FleetArrays, unit: int, values: Array) -> tuple[Lanes, Lanes]:
    """The range of power that a cogeneration unit has at its heat."""
    heat = load(values, fleet.cogeneration[unit, 1])
    low, high = broadcast(math.inf), broadcast(-math.inf)
    for k in range(fleet.cogeneration[unit, 2], fleet.cogeneration[unit, 3]):
        slab = fleet.slabs[k]
        above = heat - slab[H_LOW]
        away = maximum(-above, heat - slab[H_HIGH])
        low = if_less(0.0, away, low, minimum(low, slab[P_LOW] + slab[LOW_SLOPE] * above))
        high = if_less(0.0, away, high, maximum(high, slab[P_HIGH] + slab[HIGH_SLOPE] * above))
    return low, high


@helper
def _room(work: Work, row: int, gap: Lanes) -> Lanes:
    limit = if_less(0.0, gap, load(work.ceiling, row), load(work.floor, row))
    return limit - load(work.values, row)


@helper
def _balance(work: Work, first: int, last: int, demand: float, losses: Array) -> Lanes:
    """Clip the rows, then move each by the same share t of its room until they meet the demand.

    With losses xᵀBx the shortfall is gap − b t + a t². Returns what remains of it.
    """
    values, gap = work.values, broadcast(demand)
    for row in range(first, last):
        x = minimum(maximum(load(values, row), load(work.floor, row)), load(work.ceiling, row))
        store(values, row, x)
        gap -= x
    for i in range(len(losses)):
        for j in range(len(losses)):
            gap += losses[i, j] * load(values, i) * load(values, j)
    a = b = broadcast(0.0)
    for row in range(first, last):
        b += _room(work, row, gap)
    for i in range(len(losses)):
        for j in range(len(losses)):
            weighted = losses[i, j] * _room(work, j, gap)
            a += weighted * _room(work, i, gap)
            b -= 2.0 * weighted * load(values, i)
    root = sqrt(maximum(b * b - 4.0 * a * gap, 0.0))
    share = minimum(2.0 * absolute(gap) / (absolute(b) + root + _TINY), 1.0)
    for row in range(first, last):
        x = load(values, row) + share * _room(work, row, gap)
        store(values, row, minimum(maximum(x, load(work.floor, row)), load(work.ceiling, row)))
    return absolute(gap - share * (b - share * a))


@helper
def _cost(fleet: FleetArrays, values: Array) -> Lanes:
    total = broadcast(0.0)
    for unit in range(len(fleet.rows)):
        c = fleet.coefficients[unit]
        p, h = load(values, fleet.rows[unit, 0]), load(values, fleet.rows[unit, 1])
        cost = c[0] + p * (c[1] + p * (c[2] + p * c[3])) + h * (c[4] + c[5] * h + c[6] * p)
        if c[7]:
            cost += abs(c[7]) * _absolute_sine(c[8] * (c[9] - p))
        total += cost
    return total


@kernel
def evaluate(
    fleet: FleetArrays,
    work: Work,
    power_demand: float,
    heat_demand: float,
    repair: bool,
    weights: Array,
    candidates: Array,
    scores: Array,
) -> None:
    """`weights` has the penalty's two coefficients for the regions, then for the balances."""
    values, count = work.values, len(fleet.lower)
    for row in range(count):
        store(work.floor, row, broadcast(fleet.lower[row]))
        store(work.ceiling, row, broadcast(fleet.upper[row]))
    for first in range(0, len(candidates), WIDTH):
        gather(candidates, first, values)
        heat_gap = _balance(work, fleet.power_count, count, heat_demand, fleet.losses[:0])
        for unit in range(len(fleet.cogeneration) if repair else 0):
            low, high = _slice(fleet, unit, values)
            row = fleet.cogeneration[unit, 0]
            # Its place in the unit's whole range is its place in the slice, so none is wasted.
            width = fleet.upper[row] - fleet.lower[row] + _TINY
            position = (load(values, row) - fleet.lower[row]) / width
            store(values, row, low + position * (high - low))
            store(work.floor, row, low)
            store(work.ceiling, row, high)
        power_gap = _balance(work, 0, fleet.power_count, power_demand, fleet.losses)
        violation = heat_gap + power_gap
        penalty = weights[2] * violation + weights[3] * (
            heat_gap * heat_gap + power_gap * power_gap
        )
        for unit in range(0 if repair else len(fleet.cogeneration)):
            low, high = _slice(fleet, unit, values)
            p = load(values, fleet.cogeneration[unit, 0])
            excess = maximum(maximum(low - p, p - high), 0.0)
            violation += excess
            penalty += excess * (weights[0] + weights[1] * excess)
        cost = _cost(fleet, values)
        store_score(work.results, cost, violation, cost + penalty)
        scatter(work.results, first, scores)
