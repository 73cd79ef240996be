"""One sparse LU factorisation, shared by all lanes: eight right-hand sides per sweep."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mpiopf.arrays import Array, indices
from mpiopf.jit import helper
from mpiopf.powerflow.lanes import load, store

_TOLERABLE_ERROR = 0.03  # of a step, at worst


class Factors(NamedTuple):
    """Both triangular sweeps as steps x[target] ← own · x[target] − Σ value · x[source].

    The right-hand side of equation i goes into row `equation[i]` of x, and unknown j comes out in
    row `unknown[j]`.
    """

    equation: Array
    unknown: Array
    target: Array
    own: Array
    term_start: Array
    source: Array
    value: Array


def _by_level(triangle: sparse.csr_array, backwards: bool) -> Array:
    """The rows in an order in which neighbours seldom depend on one another, and so can overlap."""
    sources, spans = triangle.indices.tolist(), list(enumerate(pairwise(triangle.indptr.tolist())))
    level = [0] * len(spans)
    for row, (first, last) in reversed(spans) if backwards else spans:
        level[row] = 1 + max((level[source] for source in sources[first:last]), default=0)
    return np.lexsort((np.diff(triangle.indptr), level))


def factorise(matrix: sparse.csc_array, dtype: type = np.float64) -> Factors | None:
    """None if the matrix is singular."""
    try:
        lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    scale = 1 / lu.U.diagonal()
    lower = sparse.tril(lu.L, -1, format="csr")
    upper = sparse.triu(sparse.diags_array(scale) @ lu.U, 1, format="csr")
    forward, backward = _by_level(lower, False), _by_level(upper, True)
    forward = forward[np.diff(lower.indptr)[forward] > 0]
    terms = sparse.vstack([lower[forward], upper[backward]], format="csr")
    return Factors(
        equation=indices(lu.perm_r),
        unknown=indices(lu.perm_c),
        target=indices(np.r_[forward, backward]),
        own=np.r_[np.ones(len(forward)), scale[backward]].astype(dtype),
        term_start=indices(terms.indptr),
        source=indices(terms.indices),
        value=terms.data.astype(dtype),
    )


@helper
def substitute(factors: Factors, x: Array) -> None:
    for step in range(len(factors.target)):
        row = factors.target[step]
        total = factors.own[step] * load(x, row)
        for term in range(factors.term_start[step], factors.term_start[step + 1]):
            total -= factors.value[term] * load(x, factors.source[term])
        store(x, row, total)


def precision_for(matrix: sparse.csc_array) -> type:
    """Single, unless rounding the matrix to it would spoil the steps (by Skeel's condition)."""
    try:
        amplification = np.abs(splu(matrix).solve(abs(matrix).sum(axis=1))).max(initial=0)
    except RuntimeError:
        return np.float64
    return np.float32 if amplification * np.finfo(np.float32).eps < _TOLERABLE_ERROR else np.float64
