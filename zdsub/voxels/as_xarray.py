"""A store's voxels as lazy arrays by time, latitude and longitude.

`xarray.open_zarr` would split time in three, and take a lost chunk for gaps.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from zdsub.grid import CF_LAT, CF_LON
from zdsub.model.engine.blocks import LEFT_OUT
from zdsub.periods import Calendar
from zdsub.voxels.arrays import COUNT, StoreArrays
from zdsub.voxels.manifest import Covariate, Manifest

_DIMENSIONS = ("time", "lat", "lon")
_METHODS = {"mean": "mean", "sum": "sum", "max": "maximum"}
_PACKING = {"zlib": True, "complevel": 1}


@dataclass(frozen=True)
class _ChunkReader:
    """Reads all the periods of a chunk's days. It keeps a temporary store alive."""

    arrays: StoreArrays
    name: str
    places: list[np.ndarray]  # for each chunk: the month, day and period of its steps

    def __call__(self, block_id: tuple[int, ...]) -> np.ndarray:
        months, days, periods = self.places[block_id[0]].T
        values = np.empty((len(days), self.arrays.grid.n_cells), np.float32)
        for period in np.unique(periods):
            stored = self.arrays.read(self.name, months[0], days[0], period)
            values[periods == period] = stored[days[periods == period] % len(stored)]
        if self.name == COUNT:
            values[values == LEFT_OUT] = np.nan
        return values.reshape(-1, *self.arrays.grid.shape)


def _places(manifest: Manifest, times: np.ndarray) -> list[np.ndarray]:
    months = times.astype("M8[M]")
    days, hours = np.divmod((times - months) // np.timedelta64(1, "h"), 24)
    numbers = np.searchsorted(np.array(manifest.months, "M8[M]"), months)
    is_first = (np.diff(numbers) != 0) | (np.diff(days // manifest.days_per_chunk) != 0)
    places = np.column_stack([numbers, days, hours // manifest.period_hours])
    return np.split(places, np.flatnonzero(is_first) + 1)


def _attributes(covariate: Covariate) -> dict[str, str]:
    method = "" if covariate.static else _METHODS.get(covariate.aggregate or "")
    found = {
        "long_name": covariate.label,
        "units": covariate.units,
        "cell_methods": method and f"time: {method}",
        "transform_in_model": covariate.transform,
    }
    return {key: text for key, text in found.items() if text}


def as_xarray(
    arrays: StoreArrays,
    manifest: Manifest,
    calendar: Calendar,
    times: np.ndarray,
    covariates: Mapping[str, Covariate],
) -> xr.Dataset:
    """`times` are the shifted starts of the periods that have weather."""
    grid, times = arrays.grid, np.sort(times).astype("M8[ns]")
    places = _places(manifest, times)
    chunks = (tuple(map(len, places)), *((size,) for size in grid.shape))

    def lazy(name: str) -> da.Array:
        read, meta = _ChunkReader(arrays, name, places), np.empty((0, 0, 0), np.float32)
        return da.map_blocks(read, chunks=chunks, meta=meta, token=name)

    about = {"long_name": "number of events", "units": "1", "cell_methods": "time: sum area: sum"}
    as_integers = {"dtype": "int32", "_FillValue": LEFT_OUT}
    variables: dict[str, Any] = {COUNT: (_DIMENSIONS, lazy(COUNT), about, _PACKING | as_integers)}
    for name, covariate in covariates.items():
        values = arrays.read_static(name).reshape(grid.shape) if covariate.static else lazy(name)
        variables[name] = _DIMENSIONS[-values.ndim :], values, _attributes(covariate)

    starts, whole = calendar.utc(times), {"_FillValue": None}
    ends = starts + np.timedelta64(calendar.period_hours, "h")
    clock = whole | {"units": "hours since 1970-01-01", "calendar": "standard", "dtype": "float64"}
    time = {"standard_name": "time", "long_name": "start of the period, UTC"}
    area = {"standard_name": "cell_area", "units": "km2"}
    coordinates = {
        "time": ("time", starts, time, clock | {"bounds": "time_bounds"}),
        "lat": ("lat", grid.lat, CF_LAT, whole),
        "lon": ("lon", grid.lon, CF_LON, whole),
        "time_bounds": (("time", "bounds"), np.column_stack([starts, ends]), {}, clock),
        "cell_area": (_DIMENSIONS[1:], grid.areas(), area, whole),
    }
    return xr.Dataset(variables, coordinates, {"Conventions": "CF-1.11"})
