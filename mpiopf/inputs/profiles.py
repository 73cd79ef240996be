"""Hourly columns of a table: when each row is, and its values per unit."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.errors import InputError, located
from mpiopf.inputs.table import Row, Table

TIME_COLUMNS = (
    "timestamp", "datetime", "date_time", "time", "hour", "hours", "hour_ending",
    "period", "he", "h",
)  # fmt: skip
_LARGEST = {"demand": 2.0, "plant": 1.2}  # per unit; more suggests MW or per cent
_CLOCK = re.compile(
    r"(?:^|[ T])(\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?$", re.I
)
_DATE = re.compile(r"(\d{1,4})[-./](\d\d?)[-./](\d{1,4})")
_WITH_MONTH_NAMES = ("%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y")
_EXCEL_ZERO = date(1899, 12, 31)  # Excel stores 24:00 as the start of its first day


class Stamp(NamedTuple):
    day: int | None  # a date's ordinal or the table's own day number; None if the table has none
    hour: int
    utc_offset: float = 0.0


def per_unit_column(
    table: Table, name: str, role: str, base: float | str = 1.0, key: str | None = None
) -> Array:
    """A column over its base: a number, or "peak". `key` is its name in a job's `columns`."""
    column = table.column(name)
    raw = floats([table.number(row, column) for row in table.rows])
    if base == 1.0 and "%" in table.header[column]:
        raw /= [1 if row.cells[column].endswith("%") else 100 for row in table.rows]
    values = raw / ((raw.max() or 1.0) if base == "peak" else float(base))
    for i in np.flatnonzero((values < 0) | (values > _LARGEST[role]))[:1]:
        mapping = f'columns.{key} = {{ name = "{table.header[column]}", base = 100 }}'
        remedy = f"give its base, as in {mapping}" if key else "divide it by the rating"
        raise InputError(
            f"{table.place(table.rows[i], column)}: {values[i]:g} is implausible as per unit (0 to "
            f"{_LARGEST[role]:g}); correct it, or if the column is in MW or per cent, {remedy}"
        )
    return values


def _whole(table: Table, row: Row, column: int) -> int:
    value = table.number(row, column)
    if value % 1 or not 0 <= value < 1e6:
        raise InputError(
            f"{table.place(row, column)}: {value:.10g} is no whole hour or day; correct it"
        )
    return int(value)


def _ordinal(year: int, month: int, day: int) -> int:
    try:
        return date(year + 2000 if year < 100 else year, month, day).toordinal()
    except ValueError:
        raise InputError(f"day {day} of month {month} of {year} is no date; correct it") from None


def _date(text: str, day_first: bool) -> int:
    for spelling in _WITH_MONTH_NAMES if re.search("[A-Za-z]{3}", text) else ():
        with suppress(ValueError):
            return datetime.strptime(text.strip(), spelling).toordinal()
    parts = _DATE.match(text)
    if not parts or text[parts.end() :].strip(" T0:"):
        raise InputError(f"{text!r} is neither a date nor a time; write it as 2024-01-29 13:00")
    a, b, c = map(int, parts.groups())
    if len(parts[1]) == 4:
        return _ordinal(a, b, c)
    return _ordinal(c, b, a) if day_first or "." in text else _ordinal(c, a, b)


def _time(text: str, day_first: bool) -> Stamp:
    if duration := re.fullmatch(r"(\d+) days?, (\d+):00:00", text):  # Excel's [h]:mm
        return Stamp(None, 24 * int(duration[1]) + int(duration[2]))
    clock = _CLOCK.search(text)
    if not clock:  # some programs write midnight as the date alone
        return Stamp(_date(text, day_first), 0)
    if int(clock[2]) or int(clock[3] or 0):
        raise InputError(f"{text!r} is not on the hour; give one row per hour")
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    zone = re.fullmatch(r"([+-])(\d\d):?(\d\d)", clock[5] or "")
    offset = float(zone[1] + "1") * (int(zone[2]) + int(zone[3]) / 60) if zone else 0.0
    if not clock.start():
        return Stamp(None, hour, offset)
    day = _date(text[: clock.start()], day_first)
    if day == _EXCEL_ZERO.toordinal() + 1:
        return Stamp(None, 24 + hour)
    return Stamp(day, hour, offset)


def _day_reader(table: Table, day_first: bool) -> Callable[[Row], int | None]:
    if all(map(table.has, ("month", "day"))):
        columns = [table.column(name) for name in ("year", "month", "day") if table.has(name)]
        leap = any([_whole(table, row, c) for c in columns[-2:]] == [2, 29] for row in table.rows)
        year = [] if table.has("year") else [2000 if leap else 2001]
        return lambda row: _ordinal(*year, *(_whole(table, row, column) for column in columns))
    for name in filter(table.has, ("date", "day")):
        column = table.column(name)
        if _DATE.match(table.rows[0].cells[column]):
            return lambda row: _date(row.cells[column], day_first)
        if table.rows[0].cells[column][:1].isdigit():
            return lambda row: _whole(table, row, column)
    return lambda row: None


def _time_column(table: Table) -> int | None:
    if name := next(filter(table.has, TIME_COLUMNS), None):
        return table.column(name)
    timed = (i for i, cell in enumerate(table.rows[-1].cells) if _CLOCK.search(cell))
    return next(timed, None)


def _stamps(table: Table, column: int, day_first: bool) -> list[Stamp]:
    is_date_column = table.has("date") and table.column("date") == column
    day_of = (lambda row: None) if is_date_column else _day_reader(table, day_first)
    stamps = []
    for row in table.rows:
        text = row.cells[column]
        is_number = ":" not in text and not _DATE.match(text)
        stamp = Stamp(None, _whole(table, row, column)) if is_number else None
        with located(table.place(row, column)):
            stamp = stamp or _time(text, day_first)
            stamps.append(stamp if stamp.day else stamp._replace(day=day_of(row)))
    return stamps


def _check_sequence(table: Table, stamps: list[Stamp]) -> None:
    restart = min(stamp.hour for stamp in stamps)
    for row, (before, now) in zip(table.rows[1:], pairwise(stamps), strict=True):
        step = now.hour - now.utc_offset - before.hour + before.utc_offset
        if now.day is not None and before.day is not None:
            step += 24 * (now.day - before.day)
        elif step == -23 and now.hour == restart:
            step = 1
        if step != 1:
            problem = "repeats" if step == 0 else f"is {step:+g} hours from"
            raise InputError(
                f"{table.path}, row {row.number}: its time {problem} the row above; give every "
                "hour once, in order (across a clock change, add the UTC offset or use UTC)"
            )


def read_stamps(table: Table, *, consecutive: bool = True) -> list[Stamp] | None:
    """When each row is; None if no column says. 01/02/2024 is read the way that has no gaps."""
    column = _time_column(table)
    if column is None:
        return None
    errors = []
    for day_first in (True, False):
        try:
            stamps = _stamps(table, column, day_first)
            if consecutive:
                _check_sequence(table, stamps)
            return stamps
        except InputError as error:
            errors.append(error)
    # The reading that got further is the one that the user meant.
    raise max(errors, key=lambda e: [int(n) for n in re.findall(r", row (\d+)", str(e))])


def positions_in_day(stamps: list[Stamp]) -> list[int]:
    """1 to 24, whether the table counts its hours from 0 or from 1."""
    from_zero = stamps[0].hour == 0 or (
        any(stamp.hour == 0 for stamp in stamps) and stamps[0].hour != 1
    )
    return [(stamp.hour - (not from_zero)) % 24 + 1 for stamp in stamps]


def hours_of_day(table: Table) -> list[int] | None:
    stamps = read_stamps(table, consecutive=False)
    return positions_in_day(stamps) if stamps else None


def rows_of_day(stamps: list[Stamp] | None, count: int, day: int | date) -> list[int]:
    """The rows of the table's nth day, or of a date."""
    positions = positions_in_day(stamps) if stamps else [i % 24 + 1 for i in range(count)]
    nth = np.cumsum([0, *(now <= before for before, now in pairwise(positions))]) + 1
    if isinstance(day, date):
        first = stamps[0].day if stamps else None
        if not first or first < _EXCEL_ZERO.toordinal():
            raise InputError("the table has no dates; give the day's number, counted from 1")
        wanted = day.date() if isinstance(day, datetime) else day
        span = (
            f"{date.fromordinal(first)} to {date.fromordinal(first) + timedelta(int(nth[-1]) - 1)}"
        )
        day = wanted.toordinal() - first + 1
    else:
        span = f"days 1 to {nth[-1]}"
    if not 1 <= day <= nth[-1]:
        raise InputError(f"the table covers {span}; choose one of these")
    return np.flatnonzero(nth == day).tolist()
