"""`Controller.follow` while the controller is out of reach. The controller is real; the test cuts the line to it."""

import queue
import threading
from datetime import UTC, datetime

import httpx
import pytest

from ssp_client import Controller, ControllerError
from ssp_client.following import Follower
from ssp_client.timetable import off_band
from ssp_documents.delivery import EarlierOrder, Sleeper
from tests.support.networks import at, relay
from tests.support.service import eventually
from tests.support.stepping import Site, on_channels, uses_band

TTL_S = 9000


class Line(httpx.HTTPTransport):
    """While it is down, new requests fail or hang. An open event stream stays open."""

    def __init__(self):
        super().__init__()
        self.is_up, self.hangs, self.failures = threading.Event(), False, 0
        self.is_up.set()

    def handle_request(self, request):
        if not self.is_up.wait(60 if self.hangs else 0):
            self.failures += 1
            raise httpx.ConnectError("The line is down")
        return super().handle_request(request)


class Node:
    """It follows its orders on a clock that the test can put forward."""

    def __init__(self, client, name):
        self.line = client._http._transport = Line()
        self.ahead_s, self._handed = 0, queue.SimpleQueue()
        self.thread = threading.Thread(target=self._follow, args=(client, name), daemon=True)

    def _follow(self, client, name):
        try:
            for orders in client.follow(name):
                self._handed.put(orders)
        except ControllerError as error:
            self._handed.put(error)

    def time(self):
        return datetime.now(UTC).timestamp() + self.ahead_s

    def next(self):
        return self._handed.get(timeout=20)


@pytest.fixture
def site(controller):
    return Site(*controller)


@pytest.fixture
def follow(controller, monkeypatch):
    def start(name):
        node = Node(client, name)
        monkeypatch.setattr("ssp_client.following.time", node)
        monkeypatch.setattr("ssp_client.following._LONGEST_WAIT_S", 0.01, raising=False)
        monkeypatch.setattr("ssp_client.controller._FIRST_PAUSE_S", 0.001)
        node.thread.start()
        return node

    with Controller(controller[0].url, "n", "the-operators-token") as client:
        yield start


def devices_of(orders):
    return [device.id for device in orders.devices]


@pytest.mark.parametrize("hangs", [False, True], ids=["dead", "hung"])
@pytest.mark.parametrize(("state", "name", "kept"), [(relay, "r1", []), (on_channels, "bs", ["near"])])
def test_a_node_leaves_the_band_at_the_expiry_and_returns_with_the_controller(
    site, follow, controller, hangs, state, name, kept
):
    site.start(state(policy={"band_ttl_s": TTL_S}))
    controller[1].client.hincrbyfloat("ssp:net:n:meta", "band_seen", -TTL_S / 2)
    node = follow(name)
    first = node.next()
    assert uses_band(first.to_dict())
    node.line.hangs = hangs
    node.line.is_up.clear()
    node.ahead_s = TTL_S / 2
    off = node.next()
    assert (uses_band(off.to_dict()), off.cause, devices_of(off)) == (False, "band_expired", kept)
    assert not off.band.channels

    site.network.report(band={})
    node.line.is_up.set()
    back = node.next()
    assert (back.schedule, back.devices) == (first.schedule, first.devices)
    assert back.band_expires_at > first.band_expires_at


def test_a_node_leaves_the_band_by_its_own_clock_when_its_grant_ends(site, follow):
    def grant(seconds):
        return {"r1": datetime.fromtimestamp(node.time() + seconds, UTC).isoformat()}

    site.start(relay())
    node = follow("r1")
    assert node.next().band_expires_at is None
    site.network.report(band={"expires_at": grant(TTL_S)})
    assert uses_band(node.next().to_dict())
    node.line.is_up.clear()
    node.ahead_s = TTL_S
    off = node.next()
    assert (uses_band(off.to_dict()), off.cause) == (False, "band_expired")
    site.network.report(band={"expires_at": grant(TTL_S)})
    node.line.is_up.set()
    assert uses_band(node.next().to_dict())


def test_a_switch_that_falls_due_after_the_expiry_stays_off_the_band(site, follow, controller):
    site.start(relay(policy={"band_ttl_s": 300, "switch_delay_s": 600}))
    controller[1].client.hincrbyfloat("ssp:net:n:v:1", "effective_at", -600)
    node = follow("bs")
    first = node.next()
    site.network.report(devices=[{"id": "new", "position": at(20), "traffic_bps": 9}], band={})
    site.settle()
    # Reading the pending orders has renewed those in force.
    renewed = node.next()
    assert (renewed.version, renewed.band_expires_at > first.band_expires_at) == (1, True)
    node.line.is_up.clear()
    for node.ahead_s, version, devices in [(300, 1, ["near"]), (600, 2, ["near", "new"])]:
        orders = node.next()
        assert (orders.version, devices_of(orders), uses_band(orders.to_dict())) == (version, devices, False)


def test_an_outage_between_an_event_and_its_orders_is_waited_out(site, follow):
    site.start(relay())
    node = follow("r1")
    node.next()
    node.line.is_up.clear()
    site.network.report(band={"reclaimed": True})
    eventually(lambda: node.line.failures > 5 or not node.thread.is_alive())
    node.line.is_up.set()
    assert node.next().cause == "band_reclaimed"


def test_a_node_that_is_refused_leaves_the_band_before_the_error(site, follow):
    site.start(relay(policy={"band_ttl_s": TTL_S}))
    node = follow("r1")
    node.next()
    site.network.http.delete(site.network.path)
    assert (node.next().cause, node.next().status) == ("band_expired", 404)


def with_meters(**policy):
    state = relay(policy=policy)
    return state | {"devices": [device | {"report_interval_s": 900} for device in state["devices"]]}


@pytest.mark.parametrize("policy", [{"order_delivery": "on_wake"}, {"max_delay_s": 3600}])
def test_a_router_keeps_listening_off_the_band_where_devices_sleep_or_can_wait(site, follow, policy):
    site.start(with_meters(band_ttl_s=TTL_S, **policy))
    node = follow("r1")
    (far,) = node.next().devices
    node.line.is_up.clear()
    node.ahead_s = TTL_S
    off = node.next()
    assert (uses_band(off.to_dict()), off.devices) == (False, [far.model_copy(update={"routes": []})])


def test_a_router_listens_for_a_moved_meter_until_its_token_has_acknowledged(site, follow, controller):
    site.start(with_meters(order_delivery="on_wake", band_ttl_s=TTL_S))
    node = follow("r1")
    node.next()
    site.network.report(devices=[{"id": "far", "allowed_nodes": ["bs"]}])
    site.settle()
    moved = node.next()
    assert (moved.devices, [order.id for order in off_band(moved).earlier_orders]) == ([], ["far"])

    token = site.network.http.post(f"{site.network.path}/tokens", json={"node": "r1"}).json()["token"]
    with Controller(controller[0].url, "n", token) as router:
        reply, page = router.device_orders("far", in_force=True), router.delivery()
        assert (reply.node, reply.version) == ("bs", moved.version)
        assert "far" in [device.id for device in page.undelivered]
        assert router.acknowledge(dict.fromkeys(["far", "near"], reply.version)).ignored == []
        assert (router.delivery().hold_newest, router.orders("r1").earlier_orders) == (2, [])
        with pytest.raises(ControllerError, match="no device"):
            router.device_orders("..")


def test_new_earlier_orders_are_yielded_even_if_nothing_else_has_changed(site, controller):
    site.start(with_meters(order_delivery="on_wake"))
    with Controller(controller[0].url, "n", "the-operators-token") as client:
        first, event = client.orders("r1"), next(client.events())
    earlier = EarlierOrder.of(first.devices[0].to_dict() | {"id": "gone"}, first.slots, Sleeper(900, 50))
    versions = {1: first, 2: first.model_copy(update={"version": 2, "earlier_orders": [earlier]})}
    events, closed = queue.SimpleQueue(), threading.Event()
    orders = Follower("r1", iter(events.get, None), versions.get).orders(closed)
    (give_up := threading.Timer(20, closed.set)).start()
    for version, expected in versions.items():
        events.put(event.model_copy(update={"version": version, "nodes": None}))
        assert next(orders) == expected
    give_up.cancel()
    events.put(None)
