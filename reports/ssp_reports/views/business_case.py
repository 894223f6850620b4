"""A placement as a report for those who must approve it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ssp_documents.allocation import AnyAllocation
from ssp_documents.assessment import Assessment
from ssp_documents.forecast import Forecast
from ssp_documents.placement import ChosenSite, Placement
from ssp_documents.state import NetworkState
from ssp_documents.units import counted, some
from ssp_reports.blocks import Block, Bullets, Heading, Page, Section, Signatures, Table, Text
from ssp_reports.sections.assumptions import COLUMNS, DEFAULT, GIVEN, GOALS, assumption_section, objective_of
from ssp_reports.sections.batteries import battery_section, lives_days, short_lives
from ssp_reports.sections.costs import CostSections, years_of
from ssp_reports.sections.coverage import Coverage
from ssp_reports.sections.provenance import caveats
from ssp_reports.views.assessment import REASONS, AssessmentView, plan_warnings
from ssp_reports.views.forecast import ForecastView
from ssp_reports.views.placement_text import what_to_build
from ssp_reports.words import (
    amount,
    coordinates,
    coordinates_title,
    duration,
    percent,
    price,
    range_of,
    roughly,
    served_of,
    within,
)

_DATABASE = "answer from the spectrum database"
_SITE_COSTS = {
    "cost": "Building a router",
    "yearly_cost": "Running a router, a year",
    "base_station_cost": "Building a base station",
    "base_station_yearly_cost": "Running a base station, a year",
}


@dataclass(frozen=True)
class Cover:
    """What a report says of itself, beyond the results."""

    title: str | None = None
    currency: str | None = None
    budget: float | None = None
    inputs: Sequence[str] = ()
    """The files' names."""
    warnings: Sequence[str] = ()
    appendix: Sequence[Section] = ()


class BusinessCase:
    def __init__(
        self,
        built: NetworkState,
        placement: Placement,
        plan: AnyAllocation,
        assessment: Assessment,
        forecast: Forecast | None,
        expected: Mapping[str, float],
        cover: Cover,
    ) -> None:
        """`built` has the chosen sites built. The `plan`, the `assessment` and the `forecast` are of that state.

        `expected` has the devices that each kind of alternative serves on average, if signals are predicted.
        """
        self.expected = expected
        self.state, self.placement, self.plan, self.cover = built, placement, plan, cover
        self.failures, self.costs = AssessmentView(built, assessment), CostSections(placement, cover.currency, expected)
        self.year = ForecastView(built, forecast) if forecast else None
        self.coverage = Coverage(placement.account, assessment) if placement.account else None
        self.days, self.to_build = lives_days(plan), what_to_build(placement)

    def money(self, figure: str) -> str:
        return f"{self.cover.currency} {figure}" if self.cover.currency else figure

    def page(self) -> Page:
        placement, failures, year, cover = self.placement, self.failures, self.year, self.cover
        assumed = [*self._assumptions(), *failures.assumptions(), *(year.assumptions() if year else ())]
        sections = [
            self.costs.alternatives(),
            failures.map(self.plan, placement.unserved, placement.chosen, placement.account),
            Section("Sites to build", self._sites()),
            *([self.coverage.section()] if self.coverage else []),
            self.costs.by_year(),
            self.costs.by_number(),
            failures.weak_points(self.plan, self._reasons()),
            battery_section(self.days, len(self.plan.devices)),
            *([year.summary()] if year else []),
            Section("What is proven, and what is not", self._certainty()),
            assumption_section(self.state, assumed),
            *cover.appendix,
            Section("Approval", [Text(f"The recommendation: {self._recommendation()}"), Signatures()]),
        ]
        about = [f"Costs are in {cover.currency or 'the units of the input'}."]
        about += [f"The inputs are {some(cover.inputs)}."] * bool(cover.inputs)
        title = cover.title or ("Where to build" if placement.base_stations else "Where to build routers")
        return Page(title, self.answer(), self._figures(), self.warnings(), sections, " ".join(about))

    def warnings(self) -> list[str]:
        placement = self.placement
        lines = [*caveats(self.state), *self.cover.warnings, *placement.warnings]
        lines += plan_warnings(self.plan, placement.served + len(placement.short_lived))
        unpriced = [
            one.id for one in placement.sites if one.role == "router" and one.id in self._unpriced and placement.costs
        ]
        if unpriced:
            lines.append(f"No cost was given for {some(unpriced)}, so building each counts as {self.money('1')}.")
        return list(dict.fromkeys([*lines, *(self.year.forecast.warnings if self.year else ())]))

    @property
    def _unpriced(self) -> set[str]:
        return {node.id for node in self.state.nodes if "cost" not in node.model_fields_set}

    def _recommendation(self) -> str:
        if not self.placement.chosen:
            return "Build nothing."
        yearly = sum(site.yearly_cost for site in self.placement.sites)
        running = f", and {self.money(price(yearly))} a year to run" * bool(yearly)
        return f"Build {self.to_build}, at a cost of {self.money(price(self.placement.cost))}{running}."

    def answer(self) -> list[str]:
        placement, today = self.placement, self.placement.curve[0].served
        served = served_of(placement.served, len(self.state.devices))
        gain = "as it does today" if today == placement.served else f"against {today:,} today"
        serving = f"then serves {served}, {gain}" if placement.chosen else f"already serves {served}"
        lines = [
            f"{self._recommendation()} The network {serving}.",
            *(self.coverage.sentence() if self.coverage else ()),
        ]
        lines += filter(
            None, (placement.why_none, self._total(), placement.verdict, self._with_the_likely(), self._batteries())
        )
        lines += [self._failure(), *short_lives(self.days)]
        if placement.assumed_power_dbm:
            lines.append(f"An {_DATABASE} is still needed for {counted(len(placement.assumed_power_dbm), 'new site')}.")
        return lines

    def _total(self) -> str | None:
        if not (costs := self.placement.costs):
            return None
        text = f"Over {years_of(costs.years)} it costs {self.money(amount(costs.total))} in all"
        text += f", discounted at {percent(costs.discount)}" * bool(costs.discount)
        if not self.placement.chosen:
            return f"{text}."
        if (nothing := self.costs.nothing_built()) is None:
            return f"{text}. Building nothing cannot be compared with that, as an unserved device was given no price."
        text += f", against {self.money(amount(nothing))} with nothing built."
        return text + (f" It pays for itself by the end of year {year}." if (year := self.costs.payback_year()) else "")

    def _with_the_likely(self) -> str | None:
        """Counting only the sure devices makes the present network look worse than it will probably prove."""
        placement, today = self.placement, self.expected.get("nothing", 0)
        if not placement.chosen or round(today) <= placement.curve[0].served:
            return None
        text = f"With the likely devices, today's network may already serve about {today:,.0f}."
        totals = {one.kind: total for one in placement.alternatives if (total := self.costs.with_the_likely(one))}
        if "nothing" not in totals or not (
            ours := next((totals.get(one.kind) for one in placement.alternatives if one.is_chosen), None)
        ):
            return text
        cost, nothing = (self.money(roughly(total)) for total in (ours, totals["nothing"]))
        text += f" Counted so, the recommendation costs roughly {cost}, against {nothing} with nothing built"
        if min(totals.values()) < ours:
            return f"{text}, and is no longer the cheapest. Measure the signals before you build."
        return f"{text}, and is still the cheapest."

    def _batteries(self) -> str | None:
        before, after, costs = self.placement.curve[0], self.placement.curve[-1], self.placement.costs
        if not after.battery_changes_a_year:
            return None
        text = f"In the long run, expect about {amount(after.battery_changes_a_year)} battery changes a year"
        if costs and costs.visit_count is not None:
            text += f"; {costs.visit_count:,} fall due within {years_of(costs.years)}"
        if self.placement.chosen and (compared := after.compared_devices):
            now, then = (amount(step.compared_changes_a_year or 0) for step in (before, after))
            text += f". The {counted(compared, 'device')} served today would need {then} a year, against {now} now"
        return f"{text}."

    def _failure(self) -> str:
        text, placement = self.failures.worst_failure(), self.placement
        if (survival := placement.survival) and self.failures.worst:
            text += f" The sites were chosen with this in mind, and keep {survival.served:,} served at worst."
        text = " ".join([text, *self.failures.worst_band_loss(), *self.failures.cure()])
        if self.failures.worst and (delay_s := min(map(self.state.max_delay_s, self.state.devices), default=0)):
            text += f" Meanwhile the routers store readings, which may be {duration(delay_s)} late."
        stations = [site for site in placement.sites if site.role == "base_station" and site.only_site_for]
        if worst := max(stations, key=lambda site: site.only_site_for, default=None):
            text += f" If the new base station {worst.id} fails, at least {worst.only_site_for:,} are cut off."
        return text

    def _figures(self) -> list[tuple[str, str]]:
        placement = self.placement
        figures = [(self.money(price(placement.cost)), f"to build {self.to_build}")]
        if costs := placement.costs:
            figures.append((self.money(amount(costs.total)), f"in all, over {years_of(costs.years)}"))
        served, *others = self.failures.figures(placement.served, placement.curve[-1].battery_changes_a_year)
        return [*figures, served, *(self.coverage.figure() if self.coverage else ()), *others]

    def _sites(self) -> list[Block]:
        placement, sites, is_lorawan = self.placement, self.placement.sites, bool(self.state.access.lorawan)
        if not sites:
            return []

        def counts(name: str, has_total: bool = False) -> list[str]:
            numbers = [getattr(site, name) for site in sites]
            return [*map(price, numbers), price(sum(numbers)) if has_total else ""]

        def named(site: ChosenSite) -> str:
            role = f" ({site.role.replace('_', ' ')})" * bool(placement.base_stations)
            return site.id + role + " †" * (site.id in placement.assumed_power_dbm)

        columns = {
            "Site": [*map(named, sites), "Total"],
            coordinates_title(self.state): [*(coordinates(site.position) for site in sites), ""],
            "Cost": counts("cost", True),
            **({"Cost a year": counts("yearly_cost", True)} if any(site.yearly_cost for site in sites) else {}),
            # With LoRaWAN several sites hear one device, so the column has no total.
            "Devices heard" if is_lorawan else "Devices served": counts("devices", not is_lorawan),
            "Not served without it" if is_lorawan else "Only it can serve": counts("only_site_for"),
            "Devices relayed": counts("relays_for"),
        }
        note = (
            f"† This site must not send until it has its own {_DATABASE}. "
            "The plan assumes its channels and power limits, and the answer may allow less."
        ) * bool(placement.assumed_power_dbm)
        order = "The sites are in the order in which to build them. A site also relays for devices at other routers."
        rows = list(zip(*columns.values(), strict=True))
        return [Text(order), Table(list(columns), rows, range(2, len(columns)), len(sites), note=note)]

    def _certainty(self) -> list[Block]:
        placement = self.placement
        proven = placement.proven or [
            f"On its goal, {GOALS[objective_of(self.state)]}, this choice is {within(placement.gap)} "
            "of the best that the budget allows for as many devices."
        ]
        blocks: list[Block] = [Heading("Proven, if the assumptions hold"), Bullets(proven)]
        if placement.searched:
            blocks += [Heading("The best that a search found, without proof"), Bullets(placement.searched)]
        notes = self.failures.certainty()
        if placement.min_life_years:
            notes.append("In the battery lives and the weak points, a device counts as served however short its life.")
        blocks += [Heading("The weak points"), Bullets(notes)]
        return blocks + ([Heading("The simulation"), *self.year.certainty().blocks] if self.year else [])

    def _assumptions(self) -> list[Block]:
        placement, rows, chosen = self.placement, [], set(self.placement.chosen)
        offered = [node for node in self.state.nodes if node.role == "candidate" or node.id in chosen]
        for field, name in _SITE_COSTS.items():
            if prices := [getattr(node, field) for node in offered if field in node.model_fields_set]:
                source = f"{GIVEN} for {len(prices):,} of {counted(len(offered), 'site')}"
                rows.append((name, self.money(range_of(prices, price)), source))
        if count := len(self._unpriced.intersection(node.id for node in offered)):
            rows.append((_SITE_COSTS["cost"], "1", f"{DEFAULT} for {counted(count, 'site')}: a count, not money"))
        if costs := placement.costs:
            aim = "the most devices served, then " * (costs.unserved_cost is None) + "the least total cost"
            rows.append(("Sites are chosen for", aim, GIVEN))
            for name, cost in (
                ("A battery visit", costs.visit_cost),
                ("An unserved device, a year", costs.unserved_cost),
            ):
                rows.append((name, self.money(price(cost)), GIVEN) if cost else (name, "nothing", DEFAULT))
            rows.append(("Period", f"{years_of(costs.years)}, with no inflation", GIVEN))
            rows.append(("Discount rate", f"{percent(costs.discount)} a year", GIVEN if costs.discount else DEFAULT))
        if budget := self.cover.budget or (placement.budget > placement.cost and placement.budget):
            rows.append(("Budget for building", self.money(price(budget)), GIVEN))
        if placement.min_life_years:
            rows.append(("Shortest battery life allowed", years_of(placement.min_life_years), GIVEN))
        for site, limits in placement.assumed_power_dbm.items():
            channels = some([f"{channel} at {dbm:g} dBm" for channel, dbm in limits.items()])
            source = f"Assumed from other sites, until its own {_DATABASE}"
            rows.append((f"Channels at {site}", channels or "none", source))
        note = "Not in any total: the devices themselves, the sites that stand already, repairs and spectrum fees."
        return [Heading("Costs"), Table(COLUMNS, rows, note=note)]

    def _reasons(self) -> dict[str, str]:
        placement, life = self.placement, years_of(self.placement.min_life_years or 0)
        sure = f"with {percent(self.state.policy.reliability)} confidence"
        is_predicted = any(one.predicted_gains for one in self.state.devices)
        never = f"No site on offer could serve it {sure if is_predicted else 'reliably'}, whatever the budget"
        reasons = {device.id: REASONS[device.reason] for device in self.plan.unserved}
        reasons |= dict.fromkeys(placement.unreachable, never)
        reasons |= dict.fromkeys(placement.short_lived, f"Its battery would not last {life}")
        return {name: reasons.get(name, REASONS["capacity"]) for name in placement.unserved}
