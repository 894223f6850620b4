import random

import pytest

from ssp_solver import InputError, NetworkState, solve, verify
from tests.support.networks import random_network, with_mesh_modes
from tests.support.quick import few_quick

EDGES = {
    "device": {
        "traffic_bps": (1e-9, 1e15),
        "min_rate_bps": (0, 1e15),
        "max_power_w": (1e-12, 1e6),
        "circuit_power_w": (0, 1e6),
        "amplifier_factor": (1e-3, 1e6),
        "weight": (1e-9, 1e9),
        "battery_j": (1e-12, 1e15),
        "gains_db": ({"n0": 0}, {"n0": -400}),
    },
    "access": {
        "subchannels": (1, 10_000),
        "subchannel_hz": (1, 1e12),
        "slots": (1, 50_000),
        "noise_w_per_hz": (1e-30, 1),
        "path_loss_1km_db": (0, 400),
        "fade_margin_db": (0, 200),
        "max_bps_per_hz": (1e-6, 1e3),
    },
    "mesh": {
        "tx_power_w": (1e-12, 1e6),
        "antenna_gain": (1e-20, 1e9),
        "noise_w_per_hz": (1e-30, 1),
        "rx_threshold_w": (1e-40, 1e6),
    },
    "bandwidth": {"hz": (1e-300, 1e-6, 1e12)},
}


@pytest.mark.parametrize("seed", few_quick(range(90)))
def test_numbers_at_the_edge_of_their_range_give_a_valid_result(seed):
    rng, data = random.Random(seed), random_network(seed, devices=(2, 5), routers=(1, 3))
    data["mesh"] = with_mesh_modes(data, seed)["mesh"] if seed >= 60 else dict(data["mesh"])
    parts = data | {"device": data["devices"][0], "bandwidth": data["band"]["bandwidth"]}
    for part, field in rng.sample([(section, name) for section in EDGES for name in EDGES[section]], 3):
        parts[part][field] = rng.choice(EDGES[part][field])
    state = NetworkState.parse(data)
    assert verify(state, solve(state, gap=0.01)).violations == []


def test_a_number_beyond_its_range_is_refused():
    with pytest.raises(InputError, match=r"devices\[0\].weight is 1e\+308, which is out of range"):
        NetworkState.parse(random_network(0) | {"devices": [{"id": "d", "weight": 1e308}]})
