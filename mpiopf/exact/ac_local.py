"""A local optimum of an AC problem: IPOPT on the polar power-flow equations."""

from functools import lru_cache
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from mpiopf.arrays import Array, floats
from mpiopf.exact.extensive import Extensive
from mpiopf.exact.ipopt import ipopt
from mpiopf.problems.ac_layout import variable_costs, wiring_of
from mpiopf.problems.ac_opf import AcScenario

Symbol = Any


def _pick(vector: Symbol, positions: Array) -> Symbol:
    return casadi.reshape(vector[positions.tolist()], len(positions), 1)


def _sum_at(count: int, positions: Array, values: Symbol) -> Symbol:
    ones = np.ones(len(positions))
    matrix = sparse.csc_matrix(
        (ones, (positions, np.arange(len(positions)))), (count, len(positions))
    )
    return casadi.DM(matrix) @ values if len(positions) else casadi.DM.zeros(count)


class _Model:
    """Built once per scenario; what changes by the hour enters as parameters and bounds."""

    def __init__(self, scenario: AcScenario, samples: int) -> None:
        self.scenario, self.network = scenario, scenario.network
        self._variables: list[tuple[Symbol, Array, Array]] = []
        self._constraints: list[tuple[Symbol, Array, Array]] = []
        count = len(scenario.controls)
        controls = casadi.SX.sym("x", count)
        fixed, factors = (
            casadi.SX.sym("s", 2 * self.network.size),
            casadi.SX.sym("f", count, samples),
        )
        probability, variance = casadi.SX.sym("p", samples), casadi.SX.sym("v", count)
        objective = casadi.dot(variance, controls**2)
        for s in range(samples):
            objective += probability[s] * self._sample(controls * factors[:, s], fixed)
        variables, *self.state_bounds = zip(*self._variables, strict=True)
        constraints, *self.constraint_bounds = zip(*self._constraints, strict=True)
        self.solver = ipopt(
            {
                "x": casadi.vertcat(controls, *variables),
                "p": casadi.vertcat(fixed, casadi.vec(factors), probability, variance),
                "f": objective,
                "g": casadi.densify(casadi.vertcat(*constraints)),
            }
        )

    def _variable(self, count: int, lower: Any, upper: Any) -> Symbol:
        symbol = casadi.SX.sym("y", count)
        self._variables.append(
            (symbol, np.broadcast_to(lower, count), np.broadcast_to(upper, count))
        )
        return symbol

    def _require(self, value: Symbol, lower: Any, upper: Any) -> None:
        count = value.numel()
        self._constraints.append(
            (value, np.broadcast_to(lower, count), np.broadcast_to(upper, count))
        )

    def _enforced(self, limit: str, lower: Array, upper: Array) -> tuple[Any, Any]:
        return (lower, upper) if limit in self.scenario.settings.limits else (-np.inf, np.inf)

    def _setting(self, x: Symbol, kind: str, count: int, targets: Array, fixed: Array) -> Symbol:
        columns = self.scenario.controls.rows(kind, count)[targets]
        return casadi.vertcat(
            *(x[c] if c >= 0 else value for c, value in zip(columns.tolist(), fixed, strict=True))
        )

    def _voltages(self, x: Symbol) -> tuple[Symbol, Symbol]:
        network, buses = self.network, self.scenario.case.buses
        loads, regulated = np.split(network.bus, [network.pq_count])
        lower, upper = self._enforced(
            "voltage", self.scenario.vm_min[loads], self.scenario.vm_max[loads]
        )
        vm = self._variable(len(loads), np.maximum(lower, 0.1), upper)
        held = self._setting(x, "v", len(buses.vm), regulated, buses.vm[regulated])
        references = np.radians(buses.va[network.bus[network.free_count :]])
        va = self._variable(network.free_count, -np.inf, np.inf)
        return casadi.vertcat(vm, held), casadi.vertcat(va, references)

    def _branch_power(self, x: Symbol, vm: Symbol, va: Symbol) -> tuple[Symbol, Symbol]:
        """P and Q that each node sends into its branches, whose limits are added on the way."""
        network, case = self.network, self.scenario.case
        ratio = self._setting(x, "tap", len(case.branches.r), network.branch, network.ratio)
        inner, far = _pick(vm, network.start) / ratio, _pick(vm, network.end)
        angle = _pick(va, network.start) - _pick(va, network.end)
        cosine, sine = inner * far * casadi.cos(angle), inner * far * casadi.sin(angle)
        rating = case.branches.rating[network.branch] / case.base_mva
        rated = np.flatnonzero(np.isfinite(rating) & ("branch" in self.scenario.settings.limits))
        own, p_total, q_total = network.y_self, 0, 0
        for nodes, near, mutual, turn in (
            (network.start, inner, network.y_ft, sine),
            (network.end, far, network.y_tf, -sine),
        ):
            p = near**2 * own.real + cosine * mutual.real + turn * mutual.imag
            q = -(near**2) * own.imag + turn * mutual.real - cosine * mutual.imag
            self._require(
                _pick(p**2 + q**2, rated) / (2 * rating[rated]), -np.inf, rating[rated] / 2
            )
            p_total, q_total = (
                p_total + _sum_at(network.size, nodes, p),
                q_total + _sum_at(network.size, nodes, q),
            )
        lower, upper = np.radians([case.branches.angle_min, case.branches.angle_max])[
            :, network.branch
        ]
        angled = np.flatnonzero(
            (np.isfinite(lower) | np.isfinite(upper)) & ("angle" in self.scenario.settings.limits)
        )
        self._require(_pick(angle, angled), lower[angled], upper[angled])
        return p_total, q_total

    def _sample(self, x: Symbol, fixed: Symbol) -> Symbol:
        scenario, network, case = self.scenario, self.network, self.scenario.case
        base, size, units = case.base_mva, network.size, case.generators
        vm, va = self._voltages(x)
        p, q = self._branch_power(x, vm, va)
        columns, buses = scenario.controls.of("susceptance")
        switched = _sum_at(size, network.node[buses], _pick(x, columns)) / base
        p, q = (
            p + vm**2 * scenario.fixed_shunt.real,
            q - vm**2 * (switched + scenario.fixed_shunt.imag),
        )
        slack, regulated = scenario.slack_units, network.bus[network.pq_count :]
        p_range = self._enforced("slack", units.p_min[slack] / base, units.p_max[slack] / base)
        q_range = self._enforced(
            "reactive",
            scenario.shares.q_min[regulated] / base,
            scenario.shares.q_max[regulated] / base,
        )
        slack_p, bus_q = (
            self._variable(len(slack), *p_range),
            self._variable(len(regulated), *q_range),
        )
        columns, nodes, is_reactive = scenario.injections
        given = fixed + _sum_at(2 * size, nodes + size * is_reactive, _pick(x, columns)) / base
        given += casadi.vertcat(
            np.zeros(network.free_count), slack_p, np.zeros(network.pq_count), bus_q
        )
        self._require(casadi.vertcat(p, q) - given, 0, 0)

        weights = scenario.settings.objective
        objective = weights.loss * base * casadi.sum1(given[:size])
        if weights.cost:
            objective += weights.cost * self._cost(casadi.vertcat(x, slack_p * base, bus_q * base))
        if weights.deviation:
            offset = _pick(vm, np.arange(network.pq_count)) - 1
            distance = self._variable(network.pq_count, 0, np.inf)
            self._require(casadi.vertcat(distance - offset, distance + offset), 0, np.inf)
            objective += weights.deviation * casadi.sum1(distance)
        return objective

    def _cost(self, values: Symbol) -> Symbol:
        """The kernel's own cost terms, on the same rows."""
        wiring, terms = wiring_of(self.scenario), variable_costs(self.scenario)
        for row, (anchor, bus_anchor, up, down) in zip(
            wiring.priced_q.tolist(), wiring.q_shares, strict=True
        ):
            beyond = values[row] - bus_anchor
            values = casadi.vertcat(
                values, anchor + down * beyond + (up - down) * casadi.fmax(beyond, 0)
            )
        outputs, cost = _pick(values, terms.row), 0
        for coefficients in terms.polynomial.T[::-1]:
            cost = cost * outputs + coefficients
        total = casadi.sum1(cost)
        for row, knot, slope in zip(
            terms.hinge_row.tolist(), terms.hinge_knot, terms.hinge_slope, strict=True
        ):
            beyond = casadi.fmax(values[row] - knot, 0)
            if slope > 0:  # smooth, as a variable held above both pieces
                beyond = self._variable(1, 0, np.inf)
                self._require(beyond - values[row] + knot, 0, np.inf)
            total += slope * beyond
        return total


_model = lru_cache(maxsize=1)(_Model)


def _tightened(bounds: list[tuple[Array, ...]], margin: float) -> tuple[Array, Array]:
    lower, upper = map(np.concatenate, bounds)
    room = np.where(upper - lower > 4 * margin, margin, 0)
    return lower + room, upper - room


def local_optimum(form: Extensive, start: Array, margin: float = 0.0) -> Array:
    """The outer controls at which IPOPT ends. `margin` (p.u.) keeps the state inside its limits."""
    inner, network = form.inner, form.inner.scenario.network
    model = _model(inner.scenario, len(form.probability))
    x = form.upper.copy()
    x[form.free] = start
    voltage = inner.voltages(x * (form.probability @ form.factors))
    voltage = inner.start if voltage is None else voltage
    known = np.r_[
        np.abs(voltage[: network.pq_count]), network.angles(voltage)[: network.free_count]
    ]
    lower, upper = _tightened(model.state_bounds, margin)
    state = np.zeros((len(form.probability), len(lower) // len(form.probability)))
    state[:, : len(known)] = known
    lbg, ubg = _tightened(model.constraint_bounds, margin)
    fixed = inner.fixed_power
    hour = np.r_[
        fixed.real, fixed.imag, form.factors.ravel(), form.probability, form.variance_weights
    ]

    def solve(start: Array, low: Array, high: Array) -> Array:
        bounds = {"lbx": np.r_[low, lower], "ubx": np.r_[high, upper], "lbg": lbg, "ubg": ubg}
        return floats(model.solver(x0=start, p=hour, **bounds)["x"]).ravel()

    solution = solve(np.r_[x, state.ravel()], form.lower, form.upper)
    if (
        stepped := inner.scenario.controls.step > 0
    ).any():  # round to the steps, and solve the rest
        rounded = inner.on_steps(solution[: len(x)])
        solution = solve(solution, *np.where(stepped, rounded, [form.lower, form.upper]))
    return solution[form.free]
