"""What every view of an allocation has, whatever the kind of access: its unserved, its verdict and its map."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from ssp_documents.allocation import AnyAllocation
from ssp_documents.summary import Batteries
from ssp_documents.units import counted, lifetime
from ssp_reports.blocks import Feature, Row, Sheet
from ssp_solver import NetworkState, Verdict
from ssp_solver.access_scheme import AnyMargins

_UNSERVED_SHOWN = 3


@dataclass(frozen=True)
class AllocationView(ABC):
    state: NetworkState
    allocation: AnyAllocation
    endings: ClassVar[tuple[str, ...]] = (".json", ".csv", ".geojson")
    """Of the files that it can be written to."""

    @abstractmethod
    def margins_within(self, time_limit_s: float) -> "AnyMargins | None":
        """What limits the network. None if the allocation cannot tell, or the time does not suffice."""

    @abstractmethod
    def rows(
        self, alone: AnyAllocation | None, seconds: float, target_gap: float, margins: "AnyMargins | None"
    ) -> list[Row]:
        """`alone` is the allocation without the band; None if there was no time to find it."""

    @abstractmethod
    def sheet(self) -> Sheet: ...

    @cached_property
    @abstractmethod
    def _devices(self) -> list[dict[str, Any]]:
        """A row for each device of the state. One that has a `node` is drawn to it."""

    @abstractmethod
    def _valid(self) -> list[str]: ...

    def verdict_text(self, verdict: Verdict) -> str:
        if not verdict:
            return "\n".join(["Not valid:", *(f"  {found.rule}: {found.message}" for found in verdict.violations)])
        return "\n".join([*self._valid(), *(f"Note: {note}" for note in verdict.notes or ())])

    def _unserved_rows(self, proven: str) -> list[Row]:
        """`proven` is what to say if no more can be served."""
        if not (unserved := self.allocation.unserved):
            return []
        reasons = Counter(device.reason for device in unserved)
        return [
            ("Unserved", ", ".join(f"{number:,} {reason}" for reason, number in reasons.most_common())),
            *(("", f"{device.id}: {device.detail}") for device in unserved[:_UNSERVED_SHOWN]),
            ("Count", _doubt_of_count(self.state, self.allocation) or proven),
        ]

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
            if "node" in row:
                yield Feature("association", self._line_properties(row), [device.position, at[row["node"]]])

    def _line_properties(self, row: dict[str, Any]) -> dict[str, Any]:
        return {"id": row["id"], "node": row["node"]}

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


def batteries_in_words(found: Batteries) -> str:
    changes = f"{found.changes_a_year:,.{1 if found.changes_a_year >= 1 else 2}f} changes a year"
    first = f"{found.first_to_run_out} runs out first, in {lifetime(found.first_days)}"
    if not found.first_days:
        first = f"{found.first_to_run_out} is flat, and a flat battery counts only with battery_full_j"
    return f"{changes} for {counted(found.devices, 'device')}; {first}"


def _doubt_of_count(state: NetworkState, allocation: AnyAllocation) -> str | None:
    """Why the number served is not proven to be the most. Required devices come first."""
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
    return None
