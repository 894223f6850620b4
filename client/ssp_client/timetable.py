"""Which orders a node must follow at a given time, from those that it has read. No I/O and no clock."""

import math
from collections.abc import Iterator

from ssp_documents.allocation import UsedBand
from ssp_documents.answers import NodeOrders

_LEAST_RENEWAL_S, _LONGEST_RETRY_S = 0.2, 5.0


class NodeTimetable:
    """A node's current and pending orders. Times are seconds since 1970, on the node's clock."""

    def __init__(self) -> None:
        self.in_force: NodeOrders | None = None
        """The current orders as the controller sent them, even after their right to the band has expired."""
        self._pending: list[NodeOrders] = []

    def add(self, orders: NodeOrders) -> None:
        """Newly published orders cancel any that would have taken effect at the same time or later."""
        earlier = [old for old in self._pending if old.epoch == orders.epoch and _switch_s(old) < _switch_s(orders)]
        self._pending = [*earlier, orders]
        self._share_expiry(orders)

    def renew(self, again: NodeOrders) -> None:
        """Take the expiry and earlier orders from a fresh reading of those in force. Others must come through `add`."""
        held = self.in_force
        if held and identity(again) == identity(held) and has_news(again, held):
            self.in_force = again
            self._share_expiry(again)

    def advance(self, now_s: float) -> NodeOrders | None:
        """Make the next switch if it is due, and return the orders to follow now."""
        if self._pending and _switch_s(self._pending[0]) <= now_s:
            self.in_force = self._pending.pop(0)
        return off_band(self.in_force) if self.in_force and _expiry_s(self.in_force) <= now_s else self.in_force

    def switches(self) -> Iterator[tuple[float, NodeOrders]]:
        """What `advance` will return from each time on, if nothing more is read. Of equal times, the last counts."""
        starts = [(-math.inf, self.in_force)] if self.in_force else []
        starts += [(_switch_s(orders), orders) for orders in self._pending]
        for i, (start_s, orders) in enumerate(starts, 1):
            yield start_s, orders
            if _expiry_s(orders) < (starts[i][0] if i < len(starts) else math.inf):
                yield max(start_s, _expiry_s(orders)), off_band(orders)

    def next_change_s(self, now_s: float) -> float:
        """When to call `advance` again, after a call at `now_s`."""
        switch_s = _switch_s(self._pending[0]) if self._pending else math.inf
        expiry_s = _expiry_s(self.in_force)
        return min(switch_s, expiry_s if expiry_s > now_s else math.inf)

    def next_renewal_s(self, now_s: float) -> float:
        """When to re-read the expiry: half way to it, or every few seconds once it has passed."""
        left_s = _expiry_s(self.in_force) - now_s
        return now_s + max(left_s / 2 if left_s > 0 else min(-left_s / 2, _LONGEST_RETRY_S), _LEAST_RENEWAL_S)

    def _share_expiry(self, newest: NodeOrders) -> None:
        """Copy the newest expiry to all orders that use the band, since the right to it is network-wide."""

        def updated(orders: NodeOrders) -> NodeOrders:
            applies = newest.band_expires_at and orders.band.usable_hz and orders.epoch == newest.epoch
            return orders.model_copy(update={"band_expires_at": newest.band_expires_at}) if applies else orders

        self.in_force = self.in_force and updated(self.in_force)
        self._pending = [*map(updated, self._pending)]


def off_band(orders: NodeOrders) -> NodeOrders:
    """The orders without the mesh. Devices at a base station carry on.

    Those at a router stop, unless devices sleep or can wait. Then it keeps listening and stores, with no routes.
    """
    keeps_listening = orders.earlier_orders is not None or bool(orders.store_bytes)
    devices = [
        device.model_copy(update={"routes": []}) if device.is_relayed else device
        for device in orders.devices
        if keeps_listening or not device.is_relayed
    ]
    changes = {
        "cause": "band_expired",
        "band_expires_at": None,
        "band": UsedBand(usable_hz=0, channels=None if orders.band.channels is None else []),
        "devices": devices,
        "links": [],
        "schedule": [],
    }
    return orders.model_copy(update=changes)


def left_by_own_clock(orders: NodeOrders) -> bool:
    """Whether `off_band` made them. The controller's may have the same cause, but never a null expiry."""
    return orders.band_expires_at is None and "band_expires_at" in orders.model_fields_set


def identity(orders: NodeOrders) -> tuple[str | None, int]:
    """A key that is equal for two sets of orders that tell the node to do the same."""
    return orders.epoch, orders.changed_version


def has_news(orders: NodeOrders, known: NodeOrders) -> bool:
    """Whether a node that follows `known` must act. That an earlier order has ended is no reason to."""
    if (identity(orders), orders.band_expires_at) != (identity(known), known.band_expires_at):
        return True
    listened_for = {order.to_json() for order in known.earlier_orders or ()}
    return any(order.to_json() not in listened_for for order in orders.earlier_orders or ())


def _expiry_s(orders: NodeOrders | None) -> float:
    return orders.band_expires_at.timestamp() if orders and orders.band_expires_at else math.inf


def _switch_s(orders: NodeOrders) -> float:
    """When to switch. Immediate orders apply on arrival, even if the node's clock is behind."""
    return orders.effective_at.timestamp() if orders.effective_at > orders.created_at else -math.inf
