"""What a dataset has for each day: weather, observed events, both or neither."""

import numpy as np
import pandas as pd

from zdsub.periods import ONE_DAY, days_within
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.event_placement import is_observed

WHOLE, PART, NOT_OBSERVED, NO_WEATHER, NOTHING = STATES = (
    "Weather and events",
    "Some voxels missing",
    "Weather, not observed",
    "Observed, no weather",
    "Neither",
)


def coverage_spans(dataset: Dataset) -> pd.DataFrame:
    """Runs of days in one of `STATES`: first, last (included), state, and the events in voxels.

    Cells that never have a value, such as those beyond the weather files, do not spoil a day.
    """
    steps, observed = dataset.steps, dataset.manifest.observed
    step_days = steps["time"].to_numpy().astype("datetime64[D]")
    known = np.concatenate([step_days, days_within(observed)])
    days = np.arange(known.min(), known.max() + ONE_DAY)
    positions = (step_days - days[0]) // ONE_DAY

    def daily(weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(positions, weights, minlength=len(days))

    voxels, seen = daily(steps["voxels"].to_numpy()), is_observed(days, observed)
    whole = steps["voxels"].max() * len(dataset.calendar.periods)
    conditions = [(voxels > 0) & (voxels == whole), voxels > 0, ~seen & (daily(None) > 0), seen]
    states = np.select(conditions, range(len(conditions)), len(conditions))
    starts = np.flatnonzero(np.diff(states, prepend=-1))
    return pd.DataFrame(
        {
            "first": days[starts],
            "last": days[np.append(starts[1:], len(days)) - 1],
            "state": np.array(STATES)[states[starts]],
            "events": np.add.reduceat(daily(steps["events"].to_numpy()), starts).astype(np.int64),
        }
    )
