"""The quantities that a repair keeps within limits, and the kernel that reads them from a state.

In this order, all per unit: each slack's P, each regulated node's Q, each other node's |V|, tan θ
across the links that have a band, and the flow at both ends of those that have a rating. Each is
read as a pair: a flow is the length of (p, q), and the others have no second part.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiopf.arrays import Array, floats, indices
from mpiopf.compiled.jit import helper
from mpiopf.compiled.lanes import WIDTH, broadcast, lane_array, load, sqrt, store
from mpiopf.powerflow.branch import end_flows, status
from mpiopf.powerflow.state import (
    Admittance,
    State,
    compute_power,
    load_complex,
    squared_magnitude,
    store_complex,
)
from mpiopf.problems.ac.control_map import ControlMap, Point, schedule
from mpiopf.problems.ac.layout import Layout
from mpiopf.problems.scoring import Composed, gather, scatter_rows

_STEEPEST = 85.0  # degrees; a wider band is not repaired


class MonitoredTables(NamedTuple):
    angled: Array  # links
    rated: Array  # as in `RatingTable`
    readings: Array  # lanes, two rows for each


class Readings(NamedTuple):
    monitored: Array  # as complex numbers
    lacking: Array  # each node's scheduled power, less what the voltages give it


class Monitored:
    """A problem's monitored quantities and their bounds, which are infinite if waived."""

    def __init__(self, problem: Any, layout: Layout, point: Point) -> None:
        network, base = problem.system.network, problem.system.case.base_mva
        limits = {limit.name: limit for limit in problem.limits}
        is_on = {limit.name for limit in problem.enforced}

        def band(name: str, scale: float = 1.0) -> Array:
            ends = np.array([limits[name].lower, limits[name].upper]) / scale
            return ends if name in is_on else np.outer([-np.inf, np.inf], np.ones(ends.shape[1]))

        angle = band("angle")
        is_steep = np.abs(angle) > _STEEPEST
        tangent = np.where(
            is_steep, [[-np.inf], [np.inf]], np.tan(np.radians(np.where(is_steep, 0, angle)))
        )
        angled = np.flatnonzero(~is_steep.all(axis=0))
        rating = band("branch", base)[1]
        flows = np.repeat(rating[np.isfinite(rating)], 2)
        self.flow_count = len(flows)
        self.lower, self.upper = np.hstack(
            [
                band("slack", base),
                band("reactive", base),
                band("voltage")[:, : network.pq_count],
                tangent[:, angled],
                [np.full(len(flows), -np.inf), flows],
            ]
        )
        rated = limits["branch"].kernel_data().rated[: len(flows) // 2]
        self.tables = MonitoredTables(indices(angled), rated, lane_array(2 * len(self.lower)))
        y, _, control_map, state, values = layout
        self._arguments = y, control_map, state, values, point, self.tables
        self._read_rows = Composed(read_rows)

    def read(self, x: Array, voltage: Array) -> Readings:
        """Return the readings for each row of controls and of node voltages, solved or not."""
        readings = np.empty((len(x), len(self.lower)), complex)
        lacking = np.empty(voltage.shape, complex)
        given = floats(x), np.ascontiguousarray(voltage).view(float)
        self._read_rows(*self._arguments, *given, readings.view(float), lacking.view(float))
        return Readings(readings, lacking)


@helper
def read_monitored(
    y: Admittance, state: State, links: Array, tables: MonitoredTables, values: Array
) -> None:
    readings, voltage, k = tables.readings, state.voltage, 0
    for part, first in ((0, y.free_count), (1, y.pq_count)):
        for node in range(first, len(y.row_start) - 1):
            store(
                readings,
                2 * k,
                load(state.power, 2 * node + part) - load(state.scheduled, 2 * node + part),
            )
            k += 1
    for node in range(y.pq_count):
        store(readings, 2 * k, sqrt(squared_magnitude(voltage, node)))
        k += 1
    for angled in tables.angled:
        link = links[angled]
        (e, f), (to_e, to_f) = load_complex(voltage, link.start), load_complex(voltage, link.end)
        tangent = (f * to_e - e * to_f) / (e * to_e + f * to_f)
        store(readings, 2 * k, tangent * status(link, values))
        k += 1
    for branch in tables.rated:
        link = links[branch.link]
        at_from = at_to = broadcast(1.0)
        if branch.limits_current:
            at_from = at_from / sqrt(squared_magnitude(voltage, link.start))
            at_to = sqrt(branch.to_weight / squared_magnitude(voltage, link.end))
        (p, q), (to_p, to_q) = end_flows(link, voltage, values)
        store_complex(readings, k, p * at_from, q * at_from)
        store_complex(readings, k + 1, to_p * at_to, to_q * at_to)
        k += 2


def read_rows(
    y: Admittance,
    control_map: ControlMap,
    state: State,
    values: Array,
    point: Point,
    tables: MonitoredTables,
    controls: Array,
    voltages: Array,
    readings: Array,
    lacking: Array,
) -> None:
    """The kernel of `Monitored.read`."""
    for first in range(0, len(controls), WIDTH):
        gather(controls, first, 0, controls.shape[1], values)
        gather(voltages, first, 0, voltages.shape[1], state.voltage)
        schedule(control_map, point, state, values)
        compute_power(y, state, 0)
        read_monitored(y, state, control_map.links, tables, values)
        scatter_rows(tables.readings, first, readings, 0)
        for row in range(len(state.power)):
            store(state.power, row, load(state.scheduled, row) - load(state.power, row))
        scatter_rows(state.power, first, lacking, 0)
