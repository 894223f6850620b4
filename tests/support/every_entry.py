"""Every schedule entry of a tiny mesh, as {(from, to): bit/s}. It imports nothing from the product."""

import itertools
import math


def distance_m(a, b):
    return math.dist(a["position"].values(), b["position"].values())


def every_entry(state):
    mesh = state["mesh"]
    nodes = {node["id"]: node for node in state["nodes"] if node["up"]}
    gain = {(i, j): mesh["antenna_gain"] * max(distance_m(nodes[i], nodes[j]), 1) ** -3 for i in nodes for j in nodes}
    pairs = [(i, j) for i, j in gain if i != j and nodes[i]["role"] == "router"]
    matchings = [
        links
        for size in range(1, len(nodes) // 2 + 1)
        for links in itertools.combinations(pairs, size)
        if len({node for link in links for node in link}) == 2 * size
    ]
    model = _with_modes if "modes" in mesh else _with_thresholds
    return [entry for links in matchings for entry in model(state, gain, links)]


def _with_thresholds(state, gain, links):
    mesh, hz = state["mesh"], state["band"]["bandwidth"]["hz"]
    crosstalk = [gain[a[0], b[1]] for a, b in itertools.permutations(links, 2)]
    if (
        min(gain[link] for link in links) >= mesh["rx_threshold_w"]
        and max(crosstalk, default=0) < mesh["interference_threshold_w"]
    ):
        yield {link: hz * math.log2(1 + gain[link] / (hz * mesh["noise_w_per_hz"])) for link in links}


def _with_modes(state, gain, links):
    mesh, hz = state["mesh"], state["band"]["bandwidth"]["hz"]
    entry = {}
    for i, j in links:
        others_w = sum(gain[k, j] for k, _ in links if k != i)
        sinr_db = 10 * math.log10(gain[i, j] / (hz * mesh["noise_w_per_hz"] + others_w)) - mesh["fade_margin_db"]
        entry[i, j] = hz * max((mode["bps_per_hz"] for mode in mesh["modes"] if mode["snr_db"] <= sinr_db), default=0)
    if all(entry.values()):
        yield entry
