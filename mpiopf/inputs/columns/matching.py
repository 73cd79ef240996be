"""Read a table whose columns are found by their names and units."""

from dataclasses import fields
from pathlib import Path

from mpiopf.errors import InputError, listing
from mpiopf.inputs.columns.assignment import Assignment
from mpiopf.inputs.columns.choices import choice_entries
from mpiopf.inputs.columns.column_units import convert_units, doubt_unstated_units
from mpiopf.inputs.columns.messages import refusal, summary
from mpiopf.inputs.columns.named_table import NamedTable
from mpiopf.inputs.columns.titles import split_title
from mpiopf.inputs.columns.vocabulary import Choices, Vocabulary
from mpiopf.inputs.numbers import is_number
from mpiopf.inputs.table import NO_TITLES, HeaderTest, Table, read_table


def name_columns(
    table: Table, vocabulary: Vocabulary, choices: Choices, *, may_hold_more: bool = False
) -> NamedTable:
    """Return the table under our names. Unless it `may_hold_more`, unknown numbers are refused."""
    assigned = Assignment(table, vocabulary, choices)
    assigned.take_choices()
    assigned.take_names()
    assigned.take_by_units()
    assigned.take_guesses()
    assigned.sort_the_rest(refuses_unknown=not may_hold_more)
    assigned.require()
    convert_units(assigned)
    doubt_unstated_units(assigned)
    if assigned.faults:
        raise refusal(assigned)
    return NamedTable(
        **{each.name: getattr(table, each.name) for each in fields(Table) if each.init},
        positions=assigned.positions,
        conversions=assigned.conversions,
        chosen=frozenset(assigned.chosen),
        summary=summary(assigned),
        warnings=[f"{table.source}: {warning}" for warning in dict.fromkeys(assigned.warnings)],
    )


def header_test(vocabulary: Vocabulary, choices: Choices) -> HeaderTest:
    """The header has the most known titles. Without any, it is words above numbers, or absent."""
    chosen = {
        split_title(text).key for _, text in choice_entries(choices) if not text[:1].isdigit()
    }

    def fit(cells: list[str], following: list[str]) -> float:
        filled = [cell for cell in cells[:200] if cell]
        words = [cell for cell in filled if not is_number(cell)]
        if 2 * len(words) <= len(filled):
            return NO_TITLES if len(filled) - len(words) > 1 else 0
        known = sum(
            bool(vocabulary.find(cell)) or split_title(cell).key in chosen for cell in words
        )
        is_above_numbers = len(words) > 1 and any(map(is_number, following))
        return known * (len(words) > 1) + 0.1 * (is_above_numbers and len(words) == len(filled))

    return fit


def read_named(path: Path, vocabulary: Vocabulary, choices: Choices) -> NamedTable:
    wanted = f"names such as {listing(vocabulary.names[:3])}"
    table = read_table(path, header_test(vocabulary, choices), wanted, may_lack_header=True)
    first_column = [row.cells[0] for row in table.rows[:50]] + table.header[:1]
    if (
        sum(bool(vocabulary.find(cell)) for cell in first_column)
        > 2
        > len([title for title in table.header if vocabulary.find(title)])
    ):
        raise InputError(
            f"{path}: its rows are {listing(filter(None, first_column), 6)}; transpose it, so that "
            "each of these is a column"
        )
    return name_columns(table, vocabulary, choices)
