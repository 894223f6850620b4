"""Real packets through the routes of real agents, in network namespaces. These tests need root.

The router `far` reaches the base station through `r1` or `r2`. Each node has a link of its own to the controller.
"""

import contextlib
import json
import os
import signal
import sys
import time
from datetime import UTC, datetime
from ipaddress import ip_network

import pytest
from pyroute2 import IPRoute

from ssp_client.agent.routes import KernelRoutes
from ssp_client.agent.rules import NotAppliedError
from tests.support.namespaces import Namespaces
from tests.support.networks import CHANNEL
from tests.support.service import Process, Server, eventually

pytestmark = pytest.mark.system
NODES = {"bs": "10.0.0.1", "r1": "10.0.0.2", "r2": "10.0.0.3", "far": "10.0.0.4"}
GAINS_DB = {("far", "r1"): -90, ("r1", "bs"): -90, ("far", "r2"): -105, ("r2", "bs"): -105}
CONTROLLER, HEAD_END = "192.0.2.1", "203.0.113.1"
STATE = {
    "nodes": [
        {"id": name, "role": "base_station" if name == "bs" else "router", "address": address}
        for name, address in NODES.items()
    ],
    "devices": [{"id": "meter", "gains_db": {"far": -90}, "traffic_bps": 1000}],
    "mesh": {"frame_s": 0.5, "links": [{"from": a, "to": b, "gain_db": db} for (a, b), db in GAINS_DB.items()]},
    "band": {"channels": [CHANNEL]},
}


@pytest.fixture
def hosts():
    assert os.geteuid() == 0, "Network namespaces need root. Run this file with sudo, as .ci/run does."
    with Namespaces() as hosts:
        for name, address in (NODES | {"core": CONTROLLER}).items():
            hosts.add(name, address)
        for ends in (*GAINS_DB, *(("core", name) for name in NODES)):
            hosts.join(*ends)
        hosts.ip("bs", f"address add {HEAD_END} dev lo")
        yield hosts


def last_hops(hosts, source="far", flows=5):
    return hosts.last_hops(source, "bs", HEAD_END, flows)


def set_routes(hosts, node, weights, *options):
    with hosts.inside(node), IPRoute() as kernel:
        KernelRoutes(kernel, *options).set(weights)


class Fleet(contextlib.ExitStack):
    """A controller, and an agent on each node with that node's token."""

    def __init__(self, hosts, folder):
        super().__init__()
        self.hosts, self.folder, self.agents = hosts, folder, {}

    def start(self):
        self.enter_context(self.hosts.inside("core"))
        self.server = self.enter_context(Server("--host", CONTROLLER, "--data-dir", self.folder / "store", token="t"))
        self.network = self.server.network("farm", STATE)
        for node in NODES:
            self.start_agent(node)

    def start_agent(self, node):
        token = self.server.http.post(f"{self.network.path}/tokens", json={"node": node}).json()["token"]
        (told := self.folder / node).touch()
        flags = ("--url", self.server.url, "--network", "farm", "--node", node, "--hook", f"cat >> {told}")
        with self.hosts.inside(node):
            agent = Process(sys.executable, "-m", "ssp_client.agent", *flags, env={"SSP_TOKEN": token, "no_proxy": "*"})
        self.agents[node] = self.enter_context(agent)

    def told(self, node):
        """The newest input of its hook."""
        return json.loads(["{}", *(self.folder / node).read_text().split("\n")][-2])

    def patch(self, **patch):
        answer = self.server.http.patch(f"{self.network.path}/state", json=patch)
        self.network.revision = answer.raise_for_status().json()["revision"]

    def planned_paths(self):
        """Once every node that is up has acknowledged them."""
        allocation = self.network.allocation()
        eventually(lambda: not self.network.get()["lagging_nodes"])
        return [route["path"] for device in allocation["devices"] for route in device["routes"]]

    def let_grants_end_soon(self, nodes):
        """Returns when they end. A busy machine gets longer to tell the agents."""
        for lasts_s in (4, 15, 60):
            end = datetime.fromtimestamp(round(time.time() + lasts_s), UTC)
            self.patch(band={"expires_at": dict.fromkeys(nodes, end.isoformat())})
            while time.time() < end.timestamp() - lasts_s / 2:
                if all(self.told(node).get("band_expires_at") == f"{end:%FT%TZ}" for node in nodes):
                    return end.timestamp()
                time.sleep(0.03)
        raise AssertionError("The agents never heard when their grants end.")


@pytest.fixture
def fleet(hosts, tmp_path):
    with Fleet(hosts, tmp_path) as fleet:
        fleet.start()
        yield fleet


def test_packets_follow_the_orders_through_a_failure_a_reclaim_a_restart_and_an_expiry(hosts, fleet):
    hosts.ip("far", f"route add 198.51.100.0/24 via {CONTROLLER} metric 20")
    assert fleet.planned_paths() == [["far", "r1", "bs"]]
    eventually(lambda: last_hops(hosts) == {"r1": 5})
    told = fleet.told("far")
    assert (told["frame_s"], [channel["id"] for channel in told["band"]["channels"]]) == (0.5, ["21"])
    assert [(send["to"], send["power_w"]) for entry in told["schedule"] for send in entry["sends"]] == [("r1", 1)]

    # The kernel drops the route with its interface, and the agent tries until it can put it back.
    hosts.ip("far", "link set to-r1 down")
    eventually(lambda: fleet.told("far")["cause"] == "not_applied")
    hosts.ip("far", "link set to-r1 up")
    eventually(lambda: last_hops(hosts) == {"r1": 5})

    fleet.agents["r1"].stop(signal.SIGKILL)
    hosts.ip("r1", "link set to-far down")
    assert not last_hops(hosts, flows=1)
    fleet.network.report(nodes=[{"id": "r1", "up": False}])
    assert fleet.planned_paths() == [["far", "r2", "bs"]]
    eventually(lambda: last_hops(hosts) == {"r2": 5})

    # Its next agent removes what the killed one left.
    assert last_hops(hosts, "r1") is not None
    fleet.start_agent("r1")
    eventually(lambda: last_hops(hosts, "r1") is None)

    fleet.network.report(band={"reclaimed": True})
    assert fleet.planned_paths() == []
    assert [(last_hops(hosts, node), fleet.told(node)["schedule"]) for node in ("far", "r2")] == [(None, [])] * 2
    fleet.network.report(band={"reclaimed": False})
    eventually(lambda: last_hops(hosts) == {"r2": 5})

    assert fleet.agents["far"].stop() == 0
    assert (last_hops(hosts), fleet.told("far")["cause"]) == (None, "agent_stopped")
    fleet.start_agent("far")
    eventually(lambda: last_hops(hosts) == {"r2": 5})

    end_s = fleet.let_grants_end_soon(["far", "r2"])
    for node in NODES:
        hosts.ip("core", f"link set to-{node} down")
    assert last_hops(hosts) or time.time() > end_s
    fleet.server.stop()
    eventually(lambda: last_hops(hosts) is None)
    assert time.time() >= end_s
    eventually(lambda: [fleet.told(node)["cause"] for node in ("far", "r2")] == ["band_expired"] * 2)
    assert last_hops(hosts, "r2") is None
    assert "198.51.100.0/24" in hosts.ip("far", "route")


def test_flows_split_by_the_weights(hosts):
    for router in ("r1", "r2"):
        set_routes(hosts, router, {NODES["bs"]: 256})
    set_routes(hosts, "far", {NODES["r1"]: 256, NODES["r2"]: 85})
    arrived = last_hops(hosts, flows=2000)
    # The kernel seeds its hash at random. This allows six standard deviations.
    assert arrived["r1"] / arrived.total() == pytest.approx(0.75, abs=0.06)
    assert arrived.total() > 1900


def test_another_programs_route_is_neither_replaced_nor_removed(hosts):
    hosts.ip("far", f"route add default via {NODES['r2']} metric 100")
    set_routes(hosts, "far", {NODES["r1"]: 1})
    hosts.ip("far", f"route prepend default via {CONTROLLER} metric 20")
    theirs = [line for line in hosts.ip("far", "route").splitlines() if "proto 83" not in line]
    with pytest.raises(NotAppliedError, match=r"Another program has a route to 0\.0\.0\.0/0"):
        set_routes(hosts, "far", {NODES["r2"]: 1})
    set_routes(hosts, "far", {})
    assert hosts.ip("far", "route").splitlines() == theirs


def test_ipv6_routes_go_to_the_given_prefix_and_table(hosts):
    hosts.ip("far", "address add fd00::4/64 dev to-r1 nodad")
    options = [ip_network("2001:db8::/32")], 1000
    for _ in range(2):
        set_routes(hosts, "far", {"fd00::2": 256, "fd00::3": 64}, *options)
    (route,) = json.loads(hosts.ip("far", "-6 -json route show table 1000"))
    assert (route["dst"], [hop["weight"] for hop in route["nexthops"]]) == ("2001:db8::/32", [256, 64])
    for hop, advice in (("fd99::1", "in the subnet of an interface"), (NODES["r1"], "one version of IP")):
        with pytest.raises(NotAppliedError, match=advice):
            set_routes(hosts, "far", {hop: 1}, *options)
    set_routes(hosts, "far", {}, *options)
    assert "proto 83" not in hosts.ip("far", "-6 route show table all")
