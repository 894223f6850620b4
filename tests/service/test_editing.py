"""Patches and ETags, as rules in virtual time on both stores."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from ssp_documents.patch import StatePatch
from ssp_documents.requests import Report
from ssp_service.errors import NotFoundError, StateChangedError
from ssp_service.intake import reports as reporting
from ssp_service.live import Store
from ssp_service.settings import Limits
from ssp_solver import InputError, NetworkState, verify
from tests.support.networks import at, relay
from tests.support.stepping import LOST, QUIETER, WIDE, on_channels

NEWCOMER = {"id": "new", "position": at(905), "traffic_bps": 9}
CROWD = [{"id": u, "gains_db": {"r1": -90, "bs": -120}} for u in range(300)]
"""Enough that a report of them is staged, and that a sweep takes two slices."""
UNRELATED = {"policy": {"steady_within": 0.05}}


def etag(ssp):
    return ssp.tagged_state()[1]


def shown(ssp):
    return ssp.state().to_dict()


def test_entries_merge_by_id_and_null_restores_a_default(ssp):
    ssp.start(relay(policy={"objective": "fair", "steady_within": 0.1}, access={"fade_margin_db": 1}))
    far = {"id": "far", "gains_db": {"r1": -91, "bs": None, "r2": -99}, "battery_j": None, "weight": 2}
    answer = ssp.patch_state(
        {
            "nodes": [{"id": "r2", "role": "router", "position": at(400)}, {"id": "r1", "position": at(800)}],
            "devices": [NEWCOMER, far, {"id": "near", "remove": True}, {"id": "ghost", "remove": True}],
            "policy": {"objective": None},
            "access": None,
            "band": {"bandwidth": {"kind": "fixed", "hz": 1e6}},
        }
    )
    assert shown(ssp) == {
        "nodes": [
            {"id": "bs", "role": "base_station", "position": at(0)},
            {"id": "r1", "role": "router", "position": at(800)},
            {"id": "r2", "role": "router", "position": at(400)},
        ],
        "devices": [{"id": "far", "gains_db": {"r1": -91, "r2": -99}, "traffic_bps": 50, "weight": 2}, NEWCOMER],
        "policy": {"steady_within": 0.1},
        "band": {"confidence": 0.9, "bandwidth": {"kind": "fixed", "hz": 1e6}},
    }
    ssp.work()
    assert (answer.revision, ssp.allocation().cause, ssp.nodes().keys()) == (2, "state", {"far", "new"})
    assert verify(ssp.state(), ssp.allocation())


@pytest.mark.parametrize(
    ("patch", "field", "words"),
    [
        ({"nodes": [{"id": "bs", "remove": True}]}, "nodes", "no base station"),
        ({"nodes": [{"id": "r9"}]}, "nodes[0].role", "missing"),
        ({"nodes": [{"id": "..", "role": "router"}]}, "nodes[0].id", "Rename"),
        ({"devices": [{"id": "x", "remove": True}, {"id": "far", "wieght": 1}]}, "devices[1].wieght", "weight?"),
        ({"devices": [{"id": "far", "gains_db": {"r9": -90}}]}, "devices[0].gains_db.r9", "unknown node"),
        ({"devices": [{"id": "far", "gains_db": 5}]}, "devices[0].gains_db", "an object"),
        ({"devices": [{"id": 1}, {"id": "1"}]}, "devices[1].id", "Rename"),
        ({"devices": [{"weight": 1}]}, "devices[0].id", "missing"),
        ({"devices": [{"id": "far", "position": {"lat": 1, "lon": 1}}]}, "devices[0].position", "one kind"),
        ({"access": {"radio": "lte-m"}}, 'devices[id="weak"].max_power_w', "Raise it"),
        ({"access": {"slots": 10**6}}, "access.slots", "--max-slots"),
        ({"band": {"channels": [WIDE]}}, "band.channels", "Remove one"),
        ({"band": {"bandwidth": None}}, "band.bandwidth", "missing"),
        ({"polcy": {}}, "polcy", "policy?"),
        ({"silent": {"band": True}}, "silent", "cannot be patched"),
    ],
)
def test_a_patch_that_would_make_the_state_invalid_changes_nothing(ssp, patch, field, words):
    ssp.post(relay(devices=[*relay()["devices"], {"id": "weak", "max_power_w": 1e-9}]))
    before = ssp.tagged_state()
    with pytest.raises(InputError) as refusal:
        ssp.patch_state(patch)
    assert (refusal.value.mistakes[0].field, words in str(refusal.value)) == (field, True)
    assert (ssp.tagged_state(), ssp.status().revision) == (before, 1)


def test_a_removed_node_is_named_nowhere(ssp):
    silent = {"devices": [{"id": "quiet", "gains_db": {"r1": -80}, "allowed_nodes": ["r1", "bs"]}]}
    ssp.post(on_channels(devices=CROWD, silent=silent, mesh={"links": [{"from": "bs", "to": "r1", "gain_db": -90}]}))
    ssp.report(
        {"band": {"channels": [QUIETER | LOST | {"nodes": ["r1"]}]}, "nodes": [{"id": "r1", "applied_version": 0}]}
    )
    ssp.patch_state({"nodes": [{"id": "r1", "remove": True}], "devices": [{"id": 7, "weight": 2}]})
    assert ('"r1"' in ssp.state().to_json(), ssp.status().applied_versions) == (False, {})
    assert [device.gains_db for device in ssp.state().devices] == [{"bs": -120}] * len(CROWD)
    assert ssp.state().silent.devices[0].allowed_nodes == ["bs"]


def test_a_patch_keeps_the_clocks_of_silence_and_starts_those_of_what_it_adds(ssp):
    ssp.start(relay(policy={"band_ttl_s": 100, "node_ttl_s": 100, "device_ttl_s": 100}))
    ssp.wait(90)
    edits = {"devices": [NEWCOMER, {"id": "far", "weight": 2}], "nodes": [{"id": "r1", "cost": 2}]}
    ssp.patch_state(edits | {"band": {"confidence": 0.8}})
    ssp.wait(10)
    ssp.patch_state({"devices": [{"id": "far", "weight": 3}], "nodes": [{"id": "r1", "cost": 3}]})
    silent = ssp.state().silent
    assert (silent.band, silent.nodes, [device.weight for device in silent.devices]) == (True, ["r1"], [3, 1])
    ssp.patch_state({"nodes": [{"id": "r1", "up": True}], "band": {"reclaimed": False}})
    ssp.wait(89)
    assert (ssp.nodes(), ssp.status().band) == ({"new": "r1"}, "available")
    ssp.wait(11)
    assert (ssp.state().devices, ssp.state().silent.nodes, ssp.status().band) == ([], ["r1"], "expired")


def test_a_new_ttl_counts_from_the_patch_and_one_that_is_removed_ends(ssp):
    ssp.start(relay())
    ssp.wait(1000)
    ssp.patch_state({"policy": {"band_ttl_s": 50, "node_ttl_s": 50, "gain_ttl_s": 50, "device_ttl_s": 80}})
    ssp.wait(49)
    assert ssp.state().silent is None
    ssp.patch_state({"devices": [{"id": "far", "gains_db": {"bs": -130}}], "policy": {"node_ttl_s": None}})
    ssp.wait(1)
    assert (ssp.state().devices[0].gains_db, shown(ssp)["silent"]) == ({"bs": -130}, {"band": True})
    ssp.wait(30)
    assert ssp.state().devices == []


def test_a_patch_keeps_samples_and_a_reported_reclaim_until_it_names_them(ssp):
    ssp.post(relay(band=None))
    ssp.report({"band": {"samples_hz": [2e6] * 60, "reclaimed": True}})
    assert [ssp.patch_state(patch).reclaim for patch in (UNRELATED, {"band": {"confidence": 0.8}})] == ["kept"] * 2
    assert ssp.patch_state({"band": {"reclaimed": False}}).reclaim == "lifted"
    assert (ssp.state().band.bandwidth.samples_hz, ssp.status().band) == ([2e6] * 60, "available")
    ssp.patch_state({"band": {"bandwidth": {"kind": "fixed", "hz": 1e6}}})
    assert shown(ssp)["band"] == {"confidence": 0.8, "bandwidth": {"kind": "fixed", "hz": 1e6}}


def test_a_patch_keeps_limits_and_reclaims_of_channels_until_it_names_them(ssp):
    ssp.post(on_channels())
    ssp.patch_state({"band": {"reclaimed": True, "channels": [{"id": "22", "reclaimed_at": ["r1"]}]}})
    ssp.report({"band": {"channels": [QUIETER | LOST]}})
    before = shown(ssp)["band"]
    assert (ssp.patch_state(UNRELATED).kept_channels, shown(ssp)["band"]) == (["21"], before)
    returns = [{"id": "21", "reclaimed": False, "max_power_dbm": {"r1": 10}}, {"id": "22", "reclaimed": False}]
    assert ssp.patch_state({"band": {"channels": returns}}).lifted_channels == ["21", "22"]
    assert (ssp.state().channels[0].max_power_dbm, ssp.status().band) == ({"bs": 20, "r1": 10}, "reclaimed")


@pytest.mark.parametrize("band", [None, {"reclaimed": True}, {"bandwidth": {"kind": "fixed", "hz": 0}}])
def test_a_patch_leaves_the_band_with_no_work(ssp, band):
    assert ssp.start(relay()).links
    ssp.patch_state({"band": band})
    assert ssp.allocation(in_force=True).links == []


@pytest.mark.parametrize("loss", [LOST, QUIETER, {"id": "21", "remove": True}, {"id": "21", "free_share": 0.1}])
def test_a_patch_leaves_a_channel_with_no_work(ssp, loss):
    ssp.start(on_channels())
    ssp.patch_state({"band": {"channels": [loss]}})
    assert [channel.id for channel in ssp.allocation().band.channels] == ["22"]


def test_the_stored_section_is_not_kept(ssp):
    stored = {"stored": [{"id": "far", "node": "r1", "since": "2026-01-01T00:00:00Z"}]}
    ssp.post(relay(**stored))
    ssp.patch_state(stored)
    assert ssp.state().stored == []


def test_a_new_frame_length_is_warned_of_where_devices_sleep(ssp):
    ssp.start(relay(access={"slots": 2}))
    assert ssp.patch_state({"access": {"slots": 3}}).note is None
    assert ssp.patch_state({"access": {"slots": 2}, "policy": {"order_delivery": "on_wake"}}).note is None
    posted = ssp.post(relay(access={"slots": 3}, policy={"order_delivery": "on_wake"}))
    for answer in (posted, ssp.patch_state({"access": {"slots": 3}})):
        assert "from 2 to 3 slots, so devices on their old orders can collide" in answer.note


def test_the_etag_moves_exactly_when_the_state_does(ssp):
    nodes = [node | {"up": True} for node in relay()["nodes"]] + [{"id": "site", "role": "candidate"}]
    policy = {"band_ttl_s": 100, "node_ttl_s": 100, "device_ttl_s": 100, "gain_ttl_s": 100}
    ssp.post(relay(nodes=nodes, policy=policy, silent={"devices": [{"id": "quiet"}], "nodes": []}))
    reports = [
        {"nodes": [{"id": "r1", "up": True, "applied_version": 1}], "band": {"reclaimed": False}},
        {"devices": [{"id": "far", "gains_db": {"r1": -92.5}}, {"id": "near"}]},
        {"devices": CROWD},
        {"devices": CROWD},
        {"devices": [device | {"remove": True} for device in CROWD]},
        {"devices": [{"id": "quiet", "remove": True}]},
        {"nodes": [{"id": "site", "up": False}]},
        {"band": {"reclaimed": True}},
        {"band": {"reclaimed": True}},
        {"band": {"samples_hz": [1e6] * 60}},
        {"band": {"reclaimed": False}},
        None,
        {"nodes": [{"id": "r1", "up": False}]},
        {"band": {"reclaimed": True}},
    ]
    moves = []
    for report in reports:
        state, tag = ssp.tagged_state()
        ssp.report(report) if report else ssp.wait(100)
        assert (etag(ssp) != tag) == (ssp.state() != state), report
        moves.append(etag(ssp) != tag)
    assert moves.count(False) == 4


@pytest.mark.parametrize("method", ["post", "patch"])
def test_an_edit_needs_its_if_match_to_hold(ssp, method):
    def edit(if_match):
        if method == "post":
            return ssp.post_state(NetworkState.parse(relay()), if_match)
        return ssp.patch_state(UNRELATED, if_match)

    with pytest.raises(StateChangedError, match="no network"):
        edit("*")
    with pytest.raises(NotFoundError):
        ssp.patch_state(UNRELATED)
    ssp.post(relay())
    old = etag(ssp)
    ssp.report({"devices": [NEWCOMER]})
    for if_match in (old, f"W/{etag(ssp)}", ""):
        with pytest.raises(StateChangedError, match="Read the state again"):
            edit(if_match)
    assert [edit(f"{old}, {etag(ssp)}").revision, edit("*").revision] == [3, 4]


def test_an_edit_waits_for_a_large_report_that_was_left_half_merged(ssp, monkeypatch):
    ssp.post(relay())
    state, tag = ssp.tagged_state()
    with monkeypatch.context() as patched:
        patched.setattr(reporting, "drain", lambda *_: None)
        ssp.report({"devices": CROWD})
        with pytest.raises(StateChangedError):
            ssp.post_state(state, tag)
        ssp.report({"devices": [device | {"weight": 2} for device in CROWD]})
        ssp.patch_state({"devices": [{"id": 299, "weight": 3}]})
    assert [device.weight for device in ssp.state().devices[-2:]] == [2, 3]


def test_a_patch_keeps_to_the_limit_on_devices(idle_redis):
    idle_redis.client.flushall()
    states = Store(idle_redis.url, Limits(devices=2)).states
    states.replace("n", NetworkState.parse(relay()))
    with pytest.raises(InputError, match="--max-devices"):
        states.patch("n", StatePatch.parse({"devices": [NEWCOMER]}))
    assert states.patch("n", StatePatch.parse({"devices": [NEWCOMER, {"id": "far", "remove": True}]})).revision == 2


def test_patches_succeed_under_a_stream_of_reports_and_lose_none(idle_redis):
    idle_redis.client.flushall()
    editor, done = Store(idle_redis.url).states, threading.Event()
    editor.replace("n", NetworkState.parse(relay(devices=CROWD)))

    def stream(device):
        states, count = Store(idle_redis.url).states, 0
        while not (count and done.is_set()):
            count += 1
            states.report(
                "n", Report.parse({"devices": [{"id": device, "battery_j": count}, {"id": f"{device}-{count}"}]})
            )
        return count

    with ThreadPoolExecutor(2) as pool:
        streams = [pool.submit(stream, device) for device in (0, 1)]
        try:
            for weight in range(1, 6):
                patch = {"devices": [{"id": u, "weight": weight} for u in (0, 1)], "access": {"radio": None}}
                editor.patch("n", StatePatch.parse(patch))
        finally:
            done.set()
    counts, devices = [one.result() for one in streams], editor.snapshot("n").state["devices"]
    assert [(device["weight"], device["battery_j"]) for device in devices[:2]] == [(5, count) for count in counts]
    assert len(devices) == len(CROWD) + sum(counts)


def test_a_pending_switch_can_be_brought_forward(ssp):
    ssp.start(relay(policy={"switch_delay_s": 600}))
    ssp.report({"devices": [NEWCOMER]})
    ssp.work()
    ssp.switch_now()
    ssp.switch_now()
    orders = ssp.device_orders("new", in_force=True)
    assert (orders.version, orders.changed_version, orders.cause, ssp.status().version) == (3, 3, "switched_early", 3)
    ssp.report({"band": {"reclaimed": True}})
    assert ssp.allocation(in_force=True).links == []
