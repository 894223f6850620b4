"""Tell the sea from dry land at or below sea level."""

import numpy as np
from scipy import ndimage

from ssp_propagation.diffraction import Samples
from ssp_propagation.paths import Bools, Ints

LOWEST_LAND_M = -440.0
"""The shore of the Dead Sea."""
_SHORE_DEPTH_M = 10
"""A site on a quay may fall on a pixel of the water beside it, if that is no deeper than this."""


def flood(heights_m: Samples, is_low: Bools, sites: Ints, shore_cells: int) -> Bools:
    """Raise water to its surface, in place, and mark it. `sites` has shape (2, n): their rows and columns.

    A basin is connected ground that `is_low`: at or below 0 m. It is land if a site stands in it, away from its shore,
    and so are the basins that are no deeper. Any other is sea. A basin that has a site, but is deeper than any land,
    holds water up to its lowest site.
    """
    basin, count = ndimage.label(is_low)
    if not count:
        return is_low
    sites_m = heights_m[*sites]
    is_inland = ndimage.minimum_filter(is_low, 2 * shore_cells + 1)[*sites] | (sites_m < -_SHORE_DEPTH_M)
    is_dry = is_inland & (sites_m >= LOWEST_LAND_M)
    lowest_site_m, deepest_m = np.full((2, count + 1), np.inf, np.float32)
    np.minimum.at(lowest_site_m, basin[*sites][is_dry], sites_m[is_dry])
    np.minimum.at(deepest_m, basin[is_low], heights_m[is_low])
    has_site = np.isfinite(lowest_site_m)
    is_land = deepest_m >= deepest_m[has_site & (deepest_m >= LOWEST_LAND_M)].min(initial=np.inf)
    is_land &= has_site | (deepest_m < 0)
    surface_m = np.where(is_land, -np.inf, np.where(has_site, lowest_site_m, 0))[basin]
    is_water: Bools = is_low & ((heights_m < surface_m) | (surface_m == 0))
    heights_m[is_water] = surface_m[is_water]
    return is_water
