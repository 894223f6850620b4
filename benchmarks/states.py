"""The states that the benchmarks run on."""

import json
import math
import random
from collections.abc import Mapping
from pathlib import Path

from ssp_cli.examples import State, grid, metered, named, paper

CASES = Path(__file__).parents[1] / "tests" / "cases"


def case(name: str) -> State:
    state: State = json.loads((CASES / f"{name}.json").read_text())
    return state


def _with_band(state: State, hz: float) -> State:
    return state | {"band": {"bandwidth": {"kind": "fixed", "hz": hz}}}


def _with_devices(state: State, **fields: float | None) -> State:
    return state | {"devices": [device | fields for device in state["devices"]]}


def congested(devices: int, side: int, base_stations_a_side: int, spacing_m: float = 115) -> State:
    """The paper's mesh radios on a grid, and devices that fill whatever rate they get, so backhaul is short.

    These are far harder than `ssp example town`, whose meters leave the mesh idle.
    """
    rng, state = random.Random(2), grid(1, devices, side, base_stations_a_side, spacing_m)
    least_bps = 2e5 / devices
    return state | {
        "devices": [
            {
                "id": u,
                "position": device["position"],
                "min_rate_bps": least_bps * rng.uniform(0.5, 1.5),
                "weight": rng.uniform(0.5, 2),
            }
            for u, device in enumerate(state["devices"])
        ],
        "access": {"subchannels": 100, "slots": -(-devices // 70), "noise_w_per_hz": 1e-15},
        "mesh": paper()["mesh"],
        "band": {"bandwidth": {"kind": "fixed", "hz": 6e5}},
    }


def town() -> State:
    return congested(2000, 10, 2)


def city() -> State:
    return congested(10_000, 14, 3)


def largest() -> State:
    return congested(50_000, 31, 4)


def many_neighbours() -> State:
    return congested(1000, 22, 2, spacing_m=45)


def with_meters(state: State) -> State:
    """The same sites on the physical model, with every device an LTE-M meter."""
    meters = _with_devices(state, traffic_bps=2, battery_j=18_000, report_interval_s=3600)
    access = state.get("access", {}) | {"radio": "lte-m"}
    return meters | {"access": access, "mesh": {"modes": "802.11af"}, "policy": {"objective": "battery"}}


def clustered(seed: int = 1, routers: int = 900, devices: int = 2000) -> State:
    """A town whose routers crowd along the streets of a few quarters. One device in five fills its rate."""
    rng = random.Random(seed)
    quarters = [
        (rng.gauss(0, 4000), rng.gauss(0, 4000), rng.uniform(200, 1500), rng.paretovariate(1.5)) for _ in range(14)
    ]

    def site() -> tuple[float, float]:
        x_m, y_m, size_m, _ = rng.choices(quarters, [quarter[3] for quarter in quarters])[0]
        along, street = rng.gauss(0, size_m), 150 * round(rng.gauss(0, size_m) / 150)
        return (x_m + along, y_m + street) if rng.random() < 0.5 else (x_m + street, y_m + along)

    sites = [site() for _ in range(routers)]
    nodes = [
        {"id": f"n{k}", "role": "router" if k >= 4 else "base_station", "position": {"x_m": x_m, "y_m": y_m}}
        for k, (x_m, y_m) in enumerate(sites)
    ]
    members = [
        {
            "id": f"d{u}",
            "position": {"x_m": rng.gauss(x_m, 200), "y_m": rng.gauss(y_m, 200)},
            "traffic_bps": rng.choice([50, 200, 200, 1000, None]),
        }
        for u, (x_m, y_m) in enumerate(rng.choices(sites, k=devices))
    ]
    return _with_band({"nodes": nodes, "devices": members, "access": {"slots": 30}}, 2e6)


def unbuilt() -> State:
    """2,000 candidates in a clustered town, and 10,000 meters."""
    state = with_meters(clustered(1, 2004, 10_000))
    nodes = [node | {"role": "candidate"} if node["role"] == "router" else node for node in state["nodes"]]
    return state | {"nodes": nodes, "access": state["access"] | {"slots": 200}}


def chain(hops: int = 30) -> State:
    rng = random.Random(1)
    nodes = [
        {"id": k, "role": "router" if k else "base_station", "position": {"x_m": 1500 * k, "y_m": 0}}
        for k in range(hops + 1)
    ]
    spots = [{"x_m": rng.uniform(0, 1500 * hops), "y_m": rng.uniform(-400, 400)} for _ in range(300)]
    return _with_band({"nodes": nodes, "devices": [{"id": u, "position": spot} for u, spot in enumerate(spots)]}, 3e6)


def with_modes() -> dict[str, State]:
    """Ideal devices on a mesh where interference adds up."""
    plain = {"district": grid(1, 300, 6), "town": grid(1, 2000, 10, 2)}
    meshes = {"802.11af": {"modes": "802.11af"}, "802.11af in 1,000 slots": {"modes": "802.11af", "frame_slots": 1000}}
    return {f"{name}, {kind}": state | {"mesh": mesh} for name, state in plain.items() for kind, mesh in meshes.items()}


def with_summed_interference(state: State) -> State:
    """The same state with 802.11af modes on its mesh, unless it has modes already."""
    mesh = state.get("mesh", {})
    return state | {"mesh": mesh | {"modes": mesh.get("modes") or "802.11af"}}


def saturated(given: Mapping[str, State] | None = None) -> dict[str, State]:
    """Ideal devices that fill a mesh where interference adds up: generated states, and then the `given` ones."""
    generated = {"town": town(), "city": city()} | {f"clustered town {seed}": clustered(seed) for seed in (1, 2, 3)}
    return {
        f"{name}, saturated": with_summed_interference(state) for name, state in {**generated, **(given or {})}.items()
    }


def surveyed_meters(devices: int, side: int, base_stations_a_side: int) -> State:
    """LTE-M meters behind 0 to 20 dB of walls, with 6 dB of shadowing, as their four nearest nodes and their nearest
    base station measure them. The frame has two sub-channels a meter, so they compete.
    """
    rng, state = random.Random(3), metered(grid(1, devices, side, base_stations_a_side), 1)
    hubs = {node["id"] for node in state["nodes"] if node["role"] == "base_station"}
    for device in state["devices"]:
        here, walls_db = device["position"].values(), rng.uniform(0, 20)
        km = {node["id"]: max(math.dist(here, node["position"].values()), 10) / 1000 for node in state["nodes"]}
        nearest = sorted(km, key=km.__getitem__)
        device["gains_db"] = {
            node: round(rng.gauss(-128.1 - 37.6 * math.log10(km[node]) - walls_db, 6), 1)
            for node in [*nearest[:4], next(node for node in nearest if node in hubs)]
        }
    return state | {"access": {"radio": "lte-m", "slots": devices // 50, "fade_margin_db": 3}}


def with_real_radios() -> dict[str, State]:
    surveyed = {"2,000 surveyed meters": (2000, 10, 2), "10,000 surveyed meters": (10_000, 14, 3)}
    return {f"`ssp example {name}`": named(name) for name in ("small", "campus", "district", "town")} | {
        name: surveyed_meters(*shape) for name, shape in surveyed.items()
    }


def hard_shapes() -> dict[str, State]:
    return {
        "dense: 100 nodes, all interfering": congested(500, 10, 1, spacing_m=18),
        "a chain of 30 hops": chain(),
        "500 routers": congested(2000, 23, 3),
        "484 nodes, all interfering": congested(1000, 22, 1, spacing_m=7),
        "twice as many devices as fit": town() | {"access": {"subchannels": 100, "slots": 10, "noise_w_per_hz": 1e-15}},
        "all metered, tight backhaul": _with_band(_with_devices(town(), traffic_bps=2000, min_rate_bps=None), 3e5),
        "fair, 2,000 devices": town() | {"policy": {"objective": "fair"}},
    }
