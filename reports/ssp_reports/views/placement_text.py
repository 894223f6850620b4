"""A placement as labelled rows, for a terminal."""

from collections.abc import Sequence

from ssp_documents.placement import Alternative, ChosenSite, CostPoint, Costs, Placement, Spending, Step
from ssp_documents.state import NetworkState
from ssp_documents.units import counted, in_full, in_round_figures, some
from ssp_reports.blocks import Row, labelled
from ssp_reports.sections.assumptions import objective_of
from ssp_reports.sections.costs import is_least, period_of
from ssp_reports.views.account import account_rows

_TITLES = {"nothing": "Nothing", "base_stations": "Base stations", "routers": "Routers", "mix": "Best mix"}
_PARTS = {"building": "Building", "running": "Yearly costs", "visits": "Visits", "unserved": "Unserved"}


def placement_rows(built: NetworkState, placement: Placement) -> list[Row]:
    """`built` is the state with the chosen sites built."""
    before, after, kind, chosen = placement.curve[0], placement.curve[-1], objective_of(built), set(placement.chosen)
    has_routers = any(node.role == "router" and node.up and node.id not in chosen for node in built.nodes)
    today = "with today's routers" if has_routers else "with base stations alone"
    today = "with nothing built" if placement.base_stations else today
    candidates = counted(len(chosen) + sum(node.role == "candidate" for node in built.nodes), "candidate")
    budget = "" if placement.costs else f" of a budget of {in_full(placement.budget)}"
    roles = f": {what_to_build(placement)}" if placement.base_stations else ""
    lasting = f" with batteries that last {placement.min_life_years:g} years" if placement.min_life_years else ""
    served = f"{placement.served:,} of {counted(len(built.devices), 'device')}{lasting}"
    rows = [
        ("Build", f"{len(chosen):,} of {candidates}, for {in_full(placement.cost)}{budget}{roles}"),
        *labelled("Why none", [placement.why_none]),
        ("Served", f"{served}; {before.served:,} {today}"),
        *account_rows(placement.account),
    ]
    if survival := placement.survival:
        worst = f" after the worst: {survival.router} strands {some(survival.stranded)}"
        which = ", whichever router fails" if survival.router is None else worst
        rows.append(("Failure", f"{survival.served:,} still served{which}"))
    rows += labelled("Batteries", [_batteries(before, after, today)])
    if costs := placement.costs:
        rows += labelled("Total cost", [_total(costs), *(_cost_point(point, costs) for point in costs.curve)])
        rows += labelled("Verdict", [placement.verdict]) + labelled("Compared", _side_by_side(placement))
        rows += labelled("By year", _by_year(placement.alternatives))
    else:
        scores = f"{kind} objective {placement.value:.6g}, and no choice that serves as many can beat"
        rows.append(("Proof", f"gap {placement.gap:.2%}: {scores} {placement.upper_bound:.6g}"))
    rows += labelled("Proven", placement.proven) + labelled("Searched", placement.searched)
    rows += labelled("Steps", [_step(step, kind) for step in placement.curve])
    rows += labelled("Sites", [_site(site, built, placement) for site in placement.sites])
    rows += labelled("Assumed", [f"{name}: {_limits(dbm)}" for name, dbm in placement.assumed_power_dbm.items()])
    if ids := placement.short_lived:
        rows.append(("Short-lived", f"{counted(len(ids), 'device')}: {some(ids)}"))
    if ids := placement.unreachable:
        likely = len(set(ids).intersection(placement.account.likely if placement.account else ()))
        doubt = f". That is at the stated confidence; {likely:,} will likely be served" if likely else ""
        rows.append(("No site for", f"{counted(len(ids), 'device')}: {some(ids)}{doubt}"))
    return [*rows, *labelled("Warning", placement.warnings, repeat=True)]


def what_to_build(placement: Placement) -> str:
    stations = len(placement.base_stations)
    numbers = {"base station": stations, "router": len(placement.chosen) - stations}
    return " and ".join(counted(number, noun) for noun, number in numbers.items() if number) or "nothing"


def _batteries(before: Step, after: Step, today: str) -> str | None:
    if after.battery_changes_a_year is None:
        return None
    text = f"{after.battery_changes_a_year:,.1f} changes a year for {counted(after.batteries or 0, 'device')}"
    if before is after or not before.compared_changes_a_year:
        return text
    was = f"{before.compared_changes_a_year:,.1f} {today}"
    if after.compared_devices == after.batteries:
        return f"{text}, against {was}"
    same = f"for the {after.compared_devices:,} that are served either way"
    return f"{text}; {same}, {after.compared_changes_a_year or 0:,.1f} against {was}"


def _total(costs: Costs) -> str:
    parts = [f"{in_full(costs.building)} to build"]
    parts += [f"{in_round_figures(costs.running)} to run"] * bool(costs.running)
    visits = counted(costs.visit_count or 0, "battery visit")
    parts += [f"{in_round_figures(costs.visits)} for {visits}"] * bool(costs.visit_cost)
    parts += [f"{in_round_figures(costs.unserved)} for the unserved"] * bool(costs.unserved)
    return f"{in_round_figures(costs.total)} in {period_of(costs)}: {', '.join(parts)}"


def _cost_point(point: CostPoint, costs: Costs) -> str:
    mark = ("  <- the least" if is_least(point, costs) else "  <- chosen") * point.is_chosen
    return f"{point.built:,} built: {point.served:,} served, {in_round_figures(point.total)} in all{mark}"


def _side_by_side(placement: Placement) -> list[str]:
    ways, costs = placement.alternatives, placement.costs
    if not (ways and costs):
        return []

    def money(spent: Sequence[Spending], part: str) -> list[str]:
        return [in_round_figures(getattr(one, part)) for one in spent]

    cells = {"": [_TITLES[one.kind] + "*" * one.is_chosen for one in ways]}
    if any(one.base_stations for one in ways):
        cells["Base stations"] = [f"{len(one.base_stations):,}" for one in ways]
    cells["Routers"] = [f"{len(one.chosen) - len(one.base_stations):,}" for one in ways]
    cells["Served"] = [f"{one.served:,}" for one in ways]
    cells |= {title: money(ways, part) for part, title in _PARTS.items() if any(getattr(one, part) for one in ways)}
    cells["Total"], notes = money(ways, "total"), ["* Chosen."]
    if placement.compared_devices:
        cells["Changes a year"] = [f"{one.compared_changes_a_year or 0:,.1f}" for one in ways]
        notes.append(f"Battery changes are of the {counted(placement.compared_devices, 'device')} that all serve.")
    if costs.unserved_cost is None and len({one.served for one in ways}) > 1:
        notes.append("An unserved device costs nothing in these totals. Give it a cost with --unserved-cost.")
    return [*_aligned([[title, *row] for title, row in cells.items()]), " ".join(notes)]


def _by_year(ways: Sequence[Alternative]) -> list[str]:
    years = zip(*(one.by_year for one in ways), strict=True)
    rows = [[str(paid[0].year), *(in_round_figures(one.total) for one in paid)] for paid in years]
    is_discounted = any(one.discounted != one.total for way in ways for one in way.by_year)
    head = ["Undiscounted" if is_discounted else "", *(_TITLES[one.kind] + "*" * one.is_chosen for one in ways)]
    return _aligned([head, *rows]) if rows else []


def _aligned(rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([title.ljust(first), *map(str.rjust, cells, widths)]) for title, *cells in rows]


def _step(step: Step, kind: str) -> str:
    score = f"{kind} {step.value:.4g}"
    if step.compared_changes_a_year is not None:
        same = "" if step.compared_devices == step.batteries else f" for the same {step.compared_devices:,}"
        score = f"{step.compared_changes_a_year:,.1f} changes a year{same}"
    elif step.battery_changes_a_year is not None:
        score = f"{step.battery_changes_a_year:,.1f} changes a year"
    added = f", adding {some(step.added)}" if step.added else ""
    return f"cost {in_full(step.cost)}: {step.served:,} served, {score}{added}"


def _site(site: ChosenSite, built: NetworkState, placement: Placement) -> str:
    verb, only = "serves", f" ({site.only_site_for:,} that no other node could)"
    if built.access.lorawan:
        verb, only = "hears", f" ({site.only_site_for:,} not served without it)"
    jobs = [f"{verb} {counted(site.devices, 'device')}{only * bool(site.only_site_for)}"] * bool(site.devices)
    jobs += [f"relays for {counted(site.relays_for, 'device')}"] * bool(site.relays_for)
    idle = "stands by for a failure" if placement.survival else "carries nothing in the scoring solve"
    role = ", a base station," if site.role == "base_station" else ""
    return f"{site.id}{role} {', and '.join(jobs) or idle}"


def _limits(power_dbm: dict[str, float]) -> str:
    return ", ".join(f"{dbm:g} dBm on channel {channel}" for channel, dbm in power_dbm.items())
