"""Answering a few devices' reports without a solve. Nothing is kept in the worker, so any worker can take the next."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ssp_documents.allocation import Allocation, ServedDevice
from ssp_documents.changes import Order
from ssp_documents.delivery import EarlierOrder, Sleeper
from ssp_documents.state import NetworkState
from ssp_service.control.orders.amending import Amendment
from ssp_service.control.orders.splitting import Json, airtime_of
from ssp_service.errors import SolveNeededError
from ssp_service.live import Networks
from ssp_service.live.ledgers import Adjusted, Ledger, Reported, Surroundings
from ssp_service.live.publications import Outcome
from ssp_service.planning.ledger import Totals, Traffic, ledger_part
from ssp_service.planning.served import Served
from ssp_service.settings import Planning
from ssp_solver.radio.network import Network
from ssp_solver.radio.reuse import reusing_arrays
from ssp_solver.replanning.adjusting import Others, Terms, repaired, terms_of, unchanged

_TERMS = len(Terms._fields)
_DONORS = 20


def adjust(store: Networks, network: str, ticket: str, planning: Planning) -> Outcome:
    """If an adjustment will not do, the outcome is `stale`, and the network's next job is a whole round."""
    try:
        with reusing_arrays():
            return _adjust(store, _Part.of(store.ledgers.reported(network)), ticket, planning)
    except SolveNeededError:
        store.ledgers.ask_for_a_solve(network)
        return "stale"


@dataclass(frozen=True)
class _Part:
    """The devices that an adjustment looks at, and what is stored for them and for those that have left."""

    reported: Reported
    state: NetworkState
    totals: Totals

    @classmethod
    def of(cls, reported: Reported, earlier: NetworkState | None = None) -> "_Part":
        """It shares the mesh of an `earlier` part. Had that changed since, the adjustment would be refused anyway."""
        totals, state = Totals.model_validate(reported.totals), NetworkState.parse(reported.snapshot.state)
        framed = state.access.model_copy(update={"slots": totals.slots})
        shared = {name: getattr(earlier or state, name) for name in ("nodes", "mesh", "band", "policy")}
        part = cls(reported, state.model_copy(update=shared | {"access": framed}), totals)
        known = {name: part.slept.get(name) for name in reported.terms.keys() - reported.snapshot.removed}
        _require(all(part.sleepers.get(name) == sleeper for name, sleeper in known.items()))
        return part

    @cached_property
    def network(self) -> Network:
        return Network.build(self.state)

    @cached_property
    def sleepers(self) -> dict[str, Sleeper]:
        return self.state.sleepers()

    @cached_property
    def slept(self) -> dict[str, Sleeper]:
        """The sleeping devices as the ledger has them."""
        return {name: Sleeper(*one[_TERMS:]) for name, one in self.reported.terms.items() if one[_TERMS:]}

    @cached_property
    def before(self) -> Allocation:
        totals, entries = self.totals, self.reported.entries.values()
        fixed = {"objective": totals.objective, "prices": totals.prices, "slots": totals.slots, "band": totals.band}
        devices = {"devices": [one for one in entries if "node" in one]}
        devices["unserved"] = [one for one in entries if "node" not in one]
        return Allocation.model_validate({"method": "certified", "links": [], "schedule": []} | fixed | devices)

    def ledger_with(self, after: Allocation, tables: tuple[Served, Traffic] | None = None) -> tuple[Totals, Ledger]:
        old_terms = {name: Terms._make(one[:_TERMS]) for name, one in self.reported.terms.items()}
        terms = terms_of(self.network, after) if self.state.devices else {}
        totals = self.totals.plus(old_terms, self.before, sign=-1).plus(terms, after)
        return totals, ledger_part(self.state, after, totals, dict.fromkeys(old_terms) | terms, tables)

    def require_steady(self, totals: Totals, after: Allocation) -> None:
        state, slots = self.state, self.reported.snapshot.state.get("access", {}).get("slots")
        _require(totals.shortfall <= totals.most_shortfall)
        if slots == "auto" and not state.delivers_on_wake:
            # A shorter frame might serve a device that this one cannot.
            _require({one.id for one in after.unserved} <= {one.id for one in self.before.unserved})
        elif slots is None and not state.delivers_on_wake:
            _require(totals.slots == math.ceil(totals.devices / state.access.subchannels))


def _adjust(store: Networks, part: _Part, ticket: str, planning: Planning) -> Outcome:
    snapshot = part.reported.snapshot
    has_room = part.totals.waiting and "block_freed" in snapshot.causes
    may_stay = not (snapshot.removed or has_room)
    if may_stay and (same := unchanged(part.network, part.before) if part.state.devices else part.before):
        totals, ledger = part.ledger_with(same)
        if totals.store_bytes == part.totals.store_bytes:
            part.require_steady(totals, same)
            return store.ledgers.commit(snapshot, ticket, planning.history, ledger, None)

    around = store.ledgers.surroundings(snapshot)
    served = Served.parse(around.served)
    # Any change of a block may make room for a device that waits.
    after = _repaired(part, around, served) if part.state.devices and not part.totals.waiting else None
    if after is None:
        # The frame may be full. The devices with the widest blocks can then give up some sub-channels.
        lacking = len(part.state.devices) - len(part.before.devices) + len(snapshot.removed)
        donors = served.without({one.id for one in around.earlier}).widest(_DONORS + lacking)
        part = _Part.of(store.ledgers.reported(snapshot.network, [*part.totals.waiting, *donors]), part.state)
        _require(part.reported.snapshot.version == snapshot.version and bool(part.state.devices))
        if (after := _repaired(part, around, served)) is None:
            raise SolveNeededError
    return _publish(store, part, after, around, served, ticket, planning)


def _require(condition: bool) -> None:
    if not condition:
        raise SolveNeededError


def _repaired(part: _Part, around: Surroundings, served: Served) -> Allocation | None:
    before, removed = part.before, part.reported.snapshot.removed
    gone = [one for one in before.devices if one.id in removed and one.id in part.slept]
    traffic = Traffic.model_validate(around.traffic).plus(before.devices, sign=-1)
    traffic = traffic.plus_earlier(route for one in gone for route in one.routes)
    held = [*around.earlier, *(_as_earlier(part, one) for one in gone)]
    staying = {
        name: [one for one in getattr(before, name) if one.id not in removed] for name in ("devices", "unserved")
    }
    with_mesh = Allocation.model_validate(
        dict(before) | staying | {name: around.outline[name] for name in ("band", "schedule")}
    )
    others = Others(served.without(part.reported.entries).blocks, traffic.by_path_bps, held)
    return repaired(part.network, with_mesh, others, part.sleepers)


def _as_earlier(part: _Part, order: ServedDevice) -> EarlierOrder:
    return EarlierOrder.of(order.to_dict(), part.totals.slots, part.slept[order.id])


def _publish(
    store: Networks,
    part: _Part,
    after: Allocation,
    around: Surroundings,
    served: Served,
    ticket: str,
    planning: Planning,
) -> Outcome:
    snapshot, slots = part.reported.snapshot, part.totals.slots
    orders = {one.id: Order.of(one, slots) for one in after.devices}
    replaced = [
        one for one in part.before.devices if one.id in part.slept and orders.get(one.id) != Order.of(one, slots)
    ]
    served = served.without(part.reported.entries).plus(after.devices)
    traffic = Traffic.model_validate(around.traffic).plus(part.before.devices, sign=-1).plus(after.devices)
    traffic = traffic.plus_earlier(route for one in replaced for route in one.routes)
    totals, ledger = part.ledger_with(after, (served, traffic))
    part.require_steady(totals, after)

    written, summary = after.to_dict(), around.summary | served.figures()
    entries = dict.fromkeys(snapshot.removed) | {one["id"]: one for one in (*written["devices"], *written["unserved"])}
    fields = _fields(written, entries, around, totals, traffic, summary["served"])
    earlier = [*around.earlier, *(_as_earlier(part, one) for one in replaced)]
    if part.state.delivers_on_wake:
        fields["earlier_orders"] = [one.to_dict() for one in earlier]
        fields["earlier_routes"] = [{"path": path, "rate_bps": bps} for path, bps in traffic.earlier] or None
    # The comparison with base stations alone stays that of the last solve.
    summary |= airtime_of(fields) | {"value": totals.value, "gap": totals.objective.gap}
    summary["unserved"] = totals.devices - summary["served"]
    adjusted = Adjusted(
        Amendment({name: one for name, one in entries.items() if one != part.reported.entries.get(name)}, fields),
        {name: value for name, value in summary.items() if value is not None},
        {name: part.sleepers.get(name) for name in part.sleepers.keys() ^ part.slept.keys()},
        len(totals.waiting),
        sorted({one.id for one in earlier if not served.is_within_own_block(one)}) if totals.waiting else [],
        # Whether an order differs is for `commit` to find. Routers must also hear of other flows.
        "figures" if all(fields[name] == around.outline[name] for name in ("links", "schedule")) else "plan",
    )
    return store.ledgers.commit(snapshot, ticket, planning.history, ledger, adjusted)


def _fields(
    part: Json, entries: Mapping[str, object], around: Surroundings, totals: Totals, traffic: Traffic, served: int
) -> Json:
    """The allocation's fields beside its devices, from a `part` that has the whole mesh."""
    spent = part.get("margin_spent", {})
    # The bound's term for the mesh covers the entries that spend margin only as they were.
    _require(part["schedule"] == around.outline["schedule"] or not (spent.get("entries") or traffic.spent_entries))
    spending = sorted({*around.spending} - entries.keys() | {*spent.get("devices", ())})
    new = {name: part[name] for name in ("band", "schedule")}
    new |= {"objective": totals.objective.to_dict(), "links": _links(around.outline["links"], part["links"])}
    spends = {"devices": spending, "entries": traffic.spent_entries}
    new |= {"margin_spent": spends if any(spends.values()) else None, "store_bytes": totals.store_bytes or None}
    new["headcount"] = {"upper_bound": served + len(totals.waiting)}
    if totals.required and not totals.waiting:
        new["headcount"]["required_upper_bound"] = round(totals.required)
    return new


def _links(old: list[Json], new: list[Json]) -> list[Json]:
    """A flow that differs only by the order in which it was added up keeps its old figure."""
    before = {(link["from"], link["to"]): link for link in old}
    pairs = ((before.get((link["from"], link["to"]), link), link) for link in new)
    return [was if math.isclose(was["flow_bps"], now["flow_bps"], rel_tol=1e-9) else now for was, now in pairs]
