"""Subsets of the choices, each as bounds on the variables of one cone relaxation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree

from mpiopf.arrays import Array, floats
from mpiopf.exact.forms.cone import relaxation
from mpiopf.exact.placement.branch_flow import ArcShares, BranchFlowVoltages
from mpiopf.exact.placement.choices import Choices
from mpiopf.exact.placement.directions import Arcs
from mpiopf.exact.placement.spread import Spreads, SpreadVoltages
from mpiopf.exact.program import total
from mpiopf.problems.model.forms import Form, Vector
from mpiopf.problems.model.network import AcSystem

_OFF_STEP = 1e-4  # of a step
_ANY = 1e-12  # the fault of a choice that is still open, although the relaxation has made it


class Subset(NamedTuple):
    arcs: Array  # for each, whether it may be used; empty if the network is meshed
    # For each plant that chooses its bus, the stretch of its tour that is left to it.
    first: Array
    last: Array
    lower: Array  # of the controls; only sizes with steps are ever narrowed
    upper: Array


class _Traveller(NamedTuple):
    """A plant that chooses its bus."""

    column: int
    tour: Array  # its positions, in an order that keeps neighbouring buses together
    variables: Array  # a column for each stop of the tour
    follows: bool  # it is a copy of the plant before it, and so may be taken to stop later


def _tour_ranks(system: AcSystem) -> Array:
    """Return each bus's rank in a depth-first walk along the branches of least impedance."""
    network, size = system.network, system.network.free_count + 1
    is_tie = ~system.case.branches.in_service[network.branch]
    length = 1 / np.abs(network.series)
    ends = np.minimum([network.start, network.end], size - 1)  # all substations are one node
    graph = sparse.csr_array((length + is_tie * length.sum(), tuple(ends)), (size, size))
    walk = depth_first_order(minimum_spanning_tree(graph), size - 1, False, False)
    return np.argsort(walk)[np.minimum(network.node, size - 1)]


class Subsets:
    """The relaxation of the `whole` set, and the way to divide it. It may raise `CannotState`."""

    def __init__(self, choices: Choices) -> None:
        self._choices, form = choices, choices.form
        system, spreads = form.first.system, Spreads()
        self._arcs = Arcs(system.network, system.ybus.switched)
        allowed = self._arcs.all_allowed()
        self._shares = None if allowed is None else ArcShares(self._arcs, allowed)
        voltages: Any = partial(SpreadVoltages, spreads=spreads)
        if self._shares:
            voltages = partial(BranchFlowVoltages, spreads=spreads, shares=self._shares)
        self.program = relaxation(replace(form, coupling=self._finish), voltages)
        self.flow_cones = self._shares.cones if self._shares else []
        self._root_bounds = floats(self.program.lower), floats(self.program.upper)
        self._controls = self.program.matrix([total([control]) for control in self._x])
        self._travellers = list(self._find_travellers(spreads, _tour_ranks(system)))
        self._stepped = choices.sizes[form.step[choices.sizes] > 0]
        if self._shares:
            self._used = self.program.matrix(self._shares.used)
            flows = self._shares.flows
            self._flows = self.program.matrix([flow for own in flows.values() for flow in own])[0]
            self._arc_of_flow = np.array([arc for arc in flows for _ in flows[arc]], dtype=int)
        last = np.array([len(plant.tour) - 1 for plant in self._travellers], dtype=int)
        arcs = np.zeros(0, dtype=bool) if allowed is None else allowed
        whole = self._ordered(Subset(arcs, 0 * last, last, form.lower, form.upper))
        assert whole
        self.whole = whole

    def _finish(self, form: Form, x: Vector, quantities: Sequence[Any]) -> None:
        self._x = x
        if coupling := self._choices.form.coupling:
            coupling(form, x, quantities)
        if self._shares:
            for at in quantities:
                at.voltages.link_arcs(at)

    def _find_travellers(self, spreads: Spreads, ranks: Array) -> Iterator[_Traveller]:
        buses = self._choices.form.first.system.plant_buses
        for group in self._choices.copies:
            tour = np.argsort(ranks[buses[group.plants[0]]], kind="stable")
            for plant, column in zip(group.plants, group.columns.tolist(), strict=True):
                variables = np.array(spreads.variables[plant], dtype=int).reshape(-1, len(tour))
                yield _Traveller(column, tour, variables[:, tour], plant > group.plants[0])

    def _ordered(self, subset: Subset) -> Subset | None:
        """Return the subset in which copies stop in their order, or None if they cannot."""
        first, last = subset.first.copy(), subset.last.copy()
        followers = [k for k, plant in enumerate(self._travellers) if plant.follows]
        for k in followers:
            first[k] = max(first[k], first[k - 1] + 1)
        for k in reversed(followers):
            last[k - 1] = min(last[k - 1], last[k] - 1)
        return subset._replace(first=first, last=last) if np.all(first <= last) else None

    def bounds(self, subset: Subset) -> tuple[Array, Array]:
        """Return the bounds of the relaxation's variables."""
        lower, upper = (end.copy() for end in self._root_bounds)
        zeros: list[int] = []
        for plant, first, last in zip(self._travellers, subset.first, subset.last, strict=True):
            zeros += np.delete(plant.variables, np.s_[first : last + 1], axis=1).ravel().tolist()
        if shares := self._shares:
            for arc in np.flatnonzero(shares.allowed & ~subset.arcs).tolist():
                zeros += shares.of_arc[arc]
            is_settled = shares.is_undecided & self._arcs.is_certain(subset.arcs)
            for arc in np.flatnonzero(is_settled).tolist():
                zeros += shares.of_open_link[arc // 2]
                lower[list(shares.used[arc].terms)] = 1
            for link in np.flatnonzero(~subset.arcs.reshape(-1, 2).any(axis=1)):
                lower[list(shares.opened[link].terms)] = 1
        lower[zeros] = upper[zeros] = 0
        for column in self._stepped:
            ((index, unit),) = self._x[column].terms.items()
            lower[index], upper[index] = subset.lower[column] / unit, subset.upper[column] / unit
        return lower, upper

    def _weights(self, k: int, subset: Subset, relaxed: Array) -> Array:
        """Return the power, per unit, that a plant puts at each stop that is left to it."""
        stops = self._travellers[k].variables[:, subset.first[k] : subset.last[k] + 1]
        return np.abs(relaxed[stops]).sum(axis=0) + _ANY

    def nearest(self, subset: Subset, relaxed: Array, fallback: Array) -> Array:
        """Return valid controls near the relaxed point. Those that are NaN there are `fallback`."""
        choices, form = self._choices, self._choices.form
        x = self._controls[0] @ relaxed + self._controls[1]
        x = np.where(np.isnan(x), fallback, x).clip(subset.lower, subset.upper)
        steps = np.where(form.step > 0, form.step, 1.0)
        x = np.where(form.step > 0, form.lower + steps * np.rint((x - form.lower) / steps), x)
        stop = -1
        for k, plant in enumerate(self._travellers):
            heaviest = subset.first[k] + np.argmax(self._weights(k, subset, relaxed))
            stop = max(heaviest, stop + 1) if plant.follows else heaviest
            x[plant.column] = plant.tour[stop]
        if choices.graph:
            used = (self._used[0] @ relaxed + self._used[1]).reshape(-1, 2).sum(axis=1)
            x[choices.switches] = used[self._arcs.has_switch]
            weights = floats([x[choices.switches]])
            choices.graph.close_heaviest_trees(weights, 0, np.ones(len(choices.switches)))
            x[choices.switches] = weights[0]
        return x

    def is_single(self, subset: Subset) -> bool:
        """Whether the subset has only one way to set the switches and choose the buses."""
        is_one_tree = not self._shares or np.all(self._arcs.is_certain(subset.arcs) == subset.arcs)
        return bool(is_one_tree and np.all(subset.first == subset.last))

    def _arc_faults(self, subset: Subset, relaxed: Array) -> Array:
        """Return for each arc the flow, per unit, that it carries although it is partly unused."""
        if not self._shares:
            return np.zeros(0)
        used = (self._used[0] @ relaxed + self._used[1]).clip(0, 1)
        flow = np.bincount(self._arc_of_flow, np.abs(self._flows @ relaxed), len(used))
        is_open = subset.arcs & ~self._arcs.is_certain(subset.arcs)
        return is_open * (flow * (1 - used) + _ANY)

    def parts(self, subset: Subset, relaxed: Array) -> list[Subset] | None:
        """Divide the subset where the relaxed point cheats the most; None if nothing is left to."""
        if self.is_single(subset):
            return self._parts_by_step(subset, relaxed)
        spreads = [self._weights(k, subset, relaxed) for k in range(len(self._travellers))]
        misplaced = floats([weights.sum() - weights.max() for weights in spreads])
        faults = self._arc_faults(subset, relaxed)
        if faults.max(initial=0) > misplaced.max(initial=0):
            arc = int(np.argmax(faults))
            halves = self._arcs.with_arc(subset.arcs, arc), self._arcs.without_arc(subset.arcs, arc)
            return [subset._replace(arcs=arcs) for arcs in halves if arcs is not None]
        k = int(np.argmax(misplaced))
        middle = np.average(np.arange(len(spreads[k])), weights=spreads[k])
        cut = subset.first[k] + min(int(middle), len(spreads[k]) - 2)
        before = subset._replace(last=_changed(subset.last, k, cut))
        after = subset._replace(first=_changed(subset.first, k, cut + 1))
        return [part for part in map(self._ordered, (before, after)) if part]

    def _parts_by_step(self, subset: Subset, relaxed: Array) -> list[Subset] | None:
        form, columns = self._choices.form, self._stepped
        x = (self._controls[0] @ relaxed + self._controls[1]).clip(subset.lower, subset.upper)
        counts = np.nan_to_num((x - form.lower)[columns] / form.step[columns])
        off_step = np.abs(counts - np.rint(counts))
        if off_step.max(initial=0) <= _OFF_STEP:
            return None
        k = int(np.argmax(off_step))
        below, above = form.lower[columns[k]] + form.step[columns[k]] * (
            counts[k] // 1 + np.r_[0, 1]
        )
        return [
            subset._replace(upper=_changed(subset.upper, columns[k], below)),
            subset._replace(lower=_changed(subset.lower, columns[k], above)),
        ]


def _changed(values: Array, position: int, value: float) -> Array:
    changed = values.copy()
    changed[position] = value
    return changed
