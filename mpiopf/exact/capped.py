"""Local solves of a problem with several objectives: a weighted sum of them, with a cap on each."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpiopf.arrays import Array
from mpiopf.exact.forms.polar import Polar
from mpiopf.exact.forms.smooth import Smooth, Symbols
from mpiopf.exact.pieces import Search
from mpiopf.exact.solvers.ipopt import Ended, Ipopt
from mpiopf.problems.forms import CannotState
from mpiopf.problems.registry import kind_of

# Our own power flow ends within 1e-8 of IPOPT's state, which can be just beyond an active limit.
_MARGIN = 1e-8
# Caps are elastic: exceeding one costs this much, on the scale of `sizes`. So where they cannot all
# be met, the solve still ends on the front.
_EXCESS_WEIGHT = 100.0


class Aim(NamedTuple):
    """Minimise Σ weights · f / sizes, with f ≤ caps."""

    weights: Array
    caps: Array
    sizes: Array


Descend = Callable[[Array, Aim], Ended]
"""From these controls to those at which IPOPT ends."""


def _objectives(problem: Any, form: Smooth, at: Any) -> Any:
    """State the enforced limits, and return each objective."""
    for limit in problem.enforced:
        limit.state(form, at)
    values: dict[str, Any] = dict.fromkeys(problem.objective_names, 0.0)
    for _, term in problem.weighted:
        values[term.name] += term.state(form, at)
    return np.concatenate([form.variable(0), *map(form.total, map(_column, values.values()))])


def _column(value: Any) -> Any:
    return value if isinstance(value, Symbols) else np.atleast_1d(value)


class _Aimed:
    """Adds an aim to a form. It enters through bounds alone, so that one solver serves all aims."""

    def __init__(self, form: Smooth, objectives: Symbols) -> None:
        self._form, count = form, len(objectives)
        weights, factors = form.variable(count), form.variable(count)
        self._columns = np.r_[weights.variable, factors.variable]
        self._rows = len(form.ceiling) + np.arange(count)
        excess = form.variable(count, 0.0)
        form.within(objectives * factors - excess, -np.inf, 0.0)
        self.objective = form.total(objectives * factors * weights + excess * _EXCESS_WEIGHT)

    def at(self, aim: Aim) -> None:
        form, columns = self._form, self._columns
        fixed = np.r_[aim.weights, 1 / aim.sizes]
        form.lower[columns] = form.upper[columns] = form.start[columns] = fixed
        form.ceiling[self._rows] = aim.caps / aim.sizes


def _network(problem: Any) -> Descend:
    extensive, per_sample = problem.extensive(), []
    inner = extensive.inner

    def record(form: Smooth, at: Any) -> float:
        per_sample.append(_objectives(inner, form, at))
        return 0.0

    recording = copy.copy(inner)
    recording.state = record
    polar = Polar(recording, len(extensive.probability))
    expected: Any = sum(
        f * float(p) for f, p in zip(per_sample, extensive.probability, strict=True)
    )
    aimed = _Aimed(polar, expected)
    solvers = polar.solvers(aimed.objective)

    def descend(start: Array, aim: Aim) -> Ended:
        aimed.at(aim)
        arguments = polar.arguments(extensive, start, _MARGIN)
        status, x = Search(polar.choices, solvers, arguments).briefly()
        return Ended(status, x[extensive.free])

    return descend


def _fleet(problem: Any) -> Descend:
    def descend(start: Array, aim: Aim) -> Ended:
        form = Smooth()  # a new one, as it keeps each unit in the smooth piece where it starts
        x = form.variable(len(start), problem.lower, problem.upper, start)
        aimed = _Aimed(
            form, sum(_objectives(hour, form, at) for hour, at in problem.hourly(form, x))
        )
        aimed.at(aim)
        solver = Ipopt(form.program(aimed.objective), mu_init=1e-4)
        ended = solver(
            x0=form.start, lbx=form.lower, ubx=form.upper, lbg=form.floor, ubg=form.ceiling
        )
        return ended._replace(x=ended.x[: len(start)])

    return descend


_FORMS = {"ac": _network, "dispatch": _fleet}


def capped_descent(problem: Any) -> Descend:
    if (solver := kind_of(problem.settings).solver) not in _FORMS:
        raise CannotState("no front is known for this kind of problem")
    return _FORMS[solver](problem)
