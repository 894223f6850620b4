"""What each channel allows, and how reports and posted states change that.

A channel's record has its `edges`, `is_free`, and perhaps `limits` in dBm by node. Its reclaims are by place, which is
a node or `EVERYWHERE`. Each has the time `at`, and `posted` if only a posted state has said so.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from ssp_documents.band import Channel
from ssp_documents.requests import ChannelUpdate
from ssp_service.control import history
from ssp_service.control.merge import Merge
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.lawful import EVERYWHERE
from ssp_service.records import compact

Fate = Literal["lifted", "kept"]
_MOST_ABSENT_RECLAIMS = 10_000
_CLOCK_SLACK_S = 60
"""For a failover to a server whose clock is behind."""


def believable(stored_s: float | str | None, now: float) -> float:
    """A stored time in the future came from a wrong clock, and counts as long ago."""
    return time_s if (time_s := float(stored_s or 0)) <= now + _CLOCK_SLACK_S else 0.0


def _save_reclaims(net: StoredNetwork, name: str, reclaims: Mapping[str, Any]) -> None:
    net.reclaims[name] = compact(reclaims) if reclaims else None


@dataclass
class ChannelMerge:
    """Merges the `band.channels` of one report."""

    merge: Merge
    observed_at: float | None
    only_restricts: bool

    def apply(self, update: ChannelUpdate, field: str) -> None:
        if update.id not in self.merge.net.channels:
            self.merge.ignore(field, update.id, "unknown_channel")
            return
        if update.reclaimed is not None:
            self._reclaim_or_return(update, field)
        if update.max_power_dbm is not None:
            self._replace_limits(update.id, update.max_power_dbm, field)

    def _reclaim_or_return(self, update: ChannelUpdate, field: str) -> None:
        merge, now = self.merge, self.merge.now
        reclaims = merge.net.reclaims.decoded(update.id)
        before = list(reclaims)
        places = [node for j, node in enumerate(update.nodes or ()) if merge.knows(node, f"{field}.nodes[{j}]")]
        if not update.nodes:
            places = [EVERYWHERE] if update.reclaimed else sorted(reclaims)
        elif not update.reclaimed and EVERYWHERE in reclaims:
            merge.ignore(field, update.id, "partial_return")
        for place in places:
            since = believable(reclaims.get(place, {}).get("at"), now)
            if update.reclaimed:
                if place not in reclaims:
                    merge.causes.add("channel_reclaimed")
                reclaims[place] = {"at": f"{max(since, self.observed_at or now):.6f}"}
            elif place in reclaims and self.observed_at is not None and self.observed_at <= since:
                merge.ignore(field, place, "late_return")
            elif reclaims.pop(place, None):
                merge.causes.add("channel_returned")
        _save_reclaims(merge.net, update.id, reclaims)
        history.record_reclaims(merge.net, update.id, before, reclaims, now)

    def _replace_limits(self, name: str, given_dbm: Mapping[str, float], field: str) -> None:
        merge, net = self.merge, self.merge.net
        channel = net.channels.decoded(name)
        lowered_at = believable(net.lowered_at.get(name), merge.now)
        is_late = self.observed_at is not None and self.observed_at < lowered_at
        barred = "no_right_to_raise" if self.only_restricts else "late_raise" if is_late else None
        old, limits = channel.get("limits"), dict[str, str]()
        for node, dbm in given_dbm.items():
            if not merge.knows(node, f"{field}.max_power_dbm"):
                continue
            rises = old is not None and dbm > float(old.get(node, "-inf"))
            if rises and barred:
                merge.ignore(field, node, barred)
                limits |= {node: old[node]} if node in old else {}
                continue
            limits[node] = repr(dbm)
            if rises:
                merge.causes.add("report")
        if old is None or any(float(limits.get(node, "-inf")) < float(dbm) for node, dbm in old.items()):
            merge.causes.add("limit_lowered")
            history.record(net, "limit_lowered", merge.now, channel=name)
            net.lowered_at[name] = f"{max(lowered_at, self.observed_at or merge.now):.6f}"
        net.channels[name] = compact(channel | {"limits": limits})


def post_reclaims(net: StoredNetwork, channels: Mapping[str, Channel], now: float) -> dict[Fate, set[str]]:
    """Apply a posted state to the channels' reclaims. Returns the channels where one was lifted, or kept.

    A state that does not speak of a reclaim ends one that only an earlier state made, and never a reported one. A
    reported reclaim also waits for a channel or a node that has left the state.
    """
    fates: dict[Fate, set[str]] = {"lifted": set(), "kept": set()}
    absent = 0
    for name in dict.fromkeys([*net.reclaims.all(), *channels]):
        reclaims, channel = net.reclaims.decoded(name), channels.get(name)
        stated = {*channel.reclaimed_at, *[EVERYWHERE] * channel.reclaimed} if channel else set()
        lifts = channel is not None and "reclaimed" in channel.model_fields_set and not channel.reclaimed
        for place in reclaims.keys() - stated:
            fate: Fate = "lifted" if lifts or reclaims[place].get("posted") else "kept"
            if is_present := channel is not None and (place == EVERYWHERE or place in net.nodes):
                fates[fate].add(name)
            absent += not is_present
            if fate == "lifted" or (not is_present and absent > _MOST_ABSENT_RECLAIMS):
                del reclaims[place]
        _save_reclaims(net, name, {place: {"at": f"{now:.6f}", "posted": True} for place in stated} | reclaims)
    for name in net.lowered_at.all().keys() - channels.keys():
        net.lowered_at[name] = None
    return fates
