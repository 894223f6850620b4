"""Applying a patch to a live network. What it does not name stays as it is, with its clocks and reclaims.

A change that concerns every device, such as removing a node, goes to the backlog in slices, as a large report does.
"""

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic_core import from_json

from ssp_documents.answers import Posted
from ssp_service.control import history
from ssp_service.control.band import expire_band
from ssp_service.control.merging import forget_retired, watch_gains
from ssp_service.control.network import Entry, Network
from ssp_service.control.posting import Edit, finish_edit
from ssp_service.control.records import compact

_SWEPT_GAINS, _MOST_SWEPT_DEVICES = 10_000, 250


@dataclass(frozen=True)
class CheckedPatch(Edit):
    """What a patch changes. It was merged and checked in the same run of the rule."""

    nodes: Mapping[str, Entry | None]
    devices: Mapping[str, Entry | None]
    """The new `fields` and `gains` of those that it names, or None for one that goes."""
    given_up: Collection[str]
    """The nodes whose `up` it names."""
    given_gains: Mapping[str, Collection[str]]
    """By device, the nodes whose gains it names."""
    links: Mapping[str, str | None]
    channel_records: Mapping[str, str]
    drops_samples: bool


def patch_state(net: Network, patch: CheckedPatch, now: float) -> Posted:
    # A longer TTL does not bring back a right to the band that has already run out.
    expire_band(net, now)
    standing, had_band, old_ttls_s = history.Standing.of(net), net.has_band, _ttls_s(net)
    # A store that is out of memory refuses this first write, and so the whole patch.
    net.records.write("SET", net.key("settings"), patch.settings)
    net.revision += 1
    net.patched_at = net.revision
    for name, value in patch.fields.items():
        net.fields[name] = value
    started = [kind for kind, ttl_s in _ttls_s(net).items() if ttl_s and not old_ttls_s[kind]]
    gone = [name for name, node in patch.nodes.items() if node is None and name in net.nodes]

    _patch_nodes(net, patch, now)
    for name, device in patch.devices.items():
        _patch_device(net, name, device, patch.given_gains.get(name, ()), now)
    for name, text in patch.links.items():
        net.links[name] = text
    for name in {*net.part("channels").all(), *patch.channel_records}:
        net.part("channels")[name] = patch.channel_records.get(name)
    if patch.drops_samples:
        net.records.write("UNLINK", net.key("samples"))
    if patch.reclaimed is False or "band" in started or not had_band:
        net.band_seen, net.band_silent = now, False

    for kind, ttl_s in _ttls_s(net).items():
        if old_ttls_s[kind] and not ttl_s:
            net.records.write("UNLINK", net.key(f"seen:{kind}"))
    for name in net.nodes.all() if "node" in started else ():
        _start_node_clock(net, name, now)
    if gone or {"device", "gain"} & {*started}:
        _queue_sweep(net, gone, started)
    if _ttls_s(net) != old_ttls_s:
        net.wake_by(now)
    history.record(net, "state_patched", now)
    return finish_edit(net, patch, standing, now)


def _ttls_s(net: Network) -> dict[str, float]:
    return {"band": net.band_ttl_s, "node": net.node_ttl_s, "device": net.device_ttl_s, "gain": net.gain_ttl_s}


def _patch_nodes(net: Network, patch: CheckedPatch, now: float) -> None:
    places = itertools.count(1 + max(from_json(text)["n"] for text in net.nodes.all().values()))
    for name, node in patch.nodes.items():
        old = net.nodes.decoded(name)
        if node is None:
            net.nodes[name] = None
            net.records.write("ZREM", net.key("seen:node"), name)
        elif old and name not in patch.given_up and old["fields"]["role"] == node["fields"]["role"]:
            net.nodes[name] = compact(old | node)
        else:
            net.nodes[name] = compact(node | {"n": old["n"] if old else next(places)})
            _start_node_clock(net, name, now)


def _start_node_clock(net: Network, name: str, now: float) -> None:
    node = net.nodes.decoded(name)
    if net.node_ttl_s and node["fields"]["role"] == '"router"' and not node.get("silent"):
        net.records.write("ZADD", net.key("seen:node"), now, name)
    else:
        net.records.write("ZREM", net.key("seen:node"), name)


def _patch_device(net: Network, name: str, device: Entry | None, given_gains: Collection[str], now: float) -> None:
    """An edit is no sign of life, so a silent device stays silent."""
    if device is None:
        net.devices[name] = None
        forget_retired(net, name)
        for kind in ("device", "gain"):
            net.records.write("ZREM", net.key(f"seen:{kind}"), name)
        return
    home = net.part("retired") if name in net.part("retired") else net.devices
    if not (old := home.decoded(name)):
        old, net.next_place = {"n": net.next_place}, net.next_place + 1
        if net.device_ttl_s:
            net.records.write("ZADD", net.key("seen:device"), now, name)
    device = device | {"n": old["n"]}
    if net.gain_ttl_s:
        heard = old.get("heard", {}) | dict.fromkeys(given_gains, now)
        device["heard"] = {node: at for node, at in heard.items() if node in device.get("gains", ())}
        if home is net.devices:
            _watch_gains_again(net, name, device)
    home[name] = compact(device)


def _watch_gains_again(net: Network, name: str, device: Entry) -> None:
    net.records.write("ZREM", net.key("seen:gain"), name)
    watch_gains(net, name, device)


def _queue_sweep(net: Network, gone: list[str], started: list[str]) -> None:
    """A device that this patch adds is not among them, and has no need to be."""
    names = [name for part in ("devices", "retired") for name in net.records.read("HKEYS", net.key(part))]
    size = min(_MOST_SWEPT_DEVICES, math.ceil(_SWEPT_GAINS / (len(net.nodes) + len(gone))))
    for first in range(0, len(names), size):
        piece = {"sweep": names[first : first + size], "gone": gone, "started": started}
        net.records.queue(net.key("backlog")).push(compact(piece))


def sweep_devices(net: Network, piece: Mapping[str, Any], now: float) -> None:
    """For some devices: forget the nodes that have `gone`, and start the clocks of the TTLs that are new."""
    homes = net.devices, net.part("retired")
    for home in homes:
        home.expect(piece["sweep"])
    for home, name in itertools.product(homes, piece["sweep"]):
        if not (stored := home.get(name)):
            continue
        device = from_json(stored)
        forget_nodes(device, piece["gone"])
        if "gain" in piece["started"]:
            device["heard"] = dict.fromkeys(device.get("gains", ()), now)
        if (text := compact(device)) != stored:
            home[name] = text
        if home is net.devices and net.gain_ttl_s:
            _watch_gains_again(net, name, device)
        if home is net.devices and "device" in piece["started"]:
            net.records.write("ZADD", net.key("seen:device"), now, name)
    if "device" in piece["started"]:
        net.wake_by(now + net.device_ttl_s)


def forget_nodes(device: Entry, gone: Collection[str]) -> None:
    """A device that was allowed only such nodes is now allowed none."""
    for by_node, node in itertools.product((device.get("gains", {}), device.get("heard", {})), gone):
        by_node.pop(node, None)
    if gone and (predicted := device["fields"].get("predicted_gains")):
        kept = {node: gain for node, gain in from_json(predicted).items() if node not in gone}
        device["fields"]["predicted_gains"] = compact(kept)
    if gone and (allowed := device["fields"].get("allowed_nodes")):
        device["fields"]["allowed_nodes"] = compact([node for node in from_json(allowed) if node not in gone])
