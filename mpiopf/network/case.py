"""A validated power network, in the user's order and units (MW, MVAr, p.u., degrees).

No magic zero survives the reader: an absent limit is infinite and a line's ratio is 1.
"""

import hashlib
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from mpiopf.arrays import Array
from mpiopf.errors import InputError, listing
from mpiopf.network.tables import CaseTables

# Stored studies hold the digest, so these columns enter it only where they say something.
_AC_ONLY = ("holds_voltage", "q_per_p", "limits_current", "rating_to")


@dataclass(frozen=True, eq=False)
class Buses:
    number: Array
    in_service: Array
    is_reference: Array
    is_regulated: Array  # a generator holds its voltage: PV and reference buses
    pd: Array
    qd: Array
    gs: Array  # MW drawn at 1 p.u.
    bs: Array  # MVAr injected at 1 p.u.
    area: Array
    vm: Array  # the set point where regulated, else a starting value
    va: Array
    vm_min: Array
    vm_max: Array
    holds_voltage: Array  # regulated, at a set point that is no control


@dataclass(frozen=True, eq=False)
class Generators:
    bus: Array  # position in Buses
    in_service: Array
    is_dispatchable: Array
    is_slack: Array
    p: Array
    q: Array
    p_min: Array
    p_max: Array
    q_min: Array
    q_max: Array
    q_per_p: Array  # the power factor that a dispatchable load keeps; NaN for other units


@dataclass(frozen=True, eq=False)
class Branches:
    from_bus: Array
    to_bus: Array
    in_service: Array
    r: Array
    x: Array
    g: Array  # total shunt conductance and susceptance, half at each end
    b: Array
    ratio: Array  # on the from side
    shift: Array
    rating: Array
    angle_min: Array
    angle_max: Array
    limits_current: Array  # then the ratings are the MVA that the current carries at 1 p.u.
    rating_to: Array  # `rating` at the to bus; it differs only where the limit is on current


@dataclass(frozen=True, eq=False)
class Costs:
    """Per generator: Σ polynomial[k] x^k + Σ slope max(x − knot, 0) over its hinges, in $/h."""

    polynomial: Array
    hinge_generator: Array
    hinge_knot: Array
    hinge_slope: Array

    def of(self, output: Array) -> Array:
        cost = np.polynomial.polynomial.polyval(output, self.polynomial.T, tensor=False)
        beyond = np.maximum(output[self.hinge_generator] - self.hinge_knot, 0)
        return cost + np.bincount(self.hinge_generator, self.hinge_slope * beyond, len(output))


@dataclass(frozen=True, eq=False)
class Case:
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    p_costs: Costs | None
    q_costs: Costs | None
    tables: CaseTables  # as read, to write a solution back
    warnings: list[str] = field(default_factory=list)

    @property
    def source(self) -> str:
        return self.tables.source

    @cached_property
    def digest(self) -> str:
        """A hash of the numbers, which comments and layout do not change."""
        buses, units, branches = self.buses, self.generators, self.branches
        held = buses.holds_voltage & (buses.vm_min < buses.vm_max)
        if not (held.any() or branches.limits_current.any() or np.isfinite(units.q_per_p).any()):
            return self.dc_digest
        columns = held, np.nan_to_num(units.q_per_p), branches.limits_current, branches.rating_to
        numbers = np.concatenate(columns) + 0.0
        return hashlib.sha256(self.dc_digest.encode() + numbers.tobytes()).hexdigest()

    @cached_property
    def dc_digest(self) -> str:
        """The hash without held voltages, power factors and limits on current."""
        digest = hashlib.sha256(repr(self.base_mva).encode() + self.tables.shunt_control.tobytes())
        for part in (self.buses, self.generators, self.branches, self.p_costs, self.q_costs):
            if not part:
                continue
            for column in fields(part):
                if column.name not in _AC_ONLY:
                    digest.update((getattr(part, column.name) + 0.0).tobytes())
        return digest.hexdigest()

    @cached_property
    def _positions(self) -> dict[int, int]:
        return {int(number): i for i, number in enumerate(self.buses.number)}

    def bus_position(self, bus: int | str) -> int:
        """The position of an in-service bus, given by the user's number or name for it."""
        if isinstance(bus, str):
            names = self.tables.bus_names.items()
            numbers = [number for number, name in names if name.lower() == bus.lower()]
            if len(numbers) > 1:
                raise InputError(f"buses {listing(numbers)} are all {bus!r}; give its number")
        else:
            numbers = [bus]
        joined = [self.tables.joined_buses.get(number, number) for number in numbers]
        if not joined or joined[0] not in self._positions:
            raise InputError(
                f"{self.source} has no bus {bus!r}; its buses are {listing(self.buses.number)}"
            )
        position = self._positions[joined[0]]
        if not self.buses.in_service[position]:
            raise InputError(f"bus {bus!r} of {self.source} is isolated; choose a connected one")
        return position

    def bus_label(self, position: int) -> str:
        number = int(self.buses.number[position])
        name = self.tables.bus_names.get(number)
        return f"bus {number} ({name})" if name else f"bus {number}"

    def branch_label(self, position: int) -> str:
        ends = self.buses.number[[self.branches.from_bus[position], self.branches.to_bus[position]]]
        names = self.tables.branch_names
        return f"{names[position] if names else f'branch {position + 1}'} ({ends[0]}-{ends[1]})"

    def generator_label(self, position: int) -> str:
        names = self.tables.generator_names
        name = names[position] if names else f"generator {position + 1}"
        return f"{name} at {self.bus_label(self.generators.bus[position])}"

    def describe(self) -> dict[str, Any]:
        """What reports and write-backs need, as JSON values."""
        return {
            "bus": self.buses.number.tolist(),
            "generator_bus": self.buses.number[self.generators.bus].tolist(),
            "branch": [self.branch_label(i) for i in range(len(self.branches.r))],
            "rating_mva": self.branches.rating.tolist(),
            "tables": self.tables.to_json(),
        }
