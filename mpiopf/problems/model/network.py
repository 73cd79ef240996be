"""One hour's network with its controls: all that a term or a limit may look at.

A kernel keeps a candidate in `values`, a lane array. Its first rows are the controls, and the
systems say which later rows hold what follows from them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from mpiopf.arrays import Array, columns, floats
from mpiopf.fleet.unit_data import UnitData
from mpiopf.network.case import Case
from mpiopf.powerflow.dc import DcModel
from mpiopf.powerflow.model import Network
from mpiopf.powerflow.reactive import ReactiveShares
from mpiopf.problems.controls.generator import GeneratorP, GeneratorQ
from mpiopf.problems.controls.plant_output import PlantOutput
from mpiopf.problems.controls.plant_size import PlantRating
from mpiopf.problems.controls.voltage import VoltageSetPoint
from mpiopf.problems.model.admittance import ControlledAdmittance
from mpiopf.problems.model.controls import Controls, chosen
from mpiopf.problems.model.hour import Hour
from mpiopf.problems.model.placement import Placement
from mpiopf.problems.plant import Plant

Built = TypeVar("Built")

USUAL_LOSS = 0.02  # of the load
_ROUNDING = 32 * np.finfo(float).eps  # of a node's power, per unit of its admittance
_INJECTION = columns(control=int, node=int, is_reactive=bool, factor=float)


@dataclass(frozen=True, eq=False)
class NetworkSystem:
    case: Case  # as the user gave it; the network may have its ties opened
    network: Network
    controls: Controls
    upper: Array  # of the controls at this hour
    slack_units: Array  # in the order of their nodes; their P follows the controls in `values`
    hour: Hour
    load: float  # the scale of the case's loads
    demand: Array  # MW + j MVAr per bus
    plants: list[Plant]
    plant_names: list[str]
    plant_buses: list[list[int]]  # those that each plant may choose from
    available: Array  # MW per plant, at its least rating
    traits: tuple[UnitData, ...]  # per generator; empty without a `units` table

    @cached_property
    def p_rows(self) -> Array:
        """For each generator, the row of its P, or −1 if that is fixed."""
        rows = self.controls.rows(GeneratorP, len(self.case.generators.p))
        rows[self.slack_units] = len(self.controls) + np.arange(len(self.slack_units))
        return rows

    @cached_property
    def plant_rows(self) -> Array:
        """For each plant, the row of its output or its rating, or −1 if its MW are `available`."""
        kinds = PlantOutput, PlantRating
        return np.maximum(*(self.controls.rows(kind, len(self.plants)) for kind in kinds))

    @cached_property
    def plant_factors(self) -> Array:
        """For each plant, its MW per unit of that row: a rating gives the hour's share of it."""
        shares = floats([self.hour.availability(plant) for plant in self.plants])
        return np.where(self.controls.rows(PlantRating, len(shares)) >= 0, shares, 1.0)

    @cached_property
    def plant_prices(self) -> Array:
        return floats([self.hour.price(plant) for plant in self.plants])

    @property
    def held_p(self) -> Array:
        return self.case.generators.p

    @cached_property
    def p_range(self) -> tuple[Array, Array]:
        return self.dispatch_range()

    @property
    def local_demand(self) -> Array:
        """What each bus draws beyond the case's load times `load`."""
        return self.demand - self.load * (self.case.buses.pd + 1j * self.case.buses.qd)

    @property
    def usual_load(self) -> float:
        return max(float(np.abs(self.case.buses.pd).sum()), 1e-3)

    def dispatch_range(self) -> tuple[Array, Array]:
        """Return finite bounds on each generator's P. One that cannot move has its P as both."""
        units, demand = self.case.generators, np.abs(self.case.buses.pd).sum()
        lower = np.where(units.is_slack, np.maximum(units.p_min, -demand), units.p)
        upper = np.where(units.is_slack, np.minimum(units.p_max, demand), units.p)
        applied = self.controls.applied
        return applied(self.controls.lower, GeneratorP, lower), applied(
            self.controls.upper, GeneratorP, upper
        )

    def economic_dispatch(self, total_mw: float, delivered: Array | float = 1.0) -> Array:
        """Return each generator's P at equal marginal cost, by the linear and quadratic costs.

        `delivered` is the share of a unit's next MW that is not lost on the way.
        """
        units, costs = self.case.generators, self.case.p_costs
        assert costs
        lower, upper = self.dispatch_range()
        linear, square = costs.polynomial[:, 1:3].T / delivered
        slope = np.maximum(2 * square, 1e-6)
        low, high = np.min(linear + slope * lower), np.max(linear + slope * upper)
        lower, upper = lower * units.in_service, upper * units.in_service
        for _ in range(50):
            price = (low + high) / 2
            p = np.minimum(np.maximum((price - linear) / slope, lower), upper)
            low, high = (price, high) if p.sum() < total_mw else (low, price)
        return p

    def balanced_dispatch(self, load: float, renewable_mw: float) -> Array:
        """Return the case's dispatch, scaled and shifted to meet the load and likely losses."""
        units, demand = self.case.generators, self.case.buses.pd.sum()
        (lower, upper), p = self.dispatch_range(), units.p * units.in_service
        losses = p.sum() - demand
        if not 0 < losses < 2 * USUAL_LOSS * demand:  # the case's dispatch is no solution
            losses = USUAL_LOSS * demand
        p = np.clip(p * load, lower, upper) * units.in_service
        gap = (demand + losses) * load - renewable_mw - p.sum()
        headroom = ((upper if gap > 0 else lower) - p) * units.in_service
        return p + headroom * min(gap / headroom.sum(), 1) if headroom.sum() else p


def once_per_scenario(build: Callable[..., Built]) -> Callable[..., Built]:
    """Keep what was last built from a system for its other hours."""
    kept: dict[Any, Built] = {}

    def cached(system: NetworkSystem, *key_parts: Any, **more: Any) -> Built:
        if (key := (system.controls, system.network, *key_parts)) not in kept:
            kept.clear()
            kept[key] = build(system, *key_parts, **more)
        return kept[key]

    return cached


@dataclass(frozen=True, eq=False)
class AcSystem(NetworkSystem):
    vm_min: Array  # per bus
    vm_max: Array
    fixed_bs: Array  # MVAr per bus that no control switches
    shares: ReactiveShares

    @cached_property
    def least_mismatch(self) -> float:
        """The smallest power mismatch (p.u.) that double precision can reach with this Ybus."""
        network = self.network
        ends = np.r_[network.start, network.end]
        largest = np.bincount(ends, np.tile(np.abs(network.y_self), 2)).max(initial=1.0)
        return float(_ROUNDING * largest)

    def mismatch_tolerance(self, tolerance: float) -> float:
        """Return the largest mismatch (p.u.) of a solved power flow.

        If the load is below 1 p.u., `tolerance` is a share of the load. Otherwise a mismatch could
        be a visible part of a small network's loss or cost, and a search would exploit it.
        """
        load = float(np.abs(self.demand).sum()) / self.case.base_mva
        return min(tolerance, max(tolerance * load, self.least_mismatch))

    @cached_property
    def is_set_outside_band(self) -> Array:
        """Per bus: its voltage is no control, and is held outside its limits."""
        buses = self.case.buses
        fixed = buses.is_regulated & (
            (self.controls.rows(VoltageSetPoint, len(buses.vm)) < 0) | buses.holds_voltage
        )
        return fixed & ((buses.vm < self.vm_min) | (buses.vm > self.vm_max))

    @property
    def first_q_row(self) -> int:
        """The first row of the regulated nodes' Q. The Q of the `priced_units` follows them."""
        return len(self.controls) + len(self.slack_units)

    @cached_property
    def priced_units(self) -> Array:
        """The units whose Q follows from their bus's, or from their P, and has a cost."""
        follows = self.shares.regulating | (
            np.isfinite(self.case.generators.q_per_p) & (self.p_rows >= 0)
        )
        return np.flatnonzero(follows & (self.case.q_costs is not None))

    @cached_property
    def set_q(self) -> Array:
        """MVAr per generator where no control acts. A dispatchable load keeps its power factor."""
        units = self.case.generators
        return np.where(
            np.isnan(units.q_per_p), units.q * units.in_service, units.q_per_p * units.p
        )

    @property
    def first_priced_row(self) -> int:
        return self.first_q_row + self.network.size - self.network.pq_count

    @property
    def first_rotation_row(self) -> int:
        """The first of the rows in which the branch model keeps two for each shifted link."""
        return self.first_priced_row + len(self.priced_units)

    @property
    def row_count(self) -> int:
        return self.first_rotation_row + 2 * len(self.ybus.shifted)

    @cached_property
    def q_rows(self) -> Array:
        """For each generator, the row of its Q, or −1 if it has none."""
        rows = self.controls.rows(GeneratorQ, len(self.case.generators.q))
        rows[self.priced_units] = np.arange(self.first_priced_row, self.first_rotation_row)
        return rows

    @cached_property
    def ybus(self) -> ControlledAdmittance:
        return ControlledAdmittance(self.network, self.controls, self.fixed_bs)

    @property
    def has_placement(self) -> bool:
        """Whether the optimizer chooses switches, or a plant's bus or size."""
        return bool(len(self.ybus.switched)) or any(plant.chosen_keys for plant in self.plants)

    @cached_property
    def placement(self) -> Placement:
        return Placement(self.plants, self.plant_buses, self.controls)

    @cached_property
    def plant_nodes(self) -> Array:
        """The node of each plant; the first that it may choose, if it has a choice."""
        return self.network.node[[buses[0] for buses in self.plant_buses]]

    @cached_property
    def injections(self) -> Array:
        """How controls inject power, as records of `_INJECTION`. Placed plants are left out."""
        found = []
        plant_bus = np.where(self.placement.is_placed, -1, self.network.bus[self.plant_nodes])
        for kind, controls in self.controls.by_kind():
            for injection in kind.injections(self.case, plant_bus):
                factors = np.broadcast_to(injection.factor, len(injection.bus))
                for column, control in controls.items():
                    bus, factor = injection.bus[control.target], factors[control.target]
                    if bus >= 0 and np.isfinite(factor):
                        node = self.network.node[bus]
                        found.append((column, node, injection.is_reactive, factor))
        return np.array(found, _INJECTION)

    @cached_property
    def fixed_power(self) -> Array:
        """What each node injects, per unit, without controls, placed plants and regulators."""
        network, units = self.network, self.case.generators
        p = np.where(self.p_rows >= 0, 0, units.p)
        is_moving_load = np.isfinite(units.q_per_p) & (self.p_rows >= 0)
        q = np.where(self.shares.regulating | (self.q_rows >= 0) | is_moving_load, 0, self.set_q)
        plants = np.where((self.plant_rows >= 0) | self.placement.is_placed, 0, self.available)
        live = units.in_service
        given = network.at_nodes(network.node[units.bus[live]], (p + 1j * q)[live])
        given += network.at_nodes(self.plant_nodes, plants)
        given -= self.local_demand[network.bus]
        return given / self.case.base_mva - self.load * network.load

    def scheduled(self, x: Array) -> Array:
        """Return what each node injects, without the slack's P and the regulating units' Q."""
        control, node, is_reactive, factor = (
            self.injections[name] for name in _INJECTION.names or ()
        )
        power = x[control] * factor * np.where(is_reactive, 1j, 1) / self.case.base_mva
        scheduled = self.fixed_power + self.network.at_nodes(node, power)
        return scheduled + self.placed_power(x).sum(axis=0) if self.placement.placed else scheduled

    def placed_power(self, x: Array) -> Array:
        """Return what the placed plants inject, per unit: a row for each, and a column per node."""
        placement, placed = self.placement, self.placement.placed
        mw = chosen(x, self.plant_rows, self.available) * self.plant_factors
        power = np.zeros((len(placed), self.network.size), complex)
        nodes = self.network.node[placement.bus(x)[placed]]
        power[np.arange(len(placed)), nodes] = (mw + 1j * placement.mvar(x, mw))[placed]
        return power / self.case.base_mva

    def admittance(self, x: Array) -> sparse.csr_array:
        return self.ybus.matrix(x)

    def at_set_points(self, voltage: Array, x: Array) -> Array:
        set_points, buses = self.controls.of(VoltageSetPoint)
        nodes, voltage = self.network.node[buses], voltage.copy()
        voltage[..., nodes] *= x[..., set_points] / np.abs(voltage[..., nodes])
        return voltage


@dataclass(frozen=True, eq=False)
class DcSystem(NetworkSystem):
    model: DcModel
    ties: Array  # the branches between areas
    tie_schedule: Array  # MW; they are held at it if they are not links

    @property
    def first_flow_row(self) -> int:
        """The first row of the links' MW."""
        return len(self.controls) + len(self.slack_units)

    def per_branch(self, link_mw: Array) -> Array:
        mw = np.full(len(self.case.branches.r), np.nan)
        mw[self.ties] = self.tie_schedule
        mw[self.network.branch] = link_mw
        return mw

    @cached_property
    def fixed_power(self) -> Array:
        """MW that each node injects, without the controls, the slack units and the plants."""
        network, case = self.network, self.case
        units, node = case.generators, network.node
        held = units.in_service & (self.p_rows < 0)
        fixed = network.at_nodes(node[units.bus[held]], units.p[held])
        fixed -= (self.demand.real + case.buses.gs)[network.bus]
        fixed -= network.at_nodes(node[case.branches.from_bus[self.ties]], self.tie_schedule)
        return fixed + network.at_nodes(node[case.branches.to_bus[self.ties]], self.tie_schedule)
