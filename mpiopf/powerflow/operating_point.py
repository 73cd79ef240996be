"""Find the operating solution of a power flow, and tell it from the low-voltage solutions.

Newton's method ends on whichever solution lies near its start. A case's stored voltages are mostly
the best start, but they may be flat behind a transformer that shifts by 150°, or simply wrong.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mpiopf.arrays import Array
from mpiopf.powerflow import pivoting
from mpiopf.powerflow.model import Network

TOLERANCE = 1e-8  # p.u. of mismatch
_COLLAPSED = 0.5  # p.u.; the nose of a PV curve lies above this
_SAME = 1e-4  # of the losses, within which two solutions are one
_LOAD_STEPS = (0.25, 0.5, 0.7, 0.85, 0.95, 1.0)


def within_half_turn(angle: Array) -> Array:
    """Return the angles less whole turns, so between −π and π."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


def is_operating(network: Network, admittance: sparse.csr_array, voltage: Array) -> bool:
    """Return whether a solution lies on the upper side of the PV curves.

    There, no branch has more than 90° across it, more reactive power raises every voltage, and
    more active power advances every PV bus. The last rule matters on a resistive line, whose
    second solution lies within 90°. A series capacitor can break the last two rules, so False is
    a doubt and no proof.
    """
    across = voltage[network.start] * np.conj(voltage[network.end] * np.exp(1j * network.shift))
    if np.abs(voltage).min() < _COLLAPSED or np.any(across.real < 0):
        return False
    free, pq = network.free_count, network.pq_count
    if not free:
        return True
    try:
        response = splu(pivoting.jacobian(network, admittance, voltage)).solve
    except RuntimeError:  # singular, as at the nose
        return False
    row = np.arange(free + pq)
    # The rows of Q at the PQ nodes and of P at the PV nodes are also those of |V| and of the angle.
    return all(
        np.all(response(is_raised.astype(float))[is_raised] > 0)
        for is_raised in (row >= free, (pq <= row) & (row < free))
    )


def _series_losses(network: Network, voltage: Array) -> float:
    """Return Σ |z| |I|² over the branches, per unit."""
    behind_tap = voltage[network.start] / (network.ratio * np.exp(1j * network.shift))
    return float(np.abs(network.series) @ np.abs(behind_tap - voltage[network.end]) ** 2)


def _consistent_shifts(network: Network, weight: Array, angle: Array) -> Array:
    """Return the shifts with whole turns added, so that 330° beside −30° drives no loop flow.

    The turns are read from the phasors of the network without load. `angle` has the references'.
    """
    if not network.shift.any():
        return network.shift
    free, turn = network.free_count, np.exp(1j * network.shift)
    start, end = network.start, network.end
    values = np.r_[weight, weight, -weight * turn, -weight * np.conj(turn)]
    places = np.r_[start, end, start, end], np.r_[start, end, end, start]
    matrix = sparse.csc_array((values, places), (network.size, network.size))
    phasor = np.exp(1j * angle)
    phasor[:free] = splu(matrix[:free, :free]).solve(-(matrix[:free, free:] @ phasor[free:]))
    drop = network.incidence @ np.r_[np.angle(phasor[:free]), angle[free:]]
    return network.shift + 2 * np.pi * np.round((drop - network.shift) / (2 * np.pi))


def dc_start(network: Network, power: Array, stored: Array) -> Array:
    """Return the angles of a DC flow, with 1 p.u. wherever `stored` has no set point."""
    free = network.free_count
    angle = np.radians(network.case.buses.va[network.bus])
    weight = np.abs(network.series) / network.ratio
    shifted = weight * _consistent_shifts(network, weight, angle)
    driving = (
        power.real
        + network.at_nodes(network.start, shifted)
        - network.at_nodes(network.end, shifted)
    )
    matrix = network.laplacian(weight)
    angle[:free] = splu(matrix[:free, :free]).solve(
        driving[:free] - matrix[:free, free:] @ angle[free:]
    )
    magnitude = np.abs(stored)
    magnitude[: network.pq_count] = 1.0
    return magnitude * np.exp(1j * angle)


def _solutions(
    network: Network, admittance: sparse.csr_array, power: Array, stored: Array
) -> Iterator[Array]:
    """Yield the solutions from the stored voltages, from a DC flow, and by raising the load."""

    def solved(share: float, start: Array) -> Array | None:
        return pivoting.solve(network, admittance, share * power, start, TOLERANCE)

    if (own := solved(1.0, stored)) is not None:
        yield own
    if (voltage := solved(1.0, dc_start(network, power, stored))) is not None:
        yield voltage
    if own is None and voltage is None:
        return
    voltage = dc_start(network, _LOAD_STEPS[0] * power, stored)
    for share in _LOAD_STEPS:
        if (voltage := solved(share, voltage)) is None:
            return
    yield voltage


def operating_solution(
    network: Network, admittance: sparse.csr_array, power: Array, stored: Array
) -> Array | None:
    """Return the voltages at which the nodes inject `power`; None if none are found.

    `stored` has the case's voltages, at the set points. If every solution is in doubt, the one
    with the least losses is returned.
    """
    best, least = None, np.inf
    for voltage in _solutions(network, admittance, power, stored):
        if is_operating(network, admittance, voltage):
            return voltage
        if (losses := _series_losses(network, voltage)) < least * (1 - _SAME):
            best, least = voltage, losses
    return best
