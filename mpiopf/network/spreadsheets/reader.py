"""Make a case of MATPOWER's tables, or of a feeder's: those of a network without generators."""

import re
from dataclasses import replace

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError, listing
from mpiopf.inputs.columns.choices import columns_line
from mpiopf.inputs.columns.matching import name_columns
from mpiopf.inputs.columns.named_table import NamedTable
from mpiopf.inputs.columns.titles import split_title
from mpiopf.inputs.columns.vocabulary import STATUS, Choices, Vocabulary
from mpiopf.inputs.table import Row, Table
from mpiopf.network import tables as t
from mpiopf.network.spreadsheets import feeder, matrices
from mpiopf.network.spreadsheets.columns import BUS, LOADS, MATPOWER_ORDER, VOCABULARIES
from mpiopf.network.spreadsheets.sources import CaseSources, matrix_of

_USUAL_BASE_MVA = 100.0
_OF_EVERY_CASE = {"bus": 13, "gen": 10, "branch": 11}  # so many of MATPOWER's columns
_TIE_HEADING = re.compile(r"\W*tie.*", re.IGNORECASE)
_PLAIN_BUS = [0, t.PQ, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9]


def _is_tie_heading(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return len(filled) == 1 and bool(_TIE_HEADING.fullmatch(filled[0]))


def _is_remark(table: NamedTable, row: Row) -> bool:
    """Whether the row is a sentence, or has no bus and none of the essential numbers."""
    filled = [cell for cell in row.cells if cell]
    if len(filled) == 1:
        return len(filled[0].split()) > 2 and not _is_tie_heading(row)
    essential = [n for n in ("bus", "fbus", "tbus", "r", "x", "pd", "qd", "pg") if table.has(n)]
    return bool(essential) and not any(table.cell(row, name) for name in essential)


class _CaseReader:
    def __init__(self, sources: CaseSources, choices: Choices, base_kv: float | None) -> None:
        self._sources, self._base_kv = sources, base_kv
        self._is_feeder = "gen" not in sources.tables
        self._named = {
            role: self._name_columns(role, table, choices)
            for role, table in sources.tables.items()
            if any(table.header) or self._is_feeder
        }
        empty = np.zeros((0, 0))
        self.tables = t.CaseTables(sources.name, _USUAL_BASE_MVA, empty, empty, empty)
        for table in self._named.values():
            self.tables.summary += table.summary
            self.tables.warnings += [
                w.removeprefix(sources.name).lstrip(",:/ ") for w in table.warnings
            ]
            self.tables.chosen_columns += table.chosen
        self._buses = matrices.BusNumbers(self._bus_labels())

    def _vocabulary(self, role: str) -> Vocabulary:
        """A feeder's columns have no usual unit: some give kW and ohms, others MW and p.u."""
        vocabulary = VOCABULARIES[matrix_of(role)]
        stated = {"pd": "kW", "qd": "kvar"} if self._is_feeder else {}
        if self._base_kv:
            columns = [
                spec._replace(units=("ohm", *spec.units)) if spec.name in ("r", "x") else spec
                for spec in vocabulary.columns
            ]
            vocabulary = replace(vocabulary, columns=tuple(columns))
        elif self._is_feeder:
            stated |= {"r": "ohm", "x": "ohm"}
        if role == "load":
            vocabulary = replace(vocabulary, columns=(BUS, *LOADS, STATUS), required=("bus", "pd"))
        has_siblings = len(self._sources.tables) > 1
        return replace(vocabulary, must_state=stated, has_siblings=has_siblings)

    def _name_columns(self, role: str, table: Table, choices: Choices) -> NamedTable:
        """Return the table under our names, without the rows that only hold remarks."""
        if matrix_of(role) == "branch" and self._sources.tables.keys() & {"bus", "load"}:
            choices = {name: choices[name] for name in choices if name not in ("bus", "pd", "qd")}
        is_whole = self._is_whole(role, table)
        named = name_columns(table, self._vocabulary(role), choices, may_hold_more=is_whole)
        remarks = [row.number for row in named.rows if _is_remark(named, row)]
        if remarks:
            named.warnings.append(f"{named.source}: row(s) {listing(remarks)} hold only remarks")
        return replace(named, rows=[row for row in named.rows if row.number not in remarks])

    def _is_whole(self, role: str, table: Table) -> bool:
        """Whether it has all of MATPOWER's columns. Then an unknown one cannot be one of those."""
        if role == "gencost":
            return True
        found = {
            each[0].name for each in map(VOCABULARIES[matrix_of(role)].find, table.header) if each
        }
        return role in MATPOWER_ORDER and found >= {*MATPOWER_ORDER[role][: _OF_EVERY_CASE[role]]}

    def _bus_labels(self) -> list[str]:
        return [
            row.cells[table.column(name)]
            for role, table in self._named.items()
            for row in table.rows
            for name in ("bus", "fbus", "tbus")
            if table.cell(row, name) and not _is_tie_heading(row)
        ]

    def _matrix(self, role: str) -> Array:
        table = self._sources.tables[role]
        rows = self._named.get(role, table).rows
        if role not in self._named:
            matrix, rows = matrices.in_order(table, is_padded=role == "gencost")
        elif role == "gencost":
            matrix = matrices.cost_matrix(self._named[role])
        else:
            matrix = matrices.by_names(role, self._named[role], rows, self._buses)
        self.tables.lines[role] = [row.number for row in rows]
        return matrix

    def _line_rows(self, table: NamedTable) -> list[Row]:
        """Return the rows of lines. Beside a longer list of loads, the last rows have none."""
        rows = [row for row in table.rows if not _is_tie_heading(row)]
        if not table.has("bus"):
            return rows
        return [row for row in rows if any(table.cell(row, n) for n in ("fbus", "tbus", "r", "x"))]

    def _lines(self, role: str) -> Array:
        table = self._named[role]
        rows = self._line_rows(table)
        branch = matrices.by_names("branch", table, rows, self._buses)
        heading = next((row.number for row in table.rows if _is_tie_heading(row)), np.inf)
        if not table.has("status"):
            branch[[role == "tie" or row.number > heading for row in rows], t.BR_STATUS] = 0
        self.tables.lines.setdefault("branch", []).extend(row.number for row in rows)
        return branch

    def _add_loads(self, role: str) -> None:
        """Add the loads of a list of loads, or those at the ends of the lines."""
        table, bus = self._named[role], self.tables.bus
        name = "bus" if table.has("bus") else "tbus"
        rows = [
            row
            for row in table.rows
            if (table.cell(row, "pd") or table.cell(row, "qd")) and not _is_tie_heading(row)
        ]
        loads = np.column_stack([matrices.column_of(table, rows, part) for part in ("pd", "qd")])
        if role == "load":
            loads *= matrices.column_of(table, rows, "status")[:, None] > 0
        positions = {number: i for i, number in enumerate(bus[:, t.BUS_I].tolist())}
        for row, number, load in zip(rows, self._buses.of(table, rows, name), loads, strict=True):
            place = table.place(row, table.column(name))
            if number not in positions:
                raise InputError(f"{place}: no line reaches this bus; correct it")
            own = bus[positions[number], t.PD : t.QD + 1]
            if own.any() and load.any() and (role != "load" or "bus" in self._named):
                raise InputError(f"{place}: this bus has a load already; give each load once")
            own += load

    def _listed_buses(self, branch: Array) -> Array:
        """Return the bus matrix. A feeder's table may leave out the buses without load."""
        has_list = "bus" in self._sources.tables
        bus = self._matrix("bus") if has_list else np.zeros((0, len(_PLAIN_BUS)))
        if self._is_feeder:
            absent = np.setdiff1d(branch[:, [t.F_BUS, t.T_BUS]], bus[:, t.BUS_I])
            bus = np.vstack([bus, *([number, *_PLAIN_BUS[1:]] for number in absent)])
            if len(absent):
                self.tables.lines.pop("bus", None)
        if self._base_kv and bus.shape[1] > t.BASE_KV:
            given = bus[bus[:, t.BASE_KV] > 0, t.BASE_KV]
            if np.any(given != self._base_kv):
                raise InputError(
                    f"{self._sources.name}: its buses have their own nominal voltage "
                    f"({listing(f'{kv:g}' for kv in np.unique(given))} kV); remove base_kv"
                )
            bus[:, t.BASE_KV] = self._base_kv
        return bus

    def _choose_base(self) -> float:
        lines = self._named.get("branch")
        of_x = lines.conversion_of("x") if lines else None
        if stated := self._sources.base_mva or (of_x and of_x.measure.base_mva):
            return float(stated)
        if not self._is_feeder:
            self.tables.warnings.append("no cell names baseMVA, so it is taken as 100")
            return _USUAL_BASE_MVA
        assert lines
        if "p.u." in (lines.conversion_of(name).unit for name in ("r", "x")):
            titles = {name: split_title(lines.header[lines.column(name)]).name for name in "rx"}
            line = columns_line([(n, f"{title} (p.u. on 10 MVA)") for n, title in titles.items()])
            raise InputError(
                f"{lines.source}: its impedances are per unit, and nothing gives their base; "
                f"put the right one into this line of [problem]: {line}"
            )
        return feeder.usual_base_mva(self.tables.bus)

    def _complete_feeder(self) -> None:
        tables, named = self.tables, self._named
        if not tables.bus[:, [t.PD, t.QD]].any():
            raise InputError(
                f"{tables.source}: the feeder has no load; add the columns P (kW) and Q (kvar), or "
                'give both of its tables, as in case = ["lines.csv", "loads.csv"]'
            )
        if not tables.bus[:, t.QD].any():
            tables.warnings.append("it gives no reactive load, so every power factor is 1")
        substations = tables.bus[tables.bus[:, t.BUS_TYPE] == t.REF, t.BUS_I].tolist()
        if not named["branch"].has("status") and tables.branch[:, t.BR_STATUS].all():
            feeder.open_trailing_ties(tables, substations)
        has_band = "bus" in named and named["bus"].has("vmax")
        substations = substations or feeder.find_substations(tables)
        feeder.add_sources(tables, substations, holds_voltage=not has_band)

    def _mark_generator_buses(self) -> None:
        """Without a column of types, the first generator's bus is the reference."""
        bus, gen = self.tables.bus, self.tables.gen
        bus[np.isin(bus[:, t.BUS_I], gen[:, t.GEN_BUS]), t.BUS_TYPE] = t.PV
        bus[bus[:, t.BUS_I] == gen[0, t.GEN_BUS], t.BUS_TYPE] = t.REF
        self.tables.warnings.append(
            f"no column gives the buses' types, so bus {gen[0, t.GEN_BUS]:g} of the first "
            "generator is the reference, and the other generators hold their voltages"
        )

    def read(self) -> t.CaseTables:
        tables, named = self.tables, self._named
        lines = {role: self._lines(role) for role in ("branch", "tie") if role in named}
        parts = [] if "branch" in named else [self._matrix("branch")]
        tables.bus = self._listed_buses(np.vstack([*parts, *lines.values()]))
        for role in ("load", "branch", "tie"):
            if role in named and (named[role].has("pd") or named[role].has("qd")):
                self._add_loads(role)
        tables.base_mva, tables.bus_names = self._choose_base(), self._buses.names
        for role, branch in lines.items():
            kv = dict(tables.bus[:, [t.BUS_I, min(t.BASE_KV, tables.bus.shape[1] - 1)]].tolist())
            rows = self._line_rows(named[role])
            matrices.to_per_unit(named[role], rows, branch, kv, tables.base_mva)
        tables.branch = np.vstack([*parts, *lines.values()])
        if self._is_feeder:
            self._complete_feeder()
        else:
            tables.gen = self._matrix("gen")
            if "bus" in named and not named["bus"].has("type"):
                self._mark_generator_buses()
        if "gencost" in self._sources.tables:
            tables.gencost = self._matrix("gencost")
        if self._sources.unread:
            tables.warnings.append(f"these tables are not read: {listing(self._sources.unread)}")
        return tables


def read_case_tables(sources: CaseSources, choices: Choices, base_kv: float | None) -> t.CaseTables:
    return _CaseReader(sources, choices, base_kv).read()
