"""The load of every bus in an hour."""

import re
from collections.abc import Mapping

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError, listing, located
from mpiopf.network.case import Case

_KEY = re.compile(r"(load|mw) of (areas|buses)\.(.*)")


def local_key(kind: str, place: str, *, in_mw: bool) -> str:
    """The name among an hour's values of the load of one of the "areas" or "buses"."""
    return f"{'mw' if in_mw else 'load'} of {kind}.{place}"


def has_local_loads(values: Mapping[str, float]) -> bool:
    return any(map(_KEY.fullmatch, values))


def _buses_of(case: Case, kind: str, place: str) -> Array:
    number = re.fullmatch(
        r"(?:(?:bus|load|area|zone|region)[ _]?)?(\d{1,15})", place, re.IGNORECASE
    )
    if kind == "buses":
        names = case.tables.bus_names.values() if number and not place.isdecimal() else ()
        is_name = not number or place.lower() in map(str.lower, names)
        return np.array([case.bus_position(int(number[1]) if number and not is_name else place)])
    buses = case.buses
    if not number or int(number[1]) not in buses.area:
        areas = listing(f"{area:g}" for area in np.unique(buses.area))
        raise InputError(f"{case.source} has no area {place!r}; its areas are {areas}")
    return np.flatnonzero(buses.area == int(number[1]))


def bus_loads(case: Case, values: Mapping[str, float]) -> Array:
    """Complex MW per bus. A bus's own value goes before its area's, and that before `load`."""
    own = case.buses.pd + 1j * case.buses.qd
    loads = own * values.get("load", 1.0)
    given = {"areas": np.zeros(len(own), dtype=bool), "buses": np.zeros(len(own), dtype=bool)}
    for key in sorted(filter(None, map(_KEY.fullmatch, values)), key=lambda key: key[2]):
        unit, kind, place = key.groups()
        with located(f"hours.{kind}"):
            buses, value = _buses_of(case, kind, place), values[key[0]]
            mw = own[buses].real.sum()
            if given[kind][buses].any():
                raise InputError(f"{place!r} is given twice, under two names; remove one")
            if (
                not mw
                and value
                and (kind == "areas" or unit == "load")
                and not (unit == "load" and own[buses].any())
            ):
                raise InputError(
                    f"{place!r} has no load in {case.source} to scale; give it one there, or give "
                    'the load of a bus with base = "mw"'
                )
        given[kind][buses] = True
        if unit == "load":
            loads[buses] = own[buses] * value
        else:
            loads[buses] = own[buses] * (value / mw) if mw else value + 1j * own[buses].imag
    return loads
