"""The decoder's tables and work arrays, for the hours that one run plans."""

import math
from collections.abc import Sequence

import numpy as np

from mpiopf.arrays import Array, floats, records
from mpiopf.powerflow.lanes import WIDTH, lane_array
from mpiopf.problems.dispatch.balancing import ZONE, Rows
from mpiopf.problems.dispatch.decoding import DEMAND, EXTRA_ROWS, RANGE, STORE, Decoder, Work
from mpiopf.problems.dispatch.valves import ARCHES
from mpiopf.problems.fleet_stores import Store
from mpiopf.problems.fleets import FleetSystem
from mpiopf.problems.limits.ramp import Ramp, ramp_table
from mpiopf.problems.limits.region import Region


def search_bounds(system: FleetSystem, repairs: bool) -> tuple[Array, Array]:
    """With repair, they leave out what a power unit cannot reach from `p_prev`."""
    narrows = [repairs and not unit.region for unit in system.fleet.units]
    return system.bounds(*np.where(narrows, system.p_window, system.p_range))


def _needed_output(system: FleetSystem, store: Store) -> tuple[float, float]:
    """Outside this range of its output, the units and the other stores cannot meet the demand."""
    if store.carrier == "heat":
        demand, losses = system.heat_demand, (0.0, 0.0)
        least, most = system.fleet.column("h_min"), system.fleet.column("h_max")
    else:
        demand, losses, (least, most) = (
            system.power_demand,
            system.fleet.loss_range,
            system.p_window,
        )
    others = sum(s.mw for s in system.stores.values() if s.carrier == store.carrier) - store.mw
    return demand + losses[0] - most.sum() - others, demand + losses[1] - least.sum() + others


def _levels(store: Store, outputs: Array) -> Array:
    """Before and after each hour, the least and most MWh from which it can end where it starts."""
    bands = [np.full(2, store.start)]
    for drawn in store.drawn(outputs)[::-1]:
        least, most = bands[-1] + drawn
        bands.append(floats([max(least, 0), min(most, store.mwh)]))
    return floats(bands[::-1])


def _store_ranges(systems: Sequence[FleetSystem], store: Store) -> tuple[Array, Array]:
    """Per hour, the range of its output and of its level."""
    outputs = np.clip([_needed_output(system, store) for system in systems], -store.mw, store.mw)
    levels = _levels(store, outputs)
    if (levels[:, 0] > levels[:, 1]).any() or not levels[0, 0] <= store.start <= levels[0, 1]:
        # It cannot give what is needed. It keeps its own limits, and the imbalance will show.
        outputs[:] = -store.mw, store.mw
        levels = _levels(store, outputs)
    return outputs, levels[1:]


def _ranges(ends: Array) -> Array:
    return records(RANGE, lower=ends[..., 0], upper=ends[..., 1])


def make_decoder(systems: Sequence[FleetSystem], repairs: bool) -> Decoder:
    first, losses = systems[0], systems[0].fleet.losses
    stores, store_rows = (
        first.stores.values(),
        np.arange(first.first_store_row, first.control_count),
    )
    ranges = floats([np.column_stack(search_bounds(system, repairs)) for system in systems])
    levels = np.zeros((len(systems), len(stores), 2))
    for k, store in enumerate(stores):
        ranges[:, store_rows[k]], levels[:, k] = _store_ranges(systems, store)
    regions, ramps = Region(first).table(), ramp_table(first).units
    zones = [
        (row, *zone)
        for row, traits in zip(first.p_rows, first.traits, strict=True)
        for zone in traits.zones
    ]
    arches = [
        (row, unit.p_min, math.pi / abs(unit.valve_freq))
        for row, unit in zip(first.p_rows, first.fleet.units, strict=True)
        if unit.valve_amp and unit.valve_freq
    ]
    return Decoder(
        power_count=len(first.fleet.power_units),
        first_store_row=first.first_store_row,
        demands=np.array([(s.power_demand + losses.b00, s.heat_demand) for s in systems], DEMAND),
        ranges=_ranges(ranges),
        b=floats(losses.b),
        b0=floats(losses.b0),
        regions=regions if repairs else regions._replace(units=regions.units[:0]),
        zones=np.array(zones if repairs else [], ZONE),
        ramps=ramps if repairs and Ramp.applies(first) else ramps[:0],
        arches=np.array(arches if repairs and first.later else [], ARCHES),
        stores=records(
            STORE,
            row=store_rows,
            is_heat=[store.carrier == "heat" for store in stores],
            efficiency=[store.efficiency for store in stores],
            start=[store.start for store in stores],
        ),
        levels=_ranges(levels),
    )


def make_work(systems: Sequence[FleetSystem]) -> Work:
    first, size = systems[0], systems[0].control_count + EXTRA_ROWS
    schedule, best = (
        lane_array((len(systems) + 1) * size).reshape(-1, size, WIDTH) for _ in range(2)
    )
    giving = first.fleet.power_units
    schedule[-1, : len(giving)] = first.p_prev[giving, None]
    hour, spare = (Rows(*(lane_array(size) for _ in Rows._fields)) for _ in range(2))
    return Work(schedule, best, hour, spare)
