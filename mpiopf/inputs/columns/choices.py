"""The job's key `columns`, which says what the columns of a table mean."""

import json
from collections.abc import Collection, Iterator

from mpiopf.errors import InputError, suggestion
from mpiopf.inputs.columns.vocabulary import NOTE, Choices


def choice_entries(choices: Choices) -> Iterator[tuple[str, str]]:
    """Yield each of our names with each title that the job gives it."""
    for name, titles in choices.items():
        for title in [titles] if isinstance(titles, str | int) else titles:
            yield name, str(title)


def columns_line(entries: Collection[tuple[str, str]]) -> str:
    """Return the job's key `columns` with these of our names and the file's titles."""
    notes = [title for name, title in entries if name == NOTE]
    table = {name: title for name, title in entries if name != NOTE}
    pairs = [*table.items(), *([(NOTE, notes)] if notes else [])]
    texts = (f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in pairs)
    return f"columns = {{ {', '.join(texts)} }}"


def refuse_unused_choices(
    choices: Choices, chosen: Collection[tuple[str, str]], names: Collection[str]
) -> None:
    """Refuse the entries of `columns` that no table took. `names` are ours in those tables."""
    for name, text in choice_entries(choices):
        if (name, text) in chosen:
            continue
        if not names:
            raise InputError("columns: no table of your own is read here; remove this key")
        if name not in (NOTE, *names):
            raise InputError(f"columns: unknown name {name!r}; {suggestion(name, names)}")
        raise InputError(f"columns.{name}: no table has a column {text!r}; correct or remove it")
