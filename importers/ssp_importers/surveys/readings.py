"""Turn a reading into a gain. Logs and tables both come through here, so a reading means the same in either."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ssp_documents.messages import shown
from ssp_documents.units import counted, some
from ssp_importers.notes import say
from ssp_importers.surveys.gains import Place, are_apart
from ssp_importers.tally import Tally

LEAST_RSSI_DBM = -200
"""No receiver reads this. Loggers write it, or -999, for "not heard"."""
_CLEAR_SNR_DB = 5
"""From this SNR up, the RSSI is taken as the signal's power. The noise adds 1.2 dB at most."""
_LEAST_SNR_DB = -50
"""A lower SNR is a placeholder."""


class Reading(NamedTuple):
    value: float | None
    quantity: str = "rssi"
    """rssi, path_loss or gain."""
    snr_db: float | None = None
    signal_dbm: float | None = None
    """The signal's power without the noise, if the receiver reports it beside the RSSI."""

    @property
    def is_placeholder(self) -> bool:
        value = self.value
        return not value or abs(value) in (999, 9999) or (self.quantity == "rssi" and value <= LEAST_RSSI_DBM)


def noise_share_db(snr_db: float | None) -> float:
    """How far the RSSI, which includes the noise, lies above the signal: 10 log10(1 + 1/SNR).

    Above an SNR of 0 dB the share tapers linearly to nothing, so that there is no step at any SNR.
    """
    if snr_db is None or not _LEAST_SNR_DB < snr_db < _CLEAR_SNR_DB:
        return 0.0
    return 10 * math.log10(1 + 10 ** (-min(snr_db, 0) / 10)) * (1 - max(snr_db, 0) / _CLEAR_SNR_DB)


class Readings:
    """One file's readings: their gains, and the notes on those that were corrected or left out."""

    PLACEHOLDER = "the reading is missing, or is a placeholder such as 0"

    def __init__(self, source: str, tally: Tally) -> None:
        self._source, self._tally = source, tally
        self._corrected, self._left_out = Counter[str](), Counter[str]()
        self._with_snr = self._without_snr = 0
        self._unknown: dict[str, None] = {}

    def gain_db(self, reading: Reading, sent_dbm: float) -> float:
        """The gain for a reading that is no placeholder. Only an RSSI needs the sender's power."""
        assert reading.value is not None
        if reading.quantity != "rssi":
            return -reading.value if reading.quantity == "path_loss" else reading.value
        if reading.signal_dbm is not None and LEAST_RSSI_DBM < reading.signal_dbm < 0:
            self._corrected["took the signal's own power in place of the RSSI for {}"] += 1
            return reading.signal_dbm - sent_dbm
        self._without_snr += reading.snr_db is None
        self._with_snr += reading.snr_db is not None
        if share_db := noise_share_db(reading.snr_db):
            self._corrected["corrected the RSSI of {} near or below the noise by the SNR"] += 1
            return round(reading.value - share_db, 2) - sent_dbm
        return reading.value - sent_dbm

    def unknown(self, name: str, noun: str = "receiver") -> str:
        """Note a receiver that is not among the nodes, and return the reason to leave its reading out."""
        self._unknown[name] = None
        return f"the {noun} that heard it is not among the nodes"

    def count_row(self, row: int, used: int, reasons: Sequence[str]) -> None:
        """A row is kept if any of its readings is used. `reasons` has an entry for each of the others."""
        if used:
            self._left_out.update(reasons)
        else:
            self._tally.skip(row, reasons[0] if reasons else "it has no reading")

    def summarise(self) -> None:
        for text, count in self._corrected.items():
            say(f"{self._source}: {text.format(counted(count, 'reception'))}.")
        if self._with_snr and self._without_snr:
            lacking = counted(self._without_snr, "reception")
            say(f"{self._source}: no SNR for {lacking}, so any noise still counts as signal there.")
        for reason, count in self._left_out.items():
            say(f"{self._source}: left out {counted(count, 'reception')} and kept the others beside it: {reason}.")
        if names := [shown(name) for name in self._unknown]:
            say(f"{self._source}: {some(names)} {'is' if len(names) == 1 else 'are'} not among the nodes.")


class ReceiverPlaces:
    """Finds the receivers that report from more than one place."""

    def __init__(self) -> None:
        self._first: dict[str, Place] = {}
        self._moved: dict[str, None] = {}

    def note(self, receiver: str, place: Place) -> None:
        if place and (first := self._first.setdefault(receiver, place)) != place and are_apart((first, place)):
            self._moved[receiver] = None

    def warn(self) -> None:
        if self._moved:
            finding = f"{counted(len(self._moved), 'receiver')} moved: {some([*self._moved])}"
            harm = "Readings from several places count as one node's, so its gains may hold at none of them"
            say(f"Warning: {finding}. {harm}. Import only the readings from its present place.")
