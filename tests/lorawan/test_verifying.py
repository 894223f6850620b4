"""The verifier refuses a LoRaWAN allocation in which any one claim has been changed."""

import copy

import pytest

from ssp_solver import Allocation, NetworkState, solve, verify
from tests.support.lorawan import meter, two_gateways
from tests.support.networks import relay

STATE = NetworkState.parse(
    two_gateways(
        meter("both", 20, 60, bs=-135, r1=-110),
        meter("relayed", 20, 60, r1=-136),
        meter("stubborn", 20, 60, bs=-120) | {"fixed": {"spreading_factor": 8}},
        meter("deep", bs=-154),
        survive="band",
    )
)


def setting(*path_and_value):
    *path, last, value = path_and_value

    def mutate(data):
        for step in path:
            data = data[step]
        data[last] = value(data[last]) if callable(value) else value

    return mutate


def scaled(factor):
    return lambda number: number * factor


MUTANTS = {
    "less power": ("delivery", setting("devices", 1, "tx_power_index", lambda index: index + 1)),
    "another delivery": ("delivery", setting("devices", 0, "delivery", scaled(0.9999))),
    "a served meter listed as unserved": (
        "delivery",
        lambda data: data["unserved"].append(data["devices"].pop(0) | {"reason": "delivery_unreachable", "detail": ""}),
    ),
    "an unserved meter listed as served": ("delivery", lambda data: data["devices"].append(data["unserved"].pop())),
    "past the duty cycle": ("order", setting("devices", 0, "spreading_factor", 12)),
    "four transmissions": ("order", setting("devices", 0, "transmissions", 4)),
    "no such spreading factor": ("order", setting("devices", 0, "spreading_factor", 13)),
    "no such index": ("order", setting("devices", 0, "tx_power_index", -1)),
    "another data rate": ("order", setting("devices", 0, "data_rate", 0)),
    "another power": ("order", setting("devices", 0, "power_dbm", 17)),
    "an order for a fixed meter": ("order", setting("devices", 2, "tx_power_index", 1)),
    "a longer life": ("battery", setting("devices", 0, "battery_days", scaled(1.001))),
    "a gateway that does not hear": ("heard_by", setting("devices", 1, "heard_by", ["r1", "bs"])),
    "a gateway left out": ("heard_by", setting("devices", 0, "heard_by", ["r1"])),
    "a meter left out": ("roster", setting("devices", lambda devices: devices[1:])),
    "a meter twice": ("roster", setting("devices", lambda devices: devices * 2)),
    "another reason": ("reason", setting("unserved", 0, "reason", "no_link")),
    "protection that it lacks": ("survive", setting("unprotected", [])),
    "no route": ("route_load", setting("gateway_routes", [])),
    "too thin a route": ("route_load", setting("gateway_routes", 0, "rate_bps", scaled(0.99))),
    "too short a turn": ("link_capacity", setting("schedule", 0, "share", scaled(0.5))),
    "an overloaded base station": ("overloaded", setting("overloaded", ["bs"])),
    "a better value": ("objective", setting("objective", "value", scaled(0.999))),
    "a tighter bound": ("bound", setting("objective", "upper_bound", scaled(1.001))),
    "another gap": ("gap", setting("objective", "gap", 0.5)),
    "a lower headcount": ("headcount", setting("headcount", "upper_bound", 2)),
}


@pytest.fixture(scope="module")
def sound():
    return solve(STATE).to_dict()


def test_a_sound_one_passes_and_is_said_to_hold_for_a_model(sound):
    verdict = verify(STATE, Allocation.parse(sound))
    assert (verdict.valid, "statistical model" in verdict.notes[0]) == (True, True)


@pytest.mark.parametrize("name", MUTANTS)
def test_a_mutant_is_refused(sound, name):
    rule, mutate = MUTANTS[name]
    mutate(data := copy.deepcopy(sound))
    assert rule in {violation.rule for violation in verify(STATE, Allocation.parse(data)).violations}


def test_an_allocation_of_the_other_kind_of_access_is_refused(sound):
    slotted = NetworkState.parse(relay())
    for state, allocation in ((slotted, Allocation.parse(sound)), (STATE, solve(slotted))):
        assert [violation.rule for violation in verify(state, allocation).violations] == ["access"]
