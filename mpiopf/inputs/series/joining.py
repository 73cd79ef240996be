"""Match the hours of a second table to those of the study."""

from collections import Counter
from datetime import date

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError
from mpiopf.inputs.series.hourly import Series
from mpiopf.inputs.series.labels import Calendar
from mpiopf.inputs.series.stamps import DAY


def _in_any_year(starts: Array) -> Array:
    """The month, day and time as one number."""
    days, index = np.unique(starts // DAY, return_inverse=True)
    dates = map(date.fromordinal, days.tolist())
    return np.array([100 * day.month + day.day for day in dates])[index] * DAY + starts % DAY


def _numbered(times: Array) -> list[tuple[int, int]]:
    """Each time with how often it came before: a local clock shows one hour of the year twice."""
    seen, numbered = Counter[int](), []
    for time in times.tolist():
        numbered.append((time, seen[time]))
        seen[time] += 1
    return numbered


def _without_dates(main: Series, hours: Array, other: Series) -> Array:
    of_day = main.start % DAY
    if len(other) == len(main) and np.array_equal(of_day, other.start % DAY):
        other.remarks.append(f"without dates, it is matched to {main.table.path} hour by hour")
        other.check_unbroken(hours)
        return hours
    if len(other) == 24 and other.calendar is Calendar.NONE:
        other.remarks.append("its one day is used for every day")
        other.check_unbroken(np.arange(24))
        return (of_day[hours] - other.start[0]) % DAY // 60
    undated = other if other.calendar is Calendar.NONE else main
    raise InputError(
        f"{other.table.path}: its {len(other):,} hours from {other.when(other.start[0])} cannot be "
        f"matched to the {len(main):,} of {main.table.path}; add dates to {undated.table.path}, or "
        "give the same hours in both"
    )


def _by_other_clock(main: Series, other: Series, ignores_year: bool) -> tuple[Array, Array]:
    """The times of both tables on one clock."""
    if main.line.knows_utc and other.line.knows_utc:
        if not ignores_year:
            return main.steady, other.steady
        standard = int(np.min(other.start - other.steady))
        return main.steady + standard, other.steady + standard
    if other.line.knows_utc and not np.any(other.start - other.steady):
        raise InputError(
            f"{other.table.path} is in UTC, and {main.table.path} does not say its zone; add "
            '`timezone` to [hours], such as "Europe/Berlin" or "UTC"'
        )
    other.remarks.append(
        f"it is taken to keep the same clock as {main.table.path}; if not, give each its `timezone`"
    )
    return main.start, other.start


def matching_hours(main: Series, hours: Array, other: Series, year: int | None) -> Array:
    """For each of `hours` in `main`, the hour of `other`; from `year` if that is given."""
    if Calendar.NONE in (main.calendar, other.calendar):
        return _without_dates(main, hours, other)
    ignores_year = bool(year) or Calendar.TYPICAL in (main.calendar, other.calendar)
    wanted, offered = _by_other_clock(main, other, ignores_year)
    if apart := int(wanted[hours[0]] - offered[0]) % 60:
        other.remarks.append(f"its hours start {apart} minutes before those of {main.table.path}")
        wanted = wanted - apart
    usable = np.arange(len(other))
    if ignores_year:
        if year and other.calendar is Calendar.DATES:
            first, end = (date(y, 1, 1).toordinal() * DAY for y in (year, year + 1))
            usable = usable[(first <= offered) & (offered < end)]
        elif np.ptp(offered) >= 366 * DAY:
            raise InputError(f"{other.table.path} holds several years; choose one with `year`")
        wanted, offered = _in_any_year(wanted), _in_any_year(offered)
        on_leap_day = wanted // DAY == 229
        if on_leap_day[hours].any() and 229 not in offered[usable] // DAY:
            other.remarks.append("it has no 29 February, for which the 28th stands in")
            wanted = wanted - DAY * on_leap_day
    known = dict(zip(_numbered(offered[usable]), usable.tolist(), strict=True))
    found = [
        known.get(key, known.get((key[0], 0), -1)) for key in _numbered(wanted[: hours[-1] + 1])
    ]
    matched = np.array(found)[hours]
    for hour in hours[matched < 0][:1]:
        remedy = "" if ignores_year else ", or take the same days of another year with `year`"
        raise InputError(
            f"{other.table.path} has no hour from {main.when(main.start[hour])}, and covers "
            f"{other.when(other.start.min())} to {other.when(other.start.max())}; add it, or pick "
            f"other hours{remedy}"
        )
    other.check_whole(matched)
    return matched
