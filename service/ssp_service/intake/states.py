"""Staging a posted state, and putting it in place of whatever the network had."""

import secrets
from typing import Any

import redis

from ssp_documents.answers import Posted
from ssp_documents.band import Band, Channel
from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState, Silence
from ssp_service.control.orders.splitting import edges_of
from ssp_service.control.state.conditions import Conditions
from ssp_service.control.state.links import link_name, link_text
from ssp_service.control.state.posting import StagedState, post_state
from ssp_service.errors import StateChangedError
from ssp_service.intake.entries import refuse_new_dots, to_entry
from ssp_service.intake.reports import drain
from ssp_service.intake.sizes import with_slots_limited
from ssp_service.records import compact
from ssp_service.settings import Limits
from ssp_service.store.backend import Backend
from ssp_service.store.staging import draft_key, stage_hash, stage_sorted_set
from ssp_service.transactions import Transactions
from ssp_solver.radio.band import is_free_enough, samples_needed, usable_hz

_USUAL_CONFIDENCE = Band.model_fields["confidence"].default
_WINDOW = range(100, 20_001)
"""The band's window is ten times what its confidence needs, within this range."""

_CHANGED_BY_REPORTS = ("max_power_dbm", "reclaimed", "reclaimed_at")


def store_state(
    transactions: Transactions, limits: Limits, network: str, state: NetworkState, conditions: Conditions
) -> Posted:
    backend, silent = transactions.backend, state.silent or Silence()
    backend.check_format()
    state = with_slots_limited(state, limits)
    for section, entries in (("nodes", state.nodes), ("devices", state.devices), ("silent.devices", silent.devices)):
        refuse_new_dots(backend, network, section, (entry.id for entry in entries))
    if len(silent.devices) > limits.devices:
        message = f"silent.devices has more than {limits.devices:,} entries. Remove some, or raise --max-devices."
        raise InputError.at("silent.devices", message)
    band, settings, key = state.band, state.to_dict(), draft_key()
    band_is_silent = bool(silent.band and band and band.reclaimed)
    settings.pop("stored", None)
    # Reports soon outdate it, and clients of earlier releases refuse a state that has it.
    settings.pop("provenance", None)
    fields = meta_of(state, limits) | {
        "band_silent": int(band_is_silent),
        "next_place": len(state.devices) + len(silent.devices),
    }
    slots = state.access.slots if state.policy.order_delivery == "on_wake" else None
    staged = StagedState(
        key=key,
        counts=_stage(backend, key, state, settings),
        settings=compact(settings),
        fields={name: str(value) for name, value in fields.items()},
        epoch=secrets.token_hex(6),
        has_width=usable_hz(band) > 0,
        reclaimed=band.reclaimed if band and "reclaimed" in band.model_fields_set and not band_is_silent else None,
        channels={channel.id: channel for channel in state.channels or ()},
        grants=band.expires_at if band else {},
        slots_on_wake=slots if isinstance(slots, int) else None,
        conditions=conditions,
    )
    while (
        outcome := transactions.change(network, lambda net, now: post_state(net, staged, limits.networks, now))
    ) == "backlog":
        drain(transactions, network)
    if isinstance(outcome, Posted):
        drain(transactions, network)
        return outcome
    backend.run(("UNLINK", *(f"{key}:{part}" for part in staged.counts)))
    if isinstance(outcome, StateChangedError):
        raise outcome
    if outcome == "lost":
        raise redis.ConnectionError("The store lost part of the state while it was being written.")
    message = f"There are already {limits.networks:,} networks. Delete one, or raise --max-networks."
    raise InputError.at("network", message)


def meta_of(state: NetworkState, limits: Limits) -> dict[str, object]:
    placed = state.positions()
    needed = samples_needed(state.band.confidence if state.band else _USUAL_CONFIDENCE) or 0
    return {
        "has_band": int(bool(state.band and (state.band.bandwidth or state.channels))),
        "has_channels": int(state.channels is not None),
        "position_kind": placed[0][2].kind if placed else "",
        "window": min(max(10 * needed, _WINDOW[0]), _WINDOW[-1]),
        "candidates": sum(node.role == "candidate" for node in state.nodes),
        "most_devices": limits.devices,
        "on_wake": int(state.delivers_on_wake),
        "is_lorawan": int(state.access.lorawan is not None),
        "missing_after": state.policy.missing_after,
        "switch_delay_s": state.policy.switch_delay_s,
        **{ttl: getattr(state.policy, ttl) or "" for ttl in ("device_ttl_s", "node_ttl_s", "gain_ttl_s", "band_ttl_s")},
    }


def _stage(backend: Backend, draft: str, state: NetworkState, settings: dict[str, Any]) -> dict[str, int]:
    """Takes the parts that reports change out of `settings`. Returns how many entries each staged key has."""
    silent, devices = settings.pop("silent", {}), settings.pop("devices")
    present = {device.id for device in state.devices}
    retired = [device for device in silent.get("devices", []) if device["id"] not in present]
    quiet = {node.id for node in state.nodes if not node.up and node.role != "candidate"} & set(silent.get("nodes", []))
    nodes: dict[str, Any] = {node["id"]: to_entry(node) | {"n": n} for n, node in enumerate(settings.pop("nodes"))}
    for name in quiet:
        del nodes[name]["fields"]["up"]
        nodes[name]["silent"] = True
    links = settings.get("mesh", {}).pop("links", [])
    drop_reported_fields(settings)
    hashes = {
        "channels": [(one.id, channel_record(one, state.band)) for one in state.channels or () if state.band],
        "nodes": [(name, compact(record)) for name, record in nodes.items()],
        "links": [(link_name(link), link_text(link)) for link in links],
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
        stage_hash(backend, f"{draft}:{part}", fields)
    for part, members in sorted_sets.items():
        stage_sorted_set(backend, f"{draft}:{part}", members)
    return {part: len(entries) for part, entries in (*hashes.items(), *sorted_sets.items())}


def _device_records(devices: list[dict[str, Any]], first: int) -> list[tuple[str, str]]:
    return [(device["id"], compact(to_entry(device) | {"n": n})) for n, device in enumerate(devices, first)]


def drop_reported_fields(settings: dict[str, Any]) -> None:
    """Grants, and channels' limits and reclaims, have records of their own."""
    for name in ("expires_at", "expired_nodes"):
        settings.get("band", {}).pop(name, None)
    for channel in settings.get("band", {}).get("channels", ()):
        for name in _CHANGED_BY_REPORTS:
            channel.pop(name, None)


def band_with_samples(stated: dict[str, Any], samples: list[str]) -> dict[str, Any]:
    """Reported samples take the place of the stated law once there are enough. The reclaim is left out."""
    band = {name: value for name, value in stated.items() if name != "reclaimed"}
    needed = samples_needed(band.get("confidence", _USUAL_CONFIDENCE))
    if samples and ("bandwidth" not in band or (needed and len(samples) >= needed)):
        band["bandwidth"] = {"kind": "samples", "samples_hz": [float(hz) for hz in samples]}
    return band


def channel_record(channel: Channel, band: Band) -> str:
    record: dict[str, object] = {
        "edges": edges_of(channel.low_hz, channel.high_hz),
        "is_free": is_free_enough(channel, band),
    }
    if channel.max_power_dbm is not None:
        record["limits"] = {node: repr(dbm) for node, dbm in channel.max_power_dbm.items()}
    return compact(record)
