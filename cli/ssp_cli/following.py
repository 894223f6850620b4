"""Handing a node each of its orders at the instant at which it must switch to them."""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator

from ssp_service.documents.answers import NodeOrders, Publication
from ssp_solver import SspError

_LEAST_RENEWAL_S = 0.2


class Follower:
    """`read` gives the node's orders in a version, or those in force if that version's time is over."""

    def __init__(self, node: str, events: Iterator[Publication], read: Callable[[int], NodeOrders]) -> None:
        self._node, self._events, self._read = node, events, read
        self._inbox: queue.SimpleQueue[NodeOrders | Exception | None] = queue.SimpleQueue()
        self._is_over = False

    def orders(self, closed: threading.Event) -> Iterator[NodeOrders]:
        # Events are read beside the wait for a switch, since one of them may overtake it.
        threading.Thread(target=self._listen, name=f"follow {self._node}", daemon=True).start()
        held: NodeOrders | None = None
        pending: list[NodeOrders] = []
        renew_at = math.inf
        try:
            while not closed.is_set():
                switch_at = _switch_at(pending[0]) if pending else math.inf
                try:
                    # A second at the most, to notice that the client has closed, or that the clock was set.
                    news = self._inbox.get(timeout=min(max(min(switch_at, renew_at) - time.time(), 0), 1))
                except queue.Empty:
                    before = held
                    if switch_at <= time.time():
                        held = pending.pop(0)
                    elif held and renew_at <= time.time():
                        held = self._renewed(held)
                    else:
                        continue
                    renew_at = _renew_at(held)
                    if held is not before:
                        yield held
                    continue
                if news is None or closed.is_set():
                    return
                if isinstance(news, Exception):
                    raise news
                pending = [*(p for p in pending if p.epoch == news.epoch and _switch_at(p) < _switch_at(news)), news]
        finally:
            self._is_over = True

    def _renewed(self, held: NodeOrders) -> NodeOrders:
        with contextlib.suppress(SspError):
            again = self._read(held.version)
            if _identity(again) == _identity(held) and again.band_expires_at != held.band_expires_at:
                return again
        return held

    def _listen(self) -> None:
        try:
            for orders in self._new_orders():
                self._inbox.put(orders)
        except Exception as error:
            self._inbox.put(error)
        self._inbox.put(None)

    def _new_orders(self) -> Iterator[NodeOrders]:
        seen, last = None, None
        for event in self._events:
            if self._is_over:
                return
            missed_some, seen = seen != (event.epoch, event.version - 1), (event.epoch, event.version)
            is_named = event.nodes is None or self._node in event.nodes
            if not (missed_some or is_named or (last and bool(last.band_expires_at) != bool(event.band_expires_at))):
                continue
            version = 1 if missed_some else event.version
            while version <= event.version:
                orders = self._read(version)
                if not last or (_identity(orders), orders.band_expires_at) != (_identity(last), last.band_expires_at):
                    yield orders
                last, version = orders, max(version, orders.version) + 1


def _identity(orders: NodeOrders) -> tuple[str | None, int]:
    return orders.epoch, orders.changed_version


def _switch_at(orders: NodeOrders) -> float:
    """What is effective at once does not wait for a clock that is behind."""
    return orders.effective_at.timestamp() if orders.effective_at > orders.created_at else -math.inf


def _renew_at(orders: NodeOrders) -> float:
    """Half way to the deadline, if there is one."""
    if orders.band_expires_at is None:
        return math.inf
    return time.time() + max(abs(orders.band_expires_at.timestamp() - time.time()) / 2, _LEAST_RENEWAL_S)
