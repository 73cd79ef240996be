"""A distributed MPI experiment runner for power dispatch.

The names in `__all__` are the public Python interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpiopf.errors import InputError, InputWarning, StorageError

if TYPE_CHECKING:
    from mpiopf.api import audit, load_results, make_problem, report, run, solve

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "InputWarning",
    "StorageError",
    "audit",
    "load_results",
    "make_problem",
    "report",
    "run",
    "solve",
]


def __getattr__(name: str) -> Any:
    # Late, so that `mpiopf --help` does not wait for NumPy and numba.
    if name in __all__:
        return getattr(import_module("mpiopf.api"), name)
    raise AttributeError(f"module 'mpiopf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
