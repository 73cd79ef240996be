"""Add a generator's cost to a convex program, never above its true value."""

import math

import numpy as np

from mpiopf.exact.program import Affine, Program
from mpiopf.network.case import Costs


class NoBound(Exception):
    """The problem has no convex relaxation here. The message says why."""


def add_cost(
    program: Program,
    costs: Costs,
    unit: int,
    output: Affine,
    span: tuple[float, float],
    weight: float,
) -> None:
    """Concave parts are replaced by their chords over `span`, the range of the output."""
    constant, linear, square, *higher = costs.polynomial[unit].tolist()
    if any(higher):
        raise NoBound("a cost has a degree above 2")
    lower, upper = span
    own = np.flatnonzero(costs.hinge_generator == unit)
    hinges = list(zip(costs.hinge_knot[own], costs.hinge_slope[own], strict=True))
    is_concave = square < 0 or any(slope < 0 for _, slope in hinges)
    if is_concave and not math.isfinite(upper - lower):
        raise NoBound("a concave cost has no limit on its output")
    program.minimise(weight * (constant + linear * output))
    if square >= 0:
        program.minimise_square(output, weight * square)
    else:
        program.minimise(weight * square * ((lower + upper) * output - lower * upper))
    for knot, slope in hinges:
        if slope >= 0:
            beyond = program.variable(0)
            program.within(beyond - output + knot, 0)
        else:
            at_lower, at_upper = max(lower - knot, 0), max(upper - knot, 0)
            beyond = at_lower + (at_upper - at_lower) / ((upper - lower) or 1) * (output - lower)
        program.minimise(weight * slope * beyond)
