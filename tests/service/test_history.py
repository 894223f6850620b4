"""A network's history, as rules in virtual time on both stores."""

from collections import Counter

import pytest

from ssp_service.control import history
from ssp_service.live import Store
from ssp_service.store.connection import Connection
from tests.support.networks import at, relay
from tests.support.stepping import LOST, QUIETER, RETURNED, on_channels
from tests.support.virtual import Timed


def story(page):
    return [entry.cause or entry.kind.upper() for entry in reversed(page.entries)]


def flap(ssp, times):
    """Each report is one entry."""
    for i in range(times):
        ssp.report({"nodes": [{"id": "r1", "up": i % 2 == 1}]})


def test_the_history_has_each_version_after_the_event_that_caused_it(ssp):
    ssp.start(relay(policy={"node_ttl_s": 100, "band_ttl_s": 200}))
    for reclaimed in (True, True, False):
        ssp.report({"band": {"reclaimed": reclaimed}})
        ssp.work()
    ssp.wait(200)
    ssp.patch_state({"nodes": [{"id": "r1", "up": True}], "band": {"reclaimed": False}})
    assert [word for word in story(ssp.history()) if word != "band_expired"] == [
        *("STATE_POSTED", "state", "BAND_RECLAIMED", "band_reclaimed", "BAND_RETURNED", "band_returned"),
        *("NODE_SILENT", "node_silent", "BAND_EXPIRED", "STATE_PATCHED", "BAND_RETURNED", "NODE_UP"),
    ]
    (outage,) = (entry for entry in ssp.history().entries if entry.kind == "node_silent")
    assert (outage.nodes, outage.revision, outage.at.timestamp()) == (["r1"], 5, ssp.now - 100)


def test_a_devices_history_has_its_orders_before_and_after_and_why_it_was_dropped(ssp):
    ssp.start(relay(devices=[{"id": "far", "gains_db": {"r1": -92.5}}, relay()["devices"][1]]))
    first = ssp.device_orders("far")
    ssp.report({"band": {"reclaimed": True}})
    dropped, reclaim, joined = ssp.history("far").entries
    (order,) = dropped.orders
    assert (dropped.cause, reclaim.kind, order.change, order.after) == ("band_reclaimed",) * 2 + ("dropped", None)
    assert (order.before, order.reason) == (joined.orders[0].after, ssp.device_orders("far").reason)
    assert (order.before.node, order.before.power_w) == ("r1", pytest.approx(first.power_w, rel=1e-6))
    assert story(ssp.history("nobody")) == ["BAND_RECLAIMED"]


def test_inherited_fallbacks_list_their_changes_from_the_version_before(ssp):
    ssp.start(on_channels())
    ssp.report({"band": {"channels": [LOST | {"nodes": ["r1"]}]}})
    ssp.report({"band": {"channels": [LOST | {"id": "22"}, LOST | {"id": "23"}]}})
    ssp.report({"band": {"channels": [RETURNED, QUIETER]}})
    entries = ssp.history().entries[::-1]
    assert [(e.kind, e.channel, e.nodes) for e in entries if e.channel] == [
        ("channel_reclaimed", "21", ["r1"]),
        ("channel_reclaimed", "22", None),
        ("channel_reclaimed", "23", None),
        ("channel_returned", "21", ["r1"]),
        ("limit_lowered", "21", None),
    ]
    held = {}
    for entry in (entry for entry in entries if entry.version):
        counts = {name: n for name, n in entry.changes.to_dict().items() if n and name != "schedule_changed"}
        assert Counter(order.change for order in entry.orders) == counts
        for order in entry.orders:
            assert order.before == held.get(order.id)
            held[order.id] = order.after
    assert {name: order.node for name, order in held.items() if order} == ssp.nodes()


def test_a_version_shows_a_sample_of_its_orders_unless_it_is_asked_for_alone(ssp):
    ssp.start(relay(devices=[{"id": f"d{u:02}", "position": at(10 + u)} for u in range(30)], band=None))
    assert [order.id for order in ssp.history().entries[0].orders] == [f"d{u:02}" for u in range(20)]
    assert [len(entry.orders) for entry in ssp.history(version=1).entries] == [30]
    assert (ssp.history("d29").entries[0].orders[0].id, ssp.history(version=2).entries) == ("d29", [])


@pytest.mark.parametrize(("device", "oldest"), [(None, 1), ("far", 2)])
def test_pages_give_each_entry_once_while_new_ones_arrive(ssp, device, oldest):
    ssp.start(relay())
    ssp.report({"nodes": [{"id": "r1", "up": i % 2 == 1} for i in range(300)]})
    numbers, before = [], None
    while (page := ssp.history(device, before=before, limit=260)).next_before:
        numbers, before = numbers + [entry.number for entry in page.entries], page.next_before
        assert len(page.entries) == 260
        flap(ssp, 2)
    assert numbers + [entry.number for entry in page.entries] == list(range(302, oldest - 1, -1))


@pytest.mark.parametrize(("limit", "value"), [("MOST_ENTRIES", 6), ("MOST_BYTES", 2500)])
def test_the_oldest_entries_go_at_either_limit_and_all_go_with_the_network(idle_redis, monkeypatch, limit, value):
    monkeypatch.setattr(history, limit, value)
    (client := idle_redis.client).flushall()
    ssp = Timed(idle_redis.url)
    ssp.start(relay())
    for reclaimed in (True, False) * 3:
        ssp.report({"band": {"reclaimed": reclaimed}})
        ssp.wait(1)
    page, changed = ssp.history(), client.keys("ssp:net:virtual:v:*:changed")
    assert page.entries[-1].number == page.retention.deleted_entries + 1 > 1
    assert sorted(changed) == sorted(f"ssp:net:virtual:v:{e.version}:changed" for e in page.entries if e.orders)
    stored_bytes = sum(len(text) for key in (*changed, "ssp:net:virtual:history") for text in client.hvals(key))
    assert {"MOST_ENTRIES": len(page.entries), "MOST_BYTES": stored_bytes}[limit] <= value
    Store(idle_redis.url).states.delete("virtual")
    assert client.keys("ssp:net:*") + client.keys("ssp:draft:*") == []


def test_a_reclaim_takes_two_round_trips_even_when_the_history_is_full(idle_redis, monkeypatch):
    monkeypatch.setattr(history, "MOST_ENTRIES", 2)
    idle_redis.client.flushall()
    ssp, steps, step = Timed(idle_redis.url), [], Connection.step
    ssp.start(relay())
    monkeypatch.setattr(Connection, "step", lambda *arguments: (steps.append(arguments), step(*arguments))[1])
    ssp.report({"band": {"reclaimed": True}})
    assert (len(steps), 'handovers",[' in str(steps)) == (2, False)
    assert "handovers" in {order.change for order in ssp.history().entries[0].orders}
