"""The decorators that compile functions with numba.

Python calls a kernel, which is cached on disk. Only kernels call a helper. `jit_private` makes
both through numba's private parts. If those are not as it expects, `jit_public` takes its place.
"""

import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numba

from mpiopf.compiled import jit_public

Function = TypeVar("Function", bound=Callable[..., Any])


def _choose_compiler() -> ModuleType:
    try:
        from mpiopf.compiled import jit_private

        jit_private.check_numba()
    except (ImportError, AttributeError, TypeError) as difference:
        warnings.warn(
            f"numba {numba.__version__} works differently from the versions that mpiopf knows "
            f"({difference}). mpiopf uses numba's standard compiler and cache instead, so kernels "
            "compile and run more slowly. For full speed, update mpiopf or install an older numba.",
            RuntimeWarning,
            stacklevel=1,
        )
        return jit_public
    return jit_private


_COMPILER = _choose_compiler()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    return cast(Function, _COMPILER.make_kernel(function))


def unlocked(function: Function) -> Function:
    """Compile a kernel that runs without the interpreter's lock, whatever other threads do."""
    return cast(Function, _COMPILER.make_kernel(function, nogil=True))


def helper(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return cast(Function, _COMPILER.make_helper(function, **options))


def inlined(function: Function) -> Function:
    """Compile a helper that is too long for LLVM to inline unasked, but is in a hot loop."""
    return helper(function, forceinline=True)
