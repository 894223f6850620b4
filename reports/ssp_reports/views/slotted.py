"""An allocation with slots: its summary, what a valid one is said to be, and a sheet of its devices."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from ssp_documents.allocation import ServedDevice
from ssp_documents.summary import Summary
from ssp_documents.units import counted, si, some
from ssp_reports.blocks import Row, Sheet, labelled
from ssp_reports.views.allocation import AllocationView, batteries_in_words
from ssp_reports.views.explanation import margin_rows
from ssp_solver import Allocation
from ssp_solver.access_scheme import AnyMargins
from ssp_solver.budget import Budget
from ssp_solver.insight.explanation import in_utc
from ssp_solver.insight.margins import margins
from ssp_solver.insight.summary import summarise
from ssp_solver.radio.network import Network

_LEAST_FOR_MARGINS_S, _A_PAIR_S = 0.1, 3e-8
_FIGURES = [name for name in ServedDevice.model_fields if name != "id"]
_COLUMNS = ["id", "served", *_FIGURES, "reason", "detail"]
_RADIO_COLUMNS = ("mode", "power_dbm")
_HOP_COLUMNS = {"hop_modes": "{modes}", "hop_airtime": "{airtime:.4g}"}
_CHANNEL_COLUMNS = {"hop_channels": "{channels}"}


@dataclass(frozen=True)
class SlottedView(AllocationView):
    allocation: Allocation

    def margins_within(self, time_limit_s: float) -> "AnyMargins | None":
        state, allocation = self.state, self.allocation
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

    def rows(
        self, alone: Allocation | None, seconds: float, target_gap: float, margins: "AnyMargins | None"
    ) -> list[Row]:
        state, allocation = self.state, self.allocation
        summary = summarise(state, allocation, alone or allocation.model_copy(update={"devices": []}))
        relayed = f"{sum(device.is_relayed for device in allocation.devices):,} through the mesh"
        rows = [("Served", f"{summary.served:,} of {counted(len(state.devices), 'device')}, {relayed}")]
        rows += labelled("Stored", [_stored(allocation)])
        rows += self._unserved_rows(f"proven to be the most that can be served in {counted(allocation.slots, 'slot')}")
        if allocation.association:
            given = counted(len(allocation.association), "device")
            rows.append(("Association", f"given for {given}; the bounds are for any choice of nodes"))
        if allocation.devices:
            least = min(device.efficiency_bits_per_j for device in allocation.devices)
            mean = si(summary.efficiency_bits_per_j, "bit/J")
            rows.append(("Efficiency", f"{mean} on average, {si(least, 'bit/J')} at least"))
            if summary.batteries:
                rows.append(("Batteries", batteries_in_words(summary.batteries)))
            if without := summary.batteries_with_base_stations_alone if summary.usable_hz else None:
                rows.append(("", f"with base stations alone, {batteries_in_words(without)}"))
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

    def _valid(self) -> list[str]:
        allocation = self.allocation
        gap = allocation.objective.gap
        kept = ""
        if spent := allocation.margin_spent:
            kept = (
                f" (for {counted(len(spent.devices) + len(spent.entries), 'kept order')}, with the fade margin spent)"
            )
        proof = "" if gap is None else f", and the prices prove a gap of {gap:.3%}"
        lines = [f"Valid: every constraint holds{kept}{proof}."]
        if stored := _stored(allocation):
            lines.append(f"Stored: {stored}.")
        if waiting := sorted(allocation.waiting):
            lines.append(f"Waiting for a block that a sleeping device may still hold: {some(waiting)}.")
        return lines

    def sheet(self) -> Sheet:
        state, devices = self.state, self.allocation.devices
        unused = [] if any(map(state.radio_of, state.devices)) else [*_RADIO_COLUMNS]
        unused += [] if any(device.stored_until for device in devices) else ["stored_until"]
        unused += [] if any(device.full_battery_days is not None for device in devices) else ["full_battery_days"]
        forms = (_HOP_COLUMNS if state.is_physical else {}) | (_CHANNEL_COLUMNS if state.channels else {})
        hops = {one.id: {column: self._hops(one, form) for column, form in forms.items()} for one in devices}
        columns = [name for name in (*_COLUMNS, *forms) if name not in unused]
        return Sheet(columns, (row | hops.get(row["id"], {}) for row in self._devices))

    @cached_property
    def _devices(self) -> list[dict[str, Any]]:
        rows = {device.id: device.to_dict() | {"served": False} for device in self.allocation.unserved}
        for device in self.allocation.devices:
            routes = " | ".join(" > ".join(route.path) for route in device.routes)
            rows[device.id] = device.to_dict() | {"served": True, "routes": routes}
        return [rows[device.id] for device in self.state.devices]

    def _hops(self, device: ServedDevice, form: str) -> str:
        """One value for each hop of the device's routes."""
        routes = (pairwise(route.path) for route in device.routes)
        return " | ".join(" > ".join(form.format_map(self._links[hop]) for hop in hops) for hops in routes)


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
