"""Check the objective, and the bound that the prices prove.

For any μ, π, ν ≥ 0, an allocation that leaves out at most m devices scores at most

    Σ_u max(−ν, device u's best profit) + ν·m + μ·cells + the most that one schedule entry earns.

The battery objective is never above 0, so that bound holds at any prices.

Where orders have spent part of their fade margin, the allocations that they are compared with may do the same: each
such device keeps only the margin that its order has left, and each such schedule entry may be used as it stands.
"""

from dataclasses import replace

import numpy as np

from ssp_documents.allocation import Allocation, Prices
from ssp_solver.arrays import Floats
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import OBJECTIVES, relative_gap
from ssp_solver.verifier.findings import TOLERANCE, Findings
from ssp_solver.verifier.interference import check_for
from ssp_solver.verifier.radios import best_profits, power_needed


def _served_weight(network: Network, allocation: Allocation) -> float:
    return float(network.weight[network.rows_in(allocation.devices)].sum())


def _slack(network: Network, allocation: Allocation, amount: float) -> float:
    """Return the tolerance for `amount`. A sum of logarithms may be near 0, so `fair` also scales by the weights."""
    return TOLERANCE * max(abs(amount), _served_weight(network, allocation) if network.objective == "fair" else 0)


def check_objective(network: Network, allocation: Allocation, findings: Findings) -> None:
    stated = allocation.objective
    if stated.kind != network.objective:
        findings.add("objective", f"The objective is {stated.kind}, but the state asks for {network.objective}.")
    with np.errstate(all="ignore"):
        value = float(network.scores_in(allocation.devices).sum())
    if not abs(value - stated.value) <= _slack(network, allocation, stated.value):
        findings.add("objective", f"The objective states {stated.value:.9g}, but the devices add up to {value:.9g}.")


def check_proof(network: Network, allocation: Allocation, findings: Findings) -> None:
    stated, prices = allocation.objective, allocation.prices
    if prices is None or stated.upper_bound is None or stated.gap is None:
        if allocation.method == "certified" or stated.upper_bound is not None or stated.gap is not None:
            findings.add("prices", "A certified allocation, or any with a bound, needs prices, upper_bound and gap.")
        return
    objective, weight = OBJECTIVES[network.objective], _served_weight(network, allocation)
    gap = relative_gap(network.objective, stated.value, stated.upper_bound, weight)
    # Earlier releases could state a bound above the ceiling, and measured the gap from it. That is loose, but true.
    loose = objective.gap(stated.value, stated.upper_bound, weight) if stated.upper_bound > objective.ceiling else gap
    if not min(abs(stated.gap - gap), abs(stated.gap - loose)) <= TOLERANCE:
        findings.add("gap", f"The gap states {stated.gap:.6g}, but the value and the bound give {gap:.6g}.")
    allowed = stated.upper_bound + _slack(network, allocation, stated.upper_bound)
    if not stated.value <= allowed:
        findings.add("bound", f"The value {stated.value:.9g} is above its own bound, {stated.upper_bound:.9g}.")
    elif check_prices(network, prices, "prices", findings) and allowed < objective.ceiling:
        network = _with_margin_left(network, allocation)
        if not (proven := _bound(network, allocation, prices, allowed)) <= allowed:
            findings.add("bound", f"The bound states {stated.upper_bound:.9g}, but the prices only prove {proven:.9g}.")


def check_prices(network: Network, prices: Prices, field: str, findings: Findings) -> bool:
    """Check that the prices are complete and in range, and return whether they are."""
    routers = {name for name, is_sink in zip(network.node_ids, network.mesh.is_sink, strict=True) if not is_sink}
    if missing := sorted(routers - prices.backhaul.keys()):
        findings.add("prices", f"{field}.backhaul has no price for {missing[0]}, a router that is up.")
        return False
    if not all(0 <= price <= 1e150 for price in (prices.subchannel, prices.admission, *prices.backhaul.values())):
        findings.add("prices", f"Every one of {field} must be from 0 to 1e150.")
        return False
    return True


def backhaul_prices(network: Network, prices: Prices) -> Floats:
    """Return each node's backhaul price, which is 0 at a base station."""
    by_node = zip(network.node_ids, network.mesh.is_sink, strict=True)
    return np.array([0 if is_sink else prices.backhaul[name] for name, is_sink in by_node], dtype=np.float64)


def _bound(network: Network, allocation: Allocation, prices: Prices, enough: float) -> float:
    """Compute the bound at these prices, stopping early once it is at most `enough`."""
    mesh, backhaul = network.mesh, backhaul_prices(network, prices)
    rest = _devices_term(network, prices, len(allocation.unserved)) + prices.subchannel * network.cells
    weights = mesh.capacity_bps * np.maximum(backhaul[mesh.sender] - backhaul[mesh.receiver], 0)
    heaviest = check_for(mesh).set_bound(weights, enough - rest, prices, network.node_ids)
    return rest + max(heaviest, _most_earned_by_spent_entries(network, allocation, prices))


def _devices_term(network: Network, prices: Prices, left_out: int) -> float:
    profit = best_profits(network, prices.subchannel, backhaul_prices(network, prices))
    stays = profit > -prices.admission
    # The terms in ν are gathered first: they may be huge, and cancel.
    return float(profit[stays].sum()) + prices.admission * (left_out - int((~stays).sum()))


def profits_at(network: Network, allocation: Allocation, subchannel: float) -> Floats:
    """Compute each device's best profit at this price of a sub-channel, and the allocation's prices of backhaul."""
    assert allocation.prices is not None
    return best_profits(_with_margin_left(network, allocation), subchannel, backhaul_prices(network, allocation.prices))


def bound_terms(network: Network, allocation: Allocation) -> tuple[Floats, Floats]:
    """Compute each device's term of the bound, with its share of ν·m if it is unserved.

    Also its best profit with its whole fade margin, or if no order has that, with the margin that it has left.
    """
    prices = allocation.prices
    assert prices is not None
    profit = profits_at(network, allocation, prices.subchannel)
    terms = np.maximum(profit, -prices.admission)
    terms[network.rows_in(allocation.unserved)] += prices.admission
    if len(rows := network.rows_of(allocation.margin_spent.devices if allocation.margin_spent else ())):
        with_margin = best_profits(network.only(rows), prices.subchannel, backhaul_prices(network, prices))
        profit[rows] = np.where(np.isfinite(with_margin), with_margin, profit[rows])
    return terms, profit


def bound_added_by_spent_margin(network: Network, allocation: Allocation, heaviest: float) -> float:
    """Compute how much the bound rises when other allocations may spend the same fade margin as this one.

    `heaviest` is the bound's last term where all keep the margin.
    """
    prices, spent = allocation.prices, allocation.margin_spent
    if not (prices and spent):
        return 0.0
    rows = network.rows_of(spent.devices)
    added = _devices_term(_with_margin_left(network, allocation).only(rows), prices, 0)
    added -= _devices_term(network.only(rows), prices, 0)
    return added + max(0.0, _most_earned_by_spent_entries(network, allocation, prices) - heaviest)


@np.errstate(all="ignore")
def _with_margin_left(network: Network, allocation: Allocation) -> Network:
    """Raise the gains of each device that spends margin by as much as its order spends."""
    spent = set(allocation.margin_spent.devices if allocation.margin_spent else ())
    if not (orders := [order for order in allocation.devices if order.id in spent]):
        return network
    device, factor, gain = network.rows_in(orders), power_needed(network, orders), network.gain.copy()
    gain[device] *= (1 + 1e-9) * np.clip(np.nan_to_num(factor), 1, 10 ** (network.access.fade_margin_db / 10))[:, None]
    return replace(network, gain=gain)


def _most_earned_by_spent_entries(network: Network, allocation: Allocation, prices: Prices) -> float:
    price = dict(zip(network.node_ids, backhaul_prices(network, prices).tolist(), strict=True))
    entries = allocation.margin_spent.entries if allocation.margin_spent else ()
    rates = (check_for(network.mesh).rates_bps(allocation.schedule[i]) for i in entries)
    earned = (sum(bps * max(price.get(i, 0) - price.get(j, 0), 0) for (i, j), bps in one.items()) for one in rates)
    return max(earned, default=0.0)
