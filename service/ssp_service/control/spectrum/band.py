"""The right to the harvested band: reclaims, returns and expiry."""

from ssp_documents.requests import BandUpdate
from ssp_service.control import history
from ssp_service.control.merge import Merge
from ssp_service.control.network import StoredNetwork
from ssp_service.control.spectrum.channels import ChannelMerge, Fate, believable
from ssp_service.control.spectrum.fallbacks import keep_lawful
from ssp_service.control.spectrum.grants import apply_clock, set_grants, tell_of_deadlines


def merge_band(merge: Merge, band: BandUpdate, *, only_restricts: bool, alone: bool) -> None:
    """With `only_restricts`, the report neither renews the right to the band nor raises a limit."""
    net, now = merge.net, merge.now
    was_ours, was_reclaimed, was_silent = net.band_is_ours, net.reclaimed, net.band_silent
    # Nothing is observed after it arrives, so a report that is dated in the future counts from its arrival.
    observed_at = band.observed_at.timestamp() if band.observed_at and band.observed_at.timestamp() <= now else None
    if not only_restricts:
        net.band_seen, net.band_silent = now, False
    if band.reclaimed is not None:
        _reclaim_or_return(merge, band.reclaimed, observed_at)
    if band.samples_hz:
        _add_samples(merge, band.samples_hz)
    if (net.reclaimed, net.band_silent) != (was_reclaimed, was_silent):
        net.note_edit()
        history.record_band(net, was_reclaimed, was_silent, now)
    if net.band_is_ours != was_ours:
        merge.causes.add("band_reclaimed" if was_ours else "band_returned")
    if net.band_deadline:
        net.wake_by(net.band_deadline)

    of_channels = Merge(net, now, merge.answer)
    for i, update in enumerate(band.channels):
        ChannelMerge(of_channels, observed_at, only_restricts).apply(update, f"band.channels[{i}]")
    grants = {node: end for node, end in band.expires_at.items() if merge.knows(node, "band.expires_at")}
    of_grants, sooner = set_grants(net, grants, now) if grants else (set(), [])
    if causes := of_channels.causes | of_grants:
        net.channels_changed_at = net.revision
    if not net.band_is_ours:
        keep_lawful(net, "band_reclaimed", now, alone=alone)
    elif causes:
        cause = next((one for one in ("grant_expired", "channel_reclaimed") if one in causes), "limit_lowered")
        keep_lawful(net, cause, now, alone=alone)
    if sooner:
        net.note_edit()
        tell_of_deadlines(net, sooner, now)
    merge.causes |= causes


def _reclaim_or_return(merge: Merge, reclaimed: bool, observed_at: float | None) -> None:
    net = merge.net
    since = believable(net.reclaimed_at, merge.now) if net.reclaimed else 0.0
    if reclaimed:
        net.reclaimed, net.reclaimed_at, net.reclaim_posted = True, max(since, observed_at or merge.now), False
    elif net.reclaimed and observed_at is not None and observed_at <= since:
        merge.answer["reclaimed_at"] = f"{since:.6f}"
    else:
        net.reclaimed = False


def _add_samples(merge: Merge, samples_hz: list[float]) -> None:
    net = merge.net
    if net.has_channels:
        merge.ignore("band.samples_hz", "", "has_channels")
        return
    for hz in samples_hz[-net.window :]:
        net.samples.push(repr(hz))
    net.samples.keep_newest(net.window)
    net.has_band = True
    net.note_edit()
    if net.band_is_ours:
        merge.causes.add("report")


def post_reclaim(net: StoredNetwork, stated: bool | None, now: float) -> Fate | None:
    """Apply what a posted state says of the band's reclaim. Returns what became of one that it does not repeat.

    A state that does not speak of a reclaim ends one that only an earlier state made, and never a reported one.
    """
    if stated and not net.reclaimed:
        net.reclaimed, net.reclaim_posted, net.reclaimed_at = True, True, now
    if stated or not net.reclaimed:
        return None
    net.reclaimed = stated is None and not net.reclaim_posted
    return "kept" if net.reclaimed else "lifted"


def has_expired(net: StoredNetwork, now: float) -> bool:
    """Whether the right to the band or a node's grant has run out, and nothing has been done about it yet."""
    return any(deadline and deadline <= now for deadline in (net.band_deadline, net.next_expiry_at))


def expire_band(net: StoredNetwork, now: float) -> None:
    """Every rule and reader applies this first, so nobody is handed the band between its end and the next sweep."""
    if net.band_deadline is not None and net.band_deadline <= now:
        net.revision += 1
        net.band_silent = True
        net.note_edit()
        history.record(net, "band_expired", now)
        keep_lawful(net, "band_expired", now, alone=True)
        net.note_change("band_expired", now)
    if net.next_expiry_at and net.next_expiry_at <= now:
        net.revision += 1
        apply_clock(net, now)
        net.note_edit()
        net.channels_changed_at = net.revision
        keep_lawful(net, "grant_expired", now, alone=True)
        net.note_change("grant_expired", now)
