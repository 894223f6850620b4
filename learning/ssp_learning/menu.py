"""The orders that one device may be given, by the energy of a reading."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ssp_documents.lorawan import MOST_TRANSMISSIONS, SPREADING_FACTORS, Region, airtime_s, floor_db
from ssp_documents.radios import Radio


class Option(NamedTuple):
    energy_j: float
    threshold_db: float
    transmissions: int


class Sender(NamedTuple):
    """A radio in a region."""

    region: Region
    powers_dbm: tuple[float, ...]
    draws_w: tuple[float, ...]
    """Like `powers_dbm`, by power index."""
    wake_j: float
    listen_j: float

    @classmethod
    def of(cls, region: Region, radio: Radio) -> "Sender":
        dbm, w = zip(*((point.dbm, point.w) for point in radio.tx_draw), strict=True)
        powers_dbm = tuple(min(region.highest_dbm - 2 * index, dbm[-1]) for index in range(16))
        return cls(region, powers_dbm, tuple(np.interp(powers_dbm, dbm, w).tolist()), radio.wake_j, radio.listen_j)

    def threshold_db(self, spreading_factor: int, power_index: int) -> float:
        return floor_db(spreading_factor) - self.powers_dbm[power_index]


@lru_cache(maxsize=256)
def menu_of(sender: Sender, payload_bytes: int, interval_s: float) -> list[Option]:
    region, found = sender.region, []
    for factor, most_bytes in zip(SPREADING_FACTORS, reversed(region.most_payload_bytes), strict=False):
        if payload_bytes > most_bytes or (frame_s := airtime_s(factor, payload_bytes)) > (region.dwell_s or np.inf):
            continue
        most = min(MOST_TRANSMISSIONS, int((region.duty_cycle or 1) * interval_s / frame_s))
        for index in range(region.last_index + 1):
            once_j, threshold_db = frame_s * sender.draws_w[index] + sender.listen_j, sender.threshold_db(factor, index)
            found += [Option(sender.wake_j + times * once_j, threshold_db, times) for times in range(1, most + 1)]
    return sorted(found)
