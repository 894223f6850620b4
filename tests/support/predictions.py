"""Predicted gains for tests."""

import math
import random

from ssp_solver import NetworkState
from ssp_solver.radio.propagation import access_table, mesh_gains

Z_90 = 1.2815515655


def predicted(**by_node):
    return {node: {"gain_db": gain_db, "sigma_db": sigma_db} for node, (gain_db, sigma_db) in by_node.items()}


def link(sender, receiver, gain_db, sigma_db=None):
    return {"from": sender, "to": receiver, "gain_db": gain_db} | ({} if sigma_db is None else {"sigma_db": sigma_db})


def with_predictions(data, seed):
    """The same network with antennas, and with about half of its gains predicted."""
    rng, state = random.Random(seed), NetworkState.parse(data)
    names, access_db = [node.id for node in state.nodes], access_table(state.devices, state.nodes, state.access)[0]
    devices = [one | {"antenna_dbi": 2, "extra_loss_db": rng.uniform(0, 5), "height_m": 1} for one in data["devices"]]
    devices[1::4] = [one | {"azimuth_deg": 200, "beamwidth_deg": 300, "feeder_loss_db": 1} for one in devices[1::4]]
    for device, row in list(zip(devices, access_db.tolist(), strict=True))[::2]:
        heard = {name: (db + 3, rng.uniform(0, 6)) for name, db in zip(names, row, strict=True) if math.isfinite(db)}
        device["predicted_gains"] = predicted(**heard)
    gain = mesh_gains(state.nodes, state.mesh)
    links = [
        link(a, b, min(0, 10 * math.log10(gain[i, j]) + 3), rng.uniform(0, 5))
        for i, a in enumerate(names)
        for j, b in enumerate(names)
        if gain[i, j] and rng.random() < 0.4
    ]
    aimed = {}, {"azimuth_deg": 70, "beamwidth_deg": 300, "feeder_loss_db": 0.5}
    return data | {
        "nodes": [
            node | {"antenna_dbi": rng.uniform(0, 3), "height_m": 12} | aimed[k % 2]
            for k, node in enumerate(data["nodes"])
        ],
        "devices": devices,
        "access": data["access"] | {"frequency_hz": 8e8},
        "mesh": data["mesh"] | {"links": links, "frequency_hz": 5e8},
        "policy": data["policy"] | {"reliability": (0.9, 0.99, 0.3)[seed % 3]},
    }
