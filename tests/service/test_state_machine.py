"""Random sequences of events, against a small model of what the manual promises."""

import contextlib
import random
import signal
import time

import pytest

from ssp_solver import Allocation, NetworkState, verify
from ssp_solver.verifier.holding import value_if_it_holds
from tests.support.networks import at
from tests.support.service import Redis, Server, eventually
from tests.support.stepping import SteppedWorker, sends_of, uses_band

pytestmark = pytest.mark.slow

NODES = [
    {"id": "bs", "role": "base_station", "position": at(0)},
    {"id": "r1", "role": "router", "position": at(900)},
    {"id": "east", "role": "base_station", "position": at(2500)},
    {"id": "r2", "role": "router", "position": at(900, 900)},
    {"id": "island", "role": "base_station"},
]
CHANNELS = [{"id": str(n), "low_hz": n * 8e6, "high_hz": n * 8e6 + 8e6 / n} for n in (1, 2, 3)]
EVERYWHERE = None
SHORT_TTL_S = 0.3
STEPS = 120


class Machine:
    """Each method whose name is in WEIGHTS is one event. It acts on the controller, and keeps the model in step."""

    WEIGHTS = {
        "post": 4,
        "post_what_was_read": 2,
        "report": 14,
        "pause_or_resume": 2,
        "fall_silent": 1,
        "delete": 0.4,
        "restart_store": 0.4,
        "restart_api": 0.15,
        "step_worker": 6,
        "fail_worker": 1,
        "settle": 4,
    }

    BAND_CHANCE = 0.6

    def __init__(self, seed, folder, running):
        self.rng, self.folder, self.running = random.Random(seed), folder, running
        self.redis = running.enter_context(Redis(folder))
        self.server = running.enter_context(Server("--redis-url", self.redis.url, "--workers", 0))
        self.network, self.worker = self.server.network("n"), SteppedWorker(self.redis, "n")
        self.preparer = SteppedWorker(self.redis, "n", "fallbacks")
        self.delete()

    def maybe(self, chance=0.5):
        return self.rng.random() < chance

    def device(self, number):
        return {
            "id": f"d{number}",
            "position": at(self.rng.uniform(0, 2000), self.rng.uniform(0, 900)),
            "gains_db": {self.rng.choice(self.nodes)["id"]: self.rng.uniform(-110, -90)} if self.maybe(0.3) else None,
            "traffic_bps": 99,
        }

    def spectrum(self):
        return {"bandwidth": {"kind": "fixed", "hz": self.rng.choice([1e6, 2e6])}}

    def post(self):
        self.nodes = NODES[: self.rng.randint(2, 5)]
        ttls = {name: SHORT_TTL_S for name in ("device_ttl_s", "node_ttl_s", "band_ttl_s") if self.maybe(0.15)}
        policy = ttls | {
            "switch_delay_s": self.rng.choice([0, 0.2, 600]),
            "gain_ttl_s": self.rng.choice([None, SHORT_TTL_S]),
        }
        says = self.rng.choice([None, None, None, True, False, False])
        self.has_band, self.band_ttl, self.expired = self.maybe(0.9), "band_ttl_s" in ttls, False
        band = self.spectrum() | {"reclaimed": says}
        devices = [self.device(number) for number in range(self.rng.randint(1, 5))]
        self.network.post(
            {"nodes": self.nodes, "devices": devices, "band": band if self.has_band else None, "policy": policy}
        )
        if says and self.has_band:
            self.reclaim = self.reclaim or "posted"
        elif (says is False and self.has_band) or self.reclaim == "posted":
            self.reclaim = None

    def post_what_was_read(self):
        self.network.post(self.network.get("/state"))

    def report(self):
        parts = {}
        if self.maybe(0.4):
            parts["devices"] = [self.device(self.rng.randrange(6)) | {"remove": self.maybe(0.15)}]
        if self.maybe(0.4):
            parts["nodes"] = [{"id": self.rng.choice(self.nodes)["id"], "up": self.maybe(0.7)}]
        if self.maybe(self.BAND_CHANCE):
            says = self.rng.choice([None, True, False, False])
            is_late = says is False and self.maybe(0.2)
            parts["band"] = {"reclaimed": says, "observed_at": "2020-01-01T00:00:00Z" if is_late else None}
            self.expired = False
            if says is not None and not is_late:
                self.reclaim = "reported" if says else None
        self.network.report(**parts)

    def pause_or_resume(self):
        self.paused = not self.paused
        assert self.server.http.request("PUT" if self.paused else "DELETE", f"{self.network.path}/pause").is_success

    def fall_silent(self):
        time.sleep(SHORT_TTL_S + 0.1)
        self.expired = self.band_ttl

    def delete(self):
        self.server.http.delete(self.network.path)
        self.reclaim, self.paused, self.version = None, False, 0
        self.post()

    def restart_store(self):
        self.redis.stop(signal.SIGKILL)
        self.redis = self.running.enter_context(Redis(self.folder, self.redis.socket_folder))
        eventually(lambda: self.server.http.get("/readyz").is_success)

    def restart_api(self):
        api = self.server.child("ssp_api")
        api.kill()
        eventually(lambda: not api.is_running() and self.server.http.get("/readyz").is_success)

    def step_worker(self):
        if self.worker.is_busy:
            self.worker.finish()
        elif self.worker.has_work():
            self.worker.begin()

    def fail_worker(self):
        if self.worker.is_busy:
            self.worker.fail()

    def settle(self):
        """Once nothing is due, the allocation answers the current state, unless a pause holds that answer."""
        while True:
            self.worker.settle()
            self.preparer.settle()
            revision, state = self.network.get()["revision"], self.network.get("/state")
            held = self.server.http.get(f"{self.network.path}/allocation/preview")
            found = held.json() if held.is_success else self.server.http.get(f"{self.network.path}/allocation").json()
            if (status := self.network.get())["revision"] == revision and not self.worker.has_work():
                break
        assert not status["pending"]
        if status["last_error"]:
            return
        assert self.paused or (found["state_revision"] == revision and not held.is_success)
        state, allocation = NetworkState.parse(state), Allocation.parse(found)
        was_kept = found["solved_revision"] < found["state_revision"]
        assert verify(state, allocation) or (was_kept and value_if_it_holds(state, allocation) is not None)

    def check(self):
        status = self.network.get()
        assert (status["band"] == "reclaimed") == bool(self.reclaim)
        assert status["version"] >= self.version
        self.version = status["version"]
        if self.version:
            reads = [self.network.get("/allocation")]
            reads += [self.network.get(f"/allocation/nodes/{node['id']}") for node in self.nodes]
            for node in self.nodes:
                in_force = self.server.http.get(f"{self.network.path}/allocation/nodes/{node['id']}?in_force=true")
                assert in_force.status_code in (200, 202)
                reads += [in_force.json()] if in_force.status_code == 200 else []
            if self.reclaim or self.expired or not self.has_band:
                assert not any(map(uses_band, reads))
            self.check_sends([send for orders in reads for send in sends_of(orders)])

    def check_sends(self, sends):
        assert not any("channel" in send for send in sends)


class ChannelMachine(Machine):
    """`limits` has those of each channel in the state, and `lost` says who reclaimed each channel at each place."""

    WEIGHTS = Machine.WEIGHTS | {"report": 6, "report_channel": 12, "step_preparer": 4, "settle": 10}
    BAND_CHANCE = 0.3

    def delete(self):
        self.lost = {}
        super().delete()

    def some_limits(self):
        return {node["id"]: self.rng.choice([20, 27, 36]) for node in self.nodes if self.maybe(0.9)}

    def spectrum(self):
        channels = [
            channel
            | {"max_power_dbm": self.some_limits() if self.maybe(0.3) else None}
            | {"reclaimed": self.rng.choice([None, None, None, True, False, False])}
            | {"reclaimed_at": [self.rng.choice(self.nodes)["id"]] if self.maybe(0.1) else []}
            for channel in CHANNELS
            if self.has_band and self.maybe(0.9)
        ]
        self.limits = {channel["id"]: channel["max_power_dbm"] for channel in channels}
        lifted = {channel["id"] for channel in channels if channel["reclaimed"] is False}
        said = {(c["id"], at) for c in channels for at in c["reclaimed_at"] + [EVERYWHERE] * bool(c["reclaimed"])}
        self.lost = dict.fromkeys(said, "posted") | {
            loss: by for loss, by in self.lost.items() if loss in said or (by == "reported" and loss[0] not in lifted)
        }
        return {"channels": channels}

    def report_channel(self):
        name, place = self.rng.choice(CHANNELS)["id"], self.rng.choice([EVERYWHERE, "bs", "r1"])
        says, limits = self.rng.choice([(True, None), (False, None), (None, self.some_limits())])
        is_late = says is False and self.maybe(0.2)
        nodes = [place] if place and limits is None else None
        update = {"id": name, "reclaimed": says, "nodes": nodes, "max_power_dbm": limits}
        self.network.report(band={"channels": [update], "observed_at": "2020-01-01T00:00:00Z" if is_late else None})
        self.expired = False
        if name not in self.limits or is_late:
            return
        if says is None:
            self.limits[name] = limits
        elif says:
            self.lost[name, place] = "reported"
        else:
            self.lost = {(c, at): by for (c, at), by in self.lost.items() if c != name or place not in (at, EVERYWHERE)}

    def step_preparer(self):
        if self.preparer.is_busy:
            self.preparer.finish()
        elif self.preparer.has_work():
            self.preparer.begin()

    def check_sends(self, sends):
        held = self.server.http.get(f"{self.network.path}/allocation/preview")
        for send in sends + (sends_of(held.json()) if held.is_success else []):
            name, limits = send["channel"], self.limits[send["channel"]]
            assert not any((name, place) in self.lost for place in (EVERYWHERE, send["from"], send["to"]))
            if limits is not None:
                assert send["to"] in limits
                assert send["power_w"] <= 1.000001 * 10 ** (limits[send["from"]] / 10 - 3)
        names = {EVERYWHERE, *(node["id"] for node in self.nodes)}
        reclaimed = {channel["id"] for channel in self.network.get()["reclaimed_channels"] or ()}
        assert reclaimed == {name for name, place in self.lost if name in self.limits and place in names}


@pytest.mark.parametrize(("kind", "seed"), [(Machine, 0), (Machine, 1), (Machine, 2), (ChannelMachine, 0)])
def test_the_promises_hold_in_any_order_of_events(kind, seed, tmp_path):
    with contextlib.ExitStack() as running:
        machine = kind(seed, tmp_path, running)
        events = machine.rng.choices(list(kind.WEIGHTS), list(kind.WEIGHTS.values()), k=STEPS)
        for event in [*events, "restart_store", "restart_api", "settle"]:
            print(event)
            getattr(machine, event)()
            machine.check()
