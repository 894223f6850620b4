"""Check the upper bound on the number of devices that can be served.

With no prices, the limit is how many of the devices' narrowest blocks could be packed into the frame. For any prices
μ, π, ρ ≥ 0, an allocation that leaves out at most r required devices also serves no more than

    Σ_u max(−ρ if u is required else 0, max_k 1 − μ·n_uk − π_k·load_u) + ρ·r + μ·cells + the most that one entry earns,

where n_uk is the narrowest block that gives device u its least rate at node k.
"""

from typing import NamedTuple

import numpy as np

from ssp_documents.allocation import Allocation, Headcount, Prices
from ssp_solver.radio.network import Network
from ssp_solver.verifier.findings import Findings
from ssp_solver.verifier.interference import check_for
from ssp_solver.verifier.proof import backhaul_prices, check_prices
from ssp_solver.verifier.radios import least_blocks, narrowest_blocks, useful_pairs

_NEARLY_ONE = 1 - 1e-7
"""A bound below n + 1 proves n, since devices are whole."""


class Counts(NamedTuple):
    """The number of required devices, and of all devices. They compare in that order."""

    required: int
    devices: int


def served_counts(network: Network, allocation: Allocation) -> Counts:
    served = network.rows_in(allocation.devices)
    return Counts(int(network.required[served].sum()), len(served))


def check_headcount(network: Network, allocation: Allocation, findings: Findings) -> Counts:
    """Check the limits that the allocation states. Returns the lowest that are proven."""
    stated, served = allocation.headcount or Headcount(), served_counts(network, allocation)
    required = np.flatnonzero(network.required)
    most = _limit(network, served, stated.upper_bound, stated.prices, "", findings)
    if not len(required):
        return Counts(0, most)
    among_required = Counts(served.required, served.required)
    most_required = _limit(
        network.only(required),
        among_required,
        stated.required_upper_bound,
        stated.required_prices,
        "required_",
        findings,
    )
    return Counts(min(most_required, most), most)


def _limit(
    network: Network, served: Counts, stated: int | None, prices: Prices | None, prefix: str, findings: Findings
) -> int:
    field = f"headcount.{prefix}upper_bound"
    if stated is not None and stated < served.devices:
        findings.add("headcount", f"{field} is {stated:,}, but the allocation itself serves {served.devices:,}.")
        return served.devices
    if prices and not check_prices(network, prices, f"headcount.{prefix}prices", findings):
        prices = None
    most = len(network.device_ids)
    if served.devices < most:
        most = max(served.devices, _most_blocks(network))
    if stated is None or stated >= most:
        return most
    if prices and _priced_bound(network, prices, served.required, stated + _NEARLY_ONE) <= stated + _NEARLY_ONE:
        return stated
    findings.add("headcount", f"{field} is {stated:,}, but its prices do not prove that.")
    return most


def _most_blocks(network: Network) -> int:
    """Bound how many blocks fit: by their total size, and since a slot holds only k wider than 1/(k + 1) of it."""
    width = network.access.subchannels
    count = np.sort(narrowest_blocks(network, np.arange(len(network.device_ids)), network.mesh.connected))
    count = count[count <= width]
    measures = [(count, width), *(((k + 1) * count // (width + 1), k) for k in range(1, 9))]
    return min(int(np.searchsorted(np.cumsum(size), room * network.slots, side="right")) for size, room in measures)


def _priced_bound(network: Network, prices: Prices, required_served: int, enough: float) -> float:
    mesh, backhaul = network.mesh, backhaul_prices(network, prices)
    profit = -prices.admission * network.required
    for device, node in useful_pairs(network, backhaul, mesh.connected):
        count, load_bps = least_blocks(network, device, node), network.load_bps(device, network.least_rate_bps[device])
        earned = 1 - prices.subchannel * count - backhaul[node] * load_bps
        np.maximum.at(profit, device, np.where(count <= network.access.subchannels, earned, -np.inf))
    # A device that is left out cancels its share of ρ·r before anything is added up, as ρ may be huge.
    left_out = network.required & (profit == -prices.admission)
    rest = float(profit[~left_out].sum()) + prices.subchannel * network.cells
    rest += prices.admission * (int(network.required.sum()) - required_served - int(left_out.sum()))
    return rest + check_for(mesh).set_bound(mesh.link_weights(backhaul), enough - rest, prices, network.node_ids)
