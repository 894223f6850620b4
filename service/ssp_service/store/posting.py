"""Storing a posted state in place of whatever the network had."""

import json
import secrets
from typing import Any

import redis

from ssp_documents.answers import Posted
from ssp_documents.band import Band
from ssp_documents.state import Silence
from ssp_documents.units import some
from ssp_service.intake.sizes import with_slots_limited
from ssp_service.settings import Limits
from ssp_service.store.channels import CHANGED_BY_REPORTS, channel_record, posted_reclaims
from ssp_service.store.connection import Connection, compact
from ssp_service.store.records import refuse_new_dots, to_record
from ssp_service.store.staging import draft_key, stage_hash, stage_sorted_set
from ssp_solver import InputError, NetworkState
from ssp_solver.radio.band import samples_needed, usable_hz

USUAL_CONFIDENCE = Band.model_fields["confidence"].default
WINDOW = range(100, 20_001)
"""The band's window is ten times what its confidence needs, within this range."""

_RECLAIM_NOTES = {
    "lifted": "This state has lifted a reclaim, so the mesh may use the band again.",
    "kept": 'The band stays reclaimed, as was reported. To lift that, say "reclaimed": false in a report or a state.',
}
_CHANNEL_NOTES = {
    "lifted": "This state has lifted reclaims of channels, which the mesh may use again: {}.",
    "kept": 'Channels stay reclaimed, as was reported: {}. To lift that, say "reclaimed": false for the channel.',
}


def post_state(connection: Connection, limits: Limits, network: str, state: NetworkState) -> Posted:
    connection.check_format()
    state = with_slots_limited(state, limits)
    refuse_new_dots(connection, network, "nodes", (node.id for node in state.nodes))
    refuse_new_dots(connection, network, "devices", (device.id for device in state.devices))
    silent, settings, draft = state.silent or Silence(), state.to_dict(), draft_key()
    refuse_new_dots(connection, network, "silent.devices", (device.id for device in silent.devices))
    if len(silent.devices) > limits.devices:
        message = f"silent.devices has more than {limits.devices:,} entries. Remove some, or raise --max-devices."
        raise InputError.at("silent.devices", message)
    counts = _stage(connection, draft, state, settings)
    band_is_silent = bool(silent.band and state.band and state.band.reclaimed)
    head = {
        "epoch": secrets.token_hex(6),
        "most_networks": limits.networks,
        "meta": {name: str(value) for name, value in _meta(state, limits, band_is_silent).items()},
        "settings": compact(settings),
        "draft": draft,
        "counts": counts,
        "has_width": usable_hz(state.band) > 0,
        "reclaims": {channel.id: posted_reclaims(channel) for channel in state.channels or ()},
    }
    if state.band and "reclaimed" in state.band.model_fields_set and not band_is_silent:
        head["reclaimed"] = state.band.reclaimed
    outcome, *details = connection.run("replace", network, compact(head))
    if outcome == "lost":
        raise redis.ConnectionError("The store lost part of the state while it was being written.")
    if outcome == "full":
        message = f"There are already {limits.networks:,} networks. Delete one, or raise --max-networks."
        raise InputError.at("network", message)
    return _answer(network, *details)


def _answer(network: str, revision: int, of_band: str | None, of_channels: str) -> Posted:
    channels = {outcome: sorted(ids) for outcome, ids in sorted(json.loads(of_channels).items(), reverse=True) if ids}
    notes = [_RECLAIM_NOTES[of_band]] if of_band else []
    notes += [_CHANNEL_NOTES[outcome].format(some(ids)) for outcome, ids in channels.items()]
    answer = {"network": network, "revision": revision, "reclaim": of_band or next(iter(channels), None)}
    lists = {f"{outcome}_channels": ids for outcome, ids in channels.items()}
    return Posted.model_validate(answer | lists | {"note": " ".join(notes) or None})


def _meta(state: NetworkState, limits: Limits, band_is_silent: bool) -> dict[str, object]:
    placed = state.positions()
    needed = samples_needed(state.band.confidence if state.band else USUAL_CONFIDENCE) or 0
    return {
        "has_band": int(bool(state.band and (state.band.bandwidth or state.channels))),
        "has_channels": int(state.channels is not None),
        "band_silent": int(band_is_silent),
        "position_kind": placed[0][2].kind if placed else "",
        "window": min(max(10 * needed, WINDOW[0]), WINDOW[-1]),
        "next_place": len(state.devices) + len(state.silent.devices if state.silent else ()),
        "candidates": sum(node.role == "candidate" for node in state.nodes),
        "most_devices": limits.devices,
        "switch_delay_s": state.policy.switch_delay_s,
        **{ttl: getattr(state.policy, ttl) or "" for ttl in ("device_ttl_s", "node_ttl_s", "gain_ttl_s", "band_ttl_s")},
    }


def _stage(connection: Connection, draft: str, state: NetworkState, settings: dict[str, Any]) -> dict[str, int]:
    """Takes the parts that reports change out of `settings`. Returns how many entries each staged key has."""
    silent, devices = settings.pop("silent", {}), settings.pop("devices")
    present = {device.id for device in state.devices}
    retired = [device for device in silent.get("devices", []) if device["id"] not in present]
    quiet = {node.id for node in state.nodes if not node.up and node.role != "candidate"} & set(silent.get("nodes", []))
    nodes: dict[str, Any] = {node["id"]: to_record(node) | {"n": n} for n, node in enumerate(settings.pop("nodes"))}
    for name in quiet:
        del nodes[name]["fields"]["up"]
        nodes[name]["silent"] = True
    links = settings.get("mesh", {}).pop("links", [])
    for channel in settings.get("band", {}).get("channels", ()):
        for name in CHANGED_BY_REPORTS:
            channel.pop(name, None)
    hashes = {
        "channels": [(one.id, channel_record(one, state.band)) for one in state.channels or () if state.band],
        "nodes": [(name, compact(record)) for name, record in nodes.items()],
        "links": [(f"{link['from']}\n{link['to']}", repr(link["gain_db"])) for link in links],
        "devices": _device_records(devices, 0),
        "retired": _device_records(retired, len(devices)),
    }
    routers = [node.id for node in state.nodes if node.role == "router" and node.id not in quiet]
    sorted_sets = {
        "seen:node": routers if state.policy.node_ttl_s else [],
        "seen:device": sorted(present) if state.policy.device_ttl_s else [],
        "seen:gain": [device.id for device in state.devices if device.gains_db] if state.policy.gain_ttl_s else [],
        "retired:at": [device["id"] for device in retired],
    }
    for part, fields in hashes.items():
        stage_hash(connection, f"{draft}:{part}", fields)
    for part, members in sorted_sets.items():
        stage_sorted_set(connection, f"{draft}:{part}", members)
    return {part: len(entries) for part, entries in (*hashes.items(), *sorted_sets.items())}


def _device_records(devices: list[dict[str, Any]], first: int) -> list[tuple[str, str]]:
    return [(device["id"], compact(to_record(device) | {"n": n})) for n, device in enumerate(devices, first)]
