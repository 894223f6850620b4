"""Shortlist the options that rounding chooses among."""

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.arrays import Floats, Ints, rank_within
from ssp_solver.certified.prices.dual_bound import DualBound
from ssp_solver.certified.prices.subproblem import Subproblem

_NODES_A_DEVICE = 6
_ROWS_AT_MOST = 20_000


def near_best(subproblem: Subproblem, dual: DualBound, around: Choices, size: int, most_regret: float) -> Choices:
    """Find the `size` options, beyond those in `around`, that lose least against each device's best at these prices.

    What an option loses is its regret. An allocation's distance from the bound is at least the sum of its regrets,
    so an option whose regret exceeds the incumbent's distance is in no better allocation.
    """
    duals = dual.duals
    device, node, count = _neighbours(subproblem, around)
    options, gross = subproblem.respond(device, node, count, duals.backhaul)
    # An option that uses less than its count duplicates one with a smaller count.
    gross[options.count != count] = -np.inf
    regret = dual.profit[options.device] - (gross - duals.subchannel * options.count)
    # A wide block has many counts of almost no regret, which must not crowd out everything else.
    pair = options.device * len(duals.backhaul) + options.node
    regret[rank_within(pair, regret) >= 3 + size // 50] = np.inf
    everyone = np.arange(len(dual.profit))
    options = Choices.join([options, Choices.left_out(everyone)])
    regret = np.append(regret, dual.profit + subproblem.cost_of_leaving(duals))
    which = Choices.join([options, around]).distinct()[1]
    regret[np.isin(which[: len(options)], which[len(options) :])] = np.inf
    return options[_lowest(regret, size, most_regret)]


def _lowest(regret: Floats, size: int, most: float) -> Ints:
    rows = np.flatnonzero(np.isfinite(regret) & (regret <= most))
    return rows[np.argsort(regret[rows], kind="stable")[:size]]


def _neighbours(subproblem: Subproblem, around: Choices) -> tuple[Ints, Ints, Ints]:
    """List (device, node, count) options: strong, base-station and present nodes, on all counts or nearby ones."""
    network, uplinks, present = subproblem.network, subproblem.uplinks, around.served
    devices, nodes, width = len(network.device_ids), len(network.node_ids), network.access.subchannels
    strong = np.arange(len(uplinks.device)) - uplinks.strongest[uplinks.device] < _NODES_A_DEVICE
    rows = strong | network.mesh.is_sink[uplinks.node]
    pairs = np.union1d(uplinks.device[rows] * nodes + uplinks.node[rows], present.device * nodes + present.node)
    if (stride := -(-len(pairs) // _ROWS_AT_MOST)) > 1:
        # Only a few options are wanted. The undecided devices, and an even sample of the others, have enough of them.
        is_asked = (np.arange(devices) % stride == 0) | (np.bincount(around.device, minlength=devices) > 1)
        pairs = pairs[is_asked[pairs // nodes]]
    device, node = np.divmod(pairs, nodes)
    if len(pairs) * width <= _ROWS_AT_MOST:
        count = np.broadcast_to(np.arange(1, width + 1), (len(pairs), width))
    else:
        least = subproblem.radios.narrowest(device, node).count[:, None]
        reach = max(1, _ROWS_AT_MOST // len(pairs) // 2)
        near = around.for_all(devices).count[device, None] + np.arange(-reach, reach + 1)
        count = np.minimum(np.hstack([least, np.maximum(near, least)]), width)
    row, column = np.nonzero(np.diff(count, axis=1, prepend=0) > 0)
    return device[row], node[row], count[row, column]
