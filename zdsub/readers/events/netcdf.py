"""NetCDF variables that share one dimension, as a table: GOES GLM, ISS LIS, MTG LI and others."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import netCDF4
import numpy as np
import pyarrow as pa

from zdsub.catalog.events import EventColumns
from zdsub.epochs import SECOND, Epoch
from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy
from zdsub.readers.events.column_names import N_ROLES, meaning
from zdsub.readers.events.dates import NO_TIME
from zdsub.readers.events.sources import ByteSource, check_whole_size
from zdsub.readers.events.table import (
    GRIDDED,
    SAMPLE_ROWS,
    RawTable,
    RowBatch,
    as_text,
    columns_setting,
    text_sample,
)
from zdsub.readers.events.times import from_epoch
from zdsub.readers.hdf5 import NETCDF_LOCK, refuse_other_files
from zdsub.readers.weather.arrays import mask_and_scale
from zdsub.readers.weather.netcdf import all_groups, refuse_cut_short
from zdsub.text import short_list

_GLM_TIME, _GLM_FILE_SECONDS = "flash_time_offset_of_first_event", 20
_TOTAL_LIGHTNING = "a satellite sees total lightning: cloud and ground flashes are not told apart."
_IN_ORBIT = (
    "the sensor sees each place for only a minute or two at a pass, so a voxel without flashes was "
    "mostly unobserved. Use these files to see where flashes were, not for rates."
)

_Variables = dict[str, netCDF4.Variable]


@contextmanager
def _tables(content: bytes) -> Iterator[dict[str, _Variables]]:
    """The file's columns by their dimension. Its other variables come under the empty name."""
    is_classic = content.startswith(b"CDF")
    # The library reads a classic header in blocks, and fails if one passes a small file's end.
    padded = content + bytes(8192) if is_classic else content
    with NETCDF_LOCK, netCDF4.Dataset("events", memory=padded) as root:
        if is_classic:
            refuse_cut_short(len(content), root)
        tables: dict[str, _Variables] = defaultdict(dict)
        for group in all_groups(root):
            for name, variable in group.variables.items():
                variable.set_auto_maskandscale(False)
                variable.set_auto_chartostring(False)
                is_plain = isinstance(variable.datatype, np.dtype) or variable.dtype is str
                # Text in a classic file has a second dimension, for its letters.
                is_column = is_plain and variable.ndim == (2 if variable.dtype == "S1" else 1)
                dimension = f"{group.path}{variable.dimensions[0]}" if is_column else ""
                tables[dimension][name] = variable
        yield tables


def open_netcdf(source: ByteSource, columns: EventColumns) -> RawTable:
    content = source.read_whole()
    if content.startswith(b"\x89HDF"):
        refuse_other_files(io.BytesIO(content))
    with _tables(content) as tables:
        is_lis = any(
            "viewtime_lat" in each or "orbit_summary_TAI93_start" in each
            for each in tables.values()
        )
        dimension = _choose_table(tables, columns, source.subject.noun, is_lis=is_lis)
        variables = tables[dimension] if dimension else {}
        for variable in variables.values():
            check_whole_size(SAMPLE_ROWS * int(np.prod(variable.shape[1:])) * len(variables))
        sample = text_sample({name: _column(v, SAMPLE_ROWS) for name, v in variables.items()})
        clocks = [name for name, variable in variables.items() if _epoch(variable)]
    starts = [name for name in clocks if not re.search("last|end|frame", name)]
    is_glm = _GLM_TIME in sample
    is_satellite = is_glm or is_lis or "number_of_groups" in sample
    return RawTable(
        "GOES GLM L2" if is_glm else "NetCDF",
        sample,
        partial(_chunks, source, content, dimension),
        "flash" if "flash" in dimension else "row",
        EventColumns(time=starts) if len(starts) == 1 else EventColumns(),
        always_utc=bool(clocks),
        notes=[_TOTAL_LIGHTNING] if is_satellite else [],
        warnings=[_IN_ORBIT] if is_lis else [],
    )


def _choose_table(
    tables: dict[str, _Variables], given: EventColumns, noun: str, *, is_lis: bool
) -> str:
    """Flashes, where a file also lists their parts. Empty for an orbit that saw none."""
    others = tables.pop("", {})
    found = [name for name, table in tables.items() if given.lon in table or given.lat in table]
    found = found or [
        name for name, table in tables.items() if {"lon", "lat"} <= set(map(meaning, table))
    ]
    flashes = [name for name in found if "flash" in name or "stroke" in name]
    if len(found := flashes or found) > 1:
        raise InputError(
            Notice(
                "several_dimensions",
                f"several of its dimensions could list the {noun}s: {short_list(found)}.",
                Remedy("Name the variables with ", columns_setting(lon="…", lat="…"), "."),
            )
        )
    if found or is_lis:
        return found[0] if found else ""
    widest = max(tables, key=lambda name: len(tables[name]), default="")
    has_grids = any(each.ndim > 2 for each in others.values())
    if len(tables.get(widest, {})) < N_ROLES or has_grids:
        names = [*others, *(name for table in tables.values() for name in table)]
        raise InputError(
            Notice(
                "not_a_table",
                f"it is NetCDF, but lists no {noun}s. It holds {short_list(names, 8)}.",
                GRIDDED,
                is_bare=not has_grids,
            )
        )
    return widest


def _chunks(
    source: ByteSource, content: bytes, dimension: str, names: list[str]
) -> Iterator[RowBatch]:
    with _tables(content) as tables:
        variables = {name: tables[dimension][name] for name in names}
        size = sum(8 * int(np.prod(each.shape, dtype=float)) for each in variables.values())
        check_whole_size(size)
        source.unpack_limit.claim(source.name, size)
        columns = {name: _column(variable, None) for name, variable in variables.items()}
    yield RowBatch(columns, 1 + np.arange(len(columns[names[0]])))


def _epoch(variable: netCDF4.Variable) -> Epoch | None:
    # LIS says "seconds since 1993-01-01", and leaves it to the name that leap seconds count.
    is_tai93 = "tai93" in variable.name.lower()
    return Epoch.parse("tai93" if is_tai93 else str(getattr(variable, "units", "")))


def _column(variable: netCDF4.Variable, rows: int | None) -> pa.Array:
    stored, attributes = np.asarray(variable[:rows]), dict(variable.__dict__)
    if stored.dtype.kind not in "iuf":
        texts = netCDF4.chartostring(stored) if stored.dtype.kind == "S" else stored
        return pa.array(texts.tolist(), pa.string())
    epoch = _epoch(variable)
    if variable.name == _GLM_TIME:
        if epoch is None:
            raise InputError(f"'{_GLM_TIME}' has lost its units. Use the file as NOAA delivers it.")
        attributes["_Unsigned"] = _glm_is_unsigned(attributes, epoch)
    if stored.dtype.kind in "iu" and not attributes.keys() & {"scale_factor", "add_offset"}:
        # Floats would round a count of nanoseconds.
        values = pa.array(stored, mask=np.isnan(mask_and_scale(stored, attributes)))
    else:
        values = pa.array(mask_and_scale(stored, attributes), from_pandas=True)
    if epoch is None:
        return values
    instants = from_epoch(as_text(values), epoch).nanoseconds
    return pa.array(instants, pa.timestamp("ns", "UTC"), mask=instants == NO_TIME)


def _glm_is_unsigned(attributes: dict[str, Any], epoch: Epoch) -> bool:
    """Files of 2018 are mislabelled both ways, so go by whether signed offsets would do."""
    reach = np.iinfo(np.int16).max * float(attributes.get("scale_factor", 1)) * epoch.unit / SECOND
    return float(attributes.get("add_offset", 0)) < 0 or reach < _GLM_FILE_SECONDS
