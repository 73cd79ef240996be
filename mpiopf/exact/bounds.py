"""The lower bound of an AC problem, or the proof that it has no feasible point."""

import math
from typing import NamedTuple

from mpiopf.exact.forms.cone import relaxation
from mpiopf.exact.reference import ReferenceSettings
from mpiopf.exact.solvers.clarabel import solve_conic
from mpiopf.problems.forms import CannotState
from mpiopf.problems.uncertainty.extensive import Extensive


class Bound(NamedTuple):
    value: float  # NaN if there is none, and inf if no point is feasible
    note: str

    @property
    def is_infeasible(self) -> bool:
        return self.value == math.inf


def lower_bound(extensive: Extensive, settings: ReferenceSettings) -> Bound:
    """For the controls between the form's `lower` and `upper`."""
    try:
        relaxed = solve_conic(relaxation(extensive))
    except CannotState as why:
        return Bound(math.nan, f"no bound, as {why}")
    if relaxed.status == "infeasible":
        return Bound(math.inf, "even the cone relaxation has no feasible point")
    if math.isnan(relaxed.bound):
        return Bound(math.nan, "no bound, as Clarabel did not converge")
    return Bound(relaxed.bound, "cone bound")
