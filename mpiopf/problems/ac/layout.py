"""Lay an AC system out as the flat arrays that its kernel takes."""

from typing import NamedTuple

import numpy as np

from mpiopf.arrays import Array, records
from mpiopf.powerflow.lanes import lane_array
from mpiopf.powerflow.pattern import Pattern, analyse
from mpiopf.powerflow.state import Admittance, State, lane_admittance, new_state
from mpiopf.problems.ac.kernel import ENTRY, INJECTION, Q_SHARE, SET_POINT, STEP, Wiring, Work
from mpiopf.problems.systems import AcSystem, once_per_scenario


class Layout(NamedTuple):
    """The kernel's arguments that stay the same from hour to hour."""

    y: Admittance
    pattern: Pattern
    wiring: Wiring
    state: State
    work: Work


def _lane_entries(system: AcSystem) -> list[Array]:
    """Ybus entries of the form value · control^exponent: control, exponent, row, column, value."""
    network = system.network
    taps, branches = system.controls.of("tap")
    links = np.searchsorted(network.branch, branches)
    start, end = network.start[links], network.end[links]
    shunts, buses = system.controls.of("susceptance")
    nodes = network.node[buses]
    per_mvar = np.full(len(shunts), 1j / system.case.base_mva)
    entries = (
        np.r_[taps, taps, taps, shunts],
        np.repeat([-2, -1, -1, 1], [len(taps)] * 3 + [len(shunts)]),
        np.r_[start, start, end, nodes],
        np.r_[start, end, start, nodes],
        np.r_[network.y_self[links], network.y_ft[links], network.y_tf[links], per_mvar],
    )
    by_row = np.argsort(entries[2], kind="stable")
    return [column[by_row] for column in entries]


def _q_shares(system: AcSystem) -> Array:
    network, units = system.network, system.case.generators
    shares = records(
        Q_SHARE,
        source=system.first_q_row + network.node[units.bus] - network.pq_count,
        **{name: getattr(system.shares, name) for name in ("anchor", "bus_anchor", "up", "down")},
    )
    loads = np.isfinite(units.q_per_p)  # their Q is a share of their own P
    ratio = {"up": units.q_per_p, "down": units.q_per_p}
    shares[loads] = records(Q_SHARE, source=system.p_rows, anchor=0, bus_anchor=0, **ratio)[loads]
    return shares[system.priced_units]


def _wiring(system: AcSystem) -> Wiring:
    controls, network, base = system.controls, system.network, float(system.case.base_mva)
    steps = records(STEP, control=range(len(controls)), lower=controls.lower, size=controls.step)
    by, (voltages, buses) = system.injections, controls.of("v")
    rows, per_unit = 2 * by["node"] + by["is_reactive"], by["factor"] / base
    columns, exponents, _, _, values = _lane_entries(system)
    return Wiring(
        base_mva=base,
        first_slack=len(controls),
        steps=steps[controls.step > 0],
        injections=records(INJECTION, control=by["control"], row=rows, per_unit=per_unit),
        set_points=records(SET_POINT, control=voltages, node=network.node[buses]),
        entries=records(ENTRY, control=columns, exponent=exponents, value=values),
        q_shares=_q_shares(system),
    )


@once_per_scenario
def layout_of(system: AcSystem, precision: type) -> Layout:
    network = system.network
    _, _, rows, columns, _ = _lane_entries(system)
    tapped = np.isin(network.branch, system.controls.of("tap")[1])
    # An infinite ratio leaves only the to end's own admittance in the common part.
    ratio = np.where(tapped, np.inf, network.ratio)
    y = lane_admittance(network, ratio, system.fixed_shunt, rows, columns)
    pattern = analyse(network, y, precision)
    work = Work(
        values=lane_array(system.row_count),
        start=lane_array(2 * network.size),
        blocks=lane_array(4 * pattern.slot_count, precision),
        steps=lane_array(6 * network.size, precision),
    )
    return Layout(y, pattern, _wiring(system), new_state(y), work)
