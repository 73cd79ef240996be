"""Compile kernels with numba, into a cache that can never hold stale code.

numba invalidates a cached function when its own file changes, but not when a function that it
calls from another file does. So each cache folder is named after a hash of all the sources that
its kernels can reach.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_REACHES = {"problems": ("problems", "powerflow")}
# Kernels allocate nothing, so they need no reference counting (`_nrt`).
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _cache_roots() -> list[Path]:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    chosen = os.environ.get("NUMBA_CACHE_DIR") or home
    return [Path(chosen, "mpiopf"), Path(tempfile.gettempdir(), f"mpiopf-{os.getuid()}")]


@cache
def cache_folder(subpackage: str) -> Path | None:
    """Where the kernels of a subpackage are cached; None if no folder is writable."""
    digest = hashlib.sha256(numba.__version__.encode() + Path(__file__).read_bytes())
    for name in _REACHES.get(subpackage, (subpackage,)):
        for source in sorted((_PACKAGE / name).rglob("*.py")):
            digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / f"{subpackage}-{digest.hexdigest()[:16]}"
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.stat().st_uid != os.getuid():  # the cache holds code: trust only our own
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    folder = cache_folder(function.__module__.split(".")[1])
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)  # read once, as the function is decorated
    try:
        return cast(Function, numba.njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def inlined(function: Function) -> Function:
    """A helper that is too long for LLVM to inline unasked, but is called in a hot loop."""
    return cast(
        Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    )


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
