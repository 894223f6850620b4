"""The devices' uplink under the true gains. Modes are computed apart from the solver, to expose its errors."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ssp_documents.allocation import ServedDevice
from ssp_documents.radios import Radio
from ssp_documents.state import Access, Device, NetworkState
from ssp_simulator.clock import YEAR_S
from ssp_simulator.program import Collision, Program
from ssp_solver.radio.shannon import capacity_bps

_TOLERANCE = 1e-6
_ENERGY_FIELDS = (
    "amplifier_factor",
    "circuit_power_w",
    "idle_power_w",
    "wake_j",
    "order_j",
    "join_j",
    "self_discharge_per_year",
)
_DOWNLINK_S = 0.05
"""How long a device's circuits are on to find an order, receive it and acknowledge it. An assumption."""


class Transmitter(Protocol):
    def burst_bps(self, order: ServedDevice, gain_db: float) -> float:
        """The highest rate that is received during the order's slot."""


class IdealTransmitter:
    def __init__(self, access: Access) -> None:
        self._access = access

    def burst_bps(self, order: ServedDevice, gain_db: float) -> float:
        access, gain = self._access, np.power(10, gain_db / 10)
        hz = order.subchannels * access.subchannel_hz
        return float(capacity_bps(order.power_w, hz, gain, access.noise_w_per_hz, access.max_bps_per_hz))


class ModeTransmitter:
    """Delivers a whole burst if the SNR meets the mode's threshold and the radio supports the order; else nothing."""

    def __init__(self, access: Access, radio: Radio) -> None:
        self._modes, self._levels_dbm = {mode.name: mode for mode in radio.modes}, set(radio.powers_dbm)
        self._subchannel_noise_dbm = 30 + 10 * math.log10(access.noise_w_per_hz * access.subchannel_hz)

    def burst_bps(self, order: ServedDevice, gain_db: float) -> float:
        mode, dbm = self._modes.get(order.mode or ""), order.power_dbm
        if mode is None or dbm is None or dbm not in self._levels_dbm or order.subchannels != mode.subchannels:
            return 0
        if mode.max_power_dbm is not None and dbm > mode.max_power_dbm:
            return 0
        snr_db = dbm + gain_db - self._subchannel_noise_dbm - 10 * math.log10(mode.subchannels)
        return mode.rate_bps if snr_db >= mode.snr_db - 10 * _TOLERANCE else 0


@dataclass(frozen=True)
class Sender:
    """One device's hardware."""

    transmitter: Transmitter
    amplifier_factor: float
    circuit_power_w: float
    resting_w: float
    """Mean power for sleeping, waking and self-discharge, drawn whether or not the device is served."""
    order_j: float
    """Energy to receive one order. A device that does not sleep must also wake for it."""
    join_j: float
    traffic_bps: float | None

    def load_bps(self, order: ServedDevice) -> float:
        """What the device hands to its node, which may have no route for it."""
        return sum(route.rate_bps for route in order.routes) or min(self.traffic_bps or math.inf, order.rate_bps)

    def is_heard(self, order: ServedDevice, slots: int, gain_db: float) -> bool:
        return self.transmitter.burst_bps(order, gain_db) >= order.rate_bps * slots * (1 - _TOLERANCE)

    def sending_w(self, order: ServedDevice, slots: int) -> float:
        """Mean power drawn for sending, over the frame."""
        awake = self.load_bps(order) / (order.rate_bps * slots)
        return awake * (self.amplifier_factor * order.power_w + self.circuit_power_w)


def senders_of(state: NetworkState) -> list[Sender]:
    radios = [state.radio_of(device) for device in state.devices]
    transmitters: dict[int, Transmitter] = {
        key: ModeTransmitter(state.access, radio) if radio else IdealTransmitter(state.access)
        for key, radio in {id(radio): radio for radio in radios}.items()
    }

    figures = {name: state.energy_figures(name) for name in _ENERGY_FIELDS}

    def sender(u: int, device: Device) -> Sender:
        amplifier, circuit_w, idle_w, wake_j, order_j, join_j, leak = (figures[name][u] for name in _ENERGY_FIELDS)
        resting_w = idle_w + wake_j / (device.report_interval_s or math.inf) + leak * (device.full_j or 0) / YEAR_S
        if not state.sleep_s(device):
            order_j = wake_j + (order_j or _DOWNLINK_S * circuit_w)
        return Sender(transmitters[id(radios[u])], amplifier, circuit_w, resting_w, order_j, join_j, device.traffic_bps)

    return [*itertools.starmap(sender, enumerate(state.devices))]


class _Block(NamedTuple):
    first: int
    end: int
    device: str
    version: int
    slot: int


def block_collisions(orders: Iterable[tuple[ServedDevice, Program]]) -> set[Collision]:
    """The pairs of devices that share a sub-channel in a slot."""
    by_frame = defaultdict(list)
    for order, program in orders:
        end = order.first_subchannel + order.subchannels
        by_frame[program.slots].append(_Block(order.first_subchannel, end, order.id, program.version, order.slot))
    pairs = [pair for blocks in by_frame.values() for pair in _within_a_frame(blocks)]
    for ours, theirs in itertools.permutations(by_frame, 2):
        pairs += _across_frames(by_frame[ours], by_frame[theirs], math.gcd(ours, theirs))
    return {Collision(a.device, b.device, (a.version, b.version)) for a, b in map(sorted, pairs)}


def _within_a_frame(blocks: Iterable[_Block]) -> Iterator[tuple[_Block, _Block]]:
    by_slot = defaultdict(list)
    for block in sorted(blocks):
        by_slot[block.slot].append(block)
    for together in by_slot.values():
        for i, block in enumerate(together):
            for other in itertools.islice(together, i + 1, None):
                if other.first >= block.end:
                    break
                yield block, other


def _across_frames(ours: list[_Block], theirs: list[_Block], period: int) -> Iterator[tuple[_Block, _Block]]:
    """Pair each block of `ours` with one block of `theirs` that it collides with, if any.

    Frames of two lengths slide past each other, so two slots meet whenever their numbers agree modulo `period`, the
    greatest common divisor of the lengths.
    """
    holder = {(block.slot % period, k): block for block in theirs for k in range(block.first, block.end)}
    for block in ours:
        rivals = (holder.get((block.slot % period, k)) for k in range(block.first, block.end))
        if rival := next(filter(None, rivals), None):
            yield block, rival
