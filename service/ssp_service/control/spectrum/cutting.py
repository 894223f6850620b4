"""Cutting the sends that are no longer allowed out of the current allocation, when no fallback will do.

Fewer sends mean less interference, so the others still work. Every device keeps its order, and routers queue what they
cannot forward until the next plan.
"""

import itertools
from collections.abc import Callable

from ssp_documents.units import counted
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.amending import Amendment, amend, copy_of_current, whole
from ssp_service.control.orders.lawful import channel_allows, expired_nodes
from ssp_service.control.orders.splitting import Json, airtime_of, band_used_by
from ssp_service.records import compact

_WARNING = (
    "Sends that are no longer allowed were cut out, which leaves {} with no route until the next plan. "
    "The figures and the proof are those of the whole schedule."
)
Hop = tuple[str, str]


def without_forbidden_sends(net: StoredNetwork, *, must_relay: bool) -> StoredAllocation | None:
    """None if no send is left, and some `must_relay`."""
    expired, uses = expired_nodes(net), net.current.uses

    def is_allowed(ends: Hop, send: Json | None) -> bool:
        if expired.intersection(ends):
            return False
        if not (uses and send):
            return True
        use = {"edges": uses[send["channel"]]["edges"], "nodes": {send["to"]: 0, send["from"]: send["power_w"]}}
        return channel_allows(net, send["channel"], use)

    body = whole(net.current)
    entries = _with_only(body["schedule"], is_allowed)
    return None if must_relay and not any(entry["links"] for entry in entries) else _cut(net, body, entries)


def without_mesh(net: StoredNetwork) -> StoredAllocation:
    body = whole(net.current)
    return _cut(net, body | {"band": body["band"] | {"usable_hz": 0}}, [])


def _with_only(schedule: list[Json], is_allowed: Callable[[Hop, Json | None], bool]) -> list[Json]:
    entries = []
    for entry in schedule:
        stays = [is_allowed(*pair) for pair in itertools.zip_longest(entry["links"], entry.get("sends", ()))]
        kept = {part: [*itertools.compress(entry[part], stays)] for part in entry.keys() & {"links", "sends"}}
        entries.append(entry | kept)
    return entries


def _cut(net: StoredNetwork, old: Json, entries: list[Json]) -> StoredAllocation:
    """`entries` are in the places of the old ones. One that has lost all its sends goes."""
    left = [i for i, entry in enumerate(entries) if entry["links"]]
    schedule = [entries[i] for i in left]
    hops = {(i, j) for entry in schedule for i, j in entry["links"]}
    links = [link for link in old["links"] if (link["from"], link["to"]) in hops]
    fields = {"band": band_used_by(old["band"], schedule), "links": links, "schedule": schedule}
    fields |= {part: _open_routes(old[part], hops) for part in old.keys() & {"earlier_routes", "gateway_routes"}}
    if spent := old.get("margin_spent"):
        fields["margin_spent"] = spent | {
            "entries": [new for new, i in enumerate(left) if i in spent.get("entries", ())]
        }
    devices = [
        one | {"routes": _open_routes(one["routes"], hops)} if "routes" in one else one for one in old["devices"]
    ]
    changed = {now["id"]: now for was, now in zip(old["devices"], devices, strict=True) if was != now}
    before, after = ({route["path"][0] for route in one.get("gateway_routes", ())} for one in (old, fields))
    stranded = sum(
        not (one.get("routes") or one.get("stored_until") or {*one.get("heard_by", ())} - (before - after))
        for one in devices
    )

    amend(cut := copy_of_current(net), Amendment(changed, fields))
    figures = airtime_of(fields) | {"usable_hz": old["band"]["usable_hz"]}
    cut.summary = compact(cut.fields.decoded("summary") | figures)
    cut.is_cut, cut.with_routes, cut.note = True, len(devices) - stranded, _WARNING.format(counted(stranded, "device"))
    return cut


def _open_routes(routes: list[Json], hops: set[Hop]) -> list[Json]:
    return [route for route in routes if hops.issuperset(itertools.pairwise(route["path"]))]
