"""Weather that is held in xarray, in memory or lazily, for the reader of NetCDF and Zarr.

What xarray has decoded is put back into CF's terms, and `cf` then reads it as it reads a file.
Values are taken as they are, never packed again by their `encoding`: xarray keeps that through
some changes, after which it would clip them.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cftime
import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from zdsub.errors import InputError
from zdsub.progress import report_progress
from zdsub.readers.hdf5 import NETCDF_LOCK
from zdsub.readers.weather import limits
from zdsub.readers.weather.arrays import Array
from zdsub.readers.weather.cf import find_fields
from zdsub.readers.weather.fields import Field, reading

NAME = "the xarray weather"
"""As messages name it, in place of a file."""

_CLOCK = "seconds since 1970-01-01"
# With half a step of room, for the rounding of unpacked values.
_RANGE = {"valid_range": (-0.5, 0.5), "valid_min": -0.5, "valid_max": 0.5}
_SECOND = np.timedelta64(1, "s")


def scan_weather(weather: xr.Dataset | xr.DataArray) -> list[Field]:
    """Its fields, which read only the records and the window that they are asked for.

    They hold `weather`, so they are for this process alone.
    """
    arrays, attrs = _as_cf(weather)
    with reading(NAME):
        place = (lambda _path, _group, name: nullcontext(arrays[name])), Path(), ""
        return find_fields(arrays, attrs, NAME, place)


def write_weather(weather: xr.Dataset | xr.DataArray, folder: Path) -> list[Path]:
    """Write all of it into `folder`, piece by piece, for a catalog entry to name.

    It becomes one NetCDF file, since a file that names no forecast run is taken for one run.
    """
    arrays, attrs = _as_cf(weather)
    folder.mkdir(parents=True, exist_ok=True)
    pieces = [(array, index) for array in arrays.values() for index in _pieces(array.shape)]
    with NETCDF_LOCK:
        file = netCDF4.Dataset(folder / NAME, "w")
    try:
        with NETCDF_LOCK:
            _declare(file, arrays, attrs)
        for done, (array, index) in enumerate(pieces):
            report_progress("Reading the weather", done, len(pieces))
            with reading(NAME):
                values = array.stored(index)  # outside the lock, which its own reader may need
            if values.dtype.kind == "S" and values.itemsize > 1:
                values = values[..., None].view("S1")
            with NETCDF_LOCK:
                file[array.name][index or ...] = values
    finally:
        with NETCDF_LOCK:
            file.close()
    return [folder / NAME]


def _declare(file: netCDF4.Dataset, arrays: Mapping[str, Array], attrs: Mapping[str, Any]) -> None:
    file.set_fill_off()
    file.setncatts(attrs)
    for array in arrays.values():
        sizes, dtype = dict(zip(array.dims, array.shape, strict=True)), array.dtype
        if dtype.kind == "S":  # WRF's times, which NetCDF holds letter by letter
            if dtype.itemsize > 1:
                sizes[f"letters_of_{array.name}"] = dtype.itemsize
            dtype = np.dtype("S1")
        for dim in sizes.keys() - file.dimensions.keys():
            file.createDimension(dim, sizes[dim])
        own = dict(array.attrs)
        fill = own.pop("_FillValue", None)
        variable = file.createVariable(array.name, dtype, tuple(sizes), fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(own)


def _pieces(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    room, sides = limits.BATCH_VALUES, []
    for size in reversed(shape):
        step = max(min(size, room), 1)
        sides.append([slice(first, min(first + step, size)) for first in range(0, size, step)])
        room //= step
    return itertools.product(*reversed(sides))


@dataclass(frozen=True)
class _Values:
    variable: xr.Variable
    encode: Callable[[np.ndarray], np.ndarray]
    dtype: np.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        # A copy, since readers work in place.
        return np.array(self.encode(self.variable[index].values), self.dtype, order="C")


def _as_cf(weather: xr.Dataset | xr.DataArray) -> tuple[dict[str, Array], dict[str, Any]]:
    if isinstance(weather, xr.DataArray):
        if weather.name is None:
            raise InputError(
                'The DataArray of weather has no name. Give it one, as in .rename("cape").'
            )
        weather = weather.to_dataset()
    arrays = {}
    for name, variable in weather.variables.items():
        if encoding := _encoding(variable):
            encode, dtype, about = encoding
            # With decode_coords="all", xarray moves these out of the attributes.
            moved = {key: variable.encoding.get(key) for key in ("bounds", "grid_mapping")}
            attrs = _plain(moved | _with_true_range(variable) | about)
            if name in weather.data_vars and (listed := _coordinates(weather, variable)):
                attrs["coordinates"] = " ".join(listed)
            dims, values = tuple(map(str, variable.dims)), _Values(variable, encode, dtype)
            arrays[str(name)] = Array(str(name), dims, variable.shape, dtype, attrs, values)
    return arrays, _plain(weather.attrs)


def _encoding(
    variable: xr.Variable,
) -> tuple[Callable[[np.ndarray], np.ndarray], np.dtype, dict[str, str]] | None:
    """How to make numbers of it, their type, and what they mean. None for labels and the like."""
    kind, seconds = variable.dtype.kind, np.dtype("f8")
    if kind == "M":
        # From float32, xarray decodes 07:00 as 06:59:45.
        step = 60 if variable.encoding.get("dtype") == np.float32 else 1

        def since_1970(times: np.ndarray) -> np.ndarray:
            utc = pd.to_datetime(times.ravel(), utc=True).tz_localize(None).to_numpy("M8[ms]")
            elapsed = (utc.reshape(times.shape) - np.datetime64(0, "s")) / _SECOND
            return np.rint(elapsed / step) * step

        return since_1970, seconds, {"units": _CLOCK, "calendar": "standard"}
    if kind == "m":
        return (lambda steps: steps / _SECOND), seconds, {"units": "seconds"}
    if kind == "O" and variable.size:
        first = variable[(0,) * variable.ndim].values.item()
        if isinstance(first, cftime.datetime):
            about = {"units": _CLOCK, "calendar": first.calendar}
            return (lambda times: cftime.date2num(times, _CLOCK, first.calendar)), seconds, about
    if kind not in "iufbS":
        return None
    if kind == "b" or variable.dtype == np.float16:  # NetCDF has neither
        return np.asarray, np.dtype("f4"), {}
    return np.asarray, variable.dtype.newbyteorder("="), {}


def _with_true_range(variable: xr.Variable) -> dict[Any, Any]:
    """Its attributes. xarray leaves a valid range as it was, even when it changes the numbers."""
    attrs, encoding = dict(variable.attrs), variable.encoding
    if variable.dtype.kind in "iu":
        return attrs
    bounds = {key: np.asarray(attrs.pop(key)) for key in _RANGE if key in attrs}
    if "dtype" not in encoding:  # It was computed, perhaps in other units.
        return attrs
    if not {"scale_factor", "add_offset"} & encoding.keys():
        return attrs | bounds
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    for key, bound in bounds.items():
        if bound.dtype.kind in "iu" and scale > 0 and "_Unsigned" not in encoding:
            attrs[key] = (bound + np.array(_RANGE[key])) * scale + offset
    return attrs


def _coordinates(weather: xr.Dataset, variable: xr.Variable) -> list[str]:
    """xarray gives every variable every scalar, such as one's height of 2 m. Files say whose."""

    def listed(each: xr.Variable) -> list[str]:
        return str(each.attrs.get("coordinates") or each.encoding.get("coordinates") or "").split()

    claimed = {name for each in weather.variables.values() for name in listed(each)}
    is_as_read = "dtype" in variable.encoding
    names = [
        str(name)
        for name, coordinate in weather.coords.items()
        if name not in variable.dims
        and set(coordinate.dims) <= set(variable.dims)
        and not (is_as_read and name in claimed)
    ]
    return list(dict.fromkeys([*listed(variable), *names]))


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Those that a file can hold: text and numbers."""

    def is_plain(value: Any) -> bool:
        if isinstance(value, list | tuple):
            return all(isinstance(each, int | float | np.number) for each in value)
        is_numeric = isinstance(value, int | float | np.number | np.ndarray)
        return isinstance(value, str) or (
            is_numeric and np.ndim(value) < 2 and np.asarray(value).dtype.kind in "iuf"
        )

    def native(value: Any) -> Any:
        """xarray's scipy engine gives big-endian arrays, which netCDF4 would write as garbage."""
        is_array = isinstance(value, np.ndarray)
        return value.astype(value.dtype.newbyteorder("=")) if is_array else value

    return {str(key): native(value) for key, value in attrs.items() if is_plain(value)}
