"""Find a job's TOML and parse it."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mpiopf.errors import InputError
from mpiopf.inputs import limits
from mpiopf.inputs.files import find, read_text

_PATH_VALUE = re.compile(
    r"""(\b(?:case|profile|history|losses|method|kind)\s*=\s*)"([^"\n]*\\[^"\n]*)\"""", re.I
)


class JobSource(NamedTuple):
    place: str  # for messages
    name: str
    folder: Path
    text: str
    table: Mapping[str, Any]


def _with_forward_slashes(text: str) -> str:
    r"""TOML would read the \n of "data\net.m" as a line break. In a path it never is one."""

    def path(match: re.Match[str]) -> str:
        if re.search(r"\\u[0-9a-fA-F]{4}", match[2]):
            return match[0]
        return match[1] + '"' + re.sub(r"\\+", "/", match[2]) + '"'

    return _PATH_VALUE.sub(path, text)


def read_source(job: str | Path | Mapping[str, Any]) -> JobSource:
    if isinstance(job, Mapping):

        def shown(value: Any) -> Any:
            if isinstance(value, Mapping):
                is_network = "bus" in value and ("gen" in value or "ext_grid" in value)
                return "(a network)" if is_network else {str(k): shown(v) for k, v in value.items()}
            return value

        return JobSource(
            "the job", "job", Path.cwd(), json.dumps(shown(job), indent=2, default=str), job
        )
    path = find(job, Path(), "jobs")
    text = read_text(path, limits.JOB_BYTES)
    try:
        table = tomllib.loads(_with_forward_slashes(text))
    except (ValueError, RecursionError) as error:
        remedy = "use straight quotes" if re.search("[“”‘’]", text) else "correct it"
        raise InputError(f"{path}: this is not valid TOML: {error}; {remedy}") from None
    return JobSource(str(path), path.stem, path.resolve().parent, text, table)
