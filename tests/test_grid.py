import numpy as np
import pytest
from pyproj import Geod

from zdsub.errors import InputError
from zdsub.grid import EARTH_RADIUS_KM, Grid
from zdsub.periods import Calendar

FRANCE = Grid.from_bounds((-5.5, 41, 10, 51.5), 0.1)


def test_every_written_edge_starts_its_cell():
    lon = np.array([float(f"{tenths / 10:.1f}") for tenths in range(-55, 100)])
    assert FRANCE.locate(lon, np.full(155, 41.0)).tolist() == list(range(155))
    assert FRANCE.locate(lon % 360, np.full(155, 41.0)).tolist() == list(range(155))
    lat = np.array([float(f"{tenths / 10:.1f}") for tenths in range(410, 515)])
    assert FRANCE.locate(np.full(105, -5.5), lat).tolist() == list(range(0, 105 * 155, 155))
    assert FRANCE.locate([10.0, 0.0, -5.5001], [45.0, 51.5, 45.0]).tolist() == [-1, -1, -1]


def test_a_grid_may_cross_the_date_line():
    grid = Grid.from_bounds((178, -1, -178, 0), 1)
    assert grid.locate([179.5, 180, -180, -178.5, -178], [-0.5] * 5).tolist() == [1, 2, 2, 3, -1]


def test_areas_match_geodesic_polygons():
    sphere = Geod(a=EARTH_RADIUS_KM * 1000, f=0)
    area, _ = sphere.polygon_area_perimeter([0, 0.1, 0.1, 0], [46, 46, 46.1, 46.1])
    assert FRANCE.areas()[50, 7] == pytest.approx(area / 1e6, rel=1e-6)


@pytest.mark.parametrize(
    ("bounds", "step", "cause"),
    [
        ((-5.5, 41, 10, 51.5), 0.0001, "the limit is"),
        ((0, 0, 1, 1), 0.3, "whole number"),
        ((0, 50, 1, 40), 0.1, "south"),
        ((0, 0, 1, 1), 0, "cell size"),
    ],
)
def test_impossible_grids_are_refused(bounds, step, cause):
    with pytest.raises(InputError, match=cause):
        Grid.from_bounds(bounds, step)


def test_selections_name_their_strata():
    calendar = Calendar()
    assert len(calendar.strata()) == 16
    assert calendar.strata("fall", "06") == [("fall", 6)]
    with pytest.raises(InputError, match="Did you mean 'summer'"):
        calendar.strata("sumer")
    with pytest.raises(InputError, match="0, 6, 12, 18"):
        calendar.strata("summer", 13)
