import copy

import pytest

from ssp_solver import Allocation, NetworkState, solve, verify
from tests.support.networks import PAPER_MESH, at

# A chain long enough for its two ends to send at once.
STATE = NetworkState.parse(
    {
        "nodes": [
            {"id": f"n{k}", "role": "router" if k else "base_station", "position": at(150 * k)} for k in range(6)
        ],
        "devices": [
            {"id": "end", "position": at(760, 10), "allowed_nodes": ["n5"]},
            {"id": "meter", "position": at(160, 10), "traffic_bps": 100, "battery_j": 500},
            {"id": "deaf"},
        ],
        "mesh": PAPER_MESH,
        "band": {"bandwidth": {"kind": "fixed", "hz": 1e5}},
    }
)


@pytest.fixture(scope="module")
def valid():
    allocation = solve(STATE)
    assert verify(STATE, allocation)
    return allocation.to_dict()


def scale(part, field, factor):
    part[field] *= factor


def widest_entry(allocation):
    return max(allocation["schedule"], key=lambda entry: len(entry["links"]))


def claim_a_lower_bound(allocation):
    scale(allocation["prices"], "subchannel", 0)
    allocation["prices"]["backhaul"] = dict.fromkeys(allocation["prices"]["backhaul"], 0)


TAMPERINGS = [
    ("roster", lambda a: a["unserved"].clear()),
    ("roster", lambda a: a["devices"].append(a["devices"][0] | {"id": "ghost"})),
    ("association", lambda a: a["devices"][0].update(node="n4")),
    ("association", lambda a: a["devices"][0].update(node="ghost")),
    ("slots", lambda a: a.update(slots=2)),
    ("block", lambda a: a["devices"][0].update(first_subchannel=100)),
    ("block", lambda a: a["devices"][0].update(slot=1)),
    ("overlap", lambda a: a["devices"][1].update(first_subchannel=0)),
    ("power", lambda a: a["devices"][0].update(power_w=0.21)),
    ("rate", lambda a: scale(a["devices"][1], "power_w", 0.99)),
    ("least_rate", lambda a: a["devices"][1].update(rate_bps=99)),
    ("efficiency", lambda a: scale(a["devices"][0], "efficiency_bits_per_j", 1.001)),
    ("battery", lambda a: scale(a["devices"][1], "battery_days", 2)),
    ("reason", lambda a: a["unserved"][0].update(reason="capacity")),
    ("band", lambda a: scale(a["band"], "usable_hz", 2)),
    ("route", lambda a: a["devices"][0]["routes"][0].update(path=["n5", "n0"])),
    ("route", lambda a: a["devices"][0]["routes"][0]["path"].pop()),
    ("route_load", lambda a: scale(a["devices"][0]["routes"][0], "rate_bps", 0.5)),
    ("link", lambda a: scale(a["links"][0], "capacity_bps", 2)),
    ("link", lambda a: a["links"].pop()),
    ("link_capacity", lambda a: [scale(entry, "share", 0.9) for entry in a["schedule"]]),
    ("frame", lambda a: scale(a["schedule"][-1], "share", 100)),
    ("schedule", lambda a: a["schedule"][0]["links"].append(["n0", "n1"])),
    ("conflict", lambda a: a["schedule"][0].update(links=[["n2", "n1"], ["n1", "n0"]])),
    ("maximal", lambda a: widest_entry(a)["links"].pop()),
    ("objective", lambda a: scale(a["objective"], "value", 1.0001)),
    ("gap", lambda a: a["objective"].update(gap=0.5)),
    ("prices", lambda a: a.pop("prices")),
    ("prices", lambda a: a["prices"].update(subchannel=-1)),
    ("prices", lambda a: a["prices"]["backhaul"].pop("n3")),
    ("bound", claim_a_lower_bound),
    ("bound", lambda a: scale(a["prices"]["backhaul"], "n3", 50)),
]


@pytest.mark.parametrize(("rule", "tamper"), TAMPERINGS, ids=[rule for rule, _ in TAMPERINGS])
def test_the_verifier_catches_a_violation(valid, rule, tamper):
    allocation = copy.deepcopy(valid)
    tamper(allocation)
    verdict = verify(STATE, Allocation.parse(allocation))
    assert not verdict
    assert rule in {violation.rule for violation in verdict.violations}
