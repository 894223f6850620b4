"""The built-in radios' orders, through ns-3's LTE block sizes and error model; and that checker itself."""

import math
import random
import re

import pytest

from ssp_documents.radios import built_in_radio
from ssp_solver import NetworkState, solve
from tests.support.ns3.lte_blocks import uplink_blocks

pytestmark = pytest.mark.system

# A block takes 1 ms, and half duplex sends 3 in 8.
BLOCKS_A_SECOND = {"lte": 1000, "lte-m": 375}
MOST_ERRORS = 0.1
"""LTE's usual aim for a first attempt."""


def mcs_and_blocks(name):
    """None for a mode with repetitions, which ns-3 lacks."""
    mcs, blocks, repeated = re.fullmatch(r"mcs(\d+)-prb(\d+)(-x\d+)?", name).groups()
    return None if repeated else (int(mcs), int(blocks))


def show(what, blocks):
    rates = [block.error_rate for block in blocks]
    print(f"\n{what}: {len(rates)}, block errors {sum(rates) / len(rates):.2%} on average, {max(rates):.2%} at worst")


@pytest.mark.parametrize("radio", BLOCKS_A_SECOND)
def test_every_built_in_mode_has_ns3s_block_size_and_decodes_at_its_snr(radio):
    modes = [mode for mode in built_in_radio(radio).modes if mcs_and_blocks(mode.name)]
    assert [mode.subchannels for mode in modes] == [mcs_and_blocks(mode.name)[1] for mode in modes]
    blocks = uplink_blocks((*mcs_and_blocks(mode.name), mode.snr_db) for mode in modes)
    show(f"Modes of {radio}", blocks)
    assert [mode.rate_bps for mode in modes] == [block.bits * BLOCKS_A_SECOND[radio] for block in blocks]
    assert [mode.name for mode, block in zip(modes, blocks, strict=True) if block.error_rate > MOST_ERRORS] == []


@pytest.mark.parametrize("objective", ["efficiency", "fair", "battery"])
def test_solved_orders_decode_at_their_power_and_gain_and_not_six_decibels_lower(objective):
    rng, noise_w_per_hz = random.Random(1), 2e-20
    devices = {
        f"d{u}": {"radio": rng.choice([*BLOCKS_A_SECOND]), "gains_db": {"bs": rng.uniform(-145, -85)}}
        | rng.choice([{"traffic_bps": 20, "battery_j": 9000}, {"min_rate_bps": 1000}])
        for u in range(200)
    }
    state = {
        "nodes": [{"id": "bs", "role": "base_station"}],
        "devices": [{"id": name} | device for name, device in devices.items()],
        "access": {"slots": 20, "noise_w_per_hz": noise_w_per_hz},
        "policy": {"objective": objective},
    }
    allocation = solve(NetworkState.parse(state), gap=0.02)
    orders = [order for order in allocation.devices if mcs_and_blocks(order.mode)]
    assert len(orders) > 150
    assert len({order.mode for order in orders}) > 20

    def received(fade_db):
        for order in orders:
            noise_dbm = 30 + 10 * math.log10(noise_w_per_hz * 180e3 * order.subchannels)
            snr_db = order.power_dbm + devices[order.id]["gains_db"]["bs"] - fade_db - noise_dbm
            yield mcs_and_blocks(order.mode)[0], order.subchannels, snr_db

    blocks = uplink_blocks(received(0))
    show(f"Orders for {objective}", blocks)
    for order, block in zip(orders, blocks, strict=True):
        most_bps = block.bits * BLOCKS_A_SECOND[devices[order.id]["radio"]] / allocation.slots
        assert order.rate_bps <= most_bps * (1 + 1e-9), order
        assert block.error_rate <= MOST_ERRORS, order
    assert sum(block.error_rate for block in uplink_blocks(received(6))) > 0.9 * len(orders)


def test_block_sizes_are_those_of_the_standards_uplink():
    # 3GPP TS 36.213, tables 8.6.1-1 and 7.1.7.2.1-1. The downlink's MCS 10 on 6 blocks has 936 bits.
    bits = {(0, 1): 16, (10, 6): 1032, (11, 6): 1032, (20, 25): 10_680, (28, 100): 75_376}
    assert [block.bits for block in uplink_blocks((*mode, 30) for mode in bits)] == list(bits.values())


@pytest.mark.parametrize(
    ("mcs", "resource_blocks", "too_low_db", "enough_db"),
    [(0, 6, -9, -4), (10, 6, 2, 7), (20, 25, 10, 15), (28, 100, 18, 23)],
)
def test_a_block_is_lost_at_one_snr_and_decoded_five_decibels_higher(mcs, resource_blocks, too_low_db, enough_db):
    lost, decoded = uplink_blocks([(mcs, resource_blocks, too_low_db), (mcs, resource_blocks, enough_db)])
    assert lost.error_rate > 0.9
    assert decoded.error_rate < 0.01


def test_at_one_snr_a_faster_mode_loses_more_blocks():
    slower, middle, faster = (block.error_rate for block in uplink_blocks((mcs, 6, 4.5) for mcs in (11, 12, 13)))
    assert slower < middle < faster


def test_a_mode_that_lte_lacks_is_refused():
    with pytest.raises(AssertionError, match="no MCS 29"):
        uplink_blocks([(29, 1, 30)])
