"""Which days an event record probably lacks.

Event files do not say when the network was running, and a day that is wrongly taken as observed
counts as calm. Unless the catalog lists the days, they are the whole months from the first event
to the last. `likely_observed` doubts that in three cases. All are rules of thumb, and no tests.

- The files are named by a run of days. A day without a file is then suspect, unless it has events
  around noon: a neighbour's file often spills over midnight.
- The first month starts, or the last one ends, with too long a run of empty days. With p the share
  of days that have events among the nearest 30, shrunk a little towards zero, a run of k days is
  too long if (1 - p)^k < 0.001. The run is always too long if `day_start` may have tipped the first
  or last hours of the record into a month of their own.
- A run of quiet days lies between busy ones. A quiet day has at most 2% of the events that are
  usual nearby, not counting a spill over midnight. With q the number of other such runs for each of
  the 30 busy days on either side, the run is suspect if it is long or stark. It is long if q ≤ 0.1
  and q^(k/3) < 0.001, since calm days come in spells. It is stark if q ≤ 1/3, the days nearby
  usually have 30 events or more, and its log count lies five of their standard deviations lower.
  A run of over three months may be the calm season, so it must be busy in other years.

Where calm days are common, as with hail or in a small area, an outage of some days is not found.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd

from zdsub.date_ranges import DateRanges
from zdsub.periods import ONE_DAY, ONE_MONTH, days_text
from zdsub.text import counted, short_list

_RECENT_DAYS = 30
_UNLIKELY = 0.001  # low, since calm days come in spells
_NAMED_DAY = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d(?:\D|$))")
_FEWEST_DAILY_FILES = 3  # two dates in names may be a day apart by chance
_AROUND_NOON = slice(9, 15)  # beyond the reach of the next file, even if its day is a local one

_QUIET_SHARE = 0.02
_FEWEST_BUSY_DAYS = 6
_DAYS_IN_SPELL, _LONGEST_OUTAGE_DAYS = 3, 92
_MOST_RUNS_IF_LONG, _MOST_RUNS_IF_STARK = 0.1, 1 / 3
_STARK_EVENTS, _STARK_DEVIATIONS = 30, 5


def events_by_hour(times: np.ndarray, counts: np.ndarray | None = None) -> pd.Series:
    """For each hour that has any, in order. The index counts hours from 1970."""
    hours = times.astype("datetime64[h]").view(np.int64)
    first = hours.min() if hours.size else 0
    totals = np.bincount(hours - first, counts)
    held = np.flatnonzero(totals)
    return pd.Series(totals[held], held + first, float)


def days_with_events(by_hour: pd.Series) -> np.ndarray:
    return np.unique(by_hour.index.to_numpy(np.int64) // 24).view("datetime64[D]")


def whole_months(days: np.ndarray) -> np.ndarray:
    """All days of the months from the first of these to the last."""
    first, last = days[[0, -1]].astype("datetime64[M]")
    return np.arange(first, last + ONE_MONTH, dtype="datetime64[D]")


def likely_observed(
    by_hour: pd.Series, files: Sequence[str], day_start: int = 0
) -> tuple[DateRanges, list[str]]:
    """From `events_by_hour`, and the files' names. With why, if it is not whole months."""
    days = days_with_events(by_hour)
    record = np.arange(days[0], days[-1] + ONE_DAY)
    counts = np.zeros((len(record), 24))
    counts.flat[by_hour.index.to_numpy(np.int64) - 24 * days[0].astype(int)] = by_hour.to_numpy()
    # Dates alone, and totals over long steps, have no hours to tell a spill by.
    has_hours = np.count_nonzero(counts.any(axis=0)) > 2
    own = record[counts[:, _AROUND_NOON].any(axis=1)] if has_hours else days
    if (named := _named_days(days, files)).size:
        likely, reasons = _with_files(np.union1d(named, own), whole_months(days))
    else:
        likely, reasons = _without_empty_ends(days, day_start)
    totals = counts.sum(axis=1)
    if has_hours:
        totals[~counts[:, 1:-1].any(axis=1)] = 0
    kept = np.isin(record, likely)
    if outages := DateRanges.of_days(_outages(record[kept], totals[kept])):
        listed = short_list(DateRanges((span,)).span_text for span in outages.ranges)
        reasons.append(f"Events are absent, or nearly so, between busy days: {listed}.")
    return DateRanges.of_days(likely) - outages, reasons


def _named_days(days: np.ndarray, files: Sequence[str]) -> np.ndarray:
    """The days that have a file, if the names are a run of days; else none."""
    found = set()
    for name in files:
        if match := _NAMED_DAY.findall(name):
            with suppress(ValueError):
                found.add(date(*map(int, match[0])))
    named = np.array(sorted(found), "datetime64[D]")
    is_run = len(named) >= _FEWEST_DAILY_FILES and np.median(np.diff(named).astype(int)) == 1
    # The names may be those of the days on which other days were downloaded.
    readings = [named, named - ONE_DAY, named + ONE_DAY]
    if not is_run or not np.isin(days, np.concatenate(readings)).all():
        return named[:0]
    return next((each for each in readings if np.isin(days, each).all()), named)


def _with_files(held: np.ndarray, months: np.ndarray) -> tuple[np.ndarray, list[str]]:
    run, reasons = np.arange(held[0], held[-1] + ONE_DAY), []
    if len(run) < len(months):
        reasons.append(f"The files run from {held[0]} to {held[-1]}.")
    if (missing := np.setdiff1d(run, held)).size:
        listed = short_list(missing.astype(str))
        reasons.append(f"The daily files lack {counted(missing.size, 'day')}: {listed}.")
    return held, reasons


def _without_empty_ends(days: np.ndarray, day_start: int) -> tuple[np.ndarray, list[str]]:
    assumed, numbers, reasons = whole_months(days), days.astype(np.int64), []
    if _is_too_long(int((days[0] - assumed[0]).astype(int)), numbers - numbers[0]):
        reasons.append(f"The events begin only on {days[0]}, and are frequent from then on.")
        assumed = assumed[assumed >= days[0]]
    if _is_too_long(int((assumed[-1] - days[-1]).astype(int)), numbers[-1] - numbers):
        reasons.append(f"The events end on {days[-1]}, though they were frequent until then.")
        assumed = assumed[assumed <= days[-1]]
    edge, beyond = (days[0], days[0] + ONE_DAY) if day_start > 0 else (days[-1], days[-1] - ONE_DAY)
    is_tipped = day_start and edge.astype("M8[M]") != beyond.astype("M8[M]") and len(days) > 1
    kept = assumed[assumed >= edge] if day_start > 0 else assumed[assumed <= edge]
    if is_tipped and len(kept) < len(assumed):
        reasons.append(f"With {days_text(day_start)}, the events reach just into {edge}.")
        assumed = kept
    return assumed, reasons


def _is_too_long(empty_days: int, distances: np.ndarray) -> bool:
    """Whether so many calm days are unlikely, beside event days at these distances from them."""
    window = min(int(distances.max()) + 1, _RECENT_DAYS)
    share = np.count_nonzero(distances < window) / (window + 2)
    return bool((1 - share) ** empty_days < _UNLIKELY)


def _outages(days: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The days of the suspect runs of quiet days."""
    active = np.flatnonzero(totals)
    usual = pd.Series(totals[active]).rolling(_RECENT_DAYS, 1, center=True).median().to_numpy()
    busy = active[totals[active] > _QUIET_SHARE * usual]
    is_before_run, found = np.diff(busy) > 1, [days[:0]]
    for place in np.flatnonzero(is_before_run).tolist():
        first, last = max(place + 1 - _RECENT_DAYS, 0), min(place + _RECENT_DAYS, len(busy) - 1)
        if (neighbours := last - first + 1) < _FEWEST_BUSY_DAYS:
            continue
        run = np.arange(busy[place] + 1, busy[place + 1])
        rate = is_before_run[first:last].sum() / (neighbours + 2)  # this run keeps it above 0
        nearby = np.setdiff1d(active[(active >= busy[first]) & (active <= busy[last])], run)
        is_long = rate <= _MOST_RUNS_IF_LONG and rate ** (len(run) / _DAYS_IN_SPELL) < _UNLIKELY
        is_stark = rate <= _MOST_RUNS_IF_STARK and _is_stark(totals[run], totals[nearby])
        if (is_long or is_stark) and not _may_be_calm_season(days[run], days[busy]):
            found.append(days[run])
    return np.concatenate(found)


def _is_stark(quiet: np.ndarray, nearby: np.ndarray) -> bool:
    logs = np.log1p(nearby)
    lowest = logs.mean() - _STARK_DEVIATIONS * logs.std()
    return bool(np.median(nearby) >= _STARK_EVENTS and np.log1p(quiet.max()) < lowest)


def _may_be_calm_season(run: np.ndarray, busy: np.ndarray) -> bool:
    if len(run) <= _LONGEST_OUTAGE_DAYS:
        return False
    quiet_dates, busy_dates = (days - days.astype("datetime64[Y]") for days in (run, busy))
    return bool(np.isin(quiet_dates, busy_dates).mean() < 1 / 2)
