"""The WWLLN Global Lightning Climatology's daily stroke density, in cells of 0.5°.

It is one NetCDF file of 2 GB. Only the chunks under the box are read, by ranges, and each year is
kept as a small file in the same layout.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from zdsub.date_ranges import DateRanges
from zdsub.fetch.pieces import Piece
from zdsub.fetch.service import Service
from zdsub.grid import Grid
from zdsub.periods import ONE_DAY
from zdsub.progress import report_progress
from zdsub.readers.hdf5 import NETCDF_LOCK

SERVICE = Service(
    "The WGLC",
    "ZDSUB_WGLC_URL",
    "https://zenodo.org/api/records/20277101/files/wglc_timeseries_30m_daily.nc/content",
    "WGLC, by Kaplan and Lau, from WWLLN",
    "CC BY-SA 4.0",  # its README's, which is stricter than Zenodo's CC BY 4.0
)
TILES = Grid(-180, -90, 0.5, 0.5, 720, 360)
KEYS = {"variable": "density"}

_UNITS = "strokes km-2 d-1"
_TIME_UNITS = "days since 2010-01-01"
_FIRST_DAY = np.datetime64("2010-01-01")
_READ_AHEAD_BYTES = 1 << 16  # HDF5 reads its index in many small parts
_SHARE_ON_DISK = 0.25  # of the plain numbers, since most are zero


class _RemoteFile(io.RawIOBase):
    def __init__(self) -> None:
        self.size, self._place = SERVICE.size(SERVICE.url), 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = (0, self._place, self.size)[whence] + offset
        return self._place

    def readinto(self, buffer: Any) -> int:
        part = range(self._place, min(self._place + len(buffer), self.size))
        content = SERVICE.read(SERVICE.url, part)[: len(part)] if part else b""
        buffer[: len(content)] = content
        self._place += len(content)
        return len(content)


@contextmanager
def _density() -> Iterator[tuple[h5py.Dataset, int]]:
    """The remote variable, once its layout has been checked, and the size of the whole file.

    h5py has a lock of its own. `NETCDF_LOCK` would stop every reader while the service is silent.
    """
    remote = _RemoteFile()
    try:
        file = h5py.File(io.BufferedReader(remote, _READ_AHEAD_BYTES), "r")
    except OSError:
        raise SERVICE.unexpected("its file is not NetCDF-4, or is damaged.") from None
    with file:
        if findings := list(_differences(file)):
            raise SERVICE.unexpected(f"{'; '.join(findings)}.")
        yield file["density"], remote.size


def _units(variable: h5py.Dataset) -> str:
    units = variable.attrs.get("units", "no units")
    return units.decode(errors="replace") if isinstance(units, bytes) else str(units)


def _differences(file: h5py.File) -> Iterator[str]:
    names = ("density", "time", "lat", "lon")
    if absent := [n for n in names if not isinstance(file.get(n, getlink=True), h5py.HardLink)]:
        yield f"its file lacks {', '.join(absent)}"
        return
    density, time = file["density"], file["time"]
    if density.shape != (*time.shape, *TILES.shape) or not density.chunks or density.is_virtual:
        yield f"density has the shape {density.shape}, and not chunks of days × 360 × 720"
    if _units(density) != _UNITS:
        yield f"density is in {_units(density)}, and not in {_UNITS}"
    if "scale_factor" in density.attrs:
        yield "density is packed"
    if not _units(time).startswith(_TIME_UNITS) or (time[0], time[-1]) != (0, len(time) - 1):
        yield f"its times are not all the {_TIME_UNITS}"
    for name, centres in (("lat", TILES.lat), ("lon", TILES.lon)):
        if not np.array_equal(file[name][:], centres):
            yield f"{name} does not run from {centres[0]:g} to {centres[-1]:g} by 0.5"


def _windows(tiles: Grid) -> tuple[slice, list[slice]]:
    """The file's rows, and its columns on either side of the date line."""
    row, column = divmod(int(TILES.locate(tiles.lon[0], tiles.lat[0])), TILES.n_lon)
    beyond = column + tiles.n_lon - TILES.n_lon
    columns = [slice(column, min(column + tiles.n_lon, TILES.n_lon))]
    return slice(row, row + tiles.n_lat), columns + [slice(0, beyond)] * (beyond > 0)


def _steps(year: int) -> slice:
    first, end = (np.datetime64(f"{each}-01-01") - _FIRST_DAY for each in (year, year + 1))
    return slice(int(first.astype(int)), int(end.astype(int)))


def _chunks(window: slice, size: int) -> range:
    return range(window.start // size, (window.stop - 1) // size + 1)


def plan(tiles: Grid, days: DateRanges, folder: Path) -> tuple[list[Piece], DateRanges]:
    """A file for each whole year that the record has, and those of the days that they are for."""
    paths = {year: folder / f"wglc_{year}.nc" for year in days.years if _steps(year).start >= 0}
    download = 0
    if not all(path.exists() for path in paths.values()):
        with _density() as (density, size):
            paths = {y: p for y, p in paths.items() if p.exists() or _steps(y).stop <= len(density)}
            (rows, columns), (_, height, width) = _windows(tiles), density.chunks
            under = len(_chunks(rows, height)) * sum(len(_chunks(c, width)) for c in columns)
            download = round(size * 365 * under * height * width / density.size)
    disk = round(365 * tiles.n_cells * 4 * _SHARE_ON_DISK)
    pieces = [Piece(path, download, disk, partial(_cut, y, tiles)) for y, path in paths.items()]
    return pieces, days & DateRanges.parse(list(paths))


def _cut(year: int, tiles: Grid, draft: Path) -> None:
    (rows, columns), steps, slabs = _windows(tiles), _steps(year), []
    with _density() as (density, _):
        length = density.chunks[0]
        for done, chunk in enumerate(chunks := _chunks(steps, length)):
            report_progress("Reading the WGLC", done, len(chunks))
            part = slice(max(chunk * length, steps.start), min((chunk + 1) * length, steps.stop))
            try:
                slabs.append(np.concatenate([density[part, rows, c] for c in columns], axis=2))
            except OSError:
                raise SERVICE.unexpected(f"a part of {year} arrived damaged.") from None
    values = np.concatenate(slabs)
    values[values < 0] = np.nan  # its marker is -9999
    if np.isnan(values).all():
        raise SERVICE.unexpected(f"it has no value in this box for {year}.")
    axes = {
        "time": ("time", np.arange(steps.start, steps.stop), {"units": _TIME_UNITS}),
        "lat": ("lat", tiles.lat, {"units": "degrees_north"}),
        "lon": ("lon", tiles.lon, {"units": "degrees_east"}),
    }
    about = {"units": _UNITS, "long_name": "lightning stroke density"}
    cut = xr.Dataset({"density": (tuple(axes), values, about)}, axes)
    with NETCDF_LOCK:
        cut.to_netcdf(draft, engine="netcdf4", encoding={"density": {"zlib": True}})


def daily_totals(file: Path) -> pd.Series:
    """The events in the box on each day that was observed."""
    with NETCDF_LOCK:
        density = xr.load_dataarray(file, engine="netcdf4")
    areas = TILES.areas()[np.searchsorted(TILES.lat, density["lat"]), :1]
    return (density * areas).sum(("lat", "lon"), min_count=1).to_series().dropna().round()


def check() -> str:
    with _density() as (density, _):
        return f"it has daily densities up to {_FIRST_DAY + (len(density) - 1) * ONE_DAY}."
