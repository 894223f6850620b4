"""Running totals of bits, readings, joules and orders, in simulated time."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from ssp_documents.state import NetworkState
from ssp_simulator.access import senders_of
from ssp_simulator.air import LOSSES, Outcome, Way
from ssp_simulator.clock import YEAR_S
from ssp_simulator.storing import Store
from ssp_solver.arrays import Floats

_FLAT_SHARE = 0.01
"""A battery is changed when this share of it is left."""


def first_wakings_s(state: NetworkState, seed: int) -> Floats:
    """A random time within each device's first report interval. 0 for a device that has none."""
    interval_s = np.array([device.report_interval_s or 0 for device in state.devices])
    return np.asarray(interval_s * np.random.default_rng([seed, 4]).random(len(interval_s)))


class Totals:
    """Arrays have a row for each device. `sleepers` are counted reading by reading, and the others by their rates."""

    def __init__(self, state: NetworkState, seed: int = 0, sleepers: Collection[str] = ()) -> None:
        devices = state.devices
        self.bits, self.joules, self._orders, self._joins = np.zeros((4, len(devices)))
        self._order_j, self._join_j = np.array([(s.order_j, s.join_j) for s in senders_of(state)]).reshape(-1, 2).T
        self._full_j = np.array([device.full_j or np.nan for device in devices])
        self._used_j = self._full_j - np.array([device.left_j or 0 for device in devices])
        self._row = {device.id: u for u, device in enumerate(devices)}
        self.seconds = self._offered_bits = self._relayed_bits = self._offered_relayed_bits = 0.0
        self.lost_bits = dict.fromkeys(LOSSES, 0.0)
        self._max_delay_s = [state.max_delay_s(device) for device in devices]
        self._interval_s = np.array([(one.id not in sleepers and one.report_interval_s) or np.inf for one in devices])
        self._first_s, self._rng = first_wakings_s(state, seed), np.random.default_rng([seed, 5])
        self._readings, self._stores = Counter[str](), defaultdict[str, Store](Store)

    @property
    def battery_j(self) -> Floats:
        """What each device has left. NaN without a battery."""
        return np.asarray(
            self._full_j - (np.maximum(self._used_j, 0) + self.joules) % ((1 - _FLAT_SHARE) * self._full_j)
        )

    def add(self, outcome: Outcome, seconds: float) -> None:
        made_before, self.seconds = self._readings_made(), self.seconds + seconds
        self.bits += seconds * outcome.delivered_bps
        self.joules += seconds * outcome.draw_w
        self.lost_bits = {cause: bits + seconds * outcome.lost_bps[cause] for cause, bits in self.lost_bits.items()}
        self._offered_bits += seconds * float(outcome.offered_bps.sum())
        self._relayed_bits += seconds * float(outcome.delivered_bps[outcome.is_relayed].sum())
        self._offered_relayed_bits += seconds * float(outcome.offered_bps[outcome.is_relayed].sum())
        made = (self._readings_made() - made_before).astype(np.int64)
        for u, node in outcome.stored_at.items():
            due_s = self.seconds + self._max_delay_s[u]
            self._stores[node].keep(u, seconds * float(outcome.offered_bps[u]), int(made[u]), due_s)
            made[u] = 0
        shares = outcome.delivered_bps / np.where(outcome.offered_bps > 0, outcome.offered_bps, 1)
        arrived = int(self._rng.binomial(made, shares.clip(0, 1)).sum())
        self._readings.update(on_time=arrived, lost=int(made.sum()) - arrived)

    def _readings_made(self) -> Floats:
        return np.asarray(np.ceil((self.seconds - self._first_s) / self._interval_s))

    def add_reading(self, u: int, bits: float, node: str, is_relayed: bool, way: Way | None) -> None:
        """Count a sleeping device's reading. With no `way` onwards, the node stores it."""
        self._offered_bits += bits
        self._offered_relayed_bits += bits * is_relayed
        if way is None:
            self._stores[node].keep(u, bits, 1, self.seconds + self._max_delay_s[u])
        elif self._rng.random() < way.share:
            self.bits[u] += bits
            self._relayed_bits += bits * is_relayed
            self._readings["on_time"] += 1
        else:
            self.lost_bits[way.loss] += bits
            self._readings["lost"] += 1

    def add_unsent_reading(self) -> None:
        self._readings["lost"] += 1

    def empty_stores(self, outcome: Outcome, living: Collection[str]) -> None:
        """A router passes on all that it stores once it has a working route. If it fails, that is lost."""
        for node, store in list(self._stores.items()):
            if node not in living:
                self.lost_bits["node_down"] += sum(store.bits.values())
                self._readings["lost"] += store.due.total()
            elif (way := outcome.ways.get(node)) and way.share > 0:
                self.bits[list(store.bits)] += list(store.bits.values())
                self._relayed_bits += sum(store.bits.values())
                late = store.late(self.seconds)
                self._readings.update(late=late, on_time=store.due.total() - late)
            else:
                continue
            del self._stores[node]

    def charge(self, devices: Iterable[str]) -> None:
        """Count one order for each of these devices."""
        rows = [self._row[name] for name in devices if name in self._row]
        self._orders[rows] += 1
        self.joules[rows] += self._order_j[rows]

    def charge_join(self, u: int) -> None:
        self._joins[u] += 1
        self.joules[u] += self._join_j[u]

    def reading(self) -> dict[str, Any]:
        each = self.bits / np.where(self.joules > 0, self.joules, 1)
        orders, device_hours = int(self._orders.sum()), len(self._row) * self.seconds / 3600
        stores, batteries = self._stores.values(), float(np.nansum(self.joules / self._full_j))
        overdue = sum(store.late(self.seconds) for store in stores)
        readings = {fate: self._readings[fate] + overdue * (fate == "late") for fate in ("on_time", "late", "lost")}
        return {
            "bits": float(self.bits.sum()),
            "offered_bits": self._offered_bits,
            "relayed_bits": self._relayed_bits,
            "offered_relayed_bits": self._offered_relayed_bits,
            "stored_bits": float(sum(sum(store.bits.values()) for store in stores)),
            "readings": {"sent": sum(readings.values()), **readings},
            "stored_readings": sum(store.due.total() for store in stores) - overdue,
            "joules": float(self.joules.sum()),
            "bits_per_j": float(self.bits.sum() / (self.joules.sum() or 1)),
            "median_device_bits_per_j": float(np.median(each)) if len(each) else 0.0,
            "battery_changes_per_year": batteries * YEAR_S / self.seconds if self.seconds else 0.0,
            "orders": orders,
            "orders_per_device_hour": orders / device_hours if device_hours else 0.0,
            "order_joules": float(self._orders @ self._order_j),
            "joins": int(self._joins.sum()),
            "join_joules": float(self._joins @ self._join_j),
        }
