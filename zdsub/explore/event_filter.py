"""The events that the exploration pages look at: a season, a period, a region and some dates."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

import numpy as np

from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.epochs import HOUR
from zdsub.errors import InputError
from zdsub.grid import Bounds, wrap_longitude
from zdsub.periods import ALL, ONE_MONTH, days_within, month_numbers
from zdsub.regions import WHOLE_GRID, Region
from zdsub.shapes import Shape
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace, cached


@dataclass(frozen=True)
class Events:
    """In order, with shifted times (see `periods.py`). Longitudes run past 180 if the grid does.

    With `counts`, a row is a voxel that has so many events, at its centre and its start.
    """

    time: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    counts: np.ndarray | None = None

    @property
    def total(self) -> int:
        return len(self) if self.counts is None else int(self.counts.sum(dtype=np.int64))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> "Events":
        counts = None if self.counts is None else self.counts[rows]
        return Events(self.time[rows], self.lon[rows], self.lat[rows], counts)

    def between(self, start: np.datetime64, end: np.datetime64) -> "Events":
        """From `start` up to, but without, `end`."""
        return self[slice(*np.searchsorted(self.time, np.array([start, end], self.time.dtype)))]

    def inside(self, box: Bounds) -> "Events":
        """A box includes its west and south edge, as a cell does."""
        west, south, east, north = box
        return self[
            (self.lon >= west) & (self.lon < east) & (self.lat >= south) & (self.lat < north)
        ]

    def by_month(self) -> dict[np.datetime64, "Events"]:
        """The events of each month, such as 2013-07, that has any."""
        if not len(self):
            return {}
        first, last = self.time[[0, -1]].astype("datetime64[M]")
        months = np.arange(first, last + ONE_MONTH)
        parts = {month: self.between(month, month + ONE_MONTH) for month in months}
        return {month: part for month, part in parts.items() if len(part)}


@dataclass(frozen=True)
class EventFilter:
    """Making one computes nothing."""

    workspace: Workspace
    dataset: Dataset
    season: str = ALL
    period: int | str = ALL
    region: Region = WHOLE_GRID
    dates: DateRanges = ALL_DAYS

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)

    @property
    def key(self) -> Hashable:
        return self.dataset.key, self.season, self.period, self.region, self.dates

    @property
    def bounds(self) -> Bounds:
        """Of the part of the region that lies on the grid."""
        return self.region.bounds_on(self.dataset)

    @property
    def shape(self) -> Shape:
        return self.region.shape(self.dataset)

    @property
    def months(self) -> tuple[int, ...]:
        seasons = self.dataset.calendar.seasons
        return tuple(range(1, 13) if self.season == ALL else seasons[self.season])

    def holds_days(self, times: np.ndarray) -> np.ndarray:
        """Whether each datetime64 is in the season and within the dates."""
        return self.dates.holds(times) & np.isin(month_numbers(times), self.months)

    def holds_hours(self, times: np.ndarray) -> np.ndarray:
        """Whether each datetime64 is in the period of the day."""
        if self.period == ALL:
            return np.ones(len(times), bool)
        hours = times.astype("datetime64[ns]", copy=False).view(np.int64) // HOUR
        calendar = self.dataset.calendar
        return (hours - calendar.hours_into_day(self.period)) % 24 < calendar.period_hours

    def observed_days(self) -> np.ndarray:
        days = days_within(self.dataset.manifest.observed)
        return days[self.holds_days(days)]

    def observed_months(self) -> tuple[int, ...]:
        """Those of `months` with an observed day, or all of them if none has."""
        observed = set(month_numbers(self.observed_days()).tolist())
        return tuple(month for month in self.months if month in observed) or self.months

    @cached(bulky=True)
    def events(self) -> Events:
        """Of all years, with or without weather. Each filter narrows the result of a wider one."""
        self.dataset.calendar.strata(self.season, self.period)  # refuses what does not exist
        if self.dates != ALL_DAYS:
            events = self.but(dates=ALL_DAYS).events().between(*self.dates.span)
            return events if len(self.dates.ranges) == 1 else events[self.dates.holds(events.time)]
        if self.region:
            events, shape = self.but(region=WHOLE_GRID).events().inside(self.bounds), self.shape
            return events if shape.box else events[shape.contains(events.lon, events.lat)]
        if self.period != ALL:
            events = self.but(period=ALL).events()
            return events[self.holds_hours(events.time)]
        if self.season != ALL:
            events = self.but(season=ALL).events()
            parts = events.by_month()
            wanted = np.isin(month_numbers(np.array(list(parts), "datetime64[M]")), self.months)
            return events[np.repeat(wanted, np.array(list(map(len, parts.values())), int))]
        table, grid = self.dataset.events(), self.dataset.grid
        lon = table["lon"].to_numpy(np.float64)
        return Events(
            self.dataset.calendar.shifted(table["time"].to_numpy("datetime64[ns]")),
            wrap_longitude(lon, grid.west) if grid.bounds[2] > 180 else lon,
            table["lat"].to_numpy(np.float64),
            table["count"].to_numpy() if "count" in table else None,
        )

    def require_single_events(self, subject: str) -> None:
        if self.dataset.manifest.has_counts:
            raise InputError(
                f"{subject} needs each {self.dataset.spec.event_name}'s own time and place, and "
                f"{self.dataset.name} holds only counts."
            )

    def some_events(self) -> Events:
        """`events`, or an error that says what to change if there is none."""
        if not len(self.observed_days()):
            spans = ", ".join(
                f"{first} to {last}" for first, last in self.dataset.manifest.observed
            )
            raise InputError(
                f"No day was observed in this selection ({self.text}). Choose another season or "
                f"other dates. Observed: {spans or 'no day at all'}."
            )
        if not len(events := self.events()):
            raise InputError(
                f"No {self.dataset.spec.event_name} lies in this selection ({self.text}). "
                "Widen the season, the period, the region or the dates."
            )
        return events

    @property
    def text(self) -> str:
        """Such as "summer, 12–18 UTC, Alps, all years"."""
        stratum = self.dataset.calendar.label(self.season, self.period)
        return f"{stratum}, {self.region}, {self.dates.span_text}"


def first_day(month: np.datetime64) -> date:
    return date.fromisoformat(f"{month}-01")
