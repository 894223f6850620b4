"""A LoRaWAN state as arrays. Devices and the nodes that are up become indices, in the state's order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ssp_documents.lorawan import DEFAULT_BATTERY_J, MOST_TRANSMISSIONS, SPREADING_FACTORS, Lorawan
from ssp_documents.state import Access, Device, NetworkState, Node
from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.lorawan.orders import NO_ORDER, order, order_in, power_index, spreading_factor, transmissions
from ssp_solver.lorawan.physics import FASTEST, LEAST_FADING_DB, LINKS, RECEIVERS, airtime_s
from ssp_solver.radio.mesh import MeshGraph, reaching
from ssp_solver.radio.network import Network, mesh_of
from ssp_solver.radio.propagation import access_table
from ssp_solver.radio.reuse import reused

UNHEARD_DB = -1000.0
_PAIRS_AT_ONCE = 500_000
_SECONDS_A_YEAR = DAYS_A_YEAR * SECONDS_A_DAY


@dataclass(frozen=True)
class Links:
    """Some of each device's links, the strongest first. Shapes are (devices, links), and SNRs are at 0 dBm."""

    node: Ints
    snr_db: Floats
    """What is planned for: a prediction at its reliability, less the fade margin. `UNHEARD_DB` fills a short row."""
    median_snr_db: Floats
    """What the device is likely to disturb others with."""

    def strongest(self, nodes: Bools) -> "Links":
        """The links to these nodes through which a reading can arrive."""
        counts = np.append(nodes, False)[self.node]
        columns = np.argsort(~counts, axis=1, kind="stable")[:, :RECEIVERS]
        snr_db, median_db = (
            np.take_along_axis(np.where(counts, one, UNHEARD_DB), columns, 1)
            for one in (self.snr_db, self.median_snr_db)
        )
        return Links(np.take_along_axis(self.node, columns, 1), snr_db, median_db)


@dataclass(frozen=True)
class LorawanNetwork:
    """Every array has a row for each device, but for `demodulators`. Methods take devices and orders that broadcast."""

    state: NetworkState
    settings: Lorawan
    node_ids: list[str]
    device_ids: list[str]
    mesh: MeshGraph
    demodulators: Ints
    links: Links
    """To the nodes that have a way to a base station, and are not closed by draining."""
    has_gain: Bools
    """To some node that is up, even one that is cut off."""
    payload_bytes: Ints
    interval_s: Floats
    airtimes_s: Floats
    """Shape (devices, spreading factors)."""
    target: Floats
    fading_db: Floats
    loss: Floats
    fixed: Ints
    observed: Ints
    required: Bools
    weight: Floats
    battery_j: Floats
    full_j: Floats
    idle_power_w: Floats
    """The mean power for sleeping and self-discharge."""
    wake_j: Floats
    listen_j: Floats
    powers_dbm: Floats
    draws_w: Floats
    """Like `powers_dbm`, with shape (devices, power indexes)."""

    @classmethod
    def build(cls, state: NetworkState) -> "LorawanNetwork":
        assert state.access.lorawan
        nodes, mesh = [node for node in state.nodes if node.is_on_air], mesh_of(state)
        sources = (state.devices, state.nodes, state.radios, state.access, state.policy)
        links, has_gain = reused("links", (*sources, mesh), lambda: _links(state, nodes, mesh.takes_devices))
        return cls(
            state=state,
            settings=state.access.lorawan,
            node_ids=[node.id for node in nodes],
            mesh=mesh,
            demodulators=np.array([node.demodulators for node in nodes], dtype=np.int64),
            links=links,
            has_gain=has_gain,
            **reused("lorawan devices", sources, lambda: _device_columns(state, state.access.lorawan)),
        )

    @cached_property
    def everyone(self) -> Ints:
        return np.arange(len(self.device_ids))

    @cached_property
    def row(self) -> dict[str, int]:
        return {name: u for u, name in enumerate(self.device_ids)}

    @cached_property
    def is_in_range(self) -> Bools:
        """Whether it has a gain to some node with a way to a base station."""
        return np.asarray(self.links.snr_db[:, 0] > UNHEARD_DB)

    @cached_property
    def base_station_links(self) -> Links:
        return self.links.strongest(self.mesh.is_sink)

    @cached_property
    def menu(self) -> Ints:
        """The orders that the region has. Of two that cost the same, the quieter comes first."""
        region = self.settings.plan
        factors = [one for one in SPREADING_FACTORS if region.data_rate(one) is not None]
        grid = np.meshgrid(factors, range(region.last_index, -1, -1), range(1, MOST_TRANSMISSIONS + 1), indexing="ij")
        return np.asarray(order(*grid).ravel())

    def on_air(self, orders: Ints) -> Ints:
        """How all devices send, if they are given these orders."""
        return np.where(self.observed != NO_ORDER, self.observed, np.where(self.fixed != NO_ORDER, self.fixed, orders))

    def airtime_s(self, device: Ints, orders: Ints) -> Floats:
        return np.asarray(self.airtimes_s[device, spreading_factor(orders) - FASTEST])

    def power_dbm(self, device: Ints, orders: Ints) -> Floats:
        return np.asarray(self.powers_dbm[device, power_index(orders)])

    def is_lawful(self, device: Ints, orders: Ints) -> Bools:
        """Whether the region has the order, and it fits the device's payload, the dwell time and the duty cycle."""
        region, airtime_s = self.settings.plan, self.airtime_s(device, orders)
        most_bytes = np.array([*region.most_payload_bytes[::-1], -1, -1])[spreading_factor(orders) - FASTEST]
        duty = transmissions(orders) * airtime_s / self.interval_s[device]
        is_on_menu = (power_index(orders) <= region.last_index) & (transmissions(orders) <= MOST_TRANSMISSIONS)
        fits = (airtime_s <= (region.dwell_s or np.inf)) & (duty <= (region.duty_cycle or 1))
        return np.asarray(is_on_menu & fits & (self.payload_bytes[device] <= most_bytes) & (transmissions(orders) > 0))

    def energy_j(self, device: Ints, orders: Ints) -> Floats:
        """Of a reading: wake + transmissions · (airtime · draw + listen)."""
        sending_j = self.airtime_s(device, orders) * self.draws_w[device, power_index(orders)]
        return np.asarray(self.wake_j[device] + transmissions(orders) * (sending_j + self.listen_j[device]))

    def mean_power_w(self, device: Ints, orders: Ints) -> Floats:
        return np.asarray(self.energy_j(device, orders) / self.interval_s[device] + self.idle_power_w[device])

    def battery_days(self, device: Ints, orders: Ints) -> Floats:
        return np.asarray(self.battery_j[device] / self.mean_power_w(device, orders) / SECONDS_A_DAY)

    def full_battery_days(self, device: Ints, orders: Ints) -> Floats:
        return np.asarray(self.full_j[device] / self.mean_power_w(device, orders) / SECONDS_A_DAY)

    def cost(self, device: Ints, orders: Ints) -> Floats:
        """Changes of full batteries a year, times the weight. A flat one of unknown size counts for nothing."""
        full_j = self.full_j[device]
        stake = self.weight[device] * _SECONDS_A_YEAR / np.where(full_j > 0, np.maximum(full_j, 1e-12), np.inf)
        return np.asarray(stake * self.mean_power_w(device, orders))

    @cached_property
    def fails_with(self) -> Ints:
        """For each node: the one whose failure cuts off most, among those that would cut it off. That may be itself.

        The failure of a sole base station would cut off everything, so only the loss of what it hears counts.
        """
        mesh, nodes = self.mesh, np.arange(len(self.node_ids))
        head = np.append(nodes, 0)
        relays = {int(mesh.receiver[link]) for link in mesh.first_hops}
        for k in sorted(relays, key=lambda k: len(mesh.quickest_paths[k])):
            if head[k] == k and (sinks := mesh.is_sink & (nodes != k)).any():
                head[:-1][mesh.connected & ~reaching(mesh.is_link, sinks, ~mesh.is_sink & (nodes != k))] = k
        return head


def mesh_network(state: NetworkState, loads_bps: dict[str, float]) -> Network:
    """The network as the mesh's code takes it: with one source of traffic at each of these routers."""
    sources = [Device(id=node, gains_db={node: 0.0}, traffic_bps=bps) for node, bps in loads_bps.items()]
    return Network.build(state.model_copy(update={"devices": sources, "access": Access(), "radios": {}, "stored": []}))


def _links(state: NetworkState, nodes: list[Node], connected: Bools) -> tuple[Links, Bools]:
    shape = len(state.devices), max(1, min(LINKS, int(connected.sum())))
    links = Links(np.zeros(shape, dtype=np.int64), np.full(shape, UNHEARD_DB), np.full(shape, UNHEARD_DB))
    has_gain, columns = np.zeros(shape[0], dtype=bool), np.flatnonzero(connected)
    noise_dbm, step = np.array([node.noise_dbm for node in nodes]), max(1, _PAIRS_AT_ONCE // max(len(nodes), 1))
    for rows in (slice(first, first + step) for first in range(0, shape[0] if nodes else 0, step)):
        table = access_table(state.devices[rows], nodes, state.access)
        has_gain[rows] = table.source.any(axis=1)
        if not len(columns):
            continue
        weakness = (noise_dbm - table.planned_db(state.policy.reliability))[:, columns]
        best = np.sort(np.argpartition(weakness, shape[1] - 1, axis=1)[:, : shape[1]], axis=1)
        best = np.take_along_axis(best, np.argsort(np.take_along_axis(weakness, best, 1), axis=1, kind="stable"), 1)
        links.node[rows] = node = columns[best]
        links.snr_db[rows] = np.maximum(
            -np.take_along_axis(weakness, best, 1) - state.access.fade_margin_db, UNHEARD_DB
        )
        links.median_snr_db[rows] = np.maximum(
            np.take_along_axis(table.median_db, node, 1) - noise_dbm[node], UNHEARD_DB
        )
    return links, has_gain


def _device_columns(state: NetworkState, settings: Lorawan | None) -> dict[str, Any]:
    assert settings
    devices = state.devices

    def column(name: str, default: float = 0) -> Floats:
        return np.array([default if (value := getattr(one, name)) is None else value for one in devices], dtype=float)

    by_name = {name: state.radio_of(device) for name, device in {one.radio: one for one in devices}.items()}
    radios = [radio for device in devices if (radio := by_name[device.radio])]
    kinds = {id(radio): radio for radio in radios}
    kind = np.array([*map({key: i for i, key in enumerate(kinds)}.__getitem__, map(id, radios))], dtype=np.int64)
    nominal_dbm = settings.plan.highest_dbm - 2.0 * np.arange(16)
    points = [np.array([(point.dbm, point.w) for point in radio.tx_draw]).T for radio in kinds.values()]
    powers_dbm = np.array([np.minimum(nominal_dbm, dbm[-1]) for dbm, _ in points]).reshape(-1, 16)
    draws_w = np.array([np.interp(nominal_dbm, dbm, w) for dbm, w in points]).reshape(-1, 16)

    def own_or_radios(name: str) -> Floats:
        own = [
            getattr(one if name in names else radio, name)
            for one, names, radio in zip(devices, given, radios, strict=True)
        ]
        return np.array(own, dtype=float)

    given = [device.model_fields_set for device in devices]
    battery_j, full_j, weight = (
        column("left_j", DEFAULT_BATTERY_J),
        column("full_j", DEFAULT_BATTERY_J),
        column("weight"),
    )
    if state.policy.weights == "battery":
        weight[(battery_j == 0) & (full_j > 0)] *= 10
        if (known := battery_j > 0).any():
            weight[known] *= np.clip(np.median(battery_j[known]) / battery_j[known], 0.1, 10)
    idle_w, wake_j, discharge = map(own_or_radios, ("idle_power_w", "wake_j", "self_discharge_per_year"))
    payload_bytes = column("payload_bytes").astype(np.int64)
    return {
        "device_ids": [device.id for device in devices],
        "payload_bytes": payload_bytes,
        "interval_s": column("report_interval_s", np.inf),
        "airtimes_s": airtime_s(np.array(SPREADING_FACTORS), payload_bytes[:, None]),
        "target": column("delivery", settings.delivery),
        "fading_db": np.maximum(column("fading_db", settings.fading_db), LEAST_FADING_DB),
        "loss": column("loss"),
        "fixed": np.array([order_in(device.fixed) for device in devices], dtype=np.int64),
        "observed": np.array([order_in(device.observed) for device in devices], dtype=np.int64),
        "required": column("required") > 0,
        "weight": weight,
        "battery_j": battery_j,
        "full_j": full_j,
        "idle_power_w": idle_w + discharge * full_j / _SECONDS_A_YEAR,
        "wake_j": wake_j,
        "listen_j": np.array([radio.listen_j for radio in kinds.values()], dtype=float)[kind],
        "powers_dbm": powers_dbm[kind],
        "draws_w": draws_w[kind],
    }
