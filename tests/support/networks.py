"""States for tests."""

import json
import math
import random
from pathlib import Path

from ssp_solver import NetworkState
from ssp_solver.radio.network import Network

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
AIR_REFERENCE = json.loads((CASES / "air" / "reference.json").read_text())
REFERENCE = json.loads((CASES / "reference.json").read_text())
CHANNEL = {"id": "21", "low_hz": 470e6, "high_hz": 478e6}
PAPER_MESH = {
    "antenna_gain": 4.63,
    "rx_threshold_w": 1e-6,
    "interference_threshold_w": 3.59e-7,
    "noise_w_per_hz": 1e-12,
}


def case_data(name):
    return json.loads((CASES / f"{name}.json").read_text())


def case(name):
    return NetworkState.parse(case_data(name))


def measured(name, **access):
    """A case with its modelled gains written out, as routers would report them."""
    data, network = case_data(name), Network.build(case(name))
    for device, row in zip(data["devices"], network.gain, strict=True):
        heard = zip(network.node_ids, row * 10 ** (network.access.fade_margin_db / 10), strict=True)
        device["gains_db"] = {node: 10 * math.log10(gain) for node, gain in heard if gain}
    return data | {"access": data.get("access", {}) | access}


def at(x_m, y_m=0):
    return {"x_m": x_m, "y_m": y_m}


def relay(**changes):
    """A base station, a router, a device that is far better off at the router, and one by the base station."""
    return {
        "nodes": [
            {"id": "bs", "role": "base_station", "position": at(0)},
            {"id": "r1", "role": "router", "position": at(900)},
        ],
        "devices": [
            {"id": "far", "gains_db": {"r1": -92.5, "bs": -131}, "traffic_bps": 50, "battery_j": 9000},
            {"id": "near", "position": at(50, 40), "traffic_bps": 200},
        ],
        "band": {"confidence": 0.9, "bandwidth": {"kind": "uniform", "low_hz": 0, "high_hz": 6e6}},
    } | changes


def random_network(seed, devices=(1, 25), routers=(0, 7), subchannels=(1, 40), slots=(1, 3)):
    """A network that uses every feature by chance, from idle to overloaded."""
    rng = random.Random(seed)

    def log_uniform(low, high):
        return 10 ** rng.uniform(low, high)

    def spot():
        return at(rng.uniform(0, side_m), rng.uniform(0, side_m))

    roles = ["base_station"] * rng.choice([1, 1, 2]) + ["router"] * rng.randint(*routers)
    side_m = 120 * len(roles) ** 0.5 + 50
    nodes = [
        {"id": f"n{k}", "role": role, "position": spot(), "up": rng.random() > 0.05} for k, role in enumerate(roles)
    ]
    names = [node["id"] for node in nodes]
    noise = rng.choice([2e-20, 1e-12, log_uniform(-19.7, -12), log_uniform(-17, -13)])
    demand_bps = log_uniform(1, 4) * (1e-12 / noise) ** 0.2
    members = []
    for u in range(rng.randint(*devices)):
        device = {"id": f"d{u}", "position": spot()}
        for field, chance, value in [
            ("gains_db", 0.2, {name: rng.uniform(-120, -70) for name in rng.sample(names, rng.randint(1, len(names)))}),
            ("allowed_nodes", 0.1, rng.sample(names, rng.randint(1, len(names)))),
            ("traffic_bps", 0.4, demand_bps * log_uniform(-1, 0.5)),
            ("min_rate_bps", 0.4, demand_bps * log_uniform(-1, 0.5)),
            ("max_power_w", 0.3, log_uniform(-2, 0.3)),
            ("circuit_power_w", 0.2, rng.choice([0, 0.001, 0.3])),
            ("weight", 0.5, log_uniform(-0.5, 0.5)),
            ("battery_j", 0.5, log_uniform(2, 5)),
        ]:
            if rng.random() < chance:
                device[field] = value
        members.append(device)
    return {
        "nodes": nodes,
        "devices": members,
        "access": {
            "subchannels": rng.randint(*subchannels),
            "slots": rng.randint(*slots),
            "noise_w_per_hz": noise,
            "fade_margin_db": rng.choice([0, 0, 3]),
            "max_bps_per_hz": rng.choice([None, None, 4]),
        },
        "mesh": PAPER_MESH,
        "band": {"bandwidth": {"kind": "fixed", "hz": demand_bps * log_uniform(-1, 2)}},
        "policy": {"objective": rng.choice(["efficiency", "fair"]), "weights": rng.choice(["given", "battery"])},
    }


def with_mesh_modes(data, seed, frame_slots=(None, None, 10, 1000)):
    """The same network under summed interference, with noise that leaves its links a few modes each."""
    rng, hz = random.Random(seed), data["band"]["bandwidth"]["hz"]
    ladder = zip(sorted(rng.uniform(-2, 22) for _ in range(4)), (0.5, 1, 2, rng.choice([1.5, 4])), strict=True)
    mesh = {
        "antenna_gain": 4.63,
        "noise_w_per_hz": 10 ** rng.uniform(-8.5, -7) / hz,
        "modes": [{"name": f"m{m}", "snr_db": snr_db, "bps_per_hz": bits} for m, (snr_db, bits) in enumerate(ladder)],
        "fade_margin_db": rng.choice([0, 2]),
        "frame_slots": rng.choice(frame_slots),
    }
    return data | {"mesh": mesh}


def with_channels(data, seed):
    """A network with mesh modes, on three channels of different widths that differ from node to node."""
    rng, hz, names = random.Random(seed), data["band"]["bandwidth"]["hz"], [node["id"] for node in data["nodes"]]
    channels = [{"id": c, "low_hz": 2 * c * hz, "high_hz": (2 * c + rng.uniform(0.3, 1)) * hz} for c in range(3)]
    for channel in channels[1:]:
        channel["max_power_dbm"] = {name: rng.choice([24, 36]) for name in names if rng.random() < 0.8}
    channels[0]["reclaimed_at"] = rng.sample(names, 1)
    return data | {"band": {"channels": channels}}


def with_radios(data, seed, objective):
    """The same network with two made-up radios beside the ideal one, scaled so that some modes are in reach."""
    rng, access = random.Random(seed), data["access"]
    shift_db = 10 * math.log10(1e-17 / access["noise_w_per_hz"])
    unit_bps = 2e5 * math.log2(1 + 10 ** (shift_db / 10)) * access["slots"]

    def mode(name):
        count, snr_db = rng.randint(1, min(6, access["subchannels"])), rng.uniform(-12, 12)
        cap = {"max_power_dbm": 15} if rng.random() < 0.2 else {}
        rate_bps = unit_bps * count * math.log2(1 + 10 ** (snr_db / 10)) * rng.uniform(0.5, 1)
        return {"name": name, "subchannels": count, "rate_bps": rate_bps, "snr_db": snr_db + shift_db} | cap

    radios = {
        name: {
            "modes": [mode(f"m{m}") for m in range(4)],
            "powers_dbm": [rng.uniform(-10, 9), 14, 23],
            "circuit_power_w": rng.uniform(0.01, 0.3),
            "amplifier_factor": rng.uniform(1, 4),
            "idle_power_w": 1e-5,
            "wake_j": 0.01,
        }
        for name in ("a", "b")
    }
    devices = []
    for device in data["devices"]:
        kind = rng.choice([{}, {"radio": "a"}, {"radio": "b", "report_interval_s": 600}])
        metered = {"battery_j": 2e4, "traffic_bps": rng.uniform(1, 50)} if rng.random() < 0.5 else {}
        devices.append(metered | device | kind)
    return data | {"radios": radios, "devices": devices, "policy": data["policy"] | {"objective": objective}}


def _with_device(**fields):
    return relay(devices=[{"id": "d", **fields}])


# A state, the field that is wrong in it, and words of the mend.
BAD_STATES = [
    (_with_device(trafic_bps=1), "devices[0].trafic_bps", "Did you mean traffic_bps?"),
    (_with_device(traffic_bps=float("nan")), "devices[0].traffic_bps", "finite"),
    (_with_device(weight="2"), "devices[0].weight", "without quotes"),
    (_with_device(gains_db={"r1": 92.5}), "devices[0].gains_db.r1", "write -92.5"),
    (_with_device(gains_db={"r9": -90}), "devices[0].gains_db.r9", "Add it to nodes"),
    (_with_device(position={"lat": 1, "lon": 2}), "devices[0].position", "one kind"),
    (_with_device(id="a\nb"), "devices[0].id", "printable"),
    (relay(devices=[{"id": 1}, {"id": "1"}]), "devices[1].id", "Rename"),
    (relay(nodes=[{"id": "r1", "role": "router"}], devices=[]), "nodes", "base_station"),
    (relay(band={"bandwidth": {"kind": "gauss"}}), "band.bandwidth.kind", "'normal'"),
    (_with_device(radio="nb-iot"), "devices[0].radio", "lte-m"),
    (_with_device(radio="lte-m", max_power_w=1e-9), "devices[0].max_power_w", "Raise it"),
    (relay(access={"radio": "lte", "subchannel_hz": 2e5}), "access.radio", "180000"),
    (relay(band={"channels": [CHANNEL, CHANNEL | {"id": 22}]}), "band.channels[1].low_hz", "Raise it to 478000000"),
    (relay(band=relay()["band"] | {"channels": [CHANNEL]}), "band.channels", "Remove one"),
    (relay(band={"channels": [CHANNEL | {"high_hz": 4e8}]}), "band.channels[0].high_hz", "Raise it"),
    (
        relay(band={"channels": [CHANNEL | {"max_power_dbm": {"r9": 20}}]}),
        "band.channels[0].max_power_dbm.r9",
        "Add it",
    ),
    (relay(band={"channels": [CHANNEL | {"reclaimed_at": ["r9"]}]}), "band.channels[0].reclaimed_at[0]", "Add it"),
    (relay(band={"channels": [CHANNEL] * 257}), "band.channels", "at most 256"),
    (relay(access={"slots": "many"}), "access.slots", '"auto"'),
    (
        relay(
            radios={"r": {"modes": [{"name": "m", "subchannels": 101, "rate_bps": 1, "snr_db": 0}], "powers_dbm": [0]}}
        ),
        "radios.r.modes[0].subchannels",
        "Remove the mode",
    ),
    (relay(access={"subchannels": 0}), "access.subchannels", "at least 1"),
]
