"""Small LoRaWAN states, written out and random."""

import random

from ssp_documents.lorawan import REGIONS
from tests.support.networks import at


def meter(name, payload_bytes=20, interval_s=3600, **gains_db):
    return {
        "id": name,
        "gains_db": gains_db,
        "payload_bytes": payload_bytes,
        "report_interval_s": interval_s,
        "battery_j": 25_000,
    }


def two_gateways(*devices, **lorawan):
    """By default: a meter that the base station hears only at its loudest, one that both hear, and one near it."""
    usual = [meter("far", r1=-110, bs=-146), meter("between", r1=-110, bs=-128), meter("near", bs=-105)]
    return {
        "nodes": [
            {"id": "bs", "role": "base_station", "position": at(0)},
            {"id": "r1", "role": "router", "position": at(900)},
        ],
        "devices": [*devices] or usual,
        "access": {"lorawan": {"region": "EU868"} | lorawan, "radio": "sx1262"},
        "mesh": {"modes": "802.11af"},
        "band": {"bandwidth": {"kind": "fixed", "hz": 2e6}},
    }


def random_lorawan(seed):
    """It uses every feature by chance, from idle to jammed. The seeds go through the regions in turn."""
    rng = random.Random(seed)

    def maybe(chance, **fields):
        return fields if rng.random() < chance else {}

    def settings():
        return {
            "spreading_factor": rng.randint(7, 12),
            "tx_power_index": rng.randint(0, 9),
            "transmissions": rng.randint(1, 4),
        }

    nodes = [
        {"id": f"g{k}", "role": "router" if k and rng.random() < 0.8 else "base_station"}
        | {"position": at(rng.uniform(0, 5000), rng.uniform(0, 3000))}
        | maybe(0.1, up=False)
        | maybe(0.3, noise_dbm=rng.uniform(-120, -108))
        | maybe(0.2, demodulators=rng.choice([1, 2, 16]))
        for k in range(rng.randint(1, 11))
    ]
    pace_s, devices = rng.choice([5, 60, 3600]), []
    for u in range(rng.choice([0, 1, 3, 6, 20, 60])):
        gains_db = {node["id"]: round(rng.uniform(-165, -100), 1) for node in nodes if rng.random() < 0.6}
        device = meter(f"m{u}", rng.choice([0, 11, 12, 51, 52, 115, 242]), pace_s * rng.choice([1, 3, 20]), **gains_db)
        device |= maybe(0.15, gains_db=None, position=at(rng.uniform(0, 5000), rng.uniform(0, 3000)))
        device |= maybe(0.1, predicted_gains={nodes[-1]["id"]: {"gain_db": -125, "sigma_db": 6}})
        device |= maybe(0.1, fixed=settings()) or maybe(0.1, observed=settings())
        device |= maybe(0.2, loss=rng.choice([0.03, 0.2, 1])) | maybe(0.2, fading_db=rng.choice([0, 1.3, 8]))
        device |= maybe(0.1, delivery=0.999) | maybe(0.1, required=True) | maybe(0.1, weight=5)
        devices.append(device | maybe(0.2, battery_j=rng.choice([None, 0, 900])) | maybe(0.2, radio="sx1276"))
    lorawan = {"region": list(REGIONS)[seed % len(REGIONS)], "survive": rng.choice(["none", "none", "node", "band"])}
    lorawan |= maybe(0.3, channels=1) | maybe(0.3, rejection="croce") | maybe(0.2, delivery=0.7)
    lorawan |= maybe(0.15, duty_cycle=0.001) | maybe(0.15, dwell_s=rng.choice([0.2, 5])) | maybe(0.15, fading_db=0)
    return {
        "nodes": nodes,
        "devices": devices,
        "access": {"lorawan": lorawan} | maybe(0.2, fade_margin_db=2),
        "mesh": rng.choice(
            [{}, {"modes": "802.11af"}, {"modes": "802.11af", "frame_slots": 20, "power_control": True}]
        ),
    } | maybe(0.9, band={"bandwidth": {"kind": "fixed", "hz": rng.choice([300, 2e6, 2e6])}})
