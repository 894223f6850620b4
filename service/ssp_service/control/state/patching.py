"""Applying a patch to a live network. What it does not name stays as it is, with its clocks and reclaims.

A change that concerns every device, such as removing a node, goes to the backlog in slices, as a large report does.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic_core import from_json

from ssp_documents.answers import Posted
from ssp_documents.units import some
from ssp_service.control import hearing, history
from ssp_service.control.network import Entry, StoredNetwork, role_of
from ssp_service.control.orders.delivery import note_leaving
from ssp_service.control.state.devices import remove_device, replace_device, watch_gains
from ssp_service.control.state.posting import Edit, finish_edit
from ssp_service.control.state.predictions import Law, drop_predicted_links, has_moved
from ssp_service.records import compact

_SWEPT_GAINS, _MOST_SWEPT_DEVICES = 10_000, 250
_MOVED_NOTE = "Predicted gains no longer hold for what has moved, so the path-loss law takes their place: {}."
_NO_CHANNEL_NOTE = "No channel has a power limit for {}, and a node gets no mesh link without one."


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
    given_predictions: Mapping[str, Sequence[str]]
    """The same for predicted gains."""
    replacements: Mapping[str, str]
    """By device, the one that it replaces."""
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
    unlicensed = _added_without_channel(net, patch)

    moved_nodes, law = _patch_nodes(net, patch, now), Law(net)
    for name, old in patch.replacements.items():
        replace_device(net, name, old, now)
    moved = [name for name in patch.devices if _patch_device(net, name, patch, law, now)]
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
    if gone or moved_nodes or {"device", "gain"} & {*started}:
        queue_sweep(net, gone, started, moved_nodes, patch.given_predictions)
    if net.missing_after != missing_after:
        hearing.queue_retiming(net)
    if _ttls_s(net) != old_ttls_s:
        net.wake_by(now)
    history.record(net, "state_patched", now)
    posted = finish_edit(net, patch, standing, now)
    subjects = {_MOVED_NOTE: moved_nodes + moved, _NO_CHANNEL_NOTE: unlicensed}
    notes = [note.format(some(names)) for note, names in subjects.items() if names]
    return posted.model_copy(update={"note": " ".join(filter(None, [posted.note, *notes])) or None})


def _added_without_channel(net: StoredNetwork, patch: CheckedPatch) -> list[str]:
    built = [name for name, node in patch.nodes.items() if node and role_of(node) != "candidate"]
    if not (patch.channel_records and (added := [name for name in built if not net.has_built(name)])):
        return []
    limits = [from_json(record).get("limits") for record in patch.channel_records.values()]
    return [name for name in added if all(listed is not None and name not in listed for listed in limits)]


def _ttls_s(net: StoredNetwork) -> dict[str, float]:
    return {"band": net.band_ttl_s, "node": net.node_ttl_s, "device": net.device_ttl_s, "gain": net.gain_ttl_s}


def _patch_nodes(net: StoredNetwork, patch: CheckedPatch, now: float) -> list[str]:
    """Returns those that have moved."""
    moved = []
    places = itertools.count(1 + max(from_json(text)["n"] for text in net.nodes.all().values()))
    for name, node in patch.nodes.items():
        old = net.nodes.decoded(name)
        if node and old:
            node = _with_notes_of(old, node)
            if has_moved(node, old["fields"].get("position")):
                drop_predicted_links(net, name)
                moved.append(name)
            old.pop("anchor", None)
        if node is None:
            net.nodes[name] = net.seen_nodes[name] = net.gateways[name] = None
        elif old and name not in patch.given_up and role_of(old) == role_of(node):
            net.nodes[name] = compact(old | node)
        else:
            net.nodes[name] = compact(node | {"n": old["n"] if old else next(places)})
            _start_node_clock(net, name, now)
    return moved


def _with_notes_of(old: Entry, new: Entry) -> Entry:
    return new | {note: old[note] for note in ("anchor", "replaces") if note in old}


def _start_node_clock(net: StoredNetwork, name: str, now: float) -> None:
    node = net.nodes.decoded(name)
    net.seen_nodes[name] = now if net.node_ttl_s and role_of(node) == "router" and not node.get("silent") else None


def _patch_device(net: StoredNetwork, name: str, patch: CheckedPatch, law: Law, now: float) -> bool:
    """Returns whether a move has outdated its predictions. An edit is no sign of life, so a silent one stays silent."""
    if (device := patch.devices[name]) is None:
        remove_device(net, name)
        return False
    home = net.retired if name in net.retired else net.devices
    if not (old := home.decoded(name)):
        old, net.next_place = {"n": net.next_place}, net.next_place + 1
        net.replaced[name] = None
        if net.device_ttl_s:
            net.seen_devices[name] = now
    device = _with_notes_of(old, device) | {"n": old["n"]}
    has_left = "predicted_gains" in device["fields"] and has_moved(device, old.get("fields", {}).get("position"))
    is_outdated = has_left and law.after_own_move(device, patch.given_predictions.get(name, ()))
    if net.gain_ttl_s:
        heard = old.get("heard", {}) | dict.fromkeys(patch.given_gains.get(name, ()), now)
        device["heard"] = {node: at for node, at in heard.items() if node in device.get("gains", ())}
        if home is net.devices:
            _watch_gains_again(net, name, device)
    home[name] = compact(device)
    hearing.retime(net, name, device)
    return is_outdated


def _watch_gains_again(net: StoredNetwork, name: str, device: Entry) -> None:
    net.seen_gains[name] = None
    watch_gains(net, name, device)


def queue_sweep(
    net: StoredNetwork,
    gone: Sequence[str] = (),
    started: Sequence[str] = (),
    moved: Sequence[str] = (),
    fresh: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """`fresh` has, by device, the nodes for which the same edit has given predictions."""
    names = [*dict.fromkeys([*net.devices.stored_names(), *net.retired.stored_names(), *net.devices.changed_names()])]
    size = min(_MOST_SWEPT_DEVICES, math.ceil(_SWEPT_GAINS / (len(net.nodes) + len(gone))))
    for first in range(0, len(names), size):
        piece: dict[str, object] = {
            "sweep": names[first : first + size],
            "gone": gone,
            "started": started,
            "moved": moved,
        }
        piece["fresh"] = {name: fresh[name] for name in names[first : first + size] if fresh and name in fresh}
        net.backlog.push(compact(piece))


def sweep_devices(net: StoredNetwork, piece: Mapping[str, Any], now: float) -> None:
    """For some devices: forget the nodes that have `gone` or `moved`, and start the clocks of TTLs that are new."""
    homes, law = (net.devices, net.retired), Law(net)
    for home in homes:
        home.expect(piece["sweep"])
    for home, name in itertools.product(homes, piece["sweep"]):
        if not (stored := home.get(name)):
            continue
        device = from_json(stored)
        forget_nodes(device, piece["gone"])
        law.after_move_of({*piece.get("moved", ())} - {*piece.get("fresh", {}).get(name, ())}, device)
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
