"""The files that both sources make: NetCDF as the Data Store's, of one variable on one level.

A file holds any hours of one box, and no hour is in two files. Which hours are here is read from
the files themselves, so a later download adds only the others, from either source.
"""

import errno
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import netCDF4
import numpy as np

from zdsub.epochs import SECONDS_PER_HOUR
from zdsub.errors import FetchError
from zdsub.fetch.era5.variables import Variable
from zdsub.fetch.service import Service
from zdsub.grid import Bounds, normalise_bounds
from zdsub.progress import report_progress
from zdsub.readers.hdf5 import NETCDF_LOCK

STEP = 0.25  # degrees
COLUMNS = round(360 / STEP)
HOUR = np.timedelta64(1, "h")
CREDIT = "Contains modified Copernicus Climate Change Service information (ERA5)"
LICENCE = "CC BY 4.0"

# A chunk is one row, and the cache holds those that a tile leaves unfinished. So each is
# compressed once, whether the values come by tiles or by hours.
CHUNK_HOURS, _CHUNK_COLUMNS, _CACHE_BYTES = 240, 24, 32_000_000
_DISK_BYTES_PER_PACKED = 1.4  # NetCDF compresses less well than the providers do


@dataclass(frozen=True)
class Box:
    """ERA5's points, as multiples of `STEP`: from north to south, and eastwards, even past 180°."""

    rows: range
    columns: range

    @classmethod
    def around(cls, bounds: Bounds) -> Self:
        """The points on or beyond each edge: enough to interpolate to any cell, or to average."""
        west, south, east, north = (round(edge / STEP, 6) for edge in normalise_bounds(bounds))
        first = math.floor(west) - (COLUMNS if east > COLUMNS else 0)
        width = min(math.ceil(east) - math.floor(west) + 1, COLUMNS)
        return cls(range(math.ceil(north), math.floor(south) - 1, -1), range(first, first + width))

    @property
    def latitudes(self) -> np.ndarray:
        return np.array(self.rows) * STEP

    @property
    def longitudes(self) -> np.ndarray:
        return np.array(self.columns) * STEP

    @property
    def points(self) -> int:
        return len(self.rows) * len(self.columns)

    def __str__(self) -> str:
        """Its south-west and north-east points, such as "33.5N102.5W_41.5N94.5W"."""
        return "_".join(
            f"{abs(lat):g}{'S' if lat < 0 else 'N'}{abs(lon):g}{'W' if lon < 0 else 'E'}"
            for lat, lon in zip(self.latitudes[[-1, 0]], self.longitudes[[0, -1]], strict=True)
        )


class Block(NamedTuple):
    """Values by hour, row and column, and the place in the file of the first of them."""

    start: tuple[int, int, int]
    values: np.ndarray


@dataclass(frozen=True)
class Extract:
    """What one file holds. `hours` are datetime64[h], in order, and may have gaps."""

    variable: Variable
    box: Box
    hours: np.ndarray

    @property
    def file_name(self) -> str:
        first, last = (f"{hour.item():%Y%m%d%H}" for hour in self.hours[[0, -1]])
        return f"{self.variable.label}_{self.box}_{first}_{last}.nc"

    @property
    def size(self) -> int:
        return len(self.hours) * self.box.points

    @property
    def disk_bytes(self) -> int:
        return round(self.size * self.variable.packed_bytes * _DISK_BYTES_PER_PACKED)


def hour_text(hour: np.datetime64) -> str:
    return f"{hour.item():%Y-%m-%d %H:00} UTC"


def hours_in_files(folder: Path, variable: Variable, box: Box) -> dict[Path, np.ndarray]:
    found = {}
    for path in sorted(folder.glob(f"{variable.label}_{box}_*.nc")):
        try:
            with NETCDF_LOCK, netCDF4.Dataset(path) as file:
                found[path] = np.asarray(file["valid_time"][:]).astype("M8[s]").astype("M8[h]")
        except (OSError, RuntimeError, IndexError):
            raise FetchError(f"'{path}' cannot be read. Delete it, and fetch again.") from None
    return found


def write_file(draft: Path, extract: Extract, blocks: Iterable[Block], service: Service) -> None:
    """Holds one block at a time, and holds the NetCDF lock only while it writes."""
    with NETCDF_LOCK:
        file = netCDF4.Dataset(draft, "w")
    try:
        try:
            with NETCDF_LOCK:
                array = _lay_out(file, extract, service)
            done = 0
            for block in blocks:
                _check(block, extract, service)
                hours, rows, columns = (
                    slice(first, first + size)
                    for first, size in zip(block.start, block.values.shape, strict=True)
                )
                level = (0,) if extract.variable.level else ()
                with NETCDF_LOCK:
                    array[hours, *level, rows, columns] = block.values
                done += block.values.size
                report_progress(extract.variable.label, done, extract.size)
        finally:
            with NETCDF_LOCK:
                file.close()
    except RuntimeError as error:  # how NetCDF reports a full disk
        raise OSError(errno.EIO, str(error)) from error


def _check(block: Block, extract: Extract, service: Service) -> None:
    """A gap stays a gap, but one at the end may be hours that the provider has yet to write."""
    variable, values = extract.variable, block.values
    if block.start[0] + len(values) == len(extract.hours) and np.isnan(values[-1]).any():
        whole = np.flatnonzero(~np.isnan(values).any(axis=(1, 2)))
        first = extract.hours[block.start[0] + (whole[-1] + 1 if len(whole) else 0)]
        raise FetchError(
            f"{service.name} has no {variable.label} for this box from {hour_text(first)}. "
            "Fetch earlier days, or take ERA5 from the other source."
        )
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if low < variable.limits[0] or high > variable.limits[1]:
        raise service.unexpected(
            f"{variable.label} runs from {low:g} to {high:g}, which it cannot in {variable.units}."
        )


def _lay_out(file: netCDF4.Dataset, extract: Extract, service: Service) -> netCDF4.Variable:
    variable, box = extract.variable, extract.box
    file.setncatts(
        {
            "Conventions": "CF-1.7",
            "GRIB_centre": "ecmf",
            "institution": "European Centre for Medium-Range Weather Forecasts",
            "source": service.name,
            "acknowledgement": service.credit,
            "license": service.licence,
        }
    )
    seconds = extract.hours.astype("M8[s]").astype(np.int64)
    axes = {
        "valid_time": (seconds, "time", "seconds since 1970-01-01"),
        "pressure_level": (np.array([variable.level], float), "air_pressure", "hPa"),
        "latitude": (box.latitudes, "latitude", "degrees_north"),
        "longitude": (box.longitudes, "longitude", "degrees_east"),
    }
    for name in variable.dimensions:
        values, standard_name, units = axes[name]
        file.createDimension(name, len(values))
        axis = file.createVariable(name, values.dtype, name)
        axis.setncatts({"standard_name": standard_name, "units": units})
        axis[:] = values
    chunks = {"valid_time": CHUNK_HOURS, "longitude": _CHUNK_COLUMNS}
    array = file.createVariable(
        variable.name,
        "f4",
        variable.dimensions,
        compression="zlib",
        complevel=1,
        chunksizes=[min(chunks.get(name, 1), len(axes[name][0])) for name in variable.dimensions],
        fill_value=np.nan,
    )
    array.set_var_chunk_cache(_CACHE_BYTES, 10_007)
    array.setncatts(
        {
            "long_name": variable.long_name,
            "units": variable.units,
            "GRIB_typeOfLevel": "isobaricInhPa" if variable.level else "surface",
            "GRIB_stepType": "accum" if variable.is_total else "instant",
        }
    )
    if variable.is_total:
        array.cell_methods = "valid_time: sum"
        file.createDimension("ends", 2)
        file["valid_time"].bounds = "valid_time_bounds"
        ends = file.createVariable("valid_time_bounds", seconds.dtype, ("valid_time", "ends"))
        ends[:] = np.column_stack([seconds - SECONDS_PER_HOUR, seconds])
    return array
