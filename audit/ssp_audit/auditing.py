"""An audit from start to end: read, put in order, learn, find the causes, and plan."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ssp_audit import caveats
from ssp_audit.advice import Adviser, Fields, learn
from ssp_audit.causes import SERVER, Outages, Silence, other_causes, thinned_share
from ssp_audit.history import History, histories
from ssp_audit.log import UNKNOWN, Log, Say, Site, add_listed
from ssp_audit.reading import read_log
from ssp_audit.replay import Replay, replay
from ssp_audit.sequence import Sequence, sequences
from ssp_documents.audit import Audit
from ssp_documents.lorawan import Lorawan
from ssp_documents.memory import collector_paused
from ssp_documents.radios import built_in_radio
from ssp_documents.state import NetworkState
from ssp_learning.menu import Sender

_PERIODS_S = (60, 600, 3600, 6 * 3600, 86_400, 7 * 86_400, 28 * 86_400)
_MOST_PERIODS = 150
_SILENT_AFTER_GAPS, _LEAST_UPLINKS = 12, 5


@collector_paused()
def audit(
    paths: list[Path], access: Fields, listed: Path | None = None, say: Say = lambda _: None
) -> tuple[Audit, Callable[[], NetworkState]]:
    """Returns the audit, and a function that gives the learned state.

    `access` is that section of the state, `listed` is a list of the devices, and `say` is told of the progress.
    """
    lorawan, radio = Lorawan.parse(access["lorawan"]), access["radio"]
    sender = Sender.of(lorawan.plan, built_in_radio(radio))
    log = read_log(paths, sender.region, say)
    if listed:
        add_listed(log, listed)
    in_order = sequences(log)
    played = replay(log, in_order, sender, say)
    past = histories(log, in_order, played, sender.region)
    network = {"access": access, "nodes": [*map(_node, log.gateways)]}
    adviser = Adviser(network, learn(log, in_order, played, sender, say), played.gateways, say)
    if thinned := thinned_share(past, [adviser.collisions.get(one.id, 0) for one in log.devices]):
        # A strong link's gaps are all put down to the export, or chance would leave it some.
        mended = [one.without_gaps_of(1 if its.is_strong else thinned) for one, its in zip(in_order, past, strict=True)]
        adviser = _without_thinning(network, log, mended, adviser, sender, say)
    orders = adviser.advise(lorawan.delivery) if (log.data_rate != UNKNOWN).any() else {}

    say("finding the causes")
    has_times, end_s = bool(np.isfinite(log.at_s).any()), played.server.heard_at
    uplinks = np.bincount(np.concatenate([one.heard_by for one in past]), minlength=len(log.gateways))
    outages = Outages(past, played, uplinks, has_times=has_times)

    def device(site: Site, history: History) -> Fields:
        learned, u = adviser.learned.get(site.id), site.number
        unheard = learned.unheard if learned and learned.is_known else 0
        lost = other_causes(history, outages.left[u], unheard, adviser.collisions.get(site.id, 0), thinned)
        lost += outages.lost[u]
        return {
            "id": site.id,
            "name": site.name,
            "sent": history.sent,
            "arrived": history.arrived,
            "counted_by": in_order[u].counted_by,
            "cause": max(lost, key=lost.__getitem__, default=None),
            "lost": dict(lost.most_common()),
            "margin_db": history.usual_margin_db and round(history.usual_margin_db, 1),
            "only_gateway": None if history.only_gateway is None else log.gateways[history.only_gateway].id,
            "last_heard": _moment(history.at_s[-1]) if has_times else None,
            "is_silent": has_times and _is_silent(history, end_s),
            "is_judged": bool(learned and learned.is_known and site.id in orders),
            "adr": site.adr,
        } | dict(zip(("now", "advice", "change"), orders.get(site.id, ()), strict=False))

    devices = sorted(map(device, log.devices, past), key=lambda one: (one["arrived"] - one["sent"], one["id"]))
    found = {
        "region": lorawan.region,
        "delivery": lorawan.delivery,
        "sent": sum(one.sent for one in past),
        "arrived": sum(one.arrived for one in past),
        "devices": devices,
        "gateways": _gateways(log, past, uplinks.tolist()),
        "outages": [_outage(log, one) for one in sorted(_all(outages, past, played), key=lambda one: one.start_s)]
        if has_times
        else [],
        "periods": _periods(past) if has_times else [],
        "assumptions": caveats.assumptions(log, lorawan, radio, sender),
        "warnings": caveats.warnings(log, in_order, played, adviser.learned, thinned, lorawan),
    }
    span = {"start": _moment(min(one.at_s[0] for one in past)), "end": _moment(end_s)} if has_times else {}
    return Audit.model_validate(found | span), adviser.state


def _node(gateway: Site) -> Fields:
    return {"id": gateway.id, "role": "base_station", "position": dict(gateway.place) or None}


def _without_thinning(
    network: Fields, log: Log, mended: list[Sequence], first: Adviser, sender: Sender, say: Say
) -> Adviser:
    """Learn again, since no order brings back what an export has left out. The intervals were right the first time."""
    played = replay(log, mended, sender, say)
    learned = [
        replace(one, traffic=first.learned[one.site.id].traffic)
        for one in learn(log, mended, played, sender, say)
        if one.site.id in first.learned
    ]
    return Adviser(network, learned, played.gateways, say)


def _moment(time_s: float) -> datetime:
    return datetime.fromtimestamp(round(time_s), UTC)


def _is_silent(history: History, end_s: float) -> bool:
    usual_s = (history.at_s[-1] - history.at_s[0]) / max(history.arrived - 1, 1)
    silent_s = end_s - history.at_s[-1]
    return bool(history.arrived >= _LEAST_UPLINKS and silent_s > max(_SILENT_AFTER_GAPS * usual_s, 3600))


def _all(outages: Outages, past: list[History], played: Replay) -> list[Silence]:
    """Also the gateways that never came back, whose devices fell silent with them and so show no gap."""
    found, end_s = {(one.gateway, one.start_s): one for one in outages.found}, played.server.heard_at
    silent = [(u, int(one.main[-1])) for u, one in enumerate(past) if _is_silent(one, end_s)]
    counts = Counter(k for _, k in silent)
    for u, k in silent:
        if k != UNKNOWN and counts[k] > 1 and (start_s := played.watched[k].out_since(end_s)):
            found.setdefault((k, start_s), Silence(k, start_s, math.inf)).lost[u] += 0
    return [*found.values()]


def _outage(log: Log, silence: Silence) -> Fields:
    return {
        "gateway": None if silence.gateway == SERVER else log.gateways[silence.gateway].id,
        "start": _moment(silence.start_s),
        "end": _moment(silence.end_s) if silence.end_s < math.inf else None,
        "lost": silence.lost.total(),
        "devices": len(silence.lost),
    }


def _gateways(log: Log, past: list[History], uplinks: list[int]) -> list[Fields]:
    heard = Counter(k for one in past for k in set(one.heard_by.tolist()))
    found: list[dict[str, Any]] = [
        {"id": one.id, "name": one.name, "uplinks": count, "devices": heard[one.number], "only_for": []}
        for one, count in zip(log.gateways, uplinks, strict=True)
    ]
    for site, history in sorted(zip(log.devices, past, strict=True), key=lambda pair: pair[0].id):
        if history.only_gateway is not None:
            found[history.only_gateway]["only_for"].append(site.id)
    return sorted(found, key=lambda one: (-len(one["only_for"]), -one["uplinks"], one["id"]))


def _periods(past: list[History]) -> list[Fields]:
    """Each is long enough for a few readings."""
    at_s = np.concatenate([one.at_s for one in past])
    first_s, span_s = at_s.min(), np.ptp(at_s)
    least_s = span_s / min(_MOST_PERIODS, max(len(at_s) / 20, 1))
    step_s = next((one for one in _PERIODS_S if one >= least_s), least_s)
    edges_s = first_s + step_s * np.arange(span_s // step_s + 2)
    lost = np.diff(np.sum([np.interp(edges_s, one.at_s, np.cumsum(one.lost)) for one in past], axis=0))
    rows = zip(edges_s.tolist(), np.histogram(at_s, edges_s)[0].tolist(), lost.round(1).tolist(), strict=False)
    return [{"start": _moment(start_s), "arrived": arrived, "lost": count} for start_s, arrived, count in rows]
