"""What the verifier asks of a kind of device radio, and the one place that knows which kinds there are."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from ssp_solver.arrays import Floats, Ints
from ssp_solver.documents.allocation import ServedDevice
from ssp_solver.radio.network import IDEAL, Network
from ssp_solver.verifier.findings import Findings
from ssp_solver.verifier.radios.ideal import IdealCheck
from ssp_solver.verifier.radios.modes import ModeCheck

_DEVICES_AT_ONCE = 1024


class RadioCheck(Protocol):
    """Every argument has a row for each (device, node) in question."""

    def carried_bps(self, device: Ints, node: Ints, orders: Sequence[ServedDevice], findings: Findings) -> Floats:
        """The highest mean rate that each order allows. Notes those that the radio cannot carry out."""

    def reach_bps(self, device: Ints, node: Ints) -> Floats:
        """The highest mean rate of any order."""

    def raise_profits(self, device: Ints, node: Ints, subchannel: float, backhaul: Floats, best: Floats) -> None:
        """Raise `best`, by device, to the most that an order at these nodes earns."""


def checks_for(network: Network, device: Ints) -> Iterator[tuple[Ints, RadioCheck]]:
    """Each kind of radio among these devices, with its rows."""
    for kind in np.unique(network.radio[device]).tolist():
        check = IdealCheck(network) if kind == IDEAL else ModeCheck(network, network.tables[kind])
        yield np.flatnonzero(network.radio[device] == kind), check


def best_profits(network: Network, subchannel: float, backhaul: Floats) -> Floats:
    """max over node, count n and rate of score − μ·n − π·load; −∞ for a device that no node can serve."""
    best = np.full(len(network.device_ids), -np.inf)
    cheapest_first = np.argsort(backhaul, kind="stable")
    for first in range(0, len(best), _DEVICES_AT_ONCE):
        # A node matters only if it hears the device better than every cheaper one.
        gain = network.gain[first : first + _DEVICES_AT_ONCE, cheapest_first]
        device, place = np.nonzero(np.diff(np.maximum.accumulate(gain, axis=1), axis=1, prepend=0) > 0)
        for rows, check in checks_for(network, device + first):
            check.raise_profits(device[rows] + first, cheapest_first[place[rows]], subchannel, backhaul, best)
    return best
