"""The verifier's interface to a kind of device radio, and the choice of its implementation."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from ssp_documents.allocation import ServedDevice
from ssp_solver.arrays import Bools, Floats, Ints, marked_cells, row_batches
from ssp_solver.radio.network import IDEAL, Network
from ssp_solver.verifier.findings import Findings
from ssp_solver.verifier.radios.ideal import IdealCheck
from ssp_solver.verifier.radios.modes import ModeCheck

_DEVICES_AT_ONCE = 1024


class RadioCheck(Protocol):
    """Checks for one kind of radio. Every argument has one row for each (device, node) pair."""

    def carried_bps(self, device: Ints, node: Ints, orders: Sequence[ServedDevice], findings: Findings) -> Floats:
        """Return the highest mean rate that each order allows, and report orders that the radio cannot follow."""

    def needed_power_w(self, device: Ints, node: Ints, orders: Sequence[ServedDevice]) -> Floats:
        """Return the least power at which each order works, ignoring the radio's levels and limits."""

    def least_blocks(self, device: Ints, node: Ints) -> Ints:
        """Return the fewest sub-channels that carry the least rate; a slot's width plus 1 if none do."""

    def raise_profits(self, device: Ints, node: Ints, subchannel: float, backhaul: Floats, best: Floats) -> None:
        """Raise `best`, by device, to the most that an order at these nodes earns."""


def checks_for(network: Network, device: Ints) -> Iterator[tuple[Ints, RadioCheck]]:
    """Group these devices by kind of radio, and yield each group's rows and check."""
    for kind in np.unique(network.radio[device]).tolist():
        check = IdealCheck(network) if kind == IDEAL else ModeCheck(network, network.tables[kind])
        yield np.flatnonzero(network.radio[device] == kind), check


def least_blocks(network: Network, device: Ints, node: Ints) -> Ints:
    """`RadioCheck.least_blocks`, for devices with any kinds of radio."""
    count = np.zeros_like(device)
    for rows, check in checks_for(network, device):
        count[rows] = check.least_blocks(device[rows], node[rows])
    return count


def power_needed(network: Network, orders: Sequence[ServedDevice]) -> Floats:
    """Compute the least power at which each order works, as a multiple of the power that it has."""
    device, node, needed_w = network.rows_in(orders), network.nodes_in(orders), np.zeros(len(orders))
    for rows, check in checks_for(network, device):
        needed_w[rows] = check.needed_power_w(device[rows], node[rows], [orders[i] for i in rows])
    return np.asarray(needed_w / [order.power_w for order in orders])


def narrowest_blocks(network: Network, device: Ints, nodes: Bools) -> Ints:
    """Compute `least_blocks` for each device at its strongest among these nodes."""
    (node, gain), count = network.strongest(device, nodes), np.full(len(device), network.access.subchannels + 1)
    if (heard := gain > 0).any():
        count[heard] = least_blocks(network, device[heard], node[heard])
    return count


def useful_pairs(network: Network, backhaul: Floats, nodes: Bools | None = None) -> Iterator[tuple[Ints, Ints]]:
    """Yield batches of (device, node) in which the node hears the device better than any that costs no more."""
    cheapest_first = np.argsort(backhaul, kind="stable")
    if nodes is not None:
        cheapest_first = cheapest_first[nodes[cheapest_first]]
    for first in range(0, len(network.device_ids), _DEVICES_AT_ONCE):
        gain, pairs = network.gain[first : first + _DEVICES_AT_ONCE], []
        for rows in row_batches(*gain.shape):
            peak = np.maximum.accumulate(gain[rows].take(cheapest_first, axis=1), axis=1)
            device, place = marked_cells(np.c_[peak[:, :1] > 0, peak[:, 1:] > peak[:, :-1]])
            pairs.append([device + first + rows.start, cheapest_first[place]])
        device, node = np.concatenate(pairs, axis=1)
        # Of a device's nodes that have one price, the last is the strongest.
        is_last = (np.diff(device, append=-1) != 0) | (np.diff(backhaul[node], append=0) != 0)
        yield device[is_last], node[is_last]


def best_profits(network: Network, subchannel: float, backhaul: Floats) -> Floats:
    """max over node, count n and rate of score − μ·n − π·load; −∞ for a device that no node can serve."""
    best = np.full(len(network.device_ids), -np.inf)
    for device, node in useful_pairs(network, backhaul):
        for rows, check in checks_for(network, device):
            check.raise_profits(device[rows], node[rows], subchannel, backhaul, best)
    return best
