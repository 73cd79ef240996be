"""Decide what each column of a table means, and note all that is in doubt."""

import re
from difflib import get_close_matches

from mpiopf.errors import InputError, listing
from mpiopf.inputs.columns.choices import choice_entries
from mpiopf.inputs.columns.named_table import is_blank
from mpiopf.inputs.columns.titles import Conversion, Title, conversion, readings, split_title
from mpiopf.inputs.columns.vocabulary import NOTE, Choices, ColumnSpec, Vocabulary, has_digits
from mpiopf.inputs.table import Table

_NOTES = "notes?|remarks?|comments?|description"


class Assignment:
    """The meanings of a table's columns, as far as they are known."""

    def __init__(self, table: Table, vocabulary: Vocabulary, choices: Choices) -> None:
        self.table, self.vocabulary, self.choices = table, vocabulary, choices
        self.cells = [[row.cells[i] for row in table.rows] for i in range(len(table.header))]
        self.positions: dict[str, int] = {}
        self.titles: dict[int, Title] = {}  # of the columns that have a meaning
        self.given_units: dict[int, tuple[str, ...]] = {}  # by the job
        self.conversions: dict[int, Conversion] = {}
        self.chosen: set[tuple[str, str]] = set()
        self.unread: list[int] = []
        self.faults: list[str] = []
        self.proposed: list[tuple[str, str]] = []  # entries of `columns` that would mend them
        self.warnings: list[str] = []

    def _open_columns(self) -> list[int]:
        return [i for i in range(len(self.cells)) if i not in self.titles and i not in self.unread]

    def label(self, column: int) -> str:
        """Return the text by which `columns` names this column."""
        title = self.table.header[column]
        return title if title and self.table.header.count(title) == 1 else str(column + 1)

    def says_something(self, column: int) -> bool:
        return not all(is_blank(cell) or not cell.strip("0.,") for cell in self.cells[column])

    def _take(self, name: str, column: int, title: Title) -> None:
        self.positions[name], self.titles[column] = column, title

    def columns_titled(self, text: str) -> tuple[list[int], tuple[str, ...]]:
        """Return the columns that the job's text names, and any unit that it adds in brackets."""
        header = self.table.header
        for same in (str.strip, str.casefold, lambda title: split_title(title).key):
            for name, units in readings(text):
                if found := [i for i, t in enumerate(header) if same(t) == same(name) != ""]:
                    is_title = name == header[found[0]]
                    return found, units or (() if is_title else split_title(text).units)
        for name, units in readings(text):
            if name.isdecimal() and 0 < int(name) <= len(header):
                return [int(name) - 1], units
        return [], ()

    def take_choices(self) -> None:
        for name, text in choice_entries(self.choices):
            found, units = self.columns_titled(text)
            if not found or name not in (NOTE, *self.vocabulary.names):
                continue  # it may be meant for another table
            self.chosen.add((name, text))
            if name == NOTE:  # a number may be meant for another table's column
                is_ours = text.isdecimal() and self.vocabulary.find(self.table.header[found[0]])
                self.unread += [] if is_ours and self.vocabulary.has_siblings else found
            elif found[0] in self.titles:
                self.faults.append(f"columns.{name} is a column that has another name already")
            elif len(found) > 1 or name in self.positions:
                self.faults.append(f"columns.{name} fits several columns; give one column's number")
            else:
                self._take(name, found[0], split_title(self.table.header[found[0]]))
                self.given_units[found[0]] = units

    def take_names(self) -> None:
        """Our own names go before other spellings, and a stated unit before none."""
        found: dict[str, list[tuple[int, Title]]] = {}
        for column in self._open_columns():
            spec, title = self.vocabulary.find(self.table.header[column]) or (None, Title(""))
            if spec and spec.name not in self.positions and self._can_hold(spec, column, title):
                found.setdefault(spec.name, []).append((column, title))
        for name, columns in found.items():
            columns = [each for each in columns if each[1].key == Title(name).key] or columns
            columns.sort(key=lambda each: not each[1].units)
            self._take(name, *columns[0])
            if len(columns) > 1:
                titles = listing(self.table.title(column) for column, _ in columns)
                self.faults.append(f"the columns {titles} could each be {name}")
                self.unread += [column for column, _ in columns[1:]]
                self.proposed.append((name, self.label(columns[0][0])))
                self.proposed += [(NOTE, self.label(column)) for column, _ in columns[1:]]

    def _can_hold(self, spec: ColumnSpec, column: int, title: Title) -> bool:
        """A column `cost` with the words high and low is a remark."""
        if spec.fits:
            return spec.fits(self.cells[column])
        return not spec.units or title.key == Title(spec.name).key or has_digits(self.cells[column])

    def stated_units(self, column: int, title: Title) -> tuple[str, ...]:
        return (*title.units, *self.table.units[column : column + 1])

    def take_by_units(self) -> None:
        """Take a column such as `a` if its unit leaves it one meaning."""
        for column in self._open_columns():
            title = split_title(self.table.header[column])
            fitting = []
            for spec in self.vocabulary.columns:
                if title.key and re.fullmatch(spec.by_unit, title.key):
                    try:
                        if conversion(
                            self.stated_units(column, title), spec.units
                        ).measure.dimension:
                            fitting.append(spec.name)
                    except InputError:
                        continue
            if len(fitting) == 1 and fitting[0] not in self.positions:
                self._take(fitting[0], column, title)

    def take_guesses(self) -> None:
        header = self.table.header
        keys = {i: split_title(header[i]).key for i in self._open_columns()}
        doubts: dict[str, list[int]] = {}
        for column, (name, reason) in self.vocabulary.guess(self.table, keys).items():
            if name in self.positions or name in dict(self.proposed):
                continue
            self._take(name, column, split_title(header[column]))
            if reason:
                doubts.setdefault(reason, []).append(column)
                self.proposed.append((name, self.label(column)))
            else:
                self.warnings.append(
                    f"column {self.table.title(column)} is taken as {name}, the "
                    f"{self.vocabulary[name].meaning}; `columns` can say otherwise"
                )
        for reason, columns in doubts.items():
            self.faults.append(f"{listing(map(self.table.title, columns))}: {reason}")

    def _is_label(self, column: int, keys: list[str]) -> bool:
        if not any(keys):  # an index has no title, and counts the rows
            cells = self.cells[column]
            counts = ([str(i + first) for i in range(len(cells))] for first in (0, 1))
            if cells in counts or (column == 0 and any(self.table.header)):
                return True
        pattern = rf"{_NOTES}|unnamed0|{self.vocabulary.labels}"
        return any(re.fullmatch(pattern, key) for key in keys if key)

    def _holds_data(self, column: int, free: list[str]) -> bool:
        """Whether it has numbers, or only words of a column that the table lacks."""
        words = {cell.lower() for cell in self.cells[column]} - {""}
        is_ours = any(words <= set(self.vocabulary[name].words) for name in free)
        return is_ours or self.table.has_numbers(column)

    def sort_the_rest(self, *, refuses_unknown: bool) -> None:
        free = [name for name in self.vocabulary.names if name not in self.positions]
        unused = []
        for column in self._open_columns():
            title, shown = self.table.header[column], self.table.title(column)
            keys = [reading.key for reading in readings(title)]
            self.unread.append(column)
            if self._is_label(column, keys) or not self.says_something(column):
                continue
            close = get_close_matches(split_title(title).name.lower(), free, 1, 0.65)
            is_known = any(re.fullmatch(self.vocabulary.unmodelled, key) for key in keys if key)
            if is_known or not (refuses_unknown and self._holds_data(column, free)):
                unused.append(column)
            elif close:
                self.faults.append(f"unknown column {shown}; did you mean {close[0]!r}?")
                self.proposed.append((close[0], self.label(column)))
                free.remove(close[0])
            else:
                self.faults.append(f"unknown column {shown}")
                self.proposed.append((NOTE, self.label(column)))
        if unused:
            self.warnings.append(
                f"these columns are not used: {listing(map(self.table.title, unused), 40)}; if one "
                f"holds data that mpiopf takes, name it in `columns`, and else list it there under "
                f"`{NOTE}`"
            )

    def require(self) -> None:
        one_of = self.vocabulary.one_of
        lacks_all = not self.positions.keys() & set(one_of)
        for name in (*self.vocabulary.required, *one_of[:lacks_all]):
            if name not in self.positions and name not in dict(self.proposed):
                self.faults.append(f"there is no column {name!r} ({self.vocabulary[name].meaning})")
                self.proposed.append((name, "?"))
