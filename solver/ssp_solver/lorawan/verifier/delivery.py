"""The model of delivery, worked out node by node and apart from the planner's tables. docs/lorawan.md states it."""

import math

import numpy as np
from scipy.special import ndtr

from ssp_documents.lorawan import FRAME_OVERHEAD_BYTES
from ssp_solver.arrays import Floats, Ints, sum_by
from ssp_solver.lorawan.network import Links, LorawanNetwork
from ssp_solver.lorawan.orders import spreading_factor, transmissions
from ssp_solver.lorawan.physics import (
    FASTEST,
    LEVELS_DB,
    REJECTION_DB,
    SHARED_COLLISIONS,
    floor_db,
    interferers_fading_db,
)

_LOWEST_WANTED_DB = -24
_SPAN = len(LEVELS_DB) + 40


def hearing(network: LorawanNetwork, snr_db: Floats, orders: Ints) -> Floats:
    """For each device and link: the chance that a transmission reaches the floor."""
    level_db = snr_db + network.power_dbm(network.everyone, orders)[:, None]
    return np.asarray(1 - ndtr((floor_db(spreading_factor(orders))[:, None] - level_db) / network.fading_db[:, None]))


class Traffic:
    """What reaches each node when the devices send so."""

    def __init__(self, network: LorawanNetwork, sent: Ints) -> None:
        self._network, self._sent, nodes = network, sent, max(len(network.node_ids), 1)
        self._rate, self._airtime_s = (
            transmissions(sent) / network.interval_s,
            network.airtime_s(network.everyone, sent),
        )
        node, frames = (
            network.links.node.ravel(),
            hearing(network, network.links.median_snr_db, sent) * self._rate[:, None],
        )
        bits = 8 * (network.payload_bytes + FRAME_OVERHEAD_BYTES)
        self.heard_bps = sum_by(node, (frames * bits[:, None]).ravel(), nodes)
        offered = np.bincount(node, (frames * self._airtime_s[:, None]).ravel(), nodes)
        self._has_demodulator = np.ones(nodes)
        self._has_demodulator[: len(network.node_ids)] -= [*map(_erlang_loss, offered, network.demodulators)]
        self._louder = self._frames_above_each_level(nodes)

    def _levels_db(self, links: Links) -> Ints:
        level_db = links.median_snr_db + self._network.power_dbm(self._network.everyone, self._sent)[:, None]
        return np.round(level_db).clip(LEVELS_DB[0], LEVELS_DB[-1]).astype(np.int64)

    def _frames_above_each_level(self, nodes: int) -> Floats:
        """By node, spreading factor and whole dB: the rate of frames above it, and their share of the time."""
        links, fading_db = self._network.links, interferers_fading_db(self._network.fading_db)
        louder, level = np.zeros((2, nodes * 6, _SPAN)), self._levels_db(links) - LEVELS_DB[0]
        place = (links.node * 6 + spreading_factor(self._sent)[:, None] - FASTEST) * _SPAN + level
        for sigma_db in np.unique(fading_db):
            some, steps = fading_db == sigma_db, np.arange(_SPAN)
            above = ndtr((steps[:, None] - steps) / sigma_db).round(18)
            for total, amount in zip(louder, (self._rate, self._rate * self._airtime_s), strict=True):
                weights = np.broadcast_to(amount[some, None], place[some].shape)
                total += np.bincount(place[some].ravel(), weights.ravel(), total.size).reshape(total.shape) @ above
        return louder.reshape(2, nodes, 6, _SPAN)

    def _harmful_overlaps(self, links: Links, orders: Ints, level_db: Ints) -> Floats:
        """How many of the others' frames are expected to overlap a transmission at this level, and to destroy it."""
        network, airtime_s = self._network, self._network.airtime_s(self._network.everyone, orders)[:, None]
        needed_db = REJECTION_DB[network.settings.rejection][spreading_factor(orders) - FASTEST]
        total = np.zeros(level_db.shape)
        for other in range(6):
            rate, share = self._louder[:, links.node, other, level_db - needed_db[:, [other]] - LEVELS_DB[0]]
            total += airtime_s * rate + share
        over_own_db = level_db - needed_db[network.everyone, spreading_factor(self._sent) - FASTEST, None]
        own = ndtr((self._levels_db(links) - over_own_db) / interferers_fading_db(network.fading_db)[:, None])
        total -= own * self._rate[:, None] * (airtime_s + self._airtime_s[:, None])
        return total / network.settings.channels

    def reception(self, links: Links, orders: Ints) -> tuple[Floats, Floats]:
        """For each device and link: the chance that a demodulator takes a transmission, and that it then survives."""
        network, heard = self._network, hearing(self._network, links.snr_db, orders)
        mean_db, sigma_db = (
            links.snr_db + network.power_dbm(network.everyone, orders)[:, None],
            network.fading_db[:, None],
        )
        cut = ((floor_db(spreading_factor(orders))[:, None] - mean_db) / sigma_db).clip(-30, 6)
        hazard = np.exp(-cut * cut / 2) / math.sqrt(2 * math.pi) / ndtr(-cut)
        deviation = np.sqrt((1 - hazard * (hazard - cut)).clip(0))
        survival = []
        for point in (hazard - deviation, hazard + deviation):
            level_db = (mean_db + sigma_db * point).clip(_LOWEST_WANTED_DB, LEVELS_DB[-1])
            whole, part = np.divmod(level_db, 1)
            low, high = (self._harmful_overlaps(links, orders, whole.astype(np.int64) + step) for step in (0, 1))
            survival.append(np.exp(-((1 - part) * low + part * high).clip(0, 100)))
        return heard * self._has_demodulator[links.node], np.mean(survival, axis=0)


def arrival(network: LorawanNetwork, orders: Ints, taken: Floats, survives: Floats) -> Floats:
    """The chance that a reading arrives, from those of `Traffic.reception`.

    One draw u decides the shared overlaps: a node is spared them if u is below survives^share. Between two such
    thresholds the same nodes are spared, and those then receive independently.
    """
    spared, receives = survives**SHARED_COLLISIONS, taken * survives ** (1 - SHARED_COLLISIONS)
    edges = np.hstack([np.zeros((len(spared), 1)), np.sort(spared, axis=1)])
    received = np.zeros(len(spared))
    for k in range(spared.shape[1]):
        missed = np.prod(1 - receives * (spared >= edges[:, [k + 1]]), axis=1)
        received += (edges[:, k + 1] - edges[:, k]) * (1 - missed)
    return np.asarray(1 - (1 - received * (1 - network.loss)) ** transmissions(orders))


def _erlang_loss(offered: float, servers: int) -> float:
    """(a^c / c!) / Σ a^k / k!, in logarithms."""
    if offered <= 0:
        return 0
    terms = np.cumsum([0, *np.log(offered / np.arange(1, servers + 1))])
    return float(np.exp(terms[-1] - np.logaddexp.reduce(terms)))
