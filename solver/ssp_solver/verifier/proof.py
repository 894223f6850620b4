"""The objective, and the bound that the prices prove.

For any μ, π, ν ≥ 0, an allocation that leaves out at most m devices scores at most

    Σ_u max(−ν, device u's best profit) + ν·m + μ·cells + the most that one schedule entry earns.
"""

import numpy as np

from ssp_solver.documents.allocation import Allocation, Prices
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import relative_gap
from ssp_solver.verifier.findings import TOLERANCE, Findings
from ssp_solver.verifier.interference import check_for
from ssp_solver.verifier.radios import best_profits


def _served_weight(network: Network, allocation: Allocation) -> float:
    weight = dict(zip(network.device_ids, network.weight.tolist(), strict=True))
    return float(sum(weight[device.id] for device in allocation.devices))


def _slack(network: Network, allocation: Allocation, amount: float) -> float:
    """A sum of logarithms may be near 0 however good it is, so its tolerance also goes by the weights."""
    return TOLERANCE * max(abs(amount), _served_weight(network, allocation) if network.objective == "fair" else 0)


def check_objective(network: Network, allocation: Allocation, findings: Findings) -> None:
    stated, row = allocation.objective, {name: u for u, name in enumerate(network.device_ids)}
    if stated.kind != network.objective:
        findings.add("objective", f"The objective is {stated.kind}, but the state asks for {network.objective}.")
    served = np.array([row[device.id] for device in allocation.devices], dtype=np.int64)
    with np.errstate(all="ignore"):
        value = float(network.score(served, np.array([d.efficiency_bits_per_j for d in allocation.devices])).sum())
    if not abs(value - stated.value) <= _slack(network, allocation, stated.value):
        findings.add("objective", f"The objective states {stated.value:.9g}, but the devices add up to {value:.9g}.")


def check_proof(network: Network, allocation: Allocation, findings: Findings) -> None:
    stated, prices = allocation.objective, allocation.prices
    if prices is None or stated.upper_bound is None or stated.gap is None:
        if allocation.method == "certified" or stated.upper_bound is not None or stated.gap is not None:
            findings.add("prices", "A certified allocation, or any with a bound, needs prices, upper_bound and gap.")
        return
    gap = relative_gap(network.objective, stated.value, stated.upper_bound, _served_weight(network, allocation))
    if not abs(stated.gap - gap) <= TOLERANCE:
        findings.add("gap", f"The gap states {stated.gap:.6g}, but the value and the bound give {gap:.6g}.")
    routers = {name for name, is_sink in zip(network.node_ids, network.mesh.is_sink, strict=True) if not is_sink}
    if missing := sorted(routers - prices.backhaul.keys()):
        findings.add("prices", f"prices.backhaul has no price for {missing[0]}, a router that is up.")
    elif not all(0 <= price <= 1e150 for price in (prices.subchannel, prices.admission, *prices.backhaul.values())):
        findings.add("prices", "Every price must be from 0 to 1e150.")
    else:
        allowed = stated.upper_bound + _slack(network, allocation, stated.upper_bound)
        if not (proven := _bound(network, prices, len(allocation.unserved), allowed)) <= allowed:
            findings.add("bound", f"The bound states {stated.upper_bound:.9g}, but the prices only prove {proven:.9g}.")


def _bound(network: Network, prices: Prices, left_out: int, enough: float) -> float:
    """The bound at these prices; the search for a lower one ends at `enough`."""
    mesh = network.mesh
    backhaul = np.array(
        [0 if sink else prices.backhaul[k] for k, sink in zip(network.node_ids, mesh.is_sink, strict=True)]
    )
    profit = best_profits(network, prices.subchannel, backhaul.astype(np.float64))
    stays = profit > -prices.admission
    # The terms in ν are gathered first: they may be huge, and cancel.
    rest = float(profit[stays].sum()) + prices.admission * (left_out - int((~stays).sum()))
    rest += prices.subchannel * network.cells
    weights = mesh.capacity_bps * np.maximum(backhaul[mesh.sender] - backhaul[mesh.receiver], 0)
    return rest + check_for(mesh).set_bound(weights, enough - rest, prices, network.node_ids)
