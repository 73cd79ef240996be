"""Tables as CSV, LaTeX and terminal text, in which users' labels stay text."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TextIO

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}", **{character: "\\" + character for character in "&%$#_{}"},
}  # fmt: skip


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run it as a formula
        return "'" + value if re.match(r"\s*[=+\-@]|[\t\r]", value) else value
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_csv(file: TextIO, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Numbers are written at full precision, and NaN as an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_csv_cell, header))
    writer.writerows(map(_csv_cell, row) for row in rows)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shown(value: Any, digits: int = 9) -> str:
    if isinstance(value, float):
        if not math.isfinite(value):
            return "-" if math.isnan(value) else "infeasible"
        if 10**digits <= abs(value) < 1e9:
            return f"{value:.0f}"
        return f"{value:.{min(digits, 3) if abs(value) < 1e-4 else digits}g}"
    return {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)


@dataclass
class Table:
    name: str  # of its files
    title: str
    caption: str
    columns: dict[str, int]  # heading: significant digits shown
    rows: Sequence[Sequence[Any]]

    def cells(self, most: int | None = None) -> list[list[str]]:
        return [list(map(shown, row, self.columns.values())) for row in self.rows[:most]]

    @property
    def is_text(self) -> list[bool]:
        return [
            all(isinstance(row[i], str) for row in self.rows[:50]) for i in range(len(self.columns))
        ]

    def latex(self) -> str:
        def line(cells: Iterable[str]) -> str:
            return " & ".join("".join(_LATEX.get(c, c) for c in cell) for cell in cells) + r" \\"

        alignment = "".join("l" if is_text else "r" for is_text in self.is_text)
        head = [
            r"% Needs \usepackage{booktabs}.",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
        ]
        body = [line(self.columns), r"\midrule", *map(line, self.cells())]
        return "\n".join([*head, *body, r"\bottomrule", r"\end{tabular}", ""])

    def plain(self, most: int | None = None) -> str:
        lines = [list(self.columns), *self.cells(most)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        pads = [str.ljust if is_text else str.rjust for is_text in self.is_text]
        text = [
            "  ".join(
                pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True)
            ).rstrip()
            for line in lines
        ]
        if most is not None and len(self.rows) > most:
            text.append(f"and {len(self.rows) - most:,} more rows")
        return "\n".join(text)
