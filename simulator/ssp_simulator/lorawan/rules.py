"""A network server, and the rules by which it chooses orders: ChirpStack's default, or a plan's."""

from typing import NamedTuple, Protocol

import numpy as np

from ssp_simulator.lorawan.lora import FACTOR, FASTEST, FLOOR_DB, INDEX, TRANSMISSIONS
from ssp_simulator.lorawan.site import Site
from ssp_solver.arrays import Floats, Ints

DEFAULT_MARGIN_DB = 10.0
_HISTORY, _STEP_DB = 20, 3
_LOSS_STEPS = (0.05, 0.10, 0.30)
_NEXT_TRANSMISSIONS = np.array([[1, 1, 2], [1, 2, 3], [2, 3, 3], [3, 3, 3]])
"""By step of loss, and by the transmissions so far."""


class Heard(NamedTuple):
    """What a server sees of uplinks, at most one from each device."""

    device: Ints
    counter: Ints
    factor: Ints
    snr_db: Floats
    """At the node that heard it best."""


class Rule(Protocol):
    def wanted(self, heard: Heard, held: Ints) -> Ints:
        """The order for each of these devices, which the server takes to hold `held`."""

    def forget(self, device: Ints) -> None:
        """These devices' settings have changed."""


class Server:
    """It cannot see a meter's power. A data rate that it did not order tells it that the meter is at index 0."""

    def __init__(self, site: Site, rule: Rule, orders: Ints) -> None:
        self._site, self._rule, self._held = site, rule, orders.copy()

    def answer(self, heard: Heard) -> tuple[Ints, Ints]:
        """The devices that get a new order in the reply, and those orders."""
        strayed = heard.device[heard.factor != self._held[heard.device, FACTOR]]
        self._held[heard.device, FACTOR], self._held[strayed, INDEX] = heard.factor, 0
        self._rule.forget(strayed)
        wanted = self._rule.wanted(heard, held := self._held[heard.device])
        is_new = (wanted != held).any(axis=1) & self._site.takes_orders[heard.device]
        self._held[device := heard.device[is_new]] = wanted[is_new]
        self._rule.forget(device)
        return device, wanted[is_new]


class Planned:
    """Gives each meter its row of `orders`, which may be replaced at any time."""

    def __init__(self, orders: Ints) -> None:
        self.orders = orders

    def wanted(self, heard: Heard, held: Ints) -> Ints:
        return self.orders[heard.device]

    def forget(self, device: Ints) -> None:
        pass


class DefaultRule:
    """ChirpStack v4's: steps = trunc((the best SNR of the last 20 uplinks − the floor − the margin) / 3 dB).

    A step up raises the data rate, or else lowers the power. A step down raises the power, and waits for 20 uplinks.
    Nothing lowers the data rate. Transmissions follow the counters that are missing among 20 uplinks.
    """

    def __init__(self, site: Site, margin_db: float = DEFAULT_MARGIN_DB) -> None:
        self._site, self._margin_db, shape = site, margin_db, (len(site.everyone), _HISTORY)
        self._snr_db, self._counter = np.full(shape, -np.inf), np.zeros(shape, dtype=np.int64)
        self._seen = np.zeros(shape[0], dtype=np.int64)

    def wanted(self, heard: Heard, held: Ints) -> Ints:
        device, place = heard.device, self._seen[heard.device] % _HISTORY
        self._snr_db[device, place], self._counter[device, place] = heard.snr_db, heard.counter
        self._seen[device] += 1
        is_full, factor = self._seen[device] >= _HISTORY, held[:, FACTOR]
        missed = is_full * (heard.counter - self._counter[device, (place + 1) % _HISTORY] + 1 - _HISTORY)
        loss_step = np.searchsorted(_LOSS_STEPS, missed / _HISTORY, side="right")
        transmissions = _NEXT_TRANSMISSIONS[loss_step, held[:, TRANSMISSIONS].clip(1, 3) - 1]
        steps = ((self._snr_db[device].max(axis=1) - FLOOR_DB[factor] - self._margin_db) / _STEP_DB).astype(np.int64)
        steps *= is_full | (steps > 0)
        faster = steps.clip(0, factor - FASTEST)
        return self._site.lawful(device, np.stack([factor - faster, held[:, INDEX] + steps - faster, transmissions], 1))

    def forget(self, device: Ints) -> None:
        self._snr_db[device], self._seen[device] = -np.inf, 0
