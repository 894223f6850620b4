"""The meters under one rule, and what becomes of their readings and batteries."""

from typing import Self

import numpy as np

from ssp_documents.forecast import RELIABLE
from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY
from ssp_simulator.lorawan.air import Air, Uplinks
from ssp_simulator.lorawan.lora import FACTOR
from ssp_simulator.lorawan.meters import Meters
from ssp_simulator.lorawan.rules import DefaultRule, Heard, Rule, Server
from ssp_solver.arrays import Floats, Ints

SETTLING_READINGS = 100
YEAR_S = DAYS_A_YEAR * SECONDS_A_DAY


class Trial:
    """Trials on one `Air` meet the same draws, but not each other's frames."""

    def __init__(self, air: Air, rule: Rule, orders: Ints) -> None:
        self._air, self.site = air, air.site
        self.meters, self._server = Meters(air.site, orders), Server(air.site, rule, orders)
        self.sent, self.arrived, self.orders = np.zeros((3, len(orders)), dtype=np.int64)
        self._sending_j = np.zeros(len(orders))

    @classmethod
    def under_default_rule(cls, air: Air, margin_db: float) -> Self:
        """From the slowest lawful data rate, after 100 readings each that are not counted."""
        trial = cls(air, DefaultRule(air.site, margin_db), air.site.slowest_orders())
        one, longest_s = np.ones_like(trial.sent), air.site.interval_s.max(initial=0)
        for number in range(-SETTLING_READINGS, 0):
            trial.send(number * one, one, number * longest_s)
        for counts in (trial.sent, trial.arrived, trial.orders, trial._sending_j):
            counts[:] = 0
        return trial

    def send(self, number: Ints, readings: Ints, at_s: float) -> Uplinks:
        """Each device sends so many `readings`, from this `number` on. The first is played, and stands for them all."""
        air, meters, device = self._air, self.meters, np.flatnonzero(readings)
        uplinks = air.sample(meters.orders, device, number[device], at_s)
        heard = device[arrived := uplinks.arrived]
        self.sent += readings
        self.arrived[heard] += readings[heard]
        self._sending_j[device] += readings[device] * self.site.sending_j(device, uplinks.orders)
        best_db = uplinks.snr_db[arrived].max(axis=1, initial=-np.inf)
        ordered, orders = self._server.answer(
            Heard(heard, meters.counter[heard], meters.orders[heard, FACTOR], best_db)
        )
        # Where the readings that were not played are sure to be lost too, they count towards backing off.
        is_cut_off = ~arrived
        is_cut_off[~arrived] = air.is_out_of_reach(device[~arrived], meters.orders)
        meters.finish_uplinks(device, heard, np.where(is_cut_off, readings[device], 1))
        meters.take(ordered, orders)
        self.orders[ordered] += 1
        return uplinks

    def live(self, from_s: float, until_s: float, one_by_one: int = 0) -> list[Uplinks]:
        """Play each device's first few readings of this span `one_by_one`, and one more for all the rest."""
        number, end, played = self._air.readings_before(from_s), self._air.readings_before(until_s), []
        for turn in range(one_by_one + 1):
            if (readings := np.minimum(end - number, 1) if turn < one_by_one else end - number).any():
                played.append(self.send(number, readings, from_s))
                number = number + readings
        return played

    @property
    def unreliable(self) -> int:
        """The devices of which under 90% of the readings have arrived."""
        return int((self.arrived < RELIABLE * self.sent).sum())

    def energy_j(self, seconds: float | Floats) -> dict[str, Floats]:
        """By what it is spent on, and by device."""
        wake_j, order_j, idle_w, discharge = (
            np.array(self.site.state.energy_figures(name))
            for name in ("wake_j", "order_j", "idle_power_w", "self_discharge_per_year")
        )
        return {
            "sending": self._sending_j,
            "waking": self.sent * wake_j,
            "orders": self.orders * order_j,
            "joins": np.zeros(len(self.sent)),
            "sleep": seconds * idle_w,
            "self_discharge": seconds / YEAR_S * discharge * self.site.full_j,
        }

    def battery_changes_per_year(self, seconds: float | Floats) -> float:
        """Over all devices, since one that is not heard still sends. A flat battery of unknown size does not count."""
        full_j = np.where(self.site.full_j > 0, self.site.full_j, np.inf)
        return float(
            np.sum(sum(self.energy_j(seconds).values()) / full_j * YEAR_S / np.where(seconds, seconds, np.inf))
        )
