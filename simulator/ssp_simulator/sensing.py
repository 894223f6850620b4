"""A node's reports about the spectrum."""

from datetime import UTC, datetime
from typing import Any, Protocol

from ssp_client import Controller
from ssp_documents.state import NetworkState
from ssp_simulator.world import Truth


class Sensor(Protocol):
    def report_reclaims(self, truth: Truth, controller: Controller) -> None:
        """Send any reclaim that cannot wait for the round's report."""

    def reading(self, truth: Truth) -> dict[str, Any] | None:
        """The `band` part of the round's report."""


class BandSensor:
    """A band without channels is the same everywhere, so one node reports it for all."""

    def __init__(self, reports: bool) -> None:
        self._reports = reports

    def report_reclaims(self, truth: Truth, controller: Controller) -> None:
        """Nothing to do: each round's report says whether the band is reclaimed."""

    def reading(self, truth: Truth) -> dict[str, Any] | None:
        if not self._reports:
            return None
        samples_hz = [] if truth.primary_is_on else [truth.free_hz]
        return {"reclaimed": truth.primary_is_on, "observed_at": _now(), "samples_hz": samples_hz}


class ChannelSensor:
    """Reports for its own node when a primary user comes or goes, and repeats that until it is acknowledged."""

    def __init__(self, node: str, renews_ttl: bool) -> None:
        self._node, self._renews_ttl = node, renews_ttl
        self._told_reclaimed: dict[str, bool | None] = {}
        """By channel. None after a report that may or may not have arrived."""

    def report_reclaims(self, truth: Truth, controller: Controller) -> None:
        user = truth.channel_user
        taken = [user.channel] if user and self._node in user.near else []
        for channel in dict.fromkeys([*taken, *self._told_reclaimed]):
            if self._told_reclaimed.get(channel, False) != (reclaimed := channel in taken):
                self._told_reclaimed[channel] = None
                news = {"id": channel, "reclaimed": reclaimed, "nodes": [self._node]}
                controller.report({"band": {"channels": [news], "observed_at": _now()}})
                self._told_reclaimed[channel] = reclaimed

    def reading(self, truth: Truth) -> dict[str, Any] | None:
        return {} if self._renews_ttl else None


def sensor_for(state: NetworkState, node: str, is_lead: bool) -> Sensor:
    return BandSensor(is_lead and bool(state.band)) if state.channels is None else ChannelSensor(node, is_lead)


def _now() -> str:
    return datetime.now(UTC).isoformat()
