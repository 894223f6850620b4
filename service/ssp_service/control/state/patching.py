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
from ssp_service.control import hearing, history
from ssp_service.control.network import Entry, StoredNetwork, role_of
from ssp_service.control.orders.delivery import note_leaving
from ssp_service.control.state.merging import forget_retired, watch_gains
from ssp_service.control.state.posting import Edit, finish_edit
from ssp_service.records import compact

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


def patch_state(net: StoredNetwork, patch: CheckedPatch, now: float) -> Posted:
    standing, had_band, old_ttls_s = history.Standing.of(net), net.has_band, _ttls_s(net)
    # A store that is out of memory refuses this first write, and so the whole patch.
    net.settings.set(patch.settings)
    net.revision += 1
    note_leaving(net, [name for name, device in patch.devices.items() if device is None])
    missing_after = net.missing_after
    net.fields.update(patch.fields)
    started = [kind for kind, ttl_s in _ttls_s(net).items() if ttl_s and not old_ttls_s[kind]]
    gone = [name for name, node in patch.nodes.items() if node is None and name in net.nodes]

    _patch_nodes(net, patch, now)
    for name, device in patch.devices.items():
        _patch_device(net, name, device, patch.given_gains.get(name, ()), now)
    net.links.update(patch.links)
    for name in {*net.channels.all(), *patch.channel_records}:
        net.channels[name] = patch.channel_records.get(name)
    if patch.drops_samples:
        net.samples.clear()
    if patch.reclaimed is False or "band" in started or not had_band:
        net.band_seen, net.band_silent = now, False

    for kind, seen in (("node", net.seen_nodes), ("device", net.seen_devices), ("gain", net.seen_gains)):
        if old_ttls_s[kind] and not _ttls_s(net)[kind]:
            seen.clear()
    for name in net.nodes.all() if "node" in started else ():
        _start_node_clock(net, name, now)
    if gone or {"device", "gain"} & {*started}:
        _queue_sweep(net, gone, started)
    if net.missing_after != missing_after:
        hearing.queue_retiming(net)
    if _ttls_s(net) != old_ttls_s:
        net.wake_by(now)
    history.record(net, "state_patched", now)
    return finish_edit(net, patch, standing, now)


def _ttls_s(net: StoredNetwork) -> dict[str, float]:
    return {"band": net.band_ttl_s, "node": net.node_ttl_s, "device": net.device_ttl_s, "gain": net.gain_ttl_s}


def _patch_nodes(net: StoredNetwork, patch: CheckedPatch, now: float) -> None:
    places = itertools.count(1 + max(from_json(text)["n"] for text in net.nodes.all().values()))
    for name, node in patch.nodes.items():
        old = net.nodes.decoded(name)
        if node is None:
            net.nodes[name] = net.seen_nodes[name] = net.gateways[name] = None
        elif old and name not in patch.given_up and role_of(old) == role_of(node):
            net.nodes[name] = compact(old | node)
        else:
            net.nodes[name] = compact(node | {"n": old["n"] if old else next(places)})
            _start_node_clock(net, name, now)


def _start_node_clock(net: StoredNetwork, name: str, now: float) -> None:
    node = net.nodes.decoded(name)
    net.seen_nodes[name] = now if net.node_ttl_s and role_of(node) == "router" and not node.get("silent") else None


def _patch_device(
    net: StoredNetwork, name: str, device: Entry | None, given_gains: Collection[str], now: float
) -> None:
    """An edit is no sign of life, so a silent device stays silent."""
    if device is None:
        net.devices[name] = net.seen_devices[name] = net.seen_gains[name] = net.learned[name] = None
        forget_retired(net, name)
        hearing.forget_heard(net, name)
        return
    home = net.retired if name in net.retired else net.devices
    if not (old := home.decoded(name)):
        old, net.next_place = {"n": net.next_place}, net.next_place + 1
        if net.device_ttl_s:
            net.seen_devices[name] = now
    device = device | {"n": old["n"]}
    if net.gain_ttl_s:
        heard = old.get("heard", {}) | dict.fromkeys(given_gains, now)
        device["heard"] = {node: at for node, at in heard.items() if node in device.get("gains", ())}
        if home is net.devices:
            _watch_gains_again(net, name, device)
    home[name] = compact(device)
    hearing.retime(net, name, device)


def _watch_gains_again(net: StoredNetwork, name: str, device: Entry) -> None:
    net.seen_gains[name] = None
    watch_gains(net, name, device)


def _queue_sweep(net: StoredNetwork, gone: list[str], started: list[str]) -> None:
    """A device that this patch adds is not among them, and has no need to be."""
    names = [*net.devices.stored_names(), *net.retired.stored_names()]
    size = min(_MOST_SWEPT_DEVICES, math.ceil(_SWEPT_GAINS / (len(net.nodes) + len(gone))))
    for first in range(0, len(names), size):
        piece = {"sweep": names[first : first + size], "gone": gone, "started": started}
        net.backlog.push(compact(piece))


def sweep_devices(net: StoredNetwork, piece: Mapping[str, Any], now: float) -> None:
    """For some devices: forget the nodes that have `gone`, and start the clocks of the TTLs that are new."""
    homes = net.devices, net.retired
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
            net.seen_devices[name] = now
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
