"""Where a dataset's years and seasons do not suit its data.

Those keys can change without a rebuild, so they are checked whenever the store is opened.
"""

from calendar import month_name

import pandas as pd

from zdsub.catalog.dataset import DatasetSpec
from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.periods import month_numbers
from zdsub.text import short_list


def year_warnings(spec: DatasetSpec, steps: pd.DataFrame) -> list[str]:
    # Weather alone has no voxels, and its test days only say what to predict.
    usable = steps[steps["voxels"] > 0] if spec.events or spec.simulate else steps
    times = usable["time"].to_numpy()
    found = []
    for key, dates in (("train", spec.train), ("test", spec.test)):
        entries = [] if dates == ALL_DAYS else dates.entries()
        if missing := [one for one in entries if not DateRanges.parse(one).holds(times).any()]:
            found.append(
                f"'{key}' lists {short_list(missing)}, for which there is no data. Add the files, "
                f"or change '{key}'."
            )
    return found


def season_warnings(spec: DatasetSpec, steps: pd.DataFrame) -> list[str]:
    usable = steps[steps["voxels"] > 0]
    events = usable["events"].groupby(month_numbers(usable["time"].to_numpy())).sum()
    left = events.drop([m for months in spec.seasons.values() for m in months], errors="ignore")
    if left.empty:
        return []
    names = ", ".join(month_name[month] for month in left.index)
    return [
        f"No season holds {names}, so the events there ({left.sum():,}) are never fitted or "
        "scored. To use them, add those months under 'seasons'."
    ]
