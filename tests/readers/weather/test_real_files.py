"""Providers' own files, against values that xarray, cfgrib and SciPy read from them."""

import eccodes
import numpy as np
import pytest
import xarray as xr
from cfgrib import FileStream
from numpy.testing import assert_allclose
from pyproj import Proj
from scipy.interpolate import RegularGridInterpolator

from tests.readers.weather.making import read_all
from tests.support import real_data
from zdsub.catalog.covariates import CovariateSpec
from zdsub.errors import InputError
from zdsub.grid import Grid
from zdsub.readers.weather import describe_files, open_covariate

NAM = "weather/nam.t00z.awp21100.tm00.grib2"


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("scratch")


def covariate(path, scratch, **keys):
    return open_covariate("x", CovariateSpec(path=str(path), **keys), scratch)


def cfgrib(path):
    options = {"indexpath": ""}
    return xr.load_dataset(path, engine="cfgrib", backend_kwargs=options, decode_timedelta=True)


def test_new_era5_over_the_plains(scratch):
    folder = real_data("plains-hail/era5")
    wind = covariate(folder / "era5_winds_*.nc", scratch, variable="u", level=500)
    values = read_all(wind, Grid.from_bounds((-102.5, 33.5, -94.5, 41.5), 1))
    assert values.size == 93_696
    direct = xr.load_dataset(folder / "era5_winds_2021_09.nc").u.sel(pressure_level=500)
    hourly = direct.sel(latitude=np.arange(34, 42), longitude=np.arange(-102, -94)).values
    assert_allclose(values[-120:], hourly.reshape(120, 6, 8, 8).mean(axis=1), atol=1e-5)


@pytest.mark.parametrize("name", ["2m", "10m", "3D_height", "PRECIP"])
def test_every_arpege_variable(scratch, name):
    path = real_data(f"meteonet/arpege_{name}_SE_20180501000000.grib")
    direct = cfgrib(path).sortby("latitude")
    assert {info.name for info in describe_files([path], scratch)} == set(direct)
    for variable, field in direct.items():
        level = 500 if name == "3D_height" else None
        field = field.sel(heightAboveGround=level) if level else field
        hours = field.step.values // np.timedelta64(1, "h")
        if name == "PRECIP":
            truth = np.diff(field.values[hours % 6 == 0], axis=0, prepend=0).clip(0)
        else:
            truth = [field.values[hours // 6 == period].mean(axis=0) for period in range(4)]
        ours = covariate(path, scratch, variable=variable, level=level)
        assert ours.native_grid() == Grid.from_bounds((1.95, 41, 9.95, 46.3), 0.1)
        assert_allclose(read_all(ours, ours.native_grid()), truth, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("variable", ["lsm", "h"])
def test_meteonet_masks_are_static_despite_their_impossible_date(scratch, variable):
    path = real_data("meteonet/SE_masks.grib")
    with path.open("rb") as stream:
        handles = [eccodes.codes_grib_new_from_file(stream) for _ in range(2)]
    direct = {eccodes.codes_get(h, "shortName"): eccodes.codes_get_values(h) for h in handles}
    ours = covariate(path, scratch, variable=variable)
    values = ours.read_static(ours.native_grid())
    assert_allclose(values[::-1].ravel(), direct[variable], rtol=1e-6)


@pytest.mark.parametrize("suffix", ["nc", "grib"])
def test_global_cape_across_greenwich_and_the_date_line(scratch, suffix):
    path = real_data(f"weather/CAPE_Jul_07.{suffix}")
    direct = (cfgrib(path) if suffix == "grib" else xr.load_dataset(path)).cape.squeeze()
    ours = covariate(path, scratch)
    for west in (-10.125, 169.875):
        grid = Grid(west, 0.125, 0.25, 0.25, 80, 200)
        values = read_all(ours, grid)[0]
        assert_allclose(values, direct.sel(longitude=grid.lon % 360, latitude=grid.lat), atol=1e-3)
        assert values.min() == 0


def test_every_nam_field_on_its_lambert_grid(scratch):
    path, grid = real_data(NAM), Grid.from_bounds((-100, 35, -96, 38), 0.5)
    # NCEP's grid 211, from its definition rather than from the file.
    lambert = Proj(proj="lcc", lat_1=25, lat_2=25, lat_0=25, lon_0=-95, R=6371229)
    west, south = lambert(-133.459, 12.19)
    x, y = lambert(*np.meshgrid(grid.lon, grid.lat))
    axes = south + 81271 * np.arange(65), west + 81271 * np.arange(93)
    variables = {(info.name, info.level_type): info for info in describe_files([path], scratch)}
    assert sum(len(info.levels) or 1 for info in variables.values()) == 181
    for _, message in FileStream(str(path)).items():
        name = message["cfVarName"].replace("unknown", "p_0_3_196")
        info = variables[name, message["typeOfLevel"]]
        keys = {"level_type": info.level_type, "level": message["level"] if info.levels else None}
        ours = covariate(path, scratch, variable=name, static=True, **keys).read_static(grid)
        direct = message["values"].reshape(65, 93)
        truth = RegularGridInterpolator(axes, direct)((y, x))
        assert_allclose(ours, truth, atol=1e-3 * np.ptp(direct), err_msg=name)


def test_nam_choices(scratch):
    path, grid = real_data(NAM), Grid.from_bounds((-100, 35, -98, 37), 1)
    assert_allclose(
        read_all(covariate(path, scratch, variable="cape"), grid),
        read_all(covariate(path, scratch, variable="cape", level_type="surface"), grid),
    )
    with pytest.raises(InputError, match=r"several types of level.*tropopause.*'level_type'"):
        covariate(path, scratch, variable="t")
    theta_w = read_all(covariate(path, scratch, variable="theta_w"), grid)
    assert 285 < theta_w.min() < theta_w.max() < 300


def test_wrf_with_a_moving_nest(scratch):
    path = real_data("weather/mercator_sample.nc")
    direct = xr.load_dataset(path)
    grid = Grid.from_bounds((-90.5, 24, -89.5, 25), 0.05)

    def truth(variable, step):
        field = direct[variable][step]
        axes = {"south_north": field.XLAT[:, 0].values, "west_east": field.XLONG[0].values}
        return field.assign_coords(axes).interp(south_north=grid.lat, west_east=grid.lon).values

    temperature = read_all(covariate(path, scratch, variable="T2"), grid)
    means = [(truth("T2", step) + truth("T2", step + 1)) / 2 for step in (0, 2)]
    assert np.isfinite(means).mean() > 0.5
    assert_allclose(temperature, means, atol=0.005)
    rain = read_all(covariate(path, scratch, variable="RAINC"), grid)
    assert_allclose(rain[0], (truth("RAINC", 2) - truth("RAINC", 0)).clip(0), atol=0.05)
