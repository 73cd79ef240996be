"""Read a fleet from a table of generators."""

import csv
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpiopf.arrays import floats
from mpiopf.errors import InputError, located, suggestion
from mpiopf.fleet.columns import FLEET
from mpiopf.fleet.fleet import COEFFICIENTS, Fleet, Losses, Unit, power_only
from mpiopf.fleet.losses import with_losses
from mpiopf.fleet.region import slabs_of
from mpiopf.fleet.unit_data import EmissionCurve, UnitData
from mpiopf.fleet.unit_rows import filled, read_traits, with_zones_joined
from mpiopf.inputs import limits
from mpiopf.inputs.columns.choices import refuse_unused_choices
from mpiopf.inputs.columns.matching import header_test, read_named
from mpiopf.inputs.columns.named_table import NamedTable
from mpiopf.inputs.columns.vocabulary import Choices
from mpiopf.inputs.files import DATA, find
from mpiopf.inputs.numbers import decimal_marks, parse_number
from mpiopf.inputs.table import TEXT_SUFFIXES, Row, read_table
from mpiopf.inputs.workbooks import SUFFIXES, read_sheets

_BOUNDS = ("p_min", "p_max", "h_min", "h_max")
_APPLY = {
    "power": {"c0", "cp", "cpp", "cppp", "valve_amp", "valve_freq", "p_min", "p_max"},
    "chp": {"c0", "cp", "cpp", "ch", "chh", "cph"},
    "heat": {"c0", "ch", "chh", "h_min", "h_max"},
}
_OF_POWER = (*EmissionCurve._fields, "zones", "ramp_up", "ramp_down", "ramp", "p_prev")
_FOREIGN = {"power": (), "chp": ("fuels",), "heat": ("fuels", *_OF_POWER)}
_TERMS = {
    "c0": "", "cp": " P", "cpp": " P²", "cppp": " P³", "ch": " H", "chh": " H²", "cph": " P H",
}  # fmt: skip


def _region(table: NamedTable, row: Row) -> tuple[tuple[float, float], ...]:
    column, factor = table.column("region"), table.conversion_of("region").factor
    pairs = [pair.split() for pair in re.split(r"[|;]", row.cells[column]) if pair.strip()]
    marks = decimal_marks(word for pair in pairs for word in pair)
    mark = marks.pop() if len(marks) == 1 else table.decimal_mark
    with located(table.place(row, column)):
        if not 3 <= len(pairs) <= 100 or any(len(pair) != 2 for pair in pairs):
            raise InputError("write 3 to 100 vertices as `P H | P H | P H`")
        region = tuple(
            (float(parse_number(p, mark) * factor), float(parse_number(h, mark) * factor))
            for p, h in pairs
        )
        slabs_of(floats(region))
    return region


def _not_applicable(table: NamedTable, row: Row, name: str, kind: str) -> InputError:
    remedy = "leave it empty" if table.has("kind") else "add a column `kind`: power, chp or heat"
    place = table.place(row, table.column(name))
    return InputError(f"{place}: this does not apply to a {kind} unit; {remedy}")


def _traits(table: NamedTable, row: Row, kind: str, values: dict[str, float]) -> UnitData:
    for name in filled(table, row, _FOREIGN[kind]):
        if name in ("zones", "fuels") or table.number(row, table.column(name)):
            raise _not_applicable(table, row, name, kind)
    if kind == "heat":
        return UnitData()
    traits = replace(read_traits(table, row), valve_amp=0.0, valve_freq=0.0)
    with located(f"{table.path}, row {row.number}"):
        if traits.fuels and any(values[name] for name in ("c0", "cp", "cpp", "cppp")):
            raise InputError("`fuels` is the unit's whole cost; leave its other coefficients empty")
        traits.check(values["p_min"], values["p_max"])
    return traits


def _kind(table: NamedTable, row: Row) -> str:
    if not table.has("kind"):
        return "power"
    if (kind := row.cells[table.column("kind")].lower()) not in _APPLY:
        place = table.place(row, table.column("kind"))
        raise InputError(f"{place}: unknown kind {kind!r}; {suggestion(kind, _APPLY)}")
    return kind


def _unit(table: NamedTable, row: Row) -> Unit:
    kind = _kind(table, row)
    if not table.is_in_service(row):  # it keeps its number, and its place in the loss matrix
        return replace(power_only(0, 0, 0), kind="heat" if kind == "heat" else "power")
    values = dict.fromkeys(COEFFICIENTS + _BOUNDS, 0.0)
    for name in values:
        is_needed = name in _APPLY[kind] and name in ("p_max", "h_max")
        if is_needed or table.cell(row, name):
            values[name] = table.number(row, table.column(name))
        if values[name] and name not in _APPLY[kind]:
            raise _not_applicable(table, row, name, kind)
    region = _region(table, row) if kind == "chp" else ()
    if region:
        p, h = zip(*region, strict=True)
        values.update(p_min=min(p), p_max=max(p), h_min=min(h), h_max=max(h))
    elif table.cell(row, "region"):
        raise _not_applicable(table, row, "region", kind)
    if values["p_min"] > values["p_max"] or values["h_min"] > values["h_max"]:
        raise InputError(
            f"{table.path}, row {row.number}: a minimum is above its maximum; swap them"
        )
    return Unit(kind, **values, region=region, traits=_traits(table, row, kind, values))


def _count(table: NamedTable, row: Row) -> int:
    if not table.cell(row, "count"):
        return 1
    count = table.number(row, column := table.column("count"))
    if count % 1 or not 0 <= count <= limits.UNITS:
        raise InputError(f"{table.place(row, column)}: give a whole number up to {limits.UNITS:,}")
    return int(count)


def _cost_formula(unit: Unit) -> str:
    unit = unit.by_fuel[0]
    terms = [f"{getattr(unit, name):g}{of}" for name, of in _TERMS.items() if getattr(unit, name)]
    if unit.valve_amp:
        terms.append(f"|{unit.valve_amp:g} sin({unit.valve_freq:g} ({unit.p_min:g} − P))|")
    formula = " + ".join(terms).replace("+ -", "− ") or "0"
    return f"{formula} $/h, for P from {unit.p_min:g} to {unit.p_max:g} MW"


def _read_fleet(path: Path, columns: Choices) -> Fleet:
    table = read_named(path, FLEET, columns)
    refuse_unused_choices(columns, table.chosen, FLEET.names)
    rows = with_zones_joined(table)
    counts = [_count(table, row) for row in rows]
    with located(str(path)):
        limits.refuse_above(limits.UNITS, sum(counts), "units", "study a smaller fleet")
        if not sum(counts):
            raise InputError("every count is 0; give at least one unit")
    listed = [_unit(table, row) for row in rows]
    units = tuple(unit for unit, count in zip(listed, counts, strict=True) for _ in range(count))
    warnings, summary = list(table.warnings), list(table.summary)
    priced = [
        (number, unit)
        for number, unit in enumerate(units, 1)
        if unit.traits.fuels or any(getattr(unit, name) for name in _TERMS)
    ]
    for number, unit in priced[:1]:
        summary.append(f"  unit {number} costs {_cost_formula(unit)}")
    if not priced and not any(unit.traits.emission for unit in units):
        warnings.append(f"{path}: no unit has a cost; name the columns c0, cp and cpp in `columns`")
    if out_of_service := sum(not table.is_in_service(row) for row in rows):
        summary.append(f"  out of service, and so at 0 MW: {out_of_service} of the rows")
    return Fleet(str(path), units, warnings=tuple(warnings), summary=tuple(summary))


def holds_fleet(path: Path) -> bool:
    """Whether this is a table of generators, and not a network."""
    if path.suffix.lower() not in (*TEXT_SUFFIXES, *SUFFIXES):
        return False
    try:
        if path.suffix.lower() in SUFFIXES and len(read_sheets(path, limits.TABLE_BYTES)) > 2:
            return False
        header = read_table(path, header_test(FLEET, {}), "").header
    except InputError:
        return False
    names = {found[0].name for found in map(FLEET.find, header) if found}
    has_lines = any(re.match(r"(?i)from|send|f_?bus", title) for title in header)
    return bool(names & {"kind", "p_min", "p_max"}) and not has_lines


def bundled_systems() -> dict[str, dict[str, str]]:
    with (DATA / "fleets" / "systems.csv").open() as file:
        return {row["system"]: row for row in csv.DictReader(file)}


def load_fleet(source: Any, folder: Path, columns: Choices | None = None) -> Fleet:
    systems, name, columns = bundled_systems(), str(source), columns or {}
    if system := systems.get(name.lower()):
        refuse_unused_choices(columns, (), ())
        demands = float(system["power_demand"]), float(system["heat_demand"])
        units = _read_fleet(DATA / "fleets" / system["units"], {}).units
        fleet = Fleet(name.lower(), units, Losses(), *demands)
        if not system["losses"]:
            return fleet
        return replace(fleet, losses=with_losses(fleet, DATA / "fleets" / system["losses"]).losses)
    if not Path(name).suffix:
        raise InputError(
            f"{name!r} is neither a table nor a bundled system; {suggestion(name, systems)}"
        )
    return _read_fleet(find(name, folder), columns)
