"""A record made ready for sites: its events and their footprints, spread out and as they fell.

A day's footprints share out the area that had an event within the site's radius, so that
overlapping ones count once. Per km², they are the chance that a place had a thunderstorm day. Each
is spread over its event's disc, and then smoothed as the event is.

Only a place whose whole disc lies on the grid has a known day, so only such places count. A site
nearer to the edge gets the thunderstorm days of the nearest of them.

With counts by cell, a footprint is a cell, and a site stands at its cell's centre.
"""

import threading
from functools import cached_property
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd

from zdsub.errors import InputError
from zdsub.grid import EARTH_RADIUS_KM, wrap_longitude
from zdsub.parallel import thread_map
from zdsub.sites import kernels
from zdsub.sites.bins import Bins
from zdsub.sites.record import Record
from zdsub.sites.smoothing import WHOLE_CIRCLE, Field, Rates, Sums
from zdsub.sites.widths import WIDTHS_KM, by_width, shares_by_width
from zdsub.text import argument_text

SMALLEST_RADIUS_KM, DEFAULT_RADIUS_KM, LARGEST_RADIUS_KM = 0.01, 5.0, 100.0

_STRIP_RADIANS = 16  # more than any grid spans, so that one key sorts by strip and then longitude
_FEW_SITES = 10  # for which picking out the events nearby is quicker than sorting them all
_EVENT_BYTES = 40  # once they are sorted
_SAME_PLACE_KM = 1e-4  # less than any cell
_HAIR = 1e-7  # degrees, since a cell lacks its eastern and northern edges


def check_radius(radius_km: float) -> float:
    if not (isinstance(radius_km, Real) and SMALLEST_RADIUS_KM <= radius_km <= LARGEST_RADIUS_KM):
        raise InputError(
            f"The radius is a number of km from {SMALLEST_RADIUS_KM:g} to {LARGEST_RADIUS_KM:g}, "
            f"and cannot be {argument_text(radius_km)}."
        )
    return float(radius_km)


class EventIndex:
    """Sites are in degrees, on the grid. `month_days` is a month's length, or 0 if one lacks it."""

    def __init__(self, record: Record, radius_km: float) -> None:
        self.record, self.radius_km = record, check_radius(radius_km)
        events, grid, box = record.events, record.grid, np.radians(record.grid.bounds)
        # Only these places have their whole disc on the grid, and so a known day.
        margin = 0 if record.has_counts else radius_km / EARTH_RADIUS_KM
        across = margin / np.cos(box[[1, 3]].mean()) * (grid.n_lon * grid.lon_step < WHOLE_CIRCLE)
        self._inner = box + np.array([across, margin, -across, -margin])

        firsts = np.searchsorted(events.time, record.days.astype(events.time.dtype))
        cuts = np.append(firsts, len(events))
        day = np.repeat(np.arange(len(firsts), dtype=np.int32), np.diff(cuts))
        counts = np.ones(len(events), np.int32) if events.counts is None else events.counts
        spans = [slice(*span) for span in pairwise(np.unique(cuts))]
        footprints = np.concatenate([[], *thread_map(self._footprints, spans)], dtype=np.float32)

        km, observed = self._binning()
        bins = Bins.of_points(
            grid, km, events.lon, events.lat, day, len(firsts), counts, footprints
        )
        shares = list(by_width(bins, record.years, observed))
        self._day, self._weights = day, counts
        self._sorted: tuple[np.ndarray, ...] = ()
        self._sorting = threading.Lock()
        spread = margin * EARTH_RADIUS_KM
        least = self._cell_areas.min() if record.has_counts else np.pi * spread**2
        kinds = [(0, grid.bounds, 0.0, 1.0), (1, tuple(np.degrees(self._inner)), spread, least)]
        self._counts, self._days = thread_map(
            lambda kind: Field(record, shares, observed, *kind), kinds
        )

    @property
    def nbytes(self) -> int:
        return _EVENT_BYTES * len(self._day) + self._counts.nbytes + self._days.nbytes

    @property
    def _rows(self) -> tuple[np.ndarray, ...]:
        """All the events `_in_strips`, sorted when they are first needed."""
        with self._sorting:
            self._sorted = self._sorted or self._in_strips(slice(None))
        return self._sorted

    def _footprints(self, one_day: slice) -> np.ndarray:
        """In km²."""
        events, grid = self.record.events[one_day], self.record.grid
        if self.record.has_counts:
            cells = grid.locate(events.lon, events.lat)
            return np.where(pd.Index(cells).duplicated(), 0.0, self._cell_areas[cells])
        lon, lat = np.radians(events.lon), np.radians(events.lat)
        parts = kernels.unshared_parts(lon, lat, self.radius_km / EARTH_RADIUS_KM, self._inner)
        return np.pi * self.radius_km**2 * parts

    @cached_property
    def _cell_areas(self) -> np.ndarray:
        return self.record.grid.areas().ravel()

    def _binning(self) -> tuple[float | None, Bins | None]:
        """The width of the finest bins or, where they are cells, how long each was observed."""
        return (None, self._observed()) if self.record.has_counts else (WIDTHS_KM[0], None)

    def _observed(self) -> Bins:
        """Each cell's km² × days, by calendar month."""
        grid = self.record.grid
        exposure = self._cell_areas[:, None] * self.record.calendar_days(np.arange(grid.n_cells))
        cells, months = np.nonzero(exposure)
        return Bins.of_points(
            grid, None, *self._centres(cells), months, 12, exposure[cells, months]
        )

    def _centres(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        grid = self.record.grid
        return grid.lon[cells % grid.n_lon], grid.lat[cells // grid.n_lon]

    def _placed(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        record = self.record
        return self._centres(record.grid.locate(lon, lat)) if record.has_counts else (lon, lat)

    def density(self, lon: np.ndarray, lat: np.ndarray, month_days: np.ndarray) -> Rates:
        return self._counts.at(*self._placed(lon, lat), month_days)

    def density_over(
        self, lon: np.ndarray, lat: np.ndarray, km2: np.ndarray, month_days: np.ndarray
    ) -> Sums:
        west, south, east, north = self.record.grid.bounds
        lon = wrap_longitude(lon, (west + east) / 2 - 180)
        lon, lat = np.clip(lon, west, east - _HAIR), np.clip(lat, south, north - _HAIR)
        return self._counts.over(*self._placed(lon, lat), km2, month_days)

    def between(
        self, south: float, north: float
    ) -> tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """A run of events that has all between two latitudes.

        It gives the first one's row, and their longitudes, latitudes, days and counts.
        """
        starts, lon, lat, _, day, counts = self._rows
        strips = np.radians(np.subtract([south, north], self.record.grid.south)) // kernels.STRIP
        rows = slice(*starts[np.clip(strips.astype(int) + np.arange(2), 0, len(starts) - 1)])
        return rows.start, np.degrees(lon[rows]), np.degrees(lat[rows]), day[rows], counts[rows]

    def event_shares(self) -> dict[float, np.ndarray]:
        """For each width, the share that it spreads of each of those rows."""
        record, (km, observed) = self.record, self._binning()
        _, lon, lat, day, counts = self.between(-90, 90)
        bins = Bins.of_points(record.grid, km, lon, lat, day, len(record.days), counts)
        return shares_by_width(bins, record.years, observed, bins.rows_of(record.grid, lon, lat))

    def thunder_days(self, lon: np.ndarray, lat: np.ndarray, month_days: np.ndarray) -> Rates:
        """They mean nothing unless the grid `fits_radius`."""
        if self.fits_radius:
            west, south, east, north = np.degrees(self._inner)
            lon, lat = np.clip(lon, west, east), np.clip(lat, south, north)
        return self._days.at(*self._placed(lon, lat), month_days)

    def seen(self, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The events within the radius or, with counts, in the cell, and their days."""
        record = self.record
        radius = (_SAME_PLACE_KM if record.has_counts else self.radius_km) / EARTH_RADIUS_KM
        places = self._placed(lon, lat)
        if self._sorted or len(lon) > _FEW_SITES:
            rows = self._rows
        else:
            near, reach = np.zeros(len(self._day), bool), np.degrees(radius) + _HAIR
            for y in places[1]:
                near |= (record.events.lat >= y - reach) & (record.events.lat <= y + reach)
            rows = self._in_strips(np.flatnonzero(near))
        south = np.radians(record.grid.south)
        lon, lat = np.radians(places)
        return kernels.disc_counts(lon, lat, radius, south, len(record.days), *rows)

    @property
    def fits_radius(self) -> bool:
        """Whether any place has its whole disc on the grid."""
        return bool((self._inner[:2] < self._inner[2:]).all())

    def _in_strips(self, chosen: slice | np.ndarray) -> tuple[np.ndarray, ...]:
        """Some events, as `kernels.disc_counts` takes them."""
        events, south = self.record.events, np.radians(self.record.grid.south)
        lon, lat = np.radians(events.lon[chosen]), np.radians(events.lat[chosen])
        strips = np.maximum((lat - south) // kernels.STRIP, 0)
        order = np.argsort(strips * _STRIP_RADIANS + lon)
        starts, lat = np.append(0, np.cumsum(np.bincount(strips.astype(np.int64)))), lat[order]
        day, counts = self._day[chosen][order], self._weights[chosen][order].astype(np.int32)
        return starts, lon[order], lat, np.cos(lat), day, counts
