"""Read MATPOWER's tables from the sheets of a workbook."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.errors import InputError, listing, located
from mpiopf.inputs.numbers import parse_number
from mpiopf.inputs.table import column_key
from mpiopf.inputs.workbooks import Sheet, cell_text
from mpiopf.network import tables as t
from mpiopf.network.fields import tables_from_fields

_SHEETS = {
    "bus": "bus|buses", "gen": "gen|gens|generators?", "branch": "branch|branches|lines?",
    "gencost": "gencosts?|costs?",
}  # fmt: skip
# Each column under the names in the comments of MATPOWER's cases and in its idx files.
_TITLES = {
    "bus": "bus_i|bus type|bus_type pd qd gs bs area|bus_area vm va basekv|base_kv zone vmax vmin",
    "gen": "bus|gen_bus pg qg qmax qmin vg mbase status|gen_status pmax pmin",
    "branch": "fbus|f_bus|from tbus|t_bus|to r|br_r x|br_x b|br_b ratea|rate_a rateb|rate_b "
    "ratec|rate_c ratio|tap angle|shift status|br_status angmin angmax",
}
_OPTIONAL = ("angmin", "angmax")


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(
        re.fullmatch(r"[-+]?([\d.,]+(e.\d+)?|inf)", cell.strip(), re.I)
    )


def _by_name(table: str, header: list[Any]) -> list[int]:
    keys = [column_key(str(title).lstrip("% ")) for title in header]
    if table == "gencost":  # its further columns depend on the model
        return list(range(keys.index("model") if "model" in keys else not keys[0], len(keys)))
    columns = []
    for names in (title.split("|") for title in _TITLES[table].split()):
        found = next((keys.index(name) for name in names if name in keys), None)
        if found is not None:
            columns.append(found)
        elif names[0] not in _OPTIONAL or set(_OPTIONAL) & set(keys):
            raise InputError(
                f"there is no column {names[0]!r}; name the columns as MATPOWER does, or give them "
                "in its order with no header"
            )
    return columns


def _number(cell: Any) -> float:
    if isinstance(cell, int | float):
        return float(cell)
    text = cell_text(cell).strip()
    return float(text) if text.lower().lstrip("+-") == "inf" else float(parse_number(text, None))


def _matrix(table: str, sheet: Sheet) -> tuple[Array, list[int]]:
    """The numbers in MATPOWER's order, and the sheet's number for each row."""
    rows = [(n, row) for n, row in enumerate(sheet.rows, sheet.first) if any(c != "" for c in row)]
    first = next((i for i, (_, row) in enumerate(rows) if sum(map(_is_number, row)) > 3), len(rows))
    if first == len(rows):
        return np.zeros((0, 0)), []
    filled = [i for i, cell in enumerate(rows[first][1]) if cell != ""]
    columns = list(range(filled[0], len(rows[first][1])))
    if [rows[first][1][i] for i in filled] == list(range(len(filled))):  # as pandas numbers them
        first += 1
    elif first and sum(cell != "" for cell in rows[first - 1][1]) > 3:
        columns = _by_name(table, rows[first - 1][1])
    while len(columns) > 10 and not any(_is_number(row[columns[-1]]) for _, row in rows[first:]):
        columns.pop()  # remarks
    numbers = []
    for number, row in rows[first:]:
        for column in columns:
            with located(f"row {number}, column {column + sheet.left}"):
                is_padding = table == "gencost" and row[column] == ""
                numbers.append(np.nan if is_padding else _number(row[column]))
    return floats(numbers).reshape(-1, len(columns)), [number for number, _ in rows[first:]]


def _base_mva(sheets: dict[str, Sheet]) -> Any:
    """The number beside or below a cell baseMVA, or in a sheet of that name."""
    for title, (_, _, rows) in sheets.items():
        near = [cell for row in rows[:2] for cell in row][::-1] if _is_base(title) else []
        for i, row in enumerate(rows[:20]):
            for j in (j for j, cell in enumerate(row) if _is_base(cell)):
                near += row[j + 1 : j + 2] + [below[j] for below in rows[i + 1 : i + 2]]
        if numbers := [cell for cell in near if _is_number(cell)]:
            return _number(numbers[0])
    return None


def _is_base(cell: Any) -> bool:
    return isinstance(cell, str) and re.sub(r"[\W_]|mpc", "", cell.lower()) == "basemva"


def read_case_sheets(path: Path, sheets: dict[str, Sheet]) -> t.CaseTables:
    fields: dict[str, Any] = {}
    lines = {}
    for table, names in _SHEETS.items():
        pattern = rf"(mpc\.)?({names})([ _]?data)?"
        titles = [title for title in sheets if re.fullmatch(pattern, title.strip().lower())]
        if len(titles) > 1 or not (titles or table == "gencost"):
            raise InputError(
                f"{path}: its sheets are {listing(sheets)}; give one each named bus, gen, branch "
                "and gencost, in MATPOWER's columns, or save it with pandapower.to_excel"
            )
        for title in titles:
            with located(f"{path}, sheet {title!r}"):
                fields[table], lines[table] = _matrix(table, sheets[title])
    with located(str(path)):
        base = _base_mva(sheets)
    tables = tables_from_fields(str(path), {**fields, "baseMVA": 100 if base is None else base})
    tables.lines = lines
    if base is None:
        tables.warnings.append("no cell names baseMVA, so it is taken as 100")
    return tables
