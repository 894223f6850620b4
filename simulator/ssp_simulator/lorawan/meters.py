"""What meters do by themselves: count their uplinks, take orders, and back off when nothing answers."""

import numpy as np

from ssp_simulator.lorawan.lora import FACTOR, INDEX
from ssp_simulator.lorawan.site import Site
from ssp_solver.arrays import Ints

_ASKS_AFTER, _BACKS_OFF_EVERY = 64, 32


class Meters:
    """After 64 uplinks with no downlink, a meter asks for one. At 96 it returns to full power.

    At 128, and each 32 after, it goes one data rate slower. Methods take each device at most once.
    """

    def __init__(self, site: Site, orders: Ints) -> None:
        self._site, self.orders = site, orders.copy()
        self.counter = np.zeros(len(orders), dtype=np.int64)
        """The frame counter of each meter's next uplink."""
        self._unanswered = np.zeros(len(orders), dtype=np.int64)

    def finish_uplinks(self, device: Ints, heard: Ints, uplinks: Ints | int = 1) -> None:
        """These devices have each sent so many uplinks, and the server has `heard` some of the devices."""
        before = self._back_offs(device)
        self.counter[device] += uplinks
        self._unanswered[device] += uplinks
        self._unanswered[heard[self._unanswered[heard] > _ASKS_AFTER]] = 0
        after = self._back_offs(device)
        backs_off = (after > before) & self._site.takes_orders[device]
        orders = self.orders[device := device[backs_off]]
        orders[:, INDEX] = 0
        orders[:, FACTOR] += (after - np.maximum(before, 1))[backs_off]
        self.orders[device] = self._site.lawful(device, orders)

    def take(self, device: Ints, orders: Ints) -> None:
        self.orders[device], self._unanswered[device] = orders, 0

    def _back_offs(self, device: Ints) -> Ints:
        return np.asarray(np.maximum(self._unanswered[device] - _ASKS_AFTER, 0) // _BACKS_OFF_EVERY)
