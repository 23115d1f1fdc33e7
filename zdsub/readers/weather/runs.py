"""Telling a forecast from a reanalysis, whose totals also come from runs, though short ones."""

from collections.abc import Sequence

import numpy as np

from zdsub.epochs import SECONDS_PER_HOUR
from zdsub.readers.weather.fields import UNKNOWN, Field

_REANALYSIS_LEAD = 12 * SECONDS_PER_HOUR
_ERA5_LAND_LEAD = 24 * SECONDS_PER_HOUR


def is_forecast(fields: Sequence[Field]) -> bool:
    """Whether the files name runs, and neither say nor show that they are a reanalysis's.

    A reanalysis strings together runs of 12 h at most. ERA5-Land's last 24 h, and lack a step 0.
    """
    records = np.concatenate([field.records for field in fields])
    records = records[records["run"] != UNKNOWN]
    leads = records["time"] - records["run"]
    if any(field.from_reanalysis for field in fields) or not leads.any():
        return False
    is_land = fields[0].from_ecmwf and leads.all()
    longest = _ERA5_LAND_LEAD if is_land else _REANALYSIS_LEAD
    return len(np.unique(records["run"])) == 1 or bool(leads.max() > longest)
