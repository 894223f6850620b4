"""The one-file checker, run as a researcher would run it."""

import ast
import copy
import functools
import json
import re
import shutil
import subprocess
import sys

import pytest

from ssp_solver import Allocation, NetworkState, solve, verify
from tests.support import networks, sleepers
from tests.support.networks import ROOT, at, case_data, relay
from tests.support.predictions import link, predicted, with_predictions
from tests.support.quick import few_quick
from tests.support.virtual import Timed

CHECKER = ROOT / "checker" / "check_allocation.py"
TABLES = ROOT / "documents" / "ssp_documents" / "builtin"
MANUAL = ROOT / "docs" / "checker.md"
slow = pytest.mark.slow


@pytest.fixture
def check(tmp_path):
    def run(state, plan, *options, script=CHECKER):
        paths = [tmp_path / "state.json", tmp_path / "plan.json"]
        for path, document in zip(paths, (state, plan), strict=True):
            path.write_bytes(document if isinstance(document, bytes) else json.dumps(document).encode())
        result = subprocess.run([sys.executable, "-I", script, *paths, *options], capture_output=True, text=True)
        assert "Traceback" not in result.stderr, result.stderr
        return result.returncode, result.stdout + result.stderr

    return run


def solved(state):
    return json.loads(solve(NetworkState.parse(state)).model_dump_json(by_alias=True, exclude_none=True))


@functools.cache
def _solved_case(name):
    return solved(case_data(name))


def case_and_plan(name):
    return case_data(name), copy.deepcopy(_solved_case(name))


def with_bound_lowered(state, plan, share):
    """A smaller bound and the gap that goes with it, so that only the proof is wrong."""
    stated = plan["objective"]
    scale = abs(stated["upper_bound"]) + (10 * len(state["devices"]) if stated["kind"] == "fair" else 0)
    return plan | {"objective": stated | {"upper_bound": stated["upper_bound"] - share * scale}}


def serving_nobody(state, plan):
    return plan | {
        "objective": plan["objective"] | {"value": 0, "upper_bound": 1e12, "gap": 1},
        "prices": {"subchannel": 0, "admission": 0, "backhaul": dict.fromkeys(plan["prices"]["backhaul"], 0)},
        "unserved": [{"id": device["id"], "reason": "capacity", "detail": ""} for device in state["devices"]],
        **{name: [] for name in ("devices", "links", "schedule")},
    }


def test_it_knows_that_a_draining_node_takes_no_devices(check):
    state = relay()
    before = solved(state)
    state["nodes"][1]["draining"] = True
    assert (check(state, before)[0], check(state, solved(state))[0]) == (1, 0)


def test_it_imports_only_numpy_and_the_standard_library():
    nodes = list(ast.walk(ast.parse(CHECKER.read_text())))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {name.split(".")[0] for name in modules} - sys.stdlib_module_names == {"numpy"}
    assert not re.search(r"importlib|__import__|subprocess|\b(exec|eval)\(", CHECKER.read_text())


def test_it_cites_every_equation_of_the_manual_and_no_other():
    source = CHECKER.read_text()
    cited = re.findall(r'(?<=[ "])\((\d+)\)', source) + re.findall(r', (\d+), f?"', source)
    assert set(cited) == set(re.findall(r"(?m)^    \((\d+)\)", MANUAL.read_text()))


@pytest.mark.parametrize(
    "name", ["small", *(pytest.param(name, marks=slow) for name in ("campus", "paper", "district", "town"))]
)
def test_every_example_checks(name, check):
    command = [shutil.which("ssp", path=sys.prefix + "/bin"), "example", name]
    state = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    status, printed = check(state, plan := solved(state))
    assert status == 0, printed
    assert f"Served: {len(state['devices'])} of the {len(state['devices'])} " in printed
    assert f"The gap is {plan['objective']['gap']:.3%}" in printed
    if name == "small":
        assert f"```text\n{printed}```" in MANUAL.read_text()


@pytest.mark.parametrize("seed", few_quick(range(36)))
def test_on_a_random_network_it_proves_the_bound_and_no_lower_one_than_the_verifier(seed, check):
    state = networks.random_network(seed)
    state = networks.with_mesh_modes(state, seed) if seed % 4 >= 2 else state
    state = networks.with_channels(state, seed) if seed % 4 == 3 else state
    state = networks.with_radios(state, seed, ["battery", "fair", "efficiency"][seed // 3 % 3]) if seed % 3 else state
    status, printed = check(state, plan := solved(state))
    assert status == 0, printed
    lowered = with_bound_lowered(state, plan, 1e-4)
    violations = verify(NetworkState.parse(state), Allocation.model_validate(lowered)).violations
    assert ("(19)" in check(state, lowered)[1]) == any(violation.rule == "bound" for violation in violations)


@slow
@pytest.mark.parametrize("name", ["district-300", "awkward", "air/channels-150", "air/mixed-300", "air/cameras-24"])
def test_a_reference_case_checks_but_not_with_a_lower_bound(name, check):
    state, plan = case_and_plan(name)
    assert check(state, plan)[0] == 0
    assert check(state, with_bound_lowered(state, plan, 0.01))[1].startswith("Invalid: (19)")


def scaled(field, factor):
    return lambda entry: entry.update({field: entry[field] * factor})


def first_device(change):
    return lambda plan: change(plan["devices"][0])


def all_sends(**fields):
    return lambda plan: [send.update(fields) for entry in plan["schedule"] for send in entry["sends"]]


def merge_entries(plan):
    plan["schedule"][0]["links"] = [[link["from"], link["to"]] for link in plan["links"]]


PAPER, AIR = "paper-35", "air/channels-meters"
TAMPERING = {
    "dropped device": (PAPER, 7, lambda plan: plan["devices"].pop()),
    "slot": (PAPER, 7, first_device(lambda order: order.update(slot=99))),
    "overlap": (PAPER, 7, lambda plan: [order.update(first_subchannel=0) for order in plan["devices"]]),
    "association": (PAPER, 7, lambda plan: plan.update(association={plan["devices"][0]["id"]: "elsewhere"})),
    "high power": (PAPER, 8, first_device(lambda order: order.update(power_w=50))),
    "low power": (PAPER, 10, first_device(scaled("power_w", 0.99))),
    "level": (AIR, 9, first_device(scaled("power_w", 1.01))),
    "route": (PAPER, 11, first_device(lambda order: order["routes"][0]["path"].pop())),
    "airtime": (PAPER, 12, lambda plan: [scaled("share", 0.9)(entry) for entry in plan["schedule"]]),
    "conflict": (PAPER, 13, merge_entries),
    "channel": (AIR, 14, all_sends(channel="none")),
    "mesh power": (AIR, 14, all_sends(power_w=100)),
    "value": (PAPER, 15, lambda plan: scaled("value", 1.0001)(plan["objective"])),
    "headcount": (PAPER, 17, lambda plan: plan.update(headcount={"upper_bound": 1})),
    "price": (PAPER, 19, lambda plan: plan["prices"].update(subchannel=1e9)),
    "negative price": (PAPER, 19, lambda plan: plan["prices"].update(admission=-1)),
    "no prices": (PAPER, 19, lambda plan: plan.pop("prices")),
    "gap": (PAPER, 24, lambda plan: plan["objective"].update(gap=0.5)),
}


@pytest.mark.parametrize("name", few_quick(TAMPERING, quick=6))
def test_a_tampered_allocation_is_refused_by_the_equation_that_it_breaks(name, check):
    case, equation, tamper = TAMPERING[name]
    state, plan = case_and_plan(case)
    tamper(plan)
    status, printed = check(state, plan)
    assert (status, printed.split()[:2]) == (1, ["Invalid:", f"({equation})"]), printed


def test_a_battery_bound_of_zero_holds_at_any_prices(check):
    devices = [{"id": "d", "gains_db": {"bs": -90}, "traffic_bps": 10, "battery_j": 9e3}]
    plan = solved(state := relay(devices=devices, policy={"objective": "battery"}))
    value, plan["prices"]["subchannel"] = plan["objective"]["value"], 1e9
    for bound, gap in ((0, 1), (-value, 2)):  # Earlier releases wrote the second.
        plan["objective"] |= {"upper_bound": bound, "gap": gap}
        status, printed = check(state, plan)
        assert (status, "scores above 0. The gap is 100.000%." in printed) == (0, True), printed
    plan["objective"] |= {"upper_bound": value / 2, "gap": 0.5}
    assert check(state, plan)[1].startswith("Invalid: (19)")


@pytest.mark.parametrize("node", ["bs", "r1"])
def test_serving_nobody_for_capacity_at_zero_prices_is_refused(node, check):
    state = relay(devices=[{"id": "d", "gains_db": {node: -90}}])
    plan = serving_nobody(state, solved(state))
    assert check(state, plan) == (1, "Invalid: (17) d is unserved, but there is room for it.\n")
    plan["unserved"][0]["reason"] = "no_link"
    assert check(state, plan) == (1, "Invalid: (16) d is not unserved for no_link.\n")


def test_a_full_frame_leaves_the_count_unproven_and_must_go_to_the_required_device(check):
    devices = [{"id": name, "gains_db": {"bs": -90}} for name in "ab"]
    state = relay(devices=devices, access={"subchannels": 1, "slots": 1})
    status, printed = check(state, plan := solved(state))
    assert status == 0
    assert "Served: 1 of the 2 that could be served alone. It is not proven" in printed
    next(device for device in devices if device["id"] == plan["unserved"][0]["id"])["required"] = True
    assert check(state, plan)[1].startswith("Invalid: (17)")


def test_reasons_are_judged_under_the_association(check):
    state = relay(devices=[{"id": "d", "gains_db": {"bs": -90}}])
    plan = serving_nobody(state, solved(state)) | {"association": {"d": "r1"}}
    plan["unserved"][0]["reason"] = "no_link"
    status, printed = check(state, plan)
    assert status == 0, printed
    assert "0 of the 0 that could be served alone under this association" in printed


def test_an_order_that_spends_its_margin_is_held_to_a_bound_that_spends_it_too(check):
    state = relay(devices=[{"id": "d", "gains_db": {"bs": -120}}])
    plan, with_margin = solved(state), state | {"access": {"fade_margin_db": 6}}
    assert check(with_margin, plan)[1].startswith("Invalid: (10)")
    plan["margin_spent"] = {"devices": ["d"]}
    assert check(with_margin, plan)[0] == 0
    cautious = solved(with_margin)
    plan["prices"] = cautious["prices"]
    plan["objective"] |= {"upper_bound": cautious["objective"]["upper_bound"], "gap": 0}
    assert check(with_margin, plan)[1].startswith("Invalid: (19)")


def test_interference_adds_up_unless_the_entry_may_spend_its_margin(check):
    state = relay(mesh={"modes": [{"name": "m", "snr_db": 10, "bps_per_hz": 1}]})
    roles = {"bs": "base_station", "bs2": "base_station", "r1": "router", "r2": "router"}
    state["nodes"] = [{"id": node, "role": role} for node, role in roles.items()]
    state["devices"] = [{"id": node, "gains_db": {node: -90}, "traffic_bps": 50} for node in ("r1", "r2")]
    links = [["r1", "bs"], ["r2", "bs2"]]
    state["mesh"]["links"] = [{"from": a, "to": b, "gain_db": -100} for a, b in links]
    plan = solved(state)
    state["mesh"]["links"].append({"from": "r2", "to": "bs", "gain_db": -112})
    sends = [{"from": a, "to": b, "mode": "m", "power_w": 1} for a, b in links]
    plan["schedule"] = [{"start": 0, "share": 1, "links": links, "sends": sends}]
    assert check(state, plan)[0] == 0
    state["mesh"]["fade_margin_db"] = 5  # With r2 on the air, r1 has an SINR of 12 dB.
    assert check(state, plan)[1].startswith("Invalid: (14) schedule[0].sends[0] has too low an SINR")
    assert check(state, plan | {"margin_spent": {"entries": [0]}})[0] == 0


@slow
def test_a_large_mesh_checks_by_its_cliques_and_a_false_clique_is_refused(check):
    spots = [at(1300 * (k % 10), 1300 * (k // 10)) for k in range(100)]
    nodes = [{"id": f"n{k}", "role": "router" if k else "base_station", "position": p} for k, p in enumerate(spots)]
    devices = [{"id": f"d{k}", "gains_db": {f"n{k}": -100}} for k in range(100)]
    state = relay(nodes=nodes, devices=devices)
    plan = solved(state)
    assert plan["prices"]["cliques"]
    assert check(state, plan, "--steps", "0")[0] == 0
    everything = {node["id"]: [other["id"] for other in nodes] for node in nodes}
    plan["prices"]["cliques"].append({"price": 1, "links": everything})
    assert check(state, plan)[1].startswith("Invalid: (20)")


def test_a_search_that_is_too_long_gives_no_verdict(check):
    status, printed = check(*case_and_plan(PAPER), "--steps", "1")
    assert status == 2
    assert "too large for a plain search" in printed


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (relay(mesh={"beams": 4}), "Not covered: the mesh field beams"),
        (relay(policy={"objective": "delay"}), "Not covered: the objective delay"),
        (relay(access={"subchannels": "9"}), "Bad input: the access field subchannels"),
        (relay(access={"noise_w_per_hz": float("nan")}), "NaN is not a finite number"),
        (b'{"nodes": [', "state.json is not valid JSON"),
    ],
)
def test_an_unknown_model_or_bad_input_is_named(state, words, check):
    status, printed = check(state, case_and_plan(PAPER)[1])
    assert status == 2
    assert words in printed


def test_a_copy_elsewhere_needs_only_the_tables(check, tmp_path):
    state = relay(access={"radio": "lte-m"})
    script, documents = shutil.copy(CHECKER, tmp_path), (state, solved(state))
    status, printed = check(*documents, script=script)
    assert status == 2
    assert "--tables" in printed
    assert check(*documents, "--tables", TABLES, script=script)[0] == 0


def test_it_counts_self_discharge_from_the_radio_or_the_device(check):
    meter = {"radio": "nrf9160", "gains_db": {"bs": -120}, "traffic_bps": 1, "battery_j": 88_000}
    own = {"id": "own", "self_discharge_per_year": 0.03, "order_j": 1, "join_j": 2}
    state = relay(devices=[meter | {"id": "usual"}, meter | own], policy={"objective": "battery"})
    assert check(state, plan := solved(state))[0] == 0
    state["devices"][0]["self_discharge_per_year"] = 0
    assert check(state, plan)[1].startswith("Invalid: (15)")


def published(name):
    return [document.to_dict() for document in sleepers.published(name)]


@pytest.mark.parametrize("name", ["connected", "cut off", "channel lost", "moved"])
def test_it_accepts_storing_waiting_earlier_routes_and_flat_batteries(name, check):
    status, printed = check(*published(name))
    assert (status, "Stored: 1 of" in printed) == (0, name in ("cut off", "channel lost")), printed


@pytest.mark.parametrize(
    ("name", "spoil", "equation"),
    few_quick(
        [
            ("cut off", lambda state, plan: state.pop("stored"), 25),
            ("cut off", lambda state, plan: state["stored"][0].update(since="2026-03-01T12:00:00Z"), 25),
            ("cut off", lambda state, plan: plan["store_bytes"].update(r1=86_399), 26),
            ("cut off", lambda state, plan: [one.update(id="other") for one in plan["earlier_orders"]], 27),
            ("cut off", lambda state, plan: plan.update(earlier_orders=[]), 16),
            ("cut off", lambda state, plan: plan["devices"][1].pop("battery_days"), 15),
            ("moved", lambda state, plan: plan.pop("earlier_routes"), 11),
        ]
    ),
)
def test_it_refuses_false_claims_about_them(name, spoil, equation, check):
    spoil(*(documents := published(name)))
    status, printed = check(*documents)
    assert (status, printed[:13]) == (1, f"Invalid: ({equation})"), printed


@pytest.mark.parametrize("seed", few_quick(range(3), quick=1))
@pytest.mark.parametrize("has_modes", [False, True])
def test_it_agrees_with_the_solver_on_predictions_and_antennas(seed, has_modes, check):
    state = networks.random_network(seed, devices=(8, 12), routers=(3, 4))
    state = with_predictions(networks.with_mesh_modes(state, seed) if has_modes else state, seed)
    plan = solved(state)
    assert verify(NetworkState.parse(state), Allocation.parse(plan)).violations == []
    status, said = check(state, plan)
    assert status == 0, said


@pytest.mark.parametrize(("access_sigma_db", "mesh_sigma_db"), [(8, 0), (0, 8)])
def test_it_refuses_a_plan_for_a_lower_reliability(access_sigma_db, mesh_sigma_db, check):
    state = relay(
        devices=[{"id": "far", "predicted_gains": predicted(r1=(-110, access_sigma_db)), "traffic_bps": 50}],
        mesh={"links": [link("r1", "bs", -112, mesh_sigma_db)], "modes": "802.11af"},
    )
    assert check(state, solved(state | {"policy": {"reliability": 0.5}}))[0] == 1


def test_it_accepts_the_route_of_a_router_that_has_stored_and_has_no_devices_left(check):
    ssp, meter = Timed(), {"id": "far", "gains_db": {"r1": -100, "bs": -135}, "traffic_bps": 8}
    ssp.start(relay(devices=[meter], policy={"max_delay_s": 7200}))
    ssp.report({"band": {"reclaimed": True}})
    ssp.wait(86_400)
    ssp.report({"devices": [{"id": "far", "gains_db": {"bs": -80}}], "band": {"reclaimed": False}})
    ssp.work()
    plan = ssp.allocation().to_dict()
    assert (plan["have_stored"], plan["earlier_routes"]) == (["r1"], [{"path": ["r1", "bs"], "rate_bps": 100}])
    status, said = check(ssp.state().to_dict(), plan)
    assert status == 0, said


@pytest.mark.parametrize("band", [relay()["band"], {"channels": [networks.CHANNEL]}], ids=["width", "channels"])
def test_an_expired_node_has_no_link(check, band):
    state = relay(band=band | {"expired_nodes": ["bs", "r1"]})
    assert check(state, solved(state))[0] == 0
    status, printed = check(state, solved(relay(band=band)))
    assert (status, "(11)" in printed) == (1, True)


def test_lowered_powers_are_checked(check):
    state = relay(mesh={"modes": "802.11af", "power_control": True})
    plan = solved(state)
    assert check(state, plan)[0] == 0
    assert "the sender's full power" in check(relay(mesh={"modes": "802.11af"}), plan)[1]
    send = plan["schedule"][0]["sends"][0]
    least_w = send["power_w"]
    for step_db, words in ((-1, "too low an SINR"), (0.5, "whole number of dBm"), (40, "whole number of dBm")):
        send["power_w"] = least_w * 10 ** (step_db / 10)
        assert words in check(state, plan)[1]
