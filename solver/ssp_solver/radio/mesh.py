"""The mesh's links and its paths to base stations. Each interference model subclasses it."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ssp_documents.allocation import Send, UsedChannel
from ssp_solver.arrays import Bools, Floats, Ints

SendSet = tuple[int, ...]
"""Sends that can be on the air together, sorted.

A send is a link at one setting of its radio, numbered link + setting·links. Where links have a single setting, as in
the paper, a send is just its link.
"""


@dataclass(frozen=True)
class MeshGraph:
    """Nodes and links are indices; link l runs from `sender[l]` to `receiver[l]`."""

    is_sink: Bools
    sender: Ints
    receiver: Ints
    capacity_bps: Floats
    """Each link's rate if it sent for the whole frame, with no other sender."""
    frame_slots: int | None
    """The number of slots in the mesh frame; None if shares are continuous."""
    closed: frozenset[int] = field(default=frozenset(), kw_only=True)
    """The nodes that take no devices: those that are draining, and the routers whose only way out is through them."""

    def with_draining(self, draining: Bools) -> Self:
        """Drop the links into the closed nodes from all others. What a closed node still hears keeps its way out."""
        if not draining.any():
            return self
        is_open = reaching(self.is_link, self.is_sink & ~draining, ~self.is_sink & ~draining)
        closed = draining | (self.connected & ~is_open)
        kept = closed[self.sender] | ~closed[self.receiver]
        return replace(
            self,
            sender=self.sender[kept],
            receiver=self.receiver[kept],
            capacity_bps=self.capacity_bps[kept],
            closed=frozenset(np.flatnonzero(closed).tolist()),
        )

    @cached_property
    def takes_devices(self) -> Bools:
        """The nodes that have a way to a base station, and are not closed."""
        return self.connected & ~np.isin(np.arange(len(self.is_sink)), list(self.closed))

    def in_whole_slots(self, share: float, rounding: Callable[[float], int] = round) -> float:
        """Round a share of the frame to whole slots, if it has any. Float error alone never costs a slot."""
        if not self.frame_slots:
            return share
        slots = share * self.frame_slots
        return (round(slots) if math.isclose(slots, round(slots), rel_tol=1e-9) else rounding(slots)) / self.frame_slots

    def widened(self, factor: float) -> Floats:
        """Compute each link's capacity on a band that is `factor` times as wide."""
        return factor * self.capacity_bps

    def described(self, sends: SendSet, names: Sequence[str]) -> list[Send] | None:
        """Write the sends' modes, powers and channels, if the model has any. `names` are the nodes' ids."""
        return None

    def spends_margin(self, sends: SendSet) -> bool:
        """Check whether these sends work only by using part of the fade margin."""
        return False

    def channels_used(self, send_sets: Iterable[SendSet]) -> list[UsedChannel] | None:
        """List the channels that these sets use; None if the band has no channels."""
        return None

    def links_of(self, sends: Sequence[int] | Ints) -> Ints:
        return np.asarray(sends, dtype=np.int64) % max(len(self.sender), 1)

    def speeds(self, sends: Sequence[int] | Ints) -> Floats:
        """Return each send's rate, as a share of its link's capacity."""
        return np.ones(len(sends))

    def link_weights(self, backhaul: Floats) -> Floats:
        """Compute what a whole frame on each link earns at these prices: capacity·max(π_sender − π_receiver, 0)."""
        earning = self.capacity_bps * np.maximum(backhaul[self.sender] - backhaul[self.receiver], 0)
        return np.where(self.connected[self.sender] & self.connected[self.receiver], earning, 0)

    def weight_of(self, sends: SendSet, weights: Floats) -> float:
        return float((weights[self.links_of(sends)] * self.speeds(sends)).sum())

    @cached_property
    def link_between(self) -> Mapping[tuple[int, int], int]:
        return _LinkNumbers(self)

    @cached_property
    def quickest_paths(self) -> dict[int, list[int]]:
        """For each node that can reach a base station, the links of the path that takes the least airtime a bit."""
        return self.cheapest_paths(1 / self.capacity_bps)

    @property
    def greedy_routings(self) -> Iterator[dict[int, list[int]]]:
        """Single-path routings to try before solving an LP, the likeliest first. Each is like `quickest_paths`."""
        yield self.quickest_paths

    def cheapest_tree(self, cost: Floats) -> tuple[Floats, Ints]:
        """Find each node's least cost to a base station (or infinity), and the first link of that path (or −1).

        Bellman–Ford takes a step for each hop, which is as quick here as SciPy's Dijkstra and needs no loading.
        """
        distance, first = np.where(self.is_sink, 0, np.inf), np.full(len(self.is_sink), -1)
        fresh = self.is_sink
        while len(links := np.flatnonzero(fresh[self.receiver])):
            via, before = distance[self.receiver[links]] + cost[links], distance.copy()
            np.minimum.at(distance, self.sender[links], via)
            fresh = distance < before
            best = links[(via == distance[self.sender[links]]) & fresh[self.sender[links]]][::-1]
            first[self.sender[best]] = best
        return distance, first

    def cheapest_paths(self, cost: Floats) -> dict[int, list[int]]:
        distance, first = self.cheapest_tree(cost)
        return self.paths_along(first, np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()])

    def paths_along(self, first: Ints, nodes: Ints) -> dict[int, list[int]]:
        """Follow each node's `first` link to a base station, from these nodes."""
        paths: dict[int, list[int]] = {}
        onward, links = np.append(self.receiver, -1)[first].tolist(), first.tolist()
        for node in nodes.tolist():
            here, paths[node] = node, []
            while links[here] >= 0:
                paths[node].append(links[here])
                here = onward[here]
        return paths

    def outflows_bps(self, tree: Ints, loads_bps: Floats, distance: Floats) -> Floats:
        """Add to each node's load what it relays along the links of a `tree`, in which `distance` falls at each hop."""
        through_bps = loads_bps.copy()
        for link in tree[np.argsort(-distance[self.sender[tree]])].tolist():
            through_bps[self.receiver[link]] += through_bps[self.sender[link]]
        return through_bps

    @cached_property
    def first_hops(self) -> list[int]:
        """The first link of each quickest path. Together they form a tree."""
        return [links[0] for links in self.quickest_paths.values() if links]

    @cached_property
    def connected(self) -> Bools:
        """The nodes that are, or can reach, a base station."""
        return reaching(self.is_link, self.is_sink, ~self.is_sink)

    @cached_property
    def routed_through(self) -> Bools:
        """Shape (router, node): whether the router sends on the node's quickest path."""
        through = np.zeros((len(self.is_sink),) * 2, dtype=bool)
        for node, links in self.quickest_paths.items():
            through[self.sender[links], node] = True
        return through

    def keeps_paths_without(self, channel: str) -> bool:
        """Check whether every quickest path is sure to work without this channel."""
        return False

    @cached_property
    def is_link(self) -> Bools:
        """Shape (sender, receiver)."""
        is_link = np.zeros((len(self.is_sink),) * 2, dtype=bool)
        is_link[self.sender, self.receiver] = True
        return is_link

    @cached_property
    def airtime_s_per_bit(self) -> Floats:
        """What one bit costs the mesh from each node, along its quickest path; 0 where there is none."""
        airtime = np.zeros(len(self.is_sink))
        for node, links in self.quickest_paths.items():
            airtime[node] = (1 / self.capacity_bps[links]).sum()
        return airtime


def reaching(is_link: Bools, ends: Bools, relays: Bools) -> Bools:
    """Mark the `ends`, and the `relays` that have a path to one through each other."""
    reached = ends.copy()
    waiting, fresh = np.flatnonzero(relays & ~ends), np.flatnonzero(ends)
    while len(fresh):
        joins = is_link[np.ix_(waiting, fresh)].any(axis=1)
        waiting, fresh = waiting[~joins], waiting[joins]
        reached[fresh] = True
    return reached


class _LinkNumbers(Mapping[tuple[int, int], int]):
    """Each link's number, by (sender, receiver). A dict of a million links would take a second to build."""

    def __init__(self, mesh: MeshGraph) -> None:
        self._ends, self._nodes = (mesh.sender, mesh.receiver), len(mesh.is_sink)
        self._numbers = np.full((self._nodes, self._nodes), -1, dtype=np.int32)
        self._numbers[self._ends] = np.arange(len(mesh.sender))

    def __getitem__(self, ends: tuple[int, int]) -> int:
        if None not in ends and min(ends) >= 0 and max(ends) < self._nodes and (link := int(self._numbers[ends])) >= 0:
            return link
        raise KeyError(ends)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self._ends[0].tolist(), self._ends[1].tolist(), strict=True)

    def __len__(self) -> int:
        return len(self._ends[0])
