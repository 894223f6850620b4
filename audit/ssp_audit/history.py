"""What happened to one device: its readings, its gaps, and how near the floor it was heard."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssp_audit.log import Log, receptions_of
from ssp_audit.replay import Replay
from ssp_audit.sequence import Sequence
from ssp_documents.lorawan import Region, floor_db
from ssp_solver.arrays import Bools, Floats, Ints

_NEIGHBOURS = 8
_NEAR_FLOOR_DB, _NEAR_FLOOR_SPREADS = 5, 2
"""The uplinks around a gap are near the floor if their mean is within either of these of it."""
_STRONG_DB, _ALONE = 10, 0.9


@dataclass(frozen=True)
class History:
    """The arrays have a row for each reading that arrived, in time order."""

    at_s: Floats
    lost: Ints
    """Since the row before."""
    main: Ints
    margin_db: Floats
    """Of the best SNR over the floor. NaN without an SNR, or at a data rate that is not planned."""
    excused: int
    heard_by: Ints
    only_gateway: int | None

    @property
    def arrived(self) -> int:
        return len(self.at_s)

    @cached_property
    def sent(self) -> int:
        return self.arrived + int(self.lost.sum())

    @cached_property
    def usual_margin_db(self) -> float | None:
        known_db = np.sort(self.margin_db[np.isfinite(self.margin_db)])
        return float(known_db[len(known_db) // 2]) if len(known_db) else None

    @property
    def is_strong(self) -> bool:
        return self.arrived >= _NEIGHBOURS and bool((self.margin_db >= _STRONG_DB).mean() >= 0.8)

    def is_near_floor(self, rows: Ints) -> Bools:
        """Around the gap before each of these rows. A link may have been weak for a part of the log only."""
        is_known, margin_db = np.isfinite(self.margin_db), np.nan_to_num(self.margin_db)
        sums = np.cumsum([is_known, margin_db, margin_db**2], axis=1)
        last, before = np.minimum(rows + _NEIGHBOURS, self.arrived) - 1, rows - _NEIGHBOURS - 1
        count, total, squares = sums[:, last] - sums[:, np.maximum(before, 0)] * (before >= 0)
        mean_db = total / np.maximum(count, 1)
        spread_db = np.sqrt(np.maximum(squares / np.maximum(count, 1) - mean_db**2, 0))
        return np.asarray((count > 0) & (mean_db < np.maximum(_NEAR_FLOOR_DB, _NEAR_FLOOR_SPREADS * spread_db)))


def histories(log: Log, sequences: list[Sequence], played: Replay, region: Region) -> list[History]:
    counts = np.diff(log.first)
    best_db = np.full(len(counts), np.nan)
    best_db[counts > 0] = np.maximum.reduceat(log.snr_db, log.first[:-1][counts > 0])
    floors_db = np.array([floor_db(one) if (one := region.spreading_factor(rate)) else np.nan for rate in range(16)])
    margin_db = best_db - floors_db[log.data_rate.clip(0)]

    def history(sequence: Sequence) -> History:
        is_new = played.is_new[sequence.rows]
        rows = sequence.rows[is_new]
        receptions, heard = receptions_of(log.first, rows)
        alone = np.bincount(log.gateway[log.first[rows[heard == 1]]], minlength=1)
        return History(
            sequence.at_s[is_new],
            _without_late(played.lost[rows]),
            played.main[rows],
            margin_db[rows],
            int(played.excused[rows].sum()),
            log.gateway[receptions],
            int(alone.argmax()) if alone.max() >= _ALONE * max(int((heard > 0).sum()), 1) else None,
        )

    return [*map(history, sequences)]


def _without_late(lost: Ints) -> Ints:
    """Take each uplink that came late off the last gap before it."""
    return np.diff(np.minimum.accumulate(np.cumsum(lost)[::-1])[::-1].clip(0), prepend=0)
