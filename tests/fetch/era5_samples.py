"""ERA5 for the stand-ins, as a Dataset in the providers' names: real in part, or simulated."""

import numpy as np
import xarray as xr

from tests.support import real_data
from zdsub.date_ranges import DateRanges
from zdsub.fetch.era5 import VARIABLES

HAIL_BOUNDS = (-101.5, 36.5, -99.5, 38.5)  # within one of Earthmover's tiles
LEVELS = [850.0, 700.0, 500.0]
UNITS = {variable.name: variable.units for variable in VARIABLES}


def axes(days, bounds):
    """The hours of the days and of one day either side, and the points in and around the box."""
    dates = DateRanges.parse(days).days()
    hours = np.unique(dates[:, None] + np.arange(-24, 49).astype("m8[h]"))
    west, south, east, north = (edge * 4 for edge in bounds)
    east += 1440 * (east < west)
    return {
        "valid_time": hours.astype("M8[ns]"),
        "latitude": np.arange(np.ceil(north), np.floor(south) - 1, -1) / 4,
        "longitude": np.arange(np.floor(west), np.ceil(east) + 1) / 4,
    }


def with_the_rest(cape, tcwv, u, v):
    """The other fields are INVENTED from these four, with enough noise to be told apart."""
    random = np.random.default_rng(0)

    def noise(size):
        return cape.copy(data=size * random.standard_normal(cape.shape, np.float32))

    def on_levels(*fields):
        return xr.concat(fields, xr.DataArray(LEVELS, dims="pressure_level", name="pressure_level"))

    hour = cape.valid_time.dt.hour + cape.longitude / 15
    t2m = 283 + 0.4 * tcwv + 5 * np.cos((hour - 15) * np.pi / 12) + noise(1)
    humidity = (20 + 1.5 * tcwv + noise(10)).clip(1, 100)
    (u850, u500), (v850, v500) = (
        [w.sel(pressure_level=p, drop=True) for p in (850, 500)] for w in (u, v)
    )
    fields = {
        "cape": cape,
        "cp": (1e-6 * np.sqrt(cape) * (tcwv - 25 + noise(5))).clip(0),
        "tcwv": tcwv,
        "t2m": t2m,
        "t": on_levels(t2m - 6 + noise(1), t2m - 16, t2m - 34),
        "r": on_levels(humidity, (humidity - 10 + noise(10)).clip(1, 100), humidity / 2),
        "u": on_levels(u850, (u850 + u500) / 2, u500),
        "v": on_levels(v850, (v850 + v500) / 2, v500),
    }
    weather = xr.Dataset(fields).astype("f4").transpose("valid_time", ..., "latitude", "longitude")
    for name in weather:
        weather[name].attrs = {"units": UNITS[name]}
    weather.pressure_level.attrs["units"] = "hPa"
    return weather


def hail_era5(days="2020-05-10..2020-05-30, 2021-05-10..2021-05-30", bounds=HAIL_BOUNDS):
    """CAPE, water vapour and the wind at 850 and 500 hPa are real, interpolated from 1°.

    The real files cover April to September of 2020 and 2021, 103–94°W and 33–42°N.
    """
    wanted, folder = axes(days, bounds), real_data("plains-hail/era5")
    hours = wanted.pop("valid_time")
    months = [str(month).replace("-", "_") for month in np.unique(hours.astype("M8[M]"))]
    single, winds = (
        xr.concat([xr.load_dataset(folder / f"era5_{kind}_{m}.nc") for m in months], "valid_time")
        .reset_coords(drop=True)
        .sel(valid_time=hours)
        .interp(latitude=wanted["latitude"])
        .interp(longitude=wanted["longitude"])
        for kind in ("single", "winds")
    )
    return with_the_rest(single.cape.clip(0), single.tcwv, winds.u, winds.v)


def simulated_era5(days, bounds):
    """SIMULATED: noise, in which no two hours or points agree. It needs no files."""
    coords, random = axes(days, bounds), np.random.default_rng(1)

    def uniform(low, high, **more):
        every = more | coords
        values = random.random([len(axis) for axis in every.values()], np.float32)
        return xr.DataArray(low + (high - low) * values, every, list(every))

    u, v = (uniform(-30, 30, pressure_level=[850, 500]) for _ in "uv")
    return with_the_rest(uniform(0, 3000), uniform(5, 50), u, v)
