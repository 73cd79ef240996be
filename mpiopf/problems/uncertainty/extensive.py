"""An AC problem in extensive form: one set of controls, and a power flow per sample."""

from typing import Any, NamedTuple

from mpiopf.arrays import Array


class Extensive(NamedTuple):
    """Sample s is `inner` at the controls x · factors[s]. A deterministic problem has one."""

    inner: Any  # an AcProblem
    factors: Array
    probability: Array
    variance_weights: Array  # on the square of each control
    lower: Array
    upper: Array
    free: Array  # the columns that the outer problem's candidates have
