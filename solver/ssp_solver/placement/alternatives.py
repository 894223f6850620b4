"""Set building nothing, base stations alone, routers alone and the best mix side by side, and say which pays."""

from operator import itemgetter
from typing import Any

import numpy as np

from ssp_documents.placement import Alternative, AlternativeKind
from ssp_documents.units import counted, in_round_figures
from ssp_solver.arrays import Bools
from ssp_solver.placement.money import Money
from ssp_solver.placement.scoring import Scored, Scorer, compared_changes
from ssp_solver.placement.sites import Sites

_NOTABLE = 0.01
_NAMES = {
    "nothing": "nothing built",
    "base_stations": "base stations alone",
    "routers": "routers alone",
    "mix": "the mix",
}


def allowed_sites(sites: Sites) -> dict[AlternativeKind, Bools]:
    stations, nothing = sites.is_new_base_station, np.zeros_like(sites.is_candidate)
    if not stations.any():
        return {"nothing": nothing, "routers": sites.is_candidate}
    routers = sites.is_candidate & ~stations
    return {"nothing": nothing, "base_stations": stations, "routers": routers, "mix": sites.is_candidate}


def comparison(scorer: Scorer, best: Scored, order: list[int]) -> dict[str, Any]:
    """The placement's fields that compare, if costs are counted. `order` has the best's sites in building order."""
    sites = scorer.sites
    if not (money := sites.money):
        return {}
    found = {kind: scorer.best_of(best, among=allowed) for kind, allowed in allowed_sites(sites).items()}
    devices, changes = compared_changes(list(found.values()))
    chosen_kind, alternatives = next(kind for kind, one in found.items() if one is best), []
    for (kind, one), compared in zip(found.items(), changes, strict=True):
        built = np.array(order, dtype=np.int64) if one is best else np.flatnonzero(one.built)
        alternatives.append(
            Alternative(
                **dict(money.spending(one.outlay)),
                kind=kind,
                chosen=scorer.names[built].tolist(),
                base_stations=scorer.names[built[sites.is_new_base_station[built]]].tolist(),
                served=one.count,
                compared_changes_a_year=compared,
                by_year=money.by_year(one.outlay),
                is_chosen=kind == chosen_kind,
            )
        )
    verdict = _verdict(money, found, chosen_kind) + _if_left_unserved(sites, money, found, best)
    if "base_stations" not in found:
        verdict += " New base stations were not compared, as no candidate has a base_station_cost."
    return {"alternatives": alternatives, "compared_devices": devices, "verdict": verdict}


def _verdict(money: Money, found: dict[AlternativeKind, Scored], chosen: AlternativeKind) -> str:
    best, nothing = found[chosen], found["nothing"]
    if chosen == "nothing":
        return f"The mesh does not pay: nothing was found that beats building nothing, at {_total(best)}."
    if chosen == "base_stations":
        text = "The mesh does not pay: no router was found that improves on base stations alone."
        return f"{text} {_against(money, 'The new base stations', best, 'building nothing', nothing)}"
    rival = found.get("base_stations", nothing)
    return _against(
        money, "The routers", best, "base stations alone" if rival.built.any() else "building nothing", rival
    )


def _against(money: Money, what: str, best: Scored, instead: str, rival: Scored) -> str:
    totals, more = f"{_total(best)} in all, against {_total(rival)} for {instead}", best.count - rival.count
    if best.merit > rival.merit:
        return f"{what} pay: {totals}" + (f", with {counted(more, 'more device')} served." if more > 0 else ".")
    if money.unserved_cost is not None or best.served[0] > rival.served[0]:
        return f"{what} are built for the required devices, and do not pay otherwise: {totals}."
    if more <= 0:
        return f"{what} are built to survive a failure, and do not pay otherwise: {totals}."
    each = in_round_figures((rival.merit - best.merit) / more / money.annuity)
    return (
        f"{what} serve {counted(more, 'more device')}, but cost more: {totals}. "
        f"They pay only if an unserved device costs over {each} a year."
    )


def _if_left_unserved(sites: Sites, money: Money, found: dict[AlternativeKind, Scored], best: Scored) -> str:
    """A plan serves whom it can. Say so if it would be notably cheaper to give up the dearest batteries."""
    if sites.serves_first:
        return ""
    excess = {
        kind: np.maximum(sites.unserved_worth - money.worth(-one.outlay.changes_a_year[:, None])[:, 0], 0)
        * ~sites.network.required
        for kind, one in found.items()
        if one.served >= best.served
    }
    total, kind = min(((-found[kind].merit - over.sum(), kind) for kind, over in excess.items()), key=itemgetter(0))
    if total >= -best.merit * (1 - _NOTABLE):
        return ""
    dear = counted(int(np.count_nonzero(excess[kind])), "device")
    return (
        f" But a plan serves every device that it can. With {_NAMES[kind]}, leaving unserved the {dear} whose visits "
        f"cost more than that would bring the total to {in_round_figures(total)}."
    )


def _total(scored: Scored) -> str:
    return in_round_figures(abs(scored.merit))
