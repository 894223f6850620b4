"""Creating, replacing and deleting a network."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from ssp_documents.answers import Posted
from ssp_documents.band import Channel
from ssp_documents.units import some
from ssp_service.control import history
from ssp_service.control.band import post_reclaim
from ssp_service.control.channels import Fate, post_reclaims
from ssp_service.control.delivery import forget_deliveries
from ssp_service.control.fallbacks import drop_band_fallbacks, keep_to_channels, leave_band
from ssp_service.control.grants import grants_of, set_grants, tell_of_deadlines
from ssp_service.control.ledger import close_ledger
from ssp_service.control.network import DEADLINES, NETWORKS, Network, state_etag
from ssp_service.control.switching import drop_channel_fallbacks

Refusal = Literal["lost", "full", "backlog", "changed", "missing"]

_PARTS = (
    "meta settings nodes devices links samples retired retired:at seen:device seen:node seen:gain applied causes "
    "answers answers:order orders backlog held counters tokens channels reclaims lowered_at grants expired"
)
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
    if_match: str | None


def unmet_condition(net: Network, if_match: str | None) -> bool:
    """Whether an `If-Match` header fails. A weak tag never matches. Ask only while the backlog is empty."""
    if if_match is None:
        return False
    tags = {tag.strip() for tag in if_match.split(",")}
    return not (net.exists and tags & {"*", state_etag(net.epoch, net.edited_at)})


def post_state(net: Network, state: StagedState, most_networks: int, now: float) -> Posted | Refusal:
    records = net.records
    sizes = {("ZCARD" if ":" in part else "HLEN", f"{state.key}:{part}"): n for part, n in state.counts.items()}
    for command in sizes:
        records.guard(command)
    for part in ("nodes", "applied", "reclaims", "lowered_at"):
        net.part(part).expect()
    if any(records.read(*command) != count for command, count in sizes.items()):
        return "lost"
    if state.if_match is not None and len(records.queue(net.key("backlog"))):
        return "backlog"
    if unmet_condition(net, state.if_match):
        return "changed" if net.exists else "missing"
    if not net.exists:
        records.guard(("SCARD", NETWORKS))
        if records.read("SCARD", NETWORKS) >= most_networks:
            return "full"

    standing = history.Standing.of(net)
    # A store that is out of memory refuses this first write, and so the whole state.
    records.write("SET", net.key("settings"), state.settings)
    if not net.exists:
        records.write("SADD", NETWORKS, net.name)
        net.epoch, net.version, net.oldest, net.settled, net.paused, net.reclaimed = state.epoch, 0, 1, 0, False, False
    net.revision += 1
    for name, value in state.fields.items():
        net.fields[name] = value
    net.band_seen = net.posted_at = now
    for part in state.counts:
        net.part(part).take(records.hash(f"{state.key}:{part}"))
    records.write("UNLINK", net.key("samples"), net.key("backlog"))
    history.record(net, "state_posted", now)
    posted = finish_edit(net, state, standing, now)
    if kept := sorted(grants_of(net).keys() - state.grants.keys()):
        return posted.model_copy(update={"note": f"{posted.note or ''} {_GRANTS_NOTE.format(some(kept))}".lstrip()})
    return posted


def finish_edit(net: Network, state: Edit, standing: history.Standing, now: float) -> Posted:
    """Apply the edit's reclaims, leave the spectrum that it no longer allows, and make a solve due."""
    net.nodes.expect()
    frame_note = _frame_note(net, state.slots_on_wake)
    for node in net.part("applied").all():
        if not net.has_built(node):
            net.part("applied")[node] = None

    of_band, of_channels = post_reclaim(net, state.reclaimed, now), post_reclaims(net, state.channels, now)
    standing.record_changes(net, now)
    gone = dict.fromkeys(grants_of(net).keys() - net.nodes.all().keys())
    _, sooner = set_grants(net, {**state.grants, **gone}, now)
    if not state.has_width:
        net.no_width_at = net.revision
    if not (state.has_width and net.band_is_ours):
        cause = "band_reclaimed" if net.reclaimed else "band_expired" if net.band_silent else "state"
        leave_band(net, cause, now, alone=False)
    keep_to_channels(net, "state", now, alone=False)
    tell_of_deadlines(net, sooner, now)
    # Failures to solve the old state do not count against the new one.
    net.task.attempts = net.task.not_before = None
    net.note_edit()
    net.note_change("state", now)
    ttls_s = (net.band_ttl_s, net.device_ttl_s, net.node_ttl_s, net.gain_ttl_s)
    if (shortest_s := min(filter(None, ttls_s), default=math.inf)) < math.inf:
        net.wake_by(now + shortest_s)
    return _answer(net, of_band, {fate: sorted(names) for fate, names in of_channels.items() if names}, frame_note)


def _frame_note(net: Network, slots: int | None) -> str | None:
    if slots is None or not net.version:
        return None
    # Format 1 stored no idle orders.
    current = net.current.orders.decoded("idle") or net.current.fields.decoded("body")
    return _FRAME_NOTE.format(current["slots"], slots) if current["slots"] != slots else None


def _answer(
    net: Network, of_band: Fate | None, of_channels: Mapping[Fate, list[str]], frame_note: str | None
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


def delete_network(net: Network) -> None:
    for version in range(net.oldest, net.version + 1):
        net.stored(f"v:{version}").drop()
    history.delete_history(net)
    forget_deliveries(net)
    close_ledger(net)
    drop_band_fallbacks(net)
    drop_channel_fallbacks(net)
    for part in _PARTS.split():
        net.part(part).clear()
    net.records.write("SREM", NETWORKS, net.name)
    net.records.write("ZREM", DEADLINES, net.name)
    net.task.forget()
    net.fallbacks_task.forget()
    net.announce("version", "revision")
