"""Telling a forecast from a reanalysis, whose totals also come from runs, though short ones."""

from collections.abc import Sequence

import numpy as np

from zdsub.epochs import SECONDS_PER_DAY, SECONDS_PER_HOUR
from zdsub.readers.weather.fields import UNKNOWN, Field

_HALF_DAY = SECONDS_PER_DAY // 2


def _runs_and_leads(fields: Sequence[Field]) -> tuple[np.ndarray, np.ndarray]:
    records = np.concatenate([field.records for field in fields])
    records = records[records["run"] != UNKNOWN]
    return np.unique(records["run"]), np.unique(records["time"] - records["run"])


def has_era5_runs(fields: Sequence[Field]) -> bool:
    """ERA5's start at 06 and 18 UTC, as two of IFS's do, but are short.

    The Data Store gives their hours 1 to 12, and ECMWF's archive goes on to 18.
    """
    runs, leads = _runs_and_leads(fields)
    if not (fields[0].from_ecmwf and leads.any() and (runs % _HALF_DAY == _HALF_DAY // 2).all()):
        return False
    if len(runs) > 1:
        return bool(leads[-1] <= 18 * SECONDS_PER_HOUR)
    return bool(leads[0] and leads[-1] <= _HALF_DAY and (np.diff(leads) == SECONDS_PER_HOUR).all())


def from_runs(fields: Sequence[Field]) -> bool:
    """Whether they are steps of forecast runs, other than those of ECMWF's reanalyses."""
    runs, leads = _runs_and_leads(fields)
    if not leads.any() or any(field.from_reanalysis for field in fields) or has_era5_runs(fields):
        return False
    # ERA5-Land has a run for each day, with no step 0.
    is_land = fields[0].from_ecmwf and len(runs) > 1 and leads[0] and leads[-1] <= SECONDS_PER_DAY
    return not is_land


def is_forecast(fields: Sequence[Field]) -> bool:
    """Whether they look ahead. Runs of 12 h or less, strung together, record past weather."""
    runs, leads = _runs_and_leads(fields)
    return from_runs(fields) and (len(runs) == 1 or bool(leads[-1] > _HALF_DAY))
