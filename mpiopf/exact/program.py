"""State a program in affine expressions, for Clarabel or HiGHS."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mpiopf.arrays import Array, floats


class Affine:
    __slots__ = ("constant", "terms")
    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to these operators

    def __init__(self, constant: float = 0.0, terms: dict[int, float] | None = None) -> None:
        self.constant, self.terms = constant, terms or {}

    def __add__(self, other: "Affine | float") -> "Affine":
        return total((self, other))

    def __mul__(self, factor: float) -> "Affine":
        return Affine(self.constant * factor, {i: c * factor for i, c in self.terms.items()})

    def __sub__(self, other: "Affine | float") -> "Affine":
        return self + other * -1

    def __truediv__(self, divisor: float) -> "Affine":
        return self * (1 / divisor)

    def __neg__(self) -> "Affine":
        return self * -1

    def __rsub__(self, other: float) -> "Affine":
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__

    def at(self, x: Array) -> float:
        return float(self.constant + sum(c * x[i] for i, c in self.terms.items()))


def total(parts: Iterable[Affine | float]) -> Affine:
    result = Affine()
    for part in parts:
        if isinstance(part, Affine):
            result.constant += part.constant
            for i, c in part.terms.items():
                result.terms[i] = result.terms.get(i, 0.0) + c
        else:
            result.constant += part
    return result


class Solved(NamedTuple):
    """`status` is "solved", "infeasible", or else the solver's own word for how it ended."""

    status: str
    x: Array | None = None
    bound: float = math.nan  # if the solver proved one


class Program:
    """Minimise the `objective`, in which a negative index stands for one of the `squares`."""

    def __init__(self) -> None:
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.integers: list[int] = []
        self.zero: list[Affine] = []
        self.nonnegative: list[Affine] = []
        self.cones: list[list[Affine]] = []
        self.squares: list[Affine] = []
        self.objective: list[Affine | float] = []

    def variable(
        self, lower: float = -math.inf, upper: float = math.inf, *, integer: bool = False
    ) -> Affine:
        if lower == upper:
            return Affine(lower)
        self.integers += [len(self.lower)] * integer
        self.lower.append(lower)
        self.upper.append(upper)
        return Affine(0.0, {len(self.lower) - 1: 1.0})

    def within(
        self, value: Affine | float, lower: float = -math.inf, upper: float = math.inf
    ) -> None:
        value = total([value])
        if lower == upper:
            self.zero.append(value - lower)
        elif len(value.terms) == 1 and all(value.terms.values()):  # a bound, which `span` will know
            ((i, factor),) = value.terms.items()
            least, most = sorted((end - value.constant) / factor for end in (lower, upper))
            self.lower[i], self.upper[i] = max(self.lower[i], least), min(self.upper[i], most)
        else:
            self.nonnegative += [value - lower] if lower > -math.inf else []
            self.nonnegative += [upper - value] if upper < math.inf else []

    def span(self, value: Affine | float) -> tuple[float, float]:
        """The range that the variables' bounds leave it."""
        value = total([value])
        least = most = value.constant
        for i, factor in value.terms.items():
            if factor:
                ends = factor * self.lower[i], factor * self.upper[i]
                least, most = least + min(ends), most + max(ends)
        return least, most

    def cone(self, limit: Affine | float, *vector: Affine | float) -> None:
        """‖vector‖ ≤ limit."""
        self.cones.append([total([entry]) for entry in (limit, *vector)])

    def square(self, value: Affine | float) -> Affine:
        """value², for the objective alone, and with a positive weight."""
        self.squares.append(total([value]))
        return Affine(0.0, {-len(self.squares): 1.0})

    def minimise(self, term: Affine | float) -> None:
        self.objective.append(term)

    def matrix(self, rows: list[Affine]) -> tuple[sparse.csc_matrix, Array]:
        """The rows' coefficients and their constants."""
        values = floats([c for row in rows for c in row.terms.values()])
        columns = np.array([i for row in rows for i in row.terms], dtype=np.int64)
        starts = np.cumsum([0, *(len(row.terms) for row in rows)])
        matrix = sparse.csr_matrix((values, columns, starts), (len(rows), len(self.lower))).tocsc()
        matrix.eliminate_zeros()
        return matrix, floats([row.constant for row in rows])

    def quadratic(self) -> tuple[sparse.csc_matrix, Array, float]:
        """The objective as xᵀ H x / 2 + gradient · x + constant."""
        linear = total(self.objective)
        weights = [linear.terms.pop(-k - 1, 0.0) for k in range(len(self.squares))]
        roots, offsets = self.matrix(
            [s * math.sqrt(w) for s, w in zip(self.squares, weights, strict=True)]
        )
        gradient = self.matrix([linear])[0].toarray()[0] + 2 * (roots.T @ offsets)
        return 2 * (roots.T @ roots), gradient, linear.constant + float(offsets @ offsets)
