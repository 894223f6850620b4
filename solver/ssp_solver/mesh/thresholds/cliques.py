"""Cliques of the conflict graph, as `Cliques`. There are two kinds.

- **Around a node.** Rank all nodes by their gain from it. A link from i to j belongs if every router ranked up to i
  disturbs every node ranked up to j. Of two such links, the one with the nearer sender disturbs the other's receiver.
  One node's id describes thousands of links, and these cliques are tight where routers crowd together.
- **Grown greedily** from the busiest links. They follow the flow, and are tight on a sparse mesh.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ssp_documents.allocation import Clique
from ssp_solver.arrays import Bools, Floats, Ints, bit_rows
from ssp_solver.mesh.protocol import Shares
from ssp_solver.mesh.thresholds.colouring import MOST_CONFLICTS, colour_classes
from ssp_solver.mesh.thresholds.schedule import greedy_schedule
from ssp_solver.radio.thresholds import ThresholdMesh

_SPARSE = 6000
"""The most links for which cliques are grown. With more, listing them would make a proof of megabytes."""
_AT_ONCE = 100
_SEEDS = 300
_BULK = 0.995
"""The search covers the busiest links, up to this share of all airtime."""
_STEPS_WITH_FORESIGHT = 10
_OVERLAP = 0.8


class CliquePool:
    """The clique around node k has the number k, and grown ones follow."""

    def __init__(self, mesh: ThresholdMesh) -> None:
        self._mesh, self._nodes = mesh, len(mesh.is_sink)
        self._grown = np.zeros((0, len(mesh.sender)), dtype=bool)
        self._given = np.zeros(self._nodes, dtype=bool)

    @cached_property
    def _staircases(self) -> tuple[Ints, Ints]:
        """Two (node, centre) arrays: the node's rank from the centre, and how many top ranks it may send to."""
        mesh, shape = self._mesh, (self._nodes, self._nodes)
        rank, receivers = np.full(shape, self._nodes, dtype=np.int16), np.zeros(shape, dtype=np.int16)
        harmless = ~(mesh.disturbs | mesh.is_sink[:, None])
        for centre, nearest in enumerate(mesh.nearest_first):
            near = nearest[: np.append(mesh.disturbs[nearest, centre], False).argmin()]
            block = harmless.take(near, axis=0).take(near, axis=1)
            rank[near, centre] = np.arange(len(near))
            receivers[near, centre] = np.minimum.accumulate(
                np.where(block.any(axis=1), block.argmax(axis=1), len(near))
            )
        return rank, receivers  # type: ignore[return-value]

    def around(self, node: int) -> int:
        self._given[node] = True
        return node

    def restored(self, clique: Clique, names: Sequence[str]) -> int | None:
        column = {name: k for k, name in enumerate(names)}
        if clique.around is not None:
            return self.around(column[clique.around]) if clique.around in column else None
        hops = ((column.get(i, -1), column.get(j, -1)) for i, ends in (clique.links or {}).items() for j in ends)
        links = np.array(
            [link for hop in hops if (link := self._mesh.link_between.get(hop)) is not None], dtype=np.int64
        )
        return self._added([self._by_nearness(links)])[0] if len(links) and self._mesh.conflicts(links).all() else None

    def members(self, links: Ints | slice, cliques: Ints) -> Bools:
        (rank, receivers), is_node = self._staircases, cliques < self._nodes
        sender, receiver, centres = self._mesh.sender[links], self._mesh.receiver[links], cliques[is_node]
        members = np.empty((len(cliques), len(sender)), dtype=bool)
        members[is_node] = (rank[:, centres][receiver] < receivers[:, centres][sender]).T
        members[~is_node] = self._grown[cliques[~is_node] - self._nodes][:, links]
        return members.T

    @property
    def are_close(self) -> bool:
        return len(self._mesh.sender) <= _SPARSE

    def overloaded(self, flows_bps: dict[int, float], backhaul: Floats, slack: float, among: Ints | None) -> list[int]:
        mesh, (links, busy) = self._mesh, self._busy(flows_bps)
        if among is None and not self.are_close:
            members = self.members(links, np.arange(self._nodes)).T & ~self._given[:, None]
            return [self.around(centre) for centre in _fullest(members, busy, slack)]
        # Where prices are flat, a link towards a base station is likelier to earn something later.
        height = backhaul / (backhaul.max() or 1) + 0.3 * mesh.airtime_s_per_bit / mesh.airtime_s_per_bit.max()
        return self._grow(links, busy, slack, np.arange(len(mesh.sender)) if among is None else among, height)

    def _busy(self, flows_bps: dict[int, float]) -> tuple[Ints, Floats]:
        links = np.array(sorted(flows_bps), dtype=np.int64)
        return links, np.array([flows_bps[link] for link in links.tolist()]) / self._mesh.capacity_bps[links]

    def _grow(self, links: Ints, busy: Floats, slack: float, among: Ints, height: Floats) -> list[int]:
        busiest = np.argsort(-busy, kind="stable")
        busiest = busiest[np.cumsum(busy[busiest]) - busy[busiest] <= _BULK * busy.sum()]
        members = grown_from_busiest(self._mesh.conflicts(links[busiest]), busy[busiest])
        if not (rows := _fullest(members, busy[busiest], slack)):
            return []
        return self._added([*map(self._maximal(among, height), (links[busiest[members[row]]] for row in rows))])

    @cached_property
    def _by_nearness(self) -> Callable[[Ints], Ints]:
        return self._maximal(np.arange(len(self._mesh.sender)), self._mesh.airtime_s_per_bit)

    def _maximal(self, among: Ints, height: Floats) -> Callable[[Ints], Ints]:
        """Make a function that extends a clique to a maximal one, preferring links whose `height` falls most."""
        mesh, node = self._mesh, np.arange(self._nodes)[:, None]
        order = among[
            np.argsort((mesh.capacity_bps * (height[mesh.sender] - height[mesh.receiver]))[among], kind="stable")
        ]
        sender, receiver, place = mesh.sender[order], mesh.receiver[order], np.zeros(len(mesh.sender), dtype=np.int64)
        place[order] = np.arange(len(order))
        of_sender = bit_rows(mesh.disturbs[:, receiver] | (node == sender))
        of_receiver = bit_rows(mesh.disturbs[sender].T | (node == receiver))
        ends = list(zip(sender.tolist(), receiver.tolist(), strict=True))

        def extended(links: Ints) -> Ints:
            fitting, given, members = (1 << len(order)) - 1, place[links].tolist(), []
            while given or fitting:
                members.append(link := given.pop() if given else fitting.bit_length() - 1)
                fitting &= (of_sender[ends[link][0]] | of_receiver[ends[link][1]]) ^ (1 << link)
            return order[members]

        return extended

    def _added(self, cliques: list[Ints]) -> list[int]:
        rows, first = np.zeros((len(cliques), self._grown.shape[1]), dtype=bool), self._nodes + len(self._grown)
        for row, links in zip(rows, cliques, strict=True):
            row[links] = True
        self._grown = np.vstack([self._grown, rows])
        return list(range(first, first + len(cliques)))

    def described(self, prices: dict[int, float], counts: Bools, names: Sequence[str]) -> list[Clique]:
        found = []
        for clique, price in prices.items():
            if clique < self._nodes:
                found.append(Clique(price=price, around=names[clique]))
                continue
            links: dict[str, list[str]] = {}
            for link in np.flatnonzero(self._grown[clique - self._nodes] & counts).tolist():
                links.setdefault(names[self._mesh.sender[link]], []).append(names[self._mesh.receiver[link]])
            found.append(Clique(price=price, links=links))
        return found

    def schedule(self, flows_bps: dict[int, float]) -> Shares:
        links, busy = self._busy(flows_bps)
        if not 0 < (conflicts := self._mesh.conflicts(links)).sum() <= MOST_CONFLICTS:
            return greedy_schedule(self._mesh, flows_bps)
        shares: Shares = defaultdict(float)
        for members, share in colour_classes(conflicts, busy):
            shares[tuple(links[members].tolist())] += share
        return dict(shares)


def grown_from_busiest(conflicts: Bools, busy: Floats) -> Bools:
    """Grow a clique from each of the busiest links, which come first. Returns a (seeds, links) mask."""
    conflicts = conflicts & ~np.eye(len(busy), dtype=bool)
    seeds, weight, clash = np.arange(min(len(busy), _SEEDS)), busy.astype(np.float32), conflicts.astype(np.float32)
    members, fitting = seeds[:, None] == np.arange(len(busy)), conflicts[seeds]
    while len(rows := np.flatnonzero(fitting.any(axis=1))):
        if members[rows[0]].sum() < _STEPS_WITH_FORESIGHT:
            chosen = np.where(fitting[rows], (fitting[rows] * weight) @ clash + 1.5 * weight, -1).argmax(axis=1)
        else:
            chosen = fitting[rows].argmax(axis=1)
        members[rows, chosen] = True
        fitting[rows] &= conflicts[chosen]
    return np.asarray(members)


def _fullest(members: Bools, busy: Floats, slack: float) -> list[int]:
    """Pick the overloaded cliques, the fullest first, skipping near-duplicates."""
    airtime = members * busy
    load, chosen = airtime.sum(axis=1), list[int]()
    while len(chosen) < _AT_ONCE and len(load) and load[row := int(load.argmax())] > 1 + slack:
        chosen.append(row)
        load[airtime[:, members[row]].sum(axis=1) >= _OVERLAP * load] = 0
    return chosen
