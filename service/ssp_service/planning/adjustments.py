"""Answering a few devices' reports without a solve. Nothing is kept in the worker, so any worker can take the next."""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping
from operator import itemgetter
from statistics import fmean

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_documents.changes import Order
from ssp_documents.delivery import EarlierOrder, Sleeper
from ssp_documents.state import NetworkState
from ssp_documents.summary import Batteries
from ssp_service.control.orders.amending import Amendment, amended
from ssp_service.control.orders.splitting import Json, airtime_of
from ssp_service.errors import SolveNeededError
from ssp_service.live import Networks
from ssp_service.live.ledgers import Reported
from ssp_service.live.publications import Outcome
from ssp_service.planning.ledger import Totals, ledger_part
from ssp_service.settings import Planning
from ssp_solver.radio.network import Network
from ssp_solver.replanning.adjusting import Others, Terms, repaired, terms_of, unchanged

_TERMS = len(Terms._fields)
_DONORS = 20


def adjust(store: Networks, network: str, ticket: str, planning: Planning) -> Outcome:
    """If an adjustment will not do, the outcome is `stale`, and the network's next job is a whole round."""
    try:
        return _adjust(store, store.ledgers.reported(network), ticket, planning)
    except SolveNeededError:
        store.ledgers.ask_for_a_solve(network)
        return "stale"


def _adjust(store: Networks, reported: Reported, ticket: str, planning: Planning, has_donors: bool = False) -> Outcome:
    snapshot, totals = reported.snapshot, Totals.model_validate(reported.totals)
    state = NetworkState.parse(snapshot.state)
    sleepers, old_terms = state.sleepers(), {name: Terms._make(one[:_TERMS]) for name, one in reported.terms.items()}
    _require(sleepers == {name: Sleeper(*one[_TERMS:]) for name, one in reported.terms.items() if one[_TERMS:]})
    framed = state.model_copy(update={"access": state.access.model_copy(update={"slots": totals.slots})})
    network, before = Network.build(framed), _part(totals, reported.entries)
    others = totals.plus(old_terms, before, sign=-1)

    after, whole = unchanged(network, before), None
    if after is None or others.plus(terms := terms_of(network, after), after).store_bytes != totals.store_bytes:
        whole = body, _, _ = store.ledgers.whole(snapshot)
        with_mesh = _part(totals, reported.entries, body["schedule"])
        after = repaired(network, with_mesh, _others(body, reported.entries), sleepers)
        if after is None and not (has_donors or sleepers):
            # The frame may be full. The devices with the widest blocks can then give up some sub-channels.
            widest = heapq.nlargest(_DONORS, body["devices"], key=itemgetter("subchannels"))
            with_donors = store.ledgers.reported(snapshot.network, [one["id"] for one in widest])
            return _adjust(store, with_donors, ticket, planning, has_donors=True)
        if after is None:
            raise SolveNeededError
        terms = terms_of(network, after)
    totals = others.plus(terms, after)
    _require(
        _frame_can_stay(state, totals, before, after) and (totals.objective.gap or 0) <= state.policy.steady_within
    )

    keys = {}
    if whole:
        body, summary, spending = whole
        change = _amendment(body, reported.entries, after, totals, spending, sleepers)
        # Whether an order differs is for `commit` to find. Routers must also hear of other flows.
        kind = "figures" if all(change.fields[part] == body[part] for part in ("links", "schedule")) else "plan"
        keys[kind] = store.ledgers.stage(snapshot, change, _summary(summary, amended(body, change)))
    return store.ledgers.commit(snapshot, ticket, planning.history, ledger_part(state, after, totals, terms), keys)


def _require(condition: bool) -> None:
    if not condition:
        raise SolveNeededError


def _frame_can_stay(state: NetworkState, totals: Totals, before: Allocation, after: Allocation) -> bool:
    access = state.access
    if isinstance(access.slots, int) or state.policy.order_delivery == "on_wake":
        return True
    if access.slots == "auto":
        # A shorter frame might serve a device that this one cannot.
        return {one.id for one in after.unserved} <= {one.id for one in before.unserved}
    return totals.slots == math.ceil(totals.devices / access.subchannels)


def _part(totals: Totals, entries: Mapping[str, Json], schedule: object = ()) -> Allocation:
    """The allocation with only these devices."""
    fixed = {"objective": totals.objective, "prices": totals.prices, "slots": totals.slots, "band": totals.band}
    devices = {"devices": [one for one in entries.values() if "node" in one]}
    devices["unserved"] = [one for one in entries.values() if "node" not in one]
    return Allocation.model_validate({"method": "certified", "links": [], "schedule": schedule} | fixed | devices)


def _others(body: Json, changed: Mapping[str, object]) -> Others:
    devices = [one for one in body["devices"] if one["id"] not in changed]
    traffic_bps = defaultdict[tuple[str, ...], float](float)
    for route in (*(route for one in devices for route in one["routes"]), *body.get("earlier_routes", ())):
        traffic_bps[tuple(route["path"])] += route["rate_bps"]
    blocks = [(one["slot"], one["first_subchannel"], one["subchannels"]) for one in devices]
    held = [*map(EarlierOrder.model_validate, body.get("earlier_orders", ()))]
    return Others(np.array(blocks, dtype=np.int64).reshape(-1, 3), traffic_bps, held)


def _amendment(
    old: Json,
    replaced: Mapping[str, Json],
    after: Allocation,
    totals: Totals,
    spending: list[str],
    sleepers: Mapping[str, Sleeper],
) -> Amendment:
    part = after.to_dict()
    entries = {one["id"]: one for one in (*part["devices"], *part["unserved"])}
    spent, old_spent = part.get("margin_spent", {}), old.get("margin_spent", {})
    # The bound's term for the mesh covers the entries that spend margin only as they were.
    _require(part["schedule"] == old["schedule"] or not (spent.get("entries") or old_spent.get("entries")))
    spending = sorted({*spending} - entries.keys() | {*spent.get("devices", ())})
    served = len(old["devices"]) + len(part["devices"]) - sum("node" in one for one in replaced.values())
    new = {name: part[name] for name in ("band", "schedule")}
    new |= {"objective": totals.objective.to_dict(), "links": _links(old["links"], part["links"])}
    new |= {"margin_spent": (old_spent | {"devices": spending}) if spending or old_spent.get("entries") else None}
    new |= {"store_bytes": totals.store_bytes or None, "headcount": {"upper_bound": served}}
    if totals.required:
        new["headcount"]["required_upper_bound"] = round(totals.required)

    asleep = [one for name, one in replaced.items() if name in sleepers and "node" in one]
    if earlier := [one for one in asleep if Order.of(one, totals.slots) != Order.of(entries[one["id"]], totals.slots)]:
        held = [EarlierOrder.of(one, totals.slots, sleepers[one["id"]]).to_dict() for one in earlier]
        routes = [route for one in earlier for route in one["routes"] if len(route["path"]) > 1]
        new["earlier_orders"] = [*old.get("earlier_orders", ()), *held]
        new["earlier_routes"] = [*old.get("earlier_routes", ()), *routes]
    return Amendment(entries, new)


def _links(old: list[Json], new: list[Json]) -> list[Json]:
    """A flow that differs only by the order in which it was added up keeps its old figure."""
    before = {(link["from"], link["to"]): link for link in old}
    pairs = ((before.get((link["from"], link["to"]), link), link) for link in new)
    return [was if math.isclose(was["flow_bps"], now["flow_bps"], rel_tol=1e-9) else now for was, now in pairs]


def _summary(old: Json, body: Json) -> Json:
    """The comparison with base stations alone stays that of the last solve."""
    devices = body["devices"]
    batteries = Batteries.lasting({one["id"]: one["battery_days"] for one in devices if "battery_days" in one})
    new = old | airtime_of(body) | {name: body["objective"][name] for name in ("value", "gap")}
    new |= {"served": len(devices), "unserved": len(body["unserved"]), "batteries": batteries and batteries.to_dict()}
    new["efficiency_bits_per_j"] = fmean([one["efficiency_bits_per_j"] for one in devices] or [0])
    new["subchannels_used"] = sum(one["subchannels"] for one in devices)
    return {name: value for name, value in new.items() if value is not None}
