"""NetCDF files, classic and HDF5.

They are opened with netCDF4, not xarray (2026.9). That loads every coordinate before we can check
its size, so a file of 700 bytes took 3 GB. With that and its decoding turned off it adds nothing
that we use, and still takes 1.6 times as long to open an ERA5 file and read a few hours.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from zdsub.errors import InputError
from zdsub.readers.hdf5 import NETCDF_LOCK, refuse_other_files
from zdsub.readers.weather.arrays import Array
from zdsub.readers.weather.cf import find_fields
from zdsub.readers.weather.fields import Field


def _array(variable: netCDF4.Variable) -> Array:
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    dtype = variable.datatype if isinstance(variable.datatype, np.dtype) else np.dtype(object)
    attrs = variable.__dict__
    if dtype.kind == "i" and dtype.itemsize > 1:
        attrs.setdefault("_FillValue", netCDF4.default_fillvals[dtype.str[1:]])
    chunks = variable.chunking()
    sizes = tuple(chunks) if isinstance(chunks, list) else ()
    return Array(variable.name, variable.dimensions, variable.shape, dtype, attrs, variable, sizes)


@contextmanager
def open_array(path: Path, group: str, name: str) -> Iterator[Array]:
    with NETCDF_LOCK, netCDF4.Dataset(path) as root:
        yield _array((root if group == "/" else root[group]).variables[name])


def all_groups(group: netCDF4.Dataset) -> Iterator[netCDF4.Dataset]:
    yield group
    for child in group.groups.values():
        yield from all_groups(child)


def refuse_cut_short(size: int, root: netCDF4.Dataset) -> None:
    """The library reads the missing end of a classic file as zeros, with no error."""
    count = 8 if root.data_model == "NETCDF3_64BIT_DATA" else 4
    offset = 4 if root.data_model == "NETCDF3_CLASSIC" else 8

    def entry(value: Any) -> int:
        size = len(value) if isinstance(value, str) else np.asarray(value).nbytes
        return count + size + -size % 4

    def attributes(owner: Any) -> int:
        pairs = owner.__dict__.items()
        return 4 + count + sum(entry(key) + 4 + entry(value) for key, value in pairs)

    needed = 12 + 3 * count + attributes(root) + sum(entry(dim) + count for dim in root.dimensions)
    for name, variable in root.variables.items():
        needed += entry(name) + count * (variable.ndim + 2) + attributes(variable) + 4 + offset
        needed += math.prod(variable.shape) * variable.dtype.itemsize
    if size < needed:
        raise InputError(f"it is cut short, at {size:,} bytes of {needed:,}. Fetch it again.")


def scan(path: Path, file: str) -> list[Field]:
    with path.open("rb") as stream:
        classic = stream.read(3) == b"CDF"
        if not classic:
            refuse_other_files(stream)
    with NETCDF_LOCK, netCDF4.Dataset(path) as root:
        if classic:
            refuse_cut_short(path.stat().st_size, root)
        fields = []
        for group in all_groups(root):
            arrays = {name: _array(variable) for name, variable in group.variables.items()}
            fields += find_fields(arrays, root.__dict__, file, (open_array, path, group.path))
        return fields
