"""Check which of the current orders, routes and schedule entries still work."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.protocol import NEARLY
from ssp_solver.access.radios import radios_of
from ssp_solver.arrays import Bools, Floats
from ssp_solver.certified.warm_start import WarmStart, link_numbers
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.paths import Routes
from ssp_solver.mesh.protocol import Shares
from ssp_solver.radio.network import Network


@dataclass(frozen=True)
class HeldOrders:
    """The current orders, with a row for every device."""

    choices: Choices
    power_w: Floats
    holds: Bools
    """Whether each order works at the present gains, if it may use up the fade margin."""
    routes: list[Routes]
    """Each device's routes; empty if any of their links is gone."""
    schedule: Shares
    """The entries that still work, if they may use up the fade margin."""

    @classmethod
    def of(cls, network: Network, previous: WarmStart) -> Self:
        choices, allocation, numbered = previous.choices, previous.allocation, link_numbers(network)
        orders = {order.id: order for order in allocation.devices}
        power_w, routes = np.zeros(len(choices)), [Routes() for _ in network.device_ids]
        for u in choices.served.device.tolist():
            order = orders[network.device_ids[u]]
            power_w[u] = order.power_w
            paths = [(numbered(itertools.pairwise(route.path)), route.rate_bps) for route in order.routes]
            if all(links and None not in links for links, _ in paths):
                routes[u] = [(tuple(link for link in links if link is not None), bps) for links, bps in paths]
        holds, on = np.zeros(len(choices), dtype=bool), choices.served
        if allocation.slots == network.slots:
            unmargined = radios_of(network.shifted(network.access.fade_margin_db))
            fast_enough = on.rate_bps >= NEARLY * network.least_rate_bps[on.device]
            holds[on.device] = unmargined.can_follow(on, power_w[on.device]) & fast_enough
        schedule: Shares = defaultdict(float)
        scheduler = scheduler_for(network.mesh)
        for entry in allocation.schedule:
            if sends := scheduler.as_ordered(entry, numbered(entry.links)):
                schedule[sends] += entry.share
        return cls(choices, power_w, holds, routes, dict(schedule))
