"""A state as arrays: devices and the nodes that are up become indices, in the state's order."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.documents.state import Access, NetworkState, ObjectiveKind
from ssp_solver.radio.band import usable_hz
from ssp_solver.radio.mesh import MeshGraph
from ssp_solver.radio.propagation import access_gains
from ssp_solver.radio.shannon import capacity_bps, least_power_w
from ssp_solver.radio.sinr import SinrMesh
from ssp_solver.radio.thresholds import ThresholdMesh

SECONDS_A_DAY = 86_400


@dataclass(frozen=True)
class Network:
    """Every array has one row for each device."""

    node_ids: list[str]
    device_ids: list[str]
    access: Access
    slots: int
    usable_hz: float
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
    """0 where it is not known."""

    @classmethod
    def build(cls, state: NetworkState) -> "Network":
        nodes = [node for node in state.nodes if node.up]
        width_hz = usable_hz(state.band)

        def column(name: str) -> Floats:
            return np.array([getattr(device, name) or 0.0 for device in state.devices], dtype=np.float64)

        weight, battery_j, traffic_bps = column("weight"), column("battery_j"), column("traffic_bps")
        if state.policy.weights == "battery" and (known := battery_j > 0).any():
            weight[known] *= np.clip(np.median(battery_j[known]) / battery_j[known], 0.1, 10)
        return cls(
            node_ids=[node.id for node in nodes],
            device_ids=[device.id for device in state.devices],
            access=state.access,
            slots=state.access.slots or max(1, math.ceil(len(state.devices) / state.access.subchannels)),
            usable_hz=width_hz,
            objective=state.policy.objective,
            mesh=(SinrMesh if state.mesh.modes else ThresholdMesh).build(nodes, state.mesh, width_hz),
            gain=access_gains(state.devices, nodes, state.access),
            least_rate_bps=np.maximum(np.maximum(column("min_rate_bps"), traffic_bps), 1),
            traffic_bps=traffic_bps,
            max_power_w=column("max_power_w"),
            circuit_power_w=column("circuit_power_w"),
            amplifier_factor=column("amplifier_factor"),
            weight=weight,
            battery_j=battery_j,
        )

    def only(self, devices: Ints) -> "Network":
        """The same network, with these devices alone."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        rows = {name: column[devices] for name, column in columns.items() if isinstance(column, np.ndarray)}
        return replace(self, device_ids=[self.device_ids[u] for u in devices], **rows)  # type: ignore[arg-type]

    @property
    def cells(self) -> int:
        """Sub-channels in all slots together."""
        return self.access.subchannels * self.slots

    def bandwidth_hz(self, count: Ints | int) -> Floats:
        return np.asarray(count * self.access.subchannel_hz)

    def reach_bps(self, device: Ints, node: Ints, count: Ints | int, power_w: Floats | None = None) -> Floats:
        """The highest mean rate on `count` sub-channels; at full power unless one is given."""
        access = self.access
        power_w = self.max_power_w[device] if power_w is None else power_w
        bandwidth_hz, gain = self.bandwidth_hz(count), self.gain[device, node]
        return capacity_bps(power_w, bandwidth_hz, gain, access.noise_w_per_hz, access.max_bps_per_hz) / self.slots

    def power_w(self, device: Ints, node: Ints, count: Ints, rate_bps: Floats) -> Floats:
        """The least power for a mean rate."""
        bandwidth_hz = self.bandwidth_hz(count)
        return least_power_w(rate_bps * self.slots, bandwidth_hz, self.gain[device, node], self.access.noise_w_per_hz)

    def efficiency_bits_per_j(self, device: Ints, rate_bps: Floats, power_w: Floats) -> Floats:
        """EE = rate·slots / (η·p + P_c)."""
        return rate_bps * self.slots / (self.amplifier_factor[device] * power_w + self.circuit_power_w[device])

    def score(self, device: Ints, efficiency_bits_per_j: Floats) -> Floats:
        """Each device's term of the objective."""
        fair = self.objective == "fair"
        return self.weight[device] * (np.log(efficiency_bits_per_j) if fair else efficiency_bits_per_j)

    def scale(self, device: Ints | Bools, value: float) -> float:
        """The change of these devices' total that counts as a gap of 1, where that total is near `value`."""
        return float(self.weight[device].sum()) if self.objective == "fair" else abs(value)

    def load_bps(self, device: Ints, rate_bps: Floats) -> Floats:
        """What each device hands to its node."""
        return np.where(self.traffic_bps[device] > 0, self.traffic_bps[device], rate_bps)

    def battery_days(self, device: int, efficiency_bits_per_j: float) -> float | None:
        if not (self.battery_j[device] and self.traffic_bps[device]):
            return None
        return float(self.battery_j[device] * efficiency_bits_per_j / self.traffic_bps[device] / SECONDS_A_DAY)


def relative_gap(kind: ObjectiveKind, value: float, bound: float, served_weight: float) -> float:
    """The share by which `value` falls short of `bound`; for `fair`, as geometric means of efficiency."""
    if value >= bound:
        return 0.0
    if kind == "fair":
        return -math.expm1((value - bound) / served_weight) if served_weight else 0.0
    return 1 - value / bound if bound > 0 else 0.0
