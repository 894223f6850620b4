"""The bridge's loop: events become reports, and then the controller's orders are written."""

import threading
import time

from ssp_bridge.pacing import Warnings, log
from ssp_bridge.polling import GatewayPoller
from ssp_bridge.ports import Broker, Monitor, Peer
from ssp_bridge.reporting import Reporter
from ssp_bridge.rules.events import Event, EventReader, Skipped
from ssp_bridge.writing import Writer
from ssp_client import ControllerError

_TURN_S, _MOST_UPLINKS = 0.5, 1000
_LONGEST_UNPLANNED_S, _LONGEST_SILENCE_S = 600, 2 * 86_400
_REFUSED_FOR_GOOD = (400, 413, 422)
_WHY_SKIPPED: dict[Skipped, str] = {
    "malformed": "An event that is not an uplink in JSON was skipped.",
    "other_region": "An uplink from another region than --region was skipped.",
}


class Bridge:
    """Without a `writer` it only watches.

    It writes and renews orders only while it hears uplinks and the controller plans. Otherwise they expire.
    """

    def __init__(
        self,
        broker: Broker,
        reader: EventReader,
        reporter: Reporter,
        monitor: Monitor,
        poller: GatewayPoller | None = None,
        writer: Writer | None = None,
    ) -> None:
        self._broker, self._reader, self._reporter = broker, reader, reporter
        self._monitor, self._poller, self._writer = monitor, poller, writer
        self._warnings, self._tenants = Warnings(), set[str]()
        self._unsent: list[Event] = []
        self._is_behind = self._has_reached_controller = False
        self._heard_at = time.time()
        self._troubles: dict[Peer, str | None] = {}

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            began_at = time.monotonic()
            self.take_turn()
            time.sleep(0 if self._is_behind and not self._unsent else max(began_at + _TURN_S - time.monotonic(), 0))
        self._unsent = self._unsent or self._listen()
        self._note("controller", self._talk_to_controller())

    def take_turn(self) -> None:
        self._unsent = self._unsent or self._listen()
        self._note("broker", self._broker.trouble)
        self._note("controller", self._talk_to_controller())
        if writer := self._writer:
            is_deaf = self._troubles["broker"] or time.time() - self._heard_at > _LONGEST_SILENCE_S
            if not (is_deaf or self._is_behind or self._troubles["controller"] or self._reporter.orders is None):
                writer.ledger.plan(self._reporter.orders, self._reporter.fixed)
                writer.write()
            writer.tell_outcomes()
        if self._poller:
            self._note("server", (writer and writer.trouble) or self._poller.trouble)

    def _listen(self) -> list[Event]:
        messages, events = self._broker.take(_MOST_UPLINKS), []
        self._is_behind = len(messages) == _MOST_UPLINKS
        for message in messages:
            if isinstance(event := self._reader.read(message), Event):
                events.append(event)
                self._heard_at = event.at
            else:
                self._monitor.note_events(event, 1)
                self._warnings.warn(_WHY_SKIPPED[event], topic=message.topic)
        self._tenants |= {event.tenant for event in events if event.tenant}
        if self._writer:
            self._writer.hear(events)
        return events

    def _talk_to_controller(self) -> str | None:
        """Returns the trouble, if there is any. Uplinks that were not taken wait for the next turn."""
        reporter = self._reporter
        try:
            reporter.read_state()
            self._has_reached_controller = True
            self._report()
            if self._poller:
                reporter.report_gateways(self._poller.newest(reporter.gateways.nodes, self._tenants))
            if self._writer and reporter.read_orders() > _LONGEST_UNPLANNED_S:
                return "The controller has stopped planning, so no order is renewed. Is a worker running?"
        except ControllerError as error:
            if error.status in (401, 403, 422) and not self._has_reached_controller:
                raise
            reporter.forget_state()
            return str(error)
        return None

    def _report(self) -> None:
        if not (events := self._unsent):
            return
        for event in events:
            # Until ChirpStack has been asked about a device, one that had our orders before a restart stays ours.
            if event.uplink.get("observed") is None and not (self._writer and event.device in self._reporter.ordered):
                event.uplink["observed"] = True
        try:
            self._reporter.report(events)
        except ControllerError as error:
            if error.status in _REFUSED_FOR_GOOD:
                self._unsent = []
                self._reader.note_loss()
                self._monitor.note_events("dropped", len(events))
            raise
        self._unsent = []
        self._monitor.note_events("reported", len(events))

    def _note(self, peer: Peer, trouble: str | None) -> None:
        if trouble:
            self._warnings.warn(trouble, peer=peer)
        elif self._troubles.get(peer):
            log("connected again", peer=peer)
        self._troubles[peer] = trouble
        self._monitor.note_peer(peer, not trouble)
