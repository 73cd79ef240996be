"""A table as hours: which of them are wanted, whether those are whole, and their means."""

from collections import Counter
from datetime import date

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError, counted, listing
from mpiopf.inputs.series.columns import words
from mpiopf.inputs.series.labels import Calendar
from mpiopf.inputs.series.stamps import DAY
from mpiopf.inputs.series.timeline import Timeline
from mpiopf.inputs.series.zones import moment
from mpiopf.inputs.table import Table

_SEASON_WORDS = {"month", "season", "monat", "mes", "mois"}
_LEAST_MONTH = 27 * 24  # hours


class Series:
    """Hours are known by their position in time, from 0."""

    def __init__(self, table: Table, line: Timeline) -> None:
        self.table, self.line, self.calendar = table, line, line.calendar
        self.remarks = [*table.remarks, *line.remarks]
        past = line.start % 60
        self._gap = line.gaps
        begins = (np.diff(line.steady - past, prepend=-1e18) != 0) | (self._gap < 0)
        bounds = np.append(np.flatnonzero(begins), len(past))
        self.is_whole = np.add.reduceat(line.step, bounds[:-1]) == 60
        kept = np.ones(len(bounds) - 1, dtype=bool)
        if self.is_whole.any():
            kept[[0, -1]] = self.is_whole[[0, -1]]
        self.first_row, self.end_row = bounds[:-1][kept], bounds[1:][kept]
        self.is_whole = self.is_whole[kept]
        self.start = (line.start - past)[self.first_row]
        self.steady = (line.steady - past)[self.first_row]
        if not kept.all():
            numbers = listing(line.rows[row].number for row in bounds[:-1][~kept])
            self.remarks.append(f"the part of an hour from row(s) {numbers} on is left out")

    def __len__(self) -> int:
        return len(self.start)

    def hour_of_day(self) -> Array:
        """From 1 to 24."""
        return (self.start // 60 - self.line.counts_from_one) % 24 + 1

    def when(self, start: int) -> str:
        if self.calendar is Calendar.NONE:
            return f"day {start // DAY - self.start[0] // DAY + 1}, {start % DAY // 60:02}:00"
        form = "%Y-%m-%d %H:%M" if self.calendar is Calendar.DATES else "%d %b %H:%M"
        return moment(start).strftime(form)

    def of_day(self, day: int | date) -> Array:
        """The hours of a date, or of the table's nth day."""
        days = self.start // DAY
        if isinstance(day, int):
            hours = np.flatnonzero(days - days[0] + 1 == min(day, 10**9))
            span = f"days 1 to {days.max() - days[0] + 1}"
        elif self.calendar is Calendar.NONE:
            raise InputError("the table has no dates; give the day's number, counted from 1")
        else:
            wanted = [day.toordinal()]
            if self.calendar is Calendar.TYPICAL:
                dates = map(date.fromordinal, np.unique(days).tolist())
                wanted = [d.toordinal() for d in dates if (d.month, d.day) == (day.month, day.day)]
            hours = np.flatnonzero(np.isin(days, wanted[:1]))
            span = " to ".join(
                self.when(start)[:-6] for start in (self.start.min(), self.start.max())
            )
        if not len(hours):
            raise InputError(f"it has no such day, and covers {span}; choose one of these")
        return hours

    def _refuse_gap(self, row: int) -> None:
        line = self.line
        minutes = self._gap[row] + line.step[row - 1]
        apart = f"{minutes / 60:+g} hours" if minutes % 60 == 0 else f"{minutes:+} minutes"
        problem = f"is {apart} from that of" if minutes else "repeats that of"
        remedy = (
            "give every time once, in order, or pick other hours with `day`, `first` and `last`"
        )
        if abs(self._gap[row]) == 60 and self.calendar is Calendar.DATES:
            remedy += "; if the clock changes there, name its `timezone`"
        raise InputError(
            f"{self.table.path}, row {line.rows[row].number}: its time {problem} row "
            f"{line.rows[row - 1].number}; {remedy}"
        )

    def check_unbroken(self, hours: Array, *, is_day: bool = False) -> None:
        """Refuse gaps and repeats among these hours, and for a day at its ends too."""
        first, end = self.first_row[hours.min()], self.end_row[hours.max()]
        lacks_start = is_day and self.start[hours[0]] % DAY != 0
        lacks_end = is_day and self.start[hours[-1]] % DAY != DAY - 60
        first += not lacks_start
        for row in np.flatnonzero(self._gap[first : end + lacks_end])[:1]:
            self._refuse_gap(first + row)
        self.check_whole(hours)

    def refuse_typical_days(self, hours: Array) -> None:
        """Refuse these hours if, with no dates, they run from one month's day into another's."""
        if self.calendar is not Calendar.NONE:
            return
        seasons = [i for i, title in enumerate(self.table.header) if words(title) & _SEASON_WORDS]
        for column in seasons:
            labels = [self.line.rows[row].cells[column] for row in self.first_row.tolist()]
            is_typical = max(Counter(labels).values()) < _LEAST_MONTH
            if (
                is_typical
                and len(picked := dict.fromkeys(labels[h] for h in hours if labels[h])) > 1
            ):
                raise InputError(
                    f"{self.table.path}: column {self.table.title(column)} has {listing(picked)}, "
                    "so these days do not follow one another; couple one of them, with `day`"
                )

    def check_whole(self, hours: Array) -> None:
        """Refuse these hours if a part of one is missing, or if one is given twice."""
        _, position, copies = np.unique(self.steady, return_inverse=True, return_counts=True)
        for hour in hours[~self.is_whole[hours] | (copies[position[hours]] > 1)][:1]:
            row = self.first_row[hour]
            fault = "is given twice" if self.is_whole[hour] else "is not given whole"
            raise InputError(
                f"{self.table.path}, row {self.line.rows[row].number}: the hour from "
                f"{self.when(self.start[hour])} {fault}; give each of its steps of "
                f"{self.line.step[row]} minutes once"
            )

    def rows_of(self, hours: Array) -> Array:
        """Positions in the timeline."""
        marks = np.zeros(len(self.line.rows) + 1, dtype=int)
        marks[self.first_row[np.unique(hours)]] += 1
        marks[self.end_row[np.unique(hours)]] -= 1
        return np.flatnonzero(np.cumsum(marks))

    def means(self, values: Array) -> Array:
        """From one value per row of the timeline to one per hour; NaN for an hour not whole."""
        sums = np.add.reduceat(values[: self.end_row[-1]], self.first_row)
        return np.where(self.is_whole, sums / (self.end_row - self.first_row), np.nan)

    def short_steps(self, hours: Array) -> list[int]:
        return [
            step for step in np.unique(self.line.step[self.rows_of(hours)]).tolist() if step < 60
        ]

    def warnings(self, hours: Array) -> list[str]:
        steps = " and ".join(map(str, self.short_steps(hours)))
        means = [f"steps of {steps} minutes are averaged to hours"] if steps else []
        return [f"{self.table.path}: {remark}" for remark in dict.fromkeys(means + self.remarks)]

    def summary(self, hours: Array) -> list[str]:
        line, steps = self.line, self.short_steps(hours) or [60]
        columns = listing(map(self.table.title, line.columns.used))
        side = "end" if line.by_end else "start"
        time = (
            f"column {columns}, as the {side} of each step" if columns else "the order of the rows"
        )
        first, last = (self.when(self.start[hour]) for hour in hours[[0, -1]])
        if line.knows_utc:
            offsets = (self.start - self.steady)[hours[[0, -1]]] / 60
            first, last = f"{first} (UTC{offsets[0]:+g})", f"{last} (UTC{offsets[1]:+g})"
        return [
            f"{self.table.path}: {len(line.rows):,} rows, {len(self):,} hours"
            + (" of a typical year" if self.calendar is Calendar.TYPICAL else ""),
            f"  time: {time}",
            f"  step: {' and '.join(map(str, steps))} minutes",
            f"  used: {counted(len(hours), 'hour')}; the first starts {first}, the last {last}",
        ]
