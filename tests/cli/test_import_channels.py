import itertools
import json
import math
import random
import shlex
import shutil

import pytest
from typer.testing import CliRunner

from ssp_cli.main import app
from ssp_solver import InputError, NetworkState, solve, verify
from tests.support.answers import afc, answer, paws, points, ranges, schedule, spec, spectrum
from tests.support.networks import ROOT

TV = "--from 470M --to 494M --channel 8M"
WIFI = "--from 5945M --to 6025M --channel 20M"
FLAT = [(470, 30), (494, 30)]


def ssp(command, **options):
    return CliRunner().invoke(app, shlex.split(command), catch_exceptions=False, **options)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def imported(flags=TV, **answers):
        for node, content in answers.items():
            (tmp_path / node).write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        result = ssp(f"import channels {' '.join(f'{node}={node}' for node in answers)} {flags}")
        return {one["id"]: one["max_power_dbm"] for one in json.loads(result.stdout)["channels"]}, result.stderr

    return imported


@pytest.fixture
def limits(run):
    return lambda content, flags=TV: {name: by_node["n"] for name, by_node in run(flags, n=content)[0].items()}


CENTRES = spectrum([(474, -999), (482, 10), (490, 20)])
READINGS = {
    "a step at an edge touches neither side": (
        paws(spectrum([(470, -60), (470, 30), (478, 30), (478, 10), (486, 10), (486, 20), (494, 20)])),
        {"21": 30, "22": 10, "23": 20},
    ),
    "a notch counts for the whole channel": (
        paws(spectrum([(470, 30), (473, 30), (473, 5), (473.1, 5), (473.1, 30), (486, 30)])),
        {"21": 5, "22": 30},
    ),
    "a ramp counts at its lower end": (
        paws(spectrum([(470, 30), (486, 10), (494, 40)])),
        {"21": 20, "22": 10, "23": 10},
    ),
    "a ramp from a placeholder is forbidden": (paws(spectrum([(470, -60), (486, 36), (494, 36)])), {"23": 36}),
    "a gap of one hertz forbids": (
        paws(spectrum([(470, 30), (480, 30)], [(480.000001, 30), (493, 30)])),
        {"21": 30},
    ),
    "profiles that meet leave no gap": (paws(spectrum([(474, 9), (478, 9)], [(470, 30), (474, 30)])), {"21": 9}),
    "every resolution holds, and so does its gap": (
        paws(spectrum(FLAT), spectrum([(470, 10), (478, 10), (478, 20), (486, 20)], resolution_hz=1e5)),
        {"21": 29.03, "22": 30},
    ),
    "a wider resolution scales down": (paws(spectrum([(470, 30), (478, 30)], resolution_hz=16e6)), {"21": 26.98}),
    "limits are rounded down": (
        paws(spectrum([(470, 19.99999), (478, 19.99999)], [(478, -3.001), (486, -3.001)], [(486, 16.9), (494, 16.9)])),
        {"21": 19.99, "22": -3.01, "23": 16.9},
    ),
    "every schedule holds": (
        answer(spectrumSpecs=[spec(schedule(spectrum(FLAT)), schedule(spectrum([(478, 7), (486, 7)]), start=2030))]),
        {"22": 7},
    ),
    "every ruleset holds": (
        answer(spectrumSpecs=[spec(schedule(spectrum(FLAT))), spec(schedule(spectrum([(478, 7), (486, 7)])))]),
        {"22": 7},
    ),
    "an empty schedule forbids all": (answer(spectrumSpecs=[spec(schedule(spectrum(FLAT)), schedule())]), {}),
    "no schedule forbids all": (answer(spectrumSpecs=[spec()]), {}),
    "no envelope": (paws(spectrum([(470, 3), (478, 3)]))["result"], {"21": 3}),
    "a draft's spectrum for each channel": (
        answer(
            **spec(
                schedule(
                    ranges((470, 478, 30)),
                    ranges((470, 478, 10), resolution_hz=1e5),
                    ranges((478, 486, 30)),
                    ranges((486, 494, 12)),
                    ranges((486, 494, 0), resolution_hz=1e5),
                )
            )
        ),
        {"21": 29.03, "23": 12},
    ),
    "a draft's placeholder": (answer(**spec(schedule(ranges((54, 486, -52.8), (486, 494, 16))))), {"23": 16}),
    "a flat profile's gap is no ramp": (
        paws({"resolutionBwHz": 8e6, "profiles": points([(470, 9), (478, 9), (486, 9), (494, 9)], "dBm")}),
        {"21": 9, "23": 9},
    ),
    "a draft's centres": (answer(spectrumSpecs=spec(schedule(CENTRES))), {"22": 10, "23": 20}),
    "the same points in the RFC's shape are a line": (paws(CENTRES), {}),
}


@pytest.mark.parametrize(("content", "expected"), READINGS.values(), ids=READINGS)
def test_a_limit_is_the_least_that_the_answer_permits(limits, content, expected):
    assert limits(content) == expected


def test_no_limit_exceeds_a_random_profile_anywhere_in_its_channel(limits):
    draw = random.Random(1)
    for _ in range(20):
        edges = sorted(draw.sample(range(465, 500), 12))
        spans = [(low, high, draw.uniform(-20, 30)) for low, high in itertools.pairwise(edges)]
        del spans[draw.randrange(len(spans))]
        by_mhz = {mhz: dbm for low, high, dbm in spans for mhz in range(low, high)}
        found = limits(paws(spectrum(*([(low, dbm), (high, dbm)] for low, high, dbm in spans), resolution_hz=1e6)))
        for number, low in (("21", 470), ("22", 478), ("23", 486)):
            least = min(by_mhz.get(mhz, -math.inf) for mhz in range(low, low + 8)) + 10 * math.log10(8)
            assert least - 0.01 <= found.get(number, -math.inf) <= least


def test_afc_limits_by_density_and_by_channel_both_hold(limits):
    densities = [(5945, 5970, 20), (5970, 5971, -3), (5971, 6025, 23)]
    assert limits(afc(densities), WIFI) == {"1": 33.01, "5": 10.01, "9": 36, "13": 36}
    classes = [(131, [1, 5, 9], [30, 30, 21.5]), (132, [3], [1])]
    assert limits(afc(densities, classes), WIFI) == {"1": 30, "5": 10.01, "9": 21.5}
    assert limits(afc(densities, classes), "--from 5945M --to 6025M --channel 40M") == {"3": 1}
    assert limits(afc(None, classes), WIFI) == {"1": 30, "5": 30, "9": 21.5}


def test_off_wifis_raster_nothing_is_permitted_without_a_density(limits):
    classes, flags = [(131, [1, 5, 21], [30, 30, 30])], "--from 5950M --to 5970M --channel 20M"
    assert limits(afc([(5925, 6425, 10)], classes), flags) == {"5950-5970MHz": 23.01}
    assert limits(afc(None, classes), flags) == limits(afc(None, classes), TV) == {}


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        ("--from 470M --to 485M --channel 6M", ["14", "15"]),
        ("--from 782M --to 790M --channel 8M", ["60"]),
        ("--from 174M --to 181M --channel 7M", ["5"]),
        ("--from 471M --to 479M --channel 8M", ["471-479MHz"]),
        ("--from 470M --to 470.4M --channel 200k", ["470-470.2MHz", "470.2-470.4MHz"]),
    ],
)
def test_channels_have_their_usual_numbers_or_else_their_edges(limits, flags, names):
    assert list(limits(paws(spectrum([(50, 30), (800, 30)])), flags)) == names


def test_each_node_has_its_own_limits_less_the_antennas_gain(run):
    a, b = paws(spectrum([(470, 36), (486, 36)])), paws(spectrum([(478, 20), (486, 20)]))
    found, notes = run(f"{TV} --antenna-dbi 6.5", a=a, b=b, c=paws())
    assert found == {"21": {"a": 29.5}, "22": {"a": 29.5, "b": 13.5}}
    assert "Left out 1 channel, forbidden at every node: 23." in notes
    assert "no channel may be used at c." in notes


@pytest.mark.parametrize(
    ("years", "note"),
    [
        ([(2020, 2080), (2080, 2090)], "is that of n, on 2090-01-01 00:00:00 UTC"),
        ([(2081, 2090), (2020, 2080)], "is that of n, on 2080-01-01 00:00:00 UTC"),
        ([(2020, 2021)], "Warning: expired at n, the first on 2021-01-01 00:00:00 UTC"),
        ([(2080, 2090)], "Warning: nothing is permitted before 2080-01-01"),
    ],
)
def test_an_answer_holds_until_the_first_gap_between_its_schedules(run, years, note):
    schedules = [schedule(spectrum(FLAT), start=start, stop=stop) for start, stop in years]
    assert note in run(n=answer(spectrumSpecs=[spec(*schedules)]))[1]


def test_an_expiry_that_is_a_placeholder_is_no_time(run):
    assert "no time of expiry can be read" in run(WIFI, n=afc([], expires="0"))[1]
    assert "2090-01-01" in run(WIFI, n=afc([]))[1]


@pytest.mark.parametrize(("encoding", "tail"), [("utf-8", "12.345\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\n0,5")])
def test_the_encoding_and_a_timing_after_the_answer_do_not_matter(limits, encoding, tail):
    assert limits((json.dumps(paws(spectrum(FLAT))) + tail).encode(encoding)) == {"21": 30, "22": 30, "23": 30}


def spoilt(old, new):
    return json.dumps(paws(spectrum(FLAT))).replace(old, new, 1).encode()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"error": {"code": -104, "message": "Outside coverage"}}, 'error -104: "Outside coverage"'),
        (paws(spectrum(FLAT)) | {"error": "late"}, 'error "late"'),
        (afc(code=103), 'error 103: "Said so"'),
        (afc(), "neither availableFrequencyInfo"),
        (afc(None, [(131, [1, 5], [30])]), "2 in channelCfi but 1 in maxEirp"),
        (afc(None, [(81, [1], [30])]), "globalOperatingClass is 81"),
        (afc([(5945e6, 5965e6, 3)]), "lowFrequency is 5945000000"),
        ({"availableSpectrumInquiryResponses": afc([])["availableSpectrumInquiryResponses"] * 2}, "2 responses"),
        (spoilt("AVAIL_SPECTRUM_RESP", "AVAIL_SPECTRUM_BATCH_RESP"), "only AVAIL_SPECTRUM_RESP"),
        (spoilt('"dbm": 30', '"dbm": "30"'), r'profiles\[0\]\[0\].dbm is "30"'),
        (spoilt('"dbm": 30', '"dbm": NaN'), "dbm is NaN"),
        (spoilt('"dbm": 30', '"dbm": null'), "dbm is null"),
        (spoilt('"dbm": 30', '"dbm": true'), "dbm is true"),
        (spoilt('"dbm": 30', '"dbm": 4000'), "dbm is 4000"),
        (spoilt('"dbm": 30', '"dbm": 3, "dbm": 30'), "stands twice"),
        (spoilt('"dbm": 30', '"dbm": 30, "dBm": 3'), "dBm is not a known field"),
        (spoilt('"dbm": 30', '"dbm": 30, "unit": "mW"'), "unit is not a known field"),
        (spoilt('"resolutionBwHz": 8000000.0, ', ""), "resolutionBwHz is missing"),
        (spoilt("8000000.0", "8"), "resolutionBwHz is 8"),
        (spoilt("stopTime", "until"), "stopTime is missing"),
        (spoilt("00:00Z", "00:00"), "startTime is .* timezone"),
        (spoilt("2090", "2010"), "does not stop after it starts"),
        (paws(spectrum([(470, 30)])), "fewer than two points"),
        (paws(spectrum(FLAT[::-1])), "does not rise"),
        (paws(spectrum([(470, 30), (474, 30), (474, 0), (474, 30), (478, 30)])), "three points at one frequency"),
        (paws({"resolutionBwHz": 8e6, "profiles": points([(470, 9), (478, 8)])}), "gaps cannot be told"),
        (paws(ranges((478, 470, 30))), "does not stop above its start"),
        (paws({"resolutionBwHz": 8e6}), "either profiles or frequencyRanges"),
        (paws(spectrum(FLAT), maxContiguousBwHz=6e6), "6 MHz at most"),
        (answer(spectrumSpecs=[spec(schedule(spectrum(FLAT)))], maxTotalBwHz=6e6), "6 MHz at most"),
        (spoilt("", "")[:-9], "Broken JSON"),
        (spoilt("", "") * 2, "Broken JSON"),
        ([1], "no answer of PAWS or AFC"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_for_sure_is_refused_with_its_file_and_cause(run, content, cause):
    with pytest.raises(InputError, match=f"^bad .*{cause}"):
        run(good=paws(spectrum(FLAT)), bad=content)


@pytest.mark.parametrize(
    ("flags", "fix"),
    [
        (f"n {TV}", "is not NODE=FILE"),
        (f"n=n {TV}", "has two files"),
        (f"{TV} --antenna-dbi nan", "no antenna's gain"),
        (f"{TV} --to 400M", "not above --from"),
        (f"{TV} --channel 0", "makes 0 channels"),
        (f"{TV} --channel 10k", "makes 1 to 256"),
    ],
)
def test_a_bad_argument_gets_the_fix(run, flags, fix):
    with pytest.raises(InputError, match=fix):
        run(flags, n=paws(spectrum(FLAT)))


def test_a_band_goes_through_a_pipe_into_a_state_whose_plan_keeps_to_it(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    band = ssp(f"import channels mast=answers/mast.json r01=answers/valley.json r02=answers/valley.json {TV}").stdout
    made = ssp("import state --nodes sites.csv --devices meters.csv --band - --fade-margin-db 3", input=band)
    assert "no channel may be used at r03." in made.stderr
    assert "--mesh-modes" not in made.stderr
    state = NetworkState.parse(made.stdout)
    assert state.mesh.fade_margin_db == 3
    allocation = solve(state)
    assert verify(state, allocation).valid
    sends = [send for entry in allocation.schedule for send in entry.sends]
    assert sends
    assert set(state.band.expires_at) == {"mast", "r01", "r02"}
    # One send for each node at a time is what keeps a limit on the total power over several channels.
    assert all(len({send.sender for send in entry.sends}) == len(entry.sends) for entry in allocation.schedule)
    assert all(send.channel in {"21", "23"} and send.sender != "r03" for send in sends)


@pytest.mark.parametrize("page", ["importing.md", "surveys.md", "spectrum.md"])
def test_the_pages_on_importing_show_what_their_commands_print(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    blocks = [block.partition("\n") for block in (ROOT / "docs" / page).read_text().split("```")[1::2]]
    script = "".join(text for kind, _, text in blocks if kind == "sh").replace("\\\n", "")
    printed = "".join(ssp(line.removeprefix("ssp ")).output for line in script.splitlines())
    shown = [line for kind, _, text in blocks if kind == "text" for line in text.splitlines() if line != "…"]
    assert [line for line in shown if line not in printed] == []
    if page == "spectrum.md":
        (written,) = (json.loads(text) for kind, _, text in blocks if kind == "json")
        assert written == json.loads((tmp_path / "band.json").read_text())


def test_whole_numbers_may_be_written_with_a_point(limits):
    assert limits(afc(None, [(131.0, [5.0], [30])], code=0.0), WIFI) == {"5": 30}
