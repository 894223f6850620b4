"""Running totals of bits, joules and orders."""

from collections.abc import Sequence

import numpy as np

from ssp_documents.state import NetworkState
from ssp_simulator.access import senders_of
from ssp_simulator.air import LOSSES, Outcome
from ssp_solver.arrays import Floats


class Totals:
    """Arrays have a row for each device."""

    def __init__(self, state: NetworkState) -> None:
        self.bits, self.joules, self._orders = np.zeros((3, len(state.devices)))
        self._order_j = np.array([sender.order_j for sender in senders_of(state)])
        self._row = {device.id: u for u, device in enumerate(state.devices)}
        self._seconds = self._offered_bits = self._relayed_bits = self._offered_relayed_bits = 0.0
        self.lost_bits = dict.fromkeys(LOSSES, 0.0)

    def add(self, outcome: Outcome, seconds: float) -> None:
        self._seconds += seconds
        self.bits += seconds * outcome.delivered_bps
        self.joules += seconds * outcome.draw_w
        self.lost_bits = {cause: bits + seconds * outcome.lost_bps[cause] for cause, bits in self.lost_bits.items()}
        self._offered_bits += seconds * float(outcome.offered_bps.sum())
        self._relayed_bits += seconds * float(outcome.delivered_bps[outcome.is_relayed].sum())
        self._offered_relayed_bits += seconds * float(outcome.offered_bps[outcome.is_relayed].sum())

    def charge(self, devices: Sequence[str]) -> Floats:
        """Count one order for each of these devices. Returns the joules that each device spends on it."""
        told = np.zeros(len(self._row))
        told[[self._row[name] for name in devices if name in self._row]] = 1
        self._orders += told
        self.joules += told * self._order_j
        return np.asarray(told * self._order_j)

    def reading(self) -> dict[str, float]:
        each = self.bits / np.where(self.joules > 0, self.joules, 1)
        orders, device_hours = int(self._orders.sum()), len(self._row) * self._seconds / 3600
        return {
            "bits": float(self.bits.sum()),
            "offered_bits": self._offered_bits,
            "relayed_bits": self._relayed_bits,
            "offered_relayed_bits": self._offered_relayed_bits,
            "joules": float(self.joules.sum()),
            "bits_per_j": float(self.bits.sum() / (self.joules.sum() or 1)),
            "median_device_bits_per_j": float(np.median(each)) if len(each) else 0.0,
            "orders": orders,
            "orders_per_device_hour": orders / device_hours if device_hours else 0.0,
            "order_joules": float(self._orders @ self._order_j),
        }
