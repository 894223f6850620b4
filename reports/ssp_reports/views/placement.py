"""The report of a placement."""

from ssp_documents.allocation import Allocation
from ssp_documents.assessment import Assessment
from ssp_documents.placement import Costs, Placement
from ssp_documents.state import NetworkState
from ssp_documents.units import counted, some
from ssp_reports.blocks import Block, Bullets, Heading, Page, Section, Table, Text
from ssp_reports.sections.assumptions import COLUMNS, DEFAULT, GIVEN, GOALS, assumption_section, spread
from ssp_reports.sections.batteries import battery_section, lives_days, short_lives
from ssp_reports.sections.chart import line_chart
from ssp_reports.views.assessment import (
    REASONS,
    differences,
    failure_assumptions,
    failure_basis,
    failure_figure,
    plan_map,
    weak_points,
    worst_failure,
)
from ssp_reports.words import amount, coordinates, coordinates_title, price, served_of, within
from ssp_solver.placement.aim import Aim
from ssp_solver.placement.limits import with_limits

_CHART_RANGE = 4
_DATABASE = "answer from the spectrum database"


def state_as_scored(built: NetworkState, placement: Placement) -> NetworkState:
    """Give the built state the placement's objective, frame length, and assumed channel limits for new sites."""
    built = with_limits(built, placement.assumed_power_dbm)
    if costs := placement.costs:
        built = Aim(None, visit_cost=costs.visit_cost, years=costs.years).planned(built)
    access = (
        built.access.model_copy(update={"slots": placement.slots}) if built.access.slots == "auto" else built.access
    )
    return built.model_copy(update={"access": access, "stored": []})


def placement_page(state: NetworkState, placement: Placement, plan: Allocation, assessment: Assessment) -> Page:
    figures = [
        (counted(len(placement.chosen), "router"), f"to build, for {price(placement.cost)}"),
        (f"{placement.served:,}", f"devices served, of {len(state.devices):,}"),
        *failure_figure(assessment),
    ]
    if changes := placement.curve[-1].battery_changes_a_year:
        figures.append((amount(changes), "battery changes a year"))
    notes = [*placement.warnings, *differences(plan, placement.served + len(placement.short_lived))]
    return Page(
        "Where to build routers",
        [*_answer(state, placement, assessment), *short_lives(lives_days(plan))],
        figures,
        notes,
        [
            plan_map(state, plan, assessment, placement.unserved, placement.chosen),
            Section("Sites to build", _sites(state, placement)),
            Section("Cost against the number built", _costs(placement.costs) if placement.costs else _steps(placement)),
            battery_section(lives_days(plan), len(plan.devices)),
            Section("Weak points", weak_points(state, assessment, plan, _reasons(placement, plan))),
            Section("What is proven, and what is not", _certainty(state, placement, assessment)),
            assumption_section(state, [Heading("Costs"), _terms(state, placement), *failure_assumptions(assessment)]),
        ],
    )


def _answer(state: NetworkState, placement: Placement, assessment: Assessment) -> list[str]:
    before, after = placement.curve[0], placement.curve[-1]
    served = served_of(placement.served, len(state.devices))
    if not placement.chosen:
        return [f"Build nothing. The network already serves {served}.", *filter(None, [placement.why_none])]
    gain = "as it does today" if before.served == placement.served else f"against {before.served:,} today"
    lines = [
        f"Build {counted(len(placement.chosen), 'router')}, at a cost of {price(placement.cost)}. "
        f"The network then serves {served}, {gain}."
    ]
    if after.battery_changes_a_year:
        text = f"Expect about {amount(after.battery_changes_a_year)} battery changes a year"
        if before.battery_changes_a_year:
            fewer = "" if before.served == after.served else f" for the {before.served:,} served"
            text += f", against {amount(before.battery_changes_a_year)}{fewer} today"
        lines.append(text + ".")
    if costs := placement.costs:
        text = f"Over {_years(costs.years)}, building and battery visits cost {amount(costs.total)} in all"
        today = next((point for point in costs.curve if not point.built and point.served == placement.served), None)
        lines.append(f"{text}, against {amount(today.total)} with nothing built." if today else f"{text}.")
    lines.append(worst_failure(assessment))
    if (survival := placement.survival) and assessment.failures:
        lines[-1] += f" The sites were chosen with this in mind, and keep {survival.served:,} served at worst."
    if placement.assumed_power_dbm:
        lines.append(f"An {_DATABASE} is still needed for {counted(len(placement.assumed_power_dbm), 'new site')}.")
    return lines


def _years(years: float) -> str:
    return f"{years:g} year{'' if years == 1 else 's'}"


def _sites(state: NetworkState, placement: Placement) -> list[Block]:
    if not placement.sites:
        return []
    rows = [
        [
            site.id + " †" * (site.id in placement.assumed_power_dbm),
            coordinates(site.position),
            price(site.cost),
            *(f"{number:,}" for number in (site.devices, site.only_site_for, site.relays_for)),
        ]
        for site in placement.sites
    ]
    total = ["Total", "", price(placement.cost), f"{sum(site.devices for site in placement.sites):,}", "", ""]
    columns = ["Site", coordinates_title(state), "Cost", "Devices served", "Only it can serve", "Devices relayed"]
    note = (
        f"† This site must not send until it has its own {_DATABASE}. "
        "The plan assumes its channels and power limits, and the answer may allow less."
    )
    order = "The sites are in the order in which to build them. A site also relays for devices at other routers."
    table = Table(columns, [*rows, total], (2, 3, 4, 5), len(rows), note=note if placement.assumed_power_dbm else "")
    return [Text(order), table]


def _costs(costs: Costs) -> list[Block]:
    curve = costs.curve
    chosen = next((i for i, point in enumerate(curve) if point.is_chosen), None)
    text = f"The total is building, plus {_years(costs.years)} of battery visits at {price(costs.visit_cost)} each."
    marked = None
    if chosen is not None:
        best = curve[chosen]
        marked = (best.built, best.total), f"Least: {amount(best.total)}"
        if any(point.total < best.total for point in curve):
            marked = marked[0], f"Least that serves {best.served:,}"
            text += " A lower total comes only from a choice that serves fewer devices, or meets fewer demands."
    # With few routers, visits can cost a hundred times the least total, which would flatten the rest of the curve.
    drawn = [point for point in curve if point.total <= _CHART_RANGE * costs.total]
    drawn = drawn if len(drawn) > 2 else curve
    if len(drawn) < len(curve):
        text += f" The chart leaves out totals of more than {_CHART_RANGE} times the chosen one."
    lines = {
        "Total": [(float(point.built), point.total) for point in drawn],
        "Battery visits": [(float(point.built), point.visits) for point in drawn],
        "Building": [(float(point.built), point.building) for point in drawn],
    }
    rows = [
        [
            f"{one.built:,}" + " (chosen)" * one.is_chosen,
            f"{one.served:,}",
            *map(amount, (one.building, one.visits, one.total)),
        ]
        for one in curve
    ]
    return [
        Text(text),
        line_chart("Routers built", f"Cost over {_years(costs.years)}", lines, dots=True, marked=marked),
        Table(["Routers built", "Devices served", "Building", "Battery visits", "Total"], rows, (1, 2, 3, 4), chosen),
    ]


def _steps(placement: Placement) -> list[Block]:
    if not placement.chosen:
        return []
    rows, built = [], 0
    for step in placement.curve:
        built += len(step.added)
        changes = "unknown" if step.battery_changes_a_year is None else amount(step.battery_changes_a_year)
        rows.append([f"{built:,}", some(step.added) or "–", price(step.cost), f"{step.served:,}", changes])
    text = "This is what each stage of building buys. Battery visits were given no price, and are not in the cost."
    columns = ["Routers built", "Adding", "Cost so far", "Devices served", "Battery changes a year"]
    return [Text(text), Table(columns, rows, (2, 3, 4), len(rows) - 1)]


def _reasons(placement: Placement, plan: Allocation) -> dict[str, str]:
    known = dict.fromkeys(placement.unreachable, "No site on offer could serve it reliably, whatever the budget")
    known |= dict.fromkeys(placement.short_lived, f"Its battery would not last {_years(placement.min_life_years or 0)}")
    planned = {device.id: REASONS[device.reason] for device in plan.unserved}
    return {name: known.get(name) or planned.get(name, REASONS["capacity"]) for name in placement.unserved}


def _certainty(state: NetworkState, placement: Placement, assessment: Assessment) -> list[Block]:
    proven = placement.proven or [
        f"On its goal, {GOALS[state.policy.objective]}, this choice is {within(placement.gap)} "
        "of the best that the budget allows for as many devices."
    ]
    blocks: list[Block] = [Heading("Proven, if the assumptions hold"), Bullets(proven)]
    if placement.searched:
        blocks += [Heading("The best that a search found, without proof"), Bullets(placement.searched)]
    basis = failure_basis(assessment)
    if placement.min_life_years:
        basis.append("In the battery lives and the weak points, a device counts as served however short its life.")
    return [*blocks, Heading("The weak points"), Bullets(basis)]


def _terms(state: NetworkState, placement: Placement) -> Table:
    sites = [node for node in state.nodes if node.role == "candidate" or node.id in placement.chosen]
    given = [node.cost for node in sites if "cost" in node.model_fields_set]
    rows = []
    if given:
        rows.append(
            ("Cost of a site", spread(given, price), f"Given for {counted(len(given), 'site')}, in the input's units")
        )
    if rest := [node.cost for node in sites if "cost" not in node.model_fields_set]:
        rows.append(
            ("Cost of a site", spread(rest, price), f"{DEFAULT} for {counted(len(rest), 'site')}: a count, not money")
        )
    if costs := placement.costs:
        rows.append(("Cost of a battery visit", price(costs.visit_cost), GIVEN))
        rows.append(("Period", f"{_years(costs.years)}, with no interest or inflation", GIVEN))
    if placement.budget > placement.cost:
        rows.append(("Budget", price(placement.budget), GIVEN))
    if placement.min_life_years:
        rows.append(("Shortest battery life allowed", _years(placement.min_life_years), GIVEN))
    for site, limits in placement.assumed_power_dbm.items():
        channels = some([f"{channel} at {dbm:g} dBm" for channel, dbm in limits.items()])
        rows.append((f"Channels at {site}", channels or "none", f"Assumed from other sites, until its own {_DATABASE}"))
    return Table(COLUMNS, rows)
