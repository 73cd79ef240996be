"""Whether the solvers of the `exact` extra are there."""

from importlib.util import find_spec

from mpiopf.errors import InputError
from mpiopf.problems.base import Scenario

_PACKAGES = ("casadi", "clarabel", "highspy")
INSTALL = f"install the `exact` extra (pip install {' '.join(_PACKAGES)})"


def is_installed() -> bool:
    return all(map(find_spec, _PACKAGES))


def needs_extra(scenario: Scenario) -> bool:
    return scenario.settings.kind in ("ac-opf", "dc-opf", "chp")


def require_extra(scenario: Scenario) -> None:
    if needs_extra(scenario) and not is_installed():
        raise InputError(f"this needs IPOPT, Clarabel and HiGHS; {INSTALL}")
