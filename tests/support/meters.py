"""Sleeping meters, which send on the order that they hold and take a new one only in the reply."""

import itertools
from collections import Counter

from ssp_cli import examples
from ssp_documents.answers import DeviceOrders, NodeOrders, PublishedAllocation, Status
from ssp_documents.state import NetworkState
from ssp_service.errors import NotFoundError

ORDER = ("node", "slots", "slot", "first_subchannel", "subchannels", "mode", "power_w")


def district(seed, meters=240, side=4, slots=None, **policy):
    state = examples.metered(examples.grid(seed, meters, side), seed)
    access = {name: value for name, value in state["access"].items() if name != "slots"}
    policy = state["policy"] | {"order_delivery": "on_wake"} | policy
    return state | {"access": access | ({"slots": slots} if slots else {}), "policy": policy}


def order_in(entry, slots=None):
    return tuple(getattr(entry, name, slots) for name in ORDER)


class Meters:
    """`controller` is a `VirtualController`, or anything with the same calls."""

    def __init__(self, controller):
        self.controller, self.holds, self.counts = controller, {}, Counter()

    def wake(self, names, *, hears=lambda: True, is_heard=lambda: True):
        """Each sends, and may then hear the reply and acknowledge it. Returns how many took a new order."""
        controller, acknowledgements, before = self.controller, [], self.counts["orders"]
        up = {node.id for node in controller.state().nodes if node.up}
        listening = {node: self._listened_for(node) for node in up}
        for name in names:
            if (held := self.holds.get(name)) and held[0] in up:
                self.counts["not listened for"] += (name, held) not in listening[held[0]]
            if not hears():
                continue
            try:
                reply = controller.device_orders(name, in_force=True)
                order, version = order_in(reply) if reply.served else None, reply.version
            except NotFoundError:
                order, version = None, controller.allocation(in_force=True).version
            self.counts["orders"] += order != held
            self.holds[name] = order
            self.counts["collisions"] += self._collides(name)
            if is_heard():
                acknowledgements.append({"id": name, "applied_version": version})
        if acknowledgements:
            controller.report({"devices": acknowledgements})
        controller.work()
        return self.counts["orders"] - before

    def _listened_for(self, node):
        orders = self.controller.orders(node, in_force=True)
        return {(one.id, order_in(one, orders.slots)) for one in [*orders.devices, *(orders.earlier_orders or ())]}

    def _collides(self, name):
        if not (ours := self.holds[name]):
            return False
        return any(
            theirs
            and other != name
            and theirs[1:3] == ours[1:3]
            and max(ours[3], theirs[3]) < min(ours[3] + ours[4], theirs[3] + theirs[4])
            for other, theirs in self.holds.items()
        )

    def everyone(self):
        return sorted({device.id for device in self.controller.state().devices} | self.holds.keys())

    def settle(self):
        """A third wake, and then all, until nobody has anything new. Returns the counts, and starts new ones."""
        self.controller.work()
        self.wake(self.everyone()[::3])
        for wakings in itertools.count(1):
            if not self.wake(self.everyone()) and not self.controller.status().delivery.waiting:
                counts, self.counts = self.counts, Counter()
                return counts | Counter(wakings=wakings)
            assert wakings < 12
        return None


def play_events(controller, seed, **changes):
    """Yields, after each of four events has settled: its name, the counts, and the most new orders that it may cost."""
    whole = district(seed, 252, max_delay_s=86_400, **changes)
    state, meters = whole | {"devices": whole["devices"][:240]}, Meters(controller)
    controller.post_state(NetworkState.parse(state))
    meters.settle()

    controller.report({"band": {"reclaimed": True}})
    counts = meters.settle()
    controller.report({"band": {"reclaimed": False}})
    yield "reclaim and return", counts + meters.settle(), 0

    controller.post_state(controller.state())
    yield "state posted back", meters.settle(), 0

    [(busiest, load)] = Counter(one.node for one in controller.allocation().devices if one.is_relayed).most_common(1)
    controller.report({"nodes": [{"id": busiest, "up": False}]})
    yield "busiest router down", meters.settle(), 2 * load

    controller.post_state(NetworkState.parse(controller.state().to_dict() | {"devices": whole["devices"]}))
    yield "12 more meters", meters.settle(), 36


class OverHttp:
    """A network of a real service, with the calls of a `VirtualController` that the meters use."""

    def __init__(self, network):
        self._network, self.report = network, lambda parts: network.report(**parts)

    def post_state(self, state):
        self._network.post(state.to_dict())

    def work(self):
        self._network.allocation()

    def state(self):
        return NetworkState.parse(self._network.get("/state"))

    def status(self):
        return Status.parse(self._network.get())

    def allocation(self, in_force=False):
        return PublishedAllocation.parse(self._network.get("/allocation"))

    def orders(self, node, in_force):
        return NodeOrders.parse(self._network.get(f"/allocation/nodes/{node}", in_force=in_force))

    def device_orders(self, device, in_force):
        return DeviceOrders.parse(self._network.get(f"/allocation/devices/{device}", in_force=in_force))
