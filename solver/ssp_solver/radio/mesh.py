"""The mesh: its links, which of them conflict, and the ways to a base station."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.documents.state import Mesh, Node
from ssp_solver.radio.propagation import mesh_gains
from ssp_solver.radio.shannon import capacity_bps

LinkSet = tuple[int, ...]
"""Links that can send together, as sorted indices."""


@dataclass(frozen=True)
class MeshGraph:
    """Nodes and links are indices; link l runs from `sender[l]` to `receiver[l]`."""

    is_sink: Bools
    sender: Ints
    receiver: Ints
    capacity_bps: Floats
    disturbs: Bools
    """Shape (sender, receiver). True on the diagonal: a node cannot hear while it sends."""

    @classmethod
    def build(cls, nodes: Sequence[Node], mesh: Mesh, width_hz: float) -> "MeshGraph":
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

    @cached_property
    def link_between(self) -> dict[tuple[int, int], int]:
        return {ends: link for link, ends in enumerate(zip(self.sender.tolist(), self.receiver.tolist(), strict=True))}

    @cached_property
    def quickest_paths(self) -> dict[int, list[int]]:
        """For each node that can reach a base station, the links of the path that takes the least airtime a bit."""
        if not self.is_sink.any():
            return {}
        towards: nx.DiGraph[int] = nx.DiGraph()
        towards.add_nodes_from(range(len(self.is_sink)))
        towards.add_weighted_edges_from(
            zip(self.receiver.tolist(), self.sender.tolist(), (1 / self.capacity_bps).tolist(), strict=True)
        )
        paths = nx.multi_source_dijkstra_path(towards, np.flatnonzero(self.is_sink).tolist())
        return {
            node: [self.link_between[path[i], path[i - 1]] for i in range(len(path) - 1, 0, -1)]
            for node, path in paths.items()
        }

    @cached_property
    def connected(self) -> Bools:
        """The nodes that are, or can reach, a base station."""
        return np.isin(np.arange(len(self.is_sink)), list(self.quickest_paths))

    @cached_property
    def airtime_s_per_bit(self) -> Floats:
        """What one bit costs the mesh from each node, along its quickest path; 0 where there is none."""
        airtime = np.zeros(len(self.is_sink))
        for node, links in self.quickest_paths.items():
            airtime[node] = (1 / self.capacity_bps[links]).sum()
        return airtime
