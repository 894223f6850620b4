"""The paper's model of interference: a sender disturbs whoever hears it above a threshold, and nobody else."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ssp_documents.mesh import Mesh
from ssp_documents.state import Node
from ssp_solver.arrays import Bools, Floats, Ints, marked_cells
from ssp_solver.backends.libraries import nx
from ssp_solver.radio.mesh import MeshGraph
from ssp_solver.radio.propagation import MEDIAN, interference_and_signal_gains
from ssp_solver.radio.ranking import nearest_first
from ssp_solver.radio.shannon import capacity_bps


@dataclass(frozen=True)
class ThresholdMesh(MeshGraph):
    disturbs: Bools
    """Shape (sender, receiver). True on the diagonal: a node cannot hear while it sends."""
    gain: Floats
    """For interference, where a prediction counts at its median."""
    signal_gain: Floats
    radios: Mesh
    width_hz: float

    @classmethod
    def build(
        cls,
        nodes: Sequence[Node],
        mesh: Mesh,
        width_hz: float,
        reliability: float = MEDIAN,
        expired: Container[str] = (),
    ) -> Self:
        """The `expired` nodes get no link."""
        is_sink = np.array([node.role == "base_station" for node in nodes], dtype=bool)
        gains, signal = interference_and_signal_gains(nodes, mesh, reliability)
        has_band = np.array([width_hz > 1e-9 and node.id not in expired for node in nodes], dtype=bool)
        is_heard = mesh.tx_power_w * signal >= mesh.rx_threshold_w
        sender, receiver = marked_cells(is_heard & (has_band & ~is_sink)[:, None] & has_band)
        capacity = capacity_bps(
            mesh.tx_power_w, width_hz, signal[sender, receiver], mesh.noise_w_per_hz, mesh.max_bps_per_hz
        )
        disturbs = (mesh.tx_power_w * gains >= mesh.interference_threshold_w) | np.eye(len(nodes), dtype=bool)
        return cls(is_sink, sender, receiver, capacity, None, disturbs, gains, signal, mesh, width_hz)

    @cached_property
    def nearest_first(self) -> Ints:
        return nearest_first(self.gain)

    def widened(self, factor: float) -> Floats:
        return self._shannon_bps(self.signal_gain[self.sender, self.receiver], factor * self.width_hz)

    def rates_together_bps(self, links: Ints) -> Floats:
        """Compute the links' Shannon rates when all send at once, counting other senders as noise."""
        heard = self.gain[np.ix_(self.sender[links], self.receiver[links])]
        others = np.where(np.eye(len(links), dtype=bool), 0, heard).sum(axis=0)
        noise_rise = 1 + self.radios.tx_power_w * others / (self.radios.noise_w_per_hz * self.width_hz)
        return self._shannon_bps(self.signal_gain[self.sender[links], self.receiver[links]] / noise_rise, self.width_hz)

    def _shannon_bps(self, gain: Floats, width_hz: float) -> Floats:
        radios = self.radios
        return capacity_bps(radios.tx_power_w, width_hz, gain, radios.noise_w_per_hz, radios.max_bps_per_hz)

    def conflicts(self, links: Ints) -> Bools:
        """Mark pairs that share a node, or where one's sender disturbs the other's receiver. True on the diagonal."""
        sender, receiver = self.sender[links], self.receiver[links]
        node = np.arange(len(self.is_sink))[:, None]
        as_sender = self.disturbs[:, receiver] | (node == sender)
        as_receiver = self.disturbs[sender].T | (node == receiver)
        return np.asarray(np.ascontiguousarray(as_sender)[sender] | np.ascontiguousarray(as_receiver)[receiver])

    def conflict_graph(self, links: Ints) -> "nx.Graph[int]":
        first, second = np.nonzero(np.triu(self.conflicts(links), 1))
        graph: nx.Graph[int] = nx.Graph()
        graph.add_nodes_from(links.tolist())
        graph.add_edges_from(zip(links[first].tolist(), links[second].tolist(), strict=True))
        return graph
