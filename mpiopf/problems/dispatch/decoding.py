"""Turn eight candidates into schedules, hour by hour. A single hour is a schedule of one.

`Work.schedule` has a block of rows per hour, and at −1 one for `p_prev`. A block has the controls,
a row of zeros, and what is left of the two imbalances.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mpiopf.arrays import Array, columns
from mpiopf.jit import helper
from mpiopf.powerflow.lanes import (
    WIDTH,
    Lanes,
    absolute,
    any_positive,
    broadcast,
    if_less,
    load,
    maximum,
    minimum,
    store,
)
from mpiopf.problems.dispatch.balancing import (
    MISSED,
    TINY,
    Rows,
    balance,
    balance_between_zones,
    blend,
    clamp,
    copy,
    shortfall,
)
from mpiopf.problems.dispatch.valves import move_between_rests
from mpiopf.problems.limits.region import RegionTable, power_slice

HEAT_GAP, POWER_GAP, EXTRA_ROWS = 1, 2, 3  # rows of a block, counted from the controls' end
DEMAND = columns(power=float, heat=float)
RANGE = columns(lower=float, upper=float)
STORE = columns(row=np.uint32, is_heat=bool, efficiency=float, start=float)
_FORWARD, _BACKWARD, _FREE = 1, -1, 0  # which neighbour's ramps bind an hour
_MENDING_SWEEPS = 4


class Decoder(NamedTuple):
    """Without repair, `regions`, `zones`, `ramps` and `arches` are empty."""

    power_count: int
    first_store_row: int
    demands: Array  # per hour
    ranges: Array  # per hour and control
    b: Array
    b0: Array
    regions: RegionTable
    zones: Array
    ramps: Array
    arches: Array  # empty for a single hour
    stores: Array
    levels: Array  # per hour and store: the range of MWh from which the day can still end


class Work(NamedTuple):
    schedule: Array
    best: Array  # a copy of it, while it is mended
    hour: Rows  # `values` keeps a block, while that is decoded again
    spare: Rows


@helper
def _plan_stores(decoder: Decoder, schedule: Array, share: float) -> None:
    """Take this share of each output, and trim it to the levels that the store may reach."""
    for k in range(len(decoder.stores)):
        unit = decoder.stores[k]
        level, efficiency = broadcast(unit.start), unit.efficiency
        for hour in range(len(decoder.demands)):
            values, band = schedule[hour], decoder.levels[hour, k]
            limit = decoder.ranges[hour, unit.row]
            output = clamp(share * load(values, unit.row), limit.lower, limit.upper)
            wanted = level - maximum(output / efficiency, output * efficiency)
            drawn = level - clamp(wanted, band.lower, band.upper)
            output = minimum(drawn * efficiency, drawn / efficiency)
            store(values, unit.row, clamp(output, limit.lower, limit.upper))
            level -= drawn


@helper
def _narrow_by_ramps(rows: Rows, ramps: Array, neighbour: Array, direction: int) -> None:
    for unit in ramps:
        below, above = (unit.down, unit.up) if direction == _FORWARD else (unit.up, unit.down)
        p, floor, ceiling = (
            load(neighbour, unit.row),
            load(rows.floor, unit.row),
            load(rows.ceiling, unit.row),
        )
        store(rows.floor, unit.row, minimum(maximum(p - below, floor), ceiling))
        store(rows.ceiling, unit.row, maximum(minimum(p + above, ceiling), floor))


@helper
def _where_below(first: Lanes, last: Lanes, slope: float, margin: Lanes) -> tuple[Lanes, Lanes]:
    """The part of first ≤ x ≤ last in which slope x ≤ margin."""
    if slope > 0:
        return first, minimum(last, margin * (1 / slope))
    if slope < 0:
        return maximum(first, margin * (1 / slope)), last
    return first, if_less(margin, 0.0, -1.0, last)


@helper
def _narrow_heat(rows: Rows, unit: Any, slabs: Array) -> None:
    """To where a cogeneration unit's region has some of the power that its ramps allow."""
    floor, ceiling = load(rows.floor, unit.p_row), load(rows.ceiling, unit.p_row)
    least, most = broadcast(math.inf), broadcast(-math.inf)
    for k in range(unit.first_slab, unit.end_slab):
        slab = slabs[k]
        first, last = broadcast(0.0), broadcast(slab.h_high - slab.h_low)
        first, last = _where_below(first, last, slab.low_slope, ceiling - slab.p_low)
        first, last = _where_below(first, last, -slab.high_slope, slab.p_high - floor)
        top = minimum(slab.h_low + last, slab.h_high)
        least = if_less(last, first, least, minimum(least, minimum(slab.h_low + first, top)))
        most = if_less(last, first, most, maximum(most, top))
    store(rows.floor, unit.h_row, if_less(most, least, load(rows.floor, unit.h_row), least))
    store(rows.ceiling, unit.h_row, if_less(most, least, load(rows.ceiling, unit.h_row), most))


@helper
def _set_limits(decoder: Decoder, schedule: Array, rows: Rows, hour: int, direction: int) -> None:
    for row in range(decoder.first_store_row):
        limit = decoder.ranges[hour, row]
        store(rows.floor, row, broadcast(limit.lower))
        store(rows.ceiling, row, broadcast(limit.upper))
    for unit in decoder.regions.units:  # its slice will limit it
        store(rows.floor, unit.p_row, broadcast(-math.inf))
        store(rows.ceiling, unit.p_row, broadcast(math.inf))
    if not len(decoder.ramps):
        return
    if hour == 0:
        _narrow_by_ramps(rows, decoder.ramps, schedule[-1], _FORWARD)
    if direction != _FREE and 0 <= hour - direction < len(decoder.demands):
        _narrow_by_ramps(rows, decoder.ramps, schedule[hour - direction], direction)
    for unit in decoder.regions.units:
        _narrow_heat(rows, unit, decoder.regions.slabs)


@helper
def _decode_hour(decoder: Decoder, work: Work, hour: int, direction: int, is_raw: bool) -> Lanes:
    """Returns the imbalance that is left. `is_raw`: a cogeneration unit's P is still a position."""
    values, powers, b, b0 = work.schedule[hour], decoder.power_count, decoder.b, decoder.b0
    rows = Rows(values, work.hour.floor, work.hour.ceiling)
    _set_limits(decoder, work.schedule, rows, hour, direction)
    power, heat = broadcast(decoder.demands[hour].power), broadcast(decoder.demands[hour].heat)
    for unit in decoder.stores:
        if unit.is_heat:
            heat -= load(values, unit.row)
        else:
            power -= load(values, unit.row)
    heat_gap = absolute(balance(rows, powers, decoder.first_store_row, heat, b[:0], b0[:0]))
    for region in decoder.regions.units:
        (low, high), row = power_slice(region, decoder.regions.slabs, values), region.p_row
        if is_raw:  # its place in the unit's whole range is its place in the slice: none is wasted
            whole = decoder.ranges[hour, row]
            position = (load(values, row) - whole.lower) / (whole.upper - whole.lower + TINY)
            store(values, row, low + position * (high - low))
        store(rows.floor, row, maximum(minimum(load(rows.floor, row), high), low))
        store(rows.ceiling, row, minimum(maximum(load(rows.ceiling, row), low), high))
    if len(decoder.arches):
        gap = shortfall(rows, 0, powers, power, b, b0)
        move_between_rests(rows, work.spare.values, decoder.arches, gap)
    gap = balance(rows, 0, powers, power, b, b0)
    if len(decoder.zones):
        gap = balance_between_zones(rows, work.spare, powers, power, b, b0, decoder.zones)
    store(values, decoder.ranges.shape[1] + HEAT_GAP, heat_gap)
    store(values, decoder.ranges.shape[1] + POWER_GAP, absolute(gap))
    return heat_gap + absolute(gap)


@helper
def _sweep(decoder: Decoder, work: Work, direction: int, is_raw: bool) -> Lanes:
    """Decode the hours in turn. One that its ramps keep from balancing breaks them instead.

    Returns the sum of those imbalances.
    """
    hours, missed = len(decoder.demands), broadcast(0.0)
    for step in range(hours):
        hour = step if direction == _FORWARD else hours - 1 - step
        gap = _decode_hour(decoder, work, hour, direction, is_raw)
        missed += if_less(MISSED, gap, gap, 0.0)
        if step and len(decoder.ramps) and any_positive(gap - MISSED):
            values = work.schedule[hour]
            copy(values, work.hour.values, len(values))
            _decode_hour(decoder, work, hour, np.int64(_FREE), np.bool_(False))  # type: ignore[arg-type]
            blend(values, work.hour.values, len(values), gap - MISSED)
    return missed


@helper
def decode(decoder: Decoder, work: Work) -> None:
    """Sweep forwards. A day that this misses is swept back and forth, with ever less storage.

    The hour that broke its ramps then pulls the hours before it along. Each lane keeps its first
    sweep that misses nothing, or else the one that misses least.
    """
    schedule, least = work.schedule, broadcast(math.inf)
    size = schedule.size // WIDTH
    can_mend = len(decoder.demands) > 1 and len(decoder.ramps) + len(decoder.stores) > 0
    for sweep in range(1 + _MENDING_SWEEPS):
        _plan_stores(decoder, schedule, 1.0 if sweep < 2 else 0.5)
        missed = _sweep(decoder, work, _BACKWARD if sweep % 2 else _FORWARD, sweep == 0)
        if sweep == 0 and not (can_mend and any_positive(missed)):
            return
        blend(work.best, schedule, size, if_less(missed, least, 0.0, 1.0))
        least = minimum(missed, least)
        if not any_positive(least):
            break
    copy(work.best, schedule, size)
