"""The keys of a job's [hours] table."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BeforeValidator, PositiveFloat, PositiveInt

from mpiopf.inputs.schema import Settings, Word


class Column(Settings):
    name: str
    base: PositiveFloat | Literal["peak"] = 1.0


class Hours(Settings):
    profile: str
    sheet: str | None = None
    columns: dict[
        Word, Annotated[Column, BeforeValidator(lambda c: {"name": c} if isinstance(c, str) else c)]
    ] = {}
    day: PositiveInt | date | None = None
    first: PositiveInt = 1
    last: PositiveInt | None = None
