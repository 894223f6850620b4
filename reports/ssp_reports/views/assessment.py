"""An assessment. The report of a placement borrows its map and its weak points."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence

from ssp_documents.account import Account
from ssp_documents.allocation import AnyAllocation
from ssp_documents.assessment import Assessment, Loss
from ssp_documents.state import NetworkState
from ssp_documents.units import counted, some
from ssp_reports.blocks import (
    MOST_ROWS,
    Block,
    Bullets,
    Heading,
    Page,
    Row,
    Section,
    Sheet,
    Table,
    Text,
    first_rows,
    labelled,
)
from ssp_reports.sections.assumptions import assumption_section
from ssp_reports.sections.batteries import battery_section, lives_days, short_lives
from ssp_reports.sections.coverage import Coverage
from ssp_reports.sections.map import first_nodes, map_section, spreading_factors
from ssp_reports.sections.provenance import caveats
from ssp_reports.views.account import account_rows
from ssp_reports.words import amount, coordinates, coordinates_title, few, percent, served_of, within

Losses = Sequence[tuple[str | None, Loss]]
_LOSSES_SHOWN = 5
_LEAST_CHANCE, _LEAST_CHANCE_IF_SERVED = 0.9, 0.99
"""The summary lists any device under the first. The report lists the served ones under the second."""
REASONS = {
    "no_link": "No site hears it well enough",
    "no_backhaul": "The routers that hear it cannot reach a base station",
    "rate_unreachable": "Its signal is too weak for its traffic",
    "capacity": "The network has no room for it",
    "delivery_unreachable": "Too few of its readings arrive",
    "waiting": "It waits for new settings",
}
_LOSS_COLUMNS = ("Devices that lose service", "Extra battery changes a year", "Which lose service")
_LISTS = ("stranded", "stranded_unheard")
_COLUMNS = ["kind", "id", "stranded_count", *(name for name in Loss.model_fields if name not in _LISTS), "stranded"]


class AssessmentView:
    """A `plan` is an allocation with nothing broken, which gives a report its links and battery lives."""

    def __init__(self, state: NetworkState, assessment: Assessment) -> None:
        self.state, self.assessment = state, assessment
        self.routers: Losses = [(one.node, one) for one in assessment.failures]
        self.channels: Losses = [(one.channel, one) for one in assessment.channel_losses]
        self.worst = next(iter(assessment.failures), None)

    def rows(self) -> list[Row]:
        found, today, routers = self.assessment, self.assessment.baseline, self.routers
        changes = f"{today.battery_changes_per_year:,.2f} battery changes a year"
        critical = (
            f"{sum(bool(one.stranded) for _, one in routers):,} of {len(routers):,} would strand devices by failing"
        )
        chances = f"Every device's chance of being served is at least {_LEAST_CHANCE:.0%}"
        if doubtful := [f"{one.id} ({one.chance:.0%})" for one in found.devices if one.chance < _LEAST_CHANCE]:
            chances = f"{counted(len(doubtful), 'device')} with a chance of being served under {_LEAST_CHANCE:.0%}"
            chances += f": {some(doubtful)}"
        places = [
            f"{one.device} to {one.node}: a chance of {one.chance:.0%}"
            + (f", with {counted(len(one.nearby), 'other device')} in doubt nearby" if one.nearby else "")
            for one in found.measurements
        ]
        return [
            ("Today", f"{today.served:,} of {counted(today.devices, 'device')} served, with {changes}"),
            *account_rows(found.account),
            *labelled("Routers", [critical, *_loss_lines(routers)] if routers else ["None is up"]),
            *labelled("Band", _loss_lines(self.channels, "channel ")),
            ("Chances", chances),
            *labelled("Measure", places),
            *labelled("Warning", found.warnings),
        ]

    def sheet(self) -> Sheet:
        rows = [_loss_record("router", name, loss) for name, loss in self.routers]
        rows += [_loss_record("channel" if name else "band", name, loss) for name, loss in self.channels]
        return Sheet([*_COLUMNS, "stranded_unheard"] if self.state.access.lorawan else _COLUMNS, rows)

    def page(self, plan: AnyAllocation) -> Page:
        today, days = self.assessment.baseline, lives_days(plan)
        account = self.assessment.account
        coverage = Coverage(account, self.assessment) if account else None
        answer = [f"The network serves {served_of(today.served, today.devices)}."]
        answer += [*(coverage.sentence() if coverage else ()), self.worst_failure()]
        answer += [*self.worst_band_loss(), *self.cure(), *short_lives(days)]
        if doubtful := self._doubtful(plan):
            under = f"under {percent(_LEAST_CHANCE_IF_SERVED)} for {counted(len(doubtful), 'served device')}"
            answer.append(f"Signals are predicted, and the chance of service is {under}.")
        reasons = {device.id: REASONS[device.reason] for device in plan.unserved}
        sections = [
            self.map(plan, list(reasons), (), account),
            *([coverage.section()] if coverage else []),
            self.weak_points(plan, reasons),
            battery_section(days, len(plan.devices)),
            Section("How sure this is", [Bullets([*_proof(plan), *self.certainty()])]),
            assumption_section(self.state, self.assumptions()),
        ]
        figures = self.figures(today.served, today.battery_changes_per_year)
        warnings = [*caveats(self.state), *plan_warnings(plan, today.served)]
        return Page("Weak points of the network", answer, figures, warnings, sections)

    def figures(self, served: int, changes_a_year: float | None) -> list[tuple[str, str]]:
        figures = [(f"{served:,}", f"devices served, of {self.assessment.baseline.devices:,}")]
        if self.worst:
            figures.append((f"{len(self.worst.stranded):,}", "cut off by the worst router failure"))
        return figures + ([(amount(changes_a_year), "battery changes a year")] if changes_a_year else [])

    def worst_failure(self) -> str:
        if not (worst := self.worst):
            return "The network has no router that could fail."
        if not worst.stranded:
            is_sure = all(loss.basis != "estimate" for _, loss in self.routers)
            return f"No device {'loses' if is_sure else 'is expected to lose'} service if any one router fails."
        devices = "at least " * (worst.basis == "estimate") + counted(len(worst.stranded), "device")
        return f"The worst failure of one router, {worst.node}, cuts off {devices}."

    def worst_band_loss(self) -> list[str]:
        if not (self.channels and self.routers):
            return []
        channel, worst = self.channels[0]
        lost = counted(len(worst.stranded), "device") if worst.stranded else "no device"
        if channel is None:
            return [f"If the routers' shared band is taken back, that cuts off {lost}."]
        return [f"Losing {f'channel {channel}' if worst.stranded else 'any one channel'} cuts off {lost}."]

    def cure(self) -> list[str]:
        if not (unheard := {name for _, one in (*self.routers, *self.channels) for name in one.stranded_unheard or ()}):
            return []
        return [
            f"New settings would save {counted(len(unheard), 'device')} from these losses, but cannot reach a device "
            "that is cut off. Set access.lorawan.survive to give them beforehand."
        ]

    def map(
        self, plan: AnyAllocation, unserved: Sequence[str], to_build: Sequence[str], account: Account | None
    ) -> Section:
        return map_section(
            self.state,
            unserved,
            links=[(link.sender, link.receiver) for link in plan.links if link.flow_bps > 0],
            node_of=first_nodes(plan),
            factors=spreading_factors(plan),
            to_build=to_build,
            likely=account.likely if account else (),
            at_risk=self.worst.stranded if self.worst else (),
            risk=f"Cut off if {self.worst.node} fails" if self.worst else "",
            named_first=[failure.node for failure in self.assessment.failures[:MOST_ROWS]],
        )

    def weak_points(self, plan: AnyAllocation, reasons: Mapping[str, str]) -> Section:
        """`reasons` says why each unserved device is unserved."""
        blocks: list[Block] = []
        if reasons:
            by_reason = defaultdict(list)
            for name, reason in reasons.items():
                by_reason[reason].append(name)
            rows = [[reason, f"{len(names):,}", some(names)] for reason, names in by_reason.items()]
            blocks += [Heading("Devices that are not served"), Table(["Why", "Devices", "Which"], rows, numeric=(1,))]
        if self.routers:
            how = "The other devices move to another site where they can, which may cost them energy."
            if self.state.access.lorawan:
                how = "A device that another site still hears gets new settings, which may cost it energy."
            blocks += [Heading("If one router fails"), Text(f"The worst come first. {how}")]
            blocks.append(_loss_table("Router", self.routers))
        if self.routers and self.channels:
            how = "The routers borrow their band, and must leave it when its primary user returns."
            blocks += [Heading("If spectrum is taken back"), Text(how), _loss_table("Channel", self.channels)]
        if doubtful := self._doubtful(plan):
            chances = first_rows(["Device", "Chance of service"], doubtful, numeric=(1,))
            blocks += [Heading("Served devices whose signal is in doubt"), chances]
        if measurements := self.assessment.measurements:
            columns = ["Measure at", coordinates_title(self.state), "Signal to", "Chance of service"]
            rows = [
                [one.device, coordinates(one.position), one.node, percent(one.chance), f"{len(one.nearby):,}"]
                for one in measurements
            ]
            places = first_rows([*columns, "Others in doubt nearby"], rows, numeric=(3, 4))
            blocks += [Heading("Where a measurement would settle the most"), places]
        return Section("Weak points", blocks)

    def _doubtful(self, plan: AnyAllocation) -> list[tuple[str, str]]:
        served = {device.id for device in plan.devices}
        low = (one for one in self.assessment.devices if one.chance < _LEAST_CHANCE_IF_SERVED)
        return [(one.id, percent(one.chance)) for one in low if one.id in served]

    def assumptions(self) -> list[Block]:
        return [Heading("Failures and chances"), Bullets(self.assessment.assumptions)]

    def certainty(self) -> list[str]:
        """Say which losses were solved, and which were only estimated."""
        losses, lines = [loss for _, loss in (*self.routers, *self.channels)], []
        estimated = sum(loss.basis == "estimate" for loss in losses)
        if solved := len(losses) - estimated:
            lines.append(
                f"Computed in full: {solved:,} of {counted(len(losses), 'failure')} of a router or of spectrum. "
                "For each, the network was planned again, unless the plan does not use what failed."
            )
        if estimated:
            lines.append(
                f"Only estimated: {counted(estimated, 'failure')}. The estimate counts which sites each "
                "device can reach, and not whether they have room."
            )
        unexamined = "Not examined: two failures at once, and the failure of a base station."
        return [*lines, *self.assessment.warnings, unexamined]


def plan_warnings(plan: AnyAllocation, served: int) -> list[str]:
    """Warn if the report's own solve, which has a time limit, does not match the result that it illustrates."""
    if len(plan.devices) == served:
        return []
    return [f"The battery lives and the map's links come from a separate plan, which serves {len(plan.devices):,}."]


def _proof(plan: AnyAllocation) -> list[str]:
    if plan.objective.gap is None:
        return []
    return [
        f"Proven, if the assumptions hold: with nothing broken, the plan is {within(plan.objective.gap)} "
        "of the best that serves as many devices."
    ]


def _loss_lines(losses: Losses, prefix: str = "") -> list[str]:
    lines = [f"Without {prefix + name if name else 'the band'}: {_cost(loss)}" for name, loss in losses[:_LOSSES_SHOWN]]
    more = len(losses) - _LOSSES_SHOWN
    return lines + [f"{more:,} more are no worse. --json or -o lists them all"] * (more > 0)


def _cost(loss: Loss) -> str:
    if loss.basis == "unused":
        return "no change, as today's plan does not use it"
    extra = round(loss.extra_battery_changes_per_year, 2) or 0.0
    estimated = " (estimated)" if loss.basis == "estimate" else ""
    who = f" ({few(loss.stranded)})" if loss.stranded and loss.stranded_unheard is not None else ""
    return f"{len(loss.stranded):,} stranded{who}, and {extra:+,.2f} battery changes a year for the rest{estimated}"


def _loss_table(title: str, losses: Losses) -> Table:
    rows = [
        [
            name or "The whole band",
            f"{len(loss.stranded):,}" + " (estimate)" * (loss.basis == "estimate"),
            amount(loss.extra_battery_changes_per_year) if loss.battery_changes_per_year else "–",
            few(loss.stranded) or "–",
        ]
        for name, loss in losses
    ]
    return first_rows([title, *_LOSS_COLUMNS], rows, numeric=(1, 2))


def _loss_record(kind: str, name: str | None, loss: Loss) -> dict[str, object]:
    # An id may hold any separator, so the list is written as JSON.
    stranded = {"stranded_count": len(loss.stranded), "stranded": json.dumps(loss.stranded, ensure_ascii=False)}
    if loss.stranded_unheard is not None:
        stranded["stranded_unheard"] = json.dumps(loss.stranded_unheard, ensure_ascii=False)
    return {"kind": kind, "id": name} | loss.model_dump(include=set(_COLUMNS)) | stranded
