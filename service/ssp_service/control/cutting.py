"""Cutting the sends that are no longer allowed out of the current allocation, when no fallback is ready.

Fewer sends mean less interference, so the others still work. Every device keeps its order, and routers queue what they
cannot forward until the next plan.
"""

import itertools

from ssp_documents.units import counted
from ssp_service.control import orders
from ssp_service.control.amending import Amendment, amend
from ssp_service.control.lawful import can_relay, channel_allows, expired_nodes
from ssp_service.control.network import Network, StoredAllocation
from ssp_service.control.orders import Json
from ssp_service.control.records import compact

_WARNING = (
    "Sends that are no longer allowed were cut out, which leaves {} with no route until the next plan. "
    "The figures and the proof are those of the whole schedule."
)
Hop = tuple[str, str]


def without_forbidden_sends(net: Network) -> StoredAllocation | None:
    """None if no plan could use the mesh either, or if channels have replaced a band's width or the reverse."""
    current = net.current
    if (current.uses is not None) != net.has_channels:
        return None
    old = current.fields.decoded("body")
    schedule = _allowed_entries(net, old)
    if not (schedule or can_relay(net)):
        return None
    hops = {(i, j) for entry in schedule for i, j in entry["links"]}
    devices = [device | {"routes": _open_routes(device["routes"], hops)} for device in old["devices"]]
    replaced = {was["id"]: was for was, now in zip(old["devices"], devices, strict=True) if was != now}
    stranded = sum(not device["routes"] and "stored_until" not in device for device in devices)
    body = old | {
        "band": orders.band_used_by(old["band"], schedule),
        "devices": devices,
        "links": [link for link in old["links"] if (link["from"], link["to"]) in hops],
        "schedule": schedule,
        "warnings": [_WARNING.format(counted(stranded, "device")), *old.get("warnings", [])[current.is_cut :]],
    }
    if "earlier_routes" in old:
        body["earlier_routes"] = _open_routes(old["earlier_routes"], hops)

    cut = net.stored("cut")
    amend(net, cut, Amendment(old, body, replaced, {one["id"]: one for one in devices if one["id"] in replaced}))
    cut.summary = compact(current.fields.decoded("summary") | orders.airtime_of(body))
    cut.is_cut, cut.with_routes = True, len(devices) - stranded
    return cut


def _allowed_entries(net: Network, body: Json) -> list[Json]:
    """An entry that loses all its sends goes, so the places in the body's `margin_spent` are corrected too."""
    expired, uses, entries = expired_nodes(net), net.current.uses, []

    def is_allowed(ends: Hop, send: Json | None) -> bool:
        if expired.intersection(ends):
            return False
        if not (uses and send):
            return True
        use = {"edges": uses[send["channel"]]["edges"], "nodes": {send["to"]: 0, send["from"]: send["power_w"]}}
        return channel_allows(net, send["channel"], use)

    for entry in body["schedule"]:
        stays = [is_allowed(*pair) for pair in itertools.zip_longest(entry["links"], entry.get("sends", ()))]
        kept = {part: [*itertools.compress(entry[part], stays)] for part in entry.keys() & {"links", "sends"}}
        entries.append(entry | kept)
    if spent := body.get("margin_spent"):
        left = [i for i, entry in enumerate(entries) if entry["links"]]
        spent["entries"] = [new for new, i in enumerate(left) if i in spent.get("entries", ())]
    return [entry for entry in entries if entry["links"]]


def _open_routes(routes: list[Json], hops: set[Hop]) -> list[Json]:
    return [route for route in routes if hops.issuperset(itertools.pairwise(route["path"]))]
