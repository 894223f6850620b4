"""The report of an assessment, and the weak points that a placement's report shares with it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from ssp_documents.allocation import Allocation
from ssp_documents.assessment import Assessment, Loss
from ssp_documents.state import NetworkState
from ssp_documents.units import counted, some
from ssp_reports.blocks import MOST_ROWS, Block, Bullets, Heading, Page, Section, Table, Text, first_rows
from ssp_reports.sections.assumptions import assumption_section
from ssp_reports.sections.batteries import battery_section, lives_days, short_lives
from ssp_reports.sections.map import map_section
from ssp_reports.words import amount, coordinates, coordinates_title, few, percent, served_of, within

_SURE_ENOUGH = 0.99
REASONS = {
    "no_link": "No site hears it well enough",
    "no_backhaul": "The routers that hear it cannot reach a base station",
    "rate_unreachable": "Its signal is too weak for its traffic",
    "capacity": "The network has no room for it",
    "waiting": "It waits for new settings",
}
_LOSS_COLUMNS = ("Devices that lose service", "Extra battery changes a year", "Which lose service")


def assessment_page(state: NetworkState, assessment: Assessment, plan: Allocation) -> Page:
    now = assessment.baseline
    answer = [
        f"The network serves {served_of(now.served, now.devices)}. {worst_failure(assessment)}",
        *_band_loss(assessment),
        *short_lives(lives_days(plan)),
    ]
    figures = [(f"{now.served:,}", f"devices served, of {now.devices:,}"), *failure_figure(assessment)]
    if now.battery_changes_per_year:
        figures.append((amount(now.battery_changes_per_year), "battery changes a year"))
    if doubtful := _doubtful(assessment, plan):
        answer.append(
            f"Signals are predicted, and the chance of service is under {percent(_SURE_ENOUGH)} for "
            f"{counted(len(doubtful), 'served device')}."
        )
    reasons = {device.id: REASONS[device.reason] for device in plan.unserved}
    return Page(
        "Weak points of the network",
        answer,
        figures,
        differences(plan, now.served),
        [
            plan_map(state, plan, assessment, list(reasons)),
            Section("Weak points", weak_points(state, assessment, plan, reasons)),
            battery_section(lives_days(plan), len(plan.devices)),
            Section("How sure this is", [Bullets([*_proof(plan), *failure_basis(assessment)])]),
            assumption_section(state, failure_assumptions(assessment)),
        ],
    )


def worst_failure(assessment: Assessment) -> str:
    if not assessment.failures:
        return "It has no router that could fail."
    worst = assessment.failures[0]
    if not worst.stranded:
        is_sure = all(failure.basis != "estimate" for failure in assessment.failures)
        return f"No device {'loses' if is_sure else 'is expected to lose'} service if any one router fails."
    least = "at least " * (worst.basis == "estimate")
    return f"The worst failure of one router, {worst.node}, cuts off {least}{counted(len(worst.stranded), 'device')}."


def failure_figure(assessment: Assessment) -> list[tuple[str, str]]:
    return [(f"{len(worst.stranded):,}", "cut off by the worst router failure") for worst in assessment.failures[:1]]


def _band_loss(assessment: Assessment) -> list[str]:
    if not (assessment.channel_losses and assessment.failures):
        return []
    worst = assessment.channel_losses[0]
    lost = counted(len(worst.stranded), "device") if worst.stranded else "no device"
    if worst.channel is None:
        return [f"If the routers' shared band is taken back, that cuts off {lost}."]
    return [f"Losing {f'channel {worst.channel}' if worst.stranded else 'any one channel'} cuts off {lost}."]


def differences(plan: Allocation, served: int) -> list[str]:
    """Warn if the report's own solve, which has a time limit, does not match the result that it illustrates."""
    if len(plan.devices) == served:
        return []
    return [f"The battery lives and the map's links come from a separate plan, which serves {len(plan.devices):,}."]


def plan_map(
    state: NetworkState, plan: Allocation, assessment: Assessment, unserved: Sequence[str], to_build: Sequence[str] = ()
) -> Section:
    worst = assessment.failures[0] if assessment.failures else None
    return map_section(
        state,
        unserved,
        links=[(link.sender, link.receiver) for link in plan.links if link.flow_bps > 0],
        node_of={device.id: device.node for device in plan.devices},
        to_build=to_build,
        at_risk=worst.stranded if worst else (),
        risk=f"Cut off if {worst.node} fails" if worst else "",
        named_first=[failure.node for failure in assessment.failures[:MOST_ROWS]],
    )


def weak_points(
    state: NetworkState, assessment: Assessment, plan: Allocation, reasons: Mapping[str, str]
) -> list[Block]:
    """`reasons` says why each unserved device is unserved."""
    blocks: list[Block] = []
    if reasons:
        by_reason = defaultdict(list)
        for name, reason in reasons.items():
            by_reason[reason].append(name)
        rows = [[reason, f"{len(names):,}", some(names)] for reason, names in by_reason.items()]
        blocks += [Heading("Devices that are not served"), Table(["Why", "Devices", "Which"], rows, numeric=(1,))]
    if assessment.failures:
        routers = first_rows(
            ["Router", *_LOSS_COLUMNS], assessment.failures, lambda one: [one.node, *_loss(one)], numeric=(1, 2)
        )
        how = "The worst come first. The other devices move to another site where they can, which may cost them energy."
        blocks += [Heading("If one router fails"), Text(how), routers]
    if assessment.failures and assessment.channel_losses:
        channels = first_rows(
            ["Channel", *_LOSS_COLUMNS],
            assessment.channel_losses,
            lambda one: [one.channel or "The whole band", *_loss(one)],
            numeric=(1, 2),
        )
        how = "The routers borrow their band, and must leave it when its primary user returns."
        blocks += [Heading("If spectrum is taken back"), Text(how), channels]
    if doubtful := _doubtful(assessment, plan):
        chances = first_rows(["Device", "Chance of service"], doubtful, lambda one: [one[0], percent(one[1])], (1,))
        blocks += [Heading("Served devices whose signal is in doubt"), chances]
    if assessment.measurements:
        places = first_rows(
            ["Measure at", coordinates_title(state), "Signal to", "Chance of service", "Others in doubt nearby"],
            assessment.measurements,
            lambda one: [one.device, coordinates(one.position), one.node, percent(one.chance), f"{len(one.nearby):,}"],
            numeric=(3, 4),
        )
        blocks += [Heading("Where a measurement would settle the most"), places]
    return blocks


def _loss(loss: Loss) -> list[str]:
    stranded = f"{len(loss.stranded):,}" + " (estimate)" * (loss.basis == "estimate")
    extra = amount(loss.extra_battery_changes_per_year) if loss.battery_changes_per_year else "–"
    return [stranded, extra, few(loss.stranded) or "–"]


def _doubtful(assessment: Assessment, plan: Allocation) -> list[tuple[str, float]]:
    served = {device.id for device in plan.devices}
    return [(one.id, one.chance) for one in assessment.devices if one.id in served and one.chance < _SURE_ENOUGH]


def failure_assumptions(assessment: Assessment) -> list[Block]:
    return [Heading("Failures and chances"), Bullets(assessment.assumptions)]


def _proof(plan: Allocation) -> list[str]:
    if plan.objective.gap is None:
        return []
    return [
        f"Proven, if the assumptions hold: with nothing broken, the plan is {within(plan.objective.gap)} "
        "of the best that serves as many devices."
    ]


def failure_basis(assessment: Assessment) -> list[str]:
    losses: list[Loss] = [*assessment.failures, *assessment.channel_losses]
    estimated, lines = sum(loss.basis == "estimate" for loss in losses), []
    if solved := len(losses) - estimated:
        lines.append(
            f"Computed in full: {solved:,} of {counted(len(losses), 'failure')} of a router or of spectrum. For each, "
            "the network was planned again, unless the plan does not use what failed."
        )
    if estimated:
        lines.append(
            f"Only estimated: {counted(estimated, 'failure')}. The estimate counts which sites each "
            "device can reach, and not whether they have room."
        )
    return [*lines, *assessment.warnings, "Not examined: two failures at once, and the failure of a base station."]
