"""The one reader of CSV, TSV and xlsx tables, as Excel and people save them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from mpiopf.errors import InputError, listing, located, suggestion
from mpiopf.inputs import limits
from mpiopf.inputs.files import read_bytes, read_text
from mpiopf.inputs.numbers import decimal_marks, parse_number

_HEADER_SEARCH_ROWS = 50


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]


HeaderTest = Callable[[list[str], list[str]], bool]
"""Given a row's cells and those of the next row, tells whether it is the header."""


def column_key(name: str) -> str:
    """A column's name without letter case, spacing or a unit in brackets."""
    return re.sub(r"[\s_-]+", "_", re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", name).strip().lower())


def names_any(columns: Iterable[str]) -> HeaderTest:
    keys = {column_key(name) for name in columns}
    return lambda cells, _: any(column_key(cell) in keys for cell in cells)


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: list[Row]
    decimal_mark: str | None

    def has(self, name: str) -> bool:
        return column_key(name) in map(column_key, self.header)

    def column(self, name: str) -> int:
        exact = [i for i, title in enumerate(self.header) if title.lower() == name.lower()]
        found = exact or [
            i for i, title in enumerate(self.header) if column_key(title) == column_key(name)
        ]
        if not found:
            hint = suggestion(name, filter(None, self.header))
            raise InputError(f"{self.path}: there is no column {name!r}; {hint}")
        if len(found) > 1:
            titles = listing(repr(self.header[i]) for i in found)
            raise InputError(f"{self.path}: {name!r} fits the columns {titles}; rename one")
        return found[0]

    def has_numbers(self, column: int) -> bool:
        """Else it is empty, or holds remarks."""
        return any(re.match(r"[-+−]?[.,]?\d", row.cells[column]) for row in self.rows)

    def place(self, row: Row, column: int) -> str:
        return f"{self.path}, row {row.number}, column {self.header[column]!r}"

    def decimal(self, row: Row, column: int) -> Decimal:
        with located(self.place(row, column)):
            return parse_number(row.cells[column], self.decimal_mark)

    def number(self, row: Row, column: int) -> float:
        return float(self.decimal(row, column))


def _content(rows: Iterable[tuple[int, Iterable[str]]]) -> list[Row]:
    """Trimmed rows, less the empty ones and comments."""
    trimmed = (Row(number, [" ".join(cell.split()) for cell in cells]) for number, cells in rows)
    return [row for row in trimmed if any(row.cells) and not row.cells[0].startswith("# ")]


def _split(path: Path, text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return _content((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; check its quotes") from None


def _cell_text(value: Any) -> str:
    # An exponent marks a stored real as such, so that 1.234 is never taken for 1234.
    if isinstance(value, float) and "e" not in repr(value):
        return f"{value!r}e0"
    return "" if value is None else str(value)


def _sheets(path: Path, sheet: str | None) -> dict[str, list[Row]]:
    import openpyxl

    data = io.BytesIO(read_bytes(path, limits.TABLE_BYTES))
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(data).infolist())
        limits.refuse_above(limits.CASE_BYTES, unpacked, "unpacked bytes", "save less in it")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
            sheets = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some writers state them wrongly
                rows = enumerate(page.iter_rows(values_only=True), start=1)
                sheets[page.title] = _content((n, map(_cell_text, cells)) for n, cells in rows)
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path}: cannot be read ({error}); save it as xlsx or CSV") from None
    if sheet is None:
        return sheets
    chosen = {title: rows for title, rows in sheets.items() if title.lower() == sheet.lower()}
    if not chosen:
        raise InputError(f"{path}: there is no sheet {sheet!r}; {suggestion(sheet, sheets)}")
    return chosen


def _width(row: Row) -> int:
    return sum(map(bool, row.cells))


def _from_header(rows: list[Row], is_header: HeaderTest) -> list[Row]:
    """The rows from the header on. A title can name a column too, but it is narrower."""
    following = [*rows[1:], Row(0, [])]
    found = [
        i
        for i, row in enumerate(rows[:_HEADER_SEARCH_ROWS])
        if is_header(row.cells, following[i].cells)
    ]
    return rows[max(found, key=lambda i: _width(rows[i])) :] if found else []


def _rectangular(path: Path, header: Row, rows: list[Row]) -> list[Row]:
    width = max(i for i, title in enumerate(header.cells) if title) + 1
    for row in rows:
        if any(row.cells[width:]):
            raise InputError(
                f"{path}, row {row.number}: there are more cells than the header's {width}; name "
                "every column, and with decimal commas separate the cells by semicolons"
            )
    return [Row(number, (cells + [""] * width)[:width]) for number, cells in [header, *rows]]


def read_table(path: Path, is_header: HeaderTest, wanted: str, sheet: str | None = None) -> Table:
    """Read the table under the row that passes `is_header`, which `wanted` describes."""
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: this format is not read; save it as xlsx or CSV")
    is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    if is_workbook:
        readings = _sheets(path, sheet)
    else:
        text = read_text(path, limits.TABLE_BYTES)
        readings = {delimiter: _split(path, text, delimiter) for delimiter in ";\t,"}
    tables = {
        key: found for key, rows in readings.items() if (found := _from_header(rows, is_header))
    }
    if not tables:
        first = next((rows[0] for rows in readings.values() if rows), None)
        start = f"it starts with {' '.join(first.cells)[:80]!r}" if first else "it is empty"
        raise InputError(f"{path}: found no header row with {wanted} ({start}); add one")
    if is_workbook and len(tables) > 1:
        raise InputError(
            f"{path}: the sheets {listing(tables)} all hold such a table; choose one with "
            "`sheet`, or save it alone"
        )
    delimiter = max(tables, key=lambda key: _width(tables[key][0]))
    header, *rows = _rectangular(path, tables[delimiter][0], tables[delimiter][1:])
    if not rows:
        raise InputError(f"{path}: there is nothing under the header; add the rows")
    marks = decimal_marks(cell for row in rows for cell in row.cells)
    if not marks and not any("," in cell for row in rows for cell in row.cells):
        marks = set() if delimiter == ";" and _width(header) > 1 else {"."}
    return Table(path, header.cells, rows, marks.pop() if len(marks) == 1 else None)
