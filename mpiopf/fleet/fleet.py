"""A fleet of power-only, cogeneration and heat-only units."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpiopf.arrays import Array, floats
from mpiopf.fleet.region import SLAB, slabs_of

COEFFICIENTS = ("c0", "cp", "cpp", "cppp", "ch", "chh", "cph", "valve_amp", "valve_freq")


@dataclass(frozen=True)
class Unit:
    """Cost in $/h: c0 + cp P + cpp P² + cppp P³ + ch H + chh H² + cph P H
    + |valve_amp sin(valve_freq (p_min − P))|."""

    kind: str
    c0: float
    cp: float
    cpp: float
    cppp: float
    ch: float
    chh: float
    cph: float
    valve_amp: float
    valve_freq: float
    p_min: float
    p_max: float
    h_min: float
    h_max: float
    region: tuple[tuple[float, float], ...] = ()

    @cached_property
    def slabs(self) -> Array:
        if self.region:
            return slabs_of(floats(self.region))
        return np.array([(self.h_min, self.h_max, self.p_min, 0, self.p_max, 0)], SLAB)

    @property
    def corners(self) -> Array:
        return floats(self.region or [(self.p_min, self.h_min), (self.p_max, self.h_max)])

    @cached_property
    def valve_points(self) -> list[float]:
        """The ends of its range, and the zeros of the valve term between them."""
        if not (self.valve_amp and self.valve_freq):
            return [self.p_min, self.p_max]
        zeros = np.arange(self.p_min, self.p_max - 1e-6, math.pi / abs(self.valve_freq))
        return [self.p_min, *zeros[1:], self.p_max]

    def smooth_cost(self, p: Any, h: Any) -> Any:
        of_power = p * (self.cp + p * (self.cpp + p * self.cppp))
        return self.c0 + of_power + h * (self.ch + self.chh * h + self.cph * p)

    def valve_cost(self, p: float) -> float:
        return float(abs(self.valve_amp * np.sin(self.valve_freq * (self.p_min - p))))


@dataclass(frozen=True, eq=False)
class Fleet:
    source: str
    units: tuple[Unit, ...]
    losses: Array  # B in 1/MW, over the units that give power; empty if there are none
    power_demand: float | None = None
    heat_demand: float | None = None

    @cached_property
    def power_units(self) -> list[int]:
        return [i for i, unit in enumerate(self.units) if unit.kind != "heat"]

    @cached_property
    def heat_units(self) -> list[int]:
        return [i for i, unit in enumerate(self.units) if unit.kind != "power"]

    @property
    def loss_range(self) -> tuple[float, float]:
        """Bounds on PᵀBP over the units' ranges."""
        if not self.losses.size:
            return 0.0, 0.0
        ends = floats([(self.units[i].p_min, self.units[i].p_max) for i in self.power_units]).T
        terms = [self.losses * np.outer(a, b) for a in ends for b in ends]
        return float(np.min(terms, axis=0).sum()), float(np.max(terms, axis=0).sum())

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr(self.units).encode() + self.losses.tobytes()).hexdigest()


def power_only(price: float, p_min: float, p_max: float) -> Unit:
    return Unit("power", 0, price, 0, 0, 0, 0, 0, 0, 0, p_min, p_max, 0, 0)
