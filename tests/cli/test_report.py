import json
import re
from html import unescape

import pytest

from ssp_cli import report
from ssp_cli.report import state_as_scored, write
from ssp_documents.account import Account
from ssp_documents.assessment import Assessment, DeviceChance
from ssp_documents.placement import Costs
from ssp_documents.radios import built_in_radio
from ssp_reports import words
from ssp_reports.blocks import Page, Table
from ssp_reports.sections.assumptions import assumption_section
from ssp_reports.sections.batteries import battery_section
from ssp_reports.sections.coverage import Coverage
from ssp_reports.sections.map import map_section
from ssp_simulator.forecast import Scenario, forecast
from ssp_solver import NetworkState, assess
from tests.support.ground import position
from tests.support.networks import at, relay
from tests.support.reports import HOSTILE, placed, write_all
from tests.support.service import ssp


def text_of(path):
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())


def rows_of(section):
    return [tuple(row) for block in section.blocks if isinstance(block, Table) for row in block.rows]


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    return write_all(tmp_path_factory.mktemp("reports"))


def test_a_placement_leads_with_what_to_build_and_its_worst_failure(pages):
    text, site = text_of(pages["placement"]), HOSTILE["site"]
    assert text.startswith(
        "Where to build routers Build 1 router, at a cost of 2,500. The network then serves 3 of 4 devices, against 1"
    )
    assert f"The worst failure of one router, {site}, cuts off 2 devices." in text
    assert f"{site} 900, 0 2,500 2 2 0" in text
    assert f"whatever the budget 1 {HOSTILE['lost']}" in text
    assert "for lack of a position: 2 devices" in text
    assert "leaves out 1 served device with no battery" in text


def test_an_assessment_and_a_forecast_lead_with_their_answers(pages):
    assert "The network serves 3 of 4 devices." in text_of(pages["assessment"])
    assert "shared band is taken back, that cuts off 2 devices." in text_of(pages["assessment"])
    assert "the devices send 96 readings, of which 0 arrive late and 24 are lost" in text_of(pages["forecast"])
    assert "Drift of signals 0 dB Given" in text_of(pages["forecast"])
    assert "Time to repair 2 days Default" in text_of(pages["forecast"])


@pytest.mark.parametrize("kind", ["placement", "assessment", "forecast"])
def test_ids_stay_text(pages, kind):
    assert not re.search(r"<(script|img)", pages[kind].read_text(encoding="utf-8"))
    assert all(name in text_of(pages[kind]) for name in HOSTILE.values())


def test_the_chosen_total_and_sites_that_need_a_database_answer_are_marked(tmp_path):
    built, placement = placed()
    curve = [
        {
            "built": n,
            "served": 3,
            "building": 2500 * n,
            "visits": visits,
            "total": 2500 * n + visits,
            "is_chosen": n == 1,
        }
        for n, visits in enumerate((9000, 1000, 800))
    ]
    costs = Costs.parse(curve[1] | {"visit_cost": 40, "years": 10, "lower_bound": 3500, "curve": curve})
    update = {"costs": costs, "assumed_power_dbm": {HOSTILE["site"]: {"21": 16}}}
    report.write_placement(built, placement.model_copy(update=update), path := tmp_path / "report.html")
    for expected in ("Chosen: 3,500", "1 (chosen) 3 2,500 1,000 3,500", f"{HOSTILE['site']} †", "21 at 16 dBm Assumed"):
        assert expected in text_of(path)
    assert "costs 3,500 in all, against 9,000 with nothing built." in text_of(path)


def test_weak_points_are_found_with_the_channel_limits_that_the_placement_assumed():
    built, placement = placed()
    band = {"channels": [{"id": "21", "low_hz": 470e6, "high_hz": 476e6, "max_power_dbm": {"bs": 30}}]}
    assumed = placement.model_copy(update={"assumed_power_dbm": {HOSTILE["site"]: {"21": 16}}})
    scored = state_as_scored(NetworkState.parse(built.to_dict() | {"band": band}), assumed)
    assert scored.channels[0].max_power_dbm == {"bs": 30, HOSTILE["site"]: 16}


def test_assumptions_tell_given_figures_from_defaults_and_quote_the_radio():
    data = relay(access={"radio": "nrf9160", "fade_margin_db": 6})
    data["devices"].append({"id": "new", "predicted_gains": {"bs": {"gain_db": -100, "sigma_db": 7}}})
    rows = rows_of(assumption_section(NetworkState.parse(data)))
    assert ("Fade margin, devices", "6 dB", "Given") in rows
    assert ("Fade margin, relay links", "0 dB", "Default") in rows
    assert ("Battery energy", "2.5 Wh", "Given for 1 of 3 devices") in rows
    assert ("Source", built_in_radio("nrf9160").source) in rows
    paths = [(row[1], row[2].split()[0]) for row in rows if row[0] == "Device to site"]
    assert paths == [("2 paths", "Given"), ("1 path", "Predicted,"), ("2 paths", "From")]


def test_battery_lives_are_counted_by_range():
    rows = rows_of(battery_section({"flat": 0, "a": 400, "b": 700, "old": 1e9}, 4))
    assert [count for _, count in rows[:7]] == ["1", "2", "0", "0", "0", "0", "1"]
    assert rows[-1] == ("old", "over 100 years")


@pytest.mark.parametrize("lon", [7.5, 179.99])
def test_the_scale_bar_is_true_in_both_directions(lon):
    spots = {"bs": (0, 0), "east": (2000, 0), "north": (0, 2000)}
    nodes = [
        {"id": name, "role": "base_station", "position": position(*spot, lat=60, lon=lon).to_dict()}
        for name, spot in spots.items()
    ]
    (drawing,) = map_section(NetworkState.parse({"nodes": nodes, "devices": []}), []).blocks
    origin, east, north = ((int(x), int(y)) for x, y in re.findall(r"M(\d+) (\d+)", dict(drawing.layers)["base"]))
    assert drawing.scale[1] == "500 m"
    assert [east[0] - origin[0], origin[1] - north[1]] == pytest.approx([4 * drawing.scale[0]] * 2, rel=0.02)


def test_a_remote_device_is_named_beside_the_map_and_does_not_shrink_it():
    near = [{"id": f"m{i}", "position": at(40 * i)} for i in range(20)]
    with_it, without = (
        map_section(NetworkState.parse(relay(devices=near + more)), ["island"]).blocks
        for more in ([{"id": "island", "position": at(0, 50_000)}], [])
    )
    assert with_it[0] == without[0]
    assert "island (50 km, not served)" in with_it[1].text


def test_a_grid_of_unbuilt_sites_does_not_hide_the_network():
    grid = [{"id": f"g{i}", "role": "candidate", "position": at(i % 20 * 45, i // 20 * 45)} for i in range(400)]
    drawing = map_section(NetworkState.parse(relay(nodes=relay()["nodes"] + grid)), [], to_build=["g99"]).blocks[0]
    assert [kind for kind, _ in drawing.layers] == ["served", "router", "build", "base"]


def test_a_state_without_positions_says_why_it_has_no_map():
    state = NetworkState.parse({"nodes": [{"id": "bs", "role": "base_station"}], "devices": []})
    assert "no site or device has a position" in map_section(state, []).blocks[0].text


def test_ten_thousand_devices_make_a_small_page(tmp_path):
    devices = [{"id": f"m{i}", "position": at(i % 100 * 9, i // 100 * 9)} for i in range(10_000)]
    state = NetworkState.parse(relay(devices=devices))
    lives = battery_section({device.id: i for i, device in enumerate(state.devices)}, 10_000)
    write(Page("", [], [], [], [map_section(state, []), lives, assumption_section(state)]), path := tmp_path / "a.html")
    assert path.stat().st_size < 200_000
    assert "The first 12 of 10,000 are shown." in text_of(path)


def test_rounding_never_flatters():
    assert [words.percent(share) for share in (1e-5, 0.99996, 1)] == ["under 0.1%", "over 99.9%", "100%"]
    assert [words.within(gap) for gap in (0, 0.0121)] == ["within 0.1%", "within 1.3%"]
    assert [words.amount(number) for number in (0, 0.001, 10, 1_200_000)] == ["0", "under 0.01", "10", "1,200,000"]


@pytest.mark.slow
def test_the_forecast_command_writes_the_report(tmp_path):
    result = ssp("forecast", "-", "--days", 1, "-o", path := tmp_path / "year.html", input=json.dumps(relay()))
    assert result.returncode == 0
    assert "Over 1 day, the devices send 48 readings" in text_of(path)


def test_every_report_keeps_the_predictions_caveats_and_the_planners_own_losses(tmp_path):
    built, placement = placed()
    data = built.to_dict()
    data["devices"][2] |= {"predicted_gains": {"bs": {"gain_db": -90, "sigma_db": 7}}, "extra_loss_db": 20}
    accuracy = {"readings": 70, "square_m": 500, "error_db": 6.3, "reached": 0.9, "receiver_error_db": 11}
    counts = {"readings": 70, "gains": 900, "extrapolated_gains": 800, "extrapolated_devices": 626}
    data["provenance"] = {"survey": "drive.csv", "accuracy": accuracy, "warnings": ["Far from any reading."], **counts}
    state = NetworkState.parse(data)
    report.write_placement(state, placement, tmp_path / "a.html")
    report.write_assessment(state, assess(state), tmp_path / "b.html")
    report.write_forecast(state, forecast(state, Scenario(days=0.1)), tmp_path / "c.html")
    for text in map(text_of, tmp_path.iterdir()):
        top, _, rest = text.partition("Assumptions and their sources")
        for part in ("6.3 dB at a surveyed site, and 11.0 dB at a new", "Far from any reading.", "20 dB for 1 device"):
            assert part in top
        assert "drive.csv" in rest
        assert "800 of 900 predicted signals, among them every one of 626 devices" in rest


def test_crowded_sites_each_get_a_label_in_a_place_of_its_own():
    poles = [{"id": f"pole-{i}", "role": "candidate", "position": at(400 + i % 8 * 40, i // 8 * 40)} for i in range(60)]
    state = NetworkState.parse(relay(nodes=relay()["nodes"] + poles))
    labels = map_section(state, [], to_build=["pole-27"]).blocks[0].labels
    assert sorted(label.text for label in labels) == sorted(node.id for node in state.nodes)
    assert len({(label.x, label.y) for label in labels}) == len(labels)


def test_higher_ground_is_drawn_where_it_lies():
    relief = {"south_west": at(0, 0), "north_east": at(900, 900), "heights_m": [[0, 0, None], [0, 0, 0], [0, 100, 0]]}
    nodes = [{"id": "bs", "role": "base_station", "position": at(450, 900)}]
    devices = [{"id": "m", "position": at(0, 0)}]
    state = NetworkState.parse({"nodes": nodes, "devices": devices, "provenance": {"relief": relief}})
    drawing = map_section(state, []).blocks[0]
    summit = [int(number) for number in re.findall(r"\d+", dict(drawing.layers)["base"])[:2]]
    top = [[int(number) for number in point] for point in re.findall(r"(\d+),(\d+)", drawing.ground.bands[-1])]
    assert all(point == pytest.approx(summit, abs=3) for point in top)
    assert drawing.ground.caption == "Ground from 0 to 100 m, darker by each 10 m"


@pytest.mark.parametrize(
    ("chances", "expected"),
    [([1] * 50 + [0.5] * 40 + [0.05] * 10, (50, 90)), ([0.95] * 100, (92, 100)), ([1, 0], (1, 1))],
)
def test_the_range_of_coverage_allows_for_errors_that_lean_one_way_and_for_independent_ones(chances, expected):
    devices = [DeviceChance(id=f"m{i}", chance=chance) for i, chance in enumerate(chances)]
    account = Account(
        confidence=0.9,
        served=sum(chance >= 0.9 for chance in chances),
        likely=[],
        left_out=[],
        out_of_reach=[],
        expected=sum(chances),
    )
    assert Coverage(account, Assessment.model_construct(devices=devices)).range == expected
