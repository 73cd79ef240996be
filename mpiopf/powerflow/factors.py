"""One sparse LU factorisation, shared by all lanes: eight right-hand sides per sweep."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mpiopf.arrays import Array, floats, indices
from mpiopf.jit import helper
from mpiopf.powerflow.lanes import load, store


class Factors(NamedTuple):
    """The two triangular sweeps as one list of steps, x[target] −= value · x[source].

    The right-hand side of equation i goes to row `equation[i]` of x; after the sweeps, unknown j
    is row `unknown[j]` times `scale[j]`.
    """

    equation: Array
    unknown: Array
    scale: Array
    target: Array
    source: Array
    value: Array


def _by_level(triangle: sparse.coo_array, backwards: bool) -> tuple[Array, Array, Array]:
    """Order a sweep's steps so that neighbours seldom depend on one another and can overlap."""
    order = np.argsort(-triangle.col if backwards else triangle.col, kind="stable")
    target, source, value = triangle.row[order], triangle.col[order], triangle.data[order]
    ready = [0] * triangle.shape[0]
    levels = []
    for row, column in zip(target.tolist(), source.tolist(), strict=True):
        ready[row] = max(ready[row], ready[column]) + 1
        levels.append(ready[row])
    order = np.argsort(levels, kind="stable")
    return target[order], source[order], value[order]


def factorise(matrix: sparse.csc_array) -> Factors | None:
    """None if the matrix is singular."""
    try:
        lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    scale = 1 / lu.U.diagonal()
    unit_upper = sparse.triu(lu.U @ sparse.diags_array(scale), 1)
    sweeps = _by_level(sparse.tril(lu.L, -1).tocoo(), False), _by_level(unit_upper.tocoo(), True)
    target, source, value = (np.concatenate(parts) for parts in zip(*sweeps, strict=True))
    return Factors(
        indices(lu.perm_r),
        indices(lu.perm_c),
        floats(scale[lu.perm_c]),
        indices(target),
        indices(source),
        floats(value),
    )


@helper
def substitute(factors: Factors, x: Array) -> None:
    for step in range(len(factors.value)):
        row = factors.target[step]
        store(x, row, load(x, row) - factors.value[step] * load(x, factors.source[step]))
