"""An allocation: its summary, the verifier's verdict, a sheet of its devices, and its map."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from ssp_documents.allocation import ServedDevice
from ssp_documents.summary import Batteries, Summary
from ssp_documents.units import counted, lifetime, si, some
from ssp_reports.blocks import Feature, Row, Sheet, labelled
from ssp_reports.views.explanation import margin_rows
from ssp_solver import Allocation, NetworkState, Verdict
from ssp_solver.insight.explanation import in_utc
from ssp_solver.insight.margins import Margins
from ssp_solver.insight.summary import summarise

_UNSERVED_SHOWN = 3
_COLUMNS = ["id", "served", *list(ServedDevice.model_fields)[1:], "reason", "detail"]
_RADIO_COLUMNS = ("mode", "power_dbm")
_HOP_COLUMNS = {"hop_modes": "{modes}", "hop_airtime": "{airtime:.4g}"}
_CHANNEL_COLUMNS = {"hop_channels": "{channels}"}


@dataclass(frozen=True)
class AllocationView:
    state: NetworkState
    allocation: Allocation

    def rows(self, alone: Allocation | None, seconds: float, target_gap: float, margins: Margins | None) -> list[Row]:
        """`alone` is the allocation without the band; None if there was no time to find it."""
        state, allocation = self.state, self.allocation
        summary = summarise(state, allocation, alone or allocation.model_copy(update={"devices": []}))
        relayed = f"{sum(device.is_relayed for device in allocation.devices):,} through the mesh"
        rows = [("Served", f"{summary.served:,} of {counted(len(state.devices), 'device')}, {relayed}")]
        rows += labelled("Stored", [_stored(allocation)])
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
            mean = si(summary.efficiency_bits_per_j, "bit/J")
            rows.append(("Efficiency", f"{mean} on average, {si(least, 'bit/J')} at least"))
            if summary.batteries:
                rows.append(("Batteries", _batteries(summary.batteries)))
            if without := summary.batteries_with_base_stations_alone if summary.usable_hz else None:
                rows.append(("", f"with base stations alone, {_batteries(without)}"))
            rows += [
                ("Proof", _proof(allocation, target_gap)),
                ("Mesh gain", _gain(summary) if alone else "not known: no time was left to solve without the band"),
                ("Resources", _resources(summary, allocation.slots)),
            ]
            if any(map(state.max_delay_s, state.devices)):
                rows.append(("Storage", _storage(allocation.store_bytes or {})))
            rows += margin_rows(margins) if margins else []
        if run := allocation.parametric:
            stages = f"Relaxed {run.relaxed:.6g}, Asso {run.asso:.6g}, Rnd {run.rnd:.6g}"
            rows.append(
                ("Stages", f"{stages}; {len(run.trace)} outer iterations, {counted(run.link_sets, 'link set')}")
            )
        verified = f"every constraint holds; solved in {seconds:.2f} s by the {allocation.method} method"
        return [*rows, *labelled("Warning", allocation.warnings, repeat=True), ("Verified", verified)]

    def sheet(self) -> Sheet:
        state, devices = self.state, self.allocation.devices
        unused = [] if any(map(state.radio_of, state.devices)) else [*_RADIO_COLUMNS]
        unused += [] if any(device.stored_until for device in devices) else ["stored_until"]
        forms = (_HOP_COLUMNS if state.is_physical else {}) | (_CHANNEL_COLUMNS if state.channels else {})
        hops = {one.id: {column: self._hops(one, form) for column, form in forms.items()} for one in devices}
        columns = [name for name in (*_COLUMNS, *forms) if name not in unused]
        return Sheet(columns, (row | hops.get(row["id"], {}) for row in self._devices))

    def features(self) -> Iterator[Feature]:
        at = {node.id: node.position for node in self.state.nodes}
        for node in self.state.nodes:
            storage = {"store_bytes": size} if (size := (self.allocation.store_bytes or {}).get(node.id)) else {}
            yield Feature("node", {"id": node.id, "role": node.role, "up": node.up} | storage, [node.position])
        for link in self.allocation.links:
            properties = link.to_dict() | self._links.get((link.sender, link.receiver), {})
            yield Feature("link", properties, [at[link.sender], at[link.receiver]])
        for device, row in zip(self.state.devices, self._devices, strict=True):
            yield Feature("device", row, [device.position])
            if row["served"]:
                yield Feature("association", {"id": device.id, "node": row["node"]}, [device.position, at[row["node"]]])

    @cached_property
    def _devices(self) -> list[dict[str, Any]]:
        rows = {device.id: device.to_dict() | {"served": False} for device in self.allocation.unserved}
        for device in self.allocation.devices:
            routes = " | ".join(" > ".join(route.path) for route in device.routes)
            rows[device.id] = device.to_dict() | {"served": True, "routes": routes}
        return [rows[device.id] for device in self.state.devices]

    @cached_property
    def _links(self) -> dict[tuple[str, str], dict[str, Any]]:
        """Each link's airtime, modes and channels, the most used first. Maps can style by text, not by a list."""
        airtime: dict[tuple[str, str], float] = defaultdict(float)
        used: dict[tuple[tuple[str, str], str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for entry in self.allocation.schedule:
            for hop in entry.links:
                airtime[hop] += entry.share
            for send in entry.sends or []:
                used[(send.sender, send.receiver), "modes"][send.mode] += entry.share
                if send.channel is not None:
                    used[(send.sender, send.receiver), "channels"][send.channel] += entry.share
        properties: dict[tuple[str, str], dict[str, Any]] = {hop: {"airtime": share} for hop, share in airtime.items()}
        for (hop, name), shares in used.items():
            properties[hop][name] = ", ".join(sorted(shares, key=shares.__getitem__, reverse=True))
        return properties

    def _hops(self, device: ServedDevice, form: str) -> str:
        """One value for each hop of the device's routes."""
        routes = (pairwise(route.path) for route in device.routes)
        return " | ".join(" > ".join(form.format_map(self._links[hop]) for hop in hops) for hops in routes)


def verdict_text(allocation: Allocation, verdict: Verdict) -> str:
    if not verdict:
        return "\n".join(["Not valid:", *(f"  {found.rule}: {found.message}" for found in verdict.violations)])
    gap = allocation.objective.gap
    kept = ""
    if spent := allocation.margin_spent:
        kept = f" (for {counted(len(spent.devices) + len(spent.entries), 'kept order')}, with the fade margin spent)"
    proof = "" if gap is None else f", and the prices prove a gap of {gap:.3%}"
    lines = [f"Valid: every constraint holds{kept}{proof}."]
    if stored := _stored(allocation):
        lines.append(f"Stored: {stored}.")
    if waiting := sorted(allocation.waiting):
        lines.append(f"Waiting for a block that a sleeping device may still hold: {some(waiting)}.")
    return "\n".join([*lines, *(f"Note: {note}" for note in verdict.notes or ())])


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
    devices = counted(len(until), "device")
    return f"the readings of {devices} wait at {where}, the most urgent until {in_utc(min(until))}"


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


def _proof(allocation: Allocation, target_gap: float) -> str:
    objective = allocation.objective
    if objective.gap is None:
        return f"none from this method ({objective.kind} objective {objective.value:.6g})"
    scores = f"{objective.kind} objective {objective.value:.6g}, and none can beat {objective.upper_bound:.6g}"
    text = f"gap {objective.gap:.3%}: {scores}"
    is_explained = any(words in warning for warning in allocation.warnings for words in ("time limit", "gap", "bound"))
    if objective.gap > max(target_gap, 1e-5) and not (is_explained or allocation.association):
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
