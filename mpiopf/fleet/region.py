"""A cogeneration unit's operating region, cut into trapezoids along the heat axis."""

from itertools import pairwise

import numpy as np

from mpiopf.arrays import Array, columns
from mpiopf.errors import InputError

# A range of heat, then the lower and the upper edge, each as its P at h_low and its slope.
SLAB = columns(
    h_low=float, h_high=float, p_low=float, low_slope=float, p_high=float, high_slope=float
)


def slabs_of(vertices: Array) -> Array:
    """The trapezoids of a polygon of (P, H) vertices. It need not be convex."""
    edges = list(zip(vertices, np.roll(vertices, -1, axis=0), strict=True))
    slabs: list[tuple[float, ...]] = []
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
        slabs.append((low, high, *sides[0][1:], *sides[1][1:]))
    if not slabs:
        raise InputError("the region has no range of heat; list at least three vertices")
    return np.array(slabs, SLAB)


def power_range(slabs: Array, heat: float) -> tuple[float, float]:
    """The region's slice at this heat, or at the nearest heat that it reaches."""
    heat = min(max(heat, slabs["h_low"][0]), slabs["h_high"][-1])
    holding = slabs[(slabs["h_low"] <= heat) & (heat <= slabs["h_high"])]
    above = heat - holding["h_low"]
    return (
        float(np.min(holding["p_low"] + holding["low_slope"] * above)),
        float(np.max(holding["p_high"] + holding["high_slope"] * above)),
    )
