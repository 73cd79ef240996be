"""A cogeneration unit's operating region, cut into trapezoids along the heat axis."""

from itertools import pairwise

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.errors import InputError

# Columns of a slab: its range of heat, then the lower and the upper edge as P at H_LOW and slope.
H_LOW, H_HIGH, P_LOW, LOW_SLOPE, P_HIGH, HIGH_SLOPE = range(6)


def slabs_of(vertices: Array) -> Array:
    """The trapezoids of a polygon of (P, H) vertices. It need not be convex."""
    edges = list(zip(vertices, np.roll(vertices, -1, axis=0), strict=True))
    slabs: list[list[float]] = []
    for low, high in pairwise(np.unique(vertices[:, 1])):
        sides = []
        for (p0, h0), (p1, h1) in edges:
            if min(h0, h1) <= low and high <= max(h0, h1):
                slope = (p1 - p0) / (h1 - h0)
                sides.append((p0 + slope * ((low + high) / 2 - h0), p0 + slope * (low - h0), slope))
        sides.sort()
        if (
            len(sides) != 2
            or sides[1][0] - sides[0][0] < abs(sides[1][2] - sides[0][2]) * (high - low) / 2 - 1e-9
        ):
            raise InputError(
                f"between {low:g} and {high:g} MWth the region is not one range of power; list "
                "its vertices in order around the edge, with no notch in the top or the bottom"
            )
        slabs.append([low, high, *sides[0][1:], *sides[1][1:]])
    if not slabs:
        raise InputError("the region has no range of heat; list at least three vertices")
    return floats(slabs)


def power_range(slabs: Array, heat: float) -> tuple[float, float]:
    """The region's slice at this heat, or at the nearest heat that it reaches."""
    heat = min(max(heat, slabs[0, H_LOW]), slabs[-1, H_HIGH])
    holding = slabs[(slabs[:, H_LOW] <= heat) & (heat <= slabs[:, H_HIGH])]
    above = heat - holding[:, H_LOW]
    return (
        float(np.min(holding[:, P_LOW] + holding[:, LOW_SLOPE] * above)),
        float(np.max(holding[:, P_HIGH] + holding[:, HIGH_SLOPE] * above)),
    )
