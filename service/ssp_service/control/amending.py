"""Changing a few orders of a stored allocation, without cutting up all the others again."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from ssp_documents.changes import Changes, Order, Roster
from ssp_service.control import history, orders
from ssp_service.control.network import StoredAllocation
from ssp_service.control.orders import Json
from ssp_service.control.records import compact
from ssp_service.control.switching import NODES, group_of


def amend(
    allocation: StoredAllocation, body: Json, replaced: Mapping[str, Json], nodes: Collection[str], new_schedule: bool
) -> None:
    """Turn a copy of the current allocation into `body`.

    The two differ in the orders of `nodes`, and of the served devices whose earlier entries are in `replaced`.
    """
    slots, entries = body["slots"], {one["id"]: one for one in body["devices"] if one["id"] in replaced}
    fields, marks = dict[str, str](), defaultdict[str, dict[str, str]](dict)
    for name, own in orders.node_orders(body, nodes).items():
        fields.update([orders.node_field(name, own)])
        marks[NODES][name] = orders.node_mark(name, own)
    for name, entry in entries.items():
        fields.update([orders.device_field(entry, slots)])
        marks[group_of(name)][name] = orders.device_mark(entry, slots)
    allocation.orders.expect([f"marks:{group}" for group in marks])
    for group, new in marks.items():
        fields.update([orders.marks_field(group, allocation.orders.decoded(f"marks:{group}") | new)])
    for field, text in fields.items():
        allocation.orders[field] = text

    before, after = _roster(replaced, slots), _roster(entries, slots)
    header = {"body": compact(body), "changes": Changes.between(before, after, new_schedule).to_json()}
    if "channels" in body["band"]:
        brief = {name: orders.roster_entry(entry) for name, entry in entries.items()}
        header["roster"] = compact(allocation.fields.decoded("roster") | brief)
    for field, text in (header | orders.mesh_fields(body)).items():
        allocation.fields[field] = text
    history.replace_changed_orders(allocation, history.changed_orders(before, after, {}))
    allocation.follows = None


def _roster(entries: Mapping[str, Json], slots: int) -> Roster:
    return {
        name: (Order.from_json(entry, slots), frozenset(tuple(route["path"]) for route in entry["routes"]))
        for name, entry in entries.items()
    }
