"""Three ways to dispatch interconnected areas, each as a changed case."""

from dataclasses import replace

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError, listing
from mpiopf.network.case import Case
from mpiopf.network.validate import islands


def tie_lines(case: Case) -> Array:
    area, branches = case.buses.area, case.branches
    return np.flatnonzero(branches.in_service & (area[branches.from_bus] != area[branches.to_bus]))


def _with_slack_per_island(case: Case, movable: Array) -> Case:
    """Keep each island's slack unit if it may move, else take its unit with the widest range."""
    units, branches, buses = case.generators, case.branches, case.buses
    live = branches.in_service
    island = islands(len(buses.number), branches.from_bus[live], branches.to_bus[live])
    is_slack = units.is_slack & movable
    for part in np.setdiff1d(island[buses.in_service], island[units.bus[is_slack]]):
        inside = np.flatnonzero(movable & (island[units.bus] == part))
        if not len(inside):
            raise InputError(
                f"no generator may move among buses {listing(buses.number[island == part])}; "
                'use areas = "holistic"'
            )
        is_slack[inside[np.argmax((units.p_max - units.p_min)[inside])]] = True
    is_reference = np.isin(np.arange(len(island)), units.bus[is_slack])
    return replace(
        case,
        generators=replace(units, is_slack=is_slack, is_dispatchable=movable),
        buses=replace(buses, is_reference=is_reference, is_regulated=is_reference),
    )


def inter_bounded(case: Case) -> Case:
    """Only the generators at the ends of tie lines move."""
    ties, units = tie_lines(case), case.generators
    ends = np.r_[case.branches.from_bus[ties], case.branches.to_bus[ties]]
    return _with_slack_per_island(case, units.is_dispatchable & np.isin(units.bus, ends))


def separate(case: Case) -> Case:
    """The ties are opened, and each area balances itself."""
    in_service = case.branches.in_service.copy()
    in_service[tie_lines(case)] = False
    opened = replace(case, branches=replace(case.branches, in_service=in_service))
    return _with_slack_per_island(opened, case.generators.is_dispatchable)
