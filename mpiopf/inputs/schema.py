"""Validate tables of settings with pydantic, in any letter case and with helpful errors."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from mpiopf.errors import InputError, suggestion

Model = TypeVar("Model", bound=BaseModel)

AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
Word = Annotated[str, AnyCase]


def lower_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if str(key).lower() in lowered:
            raise InputError(f"{key!r} is given twice, in different letter case; remove one")
        lowered[str(key).lower()] = value
    return lowered


class Settings(BaseModel):
    """A table that takes no unknown key and converts no type (`true` is not 1, "5" is not 5)."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        table = lower_keys(table)
        for key in table:
            if key not in cls.model_fields:
                raise InputError(f"unknown key {key!r}; {suggestion(key, cls.model_fields)}")
        return {key: list(v) if isinstance(v, tuple) else v for key, v in table.items()}


def _explain(error: Mapping[str, Any]) -> str:
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "missing":
        return "this key is missing; add it"
    if error["type"] == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"unknown value {error['input']!r}; {suggestion(error['input'], choices)}"
    if error["type"] in ("model_type", "dict_type"):
        return f"found {error['input']!r}; it should be a table, such as {{ key = value }}"
    return f"found {error['input']!r}; " + error["msg"].replace("Input should", "it should")


def _keys(location: tuple[Any, ...], table: Any) -> list[str]:
    """The user's keys in an error's location, which also names the members of unions."""
    keys = []
    for part in location:
        if isinstance(table, Mapping):
            inner = {str(key).lower(): value for key, value in table.items()}
            if str(part).lower() in inner:
                keys.append(str(part))
                table = inner[str(part).lower()]
    return keys


def validate(model: type[Model], table: Any) -> Model:
    try:
        return model.model_validate(table)
    except ValidationError as failure:
        # Of a union's complaints, the deepest is about the member that the user meant.
        error = max(failure.errors(), key=lambda each: len(each["loc"]))
        keys = _keys(error["loc"], table)
        if error["type"] == "missing":
            keys.append(str(error["loc"][-1]))
        place = f"{'.'.join(keys)}: " if keys else ""
        raise InputError(place + _explain(error)) from None
