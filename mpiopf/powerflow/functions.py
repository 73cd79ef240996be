"""Elementary functions of lanes, which LLVM would otherwise call a lane at a time."""

import math

from mpiopf.jit import helper
from mpiopf.powerflow.lanes import Lanes, absolute, broadcast, nearest_integer

# Taylor's series of sin(r) / r in r², highest power first: exact to 1e-16 for |r| ≤ π/2.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))


@helper
def absolute_sine(angle: Lanes) -> Lanes:
    r = angle - math.pi * nearest_integer(angle * (1 / math.pi))
    square, series = r * r, broadcast(0.0)
    for coefficient in _SINE:
        series = series * square + coefficient
    return absolute(r * series)
