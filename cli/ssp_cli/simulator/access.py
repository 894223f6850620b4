"""The devices' uplink, in the true world."""

import itertools
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ssp_cli.simulator.program import Collision, Program
from ssp_solver.documents.allocation import ServedDevice
from ssp_solver.documents.state import Access, Device
from ssp_solver.radio.shannon import capacity_bps

_TOLERANCE = 1e-6


def is_heard(access: Access, order: ServedDevice, slots: int, gain_db: float) -> bool:
    hz = order.subchannels * access.subchannel_hz
    most_bps = capacity_bps(order.power_w, hz, np.power(10, gain_db / 10), access.noise_w_per_hz, access.max_bps_per_hz)
    return bool(most_bps >= order.rate_bps * slots * (1 - _TOLERANCE))


def mean_draw_w(device: Device, order: ServedDevice, slots: int) -> float:
    awake = sum(route.rate_bps for route in order.routes) / (order.rate_bps * slots)
    return awake * (device.amplifier_factor * order.power_w + device.circuit_power_w)


def block_collisions(orders: Iterable[tuple[ServedDevice, Program]]) -> set[Collision]:
    """The pairs of devices that share a sub-channel in a slot."""
    by_slot = defaultdict(list)
    for order, program in orders:
        end = order.first_subchannel + order.subchannels
        by_slot[order.slot].append((order.first_subchannel, end, order.id, program.version))
    collisions = set()
    for blocks in map(sorted, by_slot.values()):
        for i, (_, end, name, version) in enumerate(blocks):
            for first, _, other, its_version in itertools.islice(blocks, i + 1, None):
                if first >= end:
                    break
                collisions.add(Collision(name, other, (version, its_version)))
    return collisions
