"""Finer cells are averaged, coarser ones interpolated, and nothing is extrapolated."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyproj import CRS, Transformer
from scipy.interpolate import RegularGridInterpolator

from tests.readers.weather.making import GRID, at, expected, read_all, source, weather
from zdsub.errors import InputError
from zdsub.grid import Grid
from zdsub.readers.weather import limits
from zdsub.readers.weather.mesh import LonLatMesh
from zdsub.readers.weather.regrid import regridder


def move(values, lon, lat, grid):
    mover = regridder(LonLatMesh.of(lon, lat), grid)
    return mover.read(lambda _, window: window.cut(values[None]), np.array([0]))[0]


@pytest.mark.parametrize("batch", [10**6, 20])
def test_finer_cells_are_averaged_by_area_in_strips_of_any_size(monkeypatch, batch):
    monkeypatch.setattr(limits, "BATCH_VALUES", batch)
    fine = Grid.from_bounds(GRID.bounds, 0.25)
    values = np.random.default_rng(0).random(fine.shape)
    values[5, 5] = np.nan
    total, area = (
        part.reshape(3, 4, 4, 4).sum(axis=(1, 3)) for part in (values * fine.areas(), fine.areas())
    )
    assert_allclose(move(values, fine.lon, fine.lat, GRID), total / area, rtol=1e-6)


@given(st.sampled_from([1, 1.5, 2.5]), st.integers(-15, 15), st.integers(-15, 15))
def test_coarser_and_shifted_cells_match_scipy_and_stop_at_the_edge(step, east, north):
    lon, lat = east / 10 + step * np.arange(-1, 2), 45.5 + north / 10 + step * np.arange(-1, 2)
    values = np.random.default_rng(1).random((3, 3))
    peer = RegularGridInterpolator((lat, lon), values, bounds_error=False)
    truth = peer(tuple(np.meshgrid(GRID.lat, GRID.lon, indexing="ij")))
    assert_allclose(move(values, lon, lat, GRID), truth, rtol=1e-5)


def test_cells_partly_or_wholly_outside_are_missing(tmp_path):
    fine = Grid.from_bounds((-1.5, 44, 2, 47), 0.25)
    covariate = source(tmp_path, weather([0], fine.lon, fine.lat))
    assert np.isnan(read_all(covariate)[0]).mean(axis=0).tolist() == [1, 0, 0, 0]
    assert np.isnan(read_all(covariate, Grid.from_bounds((50, 0, 52, 2), 1))).all()


@pytest.mark.parametrize("step", [0.5, 1, 2])
@pytest.mark.parametrize(("first", "last"), [(0, 359), (-180, 179), (0, 360)])
def test_a_global_file_has_no_seam(step, first, last):
    lon, lat = np.arange(first, last + 1.0), np.arange(-4.0, 5)
    for centre in (0, 180):
        grid = Grid.from_bounds((centre - 4, -2, centre + 4, 2), step)
        values = np.tile((lon - centre + 180) % 360 - 180, (9, 1))
        truth = np.tile((grid.lon - centre + 180) % 360 - 180, (grid.n_lat, 1))
        assert_allclose(move(values, lon, lat, grid), truth, atol=1e-5)


def test_a_box_across_the_date_line(tmp_path):
    grid = Grid.from_bounds((178, -20, -178, -17), 1)
    data = weather([0], grid.lon, grid.lat)
    covariate = source(tmp_path, data.assign_coords(lon=(data.lon + 180) % 360 - 180).sortby("lon"))
    assert covariate.native_grid() == grid
    assert_allclose(read_all(covariate, grid), expected(0, grid=grid))


@pytest.mark.parametrize("described_by", ["points", "projection"])
@pytest.mark.parametrize(("kilometres", "meridian"), [(20, 0), (150, 0), (20, 180)])
def test_lambert(tmp_path, described_by, kilometres, meridian):
    crs = CRS(proj="lcc", lat_1=44, lat_2=49, lat_0=45.5, lon_0=meridian + 1, ellps="WGS84")
    axis = np.arange(-450.0, 451, kilometres)
    to_degrees = Transformer.from_crs(crs, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(axis * 1000, axis * 1000))
    values = 2 * ((lon - meridian + 180) % 360 - 180) + 3 * lat
    data = xr.Dataset({"v": (("time", "y", "x"), values[None])}, {"time": at(0)})
    if described_by == "points":
        data = data.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    else:
        data = data.assign_coords({name: (name, axis, {"units": "km"}) for name in "xy"})
        data = data.assign(lambert=((), 0, crs.to_cf()))
        data.v.attrs["grid_mapping"] = "lambert"
    covariate = source(tmp_path, data)
    wide = read_all(covariate, Grid.from_bounds((meridian - 2, 44, meridian + 12, 47), 1))
    assert_allclose(wide[:, :, :4], expected(0), atol=0.02)
    assert np.isnan(wide[:, :, 10:]).all()
    with pytest.raises(InputError, match="needs a 'grid'"):
        covariate.native_grid()


def test_a_finer_curved_mesh_is_averaged_not_sampled(tmp_path):
    row, column = np.mgrid[:120, :140]
    lon, lat = -4 + 0.05 * column + 0.01 * row, 43.5 + 0.05 * row - 0.01 * column
    data = xr.Dataset(
        {"v": (("y", "x"), (row % 4 == 0) * 4.0)},
        {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)},
    )
    assert_allclose(source(tmp_path, data).read_static(GRID), 1, atol=0.03)
