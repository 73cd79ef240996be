"""Say how a table's columns were read, or report all that is in doubt in one message."""

from mpiopf.errors import InputError, counted, listing, suggestion
from mpiopf.inputs.columns.assignment import Assignment
from mpiopf.inputs.columns.choices import choice_entries, columns_line
from mpiopf.inputs.columns.vocabulary import NOTE


def _refusal_without_header(assigned: Assignment) -> InputError:
    names = [
        *assigned.vocabulary.required,
        *assigned.vocabulary.must_state,
        *assigned.vocabulary.one_of[:1],
    ]
    units = assigned.vocabulary.must_state
    example = [
        (name, f"{number} ({units[name]})" if name in units else str(number))
        for number, name in enumerate(dict.fromkeys(names), 1)
    ]
    return InputError(
        f"{assigned.table.source}: it has no header; add one, or give each column's number in "
        f"[problem], as in\n  {columns_line(example)}\n"
        f"Our names are {listing(assigned.vocabulary.names, 60)}."
    )


def refusal(assigned: Assignment) -> InputError:
    if not any(assigned.table.header) and not assigned.choices:
        return _refusal_without_header(assigned)
    for name, text in choice_entries(assigned.choices):
        is_found = bool(assigned.columns_titled(text)[0])
        if name in assigned.vocabulary.names and not is_found:
            hint = suggestion(text, filter(None, assigned.table.header))
            assigned.faults.append(f"columns.{name}: there is no column {text!r}; {hint}")
        elif is_found and (name, text) not in assigned.chosen:
            hint = suggestion(name, assigned.vocabulary.names)
            assigned.faults.append(f"columns.{name} is none of this table's names; {hint}")
    entries = [*choice_entries(assigned.choices), *assigned.proposed]
    lines = [
        f"{assigned.table.source}: " + "\n  ".join(dict.fromkeys(assigned.faults)),
        "Check this line, and put it into [problem]:",
        f"  {columns_line(entries)}",
    ]
    if any("?" in title for _, title in assigned.proposed):
        lines.append("Write a column's title, or in brackets its unit, in place of each ?.")
    if NOTE in dict(assigned.proposed):
        names = listing(assigned.vocabulary.names, 60)
        lines.append(f"The columns under `{NOTE}` are not read. Our names are {names}.")
    return InputError("\n".join(lines))


def summary(assigned: Assignment) -> list[str]:
    lines = [f"{assigned.table.source}: {counted(len(assigned.table.rows), 'row')}"]
    for name, column in sorted(assigned.positions.items(), key=lambda item: item[1]):
        line = (
            f"  {name}: column {assigned.table.title(column)}, {assigned.vocabulary[name].meaning}"
        )
        if found := assigned.conversions.get(column):
            line += f", in {found.unit}" if found.unit else ""
            if found.factor != 1:
                line += f" (from {found.stated}, times {float(found.factor):g})"
        lines.append(line)
    if assigned.unread:
        lines.append(
            f"  not read: {listing(map(assigned.table.title, sorted(assigned.unread)), 40)}"
        )
    return lines
