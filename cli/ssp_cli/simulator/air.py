"""What happens on the air when nodes follow some orders, in the true world."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssp_cli.simulator.world import Truth
from ssp_solver import NetworkState
from ssp_solver.arrays import Floats
from ssp_solver.documents.allocation import ScheduleEntry, ServedDevice
from ssp_solver.radio.propagation import mesh_gains
from ssp_solver.radio.shannon import capacity_bps

Hop = tuple[str, str]
_TOUCHING = 1e-6


class Program(NamedTuple):
    """What one node's radios are set to."""

    version: int
    slots: int
    usable_hz: float
    devices: Sequence[ServedDevice]
    schedule: Sequence[ScheduleEntry]


class Collision(NamedTuple):
    """Two devices, or two links, and the versions that they follow."""

    first: str | Hop
    second: str | Hop
    versions: tuple[int, int]


@dataclass(frozen=True)
class Outcome:
    """Rates, which hold until the world or some node's orders change. Arrays have a row for each device."""

    delivered_bps: Floats
    draw_w: Floats
    node_of: dict[str, str]
    collisions: frozenset[Collision]
    mesh_is_sending: bool


class Air:
    """This takes only the physics from the solver, so that it can catch the solver out."""

    def __init__(self, state: NetworkState) -> None:
        self._state = state
        self._row = {device.id: u for u, device in enumerate(state.devices)}
        self._column = {node.id: k for k, node in enumerate(state.nodes)}
        self._disturbs = (
            state.mesh.tx_power_w * mesh_gains(state.nodes, state.mesh) >= state.mesh.interference_threshold_w
        )

    def outcome(self, truth: Truth, programs: Mapping[str, Program]) -> Outcome:
        alive = {node for node in programs if truth.alive[self._column[node]]}
        newest = max((program.version for program in programs.values()), default=0)
        # A device follows the newest order that it has had, and goes on sending to a router that has died.
        orders = {
            order.id: (order, program)
            for node, program in sorted(programs.items(), key=lambda item: item[1].version)
            if node in alive or program.version == newest
            for order in program.devices
            if order.id in self._row
        }
        bursts = [
            (entry.start, entry.start + entry.share, hop, programs[node].version)
            for node in alive
            for entry in programs[node].schedule
            for hop in entry.links
            if hop[0] == node
        ]
        collisions = self._access_collisions(orders) | self._mesh_collisions(bursts)
        spoilt = {party for collision in collisions for party in collision[:2]}
        working = {hop for _, _, hop, _ in bursts if hop[1] in alive and hop not in spoilt and not truth.primary_is_on}
        delivered_bps, draw_w = np.zeros(len(self._row)), np.zeros(len(self._row))
        for order, program in orders.values():
            u = self._row[order.id]
            device = self._state.devices[u]
            awake = sum(route.rate_bps for route in order.routes) / (order.rate_bps * program.slots)
            draw_w[u] = awake * (device.amplifier_factor * order.power_w + device.circuit_power_w)
            if order.node in alive and order.id not in spoilt and self._is_heard(truth, order, program.slots):
                band_share = min(1.0, truth.free_hz / (program.usable_hz or 1))
                for route in order.routes:
                    if working.issuperset(itertools.pairwise(route.path)):
                        delivered_bps[u] += route.rate_bps * (band_share if len(route.path) > 1 else 1)
        node_of = {name: order.node for name, (order, _) in orders.items()}
        return Outcome(delivered_bps, draw_w, node_of, frozenset(collisions), bool(bursts))

    def _is_heard(self, truth: Truth, order: ServedDevice, slots: int) -> bool:
        access, gain = self._state.access, 10 ** (truth.gain_db[self._row[order.id], self._column[order.node]] / 10)
        hz = order.subchannels * access.subchannel_hz
        most_bps = capacity_bps(order.power_w, hz, gain, access.noise_w_per_hz, access.max_bps_per_hz)
        return bool(most_bps >= order.rate_bps * slots * (1 - _TOUCHING))

    def _access_collisions(self, orders: Mapping[str, tuple[ServedDevice, Program]]) -> set[Collision]:
        by_slot = defaultdict(list)
        for order, program in orders.values():
            end = order.first_subchannel + order.subchannels
            by_slot[order.slot].append((order.first_subchannel, end, order.id, program.version))
        return {pair for blocks in by_slot.values() for pair in _overlapping(blocks)}

    def _mesh_collisions(self, bursts: Sequence[tuple[float, float, Hop, int]]) -> set[Collision]:
        def conflict(a: Hop, b: Hop) -> bool:
            column = self._column
            return (
                bool({*a} & {*b})
                or self._disturbs[column[a[0]], column[b[1]]]
                or self._disturbs[column[b[0]], column[a[1]]]
            )

        return {pair for pair in _overlapping(bursts) if conflict(pair.first, pair.second)}  # type: ignore[arg-type]


def _overlapping(spans: Sequence[tuple[float, float, str | Hop, int]]) -> list[Collision]:
    ordered, pairs = sorted(spans), []
    for i, (_, end, name, version) in enumerate(ordered):
        for _, _, other, its_version in itertools.takewhile(lambda span: span[0] < end - _TOUCHING, ordered[i + 1 :]):  # noqa: B023
            pairs.append(Collision(name, other, (version, its_version)))
    return pairs
