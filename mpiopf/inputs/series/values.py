"""A column's hourly values, per unit or in MW."""

import re
from typing import Literal, NamedTuple

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError, counted
from mpiopf.inputs.numbers import reads_either_way
from mpiopf.inputs.series.hourly import Series
from mpiopf.inputs.table import Row, Table

_LARGEST = {"demand": 2.0, "plant": 1.2}  # per unit; more suggests MW or per cent
_OWN_USE = 0.05  # per unit: what an idle plant may draw
_ENERGY = re.compile(r"(?<![a-z])[kmg]?wh(?![a-z])", re.IGNORECASE)


class Quantity(NamedTuple):
    column: int
    role: Literal["demand", "plant"]
    base: float | Literal["peak", "mw"] = 1.0
    key: str | None = None  # where a job can give its base


def _refuse_cell(table: Table, row: Row, quantity: Quantity) -> None:
    try:
        table.number(row, quantity.column)
    except InputError as error:
        has_key = quantity.key and reads_either_way(row.cells[quantity.column])
        raise InputError(f"{error}{', or give the mark as `decimal`' if has_key else ''}") from None


def _refuse_implausible(series: Series, quantity: Quantity, row: int, value: float) -> None:
    table, column = series.table, quantity.column
    mapping = f'{quantity.key} = {{ name = "{table.header[column]}", base = 100 }}'
    remedy = f"give its base, as in {mapping}" if quantity.key else "divide it by the rating"
    raise InputError(
        f"{table.place(series.line.rows[row], column)}: {value:g} is implausible as per unit (0 to "
        f"{_LARGEST[quantity.role]:g}); correct it"
        + (f", or if the column is in MW or per cent, {remedy}" if value > 0 else "")
    )


def hourly_values(series: Series, quantity: Quantity, hours: Array) -> Array:
    """Only the cells of these hours need be there, but a peak is that of the whole table."""
    table, rows, (column, role, base, _) = series.table, series.line.rows, quantity
    title, wanted = table.title(column), series.rows_of(hours)
    read = np.arange(len(rows)) if base == "peak" else wanted
    raw = np.full(len(rows), np.nan)
    raw[read] = table.numbers([rows[i] for i in read.tolist()], column)
    needed = np.isin(read, wanted)
    for i in np.flatnonzero(np.isnan(raw[read])).tolist():
        if needed[i] or re.search(r"\d", rows[read[i]].cells[column]):
            _refuse_cell(table, rows[read[i]], quantity)
    if base == 1.0 and "%" in table.header[column]:
        raw /= [1 if row.cells[column].endswith("%") else 100 for row in rows]
    means = series.means(raw)
    if _ENERGY.search(title) and base != "peak" and (steps := series.short_steps(hours)):
        series.remarks.append(
            f"column {title} seems to hold the energy of {steps[0]} minutes, whose mean is "
            f"1/{60 // steps[0]} of the power; its base must be such an energy too"
        )
    if base == "mw":
        return means[hours]
    divisor = (max(np.nanmax(means), 0) or 1.0) if base == "peak" else float(base)
    values = means[hours] / divisor
    for row in wanted[raw[wanted] / divisor < (-_OWN_USE if role == "plant" else 0)][:1]:
        _refuse_implausible(series, quantity, row, raw[row] / divisor)
    for i in np.flatnonzero(values > _LARGEST[role])[:1]:
        first, end = series.first_row[hours[i]], series.end_row[hours[i]]
        row = first + np.argmax(raw[first:end])
        _refuse_implausible(series, quantity, row, raw[row] / divisor)
    if values.min() < 0:
        series.remarks.append(
            f"column {title} is slightly negative in "
            f"{counted(int(np.sum(values < 0)), 'hour')}, down to "
            f"{values.min():.3g} per unit; that is taken as zero"
        )
    if role == "demand" and 0 < values.max() < 0.01:
        series.remarks.append(f"column {title} stays below 0.01 per unit; check its base")
    return np.where(values < 0, 0.0, values)
