"""The text summary of `ssp place`."""

from ssp_cli.readout import print_rows
from ssp_documents.placement import ChosenSite, CostPoint, Step, Survival
from ssp_documents.units import counted, some
from ssp_solver import NetworkState, Placement


def print_placement(state: NetworkState, placement: Placement) -> None:
    alone, last, kind = placement.curve[0], placement.curve[-1], state.policy.objective
    has_routers = any(node.role == "router" and node.up for node in state.nodes)
    today = "with today's routers" if has_routers else "with base stations alone"
    candidates = sum(node.role == "candidate" for node in state.nodes)
    spent = f"for {placement.cost:,g}" + (f" of a budget of {placement.budget:,g}" if not placement.costs else "")
    lasting = f" with batteries that last {placement.min_life_years:g} years" if placement.min_life_years else ""
    rows = [
        ("Build", f"{len(placement.chosen):,} of {counted(candidates, 'candidate')}, {spent}"),
        (
            "Served",
            f"{placement.served:,} of {counted(len(state.devices), 'device')}{lasting}; {alone.served:,} {today}",
        ),
    ]
    if placement.why_none:
        rows.insert(1, ("Why none", placement.why_none))
    if placement.survival:
        rows.append(("Failure", _failure(placement.survival)))
    if last.battery_changes_a_year is not None:
        before = f"; {_changes(alone)} for {alone.batteries:,} {today}" if alone.battery_changes_a_year else ""
        rows.append(("Batteries", f"{_changes(last)} for {counted(last.batteries or 0, 'device')}{before}"))
    scores = f"{kind} objective {placement.value:.6g}, and no choice that serves as many can beat"
    if costs := placement.costs:
        visits = f"{costs.visits:,.6g} for battery visits in {costs.years:g} years"
        rows.append(("Total cost", f"{costs.total:,.6g}: {costs.building:,g} to build, and {visits}"))
        rows += [("", _cost_point(point)) for point in costs.curve]
    else:
        rows.append(("Proof", f"gap {placement.gap:.2%}: {scores} {placement.upper_bound:.6g}"))
    rows += _labelled("Proven", placement.proven) + _labelled("Searched", placement.searched)
    rows += _labelled("Steps", [_step(step, kind) for step in placement.curve])
    rows += _labelled("Sites", [f"{site.id} {_purpose(site, placement)}" for site in placement.sites])
    rows += _labelled("Assumed", [f"{name}: {_limits(dbm)}" for name, dbm in placement.assumed_power_dbm.items()])
    if short := placement.short_lived:
        rows.append(("Short-lived", f"{counted(len(short), 'device')}: {some(short)}"))
    if placement.unreachable:
        rows.append(("No site for", f"{counted(len(placement.unreachable), 'device')}: {some(placement.unreachable)}"))
    print_rows([*rows, *(("Warning", warning) for warning in placement.warnings)])


def _labelled(label: str, lines: list[str]) -> list[tuple[str, str]]:
    return [("" if i else label, line) for i, line in enumerate(lines)]


def _changes(step: Step) -> str:
    return f"{step.battery_changes_a_year or 0:,.1f} changes a year"


def _step(step: Step, kind: str) -> str:
    score = f"{kind} {step.value:.4g}" if step.battery_changes_a_year is None else _changes(step)
    added = f", adding {some(step.added)}" if step.added else ""
    return f"cost {step.cost:,g}: {step.served:,} served, {score}{added}"


def _failure(survival: Survival) -> str:
    if survival.router is None:
        return f"{survival.served:,} still served, whichever router fails"
    return f"{survival.served:,} still served after the worst: {survival.router} strands {some(survival.stranded)}"


def _cost_point(point: CostPoint) -> str:
    mark = "  <- the least" if point.is_chosen else ""
    return f"{point.built:,} built: {point.served:,} served, {point.total:,.6g} in all{mark}"


def _limits(power_dbm: dict[str, float]) -> str:
    return ", ".join(f"{dbm:g} dBm on channel {channel}" for channel, dbm in power_dbm.items())


def _purpose(site: ChosenSite, placement: Placement) -> str:
    only = f" ({site.only_site_for:,} that no other node could)" if site.only_site_for else ""
    jobs = [f"serves {counted(site.devices, 'device')}{only}"] * bool(site.devices)
    jobs += [f"relays for {counted(site.relays_for, 'device')}"] * bool(site.relays_for)
    idle = "stands by for a failure" if placement.survival else "carries nothing in the scoring solve"
    return ", and ".join(jobs) or idle
