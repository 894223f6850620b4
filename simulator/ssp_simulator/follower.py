"""How one node keeps to its orders: it reads them when an event names it, and switches at the agreed time.

`Controller.follow` does that on this machine's clock. Here each node has its own, and the referee must know of a switch
before it is due.
"""

import time
from collections.abc import Callable
from datetime import datetime

from ssp_client import Controller, NodeOrders, Publication
from ssp_simulator.program import Program
from ssp_simulator.referee import Referee

_VACATING = ("band_reclaimed", "band_expired", "channel_reclaimed", "limit_lowered")


class Follower:
    """For one thread at a time. Its clock is `ahead_s` ahead of the controller's.

    `on_switch` is given the true time at which orders that it has read take effect.
    """

    def __init__(
        self, node: str, controller: Controller, referee: Referee, ahead_s: float, on_switch: Callable[[float], None]
    ) -> None:
        self._node, self._controller, self._referee = node, controller, referee
        self._ahead_s, self._on_switch = ahead_s, on_switch
        self._orders: NodeOrders | None = None
        """The last that it has been given. None while it has lost track, as after a request that failed."""
        self._version = 0
        self._band_until: datetime | None = None
        self._has_left_band = False

    @property
    def version(self) -> int | None:
        """The last publication that it has dealt with."""
        return self._version if self._orders else None

    def start_up(self) -> None:
        """The orders in force, and then those of each pending version."""
        self._orders, self._has_left_band = None, False
        orders = self._controller.orders(self._node, in_force=True)
        newest = self._controller.orders(self._node)
        self._plan(orders, orders, is_in_force=orders.effective_at.timestamp() <= time.time())
        while self._version < newest.version and orders.epoch == newest.epoch:
            orders = self._controller.orders(self._node, version=self._version + 1)
            self._plan(orders, orders)
        self._orders = orders

    def hear(self, publication: Publication, is_alive: bool) -> None:
        orders = self._orders
        if not is_alive:
            self._orders = None
        elif not orders or orders.epoch != publication.epoch or publication.version > self._version + 1:
            self.start_up()
        elif publication.version <= self._version:
            return
        elif publication.nodes is None or self._node in publication.nodes:
            self._orders = None
            self._orders = orders = self._controller.orders(self._node, version=publication.version)
            self._plan(orders, orders)
        else:
            self._plan(orders, publication)

    def renew_band(self) -> None:
        """A renewal is no publication, so no event tells of it."""
        if self._band_until:
            self._band_until = self._controller.orders(self._node, in_force=True).band_expires_at
        if self._has_left_band and not self._band_has_expired():
            self.start_up()

    def leave_expired_band(self) -> None:
        """Even with the controller out of reach, a node knows when its right to the band ends."""
        if self._band_has_expired():
            self._has_left_band = True
            self._referee.timetable.leave_band(self._node)

    def _band_has_expired(self) -> bool:
        return bool(self._band_until and self._band_until.timestamp() < time.time() + self._ahead_s)

    def _plan(self, orders: NodeOrders, stamp: NodeOrders | Publication, is_in_force: bool = False) -> None:
        """Orders that a publication leaves as they are belong to its version too."""
        mesh = (orders.schedule, orders.links, orders.band.channels or ())
        program = Program(stamp.version, orders.slots, orders.band.usable_hz, orders.devices, *mesh)
        is_at_once = stamp.effective_at <= stamp.created_at
        at_s = 0 if is_at_once or is_in_force else stamp.effective_at.timestamp() - self._ahead_s
        self._referee.obey(self._node, program, stamp.state_revision, at_s, is_at_once and stamp.cause in _VACATING)
        self._version, self._band_until = stamp.version, stamp.band_expires_at or self._band_until
        if stamp is orders:
            self._on_switch(at_s)
