"""What a program gets from a model: the work behind `Model`'s public methods.

Each function is called by such a method itself, so that warnings point at the user's line.
"""

import os
import shutil
import warnings
import weakref
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from tempfile import mkdtemp
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zdsub.analysis.caveats import NO_PROBABILITIES, coverage_caveats, prediction_caveats
from zdsub.analysis.origin import ModelOrigin
from zdsub.analysis.prediction import Prediction
from zdsub.analysis.region_outlook import region_caveats, region_outlook
from zdsub.analysis.writing import periods_to_write, write_raster
from zdsub.errors import InputError, ZdsubWarning
from zdsub.periods import ALL
from zdsub.text import argument_text
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

if TYPE_CHECKING:
    import xarray as xr

_VOXELS_PER_CHUNK = 2_000_000


def _warn(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        warnings.warn(str(sentence), ZdsubWarning, stacklevel=4)


def given_weather(origin: ModelOrigin, given: Any, variables: Any) -> Dataset:
    """Paths, or an xarray object, on the model's grid."""
    import xarray as xr

    from zdsub.analysis.new_weather import open_weather
    from zdsub.readers.paths import weather_files

    names = {} if variables is None else variables
    if not isinstance(names, Mapping) or not all(
        isinstance(word, str) for pair in names.items() for word in pair
    ):
        raise InputError('variables must map names to names, as in {"cape": "CAPE_INS"}.')
    if not isinstance(given, xr.Dataset | xr.DataArray):
        is_several = np.iterable(given) and not isinstance(given, str | pd.DataFrame | Mapping)
        listed = list(given) if is_several else [given]
        if not listed or not all(isinstance(path, str | os.PathLike) for path in listed):
            raise InputError(
                "Give the path of a weather file, a folder or a glob, a list of those, or one "
                f"xarray.Dataset of weather, not {argument_text(given)}."
            )
        given = weather_files([os.fspath(path) for path in listed])
    dataset = open_weather(origin, given, names)
    _warn(dataset.warnings)
    return dataset


def prediction_table(prediction: Prediction, daily: bool, regions: bool) -> pd.DataFrame:
    for name, value in (("daily", daily), ("regions", regions)):
        if not isinstance(value, Integral | np.bool_):
            raise InputError(f"{name} must be True or False, not a {type(value).__name__}.")
    if daily and not prediction.model.has_whole_days:
        raise InputError(
            'Whole days need all periods: fit the model, and predict, with period="all".'
            if prediction.model.calibrations
            else NO_PROBABILITIES
        )
    periods_to_write(prediction)  # says why, if there are none
    if regions:
        found = region_outlook(prediction)
        table = found.table[(found.table["period"] == ALL) == bool(daily)]
        table, voxels, times = table.reset_index(drop=True), found.voxels, found.periods
        _warn(region_caveats(prediction))
    else:
        table = prediction.table(daily=bool(daily))
        voxels, times = len(table), 0 if table.empty else table["time"].nunique()
    if table.empty:
        raise InputError(
            f"No cell has a value of every covariate for a whole {'day' if daily else 'period'} in "
            f"{prediction.dates}. Check that the weather covers the grid and all the hours."
        )
    _warn(prediction_caveats(prediction))
    _warn(coverage_caveats(prediction, voxels, times))
    return table


def prediction_grid(prediction: Prediction) -> "xr.Dataset":
    """The NetCDF file of `zdsub predict`, opened lazily. The file goes with its last reader."""
    import netCDF4
    import xarray as xr

    from zdsub.analysis.prediction_netcdf import write_netcdf

    # Days are gone through in order, so a cache of more than the month in hand would only grow.
    dataset = prediction.dataset
    month_bytes = len(dataset.calendar.periods) * dataset.reader.block_bytes
    prediction = replace(prediction, workspace=Workspace(budget_bytes=2 * month_bytes))
    folder = Path(mkdtemp(prefix="zdsub-prediction-"))
    path = folder / "prediction.nc"
    # Every array that is made from the result reads through this, and so keeps it alive.
    opener: Any = netCDF4.Dataset
    manager = xr.backends.CachingFileManager(opener, str(path), mode="r")
    remove = weakref.finalize(manager, shutil.rmtree, folder, ignore_errors=True)
    try:
        written = write_raster(prediction, write_netcdf, path)
    except BaseException:
        remove()
        raise
    steps = max(_VOXELS_PER_CHUNK // dataset.grid.n_cells, 1)
    chunks = dict.fromkeys(["time", "day"] if prediction.model.has_whole_days else ["time"], steps)
    grid = xr.open_dataset(xr.backends.NetCDF4DataStore(manager), chunks=chunks)
    grid["crs"].load()  # a scalar is no Dask array, so a deep copy would not keep the file
    for variable in grid.variables.values():
        variable.encoding.pop("source", None)
        variable.encoding.setdefault("_FillValue", None)  # CF allows a coordinate no gaps
    _warn(written.warnings)
    return grid
