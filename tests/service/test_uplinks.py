"""Learning from uplinks, with the controller in the loop."""

from statistics import fmean

import pytest

from ssp_service.planning import jobs
from ssp_solver import InputError, verify
from tests.support.lorawan import meter, two_gateways
from tests.support.networks import relay
from tests.support.uplinks import Meter, empty, learned, play
from tests.support.virtual import Timed


@pytest.fixture
def live():
    (ssp := Timed()).start(empty())
    return ssp


@pytest.fixture
def solves(monkeypatch):
    found, plan = [], jobs.plan
    monkeypatch.setattr(jobs, "plan", lambda *job: (found.append(job[1].revision), plan(*job))[1])
    return found


def chatter(count=3):
    """Strong meters at both gateways, which show that those are listening."""
    return [Meter(f"other-{n}", {"bs": -110, "r1": -110}) for n in range(count)]


def test_an_unknown_meter_joins_and_its_links_and_traffic_are_learned(ssp):
    ssp.start(empty())
    play(ssp, [Meter("m", {"bs": -135, "r1": -141}, obeys=False)], 120)
    found = learned(ssp, "m")
    assert found.gains_db == {"bs": pytest.approx(-135, abs=1.5), "r1": pytest.approx(-141, abs=1.5)}
    assert (found.payload_bytes, found.report_interval_s, 2 < found.fading_db < 5, found.loss < 0.06) == (
        20,
        3600,
        True,
        True,
    )
    assert verify(ssp.state(), ssp.allocation())


def test_it_is_cautious_while_it_knows_little(live):
    play(live, [one := Meter("m", {"bs": -132}, fading_db=1)], 2)
    first, fading_db = live.device_orders("m").battery_days, learned(live, "m").fading_db
    play(live, [one], 150)
    assert live.device_orders("m").battery_days > first
    assert learned(live, "m").fading_db < 2 < 6 < fading_db
    assert (all(one.arrived[:24]), len(one.orders) <= 3) == (True, True)


def test_a_link_that_is_mostly_below_the_floor_does_not_look_steady(live):
    play(live, [one := Meter("m", {"bs": -141}, fading_db=4, obeys=False, settings=(7, 0, 1))], 400)
    found = learned(live, "m")
    assert (found.gains_db["bs"] < -139, found.fading_db > 2.5) == (True, True)
    one.obeys = True
    play(live, [one], 200)
    assert fmean(one.arrived[-190:]) > 0.92


@pytest.mark.slow
def test_a_long_tail_near_the_floor_is_not_taken_for_a_loss_that_no_order_prevents(live):
    one = Meter("m", {"bs": -137.5}, fading_db=1, deep_fades=0.45, fade_db=7)
    play(live, [one], 200)
    assert sum(one.arrived[100:]) >= 96


def test_a_strong_link_that_loses_frames_gets_repeats_and_not_more_power(live):
    play(live, [one := Meter("m", {"bs": -105}, loss=0.12)], 400)
    assert (one.settings[::2], one.settings[1] > 4, fmean(one.arrived[100:]) > 0.95) == ((7, 2), True, True)


def test_a_saturated_snr_is_taken_from_the_rssi_less_the_gateways_true_noise(live):
    meters = [Meter("near", {"bs": -95}, obeys=False), Meter("far", {"bs": -136}, obeys=False)]
    play(live, meters, 30)
    assert learned(live, "near").gains_db["bs"] == pytest.approx(-95, abs=2.5)

    def noisier(uplinks):
        for uplink in uplinks:
            uplink["received"]["bs"]["rssi_dbm"] += 10
        return uplinks

    play(live, [Meter("later", {"bs": -95}, obeys=False), meters[1]], 100, tamper=noisier)
    assert learned(live, "later").gains_db["bs"] < -92


@pytest.mark.parametrize("says_power", [True, False])
@pytest.mark.slow
def test_meters_with_a_long_tail_and_drift_keep_their_delivery_on_few_orders(live, says_power):
    meters = [Meter(f"m{n}", {"bs": -118 - 5 * n}, 3, 0.01, 0.02, 0.1, says_power) for n in range(6)]
    play(live, meters, 400)
    assert fmean(fmean(one.arrived[50:]) for one in meters) > 0.95
    assert fmean(len(one.orders) for one in meters) <= 4


def test_without_the_power_a_gain_is_never_overstated_and_orders_do_not_hunt(live):
    one = Meter("m", {"bs": -126}, fading_db=2, says_power=False, settings=(7, 0, 1))
    for _ in range(12):
        play(live, [one], 50)
        assert learned(live, "m").gains_db["bs"] < -124.5
    assert (len(one.orders) <= 3, fmean(one.arrived) > 0.95) == (True, True)


def test_a_meter_that_ignores_power_is_not_ordered_ever_lower_to_its_harm(live):
    play(live, [one := Meter("m", {"bs": -130}, says_power=False, obeys_power=False)], 400)
    assert fmean(one.arrived) > 0.95


@pytest.mark.slow
def test_a_sudden_fall_is_followed_within_two_days(live):
    play(live, [one := Meter("m", {"bs": -125}), *(others := chatter())], 200)
    one.gains_db = {"bs": -133}
    play(live, [one, *others], 150)
    assert (fmean(one.arrived[-100:]) > 0.92, learned(live, "m").gains_db["bs"] < -130) == (True, True)


@pytest.mark.slow
def test_uplinks_that_change_no_order_cost_no_solve(live, solves):
    play(live, meters := chatter(), 320)
    solves.clear()
    play(live, meters, 200)
    assert (solves, live.status().state_revision) == ([], live.status().revision)


def test_uplinks_that_agree_with_a_posted_state_leave_it_alone(solves):
    (ssp := Timed()).start(two_gateways(meter("m", bs=-130)))
    (one := Meter("m", {"bs": -130})).hear_reply(ssp)
    play(ssp, [one], 100)
    assert (ssp.status().version, ssp.delivery().hold_newest) == (1, 1)


def records(ssp):
    return ssp._records.run(("HGETALL", "ssp:net:virtual:learned"))[0]


def test_repeated_and_late_uplinks_count_once_and_not_as_lost():
    held_back = []

    def shuffled(uplinks):
        if uplinks[0]["counter"] % 5 == 0:
            held_back.extend(uplinks)
            return []
        late, held_back[:] = ([], held_back) if uplinks[0]["counter"] % 5 == 1 else (held_back[:], [])
        return [*uplinks, *uplinks, *late, *late]

    (ssp := Timed()).start(empty())
    play(ssp, [Meter("m", {"bs": -110}, obeys=False)], 203, tamper=shuffled)
    assert learned(ssp, "m").loss < 0.05
    assert '"lost":0' in records(ssp)["m"]


@pytest.mark.parametrize("session", ["second", "first"], ids=["a join", "a reset"])
def test_a_counter_that_starts_again_loses_nothing_and_the_power_is_no_longer_known(live, session):
    play(live, [one := Meter("m", {"bs": -112}, says_power=False)], 100)
    one.counter, one.session, one.settings, one.obeys = 0, session, (7, 0, 1), False
    play(live, [one], 100)
    assert (learned(live, "m").gains_db["bs"] < -110, learned(live, "m").loss < 0.06) == (True, True)


@pytest.mark.parametrize("out", [["r1"], ["r1", "bs"]], ids=["a gateway", "the server"])
@pytest.mark.slow
def test_an_outage_is_not_a_weak_link(live, out):
    meters = [one := Meter("m", {"r1": -120, "bs": -141}), *chatter()]
    play(live, meters, 300)
    before, orders = learned(live, "m"), len(one.orders)
    play(live, meters, 40, down=out)
    play(live, meters, 60)
    assert (learned(live, "m"), len(one.orders)) == (before, orders)


def test_time_in_which_the_sender_was_not_listening_is_no_loss(live):
    play(live, [one := Meter("m", {"bs": -110})], 100)
    for n in range(30):
        play(live, [one], 2, tamper=lambda _: [])
        one.session = f"listening again {n}"
        play(live, [one], 3)
    assert (one.settings[2], learned(live, "m").loss < 0.05) == (1, True)


def test_a_meter_that_has_backed_off_is_believed(live):
    play(live, [one := Meter("m", {"bs": -115}, says_power=False)], 100)
    assert one.settings[0] == 7
    one.counter, one.settings, one.gains_db, one.fading_db = one.counter + 190, (9, 0, 1), {"bs": -138}, 1
    for _ in range(20):
        play(live, [one], 1)
        assert one.settings[0] >= 9
    play(live, [one], 100)
    assert fmean(one.arrived[-100:]) > 0.95


def test_an_uplink_acknowledges_an_order_that_it_shows(live):
    told, silent = (
        Meter("told", {"bs": -105}, settings=(7, 0, 1)),
        Meter("silent", {"bs": -105}, says_power=False, settings=(7, 0, 1)),
    )
    play(live, [told, silent, Meter("slower", {"bs": -105}, says_power=False)], 3)
    assert [one.id for one in live.delivery().undelivered] == ["silent"]


def test_a_meter_that_clears_its_adr_bit_is_fixed_until_it_sets_it(live):
    one = Meter("m", {"bs": -110}, obeys=False, settings=(9, 0, 1))
    for adr, factor in ((False, 9), (True, 7)):
        play(live, [one], 2, tamper=lambda uplinks, adr=adr: [uplinks[0] | {"adr": adr}])
        assert (bool(learned(live, "m").fixed), live.device_orders("m").spreading_factor) == (not adr, factor)


def test_a_meter_is_observed_from_its_first_uplink_and_for_as_long_as_its_uplinks_say_so(live):
    one = Meter("m", {"bs": -110}, obeys=False, says_power=False, settings=(9, 0, 1))
    for observed in (True, False, True):
        play(live, [one], 1, tamper=lambda uplinks, observed=observed: [uplinks[0] | {"observed": observed}])
        assert (bool(learned(live, "m").observed), live.device_orders("m").spreading_factor) == (observed, 7)


@pytest.mark.slow
def test_a_gain_is_not_overstated_when_another_rule_takes_over_and_raises_the_power(live):
    play(live, [one := Meter("m", {"bs": -118})], 100)
    assert one.settings[1] >= 2
    one.settings, one.obeys, one.says_power = (7, 0, 1), False, False
    play(live, [one], 100, tamper=lambda uplinks: [uplink | {"observed": True} for uplink in uplinks])
    assert learned(live, "m").gains_db["bs"] < -116


@pytest.mark.slow
def test_what_is_learned_has_a_fixed_size_and_survives_a_restart_and_a_post(ssp):
    ssp.start(empty())
    play(ssp, meters := chatter(2), 100)
    size = len(records(ssp)["other-0"])
    ssp.restart()
    ssp.post(ssp.state().to_dict() | {"devices": [learned(ssp, "other-0").to_dict()]})
    assert list(records(ssp)) == ["other-0"]
    play(ssp, meters[:1], 200)
    assert (len(records(ssp)["other-0"]) < 1.5 * size, '"uplinks":300' in records(ssp)["other-0"]) == (True, True)


def test_a_large_report_is_learned_from_like_many_small_ones():
    found = []
    for size in (1, 600):
        (ssp := Timed()).start(empty())
        meters = [Meter(f"m{n}", {"bs": -120}, loss=0.1) for n in range(6)]
        uplinks = [
            uplink for hour in range(100) for one in meters if (uplink := one.read(ssp.now - 3600 * (100 - hour)))
        ]
        for first in range(0, len(uplinks), size):
            ssp.report({"uplinks": uplinks[first : first + size][::-1]})
        ssp.work()
        found.append({one.id: one for one in ssp.state().devices})
    assert found[0] == found[1]


def test_what_cannot_be_learned_from_is_named(live):
    uplink = Meter("m", {"bs": -100, "stranger": -100}).read(live.now)
    assert "unknown node" in live.report({"uplinks": [uplink]}).ignored[0]
    assert "125 kHz" in live.report({"uplinks": [uplink | {"counter": 2, "data_rate": 6}]}).ignored[0]
    with pytest.raises(InputError, match=r"uplinks\[0\].received.bs.snr_db is missing"):
        live.report({"uplinks": [uplink | {"received": {"bs": {"rssi_dbm": -90}}}]})
    live.post(relay())
    with pytest.raises(InputError, match="uplinks are for LoRaWAN"):
        live.report({"uplinks": [uplink]})
