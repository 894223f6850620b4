"""Find the price of sub-channels where backhaul costs nothing. Meters leave the mesh idle, so for them it is close."""

import math
from dataclasses import replace

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.arrays import Ints
from ssp_solver.certified.prices.dual_bound import DualBound
from ssp_solver.certified.prices.subproblem import Duals, Subproblem

_SAMPLE = 200
_HALVINGS = 9
_LOWEST_PRICE = 1e-6
"""As a share of the most that a sampled device gains by its widest block."""
_HOPELESS = 1.5
"""The mesh is too busy if its links, one after another, would need more frames than this."""


def with_free_mesh(subproblem: Subproblem, admitted: Ints) -> DualBound | None:
    """Bisect for the price at which a sample of the `admitted` devices takes its share of the frame.

    Returns the bound that it proves where all are served. None if their traffic is far more than the mesh carries.
    """
    network, uplinks = subproblem.network, subproblem.uplinks
    node = uplinks.node[uplinks.strongest]
    by_gain = admitted[np.argsort(network.gain[admitted, node[admitted]], kind="stable")]
    size = min(_SAMPLE, len(admitted))
    sample, share = by_gain[(2 * np.arange(size) + 1) * len(admitted) // (2 * size)], size / len(admitted)
    free = Duals(0.0, np.zeros(len(network.node_ids)), math.inf)

    def chosen(price: float) -> Choices:
        return subproblem.best_counts(sample, node[sample], replace(free, subchannel=price))[0][sample]

    found, price = chosen(0.0), 0.0
    if found.count.sum() > share * network.cells:
        narrowest = subproblem.radios.narrowest(sample, node[sample])
        price = float(np.abs(subproblem.worth(found) - subproblem.worth(narrowest)).max())
        low = _LOWEST_PRICE * price
        for _ in range(_HALVINGS):
            found = chosen(middle := math.sqrt(low * price))
            low, price = (middle, price) if found.count.sum() > share * network.cells else (low, middle)
    if found.node_loads_bps(network) @ network.mesh.airtime_s_per_bit > _HOPELESS * share:
        return None
    return replace(DualBound.at(subproblem, replace(free, subchannel=price), 0), proven=True)
