"""The Zarr arrays of a store: their layout, and reading and writing their chunks.

Time is split into month, day and period, because Zarr's chunks are regular and months are not:
this way a chunk belongs to one stratum. Days that a month lacks are gaps.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import google_crc32c
import numpy as np

from zdsub.grid import CF_LAT, CF_LON, Grid
from zdsub.model.engine.blocks import LEFT_OUT
from zdsub.periods import ONE_DAY, Calendar
from zdsub.voxels.manifest import unreadable

ZARR_NAME = "voxels.zarr"
COUNT = "count"
DAYS_IN_MONTH = 31

_DIMENSIONS = ("month", "day", "period", "lat", "lon")
_VOXELS_PER_CHUNK = 1_000_000
_CHECKSUM_BYTES = 4
BYTES_PER_VALUE = 4


def days_per_chunk(grid: Grid) -> int:
    fitting = (days for days in (31, 16, 8, 4, 2) if days * grid.n_cells <= _VOXELS_PER_CHUNK)
    return next(fitting, 1)


def store_bytes(grid: Grid, months: int, period_hours: int, varying: int) -> int:
    """The most that the counts and `varying` covariates take; chunks may pad a month by a day."""
    periods = months * (DAYS_IN_MONTH + 1) * 24 // period_hours
    return periods * grid.n_cells * (varying + 1) * BYTES_PER_VALUE


def step_times(months: np.ndarray, period_hours: int) -> np.ndarray:
    """Each period's shifted start, as (month, day, period); NaT on days that do not exist."""
    days = months.astype("datetime64[D]")[:, None] + np.arange(DAYS_IN_MONTH) * ONE_DAY
    days[days.astype("datetime64[M]") != months[:, None]] = np.datetime64("NaT", "D")
    hours = np.arange(0, 24, period_hours).astype("timedelta64[h]")
    return (days[:, :, None] + hours).astype("datetime64[ns]")


@dataclass(frozen=True)
class StoreArrays:
    """The arrays in `folder`, of a dataset named `dataset`."""

    folder: Path
    dataset: str
    grid: Grid
    days_per_chunk: int

    @property
    def path(self) -> Path:
        return self.folder / ZARR_NAME

    def create(
        self,
        months: np.ndarray,
        calendar: Calendar,
        static: Mapping[str, np.ndarray],
        attributes: Mapping[str, Mapping[str, str]],
        title: str,
    ) -> None:
        """Write coordinates and static fields, and declare the other arrays in `attributes`."""
        import xarray as xr
        import zarr
        from zarr.codecs import BytesCodec, Crc32cCodec

        grid, times = self.grid, calendar.utc(step_times(months, calendar.period_hours))
        area = {"units": "km2", "standard_name": "cell_area"}
        coordinates = {
            "month": ("month", months.astype("datetime64[ns]"), {"long_name": "start of month"}),
            "day": ("day", np.arange(1, DAYS_IN_MONTH + 1), {"long_name": "day of month"}),
            "period": ("period", np.array(calendar.periods), {"long_name": "first hour, UTC"}),
            "time": (_DIMENSIONS[:3], times, {"standard_name": "time"}),
            "lat": ("lat", grid.lat, CF_LAT),
            "lon": ("lon", grid.lon, CF_LON),
        }
        xr.Dataset(
            {"cell_area": (("lat", "lon"), grid.areas(), area)},
            coordinates,
            {"Conventions": "CF-1.11", "title": title},
        ).to_zarr(self.path, consolidated=False, zarr_format=3)

        group = zarr.open_group(self.path, mode="a")
        for name, described in attributes.items():
            extra: dict = {} if name in static else {"coordinates": "time"}
            if name == COUNT:
                extra["_FillValue"] = LEFT_OUT
            array = group.create_array(
                name,
                shape=grid.shape if name in static else (*times.shape, *grid.shape),
                chunks=grid.shape if name in static else (1, self.days_per_chunk, 1, *grid.shape),
                dtype=_dtype(name),
                fill_value=_gap(name),
                serializer=BytesCodec(endian="little"),
                compressors=[Crc32cCodec()],
                dimension_names=_DIMENSIONS[3:] if name in static else _DIMENSIONS,
                attributes={**described, **extra},
            )
            if name in static:
                array.with_config({"write_empty_chunks": True})[:] = static[name]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self.path)

    def write(self, name: str, month: int, first_day: int, values: np.ndarray) -> None:
        """Write the chunks that start on one day; `values` is (days, periods, lat, lon)."""
        # Straight to the files, as `_fill` reads them. Even a chunk of gaps is written, so that a
        # missing file always means damage.
        chunk = np.full((self.days_per_chunk, *self.grid.shape), _gap(name), _dtype(name))
        for period in range(values.shape[1]):
            chunk[: len(values)] = values[:, period]
            path = self.path / name / "c" / self._key(month, first_day, period)
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                file.writelines([chunk.data, _checksum(chunk)])

    def _key(self, month: int, first_day: int, period: int) -> str:
        return f"{month}/{first_day // self.days_per_chunk}/{period}/0/0"

    def read(
        self, name: str, month: int, first_day: int, period: int, out: np.ndarray | None = None
    ) -> np.ndarray:
        """One chunk, shaped (days per chunk, cells). All three positions count from 0."""
        if out is None:
            out = np.empty((self.days_per_chunk, self.grid.n_cells), _dtype(name))
        return self._fill(out, name, self._key(month, first_day, period))

    def read_static(self, name: str) -> np.ndarray:
        """A static covariate, shaped (cells,)."""
        return self._fill(np.empty(self.grid.n_cells, _dtype(name)), name, "0/0")

    def _fill(self, out: np.ndarray, name: str, key: str) -> np.ndarray:
        # Straight from the file into its place: Zarr's own reader copies each chunk several
        # times under the GIL, and takes a missing file for a chunk of gaps.
        try:
            with (self.path / name / "c" / key).open("rb") as file:
                size = file.readinto(out.data)
                checksum = file.read()
        except OSError as error:
            raise unreadable(
                self.folder, self.dataset, f"a part of '{name}' cannot be read"
            ) from error
        if size != out.nbytes or checksum != _checksum(out):
            raise unreadable(self.folder, self.dataset, f"a part of '{name}' fails its checksum")
        return out


def _checksum(chunk: np.ndarray) -> bytes:
    crc = google_crc32c.value(chunk.reshape(-1).view(np.uint8))
    return crc.to_bytes(_CHECKSUM_BYTES, "little")


def _gap(name: str) -> float:
    return LEFT_OUT if name == COUNT else np.nan


def _dtype(name: str) -> np.dtype:
    return np.dtype("<i4" if name == COUNT else "<f4")
