"""The events that the exploration pages look at: a season, a period, a region and some dates."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self, TypeVar

import numpy as np

from zdsub.epochs import HOUR
from zdsub.errors import InputError, suggest
from zdsub.grid import Bounds, normalise_bounds, wrap_longitude
from zdsub.periods import ALL, days_within, month_numbers
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

Value = TypeVar("Value")

BOX = "box:"
_ROUNDING_DEGREES = 1e-9


@dataclass(frozen=True)
class Events:
    """In time order. Longitudes run past 180 if the grid does.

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
        parts = {month: self.between(month, month + 1) for month in np.arange(first, last + 1)}
        return {month: part for month, part in parts.items() if len(part)}


@dataclass(frozen=True)
class EventFilter:
    """`region` is a name from the catalog or a box; `end` is included."""

    workspace: Workspace
    dataset: Dataset
    season: str = ALL
    period: int | str = ALL
    region: str | Bounds | None = None
    start: date | None = None
    end: date | None = None

    def but(self, **changes: Any) -> Self:
        return replace(self, **changes)

    @property
    def _key(self) -> Hashable:
        return self.season, self.period, self.region, self.start, self.end

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        return self.workspace.remember(self.dataset, (self._key, key), compute)

    def peek(self, key: Hashable) -> Any:
        """What `remember` has kept, or None."""
        return self.workspace.results.peek((self.dataset.key, (self._key, key)))

    @property
    def bounds(self) -> Bounds:
        """The part of the region that lies on the grid."""
        whole, regions = self.dataset.grid.bounds, self.dataset.spec.regions
        if self.region is None:
            return whole
        if isinstance(self.region, str) and self.region not in regions:
            hint = suggest(self.region, regions) if regions else "The catalog names none."
            raise InputError(f"There is no region '{self.region}'. {hint}")
        box = regions[self.region] if isinstance(self.region, str) else self.region
        parts = _parts_inside(box, whole)
        if not parts:
            raise InputError(
                "That region lies outside the grid. Choose another, or the whole grid."
            )
        if len(parts) > 1:
            raise InputError(
                f"The region ({self.region_text}) crosses {float(wrap_longitude(whole[0])):g}°E, "
                "where the grid is cut open, so it lies in two pieces. Take each side as a region "
                "of its own, or give the grid 'bounds' that start at another longitude."
            )
        return parts[0]

    @property
    def months(self) -> tuple[int, ...]:
        seasons = self.dataset.calendar.seasons
        return tuple(range(1, 13) if self.season == ALL else seasons[self.season])

    def _span(self) -> tuple[np.datetime64, np.datetime64]:
        if self.start and self.end and self.start > self.end:
            raise InputError("The dates end before they start. Change one of them.")
        # Within what datetime64[ns] can hold, whatever was typed.
        early, late = date(1700, 1, 1), date(2250, 1, 1)
        first, last = (
            min(max(day, early), late) for day in (self.start or early, self.end or late)
        )
        return np.datetime64(first), np.datetime64(last) + 1

    def check(self) -> tuple[Bounds, tuple[np.datetime64, np.datetime64]]:
        """The bounds and the dates, or an error if either cannot be used."""
        return self.bounds, self._span()

    def holds_days(self, times: np.ndarray) -> np.ndarray:
        """Whether each datetime64 is in the season and within the dates."""
        first, after = self._span()
        return (times >= first) & (times < after) & np.isin(month_numbers(times), self.months)

    def holds_hours(self, times: np.ndarray) -> np.ndarray:
        """Whether each datetime64 is in the period of the day."""
        if self.period == ALL:
            return np.ones(len(times), bool)
        hours = times.astype("datetime64[ns]", copy=False).view(np.int64) // HOUR
        return (hours - int(self.period)) % 24 < self.dataset.calendar.period_hours

    def observed_days(self) -> np.ndarray:
        days = days_within(self.dataset.manifest.observed)
        return days[self.holds_days(days)]

    def events(self) -> Events:
        """Of all years, with or without weather. Being bulky, they share the voxels' cache."""
        return self.workspace.voxels.get((self.dataset.key, "events", self._key), self._select)

    def _select(self) -> Events:
        self.dataset.calendar.strata(self.season, self.period)  # refuses what does not exist
        if self.start or self.end:
            return self.but(start=None, end=None).events().between(*self._span())
        if self.region is not None:
            return self.but(region=None).events().inside(self.bounds)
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
            table["time"].to_numpy("datetime64[ns]"),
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
    def region_text(self) -> str:
        if isinstance(self.region, tuple):
            west, south, east, north = self.region
            west, east = wrap_longitude([west, east])
            return f"box {west:g} to {east:g}°E, {south:g} to {north:g}°N"
        return self.region or "whole grid"

    @property
    def dates_text(self) -> str:
        if self.start and self.end:
            return str(self.start) if self.start == self.end else f"{self.start} to {self.end}"
        if self.start or self.end:
            return f"from {self.start}" if self.start else f"up to {self.end}"
        return "all years"

    @property
    def text(self) -> str:
        """Such as "summer, 12–18 UTC, Alps, all years"."""
        stratum = self.dataset.calendar.label(self.season, self.period)
        return f"{stratum}, {self.region_text}, {self.dates_text}"


def parse_region(text: str) -> str | Bounds:
    """A region's name, or "box:WEST,SOUTH,EAST,NORTH" in degrees."""
    if not text.startswith(BOX):
        return text
    try:
        west, south, east, north = map(float, text.removeprefix(BOX).split(","))
    except ValueError:
        raise InputError(f"Write a box as {BOX}WEST,SOUTH,EAST,NORTH, in degrees.") from None
    return normalise_bounds((west, south, east, north))


def _parts_inside(box: Bounds, whole: Bounds) -> list[Bounds]:
    """Two parts, if `box` leaves `whole` in the east and comes round into it from the west."""
    west, south, east, north = normalise_bounds(box)
    south, north = max(south, whole[1]), min(north, whole[3])
    if east - west >= 360:
        west, east = whole[0], whole[2]
    spans = [(max(west + turn, whole[0]), min(east + turn, whole[2])) for turn in (-360, 0, 360)]
    return [(w, south, e, north) for w, e in spans if e - w > _ROUNDING_DEGREES and south < north]


def overlap(box: Bounds, whole: Bounds) -> Bounds | None:
    """The widest part of `box` inside `whole`, in the longitudes of `whole`."""
    return max(_parts_inside(box, whole), key=lambda part: part[2] - part[0], default=None)


def first_day(month: np.datetime64) -> date:
    return date.fromisoformat(f"{month}-01")
