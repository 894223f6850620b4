"""Meters that stop reporting, and batteries that run down."""

import pytest

from ssp_service.errors import NotFoundError
from tests.support.sleepers import FAR, METER, sleeping
from tests.support.virtual import START_S, Timed

HOUR_S, DAY_S = 3600, 86_400
NEAR = METER | {"id": "near", "gains_db": {"bs": -100}}


def started(**policy):
    """`far` and `near` have been heard. `unheard` never was, and `camera` has no interval."""
    ssp, state = Timed(), sleeping(FAR, NEAR, NEAR | {"id": "unheard"}, {"id": "camera", "gains_db": {"bs": -90}})
    ssp.start(state | {"policy": state["policy"] | policy})
    ssp.report({"devices": [{"id": "far"}, {"id": "near"}, {"id": "camera"}]})
    return ssp


def missing(ssp):
    page = ssp.delivery()
    assert ssp.status().delivery.missing == page.missing_count == len(page.missing)
    return [one.id for one in page.missing]


@pytest.mark.parametrize("order_delivery", ["on_wake", "at_once"])
def test_a_meter_is_missing_after_three_intervals_and_keeps_its_order(order_delivery):
    ssp = started(order_delivery=order_delivery)
    ssp.wait(3 * HOUR_S - 1)
    assert missing(ssp) == []
    ssp.report({"devices": [{"id": "near", "applied_version": 1}]})
    ssp.wait(1)
    assert missing(ssp) == ["far"]
    own, (listed,) = ssp.device_orders("far"), ssp.delivery().missing
    assert (own.served, own.version, own.last_heard_at.timestamp()) == (True, 1, START_S)
    assert (listed.last_heard_at, listed.since.timestamp(), listed.set_aside) == (own.last_heard_at, ssp.now, False)
    assert ssp.device_orders("unheard").last_heard_at is None

    ssp.wait(30 * DAY_S)
    assert missing(ssp) == ["far", "near"]
    assert (len(ssp.delivery(limit=1).missing), ssp.delivery(limit=1).missing_count) == (1, 2)
    ssp.report({"devices": [{"id": "far"}, {"id": "near", "remove": True}]})
    assert missing(ssp) == []


def test_edits_change_who_is_missing_but_are_no_sign_of_life():
    ssp = started()
    ssp.wait(4 * HOUR_S)
    ssp.post_state(ssp.state())
    ssp.patch_state({"devices": [{"id": "near", "weight": 2}]})
    assert missing(ssp) == ["far", "near"]
    assert "missing_after" not in ssp.state().to_dict()["policy"]
    ssp.patch_state({"policy": {"missing_after": 5}})
    assert missing(ssp) == []
    ssp.patch_state({"devices": [{"id": "camera", "report_interval_s": 60}]})
    assert missing(ssp) == ["camera"]
    ssp.post(sleeping(FAR))
    assert missing(ssp) == ["far"]
    ssp.patch_state({"devices": [{"id": "far", "remove": True}]})
    assert missing(ssp) == []


def test_a_meter_that_its_ttl_has_set_aside_stays_missing_and_its_lookup_says_why():
    ssp = started(device_ttl_s=DAY_S)
    ssp.wait(DAY_S + 1)
    assert [(one.id, one.set_aside) for one in ssp.delivery().missing] == [("far", True), ("near", True)]
    for name, words in {"far": "last heard at 2027-01-15T08:00:00Z", "unheard": "never heard", "x": "Check"}.items():
        with pytest.raises(NotFoundError, match=words):
            ssp.device_orders(name)
    ssp.report({"devices": [{"id": "far"}]})
    with pytest.raises(NotFoundError, match="has joined since"):
        ssp.device_orders("far")
    assert missing(ssp) == ["near"]


def test_an_uplink_counts_as_being_heard():
    ssp, meter = Timed(), {"payload_bytes": 12, "report_interval_s": HOUR_S, "gains_db": {"bs": -110}}
    nodes, access = [{"id": "bs", "role": "base_station"}], {"lorawan": {"region": "EU868"}}
    ssp.start({"nodes": nodes, "devices": [meter | {"id": "a"}, meter | {"id": "b"}], "access": access})
    uplink = {"at": "2027-01-15T08:00:00Z", "data_rate": 5, "received": {"bs": {"snr_db": 5}}}
    ssp.report({"uplinks": [uplink | {"id": name, "counter": 1} for name in "ab"]})
    ssp.wait(3 * HOUR_S)
    ssp.report({"uplinks": [uplink | {"id": "a", "counter": 4, "at": "2027-01-15T11:00:00Z"}]})
    assert missing(ssp) == ["b"]
    assert ssp.device_orders("a").last_heard_at.timestamp() == ssp.now


def test_missing_meters_show_over_http_and_in_the_metrics(server):
    network = server.network("quiet", sleeping(FAR | {"report_interval_s": 1e-3}))
    network.report(devices=[{"id": "far"}])
    assert "last_heard_at" in server.http.get(f"{network.path}/allocation/devices/far?wait_s=30").json()
    assert 'ssp_devices_missing{network="quiet"} 1.0' in server.http.get("/metrics").text
    assert [one["id"] for one in server.http.get(f"{network.path}/delivery").json()["missing"]] == ["far"]
    for limit, fix in {0: ", 1 or more.", 10_001: ", 10,000 or less.", "few": "a whole number."}.items():
        assert server.http.get(f"{network.path}/delivery?limit={limit}").json()["detail"].endswith(fix)


@pytest.mark.parametrize("large_from", [1, 1000])
def test_a_battery_ages_from_its_own_last_figure_whatever_is_published(large_from):
    def days_left():
        ssp.wait(600)
        return ssp._store.publications.battery_days_left("virtual")

    ssp = Timed(large_from=large_from)
    life = ssp.start(sleeping(FAR)).devices[0].battery_days
    ssp.wait(100 * DAY_S)
    ssp.report({"devices": [NEAR | {"battery_j": 1e6}, {"id": "far", "battery_j": FAR["battery_j"]}]})
    ssp.post_state(ssp.state())
    assert days_left() == pytest.approx(life - 100, abs=0.1)
    assert ssp.status().version == 2

    ssp.wait(100 * DAY_S)
    ssp.report({"devices": [{"id": "far", "battery_j": FAR["battery_j"] / 2}]})
    assert days_left() == pytest.approx(ssp.device_orders("far").battery_days, abs=0.1)
    assert days_left() < 0.6 * life
