"""Find users' files and the bundled ones, and decode their text."""

from importlib import resources
from pathlib import Path

from mpiopf.errors import InputError, located, suggestion
from mpiopf.inputs.encodings import decode
from mpiopf.inputs.limits import refuse_above

DATA = Path(__file__).parent.parent / "data"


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


def read_decoded(path: Path, limit: int, code_page: str | None = None) -> tuple[str, str | None]:
    """The file's text with Unix line ends, and its code page unless it is Unicode."""
    data = read_bytes(path, limit)
    text, code_page = (data.decode(code_page, "replace"), code_page) if code_page else decode(data)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is damaged; save it as UTF-8")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), code_page


def read_text(path: Path, limit: int) -> str:
    return read_decoded(path, limit)[0]
