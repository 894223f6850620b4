"""Each device's node, number of sub-channels, mode and rate, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints, sum_by
from ssp_solver.radio.network import Network

LEFT_OUT = -1


@dataclass(frozen=True)
class Choices:
    """Rows of (device, node, count, mean rate, mode). A row at node `LEFT_OUT` has count and rate 0."""

    device: Ints
    node: Ints
    count: Ints
    rate_bps: Floats
    mode: Ints
    """In the numbering of the device's radio; 0 for one that has no modes."""

    @classmethod
    def left_out(cls, device: Ints) -> "Choices":
        return cls(
            device, np.full(len(device), LEFT_OUT), np.zeros_like(device), np.zeros(len(device)), np.zeros_like(device)
        )

    @classmethod
    def join(cls, parts: Sequence["Choices"]) -> "Choices":
        return cls(
            np.concatenate([part.device for part in parts]),
            np.concatenate([part.node for part in parts]),
            np.concatenate([part.count for part in parts]),
            np.concatenate([part.rate_bps for part in parts]),
            np.concatenate([part.mode for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.device)

    def __getitem__(self, rows: Ints | Bools) -> "Choices":
        return Choices(self.device[rows], self.node[rows], self.count[rows], self.rate_bps[rows], self.mode[rows])

    @property
    def is_served(self) -> Bools:
        return np.asarray(self.node != LEFT_OUT)

    @property
    def served(self) -> "Choices":
        return self[self.is_served]

    def at(self, rate_bps: Floats) -> "Choices":
        return replace(self, rate_bps=rate_bps)

    def for_all(self, devices: int) -> "Choices":
        """Expand to one row a device, in order. Devices without a row are left out, and a later row wins."""
        rows = Choices.left_out(np.arange(devices))
        rows.put(self.device, self)
        return rows

    def put(self, rows: Ints | Bools, other: "Choices") -> None:
        """Overwrite these rows, which belong to the same devices as the other's."""
        self.node[rows], self.count[rows], self.mode[rows] = other.node, other.count, other.mode
        self.rate_bps[rows] = other.rate_bps

    def distinct(self) -> tuple["Choices", Ints]:
        """Return the sorted distinct (device, node, count, mode) rows, and each original row's index among them."""
        key = (self.device * (self.node.max(initial=0) + 2) + self.node + 1) * (self.count.max(initial=0) + 1)
        _, first, which = np.unique(
            (key + self.count) * (self.mode.max(initial=0) + 1) + self.mode, return_index=True, return_inverse=True
        )
        return self[first], which

    def mesh_loads_bps(self, network: Network) -> Floats:
        """Return the traffic that each row puts on the mesh, which is 0 at a base station."""
        relayed = self.is_served & ~np.append(network.mesh.is_sink, True)[self.node]
        return np.where(relayed, network.load_bps(self.device, self.rate_bps), 0.0)

    def is_elastic(self, network: Network) -> Bools:
        """Mark the relayed rows that have no fixed traffic, and so load the mesh with their whole rate."""
        return np.asarray((self.mesh_loads_bps(network) > 0) & (network.traffic_bps[self.device] == 0))

    def at_least_rates(self, network: Network) -> "Choices":
        """Lower every elastic row to its least rate."""
        return self.at(np.where(self.is_elastic(network), network.least_rate_bps[self.device], self.rate_bps))

    def within(self, network: Network, room_bps: Floats) -> "Choices":
        """Lower the elastic rates at each node in proportion, until its load fits `room_bps` or they are the least."""
        least = self.at_least_rates(network)
        least_bps = least.node_loads_bps(network)
        granted = np.clip((room_bps - least_bps) / np.maximum(self.node_loads_bps(network) - least_bps, 1e-30), 0, 1)
        return self.at(least.rate_bps + granted[self.node] * (self.rate_bps - least.rate_bps))

    def node_loads_bps(self, network: Network) -> Floats:
        on = self.served
        return sum_by(on.node, on.mesh_loads_bps(network), len(network.node_ids))


class BestChoices:
    """Tracks each device's most profitable choice so far. Ties go to the earliest."""

    def __init__(self, devices: int) -> None:
        self.choices = Choices.left_out(np.arange(devices))
        self.profit = np.full(devices, -np.inf)

    def enter(self, entrants: Choices, profit: Floats) -> None:
        rows = np.flatnonzero(profit > self.profit[entrants.device])[::-1]
        np.maximum.at(self.profit, entrants.device[rows], profit[rows])
        winners = entrants[rows[profit[rows] == self.profit[entrants.device[rows]]]]
        self.choices.put(winners.device, winners)
