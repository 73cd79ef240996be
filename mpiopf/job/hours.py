"""Read a job's [hours] table."""

from collections.abc import Iterable
from pathlib import Path

from mpiopf.errors import InputError, located
from mpiopf.inputs import limits
from mpiopf.inputs.files import find
from mpiopf.inputs.profiles import per_unit_column, positions_in_day, read_stamps, rows_of_day
from mpiopf.inputs.table import names_any, read_table
from mpiopf.job.hours_schema import Column, Hours
from mpiopf.problems.problem import Hour


def read_hours(settings: Hours, plant_columns: Iterable[str], folder: Path) -> list[Hour]:
    """Hours are numbered by their row in the whole table, so picking a range keeps their seeds."""
    path = find(settings.profile, folder, "profiles")
    plant_columns = list(plant_columns)
    columns = {name: Column(name=name) for name in ("load", *plant_columns)} | settings.columns
    titles = [column.name for column in columns.values()]
    wanted = f"the column {titles[0]!r}"
    table = read_table(
        path, names_any([*titles, "hour", "time", "timestamp"]), wanted, settings.sheet
    )
    with located(str(path)):
        limits.refuse_above(limits.HOURS, len(table.rows), "rows", "give a year of hours at most")
    if table.has("heat"):
        columns.setdefault("heat", Column(name="heat"))
    stamps = read_stamps(table)
    values = {
        name: per_unit_column(
            table, c.name, "plant" if name in plant_columns else "demand", c.base, name
        )
        for name, c in columns.items()
    }
    rows = list(range(len(table.rows)))
    if settings.day is not None:
        with located(f"day: {path}"):
            rows = rows_of_day(stamps, len(rows), settings.day)
    if not settings.first <= (settings.last or len(rows)) <= len(rows):
        raise InputError(f"there are {len(rows)} hours to pick from; keep first ≤ last within them")
    in_day = positions_in_day(stamps) if stamps else [i % 24 + 1 for i in range(len(table.rows))]
    return [
        Hour(row + 1, {name: float(column[row]) for name, column in values.items()}, in_day[row])
        for row in rows[settings.first - 1 : settings.last]
    ]
