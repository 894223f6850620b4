"""One device as its uplinks show it: which order it holds, and the tallies of its links."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ssp_learning.gateways import Gateways
from ssp_learning.menu import Sender
from ssp_learning.tallies import BLOCK, Frame, Gap, Tallies

_BACKS_OFF_AFTER = 96
"""With no downlink for so many uplinks, a device returns to full power. Later it slows down, a data rate at a time."""
_MOST_ORDERS = 8


class Setting(NamedTuple):
    spreading_factor: int
    tx_power_index: int
    transmissions: int


class Heard(NamedTuple):
    """An uplink. Its last three are None where it does not say."""

    at_s: float
    counter: int
    session: str | None
    received: Mapping[str, tuple[float, float | None]]
    """SNR and RSSI by gateway."""
    spreading_factor: int | None
    """None at a data rate that is not planned."""
    payload_bytes: int | None = None
    tx_power_index: int | None = None
    transmissions: int | None = None


@dataclass(slots=True)
class Meter:
    tallies: Tallies = field(default_factory=Tallies)
    may_hold: list[Setting] = field(default_factory=list)
    """What it is known to hold, and then the orders that it may have taken since."""
    backed_off_from_db: float | None = None
    """The threshold at which it last gave up being heard."""
    was_fixed_by_uplink: bool = False
    was_observed: bool = False
    """Whether it has cleared its ADR bit; and whether it was only watched before, as it will be if it sets it again."""
    order_outcome: str | None = None

    @property
    def sending(self) -> Setting:
        """It is taken to send at the highest power that it may be holding, which never overstates a gain."""
        if len(self.may_hold) == 1:
            return self.may_hold[0]
        factor, _, times = self.may_hold[0]
        return Setting(factor, min(index for held, index, _ in self.may_hold if held == factor), times)

    @property
    def may_repeat_more(self) -> bool:
        factor, _, times = self.may_hold[0]
        return any(one.spreading_factor == factor and one.transmissions > times for one in self.may_hold)

    def holds(self, order: Setting | None) -> bool:
        return self.may_hold == [order]

    def hear(self, uplink: Heard, ordered: Setting | None, sender: Sender, gateways: Gateways) -> Gap | None:
        """`ordered` is the newest order that it has been given, if any. Returns None for a repeated uplink."""
        tallies = self.tallies
        step = tallies.step_to(uplink.at_s, uplink.counter, uplink.session)
        if not tallies.is_new(step):
            return None
        factor, is_late, has_backed_off = uplink.spreading_factor, step is not None and step < 0, False
        if factor and not is_late:
            has_rejoined = step is None and uplink.counter < tallies.counter
            has_backed_off = self._follow(uplink, factor, ordered, has_rejoined or (step or 0) >= _BACKS_OFF_AFTER)
        snrs_db = gateways.hear(uplink.at_s, uplink.received)
        if not factor or is_late:
            # A late one may have been sent on an earlier order, so it only counts as not lost.
            frame = Frame(uplink.at_s, uplink.counter, uplink.session, 0, 1, {}, uplink.payload_bytes)
            return tallies.add(frame, step, gateways.out_since)
        _, index, times = self.sending
        levels_db = {node: snr_db - sender.powers_dbm[index] for node, snr_db in snrs_db.items()}
        if tallies.uplinks >= BLOCK:
            self.backed_off_from_db = None
        if has_backed_off:
            main = tallies.main
            tallies.start_again()
            tallies.main, self.backed_off_from_db = main, sender.threshold_db(factor - 1, 0)
        threshold_db = sender.threshold_db(factor, index)
        frame = Frame(uplink.at_s, uplink.counter, uplink.session, threshold_db, times, levels_db, uplink.payload_bytes)
        return tallies.add(frame, step, gateways.out_since)

    def _follow(self, uplink: Heard, factor: int, ordered: Setting | None, may_be_reset: bool) -> bool:
        """Narrow down what it holds. Returns whether it has backed off from an order."""
        before = self.may_hold
        index, times = uplink.tx_power_index, uplink.transmissions
        is_settled = len(before) == 1 and ordered in (None, before[0]) and not may_be_reset
        if is_settled and before[0].spreading_factor == factor and index is None and times is None:
            return False
        possible = [*before, ordered] if ordered and ordered not in before else before
        fitting = [
            one
            for one in possible
            if one.spreading_factor == factor
            and index in (None, one.tx_power_index)
            and times in (None, one.transmissions)
        ]
        usual_times = before[0].transmissions if before and not may_be_reset else 1
        if not fitting or (may_be_reset and index is None):
            fitting = [*dict.fromkeys([Setting(factor, index or 0, times or usual_times), *fitting])]
        elif not before and (index is None or times is None):
            # Its data rate is not known to be new, so it may be a coincidence.
            fitting = [*dict.fromkeys([Setting(factor, index or 0, times or 1), *fitting])]
        waiting = [ordered] if ordered and ordered not in fitting else []
        self.may_hold = [*fitting[:1], *[*fitting[1:], *waiting][1 - _MOST_ORDERS :]]
        is_unordered = all(one.spreading_factor != factor for one in possible)
        return bool(ordered and before and is_unordered and factor > before[0].spreading_factor)
