"""Check a radio with modes and power levels, by trying every mode."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssp_documents.allocation import ServedDevice
from ssp_solver.arrays import Floats, Ints
from ssp_solver.radio.modes import ModeTable
from ssp_solver.radio.network import Network
from ssp_solver.verifier.findings import Findings, differs, exceeds

_CELLS_AT_ONCE = 40_000


@dataclass(frozen=True)
class ModeCheck:
    network: Network
    table: ModeTable

    def carried_bps(self, device: Ints, node: Ints, orders: Sequence[ServedDevice], findings: Findings) -> Floats:
        gains = self.network.gain[device, node].tolist()
        return np.array([self._carried_bps(order, gain, findings) for order, gain in zip(orders, gains, strict=True)])

    def _carried_bps(self, order: ServedDevice, gain: float, findings: Findings) -> float:
        table, name = self.table, order.id
        if (mode := table.numbers.get(order.mode or "")) is None:
            findings.add("mode", f"{name} has the mode {order.mode}, which its radio does not have in this band.")
            return np.inf
        if order.subchannels != table.count[mode]:
            findings.add(
                "mode", f"{name} has {order.subchannels} sub-channels, but {order.mode} takes {table.count[mode]}."
            )
        level = int(np.abs(table.levels_w - order.power_w).argmin())
        if differs(order.power_w, table.levels_w[level]):
            findings.add("power", f"{name} sends {order.power_w:g} W, which is not a level of its radio.")
        elif order.power_dbm is None or not abs(order.power_dbm - table.levels_dbm[level]) <= 1e-5:
            findings.add("power", f"{name} states {order.power_dbm} dBm, but sends {table.levels_dbm[level]:g} dBm.")
        if exceeds(order.power_w, table.max_power_w[mode]):
            findings.add("power", f"{name} sends {order.power_w:g} W, above the limit of {order.mode}.")
        if exceeds(table.received_w[mode], order.power_w * gain):
            short_db = 10 * np.log10(table.received_w[mode] / np.float64(order.power_w * gain))
            findings.add("snr", f"{name} is {short_db:.2f} dB short of the SNR that {order.mode} needs.")
        return float(table.rate_bps[mode]) / self.network.slots

    def _power_w(self, device: Ints, node: Ints) -> Floats:
        """Find the lowest power level that works, with shape (rows, modes)."""
        gain, cap_w = self.network.gain[device, node, None], self.network.max_power_w[device, None]
        return self.table.least_power_w(np.arange(len(self.table.names)), gain, cap_w)

    def _batches(self, rows: int) -> list[Ints]:
        return np.array_split(np.arange(rows), 1 + rows * len(self.table.names) // _CELLS_AT_ONCE)

    def needed_power_w(self, device: Ints, node: Ints, orders: Sequence[ServedDevice]) -> Floats:
        mode = [self.table.numbers.get(order.mode or "", 0) for order in orders]
        return np.asarray(self.table.received_w[mode] / self.network.gain[device, node])

    def least_blocks(self, device: Ints, node: Ints) -> Ints:
        network, count = self.network, np.zeros_like(device)
        for rows in self._batches(len(device)):
            fast_enough = self.table.rate_bps / network.slots >= network.least_rate_bps[device[rows], None]
            works = fast_enough & np.isfinite(self._power_w(device[rows], node[rows]))
            count[rows] = np.where(works, self.table.count, network.access.subchannels + 1).min(axis=1)
        return count

    def raise_profits(self, device: Ints, node: Ints, subchannel: float, backhaul: Floats, best: Floats) -> None:
        """The profit is concave in the rate: its peak is at an end of the range, or at ω/π where it is logarithmic."""
        network, most_bps = self.network, self.table.rate_bps / self.network.slots
        for rows in self._batches(len(device)):
            power_w = self._power_w(device[rows], node[rows])
            row, mode = np.nonzero(np.isfinite(power_w) & (most_bps >= network.least_rate_bps[device[rows], None]))
            u, price, power_w = device[rows][row], backhaul[node[rows][row]], power_w[row, mode]
            low, high = network.least_rate_bps[u], most_bps[mode]
            trials = [high]
            if (price * (network.traffic_bps[u] == 0)).any():
                trials += [low, np.clip(network.weight[u] / np.maximum(price, 1e-200), low, high)]
            for rate_bps in trials:
                score = network.score(u, network.efficiency_bits_per_j(u, rate_bps, power_w))
                np.maximum.at(
                    best, u, score - subchannel * self.table.count[mode] - price * network.load_bps(u, rate_bps)
                )
