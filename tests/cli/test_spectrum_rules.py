import json
from datetime import UTC, datetime

import pytest

from ssp_documents.band import Band
from ssp_documents.errors import InputError
from ssp_importers.spectrum.channels import import_channels
from tests.support.answers import afc, answer, paws, schedule, spec, spectrum
from tests.support.networks import ROOT

NOW = datetime(2030, 1, 1, tzinfo=UTC)
CASES = ROOT / "tests" / "cases" / "answers"
FCC, ETSI = {"rulesetId": "FccTvBandWhiteSpace-2010"}, {"rulesetId": "ETSI-EN-301-598-2.1.1"}
RESTRICTION = "etsiEnSimultaneousChannelOperationRestriction"


@pytest.fixture
def band(tmp_path):
    def imported(content, low_mhz=470, high_mhz=476, width_mhz=6, antenna_dbi=0):
        path = CASES / content if isinstance(content, str) else tmp_path / "answer.json"
        if not isinstance(content, str):
            path.write_text(json.dumps(content))
        found = import_channels([f"n={path}"], low_mhz * 1e6, high_mhz * 1e6, width_mhz * 1e6, antenna_dbi, NOW)
        Band.parse(found)
        return found

    return imported


@pytest.fixture
def limits(band):
    return lambda *args: {one["id"]: one["max_power_dbm"]["n"] for one in band(*args)["channels"]}


def flat(dbm, resolution_hz=6e6):
    return spectrum([(50, dbm), (800, dbm)], resolution_hz=resolution_hz)


def us(dbm, device_type="FIXED", info=FCC):
    specs = [spec(schedule(flat(dbm)), rulesetInfo=info)]
    return answer(spectrumSpecs=specs, deviceDesc={"fccTvbdDeviceType": device_type})


def us_afc(*args, **options):
    content = afc(*args, **options)
    content["availableSpectrumInquiryResponses"][0]["rulesetId"] = "US_47_CFR_PART_15_SUBPART_E"
    return content


def timed(*schedules, timestamp="2029-12-31T23:50:00Z", **info):
    return answer(timestamp=timestamp, spectrumSpecs=[spec(*schedules, rulesetInfo=info)])


@pytest.mark.parametrize(
    ("file", "arguments", "expected"),
    [
        ("paws-fcc-36.json", (470, 482, 6, 2), {"14": 30, "15": 30}),
        ("paws-etsi-wide.json", (470, 494, 24), {"470-494MHz": 36}),
        ("afc-off-raster.json", (5945, 5985, 10), {"5945-5955MHz": 6.98, "5955-5965MHz": 6.98}),
        ("paws-ch37.json", (596, 620, 6, 6), {"35": 18, "36": 19}),
        ("paws-nested.json", (596, 620, 6, 6), {"35": 18, "36": 19}),
        ("paws-past-schedule.json", (470, 476, 6, 8), {"14": 28}),
        ("paws-after-gap.json", (470, 476, 6, 2), {"14": 30}),
    ],
)
def test_saved_answers_get_their_lawful_limits(limits, file, arguments, expected):
    assert limits(file, *arguments) == expected


@pytest.mark.parametrize(
    ("content", "antenna_dbi", "dbm"),
    [
        (us(36), -3, 30),
        (us(36), 9, 27),
        (us(40), 8, 30),
        (us(50), 12, 28),
        (us(24), 0, 18),
        (us(20, "MODE_2"), 0, 20),
        (us(36, "MODE_1"), 2, 18),
        (us(36, info={"authority": "US"}), 0, 30),
        (us(36, info={"rulesetIds": ["other", FCC["rulesetId"].lower()]}), 0, 30),
        (answer(spectrumSpecs=[spec(schedule(flat(36)))], deviceDesc={"rulesetIds": [FCC["rulesetId"]]}), 0, 30),
        (answer(spectrumSpecs=[spec(schedule(flat(36)))], rulesetInfo=FCC), 0, 30),
    ],
)
def test_us_power_keeps_to_the_table_for_its_type_of_device(limits, content, antenna_dbi, dbm):
    assert limits(content, 470, 476, 6, antenna_dbi) == {"14": dbm}


def test_us_conducted_limits_hold_at_any_width(limits):
    assert limits(us(40), 470, 482, 12) == {"470-482MHz": 30}
    assert limits(us(40), 470, 471, 1) == {"470-471MHz": 22.6}


def test_frequencies_that_the_rules_forbid_stay_forbidden_when_an_answer_offers_them(limits):
    assert limits(us(40), 596, 626, 6, 10) == {"35": 30, "36": 26, "39": 30}
    assert limits(us(36), 651, 669, 6) == {"657-663MHz": 10, "663-669MHz": 30}
    assert limits(us_afc([(5925, 7125, 30)]), 6415, 6435, 10) == {"6415-6425MHz": 33}


@pytest.mark.parametrize(
    ("fields", "dbm"),
    [
        ({RESTRICTION: 1}, 20),
        ({"rulesetInfo": ETSI}, 20),
        ({"rulesetInfo": ETSI, RESTRICTION: "0"}, 23.01),
        ({}, 23.01),
    ],
)
def test_a_restricted_total_is_that_of_the_lowest_channel(limits, fields, dbm):
    steps = spectrum([(470, 36), (478, 36), (478, 20), (486, 20)])
    assert limits(paws(steps, flat(2, 1e5), **fields), 470, 486, 16) == {"470-486MHz": dbm}


def test_a_channel_that_afc_does_not_list_keeps_to_those_that_it_overlaps(limits):
    content = afc([(5925, 6425, 23)], [(131, [1, 5, 9], [30, 12, 30]), (136, [2], [5]), (134, [], [])])
    assert limits(content, 5945, 6025, 40) == {"3": 12}
    assert limits(content, 5935, 5995, 20) == {"5935-5955MHz": 5, "5955-5975MHz": 12, "5975-5995MHz": 12}


@pytest.mark.parametrize(
    ("profile", "expected"),
    [
        ([(470, 9), (478, 9), (486, 20), (494, 20)], {"21": 9, "23": 20}),
        ([(462, 5), (470, 5), (470, 9), (478, 9), (486, 9), (494, 9)], {"21": 9, "23": 9}),
        ([(470, -60), (470, 9), (478, 9), (486, 20), (494, 20)], {"21": 9, "23": 20}),
        ([(470, 9), (478, 9), (486, 9), (494, 9)], {"21": 9, "22": 9, "23": 9}),
    ],
)
def test_a_channel_that_flat_steps_skip_is_forbidden_under_any_ruleset(limits, profile, expected):
    assert limits(paws(spectrum(profile)), 470, 494, 8) == expected


ALWAYS = schedule(flat(20))
FOR_EVER = ALWAYS | {"eventTime": {"startTime": "0001-01-01T00:00:00+01:00", "stopTime": "9999-12-31T23:59:59-01:00"}}
EXPIRIES = {
    "an old answer, by its ruleset's hour": ("paws-expired.json", "2020-01-01T01:00:00Z"),
    "an old answer, by its polling interval": ("paws-polling.json", "2020-01-01T01:00:00Z"),
    "the schedule's end": (timed(ALWAYS), "2090-01-01T00:00:00Z"),
    "a schedule that is over": (timed(schedule(flat(20), stop=2021)), "2021-01-01T00:00:00Z"),
    "the polling interval": (timed(ALWAYS, maxPollingSecs=900, **FCC), "2030-01-01T00:05:00Z"),
    "the ruleset's, if shorter": (timed(ALWAYS, maxPollingSecs=86400, **FCC), "2030-01-01T00:50:00Z"),
    "no timestamp": (timed(ALWAYS, timestamp=None, maxPollingSecs=60), "2020-01-01T00:01:00Z"),
    "a timestamp ahead": (timed(ALWAYS, timestamp="2031-01-01T00:00:00Z", **FCC), "2030-01-01T01:00:00Z"),
    "not begun": (timed(schedule(flat(20), start=2040)), "2030-01-01T00:00:00Z"),
    "for ever": (timed(FOR_EVER, maxPollingSecs=1e30), "9899-01-01T00:00:00Z"),
    "AFC's own": (us_afc([], expires="2030-01-01T09:00:00.9+01:00"), "2030-01-01T08:00:00Z"),
    "AFC's day": (us_afc([]), "2030-01-02T00:00:00Z"),
    "AFC's placeholder": (afc([], expires="0"), "2030-01-02T00:00:00Z"),
}


@pytest.mark.parametrize(("content", "expires"), EXPIRIES.values(), ids=EXPIRIES)
def test_a_grant_expires_at_its_earliest_deadline(band, content, expires):
    assert band(content)["expires_at"] == {"n": expires}


def test_only_schedules_between_now_and_the_expiry_count(limits):
    over, current, later = schedule(stop=2025), schedule(flat(20), start=2026, stop=2040), schedule(flat(5), start=2040)
    assert limits(timed(over, current, later)) == {"14": 5}
    assert limits(timed(over, current, later, maxPollingSecs=3600)) == {"14": 20}


def test_an_expired_answer_keeps_its_limits_with_a_warning_and_us_rules_advise_power_control(limits, capsys):
    assert limits("paws-expired.json") == {"14": 30}
    notes = capsys.readouterr().err
    assert "Warning: expired at n" in notes
    assert "mesh.power_control" in notes
    assert "ruleset" not in notes


@pytest.mark.parametrize(("info", "finding"), [({"rulesetId": "Mars-1"}, '"Mars-1"'), ({}, "names no ruleset")])
def test_an_unknown_ruleset_gets_a_warning_of_what_was_not_checked(limits, capsys, info, finding):
    assert limits(us(36, info=info)) == {"14": 36}
    notes = capsys.readouterr().err
    assert finding in notes
    assert "conducted power, total EIRP, forbidden channels and how often to ask" in notes


def test_an_xml_answer_is_refused_as_xml(band):
    with pytest.raises(InputError, match="XML answers are not read"):
        band("answer.xml")
