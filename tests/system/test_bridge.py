"""`ssp bridge` between a real Mosquitto, a real controller, and stand-ins for the network servers."""

import csv
import json
import re
import signal
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from statistics import fmean
from urllib.parse import parse_qs, urlsplit

import pytest
from chirpstack_api import api

from tests.support.bridge import GATEWAY, PASSWORD, USER, Bridge, Mosquitto
from tests.support.chirpstack import KEY, SECRET, TENANT_KEY, ChirpStack, Session
from tests.support.proxy import prefix_proxy
from tests.support.service import eventually, ssp
from tests.support.uplinks import INTERVAL_S, Meter

pytestmark = pytest.mark.system


@dataclass
class Firmware(Meter):
    """It answers orders, and backs off when it hears nothing, as LoRaMac-node does."""

    accepts: bool | None = None
    unanswered: int = 0

    def send(self, stand_in, at_s):
        """Returns the event, if the reading arrives."""
        self.unanswered += 1
        if self.unanswered >= 96 and self.unanswered % 32 == 0:
            self.settings = min(self.settings[0] + (self.unanswered > 96), 12), 0, self.settings[2]
        accepts, self.accepts = self.accepts, None
        if not (uplink := self.read(at_s)):
            return None
        *event, order = stand_in.uplink(self.id, at_s, self.counter, uplink["data_rate"], uplink["received"], accepts)
        if order or self.unanswered > 64:
            self.unanswered = 0
        if order:
            self.accepts = self.obeys
            self.settings = (12 - order[0], *order[1:]) if self.obeys else self.settings
        return event


class Town:
    """Meters that send every hour of a past year."""

    def __init__(self, stand_in, broker):
        self.stand_in, self.broker, self.meters, self.events = stand_in, broker, [], 0
        self._at_s = time.time() - 365 * 86_400

    def add(self, gain_db, profile="ours", tags=None, **traits):
        self.meters.append(meter := Firmware(f"{len(self.meters) + 1:016x}", {GATEWAY: gain_db}, 2, **traits))
        self.stand_in.add(meter.id, profile, **tags or {})
        return meter

    def live(self, hours, is_published=True):
        events = []
        for _ in range(hours):
            self._at_s += INTERVAL_S
            events += filter(None, [one.send(self.stand_in, self._at_s + i) for i, one in enumerate(self.meters)])
        if is_published:
            self.broker.publish(events)
            self.events += len(events)


@pytest.fixture
def town(tmp_path):
    with ChirpStack() as stand_in, Mosquitto(tmp_path) as broker:
        yield Town(stand_in, broker)


def devices_of(network):
    return {one["id"]: one for one in network.get("/state")["devices"]}


def lost_readings(server, network):
    found = re.search(rf'(?m)^ssp_\w*lost\w*{{network="{network.name}"}} (\S+)', server.http.get("/metrics").text)
    return float(found[1])


def test_meters_get_their_orders_through_chirpstack_and_are_handed_back_when_the_bridge_dies(town, server, network):
    pilot, stand_in = {"ssp": "pilot"}, town.stand_in
    near, far = town.add(-118, tags=pilot), town.add(-143, tags=pilot)
    loud, stubborn = town.add(-130, tags=pilot, obeys_power=False), town.add(-120, tags=pilot, obeys=False)
    buried, unchosen, stock = town.add(-128, tags=pilot), town.add(-125), town.add(-125, "stock", pilot)
    flags = ("--server", stand_in.url, "--apply", "--tag", "ssp=pilot", "--rate", 100)

    with Bridge("chirpstack", town.broker.url, server.url, network.name, *flags, SSP_SERVER_KEY=KEY) as bridge:

        def live(steps, hours=9):
            """However slow the machine is, the orders are written before the next step."""
            for _ in range(steps):
                town.live(hours)
                bridge.has_reported(town.events)
                plan = network.settled()
                orders = {one["id"]: one for one in (*plan["devices"], *plan["unserved"])}
                wanted = {
                    one.id: tuple(orders[one.id][part] for part in ("data_rate", "tx_power_index", "transmissions"))
                    for one in (near, far, loud, stubborn, buried)
                }
                eventually(lambda wanted=wanted: {k: v[:3] for k, v in stand_in.orders().items()} == wanted)

        bridge.listens()
        live(7)
        # It refused the default rule twice, so ChirpStack gives it no order until it joins again.
        assert "order never taken" in bridge.told_of(stubborn.id)
        stubborn.counter, stand_in.sessions[stubborn.id] = 0, Session("0000ffff")
        live(3)
        assert (buried.settings[0], "order applied" in bridge.told_of(far.id)) == (7, True)
        buried.gains_db = {GATEWAY: -148}
        live(4, hours=48)
        slowest = buried.settings[0]
        live(4)
        assert (slowest > 7, buried.settings[0] >= slowest - 1) == (True, True)
        live(3, hours=70)

        deliveries = [fmean(one.arrived[-200:]) for one in town.meters]
        assert min(deliveries) >= 0.95, deliveries
        assert (near.settings[0], near.settings[1] > 0, far.settings[0] < 12) == (7, True, True)
        assert ("order refused" in bridge.told_of(stubborn.id), stubborn.settings) == (True, (12, 0, 1))
        observed = {name for name, one in devices_of(network).items() if "observed" in one}
        assert observed == {stubborn.id, unchosen.id, stock.id}
        outcomes = {one["id"]: one.get("order_outcome") for one in network.get("/measured-delivery")["devices"]}
        assert [outcomes[one.id] for one in (near, stubborn, unchosen)] == ["applied", "refused", None]
        assert {eui for _, eui in stand_in.updates}.isdisjoint({unchosen.id, stock.id})
        assert [secret for secret in (KEY, SECRET) if secret in bridge.output] == []
        bridge.stop(signal.SIGKILL)

    # A link that is now strong shows who decides: our order stays, until it expires and the default rule takes over.
    ours, far.gains_db = far.settings, {GATEWAY: -110}
    town.live(45, is_published=False)
    assert far.settings == ours
    stand_in.clock_ahead_s = 7 * 86_400 + 1
    town.live(45, is_published=False)
    assert far.settings == (7, 7, 1)


def test_orders_are_renewed_only_while_the_broker_and_the_controller_are_there(town, server, network, tmp_path):
    meter, stand_in = town.add(-110), town.stand_in
    stand_in.gateways = {f"{n:016x}": {} for n in range(1000, 1100)}
    stand_in.gateways[GATEWAY] = {"location": {"latitude": 45.2, "longitude": 5.7}, "state": api.ONLINE}
    flags = ("--server", stand_in.url, "--apply", "--order-life", "2s")

    def is_renewed():
        writes = len(stand_in.updates)
        return eventually(lambda: len(stand_in.updates) > writes + 1)

    def expires(peer):
        eventually(lambda: bridge.metric("ssp_bridge_connected", peer=peer) == 0)
        writes = len(stand_in.updates)
        eventually(lambda: stand_in.orders()[meter.id][3] < time.time())
        return len(stand_in.updates) == writes

    url = (proxy := ExitStack()).enter_context(prefix_proxy(server, "/ssp"))
    with (
        proxy,
        Bridge("chirpstack", town.broker.url, url, network.name, *flags, SSP_SERVER_KEY=TENANT_KEY) as bridge,
    ):
        bridge.listens()
        town.live(30)
        assert (is_renewed(), "EVERY device" in bridge.output) == (True, True)
        eventually(lambda: network.get("/state")["nodes"][0].get("position") == {"lat": 45.2, "lon": 5.7})
        town.broker.stop()
        assert expires("broker")
        town.live(5, is_published=False)
        with Mosquitto(tmp_path, town.broker.port) as town.broker:
            bridge.listens(2)
            town.live(5)
            bridge.has_reported(town.events)
            assert (is_renewed(), lost_readings(server, network)) == (True, 0)
            proxy.close()
            assert expires("controller")
        assert bridge.stop() == 0


class ThingsApi(BaseHTTPRequestHandler):
    """It has only GET, and turns every other call away. The gateway is on the second page, and is not connected."""

    def do_GET(self):
        self.server.calls += 1
        url, status, body = urlsplit(self.path), 404, {}
        ours = {"ids": {"gateway_id": "roof", "eui": GATEWAY.upper()}, "antennas": [{"location": {"latitude": 45.2}}]}
        gateways = [*({"ids": {"gateway_id": f"other-{n}"}} for n in range(100)), ours]
        if self.headers["Authorization"] != f"Bearer {KEY}":
            status = 401
        elif self.server.calls % 2:
            status = 429
        elif url.path == "/api/v3/gateways":
            limit, page = (int(parse_qs(url.query)[name][0]) for name in ("limit", "page"))
            status, body = 200, {"gateways": gateways[limit * (page - 1) : limit * page]}
        self.send_response(status)
        self.send_header("X-Total-Count", str(len(gateways)))
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def things_api():
    with ThreadingHTTPServer(("127.0.0.1", 0), ThingsApi) as running:
        running.calls = 0
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def things_event(counter):
    """Every zero is left out: here the first counter, and the SNR."""
    uplink = {"f_cnt": counter} if counter else {}
    uplink |= {
        "frm_payload": "AAAAAAAAAAAAAAAA",
        "rx_metadata": [{"gateway_ids": {"gateway_id": "roof", "eui": GATEWAY.upper()}, "rssi": -114}],
        "settings": {"data_rate": {"lora": {"bandwidth": 125_000, "spreading_factor": 11}}},
        "received_at": datetime.fromtimestamp(1.7e9 + INTERVAL_S * counter, UTC).isoformat(),
    }
    ids = {"device_id": "well", "dev_eui": "70B3D57ED0000001", "dev_addr": "260B0001"}
    return f"v3/{USER}/devices/well/up", json.dumps({"end_device_ids": ids, "uplink_message": uplink})


def test_the_things_stack_is_watched_over_tls_and_its_advice_exported(server, network, things_api, tmp_path):
    with Mosquitto(tmp_path, tls=True) as broker:
        start = ("tts", f"mqtts://{USER}@127.0.0.1:{broker.tls_port}", server.url, network.name)
        trusting = (*start, "--mqtt-ca", broker.certificate)
        with Bridge(*start) as untrusting, Bridge(*trusting, SSP_MQTT_PASSWORD="wrong") as mistaken:
            assert (untrusting.popen.wait(60), "give --mqtt-ca" in untrusting.output) == (1, True)
            assert (mistaken.popen.wait(60), "refuses the login" in mistaken.output) == (1, True)

        with Bridge(*trusting, SSP_MQTT_PASSWORD=PASSWORD) as bridge:
            bridge.listens()
            events = [things_event(counter) for counter in range(50) if counter != 40]
            events[20] = events[20][0], events[20][1][:-30]
            broker.publish(events)
            bridge.has_reported(48)
        meter = devices_of(network)["70b3d57ed0000001"]
        assert (meter["observed"]["spreading_factor"], meter["payload_bytes"]) == (11, 12)
        assert meter["gains_db"] == {GATEWAY: pytest.approx(-133, abs=2)}
        ssp("solve", "-", "-o", tmp_path / "advice.csv", input=json.dumps(network.get("/state")))
        (advice,) = csv.DictReader((tmp_path / "advice.csv").read_text("utf-8-sig").splitlines())
        assert advice["spreading_factor"] == "7"

        with Bridge(*trusting, "--server", things_api, SSP_MQTT_PASSWORD=PASSWORD, SSP_SERVER_KEY=KEY) as bridge:
            bridge.listens()
            broker.publish([things_event(55)])
            bridge.has_reported(1)
            # Neither the malformed event nor the restart is a loss.
            assert lost_readings(server, network) == 1
            node = eventually(lambda: (node := network.get("/state")["nodes"][0]).get("up") is False and node)
            assert node["position"] == {"lat": 45.2, "lon": 0}
            assert ("only watched" in bridge.output, PASSWORD in bridge.output, KEY in bridge.output) == (
                True,
                False,
                False,
            )
