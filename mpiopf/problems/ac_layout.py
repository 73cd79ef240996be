"""Lay an AC scenario out as the flat arrays that its kernel takes."""

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpiopf.arrays import Array, floats, indices
from mpiopf.powerflow.lanes import lane_array
from mpiopf.powerflow.pattern import Pattern, analyse
from mpiopf.powerflow.state import Admittance, State, lane_admittance, new_state
from mpiopf.problems.ac_kernel import Limits, Point, Wiring, Work
from mpiopf.problems.terms import Box, CostTerms, box, cost_terms, prices

if TYPE_CHECKING:
    from mpiopf.problems.ac_opf import AcProblem, AcScenario


class Layout(NamedTuple):
    """The kernel's arguments that stay the same from hour to hour."""

    y: Admittance
    pattern: Pattern
    wiring: Wiring
    limits: Limits
    state: State
    work: Work


def _integers(*columns: Array) -> Array:
    return np.array(np.column_stack(columns), dtype=np.int64, order="C")


def _reals(*columns: Array) -> Array:
    return floats(np.column_stack(columns))


def _lane_entries(scenario: "AcScenario") -> list[Array]:
    """Ybus entries of the form value · control^exponent: control, exponent, row, column, value."""
    network = scenario.network
    taps, branches = scenario.controls.of("tap")
    links = np.searchsorted(network.branch, branches)
    start, end = network.start[links], network.end[links]
    shunts, buses = scenario.controls.of("susceptance")
    nodes = network.node[buses]
    per_mvar = np.full(len(shunts), 1j / scenario.case.base_mva)
    entries = (
        np.r_[taps, taps, taps, shunts],
        np.repeat([-2, -1, -1, 1], [len(taps)] * 3 + [len(shunts)]),
        np.r_[start, start, end, nodes],
        np.r_[start, end, start, nodes],
        np.r_[network.y_self[links], network.y_ft[links], network.y_tf[links], per_mvar],
    )
    by_row = np.argsort(entries[2], kind="stable")
    return [column[by_row] for column in entries]


def _first_q_row(scenario: "AcScenario") -> int:
    return len(scenario.controls) + scenario.network.size - scenario.network.free_count


def _priced_q(scenario: "AcScenario") -> Array:
    return np.flatnonzero(scenario.shares.regulating & (scenario.case.q_costs is not None))


def wiring_of(scenario: "AcScenario") -> Wiring:
    controls, network, shares = scenario.controls, scenario.network, scenario.shares
    stepped = np.flatnonzero(controls.step)
    voltages, buses = controls.of("v")
    columns, exponents, _, _, values = _lane_entries(scenario)
    priced = _priced_q(scenario)
    hosts = network.node[scenario.case.generators.bus[priced]]
    injecting, nodes, is_reactive = scenario.injections
    return Wiring(
        base_mva=float(scenario.case.base_mva),
        first_slack=len(controls),
        stepped=indices(stepped),
        steps=_reals(controls.lower[stepped], controls.step[stepped]),
        injections=_integers(injecting, 2 * nodes + is_reactive),
        set_points=_integers(voltages, network.node[buses]),
        entries=_integers(columns, exponents),
        entry_values=_reals(values.real, values.imag),
        priced_q=indices(_first_q_row(scenario) + hosts - network.pq_count),
        q_shares=floats(_reals(shares.anchor, shares.bus_anchor, shares.up, shares.down)[priced]),
    )


def _limits(scenario: "AcScenario") -> Limits:
    network, case, settings = scenario.network, scenario.case, scenario.settings
    branches, link_branch = case.branches, network.branch
    watched = ~case.buses.is_regulated | scenario.set_outside_limits
    nodes = np.flatnonzero(watched[network.bus] & ("voltage" in settings.limits))
    rating = branches.rating[link_branch] / case.base_mva
    rated = np.isfinite(rating) & ("branch" in settings.limits)
    tap = scenario.controls.rows("tap", len(branches.r))[link_branch]
    admittances = floats(np.c_[network.y_self, network.y_ft, network.y_tf].copy().view(float))
    lower, upper = (
        np.radians(end[link_branch]) for end in (branches.angle_min, branches.angle_max)
    )
    angled = (np.isfinite(lower) | np.isfinite(upper)) & ("angle" in settings.limits)
    near = np.clip([lower, upper], -np.pi / 2, np.pi / 2)  # the quick test covers this half plane
    bands = _reals(lower, upper, np.cos(near[0]), np.sin(near[0]), np.cos(near[1]), np.sin(near[1]))
    weights = settings.objective
    return Limits(
        voltage_node=indices(nodes),
        voltage_band=floats(_reals(scenario.vm_min, scenario.vm_max)[network.bus[nodes]]),
        rated=_integers(network.start[rated], network.end[rated], tap[rated]),
        rated_values=floats(_reals(1 / network.ratio, rating, admittances)[rated]),
        angled=_integers(network.start[angled], network.end[angled]),
        angle_values=floats(bands[angled]),
        coefficients=floats([scenario.penalty(limit) for limit in ("voltage", "branch", "angle")]),
        weights=floats([weights.cost, weights.loss * case.base_mva, weights.deviation]),
    )


@lru_cache(maxsize=4)
def layout_of(scenario: "AcScenario", precision: type) -> Layout:
    network = scenario.network
    _, _, rows, columns, _ = _lane_entries(scenario)
    tapped = np.isin(network.branch, scenario.controls.of("tap")[1])
    # An infinite ratio leaves only the to end's own admittance in the common part.
    ratio = np.where(tapped, np.inf, network.ratio)
    y = lane_admittance(network, ratio, scenario.fixed_shunt, rows, columns)
    pattern, wiring = analyse(network, y, precision), wiring_of(scenario)
    value_rows = _first_q_row(scenario) + network.size - network.pq_count + len(wiring.priced_q)
    work = Work(
        values=lane_array(value_rows),
        start=lane_array(2 * network.size),
        blocks=lane_array(4 * pattern.slot_count, precision),
        results=lane_array(4),
        steps=lane_array(6 * network.size, precision),
    )
    return Layout(y, pattern, wiring, _limits(scenario), new_state(y), work)


@lru_cache(maxsize=4)
def variable_costs(scenario: "AcScenario") -> CostTerms:
    """All costs but those of plants that are not controls, which change by the hour."""
    case, controls, network = scenario.case, scenario.controls, scenario.network
    units = case.generators
    off = np.where(units.in_service, 0, np.nan)
    plant_rows = controls.rows("plant", len(scenario.plants))
    priced = [(prices(scenario.plant_prices), plant_rows, np.zeros(len(plant_rows)))]
    if case.p_costs:
        rows = controls.rows("p", len(off))
        rows[scenario.slack_units] = len(controls) + np.arange(len(scenario.slack_units))
        priced.append((case.p_costs, rows, units.p + off))
    if case.q_costs:
        rows, shared = controls.rows("q", len(off)), _priced_q(scenario)
        first = _first_q_row(scenario) + network.size - network.pq_count
        rows[shared] = first + np.arange(len(shared))
        priced.append((case.q_costs, rows, units.q + off))
    return cost_terms(priced)


def _box(problem: "AcProblem") -> Box:
    scenario = problem.scenario
    controls, network, units = scenario.controls, scenario.network, scenario.case.generators
    per_unit = 1 / scenario.case.base_mva
    scale = np.where(np.array(controls.units) == "p.u.", 1.0, per_unit)
    groups = [(np.arange(len(controls)), problem.lower, problem.upper, scale, scenario.penalty(""))]
    slack, regulated = scenario.slack_units, network.bus[network.pq_count :]
    for limit, first, lower, upper in (
        ("slack", len(controls), units.p_min[slack], units.p_max[slack]),
        (
            "reactive",
            _first_q_row(scenario),
            scenario.shares.q_min[regulated],
            scenario.shares.q_max[regulated],
        ),
    ):
        if limit in scenario.settings.limits:
            rows = first + np.arange(len(lower))
            groups.append((rows, lower, upper, np.array(per_unit), scenario.penalty(limit)))
    return box(groups)


def point_of(problem: "AcProblem", start: Array, base_loss: float) -> Point:
    scheduled, voltage = (floats(values.view(float)) for values in (problem.fixed_power, start))
    scenario, costs = problem.scenario, variable_costs(problem.scenario)
    is_fixed = scenario.controls.rows("plant", len(scenario.plants)) < 0
    constant = costs.constant + float(np.sum(scenario.plant_prices * problem.available * is_fixed))
    costs = costs._replace(constant=constant)
    return Point(scheduled, voltage, np.abs(start) ** -2, base_loss, costs, _box(problem))
