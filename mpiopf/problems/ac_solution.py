"""An AC candidate in full, in the user's order and units, with every limit checked."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mpiopf.arrays import Array
from mpiopf.problems.base import DIVERGED, Solution, Violation, exceeded

if TYPE_CHECKING:
    from mpiopf.problems.ac_opf import AcProblem


def spread(values: Array, positions: Array, count: int) -> Array:
    """Values of the in-service elements, with NaN for the others."""
    full = np.full(count, np.nan)
    full[positions] = values
    return full


def _changes(problem: "AcProblem", x: Array, plant_mw: Array) -> dict[str, Any]:
    scenario = problem.scenario
    number = scenario.case.buses.number.tolist()

    def settings(kind: str) -> list[tuple[int, float]]:
        columns, targets = scenario.controls.of(kind)
        return list(zip(targets.tolist(), x[columns].tolist(), strict=True))

    switched = scenario.fixed_bs - scenario.case.buses.bs
    for bus, mvar in settings("susceptance"):
        switched[bus] += mvar
    plants = zip(scenario.plants, scenario.plant_buses, plant_mw.tolist(), strict=True)
    return {
        "load": problem.load,
        "injections": [[name, number[buses[0]], mw, 0.0] for name, buses, mw in plants]
        + [[f"Qc{number[bus]}", number[bus], 0.0, mvar] for bus, mvar in settings("injection")],
        "susceptances": [[number[bus], mvar] for bus, mvar in enumerate(switched.tolist()) if mvar],
        "ratios": settings("tap"),
    }


def _violations(problem: "AcProblem", arrays: dict[str, Array], angle: Array) -> list[Violation]:
    scenario, case = problem.scenario, problem.scenario.case
    units, limits = case.generators, scenario.settings.limits
    voltage = exceeded(
        "voltage",
        case.bus_label,
        arrays["vm_pu"],
        (scenario.vm_min, scenario.vm_max),
        "p.u.",
        enforced="voltage" in limits,
    )
    found = scenario.shared_violations(arrays["p_mw"], arrays["branch_mva"], angle) + voltage
    # The Q of a unit on a PQ bus is set, not solved for, so no search can enforce its limits.
    for which, enforced in (
        (scenario.shares.regulating, "reactive" in limits),
        (units.in_service & ~scenario.shares.regulating, False),
    ):
        q, bounds = np.where(which, arrays["q_mvar"], np.nan), (units.q_min, units.q_max)
        found += exceeded(
            "reactive",
            case.generator_label,
            q,
            bounds,
            "MVAr",
            enforced=enforced,
            base=case.base_mva,
        )
    return found


def ac_solution(problem: "AcProblem", x: Array, voltage: Array | None) -> Solution:
    if voltage is None:
        return Solution(violations=[Violation("power flow", "no solution", DIVERGED, 0, "", True)])
    scenario, network, case = problem.scenario, problem.scenario.network, problem.scenario.case
    units, base = case.generators, case.base_mva
    power = voltage * np.conj(problem.admittance(x) @ voltage)
    balance = ((power - problem.scheduled(x)) * base)[network.node[units.bus]]
    p = np.where(units.is_slack, balance.real, scenario.controls.applied(x, "p", units.p))
    q = scenario.controls.applied(x, "q", units.q)
    q = np.where(scenario.shares.regulating, scenario.shares.split(balance.imag), q)
    p, q = np.where(units.in_service, [p, q], 0)
    plant_mw = scenario.controls.applied(x, "plant", problem.available)
    at_from, at_to = network.flows(voltage, problem.ratio(x))

    def per_bus(values: Array) -> Array:
        return spread(values, network.bus, len(case.buses.number))

    def per_branch(values: Array) -> Array:
        return spread(values, network.branch, len(case.branches.r))

    vm = per_bus(np.abs(voltage))
    arrays = {
        "p_mw": p,
        "q_mvar": q,
        "vg_pu": vm[units.bus],
        "vm_pu": vm,
        "va_deg": per_bus(np.angle(voltage, deg=True)),
        "branch_mva": per_branch(np.maximum(np.abs(at_from), np.abs(at_to)) * base),
        "branch_mw": per_branch(at_from.real * base),
        "plant_mw": plant_mw,
    }
    demand = problem.load * case.buses.pd.sum()
    figures = {
        "loss_mw": p.sum() + plant_mw.sum() - demand,
        "deviation_pu": np.abs(np.abs(voltage[: network.pq_count]) - 1).sum(),
        "demand_mw": demand,
    }
    if case.p_costs:
        cost = case.p_costs.of(p) + (case.q_costs.of(q) if case.q_costs else 0)
        figures["cost"] = cost.sum() + np.sum(scenario.plant_prices * plant_mw)
    angle = per_branch(np.angle(voltage[network.start] * np.conj(voltage[network.end]), deg=True))
    return Solution(
        arrays, figures, _violations(problem, arrays, angle), _changes(problem, x, plant_mw)
    )
