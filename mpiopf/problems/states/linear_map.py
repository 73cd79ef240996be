"""The map from a candidate to the controls of one state of the network."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mpiopf.arrays import Array, floats, indices
from mpiopf.compiled.jit import kernel
from mpiopf.problems.model.controls import chosen
from mpiopf.problems.model.forms import Form, Vector


@kernel
def _apply(
    row: Array, column: Array, factor: Array, offset: Array, candidates: Array, out: Array
) -> None:
    for i in range(len(candidates)):
        x, controls = candidates[i], out[i]
        for j in range(len(offset)):
            controls[j] = offset[j]
        for entry in range(len(factor)):
            controls[row[entry]] += factor[entry] * x[column[entry]]


class LinearMap:
    """controls = matrix · x + offset. The matrix has a row for each control of the state."""

    def __init__(self, matrix: sparse.sparray, offset: ArrayLike = 0.0) -> None:
        self.matrix = sparse.csr_array(matrix, dtype=float)
        self.offset = floats(np.broadcast_to(offset, self.matrix.shape[0]))
        self._entries = indices(self.entry_rows), indices(self.matrix.indices), self.matrix.data

    @classmethod
    def select(
        cls, columns: ArrayLike, width: int, factors: ArrayLike = 1.0, offset: ArrayLike = 0.0
    ) -> "LinearMap":
        """Return the map in which control k is factors[k] · x[columns[k]] + offset[k].

        If columns[k] is −1, control k is its offset alone. `width` is the length of x.
        """
        columns = np.asarray(columns, dtype=int)
        is_read = columns >= 0
        data = floats(np.broadcast_to(factors, len(columns))[is_read])
        row_start = np.r_[0, is_read.cumsum()]
        matrix = sparse.csr_array((data, columns[is_read], row_start), (len(columns), width))
        return cls(matrix, offset)

    @classmethod
    def identity(cls, width: int) -> "LinearMap":
        return cls.select(np.arange(width), width)

    @classmethod
    def stacked(cls, maps: Sequence["LinearMap"]) -> "LinearMap":
        """Return the map that gives the controls of all these maps, end to end."""
        if len(maps) == 1:
            return maps[0]
        matrix = sparse.vstack([each.matrix for each in maps], format="csr")
        return cls(matrix, np.concatenate([each.offset for each in maps]))

    @cached_property
    def entry_rows(self) -> Array:
        """The row of each stored entry of the matrix."""
        return np.repeat(np.arange(len(self.offset)), np.diff(self.matrix.indptr))

    @cached_property
    def copied_columns(self) -> Array:
        """For each control, the column of x that it equals, or −1 if it equals none."""
        entries = np.diff(self.matrix.indptr)[self.entry_rows]
        is_copy = (entries == 1) & (self.matrix.data == 1) & (self.offset[self.entry_rows] == 0)
        columns = np.full(len(self.offset), -1)
        columns[self.entry_rows[is_copy]] = self.matrix.indices[is_copy]
        return columns

    @cached_property
    def is_identity(self) -> bool:
        return np.array_equal(self.copied_columns, np.arange(self.matrix.shape[1]))

    def __call__(self, candidates: Array) -> Array:
        """Return the controls, with a row for each candidate."""
        if self.is_identity:
            return candidates
        controls = np.empty((len(candidates), len(self.offset)))
        _apply(*self._entries, self.offset, np.ascontiguousarray(candidates, float), controls)
        return controls

    def of_one(self, x: Array) -> Array:
        return self.matrix @ x + self.offset

    def of_vector(self, form: Form, x: Vector) -> Vector:
        """Return the controls in a solver's form. A control that equals a variable is that one."""
        products = x[self.matrix.indices] * self.matrix.data
        mapped = form.summed(products, self.entry_rows, len(self.offset)) + self.offset
        return chosen(x, self.copied_columns, mapped)
