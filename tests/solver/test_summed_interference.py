import copy
import random

import numpy as np
import pytest

from ssp_cli.examples import grid
from ssp_documents.allocation import Prices
from ssp_solver import Allocation, InputError, NetworkState, solve, verify
from ssp_solver.certified import certificate
from ssp_solver.insight.explanation import explain
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.sinr import bound
from ssp_solver.radio.network import Network
from ssp_solver.replanning.steady import replan
from ssp_solver.verifier.holding import value_if_it_holds
from ssp_solver.verifier.interference import check_for
from tests.support.every_entry import every_entry
from tests.support.networks import at, case_data, random_network, relay, with_mesh_modes
from tests.support.optimality import assert_as_good_as_exhaustive_search
from tests.support.quick import few_quick

WITH_MODES = {"modes": "802.11af"}


def saturated(side=5, **mesh):
    """Devices that fill whatever rate they get, so that several links must send at once."""
    data = grid(1, 60, side, 2, spacing_m=1700)
    devices = [{"id": device["id"], "position": device["position"], "min_rate_bps": 1000} for device in data["devices"]]
    settings = {"access": {"slots": 2}, "band": {"bandwidth": {"kind": "fixed", "hz": 4e6}}, "mesh": mesh}
    return {"nodes": data["nodes"], "devices": devices, "policy": {"objective": "fair"}} | settings


@pytest.mark.parametrize("seed", few_quick(range(40)))
def test_a_random_network_verifies(seed):
    state = NetworkState.parse(with_mesh_modes(random_network(seed, routers=(2, 9)), seed))
    assert verify(state, solve(state, gap=0.02)).violations == []


@pytest.mark.parametrize("seed", few_quick(range(40)))
def test_exhaustive_search_never_beats_the_bound_and_barely_beats_the_method(seed):
    data = random_network(seed, devices=(2, 3), routers=(2, 4), subchannels=(2, 3), slots=(1, 1))
    assert_as_good_as_exhaustive_search(with_mesh_modes(data, seed))


def hint(regions, names):
    return Prices(subchannel=0, admission=0, backhaul={}, regions=[[names[k] for k in region] for region in regions])


@pytest.mark.parametrize("seed", few_quick(range(15)))
def test_both_searches_bound_every_entry_and_are_exact_in_one_region(seed, monkeypatch):
    data = with_mesh_modes(random_network(seed, routers=(6, 6)), seed)
    network = Network.build(NetworkState.parse(data))
    mesh, names = network.mesh, network.node_ids
    backhaul = np.random.default_rng(seed).uniform(0, 1, len(names)) * ~mesh.is_sink * mesh.connected
    price, weights = dict(zip(names, backhaul, strict=True)), mesh.link_weights(backhaul)
    entries = every_entry(data)
    most = max(
        (sum(bps * max(price[i] - price[j], 0) for (i, j), bps in entry.items()) for entry in entries), default=0
    )
    found, checked = (
        scheduler_for(mesh).heaviest_set(weights, 0, 60),
        check_for(mesh).set_bound(weights, 0, hint([], names), names),
    )
    assert most * (1 - 1e-9) <= checked <= found.bound * (1 + 1e-9)
    assert found.cut_short or found.bound == pytest.approx(most, rel=1e-5)
    monkeypatch.setattr(bound, "_partitions", lambda mesh, senders: [np.array_split(senders, 2)])
    split = scheduler_for(mesh).heaviest_set(weights, 0, 60)
    assert (
        most * (1 - 1e-9)
        <= check_for(mesh).set_bound(weights, 0, hint(split.regions or [], names), names)
        <= split.bound * (1 + 1e-9)
    )


def test_a_search_that_is_cut_short_still_proves_its_bound_and_says_why(monkeypatch):
    monkeypatch.setattr(bound, "_MOST_SENDS", 2e4)
    state = NetworkState.parse(saturated(**WITH_MODES))
    allocation = solve(state)
    assert verify(state, allocation).violations == []
    assert len(allocation.prices.regions) > 1
    assert any("too many to search together" in warning for warning in allocation.warnings)


@pytest.mark.parametrize("seed", few_quick(range(12)))
def test_exhaustive_search_never_beats_the_prices_of_single_router_regions(seed, monkeypatch):
    monkeypatch.setattr(bound, "_QUICK_REGION", 1)
    monkeypatch.setattr(bound, "_partitions", lambda mesh, senders: [np.array_split(senders, len(senders))])
    data = random_network(seed, devices=(2, 3), routers=(3, 4), subchannels=(2, 3), slots=(1, 1))
    assert_as_good_as_exhaustive_search(with_mesh_modes(data, seed))


@pytest.mark.slow
def test_regions_prove_more_at_their_own_prices_than_at_the_whole_meshs(monkeypatch):
    monkeypatch.setattr(bound, "_partitions", lambda mesh, senders: [bound.around_base_stations(mesh)])
    monkeypatch.setattr(certificate, "tightened", lambda subproblem, loose, *_: loose)
    state = NetworkState.parse(saturated(**WITH_MODES))
    own = solve(state, gap=0.003, time_limit_s=600)
    assert (verify(state, own).violations, len(own.prices.regions)) == ([], 4)
    monkeypatch.setattr(certificate, "by_regions", lambda like, start, loose, *_: loose)
    assert own.objective.gap < 0.9 * solve(state, gap=0.003, time_limit_s=600).objective.gap


STATE = NetworkState.parse(saturated(**WITH_MODES, frame_slots=500, fade_margin_db=2))


@pytest.fixture(scope="module")
def valid():
    allocation = solve(STATE, gap=0.01)
    assert verify(STATE, allocation).violations == []
    assert allocation.objective.gap <= 0.01
    return allocation


def crowded(allocation):
    return max(allocation["schedule"], key=lambda entry: len(entry["links"]))


def raise_a_mode(allocation):
    send = min(crowded(allocation)["sends"], key=lambda send: send["mode"])
    send["mode"] = f"mcs{int(send['mode'][3:]) + 1}"


def add_a_sender(allocation):
    entry = crowded(allocation)
    busy = {node for link in entry["links"] for node in link}
    for link in allocation["links"]:
        if not busy & (ends := {link["from"], link["to"]}):
            entry["links"].append([link["from"], link["to"]])
            entry["sends"].append({"from": link["from"], "to": link["to"], "mode": "mcs0", "power_w": 1})
            busy |= ends


TAMPERINGS = [
    ("sinr", raise_a_mode),
    ("sinr", add_a_sender),
    ("frame_slots", lambda a: a["schedule"][-1].update(share=a["schedule"][-1]["share"] - 0.0005)),
    ("frame_slots", lambda a: a["schedule"][-1].update(start=a["schedule"][-1]["start"] + 0.0001)),
    ("sends", lambda a: crowded(a).pop("sends")),
    ("sends", lambda a: crowded(a)["sends"].reverse()),
    ("mode", lambda a: crowded(a)["sends"][0].update(mode="mcs10")),
    ("send_power", lambda a: crowded(a)["sends"][0].update(power_w=2)),
    ("full_power", lambda a: crowded(a)["sends"][0].update(power_w=0.5)),
    ("conflict", lambda a: [crowded(a)[part].append(crowded(a)[part][0]) for part in ("sends", "links")]),
    ("link_capacity", lambda a: [send.update(mode="mcs0") for entry in a["schedule"] for send in entry["sends"]]),
    ("bound", lambda a: a["prices"]["backhaul"].update(r1=1e4)),
]


@pytest.mark.parametrize(("rule", "tamper"), TAMPERINGS, ids=[rule for rule, _ in TAMPERINGS])
def test_the_verifier_catches_a_violation(valid, rule, tamper):
    allocation = copy.deepcopy(valid.to_dict())
    tamper(allocation)
    assert rule in {violation.rule for violation in verify(STATE, Allocation.parse(allocation)).violations}


def test_a_warm_start_takes_fewer_rounds_and_an_explanation_finds_the_mesh_short(valid):
    cold, warm = [], []
    solve(STATE, gap=0.01, on_progress=cold.append)
    assert solve(STATE, gap=0.01, start=valid, on_progress=warm.append).objective.gap <= 0.01
    assert len(warm) < len(cold)
    assert explain(STATE, valid, valid.devices[0].id).margins.ten_percent_more_band.share > 0


def test_a_send_holds_for_exactly_the_fade_margin_and_the_rest_of_its_mode():
    def state(gain_db):
        # The noise is −139.21 dBW, and mcs9 needs 30 dB.
        return NetworkState.parse(
            relay(mesh=WITH_MODES | {"fade_margin_db": 3, "links": [{"from": "r1", "to": "bs", "gain_db": gain_db}]})
        )

    current = solve(state(-106.2))
    assert (current.schedule[0].sends[0].mode, current.links[0].capacity_bps) == ("mcs9", pytest.approx(2.4e6))
    assert solve(state(-106.22)).schedule[0].sends[0].mode == "mcs8"
    assert value_if_it_holds(state(-109.2), current) is not None
    assert replan(state(-109.22), current, gap=0.001, time_limit_s=30).schedule[0].sends[0].mode == "mcs7"


@pytest.mark.parametrize("seed", few_quick(range(12)))
def test_a_steady_allocation_verifies(seed):
    data, rng = with_mesh_modes(random_network(seed, devices=(2, 14), routers=(2, 7)), seed), random.Random(seed)
    current = solve(NetworkState.parse(data), gap=0.02)
    for entry in data["nodes"] + data["devices"]:
        entry["position"]["x_m"] += rng.gauss(0, 20)
    data["devices"][0]["id"] = "newcomer"
    state = NetworkState.parse(data)
    assert verify(state, replan(state, current, gap=0.02, time_limit_s=30)).violations == []


def test_meters_share_the_slots_of_a_frame_that_has_fewer_than_they_have_links():
    data = saturated(**WITH_MODES, frame_slots=12)
    data["devices"] = [{"id": n["id"], "gains_db": {n["id"]: -100}, "traffic_bps": 1} for n in data["nodes"]]
    state = NetworkState.parse(data)
    allocation = solve(state)
    assert (len(allocation.devices), len(allocation.links) > 12, verify(state, allocation).violations) == (25, True, [])


def test_a_plan_on_the_papers_model_warns_of_the_traffic_that_interference_would_cost():
    warning = solve(NetworkState.parse(saturated()), gap=0.01).warnings[-1]
    assert ("mesh.modes" in warning, "% of the relayed traffic" in warning) == (True, True)
    assert solve(NetworkState.parse(relay())).warnings == []


@pytest.mark.parametrize(
    ("mesh", "field", "fix"),
    [
        ({"modes": "802.11ax"}, "mesh.modes", '"802.11af"'),
        ({"modes": []}, "mesh.modes", "list of 1 to"),
        ({"modes": [{"name": "a", "snr_db": 1}]}, "mesh.modes[0].bps_per_hz", "missing"),
        ({"modes": [{"name": "a", "snr_db": 1, "bps_per_hz": 1}] * 2}, "mesh.modes[1].name", "Rename"),
        ({"fade_margin_db": 3}, "mesh.fade_margin_db", "needs mesh.modes"),
        ({"frame_slots": 10}, "mesh.frame_slots", "needs mesh.modes"),
    ],
)
def test_a_bad_mesh_gets_its_field_and_the_fix(mesh, field, fix):
    with pytest.raises(InputError) as refusal:
        NetworkState.parse(relay(mesh=mesh))
    assert (refusal.value.mistakes[0].field, fix in str(refusal.value)) == (field, True)


def test_the_parametric_method_refuses_modes():
    with pytest.raises(InputError, match=r"mesh\.modes is set.*Use the certified method"):
        solve(NetworkState.parse(case_data("paper-10") | {"mesh": WITH_MODES}), method="parametric")


@pytest.mark.parametrize("changes", [{"band": None}, {"devices": []}, {"band": {"reclaimed": True}}])
def test_an_odd_but_valid_state_solves(changes):
    state = NetworkState.parse(relay(mesh=WITH_MODES | {"frame_slots": 1}, **changes))
    assert verify(state, solve(state)).violations == []


def test_routers_in_one_place_take_turns():
    nodes = [{"id": k, "role": "router" if k else "base_station", "position": at(0)} for k in range(5)]
    devices = [{"id": k, "gains_db": {str(k): -90}} for k in range(1, 5)]
    state = NetworkState.parse(relay(nodes=nodes, devices=devices, mesh=WITH_MODES))
    allocation = solve(state)
    assert (verify(state, allocation).violations, {len(entry.links) for entry in allocation.schedule}) == ([], {1})
