"""Devices with real radios, through the service."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ssp_client import Controller
from ssp_documents.requests import Report
from ssp_service.errors import BusyError
from ssp_service.intake import reports as reporting
from ssp_service.live import Store
from ssp_solver import Allocation, InputError, NetworkState, solve, verify
from tests.support.networks import relay
from tests.support.service import nodes_of

# Its lowest level is 10 mW, and that of the built-ins 0.1 µW.
LOUD = {"modes": [{"name": "only", "subchannels": 1, "rate_bps": 1000, "snr_db": 0}], "powers_dbm": [10, 30]}
DEVICES = [{"id": "loud", "radio": "loud"}, {"id": "capped", "radio": "lte", "max_power_w": 0.001}, {"id": "plain"}]
FLEET = relay(
    radios={"loud": LOUD},
    access={"radio": "loud"},
    devices=DEVICES,
    silent={"devices": [DEVICES[1] | {"id": "asleep"}]},
)
FILLER = [{"id": f"filler-{u}"} for u in range(300)]
TO_LOUD, LOW_CAP = {"id": "d", "radio": "loud"}, {"id": "d", "max_power_w": 0.001}


def meters(count, **fields):
    return [
        {"id": f"m{u}", "gains_db": {"bs": -100}, "traffic_bps": 1, "battery_j": 9e3} | fields for u in range(count)
    ]


def verified(network):
    allocation = network.allocation()
    assert verify(NetworkState.parse(network.get("/state")), Allocation.parse(allocation))
    return allocation


@pytest.mark.parametrize("others", [[], FILLER], ids=["small", "sliced"])
@pytest.mark.parametrize(
    ("entries", "field", "mend"),
    [
        ([{"id": "new", "radio": "nb-iot"}], "devices[0].radio", 'Write one of "loud", "lte-m"'),
        ([{"id": "new", "radio": "loud", "max_power_w": 0.001}], "devices[0].max_power_w", "Raise it to 0.01"),
        ([{"id": "new", "max_power_w": 0.001}], "devices[0].max_power_w", "Raise it to 0.01"),
        ([{"id": "loud", "max_power_w": 0.001}], "devices[0].max_power_w", "Raise it to 0.01"),
        ([{"id": "capped", "radio": "loud"}], "devices[0].radio", "Report a max_power_w of 0.01 or more"),
        ([{"id": "asleep", "radio": "loud"}], "devices[0].radio", "Report a max_power_w of 0.01 or more"),
        ([LOW_CAP | {"radio": "lte"}, TO_LOUD], "devices[1].max_power_w", "Raise it to 0.01"),
        (
            [{"id": "capped", "remove": True}, {"id": "capped", "max_power_w": 0.002}],
            "devices[1].max_power_w",
            "Raise it to 0.01",
        ),
    ],
)
def test_a_radio_or_cap_that_does_not_fit_refuses_the_report(network, entries, field, mend, others):
    network.post(FLEET)
    before = network.get("/state")
    answer = network.http.post(f"{network.path}/reports", json={"devices": entries + others})
    assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, field)
    assert mend.replace('"', "") in answer.json()["detail"].replace('"', "")
    assert (network.get("/state"), network.get()["revision"]) == (before, 1)


def test_a_built_in_radio_is_refused_on_other_sub_channels(network):
    network.post(relay(access={"subchannel_hz": 15e3}))
    answer = network.http.post(f"{network.path}/reports", json={"devices": [{"id": "far", "radio": "lte"}]})
    assert (answer.status_code, "needs sub-channels of 180 kHz" in answer.text) == (422, True)


def test_radios_and_what_a_device_leaves_to_its_radio_survive_reports_and_posting_again(network):
    network.post(FLEET)
    energy = {"idle_power_w": 0, "wake_j": 0.5, "report_interval_s": 60, "required": True, "circuit_power_w": 0.05}
    entries = [
        {"id": "loud", "gains_db": {"bs": -140}},
        {"id": "capped", "radio": "loud", "max_power_w": 0.01},
        {"id": "plain", "radio": "lte-m"} | energy,
        {"id": "asleep", "max_power_w": 0.002},
    ]
    network.report(devices=entries)
    state = network.get("/state")
    assert state["radios"] == {"loud": LOUD}
    assert state["devices"] == [DEVICES[0] | entries[0], entries[1], entries[2], entries[3] | {"radio": "lte"}]
    # A device's default cap of 0.2 W would leave it unheard.
    assert [order["power_dbm"] for order in verified(network)["devices"]] == [30]
    network.post(state)
    assert network.get("/state") == state


def test_a_retry_gets_its_first_answer_even_when_its_radio_has_gone(network):
    network.post(FLEET)
    first = network.report("key", devices=[TO_LOUD])
    network.post(relay())
    assert network.report("key", devices=[TO_LOUD]) == first


def racing(monkeypatch, rival):
    """Runs `rival` between each check of a report and its merging."""
    check_radios = reporting.check_radios

    def check_then_lose_the_race(*arguments):
        found = check_radios(*arguments)
        with monkeypatch.context() as undisturbed:
            undisturbed.setattr(reporting, "check_radios", check_radios)
            rival()
        return found

    monkeypatch.setattr(reporting, "check_radios", check_then_lose_the_race)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ([TO_LOUD], {"devices": [LOW_CAP]}),
        ([LOW_CAP], {"devices": [TO_LOUD]}),
        ([LOW_CAP, *FILLER], {"devices": [*FILLER, TO_LOUD]}),
        ([LOW_CAP], {"devices": [{"id": "d", "remove": True}]}),
        ([TO_LOUD], relay()),
    ],
)
def test_a_write_between_the_check_and_the_merge_cannot_spoil_the_state(redis, monkeypatch, ours, theirs):
    states = Store(redis.url).states
    states.replace("n", NetworkState.parse(FLEET | {"devices": [{"id": "d", "radio": "lte"}]}))
    write, document = (states.replace, NetworkState) if "nodes" in theirs else (states.report, Report)
    waiting = [document.parse(theirs)]
    racing(monkeypatch, lambda: waiting and write("n", waiting.pop()))
    with pytest.raises(InputError, match=r"devices\[0\]\.(radio|max_power_w) "):
        states.report("n", Report.parse({"devices": ours}))
    snapshot = states.snapshot("n")
    assert (snapshot.revision, bool(NetworkState.parse(snapshot.state))) == (2, True)


def test_only_changes_that_a_report_depends_on_hold_it_up(redis, monkeypatch):
    states, names = Store(redis.url).states, iter(range(1000))
    states.replace("n", NetworkState.parse(FLEET))
    racing(monkeypatch, lambda: states.report("n", Report.parse({"devices": [{"id": next(names), "radio": "lte"}]})))
    assert states.report("n", Report.parse({"devices": [TO_LOUD, {"id": "loud", "max_power_w": 1}]})).revision == 3
    with pytest.raises(BusyError, match="Send it again"):
        states.report("n", Report.parse({"devices": [{"id": "capped", "max_power_w": 0.002}]}))


def test_own_orders_have_the_mode_the_level_and_the_frame(network):
    network.post(relay(access={"radio": "lte-m", "slots": 7}))
    (order,) = (order for order in verified(network)["devices"] if order["id"] == "far")
    assert (order["mode"][:3], order["power_w"]) == ("mcs", pytest.approx(10 ** (order["power_dbm"] / 10 - 3)))
    assert network.get("/allocation/devices/far").items() >= (order | {"slots": 7}).items()
    assert network.get("/allocation/nodes/r1").items() >= {"devices": [order], "slots": 7}.items()
    with Controller(str(network.http.base_url), network.name) as controller:
        assert controller.orders("r1").devices[0].mode == order["mode"]


def test_metrics_count_battery_changes_with_the_mesh_and_without(network):
    def gauges():
        families = text_string_to_metric_families(network.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples if "battery" in sample.name)
        return {sample.name: sample.value for sample in samples if sample.labels["network"] == network.name}

    state = relay(access={"radio": "lte-m"}, policy={"objective": "battery"})
    network.post(state)
    days = verified(network)["devices"][0]["battery_days"]
    alone = solve(NetworkState.parse(state).without_band()).devices[0].battery_days
    assert alone < days
    assert gauges() == pytest.approx(
        {
            "ssp_battery_changes_per_year": 365.25 / days,
            "ssp_first_battery_days": days,
            "ssp_first_battery_days_left": days,
            "ssp_base_stations_alone_battery_changes_per_year": 365.25 / alone,
            "ssp_base_stations_alone_first_battery_days": alone,
        },
        rel=0.005,
    )
    network.report(devices=[{"id": "far", "remove": True}])
    network.allocation()
    assert gauges() == {}


def test_a_device_that_is_reported_required_takes_the_place_of_two_others(network):
    wide = LOUD | {"modes": [LOUD["modes"][0] | {"subchannels": 2}]}
    devices = [*meters(2, radio="loud"), {"id": "alarm", "radio": "wide", "gains_db": {"bs": -100}}]
    network.post(relay(radios={"loud": LOUD, "wide": wide}, devices=devices, access={"subchannels": 2, "slots": 1}))
    assert list(nodes_of(verified(network))) == ["m0", "m1"]
    network.report(devices=[{"id": "alarm", "required": True}])
    assert list(nodes_of(verified(network))) == ["alarm"]


def test_a_picked_frame_lasts_through_reports_and_posts_until_another_serves_more(network):
    state = relay(radios={"loud": LOUD}, access={"radio": "loud", "subchannels": 1, "slots": "auto"}, devices=meters(8))
    network.post(state)
    slots = verified(network)["slots"]
    assert solve(NetworkState.parse(state | {"devices": meters(3)})).slots < slots
    network.report(devices=[{"id": f"m{u}", "remove": True} for u in range(4, 8)])
    assert verified(network)["slots"] == slots
    network.post(state | {"devices": meters(3)})
    assert verified(network)["slots"] == slots
    network.report(devices=meters(slots + 5))
    assert len(verified(network)["devices"]) == slots + 5


@pytest.mark.slow
@pytest.mark.parametrize("is_posted", [False, True])
def test_a_picked_frame_gives_way_only_to_a_gain_of_more_than_steady_within(network, is_posted):
    def state(traffic_bps, steady_within):
        access = {"radio": "lte-m", "subchannels": 6, "slots": "auto"}
        return relay(
            access=access, devices=meters(12, traffic_bps=traffic_bps), policy={"steady_within": steady_within}
        )

    def frames(steady_within):
        network.http.delete(network.path)
        network.revision = 0
        network.post(state(1, steady_within) | {"devices": meters(2)})
        first = verified(network)["slots"]
        if is_posted:
            network.post(state(1, steady_within))
        else:
            network.report(devices=meters(12))
        then = verified(network)
        assert len(then["devices"]) == 12
        return first, then["slots"]

    first, then = frames(0.9)
    assert first == then
    first, then = frames(0.03)
    assert first < then


def test_the_fallback_of_a_picked_frame_verifies(network):
    state = relay(access={"radio": "lte-m", "subchannels": 6, "slots": "auto"}, policy={"objective": "battery"})
    state["devices"] += meters(5, required=True, radio="lte")
    network.post(state)
    assert nodes_of(network.settled())["far"] == "r1"
    network.report(band={"reclaimed": True})
    fallback = network.get("/allocations/2")
    assert (fallback["cause"], set(nodes_of(fallback).values()), fallback["unserved"]) == ("band_reclaimed", {"bs"}, [])
    assert verify(NetworkState.parse(network.get("/state")), Allocation.parse(fallback))
