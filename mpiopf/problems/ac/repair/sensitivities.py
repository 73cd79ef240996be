"""Linearise an AC problem at its start point, and lay out the tables of its repair."""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from mpiopf.arrays import Array, indices, records
from mpiopf.compiled.lanes import WIDTH, lane_array
from mpiopf.powerflow import pivoting
from mpiopf.powerflow.blocks import new_jacobian
from mpiopf.powerflow.factors import no_factors
from mpiopf.powerflow.state import Admittance
from mpiopf.powerflow.switching import REGULATOR, Switching, held_factors
from mpiopf.problems.ac.control_map import Point
from mpiopf.problems.ac.layout import Layout
from mpiopf.problems.ac.repair.monitored import Monitored
from mpiopf.problems.ac.repair.projection import CONSTRAINT, MOVABLE, ROW, Projection
from mpiopf.problems.ac.repair.rounds import Repair
from mpiopf.problems.ac.start import StartPoint
from mpiopf.problems.controls.generator import GeneratorP
from mpiopf.problems.controls.voltage import VoltageSetPoint
from mpiopf.problems.model.network import AcSystem, once_per_scenario
from mpiopf.problems.opf.slack_sharing import Balancing, absorbed_shares, balancing

_NUDGE = 1e-6  # of a control's range
_AT_ONCE = 64  # nudged controls, which bounds the memory on a large network
_ROUNDS, _SWEEPS = 3, 10
_MOST_ROWS = 128  # of one projection
_EASE = 4.0  # a share of P's range costs money, so other controls move by this many times as much
_MOST_SENSITIVITIES = 30_000_000  # beyond this, only the nearest constraints are included
_SAMPLE_ALLOWANCE = 1.1  # on the reach of the samples, for the error of the sensitivities
_FLAT = 1e-7  # per unit, over all the controls' ranges


def _sensitivities(
    problem: Any, monitored: Monitored, start: StartPoint, controls: Array, kept: Array
) -> Array:
    """Return the change of each `kept` constraint (a row) over each control's whole range."""
    system, network = problem.system, problem.system.network
    free, pq, admittance = network.free_count, network.pq_count, system.admittance(start.x)
    sensitivities = np.zeros((len(kept), len(controls)), np.complex64)
    try:
        jacobian = splu(pivoting.jacobian(network, admittance, start.voltage))
    except RuntimeError:  # singular, so nothing is projected
        return sensitivities

    before = monitored.read(start.x[None], start.voltage[None])
    for first in range(0, len(controls), _AT_ONCE):
        nudged = controls[first : first + _AT_ONCE]
        x = np.tile(start.x, (len(nudged), 1))
        x[np.arange(len(nudged)), nudged] += _NUDGE * (problem.upper - problem.lower)[nudged]
        voltage = system.at_set_points(np.tile(start.voltage, (len(nudged), 1)), x)
        lacking = monitored.read(x, voltage).lacking - before.lacking
        step = jacobian.solve(np.c_[lacking.real[:, :free], lacking.imag[:, :pq]].T).T
        voltage[:, :free] *= np.exp(1j * step[:, :free])
        voltage[:, :pq] *= 1 + step[:, free:]
        change = monitored.read(x, voltage).monitored - before.monitored
        sensitivities[:, first : first + _AT_ONCE] = change[:, kept].T / _NUDGE
    return sensitivities


@once_per_scenario
def _switching(system: AcSystem, precision: type, *, y: Admittance) -> Switching:
    network, buses = system.network, system.network.bus[system.network.pq_count :]
    jacobian, applied = new_jacobian(network, y, precision, switches=True), system.controls.applied
    regulators = records(
        REGULATOR,
        control=system.controls.rows(VoltageSetPoint, len(system.vm_min))[buses],
        vm_min=applied(system.controls.lower, VoltageSetPoint, system.case.buses.vm)[buses],
        vm_max=applied(system.upper, VoltageSetPoint, system.case.buses.vm)[buses],
        softness=1 / jacobian.pattern.stiffness[network.pq_count :],
    )
    return Switching(jacobian, regulators, lane_array(len(buses)), lane_array(len(buses)))


def _projection(
    constraints: Array, kept: Array, movable: Array, sensitivities: Array
) -> Projection:
    steepness = np.linalg.norm(sensitivities, axis=1)
    parts = np.stack([sensitivities.real, sensitivities.imag], axis=1)
    is_stored = np.c_[np.ones(len(kept), bool), constraints["is_flow"][kept]]
    constraints["row"][kept] = is_stored.sum(axis=1).cumsum() - is_stored.sum(axis=1)
    constraints["steepness"][kept] = np.where(steepness > _FLAT, steepness, 0)
    length = math.ceil(len(movable) / WIDTH)

    def vectors(count: int) -> Array:
        return lane_array(count * length, np.float32).reshape(count, length, WIDTH)

    stored = vectors(is_stored.sum())
    stored.reshape(len(stored), length * WIDTH)[:, : len(movable)] = parts[is_stored]
    return Projection(
        sweeps=_SWEEPS,
        constraints=constraints,
        movable=movable,
        shortlist=np.zeros(len(constraints), np.int64),
        rows=np.zeros(_MOST_ROWS, ROW),
        distance=lane_array(len(constraints)),
        side=lane_array(len(constraints)),
        floor=lane_array(len(movable), np.float32),
        ceiling=lane_array(len(movable), np.float32),
        steps=lane_array(len(movable), np.float32),
        sensitivities=stored,
        normals=vectors(_MOST_ROWS),
        least=lane_array(length, np.float32),
        most=lane_array(length, np.float32),
        free=lane_array(length, np.float32),
        z=lane_array(length, np.float32),
    )


def _nearest_constraints(monitored: Monitored, level: Array, is_flow: Array, most: int) -> Array:
    """Return the `most` constraints that are nearest to a finite limit."""
    margin = np.minimum(monitored.upper - level, level - monitored.lower) / np.where(
        is_flow, monitored.upper, 1
    )
    nearest = margin.argsort(kind="stable")[:most]
    return nearest[margin[nearest] < np.inf]


def _allow_for_samples(constraints: Array, kept: Array, reach: Array) -> None:
    """Narrow each band by the samples' changes in `reach`, as far as its width allows."""
    up, down = reach.max(axis=1, initial=0), -reach.min(axis=1, initial=0)
    fits = np.minimum(
        (constraints["upper"] - constraints["lower"])[kept] / (up + down + _FLAT), _SAMPLE_ALLOWANCE
    )
    constraints["up"][kept], constraints["down"][kept] = up * fits, down * fits


def _balancing(
    system: AcSystem, absorbed: Array, varied: Array, sensitivities: Array, bands: Array
) -> Balancing:
    """A unit's relief is its sensitivity, unless that is far from its DC share."""
    (dispatched, units), base = system.controls.of(GeneratorP), system.case.base_mva
    by_control = np.zeros((len(absorbed), len(system.controls)))
    by_control[:, varied] = -sensitivities * base / (system.upper - system.controls.lower)[varied]
    lossless = absorbed[:, system.network.node[system.case.generators.bus[units]]]
    relief = np.clip(by_control[:, dispatched], lossless / 2, lossless * 2)
    return balancing(system, relief, bands["lower"] * base, bands["upper"] * base)


def repair_of(
    problem: Any, start: StartPoint, layout: Layout, point: Point, precision: type, swings: Array
) -> Repair:
    """`swings` has a row per sample: how far it moves each control, or NaN if samples do not."""
    system, monitored = problem.system, Monitored(problem, layout, point)
    span = problem.upper - problem.lower
    slacks, is_uncertain = len(system.slack_units), np.isfinite(swings).any(axis=0) & (span > 0)
    is_held = (system.controls.step > 0) | system.controls.is_chosen_once
    varied = np.flatnonzero((span > 0) & ~is_held)
    reading = monitored.read(start.x[None], start.voltage[None]).monitored[0]
    is_flow = np.arange(len(reading)) >= len(reading) - monitored.flow_count
    level = np.where(is_flow, np.abs(reading), reading.real)
    nearest = _nearest_constraints(
        monitored, level, is_flow, _MOST_SENSITIVITIES // (2 * len(varied) + 1)
    )
    kept = np.union1d(np.arange(slacks), nearest)
    sensitivities = _sensitivities(problem, monitored, start, varied, kept)
    constraints = np.zeros(len(reading), CONSTRAINT)
    constraints["lower"], constraints["upper"], constraints["is_flow"] = (
        monitored.lower,
        monitored.upper,
        is_flow,
    )
    swung = (
        reading[kept, None] + sensitivities @ (np.nan_to_num(swings[:, varied]) / span[varied]).T
    )
    _allow_for_samples(
        constraints,
        kept,
        np.where(is_flow[kept, None], np.abs(swung), swung.real) - level[kept, None],
    )
    absorbed = absorbed_shares(system, np.abs(system.network.series))
    movable = varied[~is_uncertain[varied]]
    ease = np.where(system.controls.is_active_power[movable], 1, _EASE)
    switching, start_factors = _switching(system, precision, y=layout.y), None
    if not len(system.ybus.switched):
        at_start = system.network, system.admittance(start.x), start.voltage
        start_factors = held_factors(*at_start, switching.jacobian.pattern.stiffness)
    return Repair(
        rounds=_ROUNDS,
        switches=True,
        switching=switching,
        start_factors=start_factors or no_factors(precision),
        balancing=_balancing(
            system, absorbed, varied, sensitivities[:slacks].real, constraints[:slacks]
        ),
        absorbed=absorbed,
        monitored=monitored.tables,
        projection=_projection(
            constraints,
            kept,
            records(MOVABLE, control=movable, scale=span[movable] * ease),
            sensitivities[:, ~is_uncertain[varied]] * ease,
        ),
        uncertain=indices(np.flatnonzero(is_uncertain)),
        uncertain_mw=float(start.x[is_uncertain].sum()) or 1.0,
        start=start.x,
        best_values=lane_array(len(span)),
        best_voltage=lane_array(2 * system.network.size),
        worst=lane_array(1),
    )
