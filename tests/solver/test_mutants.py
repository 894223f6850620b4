"""The verifier must refuse a valid allocation with any field changed, unless the one-file checker accepts it too."""

import copy
import importlib.util
import random
from collections import defaultdict

import numpy as np
import pytest

from ssp_solver import Allocation, InputError, NetworkState, solve, verify
from tests.support.networks import ROOT, random_network, with_channels, with_mesh_modes, with_radios
from tests.support.quick import few_quick

_spec = importlib.util.spec_from_file_location("check_allocation", ROOT / "checker" / "check_allocation.py")
checker = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(checker)

REASONS = ["no_link", "no_backhaul", "rate_unreachable", "capacity"]
PROSE = {"warnings", "detail"}
MUTANTS_A_FIELD = 3


def generated(seed):
    data = random_network(seed, devices=(5, 9), routers=(2, 4), subchannels=(4, 12))
    if seed % 2:
        data = with_mesh_modes(with_radios(data, seed, ("efficiency", "fair", "battery")[seed % 3]), seed)
    data["devices"].append({"id": "unheard"})
    return with_channels(data, seed) if seed % 4 == 1 else data


def places(part, path=()):
    """The path to every value, list and object."""
    for key in part if isinstance(part, dict) else range(len(part)) if isinstance(part, list) else ():
        if key not in PROSE:
            yield (*path, key)
            yield from places(part[key], (*path, key))


def mutated(allocation, path, names, rng):
    mutant = parent = copy.deepcopy(allocation)
    for key in path[:-1]:
        parent = parent[key]
    old = parent[key := path[-1]]
    if isinstance(old, dict | list) or rng.random() < 0.1:
        if isinstance(parent, list) and rng.random() < 0.3:
            parent.append(old)
        else:
            del parent[key]
    elif isinstance(old, str):
        parent[key] = rng.choice([name for name in (REASONS if key == "reason" else names) if name != old])
    elif isinstance(old, int):
        parent[key] = old + rng.choice([-1, 1])
    else:
        parent[key] = old * rng.choice([-1, 0, 0.5, 0.999, 1.001, 2]) if old else rng.choice([-1, 0.5])
    return mutant


def accepts(state, mutant):
    try:
        return verify(state, Allocation.parse(mutant)).valid
    except InputError:
        return False


def is_truly_valid(data, mutant, served):
    """The checker does not read the limit on the count, but the original shows how many can be served."""
    with np.errstate(all="ignore"):
        checker.check(checker.Network(data, mutant["slots"], checker.TABLES), mutant, 10**6)
    return mutant.get("headcount", {}).get("upper_bound", served) >= served


@pytest.mark.parametrize("seed", few_quick(range(12), quick=2))
def test_a_mutant_is_refused_unless_it_is_truly_valid(seed):
    data, rng = generated(seed), random.Random(seed)
    state = NetworkState.parse(data)
    allocation = solve(state, gap=0.01).to_dict()
    names = [entry["id"] for entry in data["nodes"] + data["devices"]] + ["m0", "m1", "0", "1", "fair", "efficiency"]
    by_field = defaultdict(list)
    for path in places(allocation):
        by_field[tuple(key for key in path if isinstance(key, str) and key not in names)].append(path)
    refused = set()
    for field, paths in by_field.items():
        for path in rng.choices(paths, k=MUTANTS_A_FIELD):
            if accepts(state, mutant := mutated(allocation, path, names, rng)):
                assert is_truly_valid(state.to_dict(), mutant, len(allocation["devices"])), path
            else:
                refused.add(field)
    assert refused >= {("unserved", "reason"), ("objective", "value"), ("devices",), ("devices", "rate_bps")}


@pytest.mark.parametrize("seed", few_quick(range(12)))
def test_a_served_device_cannot_be_called_short_of_capacity(seed):
    state = NetworkState.parse(generated(seed))
    allocation = solve(state, gap=0.01)
    for dropped in (order for order in allocation.devices if len(order.routes) == 1):
        mutant = allocation.to_dict()
        mutant["devices"] = [order for order in mutant["devices"] if order["id"] != dropped.id]
        mutant["unserved"].append({"id": dropped.id, "reason": "capacity", "detail": ""})
        mutant["links"], mutant["schedule"] = carrying(mutant)
        used = {send.get("channel") for entry in mutant["schedule"] for send in entry.get("sends", ())}
        mutant["band"]["channels"] = [
            channel for channel in mutant["band"].get("channels", ()) if channel["id"] in used
        ]
        rules = {violation.rule for violation in verify(state, Allocation.parse(mutant)).violations}
        assert rules & {"capacity", "count", "maximal"}


def carrying(allocation):
    """The links and the schedule, with the flows of the devices that are left."""
    flows_bps = defaultdict(float)
    for route in (route for order in allocation["devices"] for route in order["routes"]):
        for hop in zip(route["path"], route["path"][1:], strict=False):
            flows_bps[hop] += route["rate_bps"]
    links = [link | {"flow_bps": bps} for link in allocation["links"] if (bps := flows_bps[link["from"], link["to"]])]
    schedule = []
    for entry in allocation["schedule"]:
        kept = [i for i, hop in enumerate(entry["links"]) if flows_bps[tuple(hop)]]
        parts = {name: [entry[name][i] for i in kept] for name in ("links", "sends") if name in entry}
        schedule += [entry | parts] if kept else []
    return links, schedule
