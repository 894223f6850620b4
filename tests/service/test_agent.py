"""The agent's rules, its hook and its loop. tests/system/test_agent_packets.py has the kernel's routes."""

import contextlib
import json
import queue
import subprocess
import sys
import threading

import psutil
import pytest

from ssp_client import ControllerError, NodeOrders
from ssp_client.agent.hook import Hook
from ssp_client.agent.rules import NotAppliedError, Setting
from ssp_client.agent.running import Agent
from ssp_client.timetable import off_band
from tests.support.service import eventually, has_ended

ADDRESSES = {"a": "10.0.0.1", "b": "10.0.0.2", "c": "10.0.0.3"}


def orders(version=1, flows_bps=(("a", 5),), **changes):
    links = [{"from": "r", "to": hop, "capacity_bps": 1e6, "flow_bps": bps} for hop, bps in flows_bps]
    stamp = {"network": "n", "state_revision": 1, "solved_revision": 1, "created_at": 0, "effective_at": 0}
    own = {"id": "r", "version": version, "changed_version": version, "cause": "state", "slots": 1, "devices": []}
    schedule = [{"start": 0, "share": 0.1, "links": [["r", link["to"]]]} for link in links]
    mesh = {"band": {"usable_hz": 1e6 * bool(links)}, "links": links, "schedule": schedule, "next_hops": ADDRESSES}
    return NodeOrders.parse(stamp | own | mesh | changes)


@pytest.mark.parametrize(
    ("flows_bps", "weights"),
    [((300, 100, 0), (256, 85)), ((1e9, 1e-3), (256, 1)), ((0, 0), (256, 256)), ((), ())],
)
def test_weights_follow_the_flows_within_the_kernels_range(flows_bps, weights):
    setting = Setting.of(orders(flows_bps=zip(ADDRESSES, flows_bps, strict=False)))
    assert setting.weights() == dict(zip(ADDRESSES.values(), weights, strict=False))


def test_a_node_that_only_receives_is_on_the_band_with_no_route():
    setting = Setting.of(orders(id="a"))
    assert (setting.is_on_band, setting.weights()) == (True, {})


def test_a_next_hop_without_an_address_is_named():
    with pytest.raises(NotAppliedError, match=r"next hop a has no address.*nodes\[\]\.address"):
        Setting.of(orders(next_hops=None)).weights()


def test_only_the_controllers_own_expiry_is_a_version_to_acknowledge():
    assert Setting.of(off_band(orders(band_expires_at=5))).version is None
    assert Setting.of(orders(2, (), cause="band_expired", band_expires_at=None)).version == 2


def test_a_hook_that_reads_nothing_is_killed_at_its_limit():
    with pytest.raises(NotAppliedError, match=r"killed after 0\.05 s"):
        Hook("sleep 600", 0.05).run("x" * 2**20, lambda: False)


class Router:
    """An agent and a real hook, between stand-ins for the controller and the kernel."""

    def __init__(self, folder):
        self.folder, self.news, self.reports, self.routes, self.error = folder, queue.SimpleQueue(), [], None, None
        self.refuses_routes = False

    def follow(self, _):
        while not isinstance(news := self.news.get(), Exception):
            yield news
        raise news

    def report(self, report):
        self.reports.append(report["nodes"][0]["applied_version"])

    def set_routes(self, weights):
        if weights and self.refuses_routes:
            raise NotAppliedError("No.")
        self.routes = weights

    @contextlib.contextmanager
    def running(self, then="true"):
        hook = Hook(f"cd {self.folder}; cat > last; cat last >> told; {then}", 600)
        agent = Agent(self, "r", self.set_routes, hook, 0.02)

        def run():
            try:
                agent.run()
            except ControllerError as error:
                self.error = error

        (thread := threading.Thread(target=run)).start()
        try:
            yield
        finally:
            agent.stop()
            thread.join()
            self.news.put(EOFError())

    def causes(self):
        told = self.folder / "told"
        return [json.loads(line)["cause"] for line in told.read_text().split("\n")[:-1]] if told.exists() else []

    def apply(self, given):
        self.news.put(given)
        eventually(lambda: given.version in self.reports)


@pytest.fixture
def router(tmp_path):
    return Router(tmp_path)


def test_it_is_off_the_band_before_and_after_and_keeps_reporting_between(router):
    with router.running():
        router.apply(orders())
        assert router.routes == {"10.0.0.1": 256}
        eventually(lambda: router.reports.count(1) > 2)
    assert (router.causes(), router.routes) == (["agent_started", "state", "agent_stopped"], {})


@pytest.mark.parametrize("failing", ["hook", "kernel", "address"])
def test_orders_that_fail_are_not_acknowledged_and_end_the_earlier_ones(router, failing):
    with router.running(then="! grep -q hook last"):
        router.apply(orders())
        router.refuses_routes = failing == "kernel"
        router.news.put(orders(2, cause=failing, next_hops={} if failing == "address" else ADDRESSES))
        eventually(lambda: "not_applied" in router.causes() and router.reports[-1] is None)
        assert router.routes == {}
        router.refuses_routes = False
        assert 2 not in router.reports
        router.apply(orders(3))


def test_a_hook_that_hangs_is_killed_with_its_children_to_leave_the_band(router):
    child = router.folder / "child"
    with router.running(then="if grep -q stuck last; then sleep 600 & echo $! > child; wait; fi"):
        router.apply(orders())
        router.news.put(orders(2, cause="stuck"))
        sleeper = psutil.Process(int(eventually(lambda: child.exists() and child.read_text())))
        router.apply(orders(3, ()))
        assert (router.routes, 2 in router.reports) == ({}, False)
        eventually(lambda: has_ended(sleeper))


def test_a_refusal_ends_the_agent_off_the_band(router):
    with router.running():
        router.apply(orders())
        router.news.put(ControllerError("The token was revoked.", 401))
        eventually(lambda: router.error)
        assert (router.error.status, router.routes, router.causes()[-1]) == (401, {}, "agent_stopped")


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "value"), [("--url", "host:8000"), ("--to", "10.0.0.1/8"), ("--heartbeat-s", "nan")])
def test_a_bad_flag_is_named_with_its_mend(flag, value):
    command = [sys.executable, "-m", "ssp_client.agent", flag, value]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert f"{flag}: '{value}' will not do. Write " in result.stderr
