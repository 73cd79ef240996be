"""Convert each assigned column from its unit, and doubt those that state none."""

import re

from mpiopf.errors import InputError
from mpiopf.inputs.columns.assignment import Assignment
from mpiopf.inputs.columns.titles import Conversion, conversion, split_title
from mpiopf.inputs.columns.vocabulary import ColumnSpec
from mpiopf.inputs.table import column_key
from mpiopf.inputs.units import is_unit, read_unit

_SHARED_UNITS = {"MW", "t"}  # a table in kW or in kg is likely to be so in all its columns


def _conversion(assigned: Assignment, spec: ColumnSpec, column: int) -> Conversion:
    """The job's unit serves where the table states none that can be converted."""
    given = conversion(assigned.given_units.get(column, ()), spec.units)
    try:
        own = conversion(assigned.stated_units(column, assigned.titles[column]), spec.units)
    except InputError:
        if given.stated:
            return given
        raise
    if given.stated and (given.unit, given.factor) != (own.unit, own.factor) and own.stated:
        raise InputError(f"the table says {own.stated!r}, and `columns` {given.stated!r}")
    return given if given.stated else own


def _propose_unit(assigned: Assignment, name: str, column: int, unit: str) -> None:
    label = assigned.label(column)
    assigned.proposed.append((name, f"{split_title(label).name} ({unit})"))


def convert_units(assigned: Assignment) -> None:
    for name, column in assigned.positions.items():
        spec, shown = assigned.vocabulary[name], assigned.table.title(column)
        if not spec.units:
            continue
        try:
            found = assigned.conversions[column] = _conversion(assigned, spec, column)
        except InputError as error:
            assigned.faults.append(f"column {shown} ({spec.meaning}): {error}")
            _propose_unit(assigned, name, column, "?")
            continue
        likely = assigned.vocabulary.must_state.get(name)
        if likely and not found.measure.dimension and assigned.says_something(column):
            assigned.faults.append(f"column {shown} ({spec.meaning}) states no unit")
            _propose_unit(assigned, name, column, likely)
        elif found.remarks and not found.stated:
            assigned.warnings.append(
                f"column {shown}: {found.remarks[0]!r} is no known unit, so the numbers are "
                f"taken in {found.unit}"
            )


def doubt_unstated_units(assigned: Assignment) -> None:
    """Beside a column in kW, one that states no unit is unlikely to be in MW."""
    captions = [
        word
        for row in assigned.table.above
        for word in re.findall(r"(?i)\bk(?:w|var|g)\b|\bp\.u\b|[x×] ?10\^?[-⁻]\w", " ".join(row))
        if is_unit(word)
    ]
    for name, column in assigned.positions.items():
        own = assigned.conversions.get(column)
        is_in_doubt = own and not own.stated and name not in assigned.vocabulary.must_state
        if not (own and is_in_doubt and assigned.says_something(column)):
            continue
        basic = read_unit(own.unit)
        shared = _SHARED_UNITS & (basic.dimension.keys() if basic else set())
        others = [
            f"column {assigned.table.title(i)} is in {other.stated}"
            for i, other in assigned.conversions.items()
            if other.factor != 1
            and (
                other.measure.rescaled & shared
                or (other.measure.rescaled and other.unit == own.unit)
            )
        ]
        doubt = f"column {assigned.table.title(column)} states no unit, while "
        if others and column_key(assigned.table.header[column]) != name:
            assigned.faults.append(doubt + others[0])
            _propose_unit(assigned, name, column, "?")
        elif others:
            assigned.warnings.append(f"{doubt}{others[0]}; it is taken in {own.unit}")
        elif captions and own.unit.lower() not in map(str.lower, captions):
            assigned.warnings.append(
                f"the text above the header says {captions[0]!r}, but only a column's own unit "
                "counts; `mpiopf check` shows each, and `columns` can give it"
            )
