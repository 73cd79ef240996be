"""Decode text whose encoding is not stated."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WESTERN = "cp1252"
CODE_PAGES = (
    WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874",
    "gb18030", "big5hkscs", "cp932", "euc_jis_2004", "cp949", "koi8-r", "cp866", "cp850",
    "mac-roman",
)  # fmt: skip
# What other code pages look like in Windows-1252, and Western text does not.
_GARBLED = re.compile(
    r"[À-ÿ]{3}|[^\0-\x7f]{4}|[\ufffdƒ†‡ˆ‰‹›˜¤¦¨¬¯¸Ÿ]|[a-zA-Z][¹³¿¾¼£¥¡‚„][a-z]|[¡-¿][À-ÿ][¡-¿]"
)
_FOREIGN_LINE = re.compile(rb"^[\0-\t\v-\x7f]*+[\x80-\xff].*", re.MULTILINE)


def _code_page(data: bytes) -> str:
    """Detectors need more words than a header has, so text that looks Western is taken as such."""
    lines = b"\n".join(_FOREIGN_LINE.findall(data)[:2000])
    if not _GARBLED.search(lines.decode(WESTERN, "replace")):
        return WESTERN
    import chardet

    found = chardet.detect(lines, include_encodings=CODE_PAGES, compat_names=False)
    return found["encoding"] or WESTERN


def decode(data: bytes) -> tuple[str, str | None]:
    """The text, and its code page if that had to be guessed. Damaged Unicode gives a NUL."""
    unicode = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if not unicode and head.count(0) > len(head) // 3:  # every other byte of ASCII is zero
        unicode = "utf-16-le" if head[0] else "utf-16-be"
    try:
        return data.decode(unicode or "utf-8"), None
    except UnicodeDecodeError:
        if unicode or 0 in data:
            return "\0", None
    code_page = _code_page(data)
    return data.decode(code_page, "replace"), code_page
