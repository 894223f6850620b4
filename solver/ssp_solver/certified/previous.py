"""Read an earlier allocation into the present network's arrays, for warm starts and for keeping orders."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_solver.access.choices import LEFT_OUT, Choices
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.access.protocol import NEARLY
from ssp_solver.access.radios import radios_of
from ssp_solver.arrays import Bools
from ssp_solver.certified.prices.subproblem import Duals
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.paths import Routes, flows_along
from ssp_solver.mesh.protocol import Shares
from ssp_solver.mesh.routing import Routed
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.network import Network


class Previous:
    """The earlier orders, with a row for every device. One whose node is gone is left out, but keeps its block."""

    def __init__(self, network: Network, allocation: Allocation, *, is_same_mesh: bool = False) -> None:
        self._is_same_mesh = is_same_mesh
        self.network, self.allocation, devices = network, allocation, len(network.device_ids)
        self._column = {name: k for name, k in network.node_index.items() if network.mesh.connected[k]}
        self._orders = orders = [order for order in allocation.devices if order.id in network.row]
        table = [(self._column.get(o.node, LEFT_OUT), o.subchannels, o.slot, o.first_subchannel) for o in orders]
        device, (node, count, slot, first) = network.rows_in(orders), np.array(table, dtype=np.int64).reshape(-1, 4).T
        rate_bps, power_w = np.array([(order.rate_bps, order.power_w) for order in orders]).reshape(-1, 2).T
        mode = radios_of(network).mode_numbers(device, [order.mode for order in orders])
        node[(network.gain[device, node] == 0) | (mode < 0)] = LEFT_OUT
        fits = (slot < network.slots) & (first + count <= network.access.subchannels)
        self.choices = Choices(device, node, count, rate_bps, np.maximum(mode, 0))[fits].for_all(devices)
        self.slot, self.first_subchannel = np.full(devices, NO_SLOT), np.zeros(devices, dtype=np.int64)
        self.slot[device[fits]], self.first_subchannel[device[fits]] = slot[fits], first[fits]
        self.power_w = np.zeros(devices)
        self.power_w[device] = power_w * self.choices.is_served[device]
        self.duals: Duals | None = None
        if prices := allocation.prices:
            backhaul = network.by_node(prices.backhaul) * (network.mesh.connected & ~network.mesh.is_sink)
            self.duals = Duals(prices.subchannel, backhaul, prices.admission)

    def links(self, hops: Iterable[tuple[str, str]]) -> list[int | None]:
        """Number these hops; None for a link that is gone or disconnected."""
        numbers, column = self.network.mesh.link_between, self._column
        return [numbers.get((column.get(i, -1), column.get(j, -1))) for i, j in hops]

    @cached_property
    def send_sets(self) -> list[SendSet]:
        """The schedule's sets, without the links that have gone or now conflict."""
        surviving = scheduler_for(self.network.mesh).surviving
        return [sends for entry in self.allocation.schedule if (sends := surviving(entry, self.links(entry.links)))]

    @cached_property
    def holds(self) -> Bools:
        """Whether each order works at the present gains, if it may use up the fade margin."""
        network, holds, on = self.network, np.zeros(len(self.choices), dtype=bool), self.choices.served
        if self.allocation.slots == network.slots:
            unmargined = radios_of(network.shifted(network.access.fade_margin_db))
            fast_enough = on.rate_bps >= NEARLY * network.least_rate_bps[on.device]
            holds[on.device] = unmargined.can_follow(on, self.power_w[on.device]) & fast_enough
        return holds

    @cached_property
    def routed(self) -> Routed:
        """The schedule entries that work without the fade margin, and the routes of devices that have lost no link."""
        routes, is_served = [Routes() for _ in range(len(self.choices))], self.choices.is_served
        for order in self._orders:
            paths = [(self.links(itertools.pairwise(route.path)), route.rate_bps) for route in order.routes]
            if is_served[u := self.network.row[order.id]] and all(links and None not in links for links, _ in paths):
                routes[u] = [(tuple(link for link in links if link is not None), bps) for links, bps in paths]
        shares: Shares = defaultdict(float)
        scheduler = scheduler_for(self.network.mesh)
        for entry in self.allocation.schedule:
            if sends := scheduler.as_ordered(entry, self.links(entry.links), self._is_same_mesh):
                shares[sends] += entry.share
        return Routed(self.choices, routes, flows_along(routes), dict(shares))
