"""A known series, written in random combinations of the forms that exports have.

pandas makes the times, so the clock changes come from outside our code.
"""

import csv
import io
import random
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mpiopf import InputError
from mpiopf.inputs.schema import validate
from mpiopf.job.hours import read_profile
from mpiopf.job.hours_schema import Hours

CHANGES = {
    "Europe/Berlin": ["2024-03-31", "2024-10-27"],
    "Europe/London": ["2019-03-31", "2021-10-31"],
    "Europe/Athens": ["2022-03-27", "2022-10-30"],
    "America/Chicago": ["2021-03-14", "2021-11-07"],
    "America/New_York": ["2024-03-10", "2006-10-29"],
    "Australia/Adelaide": ["2023-04-02", "2023-10-01"],
    "America/Santiago": ["2023-04-01", "2023-09-03"],
    "Asia/Kolkata": ["2024-02-29", "2023-12-31"],
    "UTC": ["2024-06-30"],
}
DATES = [
    "%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%-m/%-d/%y", "%d-%m-%Y", "%Y%m%d",
    "%d-%b-%y", "%b %-d, %Y", "%A, %-d %B %Y", "%d%b%Y",
]  # fmt: skip
CLOCKS = ["%H:%M", "%H:%M:%S", "%-H:%M", "%-I:%M %p", "%I:%M:%S %p", "%H:%M:%S.000"]
TITLES = ["time", "Timestamp", "Zeitpunkt", "MTU", "", "Datetime"]


def time_columns(rng, start, end):
    """The columns of one form, by title."""
    date, clock, title = rng.choice(DATES), rng.choice(CLOCKS), rng.choice(TITLES)
    stamp, step = f"{date} {clock}", end[0] - start[0]
    wall = start.tz_localize(None)
    days = pd.Series(wall.normalize())
    periods = days.groupby(days).cumcount() + 1
    serial = (wall - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    drift = pd.to_timedelta([rng.randint(-9, 9) for _ in wall], "ms")
    ends = wall.hour * 60 + wall.minute + step.seconds // 60
    forms = {
        "local": lambda: {title: start.strftime(stamp)},
        "offsets": lambda: {title: [time.isoformat() for time in start]},
        "zone names": lambda: {title: start.strftime(f"{stamp} %Z")},
        "zone column": lambda: {title: start.strftime(stamp), "Time Zone": start.strftime("%Z")},
        "two columns": lambda: {"Date": start.strftime(date), "Uhrzeit": start.strftime(clock)},
        "interval": lambda: {title: start.strftime(stamp) + " - " + end.strftime(stamp)},
        "clock interval": lambda: {
            "Day": start.strftime(date),
            title: start.strftime("%H:%M") + rng.choice(["-", " - ", "–"]) + end.strftime("%H:%M"),
        },
        "from and to": lambda: {
            "Datum von": start.strftime(stamp), "Datum bis": end.strftime(stamp),
        },
        "ending": lambda: {"Interval Ending": end.strftime(stamp)},
        "ending, unsaid": lambda: {title: (wall + step).strftime(stamp)},
        "ending with 24:00": lambda: {
            "Hour Ending": start.strftime(date) + [f" {m // 60:02}:{m % 60:02}" for m in ends]
        },
        "periods": lambda: {
            "TRADING_DATE": start.strftime(date), rng.choice(["Period", "SP", "Nr"]): periods,
        },
        "parts": lambda: {
            "Year": wall.year, "Month": wall.month, "Day": wall.day, "Hour": wall.hour,
            "Minute": wall.minute,
        },
        "hour and interval": lambda: {
            "OPR_DT": start.strftime(date),
            "OPR_HR": wall.hour + 1,
            "OPR_INTERVAL": wall.minute // (step.seconds // 60) + 1,
        },
        "compact": lambda: {title: start.strftime(rng.choice(["%Y%m%d%H%M", "%Y%m%dT%H%M%S"]))},
        "past the hour": lambda: {title: (wall + step // 5 * 2).strftime(f"{date} %H:%M")},
        "serial": lambda: {title: [f"{day:.6f}" for day in serial]},
        "drift": lambda: {title: (wall + drift).to_pydatetime()},
        "utc and local": lambda: {
            "time_utc": start.tz_convert("UTC").strftime(stamp),
            "time_local": start.strftime(stamp),
        },
        "utc": lambda: {"Time (UTC)": start.tz_convert("UTC").strftime(stamp)},
        "unix": lambda: {title: [int(time.timestamp()) for time in start]},
    }  # fmt: skip
    form = rng.choice(list(forms))
    return form, forms[form]()


def save(rng, header, rows):
    rows = [*rng.choice([[], [["Load of the area"], []]]), header, *rows]
    if len(rows) < 150 and rng.random() < 0.2:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save("t.xlsx")
        return "t.xlsx"
    delimiter, text = rng.choice(",;\t"), io.StringIO()
    if delimiter == ";":
        rows = [[str(c).replace(".", ",") if isinstance(c, float) else c for c in r] for r in rows]
    csv.writer(text, delimiter=delimiter).writerows(rows)
    Path("t.csv").write_text(text.getvalue(), rng.choice(["utf-8", "utf-16", "cp1252"]))
    return "t.csv"


def trial(seed):
    """Returns the form, and our error if a table with no damage was refused."""
    rng = random.Random(seed)
    zone, minutes = rng.choice(list(CHANGES)), rng.choice([60, 60, 60, 30, 15, 5])
    day = pd.Timestamp(rng.choice(CHANGES[zone]))
    before = 1 if zone == "America/Santiago" else rng.randint(0, 1)  # its clock skips midnight
    first, last = (
        (day + pd.Timedelta(days=days)).tz_localize(zone) for days in (-before, rng.randint(1, 2))
    )
    start = pd.date_range(first, last, freq=f"{minutes}min", inclusive="left")
    values = np.round(np.random.default_rng(seed).uniform(0.3, 1.2, len(start)), 4)
    form, columns = time_columns(rng, start, start + pd.Timedelta(minutes=minutes))
    rows = [list(row) for row in zip(*map(list, columns.values()), values.tolist(), strict=True)]
    is_damaged = rng.random() < 0.25
    if is_damaged:
        at = rng.randrange(60 // minutes, len(rows) - 60 // minutes)
        rows[at : at + 1] = rng.choice([[], [rows[at]] * 2])
    rows = rows[:: rng.choice([1, 1, -1])]
    blank = [""] * (len(columns) - 1)
    rows = (
        rng.choice([[], [["", *blank, "p.u."]]])
        + rows
        + rng.choice([[], [["Total", *blank, 99.5]]])
    )
    keys = {"profile": save(rng, [*columns, "load"], rows)}
    if form in ("utc", "unix") or rng.random() < 0.4:
        keys["timezone"] = zone
    hourly = values.reshape(-1, 60 // minutes).mean(axis=1)
    starts = start[:: 60 // minutes]
    wanted = np.ones(len(hourly), dtype=bool)
    if rng.random() < 0.6:
        keys["day"] = rng.choice(sorted(set(starts.date)))
        wanted = starts.date == keys["day"]
    try:
        hours = read_profile(validate(Hours, keys), [], Path()).hours
    except InputError as error:
        return form, None if is_damaged else f"{seed} {zone} {minutes} {keys}: {error}"
    assert [hour.load for hour in hours] == pytest.approx(hourly[wanted]), (seed, form, zone, keys)
    if "timezone" in keys:
        assert [hour.hour_of_day - 1 for hour in hours] == list(starts.hour[wanted]), (seed, form)
    return form, None


@pytest.mark.parametrize(
    "seeds", [range(100), pytest.param(range(100, 1000), marks=pytest.mark.slow)]
)
def test_a_series_reads_back_equal_or_gives_our_own_error(seeds):
    results = [trial(seed) for seed in seeds]
    assert len(Counter(form for form, _ in results)) > 15
    assert not [error for _, error in results if error]
