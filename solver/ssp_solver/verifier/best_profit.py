"""Each device's best profit at given prices, by plain bisection on the physics."""

import numpy as np

from ssp_solver.arrays import Floats, Ints
from ssp_solver.radio.network import Network
from ssp_solver.radio.shannon import LN2

_DEVICES_AT_ONCE = 1024
_HALVINGS = 26


def best_profits(network: Network, subchannel: float, backhaul: Floats) -> Floats:
    """max over node, count n and rate of score − μ·n − π·load; −∞ for a device that no node can serve."""
    best = np.full(len(network.device_ids), -np.inf)
    cheapest_first = np.argsort(backhaul, kind="stable")
    for first in range(0, len(best), _DEVICES_AT_ONCE):
        # A node matters only if it hears the device better than every cheaper one.
        gain = network.gain[first : first + _DEVICES_AT_ONCE, cheapest_first]
        device, place = np.nonzero(np.diff(np.maximum.accumulate(gain, axis=1), axis=1, prepend=0) > 0)
        _search_counts(network, subchannel, backhaul, device + first, cheapest_first[place], best)
    return best


def _search_counts(
    network: Network, subchannel: float, backhaul: Floats, device: Ints, node: Ints, best: Floats
) -> None:
    """Halve ranges of counts. A wider block is never worse before it is paid, so a range's top bounds all of it."""

    def gross_at(device: Ints, node: Ints, count: Ints) -> Floats:
        gross = _best_gross(network, device, node, count, backhaul[node])
        np.maximum.at(best, device, gross - subchannel * count)
        return gross

    low, high = np.ones_like(device), np.full(len(device), network.access.subchannels)
    top = gross_at(device, node, high)
    while (hopeful := (low < high) & (top - subchannel * low > best[device])).any():
        device, node, low, high, top = device[hopeful], node[hopeful], low[hopeful], high[hopeful], top[hopeful]
        middle = np.minimum(np.sqrt(low * high).astype(np.int64), high - 1)
        top = np.append(gross_at(device, node, middle), top)
        device, node = np.tile(device, 2), np.tile(node, 2)
        low, high = np.append(low, middle + 1), np.append(middle, high)


def _best_gross(network: Network, device: Ints, node: Ints, count: Ints, price: Floats) -> Floats:
    """The profit rises with the rate, then falls: bisect on the sign of its slope."""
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
    marginal_price = np.where(network.traffic_bps[device] > 0, 0, price) / network.weight[device]
    for _ in range(_HALVINGS):
        rate_bps = np.sqrt(low * high)
        snr = np.expm1(nats_per_bps * rate_bps)
        draw_w = noise_draw_w * snr + circuit_w
        log_slope = 1 / rate_bps - noise_draw_w * nats_per_bps * (1 + snr) / draw_w
        slope = log_slope if network.objective == "fair" else log_slope * rate_bps * network.slots / draw_w
        rising = slope > marginal_price
        low, high = np.where(rising, rate_bps, low), np.where(rising, high, rate_bps)

    def profit(rate_bps: Floats) -> Floats:
        efficiency = network.efficiency_bits_per_j(device, rate_bps, network.power_w(device, node, count, rate_bps))
        return network.score(device, efficiency) - price * network.load_bps(device, rate_bps)

    gross = np.full(len(able), -np.inf)
    gross[able] = np.maximum(profit(low), profit(high))
    return gross
