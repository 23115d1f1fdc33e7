"""Reading the CF conventions, and ERA5's and WRF's habits, in NetCDF and Zarr.

xarray has no counterpart to this or to `cf_mesh`: it labels arrays, but does not say which axis is
the valid time, the run, the level or the longitude, or whether a value is a total over a period.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from zdsub.epochs import SECONDS_PER_HOUR
from zdsub.errors import InputError
from zdsub.readers.weather import limits
from zdsub.readers.weather.arrays import Array, ArrayLoader, Opener
from zdsub.readers.weather.cf_mesh import Plane, find_plane, read_meshes
from zdsub.readers.weather.cf_time import (
    coverage_bounds,
    decode_durations,
    decode_text_times,
    decode_times,
    is_time_unit,
)
from zdsub.readers.weather.fields import (
    ECMWF,
    PRESSURE,
    UNKNOWN,
    UNUSABLE,
    Field,
    Statistic,
    Window,
    make_records,
)
from zdsub.readers.weather.known_variables import STEP_TYPES, is_accumulated
from zdsub.readers.weather.units import is_rate, times_seconds

_HECTOPASCALS = {"pa": 0.01, "kpa": 10, "hpa": 1, "mb": 1, "mbar": 1, "millibar": 1, "millibars": 1}
_LEVEL_NAME = re.compile(r"p?lev(el)?s?|pressure(_level)?|height|depth|isobaric\w*|heightAbove\w*")
_RUN_NAMES = ("forecast_reference_time", "reftime", "init_time")
_STEP_NAMES = ("forecast_period", "step", "lead_time", "leadtime", "prediction_timedelta")

_MOST_EXPVERS = 4  # ERA5 has two: final and preliminary. Many would be something else.

_CELL_METHODS: dict[str, Statistic] = {
    "sum": "total",
    "mean": "mean",
    "maximum": "extreme",
    "minimum": "extreme",
}
_HOURS = re.compile(r"\b(\d+)[ -]?(?:h|hr|hour|hourly)s?\b|\b(?:last|past|previous|preceding) hour")


@dataclass
class _RecordAxes:
    """The dimensions of an array other than its rows and columns, and their coordinates."""

    sizes: dict[str, int]
    coordinates: list[Array]
    explained: set[str] = field(default_factory=set)

    def spread(self, values: np.ndarray, dims: tuple[str, ...]) -> np.ndarray:
        """A coordinate's value for each record."""
        self.explained.update(dims)
        ordered = np.transpose(values, [dims.index(dim) for dim in self.sizes if dim in dims])
        shape = [size if dim in dims else 1 for dim, size in self.sizes.items()]
        return np.broadcast_to(ordered.reshape(shape), tuple(self.sizes.values())).ravel()

    def times(self, clock: Array, values: np.ndarray | None = None) -> np.ndarray:
        numbers = clock.values() if values is None else values
        seconds = decode_times(numbers, clock.text("units"), clock.text("calendar"))
        return self.spread(seconds, clock.dims)


def _named(coordinates: list[Array], names: tuple[str, ...]) -> Array | None:
    return next((c for c in coordinates if {c.name, c.text("standard_name")} & {*names}), None)


def _time_columns(
    layout: _RecordAxes, arrays: Mapping[str, Array], attrs: Mapping[str, Any], statistic: Statistic
) -> dict[str, Any]:
    clocks = [c for c in layout.coordinates if is_time_unit(c.text("units"))]
    durations = [c for c in layout.coordinates if c not in clocks]
    run, step = _named(clocks, _RUN_NAMES), _named(durations, _STEP_NAMES)
    others = [clock for clock in clocks if clock is not run]
    valid = _named(others, ("valid_time",)) or max(others, key=lambda c: len(c.dims), default=None)
    if step and not run:
        # Beside steps, a plain `time` that does not vary with them is the start of the run.
        if valid and valid.name == "valid_time":
            run = _named([clock for clock in others if clock is not valid], ("time",))
        elif valid and not set(step.dims) <= set(valid.dims):
            run, valid = valid, None
    columns: dict[str, Any] = {}
    if run:
        columns["time"] = columns["run"] = layout.times(run)
    lead = (
        layout.spread(decode_durations(step.values(), step.text("units")), step.dims) if step else 0
    )
    stamps = arrays.get("Times")
    if stamps and stamps.dtype.kind == "S" and stamps.dims[0] in layout.sizes:
        text = np.ascontiguousarray(stamps.stored())
        text = text.view(f"S{text.shape[1]}")[:, 0] if text.ndim == 2 else text
        columns["time"] = layout.spread(decode_text_times(text), stamps.dims[:1])
    elif valid:
        columns["time"] = layout.times(valid)
        if step and not run:
            columns["run"] = columns["time"] - lead
        bounds = arrays.get(valid.text("bounds"))
        if bounds and bounds.shape == (*valid.shape, 2):
            ends = np.moveaxis(np.sort(bounds.values()), -1, 0)
            columns["bounds"] = np.array([layout.times(valid, each) for each in ends])
            if statistic != "instant":
                columns["start"], columns["time"] = columns["bounds"]
    elif run:
        columns["time"] = np.where(columns["run"] == UNKNOWN, UNKNOWN, columns["run"] + lead)
    if "time" in columns and (began := attrs.get("SIMULATION_START_DATE", attrs.get("START_DATE"))):
        columns["run"] = decode_text_times(np.array([began]))[0]
    for dim, size in layout.sizes.items():
        if "time" in dim.lower() and size > 1 and dim not in layout.explained:
            raise InputError(
                f"its dimension {dim} has no dates. Give it units such as 'hours since 2020-01-01'."
            )
    return columns


def _levels(layout: _RecordAxes, array: Array) -> tuple[np.ndarray | float, str, str]:
    """Each record's level, the type of level, and what is wrong if there is no single one."""
    level_type = array.text("GRIB_typeOfLevel")
    free = [dim for dim, size in layout.sizes.items() if size > 1 and dim not in layout.explained]
    if len(free) > 1:
        return np.nan, level_type, f"varies along {' and '.join(free)}: save one slice of {free[0]}"
    numeric = [c for c in layout.coordinates if c.dtype.kind in "iuf"]
    if free:
        along = [c for c in numeric if c.dims == (free[0],)]
        found = _named(along, (free[0],)) or next(iter(along), None)
        if found is None:
            return layout.spread(np.arange(layout.sizes[free[0]]), (free[0],)), free[0], ""
    else:
        single = (c for c in numeric if math.prod(c.shape) == 1)
        found = next(
            (
                c
                for c in single
                if (_LEVEL_NAME.fullmatch(c.name) or c.text("axis") == "Z" or c.text("positive"))
                # xarray lists a scalar level on every variable of the file.
                and (c.dims or level_type in ("", PRESSURE, c.name))
            ),
            None,
        )
        if found is None:
            return np.nan, level_type, ""
    levels = layout.spread(found.values().astype(np.float64), found.dims)
    if factor := _HECTOPASCALS.get(found.text("units").lower()):
        return np.round(levels * factor, 4), PRESSURE, ""
    return np.round(levels, 6), level_type or found.name, ""


def _fields_of(
    array: Array,
    sizes: dict[str, int],
    meshes: list,
    arrays: Mapping[str, Array],
    attrs: Mapping[str, Any],
    blank: Field,
) -> Iterator[Field]:
    """`blank` with its records and their meaning, for each mesh that the array lies on."""
    listed = f"{array.text('coordinates')} {attrs.get('coordinates', '')}".split()
    listed += ["time", "valid_time"]
    coordinates = [
        other
        for other in arrays.values()
        if set(other.dims) <= set(sizes) and (other.dims or other.name in listed)
    ]
    layout = _RecordAxes(sizes, coordinates)
    statistic, units, doubt = read_statistic(array, blank.long_name)
    columns = _time_columns(layout, arrays, attrs, statistic)
    bounds = columns.pop("bounds", None if sizes else coverage_bounds(attrs))
    levels, level_type, problem = _levels(layout, array)
    records = make_records(np.arange(math.prod(sizes.values())), level=levels, **columns)
    dated = records["time"] != UNKNOWN
    if statistic == "total" and "start" not in columns and (hours := worded_hours(blank.long_name)):
        records["start"][dated] = records["time"][dated] - hours * SECONDS_PER_HOUR
    for mesh, steps in meshes:
        here = dated | ~dated.any()
        if steps:
            dim, indices = steps
            here &= layout.spread(np.isin(np.arange(sizes[dim]), indices), (dim,))
        found = replace(
            blank,
            mesh=mesh,
            records=records[here],
            units=units,
            level_type=level_type,
            statistic=statistic,
            problem=problem,
            daily=is_daily(coordinates, attrs),
            doubt=doubt,
            bounds=bounds,
        )
        yield with_resets(found, arrays, attrs)


def find_fields(
    arrays: Mapping[str, Array],
    attrs: Mapping[str, Any],
    file: str,
    place: tuple[Opener, Path, str],
) -> list[Field]:
    """The arrays of one group that are maps. `attrs` are the file's; `place` opens it again."""
    fields: list[Field] = []
    refusals: list[InputError] = []
    meshes: dict[Plane, list] = {}
    origin = " ".join(str(attrs.get(key, "")) for key in ("GRIB_centre", "history", "institution"))
    from_ecmwf = re.search("ecmf|ecmwf|grib_to_netcdf", origin, re.IGNORECASE)
    centre = ECMWF if from_ecmwf else str(attrs.get("GRIB_centre", ""))
    record_count = 0
    bounds = {array.text("bounds") for array in arrays.values()}
    for array in arrays.values():
        plane = find_plane(array, arrays) if array.dtype.kind in "iufb" else None
        if plane is None or 0 in array.shape or array.name in bounds:
            continue
        outer = {d: n for d, n in zip(array.dims, array.shape, strict=True) if d not in plane.dims}
        merged = ("expver",) if "expver" in outer and outer["expver"] <= _MOST_EXPVERS else ()
        sizes = {dim: size for dim, size in outer.items() if dim not in merged}
        record_count += math.prod(sizes.values())
        limits.check_size("times × levels × variables", record_count, limits.MAX_RECORDS)
        blank = Field(
            name=array.name,
            file=file,
            mesh=UNUSABLE,
            records=make_records(np.arange(1)),
            load=ArrayLoader(*place, array.name, tuple(sizes), plane.dims, merged),
            long_name=array.text("long_name") or array.text("description"),
            standard_name=array.text("standard_name"),
            aliases=(array.text("GRIB_shortName"),),
            centre=centre,
            notes=("The slices of expver were merged.",) if merged else (),
        )
        try:
            if plane not in meshes:
                meshes[plane] = list(read_meshes(plane, arrays))
            fields += _fields_of(array, sizes, meshes[plane], arrays, attrs, blank)
        except InputError as error:
            refusals.append(error)
            fields.append(replace(blank, problem=f"cannot be used: {str(error).rstrip('.')}"))
    if refusals and len(refusals) == len(fields):
        raise refusals[0]
    return [found for found in fields if len(found.records)]


def read_statistic(array: Array, long_name: str) -> tuple[Statistic, str, str]:
    """What its values are, their units, and any doubt. Units come first, and its name last."""
    units, step_type = array.text("units"), array.text("GRIB_stepType")
    if step_type == "accum" and units == array.text("GRIB_units"):
        units = times_seconds(units)
    found = re.search(r"\w*time\w*:\s*(\w+)", array.text("cell_methods"))
    method = found[1] if found else ""
    if stated := _CELL_METHODS.get(method) or STEP_TYPES.get(step_type):
        return "mean" if stated == "total" and is_rate(units) else stated, units, ""
    if is_accumulated("", long_name, array.text("standard_name"), units):
        return "total", units, ""
    if not is_accumulated(array.name, "", "", units):
        return "instant", units, ""
    doubt = "is named as a total, but marked as a value at an instant"
    return "total", units, doubt if method == "point" else ""


def worded_hours(long_name: str) -> int | None:
    """The hours that a total covers, if its description gives them and they are not whole days."""
    found = _HOURS.search(long_name.lower())
    hours = int(found[1] or 1) if found and "since" not in long_name.lower() else 0
    return hours if 0 < hours < 24 else None


def is_daily(coordinates: Iterable[Array], attrs: Mapping[str, Any]) -> bool:
    """By the marks that the CDS, and the archives of climate models, leave on daily statistics."""
    history = str(attrs.get("history", ""))
    shifted = any(coordinate.text("time_shift") for coordinate in coordinates)
    return (
        (shifted and "monthly_reduce" not in history)
        or "daily_reduce" in history
        or str(attrs.get("frequency")) in ("day", "daily")
    )


# WRF's totals that are emptied: at fixed times, or when they reach the size of a bucket.
_PERIODIC = re.compile(r"(PREC|SNOW)_ACC_N?C")
_BUCKETS = {"BUCKET_MM": re.compile(r"RAINN?C"), "BUCKET_J": re.compile(r"AC[SL]W(UP|DN)[TB]C?")}


@dataclass(frozen=True)
class _BucketLoader:
    remainder: ArrayLoader
    size: float

    def __call__(self, addresses: np.ndarray, window: Window) -> np.ndarray:
        counter = replace(self.remainder, name=f"I_{self.remainder.name}")
        return self.remainder(addresses, window) + self.size * counter(addresses, window)


def with_resets(field: Field, arrays: Mapping[str, Array], attrs: Mapping[str, Any]) -> Field:
    """The field with its full buckets added, or with the time at which it was last emptied."""
    if _PERIODIC.fullmatch(field.name):
        period = round(60 * float(attrs.get("PREC_ACC_DT", 0)))
        records = field.records.copy()
        time, run = records["time"], records["run"]
        if period <= 0 or (run == UNKNOWN).any():
            return replace(field, doubt="is emptied every PREC_ACC_DT, at times that are not given")
        records["start"] = run + np.maximum(time - run - 1, 0) // period * period
        return replace(field, records=records, statistic="total")
    for key, names in _BUCKETS.items():
        if names.fullmatch(field.name) and (size := float(attrs.get(key, 0))) > 0:
            counter = arrays.get(f"I_{field.name}")
            if counter and counter.dims == arrays[field.name].dims:
                assert isinstance(field.load, ArrayLoader)
                return replace(field, load=_BucketLoader(field.load, size))
            doubt = f"is emptied at {key} = {size:g}, and the file lacks its count I_{field.name}"
            return replace(field, doubt=doubt)
    return field
