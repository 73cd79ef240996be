"""Clarabel, for convex programs."""

import clarabel
import numpy as np
from scipy import sparse

from mpiopf.arrays import floats
from mpiopf.exact.program import Program, Solved


def solve_conic(program: Program) -> Solved:
    hessian, gradient, constant = program.quadratic()
    scale = 1 / (np.abs(gradient).max(initial=0) or 1.0)
    identity = sparse.identity(len(gradient), format="csr")
    ends = np.r_[-floats(program.lower), program.upper]
    bounds = sparse.vstack([identity, -identity], format="csr")[np.isfinite(ends)]
    linear, offsets = program.matrix([*program.zero, *program.nonnegative])
    conic, apexes = program.matrix([entry for cone in program.cones for entry in cone])
    matrix = sparse.vstack([linear, bounds, conic], format="csc")
    cones = [
        clarabel.ZeroConeT(len(program.zero)),
        clarabel.NonnegativeConeT(len(program.nonnegative) + bounds.shape[0]),
        *(clarabel.SecondOrderConeT(len(cone)) for cone in program.cones),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, 400
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = (
        1e-9 if program.cones else 1e-11
    )
    # "Almost solved" must still be good enough to be called a bound.
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-5
    settings.reduced_tol_feas = 1e-6
    rhs, upper_half = (
        np.r_[offsets, ends[np.isfinite(ends)], apexes],
        sparse.triu(scale * hessian, format="csc"),
    )
    result = clarabel.DefaultSolver(
        upper_half, scale * gradient, -matrix, rhs, cones, settings
    ).solve()
    status = str(result.status)
    if status not in ("Solved", "AlmostSolved"):
        return Solved("infeasible" if status == "PrimalInfeasible" else status)
    return Solved(
        "solved", floats(result.x), min(result.obj_val, result.obj_val_dual) / scale + constant
    )
