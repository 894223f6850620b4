"""Merging a report's devices, nodes and links into the state."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from pydantic_core import from_json

from ssp_documents.requests import NodeUpdate
from ssp_service.control import hearing, history
from ssp_service.control.ledger import REMOVED
from ssp_service.control.merge import Merge
from ssp_service.control.network import Entry, StoredNetwork, is_candidate, is_draining, is_up, role_of
from ssp_service.control.orders import delivery
from ssp_service.control.state.devices import forget_retired, has_replaced, remove_device, replace_device, watch_gains
from ssp_service.control.state.links import is_prediction, link_name, link_text, reverse_name
from ssp_service.control.state.predictions import Law, drop_predicted_links, has_moved
from ssp_service.records import compact

Update = Mapping[str, Any]
"""A device as an `Entry` has it, with its `id`, and perhaps `remove`, `allowed_nodes`, `predicted_gains`,
`applied_version`, `replaces`, or `by_node` if a node's token sent it. Or a link: `from`, `to`, `gain_db` as text, and
perhaps `sigma_db`."""
_NAMING_NODES = ("gains", "predicted_gains", "allowed_nodes")


def is_acknowledgement(update: Update) -> bool:
    """Whether that is all that it says."""
    return "applied_version" in update and not (update["fields"] or update.keys() & {"replaces", *_NAMING_NODES})


def expect_updates(net: StoredNetwork, devices: Sequence[Update], links: Sequence[Update]) -> None:
    for part in (net.devices, net.retired):
        part.expect([device[name] for device in devices for name in ("id", "replaces") if name in device])
    delivery.expect_acknowledgements(net, [device["id"] for device in devices if "applied_version" in device])
    net.links.expect([*map(link_name, links), *map(reverse_name, links)])
    heard = {node for device in devices for part in _NAMING_NODES for node in device.get(part, ())}
    net.nodes.expect(heard.union(*((link["from"], link["to"]) for link in links)))


def _as_shown(node: Entry) -> str:
    """How the state shows a node, which may be a candidate."""
    return "down" if node["fields"].get("up") == "false" else "silent" if node.get("silent") else "up"


def _has_traffic_if_heard(device: Entry, update: Update) -> bool:
    """A LoRaWAN state is not valid without it."""
    fields = device.get("fields", {}) | update["fields"]
    is_heard = update.get("gains") or update.get("predicted_gains") or "position" in fields
    return not is_heard or fields.keys() >= {"payload_bytes", "report_interval_s"}


def _update(values: dict[str, str], given: Mapping[str, str]) -> bool:
    """Returns whether any value has changed."""
    differs = not given.items() <= values.items()
    values.update(given)
    return differs


class StateMerge(Merge):
    @cached_property
    def _law(self) -> Law:
        return Law(self.net)

    def devices(self, updates: Sequence[Update], first: int = 0) -> None:
        for i, update in enumerate(updates, first):
            if "replaces" in update and not self._replace(update["id"], update["replaces"], f"devices[{i}]"):
                continue
            if "applied_version" in update:
                self._acknowledge(update["id"], update["applied_version"], f"devices[{i}]")
            if update.get("remove"):
                self._remove_device(update["id"])
            elif is_acknowledgement(update) and update["id"] not in self.net.retired:
                # It may come from a device that has been removed, and now knows that.
                if device := self.net.devices.decoded(update["id"]):
                    hearing.note_heard(self.net, update["id"], device, self.now)
            else:
                self._device(update, f"devices[{i}]")
        if updates:
            self.net.counters.add_to("device_updates", len(updates))

    def _replace(self, name: str, old: str, field: str) -> bool:
        """False if there is no such device, and the entry is skipped."""
        if self.net.known_device(old):
            replace_device(self.net, name, old, self.now)
            self.causes.add("report")
        elif not has_replaced(self.net, name, old):
            self.ignore(field, old, "unknown_device")
            return False
        return True

    def _acknowledge(self, name: str, version: int, field: str) -> None:
        if version > self.net.version:
            self.ignore(field, "", "future_version")
        elif self.net.was_skipped(version):
            self.ignore(field, "", "lost_version")
            delivery.note_lost_order(self.net, name, self.now)
        elif delivery.acknowledge(self.net, name, version):
            self.causes.add("block_freed")

    def _device(self, update: Update, field: str) -> None:
        net, name = self.net, update["id"]
        if net.is_lorawan and not _has_traffic_if_heard(net.known_device(name), update):
            self.ignore(field, name, "no_traffic")
            return
        device, has_changed = self._opened(name), False
        for one in ("radio", "max_power_w"):
            if one in update["fields"] and update["fields"][one] != device["fields"].get(one):
                net.note_radio_change(one)
        old_position = device["fields"].get("position")
        has_changed |= _update(device["fields"], update["fields"])
        if "battery_j" in update["fields"] and "battery_full_j" not in device["fields"]:
            self.answer.setdefault("lacks_full_battery", name)
        if "predicted_gains" in device["fields"] and has_moved(device, old_position):
            self._law.after_own_move(device, update.get("predicted_gains", ()))
        if device["fields"].keys() >= {"fixed", "observed"}:
            del device["fields"]["observed" if "fixed" in update["fields"] else "fixed"]
        given = update.get("gains", {})
        if gains := {node: text for node, text in given.items() if self.knows(node, f"{field}.gains_db")}:
            if update.get("by_node"):
                self._law.write_down(device)
            has_changed |= _update(device.setdefault("gains", {}), gains)
            if net.gain_ttl_s:
                device.setdefault("heard", {}).update(dict.fromkeys(gains, self.now))
        given = update.get("predicted_gains", {})
        if predicted := {node: one for node, one in given.items() if self.knows(node, f"{field}.predicted_gains")}:
            predicted = from_json(device["fields"].get("predicted_gains", "{}")) | predicted
            has_changed |= _update(device["fields"], {"predicted_gains": compact(predicted)})
        if (wanted := update.get("allowed_nodes")) is not None:
            allowed = [node for j, node in enumerate(wanted) if self.knows(node, f"{field}.allowed_nodes[{j}]")]
            if allowed or not wanted:
                has_changed |= _update(device["fields"], {"allowed_nodes": compact(allowed)})
        self._save(name, device, has_changed)

    def learned(self, name: str, fields: Mapping[str, Any], heard_by: Iterable[str]) -> None:
        """The device has sent an uplink. Of the `fields`, `gains_db` replaces all its gains, and None removes one."""
        net = self.net
        if not (fields or net.gain_ttl_s) and name in net.devices:
            hearing.note_heard(net, name, net.devices.decoded(name), self.now)
            return
        device, fields = self._opened(name), dict(fields)
        before = dict(device["fields"]), device.get("gains")
        if gains_db := fields.pop("gains_db", None):
            device["gains"] = {node: repr(gain_db) for node, gain_db in gains_db.items()}
        texts = device["fields"] | {field: None if value is None else compact(value) for field, value in fields.items()}
        device["fields"] = {field: text for field, text in texts.items() if text}
        if net.gain_ttl_s:
            heard = device.get("heard", {}) | dict.fromkeys(heard_by, self.now)
            device["heard"] = {node: heard.get(node, self.now) for node in device.get("gains", ())}
        self._save(name, device, before != (device["fields"], device.get("gains")))

    def _opened(self, name: str) -> Entry:
        """The device's record, which is a new one if it is not known."""
        if stored := self.net.devices.get(name) or forget_retired(self.net, name):
            return dict(from_json(stored))
        self.net.replaced[name] = None
        self.net.next_place += 1
        return {"n": self.net.next_place - 1, "fields": {}}

    def _save(self, name: str, device: Entry, has_changed: bool) -> None:
        net, stored = self.net, self.net.devices.get(name)
        if (text := compact(device)) != stored:
            net.devices[name] = text
        if has_changed or not stored:
            self.changed_devices[name] = text
        hearing.note_heard(net, name, device, self.now)
        if net.gain_ttl_s:
            watch_gains(net, name, device)

    def _remove_device(self, name: str) -> None:
        delivery.note_leaving(self.net, [name])
        if name in self.net.devices:
            self.changed_devices[name] = REMOVED
        elif name in self.net.retired:
            self.net.note_edit()
        remove_device(self.net, name)
        # It would come back with the network's radio.
        self.net.note_radio_change("radio")

    def nodes(self, updates: Sequence[NodeUpdate]) -> None:
        for i, update in enumerate(updates):
            if self.knows(update.id, f"nodes[{i}].id"):
                self._node(update)

    def _node(self, update: NodeUpdate) -> None:
        net, node = self.net, self.net.nodes.decoded(update.id)
        was_up, was_shown = is_up(node), _as_shown(node)
        node.pop("silent", None)
        if update.up is not None:
            node["fields"]["up"] = compact(update.up)
        old_position = node["fields"].get("position")
        if update.position and _update(node["fields"], {"position": update.position.to_json()}):
            self.causes.add("report")
        if has_moved(node, old_position):
            drop_predicted_links(net, update.id)
            self.moved_nodes.append(update.id)
        if update.draining not in (None, is_draining(node)):
            node["fields"].pop("draining", None)
            node["fields"] |= {"draining": "true"} if update.draining else {}
            self.causes.add("report")
            history.record(net, "drain_started" if update.draining else "drain_ended", self.now, nodes=[update.id])
        if is_up(node) != was_up:
            self.causes.add("node_down" if was_up else "node_up")
            history.record(net, "node_down" if was_up else "node_up", self.now, nodes=[update.id])
        if _as_shown(node) != was_shown:
            net.note_edit()
        net.nodes[update.id] = compact(node)
        if update.applied_version is not None and not is_candidate(node):
            net.applied[update.id] = str(update.applied_version)
        if role_of(node) == "router" and net.node_ttl_s:
            net.seen_nodes[update.id] = self.now
            net.wake_by(self.now + net.node_ttl_s)

    def links(self, links: Sequence[Update], first: int = 0) -> None:
        for i, link in enumerate(links, first):
            if all(self.knows(link[end], f"links[{i}].{end}") for end in ("from", "to")):
                self._link(link)

    def _link(self, link: Update) -> None:
        """A measurement replaces a prediction in both directions. A prediction replaces no measurement."""
        stored, name, reverse, text = self.net.links, link_name(link), reverse_name(link), link_text(link)
        there, back = stored.get(name), stored.get(reverse)
        if is_prediction(text):
            if any(old and not is_prediction(old) for old in (there, back)):
                return
        elif back and is_prediction(back):
            stored[reverse] = None
            self.causes.add("report")
        if there != text:
            stored[name] = text
            self.causes.add("report")
