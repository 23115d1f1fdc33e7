"""Predictions as CF NetCDF, for each voxel and day."""

from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS

from zdsub.analysis.prediction import DayFields, Prediction
from zdsub.analysis.region_outlook import grid_total
from zdsub.analysis.writing import Metadata
from zdsub.grid import CF_LAT, CF_LON
from zdsub.model.extensions.dispersion import LEVEL
from zdsub.periods import ALL, days_text
from zdsub.readers.hdf5 import NETCDF_LOCK

_HOUR = np.timedelta64(1, "h")
_SUMMED = {"cell_methods": "time: sum area: sum", "cell_measures": "area: cell_area"}
_CLOCK = {
    "units": "hours since 1970-01-01",
    "calendar": "standard",
    "units_metadata": "leap_seconds: none",
}
_RUN, _LEAD = "forecast_reference_time", "forecast_period"
_VARIABLES = {
    "expected": ("time", "expected number of events in the cell during the period"),
    "probability": ("time", "probability of at least one event in the cell during the period"),
    "daily_probability": ("day", "probability of at least one event in the cell during the day"),
}
_WITHIN = {
    "probability_within": ("time", "the period"),
    "daily_probability_within": ("day", "the day"),
}
_TOTALS = {
    "daily_total": "expected number of events on the grid during the day",
    "daily_total_low": f"lower end of the {LEVEL:.0%} interval for the day's events",
    "daily_total_high": f"upper end of the {LEVEL:.0%} interval for the day's events",
}


def _axes(prediction: Prediction, times: np.ndarray) -> dict[str, tuple[Any, ...]]:
    """Each one's values, lower and upper bounds, and attributes."""
    grid, model = prediction.dataset.grid, prediction.model
    time = {"standard_name": "time", **_CLOCK}
    hours, days = (
        (model.calendar.utc(starts) - np.datetime64(0, "h")) / _HOUR
        for starts in (times, np.unique(times.astype("datetime64[D]")))
    )
    axes = {
        "time": (hours, hours, hours + model.origin.period_hours, time),
        "lat": (grid.lat, grid.lat_edges[:-1], grid.lat_edges[1:], CF_LAT),
        "lon": (grid.lon, grid.lon_edges[:-1], grid.lon_edges[1:], CF_LON),
    }
    if model.has_whole_days:
        name = days_text(model.origin.day_start) if model.origin.day_start else "day, UTC"
        axes["day"] = (days, days, days + 24, time | {"long_name": name})
    return axes


def _declare(file: Any, prediction: Prediction, times: np.ndarray) -> None:
    grid, axes = prediction.dataset.grid, _axes(prediction, times)
    history = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by zdsub {version('zdsub')}"
    file.setncatts({"Conventions": "CF-1.11", "history": history})
    file.createVariable("crs", "i4").setncatts(CRS.from_epsg(4326).to_cf())
    file.createDimension("bounds", 2)
    for name, (values, *edges, attributes) in axes.items():
        file.createDimension(name, len(values))
        file.createVariable(name, "f8", (name,))[:] = values
        file[name].setncatts(attributes | {"bounds": f"{name}_bounds"})
        file.createVariable(f"{name}_bounds", "f8", (name, "bounds"))[:] = np.column_stack(edges)
    area = file.createVariable("cell_area", "f8", ("lat", "lon"))
    area[:] = grid.areas()
    area.setncatts({"standard_name": "cell_area", "units": "km2", "grid_mapping": "crs"})
    packing = {"compression": "zlib", "complevel": 1, "chunksizes": (1, *grid.shape)}
    coordinates = _declare_runs(file, prediction.runs(times), axes["time"][0])
    variables, km = dict(_VARIABLES), prediction.model.within_km
    for name, (axis, span) in _WITHIN.items() if km else ():
        variables[name] = axis, f"{within_text(km)} of the cell's centre during {span}"
    for name, (axis, text) in variables.items():
        if axis in axes and (name == "expected" or prediction.model.calibrations):
            file.createVariable(name, "f4", (axis, "lat", "lon"), fill_value=np.nan, **packing)
            file[name].setncatts({"long_name": text, "units": "1", "grid_mapping": "crs"})
            file[name].setncatts(coordinates[axis])
            file[name].setncatts(_SUMMED if name == "expected" else _occurrence(name, axis, km))
            if name in _WITHIN:
                file[name].radius_km = km
    if "day" not in axes:
        return
    for name, text in _TOTALS.items():
        total = file.createVariable(name, "f8", ("day",), fill_value=np.nan)
        methods = "day: sum area: sum (over the grid)"
        total.setncatts({"long_name": text, "units": "1", "cell_methods": methods})
        total.setncatts(coordinates["day"])


def _occurrence(name: str, axis: str, km: float | None) -> dict[str, str]:
    """Whether any event comes is the maximum, over a time and an area, of 1 where one does."""
    area = f"within {km:g} km of the centre" if name in _WITHIN else "in the cell"
    return {"cell_methods": f"{axis}: maximum area: maximum (of the occurrence of an event {area})"}


def _declare_runs(file: Any, runs: np.ndarray, starts: np.ndarray) -> dict[str, dict[str, str]]:
    """One run is a scalar coordinate, and several lie along `time`.

    Gives the attributes that tie a variable to them, by its axis.
    """
    if np.isnat(runs).all():
        return {"time": {}, "day": {}}
    hours = (runs - np.datetime64(0, "h")) / _HOUR
    is_one = bool((hours == hours[0]).all())
    fill = np.nan if np.isnat(runs).any() else None
    run = file.createVariable(_RUN, "f8", () if is_one else ("time",), fill_value=fill)
    run[...] = hours[0] if is_one else hours
    run.setncatts({"standard_name": _RUN, "long_name": "start of the forecast run", **_CLOCK})
    lead = file.createVariable(_LEAD, "f8", ("time",), fill_value=fill)
    lead[:] = starts - hours
    text = "time from the start of the run to that of the period"
    lead.setncatts({"standard_name": _LEAD, "long_name": text, "units": "hours"})
    return {
        "time": {"coordinates": f"{_RUN} {_LEAD}"},
        "day": {"coordinates": _RUN} if is_one else {},
    }


def within_text(km: float | None) -> str:
    return f"probability of at least one event within {km:g} km"


def _values(prediction: Prediction, fields: DayFields) -> dict[str, Any]:
    expected, chance, within = (
        None if each is None else each.reshape(prediction.dataset.grid.shape)
        for each in (fields.expected, fields.probability, fields.within)
    )
    if fields.period != ALL:
        return {"expected": expected, "probability": chance, "probability_within": within}
    totals = dict(zip(_TOTALS, grid_total(prediction, fields), strict=True))
    return {"daily_probability": chance, "daily_probability_within": within, **totals}


def write_netcdf(
    path: Path,
    prediction: Prediction,
    times: np.ndarray,
    all_fields: Iterator[DayFields],
    metadata: Metadata,
) -> None:
    import netCDF4

    days = np.unique(times.astype("datetime64[D]"))
    try:
        with NETCDF_LOCK:
            file = netCDF4.Dataset(path, "w")
        try:
            with NETCDF_LOCK:
                _declare(file, prediction, times)
            for fields in all_fields:
                start = prediction.model.calendar.start_of(fields.day, fields.period)
                place = np.searchsorted(days if fields.period == ALL else times, start)
                for name, values in _values(prediction, fields).items():
                    if values is not None:
                        with NETCDF_LOCK:
                            file[name][place] = values
            about = metadata()
            with NETCDF_LOCK:
                file.setncatts(about)
        finally:
            with NETCDF_LOCK:
                file.close()
    except RuntimeError as error:  # how the NetCDF library reports a full disk, also on closing
        raise OSError(str(error)) from error
