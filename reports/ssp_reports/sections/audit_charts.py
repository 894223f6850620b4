"""The charts of an audit. Each is left out if it would have too few points."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from ssp_documents.audit import Audit, AuditedOrder
from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY
from ssp_reports.sections.chart import Chart, Point, line_chart

_LEAST_POINTS, _LEAST_READINGS = 4, 10


def losses_over_time(audit: Audit) -> list[Chart]:
    if len(audit.periods) < _LEAST_POINTS:
        return []
    start = audit.periods[0].start
    is_long = (audit.periods[-1].start - start).days >= 3
    unit, unit_s = ("Days", SECONDS_A_DAY) if is_long else ("Hours", 3600)
    points = [
        ((one.start - start).total_seconds() / unit_s, 100 * one.lost / (one.lost + one.arrived))
        for one in audit.periods
        if one.lost + one.arrived
    ]
    return [line_chart(f"{unit} from {start:%Y-%m-%d %H:%M} UTC", "Readings lost, %", {"Lost": points})]


def losses_by_margin(audit: Audit) -> list[Chart]:
    points = [
        (max(one.margin_db, 0), 100 * (1 - one.arrived / one.sent))
        for one in audit.devices
        if one.margin_db is not None and one.sent >= _LEAST_READINGS
    ]
    if len(points) < _LEAST_POINTS:
        return []
    titles = "Median SNR above the floor, dB", "Each meter's readings lost, %. A weak signal loses them on the left"
    return [replace(line_chart(*titles, {"Meters": points}, dots=True), lines=[])]


def before_and_after(orders: Sequence[tuple[AuditedOrder, AuditedOrder]]) -> list[Chart]:
    def chart(title: str, figure: Callable[[AuditedOrder], float], *, worst_is_most: bool) -> Chart:
        def line(side: int) -> list[Point]:
            return [*enumerate(sorted((figure(pair[side]) for pair in orders), reverse=worst_is_most), 1)]

        return line_chart("Meters, the worst first", title, {"With the advice": line(1), "Now": line(0)})

    if len(orders) < _LEAST_POINTS:
        return []
    return [
        chart("Predicted readings lost, %", lambda order: 100 * (1 - order.delivery), worst_is_most=True),
        chart("Battery life, years", lambda order: order.battery_days / DAYS_A_YEAR, worst_is_most=False),
    ]
