import numpy as np
import pytest
from pyproj import Geod

from ssp_documents.errors import InputError
from ssp_documents.nodes import Position
from ssp_propagation.plane import Plane


def test_metres_stay_as_they_are():
    positions = [Position(x_m=0, y_m=-5), Position(x_m=700, y_m=0)]
    plane = Plane.around(positions)
    assert not plane.is_geographic
    assert plane.xy_m(positions).tolist() == [[0, -5], [700, 0]]
    with pytest.raises(InputError, match="Give lat and lon"):
        plane.lon_lat(np.zeros((1, 2)))


@pytest.mark.parametrize(
    "lon_lat",
    [[(7.5, 46.5), (7.9, 46.2)], [(179.95, -17), (-179.9, -16.9)], [(0, 0), (0.1, 0)], [(10, 89.95), (-150, 89.9)]],
    ids=["Alps", "date line", "zero", "pole"],
)
def test_distances_are_those_on_the_earth_and_positions_come_back(lon_lat):
    positions = [Position(lon=lon, lat=lat) for lon, lat in lon_lat]
    plane = Plane.around(positions)
    xy_m = plane.xy_m(positions)
    geodesic_m = Geod(ellps="WGS84").inv(*lon_lat[0], *lon_lat[1])[2]
    assert np.linalg.norm(xy_m[1] - xy_m[0]) == pytest.approx(geodesic_m, rel=1e-5)
    assert plane.lon_lat(xy_m) == pytest.approx(np.array(lon_lat), abs=1e-7)


def test_a_mistyped_site_does_not_move_the_centre():
    town = [Position(lat=46.5, lon=7.5 + step / 100) for step in range(3)]
    assert np.abs(Plane.around([*town, Position(lat=0, lon=0)]).xy_m(town)).max() < 2000


def test_no_position_and_one_position_keep_their_shape():
    one = [Position(lat=1, lon=2)]
    assert Plane.around([]).xy_m([]).shape == Plane.around(one).xy_m([]).shape == (0, 2)
    assert Plane.around(one).xy_m(one) == pytest.approx(np.zeros((1, 2)), abs=1e-6)


@pytest.mark.parametrize("order", [1, -1])
def test_degrees_and_metres_cannot_be_mixed(order):
    positions = [Position(lat=1, lon=2), Position(x_m=1, y_m=2)][::order]
    with pytest.raises(InputError, match="in the same way"):
        Plane.around(positions).xy_m(positions)
