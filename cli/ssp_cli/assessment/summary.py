"""The few lines that `ssp assess` prints."""

from collections.abc import Sequence

from ssp_cli.readout import print_rows
from ssp_documents.assessment import Assessment, Loss
from ssp_documents.units import counted, some

_SHOWN = 5
_SURE = 0.9


def print_assessment(assessment: Assessment) -> None:
    today, failures = assessment.baseline, assessment.failures
    changes = f"{today.battery_changes_per_year:,.2f} battery changes a year"
    critical = f"{sum(bool(one.stranded) for one in failures):,} of {len(failures):,} would strand devices by failing"
    doubtful = [f"{one.id} ({one.chance:.0%})" for one in assessment.devices if one.chance < _SURE]
    places = [
        f"{one.device} to {one.node}: a chance of {one.chance:.0%}"
        + (f", with {counted(len(one.nearby), 'other device')} in doubt nearby" if one.nearby else "")
        for one in assessment.measurements
    ]
    chances = f"{counted(len(doubtful), 'device')} with a chance of being served under {_SURE:.0%}: {some(doubtful)}"
    sections = {
        "Today": [f"{today.served:,} of {counted(today.devices, 'device')} served, with {changes}"],
        "Routers": [critical, *_worst([(one.node, one) for one in failures])] if failures else ["None is up"],
        "Band": _worst(
            [(f"channel {one.channel}" if one.channel else "the band", one) for one in assessment.channel_losses]
        ),
        "Chances": [chances if doubtful else f"Every device's chance of being served is at least {_SURE:.0%}"],
        "Measure": places,
        "Warning": assessment.warnings,
    }
    print_rows([("" if i else label, line) for label, lines in sections.items() for i, line in enumerate(lines)])


def _worst(losses: Sequence[tuple[str, Loss]]) -> list[str]:
    lines = [f"Without {name}: {_cost(loss)}" for name, loss in losses[:_SHOWN]]
    return lines + [f"{len(losses) - _SHOWN:,} more are no worse. --json or -o lists them all"] * (len(losses) > _SHOWN)


def _cost(loss: Loss) -> str:
    if loss.basis == "unused":
        return "no change, as today's plan does not use it"
    extra = round(loss.extra_battery_changes_per_year, 2) or 0.0
    estimated = " (estimated)" if loss.basis == "estimate" else ""
    return f"{len(loss.stranded):,} stranded, and {extra:+,.2f} battery changes a year for the rest{estimated}"
