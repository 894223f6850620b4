"""A state as arrays: devices and the nodes that are up become indices, in the state's order."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from ssp_documents.allocation import ServedDevice, UnservedDevice
from ssp_documents.radios import Radio
from ssp_documents.state import Access, NetworkState, Node, ObjectiveKind
from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY
from ssp_solver.arrays import Bools, Floats, Ints, row_batches
from ssp_solver.radio.band import expired_nodes, usable_channels, usable_hz
from ssp_solver.radio.mesh import MeshGraph
from ssp_solver.radio.modes import ModeTable
from ssp_solver.radio.objective import OBJECTIVES
from ssp_solver.radio.propagation import access_gains
from ssp_solver.radio.reuse import reused
from ssp_solver.radio.shannon import capacity_bps, least_power_w
from ssp_solver.radio.sinr import SinrMesh
from ssp_solver.radio.storing import apply_storing
from ssp_solver.radio.thresholds import ThresholdMesh

IDEAL = -1


@dataclass(frozen=True)
class Network:
    """Every array has one row for each device."""

    node_ids: list[str]
    device_ids: list[str]
    access: Access
    slots: int
    usable_hz: float
    expired_nodes: list[str]
    """The nodes that are up, but have no mesh link because their grant has expired."""
    objective: ObjectiveKind
    mesh: MeshGraph
    gain: Floats
    """Shape (devices, nodes), after the fade margin; 0 where a node cannot serve a device."""
    least_rate_bps: Floats
    traffic_bps: Floats
    """0 for a device that fills whatever rate it gets."""
    max_power_w: Floats
    circuit_power_w: Floats
    amplifier_factor: Floats
    weight: Floats
    battery_j: Floats
    """0 where it is not known, or the battery is flat."""
    is_flat: Bools
    battery_full_j: Floats
    """0 where it is not given."""
    idle_power_w: Floats
    """The mean power for sleeping, waking and self-discharge."""
    required: Bools
    stake: Floats
    overhead: Floats
    """A device's term of the objective is stake·utility(EE) − overhead."""
    radio: Ints
    """An index into `tables`, or `IDEAL`."""
    tables: list[ModeTable]
    max_delay_s: Floats
    keeps_frame: bool
    """Devices sleep or are stored, so the frame keeps whatever length it has, unless the state gives one."""
    storing_nodes: frozenset[int]
    """Routers that are cut off and store. The mesh has them as base stations."""
    stored_until: Mapping[str, datetime]
    is_turned_away: Bools
    """A storing router hears the device but does not store it, so its gain there is 0."""

    @classmethod
    def build(cls, state: NetworkState, slots: int | None = None) -> "Network":
        """Convert a state. `slots` is the frame length to use if the state says `"auto"`."""
        nodes = [node for node in state.nodes if node.is_on_air]
        width_hz = usable_hz(state.band, [node.id for node in nodes])
        sources = (state.devices, state.nodes, state.radios, state.access, state.policy)
        columns = reused("devices", sources, lambda: _device_columns(state, nodes))
        mesh = mesh_of(state)
        gain = columns["gain"].copy() if state.stored or mesh.closed else columns["gain"]
        if mesh.closed:
            gain[:, list(mesh.closed)] = 0
        storing = apply_storing(state, [node.id for node in nodes], mesh, gain)
        return cls(
            **columns | {"gain": gain},
            node_ids=[node.id for node in nodes],
            access=state.access,
            slots=_slots(state, slots),
            usable_hz=width_hz,
            expired_nodes=[node.id for node in nodes if node.id in expired_nodes(state.band)],
            objective=state.policy.objective,
            mesh=storing.mesh,
            keeps_frame=_keeps_frame(state),
            storing_nodes=storing.nodes,
            stored_until=storing.until,
            is_turned_away=storing.is_turned_away,
        )

    def only(self, devices: Ints) -> "Network":
        """Return a copy with only these devices."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        rows = {name: column[devices] for name, column in columns.items() if isinstance(column, np.ndarray)}
        return replace(self, device_ids=[self.device_ids[u] for u in devices], **rows)  # type: ignore[arg-type]

    def restricted(self, association: Mapping[str, str]) -> "Network":
        """Return a copy in which each of these devices is heard only by its given node."""
        if not association:
            return self
        column, gain, rows = self.node_index, self.gain.copy(), self.rows_of(association)
        given = np.array([column.get(node, -1) for node in association.values()])
        gain[rows], is_up = 0, given >= 0
        gain[rows[is_up], given[is_up]] = self.gain[rows[is_up], given[is_up]]
        return replace(self, gain=gain)

    @cached_property
    def row(self) -> dict[str, int]:
        """Each device's index, by id."""
        return {name: u for u, name in enumerate(self.device_ids)}

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.node_ids)}

    @property
    def closed_nodes(self) -> list[str]:
        return [self.node_ids[k] for k in sorted(self.mesh.closed)]

    def by_node(self, values: Mapping[str, float]) -> Floats:
        """Convert values by node id into an array, with 0 for the nodes that have none."""
        return np.array([values.get(name, 0.0) for name in self.node_ids])

    def rows_of(self, names: Iterable[str]) -> Ints:
        return np.array([self.row[name] for name in names], dtype=np.int64)

    def rows_in(self, entries: Iterable[ServedDevice | UnservedDevice]) -> Ints:
        return self.rows_of(entry.id for entry in entries)

    def nodes_in(self, orders: Iterable[ServedDevice]) -> Ints:
        return np.array([self.node_index[order.node] for order in orders], dtype=np.int64)

    def scores_in(self, orders: Sequence[ServedDevice]) -> Floats:
        """Compute each order's term of the objective, from the efficiency that it states."""
        return self.score(self.rows_in(orders), np.array([order.efficiency_bits_per_j for order in orders]))

    def strongest(self, device: Ints, nodes: Bools) -> tuple[Ints, Floats]:
        """Find each device's strongest node among these, and its gain there, which is 0 if none hears it."""
        node, columns = np.zeros(len(device), dtype=np.int64), np.flatnonzero(nodes)
        if not len(columns):
            return node, np.zeros(len(device))
        are_few = 4 * len(columns) < len(nodes)
        for rows in row_batches(len(device), len(columns)):
            gain = self.gain[device[rows, None], columns] if are_few else np.where(nodes, self.gain[device[rows]], -1)
            node[rows] = columns[gain.argmax(axis=1)] if are_few else gain.argmax(axis=1)
        return node, self.gain[device, node]

    def shifted(self, db: float) -> "Network":
        """Return a copy with every access gain raised by `db`."""
        return replace(self, gain=self.gain * 10 ** (db / 10)) if db else self

    @property
    def cells(self) -> int:
        """Sub-channels in all slots together."""
        return self.access.subchannels * self.slots

    def bandwidth_hz(self, count: Ints | int) -> Floats:
        return np.asarray(count * self.access.subchannel_hz)

    def reach_bps(self, device: Ints, node: Ints, count: Ints | int, power_w: Floats | None = None) -> Floats:
        """Compute an ideal radio's highest mean rate on `count` sub-channels, at `power_w` or else at full power."""
        access = self.access
        power_w = self.max_power_w[device] if power_w is None else power_w
        bandwidth_hz, gain = self.bandwidth_hz(count), self.gain[device, node]
        return capacity_bps(power_w, bandwidth_hz, gain, access.noise_w_per_hz, access.max_bps_per_hz) / self.slots

    def power_w(self, device: Ints, node: Ints, count: Ints, rate_bps: Floats) -> Floats:
        """Compute an ideal radio's least power for a mean rate."""
        bandwidth_hz = self.bandwidth_hz(count)
        return least_power_w(rate_bps * self.slots, bandwidth_hz, self.gain[device, node], self.access.noise_w_per_hz)

    def efficiency_bits_per_j(self, device: Ints, rate_bps: Floats, power_w: Floats) -> Floats:
        """EE = rate·slots / (η·p + P_c)."""
        return rate_bps * self.slots / (self.amplifier_factor[device] * power_w + self.circuit_power_w[device])

    def score(self, device: Ints, efficiency_bits_per_j: Floats) -> Floats:
        """Compute each device's term of the objective."""
        return self.stake[device] * OBJECTIVES[self.objective].utility(efficiency_bits_per_j) - self.overhead[device]

    def scale(self, device: Ints | Bools, value: float) -> float:
        """Return the change in these devices' total score that equals a gap of 1, near `value`."""
        return OBJECTIVES[self.objective].scale(value, float(self.weight[device].sum()))

    def load_bps(self, device: Ints, rate_bps: Floats) -> Floats:
        """Return each device's traffic: its `traffic_bps`, or else its whole rate."""
        return np.where(self.traffic_bps[device] > 0, self.traffic_bps[device], rate_bps)

    def battery_lives_days(self, device: Ints, efficiency_bits_per_j: Floats) -> list[float | None]:
        """Compute how long each battery lasts; None for a device without `battery_j` or `traffic_bps`."""
        return self._lives_days(self.battery_j[device], self.is_flat[device], device, efficiency_bits_per_j)

    def full_lives_days(self, device: Ints, efficiency_bits_per_j: Floats) -> list[float | None]:
        """The same for a new battery; None without `battery_full_j`."""
        return self._lives_days(self.battery_full_j[device], False, device, efficiency_bits_per_j)

    def _lives_days(
        self, joules: Floats, is_flat: Bools | bool, device: Ints, bits_per_j: Floats
    ) -> list[float | None]:
        traffic_bps = self.traffic_bps[device]
        with np.errstate(all="ignore"):
            days = joules / (traffic_bps / bits_per_j + self.idle_power_w[device]) / SECONDS_A_DAY
        is_known = ((joules > 0) | is_flat) & (traffic_bps > 0)
        return [life if known else None for life, known in zip(days.tolist(), is_known.tolist(), strict=True)]

    @cached_property
    def is_router(self) -> Bools:
        return ~self.mesh.is_sink | np.isin(np.arange(len(self.node_ids)), list(self.storing_nodes))

    def store_bytes(self, orders: Iterable[ServedDevice]) -> dict[str, int]:
        """By router: all that its devices send during their `max_delay_s`."""
        bits, is_router = dict[str, float](), self.is_router
        for order in orders if self.max_delay_s.any() else ():
            if self.max_delay_s[u := self.row[order.id]] and is_router[self.node_index[order.node]]:
                bits[order.node] = bits.get(order.node, 0) + self.traffic_bps[u] * self.max_delay_s[u]
        return whole_bytes(bits)


def whole_bytes(bits: Mapping[str, float]) -> dict[str, int]:
    """Round each router's stored bits up to bytes, ignoring float error."""
    return {node: min(math.ceil(round(amount / 8, 6)), 2**53) for node, amount in sorted(bits.items())}


def _device_columns(state: NetworkState, nodes: list[Node]) -> dict[str, Any]:
    """Compute the fields of a `Network` that do not depend on the band. They are read-only, as they may be reused."""
    radios = [state.radio_of(device) for device in state.devices]
    kinds = {id(radio): radio for radio in radios if radio}
    number = {key: index for index, key in enumerate(kinds)}
    kind = np.array([number.get(id(radio), IDEAL) for radio in radios], dtype=np.int64)
    given = [device.model_fields_set for device in state.devices] if kinds else []

    def column(name: str) -> Floats:
        return np.array([value or 0.0 for value in map(attrgetter(name), state.devices)], dtype=np.float64)

    def own_or_radios(name: str, radios_own: Callable[[Radio], float] | None = None) -> Floats:
        values, figure = column(name), radios_own or attrgetter(name)
        if not kinds:
            return values
        inherits = (kind != IDEAL) & np.array([name not in names for names in given], dtype=bool)
        return np.where(inherits, np.array([*map(figure, kinds.values())], dtype=np.float64)[kind], values)

    interval_s = column("report_interval_s")
    idle_w = own_or_radios("idle_power_w") + own_or_radios("wake_j") / np.where(interval_s > 0, interval_s, np.inf)
    weight, battery_j, traffic_bps = column("weight"), column("left_j"), column("traffic_bps")
    is_flat = np.array([device.battery_j == 0 for device in state.devices], dtype=bool)
    # A smaller battery would make a device's term overflow.
    battery_j[battery_j > 0] = np.maximum(battery_j[battery_j > 0], 1e-12)
    given_full_j = column("battery_full_j")
    full_j = np.where(given_full_j > 0, given_full_j, battery_j)
    idle_w += own_or_radios("self_discharge_per_year") * full_j / (DAYS_A_YEAR * SECONDS_A_DAY)
    if state.policy.weights == "battery":
        weight[is_flat] *= 10
        if (known := battery_j > 0).any():
            weight[known] *= np.clip(np.median(battery_j[known]) / battery_j[known], 0.1, 10)
    stake, overhead = OBJECTIVES[state.policy.objective].stakes(weight, traffic_bps, idle_w, full_j)
    arrays: dict[str, Any] = {
        "gain": access_gains(state.devices, nodes, state.access, state.policy.reliability),
        "least_rate_bps": np.maximum(np.maximum(column("min_rate_bps"), traffic_bps), 1),
        "traffic_bps": traffic_bps,
        "max_power_w": own_or_radios("max_power_w", lambda _: math.inf),
        "circuit_power_w": own_or_radios("circuit_power_w"),
        "amplifier_factor": own_or_radios("amplifier_factor"),
        "weight": weight,
        "battery_j": battery_j,
        "is_flat": is_flat,
        "battery_full_j": given_full_j,
        "idle_power_w": idle_w,
        "required": column("required") > 0,
        "stake": stake,
        "overhead": overhead,
        "radio": kind,
        "max_delay_s": np.array([*map(state.max_delay_s, state.devices)], dtype=np.float64),
    }
    for array in arrays.values():
        array.flags.writeable = False
    tables = [ModeTable.of(radio, state.access) for radio in kinds.values()]
    return arrays | {"device_ids": [device.id for device in state.devices], "tables": tables}


def mesh_of(state: NetworkState) -> MeshGraph:
    def build() -> MeshGraph:
        draining = np.array([node.draining for node in state.nodes if node.is_on_air], dtype=bool)
        return _mesh_of(state).with_draining(draining)

    return reused("mesh", (state.nodes, state.mesh, state.band, state.policy), build)


def _mesh_of(state: NetworkState) -> MeshGraph:
    nodes, expired = [node for node in state.nodes if node.is_on_air], set(expired_nodes(state.band))
    if not state.is_physical:
        return ThresholdMesh.build(nodes, state.mesh, usable_hz(state.band), state.policy.reliability, expired)
    band = usable_hz(state.band) if state.channels is None else usable_channels(state.band, [node.id for node in nodes])
    return SinrMesh.build(nodes, state.mesh, band, state.policy.reliability, expired)


def _slots(state: NetworkState, picked: int | None) -> int:
    access = state.access
    shortest = max(1, math.ceil(len(state.devices) / access.subchannels))
    if access.slots == "auto":
        return min(max(1, picked or shortest), access.max_slots)
    return access.slots or (max(1, picked) if picked and _keeps_frame(state) else shortest)


def _keeps_frame(state: NetworkState) -> bool:
    return state.policy.order_delivery == "on_wake" or bool(state.stored)
