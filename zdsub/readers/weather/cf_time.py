"""Times in NetCDF and Zarr, as seconds since 1970. cftime places the origin in its calendar.

xarray (2026.9) decodes a float32 time of 07:00 as 06:59:45, which could fall in the period before.
It also leaves the dates of a calendar without leap days as cftime objects, not as real dates.
"""

from collections.abc import Mapping
from typing import Any

import cftime
import numpy as np
import pandas as pd

from zdsub.epochs import SECOND, SECONDS_PER_DAY, TimeUnits, unit_nanoseconds
from zdsub.errors import InputError
from zdsub.readers.weather.fields import UNKNOWN
from zdsub.text import shorten

# Models such as GFS label real dates "julian", whose leap days are ours from 1901 to 2099.
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
_NO_DATE = (0, 0, 0)  # as files of terrain have it
_BEFORE_MARCH = (31 + 28) * SECONDS_PER_DAY
_LATEST = 9_000_000_000  # datetime64[ns] spans this far on either side of 1970.


def is_time_unit(units: str) -> bool:
    found = TimeUnits.find(units)
    return found is not None and not found.before


def _unit_seconds(unit: str) -> float:
    nanoseconds = unit_nanoseconds(unit)
    if nanoseconds is None:
        raise InputError(
            f"its times are counted in '{unit}', which has no fixed length. "
            "Save them in days, hours or seconds."
        )
    return nanoseconds / SECOND


def decode_durations(values: np.ndarray, units: str) -> np.ndarray:
    """Forecast steps in seconds; steps without a unit are hours."""
    return np.rint(values * _unit_seconds(units or "hours")).astype(np.int64)


def decode_times(values: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Numbers in CF `units`, such as "hours since 1900-01-01". Missing ones become UNKNOWN."""
    found = TimeUnits.find(units)
    # Remarks after a whole date are passed over, as other readers of CF do.
    if found is None or (found.after and not found.has_day):
        raise InputError(
            f"its times are in '{shorten(units)}', which has no date. Give it units such as "
            "'hours since 2020-01-01'."
        )
    calendar = calendar.lower() or "standard"
    if calendar not in (*_REAL_CALENDARS, "noleap", "365_day"):
        raise InputError(
            f"it uses the {calendar} calendar, whose dates are not those of real events. "
            "Convert it to the standard calendar, for example with xarray's convert_calendar."
        )
    if found.date == _NO_DATE:
        return np.full(values.shape, UNKNOWN)
    midnight, epoch = (
        cftime.datetime(*date, calendar=calendar) for date in (found.date, (1970, 1, 1))
    )
    origin = (midnight - epoch).days * SECONDS_PER_DAY + found.clock / SECOND
    unit = _unit_seconds(found.unit)
    exact = values.astype(np.float64) * unit + origin
    known = np.abs(exact) < _LATEST
    exact = np.where(known, exact, 0)
    # Fractions of a day, above all in float32, only come near the minute that they stand for.
    minutes = np.rint(exact / 60) * 60
    noise = np.spacing(np.abs(values)) * unit if values.dtype.kind == "f" else 0
    seconds = np.rint(np.where(abs(exact - minutes) <= noise + 1, minutes, exact)).astype(np.int64)
    if calendar not in _REAL_CALENDARS:
        years, within = np.divmod(seconds, 365 * SECONDS_PER_DAY)
        first, following = (
            (years + more).astype("datetime64[Y]").astype("datetime64[s]").astype(np.int64)
            for more in (0, 1)
        )
        after_leap_day = (following - first > 365 * SECONDS_PER_DAY) & (within >= _BEFORE_MARCH)
        seconds = first + within + np.where(after_leap_day, SECONDS_PER_DAY, 0)
    return np.where(known, seconds, UNKNOWN)


def decode_text_times(text: np.ndarray) -> np.ndarray:
    """WRF's "2005-08-28_12:00:00". What is not a date becomes UNKNOWN."""
    return np.array([_text_time(stamp) for stamp in np.asarray(text).astype(str)], np.int64)


def _text_time(stamp: str) -> int:
    try:
        seconds = int(np.datetime64(stamp.strip().replace("_", "T"), "s").astype(np.int64))
    except ValueError:
        return UNKNOWN
    return seconds if abs(seconds) < _LATEST else UNKNOWN


def coverage_bounds(attrs: Mapping[str, Any]) -> np.ndarray | None:
    """The start and end of a file that holds one time step, as satellite products give them."""
    try:
        stamps = [pd.Timestamp(str(attrs[f"time_coverage_{end}"])) for end in ("start", "end")]
        first, last = (int(stamp.timestamp()) for stamp in stamps)
    except (KeyError, ValueError):
        return None
    return np.array([[first], [last]]) if 0 < last - first <= SECONDS_PER_DAY else None
