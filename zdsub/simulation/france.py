"""A simulated France, written as the ordinary files that a user would bring.

The paper's data are not public. This stand-in, our extension, has its calendar and its covariates,
real geography, and coefficients that are known. Each month is made on its own, from the seed:

1. Random fields (`random_field.py`) and the ground give the weather (`weather.py`).
2. The paper's log-linear model turns that into an intensity (`intensity.py`).
3. A log-normal field with mean one, which no covariate shows, multiplies the intensity.
4. Strikes are drawn with that intensity, in moving storms (`storms.py`).

Given the weather, each voxel's expected count is thus exactly the model's, while the counts are far
from Poisson. The data suit tests and teaching. They say nothing about real lightning, and favour
the linear form, which is true here. Any change to the numbers needs a new `SIMULATOR_VERSION`.
"""

import glob
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import netCDF4
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from zdsub.catalog.covariates import CovariateSpec
from zdsub.catalog.dataset import DatasetSpec
from zdsub.catalog.events import EventsSpec
from zdsub.date_ranges import ALL_DAYS
from zdsub.epochs import HOUR
from zdsub.errors import CatalogError, StoreError
from zdsub.geography.covariates import BUILTIN_ATTRIBUTES, builtin_fields
from zdsub.grid import Grid, wrap_longitude
from zdsub.notices import Notice, Remedy, Setting, quoted_key
from zdsub.parallel import thread_map
from zdsub.periods import ONE_MONTH, month_numbers, year_numbers
from zdsub.progress import report_progress
from zdsub.readers.hdf5 import NETCDF_LOCK
from zdsub.simulation.intensity import PERIOD_HOURS, true_coefficients, true_intensity
from zdsub.simulation.storms import outbreak_factor, simulate_strikes
from zdsub.simulation.weather import (
    ORIGIN,
    WEATHER_ATTRIBUTES,
    Terrain,
    simulate_weather,
    steering_wind,
)

__all__ = ["true_coefficients", "write_france"]

STRIKE_YEARS = range(2010, 2016)
WEATHER_YEARS = range(2013, 2016)

_LABEL = "Simulated by zdsub. Not observations, and not a forecast."
_TASK = "Simulating weather and strikes"
_STRIKE_STREAM = 0  # the weather's random streams count from 1


def write_france(spec: DatasetSpec, folder: Path) -> DatasetSpec:
    """Write the files of a `simulate` dataset into `folder`; return the spec that reads them."""
    if spec.simulate is None or spec.grid is None:
        raise CatalogError("Only a dataset with 'simulate' and 'grid' can be simulated.")
    _check_calendar(spec)
    months: np.ndarray = np.arange(
        f"{STRIKE_YEARS[0]}-01", f"{STRIKE_YEARS[-1] + 1}-01", dtype="datetime64[M]"
    )
    report_progress(_TASK, 0, len(months))
    grid = spec.grid.to_grid()
    static, _ = builtin_fields(grid, BUILTIN_ATTRIBUTES)
    france = _France(spec.simulate.seed, grid, static, Terrain.from_fields(grid, static), folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tables = []
        for table in thread_map(france.simulate_month, months):
            tables.append(table)
            report_progress(_TASK, len(tables), len(months))
        strikes = pa.concat_tables(tables).replace_schema_metadata({"source": _LABEL})
        pq.write_table(strikes, folder / "simulated-strikes.parquet", use_dictionary=False)
    except OSError as error:
        raise StoreError(
            f"The simulated files cannot be written in {folder} ({error}). "
            "Free some disk space, or set ZDSUB_HOME to another folder."
        ) from error
    return _reading_spec(spec, folder)


def _check_calendar(spec: DatasetSpec) -> None:
    if spec.period_hours != PERIOD_HOURS:
        raise CatalogError(
            Notice(
                "simulated_periods",
                "The simulated weather is six-hourly, so ",
                quoted_key("period_hours"),
                f" cannot be {spec.period_hours}.",
                Remedy(
                    "Set ", Setting("period_hours", text="it"), f" to {PERIOD_HOURS}, or remove it."
                ),
            )
        )
    if spec.day_start % PERIOD_HOURS:
        raise CatalogError(
            Notice(
                "simulated_periods",
                "The simulated weather is six-hourly from 00 UTC, so ",
                quoted_key("day_start"),
                f" cannot be {spec.day_start}.",
                Remedy("Set ", Setting("day_start", text="it"), " to a multiple of 6."),
            )
        )
    listed = spec.train | spec.test
    if listed != ALL_DAYS and (outside := sorted({*listed.years} - {*WEATHER_YEARS})):
        years = f" from {WEATHER_YEARS[0]} to {WEATHER_YEARS[-1]}."
        raise CatalogError(
            Notice(
                "simulated_years",
                f"There is no simulated weather for {outside[0]}.",
                Remedy("Choose ", quoted_key("train"), " and ", quoted_key("test"), years),
            )
        )


def _reading_spec(spec: DatasetSpec, folder: Path) -> DatasetSpec:
    root = Path(glob.escape(str(folder.absolute())))
    events = EventsSpec(
        path=(str(root / "simulated-strikes.parquet"),),
        observed=((date(STRIKE_YEARS[0], 1, 1), date(STRIKE_YEARS[-1], 12, 31)),),
    )
    covariates = {
        name: CovariateSpec(
            path=(str(root / "simulated-weather-*.nc"),),
            variable=name,
            transform="sqrt" if name == "cape" else None,
        )
        for name in WEATHER_ATTRIBUTES
    }
    covariates |= {
        name: CovariateSpec.model_validate({"builtin": name}) for name in BUILTIN_ATTRIBUTES
    }
    return spec.model_copy(update={"simulate": None, "events": events, "covariates": covariates})


@dataclass(frozen=True)
class _France:
    seed: int
    grid: Grid
    static: dict[str, np.ndarray]
    terrain: Terrain
    folder: Path

    def simulate_month(self, month: np.ndarray) -> pa.Table:
        """Write the month's weather, in the years that have it, and return its strikes."""
        first, end = (int((edge - ORIGIN).astype(int)) for edge in (month, month + ONE_MONTH))
        starts = np.arange(first, end, PERIOD_HOURS)
        middles = starts + PERIOD_HOURS / 2
        weather = simulate_weather(self.seed, self.grid, self.terrain, middles)
        if int(year_numbers(month)) in WEATHER_YEARS:
            self._write_weather(self.folder / f"simulated-weather-{month}.nc", starts, weather)
        intensity = true_intensity(int(month_numbers(month)), weather, self.static)
        del weather
        intensity *= outbreak_factor(self.seed, self.grid, middles)
        generator = np.random.default_rng([self.seed, _STRIKE_STREAM, first])
        steering = steering_wind(self.seed, middles)
        hours, lon, lat = simulate_strikes(intensity, self.grid, steering, generator)
        times = month + (hours * HOUR).astype("timedelta64[ns]")
        return pa.table(
            {
                "time": pa.array(times, pa.timestamp("ns", "UTC")),
                "lon": wrap_longitude(lon),
                "lat": lat,
            }
        )

    def _write_weather(self, path: Path, hours: np.ndarray, fields: dict[str, np.ndarray]) -> None:
        axes = {
            "time": (hours.astype(np.int32), "time", f"hours since {ORIGIN.astype(date)}"),
            "lat": (self.grid.lat, "latitude", "degrees_north"),
            "lon": (self.grid.lon, "longitude", "degrees_east"),
        }
        try:
            with NETCDF_LOCK, netCDF4.Dataset(path, "w") as file:
                file.setncatts(
                    {"Conventions": "CF-1.8", "title": "Simulated weather", "source": _LABEL}
                )
                for name, (values, standard_name, units) in axes.items():
                    file.createDimension(name, len(values))
                    axis = file.createVariable(name, values.dtype, (name,))
                    axis.setncatts({"standard_name": standard_name, "units": units})
                    axis[:] = values
                for name, values in fields.items():
                    variable = file.createVariable(name, "f4", tuple(axes), fill_value=False)
                    variable.setncatts(WEATHER_ATTRIBUTES[name])
                    variable[:] = values
        except RuntimeError as error:  # how the NetCDF library reports a full disk
            raise OSError(str(error)) from error
