"""Each device's orders that could serve it, the cheapest first."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints, marked_cells, row_batches
from ssp_solver.lorawan.air import Chances, alone
from ssp_solver.lorawan.network import Links, LorawanNetwork
from ssp_solver.lorawan.orders import NO_ORDER, transmissions

_FIRST_WIDTH, _WIDENING = 2, 3


@dataclass(frozen=True)
class Options:
    """Row u lists the orders of device u that meet its need with the air to itself. An order's place is its *rank*."""

    orders: Ints
    """`NO_ORDER` fills each row, and ends it."""
    count: Ints
    protecting: Ints
    """So many at the start of a row are to survive the loss that `survive` names. The ordinary orders follow."""
    quietest: Ints
    """The cheapest lawful order, whether or not it is heard."""

    @classmethod
    def of(cls, network: LorawanNetwork, receivers: Links, device: Ints, need: Floats, *, protects: bool) -> Self:
        """`need` is the least delivery of each of these devices. A fixed one has no option but its own settings."""
        width = len(network.menu) * (1 + protects) + 1
        orders = np.full((len(device), width), NO_ORDER, dtype=np.int16)
        found = cls(orders, *np.zeros((3, len(device)), dtype=np.int64))  # type: ignore[arg-type]
        for rows in row_batches(len(device), len(network.menu) // 3):
            some, fixed = device[rows, None], network.fixed[device[rows], None]
            menu, chances = _menu_by_cost(network, receivers, some)
            may = network.is_lawful(some, menu) & network.is_in_range[some] & (fixed == NO_ORDER)
            if (is_fixed := fixed[:, 0] != NO_ORDER).any():
                own = alone(network, receivers, some[is_fixed, 0], fixed[is_fixed, 0])
                menu[is_fixed, 0], may[is_fixed, 0] = fixed[is_fixed, 0], True
                chances.delivery[is_fixed, 0], chances.surviving[is_fixed, 0] = own
            found.quietest[rows] = np.take_along_axis(menu * may, may.argmax(axis=1)[:, None], 1)[:, 0]
            tiers = [may & (chance >= need[rows, None]) for chance in (chances[::-1] if protects else chances[:1])]
            meets = np.hstack(tiers)
            listed = np.tile(menu, len(tiers)) * meets
            orders[rows, :-1] = np.take_along_axis(listed, np.argsort(~meets, axis=1, kind="stable"), 1)
            found.count[rows], found.protecting[rows] = meets.sum(axis=1), tiers[0].sum(axis=1) * protects
        return found

    def at(self, row: Ints, rank: Ints) -> Ints:
        return self.orders[row, rank].astype(np.int64)

    def first(self, row: Ints, start: Ints | int, end: Ints, meets: Callable[[Ints, Ints], Bools]) -> Ints:
        """For each row, the lowest rank from `start` that `meets(rows, ranks)`, or else `end`.

        Most devices find theirs among the first few, so the ranks are tried in runs that grow.
        """
        found, rank, width = end.copy(), np.zeros_like(end) + start, _FIRST_WIDTH
        while len(waiting := np.flatnonzero((rank < end) & (found == end))):
            which, step = marked_cells(rank[waiting, None] + np.arange(width) < end[waiting, None])
            which, tried = waiting[which], rank[waiting[which]] + step
            good = meets(row[which], tried)
            np.minimum.at(found, which[good], tried[good])
            rank[waiting] += width
            width *= _WIDENING
        return found


def _menu_by_cost(network: LorawanNetwork, receivers: Links, device: Ints) -> tuple[Ints, Chances]:
    """For a column of devices: the region's orders by their energy, with their chances alone."""
    once = transmissions(network.menu) == 1
    by_energy = np.argsort(network.energy_j(device, network.menu), axis=1, kind="stable")
    menu, single = network.menu[by_energy], (np.cumsum(once) - 1)[by_energy]
    chances = alone(network, receivers, device, network.menu[None, once])
    return menu, Chances(*(1 - (1 - np.take_along_axis(one, single, 1)) ** transmissions(menu) for one in chances))
