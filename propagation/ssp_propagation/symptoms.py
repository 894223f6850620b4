"""Signs that a raster's values are not the ground's heights. Voids are NaN."""

import numpy as np

from ssp_propagation.diffraction import Samples

_MOST_CLASSES = 50
_STEEPEST_SHORE_M = 20
"""Real shores are lower than this along a tenth of their length or more."""


def _neighbours(values: Samples) -> Samples:
    """Shape (2, n): the pairs of adjacent values."""
    pairs = np.hstack([[values[1:].ravel(), values[:-1].ravel()], [values[:, 1:].ravel(), values[:, :-1].ravel()]])
    return pairs[:, ~np.isnan(pairs).any(axis=0)]


def looks_like(values: Samples, pixel_m: float, is_one_byte: bool) -> str | None:
    """What else the values seem to be."""
    step = max(1, round(np.sqrt(values.size) / 500))
    pairs = _neighbours(values[::step, ::step])
    levels, ranks, counts = np.unique(pairs.ravel(), return_inverse=True, return_counts=True)
    if len(levels) > 2 and levels[0] >= -1 and levels[-1] <= 1 and len(levels) > _MOST_CLASSES:
        return "a hillshade or an index, as they lie between -1 and 1"
    if 3 < len(levels) <= _MOST_CLASSES and levels[0] >= 0 and not np.any(levels % 1):
        # Ground passes through the heights in between. Classes form patches, and any two may meet.
        ranks = ranks.reshape(2, -1)
        jumps = np.abs(ranks[0] - ranks[1])
        is_patchy = np.sum(jumps[ranks[0] != counts.argmax()] == 0) > 0.6 * np.sum(ranks[0] != counts.argmax())
        is_sparse = levels[-1] - levels[0] > 4 * len(levels) and len(levels) <= 25
        if (is_patchy or is_sparse) and np.mean(jumps[jumps > 0] > 1) > 0.3:
            return "the class codes of a land cover map"
    if len(levels) > 2 and levels[0] >= 0 and 200 < levels[-1] <= 255:
        # Level ground is shaded 180 under the usual sun.
        is_rough = np.mean(np.abs(pairs[0] - pairs[1]) > pixel_m * step) > 0.2
        if is_rough or (levels[0] < 150 and 176 <= np.median(pairs) <= 182):
            return "the greys of a hillshade"
    return "a hillshade or class codes, as each is one byte" if is_one_byte else None


def zeros_are_no_sea(heights_m: Samples) -> bool:
    """Whether the ground at 0 m has no shore: high ground drops straight to it, or there is no other."""
    if not np.any(heights_m == 0):
        return False
    pairs_m = _neighbours(heights_m)
    steps_m = np.abs(pairs_m[:, (pairs_m == 0).sum(axis=0) == 1].sum(axis=0))
    return bool(np.quantile(steps_m, 0.1) > _STEEPEST_SHORE_M if len(steps_m) else not pairs_m.any())
