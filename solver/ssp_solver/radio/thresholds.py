"""The paper's model of interference: a sender disturbs whoever hears it above a threshold, and nobody else."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import networkx as nx
import numpy as np

from ssp_solver.arrays import Bools, Ints
from ssp_solver.documents.state import Mesh, Node
from ssp_solver.radio.mesh import MeshGraph
from ssp_solver.radio.propagation import mesh_gains
from ssp_solver.radio.shannon import capacity_bps


@dataclass(frozen=True)
class ThresholdMesh(MeshGraph):
    disturbs: Bools
    """Shape (sender, receiver). True on the diagonal: a node cannot hear while it sends."""

    @classmethod
    def build(cls, nodes: Sequence[Node], mesh: Mesh, width_hz: float) -> Self:
        is_sink = np.array([node.role == "base_station" for node in nodes], dtype=bool)
        gains = mesh_gains(nodes, mesh)
        received_w = mesh.tx_power_w * gains
        sender, receiver = np.nonzero((received_w >= mesh.rx_threshold_w) & ~is_sink[:, None] & (width_hz > 1e-9))
        capacity = capacity_bps(
            mesh.tx_power_w, width_hz, gains[sender, receiver], mesh.noise_w_per_hz, mesh.max_bps_per_hz
        )
        disturbs = (received_w >= mesh.interference_threshold_w) | np.eye(len(nodes), dtype=bool)
        return cls(is_sink, sender, receiver, capacity, disturbs)

    def conflicts(self, links: Ints) -> Bools:
        """Which pairs share a node, or have a sender that disturbs the other's receiver. True on the diagonal."""
        sender, receiver = self.sender[links], self.receiver[links]
        drowns = self.disturbs[sender][:, receiver]
        return np.asarray(drowns | drowns.T | (sender[:, None] == sender) | (receiver[:, None] == receiver))

    def conflict_graph(self, links: Ints) -> "nx.Graph[int]":
        first, second = np.nonzero(np.triu(self.conflicts(links), 1))
        graph: nx.Graph[int] = nx.Graph()
        graph.add_nodes_from(links.tolist())
        graph.add_edges_from(zip(links[first].tolist(), links[second].tolist(), strict=True))
        return graph
