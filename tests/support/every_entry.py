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
    if "channels" in state["band"]:
        return list({str(entry): entry for links in matchings for entry in _on_channels(state, gain, links)}.values())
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


def _on_channels(state, gain, links):
    def power_w(channel, node):
        limit_dbm = channel.get("max_power_dbm", {node: 30}).get(node, -math.inf)
        return 0 if node in channel.get("reclaimed_at", ()) else min(1, 10 ** (limit_dbm / 10 - 3))

    for channels in itertools.product(state["band"]["channels"], repeat=len(links)):
        on = dict(zip(links, channels, strict=True))
        if all(power_w(channel, node) for link, channel in on.items() for node in link):
            entry = {}
            for (i, j), channel in on.items():
                others_w = sum(
                    power_w(channel, k) * gain[k, j] for (k, _), its in on.items() if k != i and its is channel
                )
                hz = channel["high_hz"] - channel["low_hz"]
                entry[i, j] = _rate_bps(state["mesh"], hz, power_w(channel, i) * gain[i, j], others_w)
            if all(entry.values()):
                yield entry


def _with_modes(state, gain, links):
    hz = state["band"]["bandwidth"]["hz"]
    entry = {
        (i, j): _rate_bps(state["mesh"], hz, gain[i, j], sum(gain[k, j] for k, _ in links if k != i)) for i, j in links
    }
    if all(entry.values()):
        yield entry


def _rate_bps(mesh, hz, wanted_w, others_w):
    sinr_db = 10 * math.log10(wanted_w / (hz * mesh["noise_w_per_hz"] + others_w)) - mesh["fade_margin_db"]
    return hz * max((mode["bps_per_hz"] for mode in mesh["modes"] if mode["snr_db"] <= sinr_db), default=0)
