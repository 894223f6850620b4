"""From a device's tallies to each link's mean level, its fading, and a loss that no signal prevents.

Only frames that arrived are logged, so a weak link looks steady. The readings that did not arrive count here too. A
posterior on a grid is fitted to the weaker uplinks alone, because it is the tail that loses readings.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ssp_learning.tallies import BLOCK, Tallies

Floats = NDArray[np.float64]

_FADINGS_DB = np.array([0.7, 1.2, 1.8, 2.4, 3, 3.7, 4.5, 5.5, 6.7, 8, 10])
_SHIFTS_DB = np.array([-8, -5, -3, -1.5, -0.7, 0, 0.7, 1.5, 3, 5])
_LOSSES = np.array([0.003, 0.01, 0.02, 0.035, 0.055, 0.08, 0.11, 0.15, 0.21, 0.3, 0.4, 0.5, 0.65, 0.8])
_LOSS_PRIOR = np.array([30, 25, 15, 10, 7, 5, 3, 2, 1, 0.7, 0.5, 0.3, 0.2, 0.1])
"""Strong links lose 1 to 11% of their frames."""
_FADING_PRIOR = np.exp(-0.5 * (np.log(_FADINGS_DB / 4) / 0.6) ** 2)
_FITTED_SHARE, _TELLING_LOSSES = 0.6, 4
_TELLING_MARGINS_DB, _BELIEVED_LOSSES = (9, 21), (0.11, 1)
_TAIL_DB = 5
"""A loss that is not believed falls by a factor of e with each so many dB of further margin."""
_DEEP_FADES = 1e-3
"""The chance of each whole dB that a normal law does not explain."""
_FINE_FADINGS_DB = np.arange(0.5, 15.1, 0.25)
_CUTS = np.linspace(-3, 8, 111)
_MEAN_ABOVE_CUT = _CUTS + np.exp(-(_CUTS**2) / 2) / np.sqrt(2 * np.pi) / ndtr(_CUTS)
"""How far the heard part of a normal lies above a threshold, when its mean is `_CUTS` deviations above that."""


@dataclass(frozen=True)
class Links:
    """A device's links, as the planner models them."""

    levels_db: Mapping[str, float]
    fading_db: float
    loss: float

    def missed(self, threshold_db: float) -> float:
        """The chance that no gateway receives one transmission."""
        unheard, cdf = 1.0, NormalDist(0, max(self.fading_db, 1e-3)).cdf
        for level_db in self.levels_db.values():
            unheard *= cdf(threshold_db - level_db)
        return self.loss + (1 - self.loss) * unheard


class Posterior:
    """Over a common shift of the links' levels, the fading and the loss. Its axes are in that order."""

    def __init__(self, tallies: Tallies) -> None:
        self._nodes, self._levels_db = list(tallies.links), _mean_levels_db(tallies)
        tried = [one for one in tallies.trials if one.arrived + one.lost >= BLOCK / 2] or tallies.trials[-1:]
        self._safest_db = min(one.threshold_db for one in tried)
        count = sum(tallies.best.values())
        variance = 0.5 + 2 * _FADINGS_DB**2 / count
        of_shift = -(_SHIFTS_DB[:, None] ** 2) / variance / 2 + np.log(
            np.gradient(_SHIFTS_DB)[:, None] / np.sqrt(variance)
        )
        log_weight = (of_shift + np.log(_FADING_PRIOR))[..., None] + np.log(_LOSS_PRIOR) + self._log_likelihood(tallies)
        self._weight = np.exp(log_weight - log_weight.max())
        self._weight /= self._weight.sum()
        levels = self._levels_db + _SHIFTS_DB[:, None, None]
        self.levels_db = np.einsum("sf,sfk->k", self._weight.sum(axis=2), levels)

    @staticmethod
    def has_enough(tallies: Tallies) -> bool:
        """Whether it would say more than a state's own figures, or a first guess."""
        return (
            tallies.uplinks >= BLOCK
            or sum(trial.lost for trial in tallies.trials) >= _TELLING_LOSSES <= tallies.uplinks
        )

    def _unheard(self, thresholds_db: Floats) -> Floats:
        """Shape (shifts, fadings, 1, thresholds)."""
        margins_db = thresholds_db[:, None] - self._levels_db[:, None] - _SHIFTS_DB[:, None, None, None]
        return np.asarray(ndtr(margins_db / _FADINGS_DB[:, None, None]).prod(axis=-1)[:, :, None])

    def _missed(self, thresholds_db: Floats) -> Floats:
        return np.asarray(_LOSSES[:, None] + (1 - _LOSSES[:, None]) * self._unheard(thresholds_db))

    def _log_likelihood(self, tallies: Tallies) -> Floats:
        levels_db, counts = np.array(sorted(tallies.best.items())).T
        fitted = 1 + int(np.searchsorted(np.cumsum(counts), _FITTED_SHARE * counts.sum()))
        below, above = (self._unheard(levels_db[:fitted] + side) for side in (-0.5, 0.5))
        total = np.log(above - below + _DEEP_FADES) @ counts[:fitted]
        total += counts[fitted:].sum() * np.log(1 - above[..., -1] + _DEEP_FADES)
        # An uplink is the first of a reading's transmissions to be heard.
        thresholds_db, times, arrived, lost = np.array(
            [(one.threshold_db, one.transmissions, one.arrived, one.lost) for one in tallies.trials]
        ).T
        missed = np.minimum(self._missed(thresholds_db), 1 - 1e-9)
        of_readings = np.log((1 - missed**times) / (1 - missed)) @ arrived + np.log(missed) @ (times * lost)
        return np.asarray(total + arrived.sum() * np.log(1 - _LOSSES) + of_readings)

    def missed(self, thresholds_db: Floats, caution: float) -> Floats:
        """The chance of losing a transmission at each threshold: its mean, plus `caution` standard deviations."""
        missed = self._missed(thresholds_db)
        mean = np.einsum("sfl,sflt->t", self._weight, missed)
        deviation = np.sqrt(np.einsum("sfl,sflt->t", self._weight, (missed - mean) ** 2))
        return np.asarray(np.clip(mean + caution * deviation, 1e-3, 1))

    def links(self, caution: float) -> Links:
        """The caution goes into the fading and the loss, which are fitted to `missed`.

        Near the threshold, a long tail of fades looks just like a loss that no signal prevents, and then no safer order
        would ever be tried. So a large loss is believed only of a device that has also sent with a wide margin.
        Otherwise the levels are lowered and the fading is widened, to explain the same losses.
        """
        thresholds_db = self.levels_db.max() - np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 60])
        missed = self.missed(thresholds_db, caution)
        believed = np.interp(self.levels_db.max() - self._safest_db, _TELLING_MARGINS_DB, _BELIEVED_LOSSES)
        doubted = max(missed[-1] - believed, 0)
        missed -= doubted * (1 - np.exp(np.minimum(thresholds_db - self._safest_db, 0) / _TAIL_DB))
        loss, lower_db = float(min(missed[-1], 0.95)), np.arange(9 if doubted else 1)
        margins_db = thresholds_db[:, None] - self.levels_db + lower_db[:, None, None, None]
        unheard = ndtr(margins_db / _FINE_FADINGS_DB[:, None, None]).prod(axis=-1)
        error = ((np.log(loss + (1 - loss) * unheard) - np.log(missed)) ** 2).sum(axis=-1)
        shift, fading = np.unravel_index(error.argmin(), error.shape)
        levels_db = dict(zip(self._nodes, (self.levels_db - lower_db[shift]).round(1).tolist(), strict=True))
        return Links(levels_db, float(_FINE_FADINGS_DB[fading]), round(loss, 3))


def _mean_levels_db(tallies: Tallies) -> Floats:
    """Shape (fadings, links): each link's mean level, allowing for the frames that fell below its threshold."""
    heard, level_sum, threshold_sum, missed = np.array(
        [(one.heard, one.level_sum, one.threshold_sum, one.missed) for one in tallies.links.values()]
    ).T
    threshold_db, fading_db = threshold_sum / heard, _FADINGS_DB[:, None]
    above = (level_sum / heard - threshold_db) / fading_db
    by_level = np.where(above > _CUTS[-1], above, np.interp(above, _MEAN_ABOVE_CUT, _CUTS))
    # For a link that is seldom heard, and then barely, the share that is heard says more than the levels do.
    share = heard / (heard + missed + 1)
    cut = np.where((share < 0.5) & (above < 1.5), ndtri(share), np.maximum(by_level, -1))
    return np.asarray(threshold_db + fading_db * cut)
