"""The bridge's rules, with the time as an argument."""

import pytest

from ssp_bridge.rules.events import EventReader, Message
from ssp_bridge.rules.frames import Answer, answers_until
from ssp_bridge.rules.gateways import Gateways, Listed
from ssp_bridge.rules.ledger import PATIENCE, Ledger
from ssp_bridge.rules.orders import Choice, Order, Profile, Record
from ssp_documents.state import NetworkState
from tests.support.bridge import EUI, GATEWAY, event, message

ORDER = Order(5, 3, 1)
PLACE = {"lat": 45.2, "lon": 5.7}


class Stored:
    """A ledger, and one device in ChirpStack."""

    def __init__(self, variable=None, algorithm="ssp", fixed=(), **choice):
        self.ledger = Ledger(Choice(**{name: frozenset([one]) for name, one in choice.items()}), 100)
        self.record = Record(EUI, "p", {"ssp": "pilot"}, variable)
        self.ledger.profiles["p"] = Profile("Water", algorithm)
        self.ledger.plan({EUI: ORDER, "not an EUI": ORDER}, fixed)

    def turn(self, now):
        for _ in self.ledger.due(now):
            variable = self.ledger.variable_for(self.record, now)
            self.ledger.note_stored(self.record, variable, now)
            self.record = self.record._replace(variable=variable)
        return self.record.variable

    def hear(self, rate, answer=None, at=10):
        return self.ledger.hear(event(dr=rate, at=at), answer), *self.ledger.outcomes(at)


@pytest.fixture
def ordered():
    """Its order has been written, and has gone out in the reply to an uplink on the default rule's settings."""
    (one := Stored()).turn(0)
    assert one.hear(2) == (True, "waiting")
    return one


def test_an_order_is_renewed_at_half_its_life_and_replaced_when_it_changes():
    one = Stored()
    assert [one.turn(now) for now in (0, 49, 50)] == ["5,3,1,100", "5,3,1,100", "5,3,1,150"]
    one.ledger.plan({EUI: Order(4, 0, 2)}, ())
    assert one.turn(51) == "4,0,2,151"
    one.ledger.plan({}, ())
    assert one.turn(52) is None


@pytest.mark.parametrize(
    ("found", "after"), [("5,3,1,80", "5,3,1,80"), ("5,3,1,9999", "5,3,1,100"), ("rubbish", "5,3,1,100")]
)
def test_a_restart_writes_only_what_is_wrong(found, after):
    assert Stored(found).turn(0) == after


@pytest.mark.parametrize(
    "choice", [{}, {"tags": "ssp"}, {"tags": "ssp=pilot"}, {"profiles": "Water"}, {"profiles": "p"}, {"devices": EUI}]
)
def test_a_chosen_device_gets_its_order(choice):
    assert Stored(**choice).turn(0) == "5,3,1,100"


@pytest.mark.parametrize(
    "facts",
    [{"tags": "ssp=no"}, {"profiles": "Gas"}, {"devices": "0" * 16}, {"algorithm": "default"}, {"fixed": [EUI]}],
)
def test_any_other_is_handed_back_and_observed(facts):
    one = Stored("5,3,1,80", **facts)
    assert (one.turn(0), one.hear(5)) == (None, (True,))


def test_a_device_that_clears_its_adr_bit_is_handed_back(ordered):
    ordered.ledger.hear(event(adr=False), None)
    assert ordered.turn(11) is None


def test_a_device_is_read_again_when_its_events_show_new_tags():
    (one := Stored(tags="new")).hear(2)
    assert one.turn(0) is None
    one.record = one.record._replace(tags={"new": ""})
    one.ledger.hear(event(deviceInfo={"devEui": EUI, "tags": {"new": ""}}), None)
    assert one.turn(11) == "5,3,1,111"


def test_a_new_data_rate_shows_an_order_as_applied_until_the_device_backs_off_or_the_order_expires(ordered):
    assert [ordered.hear(rate) for rate in (5, 4)] == [(False, "applied"), (False, "waiting")]
    assert ordered.hear(5, at=100) == (True,)


def test_a_device_that_refuses_is_observed_until_it_accepts(ordered):
    assert [ordered.hear(2, Answer(ORDER, False)), ordered.hear(2)] == [(True, "refused")] * 2
    assert ordered.hear(5, Answer(ORDER, True)) == (False, "applied")


def test_a_join_undoes_an_applied_order(ordered):
    ordered.hear(5)
    assert ordered.ledger.hear(event(dr=5, devAddr="02000000"), None)
    assert ordered.ledger.changes == [(EUI, "applied"), (EUI, "waiting")]


def test_an_order_that_never_shows_is_told_from_one_that_cannot(ordered):
    assert [ordered.hear(2) for _ in range(PATIENCE)][-2:] == [(False, "waiting"), (True, "never_taken")]
    (one := Stored()).turn(0)
    assert [one.hear(5) for _ in range(PATIENCE + 1)][-1] == (False, "unconfirmed")


def test_a_write_that_is_denied_is_reported_and_tried_again_later():
    (one := Stored()).ledger.note_denied(EUI, 0, was_read=True)
    assert (one.ledger.changes, one.turn(10), one.turn(400)) == ([(EUI, "not_written")], None, "5,3,1,500")


def test_the_frame_log_pairs_each_answer_with_the_last_request_before_it():
    def asked(*rates):
        return {"f_opts": [{"LinkADRReq": {"dr": dr, "tx_power": 3, "redundancy": {"nb_rep": 1}}} for dr in rates]}

    def answered(counter, ack):
        answer = {"LinkADRAns": {"ch_mask_ack": True, "dr_ack": True, "tx_power_ack": ack}}
        return {"rx_info": [], "fhdr": {"f_cnt": counter, "f_opts": ["LinkCheckReq"]}, "frm_payload": [answer]}

    frames = [answered(65534, True), asked(0, 4), answered(65535, False), asked(5), answered(0, True)]
    assert answers_until(65536, frames) == {65535: (Order(4, 3, 1), False), 0: (ORDER, True)}
    assert answers_until(65537, frames) is None


@pytest.mark.parametrize("payload", [b"", b"\xff\x00", b"[]", b'{"rxInfo": 3}', b"[" * 100_000, message().payload[:-9]])
def test_a_malformed_event_starts_a_new_session_for_its_device_alone(payload):
    reader = EventReader("EU868")
    before = [reader.read(message(topic=topic)).uplink["session"] for topic in "ab"]
    assert reader.read(Message("a", payload, 0, "s")) == "malformed"
    assert [reader.read(message(topic=topic)).uplink["session"] in before for topic in "ab"] == [False, True]


def test_a_join_a_break_in_listening_and_a_lost_report_each_start_a_session():
    reader = EventReader("EU868")
    events = [reader.read(one) for one in (message(), message(devAddr="02000000"), message(stretch="later"))]
    reader.note_loss()
    assert len({one.uplink["session"] for one in (*events, reader.read(message()))}) == 4


def test_another_regions_uplink_is_skipped():
    assert event(regionConfigId="us915_0") == "other_region"


def test_a_gateway_that_is_called_offline_is_up_while_it_forwards():
    gateways = Gateways()
    gateways.note_sent(new := gateways.hear([event()]))
    assert new == [{"id": GATEWAY, "role": "base_station", "position": PLACE}]
    listed = [Listed(GATEWAY, PLACE | {"lat": 45.2001}, False), Listed("unheard", PLACE, True)]
    for now, heard_at, up in ((20, 10, False), (40, 30, True), (4000, 30, False)):
        gateways.hear([event(at=heard_at)])
        gateways.note_sent(updates := gateways.updates(listed, now))
        assert updates == [{"id": GATEWAY, "up": up}]


def test_a_network_in_metres_gets_no_degrees():
    nodes = [{"id": "bs", "role": "base_station", "position": {"x_m": 0, "y_m": 0}}]
    (gateways := Gateways()).adopt(NetworkState.parse({"nodes": nodes, "devices": []}))
    assert gateways.hear([event()]) == [{"id": GATEWAY, "role": "base_station"}]
    assert gateways.updates([Listed("bs", PLACE, True)], 0) == []
