"""Follow one node's orders, and yield each at the time at which the node must switch to it.

Every request runs in a background thread, so a controller that hangs delays neither a switch nor leaving the band.
"""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ssp_client.timetable import NodeTimetable, has_news, off_band
from ssp_documents.answers import NodeOrders, Publication, Stamp

Switches = list[tuple[float, NodeOrders]]
"""A node's present and future orders, each with its start in seconds since 1970 on this machine's clock."""
_LONGEST_WAIT_S = 1.0
"""Wake at least this often, to notice that the client has closed or the clock was set."""


@dataclass(frozen=True)
class _Renewal:
    orders: NodeOrders | None
    """None if the request failed."""


class Follower:
    """Reads a node's orders when an event names it, and yields them when they take effect.

    `read(version)` returns the node's orders in that version, or those in force if the version has been replaced.
    It must wait out an outage of the controller, and raise only if the request is refused.

    The rest is for simulation. The node's clock runs `ahead_s` ahead of this machine's. `on_switches` is told of every
    switch in advance, including those to a version that leaves the node's orders unchanged.
    """

    def __init__(
        self,
        node: str,
        events: Iterator[Publication],
        read: Callable[[int], NodeOrders],
        ahead_s: float = 0,
        on_switches: Callable[[Switches], None] | None = None,
    ) -> None:
        self._node, self._events, self._read = node, events, read
        self._ahead_s, self._on_switches = ahead_s, on_switches
        self._inbox: queue.SimpleQueue[NodeOrders | _Renewal | Exception] = queue.SimpleQueue()
        self._timetable = NodeTimetable()
        self._renew_at_s, self._is_renewing, self._is_over = math.inf, False, False

    def orders(self, closed: threading.Event) -> Iterator[NodeOrders]:
        threading.Thread(target=self._listen, name=f"follow {self._node}", daemon=True).start()
        given: NodeOrders | None = None
        wake_at_s = math.inf
        try:
            while True:
                refusal = self._take_news(wake_at_s)
                if closed.is_set():
                    return
                if refusal:
                    # Once this generator has raised, nothing would tell the node of the expiry.
                    if given and given.band_expires_at:
                        yield off_band(given)
                    raise refusal
                if self._on_switches:
                    self._on_switches([(at_s - self._ahead_s, one) for at_s, one in self._timetable.switches()])
                now_s = time.time() + self._ahead_s
                due = self._timetable.advance(now_s)
                wake_at_s = min(self._timetable.next_change_s(now_s), self._keep_renewing(now_s))
                if due and due != given:
                    yield (given := due)
        finally:
            self._is_over = True

    def _take_news(self, until_s: float) -> Exception | None:
        """Wait for messages and apply all that are queued, since a later publication may cancel an earlier one."""
        wait_s = min(max(until_s - time.time() - self._ahead_s, 0), _LONGEST_WAIT_S)
        with contextlib.suppress(queue.Empty):
            while not isinstance(news := self._inbox.get(timeout=wait_s), Exception):
                wait_s = 0
                if isinstance(news, _Renewal):
                    self._is_renewing = False
                    if news.orders:
                        self._timetable.renew(news.orders)
                else:
                    self._timetable.add(news)
            return news
        return None

    def _keep_renewing(self, now_s: float) -> float:
        """Start a renewal if one is due and none is running. Returns when the next is due."""
        held = self._timetable.in_force
        if held and self._renew_at_s <= now_s:
            threading.Thread(target=self._renew, args=(held.version,), name=f"renew {self._node}", daemon=True).start()
            self._is_renewing, self._renew_at_s = True, math.inf
        elif not self._is_renewing:
            self._renew_at_s = min(self._renew_at_s, self._timetable.next_renewal_s(now_s))
        return self._renew_at_s

    def _renew(self, version: int) -> None:
        again = None
        # Whatever goes wrong, the orders expire on time and the renewal is tried again.
        with contextlib.suppress(Exception):
            again = self._read(version)
        self._inbox.put(_Renewal(again))

    def _listen(self) -> None:
        try:
            for orders in self._new_orders():
                self._inbox.put(orders)
        except Exception as error:
            self._inbox.put(error)

    def _new_orders(self) -> Iterator[NodeOrders]:
        seen, last = None, None
        for event in self._events:
            if self._is_over:
                return
            missed_some, seen = seen != (event.epoch, event.version - 1), (event.epoch, event.version)
            is_named = event.nodes is None or self._node in event.nodes
            if not (missed_some or is_named or (last and bool(last.band_expires_at) != bool(event.band_expires_at))):
                if last and self._on_switches:
                    yield last.model_copy(update={name: getattr(event, name) for name in Stamp.model_fields})
                continue
            version = 1 if missed_some else event.version
            while version <= event.version:
                orders = self._read(version)
                if self._on_switches or not last or has_news(orders, last):
                    yield orders
                last, version = orders, max(version, orders.version) + 1
