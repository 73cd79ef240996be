"""The keys of a job's [hours] table."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt

from mpiopf.inputs.schema import AnyCase, Word
from mpiopf.inputs.series.timeline import Reading


class Column(Reading):
    """With `profile` or a key of Reading, it is read apart and joined on time."""

    name: str
    base: Annotated[PositiveFloat | Literal["peak"], AnyCase] = 1.0
    profile: str | None = None
    year: Annotated[int, Field(ge=1900, le=2200)] | None = None


class LocalLoad(Column):
    base: Annotated[PositiveFloat | Literal["peak", "mw"], AnyCase] = 1.0  # type: ignore[assignment]


def _named(column: Any) -> Any:
    return {"name": column} if isinstance(column, str) else column


def _keyed_by_text(table: Any) -> Any:
    return {str(key): value for key, value in table.items()} if isinstance(table, dict) else table


LocalLoads = Annotated[
    dict[str, Annotated[LocalLoad, BeforeValidator(_named)]] | str, BeforeValidator(_keyed_by_text)
]


class Hours(Reading):
    profile: str
    columns: dict[Word, Annotated[Column, BeforeValidator(_named)]] = {}
    areas: LocalLoads = {}
    buses: LocalLoads = {}
    day: PositiveInt | date | None = None
    first: PositiveInt = 1
    last: PositiveInt | None = None
    coupled: bool = False
