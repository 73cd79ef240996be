"""Find users' files and the bundled ones, and decode their text."""

import codecs
from importlib import resources
from pathlib import Path

from mpiopf.errors import InputError, located, suggestion
from mpiopf.inputs.limits import refuse_above

DATA = Path(__file__).parent.parent / "data"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bundled(kind: str) -> dict[str, Path]:
    """The bundled `jobs`, `cases`, `fleets`, `profiles` or `solutions`, by name."""
    if kind == "jobs":
        files = Path(str(resources.files("mpiopf.jobs"))).rglob("*.toml")
    else:
        files = (DATA / kind).glob("*.*")
    return {path.stem: path for path in sorted(files, key=lambda p: (len(p.parts), p))}


def _any_case(path: Path) -> Path:
    """`path`, or the one existing path that differs from it in letter case alone."""
    if path.exists() or path.parent == path:
        return path
    parent = _any_case(path.parent)
    siblings = parent.iterdir() if parent.is_dir() else ()
    matches = [other for other in siblings if other.name.lower() == path.name.lower()]
    return matches[0] if len(matches) == 1 else parent / path.name


def find(name: str | Path, folder: Path, kind: str | None = None) -> Path:
    """Resolve a path relative to `folder`, or else the name of a bundled file of `kind`."""
    known = bundled(kind) if kind else {}
    try:
        path = folder / Path(str(name).replace("\\", "/")).expanduser()
        if (match := _any_case(path)).is_file():
            return match
        beside = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot look for {str(name)!r} ({error}); check the path") from None
    if str(name).lower() in known:
        return known[str(name).lower()]
    if known and not path.suffix:
        raise InputError(
            f"{str(name)!r} is neither a file nor one of the bundled {kind}; "
            + suggestion(name, known)
        )
    hint = suggestion(path.name, beside)
    remedy = hint if hint.endswith("?") else "check the path"
    raise InputError(f"there is no file {path}; {remedy}")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with located(str(path)):
            refuse_above(limit, path.stat().st_size, "bytes", "check that it is the right file")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its rights") from None


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:200]
    if head.count(0) > len(head) // 3:  # UTF-16 with no mark: every other byte of ASCII is zero
        return data.decode("utf-16-le" if head[0] else "utf-16-be")
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def read_text(path: Path, limit: int) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        text = _decode(read_bytes(path, limit))
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is damaged; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
