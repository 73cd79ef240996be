"""The time to take one day from ten years of quarter-hours in local time.

python -m benchmarks.hours
"""

import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from mpiopf.job.hours import read_profile
from mpiopf.job.hours_schema import Column, Hours


def main() -> None:
    start = pd.date_range("2015", "2025", freq="15min", tz="Europe/Berlin", inclusive="left")
    load = np.random.default_rng(0).uniform(8000, 20_000, len(start)).round(2)
    form, day = "%d.%m.%Y %H:%M", date(2021, 10, 31)
    table = {"from": start.strftime(form), "to": start.shift(1).strftime(form), "load": load}
    keys = Hours(profile="t.csv", day=day, columns={"load": Column(name="load", base="peak")})
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(table).to_csv(Path(folder) / "t.csv", sep=";", decimal=",", index=False)
        began = time.process_time()
        hours = read_profile(keys, [], Path(folder)).hours
        seconds = time.process_time() - began
    means = pd.Series(load, start).resample("h").mean()
    assert np.allclose([hour.load for hour in hours], means[str(day)] / means.max())
    print(f"{len(hours)} hours from {len(start):,} rows in {seconds:.1f} s of processor time")


if __name__ == "__main__":
    main()
