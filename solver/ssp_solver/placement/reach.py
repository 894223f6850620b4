"""Count the devices within reach of a choice of sites, before and after each router's failure.

Sets of nodes and of devices are the bits of integers, because a search counts a hundred thousand choices.
"""

from typing import NamedTuple

import numpy as np

from ssp_solver.arrays import as_bits, bit_rows, members
from ssp_solver.placement.protocol import WorthTable
from ssp_solver.placement.sites import Sites


class Tree(NamedTuple):
    """The nodes that have a way to a base station, and the devices that they hear."""

    parent: dict[int, int]
    """Each router's next hop. A router comes after its next hop."""
    nodes: int
    heard: int
    heard_twice: int


class Reach:
    def __init__(self, sites: Sites, worth: WorthTable) -> None:
        self._hears = bit_rows(np.isfinite(worth).T)
        self._sends_to, self._receives_from = bit_rows(sites.links), bit_rows(sites.links.T)
        self._sinks, self._existing = as_bits(sites.is_sink), as_bits(~sites.is_candidate)
        self._required, self._devices = as_bits(sites.network.required), len(worth)

    def tree(self, built: int) -> Tree:
        waiting, nodes = (built | self._existing) & ~self._sinks, (built | self._existing) & self._sinks
        queue, parent, heard, twice = list(members(nodes)), {}, 0, 0
        for node in queue:
            twice |= heard & self._hears[node]
            heard |= self._hears[node]
            if joining := self._receives_from[node] & waiting:
                waiting, nodes = waiting ^ joining, nodes | joining
                for child in members(joining):
                    parent[child] = node
                    queue.append(child)
        return Tree(parent, nodes, heard, twice)

    def priority(self, tree: Tree) -> int:
        """Count the devices heard. One required device outweighs all the others."""
        return tree.heard.bit_count() + self._devices * (tree.heard & self._required).bit_count()

    def stranded(self, tree: Tree) -> dict[int, int]:
        """By router: how many devices no node would hear if it failed."""
        below, stranded, heard_once = dict[int, list[int]](), {}, tree.heard & ~tree.heard_twice
        for router, parent in reversed(tree.parent.items()):
            orphans = below.pop(router, [])
            below[parent] = [router, *orphans, *below.get(parent, ())]
            safe, before = tree.nodes ^ (1 << router), 0
            for orphan in orphans:
                safe ^= 1 << orphan
            while orphans and safe != before:
                before, left = safe, []
                for orphan in orphans:
                    if self._sends_to[orphan] & safe:
                        safe |= 1 << orphan
                    else:
                        left.append(orphan)
                orphans = left
            lost = self._hears[router] & heard_once
            if orphans:
                lost = tree.heard
                for node in members(safe):
                    lost &= ~self._hears[node]
            stranded[router] = lost.bit_count()
        return stranded

    def surviving(self, tree: Tree) -> int:
        """Count the devices still heard after the worst failure of one router."""
        return tree.heard.bit_count() - max(self.stranded(tree).values(), default=0)
