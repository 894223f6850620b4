"""Changing a few orders of a stored allocation, without cutting up all the others again."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from ssp_documents.changes import Changes, Order, Roster
from ssp_service.control import history, orders
from ssp_service.control.network import Network, StoredAllocation
from ssp_service.control.orders import Json
from ssp_service.control.records import compact
from ssp_service.control.switching import NODES, group_of, prepare_to_follow


@dataclass(frozen=True)
class Amendment:
    """The current allocation and a changed one, as decoded JSON."""

    old: Json
    new: Json
    replaced: Mapping[str, Json]
    entries: Mapping[str, Json]
    """By id: the old and the new entries of the devices that differ, from `devices` or `unserved`."""

    @property
    def rosters(self) -> tuple[Roster, Roster]:
        return _roster(self.replaced, self.old["slots"]), _roster(self.entries, self.new["slots"])

    @property
    def is_new_version(self) -> bool:
        """False if only figures have changed."""
        before, after = self.rosters
        has_newcomers = self.entries.keys() != self.replaced.keys()
        return (
            has_newcomers or before != after or any(self.old[part] != self.new[part] for part in ("links", "schedule"))
        )

    def nodes(self) -> set[str]:
        """Those whose own orders differ."""
        on_mesh = {*orders.nodes_on_mesh(self.old), *orders.nodes_on_mesh(self.new)}
        before, after = (orders.node_orders(body | {"devices": []}, on_mesh) for body in (self.old, self.new))
        serving = {entry["node"] for entry in (*self.replaced.values(), *self.entries.values()) if "node" in entry}
        return serving | {name for name in on_mesh if before[name] != after[name]}


def _roster(entries: Mapping[str, Json], slots: int) -> Roster:
    return {
        name: (Order.from_json(entry, slots), frozenset(tuple(route["path"]) for route in entry["routes"]))
        for name, entry in entries.items()
        if "node" in entry
    }


def amend(net: Network, copy: StoredAllocation, change: Amendment) -> None:
    """Make `copy` the amended allocation: ready to follow the current one, or to replace it if only figures differ."""
    copy.take(net.current, copy=True)
    body, slots = change.new, change.new["slots"]
    fields, marks = dict[str, str](), defaultdict[str, dict[str, str]](dict)
    for name, own in orders.node_orders(body, sorted(change.nodes())).items():
        fields.update([orders.node_field(name, own)])
        marks[NODES][name] = orders.node_mark(name, own)
    for name, entry in change.entries.items():
        fields.update([orders.device_field(entry, slots)])
        marks[group_of(name)][name] = orders.device_mark(entry, slots)
    copy.orders.expect(["groups", *(f"marks:{group}" for group in marks)])
    if "groups" in copy.orders:  # Format 1 stored no marks.
        fields.update(orders.marks_field(one, copy.orders.decoded(f"marks:{one}") | new) for one, new in marks.items())
        fields["groups"] = compact([*dict.fromkeys([*copy.orders.decoded("groups"), *marks])])
    for field, text in fields.items():
        copy.orders[field] = text

    header = {"body": compact(body)} | orders.mesh_fields(body)
    if "channels" in body["band"]:
        roster = {name: one for name, one in copy.fields.decoded("roster").items() if name not in change.entries}
        roster |= {name: orders.roster_entry(entry) for name, entry in change.entries.items() if "node" in entry}
        header["roster"] = compact(roster)
    for field, text in header.items():
        copy.fields[field] = text
    if change.is_new_version:
        copy.fields["changes"] = Changes.between(*change.rosters, change.old["schedule"] != body["schedule"]).to_json()
        reasons = {name: entry["reason"] for name, entry in change.entries.items() if "reason" in entry}
        history.replace_changed_orders(copy, history.changed_orders(*change.rosters, reasons))
        prepare_to_follow(net, copy, groups=list(marks))
