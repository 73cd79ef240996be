"""Array types shared by all packages."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def floats(values: ArrayLike) -> Array:
    """The one layout in which kernels take reals: another would compile them a second time."""
    return np.array(values, dtype=np.float64, order="C")


def indices(values: ArrayLike) -> Array:
    """Unsigned, so that compiled code needs no test for negative indices."""
    return np.array(values, dtype=np.uint32, order="C")


def columns(**kinds: type) -> np.dtype:
    """The type of a kernel's table. Make it once, at import: numba knows it by its address."""
    return np.dtype(list(kinds.items()), align=True)


def records(kind: np.dtype, **values: ArrayLike) -> Array:
    """A table whose rows a kernel reads by name, as `band.lower`."""
    table = np.zeros(np.broadcast_shapes(*map(np.shape, values.values())), kind)
    for name in kind.names or ():
        table[name] = values[name]
    return table


def spread(values: Array, positions: Array, count: int) -> Array:
    """Values of the in-service elements, with NaN for the others."""
    full = np.full(count, np.nan)
    full[positions] = values
    return full
