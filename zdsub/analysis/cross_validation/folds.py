"""Which days are left out together. The catalog's training and test days play no part.

Each calendar year is a fold, and one with very few days joins its neighbour. That works only if
other years can teach a fold's months. Where they cannot, as with one year or with one winter across
New Year, the weeks are dealt out in turn to five folds.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.model.extensions.folds import assign_folds
from zdsub.periods import month_numbers, year_numbers
from zdsub.voxels.dataset import Dataset

_SHORTEST_YEAR = 0.2  # of the fullest year's days
_MOST_UNTAUGHT = 0.25  # of the events, in months of which only one fold has any days


class Fold(NamedTuple):
    name: str
    dataset: Dataset  # whose test days are the fold, and whose training days are all the others


def make_folds(dataset: Dataset, season: str, period: int | str) -> tuple[list[Fold], str]:
    """The folds of a selection's days, and whether they are "years" or "weeks"."""
    strata = dataset.calendar.strata(season, period)
    steps = pd.concat(map(dataset.stratum_steps, strata)).query("voxels > 0")
    days, places = np.unique(steps["time"].to_numpy("datetime64[D]"), return_inverse=True)
    if days.size < 2:
        raise InputError(
            f"{dataset.name} has too few days of {dataset.calendar.label(season, period)} for any "
            f"to be left out. {dataset.describe_coverage()}"
        )
    # The additive form also learns from the days of other seasons.
    record = dataset.steps.query("voxels > 0")["time"].to_numpy("datetime64[D]")
    years = year_numbers(days)
    groups = _joining_short(years)
    if _can_teach_each_other(days, groups, np.bincount(places, steps["events"])):
        whole, kind = DateRanges.parse(np.unique(year_numbers(record))), "years"
        tests = [DateRanges.parse(np.unique(years[groups == each])) for each in np.unique(groups)]
        names = list(map(str, tests))
    else:
        whole, kind = DateRanges.of_days(record), "weeks"
        groups = assign_folds(days.astype(np.int64))
        tests = [DateRanges.of_days(days[groups == each]) for each in np.unique(groups)]
        names = [f"week group {number + 1}" for number in range(len(tests))]
    splits = (dataset.split(whole - test, test) for test in tests)
    return list(map(Fold, names, splits)), kind


def _joining_short(years: np.ndarray) -> np.ndarray:
    """Each day's year or, if that has few days, the nearest that has enough."""
    distinct, days = np.unique(years, return_counts=True)
    full = distinct[days >= _SHORTEST_YEAR * days.max()]
    return full[np.abs(years[:, None] - full).argmin(axis=1)]


def _can_teach_each_other(days: np.ndarray, groups: np.ndarray, events: np.ndarray) -> bool:
    is_shared = pd.Series(groups).groupby(month_numbers(days)).transform("nunique").to_numpy() > 1
    return is_shared.any() and events[~is_shared].sum() <= _MOST_UNTAUGHT * events.sum()
