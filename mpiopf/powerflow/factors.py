"""One sparse LU factorisation, shared by all lanes: eight right-hand sides per sweep."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mpiopf.arrays import Array, indices
from mpiopf.compiled.jit import helper
from mpiopf.compiled.lanes import Lanes, load, store

_TOLERABLE_ERROR = 0.03  # of a step, at worst


class Sweep(NamedTuple):
    """A unit triangle, as steps x[target] ← x[target] − value · x[source]."""

    target: Array
    source: Array
    value: Array


class Factors(NamedTuple):
    """The right-hand side of equation i goes into row `equation[i]` of x, times `scale[i]`.

    Unknown j comes out in row `unknown[j]`.
    """

    equation: Array
    scale: Array
    unknown: Array
    sweep: Sweep


def no_factors(dtype: type) -> Factors:
    """Return the factors of a matrix without rows."""
    rows = indices([])
    values: Array = np.zeros(0, dtype)
    return Factors(rows, values, rows, Sweep(rows, rows, values))


def _by_level(triangle: sparse.csr_array, backwards: bool) -> tuple[Array, Array, Array]:
    """Return the triangle's steps, so ordered that neighbours seldom depend on each other."""
    sources, spans = triangle.indices.tolist(), list(enumerate(pairwise(triangle.indptr.tolist())))
    level = [0] * len(spans)
    for row, (first, last) in reversed(spans) if backwards else spans:
        level[row] = 1 + max((level[source] for source in sources[first:last]), default=0)
    steps = triangle.tocoo()
    order = np.lexsort((steps.col, np.take(level, steps.col)))
    return steps.row[order], steps.col[order], steps.data[order]


def factorise(matrix: sparse.csc_array, dtype: type = np.float64) -> Factors | None:
    """Return the LU factors, or None if the matrix is singular."""
    try:
        lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    # L U = D (D⁻¹ L D) (D⁻¹ U), where D is the diagonal of U.
    diagonal = lu.U.diagonal()
    inverse = sparse.diags_array(1 / diagonal)
    lower = sparse.tril(inverse @ lu.L @ sparse.diags_array(diagonal), -1, format="csr")
    upper = sparse.triu(inverse @ lu.U, 1, format="csr")
    target, source, value = map(
        np.concatenate, zip(_by_level(lower, False), _by_level(upper, True), strict=True)
    )
    return Factors(
        equation=indices(lu.perm_r),
        scale=(1 / diagonal[lu.perm_r]).astype(dtype),
        unknown=indices(lu.perm_c),
        sweep=Sweep(indices(target), indices(source), value.astype(dtype)),
    )


@helper
def set_equation(factors: Factors, x: Array, equation: int, right_side: Lanes) -> None:
    store(x, factors.equation[equation], factors.scale[equation] * right_side)


@helper
def substitute(factors: Factors, x: Array) -> None:
    target, source, value = factors.sweep
    for step in range(len(value)):
        store(x, target[step], load(x, target[step]) - value[step] * load(x, source[step]))


def precision_for(matrix: sparse.csc_array) -> type:
    """Return single precision, unless Skeel's condition number says that it spoils the steps."""
    try:
        amplification = np.abs(splu(matrix).solve(abs(matrix).sum(axis=1))).max(initial=0)
    except RuntimeError:
        return np.float64
    return np.float32 if amplification * np.finfo(np.float32).eps < _TOLERABLE_ERROR else np.float64
