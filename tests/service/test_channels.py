"""Losing a channel, or some of its power: what is published, and what the state then says."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ssp_client import Controller, ControllerError
from ssp_documents.changes import Changes, changes_between
from ssp_documents.requests import Report
from ssp_service.intake import reports as reporting
from ssp_service.live import channel_fallbacks
from ssp_solver import Allocation, NetworkState, verify
from ssp_solver.verifier.holding import value_if_it_holds
from tests.support.networks import at, case_data, relay
from tests.support.quick import few_quick
from tests.support.service import Worker, eventually, nodes_of
from tests.support.stepping import LOST, MIDDLE, NARROW, QUIETER, RETURNED, WIDE, Site, on_channels, sends_of, uses_band

METERS = case_data("air/channels-meters")


@pytest.fixture
def site(controller):
    site = Site(*controller)
    site.start(on_channels())
    assert site.channels_in_use() == {"21"}
    return site


def orders_changed(allocation):
    return Changes.parse(allocation["changes"]).new_orders


@pytest.mark.parametrize("is_paused", few_quick([False, True], quick=1))
@pytest.mark.parametrize(
    ("update", "cause"),
    [
        (LOST, "channel_reclaimed"),
        (LOST | {"nodes": []}, "channel_reclaimed"),
        (LOST | {"nodes": ["r1"]}, "channel_reclaimed"),
        (LOST | {"nodes": ["bs"]}, "channel_reclaimed"),
        (QUIETER, "limit_lowered"),
        ({"id": "21", "max_power_dbm": {"r1": 36}}, "limit_lowered"),
    ],
)
def test_a_lost_channel_is_routed_round_without_a_worker(site, update, cause, is_paused):
    site.pause("PUT" if is_paused else "DELETE")
    revision = site.tell(update)["revision"]
    fallback, orders = site.allocation(), site.network.get("/allocation/nodes/r1")
    assert (fallback["version"], fallback["cause"], fallback["state_revision"]) == (2, cause, revision)
    assert (site.channels_in_use(), orders_changed(fallback), orders["band"]["channels"]) == ({"22"}, 0, [MIDDLE])
    assert value_if_it_holds(*site.parsed()) is not None
    settled = site.settle()
    assert (orders_changed(settled), site.channels_in_use()) == (0, {"22"})
    assert is_paused or verify(*site.parsed())
    assert settled["version"] == 2 or (settled["version"], settled["cause"], settled["nodes"]) == (3, cause, [])


@pytest.mark.parametrize(
    "channels",
    [
        [MIDDLE],
        [WIDE | {"reclaimed_at": ["bs"]}, MIDDLE],
        [WIDE | QUIETER, MIDDLE],
        [WIDE | {"free_share": 0.5}, MIDDLE],
        [WIDE | {"low_hz": 471e6}, MIDDLE],
    ],
)
def test_a_posted_state_that_takes_a_channel_away_vacates_it_too(site, channels):
    site.network.post(on_channels(*channels))
    assert site.channels_in_use() == {"22"}


def test_a_change_between_a_width_and_channels_leaves_only_base_stations(site):
    for state in (relay(), on_channels()):
        site.network.post(state)
        assert not uses_band(site.allocation())
        assert uses_band(site.settle())


def test_a_loss_that_touches_no_send_publishes_nothing_but_rules_its_fallback_out(site):
    site.tell({"id": "22", "reclaimed": True}, {"id": "21", "max_power_dbm": {"r1": 30, "bs": -10}})
    assert (site.allocation()["version"], site.settle()["version"]) == (1, 1)
    site.tell(LOST)
    assert site.channels_in_use() == {"23"}


def test_base_stations_serve_alone_only_when_no_fallback_is_left(site):
    site.tell(LOST)
    site.preparer.settle()
    site.tell({"id": "22", "reclaimed": True})
    assert site.channels_in_use() == {"23"}
    site.tell({"id": "23", "reclaimed": True})
    assert (uses_band(site.allocation()), site.allocation()["changes"]["handovers"]) == (False, 1)
    site.tell(RETURNED)
    assert (site.settle()["cause"], site.channels_in_use()) == ("channel_reclaimed", {"21"})


@pytest.mark.parametrize("update", [LOST | {"nodes": ["bs"]}, QUIETER])
def test_a_solve_in_flight_cannot_publish_what_has_been_ruled_out(site, update):
    site.network.http.delete(site.network.path)
    site.network.post(on_channels())
    site.planner.begin()
    site.tell(update)
    assert site.planner.settle() == ["stale", "published"]
    assert verify(*site.parsed())


@pytest.mark.slow
def test_a_preview_that_has_been_ruled_out_goes_and_the_next_is_published_on_resuming(site):
    site.pause()
    site.network.report(devices=[{"id": "new", "position": at(905)}])
    site.settle()
    site.tell(LOST)
    assert site.network.http.get(f"{site.network.path}/allocation/preview").status_code == 404
    site.network.report(devices=[{"id": "newer", "position": at(905)}])
    assert "newer" not in nodes_of(site.settle())
    site.pause("DELETE")
    assert nodes_of(site.settle())["newer"] == "r1"


@pytest.mark.slow
def test_a_pause_lets_the_repair_of_an_outdated_fallback_through(site):
    site.pause()
    site.network.report(devices=[{"id": "new", "position": at(905)}])
    revision = site.tell(LOST)["revision"]
    assert site.allocation()["state_revision"] < revision
    assert (nodes_of(site.settle())["new"], site.allocation()["version"]) == ("r1", 3)


def test_a_fallback_sends_no_traffic_to_a_node_that_has_gone_down(site):
    nodes = [*relay()["nodes"], {"id": "east", "role": "base_station", "position": at(1900)}]
    only = [WIDE | {"max_power_dbm": {"r1": 30, "bs": 30}}, NARROW | {"max_power_dbm": {"r1": 30, "east": 30}}]
    for is_up, receivers in ((True, ["east"]), (False, [])):
        assert [send["to"] for send in sends_of(site.start(on_channels(*only, nodes=nodes)))] == ["bs"]
        site.network.report(nodes=[{"id": "east", "up": is_up}])
        site.tell(LOST)
        assert [send["to"] for send in sends_of(site.allocation())] == receivers


@pytest.mark.parametrize(("gain_db", "channel"), [(-91, "22"), (-200, "23")])
def test_fallbacks_follow_the_state_while_the_allocation_is_kept(site, gain_db, channel):
    nodes = [*relay()["nodes"], *({"id": name, "role": "base_station"} for name in ("east", "west"))]
    links = [{"from": "r1", "to": to, "gain_db": -90} for to in ("bs", "east", "west")]
    ends = zip((WIDE, MIDDLE, NARROW), ("bs", "east", "west"), strict=True)
    channels = [one | {"max_power_dbm": {"r1": 30, to: 30}} for one, to in ends]
    site.start(on_channels(*channels, nodes=nodes, mesh={"links": links}))
    site.network.report(links=[links[1] | {"gain_db": gain_db}])
    assert site.settle()["version"] == 1
    revision = site.tell(LOST)["revision"]
    fallback = site.allocation()
    assert (fallback["state_revision"], orders_changed(fallback), site.channels_in_use()) == (revision, 0, {channel})


def test_preparing_holds_up_no_plan_and_stores_nothing_for_a_version_that_has_gone(site, controller):
    site.network.http.delete(site.network.path)
    site.network.post(on_channels(NARROW, MIDDLE))
    assert (site.planner.settle(), site.network.get()["pending"]) == (["published"], True)
    site.preparer.begin()
    site.network.post(on_channels())
    assert site.planner.settle() == ["published"]
    site.preparer.finish()
    assert controller[1].client.keys("*channel_fallback*") == controller[1].client.keys("ssp:draft:*") == []
    site.preparer.settle()
    assert (site.network.get()["pending"], len(controller[1].client.keys("*channel_fallback*"))) == (False, 3)
    site.network.http.delete(site.network.path)
    assert controller[1].client.keys("ssp:net:*") == controller[1].client.keys("ssp:task:*") == []


@pytest.mark.slow
def test_on_the_meters_a_channel_lost_at_one_router_changes_few_orders(site):
    changed = []
    losses = sorted({(send["channel"], send["from"]) for send in sends_of(site.start(METERS))})
    # The loss of 21 everywhere does change orders, so it is tried at each of its routers.
    for channel, router in [*(loss for loss in losses if loss[0] == "21"), losses[-1]]:
        site.start(METERS)
        site.tell({"id": channel, "reclaimed": True, "nodes": [router]})
        changed.append(orders_changed(site.allocation()))
        assert value_if_it_holds(*site.parsed()) is not None
    assert max(changed) <= 0.05 * len(METERS["devices"])
    assert sum(map(bool, changed)) <= 1
    assert not verify(*site.parsed())
    assert (orders_changed(site.settle()), verify(*site.parsed()).violations) == (0, [])


@pytest.mark.slow
def test_further_losses_count_their_changes_from_the_allocation_that_they_replace(site):
    before = site.start(METERS)
    for channel in ("22", "21", "23", "24"):
        site.tell({"id": channel, "reclaimed": True, "nodes": [s["from"] for s in sends_of(before)][:1]})
        site.tell({"id": channel, "reclaimed": True})
        after = site.allocation()
        if after["version"] > before["version"]:
            before = site.network.get(f"/allocations/{after['version'] - 1}")
            assert after["changes"] == changes_between(Allocation.parse(before), Allocation.parse(after)).to_dict()
        before = after
        site.tell({"id": channel, "reclaimed": False})
    assert (after["version"] >= 4, uses_band(after)) == (True, True)
    site.network.report(band={"reclaimed": True})
    alone = site.allocation()
    assert alone["changes"] == changes_between(Allocation.parse(after), Allocation.parse(alone)).to_dict()


@pytest.mark.slow
def test_the_fallback_for_a_channel_lost_everywhere_verifies(site):
    site.start(METERS)
    for channel in ("23", "22"):
        site.tell({"id": channel, "reclaimed": True})
        assert (verify(*site.parsed()).violations, orders_changed(site.allocation())) == ([], 0)
        site.settle()


@pytest.mark.slow
def test_fallbacks_stay_within_their_room(site, controller, monkeypatch):
    monkeypatch.setattr(channel_fallbacks, "MOST_BYTES", 150_000)
    site.start(METERS)
    site.tell(LOST)
    site.settle()
    assert controller[1].client.scard("ssp:net:n:channel_fallbacks") == 2


def test_what_is_unknown_is_skipped_and_the_rest_applied(site):
    updates = [LOST | {"id": "99"}, LOST | {"id": "22", "nodes": ["r9"]}, LOST | {"nodes": ["r9", "r1"]}]
    assert site.tell(*updates, {"id": "23", "max_power_dbm": {"r9": 1}}, samples_hz=[1e6] * 200)["ignored"] == [
        "band.samples_hz gives widths, but this network has channels. Report band.channels instead.",
        'band.channels[0].id names the unknown channel "99".',
        'band.channels[1].nodes[0] names the unknown node "r9".',
        'band.channels[2].nodes[0] names the unknown node "r9".',
        'band.channels[3].max_power_dbm names the unknown node "r9".',
    ]
    expected = on_channels(WIDE | {"reclaimed_at": ["r1"]}, MIDDLE, NARROW | {"max_power_dbm": {}})
    assert site.parsed()[0] == NetworkState.parse(expected)
    assert site.network.get()["reclaimed_channels"] == [{"id": "21", "nodes": ["r1"]}]


def test_a_return_or_a_higher_limit_that_was_observed_earlier_is_ignored(site):
    def sensed(second, update):
        return " ".join(site.tell(update, observed_at=f"2026-03-01T12:00:0{second}Z")["ignored"])

    assert sensed(2, LOST | {"nodes": ["r1"]}) + sensed(4, LOST | {"nodes": ["bs"]}) + sensed(4, QUIETER) == ""
    assert 'reclaim at "bs", which still stands' in sensed(3, RETURNED)
    assert 'raises the limit at "r1"' in sensed(3, {"id": "21", "max_power_dbm": {"r1": 30, "bs": 10}})
    assert site.stated() == WIDE | {"reclaimed_at": ["bs"], "max_power_dbm": {"r1": 20, "bs": 10}}
    assert "reclaimed everywhere" in sensed(5, LOST) + sensed(6, RETURNED | {"nodes": ["bs"]})
    assert sensed(6, RETURNED | {"max_power_dbm": {"r1": 30}}) == ""
    assert site.stated() == WIDE | {"max_power_dbm": {"r1": 30}}


@pytest.mark.parametrize("where", [{}, {"nodes": ["r1"]}])
def test_a_reported_reclaim_outlasts_posted_states_until_one_lifts_it_in_so_many_words(site, where):
    before = site.network.get("/state")
    site.tell(LOST | where)
    read = site.network.get("/state")
    assert ("reclaim" in site.network.post(read), site.network.get("/state")) == (False, read)
    for state in (on_channels(MIDDLE), on_channels(nodes=relay()["nodes"][:1], devices=[])):
        site.network.post(state)
        site.settle()
    assert site.network.post(before).items() >= {"reclaim": "kept", "kept_channels": ["21"]}.items()
    assert site.network.get()["reclaimed_channels"] == [{"id": "21", "nodes": None} | where]
    answer = site.network.post(on_channels(WIDE | {"reclaimed": False}))
    assert (answer["reclaim"], answer["lifted_channels"], site.stated()) == ("lifted", ["21"], WIDE)


def test_a_reclaim_that_only_a_state_made_ends_with_that_state(site):
    site.network.post(on_channels(WIDE | {"reclaimed": True, "reclaimed_at": ["r1"]}))
    assert (site.network.post(on_channels())["lifted_channels"], site.stated()) == (["21"], WIDE)


@pytest.mark.parametrize(
    ("update", "field", "urgent"),
    [
        (LOST | {"nodes": "r1"}, "nodes", "The reclaim"),
        (QUIETER | {"max_power_dbm": {"r1": "low"}}, "max_power_dbm.r1", "The power limit"),
        (QUIETER | {"nodes": ["r1"]}, "reclaimed", "The power limit"),
        ({"id": "21"}, "reclaimed", None),
        (RETURNED | {"nodes": []}, "nodes", None),
    ],
)
def test_a_refusal_names_the_field_and_says_what_was_not_applied(site, update, field, urgent):
    refusal = site.network.http.post(f"{site.network.path}/reports", json={"band": {"channels": [update]}}).json()
    assert (refusal["status"], refusal["errors"][0]["field"]) == (422, f"band.channels[0].{field}")
    assert (f"{urgent} in this report was not applied" in refusal["detail"]) == bool(urgent)


def test_what_restricts_does_not_wait_for_a_large_report(site, controller, monkeypatch):
    site.tell({"id": "21", "max_power_dbm": {"r1": 30, "bs": 30}}, {"id": "23", "reclaimed": True})
    devices = [{"id": f"d{n}", "position": at(n)} for n in range(300)]
    drain, states, seen = reporting.drain, site.planner.store.states, []
    monkeypatch.setattr(reporting, "drain", lambda *_: None)
    states.report("n", Report.parse({"devices": devices}))

    def look_and_drain(*arguments):
        seen.append((site.channels_in_use(), [one["id"] for one in site.network.get()["reclaimed_channels"]]))
        drain(*arguments)

    monkeypatch.setattr(reporting, "drain", look_and_drain)
    channels = [{"id": "21", "max_power_dbm": {"r1": 20, "bs": 36}}, {"id": "23", "reclaimed": False}]
    band = {"channels": channels, "observed_at": "2099-01-01T00:00:00Z"}
    assert states.report("n", Report.parse({"devices": devices[:1], "band": band})).ignored == []
    assert (seen, site.stated()["max_power_dbm"]) == ([({"22"}, ["23"])], {"r1": 20, "bs": 36})


def test_a_nodes_token_may_only_restrict(site, controller):
    site.start(on_channels(policy={"band_ttl_s": 600}))
    expires = site.allocation()["band_expires_at"]
    token = site.network.http.post(f"{site.network.path}/tokens", json={"node": "r1"}).json()["token"]
    with Controller(controller[0].url, "n", token) as router:
        router.reclaim(channel="21", nodes=["r1"])
        router.report({"band": {"channels": [QUIETER]}})
        louder = router.report({"band": {"channels": [{"id": "21", "max_power_dbm": {"r1": 36, "bs": 10}}]}})
        assert "may only lower limits" in louder.ignored[0]
        with pytest.raises(ControllerError, match="may not return a channel"):
            router.report({"band": {"channels": [RETURNED]}})
        assert [channel.id for channel in router.orders("r1").band.channels] == ["22"]
    assert site.stated() == WIDE | {"reclaimed_at": ["r1"], "max_power_dbm": {"r1": 20, "bs": 10}}
    assert site.allocation()["band_expires_at"] == expires


def test_a_node_is_told_its_own_channels_and_metrics_give_their_airtime(site):
    odd, idle = WIDE | {"id": 'a "b" \\ {c}'}, {"id": "idle", "role": "router", "position": at(0, 900)}
    allocation = site.start(on_channels(odd, nodes=[*relay()["nodes"], idle]))
    told = [site.network.get(f"/allocation/nodes/{node}")["band"]["channels"] for node in ("r1", "bs", "idle")]
    assert told == [[odd], [odd], []]
    families = {
        family.name: family for family in text_string_to_metric_families(site.network.http.get("/metrics").text)
    }
    (sample,) = families["ssp_channel_airtime_ratio"].samples
    assert (sample.labels, sample.value) == ({"network": "n", "channel": odd["id"]}, allocation["schedule"][0]["share"])


@pytest.mark.slow
def test_a_real_worker_prepares_fallbacks_while_a_slow_solve_is_in_flight(bare, redis, tmp_path):
    with Worker(redis.url, faulty=tmp_path):
        network = bare.network("n", on_channels())
        network.settled()
        network.report(devices=[{"id": "slow", "position": at(905)}])
        eventually((tmp_path / "started").exists)
        for lost, left in (("21", "22"), ("22", "23")):
            network.report(band={"channels": [{"id": lost, "reclaimed": True}]})
            assert {send["channel"] for send in sends_of(network.get("/allocation"))} == {left}
            eventually(lambda: not redis.client.exists("ssp:task:fallbacks:n"))
        (tmp_path / "go").touch()
        assert {send["channel"] for send in sends_of(network.settled())} == {"23"}
