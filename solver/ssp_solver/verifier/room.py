"""Find devices that plainly fit into what a plan leaves unused. One such device disproves the reason `capacity`.

Nothing that is already planned moves. A device needs a free block, and from a router also a path on which every link
has spare capacity, or can be given idle time of the mesh frame to send alone.
"""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints, row_batches, sum_by
from ssp_solver.radio.mesh import MeshGraph
from ssp_solver.radio.network import Network
from ssp_solver.verifier.radios import least_blocks

CAUTION = 1e-4
"""A device fits plainly if it would still fit with a signal this share weaker, and a load this share higher."""

Block = tuple[int, int, int]
"""Slot, first sub-channel, and number of sub-channels."""


class Fit(NamedTuple):
    """Where a device fits at its least rate. `links` lead from its node to a base station."""

    device: int
    node: int
    slot: int
    first_subchannel: int
    links: tuple[int, ...]


class SpareCapacity:
    """Free blocks, each link's spare capacity, and the idle share of the mesh frame. By default all is free."""

    def __init__(
        self,
        network: Network,
        taken: Iterable[Block] = (),
        spare_bps: dict[int, float] | None = None,
        idle: float = 1.0,
        caution: float = CAUTION,
    ) -> None:
        self._network, self._mesh, self._caution_db = network, network.mesh, 10 * math.log10(1 + caution)
        everyone = np.arange(len(network.device_ids))
        self._load_bps = (1 + caution) * network.load_bps(everyone, network.least_rate_bps)
        self._holes = _holes(network, taken)
        self._spare_bps = np.zeros(len(self._mesh.sender))
        self._spare_bps[list(spare_bps or ())] = np.maximum([*(spare_bps or {}).values()], 0)
        self._idle = max(0.0, self._mesh.in_whole_slots(idle, math.floor))
        self._routings = [self._mesh.quickest_paths, _fewest_hops(self._mesh)]
        self.turns: dict[int, float] = defaultdict(float)
        """The share of the frame that each link has been given for the devices added so far."""

    def fill(self, devices: Ints) -> Iterator[Fit]:
        """Add these devices until no more fit: the required first, and otherwise those that need least."""
        required = self._network.required[devices]
        for left in (devices[required], devices[~required]):
            while len(left) and self._holes:
                added = []
                for fit in self._one_pass(left):
                    added.append(fit.device)
                    yield fit
                left = np.setdiff1d(left, added) if added else left[:0]

    def options(self, devices: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the devices that would each fit alone, with their strongest feasible nodes and sub-channel counts."""
        if not (len(devices) and self._holes and self._mesh.is_sink.any()):
            return devices[:0], devices[:0], devices[:0]
        most_bps, found = self._most_loads_bps(np.unique(self._load_bps[devices])), []
        # In batches, as a copy of all gains can take hundreds of megabytes.
        for some in (devices[rows] for rows in row_batches(len(devices), len(most_bps))):
            gain = self._network.gain[some] * (self._load_bps[some, None] <= most_bps)
            if (heard := gain.any(axis=1)).any():
                node, weaker = gain.argmax(axis=1)[heard], self._network.only(some[heard]).shifted(-self._caution_db)
                found.append([some[heard], node, least_blocks(weaker, np.arange(len(node)), node)])
        devices, node, count = np.hstack(found) if found else [devices[:0]] * 3
        fits = count <= self._holes[-1][0]
        return devices[fits], node[fits], count[fits]

    def _one_pass(self, devices: Ints) -> Iterator[Fit]:
        devices, node, count = self.options(devices)
        routings = self._current_routings()
        cost = count / self._network.cells + self._load_bps[devices] * self._mesh.airtime_s_per_bit[node]
        for u, k, n in np.c_[devices, node, count][np.argsort(cost, kind="stable")].tolist():
            place = bisect.bisect_left(self._holes, (n, 0, 0))
            paths = [routing[k] for routing in routings if k in routing]
            if place == len(self._holes) or (links := self._take_path(paths, self._load_bps[u])) is None:
                continue
            size, slot, first = self._holes.pop(place)
            if size > n:
                bisect.insort(self._holes, (size - n, slot, first + n))
            yield Fit(u, k, slot, first, tuple(links))

    def _current_routings(self) -> list[dict[int, list[int]]]:
        return [_most_spare(self._mesh, self._spare_bps), *self._routings]

    def _turns_needed(self, links: Ints, load_bps: Floats | float) -> Floats:
        share = np.maximum(load_bps - self._spare_bps[links], 0) / self._mesh.capacity_bps[links]
        slots = self._mesh.frame_slots
        return np.asarray(np.ceil(share * slots) / slots if slots else share)

    def _has_time_for(self, share: Floats | float) -> Bools | bool:
        return share <= self._idle + (1e-9 if self._mesh.frame_slots else 0)

    def _most_loads_bps(self, loads_bps: Floats) -> Floats:
        """Find by bisection the highest of these sorted loads that each node can still carry, or 0."""
        nodes, most_bps = len(self._mesh.is_sink), np.where(self._mesh.is_sink, np.inf, 0)
        for paths in self._current_routings():
            owner = np.repeat(np.array(list(paths), dtype=np.int64), [len(links) for links in paths.values()])
            links = np.array([*itertools.chain(*paths.values())], dtype=np.int64)
            low, high = np.zeros(nodes, dtype=np.int64), np.isin(np.arange(nodes), owner) * len(loads_bps)
            while (low < high).any():
                middle = (low + high + 1) // 2
                fits = self._has_time_for(sum_by(owner, self._turns_needed(links, loads_bps[middle - 1][owner]), nodes))
                low, high = np.where(fits, middle, low), np.where(fits, high, np.maximum(middle - 1, low))
            most_bps = np.maximum(most_bps, np.append(0, loads_bps)[low])
        return most_bps

    def _take_path(self, paths: Sequence[list[int]], load_bps: float) -> list[int] | None:
        """Reserve capacity for the load on the path that needs least idle time. Returns None if none has enough."""
        if not paths[0]:
            return []
        needs = [self._turns_needed(np.array(path), load_bps) for path in paths]
        turns, path = min(zip(needs, paths, strict=True), key=lambda option: option[0].sum())
        if not self._has_time_for(turns.sum()):
            return None
        self._idle = max(0.0, self._idle - turns.sum())
        self._spare_bps[path] = np.maximum(self._spare_bps[path] + turns * self._mesh.capacity_bps[path] - load_bps, 0)
        for link, share in zip(path, turns.tolist(), strict=True):
            if share:
                self.turns[link] += share
        return path


def _holes(network: Network, taken: Iterable[Block]) -> list[tuple[int, int, int]]:
    """List each run of free sub-channels as (size, slot, first), the smallest first."""
    width, blocks = network.access.subchannels, defaultdict(list)
    for slot, first, count in taken:
        blocks[slot].append((first, first + count))
    empty = (slot for slot in range(network.slots) if slot not in blocks)
    holes = [(width, slot, 0) for slot in itertools.islice(empty, len(network.device_ids))]
    for slot, spans in blocks.items():
        free_from = 0
        for first, end in [*sorted(spans), (width, width)]:
            if first > free_from:
                holes.append((first - free_from, slot, free_from))
            free_from = max(free_from, end)
    return sorted(holes)


def _fewest_hops(mesh: MeshGraph) -> dict[int, list[int]]:
    """Each hop can cost a whole slot."""
    return mesh.cheapest_paths(1 + mesh.capacity_bps.min(initial=1) / mesh.capacity_bps / len(mesh.is_sink))


def _most_spare(mesh: MeshGraph, spare_bps: Floats) -> dict[int, list[int]]:
    """Find each node's widest path by spare capacity, with Prim's algorithm."""
    first, reached = np.full(len(mesh.is_sink), -1), mesh.is_sink.copy()
    links = np.flatnonzero(spare_bps > 0)
    while len(joining := links[reached[mesh.receiver[links]] & ~reached[mesh.sender[links]]]):
        link = joining[spare_bps[joining].argmax()]
        first[mesh.sender[link]], reached[mesh.sender[link]] = link, True
    return mesh.paths_along(first, np.flatnonzero(reached))
