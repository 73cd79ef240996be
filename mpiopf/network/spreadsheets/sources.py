"""Find which file or sheet holds which of a network's tables."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from mpiopf.errors import InputError, listing, located
from mpiopf.inputs import limits
from mpiopf.inputs.columns.matching import header_test
from mpiopf.inputs.columns.vocabulary import Choices
from mpiopf.inputs.files import read_text
from mpiopf.inputs.numbers import is_number, parse_number
from mpiopf.inputs.table import HeaderTest, Table, read_table, sheet_table
from mpiopf.inputs.workbooks import SUFFIXES, Sheet, cell_text, read_sheets
from mpiopf.network.spreadsheets.columns import VOCABULARIES

# The words in the name of a file or a sheet that tell its table. The first that fits holds.
_ROLES = {
    "gencost": "gen(erator)?costs?|costs?",
    "tie": "ties?(lines?|switch(es)?)?",
    "branch": "branch(es)?|lines?|edges?",
    "gen": "gens?|generators?",
    "load": "loads?",
    "bus": "bus(es)?|nodes?",
}
_USUAL_NAME = r"(mpc\.)?({})([ _]?data)?"

Reader = Callable[[HeaderTest, str], Table]


@dataclass
class CaseSources:
    """The tables by their roles: bus, gen, branch, gencost, and a feeder's load and tie."""

    name: str
    tables: dict[str, Table] = field(default_factory=dict)
    base_mva: float | None = None
    unread: list[str] = field(default_factory=list)


def matrix_of(role: str) -> str:
    """Return the MATPOWER matrix whose columns a table of this role has."""
    return {"load": "bus", "tie": "branch"}.get(role, role)


def _role_by_name(name: str) -> str | None:
    words = re.findall(r"[a-z]+", re.sub(r"(?i)data|ieee|\d\d[ _-]?(bus|node)", " ", name).lower())
    fitting = (role for role, word in _ROLES.items() if any(re.fullmatch(word, w) for w in words))
    return next(fitting, None)


def _read(reader: Reader, role: str, choices: Choices) -> Table:
    vocabulary = VOCABULARIES[matrix_of(role)]
    wanted = f"names such as {listing(vocabulary.required or vocabulary.names[:4])}"
    return reader(header_test(vocabulary, choices), wanted)


def _role_by_titles(reader: Reader, choices: Choices) -> str | None:
    for role, telling in (("branch", {"fbus", "tbus"}), ("load", {"bus", "pd"})):
        try:
            header = _read(reader, role, choices).header
        except InputError:
            continue
        found = {each[0].name for each in map(VOCABULARIES[matrix_of(role)].find, header) if each}
        if telling <= found | {name for name in choices if choices[name] in header}:
            return role
    return None


def _roles(source: str, readers: Mapping[str, Reader], choices: Choices) -> dict[str, str]:
    """Return the name of the file or sheet that has each role."""
    if len(readers) == 1 and next(iter(readers)).lower() not in ("bus", "gen", "gencost"):
        return {"branch": next(iter(readers))}
    found: dict[str, list[str]] = {}
    for name in readers:
        found.setdefault(_role_by_name(name) or "", []).append(name)
    if "gen" not in found:
        for name in found.pop("", []):
            if (role := _role_by_titles(readers[name], choices)) and role not in found:
                found[role] = [name]
    others = [name for name in readers if name not in found.get("branch", ())]
    if found.keys() == {"branch"} and len(others) == 1 and len(readers) == 2:
        with suppress(InputError):  # a table with no header can only be told by its place
            if not any(_read(readers[others[0]], "load", choices).header):
                found["load"] = others
    roles = {}
    for role, names in filter(lambda item: item[0], found.items()):
        usual = _USUAL_NAME.format(_ROLES[role])
        names = [n for n in names if re.fullmatch(usual, Path(n).stem.strip().lower())] or names
        if len(names) > 1:
            raise InputError(f"{source}: {listing(names)} could each be the {role} table; keep one")
        roles[role] = names[0]
    if "bus" not in roles and "gen" in roles and "load" in roles:
        roles["bus"] = roles.pop("load")
    if "branch" not in roles or ("gen" in roles and "bus" not in roles):
        raise InputError(
            f"{source}: it holds {listing(readers) or 'no table'}; give tables named bus, gen, "
            "branch and gencost in MATPOWER's columns, or those of a feeder named lines and loads"
        )
    return roles


def _is_base(cell: Any) -> bool:
    return isinstance(cell, str) and re.sub(r"[\W_]|mpc", "", cell.lower()) == "basemva"


def _base_mva(title: str, rows: Sequence[Sequence[Any]]) -> float | None:
    """Return the number beside or below a cell baseMVA, or in a table of that name."""
    near = [cell for row in rows[:2] for cell in row][::-1] if _is_base(title) else []
    for i, row in enumerate(rows[:20]):
        for j in (j for j, cell in enumerate(row) if _is_base(cell)):
            near += [
                *row[j + 1 : j + 2],
                *(c for below in rows[i + 1 : i + 2] for c in below[j : j + 1]),
            ]
    numbers = filter(is_number, map(cell_text, near))
    return next((float(parse_number(number, None)) for number in numbers), None)


def _sources(
    name: str, readers: Mapping[str, Reader], heads: Mapping[str, Any], choices: Choices
) -> CaseSources:
    with located(name):
        bases = {title: _base_mva(Path(title).stem, rows) for title, rows in heads.items()}
    roles = _roles(name, readers, choices)
    return CaseSources(
        name,
        {role: _read(readers[title], role, choices) for role, title in roles.items()},
        next((base for base in bases.values() if base is not None), None),
        [title for title in readers if title not in roles.values() and bases[title] is None],
    )


def _filled(sheets: Mapping[str, Sheet]) -> Iterator[tuple[str, Sheet]]:
    return ((title, sheet) for title, sheet in sheets.items() if sheet.rows)


def workbook_sources(path: Path, sheets: Mapping[str, Sheet], choices: Choices) -> CaseSources:
    readers = {title: partial(sheet_table, path, title, sheet) for title, sheet in _filled(sheets)}
    heads = {title: sheet.rows for title, sheet in _filled(sheets)}
    return _sources(str(path), readers, heads, choices)


def _head(path: Path) -> list[list[Any]]:
    if path.suffix.lower() in SUFFIXES:
        return next((sheet.rows for _, sheet in _filled(read_sheets(path, limits.CASE_BYTES))), [])
    lines = read_text(path, limits.CASE_BYTES).split("\n", 20)[:20]
    return [re.split(r"\s*[;\t=]\s*|,", line.strip()) for line in lines]


def file_sources(name: str, paths: Sequence[Path], choices: Choices) -> CaseSources:
    """Return the tables of these files, each of which holds one."""
    readers = {path.name: partial(read_table, path, may_lack_header=True) for path in paths}
    return _sources(name, readers, {path.name: _head(path) for path in paths}, choices)
