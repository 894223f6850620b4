"""The decision that every method makes: for a device, a node, a number of sub-channels and a rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints, sum_by
from ssp_solver.radio.network import Network

LEFT_OUT = -1


@dataclass(frozen=True)
class Choices:
    """Rows of (device, node, count, mean rate). A row at node `LEFT_OUT` has count and rate 0."""

    device: Ints
    node: Ints
    count: Ints
    rate_bps: Floats

    @classmethod
    def left_out(cls, device: Ints) -> "Choices":
        return cls(device, np.full(len(device), LEFT_OUT), np.zeros(len(device), dtype=np.int64), np.zeros(len(device)))

    @classmethod
    def join(cls, parts: Sequence["Choices"]) -> "Choices":
        return cls(
            np.concatenate([part.device for part in parts]),
            np.concatenate([part.node for part in parts]),
            np.concatenate([part.count for part in parts]),
            np.concatenate([part.rate_bps for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.device)

    def __getitem__(self, rows: Ints | Bools) -> "Choices":
        return Choices(self.device[rows], self.node[rows], self.count[rows], self.rate_bps[rows])

    @property
    def is_served(self) -> Bools:
        return np.asarray(self.node != LEFT_OUT)

    @property
    def served(self) -> "Choices":
        return self[self.is_served]

    def at(self, rate_bps: Floats) -> "Choices":
        return replace(self, rate_bps=rate_bps)

    def for_all(self, devices: int) -> "Choices":
        """One row for each of `devices` devices, in order. Those without a row are left out; a later row wins."""
        rows = Choices.left_out(np.arange(devices))
        rows.node[self.device], rows.count[self.device] = self.node, self.count
        rows.rate_bps[self.device] = self.rate_bps
        return rows

    def distinct(self) -> tuple["Choices", Ints]:
        """One row for each (device, node, count), sorted; and for each of our rows, which of those it is."""
        key = (self.device * (self.node.max(initial=0) + 2) + self.node + 1) * (self.count.max(initial=0) + 1)
        _, first, which = np.unique(key + self.count, return_index=True, return_inverse=True)
        return self[first], which

    def scores(self, network: Network) -> Floats:
        """Each row's term of the objective, at the least power for its rate."""
        scores, on = np.zeros(len(self)), self.served
        power_w = network.power_w(on.device, on.node, on.count, on.rate_bps)
        scores[self.is_served] = network.score(
            on.device, network.efficiency_bits_per_j(on.device, on.rate_bps, power_w)
        )
        return scores

    def mesh_loads_bps(self, network: Network) -> Floats:
        """What each row hands to the mesh: nothing at a base station."""
        relayed = self.is_served & ~np.append(network.mesh.is_sink, True)[self.node]
        return np.where(relayed, network.load_bps(self.device, self.rate_bps), 0.0)

    def is_elastic(self, network: Network) -> Bools:
        """The rows whose load on the mesh is their rate."""
        return np.asarray((self.mesh_loads_bps(network) > 0) & (network.traffic_bps[self.device] == 0))

    def node_loads_bps(self, network: Network) -> Floats:
        on = self.served
        return sum_by(on.node, on.mesh_loads_bps(network), len(network.node_ids))


def least_counts(network: Network, device: Ints, node: Ints, rate_bps: Floats | None = None) -> Ints:
    """The fewest sub-channels that carry a rate, by default the least one; one more than there are, where none do."""
    rate_bps = network.least_rate_bps[device] if rate_bps is None else rate_bps
    low = np.zeros(len(device), dtype=np.int64)
    high = np.where(network.reach_bps(device, node, 1) >= rate_bps, 1, network.access.subchannels + 1)
    while len(rows := np.flatnonzero(high - low > 1)):
        middle = (low[rows] + high[rows]) // 2
        enough = network.reach_bps(device[rows], node[rows], middle) >= rate_bps[rows]
        high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
    return high
