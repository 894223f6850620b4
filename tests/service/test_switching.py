"""Who is told of a publication, and when it takes effect."""

import contextlib
import queue
import threading
from datetime import UTC, datetime

import pytest

from ssp_client import Controller
from ssp_service.control.orders import versions
from tests.support.networks import at, relay
from tests.support.stepping import LOST, QUIETER, RETURNED, Site, on_channels, sends_of, uses_band

LATER = {"switch_delay_s": 600}
AT_BS, AT_R1 = {"id": "new", "gains_db": {"bs": -90}, "traffic_bps": 9}, {"id": "new", "position": at(905)}
ISLAND = {"id": "island", "role": "base_station"}


class Clocked(Site):
    def __init__(self, server, redis):
        super().__init__(server, redis)
        self.url, self.redis = server.url, redis.client

    def start_in_force(self, state):
        self.start(state)
        self.let_time_come(1)

    def let_time_come(self, version):
        self.redis.hincrbyfloat(f"ssp:net:n:v:{version}", "effective_at", -600)

    def orders(self, node="r1", **query):
        return self.network.get(f"/allocation/nodes/{node}", **query)

    def ask(self, part, tag="", **query):
        path = f"{self.network.path}/allocation/{part}"
        return self.network.http.get(path, params=query, headers={"If-None-Match": tag})

    def change(self, **report):
        self.network.report(**report)
        return self.settle()


@pytest.fixture
def site(controller):
    return Clocked(*controller)


def delay_s(stamp):
    return (datetime.fromisoformat(stamp["effective_at"]) - datetime.fromisoformat(stamp["created_at"])).total_seconds()


def with_island(**changes):
    state = relay(**changes)
    return state | {"nodes": [*state["nodes"], ISLAND]}


def test_only_those_with_something_new_are_named_lag_and_get_another_etag(site):
    first = site.start(with_island())
    assert (first["nodes"], delay_s(first)) == (["bs", "island", "r1"], 0)
    parts = ("nodes/r1", "nodes/island", "devices/far")
    tags = {part: site.ask(part).headers["ETag"] for part in parts}
    site.network.report(nodes=[{"id": node, "applied_version": 1} for node in first["nodes"]])
    second = site.change(devices=[{"id": "far", "battery_j": 4000}, {"id": "new", "gains_db": {"island": -150}}])
    assert (second["version"], "r1" in second["nodes"]) == (2, False)
    assert site.network.get()["lagging_nodes"] == second["nodes"]
    assert [site.ask(part, tags[part]).status_code for part in ("nodes/r1", "devices/far")] == [304, 304]
    assert (site.orders()["version"], site.orders()["changed_version"]) == (2, 1)
    assert site.ask("devices/new").json()["changed_version"] == 2

    island = site.ask("nodes/island").headers["ETag"]
    site.network.report(band={"reclaimed": True})
    assert site.allocation()["nodes"] == ["bs", "r1"]
    assert [site.ask(part, tag).status_code for part, tag in (tags | {parts[1]: island}).items()] == [200, 304, 200]
    assert site.ask("devices/far").json()["changed_version"] == 3


def test_a_renewed_deadline_moves_the_etag_and_nothing_else(site):
    site.start(relay(policy={"band_ttl_s": 600}))
    tag = site.ask("nodes/r1").headers["ETag"]
    site.network.report(band={})
    assert site.ask("nodes/r1", tag).json()["changed_version"] == 1


def test_a_node_that_leaves_the_state_is_named_and_its_old_tag_does_not_outlive_it(site):
    site.start(relay())
    tag = site.ask("nodes/r1").headers["ETag"]
    site.network.post(relay(nodes=relay()["nodes"][:1], devices=[]))
    assert site.settle()["nodes"] == ["bs", "r1"]
    site.network.post(relay())
    assert site.ask("nodes/r1", tag).json()["devices"] == []


def test_each_pending_version_comes_into_force_in_turn_even_with_a_history_of_one(site):
    site.planner.history = 1
    first = site.start(relay(policy=LATER | {"band_ttl_s": 9000}))
    assert (delay_s(first), site.ask("nodes/r1", in_force=True).status_code) == (600, 202)
    assert site.network.get()["lagging_nodes"] == []
    site.change(devices=[AT_R1])
    site.network.post(relay(policy={"band_ttl_s": 9000}))
    assert site.settle()["effective_at"] == site.orders(version=2)["effective_at"]
    for version, newcomer in ((1, 404), (2, 200), (3, 404)):
        site.let_time_come(version)
        orders = site.orders(in_force=True)
        assert (orders["version"], orders["changed_version"], "band_expires_at" in orders) == (version, version, True)
        assert (site.orders(version=1), site.ask("devices/new", in_force=True).status_code) == (orders, newcomer)
    site.change(devices=[AT_BS])
    assert [key for key in site.redis.keys("ssp:net:n:v:*") if not key.endswith(":changed")] == ["ssp:net:n:v:4"]
    assert site.ask("nodes/r1", in_force=True, version=4).status_code == 422


def test_leaving_the_band_overtakes_a_switch_for_all_who_were_waiting_for_it(site):
    site.start_in_force(with_island(policy=LATER))
    assert "island" in site.change(devices=[{"id": "new", "gains_db": {"island": -90}}])["nodes"]
    tag = site.ask("nodes/island").headers["ETag"]
    site.network.report(band={"reclaimed": True})
    alone = site.orders(in_force=True)
    assert (alone["version"], delay_s(alone), uses_band(alone)) == (3, 0, False)
    assert ("island" in site.allocation()["nodes"], site.ask("nodes/island", tag).status_code) == (True, 200)
    assert not uses_band(site.orders(version=2))
    assert delay_s(site.change(band={"reclaimed": False})) == 600
    site.network.http.delete(site.network.path)
    assert site.redis.keys("ssp:net:*") == []


@pytest.mark.parametrize("loss", [LOST, QUIETER])
def test_a_loss_that_only_the_orders_in_force_feel_brings_the_switch_forward(site, loss):
    nodes = [*relay()["nodes"], {"id": "east", "role": "base_station", "position": at(1900)}]
    wide, middle, _ = on_channels()["band"]["channels"]
    ways = wide | {"max_power_dbm": {"r1": 30, "bs": 30}}, middle | {"max_power_dbm": {"r1": 30, "east": 30}}
    site.start_in_force(on_channels(*ways, nodes=nodes, policy=LATER))
    pending = site.change(nodes=[{"id": "bs", "up": False}])
    assert [sends_of(site.orders(in_force=now))[0]["channel"] for now in (True, False)] == ["21", "22"]
    site.tell(loss)
    orders, hastened = site.orders(in_force=True), site.allocation()
    assert (orders["version"], orders["changed_version"], delay_s(orders)) == (3, 3, 0)
    assert (hastened["schedule"], hastened["nodes"]) == (pending["schedule"], pending["nodes"])
    site.tell(RETURNED)
    assert site.settle()["version"] == 3


def test_planning_waits_while_too_many_versions_are_pending_but_a_reclaim_does_not(site, monkeypatch):
    monkeypatch.setattr(versions, "MOST_PENDING", 1)
    site.start(relay(policy=LATER))
    site.network.report(devices=[AT_R1])
    site.planner.begin()
    assert site.planner.finish() == "stale"
    switch_at = datetime.fromisoformat(site.allocation()["effective_at"]).timestamp()
    assert site.redis.zscore("ssp:due", "net:n") == pytest.approx(switch_at, abs=1e-3)
    site.network.report(band={"reclaimed": True})
    assert site.redis.zscore("ssp:due", "net:n") < switch_at - 500
    assert site.planner.settle() == ["published"]


@contextlib.contextmanager
def following(site, node):
    """The orders that the client hands over, each with the time; and the versions that it asked for."""
    handed, asked = queue.SimpleQueue(), []

    class Counting(Controller):
        def orders(self, node, **which):
            asked.append(which["version"])
            return super().orders(node, **which)

    def follow():
        for orders in client.follow(node):
            handed.put((orders, datetime.now(UTC)))

    with Counting(site.url, "n", "the-operators-token") as client:
        threading.Thread(target=follow, daemon=True).start()
        yield lambda: handed.get(timeout=30), asked


def test_the_client_switches_on_time_and_reads_only_what_is_new(site):
    site.start(with_island(policy={"switch_delay_s": 0.4}))
    assert site.orders(in_force=True, wait_s=30)["version"] == 1
    with following(site, "r1") as (next_orders, asked):
        assert next_orders()[0].version == 1
        site.change(devices=[{"id": "weak", "gains_db": {"island": -150}}])
        site.change(devices=[AT_R1])
        orders, handed_at = next_orders()
        assert (orders.version, handed_at >= orders.effective_at, asked) == (3, True, [1, 3])


@pytest.mark.slow
def test_the_client_starts_with_the_orders_in_force_renews_them_and_drops_a_switch_that_is_overtaken(site):
    site.start_in_force(relay(policy=LATER | {"band_ttl_s": 9000}))
    site.change(devices=[AT_R1])
    site.redis.hincrbyfloat("ssp:net:n:meta", "band_seen", 12 - 9000)
    with following(site, "r1") as (next_orders, _):
        first = next_orders()[0]
        site.network.report(band={})
        renewed = next_orders()[0]
        assert (first.version, renewed.version, renewed.band_expires_at > first.band_expires_at) == (1, 1, True)
        site.network.report(band={"reclaimed": True})
        assert next_orders()[0].version == 3
