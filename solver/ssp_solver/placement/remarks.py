"""Explain a placement: what each site is for, what was assumed, what is proven, and why nothing is built."""

import math
from collections import Counter

import numpy as np

from ssp_documents.placement import ChosenSite, Placement
from ssp_documents.units import counted, in_full, some
from ssp_solver.placement.limits import NEIGHBOURS
from ssp_solver.placement.scoring import Scored, Scorer
from ssp_solver.placement.search import Choice


def purposes(scorer: Scorer, best: Scored, order: list[int], choice: Choice) -> list[ChosenSite]:
    sites, rows = scorer.sites, scorer.rows_in(best.allocation)
    uses, active = sites.network.uses(best.allocation), sites.connected(best.built)
    able = np.isfinite(choice.worth[:, active]).sum(axis=1)
    serves = Counter(node for use in uses for node in use.receivers)
    relays = Counter(node for use in uses for node in use.relays)

    def only_site_for(site: int) -> int:
        device = rows[[scorer.names[site] in use.receivers for use in uses]]
        if combining := sites.combining:
            return int(np.isinf(combining.worth_with(active & (np.arange(len(active)) != site), device)).sum())
        return int((able[device] == 1).sum())

    position = {node.id: node.position for node in scorer.estimates.state.nodes}
    return [
        ChosenSite(
            id=name,
            cost=sites.cost[site],
            devices=serves[name],
            only_site_for=only_site_for(site),
            relays_for=relays[name],
            position=position[name],
            role="base_station" if sites.is_new_base_station[site] else "router",
            yearly_cost=sites.yearly_cost[site],
        )
        for site, name in zip(order, scorer.names[order], strict=True)
    ]


def assumptions(scorer: Scorer, on_assumed_limits: list[str]) -> list[str]:
    state, sites, remarks = scorer.estimates.state, scorer.sites, []
    predicted = sum(state.devices[u].predicted_gains is not None for u in scorer.estimates.devices)
    if predicted:
        remarks.append(
            f"For {counted(predicted, 'device')} with predictions, gains to the sites that were not predicted are "
            "estimates, which know nothing of the terrain. Run `ssp predict` on the state as built, and solve it."
        )
    if estimated := len(scorer.estimates.devices) - predicted:
        remarks.append(
            f"For {counted(estimated, 'surveyed device')}, gains to the candidates are estimates: the path-loss "
            "law, shifted to agree with what each measured. Survey the chosen sites before you build."
        )
    if on_assumed_limits:
        remarks.append(
            f"No channel lists {some(on_assumed_limits)}. The plan assumes the channels that a site's {NEIGHBOURS} "
            "nearest listed nodes all have, at their lowest limits. The state as built leaves these limits out: "
            "each site needs a database answer of its own before it sends."
        )
    candidates = set(scorer.names[sites.is_candidate])
    if blind := sum(
        not device.position and candidates.isdisjoint([*(device.gains_db or ()), *(device.predicted_gains or ())])
        for device in state.devices
    ):
        remarks.append(f"No candidate can serve {counted(blind, 'device')} with neither a position nor a gain to one.")
    if sites.yearly_cost.any() and not sites.money:
        remarks.append(
            "The sites' yearly costs are not counted. Give years, and a cost for a visit or an unserved device."
        )
    if cut_off := scorer.names[sites.is_candidate & ~sites.can_connect & (sites.other_role < 0)].tolist():
        why = " They may lack a channel in common with a neighbour." if state.channels else ""
        remarks.append(f"No way to a base station, even with all sites built, from {some(cut_off)}.{why}")
    return remarks


def why_none(scorer: Scorer, budget: float) -> str:
    sites, aim = scorer.sites, scorer.aim
    price = sites.cheapest_paths(sites.cost)[0][sites.is_candidate]
    if not np.isfinite(price).any():
        return "No candidate has a way to a base station, even with all sites built."
    if price.min() > budget:
        least = in_full(price.min())
        return f"The cheapest site with a way to a base station costs {least}, with the relays that it needs."
    if aim.serves_all:
        return "No site was found that serves a further device."
    if not sites.serves_first:
        return "No site was found that saves as much as it costs."
    if aim.visit_cost:
        return "No site was found that serves a further device, or saves as much in battery visits as it costs."
    return "No site within the budget was found that serves a further device, or improves the objective."


def claims(scorer: Scorer, found: Placement, is_most: bool, is_cheapest: bool) -> dict[str, list[str]]:
    """Sort what the placement says into `proven` and `searched`."""
    proven, searched = list[str](), list[str]()

    def claim(is_proven: bool, what: str, otherwise: str = "") -> None:
        (proven if is_proven else searched).append(f"{what}." if is_proven else f"{what} that was found{otherwise}.")

    sites = scorer.sites
    if sites.serves_first:
        claim(is_most, f"{found.served:,} served is the most")
    elif sites.network.required.any():
        claim(is_most, "The number of required devices served is the most")
    if survival := found.survival:
        most = f"{survival.served:,} served after the worst failure is the most"
        claim(survival.served == survival.upper_bound, most, f"; no choice keeps over {survival.upper_bound:,}")
        proven.append(
            f"Full solves confirm the failures of {survival.routers_solved:,} of {survival.routers:,} routers."
        )
        if survival.routers_solved < survival.routers:
            searched.append("The other routers' failures were counted by reach, which ignores capacity.")
    if scorer.aim.serves_all:
        claim(is_cheapest, f"A cost of {in_full(found.cost)} is the least")
    ignoring = " That bound ignores failures." if survival else ""
    if costs := found.costs:
        which = " that serves as many" if sites.serves_first else " that serves as many required devices"
        which = which if sites.priority.any() else ""
        least = math.floor(costs.lower_bound) if costs.lower_bound >= 1e4 else costs.lower_bound
        proven.append(f"No choice{which} costs under {in_full(least)} in all.{ignoring}")
    else:
        as_many = "as many, and as much weight" if sites.precedence.any() else "as many"
        proven.append(f"The objective is within {found.gap:.2%} of the best that serves {as_many}.{ignoring}")
    if scorer.sites.network.combining:
        proven.append("These hold for a statistical model of delivery. The bounds let nodes receive a device together.")
    return {"proven": proven, "searched": searched}
