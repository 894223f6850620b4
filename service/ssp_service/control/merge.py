"""One report on its way into a network: what it has changed so far, and what of it was skipped."""

from dataclasses import dataclass, field
from typing import Any

from ssp_service.control.network import StoredNetwork

_MOST_IGNORED = 100


@dataclass
class Merge:
    net: StoredNetwork
    now: float
    answer: dict[str, Any]
    """The receipt so far. `ignored` has each skipped part's field, name and reason, and `more` counts the rest."""
    causes: set[str] = field(default_factory=set)
    """Why the report calls for a new plan. Empty if it has changed nothing."""
    changed_devices: dict[str, str] = field(default_factory=dict)
    """The new records of the devices that have joined, changed or been `REMOVED`. They are no part of `causes`."""
    moved_nodes: list[str] = field(default_factory=list)

    @property
    def has_edited(self) -> bool:
        return bool(self.changed_devices or self.causes - {"block_freed"})

    def ignore(self, field: str, name: str, why: str = "unknown_node") -> None:
        if len(self.answer["ignored"]) < _MOST_IGNORED:
            self.answer["ignored"] = [*self.answer["ignored"], (field, name, why)]
            return
        self.answer["more"] += 1
        if why != "unknown_node":
            self.answer["more_why"] = why

    def knows(self, node: str, field: str) -> bool:
        if not (is_known := node in self.net.nodes):
            self.ignore(field, node)
        return is_known
