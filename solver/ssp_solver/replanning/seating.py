"""Find blocks for the few devices of an adjustment, among those that all the others use or may still hold."""

from collections.abc import Collection, Sequence

import numpy as np

from ssp_documents.delivery import EarlierOrder
from ssp_solver.access.choices import Choices
from ssp_solver.access.radios import radios_of
from ssp_solver.arrays import Bools, Ints
from ssp_solver.certified.previous import Previous
from ssp_solver.certified.rounding.blocks import least_blocks
from ssp_solver.certified.steadiness.windows import NOBODY, Blocks, Line, held_blocks
from ssp_solver.results.reasons import servable_alone, strongest_connected

_NODES_TRIED, _COUNTS_TRIED = 16, 128


class Seating:
    """Each device whose order has broken takes its best choice that fits its own block, or a gap.

    If none does, it takes sub-channels from a donor: a device whose order holds. If that one sleeps, it has to wait.
    """

    def __init__(
        self, previous: Previous, others: Ints, earlier: Sequence[EarlierOrder], sleeping: Collection[str]
    ) -> None:
        """`others` has rows of slot, first sub-channel and count. Only its owner may use an `earlier` order's block."""
        self._previous, network = previous, previous.network
        self.sleeps = np.isin(network.device_ids, list(sleeping))
        # A sleeping device keeps all of its block reserved, even if it is given less now.
        self.held = held_blocks(network, earlier, [one for one in previous.allocation.devices if one.id in sleeping])
        self._others = _runs(Line.of(network), others)
        self.reserved = np.vstack([self._others, self.held])
        self._is_behind = np.isin(np.arange(len(self.sleeps)), held_blocks(network, earlier, ())[:, 0])
        self._seekers = seekers = np.flatnonzero(~previous.holds & servable_alone(network))
        self._least = np.zeros(len(self.sleeps), dtype=np.int64)
        if len(seekers):
            self._least[seekers] = radios_of(network).narrowest(seekers, strongest_connected(network, seekers)).count

    def seat(self, *, keeps_nodes: bool) -> bool:
        """False if there is no room. Otherwise the result is in `choices`, `blocks`, `is_new` and `waits`."""
        previous, network, holds = self._previous, self._previous.network, self._previous.holds
        self._keeps_nodes, self.blocks = keeps_nodes, Blocks(previous, self.reserved)
        self.is_new, self.waits = np.zeros_like(holds), np.zeros_like(holds)
        self.blocks.release(np.setdiff1d(np.flatnonzero(~holds), self._seekers))
        self.choices = previous.choices[holds].for_all(len(holds))
        self._spare = np.where(holds & ~self._is_behind, self.choices.count - least_blocks(network, self.choices), 0)
        in_turn = self._seekers[np.lexsort((~network.required[self._seekers], self.blocks.count[self._seekers] == 0))]
        too_wide = network.access.subchannels + 1
        for u in in_turn.tolist():
            has_block = self.blocks.count[u] or self._is_behind[u]
            if (has_block or self._least[u] < too_wide) and self._take_block(u):
                continue
            self.blocks.release(u)
            self.waits[u], too_wide = True, too_wide if has_block else min(too_wide, self._least[u])
        return not self.waits.any() or (network.keeps_frame and self._make_room(in_turn[self.waits[in_turn]]))

    def _take_block(self, u: int) -> bool:
        blocks, options, donor = self.blocks, self._options(u), None
        if not len(options):
            return False
        own, least = int(blocks.count[u]), int(options.count.min())
        # A device that sleeps moves only if it must.
        if (least if self.sleeps[u] else options.count[0]) > own:
            room = max(own, blocks.gaps_for(u).size.max(), least)
            if (count := int(options.count[options.count <= room][0])) > own:
                blocks.release(u)
                if (donor := blocks.place(u, count, count, self._spare * ~self.sleeps)) is None:
                    return False
        return self._choose(u, options) and (donor is None or donor == u or self._choose(donor, self._options(donor)))

    def _choose(self, u: int, options: Choices) -> bool:
        """Give the device the best of these that fits its block."""
        if not len(options := options[options.count <= self.blocks.count[u]]):
            return False
        self.choices.put(np.array([u]), options[np.array([0])])
        self.blocks.count[u], self.is_new[u], self._spare[u] = options.count[0], True, 0
        return True

    def _make_room(self, waiting: Ints) -> bool:
        """See that each will find a gap once all sleeping devices have acknowledged.

        No gap is promised to any one of them. So each counts as taking as much of one as its radio could use.
        """
        blocks, radios = self.blocks, radios_of(self._previous.network)
        ordered = blocks.line.intervals(np.arange(len(blocks.count)), blocks.slot, blocks.first, blocks.count)
        sizes = blocks.line.gaps(ordered.joined(blocks.line.intervals(*self._others.T))).size
        for least, widest in zip(self._least[waiting].tolist(), radios.widest(waiting).tolist(), strict=True):
            if len(fitting := np.flatnonzero(sizes >= least)):
                gap = fitting[sizes[fitting].argmin()]
                sizes[gap] -= min(sizes[gap], widest)
                continue
            donor = int(np.argmax(self._spare * self.sleeps))
            if not self.sleeps[donor] or self._spare[donor] < least:
                return False
            blocks.count[donor] -= max(least, min(self._spare[donor], blocks.count[donor] // 2))
            if not self._choose(donor, self._options(donor)):
                return False
        return True

    def _options(self, u: int) -> Choices:
        """The device's choices, the most profitable first. The sub-channels that it has already cost it nothing."""
        previous, network = self._previous, self._previous.network
        assert previous.duals is not None
        radios, own = radios_of(network), previous.choices[np.array([u])]
        gain = network.gain[u] * network.mesh.connected
        nodes = own.node if self._keeps_nodes and own.is_served[0] else np.argsort(-gain, kind="stable")[:_NODES_TRIED]
        widest = min(int(radios.widest(own.device)[0]), network.access.subchannels)
        known = np.array([own.count[0], self.blocks.count[u], self._least[u]])
        counts = np.union1d(np.geomspace(1, widest, _COUNTS_TRIED).round().astype(np.int64), known[known > 0])
        node, count = (axis.ravel() for axis in np.meshgrid(nodes[gain[nodes] > 0], counts, indexing="ij"))
        options, profit = radios.respond(np.full(len(node), u), node, count, previous.duals.backhaul)
        profit = profit - previous.duals.subchannel * np.maximum(options.count - own.count, 0)
        return options[np.argsort(-profit, kind="stable")[: np.isfinite(profit).sum()]]


def _runs(line: Line, blocks: Ints) -> Ints:
    """Join the blocks that touch, which leaves few in a full frame. The rows are like those of `held_blocks`."""
    start = line.position(blocks[:, 0], blocks[:, 1])
    start, end = np.sort(start), np.sort(start + blocks[:, 2])
    begins: Bools = start > np.append(-1, end)[:-1]
    start, end = start[begins], end[np.roll(begins, -1)]
    return np.column_stack([np.full(len(start), NOBODY), *line.slot_and_first(start), end - start])
