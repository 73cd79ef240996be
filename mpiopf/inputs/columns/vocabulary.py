"""What a kind of table may hold: its columns, their other spellings, and their units."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from mpiopf.inputs.columns.titles import Title, readings
from mpiopf.inputs.table import Table

# The job's key `columns`: for each of our names, the file's title or the column's number from 1.
Choices = Mapping[str, str | int | Sequence[str | int]]
NOTE = "note"  # the name of every column that is not to be read


class ColumnSpec(NamedTuple):
    name: str
    meaning: str
    units: tuple[str, ...] = ()  # those that it may have. The first holds if a table states none
    spellings: str = ""  # a pattern for the `Title.key` of its other names
    by_unit: str = ""  # likewise, for names that mean this column only with one of its units
    fits: Callable[[list[str]], bool] | None = None  # whether these cells can be this column's
    words: tuple[str, ...] = ()  # that mark a column as this one, even under an unknown title


class Guess(NamedTuple):
    """What a column is likely to be, where its title does not settle it."""

    name: str
    reason: str = ""  # why it is in doubt; empty if convention settles it


def _no_guesses(table: Table, keys: Mapping[int, str]) -> dict[int, Guess]:
    return {}


@dataclass(frozen=True)
class Vocabulary:
    columns: tuple[ColumnSpec, ...]
    required: tuple[str, ...] = ()
    labels: str = ""  # a pattern for the columns that only name or number a row
    unmodelled: str = ""  # a pattern for the columns that are known, and that no problem uses
    guess: Callable[[Table, Mapping[int, str]], dict[int, Guess]] = _no_guesses
    one_of: tuple[str, ...] = ()  # at least one of these is required; the first is the usual one
    has_siblings: bool = False  # the same `columns` also serves other tables
    # The columns that have no usual unit here, each with the unit to suggest.
    must_state: Mapping[str, str] = field(default_factory=dict)

    def __getitem__(self, name: str) -> ColumnSpec:
        return next(spec for spec in self.columns if spec.name == name)

    @property
    def names(self) -> list[str]:
        return [spec.name for spec in self.columns]

    def find(self, title: str) -> tuple[ColumnSpec, Title] | None:
        """Return the column that has this title, and the way in which the title says so."""
        for reading in readings(title):
            key = reading.key
            if not key:
                continue
            for spec in self.columns:
                if key == Title(spec.name).key or re.fullmatch(spec.spellings, key):
                    return spec, reading
        return None


def has_digits(cells: list[str]) -> bool:
    return any(re.search(r"\d", cell) for cell in cells)


_STATUS = {
    True: r"1(\.0*)?|true|yes|y|on|online|in|in[ _]service|active|available|closed?|nc|n\.c\.?"
    r"|normally closed|sectionali[sz]ing( switch| line)?",
    False: r"0(\.0*)?|false|no|n|off|offline|out|out[ _]of[ _]service|inactive|unavailable|outage"
    r"|retired|open(ed)?|n\.o\.?|normally open|tie([ _-]?(line|switch))?",
}


def status_of(cell: str) -> bool | None:
    """Return whether a cell says "in service", or None if it says neither that nor the opposite."""
    return next((on for on, words in _STATUS.items() if re.fullmatch(words, cell.lower())), None)


STATUS = ColumnSpec(
    "status",
    "in service or not",
    spellings="(gen|br|branch|line|switch|unit)?(status|state)|(is)?(inservice|online|active|closed)"
    "|on|onoff|enabled|available",
    fits=lambda cells: has_digits(cells) or any(status_of(cell) is not None for cell in cells),
)
