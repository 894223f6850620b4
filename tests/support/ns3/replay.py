"""Replays an allocation's mesh in ns-3. It reads the two documents as plain JSON, and uses nothing of the solver.

Granularity: each route is handed its traffic once a frame, in packets of up to 1,500 bytes. A packet that outlasts
its entry is cut at a whole byte and goes on in the link's next one, and is lost if any piece is. There are no
headers, guard times, retries or fading.

Warm-up and draining: the queues fill for a frame more than the longest route has hops. Then arrivals are counted
while the sources keep sending. Nothing drains afterwards, so a link that is 3% too slow delivers 3% less.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

from tests.support.ns3.programs import run

FRAME_S = 1
PACKET_BYTES = 1500
SHANNON_LOAD = 0.98
"""The share of its stated capacity at which a link without a mode sends, since Shannon's limit is never reached."""

# IEEE 802.11af, one stream on 6 MHz, by VHT MCS.
_MBPS_IN_6_MHZ = [1.8, 3.6, 5.4, 7.2, 10.8, 14.4, 16.2, 18, 21.6, 24]
_MESH_DEFAULTS = {"tx_power_w": 1, "antenna_gain": 0.025, "path_loss_exponent": 3, "noise_w_per_hz": 2e-20, "links": []}


@dataclass(frozen=True)
class Replay:
    delivered: float
    """The share of relayed traffic that reached a base station. No route counts for more than it offered."""
    receptions: int
    failed_receptions: int
    most_senders: int
    mean_senders: float
    """Like `most_senders`, of those on the air at once."""

    def __str__(self):
        return (
            f"{self.delivered:.2%} delivered, {self.failed_receptions:,} of {self.receptions:,} receptions failed, "
            f"{self.mean_senders:.2f} senders at once and up to {self.most_senders}"
        )


def replay(state, allocation, *, frames=30, mode_errors="table"):
    """Sends in 802.11af's modes are decided by ns-3's `table` or `nist` model, and a plan without by Shannon's."""
    mesh = _MESH_DEFAULTS | state.get("mesh", {})
    number = {node["id"]: k for k, node in enumerate(state["nodes"])}
    channels, loads_bps = _channels(allocation), _relayed_bps(allocation)
    assert loads_bps, "The allocation relays nothing."
    errors = mode_errors if any(entry.get("sends") for entry in allocation["schedule"]) else "shannon"
    warm_up_frames = max(map(len, loads_bps))
    rows = [("setup", len(number), mesh["noise_w_per_hz"], errors, FRAME_S, warm_up_frames, frames, PACKET_BYTES)]
    rows += [("channel", *edges_hz) for edges_hz in channels.values()]
    rows += [("gain", number[i], number[j], gain_db) for (i, j), gain_db in _gains_db(state["nodes"], mesh).items()]
    for entry in allocation["schedule"]:
        for i, j, *how in _sends(entry, channels) if entry.get("sends") else _paper_sends(entry, allocation, mesh):
            rows.append(("send", entry["start"], entry["share"], number[i], number[j], *how))
    rows += [("route", rate_bps, *(number[node] for node in path)) for path, rate_bps in loads_bps.items()]
    (receptions, failures, most_senders, mean_senders), *routes = run("replay", rows)
    delivered = sum(min(offered, arrived) for offered, arrived in routes) / sum(offered for offered, _ in routes)
    return Replay(delivered, int(receptions), int(failures), int(most_senders), mean_senders)


def _channels(allocation):
    """Edges by channel id. A band without channels is one channel, whose id is None."""
    band = allocation["band"]
    edges_hz = {channel["id"]: (channel["low_hz"], channel["high_hz"]) for channel in band.get("channels") or []}
    for (_, high_hz), (low_hz, _) in itertools.pairwise(sorted(edges_hz.values())):
        assert high_hz <= low_hz, "The allocation's channels overlap."
    return edges_hz or {None: (0, band["usable_hz"])}


def _relayed_bps(allocation):
    loads_bps = Counter()
    for device in allocation["devices"]:
        for route in device["routes"]:
            if len(route["path"]) > 1:
                loads_bps[tuple(route["path"])] += route["rate_bps"]
    return loads_bps


def _gains_db(nodes, mesh):
    """ζ·d^−γ, with d ≥ 1 m, and both antennas. A listed gain replaces it both ways, unless both are listed."""
    sites = {node["id"]: node["position"] for node in nodes if node.get("position")}
    antenna_dbi = {node["id"]: node.get("antenna_dbi", 0) for node in nodes}
    modelled = {
        (i, j): 10 * math.log10(mesh["antenna_gain"] * max(_distance_m(a, b), 1) ** -mesh["path_loss_exponent"])
        + antenna_dbi[i]
        + antenna_dbi[j]
        for (i, a), (j, b) in itertools.permutations(sites.items(), 2)
    }
    measured = {(link["from"], link["to"]): link["gain_db"] for link in mesh["links"]}
    return modelled | {(j, i): gain_db for (i, j), gain_db in measured.items()} | measured


def _distance_m(a, b):
    if "x_m" in a:
        return math.hypot(a["x_m"] - b["x_m"], a["y_m"] - b["y_m"])
    lat_a, lat_b, lon = map(math.radians, (a["lat"], b["lat"], a["lon"] - b["lon"]))
    haversine = math.sin((lat_a - lat_b) / 2) ** 2 + math.cos(lat_a) * math.cos(lat_b) * math.sin(lon / 2) ** 2
    return 2 * 6_371_008.8 * math.asin(math.sqrt(haversine))


def _sends(entry, channels):
    for send in entry["sends"]:
        channel, mcs = send.get("channel"), int(send["mode"].removeprefix("mcs"))
        low_hz, high_hz = channels[channel]
        rate_bps = _MBPS_IN_6_MHZ[mcs] / 6 * (high_hz - low_hz)
        yield send["from"], send["to"], list(channels).index(channel), send["power_w"], rate_bps, mcs


def _paper_sends(entry, allocation, mesh):
    """As `_sends`, on the one channel. Shannon's error model does not read the MCS."""
    capacity_bps = {(link["from"], link["to"]): link["capacity_bps"] for link in allocation["links"]}
    for i, j in entry["links"]:
        yield i, j, 0, mesh["tx_power_w"], SHANNON_LOAD * capacity_bps[i, j], 0
