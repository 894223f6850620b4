"""What each device needs of the nodes, with the air to itself. With these, any set of nodes is judged without a plan.

An order does if Π Φ(−(SNR + reach) / fading) ≤ the share of its transmissions that may be missed, over the nodes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from ssp_solver.arrays import Floats, Ints, row_batches
from ssp_solver.lorawan.network import LorawanNetwork
from ssp_solver.lorawan.orders import NO_ORDER, spreading_factor, transmissions
from ssp_solver.lorawan.physics import RECEIVERS, floor_db

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Needs:
    """Row u has the lawful orders of device u that no cheaper one beats, the cheapest first."""

    cost: Floats
    """Infinite in the rest of a short row. Every row ends in such an entry."""
    reach_db: Floats
    """The power, less the floor."""
    may_miss: Floats
    """Negative in the rest of a short row."""
    fading_db: Floats

    @classmethod
    def of(cls, network: LorawanNetwork, least_days: float = 0.0) -> Self:
        """Only the orders on which the battery lasts `least_days` count."""
        shape = len(network.device_ids), len(network.menu) + 1
        cost, reach_db, may_miss = np.full(shape, np.inf), np.zeros(shape), np.full(shape, -1.0)
        for rows in row_batches(*shape):
            cost[rows, :-1], reach_db[rows, :-1], may_miss[rows, :-1] = _useful(
                network, network.everyone[rows, None], least_days
            )
        width = 1 + int(np.isfinite(cost).sum(axis=1).max(initial=0))
        return cls(cost[:, :width].copy(), reach_db[:, :width].copy(), may_miss[:, :width].copy(), network.fading_db)

    def least_cost(self, device: Ints, snr_db: Floats) -> Floats:
        """Of each device, given a row of its SNRs at 0 dBm. Infinite if no order would do."""
        does = self._missed(device, snr_db) <= self.may_miss[device]
        return np.asarray(np.where(does, self.cost[device], np.inf).min(axis=1))

    def least_snr_db(self, device: Ints, snr_db: Floats, copies: int = 1) -> Floats:
        """By device and order: the SNR at which so many more nodes, beside these, make it or a cheaper one do."""
        missed, may_miss = self._missed(device, snr_db), self.may_miss[device]
        share = np.clip(may_miss / np.maximum(missed, np.maximum(may_miss, 1e-300)), 0, 1) ** (1 / copies)
        least_db = -self.fading_db[device, None] * ndtri(share) - self.reach_db[device]
        return np.minimum.accumulate(least_db, axis=1)

    def _missed(self, device: Ints, snr_db: Floats) -> Floats:
        missed, snr_db = np.ones((len(device), self.cost.shape[1])), strongest_db(snr_db)
        reach_db, fading_db = self.reach_db[device], self.fading_db[device, None]
        for column in snr_db.T:
            missed *= ndtr(-(column[:, None] + reach_db) / fading_db)
        return missed


def strongest_db(snr_db: Floats) -> Floats:
    """Keep in each row the nodes through which a reading can arrive."""
    return snr_db if snr_db.shape[1] <= RECEIVERS else np.partition(snr_db, -RECEIVERS, axis=1)[:, -RECEIVERS:]


def _useful(network: LorawanNetwork, device: Ints, least_days: float) -> tuple[Floats, Floats, Floats]:
    is_fixed = network.fixed[device] != NO_ORDER
    orders = np.where(is_fixed, network.fixed[device], network.menu)
    orders = np.take_along_axis(orders, np.argsort(network.energy_j(device, orders), axis=1, kind="stable"), 1)
    count, reach_db = transmissions(orders), network.power_dbm(device, orders) - floor_db(spreading_factor(orders))
    with np.errstate(divide="ignore", invalid="ignore"):
        may_miss = 1 - (1 - (1 - network.target[device]) ** (1 / count)) / (1 - network.loss[device]) + _ROUNDING
        is_short = network.battery_days(device, orders) < least_days
    may = (is_fixed | network.is_lawful(device, orders)) & (may_miss > 0) & ~is_short
    for times in np.unique(count):
        farthest_db = np.maximum.accumulate(np.where(may & (count >= times), reach_db, -np.inf), axis=1)
        may[:, 1:] &= (count[:, 1:] != times) | (reach_db[:, 1:] > farthest_db[:, :-1])
    first = np.argsort(~may, axis=1, kind="stable")
    columns = np.where(may, network.cost(device, orders), np.inf), reach_db, np.where(may, may_miss, -1)
    cost, reach_db, may_miss = (np.take_along_axis(one, first, 1) for one in columns)
    return cost, reach_db, may_miss
