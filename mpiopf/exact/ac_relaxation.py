"""A lower bound on an AC problem: the second-order-cone relaxation (Jabr 2006).

With w_i = |V_i|² and W = V_i conj(V_k), all flows are linear, and |W|² = w_i w_k is relaxed to ≤.
Angle limits add the lifted nonlinear cuts of Coffrin, Hijazi and Van Hentenryck 2017. A
controlled tap gets a node of its own behind the ideal transformer; steps are ignored.
"""

import math
from typing import NamedTuple

import numpy as np

from mpiopf.exact.convex_costs import add_cost
from mpiopf.exact.extensive import Extensive
from mpiopf.exact.program import Affine, Program, Solved, total


class _Node(NamedTuple):
    w: Affine
    lower: float  # of |V|
    upper: float


class _Sample:
    def __init__(
        self,
        program: Program,
        form: Extensive,
        x: list[Affine],
        held: dict[int, _Node],
        weight: float,
    ) -> None:
        self.program, self.form, self.x, self.weight = program, form, x, weight
        self.scenario = scenario = form.inner.scenario
        self.network, self.case, self.limits = (
            scenario.network,
            scenario.case,
            scenario.settings.limits,
        )
        self.nodes = [held.get(node) or self._load_node(node) for node in range(self.network.size)]
        # What enters each node; these sum to zero.
        self.p: list[list[Affine | float]] = [[power.real] for power in form.inner.fixed_power]
        self.q: list[list[Affine | float]] = [[power.imag] for power in form.inner.fixed_power]
        self._generation()
        loss = total(part for parts in self.p for part in parts) * self.case.base_mva
        program.minimise(weight * scenario.settings.objective.loss * loss)
        self._shunts()
        self._branches()
        for parts in (*self.p, *self.q):
            program.within(total(parts), 0, 0)
        if scenario.settings.objective.deviation:
            self._deviation()

    def _load_node(self, node: int) -> _Node:
        bus = self.network.bus[node]
        band = self.scenario.vm_min[bus], self.scenario.vm_max[bus]
        return _node(self.program, *(band if "voltage" in self.limits else (0, math.inf)))

    def _output(
        self, unit: int, power: str, is_free: bool, limit: str
    ) -> tuple[Affine, tuple[float, float]]:
        """A unit's P or Q in MW or MVAr, and its range."""
        units = self.case.generators
        column = self._columns[power][unit]
        if column >= 0:
            return self.x[column], (self.form.lower[column], self.form.upper[column])
        if not is_free:
            value = getattr(units, power)[unit]
            return Affine(value), (value, value)
        span = getattr(units, f"{power}_min")[unit], getattr(units, f"{power}_max")[unit]
        span = span if limit in self.limits else (-math.inf, math.inf)
        base = self.case.base_mva
        output = self.program.variable(span[0] / base, span[1] / base)
        (self.p if power == "p" else self.q)[self.network.node[units.bus[unit]]].append(output)
        return output * base, span

    def _generation(self) -> None:
        scenario, case, units = self.scenario, self.case, self.case.generators
        for column, node, is_reactive in zip(*scenario.injections, strict=True):
            (self.q if is_reactive else self.p)[node].append(self.x[column] * (1 / case.base_mva))
        weight = self.weight * scenario.settings.objective.cost
        self._columns = {power: scenario.controls.rows(power, len(units.p)) for power in "pq"}
        for unit in np.flatnonzero(units.in_service).tolist():
            for costs, output in (
                (case.p_costs, self._output(unit, "p", units.is_slack[unit], "slack")),
                (
                    case.q_costs,
                    self._output(unit, "q", scenario.shares.regulating[unit], "reactive"),
                ),
            ):
                if costs and weight:
                    add_cost(self.program, costs, unit, *output, weight)
        columns = scenario.controls.rows("plant", len(scenario.plants))
        for column, price, mw in zip(
            columns, scenario.plant_prices, self.form.inner.available, strict=True
        ):
            self.program.minimise(weight * price * (self.x[column] if column >= 0 else mw))

    def _shunts(self) -> None:
        for node, shunt in enumerate(self.scenario.fixed_shunt):
            self.p[node].append(self.nodes[node].w * -shunt.real)
            self.q[node].append(self.nodes[node].w * shunt.imag)
        for column, bus in zip(*self.scenario.controls.of("susceptance"), strict=True):
            node, given = self.network.node[bus], self.program.variable()
            per_mvar = self.nodes[node].w * (1 / self.case.base_mva)
            self._between(
                given, per_mvar * self.form.lower[column], per_mvar * self.form.upper[column]
            )
            self.q[node].append(given)

    def _between(self, value: Affine, lower: Affine, upper: Affine) -> None:
        self.program.within(value - lower, 0)
        self.program.within(upper - value, 0)

    def _product(self, a: _Node, b: _Node) -> tuple[Affine, Affine]:
        real, imaginary = self.program.variable(), self.program.variable()
        self.program.cone(a.w + b.w, 2 * real, 2 * imaginary, a.w - b.w)
        return real, imaginary

    def _behind_tap(self, node: _Node, column: int) -> _Node:
        least, most = self.form.lower[column], self.form.upper[column]
        inner = _Node(self.program.variable(0), node.lower / most, node.upper / least)
        self._between(inner.w, node.w * most**-2, node.w * least**-2)
        return inner

    def _branches(self) -> None:
        network, branches = self.network, self.case.branches
        taps = self.scenario.controls.rows("tap", len(branches.r))
        products: dict[tuple[int, int], tuple[Affine, Affine]] = {}
        for link, branch in enumerate(network.branch):
            i, k, ratio = network.start[link], network.end[link], network.ratio[link]
            near, far = self.nodes[i], self.nodes[k]
            if taps[branch] >= 0:
                near, ratio = self._behind_tap(near, taps[branch]), 1.0
                real, imaginary = self._product(near, far)
            elif (k, i) in products:
                real, imaginary = products[k, i][0], products[k, i][1] * -1
            else:
                real, imaginary = products[i, k] = products.get((i, k)) or self._product(near, far)
            if "angle" in self.limits:
                band = (
                    math.radians(branches.angle_min[branch]),
                    math.radians(branches.angle_max[branch]),
                )
                self._angle_cuts(near, far, real, imaginary, *band)
            own, rating = network.y_self[link], branches.rating[branch] / self.case.base_mva
            for node, w, mutual, turn in (
                (i, near.w * ratio**-2, network.y_ft[link] / ratio, imaginary),
                (k, far.w, network.y_tf[link] / ratio, imaginary * -1),
            ):
                p = total((w * own.real, real * mutual.real, turn * mutual.imag))
                q = total((w * -own.imag, turn * mutual.real, real * -mutual.imag))
                self.p[node].append(p * -1)
                self.q[node].append(q * -1)
                if "branch" in self.limits and rating < math.inf:
                    self.program.cone(Affine(1.0), p * (1 / rating), q * (1 / rating))

    def _angle_cuts(
        self, a: _Node, b: _Node, real: Affine, imaginary: Affine, lower: float, upper: float
    ) -> None:
        if not -math.pi / 2 < lower <= upper < math.pi / 2:
            return
        self._between(imaginary, real * math.tan(lower), real * math.tan(upper))
        self.program.within(real, a.lower * b.lower * math.cos(max(-lower, upper)))
        if math.isinf(a.upper * b.upper):
            return
        middle, cosine = (lower + upper) / 2, math.cos((upper - lower) / 2)
        a_sum, b_sum = a.lower + a.upper, b.lower + b.upper
        along = (real * math.cos(middle) + imaginary * math.sin(middle)) * (a_sum * b_sum)
        spread = a.upper * b.upper - a.lower * b.lower
        for a_end, b_end, side in ((a.upper, b.upper, -spread), (a.lower, b.lower, spread)):
            cut = along - (a.w * (b_end * b_sum) + b.w * (a_end * a_sum)) * cosine
            self.program.within(cut, a_end * b_end * cosine * side)

    def _deviation(self) -> None:
        """|V| lies between the chord of √w and √w itself."""
        for node in self.nodes[: self.network.pq_count]:
            magnitude, distance = self.program.variable(0), self.program.variable(0)
            self.program.cone(node.w + 1, 2 * magnitude, node.w - 1)
            if node.upper < math.inf:
                chord = (node.w + node.lower * node.upper) * (1 / (node.lower + node.upper))
                self.program.within(magnitude - chord, 0)
            self._between(magnitude - 1, distance * -1, distance)
            self.program.minimise(
                self.weight * self.scenario.settings.objective.deviation * distance
            )


def _node(program: Program, lower: float, upper: float) -> _Node:
    lower = max(lower, 0)
    return _Node(program.variable(lower**2, upper**2), lower, upper)


def lower_bound(form: Extensive) -> Solved:
    scenario, program = form.inner.scenario, Program()
    network, buses, base = scenario.network, scenario.case.buses, scenario.case.base_mva
    if scenario.set_outside_limits.any() and "voltage" in scenario.settings.limits:
        return Solved(True, None, math.nan)
    x = [Affine()] * len(form.lower)
    for column in scenario.injections[0]:
        x[column] = program.variable(form.lower[column] / base, form.upper[column] / base) * base
        program.minimise_square(x[column], form.variance_weights[column])
    columns, held = scenario.controls.rows("v", len(buses.vm)), {}
    for node in range(network.pq_count, network.size):
        bus = network.bus[node]
        band = (
            (form.lower[columns[bus]], form.upper[columns[bus]])
            if columns[bus] >= 0
            else (buses.vm[bus],) * 2
        )
        held[node] = _node(program, *band)
    for factors, probability in zip(form.factors, form.probability, strict=True):
        _Sample(
            program,
            form,
            [value * f for value, f in zip(x, factors, strict=True)],
            held,
            probability,
        )
    return program.solve_conic()
