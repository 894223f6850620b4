"""The network's gateways: which are new, and what the server's list of them changes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ssp_bridge.rules.events import Event
from ssp_documents.state import NetworkState
from ssp_importers.surveys.uplinks.servers import place_at

_LEAST_MOVE_DEGREES = 0.0005
"""About 50 m. A GPS fix wanders by less, and each change costs a solve."""
_HEARD_COUNTS_S = 3600


class Listed(NamedTuple):
    """A gateway as its server has it."""

    id: str
    position: Mapping[str, float] | None
    is_online: bool | None


def position_of(latitude: float, longitude: float) -> dict[str, float] | None:
    return dict(place_at(latitude, longitude)) or None


class Gateways:
    def __init__(self) -> None:
        self.nodes: dict[str, dict[str, Any]] = {}
        """As the controller has them."""
        self._takes_degrees = True
        self._heard_at: dict[str, float] = {}
        self._offline_at: dict[str, float] = {}

    def adopt(self, state: NetworkState | None) -> None:
        self.nodes = {node.id: node.to_dict() for node in state.nodes} if state else {}
        self._takes_degrees = not (state and any(position.lat is None for *_, position in state.positions()))

    def note_sent(self, nodes: Iterable[Mapping[str, Any]]) -> None:
        for node in nodes:
            self.nodes.setdefault(node["id"], {}).update(node)

    def hear(self, events: Iterable[Event]) -> list[dict[str, Any]]:
        """Returns the nodes that must be added before these are reported."""
        new: dict[str, dict[str, Any]] = {}
        for event in events:
            for name in event.uplink["received"]:
                self._heard_at[name] = event.at
                if name not in self.nodes:
                    node = new.setdefault(name, {"id": name, "role": "base_station"})
                    if self._takes_degrees and name in event.positions:
                        node["position"] = event.positions[name]
        return list(new.values())

    def updates(self, listed: Iterable[Listed], now: float) -> list[dict[str, Any]]:
        """A report's `nodes`."""
        found = []
        for one in listed:
            if (node := self.nodes.get(one.id)) is None:
                continue
            update: dict[str, Any] = {}
            if one.is_online is not None and (up := self._is_up(one, now)) != node.get("up", True):
                update["up"] = up
            if self._takes_degrees and one.position and _has_moved(node.get("position"), one.position):
                update["position"] = one.position
            found += [{"id": one.id} | update] if update else []
        return found

    def _is_up(self, one: Listed, now: float) -> bool:
        """A server calls a gateway offline when its statistics are late, even if it goes on forwarding uplinks."""
        if one.is_online:
            self._offline_at.pop(one.id, None)
            return True
        return self._heard_at.get(one.id, 0) > max(self._offline_at.setdefault(one.id, now), now - _HEARD_COUNTS_S)


def _has_moved(old: Mapping[str, float] | None, new: Mapping[str, float]) -> bool:
    return not old or any(abs(old[axis] - new[axis]) > _LEAST_MOVE_DEGREES for axis in new)
