"""Numbers as people type them: decimal commas, thousands separators and percent signs."""

import re
from collections.abc import Iterable
from decimal import Decimal

from mpiopf.errors import InputError

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand, or one and a bit
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*(?P<fraction>(?!\1)[.,]\d*)?")


def _bare(text: str) -> str:
    return " ".join(text.replace("−", "-").split()).removesuffix("%").strip()


def _evident_mark(text: str) -> str | None:
    """The decimal mark, if this text alone shows it."""
    if _EITHER_WAY.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        fraction = grouped["fraction"]
        return fraction[0] if fraction else {".": ",", ",": "."}.get(grouped[1])
    if _PLAIN.fullmatch(text.replace(",", ".")):
        return next((mark for mark in ".," if mark in text), None)
    return None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the unambiguous numbers among `cells` use."""
    return {mark for cell in cells if (mark := _evident_mark(_bare(cell)))}


def parse_number(text: str, mark: str | None) -> Decimal:
    """The number with its printed digits. `mark` is the file's decimal mark, if known."""
    bare = _bare(text)
    if _EITHER_WAY.fullmatch(bare):
        if mark is None:
            digits = re.sub("[.,]", "", bare)
            raise InputError(
                f"{text!r} may mean {digits} or {bare.replace(',', '.')}; write it without a "
                "thousands separator, or with one more decimal"
            )
    else:
        mark = _evident_mark(bare) or "."
    if (grouped := _GROUPED.fullmatch(bare)) and grouped[1] != mark:
        bare = bare.replace(grouped[1], "")
    bare = bare.replace(mark, ".")
    if not _PLAIN.fullmatch(bare) or abs(Decimal(bare)) > Decimal("1e300"):
        found = f"{text!r} is not a number" if text else "the cell is empty"
        raise InputError(f"{found}; write a number there")
    return Decimal(bare).scaleb(-2) if text.rstrip().endswith("%") else Decimal(bare)
