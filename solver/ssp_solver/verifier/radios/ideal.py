"""Check the paper's ideal radio, by bisection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssp_documents.allocation import ServedDevice
from ssp_solver.arrays import Floats, Ints
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import OBJECTIVES
from ssp_solver.radio.shannon import LN2
from ssp_solver.verifier.findings import Findings

_HALVINGS = 19
"""The profit is flat at its peak, so this leaves a relative error under 1e-7."""


@dataclass(frozen=True)
class IdealCheck:
    network: Network

    def carried_bps(self, device: Ints, node: Ints, orders: Sequence[ServedDevice], findings: Findings) -> Floats:
        for order in orders:
            if order.mode is not None or order.power_dbm is not None:
                findings.add(
                    "mode", f"{order.id} has a mode or a power_dbm, but the ideal radio has no modes or levels."
                )
        count = np.array([max(order.subchannels, 1) for order in orders], dtype=np.int64)
        return self.network.reach_bps(device, node, count, np.array([order.power_w for order in orders]))

    def needed_power_w(self, device: Ints, node: Ints, orders: Sequence[ServedDevice]) -> Floats:
        count = np.array([max(order.subchannels, 1) for order in orders], dtype=np.int64)
        return self.network.power_w(device, node, count, np.array([order.rate_bps for order in orders]))

    def least_blocks(self, device: Ints, node: Ints) -> Ints:
        low, high = np.ones_like(device), np.full(len(device), self.network.access.subchannels + 1)
        while (is_open := low < high).any():
            middle = (low + high) // 2
            works = self.network.reach_bps(device, node, middle) >= self.network.least_rate_bps[device]
            low, high = np.where(is_open & ~works, middle + 1, low), np.where(works, middle, high)
        return high

    def raise_profits(self, device: Ints, node: Ints, subchannel: float, backhaul: Floats, best: Floats) -> None:
        """Branch and bound over counts. Gross profit never falls with the count, so a range's top bounds the range."""

        def gross_at(device: Ints, node: Ints, count: Ints) -> Floats:
            gross = _best_gross(self.network, device, node, count, backhaul[node])
            np.maximum.at(best, device, gross - subchannel * count)
            return gross

        low, high = np.ones_like(device), np.full(len(device), self.network.access.subchannels)
        top = gross_at(device, node, high)
        while (hopeful := (low < high) & (top - subchannel * low > best[device])).any():
            device, node, low, high, top = device[hopeful], node[hopeful], low[hopeful], high[hopeful], top[hopeful]
            middle = np.minimum(np.sqrt(low * high).astype(np.int64), high - 1)
            top = np.append(gross_at(device, node, middle), top)
            device, node = np.tile(device, 2), np.tile(node, 2)
            low, high = np.append(low, middle + 1), np.append(middle, high)


def _best_gross(network: Network, device: Ints, node: Ints, count: Ints, price: Floats) -> Floats:
    """Maximise the profit over the rate. It has one peak, so bisect on the sign of its slope."""
    most_bps = network.reach_bps(device, node, count)
    able = most_bps >= network.least_rate_bps[device]
    device, node, count, price, high = device[able], node[able], count[able], price[able], most_bps[able]
    low = network.least_rate_bps[device]
    bandwidth_hz = count * network.access.subchannel_hz
    nats_per_bps = LN2 * network.slots / bandwidth_hz
    noise_draw_w = (
        network.amplifier_factor[device] * bandwidth_hz * network.access.noise_w_per_hz / network.gain[device, node]
    )
    circuit_w = network.circuit_power_w[device]
    marginal_price = np.where(network.traffic_bps[device] > 0, 0, price)
    for _ in range(_HALVINGS):
        rate_bps = np.sqrt(low * high)
        snr = np.expm1(nats_per_bps * rate_bps)
        draw_w = noise_draw_w * snr + circuit_w
        log_slope = 1 / rate_bps - noise_draw_w * nats_per_bps * (1 + snr) / draw_w
        bits_per_j = rate_bps * network.slots / draw_w
        utility_slope = OBJECTIVES[network.objective].slope_and_curvature(bits_per_j)[0]
        rising = network.stake[device] * utility_slope * bits_per_j * log_slope > marginal_price
        low, high = np.where(rising, rate_bps, low), np.where(rising, high, rate_bps)

    def profit(rate_bps: Floats) -> Floats:
        efficiency = network.efficiency_bits_per_j(device, rate_bps, network.power_w(device, node, count, rate_bps))
        return network.score(device, efficiency) - price * network.load_bps(device, rate_bps)

    gross = np.full(len(able), -np.inf)
    gross[able] = np.maximum(profit(low), profit(high))
    return gross
