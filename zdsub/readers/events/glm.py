"""Flashes in the GOES Geostationary Lightning Mapper's level 2 NetCDF files."""

import io
import re

import numpy as np
import pyarrow as pa
import xarray as xr

from zdsub.catalog.events import EventColumns
from zdsub.errors import InputError
from zdsub.readers.events.row_filters import GLM_QUALITY
from zdsub.readers.events.sources import ByteSource, check_whole_size
from zdsub.readers.events.table import RawTable, RowBatch, text_sample
from zdsub.readers.hdf5 import refuse_other_files
from zdsub.readers.netcdf_lock import NETCDF_LOCK
from zdsub.text import short_list

_TIME, _LON, _LAT = "flash_time_offset_of_first_event", "flash_lon", "flash_lat"
_MICROSECONDS = {"seconds": 1e6, "milliseconds": 1e3, "microseconds": 1.0}


def open_glm(source: ByteSource) -> RawTable:
    """One row for each flash, at the time of its first event."""
    content = source.read_whole()
    if content.startswith(b"\x89HDF"):
        refuse_other_files(io.BytesIO(content))
    with (
        NETCDF_LOCK,
        xr.open_dataset(
            content, engine="netcdf4", decode_cf=False, create_default_indexes=False
        ) as file,
    ):
        if not {_TIME, _LON, _LAT} <= set(file.variables) or file[_LAT].ndim != 1:
            raise InputError(
                "it is NetCDF, but not a GOES GLM level 2 file: its variables are "
                f"{short_list(file.variables, 8)}. Weather goes under `covariates`; export other "
                "events as CSV or Parquet."
            )
        names = [_TIME, _LON, _LAT, *([GLM_QUALITY] if GLM_QUALITY in file.variables else [])]
        size = sum(file[name].nbytes for name in names)
        check_whole_size(size)
        source.unpack_limit.claim(object(), size)
        columns = {name: pa.array(file[name].values) for name in names[1:]}
        columns = {_TIME: pa.array(_flash_times(file[_TIME])), **columns}
    places = np.arange(len(columns[_LAT])) + 1
    return RawTable(
        "GOES GLM L2",
        text_sample(columns),
        lambda wanted: iter([RowBatch({name: columns[name] for name in wanted}, places)]),
        "flash",
        EventColumns(time=(_TIME,), lon=_LON, lat=_LAT),
        always_utc=True,
        notes=["GLM sees total lightning: cloud and ground flashes are not told apart."],
    )


def _flash_times(offsets: xr.DataArray) -> np.ndarray:
    units = re.fullmatch(r"(\w+) since ([\d-]+[ T][\d:.]+)Z?", str(offsets.attrs.get("units")))
    if not units or units[1] not in _MICROSECONDS:
        raise InputError(f"'{_TIME}' has lost its time units. Use the file as NOAA delivers it.")
    packed, shift = offsets.values, float(offsets.attrs.get("add_offset", 0))
    # Early files hold signed offsets. Later ones shift them below zero and are unsigned,
    # though those of October and November 2018 do not say so.
    if packed.dtype == np.int16 and (shift < 0 or offsets.attrs.get("_Unsigned") == "true"):
        packed = packed.view(np.uint16)
    elapsed = packed.astype(np.float64) * float(offsets.attrs.get("scale_factor", 1)) + shift
    microseconds = np.round(elapsed * _MICROSECONDS[units[1]]).astype("timedelta64[us]")
    return np.datetime64(units[2], "us") + microseconds
