"""A placement: what to build, what that costs, and what is proven about it."""

from ssp_documents.placement import ChosenSite, CostPoint, Placement, Step
from ssp_documents.state import NetworkState
from ssp_documents.units import counted, some
from ssp_reports.blocks import Feature, Row, Sheet, labelled
from ssp_reports.sections.assumptions import objective_of


class PlacementView:
    def __init__(self, built: NetworkState, placement: Placement) -> None:
        """`built` is the state with routers at the chosen sites."""
        self.state, self.placement, self.chosen = built, placement, set(placement.chosen)
        self.before, self.after = placement.curve[0], placement.curve[-1]
        self.candidates = [node for node in built.nodes if node.role == "candidate" or node.id in self.chosen]
        self.old_routers = [node for node in built.nodes if node.role == "router" and node.id not in self.chosen]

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

    def _purpose(self, site: ChosenSite) -> str:
        only = f" ({site.only_site_for:,} that no other node could)" if site.only_site_for else ""
        verb = "serves"
        if self.state.access.lorawan:
            verb, only = "hears", only and f" ({site.only_site_for:,} not served without it)"
        jobs = [f"{verb} {counted(site.devices, 'device')}{only}"] * bool(site.devices)
        jobs += [f"relays for {counted(site.relays_for, 'device')}"] * bool(site.relays_for)
        idle = "stands by for a failure" if self.placement.survival else "carries nothing in the scoring solve"
        return ", and ".join(jobs) or idle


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
