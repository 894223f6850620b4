"""Check an allocation against its state: python check_allocation.py STATE ALLOCATION

Exit status: 0 valid, 1 invalid, 2 bad input or not covered. Numbers such as (7) are equations of docs/checker.md.
"""

import argparse
import json
import math
import sys
from collections import Counter, defaultdict
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from statistics import NormalDist, median
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Json = dict[str, Any]

TOLERANCE = 1e-6
ROUNDING = 1e-9
MOST_LINKS = 5000
TABLES = Path(__file__).resolve().parent.parent / "documents/ssp_documents/builtin"

# Every field of a state that is covered, and its default. A type stands for a field without a default.
FIELDS: dict[str, Json] = {
    "state": {"nodes": list, "devices": list, "radios": {}, "access": {}, "mesh": {}, "band": {}, "policy": {},
              "silent": dict, "stored": [], "provenance": dict},
    "stored": {"id": object, "node": object, "since": str},
    "node": {"id": object, "role": str, "position": dict, "up": True, "cost": float, "height_m": float,
             "antenna_dbi": 0.0, "feeder_loss_db": 0.0, "azimuth_deg": float, "beamwidth_deg": 65.0, "address": str,
             "draining": False, "yearly_cost": float, "base_station_cost": float, "base_station_yearly_cost": float},
    "device": {"id": object, "gains_db": dict, "position": dict, "allowed_nodes": list, "traffic_bps": 0.0,
               "min_rate_bps": 0.0, "required": False, "radio": object, "max_power_w": 0.2, "circuit_power_w": 0.05,
               "amplifier_factor": 5.78, "idle_power_w": 0.0, "wake_j": 0.0, "report_interval_s": math.inf,
               "weight": 1.0, "battery_j": float, "max_delay_s": float, "order_j": 0.0, "join_j": 0.0,
               "self_discharge_per_year": 0.0, "predicted_gains": dict, "height_m": float, "antenna_dbi": 0.0,
               "feeder_loss_db": 0.0, "azimuth_deg": float, "beamwidth_deg": 65.0, "extra_loss_db": 0.0,
               "battery_full_j": float},
    "prediction": {"gain_db": float, "sigma_db": float},
    "link": {"from": object, "to": object, "gain_db": float, "sigma_db": 0.0},
    "access": {"subchannels": 100, "subchannel_hz": 180e3, "slots": object, "max_slots": 1000, "radio": object,
               "noise_w_per_hz": 2e-20, "path_loss_1km_db": 128.1, "path_loss_slope_db": 37.6, "min_distance_m": 10.0,
               "fade_margin_db": 0.0, "max_bps_per_hz": math.inf, "frequency_hz": float},
    "mesh": {"tx_power_w": 1.0, "antenna_gain": 0.025, "path_loss_exponent": 3.0, "noise_w_per_hz": 2e-20, "links": [],
             "modes": object, "fade_margin_db": 0.0, "frame_slots": 0, "rx_threshold_w": 3e-12,
             "interference_threshold_w": 3e-13, "max_bps_per_hz": math.inf, "frequency_hz": float,
             "power_control": False, "frame_s": 1.0},
    "band": {"confidence": 0.9, "bandwidth": dict, "channels": list, "reclaimed": False, "expires_at": {},
             "expired_nodes": []},
    "channel": {"id": object, "low_hz": float, "high_hz": float, "max_power_dbm": dict, "free_share": 1.0,
                "reclaimed": False, "reclaimed_at": []},
    "policy": {"objective": "efficiency", "weights": "given", "steady_within": float, "switch_delay_s": float,
               "gain_ttl_s": float, "device_ttl_s": float, "node_ttl_s": float, "band_ttl_s": float,
               "order_delivery": "at_once", "max_delay_s": 0.0, "reliability": 0.9, "missing_after": float},
}  # fmt: skip


class InvalidError(Exception):
    """The allocation breaks a constraint, or makes a false claim."""


class NotCoveredError(Exception):
    """The checker can say neither that the allocation is valid nor that it is invalid."""


def require(holds: object, equation: int, otherwise: str) -> None:
    if not holds:
        raise InvalidError(f"({equation}) {otherwise}.")


def at_most(amount: float, limit: float) -> bool:
    return amount <= limit + TOLERANCE * abs(limit)


def same(amount: float, expected: float) -> bool:
    return math.isclose(amount, expected, rel_tol=TOLERANCE)


def linear(db: Any) -> Any:
    return 10 ** (np.asarray(db, dtype=float) / 10)


def seconds(time: str) -> float:
    if not (moment := datetime.fromisoformat(time.upper())).tzinfo:
        raise ValueError(f"the time {time} has no zone")
    return moment.timestamp()


def read(path: Path) -> Any:
    """Decode JSON. A null counts as absent, and 3.0 as 3."""

    def number(text: str) -> float:
        if not math.isfinite(value := float(text)):
            raise ValueError(f"{text} is not a finite number")
        return int(value) if value.is_integer() and abs(value) < 2**53 else value

    def fields(pairs: list[tuple[str, Any]]) -> Json:
        if len(dict(pairs)) < len(pairs):
            raise ValueError(f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]} is repeated")
        return {key: value for key, value in pairs if value is not None}

    try:
        return json.loads(path.read_bytes(), object_pairs_hook=fields, parse_float=number, parse_constant=number)
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None


def section(kind: str, given: Json) -> SimpleNamespace:
    """Fill in the defaults. An unknown field may belong to another model, so it stops the check."""
    known = FIELDS[kind]
    for name, value in given.items():
        if name not in known:
            raise NotCoveredError(f"the {kind} field {name} is not part of a model that this checker knows.")
        wanted = known[name] if isinstance(known[name], type) else type(known[name])
        if not isinstance(value, (int, float) if wanted is float else wanted):
            raise ValueError(f"the {kind} field {name} is {value!r}, but must be of type {wanted.__name__}")
    return SimpleNamespace(**{name: None if isinstance(x, type) else x for name, x in known.items()} | given)


def relied_on_db(gain: SimpleNamespace, z: float) -> float:
    """(2, 3) The level at which a signal is planned: z standard deviations under its median."""
    return float(min(max(gain.gain_db - z * gain.sigma_db, -400), 0))


def free_width_hz(law: Json, confidence: float) -> float:
    """(4) The width that is free with this probability."""
    match law["kind"]:
        case "fixed":
            return float(law["hz"])
        case "uniform":
            return float(confidence * law["low_hz"] + (1 - confidence) * law["high_hz"])
        case "normal" if confidence == 1:
            return float(0 if law["std_hz"] else law["mean_hz"])
        case "normal":
            return float(max(0, law["mean_hz"] - law["std_hz"] * NormalDist().inv_cdf(confidence)))
        case "samples":
            rising = [0, *sorted(law["samples_hz"])]
            return float(rising[min(int(len(rising) * (1 - confidence) + ROUNDING), len(rising) - 1)])
    raise NotCoveredError(f"the bandwidth kind {law['kind']} is not known.")


def antenna_db(end: SimpleNamespace, there: Json | None) -> float:
    """(1) An antenna's gain towards a position, less its feeder's loss."""
    here, peak_db = end.position, float(end.antenna_dbi - end.feeder_loss_db)
    if end.azimuth_deg is None or end.beamwidth_deg == 360 or not here or not there or here == there:
        return peak_db
    if "lat" in here:
        a, b, turn = map(math.radians, (here["lat"], there["lat"], there["lon"] - here["lon"]))
        bearing = math.atan2(math.sin(turn), math.cos(a) * math.tan(b) - math.sin(a) * math.cos(turn))
    else:
        bearing = math.atan2(there["x_m"] - here["x_m"], there["y_m"] - here["y_m"])
    off_deg = math.remainder(math.degrees(bearing) - end.azimuth_deg, 360)
    return peak_db - min(12 * (off_deg / float(end.beamwidth_deg)) ** 2, 25)


class Mesh:
    """The nodes that are up, and their links. Matrices are indexed [sender, receiver]."""

    def __init__(self, state: SimpleNamespace, tables: Path) -> None:
        self.spec = spec = section("mesh", state.mesh)
        band, nodes = section("band", state.band), [section("node", node) for node in state.nodes]
        if unknown := {node.role for node in nodes} - {"base_station", "router", "candidate"}:
            raise NotCoveredError(f"the node role {unknown.pop()} is not known.")
        nodes = [node for node in nodes if node.up and node.role != "candidate"]
        self.index = {str(node.id): k for k, node in enumerate(nodes)}
        self.is_base = np.array([node.role == "base_station" for node in nodes], dtype=bool)
        self.place = {axis: np.array([(node.position or {}).get(axis, np.nan) for node in nodes])
                      for axis in ("x_m", "y_m", "lat", "lon")}  # fmt: skip
        self.nodes = nodes
        self.z = NormalDist().inv_cdf(section("policy", state.policy).reliability)
        # (3) Gains between nodes: `gain` for interference, and `signal` for what is wanted.
        apart_m = np.array([self.distances_m(node.position) for node in nodes]).reshape(len(nodes), len(nodes))
        self.gain = np.where(np.isnan(apart_m), 0, spec.antenna_gain / np.fmax(apart_m, 1) ** spec.path_loss_exponent)
        self.gain *= linear(np.array([self.antennas_db(node) for node in nodes]).reshape(apart_m.shape))
        np.fill_diagonal(self.gain, 0)
        self.signal = self.gain.copy()
        for ends in (("to", "from"), ("from", "to")):
            for link in spec.links:
                if all(str(link[end]) in self.index for end in ends):
                    pair, given = tuple(self.index[str(link[end])] for end in ends), section("link", link)
                    self.gain[pair], self.signal[pair] = linear([given.gain_db, relied_on_db(given, self.z)])
        self.channels = self.usable_channels(band)
        self.margin = linear(spec.fade_margin_db)
        modes = spec.modes or ([] if band.channels is None else "802.11af")
        self.modes: list[Json] = read(tables / f"{modes}.json")["modes"] if isinstance(modes, str) else modes
        self.disturbs = (spec.tx_power_w * self.gain >= spec.interference_threshold_w) | np.eye(len(nodes), dtype=bool)
        self.capacity_bps = np.zeros_like(self.gain)
        for channel in self.channels.values():
            heard_w = (channel.power_w * ~self.is_base)[:, None] * self.signal * (channel.power_w > 0)
            if self.modes:  # (6)
                bps_per_hz = self.bps_per_hz(heard_w / self.margin / channel.noise_w)
            else:  # (5)
                bps_per_hz = np.minimum(np.log1p(heard_w / channel.noise_w) / np.log(2), spec.max_bps_per_hz)
                bps_per_hz *= heard_w >= spec.rx_threshold_w
            self.capacity_bps = np.maximum(self.capacity_bps, channel.hz * bps_per_hz)
        # Draining closes a node, and those with no other way out. No device and no open node sends to a closed one.
        draining = np.array([node.draining for node in nodes], dtype=bool)
        self.is_closed = draining | (self.reaches_a_base(draining | True) & ~self.reaches_a_base(~draining))
        self.capacity_bps[np.ix_(~self.is_closed, self.is_closed)] = 0

    def reaches_a_base(self, through: Any) -> Any:
        reached = self.is_base & through
        while (joining := through & ~reached & self.capacity_bps[:, reached].any(axis=1)).any():
            reached |= joining
        return reached

    def antennas_db(self, end: SimpleNamespace) -> Any:
        """(1) Both antennas' gains, between this device or node and every node."""
        return np.array([antenna_db(end, node.position) + antenna_db(node, end.position) for node in self.nodes])

    def distances_m(self, position: Json | None) -> Any:
        """(1) To every node; NaN where a position is missing."""
        if position is None:
            return np.full(len(self.index), np.nan)
        if "lat" not in position:
            return np.hypot(self.place["x_m"] - position["x_m"], self.place["y_m"] - position["y_m"])
        north, east = (np.radians(self.place[axis] - position[axis]) for axis in ("lat", "lon"))
        shrink = np.cos(np.radians(self.place["lat"])) * np.cos(np.radians(position["lat"]))
        haversine = np.minimum(np.sin(north / 2) ** 2 + shrink * np.sin(east / 2) ** 2, 1)
        return 2 * 6_371_008.8 * np.arcsin(np.sqrt(haversine))

    def usable_channels(self, band: SimpleNamespace) -> dict[str | None, SimpleNamespace]:
        """(4) By id, with each node's power. An undivided band is one channel, whose id is None.

        A node whose grant has expired has no power on any channel, and so no link.
        """
        listed = band.channels or []
        if band.bandwidth:
            listed = [{"low_hz": 0, "high_hz": free_width_hz(band.bandwidth, band.confidence)}]
        usable = {}
        for one in (section("channel", channel) for channel in listed):
            limits = dict.fromkeys(self.index, math.inf) if one.max_power_dbm is None else one.max_power_dbm
            limits = limits | {str(node): -math.inf for node in one.reclaimed_at}
            limit_w = linear([limits.get(node, -math.inf) for node in self.index]) / 1000
            one.power_w, one.hz = np.minimum(limit_w, self.spec.tx_power_w), one.high_hz - one.low_hz
            is_offered = one.id is None or one.power_w.any()
            one.power_w *= [node not in map(str, band.expired_nodes) for node in self.index]
            one.noise_w = one.hz * self.spec.noise_w_per_hz
            is_free = one.free_share >= band.confidence - ROUNDING and not (band.reclaimed or one.reclaimed)
            if is_free and one.hz > ROUNDING and is_offered:
                usable[None if one.id is None else str(one.id)] = one
        return usable

    def bps_per_hz(self, sinr: Array) -> Array:
        """(6) Of the fastest mode that each SINR reaches."""
        best = np.zeros_like(sinr)
        for mode in self.modes:
            best = np.maximum(best, mode["bps_per_hz"] * (sinr >= 10 ** (mode["snr_db"] / 10)))
        return best

    def ranked_from(self, centre: int) -> Any:
        """(20) The centre, and then the other nodes by falling gain from it."""
        loss_db = np.round(-10 * np.log10(self.gain[centre]), 3)
        loss_db[centre] = -np.inf
        return np.argsort(loss_db, kind="stable")

    def conflicts(self, i: Array, j: Array) -> Any:
        """(13) For each pair of the links i → j: whether they share a node or, without modes, disturb each other."""
        clash = i[:, None] == j if self.modes else self.disturbs[np.ix_(i, j)]
        return clash | clash.T | (i[:, None] == i) | (j[:, None] == j)

    def frame_share(self, load_bps: float) -> Array:
        """(17) The least share of the frame that takes a load from each node to a base station, one hop at a time."""
        hop, slots = load_bps / self.capacity_bps, self.spec.frame_slots
        hop = np.ceil(hop * slots) / slots if slots else hop
        share = np.where(self.is_base, 0, np.inf)
        while ((onward := (hop + share).min(axis=1, initial=np.inf)) < share).any():
            share = np.minimum(share, onward)
        return share


class Network:
    """A state with its defaults filled in."""

    def __init__(self, document: Json, picked_slots: int, tables: Path) -> None:
        state = section("state", document)
        if state.access.get("lorawan") is not None:
            raise NotCoveredError("the state has access.lorawan, and this checker knows only slots. Use ssp verify.")
        self.access = access = section("access", state.access)
        policy = section("policy", state.policy)
        if policy.objective not in ("efficiency", "fair", "battery") or policy.weights not in ("given", "battery"):
            raise NotCoveredError(f"the objective {policy.objective} with {policy.weights} weights is not known.")
        if policy.order_delivery not in ("at_once", "on_wake"):
            raise NotCoveredError(f"the order_delivery {policy.order_delivery} is not known.")
        self.policy, self.objective, self.mesh = policy, policy.objective, Mesh(state, tables)
        self.keeps_frame = policy.order_delivery == "on_wake" or bool(state.stored)
        self.connected = np.isfinite(self.mesh.frame_share(1))
        shortest = math.ceil(len(state.devices) / access.subchannels)
        self.slots = access.slots or max(1, picked_slots if self.keeps_frame else shortest)
        if access.slots == "auto":
            self.slots = min(max(1, picked_slots), access.max_slots)
        names = [str(device.get("radio", access.radio or "")) for device in state.devices]
        radios = {name: self.radio(state.radios.get(name) or read(tables / f"{name}.json")) for name in {*names} - {""}}
        devices = [self.device(given, radios.get(name)) for given, name in zip(state.devices, names, strict=True)]
        self.devices = {str(device.id): device for device in devices}
        if len(self.devices) < len(devices):
            raise ValueError("two devices of the state have the same id")
        for device in devices:
            device.battery_j = device.battery_full_j if device.battery_j is None else device.battery_j
            device.battery_full_j = device.battery_full_j or device.battery_j
        if policy.weights == "battery":
            typical_j = median([device.battery_j for device in devices if device.battery_j] or [0])
            for device in (device for device in devices if device.battery_j is not None):
                device.weight *= min(max(typical_j / device.battery_j, 0.1), 10) if device.battery_j else 10
        self.is_router = ~self.mesh.is_base
        self.apply_storing([section("stored", entry) for entry in state.stored])

    def apply_storing(self, stored: list[SimpleNamespace]) -> None:
        """(25) A cut-off router that stores becomes a base station with no links, for its stored devices alone."""
        mesh, self.stores = self.mesh, np.zeros_like(self.connected)
        for name, entry in {str(entry.id): entry for entry in stored}.items():
            device, node = self.devices.get(name), mesh.index.get(str(entry.node))
            if device and device.max_delay_s and node is not None and not self.connected[node]:
                sleep_s = device.report_interval_s if self.policy.order_delivery == "on_wake" else 0
                storing_s = max(0, device.max_delay_s - (sleep_s if math.isfinite(sleep_s) else 0))
                self.stores[node], device.stored_at, device.until_s = True, node, seconds(entry.since) + storing_s
        for device in self.devices.values():
            barred = self.stores & (np.arange(len(self.stores)) != device.stored_at)
            device.is_turned_away, device.gain = device.gain[barred].any(), device.gain * ~barred
        mesh.capacity_bps[self.stores] = mesh.capacity_bps[:, self.stores] = 0
        mesh.is_base, self.connected = mesh.is_base | self.stores, self.connected | self.stores

    def radio(self, given: Json) -> SimpleNamespace:
        """(9) Its modes as columns, its power levels, and the defaults that it gives its devices."""
        modes = [mode for mode in given["modes"] if mode["subchannels"] <= self.access.subchannels]
        count = np.array([mode["subchannels"] for mode in modes])
        return SimpleNamespace(
            names=[str(mode["name"]) for mode in modes],
            count=count,
            rate_bps=np.array([mode["rate_bps"] for mode in modes]) / self.slots,
            received_w=linear([mode["snr_db"] for mode in modes]) * self.noise_w(count),
            limit_w=linear([mode.get("max_power_dbm", math.inf) for mode in modes]) / 1000,
            levels_w=np.sort(linear(given["powers_dbm"])) / 1000,
            defaults={"max_power_w": math.inf} | {key: given[key] for key in given.keys() & FIELDS["device"].keys()},
        )

    def device(self, given: Json, radio: SimpleNamespace | None) -> SimpleNamespace:
        access, index = self.access, self.mesh.index
        device = section("device", (radio.defaults if radio else {}) | given)
        device.radio, device.least_bps = radio, max(device.min_rate_bps, device.traffic_bps, 1)
        delay_s = self.policy.max_delay_s if device.max_delay_s is None else device.max_delay_s
        device.max_delay_s, device.stored_at = delay_s if device.traffic_bps else 0, -1
        if device.gains_db is None and device.predicted_gains is None:  # (2)
            km = np.maximum(self.mesh.distances_m(device.position), access.min_distance_m) / 1000
            gain_db = -access.path_loss_1km_db - access.path_loss_slope_db * np.log10(km)
            gain_db += self.mesh.antennas_db(device) - device.extra_loss_db
        else:
            predicted = (device.predicted_gains or {}).items()
            known = {node: relied_on_db(section("prediction", one), self.mesh.z) for node, one in predicted}
            known |= device.gains_db or {}
            gain_db = np.array([known.get(node, np.nan) for node in index])
        device.gain = np.nan_to_num(linear(gain_db - access.fade_margin_db)) * ~self.mesh.is_closed
        if device.allowed_nodes is not None:
            device.gain *= np.isin(list(index), [str(node) for node in device.allowed_nodes])
        return device

    def noise_w(self, count: Any) -> Any:
        return count * self.access.subchannel_hz * self.access.noise_w_per_hz

    def ideal_power_w(self, gain: Any, count: Any, rate_bps: Any) -> Any:
        """(8) The least power for a mean rate."""
        bps_per_hz = rate_bps * self.slots / (count * self.access.subchannel_hz)
        return np.expm1(np.log(2) * bps_per_hz) * self.noise_w(count) / gain

    def ideal_rate_bps(self, gain: Any, count: Any, power_w: Any) -> Any:
        """(8) The highest mean rate at a power."""
        bps_per_hz = np.minimum(np.log1p(power_w * gain / self.noise_w(count)) / np.log(2), self.access.max_bps_per_hz)
        return count * self.access.subchannel_hz * bps_per_hz / self.slots

    def options(self, device: SimpleNamespace, nodes: Array) -> list[Array]:
        """(8, 9) Every way to reach its least rate at these nodes: columns of node, count, top rate and power."""
        gain, radio = device.gain[nodes, None], device.radio
        if radio:
            level = np.searchsorted(radio.levels_w, radio.received_w / gain * (1 - ROUNDING))
            count, power_w = radio.count, np.append(radio.levels_w, np.inf)[level]
            allowed = np.isfinite(power_w) & (power_w <= np.minimum(radio.limit_w, device.max_power_w * (1 + 5e-7)))
            top_bps = radio.rate_bps * allowed
        else:
            count, power_w = np.arange(1, self.access.subchannels + 1), np.array(device.max_power_w)
            top_bps = self.ideal_rate_bps(gain, count, power_w)
        able = top_bps >= device.least_bps
        return [np.broadcast_to(column, able.shape)[able] for column in (nodes[:, None], count, top_bps, power_w)]

    def merit(self, device: SimpleNamespace, rate_bps: Any, power_w: Any) -> tuple[Any, Any, Any]:
        """(15) A device's term of the objective, its bit/J, and a full battery's days (0 if not known)."""
        bits_per_j = np.divide(rate_bps * self.slots, device.amplifier_factor * power_w + device.circuit_power_w)
        draw_w = device.traffic_bps / bits_per_j + device.idle_power_w + device.wake_j / device.report_interval_s
        draw_w += device.self_discharge_per_year * (device.battery_full_j or 0) / (365.25 * 86_400)
        days = device.battery_full_j / draw_w / 86_400 if device.battery_full_j and device.traffic_bps else 0
        if self.objective == "battery":
            return -device.weight * 365.25 / days if np.any(days) else 0 * bits_per_j, bits_per_j, days
        return device.weight * (np.log(bits_per_j) if self.objective == "fair" else bits_per_j), bits_per_j, days


def check_order(net: Network, order: Json, spends_margin: bool) -> float:
    """Check one device's first hop, and return its term of the objective."""
    name, count, power_w, rate_bps = order["id"], order["subchannels"], order["power_w"], order["rate_bps"]
    device, node = net.devices[name], net.mesh.index.get(order["node"])
    require(node is not None and device.gain[node], 7, f"{name} is at {order['node']}, which cannot serve it")
    require(power_w > 0 and at_most(power_w, device.max_power_w), 8, f"{name} cannot send {power_w:g} W")
    gain, spare = device.gain[node], linear(net.access.fade_margin_db * spends_margin)
    if radio := device.radio:
        require(order.get("mode") in radio.names, 9, f"{name} has a mode that its radio lacks")
        mode = radio.names.index(order["mode"])
        needed_w, top_bps = radio.received_w[mode] / gain, radio.rate_bps[mode]
        is_level = any(same(power_w, w) for w in radio.levels_w) and at_most(power_w, radio.limit_w[mode])
        require(is_level and count == radio.count[mode], 9, f"{name} has a power or a width that its mode lacks")
        require(math.isclose(linear(order["power_dbm"]) / 1000, power_w, rel_tol=1e-5), 9, f"{name} misstates its dBm")
        require(at_most(needed_w, power_w * spare), 9, f"{name} needs {needed_w:g} W for its mode")
    else:
        require("mode" not in order, 8, f"{name} has a mode, but its radio is ideal")
        needed_w, top_bps = net.ideal_power_w(gain, count, rate_bps), net.ideal_rate_bps(gain * spare, count, power_w)
    in_range = at_most(device.least_bps, rate_bps) and at_most(rate_bps, top_bps)
    require(in_range, 10, f"{name} has {rate_bps:g} bit/s, but needs {device.least_bps:g} and can send {top_bps:g}")
    device.gain = device.gain * np.clip(needed_w / power_w, 1, spare)  # (23)
    score, bits_per_j, full_days = net.merit(device, rate_bps, power_w)
    days = full_days and full_days * device.battery_j / device.battery_full_j
    as_stated = same(order["efficiency_bits_per_j"], bits_per_j) and same(order.get("battery_days", 0), days)
    as_stated &= same(order.get("full_battery_days", full_days), full_days)
    as_stated &= ("battery_days" in order) == (device.battery_j is not None and device.traffic_bps > 0)
    require(as_stated, 15, f"{name} misstates its efficiency or its battery days")
    if net.stores[node]:
        on_time = "stored_until" in order and abs(seconds(order["stored_until"]) - device.until_s) <= 1e-3
        require(on_time and not order["routes"], 25, f"{name} is stored, but has routes or the wrong stored_until")
    else:
        require("stored_until" not in order, 25, f"{name} has a stored_until, but is not stored at {order['node']}")
    return float(score)


def check_store_bytes(net: Network, plan: Json) -> None:
    """(26) What each router must be able to store."""
    bits = defaultdict[str, float](float)
    for order in plan["devices"]:
        if (device := net.devices[order["id"]]).max_delay_s and net.is_router[net.mesh.index[order["node"]]]:
            bits[order["node"]] += device.traffic_bps * device.max_delay_s
    needed = {node: min(math.ceil(round(amount / 8, 6)), 2**53) for node, amount in bits.items()}
    for node in sorted(needed.keys() | (stated := plan.get("store_bytes", {}))):
        require(stated.get(node) == needed.get(node), 26, f"store_bytes.{node} must be {needed.get(node, 'absent')}")


def check_blocks(net: Network, plan: Json) -> list[Json]:
    """Check that the blocks lie in the frame, apart and clear of earlier orders. Return all that are taken."""
    require(net.keeps_frame or "earlier_orders" not in plan, 27, "There are earlier_orders, but no device sleeps")
    earlier = [one for one in plan.get("earlier_orders", []) if one["slots"] == net.slots > one["slot"] >= 0]
    ends, held = dict[int, int](), defaultdict(list)
    for one in earlier:
        held[one["slot"]].append((one["id"], one["first_subchannel"], one["first_subchannel"] + one["subchannels"]))
    for order in sorted(plan["devices"], key=lambda order: order["first_subchannel"]):
        slot, first, count = block = order["slot"], order["first_subchannel"], order["subchannels"]
        fits = 0 <= slot < net.slots and ends.get(slot, 0) <= first < first + count <= net.access.subchannels
        require(fits and all(type(x) is int for x in block), 7, f"{order['id']} overlaps a block or the frame's edge")
        ends[slot] = first + count
        for owner, low, high in held[slot]:
            is_clear = owner == order["id"] or high <= first or first + count <= low
            require(is_clear, 27, f"{order['id']} overlaps a block that {owner} may still hold")
    return [*plan["devices"], *earlier]


def widest_free_block(net: Network, orders: list[Json]) -> int:
    """The widest run of sub-channels that none of these blocks covers. They may overlap."""
    ends, widest, width = dict[int, int](), 0, net.access.subchannels
    for order in sorted(orders, key=lambda order: order["first_subchannel"]):
        first, end = min(order["first_subchannel"], width), ends.get(order["slot"], 0)
        widest, ends[order["slot"]] = max(widest, first - end), max(end, first + order["subchannels"])
    return int(max(widest, width - min(ends.values())) if len(ends) == net.slots else width)


def check_entry(mesh: Mesh, entry: Json, where: str, spends_margin: bool) -> dict[tuple[int, int], float]:
    """Check that an entry's links can be on the air together, and return their rates in bit/s."""
    links = [(mesh.index.get(a, -1), mesh.index.get(b, -1)) for a, b in entry["links"]]
    require(all(min(link) >= 0 and mesh.capacity_bps[link] for link in links), 12, f"{where} has an unknown link")
    i, j = np.array(links, dtype=int).reshape(-1, 2).T
    require(not np.triu(mesh.conflicts(i, j), 1).any(), 13, f"{where} has two links that conflict")
    if not mesh.modes:
        return {link: mesh.capacity_bps[link] for link in links}
    sends, modes, rates_bps = entry.get("sends", []), {str(mode["name"]): mode for mode in mesh.modes}, {}
    require([[send["from"], send["to"]] for send in sends] == entry["links"], 14, f"{where} needs a send for each link")
    sent_w = np.array([send["power_w"] for send in sends], dtype=float)
    for n, send in enumerate(sends):
        label, on = f"{where}.sends[{n}]", send.get("channel")
        require(send["mode"] in modes and on in mesh.channels, 14, f"{label} has a mode or channel that is not usable")
        mode, channel = modes[send["mode"]], mesh.channels[on]
        full_w, may_lower = channel.power_w[i[n]], mesh.spec.power_control
        is_lowered = may_lower and 0 < sent_w[n] < full_w and same(sent_w[n], linear(round(10 * math.log10(sent_w[n]))))
        wanted = "the sender's full power there" + (", or a whole number of dBm below it" if may_lower else "")
        allowed = channel.power_w[j[n]] and (same(sent_w[n], full_w) or is_lowered)
        require(allowed, 14, f"{label} needs a channel that both ends may use, and {wanted}")
        heard_w = sent_w * mesh.gain[i, j[n]] * [other.get("channel") == on for other in sends]
        wanted_w = sent_w[n] * mesh.signal[links[n]] / (1 if spends_margin else mesh.margin)
        sinr = wanted_w / (channel.noise_w + np.delete(heard_w, n).sum())
        require(at_most(linear(mode["snr_db"]), sinr), 14, f"{label} has too low an SINR for {send['mode']}")
        rates_bps[links[n]] = mode["bps_per_hz"] * channel.hz
    return rates_bps


def check_mesh(net: Network, plan: Json, spent: list[int]) -> list[dict[tuple[int, int], float]]:
    """Check the routes and the schedule, and return the rates of each entry."""
    mesh, flow_bps, end, entries = net.mesh, defaultdict[tuple[int, int], float](float), 0.0, []
    require(same(plan["band"]["usable_hz"], sum(one.hz for one in mesh.channels.values())), 4, "usable_hz is wrong")
    edges = {one["id"]: (one["low_hz"], one["high_hz"]) for one in plan["band"].get("channels", [])}
    routes = [("earlier_routes", route["path"][:1], route) for route in plan.get("earlier_routes", [])]
    for order in (order for order in plan["devices"] if "stored_until" not in order):
        name, rates_bps = order["id"], [route["rate_bps"] for route in order["routes"]]
        load_bps = net.devices[name].traffic_bps or order["rate_bps"]
        require(same(sum(rates_bps), load_bps), 11, f"{name}'s routes do not carry its load")
        routes += [(name, [order["node"]], route) for route in order["routes"]]
    for name, origin, route in routes:
        path = [mesh.index.get(node, -1) for node in route["path"]]
        is_path = route["path"][:1] == origin and min(path, default=-1) >= 0 and len(set(path)) == len(path)
        arrives = is_path and not net.is_router[path[-1]] and all(mesh.capacity_bps[link] for link in pairwise(path))
        require(arrives, 11, f"{name} has a route that is not a path from its node to a base station")
        require(route["rate_bps"] >= 0, 11, f"{name} has a route with a negative rate")
        for link in pairwise(path if route["rate_bps"] else []):
            flow_bps[link] += route["rate_bps"]
    for n, entry in enumerate(plan["schedule"]):
        where, start, share = f"schedule[{n}]", entry["start"], entry["share"]
        require(share >= 0 and start >= end - TOLERANCE, 12, f"{where} starts before the previous entry ends")
        end, in_slots = max(end, start) + share, np.array([start, share]) * mesh.spec.frame_slots
        require(at_most(end, 1), 12, f"{where} ends after the frame")
        require(np.allclose(in_slots, in_slots.round(), TOLERANCE, TOLERANCE), 12, f"{where} is not in whole slots")
        entries.append(check_entry(mesh, entry, where, n in spent))
        for on in {send.get("channel") for send in entry.get("sends", [])} - {None}:
            one = mesh.channels[on]
            require(edges.get(on) == (one.low_hz, one.high_hz), 4, f"band.channels misstates the edges of {on}")
    listed = [(mesh.index.get(link["from"], -1), mesh.index.get(link["to"], -1)) for link in plan["links"]]
    require(sorted(listed) == sorted(flow_bps), 11, "links must list each link with traffic once")
    for link, stated in zip(listed, plan["links"], strict=True):
        label = f"The link from {stated['from']} to {stated['to']}"
        as_stated = same(stated["flow_bps"], flow_bps[link]) and same(stated["capacity_bps"], mesh.capacity_bps[link])
        require(as_stated, 11, f"{label} misstates its flow or its capacity")
        room_bps = sum(e["share"] * rates.get(link, 0) for e, rates in zip(plan["schedule"], entries, strict=True))
        require(at_most(flow_bps[link], room_bps), 12, f"{label} has too little time for its flow")
    return entries


def check_unserved(net: Network, plan: Json) -> str:
    """Check each reason, and say what is proven about the number served."""
    mesh, pinned, served = net.mesh, plan.get("association", {}), len(plan["devices"])
    taken = check_blocks(net, plan)
    fixed = taken if "earlier_orders" in plan else [one for one in taken if net.devices[one["id"]].required]
    widest, widest_if_required = widest_free_block(net, taken), widest_free_block(net, fixed)
    idle_share, alone = 1 - sum(entry["share"] for entry in plan["schedule"]), served
    for entry in plan["unserved"]:
        name, device = entry["id"], net.devices[entry["id"]]
        hears = (device.gain > 0) & np.array([pinned.get(name, node) == node for node in mesh.index], dtype=bool)
        node, count, *_ = net.options(device, np.flatnonzero(hears & net.connected))
        true = {  # (16)
            "no_link": not hears.any() and not device.is_turned_away,
            "no_backhaul": ((hears & ~net.connected).any() or device.is_turned_away) and not len(node),
            "rate_unreachable": (hears & net.connected).any() and not mesh.is_base[node].any(),
            "capacity": len(node) > 0,
            "waiting": len(node) > 0 and plan.get("earlier_orders"),
        }
        require(true.get(entry["reason"]), 16, f"{name} is not unserved for {entry['reason']}")
        alone += len(node) > 0
        if len(free := node[count <= (widest_if_required if device.required else widest)]):
            share = mesh.frame_share(device.traffic_bps or device.least_bps)[free].min()
            require(share > max(0, idle_share - TOLERANCE), 17, f"{name} is unserved, but there is room for it")
    limit = plan.get("headcount", {}).get("upper_bound")
    require(limit is None or limit >= served, 17, "headcount.upper_bound is below the number served")
    proof = "That is the most possible" if served == alone else "It is not proven here that no more fit together"
    where = " under this association" if pinned else ""
    return f"Served: {served} of the {alone} that could be served alone{where}. {proof}."


def best_profit(net: Network, device: SimpleNamespace, mu: float, pi: Array) -> float:
    """(18) The most that a device can earn at these prices."""
    nodes, strongest = list[int](), 0.0
    for k in np.lexsort((-device.gain, pi)):  # A node that is dearer than another, and no stronger, never wins.
        if net.connected[k] and device.gain[k] > strongest:
            nodes, strongest = [*nodes, k], device.gain[k]
    node, count, high, level_w = net.options(device, np.array(nodes, dtype=int))
    low = np.full(len(node), float(device.least_bps))

    def profit(rate_bps: Array) -> Any:
        power_w = level_w if device.radio else net.ideal_power_w(device.gain[node], count, rate_bps)
        return net.merit(device, rate_bps, power_w)[0] - mu * count - pi[node] * (device.traffic_bps or rate_bps)

    if device.radio:
        rates_bps = [low, high, np.clip(device.weight / pi[node], low, high)]
    else:
        for _ in range(40):  # The profit has one peak, so each step can drop a third of the range of log rates.
            third = np.cbrt(high / low)
            rises = profit(low * third) < profit(high / third)
            low, high = np.where(rises, low * third, low), np.where(rises, high, high / third)
        rates_bps = [low, high]
    return float(np.max([profit(rate_bps) for rate_bps in rates_bps], initial=-np.inf))


def clique_bound(mesh: Mesh, weight: Array, cliques: list[Json]) -> float:
    """(20) What the cliques cost, and what each sender's best link earns beyond the price of its cliques."""
    total, unpaid = 0.0, weight.copy()
    for clique in cliques:
        member = np.zeros(weight.shape, dtype=bool)
        if (centre := mesh.index.get(clique.get("around", ""))) is not None:
            ranked = np.ix_(*2 * [mesh.ranked_from(centre)])
            harmless = ~mesh.disturbs & ~mesh.is_base[:, None]
            member[ranked] = harmless[ranked].cumsum(axis=0).cumsum(axis=1) == 0
        else:
            for sender in clique.get("links", {}).keys() & mesh.index.keys():
                member[mesh.index[sender]] = np.isin(list(mesh.index), clique["links"][sender])
            require(mesh.conflicts(*np.nonzero(member & (weight > 0))).all(), 20, "A listed clique is not a clique")
        require(clique["price"] >= 0, 20, "A clique has a negative price")
        total, unpaid = total + clique["price"], unpaid - clique["price"] * member
    return total + float(unpaid.max(axis=1, initial=0).sum())


def send_clique_bound(mesh: Mesh, drop: Array, cliques: list[Json]) -> float:
    """(28) Like (20), for sends at each rate on the only channel."""
    (channel,) = mesh.channels.values()
    i, j = np.nonzero(drop)
    heard = channel.power_w[:, None] * mesh.gain / channel.noise_w
    heard[mesh.is_base | (channel.power_w == 0)] = np.inf
    np.fill_diagonal(heard, np.inf)
    wanted = channel.power_w[i] * mesh.signal[i, j] / channel.noise_w * (1 + ROUNDING) / mesh.margin
    rates = np.array([[mode["bps_per_hz"]] for mode in mesh.modes])
    total, unpaid = 0.0, drop[i, j] * channel.hz * rates * (rates <= mesh.bps_per_hz(wanted))
    for clique in sorted(cliques, key=lambda clique: -clique["price"]):
        require(clique["price"] >= 0, 28, "A clique has a negative price")
        if clique.get("around") in mesh.index:
            order = mesh.ranked_from(mesh.index[clique["around"]])
            weakest = np.minimum.accumulate(np.vstack([np.full(len(order), np.inf), heard[order]]))
            unpaid -= clique["price"] * (rates > mesh.bps_per_hz(wanted / (1 + weakest[order.argsort()[i], j])))
            total, owing = total + clique["price"], (unpaid > 0).any(axis=0)
            i, j, wanted, unpaid = i[owing], j[owing], wanted[owing], unpaid[:, owing]
    return total + sum(float(unpaid[:, i == sender].max()) for sender in np.unique(i))


def link_sets_stay_within(mesh: Mesh, weight: Array, limit: float, steps: int) -> bool | None:
    """(21) Whether no set of links without a conflict outweighs the limit; None if the search is too long."""
    i, j = np.unravel_index(np.argsort(weight, axis=None)[np.count_nonzero(weight == 0) :], weight.shape)
    if len(i) > MOST_LINKS:
        return None
    # A set of links is the bits of an integer. The lowest bit is the lightest link.
    rivals = [int.from_bytes(np.packbits(row, bitorder="little").tobytes(), "little") for row in mesh.conflicts(i, j)]
    weights, stack = weight[i, j].tolist(), [(0.0, (1 << len(i)) - 1)]
    while stack:
        earned, candidates = stack.pop()
        if earned > limit:
            return False
        # Pay off the candidates' weights by cliques. A set has one link of each, so it earns at most what was paid.
        ceiling, unpaid, paid_off = earned, weights.copy(), 0
        while pool := candidates & ~paid_off:
            clique = []
            while pool:
                clique.append(link := (pool & -pool).bit_length() - 1)
                pool &= rivals[link] ^ (1 << link)
            if (steps := steps - len(clique)) < 0:
                return None
            ceiling += (payment := min(unpaid[link] for link in clique))
            for link in clique:
                unpaid[link] -= payment
                if not unpaid[link]:
                    if ceiling > limit:  # Try this link, with those that were paid off before it.
                        stack.append((earned + weights[link], paid_off & ~rivals[link]))
                    paid_off |= 1 << link
    return True


def most_earned(mesh: Mesh, channel: SimpleNamespace, drop: Array, senders: list[int], steps: int) -> float | None:
    """(22) The most that any set of these senders earns on one channel; None if the search is too long."""
    heard = channel.power_w[:, None] * mesh.gain / channel.noise_w
    wanted = (
        channel.power_w[:, None] * mesh.signal / channel.noise_w * (channel.power_w > 0) * (1 + ROUNDING) / mesh.margin
    )
    alone = drop * mesh.bps_per_hz(wanted)
    rising = np.array(sorted((k for k in senders if alone[k].any()), key=lambda k: alone[k].max()), dtype=int)
    np.fill_diagonal(heard, 1e100)  # A node that sends hears nothing.
    receivers = np.flatnonzero(alone[rising].any(axis=0))
    heard, wanted, worth = (matrix[np.ix_(rising, receivers)] for matrix in (heard, wanted, drop * channel.hz))
    most = np.zeros(len(rising) + 1)  # most[k] is the answer for the k weakest senders.
    for k in range(len(rising)):
        most[k + 1], stack = most[k], [np.array([[k]])]
        while stack:
            sets = stack.pop()  # One set in each row, its strongest sender first.
            if (steps := steps - sets.size) < 0:
                return None
            others = (1 - np.eye(sets.shape[1])) @ heard[sets]
            each = (worth[sets] * mesh.bps_per_hz(wanted[sets] / (1 + others))).max(axis=2)
            earned = np.where(each.all(axis=1), each.sum(axis=1), -np.inf)  # A sender that earns nothing only disturbs.
            most[k + 1] = max(most[k + 1], earned.max())
            row, joins = np.nonzero((np.arange(k) < sets[:, -1:]) & (earned[:, None] + most[1 : k + 1] > most[k + 1]))
            grown = np.column_stack([sets[row], joins])
            stack += [grown[first : first + 32] for first in range(0, len(grown), 32)]
    return float(most[-1])


def entries_stay_within(mesh: Mesh, drop: Array, prices: Json, limit: float, steps: int) -> bool:
    """Whether (20), (21), (22) or (28) shows that no entry of a schedule earns more than the limit."""
    weight = drop * mesh.capacity_bps
    if clique_bound(mesh, weight, [] if mesh.modes else prices.get("cliques", [])) <= limit:
        return True
    if mesh.modes and len(mesh.channels) == 1 and send_clique_bound(mesh, drop, prices.get("cliques", [])) <= limit:
        return True
    answers = [link_sets_stay_within(mesh, weight, limit, steps)]
    if mesh.modes and not answers[0]:
        region_of = {node: n for n, region in enumerate(prices.get("regions", [])) for node in region}
        regions = defaultdict(list)
        for node, k in mesh.index.items():
            regions[region_of.get(node)].append(k)
        parts = [most_earned(mesh, one, drop, ks, steps) for one in mesh.channels.values() for ks in regions.values()]
        answers.append(None if None in parts else sum(filter(None, parts)) <= limit)
    if None in answers and not any(answers):
        raise NotCoveredError(
            f"the allocation is feasible, but its bound is unchecked: a mesh with {np.count_nonzero(weight)} priced "
            f"links is too large for a plain search of {steps:,} steps. Raise --steps, or use ssp verify."
        )
    return any(answers)


def check(net: Network, plan: Json, steps: int) -> list[str]:
    """Raise InvalidError at the first fault, or return what was proven."""
    mesh, stated, spent = net.mesh, plan["objective"], {"devices": [], "entries": []} | plan.get("margin_spent", {})
    listed = [entry["id"] for entry in plan["devices"] + plan["unserved"]]
    require(sorted(listed) == sorted(net.devices), 7, "Each device must be listed once, as served or unserved")
    require(plan["slots"] == net.slots, 7, f"The frame must have {net.slots} slots")
    for order in plan["devices"]:
        kept = plan.get("association", {}).get(order["id"], order["node"]) == order["node"]
        require(kept, 7, f"{order['id']} is not at the node that association gives")
    value = sum(check_order(net, order, order["id"] in spent["devices"]) for order in plan["devices"])
    check_store_bytes(net, plan)
    entries = check_mesh(net, plan, spent["entries"])
    served_weight = sum(net.devices[order["id"]].weight for order in plan["devices"])
    least_scale = served_weight if net.objective == "fair" else 0  # A sum of logarithms may be near 0.
    agrees = abs(stated["value"] - value) <= TOLERANCE * max(abs(value), least_scale)
    require(agrees and stated["kind"] == net.objective, 15, f"The {net.objective} objective is {value:.9g}")
    proven = [f"Feasible: the {net.objective} objective is {value:.6g}.", check_unserved(net, plan)]
    if stored := sum("stored_until" in order for order in plan["devices"]):
        proven.append(f"Stored: {stored} of the served, whose readings wait at a router that is cut off.")
    if "earlier_orders" in plan:
        proven.append("Earlier orders: those listed are kept clear. Only the service knows whether that is all.")
    if plan["method"] != "certified" and not stated.keys() & {"upper_bound", "gap"}:
        return [*proven, "Bound: none is claimed."]

    require("prices" in plan and stated.keys() >= {"upper_bound", "gap"}, 19, "The prices, bound or gap are missing")
    prices, bound = plan["prices"], stated["upper_bound"]
    mu, nu = prices["subchannel"], prices["admission"]
    pi = np.where(mesh.is_base, 0.0, [prices["backhaul"].get(node, -1) for node in mesh.index])
    require(all(0 <= price <= 1e150 for price in (mu, nu, *pi)), 19, "A price is missing, or outside 0 to 1e150")
    profits = [best_profit(net, device, mu, pi) for device in net.devices.values()]
    staying = [profit for profit in profits if not profit <= -nu]
    # The terms in ν are counted first, since they may be huge and cancel.
    rest = sum(staying) + nu * (len(staying) - len(plan["devices"])) + mu * net.access.subchannels * net.slots
    room = bound + TOLERANCE * max(abs(bound), least_scale) - rest
    drop = np.maximum(pi[:, None] - pi, 0) * (mesh.capacity_bps > 0) * net.connected
    as_ordered = max((sum(drop[link] * bps for link, bps in rates.items()) for rates in entries), default=0)
    is_trivial = net.objective == "battery" and bound >= 0  # That objective is never above 0.
    holds = is_trivial or (as_ordered <= room and entries_stay_within(mesh, drop, prices, room, steps))
    require(holds, 19, f"The prices do not prove {bound:.9g}: they give {rest:.9g}, plus the heaviest schedule entry")
    gap = 0.0
    if (value := stated["value"]) < bound and net.objective == "fair":  # (24)
        gap = -math.expm1((value - bound) / served_weight) if served_weight else 0
    elif value < bound and (scale := bound if net.objective == "efficiency" else -value):
        gap = (bound - value) / scale
    agrees = min(abs(stated["gap"] - gap), abs(stated["gap"] - min(gap, 1))) <= TOLERANCE
    bound, gap = 0 if is_trivial else bound, min(gap, 1)
    require(agrees, 24, f"The value and the bound give a gap of {gap:.6g}")
    return [*proven, f"Bound: no allocation that serves as many scores above {bound:.6g}. The gap is {gap:.3%}."]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("state", type=Path)
    parser.add_argument("allocation", type=Path)
    parser.add_argument("--tables", type=Path, default=TABLES, metavar="DIR", help="the built-in radios' JSON files")
    parser.add_argument("--steps", type=int, default=10_000_000, help="the longest search of the mesh (%(default)s)")
    args = parser.parse_args()
    try:
        state, plan = read(args.state), read(args.allocation)
        with np.errstate(all="ignore"):
            print("Valid.", *check(Network(state, plan["slots"], args.tables), plan, args.steps), sep="\n")
        return 0
    except InvalidError as error:
        print(f"Invalid: {error}")
        return 1
    except NotCoveredError as error:
        print(f"Not covered: {error}", file=sys.stderr)
    except OSError as error:
        print(f"Bad input: {error}. Check the paths, and --tables for a built-in radio.", file=sys.stderr)
    except KeyError as error:
        print(f"Bad input: the field {error} is missing. Give the state first, then its allocation.", file=sys.stderr)
    except (ArithmeticError, AttributeError, IndexError, RecursionError, TypeError, ValueError) as error:
        print(f"Bad input: {error}. ssp verify can say more about a malformed document.", file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main())
