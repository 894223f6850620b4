import gzip
import tracemalloc
from dataclasses import replace

import pytest

from ssp_importers.spectrum.free_channels import import_free_channels
from ssp_importers.spectrum.occupancy import SpectrumOptions, import_spectrum
from ssp_solver import InputError

USUAL = SpectrumOptions(None, None, 1e6, None, 6, False, 0.9)


def row(low_mhz, *levels, bins=None, time="10:00:00"):
    high_mhz = low_mhz + (bins or len(levels))
    return f"2026-01-01, {time}, {low_mhz}000000, {high_mhz}000000, 1000000.00, 9, {', '.join(map(str, levels))}\n"


CAPTURE = row(100, -50.5, -50, -20) + row(103, -50, -50) + row(100, -50, -30, -20) + row(103, -50, -50)


@pytest.fixture
def free_mhz(tmp_path):
    def run(content, **options):
        (tmp_path / "sweep").write_bytes(content if isinstance(content, bytes) else content.encode())
        return [
            hz / 1e6 for hz in import_spectrum(tmp_path / "sweep", replace(USUAL, **options))["bandwidth"]["samples_hz"]
        ]

    return run


@pytest.mark.parametrize(
    "content",
    [
        CAPTURE,
        gzip.compress(CAPTURE.encode()),
        ("Roof, May\n\n" + CAPTURE).replace("\n", "\r\n").encode("utf-16"),
        CAPTURE.replace(", ", ";").replace(".", ","),
        CAPTURE + row(100, -50, -50, -50) + "2026-01-01, 10:00",
    ],
    ids=["clean", "gzip", "UTF-16 with a title", "decimal commas", "cut off"],
)
def test_each_sweep_gives_one_sample(free_mhz, content):
    assert free_mhz(content) == [4, 3]


def test_the_options_narrow_what_counts(free_mhz):
    assert free_mhz(CAPTURE, contiguous=True) == [2, 2]
    assert free_mhz(CAPTURE, channel_hz=2e6) == [2, 0]
    assert free_mhz(CAPTURE, threshold_db=-25) == [4, 4]


def test_a_range_that_is_all_signal_is_not_taken_for_the_noise_floor(free_mhz):
    assert free_mhz(CAPTURE, low_hz=102e6, high_hz=103e6) == [0, 0]


def test_what_has_no_valid_reading_is_never_free(free_mhz):
    assert free_mhz(row(100, -50, "nan", "-inf", "-1.#J", "") + row(106, -50, bins=2), high_hz=110e6) == [2]


def test_rtl_powers_repeated_bin_and_hackrfs_order_do_not_confuse_it(free_mhz):
    assert free_mhz(row(100, -50, -20, -20, bins=2) + row(102, -50, -50, -50, bins=2)) == [3]
    assert free_mhz(
        "".join(row(low, *[-50] * 5, time=f"10:00:00.{n}") for n, low in enumerate([0, 10, 5, 15] * 2))
    ) == [20, 20]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("id,x,y\n", {}, "no row of date"),
        (CAPTURE + "oops\n" * 2 + CAPTURE, {}, "row 5.*Bad rows: 2 of 10"),
        (CAPTURE + row(100, -50, -50, -50) * 3, {}, "3 of 5 sweeps miss part of the range"),
        (CAPTURE, {"low_hz": 470, "high_hz": 478}, "no part of the capture, 100M to 105M"),
        (gzip.compress(CAPTURE.encode())[:-12], {}, "broken gzip"),
    ],
    ids=["no sweep", "stray rows", "mostly interrupted", "MHz for Hz", "broken gzip"],
)
def test_a_bad_capture_is_explained(free_mhz, content, options, words):
    with pytest.raises(InputError, match=words):
        free_mhz(content, **options)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(tmp_path):
    def peak(sweeps):
        (tmp_path / "sweep").write_text(row(100, *[-50.25] * 500) * sweeps)
        tracemalloc.start()
        import_spectrum(tmp_path / "sweep", USUAL)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(400) < 1.5 * peak(40)


@pytest.fixture
def channels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "roof").write_text(CAPTURE)
    (tmp_path / "yard").write_text(row(100, -20, -50, -20, -50) * 2)

    def run(*arguments, max_power_dbm=None, **options):
        band = import_free_channels(arguments, replace(USUAL, **options), max_power_dbm)
        return {one["id"]: (one["free_share"], one.get("max_power_dbm")) for one in band["channels"]}

    return run


def test_each_channel_has_the_share_of_sweeps_that_found_it_free(channels):
    assert list(channels("roof").values()) == [(1, None), (0.5, None), (0, None), (1, None), (1, None)]


def test_a_node_is_left_out_of_a_channel_that_is_busy_or_unread_there(channels):
    assert channels("a=roof", "b=yard") == {
        "100-101MHz": (1, {"a": 90}),
        "101-102MHz": (1, {"b": 90}),
        "103-104MHz": (1, {"a": 90, "b": 90}),
        "104-105MHz": (1, {"a": 90}),
    }
    assert channels("a=roof", "b=yard", confidence=0.5, max_power_dbm=0)["101-102MHz"] == (0.5, {"a": 0, "b": 0})


@pytest.mark.parametrize(
    ("arguments", "options", "fix"),
    [
        (["roof", "b=yard"], {}, "is not NODE=FILE"),
        (["roof"], {"contiguous": True}, "Remove one of the two"),
        (["roof"], {"max_power_dbm": 20}, "Give NODE=FILE"),
        (["a=roof"], {"max_power_dbm": 200}, "Write -90 to 90"),
        (["roof"], {"channel_hz": 1e4}, "makes 1 to 256"),
        (["a=roof", "b=yard"], {"low_hz": 104e6}, "yard: .* no part of the capture"),
    ],
)
def test_channels_that_cannot_be_made_get_the_fix(channels, arguments, options, fix):
    with pytest.raises(InputError, match=fix):
        channels(*arguments, **options)
