"""Generated surveys, whose law and shadowing are known."""

import numpy as np

from ssp_propagation.paths import Ends
from ssp_propagation.readings import Readings

FREQUENCY_HZ = 868e6
GAIN_1KM_DB = -125.0


def scattered(random, count, span_m, height_m):
    return Ends(random.uniform(0, span_m, (count, 2)), np.full(count, float(height_m)))


def shadowing(random, xy_m, range_m):
    """A field of variance 1 and covariance exp(-distance / range), as a sum of waves drawn from its spectrum."""
    waves = random.normal(size=(2, 200)) / np.abs(random.normal(size=200)) / range_m
    return np.cos(xy_m @ waves + random.uniform(0, 2 * np.pi, 200)).sum(axis=1) / 10


def survey(
    seed,
    places=100,
    receivers=3,
    heard_by=None,
    span_m=2000,
    slope_db=35,
    place_db=5,
    path_db=3,
    range_m=200,
    receiver_db=4,
    noise_db=3,
):
    """Each place is heard by its `heard_by` nearest receivers, or by all."""
    random = np.random.default_rng(seed)
    devices, nodes = scattered(random, places, span_m, 1.5), scattered(random, receivers, span_m, 10)
    distance_m = np.hypot(np.linalg.norm(devices.xy_m[:, None] - nodes.xy_m, axis=2), 8.5)
    nearest = distance_m.argsort(axis=1)[:, :heard_by]
    device, node = np.arange(places).repeat(nearest.shape[1]), nearest.ravel()
    gain_db = GAIN_1KM_DB - slope_db * np.log10(distance_m[device, node] / 1000)
    gain_db += place_db * shadowing(random, devices.xy_m, range_m)[device] + random.normal(0, noise_db, len(node))
    for receiver in range(receivers):
        own = shadowing(random, devices.xy_m[device[node == receiver]], range_m)
        gain_db[node == receiver] += path_db * own + random.normal(0, receiver_db)
    return Readings(devices[device], node, gain_db, np.zeros(len(node)), nodes)
