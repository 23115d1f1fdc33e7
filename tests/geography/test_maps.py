import cartopy.crs as ccrs
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from zdsub.errors import InputError
from zdsub.geography.basemap import outlines
from zdsub.geography.projection import EqualAreaProjection
from zdsub.geography.relief import relief_window
from zdsub.grid import EARTH_RADIUS_KM, Grid

FRANCE = (-5.5, 41, 10, 51.5)
FIJI = (176, -20, -178, -15)


def rim(xmin, ymin, xmax, ymax):
    box = shapely.segmentize(shapely.box(xmin, ymin, xmax, ymax), (xmax - xmin + ymax - ymin) / 800)
    return shapely.get_coordinates(box).T


def test_relief_has_the_alps_and_no_sea():
    lon, lat, heights = relief_window(FRANCE)
    row, column = np.unravel_index(np.nanargmax(heights), heights.shape)
    assert 6.5 < lon[column] < 8.5 and 45.5 < lat[row] < 46.7
    assert np.isnan(heights[np.searchsorted(lat, 45), np.searchsorted(lon, -3)])


@pytest.mark.parametrize("bounds", [FRANCE, (176, -20, 182, -15)])
def test_coasts_are_clipped_and_never_jump(bounds):
    coasts = outlines(bounds).coasts
    assert (np.nanmin(coasts, axis=0) >= bounds[:2]).all()
    assert (np.nanmax(coasts, axis=0) <= bounds[2:]).all()
    assert np.nanmax(np.abs(np.diff(coasts, axis=0))) <= 0.5


def test_outlines_run_past_the_date_line():
    lon = outlines(FIJI).coasts[:, 0]
    assert np.nanmin(lon) < 178 and np.nanmax(lon) > 181


def test_an_inland_region_has_its_state_borders():
    kansas = outlines((-103, 36, -94, 41))
    assert kansas.coasts.shape == (0, 2)
    assert np.nanmin(np.hypot(*(kansas.borders - [-102.05, 40]).T)) < 0.1  # its north-west corner


@pytest.mark.parametrize("bounds", [FRANCE, FIJI])
def test_the_projection_keeps_areas_inverts_and_matches_cartopy(bounds):
    projection = EqualAreaProjection(bounds)
    lon, lat = rim(*projection.bounds)
    x, y = projection.forward(lon, lat)
    area = shapely.Polygon(np.column_stack([x, y])).area
    assert area == pytest.approx(Grid.from_bounds(bounds, 0.5).areas().sum(), rel=1e-6)
    np.testing.assert_allclose(projection.inverse(x, y), [lon, lat], atol=1e-8)
    sphere = ccrs.Globe(ellipse=None, semimajor_axis=1000 * EARTH_RADIUS_KM, flattening=0)
    theirs = ccrs.LambertAzimuthalEqualArea(*projection.centre, globe=sphere)
    metres = theirs.transform_points(ccrs.PlateCarree(), lon, lat)
    np.testing.assert_allclose(metres[:, :2].T / 1000, [x, y], atol=1e-6)


def test_the_projection_keeps_the_breaks_between_lines():
    lon, lat = outlines(FRANCE).coasts.T
    x, _ = EqualAreaProjection(FRANCE).forward(lon, lat)
    np.testing.assert_array_equal(np.isnan(x), np.isnan(lon))


@given(st.floats(-180, 179), st.floats(-80, 40), st.floats(0.1, 60), st.floats(0.1, 40))
def test_the_window_is_inside_the_box_and_cannot_grow(west, south, width, height):
    projection = EqualAreaProjection((west, south, west + width, south + height))
    box = shapely.Polygon(np.column_stack(projection.forward(*rim(*projection.bounds))))
    window = np.array(projection.window)
    sizes = np.tile(window[2:] - window[:2], 2)
    box = box.buffer(1e-4 * sizes.min())
    assert box.covers(shapely.box(*window))
    for growth in np.diag(0.02 * sizes * [-1, -1, 1, 1]):
        assert not box.covers(shapely.box(*window + growth))


def test_a_window_round_the_world_is_refused():
    with pytest.raises(InputError, match="too large to flatten"):
        _ = EqualAreaProjection((-180, -60, 180, 60)).window
