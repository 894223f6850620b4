"""What is on the air at each node, and the chance that a reading gets through it."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ssp_documents.lorawan import FRAME_OVERHEAD_BYTES
from ssp_solver.arrays import Bools, Floats, Ints, row_batches, sum_by
from ssp_solver.lorawan.network import Links, LorawanNetwork
from ssp_solver.lorawan.orders import NO_ORDER, spreading_factor, transmissions
from ssp_solver.lorawan.physics import (
    FASTEST,
    LEVELS_DB,
    RECEIVERS,
    REJECTION_DB,
    SHARED_COLLISIONS,
    floor_db,
    interferers_fading_db,
)

_LOWEST, _HIGHEST = LEVELS_DB[0], LEVELS_DB[-1]
_WANTED_DB = np.arange(-24, _HIGHEST + 2)
"""The levels at which a received frame's overlaps are tabulated."""
_HARMFUL_DB = np.arange(_WANTED_DB[0] - 6, _WANTED_DB[-1] + 37)
"""The levels above which an interferer can harm those."""
_NEVER = 1e-9


class Chances(NamedTuple):
    delivery: Floats
    surviving: Floats
    """The least delivery after a loss that `survive` names."""


def alone(network: LorawanNetwork, links: Links, device: Ints, orders: Ints) -> Chances:
    """With the air to itself, a transmission is missed with the product over nodes of Φ((floor − SNR) / fading)."""

    def through(receivers: Links) -> Floats:
        margin_db = network.power_dbm(device, orders) - floor_db(spreading_factor(orders))
        return np.asarray(ndtr((receivers.snr_db[device] + margin_db[..., None]) / network.fading_db[device, None]))

    def of_a_reading(heard: Floats) -> Floats:
        return _reading(network, device, orders, 1 - np.prod(1 - heard, axis=-1))

    delivery = of_a_reading(heard := through(links))
    match network.settings.survive:
        case "node":
            head = network.fails_with[links.node[device]]
            left = (heard * (head != head[..., [k]]) for k in range(head.shape[-1]))
            return Chances(delivery, np.min([*map(of_a_reading, left)], axis=0))
        case "band":
            return Chances(delivery, of_a_reading(through(network.base_station_links)))
    return Chances(delivery, delivery)


def _reading(network: LorawanNetwork, device: Ints, orders: Ints, received: Floats) -> Floats:
    """A reading arrives if any of its transmissions does."""
    return np.asarray(1 - (1 - (1 - network.loss[device]) * received) ** transmissions(orders))


class Air:
    """The frames of all devices, as a histogram at each node by spreading factor and level.

    `forwards` marks the nodes whose receptions reach a base station.
    """

    def __init__(self, network: LorawanNetwork, forwards: Bools, orders: Ints) -> None:
        self.network, self.receivers = network, network.links.strongest(forwards)
        self.sent = np.full(len(orders), NO_ORDER)
        """How each device sends, which for a fixed or an observed one is not what it is told."""
        self._fadings_db, self._fading_class = np.unique(interferers_fading_db(network.fading_db), return_inverse=True)
        self._rejection_db = REJECTION_DB[network.settings.rejection]
        nodes = max(len(network.node_ids), 1)
        self._above = np.zeros((2, nodes, 6, len(_HARMFUL_DB)))
        """Frames a second, and then seconds of them a second, that arrive above each level."""
        self.busy, self.heard_bps = np.zeros(nodes), np.zeros(nodes)
        """At each node: the demodulators that frames ask for on average, and the traffic of those that it hears."""
        self.send(orders)

    def send(self, orders: Ints) -> None:
        """Put these orders of all devices on the air. The work follows the number that differ from before."""
        sent = self.network.on_air(orders)
        changed = np.flatnonzero(sent != self.sent)
        before = changed[self.sent[changed] != NO_ORDER]
        device, sign = np.append(changed, before), np.repeat([1, -1], [len(changed), len(before)])
        self._add(device, np.append(sent[changed], self.sent[before]), sign)
        self.sent = sent
        harmful = _WANTED_DB - self._rejection_db[:, :, None] - _HARMFUL_DB[0]
        overlaps = sum(self._above[:, :, other, harmful[:, other]] for other in range(6))
        self._overlaps = np.maximum(overlaps, 0).reshape(2, -1) / self.network.settings.channels
        self.blocking = np.ones(len(self.busy))
        """Erlang's loss formula: the share of frames that find no demodulator free."""
        for count in range(1, int(self.network.demodulators.max(initial=0)) + 1):
            offered = np.maximum(self.busy, 0) * self.blocking
            self.blocking = np.where(count <= self.network.demodulators, offered / (count + offered), self.blocking)

    def _add(self, device: Ints, orders: Ints, sign: Ints) -> None:
        network, nodes = self.network, len(self.busy)
        rate = sign * transmissions(orders) / network.interval_s[device]
        duty, factor = rate * network.airtime_s(device, orders), spreading_factor(orders)
        node, level_db = network.links.node[device], network.links.median_snr_db[device]
        level_db = level_db + network.power_dbm(device, orders)[:, None]
        heard = ndtr((level_db - floor_db(factor)[:, None]) / network.fading_db[device, None])
        bps = rate * 8 * (network.payload_bytes[device] + FRAME_OVERHEAD_BYTES)
        self.busy += sum_by(node.ravel(), (heard * duty[:, None]).ravel(), nodes)
        self.heard_bps += sum_by(node.ravel(), ((heard > _NEVER) * heard * bps[:, None]).ravel(), nodes)
        cell = (node * 6 + factor[:, None] - FASTEST) * len(LEVELS_DB) + _whole_db(level_db) - _LOWEST
        for kind in np.unique(self._fading_class[device]):
            rows = self._fading_class[device] == kind
            for above, amount in zip(self._above, (rate, duty), strict=True):
                counts = sum_by(cell[rows].ravel(), amount[rows].repeat(cell.shape[1]), nodes * 6 * len(LEVELS_DB))
                above += (counts.reshape(-1, len(LEVELS_DB)) @ _fading(self._fadings_db[kind])).reshape(above.shape)

    def chances(self, device: Ints, orders: Ints) -> Chances:
        """Of each device on its order, against what all the others send. A device may be listed many times."""
        found = np.zeros((2, len(device)))
        for rows in row_batches(len(device), 2 * RECEIVERS):
            found[:, rows] = self._chances(device[rows], orders[rows])
        return Chances(*found)

    def _chances(self, device: Ints, orders: Ints) -> Chances:
        def of_a_reading(free: Floats, overlaps: Floats) -> Floats:
            return _reading(self.network, device, orders, _at_any_node(free, overlaps))

        free, overlaps = self.at_nodes(self.receivers, device, orders)
        delivery = of_a_reading(free, overlaps)
        match self.network.settings.survive:
            case "node":
                head = self.network.fails_with[self.receivers.node[device]]
                left = (of_a_reading(free * (head != head[:, [k]]), overlaps) for k in range(head.shape[1]))
                return Chances(delivery, np.min([*left], axis=0))
            case "band":
                return Chances(delivery, of_a_reading(*self.at_nodes(self.network.base_station_links, device, orders)))
        return Chances(delivery, delivery)

    def at_nodes(self, links: Links, device: Ints, orders: Ints) -> tuple[Floats, Floats]:
        """For a transmission on each link: the chance that a demodulator takes it, and −ln of its chance to survive.

        The level of a frame that is heard is a normal that is cut off at the floor. It is taken at two points, which
        have its mean and its deviation.
        """
        network, factor, node = self.network, spreading_factor(orders)[:, None], links.node[device]
        mean_db, fading_db = (
            links.snr_db[device] + network.power_dbm(device, orders)[:, None],
            network.fading_db[device, None],
        )
        short = (floor_db(factor) - mean_db) / fading_db
        heard, short = ndtr(-short), np.clip(short, -30, 6)
        lift = np.exp(-(short**2) / 2) / (np.sqrt(2 * np.pi) * np.maximum(heard, ndtr(-6.0)))
        spread = np.sqrt(np.maximum(1 + short * lift - lift**2, 0))

        airtime_s, sent = network.airtime_s(device, orders)[:, None], self.sent[device]
        own_rate = (transmissions(sent) / network.interval_s[device] / network.settings.channels)[:, None]
        own_rate = own_rate * (airtime_s + network.airtime_s(device, sent)[:, None])
        own_db = _whole_db(links.median_snr_db[device] + network.power_dbm(device, sent)[:, None])
        own_db += self._rejection_db[factor - FASTEST, spreading_factor(sent)[:, None] - FASTEST]
        own_fading_db = self._fadings_db[self._fading_class[device], None]
        row = (node * 6 + factor - FASTEST) * len(_WANTED_DB) - _WANTED_DB[0]

        def overlaps_at(level_db: Ints) -> Floats:
            """A frame overlaps those that begin within the two airtimes. The device's own do not count."""
            rate, duty = (table.take(row + level_db) for table in self._overlaps)
            return np.asarray(airtime_s * rate + duty - own_rate * ndtr((own_db - level_db) / own_fading_db))

        survives = np.zeros(heard.shape)
        for side in (-1, 1):
            level_db = np.clip(mean_db + fading_db * (lift + side * spread), _WANTED_DB[0], _HIGHEST)
            below = np.floor(level_db).astype(np.int64)
            overlaps = (low := overlaps_at(below)) + (level_db - below) * (overlaps_at(below + 1) - low)
            survives += np.exp(-np.clip(overlaps, 0, 100)) / 2
        return heard * (1 - self.blocking[node]), -np.log(survives)


def _at_any_node(free: Floats, overlaps: Floats) -> Floats:
    """Going from the node with the fewest overlaps: it is the first to receive, and no shared overlap has come."""
    order = np.argsort(overlaps, axis=1)
    free, overlaps = np.take_along_axis(free, order, 1), np.take_along_axis(overlaps, order, 1)
    receives = free * np.exp(-(1 - SHARED_COLLISIONS) * overlaps)
    first = receives * np.exp(-SHARED_COLLISIONS * overlaps)
    first[:, 1:] *= np.cumprod(1 - receives[:, :-1], axis=1)
    return np.asarray(first.sum(axis=1))


def _whole_db(level_db: Floats) -> Ints:
    return np.clip(np.rint(level_db), _LOWEST, _HIGHEST).astype(np.int64)


@cache
def _fading(fading_db: float) -> Floats:
    """The chance that a frame of each mean level arrives above each harmful one."""
    chance = ndtr((np.array(LEVELS_DB)[:, None] - _HARMFUL_DB) / fading_db)
    # Products with subnormal numbers are very slow.
    return np.asarray(chance * (chance > 1e-30))
