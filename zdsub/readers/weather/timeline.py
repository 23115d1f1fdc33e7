"""Which records make up each period, and how they are combined.

Values are either instants, or describe intervals: totals, means and extremes. Both kinds of
timeline number their distinct records as slots, and answer with a `Recipe` for each period.

A period takes the instants from its start up to, but not including, its end. Their mean weights
each by the time until the next. Of forecasts for one time, the shortest lead is used.

Intervals must fill a period exactly, end to end, and none is ever split. Totals that run from one
start are first differenced. A mean counts as its value times its length, so means and totals add
up alike.

A period that lacks a step has no recipe, and so no value. Only `interpolation`, which is for new
weather under a saved model, fills in between steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zdsub.catalog.covariates import Aggregate
from zdsub.epochs import SECONDS_PER_HOUR
from zdsub.readers.weather.fields import UNKNOWN, Statistic

_STEADY_GAPS = 3  # Fewer equal gaps in a row are missing steps, not a new time step.

Term = dict[int, float]
"""A weighted sum of slots."""

Recipe = list[Term]
"""A period's value is the largest of these terms; most often there is only one."""


class RecordGroups(NamedTuple):
    """Records that say the same thing, best first: `members[first[i] : first[i + 1]]`."""

    members: np.ndarray
    first: np.ndarray

    @classmethod
    def group(cls, members: np.ndarray, *keys: np.ndarray) -> "RecordGroups":
        """Group `members`, which are in the order of `keys`, where all the keys are equal."""
        changes = np.any([key[members][1:] != key[members][:-1] for key in keys], axis=0)
        return cls(members, np.flatnonzero(np.r_[True, changes, True]))

    @property
    def best(self) -> np.ndarray:
        return self.members[self.first[:-1]]


def usual_gap(times: np.ndarray) -> int:
    """The commonest gap between sorted, distinct times; zero if there is only one."""
    gaps, counts = np.unique(np.diff(times), return_counts=True)
    return int(gaps[counts.argmax()]) if len(gaps) else 0


def _leads(records: np.ndarray, column: str) -> np.ndarray:
    return np.where(records["run"] == UNKNOWN, 0, records[column] - records["run"])


@dataclass(frozen=True)
class Instants:
    """Values at instants. A period takes those in [start, end)."""

    slots: RecordGroups
    times: np.ndarray
    aggregate: Aggregate

    @classmethod
    def of(cls, records: np.ndarray, aggregate: Aggregate) -> "Instants":
        time, lead = records["time"], _leads(records, "time")
        order = np.lexsort((lead, time))
        by_time = RecordGroups.group(order, time)
        shortest = np.repeat(lead[by_time.best], np.diff(by_time.first))
        slots = RecordGroups.group(order[lead[order] == shortest], time)
        return cls(slots, time[slots.best], aggregate)

    def candidates(self, length: int, origin: int) -> np.ndarray:
        return np.unique((self.times - origin) // length) * length + origin

    def _steps(self, length: int) -> np.ndarray:
        """The time step in force at each time. A run of equal gaps sets a new one."""
        usual = usual_gap(self.times) or length
        gaps = np.diff(self.times)
        starts = np.flatnonzero(np.diff(gaps, prepend=-1))
        counts = np.diff(starts, append=len(gaps))
        steady = np.repeat(counts >= _STEADY_GAPS, counts) & (gaps <= length) | (gaps == usual)
        setters = np.flatnonzero(steady)
        if not len(setters):
            return np.full(len(self.times), usual)
        latest = np.searchsorted(setters, np.arange(len(self.times)), "right") - 1
        return gaps[setters[np.maximum(latest, 0)]]

    def recipes(self, starts: np.ndarray, length: int) -> list[Recipe | None]:
        times, steps = self.times, self._steps(length)
        gaps = np.diff(times, append=np.iinfo(np.int64).max // 2)
        holes = np.r_[0, np.cumsum(gaps > steps)]
        spans = np.minimum(gaps, steps)
        firsts, ends = np.searchsorted(times, starts), np.searchsorted(times, starts + length)
        recipes: list[Recipe | None] = []
        for start, first, end in zip(starts.tolist(), firsts.tolist(), ends.tolist(), strict=True):
            if first == end or times[first] - steps[first] >= start:
                recipes.append(None)
            elif self.aggregate == "first":
                recipes.append([{first: 1.0}])
            elif holes[end - 1] > holes[first] or times[end - 1] + steps[end - 1] < start + length:
                recipes.append(None)
            elif self.aggregate == "max":
                recipes.append([{slot: 1.0} for slot in range(first, end)])
            elif self.aggregate == "sum":
                recipes.append([dict.fromkeys(range(first, end), 1.0)])
            else:
                weights = spans[first:end] / spans[first:end].sum()
                recipes.append([dict(enumerate(weights.tolist(), first))])
        return recipes


@dataclass(frozen=True)
class Intervals:
    """Values over intervals. A period takes segments that fill it exactly.

    Of records that grow from one start, each less the one before it is a segment.
    """

    slots: RecordGroups
    durations: np.ndarray
    """Of each slot, in hours."""
    segments: np.ndarray
    """Rows of start, end, slot, the slot to subtract or -1, and length; by start, then lead."""
    statistic: Statistic
    aggregate: Aggregate

    @classmethod
    def of(cls, records: np.ndarray, statistic: Statistic, aggregate: Aggregate) -> "Intervals":
        keys = records["time"], records["start"], records["run"]
        slots = RecordGroups.group(np.lexsort(keys), *keys)
        best = records[slots.best]
        end, start, run = best["time"], best["start"], best["run"]
        slot = np.arange(len(best))
        grows = np.r_[False, (start[1:] == start[:-1]) & (run[1:] == run[:-1])]
        grows &= (statistic != "extreme") & (np.roll(end, 1) > start)
        begin = np.where(grows, np.roll(end, 1), start)
        segments = np.column_stack([begin, end, slot, np.where(grows, slot - 1, -1), end - begin])
        segments = segments[
            np.lexsort((end, -np.where(run == UNKNOWN, start, run), segments[:, 0]))
        ]
        segments = segments[segments[:, 1] > segments[:, 0]]
        return cls(slots, (end - start) / SECONDS_PER_HOUR, segments, statistic, aggregate)

    @property
    def has_differences(self) -> bool:
        return bool((self.segments[:, 3] >= 0).any())

    def candidates(self, length: int, origin: int) -> np.ndarray:
        starts = np.unique(self.segments[:, 0])
        return starts[(starts - origin) % length == 0]

    def _term(self, segments: list[list[int]], *, per_hour: bool) -> Term:
        """The total over the segments, or that total for each hour."""
        hours = (segments[-1][1] - segments[0][0]) / SECONDS_PER_HOUR if per_hour else 1
        term: Term = {}
        for begin, end, added, subtracted, length in segments:
            share = (end - begin) / length  # below 1 only where a segment was cut
            for slot, sign in ((added, 1), (subtracted, -1)):
                if slot >= 0:
                    size = 1 if self.statistic == "total" else self.durations[slot]
                    term[slot] = term.get(slot, 0) + sign * share * size / hours
        return {slot: weight for slot, weight in term.items() if weight}

    def _recipe(self, start: int, end: int, inside: list[list[int]]) -> Recipe | None:
        # From the end backwards, so that each time keeps the best segment that leads on to the end.
        onward: dict[int, list[int]] = {}
        for segment in reversed(inside):
            if segment[1] == end or segment[1] in onward:
                onward[segment[0]] = segment
        if start not in onward:
            return None
        path = [onward[start]]
        while path[-1][1] < end:
            path.append(onward[path[-1][1]])
        if self.aggregate in ("mean", "sum"):
            return [self._term(path, per_hour=self.aggregate == "mean")]
        used = path[:1] if self.aggregate == "first" else path
        return [self._term([segment], per_hour=True) for segment in used]

    def recipes(self, starts: np.ndarray, length: int) -> list[Recipe | None]:
        begins = np.ascontiguousarray(self.segments[:, 0])
        firsts, ends = np.searchsorted(begins, starts), np.searchsorted(begins, starts + length)
        return [
            self._recipe(start, start + length, self.segments[first:end].tolist())
            for start, first, end in zip(starts.tolist(), firsts, ends, strict=True)
        ]
