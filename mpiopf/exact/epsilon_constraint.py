"""Local solves of a problem with several objectives: a weighted sum of them, with a cap on each."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mpiopf.arrays import Array
from mpiopf.exact.branch_and_bound import BranchAndBound
from mpiopf.exact.forms.dc import dc_quantities
from mpiopf.exact.forms.polar import Polar
from mpiopf.exact.forms.smooth import Smooth, Symbols
from mpiopf.exact.placement.choices import Choices, has_choices
from mpiopf.exact.placement.local_search import LocalSearch
from mpiopf.exact.solvers.ipopt import WARM, Ended
from mpiopf.problems.dispatch.problem import hourly
from mpiopf.problems.limits.region import Region
from mpiopf.problems.limits.zones import Zones
from mpiopf.problems.model.forms import CannotState
from mpiopf.problems.registry import kind_of
from mpiopf.problems.states.extensive import NetworkState

# Our own power flow ends within 1e-8 of IPOPT's state, which can be just beyond an active limit.
_MARGIN = 1e-8
# Caps are elastic: exceeding one costs this much, on the scale of `sizes`. So where they cannot all
# be met, the solve still ends on the front.
_EXCESS_WEIGHT = 100.0
_SOLVES = 12  # about so many for each point, where there are pieces to search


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
        limit.formulate(form, at)
    values: dict[str, Any] = dict.fromkeys(problem.objective_names, 0.0)
    for _, term in problem.weighted:
        values[term.name] += term.formulate(form, at)
    values |= problem.formulate_own(form, at)
    return np.concatenate([form.variable(0), *map(form.total, map(_column, values.values()))])


def _column(value: Any) -> Any:
    return value if isinstance(value, Symbols) else np.atleast_1d(value)


class _Aimed:
    """Adds an aim to a form. It enters through bounds alone, so that one solver serves all aims."""

    def __init__(self, form: Smooth, objectives: Any) -> None:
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
    extensive, weighted = problem.extensive(), []

    def record(state: NetworkState, form: Smooth, at: Any) -> float:
        weighted.append(_objectives(state.problem, form, at) * float(state.weight))
        return 0.0

    polar = Polar(extensive, record)
    aimed = _Aimed(polar, sum(weighted))
    solvers = cache(lambda is_warm: polar.solver(aimed.objective, **WARM if is_warm else {}))

    def descend(start: Array, aim: Aim) -> Ended:
        aimed.at(aim)
        arguments = polar.arguments(extensive, start, _MARGIN)
        status, x = BranchAndBound(polar.choices, solvers, arguments).briefly(_SOLVES)
        return Ended(status, x[: len(start)])

    return _with_moves(problem, Choices(extensive), descend) if has_choices(extensive) else descend


def _with_moves(problem: Any, choices: Choices, holding_choices: Descend) -> Descend:
    """Return the descent that also exchanges branches and moves plants."""

    def descend(start: Array, aim: Aim) -> Ended:
        def value(scores: Array) -> Array:
            scaled = scores[:, problem.objective_columns] / aim.sizes
            excess = np.maximum(scaled - aim.caps / aim.sizes, 0).sum(axis=1)
            return scaled @ aim.weights + _EXCESS_WEIGHT * excess

        def settle(controls: Array) -> Array | None:
            status, x = holding_choices(controls, aim)
            return x if status == "solved" else None

        search = LocalSearch(problem, choices, settle, value=value)
        return Ended("solved", search.settled(search.descend(problem.decode(start)[0])).x)

    return descend


def _descent(form: Smooth, objectives: Any, controls: int) -> Descend:
    """In a form whose first variables are the controls."""
    aimed = _Aimed(form, objectives)
    solvers = cache(lambda is_warm: form.solver(aimed.objective, **WARM if is_warm else {}))

    def descend(start: Array, aim: Aim) -> Ended:
        aimed.at(aim)
        form.start[:controls] = start
        arguments = {"lbx": form.lower, "ubx": form.upper, "lbg": form.floor, "ubg": form.ceiling}
        status, x = BranchAndBound(form.choices, solvers, arguments | {"x0": form.start}).briefly(
            _SOLVES
        )
        return Ended(status, x[:controls])

    return descend


def _chooses_buses(problem: Any) -> bool:
    return any(len(buses) > 1 for buses in problem.extensive().first.system.plant_buses)


def _dc(problem: Any, held: Array | None = None) -> Descend:
    """The plants stay at the buses of the candidate `held`."""
    extensive, form, sites = problem.extensive(), Smooth(holds_pieces=False), []
    lower, upper, first = problem.lower.copy(), problem.upper.copy(), extensive.states[0]
    if held is not None:
        sites = first.problem.sites(first.controls.of_one(held))
        columns = first.controls.copied_columns[first.problem.system.controls.is_combinatorial]
        lower[columns] = upper[columns] = held[columns]
    elif _chooses_buses(problem):
        raise CannotState("no front is known where plants choose their buses")

    def new(count: int, lower: float, base: float) -> Symbols:
        return form.variable(count, lower)

    x = form.variable(len(problem.names), lower, upper)
    quantities, objectives = [], 0.0
    for state in extensive.states:
        controls = state.controls.of_vector(form, x)
        quantities.append(dc_quantities(form, new, state.problem.system, controls, sites))
        objectives += _objectives(state.problem, form, quantities[-1]) * float(state.weight)
    if extensive.coupling:
        extensive.coupling(form, x, quantities)
    return _descent(form, objectives, len(x))


def _relaxed_fleet(problem: Any) -> Descend:
    """With no valve points or zones, the regions' hulls, and stores that lose nothing."""
    hours = []
    for hour in map(copy.copy, problem.hours):
        system = hour.system
        stores = {name: s.model_copy(update={"efficiency": 1}) for name, s in system.stores.items()}
        hour.system = replace(system, fleet=system.fleet.without(["valve_points"]), stores=stores)
        hour.terms = [type(term)(hour.system) for term in hour.terms]
        hour.enforced = [limit for limit in hour.enforced if not isinstance(limit, Region | Zones)]
        hours.append(hour)
    form, objectives = Smooth(holds_pieces=False), 0.0
    x = form.variable(len(problem.lower), problem.lower, problem.upper)
    for hour, at in hourly(hours, form, x):
        objectives += _objectives(hour, form, at)
        for i, unit in enumerate(hour.system.fleet.units):
            if unit.region:
                for by_p, by_h, most in unit.hull:
                    form.within(at.p[i] * by_p + at.h[i] * by_h, -np.inf, most)
    return _descent(form, objectives, len(x))


def _fleet_from(problem: Any, start: Array) -> Descend:
    """Each unit keeps the slab of its region, and each store its direction, as at `start`."""
    form = Smooth(holds_pieces=False)
    x = form.variable(len(start), problem.lower, problem.upper, start)
    each = problem.hourly(form, x)
    return _descent(form, sum(_objectives(hour, form, at) for hour, at in each), len(x))


def _fleet(problem: Any) -> Descend:
    system = problem.system
    is_wavy = system.fleet.column("valve_amp").any()
    if not (is_wavy or system.stores or any(unit.region for unit in system.fleet.units)):
        return _fleet_from(problem, problem.lower)
    relaxed = _relaxed_fleet(problem)

    def descend(start: Array, aim: Aim) -> Ended:
        """A form holds the arch, the slab and the store's direction of its start.

        The best of those lie near the optimum of the relaxed problem.
        """
        start = relaxed(start, aim).x
        return _fleet_from(problem, start)(start, aim)

    return descend


_FORMS = {"ac": _network, "dc": _dc, "dispatch.solve": _fleet}


def capped_descent(problem: Any) -> Descend:
    if (solver := kind_of(problem.settings).solver) not in _FORMS:
        raise CannotState("no front is known for this kind of problem")
    return _FORMS[solver](problem)


def local_descents(problem: Any) -> list[Descend]:
    """Return the ways to descend from a start of a DC problem or a dispatch, to try in turn."""
    form = _FORMS[kind_of(problem.settings).solver]
    if form is _dc and _chooses_buses(problem):
        return [lambda start, aim: _dc(problem, start)(start, aim)]
    if form is _fleet:
        return [_fleet(problem), lambda start, aim: _fleet_from(problem, start)(start, aim)]
    return [form(problem)]
