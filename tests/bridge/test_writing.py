"""Writing to the stand-in for ChirpStack, and the commands' refusals."""

import itertools

import pytest
from chirpstack_api import api
from typer.testing import CliRunner

from ssp_bridge.adapters import chirpstack
from ssp_bridge.adapters.addresses import Address
from ssp_bridge.adapters.metrics import Metrics
from ssp_bridge.rules.ledger import Ledger
from ssp_bridge.rules.orders import Choice, Order
from ssp_bridge.writing import Writer
from ssp_cli.main import app
from ssp_documents.errors import InputError, SspError
from tests.support.bridge import event
from tests.support.chirpstack import KEY, READ_ONLY_KEY, SECRET, TENANT, TENANT_KEY, ChirpStack
from tests.support.service import eventually

EUIS = [f"{n:016x}" for n in range(0xA1, 0xA5)]


@pytest.fixture
def stand_in():
    with ChirpStack() as running:
        for eui in EUIS:
            running.add(eui, site="north")
        yield running


def writer_for(stand_in, key=KEY, tenant=None, rate=1000):
    ledger = Ledger(Choice(), 3600)
    ledger.plan(dict.fromkeys(EUIS, Order(5, 3, 1)), ())
    return Writer(chirpstack.ChirpStack(Address.of(stand_in.url, key), tenant), ledger, rate, Metrics("n"))


def run(*words, key=KEY):
    return CliRunner().invoke(app, ["bridge", *words], env={"SSP_SERVER_KEY": key}, catch_exceptions=False).output


def test_writes_keep_to_the_rate_outlast_a_busy_server_and_change_nothing_else(stand_in):
    before = {eui: api.Device.FromString(one.SerializeToString()) for eui, one in stand_in.devices.items()}
    writer, stand_in.busy_for = writer_for(stand_in, rate=20), 1
    eventually(lambda: writer.write() or len(stand_in.orders()) == 4)
    assert min(later - earlier for (earlier, _), (later, _) in itertools.pairwise(stand_in.updates)) >= 1 / 20
    assert "Handed back 4 of 4" in run("release", "--server", stand_in.url, "--rate", "1000")
    assert stand_in.devices == before


def test_release_reads_every_page_and_needs_the_tenant_of_a_tenants_key(stand_in):
    for n in range(101):
        stand_in.add(last := f"{n + 1000:016x}")
    stand_in.devices[last].variables["ssp_order"] = "rubbish"
    with pytest.raises(SspError, match="give --tenant"):
        run("release", "--server", stand_in.url, key=TENANT_KEY)
    stand_in.busy_for = 1
    assert "1 of 105" in run("release", "--server", stand_in.url, "--tenant", TENANT, "--rate", "1000", key=TENANT_KEY)
    assert [eui for _, eui in stand_in.updates] == [last]


def test_it_checks_first_that_the_plugin_is_loaded_and_stops_writing_if_it_goes(stand_in):
    stand_in.algorithms = ["default"]
    with pytest.raises(InputError, match="adr_plugins"):
        writer_for(stand_in).check()
    (writer := writer_for(stand_in)).write()
    assert ("adr_plugins" in writer.trouble, stand_in.updates) == (True, [])


@pytest.mark.parametrize(
    ("key", "tenant", "step", "said"),
    [
        (READ_ONLY_KEY, TENANT, "check", "may not write"),
        (READ_ONLY_KEY, None, "write", "may not write"),
        ("a-wrong-key", None, "check", "Check SSP_SERVER_KEY"),
    ],
)
def test_a_key_that_may_not_write_stops_the_bridge_and_is_not_shown(stand_in, key, tenant, step, said):
    with pytest.raises(SspError, match=said) as raised:
        getattr(writer_for(stand_in, key, tenant), step)()
    assert [secret for secret in (key, SECRET) if secret in str(raised.value)] == []


def test_a_deleted_device_does_not_hold_up_the_others(stand_in):
    del stand_in.devices[EUIS[0]]
    writer = writer_for(stand_in, TENANT_KEY)
    eventually(lambda: writer.write() or list(stand_in.orders()) == EUIS[1:])
    assert writer.ledger.changes == [(EUIS[0], "not_written")]


def test_without_a_frame_log_the_data_rate_shows_that_an_order_was_taken():
    with ChirpStack(has_frame_log=False) as stand_in:
        stand_in.add(EUIS[0])
        (writer := writer_for(stand_in)).write()
        writer.hear([event(dr=2), event(dr=5)])
    assert (EUIS[0], "applied") in writer.ledger.changes


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("tts --apply", "never expire"),
        ("tts --region EU433", "Write one of EU868"),
        ("tts --topic a/#/b", "whole level"),
        ("tts --mqtt mqtt://user:pass/word@127.0.0.1", "not a broker's URL"),
        ("tts --mqtt 127.0.0.1:1883", "not a broker's URL"),
        ("tts --mqtt-ca ca.pem", "need TLS"),
        ("tts --mqtt mqtts://127.0.0.1 --mqtt-ca missing.pem", "No such file"),
        ("tts --server ftp://127.0.0.1", "not a server's URL"),
        ("tts --server http://127.0.0.1:1", "Set SSP_SERVER_KEY"),
        ("chirpstack --apply", "Give --server"),
        ("chirpstack --tag ssp", "--apply is missing"),
        ("chirpstack --device=", "16 hexadecimal"),
        ("chirpstack --device 00-00-00-00-00-00-00-A1,meter", 'has "meter"'),
        ("chirpstack --order-life week", "such as 12h or 7d"),
    ],
)
def test_a_wrong_flag_is_named_with_its_mend(flags, said):
    command, *rest = flags.split()
    with pytest.raises(InputError, match=said) as raised:
        run(
            command,
            "--mqtt",
            "mqtt://127.0.0.1:1",
            "--url",
            "http://127.0.0.1:1",
            "--network",
            "n",
            "--region",
            "EU868",
            *rest,
            key="",
        )
    assert "pass/word" not in str(raised.value)
