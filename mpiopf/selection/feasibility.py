"""Deb's rules (2000): feasible beats infeasible, then the lower objective or violation wins."""

import numpy as np

from mpiopf.arrays import Array
from mpiopf.selection.rule import Rule
from mpiopf.selection.scores import FEASIBLE, OBJECTIVE, VIOLATION

# A search ends at the very edge of what it is allowed. This edge leaves room for another program's
# power flow to find the result feasible too.
ALLOWED = FEASIBLE / 10
_PER_VIOLATION = 1e30  # puts the least violation far above any objective


def by_feasibility(objective: Array, violation: Array, allowed: float) -> Array:
    return np.where(violation <= allowed, objective, _PER_VIOLATION * np.minimum(violation, 1e69))


class Feasibility(Rule):
    def fitness(self, scores: Array) -> Array:
        return by_feasibility(scores[:, OBJECTIVE], scores[:, VIOLATION], ALLOWED)
