"""Relaxed-UNEE-Max: a device may spread power, fractions of sub-channels and flow over several nodes."""

from dataclasses import dataclass

import numpy as np

from ssp_solver.arrays import Floats, Ints, sum_by
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.network import Network
from ssp_solver.radio.shannon import capacity_bps, least_power_w

_NO_CHANNEL = 1e-12


@dataclass(frozen=True)
class Point:
    """p, N and the access flow f̃, for each pair."""

    power_w: Floats
    count: Floats
    flow_bps: Floats


@dataclass(frozen=True)
class Region:
    """The box that one inner step searches."""

    low: Point
    high: Point


@dataclass(frozen=True)
class Relaxation:
    """Its variables belong to pairs of `device` and `node`. With one pair a device it is Asso-UNEE-Max, and with
    `whole` counts too, which then stay as they start, it is Rnd-UNEE-Max."""

    network: Network
    link_sets: list[SendSet]
    device: Ints
    node: Ints
    whole: bool = False

    @property
    def gain(self) -> Floats:
        return self.network.gain[self.device, self.node]

    def by_device(self, amounts: Floats) -> Floats:
        return sum_by(self.device, amounts, len(self.network.device_ids))

    def capacity_bps(self, power_w: Floats, count: Floats) -> Floats:
        """N·W·log2(1 + p·|h|² / (N·W·N0))."""
        access = self.network.access
        bandwidth_hz = np.maximum(count, _NO_CHANNEL) * access.subchannel_hz
        return capacity_bps(power_w, bandwidth_hz, self.gain, access.noise_w_per_hz, None)

    def at(self, count: Floats, flow_bps: Floats) -> Point:
        """Build the point with the least power for these flows."""
        access = self.network.access
        bandwidth_hz = np.maximum(count, _NO_CHANNEL) * access.subchannel_hz
        return Point(least_power_w(flow_bps, bandwidth_hz, self.gain, access.noise_w_per_hz), count, flow_bps)

    def draw_w(self, point: Point) -> Floats:
        """η·Σ_k p + P_c, by device. It is kept above 0 for a silent device with no circuit power."""
        network = self.network
        draw_w = network.amplifier_factor * self.by_device(point.power_w) + network.circuit_power_w
        return np.maximum(draw_w, 1e-9 * network.max_power_w)

    def parameters(self, point: Point) -> tuple[Floats, Floats]:
        """Compute Theorem 1's α and β at a point: its efficiency, and ω over its power draw."""
        draw_w = self.draw_w(point)
        return self.by_device(point.flow_bps) / draw_w, self.network.weight / draw_w

    def value(self, point: Point) -> float:
        return float(self.network.weight @ self.parameters(point)[0])

    def subtractive_value(self, point: Point, alpha: Floats, beta: Floats) -> float:
        """Σ β·(Σ_k f̃ − α·(η·Σ_k p + P_c)): what the inner step maximises."""
        return float(beta @ (self.by_device(point.flow_bps) - alpha * self.draw_w(point)))

    def region(self, point: Point, radius: float) -> Region:
        """Build the trust region, in which no pair moves by more than `radius` of its device's draw or sub-channels."""
        network, device = self.network, self.device
        power_step_w = (radius * self.draw_w(point) / network.amplifier_factor)[device]
        count_step = 0.0 if self.whole else radius * np.maximum(self.by_device(point.count), 0.01)[device]
        corners = []
        for reach in (-1 / (1 + radius), 1):
            power_w = np.clip(point.power_w + reach * power_step_w, 0, network.max_power_w[device])
            count = np.clip(point.count + reach * count_step, 0, network.access.subchannels)
            corners.append(Point(power_w, count, self.capacity_bps(power_w, count)))
        return Region(*corners)
