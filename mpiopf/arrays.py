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
