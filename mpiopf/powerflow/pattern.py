"""The symbolic half of the block LU: where the Jacobian's blocks and their fill are kept."""

from typing import NamedTuple

import numpy as np

from mpiopf.arrays import Array, indices
from mpiopf.powerflow.model import Network
from mpiopf.powerflow.state import Admittance


class Pattern(NamedTuple):
    """Slots of 2×2 blocks. With n free nodes, slot i < n is the diagonal block of node i.

    Eliminating `pivot[k]` touches its edges, from `edge_start[k]`. Edge e leads to the node
    `neighbour[e]`; its block in the pivot's row is slot n + 2e, and in the pivot's column slot
    n + 2e + 1. The last slot takes the entries of reference nodes, and is never read.
    """

    slot_count: int
    pivot: Array
    edge_start: Array
    neighbour: Array
    update_slot: Array  # per pivot, for each ordered pair of its neighbours
    entry_slot: Array  # of each common entry of Ybus
    lane_entry_slot: Array
    fill_slot: Array  # those that no common entry has
    g: Array  # the common entries, in the precision of the blocks
    b: Array
    stiffness: Array  # Σ |Y_ik| per node
    zero_pivot: Array  # the determinant below which rounding may be all there is


def analyse(
    network: Network, y: Admittance, precision: type, with_references: bool = False
) -> Pattern:
    """`with_references` makes them free nodes too, eliminated last, so that their |V| can move."""
    free = network.size if with_references else network.free_count
    adjacent: list[set[int]] = [set() for _ in range(free)]
    for i, k in zip(network.start.tolist(), network.end.tolist(), strict=True):
        if i < free and k < free:
            adjacent[i].add(k)
            adjacent[k].add(i)

    order = [*network.elimination_order.tolist(), *range(network.free_count, free)]
    slot = {(i, i): i for i in range(free)}
    neighbours = []
    for pivot in order:
        remaining = sorted(adjacent[pivot])
        neighbours.append(remaining)
        for i in remaining:
            adjacent[i].update(remaining)
            adjacent[i] -= {i, pivot}
            slot[pivot, i] = len(slot)
            slot[i, pivot] = len(slot)

    def slots(row_start: Array, columns: Array) -> Array:
        rows = np.repeat(np.arange(network.size), np.diff(row_start))
        pairs = zip(rows.tolist(), columns.tolist(), strict=True)
        return indices([slot.get(pair, len(slot)) for pair in pairs])

    entry_slot = slots(y.row_start, y.column)
    strength = np.abs(network.series)
    stiffness = network.at_nodes(network.start, strength) + network.at_nodes(network.end, strength)
    return Pattern(
        slot_count=len(slot) + 1,
        pivot=indices(order),
        edge_start=indices(np.cumsum([0, *map(len, neighbours)])),
        neighbour=indices([i for nodes in neighbours for i in nodes]),
        update_slot=indices([slot[i, j] for nodes in neighbours for i in nodes for j in nodes]),
        entry_slot=entry_slot,
        lane_entry_slot=slots(y.lane_row_start, y.lane_column),
        fill_slot=indices(np.setdiff1d(np.arange(len(slot)), entry_slot)),
        g=y.g.astype(precision),
        b=y.b.astype(precision),
        stiffness=stiffness.astype(precision),
        zero_pivot=((30 * np.finfo(precision).eps * stiffness) ** 2).astype(precision),
    )
