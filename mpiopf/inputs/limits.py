"""Sizes beyond which input is refused at once. All lie well above real use."""

from mpiopf.errors import InputError

CASE_BYTES = 200_000_000
TABLE_BYTES = 100_000_000
ROWS = 1_200_000  # ten years in steps of five minutes
CELLS = 20_000_000
JOB_BYTES = 1_000_000
BUSES = 100_000
UNITS = 10_000
HOURS = 8_784  # a leap year
RUNS = 5_000_000
POPULATION_CELLS = 100_000_000  # population × variables


def refuse_above(limit: int, count: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} exceed the limit of {limit:,}; {remedy}")
