"""A network's `units` table: more data on its generators, a row per `bus` or per `unit`."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpiopf.errors import InputError, listing, located
from mpiopf.fleet import renewable, unit_data, unit_rows
from mpiopf.fleet.columns import NAMES_OF_ROWS, UNIT_DATA, guess_valves
from mpiopf.inputs.columns.choices import refuse_unused_choices
from mpiopf.inputs.columns.matching import read_named
from mpiopf.inputs.columns.named_table import NamedTable
from mpiopf.inputs.columns.vocabulary import Choices, ColumnSpec, Vocabulary
from mpiopf.inputs.files import bundled, find
from mpiopf.inputs.table import Row
from mpiopf.network.case import Case, Costs
from mpiopf.network.spreadsheets.columns import VOCABULARIES

_DATA_SPECS = (*UNIT_DATA, *renewable.COLUMN_SPECS, ColumnSpec("p_set", "set point", ("MW",)))
_DATA = [spec.name for spec in _DATA_SPECS]
VOCABULARY = Vocabulary(
    (
        ColumnSpec("bus", "the generator's bus", spellings="(gen)?(bus|node)(no|number|id|i)?"),
        ColumnSpec("unit", "the generator's row in the case", spellings="unit(no|number)"),
        *_DATA_SPECS,
    ),
    labels=NAMES_OF_ROWS,
    guess=guess_valves,
    one_of=("bus", "unit"),
)


@dataclass(frozen=True)
class GeneratorData(unit_data.UnitData):
    uncertain: renewable.Renewable | None = None
    valve: unit_data.Fuel | None = None  # its valve term alone, over the range that the case gives
    p_set: float | None = None  # MW, instead of the case's set point

    @property
    def has_own_cost(self) -> bool:
        return bool(self.fuels or self.uncertain)


class Units(NamedTuple):
    case: Case  # less the costs that the table replaces, and with its set points and ramps' windows
    traits: tuple[GeneratorData, ...]  # per generator
    warnings: list[str]
    summary: Sequence[str] = ()  # how the table was read, line by line
    chosen_columns: Collection[tuple[str, str]] = ()  # the entries of `columns` that it took

    @property
    def digest(self) -> str:
        return hashlib.sha256(unit_data.hashed_text(self.traits)).hexdigest()


def _generator_of_unit(table: NamedTable, row: Row, case: Case) -> int:
    """Return the position of the generator that the row's `unit` numbers or names."""
    names, column = case.tables.generator_names, table.column("unit")
    listed = case.tables.listed_generators or names
    count = len(listed) or len(case.generators.bus)
    name = row.cells[column].lower()  # of a pandapower element
    number = listed.index(name) + 1 if name in listed else table.number(row, column)
    with located(table.place(row, column)):
        if number % 1 or not 1 <= number <= count:
            remedy = f"give a row of the generators of {case.source}, from 1 to {count}"
            raise InputError(f"{remedy}, or one of {listing(listed)}" if listed else remedy)
        if not listed:
            return int(number) - 1
        name = listed[int(number) - 1]
        if name not in names:
            raise InputError(
                f"{name} is on a bus that is out of service or unsupplied; remove its row"
            )
    return names.index(name)


def _generator(table: NamedTable, row: Row, case: Case) -> int:
    units, keys = case.generators, unit_rows.filled(table, row, ("unit", "bus"))
    if not keys:
        raise InputError(f"{table.path}, row {row.number}: it names no generator; give its bus")
    found = np.arange(len(units.bus))
    if "unit" in keys:
        found = found[[_generator_of_unit(table, row, case)]]
    if "bus" in keys:
        cell = row.cells[column := table.column("bus")]
        is_name = cell.lower() in map(str.lower, case.tables.bus_names.values())
        bus: Any = cell if is_name and not cell.isdecimal() else table.number(row, column)
        with located(table.place(row, column)):
            position = case.bus_position(bus if bus == cell or bus % 1 else int(bus))
            if "unit" in keys and units.bus[found[0]] != position:
                raise InputError(f"the unit is {case.generator_label(found[0])}; correct one")
            found = found[units.bus[found] == position]
            if not len(found):
                hosts = listing(dict.fromkeys(case.buses.number[units.bus]))
                raise InputError(f"{case.source} has no generator there; they are at {hosts}")
            if len(found) > 1:
                raise InputError(
                    f"units {listing(found + 1)} are all at that bus; choose in a column `unit`"
                )
    return int(found[0])


def _traits(
    table: NamedTable, row: Row, case: Case, i: int, ignored: Collection[str]
) -> GeneratorData:
    p_min, p_max = float(case.generators.p_min[i]), float(case.generators.p_max[i])
    own = unit_rows.read_traits(table, row).without(ignored)
    uncertain = renewable.read_renewable(table, row, p_max)
    if not case.generators.in_service[i]:
        return GeneratorData()
    with located(f"{table.path}, row {row.number}, {case.generator_label(i)}"):
        own.check(p_min, p_max)
        if uncertain:
            uncertain.check(p_min, p_max)
            if own.fuels:
                raise InputError("it has both fuels and an uncertain output; remove one")
    valve = unit_data.Fuel(p_min, p_max, 0, 0, 0, own.valve_amp, own.valve_freq)
    return GeneratorData(
        **vars(own),
        uncertain=uncertain,
        valve=valve if own.valve_amp and own.valve_freq else None,
        p_set=unit_rows.numbers_in(table, row, ["p_set"]).get("p_set"),
    )


def _applied(case: Case, every: list[GeneratorData]) -> Case:
    units, costs = case.generators, case.p_costs
    kept = np.array([not each.has_own_cost for each in every])
    if costs:
        hinged = kept[costs.hinge_generator]
        hinges = costs.hinge_generator[hinged], costs.hinge_knot[hinged], costs.hinge_slope[hinged]
        costs = Costs(costs.polynomial * kept[:, None], *hinges)
    elif not (kept & units.in_service).any():
        costs = Costs(np.zeros((len(every), 3)), np.zeros(0, int), np.zeros(0), np.zeros(0))
    windows = map(GeneratorData.window, every, units.p_min, units.p_max)
    p_min, p_max = map(np.array, zip(*windows, strict=True))
    p = np.array([units.p[i] if e.p_set is None else e.p_set for i, e in enumerate(every)])
    return replace(case, generators=replace(units, p=p, p_min=p_min, p_max=p_max), p_costs=costs)


def read_units(
    path: Path, case: Case, ignored: Collection[str], is_coupled: bool, columns: Choices
) -> Units:
    table = read_named(path, VOCABULARY, columns)
    if not any(map(table.has, _DATA)):
        raise InputError(f"{path}: it has no column of data; add some of {listing(_DATA, 40)}")
    every, rows = [GeneratorData()] * len(case.generators.bus), dict[int, int]()
    for row in unit_rows.with_zones_joined(table):
        i = _generator(table, row, case)
        if rows.setdefault(i, row.number) != row.number:
            raise InputError(
                f"{path}: rows {rows[i]} and {row.number} are both {case.generator_label(i)}; "
                "join them, with several zones or fuels in one cell"
            )
        every[i] = _traits(table, row, case, i, ignored)
    warnings = list(table.warnings)
    idle = [
        case.generator_label(i)
        for i, each in enumerate(every)
        if each.p_prev is None and min(each.ramp_up, each.ramp_down) < np.inf
    ]
    if idle and not is_coupled:
        warnings.append(f"{path}: ramps limit nothing without p_prev, which {listing(idle)} lack")
    return Units(_applied(case, every), tuple(every), warnings, table.summary, table.chosen)


def load_units(settings: Any, case: Case, folder: Path, is_coupled: bool = False) -> Units:
    """Those of a job's `units` and `ignore`."""
    units = Units(case, (), [])
    if "losses" in settings.ignore:
        raise InputError('ignore: only a fleet can leave "losses" out; use kind = "dc-opf"')
    if settings.units is not None:
        with located("units"):
            path = find(settings.units, folder, "units")
            units = read_units(path, case, settings.ignore, is_coupled, settings.columns)
    names = VOCABULARY.names if settings.units else []
    if case.tables.summary:
        names += [name for vocabulary in VOCABULARIES.values() for name in vocabulary.names]
    chosen = {*units.chosen_columns, *case.tables.chosen_columns}
    refuse_unused_choices(settings.columns, chosen, names)
    if settings.objective.emission and not any(each.emission for each in units.traits):
        raise InputError(
            "objective: no generator has an emission; give `units`, a table with the columns "
            f"bus, {listing(unit_data.EmissionCurve._fields)}, "
            f"or one of {listing(bundled('units'))}"
        )
    return units
