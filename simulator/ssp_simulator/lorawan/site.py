"""The facts of a LoRaWAN state that frames depend on. Devices and built nodes become indices, in the state's order."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ssp_documents.allocation import AnyAllocation
from ssp_documents.lorawan import DEFAULT_BATTERY_J, MOST_TRANSMISSIONS
from ssp_documents.state import NetworkState
from ssp_simulator.lorawan.lora import FACTOR, FASTEST, INDEX, SLOWEST, TRANSMISSIONS, airtime_s
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.radio.network import mesh_of
from ssp_solver.radio.propagation import access_table

_NODES_REACHED, _DEVICES_AT_ONCE, _INDEXES = 64, 2000, 16
_LEAST_INTERVAL_S = 1.0
"""A class A device waits longer than this for its receive windows."""


class Site:
    def __init__(self, state: NetworkState) -> None:
        assert state.access.lorawan
        self.state, self.settings, self.region = state, state.access.lorawan, state.access.lorawan.plan
        self.nodes = [node for node in state.nodes if node.role != "candidate"]
        self.device_ids, self.everyone = [device.id for device in state.devices], np.arange(len(state.devices))
        self.noise_dbm = np.array([node.noise_dbm for node in self.nodes])
        self.demodulators = np.array([node.demodulators for node in self.nodes])
        self.interval_s = np.maximum(self._column("report_interval_s", 3600), _LEAST_INTERVAL_S)
        self.fading_db, self.loss = self._column("fading_db", self.settings.fading_db), self._column("loss", 0)
        self.battery_j, self.full_j = (
            self._column("left_j", DEFAULT_BATTERY_J),
            self._column("full_j", DEFAULT_BATTERY_J),
        )
        self.payload_bytes = self._column("payload_bytes", 0).astype(np.int64)
        self._airtime_s = airtime_s(np.arange(FASTEST, SLOWEST + 1), self.payload_bytes[:, None])
        self.node, self.gain_db, self.sigma_db = self._links()
        """Each device's strongest nodes, their median gains, and the errors of those: (devices, links)."""
        self._power_dbm, self._draw_w, self._listen_j = self._radios()
        self._most_transmissions = self._lawful_transmissions()
        self.own_orders = _as_orders([device.observed or device.fixed for device in state.devices])
        self.takes_orders: Bools = self.own_orders[:, TRANSMISSIONS] == 0
        self._ways: dict[bytes, Bools] = {}

    def _column(self, name: str, default: float) -> Floats:
        values = (getattr(device, name) for device in self.state.devices)
        return np.array([default if value is None else value for value in values], dtype=float)

    def _links(self) -> tuple[Ints, Floats, Floats]:
        shape = len(self.everyone), min(len(self.nodes), _NODES_REACHED)
        node, gain_db, sigma_db = np.zeros(shape, dtype=np.int64), np.zeros(shape), np.zeros(shape)
        for first in range(0, shape[0], _DEVICES_AT_ONCE):
            rows = slice(first, first + _DEVICES_AT_ONCE)
            table = access_table(self.state.devices[rows], self.nodes, self.state.access)
            node[rows] = np.argsort(self.noise_dbm - table.median_db, axis=1, kind="stable")[:, : shape[1]]
            gain_db[rows] = np.take_along_axis(table.median_db, node[rows], 1)
            sigma_db[rows] = np.take_along_axis(table.sigma_db, node[rows], 1)
        return node, gain_db, sigma_db

    def _radios(self) -> tuple[Floats, Floats, Floats]:
        """The EIRP and the draw by device and power index, and each device's cost of listening."""
        power_dbm, draw_w = np.zeros((2, len(self.everyone), _INDEXES))
        listen_j, asked_dbm = np.zeros(len(self.everyone)), self.region.highest_dbm - 2 * np.arange(_INDEXES)
        for name, user in {device.radio: device for device in self.state.devices}.items():
            radio, users = self.state.radio_of(user), [device.radio == name for device in self.state.devices]
            assert radio
            levels_dbm = [point.dbm for point in radio.tx_draw]
            power_dbm[users], listen_j[users] = asked_dbm.clip(max=max(levels_dbm)), radio.listen_j
            draw_w[users] = np.interp(asked_dbm, levels_dbm, [point.w for point in radio.tx_draw])
        return power_dbm, draw_w, listen_j

    def _lawful_transmissions(self) -> Ints:
        """The most, by device and spreading factor. 0 where a frame would be too long or its payload too large."""
        region, most = self.region, np.zeros(self._airtime_s.shape, dtype=np.int64)
        for column, most_bytes in enumerate(reversed(region.most_payload_bytes)):
            frame_s = self._airtime_s[:, column]
            fits = (self.payload_bytes <= most_bytes) & (frame_s <= (region.dwell_s or np.inf))
            most[:, column] = fits * np.minimum(
                (region.duty_cycle or 1) * self.interval_s / frame_s, MOST_TRANSMISSIONS
            )
        return most

    def lawful(self, device: Ints, orders: Ints) -> Ints:
        """The nearest orders that the region allows. A device whose reading fits no data rate is silent."""
        most = self._most_transmissions[device]
        factor = orders[:, FACTOR].clip(FASTEST, FASTEST + np.maximum((most > 0).sum(axis=1) - 1, 0))
        transmissions = np.minimum(orders[:, TRANSMISSIONS], most[np.arange(len(device)), factor - FASTEST])
        return np.stack([factor, orders[:, INDEX].clip(0, self.region.last_index), transmissions], axis=1)

    def slowest_orders(self) -> Ints:
        """What each device sends on when it has just joined."""
        joined = self.lawful(self.everyone, np.tile([SLOWEST, 0, 1], (len(self.everyone), 1)))
        return np.where(self.takes_orders[:, None], joined, self.own_orders)

    def orders_in(self, allocation: AnyAllocation) -> Ints:
        """How each device sends once it has this plan's order. One that has none sends as if it had just joined."""
        entries = {entry.id: entry for entry in allocation.entries if entry.spreading_factor}
        given = _as_orders([entries.get(name) for name in self.device_ids])
        return np.where((self.takes_orders & (given[:, TRANSMISSIONS] > 0))[:, None], given, self.slowest_orders())

    def airtime_s(self, device: Ints, orders: Ints) -> Floats:
        return np.asarray(self._airtime_s[device, orders[:, FACTOR] - FASTEST])

    def power_dbm(self, device: Ints, orders: Ints) -> Floats:
        return np.asarray(self._power_dbm[device, orders[:, INDEX]])

    def sending_j(self, device: Ints, orders: Ints) -> Floats:
        """Of one reading: transmissions · (airtime · draw + listen)."""
        frame_j = self.airtime_s(device, orders) * self._draw_w[device, orders[:, INDEX]]
        return np.asarray(orders[:, TRANSMISSIONS] * (frame_j + self._listen_j[device]))

    def forwarding(self, is_up: Bools, has_band: bool = True, overloaded: Collection[str] | None = None) -> Bools:
        """By node: whether what it hears reaches a base station."""
        if not has_band:
            return np.asarray(is_up & [node.role == "base_station" for node in self.nodes])
        if (key := is_up.tobytes()) not in self._ways:
            nodes = [node.model_copy(update={"up": True}) for node, up in zip(self.nodes, is_up, strict=True) if up]
            self._ways[key] = is_up.copy()
            self._ways[key][is_up] = mesh_of(self.state.model_copy(update={"nodes": nodes})).connected
        return np.asarray(self._ways[key] & [node.id not in (overloaded or ()) for node in self.nodes])


def _as_orders(entries: Sequence[Any]) -> Ints:
    rows = [
        (one.spreading_factor, one.tx_power_index, one.transmissions) if one else (FASTEST, 0, 0) for one in entries
    ]
    return np.array(rows, dtype=np.int64).reshape(-1, 3)
