"""Newton's method for one operating point, on SciPy's pivoting sparse LU.

It solves each hour's base point, and the rare candidate on which the lane kernel's fixed
elimination order meets a zero pivot.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mpiopf.arrays import Array
from mpiopf.powerflow.model import Network

_ITERATIONS = 15


def _derivatives(
    network: Network, admittance: sparse.csr_array, voltage: Array, free: int, pq: int
) -> sparse.csc_array:
    """∂(P of the first `free` nodes, Q of the first `pq`) / ∂(their angles, their ln |V|)."""
    entries = admittance.tocoo()
    term = voltage[entries.row] * np.conj(entries.data * voltage[entries.col])
    nodes = np.arange(network.size)
    power = network.at_nodes(entries.row, term)
    row, column = np.r_[entries.row, nodes], np.r_[entries.col, nodes]
    by_angle, by_magnitude = 1j * np.r_[-term, power], np.r_[term, power]
    values = np.r_[by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
    p_row, q_row, angle, magnitude = row < free, row < pq, column < free, column < pq
    keep = np.r_[p_row & angle, p_row & magnitude, q_row & angle, q_row & magnitude]
    rows = np.r_[row, row, row + free, row + free][keep]
    columns = np.r_[column, column + free, column, column + free][keep]
    return sparse.csc_array((values[keep], (rows, columns)), (free + pq, free + pq))


def jacobian(network: Network, admittance: sparse.csr_array, voltage: Array) -> sparse.csc_array:
    """∂(P of the free nodes, Q of the PQ nodes) / ∂(their angles, their ln |V|)."""
    return _derivatives(network, admittance, voltage, network.free_count, network.pq_count)


def full_jacobian(
    network: Network, admittance: sparse.csr_array, voltage: Array
) -> sparse.csc_array:
    """∂(P, Q) / ∂(angle, ln |V|) of all nodes."""
    return _derivatives(network, admittance, voltage, network.size, network.size)


def solve(
    network: Network, admittance: sparse.csr_array, power: Array, start: Array, tolerance: float
) -> Array | None:
    """The voltages at which the nodes inject `power`; None if Newton's method fails."""
    free, pq = network.free_count, network.pq_count
    voltage = start.copy()
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            lacking = power - voltage * np.conj(admittance @ voltage)
            mismatch = np.r_[lacking.real[:free], lacking.imag[:pq]]
            error = np.abs(mismatch).max(initial=0)
            if error < tolerance:
                return voltage
            if not error < 1e9:
                break
            try:
                step = splu(jacobian(network, admittance, voltage)).solve(mismatch)
            except RuntimeError:  # singular
                break
            voltage[:free] *= np.exp(1j * step[:free])
            voltage[:pq] *= 1 + step[free:]
    return None
