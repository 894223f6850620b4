"""The few options that the whole-number step chooses among."""

import numpy as np

from ssp_solver.arrays import Floats, Ints, rank_within
from ssp_solver.assembly.choices import Choices, least_counts
from ssp_solver.certified.demand import Demand
from ssp_solver.certified.pricing import Quote

_NODES_A_DEVICE = 6
_ROWS_AT_MOST = 20_000


def near_best(demand: Demand, quote: Quote, around: Choices, size: int, most_regret: float) -> Choices:
    """The `size` options, beyond those in `around`, that lose least against each device's best at these prices.

    What an option loses is its regret. An allocation's distance from the bound is at least the sum of its regrets,
    so an option whose regret exceeds the incumbent's distance is in no better allocation.
    """
    tariff = quote.tariff
    options, gross = demand.respond(*_neighbours(demand, around), tariff.backhaul)
    regret = quote.profit[options.device] - (gross - tariff.subchannel * options.count)
    # A wide block has many counts of almost no regret, which must not crowd out everything else.
    pair = options.device * len(tariff.backhaul) + options.node
    regret[rank_within(pair, regret) >= 3 + size // 50] = np.inf
    everyone = np.arange(len(quote.profit))
    options = Choices.join([options, Choices.left_out(everyone)])
    regret = np.append(regret, quote.profit + tariff.admission)
    which = Choices.join([options, around]).distinct()[1]
    regret[np.isin(which[: len(options)], which[len(options) :])] = np.inf
    return options[_lowest(regret, size, most_regret)]


def _lowest(regret: Floats, size: int, most: float) -> Ints:
    rows = np.flatnonzero(np.isfinite(regret) & (regret <= most))
    return rows[np.argsort(regret[rows], kind="stable")[:size]]


def _neighbours(demand: Demand, around: Choices) -> tuple[Ints, Ints, Ints]:
    """Each device's strongest nodes, its base station and its present nodes; on all counts, or those near its own."""
    network, candidates, present = demand.network, demand.candidates, around.served
    devices, nodes, width = len(network.device_ids), len(network.node_ids), network.access.subchannels
    strong = np.arange(len(candidates.device)) - candidates.strongest[candidates.device] < _NODES_A_DEVICE
    rows = strong | network.mesh.is_sink[candidates.node]
    pairs = np.union1d(candidates.device[rows] * nodes + candidates.node[rows], present.device * nodes + present.node)
    device, node = np.divmod(pairs, nodes)
    if len(pairs) * width <= _ROWS_AT_MOST:
        count = np.broadcast_to(np.arange(1, width + 1), (len(pairs), width))
    else:
        least = least_counts(network, device, node)[:, None]
        reach = max(1, _ROWS_AT_MOST // len(pairs) // 2)
        near = around.for_all(devices).count[device, None] + np.arange(-reach, reach + 1)
        count = np.minimum(np.hstack([least, np.maximum(near, least)]), width)
    row, column = np.nonzero(np.diff(count, axis=1, prepend=0) > 0)
    return device[row], node[row], count[row, column]
