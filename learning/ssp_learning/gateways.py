"""What the uplinks of all devices tell of each gateway: when it was out, and its noise."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache

from ssp_documents.nodes import Node

_OUT_AFTER_GAPS, _LEAST_OUTAGE_S = 12, 60
_LEAST_FRAMES, _MEMORY_FRAMES = 10, 100
_SATURATES_DB = 5


@dataclass(slots=True)
class Gateway:
    heard_at: float = 0
    frames: int = 0
    """Up to the number that the means below follow."""
    gap_s: float = 0
    """The mean time between two frames."""
    outage: tuple[float, float] = (0, 0)
    """The last one that has ended."""
    noise_dbm: float | None = None

    def hear(self, at_s: float) -> None:
        if (gap_s := at_s - self.heard_at) <= 0:
            return
        if gap_s > _LEAST_OUTAGE_S and self._is_silent(at_s):
            self.outage, gap_s = (self.heard_at, at_s), _OUT_AFTER_GAPS * self.gap_s
        if self.heard_at:
            self.frames += self.frames < _MEMORY_FRAMES
            self.gap_s += (gap_s - self.gap_s) / self.frames
        self.heard_at = at_s

    def _is_silent(self, at_s: float) -> bool:
        """Whether it has heard nobody for far longer than is usual."""
        silence_s = at_s - self.heard_at
        return silence_s > _OUT_AFTER_GAPS * self.gap_s and silence_s > _LEAST_OUTAGE_S and self.frames >= _LEAST_FRAMES

    def out_since(self, at_s: float) -> float | None:
        """When its outage began, if it was out at this time."""
        if self.outage[0] < at_s < self.outage[1]:
            return self.outage[0]
        return self.heard_at if self._is_silent(at_s) else None

    def true_snr_db(self, snr_db: float, rssi_dbm: float | None, stated_noise_dbm: float) -> float:
        """A reported SNR saturates, so a high one is taken from the RSSI. Low ones show the noise to take off that."""
        if rssi_dbm is None:
            return snr_db
        if snr_db > _SATURATES_DB:
            return max(snr_db, rssi_dbm - max(stated_noise_dbm, self.noise_dbm or stated_noise_dbm))
        noise_dbm = rssi_dbm - 10 * math.log10(1 + 10 ** (snr_db / 10))
        self.noise_dbm = noise_dbm if self.noise_dbm is None else self.noise_dbm + (noise_dbm - self.noise_dbm) / 20
        return snr_db


class Gateways:
    """They are looked up as they are needed. `find` gives a node's record, its stated noise, and whether it is up."""

    USUAL_NOISE_DBM = float(Node.model_fields["noise_dbm"].default)

    def __init__(self, find: Callable[[str], tuple[Gateway, float, bool]]) -> None:
        self._find = cache(find)

    def __getitem__(self, node: str) -> Gateway:
        return self._find(node)[0]

    def noise_dbm(self, node: str) -> float:
        return self._find(node)[1]

    def is_up(self, node: str) -> bool:
        return self._find(node)[2]

    def out_since(self, node: str, at_s: float) -> float | None:
        """When its outage began, if it was out at this time. One that is known to be down is excused for as long."""
        gateway, _, is_up = self._find(node)
        return gateway.out_since(at_s) if is_up or at_s <= gateway.heard_at else at_s

    def hear(self, at_s: float, received: Mapping[str, tuple[float, float | None]]) -> dict[str, float]:
        """Returns the true SNR at each of them."""
        snrs_db = {}
        for node, (snr_db, rssi_dbm) in received.items():
            gateway, noise_dbm, _ = self._find(node)
            gateway.hear(at_s)
            snrs_db[node] = gateway.true_snr_db(snr_db, rssi_dbm, noise_dbm)
        return snrs_db
