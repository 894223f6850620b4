"""From the prices of the devices and nodes that matter to a proof about the whole network."""

import numpy as np

from ssp_solver.arrays import Floats
from ssp_solver.certified.prices.dual_bound import DualBound
from ssp_solver.documents.allocation import Prices
from ssp_solver.plan import Certificate
from ssp_solver.radio.network import Network
from ssp_solver.radio.shannon import LN2


def certify(network: Network, dual: DualBound | None, fewer_left_out: int = 0) -> Certificate:
    """`dual` is None where no device can be served at all.

    A device that cannot be served adds −ν to the bound and 1 to m, which cancel. If the allocation leaves out fewer
    devices than the dual allowed for, its bound is lower by ν for each.
    """
    subchannel, backhaul, admission, bound = 0.0, np.zeros(len(network.node_ids)), 0.0, 0.0
    if dual:
        subchannel, backhaul, admission = dual.duals.subchannel, dual.duals.backhaul, dual.duals.admission
        if np.isinf(admission):
            admission = max(0.0, -float(dual.profit.min()))
        bound = dual.bound - admission * fewer_left_out
    cut_off = max(_prohibitive_price(network, admission), backhaul.max(initial=0))
    backhaul = np.where(network.mesh.connected, backhaul, cut_off)
    routers = np.flatnonzero(~network.mesh.is_sink)
    by_router = {network.node_ids[k]: float(backhaul[k]) for k in routers}
    groups = dual.regions if dual and dual.regions and len(dual.regions) > 1 else ()
    regions = [[network.node_ids[k] for k in sorted(group)] for group in groups] or None
    return Certificate(Prices(subchannel=subchannel, admission=admission, backhaul=by_router, regions=regions), bound)


def _prohibitive_price(network: Network, admission: float) -> float:
    """A backhaul price at which every device would rather stay out than use a router that is cut off.

    All such routers get it, and it is the highest, so no link from or to them earns anything.
    """
    gain: Floats = network.gain[:, ~network.mesh.connected].max(axis=1, initial=0)
    heard = np.flatnonzero(gain)
    ceiling_bits_per_j = gain[heard] / (network.amplifier_factor[heard] * network.access.noise_w_per_hz * LN2)
    least_load_bps = network.load_bps(heard, network.least_rate_bps[heard])
    return 2 * float(((network.score(heard, ceiling_bits_per_j) + admission) / least_load_bps).max(initial=0))
