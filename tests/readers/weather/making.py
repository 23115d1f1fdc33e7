"""Small generated weather files, whose right answers follow from a formula."""

import eccodes
import numpy as np
import xarray as xr

from zdsub.catalog.covariates import CovariateSpec
from zdsub.grid import Grid
from zdsub.readers.weather import open_covariate

GRID = Grid.from_bounds((-2, 44, 2, 47), 1)
START = np.datetime64("2020-06-01T00", "ns")


def at(*hours):
    return START + np.array(hours) * np.timedelta64(1, "h")


def slope(lon, lat):
    """Linear, so that means and interpolation are exact."""
    return 2.0 * np.asarray(lon)[None, :] + 3.0 * np.asarray(lat)[:, None]


def weather(hours=range(12), lon=GRID.lon, lat=GRID.lat, name="x", **attrs):
    """The slope plus the hour."""
    values = np.array(hours)[:, None, None] + slope(lon, lat)
    coordinates = {"time": at(*hours), "lat": np.asarray(lat), "lon": np.asarray(lon)}
    return xr.Dataset({name: (("time", "lat", "lon"), values, attrs)}, coordinates)


def uniform(hours, values, name="x", **attrs):
    """One value for each hour, the same in every cell."""
    dataset = weather(hours, name=name, **attrs)
    dataset[name].values[:] = np.reshape(values, (-1, 1, 1))
    return dataset


def expected(*offsets, grid=GRID):
    return np.array(offsets)[:, None, None] + slope(grid.lon, grid.lat)


def source(folder, *datasets, path="*.nc", **keys):
    """Save the datasets in `folder`, and open a covariate on what `path` matches there."""
    for number, dataset in enumerate(datasets):
        dataset.to_netcdf(folder / f"{number}.nc")
    return open_covariate("x", CovariateSpec(path=str(folder / path), **keys), folder / "scratch")


def read_all(covariate, grid=GRID, hours=6):
    return covariate.read(grid, covariate.covered(hours), hours)


def series(covariate, hours=6):
    """{starting hour: value in the first cell}."""
    starts = (covariate.covered(hours) - START) // np.timedelta64(1, "h")
    values = read_all(covariate, hours=hours)[:, 0, 0].astype(float).round(3)
    return dict(zip(starts.tolist(), values.tolist(), strict=True))


def grib(values, edition=2, run=0, layout=None, **keys):
    """One message on GRID's cells. `values` is a number, or an array from the south."""
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    settings = {
        "Ni": 4,
        "Nj": 3,
        "latitudeOfFirstGridPointInDegrees": 46.5,
        "latitudeOfLastGridPointInDegrees": 44.5,
        "longitudeOfFirstGridPointInDegrees": 358.5,
        "longitudeOfLastGridPointInDegrees": 1.5,
        "iDirectionIncrementInDegrees": 1,
        "jDirectionIncrementInDegrees": 1,
        "dataDate": 20200601,
        "dataTime": 100 * run,
        "bitsPerValue": 24,
        "bitmapPresent": 1,
    }
    for key, value in (settings | keys).items():
        eccodes.codes_set(handle, key, value)
    plane = np.nan_to_num(np.broadcast_to(values, GRID.shape)[::-1].astype(float), nan=9999)
    eccodes.codes_set_values(handle, (layout(plane) if layout else plane).ravel())
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message
