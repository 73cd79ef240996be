"""Read a fleet and its losses from tables."""

import csv
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpiopf.arrays import floats
from mpiopf.errors import InputError, listing, located, suggestion
from mpiopf.fleet.fleet import COEFFICIENTS, Fleet, Unit
from mpiopf.fleet.region import slabs_of
from mpiopf.inputs import limits
from mpiopf.inputs.files import DATA, find
from mpiopf.inputs.numbers import decimal_marks, parse_number
from mpiopf.inputs.table import Row, Table, column_key, names_any, read_table

_BOUNDS = ("p_min", "p_max", "h_min", "h_max")
_APPLY = {
    "power": {"c0", "cp", "cpp", "cppp", "valve_amp", "valve_freq", "p_min", "p_max"},
    "chp": {"c0", "cp", "cpp", "ch", "chh", "cph"},
    "heat": {"c0", "ch", "chh", "h_min", "h_max"},
}
_COLUMNS = ("kind", *COEFFICIENTS, *_BOUNDS, "region", "count", "unit", "name", "note")


def _region(table: Table, row: Row) -> tuple[tuple[float, float], ...]:
    column = table.column("region")
    pairs = [pair.split() for pair in re.split(r"[|;]", row.cells[column]) if pair.strip()]
    marks = decimal_marks(word for pair in pairs for word in pair)
    mark = marks.pop() if len(marks) == 1 else table.decimal_mark
    with located(table.place(row, column)):
        if not 3 <= len(pairs) <= 100 or any(len(pair) != 2 for pair in pairs):
            raise InputError("write 3 to 100 vertices as `P H | P H | P H`")
        region = tuple(
            (float(parse_number(p, mark)), float(parse_number(h, mark))) for p, h in pairs
        )
        slabs_of(floats(region))
    return region


def _unit(table: Table, row: Row) -> Unit:
    kind_column = table.column("kind")
    kind = row.cells[kind_column].lower()
    if kind not in _APPLY:
        place = table.place(row, kind_column)
        raise InputError(f"{place}: unknown kind {kind!r}; {suggestion(kind, _APPLY)}")
    values = dict.fromkeys(COEFFICIENTS + _BOUNDS, 0.0)
    for name in values:
        is_needed = name in _APPLY[kind] and name in ("p_max", "h_max")
        if is_needed or (table.has(name) and row.cells[table.column(name)]):
            values[name] = table.number(row, table.column(name))
        if values[name] and name not in _APPLY[kind]:
            place = table.place(row, table.column(name))
            raise InputError(f"{place}: this does not apply to a {kind} unit; leave it empty")
    region = _region(table, row) if kind == "chp" else ()
    if region:
        p, h = zip(*region, strict=True)
        values.update(p_min=min(p), p_max=max(p), h_min=min(h), h_max=max(h))
    elif table.has("region") and row.cells[table.column("region")]:
        raise InputError(f"{table.path}, row {row.number}: only a chp unit has a region; remove it")
    if values["p_min"] > values["p_max"] or values["h_min"] > values["h_max"]:
        raise InputError(
            f"{table.path}, row {row.number}: a minimum is above its maximum; swap them"
        )
    return Unit(kind, **values, region=region)


def _count(table: Table, row: Row) -> int:
    if not table.has("count") or not row.cells[column := table.column("count")]:
        return 1
    count = table.number(row, column)
    if count % 1 or not 0 <= count <= limits.UNITS:
        raise InputError(f"{table.place(row, column)}: give a whole number up to {limits.UNITS:,}")
    return int(count)


def _read_units(path: Path) -> tuple[Unit, ...]:
    table = read_table(path, names_any(["kind"]), "a column `kind`")
    for i, title in enumerate(table.header):
        if column_key(title) not in _COLUMNS and table.has_numbers(i):
            raise InputError(f"{path}: unknown column {title!r}; {suggestion(title, _COLUMNS)}")
    counts = [_count(table, row) for row in table.rows]
    with located(str(path)):
        limits.refuse_above(limits.UNITS, sum(counts), "units", "study a smaller fleet")
        if not sum(counts):
            raise InputError("every count is 0; give at least one unit")
    units = [_unit(table, row) for row in table.rows]
    return tuple(unit for unit, count in zip(units, counts, strict=True) for _ in range(count))


def with_losses(fleet: Fleet, path: Path) -> Fleet:
    """Read B: a column `unit`, then one column for each unit that gives power, by its number."""
    table = read_table(path, names_any(["unit"]), "a column `unit`")
    expected = [str(i + 1) for i in fleet.power_units]
    listed = [table.number(row, table.column("unit")) for row in table.rows]
    if listed != [float(number) for number in expected]:
        raise InputError(
            f"{path}: give one row for each of the units {listing(expected)}, in order"
        )
    columns = [table.column(number) for number in expected]
    matrix = floats([[table.number(row, column) for column in columns] for row in table.rows])
    full = floats([fleet.units[i].p_max for i in fleet.power_units])
    if abs(full @ matrix @ full) > 0.4 * full.sum():
        raise InputError(
            f"{path}: these losses would take {full @ matrix @ full:.6g} of {full.sum():.6g} MW; "
            "give B in 1/MW"
        )
    return replace(fleet, losses=floats((matrix + matrix.T) / 2))


def bundled_systems() -> dict[str, dict[str, str]]:
    with (DATA / "fleets" / "systems.csv").open() as file:
        return {row["system"]: row for row in csv.DictReader(file)}


def load_fleet(source: Any, folder: Path) -> Fleet:
    systems, name = bundled_systems(), str(source)
    if system := systems.get(name.lower()):
        demands = float(system["power_demand"]), float(system["heat_demand"])
        units = _read_units(DATA / "fleets" / system["units"])
        fleet = Fleet(name.lower(), units, np.zeros((0, 0)), *demands)
        return with_losses(fleet, DATA / "fleets" / system["losses"]) if system["losses"] else fleet
    if not Path(name).suffix:
        raise InputError(
            f"{name!r} is neither a table nor a bundled system; {suggestion(name, systems)}"
        )
    path = find(name, folder)
    return Fleet(str(path), _read_units(path), np.zeros((0, 0)))
