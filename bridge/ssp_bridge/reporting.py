"""The bridge's side of the controller: it creates the network, reports to it, and reads its orders."""

import time
from collections.abc import Sequence

from ssp_bridge.pacing import Every, log
from ssp_bridge.rules.events import Event
from ssp_bridge.rules.gateways import Gateways, Listed
from ssp_bridge.rules.orders import Order
from ssp_client import Controller, ControllerError
from ssp_documents.errors import InputError
from ssp_documents.lorawan import RegionName
from ssp_documents.state import NetworkState

_STATE_EVERY_S = 60


class Reporter:
    """Its methods raise `ControllerError`, and can then be called again."""

    def __init__(self, controller: Controller, region: RegionName) -> None:
        self._controller, self._region = controller, region
        self.gateways = Gateways()
        self.ordered: set[str] = set()
        """The devices that the state has as neither observed nor fixed."""
        self.fixed: set[str] = set()
        self.orders: dict[str, Order] | None = None
        """None until the network has an allocation."""
        self._reading_state, self._reading_orders = Every(_STATE_EVERY_S), Every(0)
        self._version = self._planned_revision = 0
        self._planned_at = time.monotonic()

    def forget_state(self) -> None:
        """The network may have been edited, deleted or restored."""
        self._reading_state.make_due()
        self._version, self.orders = 0, None

    def read_state(self) -> None:
        if not self._reading_state.is_due:
            return
        with self._reading_state.run():
            state = self._state()
        self.gateways.adopt(state)
        devices = state.devices if state else []
        self.ordered = {one.id for one in devices if not (one.fixed or one.observed)}
        self.fixed = {one.id for one in devices if one.fixed}

    def _state(self) -> NetworkState | None:
        try:
            state = self._controller.state()
        except ControllerError as error:
            if error.status == 404:
                return None
            raise
        if not (lorawan := state.access.lorawan) or lorawan.region != self._region:
            finding = f"is in {lorawan.region}, and not in {self._region}" if lorawan else "is not a LoRaWAN one"
            raise InputError.at("--network", f"That network {finding}. Give another --network or --region.")
        return state

    def report(self, events: Sequence[Event]) -> None:
        if not (exists := bool(self.gateways.nodes)):
            # Someone may have made the network since it was last looked for.
            self.gateways.adopt(found := self._state())
            exists = found is not None
        if new := self.gateways.hear(events):
            if exists:
                self._controller.patch_state({"nodes": new})
            else:
                state = {"access": {"lorawan": {"region": self._region}}, "nodes": new, "devices": []}
                self._controller.create(NetworkState.parse(state))
                log("network created", region=self._region)
            self.gateways.note_sent(new)
            log("gateways added", gateways=[node["id"] for node in new])
        if self.gateways.nodes:
            self._controller.report({"uplinks": [event.uplink for event in events]})

    def report_gateways(self, listed: Sequence[Listed]) -> None:
        if updates := self.gateways.updates(listed, time.time()):
            self._controller.report({"nodes": updates})
            self.gateways.note_sent(updates)

    def read_orders(self) -> float:
        """Returns for how many seconds the controller has left a change unplanned, as it does with no worker."""
        if not self.gateways.nodes:
            return 0
        status, now = self._controller.status(), time.monotonic()
        if not (status.pending or status.last_error) or status.state_revision != self._planned_revision:
            self._planned_revision, self._planned_at = status.state_revision, now
        if status.version not in (0, self._version) and self._reading_orders.is_due:
            with self._reading_orders.run():
                allocation = self._controller.allocation()
            entries = [one.to_dict() for one in (*allocation.devices, *allocation.unserved)]
            self.orders = {one["id"]: Order._make(map(one.get, Order._fields)) for one in entries if "data_rate" in one}
            self._version = allocation.version
        return now - self._planned_at
