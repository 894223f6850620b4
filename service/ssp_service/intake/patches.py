"""Merging a patch into the stored state and checking the result, inside the rule that applies it.

So no report can fall between the check and the change. Only the devices that the patch can make invalid are read.
"""

import re
from collections.abc import Collection
from typing import Any

from pydantic_core import from_json

from ssp_documents.answers import Posted
from ssp_documents.band import Band
from ssp_documents.errors import InputError, Mistake
from ssp_documents.messages import shown
from ssp_documents.patch import EntryPatch, Fields, StatePatch, merged, merged_by_id
from ssp_documents.state import NetworkState
from ssp_service.control.network import Entry, StoredNetwork
from ssp_service.control.orders.lawful import EVERYWHERE
from ssp_service.control.reading.allocations import moment
from ssp_service.control.spectrum.grants import grants_of
from ssp_service.control.state.conditions import Conditions
from ssp_service.control.state.devices import has_replaced, inherited
from ssp_service.control.state.links import link_name, link_text
from ssp_service.control.state.patching import CheckedPatch, forget_nodes, patch_state
from ssp_service.errors import NotFoundError
from ssp_service.intake.entries import from_entries, refuse_new_dots, to_entry
from ssp_service.intake.reports import drain
from ssp_service.intake.sizes import check_size, with_slots_limited
from ssp_service.intake.states import band_with_samples, channel_record, drop_reported_fields, meta_of
from ssp_service.records import compact
from ssp_service.settings import Limits
from ssp_service.transactions import Transactions
from ssp_solver.radio.band import usable_hz

_NEED_NO_WIDTH = {"reclaimed", "expires_at"}
_ENTRY = re.compile(r"\b(nodes|devices|band\.channels|channels)\[(\d+)\]")


def store_patch(
    transactions: Transactions, limits: Limits, network: str, patch: StatePatch, conditions: Conditions
) -> Posted:
    for section in ("nodes", "devices"):
        ids = ("" if entry.remove else entry.id for entry in patch.entries()[section])
        refuse_new_dots(transactions.backend, network, section, ids)

    def expect(net: StoredNetwork) -> None:
        net.settings.expect()
        net.backlog.expect_length()
        for part in (net.nodes, net.channels, net.reclaims, net.lowered_at, net.applied):
            part.expect()
        for part in (net.devices, net.retired, net.last_heard):
            part.expect([name for entry in patch.devices or () for name in (entry.id, entry.replaces) if name])

    def rule(net: StoredNetwork, now: float) -> Posted | Exception | None:
        """A refusal is returned and not raised, so that the network's turn is given up."""
        if conditions.if_match is None and not net.exists:
            return NotFoundError.network(network)
        if len(net.backlog):
            return None
        if unmet := conditions.refusal_of_edit(net):
            return unmet
        try:
            checked = _checked(net, patch, limits)
        except InputError as refusal:
            return refusal
        return patch_state(net, checked, now)

    while (outcome := transactions.change(network, rule, expect)) is None:
        drain(transactions, network)
    if isinstance(outcome, Exception):
        raise outcome
    drain(transactions, network)
    return outcome


def _checked(net: StoredNetwork, patch: StatePatch, limits: Limits) -> CheckedPatch:
    entries, gone = patch.entries(), {entry.id for entry in patch.nodes or () if entry.remove}
    stored = net.settings.decoded()
    stored.pop("stored", None)
    data = merged(stored | _band_as_posted(net, stored.get("band", {}), gone), patch.sections())
    if patch.band and patch.band.channels is not None:
        data["band"]["channels"] = _merged_channels(data["band"].get("channels", []), patch.band.channels)
    nodes = {name: compact(from_json(text) | {"silent": False}) for name, text in net.nodes.all().items()}
    data["nodes"] = merged_by_id(from_entries(nodes), entries["nodes"])
    changes_kind = ("lorawan" in data.get("access", {})) != net.is_lorawan
    reads_all = changes_kind or _concerns_all_devices(net, patch)
    replacements = _replacements(net, patch)
    stored_devices = _stored_devices(net, patch, gone, replacements, reads_all, changes_kind)
    data["devices"] = merged_by_id(stored_devices, entries["devices"])
    check_size(data | {"devices": []}, limits)
    _check_growth(net, entries["devices"], replacements.values(), limits)

    band = data.pop("band", {})
    drops_samples = patch.names("band", "bandwidth") or "channels" in band
    names_band = "band" in patch.model_fields_set
    samples = net.samples.all() if names_band and not drops_samples else []
    if {"bandwidth", "channels"} & band.keys():
        state = _parsed(data | {"band": band}, patch)
    else:
        # The width comes from reported samples, if from anywhere. Only a patch that gives more than a reclaim needs it.
        needs_width = names_band and not samples and band.keys() - _NEED_NO_WIDTH and band.get("reclaimed") is not True
        stand_in = {} if needs_width else {"bandwidth": {"kind": "fixed", "hz": 0}}
        state = _parsed(data | {"band": band | stand_in}, patch)
    state = with_slots_limited(state, limits)

    settings = state.to_dict()
    nodes_now, devices_now = ({one["id"]: one for one in settings.pop(name)} for name in ("nodes", "devices"))
    links = settings.get("mesh", {}).pop("links", [])
    if "bandwidth" not in band:
        settings["band"].pop("bandwidth", None)
    drop_reported_fields(settings)
    fields = meta_of(state, limits)
    fields["has_band"] = int(bool("bandwidth" in band or state.channels or samples) if names_band else net.has_band)
    if not reads_all:
        fields["position_kind"] = net.position_kind or fields["position_kind"]
    assert state.band
    live_band = Band.parse(band_with_samples(settings["band"], samples)) if samples else state.band
    slots = state.access.slots if patch.names("access", "slots") and state.policy.order_delivery == "on_wake" else None
    return CheckedPatch(
        settings=compact(settings),
        fields={name: str(value) for name, value in fields.items()},
        has_width=not names_band or usable_hz(live_band) > 0,
        reclaimed=state.band.reclaimed if "reclaimed" in band else None,
        channels={channel.id: channel for channel in state.channels or ()},
        grants=dict.fromkeys(grants_of(net)) | state.band.expires_at,
        slots_on_wake=slots if isinstance(slots, int) else None,
        nodes=_records(entries["nodes"], nodes_now),
        devices=_records(entries["devices"], devices_now),
        given_up={entry.id for entry in entries["nodes"] if "up" in entry.given},
        given_gains={e.id: [*map(str, e.given.get("gains_db") or ())] for e in entries["devices"] if not e.remove},
        given_predictions={
            e.id: [*map(str, given)]
            for e in entries["devices"]
            if not e.remove and (given := e.given.get("predicted_gains"))
        },
        replacements=replacements,
        links=_changed_links(net, links if patch.names("mesh", "links") else None, gone),
        channel_records={one.id: channel_record(one, state.band) for one in state.channels or ()},
        drops_samples=drops_samples,
    )


def _band_as_posted(net: StoredNetwork, stored: Fields, gone: Collection[str]) -> dict[str, Fields]:
    """The band with its current limits and grants, and the reclaims that only an edit made. Reported ones stand."""
    band = merged(stored, {"reclaimed": (net.reclaimed and net.reclaim_posted) or None})
    if grants := {node: moment(end_s).isoformat() for node, end_s in grants_of(net).items() if node not in gone}:
        band["expires_at"] = grants
    for channel in band.get("channels", ()):
        if (limits := net.channels.decoded(channel["id"]).get("limits")) is not None:
            channel["max_power_dbm"] = {node: float(dbm) for node, dbm in limits.items() if node not in gone}
        posted = [place for place, one in net.reclaims.decoded(channel["id"]).items() if one.get("posted")]
        if EVERYWHERE in posted:
            channel["reclaimed"] = True
        channel["reclaimed_at"] = [place for place in posted if place in net.nodes and place not in gone]
    return {"band": band}


def _merged_channels(channels: list[Fields], given: list[EntryPatch]) -> list[Fields]:
    """`"reclaimed": false` returns a channel at every node, as it does in a report."""
    returned = {entry.id for entry in given if entry.given.get("reclaimed") is False}
    return merged_by_id([one | {"reclaimed_at": []} if one["id"] in returned else one for one in channels], given)


def _concerns_all_devices(net: StoredNetwork, patch: StatePatch) -> bool:
    """Whether it changes the radios that devices depend on, or the kind of positions."""
    positions = [entry.given.get("position") for entry in (*(patch.nodes or ()), *(patch.devices or ()))]
    kinds = {"x_m and y_m" if one.get("lat") is None else "lat and lon" for one in positions if isinstance(one, dict)}
    changes_radios = any(patch.names("access", name) for name in ("radio", "subchannel_hz"))
    return (
        changes_radios or "radios" in patch.model_fields_set or bool(net.position_kind and kinds - {net.position_kind})
    )


def _replacements(net: StoredNetwork, patch: StatePatch) -> dict[str, str]:
    found, taken = {}, {entry.id for entry in patch.devices or () if not entry.remove}
    for i, entry in enumerate(patch.devices or ()):
        if not (old := entry.replaces):
            continue
        field = f"devices[{i}].replaces"
        if old in taken:
            raise InputError.at(field, f"{field} is {shown(old)}, which another entry changes or replaces. Keep one.")
        taken.add(old)
        if net.known_device(old):
            found[entry.id] = old
        elif not has_replaced(net, entry.id, old):
            raise InputError.at(field, f"{field} names the unknown device {shown(old)}. Correct the id, or remove it.")
    return found


def _stored_devices(
    net: StoredNetwork,
    patch: StatePatch,
    gone: Collection[str],
    replacements: dict[str, str],
    reads_all: bool,
    with_gains: bool,
) -> list[Fields]:
    """Those that the patch names, or all. Silent ones count, as they come back with their fields."""
    named, records = {entry.id for entry in patch.devices or ()}, {}
    for home in (net.devices, net.retired):
        texts = home.all() if reads_all else {name: text for name in named if (text := home.get(name))}
        for name, text in texts.items():
            forget_nodes(device := from_json(text), gone)
            records[name] = compact(
                device if with_gains or name in named else {"n": device["n"], "fields": device["fields"]}
            )
    for name, old in replacements.items():
        forget_nodes(device := inherited(net.known_device(old), net.known_device(name)), gone)
        records.pop(old, None)
        records[name] = compact(device)
    return from_entries(records)


def _check_growth(net: StoredNetwork, given: list[EntryPatch], replaced: Collection[str], limits: Limits) -> None:
    growth = sum((not one.remove) - (one.id in net.devices) for one in given if one.id not in net.retired)
    growth -= sum(name in net.devices for name in {*replaced} - {one.id for one in given})
    if growth > 0 and len(net.devices) + growth > limits.devices:
        message = f"devices would grow past the limit of {limits.devices:,}. Remove some, or raise --max-devices."
        raise InputError.at("devices", message)


def _parsed(data: dict[str, Any], patch: StatePatch) -> NetworkState:
    """A mistake names an entry by its place in the patch, or by its id if the patch does not have it."""
    try:
        return NetworkState.parse(data)
    except InputError as error:
        mistakes = error.mistakes
    places = {section: {one.id: i for i, one in enumerate(given)} for section, given in patch.entries().items()}

    def renamed(found: re.Match[str]) -> str:
        section = found[1] if found[1] in places else "band.channels"
        entries = data[section] if section in data else data["band"].get("channels", ())
        if int(found[2]) >= len(entries):
            return found[0]
        name = entries[int(found[2])]["id"]
        return f"{found[1]}[{places[section].get(name, f'id={shown(name)}')}]"

    raise InputError(Mistake(*(_ENTRY.sub(renamed, text) for text in mistake)) for mistake in mistakes)


def _records(given: list[EntryPatch], now: dict[str, Fields]) -> dict[str, Entry | None]:
    return {entry.id: None if entry.remove else to_entry(now[entry.id]) for entry in given}


def _changed_links(net: StoredNetwork, given: list[Fields] | None, gone: set[str]) -> dict[str, str | None]:
    """A list that is given replaces all the links."""
    if given is None:
        return {name: None for name in net.links.all() if gone & {*name.split("\n")}} if gone else {}
    return dict.fromkeys(net.links.all()) | {link_name(link): link_text(link) for link in given}
