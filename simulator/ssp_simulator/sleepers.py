"""Devices that sleep. Each sends on the order that it holds, and can take a new one only in the reply."""

import heapq
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssp_documents.allocation import ServedDevice
from ssp_documents.changes import Order
from ssp_documents.delivery import EarlierOrder
from ssp_documents.state import NetworkState
from ssp_simulator.access import block_collisions, senders_of
from ssp_simulator.air import Outcome, Way
from ssp_simulator.program import NO_ORDERS, Program
from ssp_simulator.totals import Totals, first_wakings_s
from ssp_simulator.world import Truth


class Reply(NamedTuple):
    """What a device is told, and then holds."""

    version: int
    slots: int = 1
    order: ServedDevice | None = None

    @property
    def setting(self) -> Order | None:
        return Order.of(self.order, self.slots) if self.order else None


Ask = Callable[[str], Reply | None]
"""Read a device's order in force from the controller. None if the controller does not answer."""


class Scene(NamedTuple):
    """The network at the moment of a waking."""

    truth: Truth
    programs: Mapping[str, Program]
    outcome: Outcome
    real_s: float


@dataclass
class SleepTally:
    handovers: int = 0
    sends_not_listened_for: int = 0
    """Sends to a working node whose orders no longer listed the device's order."""
    held_block_collisions: int = 0
    """Times that a sleeping device's block came to overlap another device's."""


class Sleepers:
    """The main thread wakes the devices. Agents collect what their nodes heard, from their own threads."""

    def __init__(self, state: NetworkState, totals: Totals, seed: int) -> None:
        self._state, self._totals, self._senders = state, totals, senders_of(state)
        self.rows = {device.id: u for u, device in enumerate(state.devices) if state.sleep_s(device)}
        self._column = {node.id: k for k, node in enumerate(state.nodes)}
        first_s = first_wakings_s(state, seed)
        self._alarms = sorted((float(first_s[u]), name) for name, u in self.rows.items())
        self._held = dict.fromkeys(self.rows, Reply(0))
        self._overlaps = set[frozenset[object]]()
        self._lock, self._heard = threading.Lock(), [dict[int, int | None]() for _ in state.nodes]
        self.tally = SleepTally()

    def start(self, programs: Mapping[str, Program]) -> None:
        """Give each device its first order, at no cost."""
        for program in sorted(programs.values(), key=lambda program: program.version):
            for order in program.devices:
                if order.id in self._held:
                    self._held[order.id] = Reply(program.version, program.slots, order)

    @property
    def node_of(self) -> dict[str, str]:
        return {name: held.order.node for name, held in self._held.items() if held.order}

    def collect(self, k: int) -> dict[int, int | None]:
        """The rows of the devices that node `k` has heard since it last asked, with the version each acknowledged."""
        with self._lock:
            heard, self._heard[k] = self._heard[k], {}
        return heard

    def wake(self, scene: Scene, ask: Ask) -> None:
        """Wake every device whose time has come."""
        if not self._alarms or self._alarms[0][0] > self._totals.seconds:
            return
        self._find_overlaps(scene)
        while self._alarms[0][0] <= self._totals.seconds:
            at_s, name = self._alarms[0]
            heapq.heapreplace(self._alarms, (at_s + self._sleep_s(name), name))
            self._wake(name, scene, ask)

    def _sleep_s(self, name: str) -> float:
        return self._state.sleep_s(self._state.devices[self.rows[name]])

    def _wake(self, name: str, scene: Scene, ask: Ask) -> None:
        u, held = self.rows[name], self._held[name]
        in_range = np.flatnonzero(scene.truth.alive & np.isfinite(scene.truth.gain_db[u])).tolist()
        with self._lock:
            for k in in_range:
                self._heard[k].setdefault(u, None)
        loss = self._send(name, scene)
        self.tally.sends_not_listened_for += loss == "not_listening"
        if held.order and not loss:
            self._count_reading(name, held, None, scene)
            reply = _unchanged(held, scene.programs[held.order.node]) or ask(name)
            self._take(name, reply, self._column[held.order.node], scene)
            return
        self._totals.charge_join(u)
        if in_range and (reply := ask(name)):
            self._take(name, reply, max(in_range, key=lambda k: scene.truth.gain_db[u, k]), scene)
            if reply.order:
                held, loss = reply, self._send(name, scene)
                # The node of a fresh order may not have read its own orders yet.
                loss = "switching" if loss == "not_listening" else loss
        self._count_reading(name, held, loss, scene)

    def _send(self, name: str, scene: Scene) -> str | None:
        """Send a reading on the held order, if there is one. Returns the key in `LOSSES` if the node misses it."""
        u, (_, slots, order) = self.rows[name], self._held[name]
        if order is None:
            return None
        sender, k, program = self._senders[u], self._column[order.node], scene.programs.get(order.node, NO_ORDERS)
        self._totals.joules[u] += sender.sending_w(order, slots) * self._sleep_s(name)
        if not (scene.truth.alive[k] and program.version):
            return "node_down"
        if _tuning(order, slots) not in _listened_for(program, name, scene.real_s):
            return "not_listening"
        if any(name in pair for pair in self._overlaps):
            return "collision"
        return None if sender.is_heard(order, slots, scene.truth.gain_db[u, k]) else "device_fade"

    def _count_reading(self, name: str, held: Reply, loss: str | None, scene: Scene) -> None:
        if held.order is None:
            self._totals.add_unsent_reading()
            return
        u, node = self.rows[name], held.order.node
        bits = self._senders[u].load_bps(held.order) * self._sleep_s(name)
        is_relayed = self._state.nodes[self._column[node]].role == "router"
        self._totals.add_reading(u, bits, node, is_relayed, Way(0, loss) if loss else scene.outcome.ways.get(node))

    def _take(self, name: str, reply: Reply | None, k: int, scene: Scene) -> None:
        """The device takes the reply from node `k`, which acknowledges it in its next report."""
        if reply is None:
            return
        old, self._held[name] = self._held[name], reply
        with self._lock:
            self._heard[k][self.rows[name]] = reply.version
        if reply.setting != old.setting:
            self._totals.charge([name])
            self.tally.handovers += bool(old.order and reply.order and old.order.node != reply.order.node)
            if _tuning_of(reply) != _tuning_of(old):
                self._find_overlaps(scene)

    def _find_overlaps(self, scene: Scene) -> None:
        held = [(one.order, Program(one.version, one.slots, 0, ())) for one in self._held.values() if one.order]
        pairs = (frozenset[object](found[:2]) for found in block_collisions([*held, *scene.outcome.orders]))
        overlaps = {pair for pair in pairs if any(name in self.rows for name in pair)}
        self.tally.held_block_collisions += len(overlaps - self._overlaps)
        self._overlaps = overlaps


def _tuning(order: ServedDevice | EarlierOrder, slots: int) -> tuple[object, ...]:
    """What a receiver must know to hear a send."""
    return slots, order.slot, order.first_subchannel, order.subchannels, order.mode


def _tuning_of(reply: Reply) -> tuple[object, ...] | None:
    return _tuning(reply.order, reply.slots) if reply.order else None


def _listened_for(program: Program, name: str, real_s: float) -> Iterator[tuple[object, ...]]:
    yield from (_tuning(order, program.slots) for order in program.devices if order.id == name)
    for earlier in program.earlier_orders:
        if earlier.id == name and (earlier.until is None or real_s < earlier.until.timestamp()):
            yield _tuning(earlier, earlier.slots)


def _unchanged(held: Reply, program: Program) -> Reply | None:
    """A node whose own orders list the held order can reply without asking the controller."""
    assert held.order is not None
    listed = (Reply(program.version, program.slots, order) for order in program.devices if order.id == held.order.id)
    return next((reply for reply in listed if reply.setting == held.setting), None)
