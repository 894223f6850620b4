import pytest

from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState
from ssp_propagation import predict
from tests.support.ground import position, ridge, write_geotiff


def state_with(devices):
    nodes = [{"id": "bs", "role": "base_station", "position": position(-1000, -1000).to_dict()}]
    return NetworkState.parse({"nodes": nodes, "devices": devices})


def test_a_state_names_its_terrain_and_keeps_a_relief_with_the_ridge_in_place(tmp_path):
    state = state_with([{"id": "m", "position": position(1000, 1000).to_dict()}])
    found = predict(state, terrain=write_geotiff(tmp_path / "hills.tif", ridge(at_east_m=500)))
    kept = NetworkState.parse(found.state.to_json()).provenance
    assert (kept.terrain, kept.readings, kept.gains, kept.warnings) == (["hills.tif"], 0, 1, found.warnings)
    row, west, east = kept.relief.heights_m[30], kept.relief.south_west.lon, kept.relief.north_east.lon
    assert max(row) == pytest.approx(420, abs=3)
    assert west + (east - west) * row.index(max(row)) / (len(row) - 1) == pytest.approx(position(500, 0).lon, abs=5e-4)


def test_a_state_keeps_the_measured_error_and_counts_what_was_extrapolated():
    spots = [(90 * i - 800, 110 * j - 800) for i in range(6) for j in range(6)]
    drive = [
        {"id": f"p{k}", "position": position(*spot).to_dict(), "gains_db": {"bs": -100 - sum(spot) / 50 + k % 5}}
        for k, spot in enumerate(spots)
    ]
    places = {"near": (-600, -600), "far": (20_000, 0)}
    state = state_with([{"id": name, "position": position(*spot).to_dict()} for name, spot in places.items()])
    found = predict(state, state_with(drive))
    kept = NetworkState.parse(found.state.to_json()).provenance
    assert (kept.readings, kept.gains, kept.extrapolated_gains, kept.extrapolated_devices) == (36, 2, 1, 1)
    assert kept.accuracy.error_db == found.accuracy.error_db


def test_a_ragged_relief_is_refused_by_name():
    corner = position(0, 0).to_dict()
    relief = {"south_west": corner, "north_east": corner, "heights_m": [[1, 2], [1, 2, 3]]}
    with pytest.raises(InputError, match=r"provenance\.relief\.heights_m needs rows of one length"):
        NetworkState.parse(state_with([]).to_dict() | {"provenance": {"relief": relief}})
