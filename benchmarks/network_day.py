"""A network's coupled day: what coupling costs, and how near a search comes to the optimum.

`main` measures the speed. `python -m benchmarks.network_day quality` runs the searches.
"""

import sys
from functools import partial

import numpy as np

import mpiopf
from benchmarks.days import repeated_profile
from benchmarks.harness import (
    RANKS_HEADER,
    figure,
    interleaved,
    kept_results,
    percent_above,
    publish,
    rank_rows,
    scratch,
    seconds_of,
    spread,
    table,
)
from mpiopf.inputs.files import bundled
from mpiopf.job.job import load_job
from tests.problems.test_network_days import OPTIMA, day_job

_POPULATION = 96
_SOLAR = {
    "problem": {"case": "case33bw", "controls": [], "objective": "loss"},
    "hours": {"profile": "winter-day", "coupled": True},
    "plants": {"pv": {"buses": "all", "count": 3, "mw": [0, 3.715], "profile": "pv"}},
}
_SEARCHES = {  # the job, its evaluations, and its optimum
    "30 buses with ramps and a battery, $": (day_job(30), 200_000, OPTIMA[30][-1]),
    "118 buses with ramps and a battery, $": (day_job(118), 50_000, OPTIMA[118][-1]),
    "Three solar plants on `case33bw`, MWh of loss": (_SOLAR, 50_000, 2.45019),
}


def _day(buses, constraints, days):
    hours = {"profile": repeated_profile("winter-day", days)}
    job = load_job(day_job(buses, hours, constraints=constraints))
    day = job.scenarios["base"].at(job.hours[0])
    uniform = np.random.default_rng(0).uniform(day.lower, day.upper, (_POPULATION, len(day.lower)))
    return day, day.decode(day.base_point + 0.1 * (uniform - day.base_point))


def _speed_row(buses, constraints):
    (day, X), (week, week_X) = (_day(buses, constraints, days) for days in (1, 7))
    hours = [
        partial(hour.score, np.ascontiguousarray(X[:, columns]))
        for hour, columns in zip(day.hours, day.hour_columns, strict=True)
    ]
    works = [lambda: [h() for h in hours], partial(day.score, X), partial(week.score, week_X)]
    times = interleaved(dict(enumerate(works))).values()
    apart, coupled, long = (1e6 * seconds / _POPULATION for seconds in times)
    return [buses, constraints, *map(spread, (apart, coupled, coupled / apart, long / coupled))]


def speed():
    with scratch():
        rows = [_speed_row(buses, how) for buses in (30, 118) for how in ("penalty", "repair")]
    header = ["Buses", "`constraints`", "24 hours apart, µs", "Coupled, µs", "Ratio"]
    publish("network-day-speed", table([*header, "168 hours over 24"], rows))


def ranks():
    job = bundled("jobs")["coupled-118"].read_text().replace("reference = true", "")
    job = job.replace("repeats = 2", "").replace("no-battery = { storage = [] }", "")
    publish("network-day-ranks", table(RANKS_HEADER, rank_rows(job, rounds=3)))


def solving():
    seconds = figure(seconds_of(partial(mpiopf.solve, day_job(118))))
    publish("network-day-solve", f"`solve` takes {seconds} s for the 118-bus day above.")


def main():
    speed()
    ranks()
    solving()


def quality():
    rows = []
    for k, (name, (job, evaluations, optimum)) in enumerate(_SEARCHES.items()):
        keys = {"preset": "recommended", "evaluations": evaluations, "repeats": 5}
        keys["algorithms"] = {"lshade": {"population": 100}}
        runs = kept_results(f"network-day-{k}", job | keys).runs
        median = runs.objective.where(runs.feasible, np.inf).median()
        found = f"{runs.feasible.sum()} of {len(runs)}", percent_above(median, optimum)
        rows.append([name, f"{optimum:,.9g}", f"{evaluations:,}", *found])
    header = ["Day", "Optimum", "Evaluations", "Feasible runs", "Median gap"]
    publish("network-day-quality", table(header, rows))


if __name__ == "__main__":
    if sys.argv[1:] == ["quality"]:
        quality()
    else:
        main()
