"""The operations in which terms, limits and the network's equations are stated, once for all forms.

A `Vector` acts like a NumPy array: arithmetic, indexing, `np.concatenate`. It holds numbers in a
report, symbols for IPOPT, and affine expressions in a relaxation. So a statement does anything that
is not linear through its form, which is exact, or relaxes it, or says that it cannot.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpiopf.arrays import Array

Vector = Any


class CannotState(Exception):
    """This form has no way to state a part of the problem. The message says which."""


class Form:
    """The form of plain numbers, in which a report is worked out. Solvers' forms override it."""

    def total(self, x: Vector) -> Any:
        return x.sum()

    def summed(self, x: Vector, positions: Array, count: int) -> Vector:
        """The sum of the entries that belong to each of `count` positions."""
        return np.bincount(positions, x, count)

    def polynomial(self, x: Vector, coefficients: Array) -> Vector:
        """A row of coefficients for each entry, from the constant up."""
        value = coefficients[:, -1]
        for column in coefficients.T[-2::-1]:
            value = x * value + column
        return value

    def positive_part(self, x: Vector, is_minimised: ArrayLike = False) -> Vector:
        """max(x, 0). Where the objective presses it down, a form may use a variable above it."""
        return np.maximum(x, 0.0)

    def piece(self, x: Vector, entry: int, edges: Sequence[float]) -> int:
        """The interval between rising `edges` that holds this entry. A local form keeps it so."""
        return int(np.searchsorted(edges[1:-1], x[entry], side="right"))

    def unknown(self, x: Vector) -> Vector:
        """x as variables of their own, which keeps a solver's matrices sparse."""
        return x

    def within(self, x: Vector, lower: ArrayLike, upper: ArrayLike, base: float = 1.0) -> None:
        """Require lower ≤ x ≤ upper. `base` is one per unit of x."""

    def within_circle(self, p: Vector, q: Vector, radius: Array, w: Vector) -> None:
        """Require p² + q² ≤ w × radius², all per unit."""


NUMBERS = Form()
