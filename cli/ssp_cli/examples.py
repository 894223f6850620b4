"""Generated networks, for `ssp example`, the simulator, the study and the benchmarks."""

import json
import math
import random
from collections.abc import Callable
from typing import Any

from ssp_cli.project.example import NAMES as PROJECTS
from ssp_solver import InputError

State = dict[str, Any]

_CAMERA_BPS = 32_000
"""A picture of 40 kB every ten seconds."""
_C_CELL_J = 88_000
"""A Li-SOCl₂ C cell of 8.5 Ah at 3.6 V, of which 80% is taken to be usable."""


def _at(x_m: float, y_m: float) -> dict[str, float]:
    return {"x_m": round(x_m, 1), "y_m": round(y_m, 1)}


def _meter(report_bytes: int, report_interval_s: int, battery_j: int) -> State:
    """The bytes include headers. An AA lithium cell holds about 30 kJ."""
    traffic_bps = round(8 * report_bytes / report_interval_s, 2)
    return {"traffic_bps": traffic_bps, "report_interval_s": report_interval_s, "battery_j": battery_j}


def _real_radios(objective: str) -> State:
    """The margins are three standard deviations of the simulator's fading."""
    return {
        "access": {"radio": "lte-m", "slots": "auto", "fade_margin_db": 6},
        "mesh": {"modes": "802.11af", "fade_margin_db": 3, "frame_slots": 1000, "power_control": True},
        "policy": {"objective": objective},
    }


def small(seed: int = 1) -> State:
    """Small enough to read, and the same for every seed. Each device reports hourly through an nRF9160."""
    settings = _real_radios("battery")
    settings["access"]["radio"] = "nrf9160"
    return {
        "nodes": [
            {"id": "bs", "role": "base_station", "position": _at(0, 0)},
            {"id": "r1", "role": "router", "position": _at(1100, 0)},
            {"id": "r2", "role": "router", "position": _at(2300, 400)},
        ],
        "devices": [
            {"id": "gauge", "position": _at(2390, -200), **_meter(400, 3600, _C_CELL_J)},
            {"id": "meter", "position": _at(1500, -350), **_meter(200, 3600, _C_CELL_J)},
            {"id": "valve", "gains_db": {"bs": -107, "r1": -131}, **_meter(200, 3600, _C_CELL_J), "required": True},
        ],
        "band": {"confidence": 0.9, "bandwidth": {"kind": "uniform", "low_hz": 1e6, "high_hz": 6e6}},
        **settings,
    }


def paper(seed: int = 1, devices: int = 35) -> State:
    """The paper's parameters. It gives no coordinates: ours are two rings of routers around the base station."""
    rng = random.Random(seed)
    rings = [(110, 45 + 90 * k) for k in range(4)] + [(215, 22.5 + 45 * k) for k in range(8)]
    sites = [_at(250 + r * math.cos(math.radians(a)), 250 + r * math.sin(math.radians(a))) for r, a in rings]
    return {
        "nodes": [
            {"id": "bs", "role": "base_station", "position": _at(250, 250)},
            *({"id": f"r{k + 1}", "role": "router", "position": site} for k, site in enumerate(sites)),
        ],
        "devices": [
            {"id": f"u{u + 1}", "position": _at(rng.uniform(0, 500), rng.uniform(0, 500)), "max_power_w": 1.5}
            for u in range(devices)
        ],
        "access": {"subchannels": 100, "noise_w_per_hz": 1e-12},
        "mesh": {
            "antenna_gain": 4.63,
            "rx_threshold_w": 1e-6,
            "interference_threshold_w": 3.59e-7,
            "noise_w_per_hz": 1e-12,
        },
        "band": {"confidence": 0.7, "bandwidth": {"kind": "uniform", "low_hz": 0, "high_hz": 1e5}},
    }


def grid(seed: int, devices: int, side: int, base_stations_a_side: int = 1, spacing_m: float = 1300) -> State:
    """`side` × `side` nodes on a rough grid, some of them base stations, with ideal radios throughout."""
    rng = random.Random(seed)
    hubs = {int((i + 0.5) * side / base_stations_a_side) for i in range(base_stations_a_side)}
    nodes: list[State] = []
    for row, column in ((row, column) for row in range(side) for column in range(side)):
        role, letters = ("base_station", "bs") if row in hubs and column in hubs else ("router", "r")
        position = _at(*((place + rng.uniform(0.35, 0.65)) * spacing_m for place in (column, row)))
        nodes.append(
            {"id": f"{letters}{1 + sum(n['role'] == role for n in nodes)}", "role": role, "position": position}
        )
    members = []
    for u in range(devices):
        position = _at(rng.uniform(0, side * spacing_m), rng.uniform(0, side * spacing_m))
        if u % 5 == 4:
            members.append({"id": f"camera-{u + 1}", "position": position, "min_rate_bps": 1000})
        else:
            load = {"traffic_bps": rng.choice([50, 200, 1000]), "battery_j": round(rng.uniform(2e3, 2e4))}
            members.append({"id": f"meter-{u + 1}", "position": position, **load})
    return {
        "nodes": nodes,
        "devices": members,
        "access": {"fade_margin_db": 3},
        "band": {"confidence": 0.9, "bandwidth": {"kind": "uniform", "low_hz": 2e6, "high_hz": 8e6}},
    }


def metered(layout: State, seed: int, camera_every: int = 0) -> State:
    """The layout's sites, with LTE-M meters on part-used batteries, and some LTE cameras on mains power.

    The battery objective would not count a camera, so a network that has them is planned to be fair.
    """
    rng, devices = random.Random(seed), []
    for u, device in enumerate(layout["devices"], 1):
        if camera_every and u % camera_every == 0:
            kind, fields = "camera", {"radio": "lte", "traffic_bps": _CAMERA_BPS}
        else:
            battery_j = 100 * rng.randint(120, 300)
            kind, fields = "meter", _meter(rng.choice([225, 450, 900]), rng.choice([900, 1800, 3600]), battery_j)
        devices.append({"id": f"{kind}-{u}", "position": device["position"], **fields})
    return layout | {"devices": devices} | _real_radios("fair" if camera_every else "battery")


def on_tv_channels(layout: State) -> State:
    """Three American TV channels. 21 is free everywhere at 100 mW; 27 and 33 allow 1 W, but not at all nodes."""
    east_m = {node["id"]: node["position"]["x_m"] for node in layout["nodes"]}
    west_first = sorted(east_m, key=east_m.__getitem__)
    edge = len(west_first) // 3

    def channel(number: int, nodes: list[str], dbm: int) -> State:
        low_hz = 470e6 + 6e6 * (number - 14)
        limits = {node: dbm for node in east_m if node in nodes}
        return {"id": str(number), "low_hz": low_hz, "high_hz": low_hz + 6e6, "max_power_dbm": limits}

    channels = [channel(21, west_first, 20), channel(27, west_first[:-edge], 30), channel(33, west_first[edge:], 30)]
    return layout | {"band": {"channels": channels}}


def campus(seed: int = 1) -> State:
    """The demo network. Its frame is fixed: with "auto", a router's failure could change every device's order."""
    state = on_tv_channels(metered(grid(seed, 35, 3), seed, camera_every=5))
    return state | {"access": state["access"] | {"slots": 4}, "policy": state["policy"] | {"switch_delay_s": 1}}


def lorawan(seed: int = 1, devices: int = 200, side: int = 3, base_stations_a_side: int = 1) -> State:
    """Water meters in Europe, under gateways 2 km apart. One in four is in a pit, and one in five reports often."""
    layout, rng = grid(seed, devices, side, base_stations_a_side, spacing_m=2000), random.Random(seed)
    meters = [
        {
            "id": f"meter-{u}",
            "position": device["position"],
            **({"extra_loss_db": rng.randint(10, 22)} if rng.random() < 0.25 else {}),
            "payload_bytes": rng.choice([12, 20, 40]),
            "report_interval_s": 300 if u % 5 == 0 else 3600,
            "battery_j": 25_000,
        }
        for u, device in enumerate(layout["devices"], 1)
    ]
    access = {"lorawan": {"region": "EU868", "delivery": 0.95}, "radio": "sx1262"}
    return layout | {
        "devices": meters,
        "access": access,
        "mesh": {"modes": "802.11af", "fade_margin_db": 3, "power_control": True},
    }


_ANY_SIZE: dict[str, Callable[..., State]] = {
    "paper": paper,
    "lorawan": lorawan,
    "district": lambda seed, devices=300: metered(grid(seed, devices, 6), seed),
    "town": lambda seed, devices=2000: metered(grid(seed, devices, 10, 2), seed),
}
_NAMED: dict[str, Callable[[int], State]] = {"small": small, "campus": campus, **_ANY_SIZE}


def named(name: str, seed: int = 1) -> State:
    if name not in _NAMED:
        names = ", ".join((*_NAMED, *PROJECTS))
        raise InputError.at("name", f"There is no example {name!r}. Write one of {names}.")
    return _NAMED[name](seed)


def of_size(name: str, seed: int, devices: int) -> State:
    if name not in _ANY_SIZE:
        raise InputError.at("", f"--devices is not for {name!r}. Give it with one of {', '.join(_ANY_SIZE)}.")
    return _ANY_SIZE[name](seed, devices)


def as_text(state: State) -> str:
    """JSON with a line for each node, device or mode."""

    def section(value: object) -> str:
        if not (isinstance(value, list) and value and isinstance(value[0], dict)):
            return json.dumps(value)
        return "[\n" + ",\n".join(f"    {json.dumps(entry)}" for entry in value) + "\n  ]"

    return "{\n" + ",\n".join(f'  "{name}": {section(value)}' for name, value in state.items()) + "\n}"
