"""State a program in affine expressions, and hand it to Clarabel or HiGHS."""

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
    is_infeasible: bool
    x: Array | None
    bound: float  # NaN if the solver proved none


class Program:
    def __init__(self) -> None:
        self._size = 0
        self._integers: list[int] = []
        self._zero: list[Affine] = []
        self._nonnegative: list[Affine] = []
        self._cones: list[list[Affine]] = []
        self._linear: list[Affine | float] = []
        self._squares: list[tuple[Affine, float]] = []

    def variable(
        self, lower: float = -math.inf, upper: float = math.inf, *, integer: bool = False
    ) -> Affine:
        if lower == upper:
            return Affine(lower)
        self._integers += [self._size] * integer
        self._size += 1
        return self.within(Affine(0.0, {self._size - 1: 1.0}), lower, upper)

    def within(self, value: Affine, lower: float = -math.inf, upper: float = math.inf) -> Affine:
        if lower == upper:
            self._zero.append(value - lower)
        else:
            self._nonnegative += [value - lower] if lower > -math.inf else []
            self._nonnegative += [upper - value] if upper < math.inf else []
        return value

    def cone(self, limit: Affine, *vector: Affine) -> None:
        """‖vector‖ ≤ limit."""
        self._cones.append([limit, *vector])

    def minimise(self, term: Affine | float) -> None:
        self._linear.append(term)

    def minimise_square(self, term: Affine, weight: float) -> None:
        self._squares.append((term, weight))

    def _matrix(self, rows: list[Affine]) -> tuple[sparse.csc_matrix, Array]:
        values = floats([c for row in rows for c in row.terms.values()])
        columns = np.array([i for row in rows for i in row.terms], dtype=np.int64)
        starts = np.cumsum([0, *(len(row.terms) for row in rows)])
        matrix = sparse.csr_matrix((values, columns, starts), (len(rows), self._size)).tocsc()
        matrix.eliminate_zeros()
        return matrix, floats([row.constant for row in rows])

    def solve_conic(self) -> Solved:
        import clarabel

        roots, offsets = self._matrix([term * math.sqrt(weight) for term, weight in self._squares])
        linear, constant = self._matrix([total(self._linear)])
        gradient = linear.toarray()[0] + 2 * (roots.T @ offsets)
        scale = 1 / (np.abs(gradient).max(initial=0) or 1.0)
        matrix, rhs = self._matrix(
            [*self._zero, *self._nonnegative, *(e for cone in self._cones for e in cone)]
        )
        cones = [
            clarabel.ZeroConeT(len(self._zero)),
            clarabel.NonnegativeConeT(len(self._nonnegative)),
        ]
        cones += [clarabel.SecondOrderConeT(len(cone)) for cone in self._cones]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.max_iter = False, 1, 400
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = (
            1e-9 if self._cones else 1e-11
        )
        # "Almost solved" must still be good enough to be called a bound.
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-5
        settings.reduced_tol_feas = 1e-6
        hessian = sparse.triu(2 * scale * (roots.T @ roots), format="csc")
        result = clarabel.DefaultSolver(
            hessian, scale * gradient, -matrix, rhs, cones, settings
        ).solve()
        if str(result.status) not in ("Solved", "AlmostSolved"):
            return Solved(str(result.status) == "PrimalInfeasible", None, math.nan)
        lowest = min(result.obj_val, result.obj_val_dual) / scale
        return Solved(False, floats(result.x), float(lowest + constant[0] + offsets @ offsets))

    def solve_mixed_integer(self, seconds: float, gap: float) -> Solved:
        import highspy

        matrix, constants = self._matrix([*self._zero, *self._nonnegative])
        linear, offset = self._matrix([total(self._linear)])
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.offset_ = linear.toarray()[0], offset[0]
        model.col_lower_, model.col_upper_ = (
            np.full(self._size, -np.inf),
            np.full(self._size, np.inf),
        )
        model.row_lower_ = -constants
        model.row_upper_ = np.where(np.arange(len(constants)) < len(self._zero), -constants, np.inf)
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        kinds = np.isin(np.arange(self._size), self._integers)
        model.integrality_ = [highspy.HighsVarType(int(kind)) for kind in kinds]
        solver = highspy.Highs()
        options = {
            "output_flag": False,
            "time_limit": seconds,
            "mip_rel_gap": 0.0,
            "mip_abs_gap": gap,
        }
        for name, value in options.items():
            solver.setOptionValue(name, value)
        solver.passModel(model)
        solver.run()
        status, info = solver.getModelStatus(), solver.getInfo()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Solved(True, None, math.nan)
        is_optimal = status == highspy.HighsModelStatus.kOptimal
        bound = (
            info.mip_dual_bound
            if self._integers
            else info.objective_function_value
            if is_optimal
            else math.nan
        )
        solution = solver.getSolution()
        x = floats(solution.col_value) if solution.value_valid else None
        return Solved(False, x, bound if math.isfinite(bound) else math.nan)
