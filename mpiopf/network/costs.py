"""Turn MATPOWER's gencost rows into polynomials and hinges."""

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.errors import InputError, listing, located
from mpiopf.network import tables as t
from mpiopf.network.case import Costs


def _parameters(row: Array) -> Array:
    if row[t.MODEL] not in (t.PIECEWISE, t.POLYNOMIAL):
        raise InputError(f"the cost model is {row[t.MODEL]:g}; use 1 (piecewise) or 2 (polynomial)")
    count = row[t.NCOST] * (2 if row[t.MODEL] == t.PIECEWISE else 1)
    if not (0 <= count <= len(row) - t.COST) or row[t.NCOST] % 1:
        raise InputError(
            f"n is {row[t.NCOST]:g} but the row holds {len(row) - t.COST} numbers; correct n"
        )
    used = row[t.COST : t.COST + int(count)]
    if not np.isfinite(used).all():
        raise InputError("a cost parameter is not finite; write a number there")
    return used


def _read(tables: t.CaseTables, first_row: int, in_service: Array, warnings: list[str]) -> Costs:
    coefficients = np.zeros((len(in_service), max(tables.gencost.shape[1] - t.COST, 2)))
    hinges: list[tuple[int, float, float]] = []
    overlong = []
    for generator in np.flatnonzero(in_service).tolist():
        row = tables.gencost[first_row + generator]
        with located(tables.place("gencost", first_row + generator)):
            values = _parameters(row)
            if np.nan_to_num(row[t.COST + len(values) :]).any():
                overlong.append(first_row + generator + 1)
            if row[t.MODEL] == t.POLYNOMIAL:
                coefficients[generator, : len(values)] = values[::-1]
                continue
            x, y = values[::2], values[1::2]
            if len(x) < 2 or np.any(np.diff(x) <= 0):
                raise InputError("a piecewise cost needs two or more points in rising order of MW")
        slopes = np.diff(y) / np.diff(x)
        coefficients[generator, :2] = y[0] - slopes[0] * x[0], slopes[0]
        hinges += [(generator, *hinge) for hinge in zip(x[1:-1], np.diff(slopes), strict=True)]
    if overlong:
        warnings.append(
            f"rows {listing(overlong)} of gencost hold more numbers than their n says; as in "
            "MATPOWER, the further ones are not used"
        )
    degree = max(np.flatnonzero(coefficients.any(axis=0)), default=0)
    owner, knot, slope = floats(hinges).reshape(-1, 3).T
    polynomial = np.zeros((len(in_service), max(degree, 2) + 1))
    polynomial[:, : degree + 1] = coefficients[:, : degree + 1]
    return Costs(polynomial, owner.astype(np.int64), floats(knot), floats(slope))


def read_costs(
    tables: t.CaseTables, in_service: Array, warnings: list[str]
) -> tuple[Costs | None, Costs | None]:
    """The active and the reactive costs, each None if the case has none."""
    rows, count = len(tables.gencost), len(in_service)
    if tables.gencost.size == 0:
        return None, None
    if rows not in (count, 2 * count) or tables.gencost.shape[1] < t.COST:
        raise InputError(
            f"{tables.source}: gencost has {rows} rows of {tables.gencost.shape[1]} columns for "
            f"{count} generators; give one full row each, or two each with reactive costs"
        )
    reactive = _read(tables, count, in_service, warnings) if rows > count else None
    return _read(tables, 0, in_service, warnings), reactive
