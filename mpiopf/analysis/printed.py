"""Read a solution as papers print it: a row per control, a column per method."""

import re
from decimal import Decimal
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.errors import InputError, listing, suggestion
from mpiopf.inputs.table import Row, Table, read_table
from mpiopf.problems.problem import Problem

_UNIT = re.compile(r"[\s_,(\[]+(mwth|mw|mvar|kw|kvar|kv|p\.?u\.?|\$/hr?|\$)[)\]]?$", re.I)
_VALUE = re.compile(r"[-+]?\d*[.,]\d+|-")
_FIGURES = {
    "cost": "cost", "fuelcost": "cost", "totalcost": "cost", "mincost": "cost",
    "loss": "loss_mw", "losses": "loss_mw", "ploss": "loss_mw", "powerloss": "loss_mw",
    "deviation": "deviation_pu", "voltagedeviation": "deviation_pu", "vd": "deviation_pu",
    "objective": "objective",
}  # fmt: skip
_UNITS = {
    "p": "mw",
    "h": "mwth",
    "q": "mvar",
    "v": "pu",
    "t": "pu",
    "loss_mw": "mw",
    "deviation_pu": "pu",
}


class Printed(NamedTuple):
    method: str
    x: Array
    rounding: Array  # half a unit of each control's last digit
    claims: dict[str, Decimal]


def half_unit(number: Decimal) -> float:
    return 0.5 * 10.0 ** int(number.as_tuple().exponent)


def _key(name: str) -> str:
    """P_{G2} (MW), PG2 and P2_MW are all p2."""
    key = re.sub(r"[\s{}]|(?<!\d)_|_(?!\d)", "", _UNIT.sub("", name.strip().lower()))
    return re.sub(r"^([pv])g(?=\d)", r"\1", key)


def _name_of(table: Table, row: Row, column: int, known: dict[str, str]) -> str:
    text = row.cells[column]
    if _key(text) not in known:
        hint = suggestion(_UNIT.sub("", text), known.values())
        raise InputError(
            f"{table.path}, row {row.number}: "
            f"{text!r} is no control or figure of this problem; {hint}"
        )
    name, unit = known[_key(text)], _UNIT.search(text)
    expected = _UNITS.get(name if name in _FIGURES.values() else name[0].lower())
    if unit and expected and unit[1].lower().replace(".", "") != expected:
        raise InputError(
            f"{table.path}, row {row.number}: {text!r} is in {unit[1]}; convert it to {expected}"
        )
    return name


def _rounding(values: list[Decimal], problem: Problem) -> Array:
    """Papers drop trailing zeros: a value on a bound is exact, and none coarser than its kind."""
    x, own = floats([*map(float, values)]), floats([*map(half_unit, values)])
    own[(x == problem.lower) | (x == problem.upper)] = 0
    kinds = np.array([name[0] for name in problem.names])
    for kind in set(kinds[own > 0]):
        usual = median_low(own[(kinds == kind) & (own > 0)])
        own[kinds == kind] = np.minimum(own[kinds == kind], usual)
    return own


def read_printed(path: Path, problem: Problem, outputs: list[str]) -> list[Printed]:
    """`outputs` are the dependent quantities that a table may list too, such as the slack's P."""
    controls = problem.names
    known = _FIGURES | {_key(name): name for name in (*outputs, *controls)}

    def names_at(cells: list[str]) -> list[int]:
        return [i for i, cell in enumerate(cells) if _key(cell) in known]

    def is_header(cells: list[str], following: list[str]) -> bool:
        is_data = any(_VALUE.fullmatch(cell) or _UNIT.fullmatch(f" {cell}") for cell in cells)
        return bool(names_at(following)) and not names_at(cells) and not is_data

    table = read_table(
        path, is_header, f"methods' names, directly above a row such as {controls[0]}"
    )
    names = names_at(table.rows[0].cells)[0]
    rows: dict[str, Row] = {}
    for row in table.rows:
        name = _name_of(table, row, names, known)
        if rows.setdefault(name, row) is not row:
            raise InputError(f"{path}, row {row.number}: {name} is listed twice; remove one")
    if missing := [name for name in controls if name not in rows]:
        raise InputError(
            f"{path}: there is no row for {listing(missing)}; add them, "
            "or audit against a job without these controls"
        )
    printed = []
    for column in range(len(table.header)):
        if column != names and table.has_numbers(column):
            values = {name: table.decimal(rows[name], column) for name in controls}
            claimed = {
                n: r
                for n, r in rows.items()
                if n not in values and r.cells[column].lower() not in ("", "-", "–", "na", "n/a")
            }
            claims = {name: table.decimal(row, column) for name, row in claimed.items()}
            printed.append(
                Printed(
                    table.header[column],
                    floats([*map(float, values.values())]),
                    _rounding([*values.values()], problem),
                    claims,
                )
            )
    if not printed:
        raise InputError(f"{path}: there is no column of values; add one for each method")
    return printed
