"""Creating, replacing and deleting a network."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from ssp_documents.answers import Posted
from ssp_documents.band import Channel
from ssp_documents.units import some
from ssp_service.control import hearing, history
from ssp_service.control.network import NETWORKS, StoredNetwork
from ssp_service.control.orders.delivery import note_leaving
from ssp_service.control.orders.prepared import drop_band_fallbacks, drop_channel_fallbacks
from ssp_service.control.spectrum.band import post_reclaim
from ssp_service.control.spectrum.channels import Fate, post_reclaims
from ssp_service.control.spectrum.fallbacks import keep_lawful
from ssp_service.control.spectrum.grants import grants_of, set_grants, tell_of_deadlines
from ssp_service.control.state.conditions import Conditions
from ssp_service.errors import StateChangedError
from ssp_service.records import FORMAT, Hash, Names, Times

Refusal = Literal["lost", "full", "backlog"] | StateChangedError

_BAND_NOTES = {
    "lifted": "This state has lifted a reclaim, so the mesh may use the band again.",
    "kept": 'The band stays reclaimed, as was reported. To lift that, say "reclaimed": false in a report or a state.',
}
_CHANNEL_NOTES = {
    "lifted": "This state has lifted reclaims of channels, which the mesh may use again: {}.",
    "kept": 'Channels stay reclaimed, as was reported: {}. To lift that, say "reclaimed": false for the channel.',
}
_GRANTS_NOTE = (
    "This state gives no band.expires_at for {}, so the earlier time stands. "
    "Give a new one, or remove it with a patch that sets it to null."
)
_FRAME_NOTE = (
    "This changes the frame from {:,} to {:,} slots, so devices on their old orders can collide with others "
    "until they wake and take new ones."
)


@dataclass(frozen=True)
class Edit:
    """What a posted state and a patched one have in common."""

    settings: str
    fields: Mapping[str, str]
    """Of the network."""
    has_width: bool
    reclaimed: bool | None
    channels: Mapping[str, Channel]
    grants: Mapping[str, datetime | None]
    """The `band.expires_at` that it sets, or removes. Other nodes keep theirs."""
    slots_on_wake: int | None
    """The `access.slots` that it sets, if that is a number and orders are delivered on waking."""


@dataclass(frozen=True)
class StagedState(Edit):
    """A posted state whose large parts wait beside the live ones, each under `<key>:<part>`."""

    key: str
    counts: Mapping[str, int]
    """How many entries each part should have. One with a colon in its name is a sorted set, and any other a hash."""
    epoch: str
    """In case the network is new."""
    conditions: Conditions


def post_state(net: StoredNetwork, state: StagedState, most_networks: int, now: float) -> Posted | Refusal:
    staged = {part: net.records.open(Times if ":" in part else Hash, f"{state.key}:{part}") for part in state.counts}
    for one in staged.values():
        one.guard_length()
    for record in (net.nodes, net.applied, net.reclaims, net.lowered_at):
        record.expect()
    net.records.expect_server()
    if any(one.guarded_length() != state.counts[part] for part, one in staged.items()):
        return "lost"
    if state.conditions.are_given and len(net.backlog):
        return "backlog"
    if refusal := state.conditions.refusal_of_post(net, state.grants):
        return refusal
    networks = net.records.open(Names, NETWORKS)
    if not net.exists and networks.guarded_length() >= most_networks:
        return "full"

    standing = history.Standing.of(net)
    # A store that is out of memory refuses this first write, and so the whole state.
    net.settings.set(state.settings)
    if not net.exists:
        networks.add(net.name)
        net.format, net.server = FORMAT, net.records.server
        net.epoch, net.version, net.oldest, net.settled, net.paused, net.reclaimed = state.epoch, 0, 1, 0, False, False
    if net.on_wake and net.current.state_revision < net.changed_at:
        note_leaving(net, {*net.devices.stored_names()} - {*net.records.hash(f"{state.key}:devices").stored_names()})
    net.revision += 1
    net.fields.update(state.fields)
    net.band_seen = net.posted_at = now
    for part, one in staged.items():
        net.records.open(type(one), net.key(part)).take(one)
    _forget_what_was_learned_of_others(net, state)
    net.replaced.clear()
    net.samples.clear()
    net.backlog.clear()
    hearing.queue_retiming(net)
    history.record(net, "state_posted", now)
    posted = finish_edit(net, state, standing, now)
    if kept := sorted(grants_of(net).keys() - state.grants.keys()):
        return posted.model_copy(update={"note": f"{posted.note or ''} {_GRANTS_NOTE.format(some(kept))}".lstrip()})
    return posted


def _forget_what_was_learned_of_others(net: StoredNetwork, state: StagedState) -> None:
    """Of the devices and nodes that the posted state does not have."""
    for learned, parts in ((net.learned, ("devices", "retired")), (net.gateways, ("nodes",))):
        if names := {*learned.stored_names()}:
            posted = (net.records.hash(f"{state.key}:{part}").stored_names() for part in parts)
            learned.update(dict.fromkeys(names.difference(*posted)))


def finish_edit(net: StoredNetwork, state: Edit, standing: history.Standing, now: float) -> Posted:
    """Apply the edit's reclaims, leave the spectrum that it no longer allows, and make a solve due."""
    net.nodes.expect()
    frame_note = _frame_note(net, state.slots_on_wake)
    for node in net.applied.all():
        if not net.has_built(node):
            net.applied[node] = None

    of_band, of_channels = post_reclaim(net, state.reclaimed, now), post_reclaims(net, state.channels, now)
    standing.record_changes(net, now)
    gone = dict.fromkeys(grants_of(net).keys() - net.nodes.all().keys())
    _, sooner = set_grants(net, {**state.grants, **gone}, now)
    if not state.has_width:
        net.no_width_at = net.revision
    net.channels_changed_at = net.patched_at = net.revision
    cause = "band_reclaimed" if net.reclaimed else "band_expired" if net.band_silent else "state"
    keep_lawful(net, cause, now, alone=False)
    tell_of_deadlines(net, sooner, now)
    # Failures to solve the old state do not count against the new one.
    net.task.attempts = net.task.not_before = None
    net.note_edit()
    net.note_change("state", now)
    ttls_s = (net.band_ttl_s, net.device_ttl_s, net.node_ttl_s, net.gain_ttl_s)
    if (shortest_s := min(filter(None, ttls_s), default=math.inf)) < math.inf:
        net.wake_by(now + shortest_s)
    return _answer(net, of_band, {fate: sorted(names) for fate, names in of_channels.items() if names}, frame_note)


def _frame_note(net: StoredNetwork, slots: int | None) -> str | None:
    return _FRAME_NOTE.format(old, slots) if slots and (old := net.current.slots) not in (0, slots) else None


def _answer(
    net: StoredNetwork, of_band: Fate | None, of_channels: Mapping[Fate, list[str]], frame_note: str | None
) -> Posted:
    notes = [_BAND_NOTES[of_band]] if of_band else []
    notes += [_CHANNEL_NOTES[fate].format(some(names)) for fate, names in of_channels.items()]
    notes += [frame_note] if frame_note else []
    return Posted(
        network=net.name,
        revision=net.revision,
        reclaim=of_band or next(iter(of_channels), None),
        lifted_channels=of_channels.get("lifted"),
        kept_channels=of_channels.get("kept"),
        note=" ".join(notes) or None,
    )


def delete_network(net: StoredNetwork) -> None:
    for version in net.versions(net.oldest):
        net.stored(f"v:{version}").drop()
    history.delete_changed_orders(net)
    net.stored("held").drop()
    drop_band_fallbacks(net)
    drop_channel_fallbacks(net)
    for record in net.parts():
        record.clear()
    net.records.open(Names, NETWORKS).remove(net.name)
    net.deadlines[net.name] = None
    net.task.forget()
    net.fallbacks_task.forget()
    net.announce("version", "revision")
