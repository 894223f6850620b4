"""The devices: what they hold, what each waking costs, and what becomes of each reading.

Between two events nothing changes, so all the wakings between them are added up as arrays.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ssp_documents.allocation import Allocation
from ssp_documents.changes import Order
from ssp_documents.state import NetworkState
from ssp_simulator.forecast.draws import FAST_SHARE, Draws
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.radio.network import Network
from ssp_solver.verifier.radios import power_needed

USUAL_INTERVAL_S = 3600
"""For counting the readings of a device that has no `report_interval_s`."""
NO_NODE = -1
_FLOAT_ERROR_DB = 1e-4


class _Stored(NamedTuple):
    """Readings that a router holds: of each device's `wakings` from `first_s` on, it has `heard` so many."""

    device: Ints
    first_s: Floats
    wakings: Ints
    heard: Ints


class Fleet:
    def __init__(self, state: NetworkState, network: Network, draws: Draws) -> None:
        """`network` has no fade margin, and every node that can ever be up."""
        self._network, devices = network, state.devices
        self._rng, self._fast_db = draws.generator("fast fading"), FAST_SHARE * draws.scenario.shadowing_db
        self._interval_s = np.array([device.report_interval_s or USUAL_INTERVAL_S for device in devices], dtype=float)
        self._phase_s = draws.generator("phases").uniform(size=len(devices)) * self._interval_s
        self.sleeps = np.array([state.sleep_s(device) > 0 for device in devices], dtype=bool)
        self._numbers: dict[tuple[str, Order], int] = {}
        """Each order that has been given has a number, and 0 stands for none. The next three arrays are by number."""
        self.node, self._send_j = np.array([NO_NODE]), np.zeros(1)
        self._headroom_db = np.zeros(1)
        """By how much the state's own gain could fall before the order fails."""
        self._stored: dict[int, list[_Stored]] = defaultdict(list)
        self.counts: dict[str, Ints] = defaultdict(lambda: np.zeros(len(devices), dtype=np.int64))
        self.sending_j, self.was_served = np.zeros(len(devices)), np.zeros(len(devices), dtype=bool)
        self.offset_db = np.zeros(network.gain.shape)
        """Slow fading and the errors of predictions, by device and node."""
        self.held = self.newest = np.zeros(len(devices), dtype=np.int64)
        """The numbers of each device's orders."""
        self.has_news = np.zeros(len(devices), dtype=bool)
        """The sleeping devices that have been given something which they have not acknowledged."""

    def _numbered(self, allocation: Allocation) -> Ints:
        """Each device's order, by number. Only the orders that are new are worked out."""
        network, known = replace(self._network, slots=allocation.slots), len(self.node)
        keys = ((order.id, Order.of(order, allocation.slots)) for order in allocation.devices)
        numbers = [self._numbers.setdefault(key, len(self._numbers) + 1) for key in keys]
        new = [order for order, number in zip(allocation.devices, numbers, strict=True) if number >= known]
        bits = (network.traffic_bps * self._interval_s)[network.rows_in(new)]
        self.node = np.append(self.node, network.nodes_in(new))
        self._send_j = np.append(self._send_j, bits / [order.efficiency_bits_per_j for order in new])
        self._headroom_db = np.append(self._headroom_db, -10 * np.log10(power_needed(network, new)))
        found = np.zeros_like(self.held)
        found[network.rows_in(allocation.devices)] = numbers
        return found

    def start(self, allocation: Allocation) -> None:
        """The orders that a forecast starts with are free."""
        self.held = self.newest = self._numbered(allocation)
        self.has_news = self.sleeps.copy()

    def give(self, allocation: Allocation) -> None:
        """A device that does not sleep takes its new order at once, and wakes for that."""
        before, self.newest = self.newest, self._numbered(allocation)
        self.has_news |= self.sleeps & (before != self.newest)
        self.counts["extra wakings"] += self._take_newest(~self.sleeps)

    def _take_newest(self, devices: Bools) -> Bools:
        is_new: Bools = devices & (self.held != self.newest)
        self.counts["orders"] += is_new
        self.held = np.where(is_new, self.newest, self.held)
        return is_new

    def headroom_db(self, orders: Ints) -> Floats:
        """At today's gains. Infinite for a device with no order."""
        offset_db = self.offset_db[np.arange(len(orders)), self.node[orders]] if self.offset_db.size else 0
        return np.where(orders == 0, np.inf, self._headroom_db[orders] + offset_db)

    def next_waking_s(self, from_s: float) -> Floats:
        return np.asarray(self._phase_s + self._wakings_before(from_s) * self._interval_s)

    def _wakings_before(self, time_s: float) -> Ints:
        return np.asarray(np.ceil((time_s - self._phase_s) / self._interval_s), dtype=np.int64)

    def live(self, from_s: float, until_s: float, is_up: Bools, has_way: Bools) -> Ints:
        """Play every waking in this span, with these nodes up and connected. Returns the devices that acknowledge."""
        wakings, first_s = self._wakings_before(until_s) - self._wakings_before(from_s), self.next_waking_s(from_s)
        self.counts["wakings"] += wakings
        # The first waking is on the order that the device holds, and the reply brings the newest.
        learns = self.has_news & (wakings > 0)
        self._send(learns.astype(np.int64), first_s, is_up, has_way)
        self.counts["joins"] += learns & (self.held == 0) & (self.newest != 0)
        self._take_newest(learns)
        self.has_news &= ~learns
        self._send(wakings - learns, first_s + learns * self._interval_s, is_up, has_way)
        return np.flatnonzero(learns)

    def _send(self, wakings: Ints, first_s: Floats, is_up: Bools, has_way: Bools) -> None:
        node, headroom_db = self.node[self.held], self.headroom_db(self.held)
        has_order, is_up, has_way = node != NO_NODE, np.append(is_up, False), np.append(has_way, False)
        chance = ndtr(headroom_db / self._fast_db) if self._fast_db else headroom_db > -_FLOAT_ERROR_DB
        heard = self._rng.binomial(wakings, chance * is_up[node].astype(float))
        self.was_served |= has_order
        self.sending_j += wakings * self._send_j[self.held]
        self.counts["lost"] += wakings - heard
        self.counts["joins"] += (wakings - heard) * has_order
        self.counts["on_time"] += heard * has_way[node]
        waiting = np.flatnonzero((heard > 0) & ~has_way[node])
        for k in np.unique(node[waiting]).tolist():
            own = waiting[node[waiting] == k]
            self._stored[k].append(_Stored(own, first_s[own], wakings[own], heard[own]))

    def deliver(self, nodes: Bools, now_s: float) -> None:
        """These routers send on what they have stored."""
        for k in [k for k in self._stored if nodes[k]]:
            for device, first_s, wakings, heard in self._stored.pop(k):
                too_old = np.ceil((now_s - self._network.max_delay_s[device] - first_s) / self._interval_s[device])
                late = np.rint(heard * np.clip(too_old / wakings, 0, 1)).astype(np.int64)
                self.counts["late"][device] += late
                self.counts["on_time"][device] += heard - late

    def lose(self, node: int) -> None:
        """This router has failed, with all that it had stored."""
        for stored in self._stored.pop(node, ()):
            self.counts["lost"][stored.device] += stored.heard
