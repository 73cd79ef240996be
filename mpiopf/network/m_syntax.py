"""The part of MATLAB's syntax that case files use: statements, matrices and arithmetic."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from mpiopf.errors import InputError, located

_TOKEN = re.compile(
    r"""(?P<comment>[%#].*)
      | (?P<continuation>\.\.\..*)
      | (?P<string>(?<![\w)\]}.'])'(?:[^']|'')*+'|"(?:[^"]|"")*+")
      | (?P<open>[\[{(]) | (?P<close>[\]})]) | (?P<end>;)
      | (?:[^%#'"\[\]{}();.]++|\.(?!\.\.))++ | .""",
    re.VERBOSE,
)
STRING = re.compile(r"""'((?:[^']|'')*+)'|"((?:[^"]|"")*+)\"""")
_LONGEST_EXPRESSION = 500
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "acos", "asin")}
CONSTANTS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "pi": math.pi}


class Piece(NamedTuple):
    """A statement's text up to a semicolon or a line end: within a matrix, one row."""

    line: int
    text: str


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    depth = 0
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip() == "%{":
            depth += 1
        elif depth:
            depth -= line.strip() == "%}"
        else:
            yield number, line


def statements(text: str) -> Iterator[list[Piece]]:
    """Split a program into statements, without comments and with continuations joined."""
    pieces: list[Piece] = []
    parts: list[str] = []
    depth = start = 0
    for number, line in _code_lines(text + "\n"):
        tokens = [(token.lastgroup, token[0]) for token in _TOKEN.finditer(line)]
        if not tokens or tokens[-1][0] != "continuation":
            tokens.append(("end", ""))
        for kind, token in tokens:
            if kind == "end":
                if piece := "".join(parts).strip():
                    pieces.append(Piece(start, piece))
                parts = []
                if pieces and not depth:
                    yield pieces
                    pieces = []
            elif kind != "comment":
                start = start if parts else number
                parts.append(" " if kind == "continuation" else token)
                depth += (kind == "open") - (kind == "close")
                if depth < 0:
                    raise InputError(f"line {number}: {token} closes nothing; remove it")
    if pieces:
        raise InputError(f"line {pieces[0].line}: a bracket opened here is never closed; close it")


def _value(node: ast.expr, names: Mapping[str, float]) -> float:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(id=name):
            return names[name]
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](_value(operand, names))
        case ast.BinOp(left=left, op=op, right=right):
            return _OPERATORS[type(op)](_value(left, names), _value(right, names))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            return float(_FUNCTIONS[name](_value(argument, names)))
    raise KeyError(node)


def arithmetic(text: str, names: Mapping[str, float]) -> float:
    """The value of an expression such as 50/3. It is walked, never executed."""
    python = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", text.strip())
    python = re.sub(r"(?<![\w.])0+(?=\d)", "", python)
    # a^b^c groups to the left in MATLAB and to the right in Python.
    unlike_python = re.search(r"\*\*|\^[^-+*/]*\^|\d_", python[:_LONGEST_EXPRESSION])
    if len(text) <= _LONGEST_EXPRESSION and not unlike_python:
        try:
            return _value(ast.parse(python.replace("^", "**"), mode="eval").body, names)
        except (SyntaxError, KeyError, ValueError, ArithmeticError, RecursionError, MemoryError):
            pass
    raise InputError(f"cannot read {text.strip()[:60]!r} as a number; write its value")


def _elements(row: str) -> list[str]:
    """Split as MATLAB does: `1 -2` is two elements, `1 - 2` and `(1 -2)` are one."""
    elements: list[list[str]] = []
    depth, joins = 0, False
    for word in re.findall(r",|[^\s,]+", row):
        if word == "," and not depth:
            joins = False
            continue
        if elements and (depth or joins or word in ("+", "-") or word[0] in "*/^"):
            elements[-1].append(word)
        else:
            elements.append([word])
        depth += word.count("(") - word.count(")")
        joins = word[-1] in "+-*/^"
    return [" ".join(words) for words in elements]


def matrix_row(row: Piece, names: Mapping[str, float]) -> list[float]:
    if re.search(r",\s*,", row.text):
        raise InputError(f"line {row.line}: there is nothing between two commas; write a number")
    try:
        if "_" not in row.text:  # float() would take 1_000
            return [float(word) for word in row.text.replace(",", " ").split()]
    except ValueError:
        pass
    with located(f"line {row.line}"):
        return [arithmetic(element, names) for element in _elements(row.text)]
