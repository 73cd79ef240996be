"""What a job with several objectives must keep to, and what is stored about them."""

from typing import Any

from mpiopf.algorithms.registry import FRONT_METHODS, METHODS
from mpiopf.errors import InputError, listing
from mpiopf.job.algorithms import Algorithm
from mpiopf.job.schema import JobFile
from mpiopf.problems.multi_period.scenario import summed_unit
from mpiopf.problems.problem import Scenario


def refuse_unfit_method(algorithm: Algorithm, objectives: int) -> None:
    if algorithm.takes_fronts and not objectives:
        raise InputError(
            f"{algorithm.method} needs several objectives; give the problem `objectives`, such as "
            f'["cost", "loss"], or choose from {listing(METHODS, 99)}'
        )
    if objectives and not algorithm.takes_fronts:
        raise InputError(
            f"{algorithm.method} takes one objective, and the problem has {objectives}; choose "
            f"from {listing(FRONT_METHODS)}, or a method of your own with "
            "tell(objectives, violation)"
        )
    if objectives and algorithm.effort.selection not in ("penalty", "feasibility"):
        raise InputError("on a front a feasible point always beats others; remove `selection`")
    if objectives and algorithm.effort.polish:
        raise InputError(
            "a front cannot be polished; remove `polish`, and compare with `reference`"
        )


def refuse_misfits(scenario: Scenario, file: JobFile) -> None:
    if not scenario.settings.front:
        return
    if file.siting:
        raise InputError("buses are ranked by one objective; give `objective`, not `objectives`")
    for name, plant in scenario.plants.items():
        if plant.variance_penalty:
            raise InputError(
                f"plant {name!r}: variance_penalty is in none of `objectives`; remove it"
            )


def about_front(scenario: Scenario) -> dict[str, Any]:
    """A run's `objective` is then its compromise's first."""
    units = list(scenario.settings.front.items())
    if units and "day" in scenario.describe():  # sums over its hours
        units = [(name, summed_unit(unit)) for name, unit in units]
    return {"objectives": units, "unit": units[0][1]} if units else {}
