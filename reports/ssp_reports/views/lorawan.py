"""A LoRaWAN allocation: its summary, a sheet of its devices' orders, and its page."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any

from ssp_documents.allocation import AnyAllocation, LorawanAllocation, LorawanDevice
from ssp_documents.lorawan import DEFAULT_BATTERY_J, DEFAULT_RADIO
from ssp_documents.summary import Batteries
from ssp_documents.units import counted, si, some
from ssp_reports.blocks import Page, Row, Section, Sheet, Table, Text, first_rows, labelled
from ssp_reports.sections.assumptions import assumption_section
from ssp_reports.sections.batteries import battery_section, lives_days, short_lives
from ssp_reports.sections.map import first_nodes, map_section, spreading_factors
from ssp_reports.sections.provenance import caveats
from ssp_reports.views.allocation import AllocationView, batteries_in_words
from ssp_reports.views.explanation import margin_rows
from ssp_reports.words import amount, percent, range_of, served_of, within
from ssp_solver.access_scheme import AnyMargins
from ssp_solver.insight.explainers import explainer_of

_FIGURES = [name for name in LorawanDevice.model_fields if name != "id"]
_COLUMNS = ["id", "served", *_FIGURES, "node", "reason", "detail"]
_LEAST_FOR_MARGINS_S, _A_DEVICE_S = 0.1, 2e-5
_MODEL = "Delivery and the bound hold for a statistical model of fading and collisions, and were not measured"


@dataclass(frozen=True)
class LorawanView(AllocationView):
    allocation: LorawanAllocation
    endings = (*AllocationView.endings, ".kml", ".html")

    def margins_within(self, time_limit_s: float) -> "AnyMargins | None":
        if not self.state.devices or time_limit_s < _LEAST_FOR_MARGINS_S + _A_DEVICE_S * len(self.state.devices):
            return None
        return explainer_of(self.state, self.allocation).margins

    def rows(
        self, alone: AnyAllocation | None, seconds: float, target_gap: float, margins: "AnyMargins | None"
    ) -> list[Row]:
        allocation, served = self.allocation, self.allocation.devices
        routers = {node.id for node in self.state.nodes if node.role == "router"}
        relayed = f"{sum(routers.issuperset(one.heard_by) for one in served):,} of them only through the mesh"
        rows = [("Served", f"{len(served):,} of {counted(len(self.state.devices), 'device')}, {relayed}")]
        rows += self._unserved_rows("proven to be the most that can be served, in the model")
        if served:
            rows += [("Delivery", self._delivery()), *labelled("Survives", [self._survival()])]
            rows += labelled("Orders", self._orders())
            rows += labelled("Batteries", self._batteries(alone))
            rows += labelled("Proof", [self._proof(), f"{_MODEL}."])
        rows += [("Mesh", self._mesh()), *(margin_rows(margins) if margins else ())]
        rows += labelled("Assumed", self._assumed() if self.state.devices else ())
        verified = f"every order is lawful, and each delivery was worked out again; solved in {seconds:.2f} s"
        return [*rows, *labelled("Warning", allocation.warnings, repeat=True), ("Verified", verified)]

    def _valid(self) -> list[str]:
        gap = self.allocation.objective.gap
        proof = "" if gap is None else f", and the bound proves a gap of {gap:.3%}"
        return [f"Valid: every constraint holds, including each served device's delivery{proof}."]

    def _delivery(self) -> str:
        assert self.state.access.lorawan
        served, usual = self.allocation.devices, self.state.access.lorawan.delivery
        names = {one.id for one in served}
        targets = [one.delivery or usual for one in self.state.devices if one.id in names]
        promised = range_of(targets, lambda share: f"{100 * share:g}%")
        mean, least = fmean(one.delivery for one in served), min(one.delivery for one in served)
        return f"{promised} of readings promised; {percent(mean)} predicted on average, and {percent(least)} at least"

    def _survival(self) -> str | None:
        settings, exposed = self.state.access.lorawan, self.allocation.unprotected
        if settings is None or exposed is None:
            return None
        loss = "any one node" if settings.survive == "node" else "the band"
        return f"{len(self.allocation.devices) - len(exposed):,} of the served keep their delivery without {loss}"

    def _orders(self) -> list[str]:
        served = self.allocation.devices
        factors = sorted(Counter(one.spreading_factor for one in served).items())
        repeats = sorted(Counter(one.transmissions for one in served).items())
        power = range_of([one.power_dbm for one in served], "{:g}".format)
        times = ", ".join(f"{count:,} with {counted(each, 'transmission')}" for each, count in repeats)
        return [", ".join(f"{count:,} at SF{factor}" for factor, count in factors), f"{power} dBm; {times}"]

    def _batteries(self, alone: AnyAllocation | None) -> list[str]:
        found = [batteries_in_words(own)] if (own := Batteries.of(self.allocation)) else []
        if not self.allocation.band.usable_hz:
            return found
        if alone is None:
            return [*found, "with base stations alone, not known: no time was left to solve without the band"]
        without = Batteries.of(alone)
        return [*found, f"with base stations alone, {batteries_in_words(without) if without else 'none is served'}"]

    def _proof(self) -> str:
        objective = self.allocation.objective
        weighted = self.state.policy.weights != "given" or any(one.weight != 1 for one in self.state.devices)
        cost = f"{abs(objective.value):.6g} {'weighted ' * weighted}battery changes a year"
        bound = f"no plan that serves as many needs under {abs(objective.upper_bound or 0):.6g}"
        return f"gap {objective.gap or 0:.3%}: {cost}, and {bound}, even with no collisions."

    def _mesh(self) -> str:
        allocation = self.allocation
        if not allocation.band.usable_hz:
            return "no band, so only base stations forward"
        routes, airtime = allocation.gateway_routes or [], sum(entry.share for entry in allocation.schedule)
        load = f"{si(sum(one.rate_bps for one in routes), 'bit/s')} from "
        load += counted(len({one.path[0] for one in routes}), "router")
        return f"{load}, in {percent(airtime)} of the airtime on {si(allocation.band.usable_hz, 'Hz')}"

    def _assumed(self) -> list[str]:
        state, settings = self.state, self.state.access.lorawan
        assert settings
        radios = Counter(one.radio or state.access.radio or DEFAULT_RADIO for one in state.devices)
        batteries = [DEFAULT_BATTERY_J if one.left_j is None else one.left_j for one in state.devices]
        fading = [settings.fading_db if one.fading_db is None else one.fading_db for one in state.devices]
        return [
            f"the radio {some(sorted(radios))}, on a battery of {range_of(batteries, lambda joules: si(joules, 'J'))}",
            f"{settings.region} on {counted(settings.channels, 'channel')}, fading by {range_of(fading, amount)} dB",
        ]

    def sheet(self) -> Sheet:
        protects = ["protected"] if self.allocation.unprotected is not None else []
        has_full = any("full_battery_days" in row for row in self._devices)
        columns = [name for name in _COLUMNS if has_full or name != "full_battery_days"]
        return Sheet([*columns, *protects], self._devices)

    @cached_property
    def _devices(self) -> list[dict[str, Any]]:
        """`node` is the strongest receiver. `heard_by` is text, as maps and spreadsheets have no lists."""
        rows, exposed = {}, set(self.allocation.unprotected or ())
        for entry in self.allocation.entries:
            rows[entry.id] = row = entry.to_dict() | {"served": isinstance(entry, LorawanDevice)}
            if entry.heard_by is not None:
                row["heard_by"] = " | ".join(entry.heard_by)
            if entry.heard_by:
                row["node"] = entry.heard_by[0]
            if self.allocation.unprotected is not None:
                row["protected"] = row["served"] and entry.id not in exposed
        return [rows[device.id] for device in self.state.devices]

    def _line_properties(self, row: dict[str, Any]) -> dict[str, Any]:
        return {name: row[name] for name in ("id", "node", "served", "spreading_factor")}

    def page(self, alone: AnyAllocation | None) -> Page:
        """`alone` is the allocation without the band, if that differs."""
        state, allocation, served = self.state, self.allocation, self.allocation.devices
        days, gap = lives_days(allocation), allocation.objective.gap or 0
        answer = [f"The plan serves {served_of(len(served), len(state.devices))}."]
        figures = [(f"{len(served):,}", f"served, of {len(state.devices):,}")]
        if batteries := Batteries.of(allocation):
            answer.append(f"Delivery: {self._delivery()}.")
            answer.append(f"Its battery changes are proven {within(gap)} of the fewest possible.")
            figures.append((percent(fmean(one.delivery for one in served)), "of their readings arrive"))
            figures.append((amount(batteries.changes_a_year), "battery changes a year"))
        unserved = [[one.id, _order(one), one.detail] for one in allocation.unserved]
        drawing = map_section(
            state,
            [one.id for one in allocation.unserved],
            links=[(link.sender, link.receiver) for link in allocation.links],
            node_of=first_nodes(allocation),
            factors=spreading_factors(allocation),
        )
        sections = [
            drawing,
            Section("Spreading factors", _by_factor(served)),
            Section("Not served", [first_rows(["Device", "Still sends on", "Why"], unserved)] if unserved else []),
            battery_section(days, len(served), lives_days(alone) if alone else None),
            assumption_section(state),
        ]
        warnings = [*short_lives(days), *caveats(state), *allocation.warnings]
        return Page("LoRaWAN plan", [*answer, f"{_MODEL}."], figures, warnings, sections)


def _order(entry: Any) -> str:
    if entry.spreading_factor is None:
        return "no order"
    return f"SF{entry.spreading_factor} at {entry.power_dbm:g} dBm, {counted(entry.transmissions, 'transmission')}"


def _by_factor(served: Sequence[LorawanDevice]) -> list[Text | Table]:
    groups = defaultdict[int, list[LorawanDevice]](list)
    for device in sorted(served, key=lambda one: one.spreading_factor):
        groups[device.spreading_factor].append(device)
    if not groups:
        return []
    rows = [
        [
            f"SF{factor}",
            percent(fmean(one.delivery for one in group)),
            f"{sum(one.transmissions > 1 for one in group):,}",
            f"{len(group):,}",
        ]
        for factor, group in groups.items()
    ]
    bars = [len(group) / max(map(len, groups.values())) for group in groups.values()]
    return [
        Text("Each step of spreading factor reaches 2.5 dB further, and takes about twice the airtime."),
        Table(["Spreading factor", "Delivery", "With repeats", "Devices"], rows, numeric=(1, 2, 3), bars=bars),
    ]
