"""The bridge's metrics, for Prometheus."""

from collections.abc import Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, start_http_server

from ssp_bridge.ports import Peer
from ssp_documents.errors import InputError
from ssp_documents.lorawan import OrderOutcome


class Metrics:
    """A `Monitor`."""

    def __init__(self, network: str) -> None:
        self._network = network
        self.registry = registry = CollectorRegistry()
        self._connected = Gauge(
            "ssp_bridge_connected", "Whether the bridge can work with this peer", ["network", "peer"], registry=registry
        )
        self._events = Counter(
            "ssp_bridge_events", "Events, by what became of them", ["network", "result"], registry=registry
        )
        self._writes = Counter(
            "ssp_bridge_writes", "Orders written, renewed or removed", ["network"], registry=registry
        ).labels(network)
        self._orders = Gauge(
            "ssp_bridge_orders", "Devices, by what became of their order", ["network", "outcome"], registry=registry
        )
        self.note_events("reported", 0)

    def serve(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        try:
            start_http_server(int(port), host.strip("[]") or "127.0.0.1", self.registry)
        except (ValueError, OverflowError, OSError) as error:
            finding = f"--metrics cannot listen on {address}: {error}"
            raise InputError.at("--metrics", f"{finding}. Give a free PORT, or HOST:PORT.") from None

    def note_peer(self, peer: Peer, is_connected: bool) -> None:
        self._connected.labels(self._network, peer).set(is_connected)

    def note_events(self, result: str, count: int) -> None:
        self._events.labels(self._network, result).inc(count)

    def note_write(self) -> None:
        self._writes.inc()

    def note_outcomes(self, counts: Mapping[OrderOutcome, int]) -> None:
        for outcome in get_args(OrderOutcome):
            self._orders.labels(self._network, outcome).set(counts.get(outcome, 0))
