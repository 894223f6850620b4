from dataclasses import replace

import pytest

from ssp_simulator.access import block_collisions
from ssp_simulator.air import LOSSES, Air
from ssp_simulator.program import Program
from ssp_solver import NetworkState, solve
from tests.cli.test_simulator import calm, programs_for
from tests.support.networks import relay

METER = {"gains_db": {"bs": -120}, "traffic_bps": 100, "battery_j": 9000, "report_interval_s": 60}
# Noise in two sub-channels is at -111.43 dBm. So -120 dB and 14 dBm give an SNR of 5.43 dB.
OWN = {
    "modes": [{"name": "only", "subchannels": 2, "rate_bps": 1e5, "snr_db": 5, "max_power_dbm": 14}],
    "powers_dbm": [0, 14, 20],
    "idle_power_w": 1e-5,
    "wake_j": 0.06,
}
ONE = NetworkState.parse(relay(radios={"own": OWN}, devices=[METER | {"id": "d", "radio": "own"}]))


def aired(state, allocation, by_db=0.0):
    truth = calm(state)
    return Air(state).outcome(replace(truth, gain_db=truth.gain_db + by_db), programs_for(allocation, state))


def test_mixed_radios_in_a_picked_frame_deliver_everything_and_last_as_long_as_promised():
    kinds = [{"radio": "lte-m"}, {"radio": "lte", "wake_j": 0}, {"radio": "own"}, {"idle_power_w": 1e-4, "wake_j": 1}]
    kinds.append({"radio": "lte-m", "gains_db": {"r1": -146}, "circuit_power_w": 0.05, "amplifier_factor": 3})
    devices = [METER | {"id": u} | kind for u, kind in enumerate(kinds)]
    access = {"slots": "auto", "subchannels": 3}
    state = NetworkState.parse(
        relay(radios={"own": OWN}, devices=devices, access=access, policy={"objective": "battery"})
    )
    allocation = solve(state)
    outcome = aired(state, allocation)
    assert allocation.slots > 1
    assert outcome.delivered_bps.tolist() == pytest.approx([100] * 5)
    assert (9000 / outcome.draw_w / 86_400).tolist() == pytest.approx([d.battery_days for d in allocation.devices])


def test_a_burst_arrives_only_at_its_modes_snr_and_costs_the_same_either_way():
    heard, lost = (aired(ONE, solve(ONE), by_db) for by_db in (-0.42, -0.44))
    assert (heard.delivered_bps[0], lost.delivered_bps[0]) == (100, 0)
    assert heard.draw_w[0] == lost.draw_w[0] == pytest.approx(1e-3 * (5.78 * 10**-1.6 + 0.05) + 1e-5 + 1e-3)


@pytest.mark.parametrize(
    "wrong",
    [{"mode": "other"}, {"mode": None}, {"power_dbm": 13.9}, {"power_dbm": 20}, {"subchannels": 1}, {"rate_bps": 2e5}],
)
def test_an_order_that_the_radio_lacks_delivers_nothing(wrong):
    allocation = solve(ONE)
    orders = [allocation.devices[0].model_copy(update=wrong)]
    assert aired(ONE, allocation.model_copy(update={"devices": orders})).delivered_bps[0] == 0


@pytest.mark.parametrize(
    ("cause", "change"),
    [
        ("device_fade", lambda truth: {"gain_db": truth.gain_db - [0, 9]}),
        ("mesh_fade", lambda truth: {"mesh_gain_db": truth.mesh_gain_db - 40}),
        ("band_narrow", lambda _: {"free_hz": 3e5}),
        ("band_reclaimed", lambda _: {"primary_is_on": True}),
        ("node_down", lambda truth: {"alive": truth.alive & [True, False]}),
    ],
)
def test_every_lost_bit_is_put_down_to_its_cause(cause, change):
    state = NetworkState.parse(relay(access={"radio": "lte-m"}, mesh={"modes": "802.11af"}))
    truth = calm(state)
    outcome = Air(state).outcome(replace(truth, **change(truth)), programs_for(solve(state), state))
    lost_bps = (outcome.offered_bps - outcome.delivered_bps).sum()
    assert lost_bps > 20
    assert outcome.lost_bps == pytest.approx(dict.fromkeys(LOSSES, 0) | {cause: lost_bps})


def test_a_device_without_orders_still_sleeps_and_wakes():
    assert Air(ONE).outcome(calm(ONE), {}).draw_w[0] == pytest.approx(1e-5 + 1e-3)


@pytest.mark.parametrize(("slots", "slot", "meet"), [(4, 3, False), (6, 3, True), (6, 2, False), (5, 2, True)])
def test_blocks_in_frames_of_two_lengths_collide_if_their_slots_ever_meet(slots, slot, meet):
    (order,) = solve(ONE).devices
    old = (order.model_copy(update={"slot": 1}), Program(1, 4, 0, []))
    new = (order.model_copy(update={"id": "e", "slot": slot}), Program(2, slots, 0, []))
    assert [collision.versions for collision in block_collisions([old, new])] == [(1, 2)] * meet
