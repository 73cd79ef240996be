"""Time zones, and the clock changes that a table of local times shows."""

import zoneinfo
from bisect import bisect_left
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError, suggestion
from mpiopf.inputs.series.stamps import DAY, utc_offset

# One zone for each widespread rule of clock changes.
_USUAL_ZONES = (
    "America/New_York", "Europe/Berlin", "Europe/London", "Europe/Helsinki", "Australia/Sydney",
    "Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City",
    "Africa/Cairo", "Asia/Jerusalem", "Asia/Tehran",
)  # fmt: skip


class Change(NamedTuple):
    """Times here and below are minutes, a day's first being its ordinal × DAY."""

    utc: int
    before: int  # the offset from UTC
    after: int


class Rows(NamedTuple):
    """What a table's rows say of their local times."""

    start: Array
    step: Array
    is_blank: Array
    by_end: bool  # they are labelled by their end
    elapsed: Array  # of its day when each ends, if they are numbered periods; else 0


class Fit(NamedTuple):
    """How rows follow a zone's clock."""

    zone: tzinfo
    offset: Array
    exists: Array  # false for a blank row in the hour that the clock skips
    shown: float  # the changes that the rows show; those at a slightly other time count less
    missed: int  # those that they run through


def moment(minutes: int) -> datetime:
    return datetime.min + timedelta(minutes=int(minutes) - DAY)


def find_zone(name: str) -> tzinfo:
    if (offset := utc_offset(name.lower())) is not None and name.lower() not in (
        "cet",
        "eet",
        "wet",
    ):
        return timezone(timedelta(minutes=offset))
    known = {key.lower(): key for key in zoneinfo.available_timezones()}
    if name.lower() not in known:
        hint = suggestion(name, known.values())
        remedy = hint if hint.endswith("?") else 'write it as "Europe/Berlin" or "UTC+1"'
        raise InputError(f"unknown time zone {name!r}; {remedy}")
    return zoneinfo.ZoneInfo(known[name.lower()])


def _offset(zone: tzinfo, utc: int) -> int:
    local = moment(utc).replace(tzinfo=UTC).astimezone(zone)
    return (local.utcoffset() or timedelta()) // timedelta(minutes=1)


def standard_offset(zone: tzinfo) -> int:
    year = datetime(2024, 1, 1).toordinal() * DAY
    return min(_offset(zone, year), _offset(zone, year + 182 * DAY))


def _changes(zone: tzinfo, times: Array) -> list[Change]:
    days = np.unique(np.unique(times // DAY)[:, None] + np.arange(-1, 3)) * DAY
    changes = []
    for (start, before), (end, after) in pairwise((t, _offset(zone, t)) for t in days.tolist()):
        if before != after:
            lasts = bisect_left(range(start, end), True, key=lambda t: _offset(zone, t) == after)
            changes.append(Change(start + lasts, before, after))
    return changes


def offsets_at(zone: tzinfo, utc: Array) -> Array:
    changes = _changes(zone, utc)
    offsets = [changes[0].before if changes else _offset(zone, utc[0]), *(c.after for c in changes)]
    return np.array(offsets)[np.searchsorted([change.utc for change in changes], utc, "right")]


def fit(zone: tzinfo, rows: Rows) -> Fit:
    """Each change takes effect at the row where the table's clock jumps by as much."""
    start, end = rows.start, rows.start + rows.step
    jump = np.append(start[1:] - end[:-1], 0)
    changes = _changes(zone, start)
    offset = np.full(len(start), changes[0].before if changes else _offset(zone, start[0]))
    exists, shown, missed = np.ones(len(start), dtype=bool), 0.0, 0
    for utc, before, after in changes:
        wall, shift = utc + before, after - before
        # Where the last row before the jump may end: at the change; a step earlier, if the label
        # at the change shows the new time; or with the day, if its periods are simply counted.
        at_change = end == wall
        early = rows.by_end & (end == wall - rows.step)
        midnight = min(wall, wall + shift) // DAY * DAY
        with_day = (rows.elapsed == DAY - shift) & (end - rows.elapsed == midnight)
        jumps = np.flatnonzero((jump == shift) & (at_change | early | with_day))
        skipped = (wall <= start) & (start < wall + shift)
        near = (wall - 60 <= start) & (start < wall + 120)
        is_after = start >= wall
        if len(jumps) or with_day[-1]:
            last = jumps[0] if len(jumps) else len(start) - 1
            is_after = np.arange(len(start)) > last
            shown += 1 if at_change[last] else 0.9
        elif skipped.any() and np.array_equal(rows.is_blank & near, skipped):
            exists &= ~skipped
            shown += 1
        else:
            missed += bool(np.any(at_change[:-1] & (jump[:-1] == 0)))
        offset[is_after] = after
    return Fit(zone, offset, exists, shown, missed)


def likely_fit(rows: Rows) -> Fit | None:
    """A usual zone whose clock changes explain the hours that are skipped or repeated."""
    end = rows.start + rows.step
    ends_oddly = rows.elapsed[-1] > DAY or (rows.elapsed[-1] == DAY - 60 and rows.step[-1] < 60)
    if not (np.any(np.abs(rows.start[1:] - end[:-1]) == 60) or rows.is_blank.any() or ends_oddly):
        return None
    fits = (fit(zoneinfo.ZoneInfo(name), rows) for name in _USUAL_ZONES)
    best = max(fits, key=lambda each: (each.shown > 0, each.shown - each.missed))
    return best if best.shown > max(best.missed - 1, 0) else None
