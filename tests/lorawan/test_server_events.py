"""A network server's event becomes an entry of a report's `uplinks[]`."""

import pytest

from ssp_documents.lorawan import REGIONS
from ssp_documents.requests import Uplink
from ssp_importers.surveys.uplinks.reporting import report_uplink

EU868, AT, EUI = REGIONS["EU868"], "2026-03-01T10:00:00+00:00", "AA00000000000001"


def chirpstack(**fields):
    heard = [{"gatewayId": EUI, "rssi": -117, "snr": -3.5}, {"gatewayId": EUI, "rssi": -119, "snr": -6}]
    return {"time": AT, "deviceInfo": {"devEui": "m7"}, "devAddr": "01ab", "data": "AAAA", "rxInfo": heard} | fields


def things_stack(data_rate):
    heard = [{"gateway_ids": {"gateway_id": "roof", "eui": EUI}, "rssi": -117, "snr": -3.5}]
    message = {"f_cnt": 412, "frm_payload": "AAAA", "rx_metadata": heard, "settings": {"data_rate": data_rate}}
    return {"end_device_ids": {"device_id": "m7", "dev_addr": "01ab"}, "received_at": AT, "uplink_message": message}


def test_both_servers_give_the_same_uplink():
    uplink = report_uplink(things_stack({"lora": {"bandwidth": 125000, "spreading_factor": 9}}), EU868)
    received = {EUI.lower(): {"snr_db": -3.5, "rssi_dbm": -117}}
    expected = {"id": "m7", "at": AT, "counter": 412, "session": "01ab", "data_rate": 3, "payload_bytes": 3}
    assert uplink == expected | {"received": received}
    assert report_uplink(chirpstack(fCnt=412, dr=3, adr=True), EU868) == uplink | {"adr": True}
    assert Uplink.parse(uplink).counter == 412


def test_omitted_fields_have_their_defaults():
    uplink = report_uplink(chirpstack(), EU868)
    assert (uplink["counter"], uplink["data_rate"], uplink["adr"]) == (0, 0, False)


@pytest.mark.parametrize("data_rate", [{"fsk": {}}, {"lora": {"bandwidth": 250000, "spreading_factor": 7}}])
def test_another_modulation_is_no_planned_rate(data_rate):
    assert EU868.spreading_factor(report_uplink(things_stack(data_rate), EU868)["data_rate"]) is None


def test_a_join_is_no_uplink():
    assert report_uplink({"deviceInfo": {"devEui": "m7"}, "devAddr": "01ab"}, EU868) is None
