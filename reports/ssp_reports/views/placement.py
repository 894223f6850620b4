"""A placement: what to build, what that costs, and what is proven about it."""

from ssp_documents.allocation import AnyAllocation
from ssp_documents.assessment import Assessment
from ssp_documents.placement import ChosenSite, CostPoint, Costs, Placement, Step
from ssp_documents.state import NetworkState
from ssp_documents.units import counted, some
from ssp_reports.blocks import Block, Bullets, Feature, Heading, Page, Row, Section, Sheet, Table, Text, labelled
from ssp_reports.sections.assumptions import COLUMNS, DEFAULT, GIVEN, GOALS, assumption_section, objective_of
from ssp_reports.sections.batteries import battery_section, lives_days, short_lives
from ssp_reports.sections.chart import line_chart
from ssp_reports.views.assessment import REASONS, AssessmentView, plan_warnings
from ssp_reports.words import amount, coordinates, coordinates_title, plural, price, range_of, served_of, within

_CHART_RANGE = 4
_DATABASE = "answer from the spectrum database"


class PlacementView:
    def __init__(self, built: NetworkState, placement: Placement) -> None:
        """`built` is the state with routers at the chosen sites."""
        self.state, self.placement, self.chosen = built, placement, set(placement.chosen)
        self.before, self.after = placement.curve[0], placement.curve[-1]
        self.candidates = [node for node in built.nodes if node.role == "candidate" or node.id in self.chosen]
        self.old_routers = [node for node in built.nodes if node.role == "router" and node.id not in self.chosen]
        self.routers_to_build = counted(len(placement.chosen), "router")

    def rows(self) -> list[Row]:
        placement, before, after, kind = self.placement, self.before, self.after, objective_of(self.state)
        today = "with today's routers" if any(node.up for node in self.old_routers) else "with base stations alone"
        spent = f"for {placement.cost:,g}" + (f" of a budget of {placement.budget:,g}" if not placement.costs else "")
        lasting = f" with batteries that last {placement.min_life_years:g} years" if placement.min_life_years else ""
        served = f"{placement.served:,} of {counted(len(self.state.devices), 'device')}{lasting}"
        rows = [
            ("Build", f"{len(placement.chosen):,} of {counted(len(self.candidates), 'candidate')}, {spent}"),
            *labelled("Why none", [placement.why_none]),
            ("Served", f"{served}; {before.served:,} {today}"),
        ]
        if survival := placement.survival:
            worst = f" after the worst: {survival.router} strands {some(survival.stranded)}"
            which = ", whichever router fails" if survival.router is None else worst
            rows.append(("Failure", f"{survival.served:,} still served{which}"))
        if after.battery_changes_a_year is not None:
            was = f"; {_changes(before)} for {before.batteries:,} {today}" if before.battery_changes_a_year else ""
            rows.append(("Batteries", f"{_changes(after)} for {counted(after.batteries or 0, 'device')}{was}"))
        scores = f"{kind} objective {placement.value:.6g}, and no choice that serves as many can beat"
        if costs := placement.costs:
            visits = f"{costs.visits:,.6g} for battery visits in {costs.years:g} years"
            rows.append(("Total cost", f"{costs.total:,.6g}: {costs.building:,g} to build, and {visits}"))
            rows += [("", _cost_point(point)) for point in costs.curve]
        else:
            rows.append(("Proof", f"gap {placement.gap:.2%}: {scores} {placement.upper_bound:.6g}"))
        rows += labelled("Proven", placement.proven) + labelled("Searched", placement.searched)
        rows += labelled("Steps", [_step(step, kind) for step in placement.curve])
        rows += labelled("Sites", [f"{site.id} {self._purpose(site)}" for site in placement.sites])
        rows += labelled("Assumed", [f"{name}: {_limits(dbm)}" for name, dbm in placement.assumed_power_dbm.items()])
        for label, ids in (("Short-lived", placement.short_lived), ("No site for", placement.unreachable)):
            rows += [(label, f"{counted(len(ids), 'device')}: {some(ids)}")] if ids else []
        return [*rows, *labelled("Warning", placement.warnings, repeat=True)]

    def features(self) -> list[Feature]:
        assumed, features = self.placement.assumed_power_dbm, []
        for step, site in enumerate(self.placement.sites, start=1):
            mark = {"needs_database_answer": site.id in assumed} if assumed else {}
            properties = {"step": step} | site.model_dump(exclude={"position", "role", "yearly_cost"}) | mark
            features.append(Feature("site", properties, [site.position]))
        return features

    def sheet(self) -> Sheet:
        place = next((list(position.to_dict()) for *_, position in self.state.positions()), [])
        figures = [name for name in ChosenSite.model_fields if name not in ("id", "position", "role", "yearly_cost")]
        marks = ["needs_database_answer"] if self.placement.assumed_power_dbm else []
        rows = (row | (position.to_dict() if position else {}) for _, row, (position,) in self.features())
        return Sheet(["id", *place, "step", *figures, *marks], rows)

    def page(self, plan: AnyAllocation, assessment: Assessment) -> Page:
        """`plan` and `assessment` are those of the network as built."""
        placement, failures, days = self.placement, AssessmentView(self.state, assessment), lives_days(plan)
        figures = [(self.routers_to_build, f"to build, for {price(placement.cost)}")]
        figures += failures.figures(placement.served, self.after.battery_changes_a_year)
        warnings = [*placement.warnings, *plan_warnings(plan, placement.served + len(placement.short_lived))]
        sections = [
            failures.map(plan, placement.unserved, placement.chosen),
            Section("Sites to build", self.sites()),
            Section("Cost against the number built", _costs(placement.costs) if placement.costs else self.steps()),
            battery_section(days, len(plan.devices)),
            failures.weak_points(plan, self._reasons(plan)),
            Section("What is proven, and what is not", self.certainty(failures)),
            assumption_section(self.state, [*self.assumptions(), *failures.assumptions()]),
        ]
        return Page("Where to build routers", [*self.answer(failures), *short_lives(days)], figures, warnings, sections)

    def answer(self, failures: AssessmentView) -> list[str]:
        placement, before, after = self.placement, self.before, self.after
        served = served_of(placement.served, len(self.state.devices))
        if not placement.chosen:
            return [f"Build nothing. The network already serves {served}.", *filter(None, [placement.why_none])]
        gain = "as it does today" if before.served == placement.served else f"against {before.served:,} today"
        build = f"Build {self.routers_to_build}, at a cost of {price(placement.cost)}."
        lines = [f"{build} The network then serves {served}, {gain}."]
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
        lines.append(failures.worst_failure())
        if (survival := placement.survival) and failures.worst:
            lines[-1] += f" The sites were chosen with this in mind, and keep {survival.served:,} served at worst."
        if placement.assumed_power_dbm:
            lines.append(f"An {_DATABASE} is still needed for {counted(len(placement.assumed_power_dbm), 'new site')}.")
        return lines

    def sites(self) -> list[Block]:
        placement, place = self.placement, coordinates_title(self.state)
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
        columns = ["Site", place, "Cost", "Devices served", "Only it can serve", "Devices relayed"]
        if self.state.access.lorawan:
            # Several sites hear one device, so the column has no total.
            total[3], columns[3:5] = "", ["Devices heard", "Not served without it"]
        note = (
            f"† This site must not send until it has its own {_DATABASE}. "
            "The plan assumes its channels and power limits, and the answer may allow less."
        )
        order = "The sites are in the order in which to build them. A site also relays for devices at other routers."
        note = note if placement.assumed_power_dbm else ""
        return [Text(order), Table(columns, [*rows, total], (2, 3, 4, 5), len(rows), note=note)]

    def steps(self) -> list[Block]:
        if not self.chosen:
            return []
        rows, built = [], 0
        for step in self.placement.curve:
            built += len(step.added)
            changes = "unknown" if step.battery_changes_a_year is None else amount(step.battery_changes_a_year)
            rows.append([f"{built:,}", some(step.added) or "–", price(step.cost), f"{step.served:,}", changes])
        text = "This is what each stage of building buys. Battery visits were given no price, and are not in the cost."
        columns = ["Routers built", "Adding", "Cost so far", "Devices served", "Battery changes a year"]
        return [Text(text), Table(columns, rows, (2, 3, 4), len(rows) - 1)]

    def certainty(self, failures: AssessmentView) -> list[Block]:
        placement = self.placement
        proven = placement.proven or [
            f"On its goal, {GOALS[objective_of(self.state)]}, this choice is {within(placement.gap)} "
            "of the best that the budget allows for as many devices."
        ]
        blocks: list[Block] = [Heading("Proven, if the assumptions hold"), Bullets(proven)]
        if placement.searched:
            blocks += [Heading("The best that a search found, without proof"), Bullets(placement.searched)]
        notes = failures.certainty()
        if placement.min_life_years:
            notes.append("In the battery lives and the weak points, a device counts as served however short its life.")
        return [*blocks, Heading("The weak points"), Bullets(notes)]

    def assumptions(self) -> list[Block]:
        placement, rows = self.placement, []
        for source, remark in ((GIVEN, ", in the input's units"), (DEFAULT, ": a count, not money")):
            if prices := [one.cost for one in self.candidates if ("cost" in one.model_fields_set) == (source == GIVEN)]:
                sites = counted(len(prices), "site")
                rows.append(("Cost of a site", range_of(prices, price), f"{source} for {sites}{remark}"))
        if costs := placement.costs:
            rows.append(("Cost of a battery visit", price(costs.visit_cost), GIVEN))
            rows.append(("Period", f"{_years(costs.years)}, with no interest or inflation", GIVEN))
        if placement.budget > placement.cost:
            rows.append(("Budget", price(placement.budget), GIVEN))
        if placement.min_life_years:
            rows.append(("Shortest battery life allowed", _years(placement.min_life_years), GIVEN))
        for site, limits in placement.assumed_power_dbm.items():
            channels = some([f"{channel} at {dbm:g} dBm" for channel, dbm in limits.items()])
            source = f"Assumed from other sites, until its own {_DATABASE}"
            rows.append((f"Channels at {site}", channels or "none", source))
        return [Heading("Costs"), Table(COLUMNS, rows)]

    def _reasons(self, plan: AnyAllocation) -> dict[str, str]:
        placement, life = self.placement, _years(self.placement.min_life_years or 0)
        reasons = {device.id: REASONS[device.reason] for device in plan.unserved}
        reasons |= dict.fromkeys(placement.unreachable, "No site on offer could serve it reliably, whatever the budget")
        reasons |= dict.fromkeys(placement.short_lived, f"Its battery would not last {life}")
        return {name: reasons.get(name, REASONS["capacity"]) for name in placement.unserved}

    def _purpose(self, site: ChosenSite) -> str:
        only = f" ({site.only_site_for:,} that no other node could)" if site.only_site_for else ""
        verb = "serves"
        if self.state.access.lorawan:
            verb, only = "hears", only and f" ({site.only_site_for:,} not served without it)"
        jobs = [f"{verb} {counted(site.devices, 'device')}{only}"] * bool(site.devices)
        jobs += [f"relays for {counted(site.relays_for, 'device')}"] * bool(site.relays_for)
        idle = "stands by for a failure" if self.placement.survival else "carries nothing in the scoring solve"
        return ", and ".join(jobs) or idle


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


def _years(years: float) -> str:
    return plural(f"{years:g}", "year")


def _changes(step: Step) -> str:
    return f"{step.battery_changes_a_year or 0:,.1f} changes a year"


def _step(step: Step, kind: str) -> str:
    score = f"{kind} {step.value:.4g}" if step.battery_changes_a_year is None else _changes(step)
    added = f", adding {some(step.added)}" if step.added else ""
    return f"cost {step.cost:,g}: {step.served:,} served, {score}{added}"


def _cost_point(point: CostPoint) -> str:
    mark = "  <- the least" if point.is_chosen else ""
    return f"{point.built:,} built: {point.served:,} served, {point.total:,.6g} in all{mark}"


def _limits(power_dbm: dict[str, float]) -> str:
    return ", ".join(f"{dbm:g} dBm on channel {channel}" for channel, dbm in power_dbm.items())
