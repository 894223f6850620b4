"""The text output of `ssp solve`, `verify`, `explain` and `radios`."""

import contextlib
import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator

from rich.console import Console

from ssp_documents.summary import Batteries, Summary
from ssp_documents.units import counted, lifetime, si, some
from ssp_solver import Allocation, NetworkState, Progress, Verdict
from ssp_solver.budget import Budget
from ssp_solver.insight.explanation import Alternative, Explanation, in_utc
from ssp_solver.insight.margins import Margins, margins
from ssp_solver.insight.summary import summarise
from ssp_solver.radio.network import Network

_LABEL_WIDTH = 12
_LINE_EVERY_S = 3.0
_UNSERVED_SHOWN = 3
_LEAST_FOR_MARGINS_S, _A_PAIR_S = 0.1, 3e-8


@contextlib.contextmanager
def progress() -> Iterator[Callable[[Progress], None]]:
    """A spinner on a terminal; elsewhere, a line every few seconds. Both go to standard error."""
    console, next_line_s = Console(stderr=True), _LINE_EVERY_S
    with console.status("loading the solvers") if console.is_terminal else contextlib.nullcontext() as spinner:

        def show(step: Progress) -> None:
            nonlocal next_line_s
            near = "" if step.gap is None else f", within about {max(step.gap, 0):.2%}"
            text = f"{step.elapsed_s:.0f} s: {step.stage}{near}"
            if spinner:
                spinner.update(text)
            elif step.elapsed_s >= next_line_s:
                next_line_s = step.elapsed_s + _LINE_EVERY_S
                print(text, file=sys.stderr)

        yield show


def print_rows(rows: list[tuple[str, str]]) -> None:
    width = min(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() else 120
    for label, text in rows:
        indents = {"initial_indent": label.ljust(_LABEL_WIDTH), "subsequent_indent": " " * _LABEL_WIDTH}
        print(textwrap.fill(text, max(width, 40), break_on_hyphens=False, **indents))  # type: ignore[arg-type]


def margins_within(state: NetworkState, allocation: Allocation, time_limit_s: float) -> Margins | None:
    """Estimate what more of each resource is worth. None if the prices cannot tell, or the time does not suffice."""
    # With an association, the prices are those of the free problem and say nothing of this plan's bottleneck.
    if not (allocation.devices and allocation.prices) or allocation.association:
        return None
    # Pricing another channel builds the mesh again, which cannot be cut short.
    if time_limit_s < _LEAST_FOR_MARGINS_S + min(len(state.channels or ()), 40) * len(state.nodes) ** 2 * _A_PAIR_S:
        return None
    budget = Budget(time_limit_s=time_limit_s)
    with budget.stopping_searches(0.5):
        found = margins(state, Network.build(state, allocation.slots), allocation, allocation.prices)
    return None if budget.limit_hit else found


def print_summary(
    state: NetworkState,
    allocation: Allocation,
    alone: Allocation | None,
    seconds: float,
    target: float,
    worth: Margins | None = None,
) -> None:
    """`alone` is the allocation without the band; None if there was no time to find it."""
    summary = summarise(state, allocation, alone or allocation.model_copy(update={"devices": []}))
    relayed = sum(device.is_relayed for device in allocation.devices)
    rows = [("Served", f"{summary.served:,} of {counted(len(state.devices), 'device')}, {relayed:,} through the mesh")]
    if stored := _stored(allocation):
        rows.append(("Stored", stored))
    if allocation.unserved:
        reasons = Counter(device.reason for device in allocation.unserved)
        rows.append(("Unserved", ", ".join(f"{number:,} {reason}" for reason, number in reasons.most_common())))
        rows += [("", f"{device.id}: {device.detail}") for device in allocation.unserved[:_UNSERVED_SHOWN]]
        rows.append(("Count", _count_proof(state, allocation)))
    if allocation.association:
        given = counted(len(allocation.association), "device")
        rows.append(("Association", f"given for {given}; the bounds are for any choice of nodes"))
    if allocation.devices:
        least = min(device.efficiency_bits_per_j for device in allocation.devices)
        rows.append(
            ("Efficiency", f"{si(summary.efficiency_bits_per_j, 'bit/J')} on average, {si(least, 'bit/J')} at least")
        )
        if summary.batteries:
            rows.append(("Batteries", _batteries(summary.batteries)))
        if without := summary.batteries_with_base_stations_alone if summary.usable_hz else None:
            rows.append(("", f"with base stations alone, {_batteries(without)}"))
        rows += [
            ("Proof", _proof(allocation, target)),
            (
                "Mesh gain",
                _gain(summary) if alone else "not known: no time was left to solve without the band",
            ),
            ("Resources", _resources(summary, allocation.slots)),
        ]
        if any(map(state.max_delay_s, state.devices)):
            rows.append(("Storage", _storage(allocation.store_bytes or {})))
        rows += margin_rows(worth) if worth else []
    if run := allocation.parametric:
        stages = f"Relaxed {run.relaxed:.6g}, Asso {run.asso:.6g}, Rnd {run.rnd:.6g}"
        rows.append(("Stages", f"{stages}; {len(run.trace)} outer iterations, {counted(run.link_sets, 'link set')}"))
    rows += [("Warning", warning) for warning in allocation.warnings]
    print_rows(
        [*rows, ("Verified", f"every constraint holds; solved in {seconds:.2f} s by the {allocation.method} method")]
    )


def margin_rows(worth: Margins) -> list[tuple[str, str]]:
    return [("Bottleneck", worth.sentence), *([("Frame", worth.longer_frame.sentence)] if worth.longer_frame else [])]


def _batteries(found: Batteries) -> str:
    changes = f"{found.changes_a_year:,.{1 if found.changes_a_year >= 1 else 2}f} changes a year"
    first = f"{found.first_to_run_out} runs out first, in {lifetime(found.first_days)}"
    if not found.first_days:
        first = f"{found.first_to_run_out} is flat, and flat batteries are not in that figure"
    return f"{changes} for {counted(found.devices, 'device')}; {first}"


def _stored(allocation: Allocation) -> str | None:
    until = [device.stored_until for device in allocation.devices if device.stored_until]
    if not until:
        return None
    routers = sorted({device.node for device in allocation.devices if device.stored_until})
    where = f"{counted(len(routers), 'cut-off router')} ({some(routers)})"
    return (
        f"the readings of {counted(len(until), 'device')} wait at {where}, the most urgent until {in_utc(min(until))}"
    )


def _storage(store_bytes: dict[str, int]) -> str:
    if not store_bytes:
        return "none is needed: no router serves a device with a max_delay_s"
    largest_first = sorted(store_bytes, key=store_bytes.__getitem__, reverse=True)
    sizes = [f"{counted(store_bytes[router], 'byte')} at {router}" for router in largest_first]
    return f"to cover max_delay_s while cut off, routers must be able to store {some(sizes)}"


def _count_proof(state: NetworkState, allocation: Allocation) -> str:
    """Whether the number served is proven to be the most. Required devices come first."""
    limits, served = allocation.headcount, len(allocation.devices)
    if limits is None or limits.upper_bound is None:
        return f"not proven to be the most: the {allocation.method} method gives no limit"
    required = {device.id for device in state.devices if device.required}
    required_served = sum(device.id in required for device in allocation.devices)
    most_required = len(required) if limits.required_upper_bound is None else limits.required_upper_bound
    if required_served < (most_required := min(most_required, limits.upper_bound)):
        found = counted(required_served, "required device")
        return f"not proven to be the most: it serves {found}, and the proven limit is {most_required:,}"
    if served < limits.upper_bound:
        return f"not proven to be the most: the proven limit is {limits.upper_bound:,}"
    return f"proven to be the most that can be served in {counted(allocation.slots, 'slot')}"


def _proof(allocation: Allocation, target: float) -> str:
    objective = allocation.objective
    if objective.gap is None:
        return f"none from this method ({objective.kind} objective {objective.value:.6g})"
    scores = f"{objective.kind} objective {objective.value:.6g}, and none can beat {objective.upper_bound:.6g}"
    text = f"gap {objective.gap:.3%}: {scores}"
    is_explained = any(words in warning for warning in allocation.warnings for words in ("time limit", "gap", "bound"))
    if objective.gap > max(target, 1e-5) and not (is_explained or allocation.association):
        text += ". The search stopped improving short of the target: the bound allows fractions of devices."
    return text


def _gain(summary: Summary) -> str:
    if summary.gain_over_base_stations is None:
        counts = " that the objective counts" if summary.served_by_base_stations_alone else ""
        return f"base stations alone serve no device{counts}"
    fewer = summary.served_by_base_stations_alone != summary.served
    also = f", which serve {summary.served_by_base_stations_alone:,}" if fewer else ""
    return f"{summary.gain_over_base_stations:,.2f} times base stations alone{also}"


def _resources(summary: Summary, slots: int) -> str:
    band = f"{summary.airtime:.1%} of the airtime on {si(summary.usable_hz, 'Hz')}" if summary.usable_hz else "no band"
    return f"{summary.subchannels_used:,} of {summary.subchannels:,} sub-channels in {counted(slots, 'slot')}; {band}"


def explanation_rows(about: Explanation) -> list[tuple[str, str]]:
    routes = about.orders.routes if about.orders else []
    return [
        ("Device", about.sentence),
        *(("Route", f"{' → '.join(route.path)}: {si(route.rate_bps, 'bit/s')}") for route in routes),
        *(("Remedy", remedy) for remedy in about.remedies),
        *(("Why not", f"{other.node} ({_gain_of(other, about)}): {other.sentence}") for other in about.alternatives),
        *(("Gain", origin.sentence) for origin in about.gains),
    ]


def _gain_of(other: Alternative, about: Explanation) -> str:
    """The source is left out where the first `Gain` row says it all."""
    if other.sigma_db is not None:
        return f"{other.gain_db:.1f} dB, predicted, sigma {other.sigma_db:.1f} dB"
    differs = other.source and about.gains and other.source != about.gains[0].source
    return f"{other.gain_db:.1f} dB" + (f", {other.source}" if differs else "")


def verdict_text(allocation: Allocation, verdict: Verdict) -> str:
    if not verdict:
        return "\n".join(["Not valid:", *(f"  {found.rule}: {found.message}" for found in verdict.violations)])
    gap = allocation.objective.gap
    spent = allocation.margin_spent
    kept = (
        f" (for {counted(len(spent.devices) + len(spent.entries), 'kept order')}, with the fade margin spent)"
        if spent
        else ""
    )
    proof = "" if gap is None else f", and the prices prove a gap of {gap:.3%}"
    lines = [f"Valid: every constraint holds{kept}{proof}."]
    if stored := _stored(allocation):
        lines.append(f"Stored: {stored}.")
    if waiting := sorted(allocation.waiting):
        lines.append(f"Waiting for a block that a sleeping device may still hold: {some(waiting)}.")
    return "\n".join([*lines, *(f"Note: {note}" for note in verdict.notes or ())])
