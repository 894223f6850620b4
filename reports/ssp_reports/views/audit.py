"""An audit of a log of uplinks: its summary, a sheet of its meters, and its page."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from statistics import fmean, median
from typing import Any, NamedTuple, get_args

from ssp_documents.audit import Audit, AuditedDevice, AuditedGateway, AuditedOrder, Cause, Outage
from ssp_documents.units import DAYS_A_YEAR, counted
from ssp_reports.blocks import Block, Bullets, Page, Row, Section, Sheet, Table, Text, first_rows, labelled
from ssp_reports.sections import audit_charts
from ssp_reports.words import amount, duration, few, life, percent

_LINES = 5
_CAUSES: dict[Cause, tuple[str, str]] = {
    "weak_signal": ("weak signal", "Give the advised order. If that is not enough, add a gateway or move the antenna."),
    "collisions": ("collisions", "Shorten the frames with faster data rates, send less often, or add channels."),
    "gateway_outage": ("a gateway's outage", "Check its power and backhaul. A second gateway in range covers for it."),
    "server_outage": ("a silence of the whole log", "Check the server and the export. The readings may have arrived."),
    "unexplained": ("gaps that the signal does not explain", "Look for interference, or messages that the log lost."),
}
_PLAIN_COLUMNS = ("id", "name", "sent", "arrived", "cause", "counted_by", "margin_db", "only_gateway", "last_heard")


class Advised(NamedTuple):
    device: AuditedDevice
    now: AuditedOrder
    advice: AuditedOrder


def _name(site: AuditedDevice | AuditedGateway) -> str:
    return f"{site.name} ({site.id})" if site.name else site.id


def _order(order: AuditedOrder) -> str:
    times = f", sent {order.transmissions} times" * (order.transmissions > 1)
    power = f"power index {order.tx_power_index}" if order.tx_power_index else "full power"
    return f"SF{order.spreading_factor}, {power}{times}"


def _time(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%d %H:%M}" if moment else ""


def _cause(device: AuditedDevice) -> str:
    return _CAUSES[device.cause][0] if device.cause else ""


def _first(lines: Sequence[str], noun: str) -> list[str]:
    more = len(lines) - _LINES
    return [*lines[:_LINES], f"and {counted(more, f'more {noun}')}"] if more > 1 else list(lines)


@dataclass(frozen=True)
class AuditView:
    audit: Audit

    @cached_property
    def _short(self) -> list[AuditedDevice]:
        """One lost reading shows nothing, however few were sent."""
        target = self.audit.delivery
        return [one for one in self.audit.devices if one.arrived < min(target * one.sent, one.sent - 1)]

    @cached_property
    def _silent(self) -> list[AuditedDevice]:
        return [one for one in self.audit.devices if one.is_silent]

    @cached_property
    def _advised(self) -> list[Advised]:
        return [Advised(one, one.now, one.advice) for one in self.audit.devices if one.now and one.advice]

    def _changed(self, why: str) -> list[Advised]:
        return [one for one in self._advised if one.device.change == why]

    @cached_property
    def _wasteful(self) -> list[Advised]:
        return sorted(self._changed("battery"), key=lambda one: one.now.battery_days / one.advice.battery_days)

    @cached_property
    def _causes(self) -> list[tuple[Cause, int]]:
        return sum((Counter(one.lost) for one in self.audit.devices), Counter[Cause]()).most_common()

    @property
    def _target(self) -> str:
        return f"{100 * self.audit.delivery:g}%"

    def _lost(self) -> str:
        audit, lost = self.audit, self.audit.sent - self.audit.arrived
        meters = counted(len(audit.devices), "meter")
        span_s = (audit.end - audit.start).total_seconds() if audit.start and audit.end else 0
        during = f" in {duration(span_s)}" if span_s else ""
        if all(one.counted_by == "nothing" for one in audit.devices):
            return f"{counted(audit.arrived, 'reading')} from {meters}{during} arrived. The log cannot show losses."
        if not lost:
            return f"None of {counted(audit.sent, 'reading')} from {meters}{during} was lost."
        were = "was" if lost == 1 else "were"
        return f"{lost:,} of {audit.sent:,} readings ({percent(lost / audit.sent)}) from {meters}{during} {were} lost."

    def _verdict(self) -> str:
        findings = (
            (self._short, f"delivered under {self._target}"),
            (self._silent, "fell silent"),
            (self._wasteful, "could save battery"),
            (self._changed("delivery"), "could deliver more"),
        )
        if found := [f"{counted(len(meters), 'meter')} {what}" for meters, what in findings if meters]:
            return "; ".join(found) + "."
        judged = sum(one.is_judged and one.counted_by != "nothing" for one in self.audit.devices)
        if not judged:
            return "The log shows no fault, but holds too little to judge any meter."
        rest = len(self.audit.devices) - judged
        unjudged = f" The log holds too little to judge {counted(rest, 'meter')}." if rest else ""
        return f"The network is fine as it is: no meter falls short of {self._target}, or needs a new order.{unjudged}"

    def _gain(self) -> list[str]:
        advised = self._advised
        if not (changed := [one for one in advised if one.device.change]):
            return []
        sent = [one.device.sent for one in advised]
        sides = [one.now for one in advised], [one.advice for one in advised]
        lost = [1 - fmean([order.delivery for order in side], sent) for side in sides]
        changes = [sum(DAYS_A_YEAR / order.battery_days for order in side) for side in sides]
        lines = [
            f"New orders for {counted(len(changed), 'meter')} would take the readings lost outside outages from "
            f"{percent(lost[0])} to {percent(lost[1])}, and battery changes from {amount(changes[0])} to "
            f"{amount(changes[1])} a year. These are the model's figures, and the new ones are cautious."
        ]
        if beyond := [one.id for one, _, advice in advised if one.is_judged and advice.delivery < self.audit.delivery]:
            lines.append(f"No order is sure to bring {counted(len(beyond), 'meter')} to {self._target}: {few(beyond)}.")
        if deaf := [one.device.id for one in changed if one.device.adr is False]:
            lines.append(f"ADR is off at {counted(len(deaf), 'meter')}, so set the order on the meter: {few(deaf)}.")
        return lines

    def _outage(self, outage: Outage) -> list[str]:
        gateway = next((_name(one) for one in self.audit.gateways if one.id == outage.gateway), "the whole log")
        length = duration((outage.end - outage.start).total_seconds()) if outage.end else "the rest of the log"
        return [gateway, _time(outage.start), length, f"{outage.lost:,}", f"{outage.devices:,}"]

    @property
    def _outages(self) -> list[Outage]:
        return sorted(self.audit.outages, key=lambda one: (one.end is not None, -one.lost))

    def rows(self) -> list[Row]:
        audit = self.audit
        short = [f"{_name(one)} lost {one.sent - one.arrived:,} of {one.sent:,}: {_cause(one)}" for one in self._short]
        outages = [
            f"{gateway} was silent from {start} UTC for {length}; meters affected: {meters}, readings lost: {lost}"
            for gateway, start, length, lost, meters in map(self._outage, self._outages)
        ]
        silent = [f"{_name(one)} was last heard at {_time(one.last_heard)} UTC" for one in self._silent]
        waste = [
            f"{_name(one)} would last {life(advice.battery_days)} on {_order(advice)}, and not "
            f"{life(now.battery_days)} on SF{now.spreading_factor}"
            for one, now, advice in self._wasteful
        ]
        alone = [
            f"{_name(one)} alone hears {counted(len(one.only_for), 'meter')}: {few(one.only_for)}"
            for one in audit.gateways
            if one.only_for
        ]
        mends = [
            f"{_name(one)} would deliver {percent(advice.delivery)} on {_order(advice)}, and not "
            f"{percent(now.delivery)} on SF{now.spreading_factor}"
            for one, now, advice in self._changed("delivery")
        ]
        return [
            *labelled("Lost", [self._lost(), self._verdict()]),
            *labelled("Causes", (f"{count:,} to {_CAUSES[cause][0]}" for cause, count in self._causes)),
            *labelled("Meters", _first(short, "meter")),
            *labelled("Outages", _first(outages, "outage")),
            *labelled("Silent", _first(silent, "meter")),
            *labelled("Batteries", _first(waste, "meter")),
            *labelled("Gateways", _first(alone, "gateway")),
            *labelled("Advice", [*self._gain(), *_first(mends, "meter")]),
            *labelled("Assumed", audit.assumptions),
            *labelled("Warning", audit.warnings, repeat=True),
        ]

    def sheet(self) -> Sheet:
        def row(device: AuditedDevice) -> dict[str, Any]:
            fields = device.model_dump(mode="json")
            cells = {name: fields[name] for name in (*_PLAIN_COLUMNS, "is_silent", "adr", "change")}
            cells |= {f"lost_{cause}": device.lost.get(cause, 0) for cause in get_args(Cause)}
            orders = ((side, name) for side in ("now", "advice") for name in AuditedOrder.model_fields)
            return cells | {f"{side}_{name}": (fields[side] or {}).get(name) for side, name in orders}

        rows = [*map(row, self.audit.devices)]
        return Sheet([*rows[0]], rows)

    def page(self) -> Page:
        audit = self.audit
        figures = [
            (percent(1 - audit.arrived / audit.sent), "of readings lost"),
            (f"{len(self._short):,} of {len(audit.devices):,}", f"meters under {self._target}"),
            (f"{sum(bool(one.change) for one in audit.devices):,}", "new orders advised"),
        ]
        if self._advised:
            figures.append((life(median(one.now.battery_days for one in self._advised)), "median battery life now"))
        sections = [
            Section("Lost readings", self._losses()),
            Section("Outages and silent meters", self._silences()),
            Section("Meters that waste battery", self._orders(self._wasteful)),
            Section("Gateways", self._gateways()),
            Section("Advised orders", self._advice()),
            Section("Assumptions", [Bullets(audit.assumptions)]),
        ]
        span = f", {audit.start:%Y-%m-%d} to {audit.end:%Y-%m-%d}" if audit.start and audit.end else ""
        return Page(f"LoRaWAN audit{span}", [self._lost(), self._verdict()], figures, audit.warnings, sections)

    def _losses(self) -> list[Block]:
        if not self._causes:
            return []
        causes = [[_CAUSES[cause][0].capitalize(), _CAUSES[cause][1], f"{count:,}"] for cause, count in self._causes]
        meters = [
            [
                _name(one),
                _cause(one),
                f"{one.sent - one.arrived:,} of {one.sent:,}",
                percent(one.arrived / one.sent),
                "" if one.margin_db is None else f"{one.margin_db:.1f} dB",
            ]
            for one in self._short
        ]
        return [
            Table(["Likely cause", "What to do", "Readings"], causes, [2]),
            *[first_rows(["Meter", "Likely cause", "Lost", "Delivered", "Margin"], meters, [2, 3, 4])] * bool(meters),
            *audit_charts.losses_over_time(self.audit),
            *audit_charts.losses_by_margin(self.audit),
        ]

    def _silences(self) -> list[Block]:
        outages = [*map(self._outage, self._outages)]
        silent = [[_name(one), _time(one.last_heard), one.only_gateway or ""] for one in self._silent]
        tables = (
            first_rows(["Silent", "From (UTC)", "For", "Readings lost", "Meters"], outages, [3, 4]),
            first_rows(["Silent meter", "Last heard (UTC)", "Its only gateway"], silent),
        )
        return [table for table in tables if table.rows]

    def _gateways(self) -> list[Block]:
        rows = [
            [_name(one), f"{one.uplinks:,}", f"{one.devices:,}", few(one.only_for) or "none"]
            for one in self.audit.gateways
        ]
        text = "A meter depends on a gateway alone if nine in ten of its uplinks reached no other."
        table = first_rows(["Gateway", "Uplinks", "Meters heard", "Depend on it alone"], rows, [1, 2])
        return [Text(text), table] if rows else []

    def _advice(self) -> list[Block]:
        if not (gain := self._gain()):
            return []
        return [
            *map(Text, gain),
            *self._orders(self._changed("delivery")),
            *audit_charts.before_and_after([(now, advice) for _, now, advice in self._advised]),
            Text("The audit's .csv and .json files have every meter's order."),
        ]

    def _orders(self, advised: Sequence[Advised]) -> list[Block]:
        rows = [
            [
                _name(one),
                f"SF{now.spreading_factor}",
                _order(advice),
                f"{percent(now.delivery)}\xa0→\xa0{percent(advice.delivery)}",
                f"{now.battery_days / DAYS_A_YEAR:,.1f}\xa0→\xa0{advice.battery_days / DAYS_A_YEAR:,.1f}",
            ]
            for one, now, advice in advised
        ]
        return [first_rows(["Meter", "Now", "Advice", "Delivery", "Battery, years"], rows, [3, 4])] if rows else []
