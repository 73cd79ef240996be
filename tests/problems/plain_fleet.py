"""A fleet's model once more, from its files and without mpiopf."""

import csv
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.path import Path as Polygon

from mpiopf.inputs.files import DATA


class Measured(NamedTuple):
    cost: float
    emission: float
    imbalance: float
    outside: float  # MW beyond ranges, ramps and stores' limits or within zones; 1 per region


def _rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def _groups(cell):
    return [[float(word) for word in group.split()] for group in cell.split("|") if group.strip()]


def _beyond(value, lower, upper):
    return max(lower - value, value - upper, 0)


class _Unit:
    def __init__(self, row):
        self.row = row
        self.region, self.zones, self.fuels = (
            _groups(row.get(name, "")) for name in ("region", "zones", "fuels")
        )

    def __getattr__(self, name):
        absent = {"ramp_up": math.inf, "ramp_down": math.inf, "p_prev": None}.get(name, 0.0)
        return float(self.row[name]) if self.row.get(name) else absent

    def cost(self, P, H):
        if self.fuels:
            return min(
                c0 + cp * P + cpp * P**2 + abs(amp * math.sin(freq * (low - P)))
                for low, high, c0, cp, cpp, amp, freq in self.fuels
                if low <= P <= high
            )
        cost = self.c0 + self.cp * P + self.cpp * P**2 + self.cppp * P**3
        cost += self.ch * H + self.chh * H**2 + self.cph * P * H
        return cost + abs(self.valve_amp * math.sin(self.valve_freq * (self.p_min - P)))

    def emission(self, P):
        return self.e0 + self.ep * P + self.epp * P**2 + self.e_amp * math.exp(self.e_rate * P)

    def outside(self, P, H, before):
        excess = sum(max(min(P - low, high - P), 0) for low, high in self.zones)
        if before is not None:
            excess += _beyond(P - before, -self.ramp_down, self.ramp_up)
        if not self.region:
            return excess + _beyond(P, self.p_min, self.p_max) + _beyond(H, self.h_min, self.h_max)
        polygon = Polygon([*self.region, self.region[0]], closed=True)
        return excess + (not any(polygon.contains_point((P, H), radius=r) for r in (2e-6, -2e-6)))


class PlainFleet:
    def __init__(self, units, losses=None, power=0.0, heat=0.0):
        self.units, self.power, self.heat = [_Unit(row) for row in _rows(units)], power, heat
        self.losses = {row.pop("unit").lower(): row for row in _rows(losses)} if losses else {}

    @classmethod
    def bundled(cls, name):
        folder = DATA / "fleets"
        (row,) = (row for row in _rows(folder / "systems.csv") if row["system"] == name)
        demands = float(row["power_demand"]), float(row["heat_demand"])
        return cls(folder / row["units"], row["losses"] and folder / row["losses"], *demands)

    def loss(self, p):
        by = {"b0": 1.0, **{str(i): P for i, P in enumerate(p, 1)}}
        return sum(
            float(value or 0) * (1 if i == "b00" else by[i] * by[k])
            for i, row in self.losses.items()
            for k, value in row.items()
        )

    def hour(self, p, h, power=None, heat=None, before=None):
        before = [unit.p_prev for unit in self.units] if before is None else before
        each = list(zip(self.units, p, h, before, strict=True))
        return Measured(
            sum(unit.cost(P, H) for unit, P, H, _ in each),
            sum(unit.emission(P) for unit, P, *_ in each),
            abs(sum(p) - self.loss(p) - (self.power if power is None else power))
            + abs(sum(h) - (self.heat if heat is None else heat)),
            sum(unit.outside(*at) for unit, *at in each),
        )

    def day(self, shown, power, heat=None, stores=()):
        """`shown` has a list per hour of `p_mw` and `h_mwth`, and of the stores' `storage_mwh`."""
        hours, levels = [], [store["start_mwh"] for store in stores]
        for k, (p, h) in enumerate(zip(shown["p_mw"], shown["h_mwth"], strict=True)):
            demand = {"power": power[k] - sum(shown["plant_mw"][k]), "heat": heat[k] if heat else 0}
            outside = 0.0
            for j, store in enumerate(stores):
                level, efficiency = shown["storage_mwh"][k][j], store["efficiency"]
                drawn, levels[j] = levels[j] - level, level
                output = drawn * efficiency if drawn > 0 else drawn / efficiency
                demand[store.get("carrier", "power")] -= output
                outside += _beyond(output, -store["mw"], store["mw"])
                outside += _beyond(level, 0, store["mwh"])
                outside += abs(level - store["start_mwh"]) * (k == len(power) - 1)
            found = self.hour(p, h, *demand.values(), shown["p_mw"][k - 1] if k else None)
            hours.append(found._replace(outside=found.outside + outside))
        assert len(hours) == len(power)
        return Measured(*np.sum(hours, axis=0))
