"""Readings as frames in time. A device sends one at a random moment in each of its intervals.

Every draw is tied to the device, the reading's number, the transmission and the node, and never to an order.
"""

from typing import NamedTuple

import numpy as np

from ssp_simulator.lorawan.chance import Purpose, keyed, normal, uniform
from ssp_simulator.lorawan.gateways import Arrivals, received
from ssp_simulator.lorawan.lora import CAPTURE_DB, FACTOR, FLOOR_DB, TRANSMISSIONS
from ssp_simulator.lorawan.site import Site
from ssp_solver.arrays import Bools, Floats, Ints

_LEAST_PAUSE_S, _MOST_PAUSE_S = 3.0, 5.0
"""Before a repeat: 2 s for the receive windows, and 1 to 3 s at random."""
_DEEPEST_SIGMAS = 4
"""A frame is left out at a node where it would need more luck than this to be heard or to do harm."""
_LINKS_AT_ONCE = 1_000_000


class Readings(NamedTuple):
    device: Ints
    number: Ints
    at_s: Floats


class Uplinks(NamedTuple):
    """A row for each reading that was sent."""

    device: Ints
    number: Ints
    at_s: Floats
    orders: Ints
    snr_db: Floats
    """Of the first transmission that arrived, at each of the device's `Site.node`. −∞ where it was not forwarded."""

    @property
    def arrived(self) -> Bools:
        return np.asarray(np.isfinite(self.snr_db).any(axis=1))


class Air:
    """Set `gain_db` and `forwards` as the world changes. `orders` always has a row for every device."""

    def __init__(self, site: Site, seed: int = 1, run: int = 0) -> None:
        self.site, self._capture_db = site, CAPTURE_DB[site.settings.rejection]
        root = np.random.SeedSequence([seed, run]).generate_state(1, np.uint64)
        self._keys = keyed(root.astype(np.uint64), site.everyone)
        self.gain_db = site.gain_db
        self.forwards = site.forwarding(np.array([node.up for node in site.nodes], dtype=bool))
        self._rate_hz = float((1 / site.interval_s).sum()) or 1.0

    def readings_before(self, time_s: float) -> Ints:
        """By device. It is also the number of the next one."""
        whole, part = np.divmod(time_s / self.site.interval_s, 1)
        number = whole.astype(np.int64)
        return np.asarray(number + (uniform(keyed(self._keys, number), Purpose.TIME) < part))

    def play(self, orders: Ints, from_s: float, until_s: float) -> Uplinks:
        """Every reading in this span. Spans may be played in pieces, as each includes the frames around it."""
        readings = self._around(orders, from_s, until_s)
        uplinks = self._send(orders, readings, np.ones(len(readings.device), dtype=bool))
        inside = (uplinks.at_s >= from_s) & (uplinks.at_s < until_s)
        return Uplinks._make(column[inside] for column in uplinks)

    def delivery(self, orders: Ints, seconds: float) -> Floats:
        """The share of each device's readings that arrive, if every frame is played and no order changes."""
        sent, arrived = np.zeros((2, len(orders)))
        step_s = _LINKS_AT_ONCE / self.site.node.shape[1] / self._rate_hz
        for from_s in np.arange(0, seconds, step_s).tolist():
            uplinks = self.play(orders, from_s, min(from_s + step_s, seconds))
            sent += np.bincount(uplinks.device, minlength=len(orders))
            arrived += np.bincount(uplinks.device, uplinks.arrived, len(orders))
        return np.asarray(arrived / np.maximum(sent, 1))

    def sample(self, orders: Ints, device: Ints, number: Ints, from_s: float) -> Uplinks:
        """One reading of each of these devices, against all the real traffic of a short span from `from_s` on.

        The samples do not disturb each other. So a daily meter can be tried as often as one that sends each minute.
        """
        span_s = len(orders) / self._rate_hz / 2
        own = Readings(device, number, from_s + span_s * uniform(keyed(self._keys[device], number), Purpose.TIME))
        both = Readings._make(map(np.concatenate, zip(own, self._around(orders, from_s, from_s + span_s), strict=True)))
        uplinks = self._send(orders, both, np.arange(len(both.device)) >= len(device))
        return Uplinks._make(column[: len(device)] for column in uplinks)

    def gains_db(self, device: int) -> dict[str, float]:
        """Its true mean gains, as a report gives them."""
        links = zip(self.site.node[device].tolist(), self.gain_db[device].tolist(), strict=True)
        return {self.site.nodes[k].id: round(min(gain_db, 0), 2) for k, gain_db in links if gain_db >= -400}

    def is_out_of_reach(self, device: Ints, orders: Ints) -> Bools:
        """Whether no node that forwards can hear each of these devices, in all but the rarest fading."""
        best_db = self._mean_snr_db(device, orders[device]).max(axis=1, initial=-np.inf)
        return np.asarray(best_db + _DEEPEST_SIGMAS * self.site.fading_db[device] < FLOOR_DB[orders[device, FACTOR]])

    def _mean_snr_db(self, device: Ints, orders: Ints) -> Floats:
        """−∞ at a node that does not forward, since what happens there changes nothing."""
        noise_dbm = np.where(self.forwards, self.site.noise_dbm, np.inf)[self.site.node[device]]
        return np.asarray(self.site.power_dbm(device, orders)[:, None] + self.gain_db[device] - noise_dbm)

    def _around(self, orders: Ints, from_s: float, until_s: float) -> Readings:
        """The readings of this span, and all whose frames can overlap theirs."""
        site = self.site
        reach_s = (orders[:, TRANSMISSIONS] * (site.airtime_s(site.everyone, orders) + _MOST_PAUSE_S)).max(initial=0)
        first = self.readings_before(from_s - reach_s)
        device, later = _repeated(self.readings_before(until_s + reach_s) - first)
        number = first[device] + later
        at_s = (number + uniform(keyed(self._keys[device], number), Purpose.TIME)) * site.interval_s[device]
        return Readings(device, number, at_s)

    def _send(self, all_orders: Ints, readings: Readings, is_real: Bools) -> Uplinks:
        site, orders = self.site, all_orders[readings.device]
        reading, repeat = _repeated(orders[:, TRANSMISSIONS])
        keys = keyed(self._keys[readings.device[reading]], readings.number[reading], repeat)
        airtime_s = site.airtime_s(readings.device, orders)[reading]
        waited_s = np.cumsum(
            airtime_s + _LEAST_PAUSE_S + (_MOST_PAUSE_S - _LEAST_PAUSE_S) * uniform(keys, Purpose.PAUSE)
        )
        start_s = readings.at_s[reading] + (waited_s - waited_s[np.arange(len(reading)) - repeat])
        channel = (site.settings.channels * uniform(keys, Purpose.CHANNEL)).astype(np.int64)
        is_lost = uniform(keys, Purpose.LOSS) < site.loss[readings.device[reading]]

        mean_db, by_start = self._mean_snr_db(readings.device, orders), np.argsort(start_s)
        least_db = np.nanmin(FLOOR_DB) - self._capture_db.max() - _DEEPEST_SIGMAS * site.fading_db[readings.device]
        frame, link = np.nonzero((mean_db >= least_db[:, None])[reading[by_start]])
        row = reading[frame := by_start[frame]]
        node = site.node[device := readings.device[row], link]
        snr_db = mean_db[row, link] + site.fading_db[device] * normal(keys[frame], node)
        times_s = start_s[frame], (start_s + airtime_s)[frame]
        arrivals = Arrivals(node, device, channel[frame], orders[row, FACTOR], *times_s, snr_db, is_real[row])
        heard = np.flatnonzero(received(arrivals, site.demodulators, self._capture_db) & ~is_lost[frame])

        first = np.full(len(orders), len(reading))
        np.minimum.at(first, row[heard], frame[heard])
        heard, found_db = heard[frame[heard] == first[row[heard]]], np.full(mean_db.shape, -np.inf)
        found_db[row[heard], link[heard]] = snr_db[heard]
        return Uplinks(*readings, orders, found_db)


def _repeated(counts: Ints) -> tuple[Ints, Ints]:
    """Each index as often as its count, and which of those times it is."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]
