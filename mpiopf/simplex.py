"""Evenly spread ways to share one among several objectives."""

from itertools import combinations

import numpy as np

from mpiopf.arrays import Array


def lattice(objectives: int, steps: int) -> Array:
    """Das and Dennis's: a row for each set of multiples of 1 / steps that sums to 1."""
    slots = steps + objectives - 1
    bars = np.array([(-1, *inner, slots) for inner in combinations(range(slots), objectives - 1)])
    return (np.diff(bars) - 1) / steps
