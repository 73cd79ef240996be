"""Kernel parts that the problems share: reading candidates into lanes, costs and box limits.

They work on `values`, a lane array whose first rows are the controls and whose later rows are
the quantities that follow from them.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpiopf.arrays import Array, floats, indices
from mpiopf.jit import helper
from mpiopf.network.case import Costs
from mpiopf.powerflow.lanes import WIDTH, Lanes, broadcast, load, maximum, store


class CostTerms(NamedTuple):
    constant: float
    row: Array
    polynomial: Array  # per term, from the constant up
    hinge_row: Array
    hinge_knot: Array
    hinge_slope: Array


def cost_terms(priced: Iterable[tuple[Costs, Array, Array]], constant: float = 0.0) -> CostTerms:
    """Join (costs, the row of each unit or −1, the units' fixed outputs or NaN if off)."""
    priced = list(priced)
    width = max((costs.polynomial.shape[1] for costs, _, _ in priced), default=3)
    rows, polynomials, hinges = [np.zeros(0)], [np.zeros((0, width))], [np.zeros((3, 0))]
    for costs, row, fixed in priced:
        constant += float(np.nansum(costs.of(fixed)[row < 0]))
        rows.append(row[row >= 0])
        padding = (0, 0), (0, width - costs.polynomial.shape[1])
        polynomials.append(np.pad(costs.polynomial[row >= 0], padding))
        hinge = np.array([row[costs.hinge_generator], costs.hinge_knot, costs.hinge_slope])
        hinges.append(hinge[:, hinge[0] >= 0])
    hinge_row, knot, slope = np.hstack(hinges)
    return CostTerms(
        constant,
        indices(np.concatenate(rows)),
        floats(np.vstack(polynomials)),
        indices(hinge_row),
        floats(knot),
        floats(slope),
    )


def prices(per_mwh: ArrayLike) -> Costs:
    linear = floats(per_mwh)
    none = np.zeros(0)
    return Costs(np.c_[0 * linear, linear], none.astype(int), none, none)


class Box(NamedTuple):
    """Bounds on rows of `values`, with the penalty's two coefficients."""

    row: Array
    table: Array  # per bound: lower, upper, factor to per unit, linear and quadratic coefficient


def box(
    groups: Iterable[tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike, tuple[float, float]]],
) -> Box:
    """Join groups of (rows, lower, upper, factor to per unit, penalty coefficients)."""
    blocks = [np.column_stack(np.broadcast_arrays(*group[:4], *group[4])) for group in groups]
    table = np.vstack(blocks)
    table = table[np.isfinite(table[:, 1:3]).any(axis=1)]
    return Box(indices(table[:, 0]), floats(table[:, 1:]))


@helper
def gather(candidates: Array, first: int, values: Array) -> None:
    """Put eight candidates into the lanes; spare lanes repeat the last one."""
    for lane in range(WIDTH):
        row = min(first + lane, len(candidates) - 1)
        for j in range(candidates.shape[1]):
            values[j, lane] = candidates[row, j]


@helper
def scatter(results: Array, first: int, scores: Array) -> None:
    for lane in range(min(WIDTH, len(scores) - first)):
        for column in range(scores.shape[1]):
            scores[first + lane, column] = results[column, lane]


@helper
def store_score(results: Array, objective: Lanes, violation: Lanes, fitness: Lanes) -> None:
    store(results, 0, objective)
    store(results, 1, violation)
    store(results, 2, fitness)


@helper
def total_cost(terms: CostTerms, values: Array) -> Lanes:
    total = broadcast(terms.constant)
    degree = terms.polynomial.shape[1] - 1
    for term in range(len(terms.row)):
        x = load(values, terms.row[term])
        cost = broadcast(terms.polynomial[term, degree])
        for power in range(degree - 1, -1, -1):
            cost = cost * x + terms.polynomial[term, power]
        total += cost
    for hinge in range(len(terms.hinge_row)):
        beyond = load(values, terms.hinge_row[hinge]) - terms.hinge_knot[hinge]
        total += terms.hinge_slope[hinge] * maximum(beyond, 0.0)
    return total


@helper
def outside(value: Lanes, lower: float, upper: float) -> Lanes:
    return maximum(maximum(lower - value, value - upper), 0.0)


@helper
def box_excess(limits: Box, values: Array) -> tuple[Lanes, Lanes]:
    """The summed per-unit excess, and its penalty."""
    violation = penalty = broadcast(0.0)
    table = limits.table
    for k in range(len(limits.row)):
        excess = outside(load(values, limits.row[k]), table[k, 0], table[k, 1]) * table[k, 2]
        violation += excess
        penalty += excess * (table[k, 3] + table[k, 4] * excess)
    return violation, penalty
