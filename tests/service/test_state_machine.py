"""Random sequences of events, against a small model of what docs/control.md promises."""

import contextlib
import random
import signal
import time

import pytest

from ssp_solver import Allocation, NetworkState, verify
from ssp_solver.verifier.holding import value_if_it_holds
from tests.support.networks import at
from tests.support.service import Redis, Server, eventually
from tests.support.stepping import SteppedWorker, uses_band

NODES = [
    {"id": "bs", "role": "base_station", "position": at(0)},
    {"id": "r1", "role": "router", "position": at(900)},
    {"id": "east", "role": "base_station", "position": at(2500)},
    {"id": "r2", "role": "router", "position": at(900, 900)},
    {"id": "island", "role": "base_station"},
]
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

    def __init__(self, seed, folder, running):
        self.rng, self.folder, self.running = random.Random(seed), folder, running
        self.redis = running.enter_context(Redis(folder))
        self.server = running.enter_context(Server("--redis-url", self.redis.url, "--workers", 0))
        self.network, self.worker = self.server.network("n"), SteppedWorker(self.redis, "n")
        self.delete()

    def maybe(self, chance=0.5):
        return self.rng.random() < chance

    def device(self, number):
        return {
            "id": f"d{number}",
            "position": at(self.rng.uniform(0, 2000), self.rng.uniform(0, 900)),
            "traffic_bps": 99,
        }

    def post(self):
        self.nodes = NODES[: self.rng.randint(2, 5)]
        ttls = {name: SHORT_TTL_S for name in ("device_ttl_s", "node_ttl_s", "band_ttl_s") if self.maybe(0.15)}
        says = self.rng.choice([None, None, None, True, False, False])
        band = {"bandwidth": {"kind": "fixed", "hz": self.rng.choice([1e6, 2e6])}, "reclaimed": says}
        self.has_band, self.band_ttl, self.expired = self.maybe(0.9), "band_ttl_s" in ttls, False
        devices = [self.device(number) for number in range(self.rng.randint(1, 5))]
        self.network.post(
            {"nodes": self.nodes, "devices": devices, "band": band if self.has_band else None, "policy": ttls}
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
        if self.maybe(0.6):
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
            if self.reclaim or self.expired or not self.has_band:
                assert not any(map(uses_band, reads))


@pytest.mark.parametrize("seed", range(3))
def test_the_promises_hold_in_any_order_of_events(seed, tmp_path):
    with contextlib.ExitStack() as running:
        machine = Machine(seed, tmp_path, running)
        events = machine.rng.choices(list(Machine.WEIGHTS), list(Machine.WEIGHTS.values()), k=STEPS)
        for event in [*events, "restart_store", "restart_api", "settle"]:
            print(event)
            getattr(machine, event)()
            machine.check()
