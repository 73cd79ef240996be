"""Decode and measure a fleet's candidates, eight at a time."""

from typing import Any, NamedTuple

from mpiopf.arrays import Array
from mpiopf.jit import helper
from mpiopf.powerflow.lanes import (
    WIDTH,
    Lanes,
    absolute,
    broadcast,
    if_less,
    load,
    maximum,
    minimum,
    sqrt,
    store,
)
from mpiopf.problems.composing import Scoring, add_up, gather, measure_each, scatter
from mpiopf.problems.limits.region import RegionTable, power_slice
from mpiopf.selection.scores import FIRST_EXCESS

_TINY = 1e-300  # keeps 0 / 0 away when no room is left


class Decoder(NamedTuple):
    power_count: int
    power_demand: float
    heat_demand: float
    lower: Array
    upper: Array
    losses: Array
    regions: RegionTable  # those into which P is mapped


class Work(NamedTuple):
    values: Array
    floor: Array  # of each control, given the heat
    ceiling: Array


class FleetLanes(NamedTuple):
    """What terms and limits measure."""

    values: Array
    heat_gap: Lanes
    power_gap: Lanes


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
def _decode(decoder: Decoder, work: Work) -> FleetLanes:
    values, powers, losses = work.values, decoder.power_count, decoder.losses
    heat_gap = _balance(work, powers, len(decoder.lower), decoder.heat_demand, losses[:0])
    for unit in decoder.regions.units:
        (low, high), row = power_slice(unit, decoder.regions.slabs, values), unit.p_row
        # Its place in the unit's whole range is its place in the slice, so none is wasted.
        width = decoder.upper[row] - decoder.lower[row] + _TINY
        position = (load(values, row) - decoder.lower[row]) / width
        store(values, row, low + position * (high - low))
        store(work.floor, row, low)
        store(work.ceiling, row, high)
    return FleetLanes(values, heat_gap, _balance(work, 0, powers, decoder.power_demand, losses))


def evaluate(
    decoder: Decoder,
    work: Work,
    terms: tuple[Any, ...],
    limits: tuple[Any, ...],
    scoring: Scoring,
    candidates: Array,
    scores: Array,
) -> None:
    for row in range(len(decoder.lower)):
        store(work.floor, row, broadcast(decoder.lower[row]))
        store(work.ceiling, row, broadcast(decoder.upper[row]))
    for first in range(0, len(candidates), WIDTH):
        gather(candidates, first, work.values)
        at = _decode(decoder, work)
        measure_each(terms, at, scoring.is_weighted, scoring.term_values)
        measure_each(limits, at, scoring.is_enforced, scoring.results[FIRST_EXCESS:])
        add_up(scoring)
        scatter(scoring.results, work.values, first, scores)
