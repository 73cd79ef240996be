"""The day and the minute that each row is labelled with, read from the time columns."""

from dataclasses import dataclass, field
from datetime import date
from enum import Enum

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.errors import InputError, counted
from mpiopf.inputs.columns.titles import minutes_of
from mpiopf.inputs.series.columns import (
    COUNT,
    SERIAL_DAYS,
    UNIX_SECONDS,
    ColumnKind,
    TimeColumns,
    unreadable,
    words,
)
from mpiopf.inputs.series.stamps import (
    DAY,
    Date,
    date_readings,
    month_number,
    read_stamp,
    utc_offset,
)
from mpiopf.inputs.table import Row, Table

_EXCEL_ZERO, _UNIX_ZERO = date(1899, 12, 30).toordinal(), date(1970, 1, 1).toordinal()
_LEAP_YEAR, _COMMON_YEAR = 2000, 2001  # stand for a year that is not named


class Calendar(Enum):
    DATES = "dates"
    TYPICAL = "a typical year"
    NONE = "no dates"


@dataclass
class Labels:
    minute: Array  # since midnight; it may run on past a day
    day: Array | None = None  # a date's ordinal, or the table's own number
    calendar: Calendar = Calendar.NONE
    offset: Array | None = None  # from UTC, if every row gives it
    are_counted: bool = False  # they are numbers of hours or periods, not readings of a clock
    side: str | None = None  # "start" or "end" of the row's interval, where the form shows it
    step: int | None = None  # likewise
    reads_either_way: bool = False  # its dates, with the day or the month first
    remarks: list[str] = field(default_factory=list)


def _ordinal(year: int, month: int, day: int) -> int:
    try:
        return date(year, month, day).toordinal() if 1800 < year < 2300 else 0
    except (ValueError, OverflowError):
        return 0


def _whole(values: Array) -> Array:
    return np.round(values).astype(np.int64)


class _LabelReader:
    def __init__(
        self, table: Table, rows: list[Row], wanted_day: date | None, month_first: bool
    ) -> None:
        self.table, self.rows, self.wanted_day = table, rows, wanted_day
        self.month_first, self.reads_either_way = month_first, False
        self.remarks: list[str] = []
        self.calendar = Calendar.NONE

    def refuse(self, bad: Array, column: int, why: str | None = None) -> None:
        if np.any(bad):
            row = self.rows[int(np.argmax(bad))]
            if why is None or not row.cells[column]:
                raise unreadable(self.table, row, column)
            raise InputError(
                f"{self.table.place(row, column)}: {row.cells[column][:80]!r} {why}; correct it"
            )

    def texts(self, column: int, *, carried: bool = False) -> list[str]:
        """A date may stand in its day's first row alone, and is then `carried` down."""
        texts = [row.cells[column] for row in self.rows]
        if carried:
            for i in range(1, len(texts)):
                texts[i] = texts[i] or texts[i - 1]
        return texts

    def numbers(self, column: int, *, carried: bool = False, months: bool = False) -> Array:
        texts = self.texts(column, carried=carried)
        numbers = self.table.numbers(self.rows, column)
        for i in np.flatnonzero(np.isnan(numbers)).tolist():
            if count := COUNT.fullmatch(texts[i]):
                numbers[i] = int(count[1])
            elif months:
                numbers[i] = month_number(texts[i]) or np.nan
        self.refuse(~((numbers >= 0) & (numbers < 1e13)), column)
        return numbers

    def whole_numbers(self, column: int, **how: bool) -> Array:
        numbers = self.numbers(column, **how)
        self.refuse((numbers % 1 != 0) | (numbers >= 1e6), column, "is no whole hour or day")
        return _whole(numbers)

    def days(self, readings: list[list[Date]], index: Array, column: int) -> Array:
        """Ordinals, in the reading that leaves the fewest gaps. `index` points into a reading."""
        results = [_days(dates, index) for dates in readings]

        def faults(order: int) -> tuple[int, int, bool]:
            days = results[order][0]
            readable = len(days) if days.all() else int(np.argmin(days))
            lacks_day = bool(self.wanted_day and self.wanted_day.toordinal() not in days)
            return -readable, int(np.sum(np.abs(np.diff(days)) > 1)), lacks_day

        scores = [faults(order) for order in range(len(results))]
        best = min(range(len(scores)), key=lambda order: (scores[order], order != self.month_first))
        days, self.calendar = results[best]
        self.refuse(days == 0, column, "is no date")
        if len(results) > 1 and scores[0] == scores[1]:
            self.reads_either_way = bool(np.any(results[0][0] != results[1][0]))
        return days

    def written_days(self, texts: list[str], column: int) -> Array:
        distinct = {text: i for i, text in enumerate(dict.fromkeys(texts))}
        index = np.array([distinct[text] for text in texts])
        dates = [date_readings(text) for text in distinct]
        self.refuse(np.array([found is None for found in dates])[index], column)
        readings = [list(reading) for reading in zip(*filter(None, dates), strict=True)]
        title = self.table.header[column].lower()
        if "mm/dd" in title or "dd/mm" in title:
            readings = [readings["mm/dd" in title]]
        return self.days(readings, index, column)

    def date_columns(self, columns: list[int]) -> Array:
        if len(columns) > 1:
            parts = [self.whole_numbers(c, carried=True, months=c == columns[-2]) for c in columns]
            year = np.where(parts[0] < 100, parts[0] + 2000, parts[0]) * (len(parts) == 3)
            dates, index = np.unique(
                np.column_stack([year, *parts[-2:]]), axis=0, return_inverse=True
            )
            return self.days([list(map(tuple, dates.tolist()))], index.ravel(), columns[-1])
        texts = self.texts(columns[0], carried=True)
        if not read_stamp(texts[0]):
            numbers = self.whole_numbers(columns[0], carried=True)
            if numbers.min() > SERIAL_DAYS[0]:
                self.refuse(numbers > SERIAL_DAYS[1], columns[0], "is no date")
                self.calendar = Calendar.DATES
                return numbers + _EXCEL_ZERO
            return numbers
        stamps = {text: read_stamp(text) for text in set(texts)}
        return self.written_days([(stamps[t] or ("",))[0] for t in texts], columns[0])

    def serial_times(self, column: int) -> Labels:
        """Excel's days since 1900, or Unix time in seconds or milliseconds."""
        numbers = self.numbers(column)
        is_unix = numbers[0] > UNIX_SECONDS[0]
        numbers = numbers / (1e3 if numbers[0] > UNIX_SECONDS[1] else 1)
        low, high = UNIX_SECONDS if is_unix else SERIAL_DAYS
        self.refuse((numbers < low) | (numbers > high), column)
        day, minute = np.divmod(_whole(numbers / 60 if is_unix else numbers * DAY), DAY)
        self.calendar = Calendar.DATES
        day += _UNIX_ZERO if is_unix else _EXCEL_ZERO
        return Labels(minute, day, offset=0 * day if is_unix else None)

    def stamps(self, column: int, are_dated: bool) -> Labels:
        texts = self.texts(column)
        if are_dated and not read_stamp(texts[0]) and texts[0][:5].isdigit():
            return self.serial_times(column)
        known = {text: read_stamp(text) for text in set(texts)}
        self.refuse(
            np.array([not (s := known[t]) or bool(s.date) != are_dated for t in texts]), column
        )
        stamps = [stamp for text in texts if (stamp := known[text])]
        exact = floats([stamp.minute or 0 for stamp in stamps])
        labels = Labels(np.floor(exact + 0.5).astype(np.int64))
        if are_dated:
            drifted = (labels.minute == DAY) & (exact < DAY)  # 23:59:59.995 is 00:00, not 24:00
            labels.day = self.written_days([stamp.date for stamp in stamps], column) + drifted
            labels.minute[drifted] = 0
        offset = _offsets([stamp.zone for stamp in stamps])
        # 04:00-05:00 is an interval, not a time five hours behind UTC, if the others are so too.
        lasts = np.nan if offset is None else (-offset - labels.minute - 1) % DAY
        if any(stamp.is_interval for stamp in stamps):
            labels.side, labels.offset = "start", offset
        elif np.mean(lasts < 60) > 0.8:
            labels.side = "start"
        else:
            labels.offset = offset
        return labels

    def counts(self, columns: TimeColumns, day: Array | None, step: int | None) -> Labels:
        """Hours or periods by their number; or hours, or days, with a fraction."""
        assert columns.clock is not None
        numbers = self.numbers(columns.clock)
        if minutes := minutes_of(self.table.title_with_unit(columns.clock)):
            self.refuse(numbers * minutes >= 6e7, columns.clock, "is too large for a time")
            return Labels(_whole(numbers * minutes), day)
        self.refuse(numbers >= 1e6, columns.clock, "is no whole hour or day")
        steps = np.abs(np.diff(numbers))
        usual = np.median(steps) if len(steps) else 1
        if np.any(numbers % 1):
            return Labels(_whole(numbers * (DAY if usual < 0.05 else 60)), day)
        count = _whole(numbers)
        if columns.minute is not None:
            minute = self.whole_numbers(columns.minute)
            is_from_one = count.min() == 1 and count.max() == 24 and minute[count == 24].any()
            return Labels(60 * (count - is_from_one) + minute, day)
        if columns.interval is not None:
            part = self.whole_numbers(columns.interval)
            step = step or 60 // max(int(part.max() - part.min()) + 1, 1)
            minute = 60 * (count - (count.min() > 0)) + step * (part - (part.min() > 0))
            return Labels(minute, day, are_counted=True, side="start", step=step)
        if usual >= 5 and count.max() <= 2400 and np.all(count % 100 < 60) and count.max() >= 100:
            return Labels(count // 100 * 60 + count % 100, day)  # 1330 for 13:30
        if day is not None and np.ptp(day) and np.all(np.diff(count) == 1) and count.max() > 25:
            return self.rows_of_days(day, columns.date[-1], step)  # the count runs through the days
        starts_anew = np.any(steps > 40) and np.any(np.diff(count) < 0)
        if not step and (day is not None or starts_anew):
            step = self.period(count, columns.clock, day is not None)
        is_period = "period" in words(self.table.header[columns.clock])
        if not step and is_period and len(count) in (48, 96, 288):
            self.remarks.append(
                "its periods are taken as hours; if they are shorter, give `minutes`"
            )
        step = step or 60
        side = None if step == 60 else "end" if count.min() else "start"
        return Labels(count * step, day, are_counted=True, side=side, step=step)

    def period(self, count: Array, column: int, are_dated: bool) -> int:
        """The length of a period, from the number of them in a day of 23 to 25 hours."""
        periods = int(count.max()) + (count.min() == 0)
        if periods < 23 and "settlement" in words(self.table.header[column]):
            return 30
        for step in (60, 30, 20, 15, 10, 5, 1):
            if periods <= 25 or 23 * 60 <= periods * step <= 25 * 60:
                return step
        if are_dated:
            why = "is no hour of a day (if these are shorter periods, give their `minutes`)"
            self.refuse(count == count.max(), column, why)
        return 60

    def rows_of_days(self, day: Array, column: int, step: int | None) -> Labels:
        """With no time of day, the rows of a date are its periods from midnight on."""
        firsts = np.flatnonzero(np.diff(day, prepend=-1))
        sizes = np.diff(firsts, append=len(day))
        count = np.arange(len(day)) - np.repeat(firsts, sizes)
        step = step or self.period(count, column, are_dated=False)
        if len(sizes) > 1 and not 23 * 60 <= sizes[0] * step <= 25 * 60:
            raise InputError(
                f"{self.table.place(self.rows[0], column)}: this day has "
                f"{counted(sizes[0], 'row')} and no "
                "column gives their time of day; add one, or name it with `time`"
            )
        self.remarks.append("no column gives the time of day; each day's rows are taken in order")
        return Labels(count * step, day, are_counted=True, side="start", step=step)


def _offsets(zones: list[str]) -> Array | None:
    known = {zone: utc_offset(zone) for zone in set(zones)}
    if None in known.values() or set(known) == {"cst"}:  # alone, that is China's time too
        return None
    return np.array([known[zone] for zone in zones])


def _days(dates: list[Date], index: Array) -> tuple[Array, Calendar]:
    """Each row's ordinal, 0 if it has none. A typical year's months are put into one year."""
    year, month, day = np.array(dates)[index].T
    months, years = np.diff(month), np.diff(year)
    are_mixed = np.any((np.abs(months) == 1) & (years != 0)) and np.count_nonzero(months) <= 12
    if year.all() and not are_mixed:
        return np.array([_ordinal(*each) for each in dates])[index], Calendar.DATES
    later = np.append(0, np.cumsum(np.where(np.abs(months) == 11, -np.sign(months), 0)))
    later -= later.min()
    leap_days = later[(month == 2) & (day == 29)]
    first = _LEAP_YEAR - leap_days[0] if len(leap_days) else _COMMON_YEAR
    ordinals = floats([[_ordinal(first + n, *each[1:]) for each in dates] for n in range(3)])
    return _whole(ordinals[np.minimum(later, 2), index]), Calendar.TYPICAL


def read_labels(
    table: Table,
    rows: list[Row],
    columns: TimeColumns,
    step: int | None,
    wanted_day: date | None,
    month_first: bool,
) -> Labels:
    """`wanted_day` and then `month_first` decide between readings of dates that are as good."""
    reader = _LabelReader(table, rows, wanted_day, month_first)
    day = reader.date_columns(columns.date) if columns.date else None
    if columns.clock is None and day is None:
        minute = np.arange(len(rows)) * (step or 60)
        labels = Labels(minute, are_counted=True, side="start", step=step or 60)
    elif columns.clock is None and day is not None:
        labels = reader.rows_of_days(day, columns.date[-1], step)
    elif columns.kind is ColumnKind.NUMBER:
        labels = reader.counts(columns, day, step)
    else:
        assert columns.clock is not None
        labels = reader.stamps(columns.clock, columns.kind is ColumnKind.STAMP)
        labels.day = day if labels.day is None else labels.day
    labels.calendar, labels.remarks = reader.calendar, reader.remarks
    labels.reads_either_way = reader.reads_either_way
    if labels.offset is None and columns.zone is not None:
        labels.offset = _offsets([text.lower() for text in reader.texts(columns.zone)])
    if labels.offset is None and columns.in_utc is not None and labels.day is not None:
        utc = _LabelReader(table, rows, wanted_day, month_first).stamps(
            columns.in_utc, are_dated=True
        )
        offset = (labels.day - utc.day) * DAY + labels.minute - utc.minute
        labels.offset = offset if np.abs(offset).max() <= 14 * 60 else None
    return labels
