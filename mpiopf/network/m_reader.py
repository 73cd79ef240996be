"""Read a MATPOWER `.m` case as data. Nothing in the file is executed."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from mpiopf.errors import InputError, located
from mpiopf.inputs import limits
from mpiopf.inputs.files import read_text
from mpiopf.network import tables as t
from mpiopf.network.fields import tables_from_fields
from mpiopf.network.m_syntax import CONSTANTS, STRING, Piece, arithmetic, matrix_row, statements

_HARMLESS = re.compile(r"\[[\w,]+\]=idx_(bus|brch|gen|cost)|define_constants|end|endfunction")
_BLOCK_START = re.compile(r"(if|for|while|switch|try)\b")


def _squeezed(text: str) -> str:
    """A statement without spacing, and with commas between the names in a list."""
    return re.sub(r"\s+", "", re.sub(r"(?<=\w)\s+(?=\w)", ",", text))


class _Program:
    """The effect of a case file's statements, taken one at a time."""

    def __init__(self) -> None:
        self.struct = "mpc"
        self.fields: dict[str, Any] = {}
        self.lines: dict[str, list[int]] = {}
        self.names = dict(CONSTANTS)
        self.skipped_depth = 0

    def take(self, pieces: list[Piece]) -> None:
        line, text = pieces[0]
        text = re.sub(rf"\b{self.struct}\.", "mpc.", text.rstrip(","))
        if self.skipped_depth:
            self._skip(line, text)
        elif literal := re.match(r"mpc\.([\w.]+)\s*=\s*([\[{])", text):
            rows = [Piece(line, pieces[0].text.partition(literal[2])[2]), *pieces[1:]]
            self._assign_literal(literal[1], literal[2], rows)
        else:
            with located(f"line {line}"):
                self._statement(text)

    def _skip(self, line: int, text: str) -> None:
        if self.skipped_depth == 1 and text.startswith("else"):
            raise InputError(f"line {line}: `else` is not followed here; keep only one branch")
        self.skipped_depth += bool(_BLOCK_START.match(text)) - (text in ("end", "endif"))

    def _assign_literal(self, name: str, bracket: str, rows: list[Piece]) -> None:
        last = rows[-1]
        if not last.text.rstrip(",").endswith("]" if bracket == "[" else "}"):
            raise InputError(f"line {last.line}: code follows mpc.{name}; write the final values")
        rows[-1] = Piece(last.line, last.text.rstrip(",")[:-1])
        rows = [row for row in rows if row.text.strip()]
        if bracket == "{" or name not in (*t.MATRICES, "baseMVA"):
            found = (match for row in rows for match in STRING.finditer(row.text))
            texts = [(match[1] or match[2] or "").replace("''", "'") for match in found]
            self.fields[name] = texts or [row.text for row in rows]
            return
        values = [matrix_row(row, self.names) for row in rows]
        width = Counter(map(len, values)).most_common(1)[0][0] if values else 0
        if name == "gencost":  # people leave out the padding
            width = max(map(len, values), default=0)
            values = [row + [math.nan] * (width - len(row)) for row in values]
        for row, numbers in zip(rows, values, strict=True):
            if len(numbers) != width:
                raise InputError(
                    f"line {row.line}: this row of mpc.{name} has {len(numbers)} numbers where "
                    f"the others have {width}; add or remove some"
                )
        self.fields[name] = np.array(values, dtype=float).reshape(len(values), width)
        self.lines[name] = [row.line for row in rows]

    def _scalar(self, text: str) -> float:
        known = dict(self.names)
        if isinstance(self.fields.get("baseMVA"), float):
            known["base_mva"] = self.fields["baseMVA"]
        if "BASE_KV" in text:
            known["first_kv"] = self._matrix("bus", t.BASE_KV)[0, t.BASE_KV]
        text = re.sub(r"mpc\.bus\(\s*1\s*,\s*BASE_KV\s*\)", "first_kv", text)
        return arithmetic(text.replace("mpc.baseMVA", "base_mva"), known)

    def _matrix(self, name: str, column: int) -> Any:
        matrix = self.fields.get(name)
        if not isinstance(matrix, np.ndarray) or matrix.shape[1] <= column:
            raise InputError(f"mpc.{name} is used before it is defined in full; move this below it")
        return matrix

    def _convert_units(self, statement: str) -> bool:
        """Apply one of the conversions that MATPOWER's distribution cases end with."""
        if statement == "mpc.branch(:,[BR_R,BR_X])=mpc.branch(:,[BR_R,BR_X])/(Vbase^2/Sbase)":
            per_ohm = self._scalar("1 / (Vbase^2 / Sbase)")
            self._matrix("branch", t.BR_X)[:, [t.BR_R, t.BR_X]] *= per_ohm
        elif re.fullmatch(r"(mpc\.bus\(:,\[PD,QD\]\))=\1/(1e3|1000)", statement):
            self._matrix("bus", t.QD)[:, [t.PD, t.QD]] /= 1e3
        elif statement == "mpc.bus(:,QD)=mpc.bus(:,PD)*sin(acos(pf))":
            bus = self._matrix("bus", t.QD)
            bus[:, t.QD] = bus[:, t.PD] * self._scalar("sin(acos(pf))")
        elif statement == "mpc.bus(:,PD)=mpc.bus(:,PD)*pf":
            self._matrix("bus", t.PD)[:, t.PD] *= self._scalar("pf")
        else:
            return False
        return True

    def _statement(self, text: str) -> None:
        if re.match(r"function\s*\[[^\]]*,", text):
            raise InputError("this is MATPOWER's format version 1; save it again with savecase")
        if header := re.match(r"function\s*\[?\s*(\w+)\s*\]?\s*=", text):
            if self.fields:
                raise InputError("a second function is not followed here; remove it")
            self.struct = header[1]
        elif _HARMLESS.fullmatch(_squeezed(text)) or self._convert_units(_squeezed(text)):
            pass
        elif text == "return":
            self.skipped_depth = 1_000_000
        elif condition := re.fullmatch(r"if\b(.*)", text):
            self.skipped_depth = int(self._scalar(condition[1]) == 0)
        elif field := re.fullmatch(r"mpc\.([\w.]+)\s*=(.*)", text):
            string = STRING.fullmatch(field[2].strip())
            self.fields[field[1]] = string[0][1:-1] if string else self._scalar(field[2])
        elif (variable := re.fullmatch(r"(\w+)\s*=(.*)", text)) and variable[1] != self.struct:
            self.names[variable[1]] = self._scalar(variable[2])
        else:
            raise InputError(
                f"the statement {text[:70]!r} may change the data, and case files are never run; "
                "put its result into the tables (loadcase, then savecase, in MATPOWER)"
            )


def read_m(path: Path) -> t.CaseTables:
    program = _Program()
    text = read_text(path, limits.CASE_BYTES)
    try:
        for statement in statements(text):
            program.take(statement)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    tables = tables_from_fields(str(path), program.fields)
    tables.lines = program.lines
    return tables
