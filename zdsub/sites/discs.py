"""What fell, and how much was observed, in discs of growing radius round each site.

Two things are summed over each disc, by calendar month: the events, and their footprints. A day's
footprints share out the area that had an event within the site's radius, so that overlapping ones
count once. Over the disc's area, they are the chance that a place in it had a thunderstorm day.
The squares of the weekly totals are summed too, for the variance.

A disc's exposure is its area on the grid times the observed days, so the grid's edge and gaps in
the record need no other correction. For footprints, only the places whose whole radius lies on the
grid count, in the sums and in the exposure.

With counts by cell, a disc holds the cells whose centres lie in it, and a footprint is a cell.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd

from zdsub.errors import InputError
from zdsub.grid import EARTH_RADIUS_KM, Grid, wrap_longitude
from zdsub.parallel import thread_map
from zdsub.sites import kernels
from zdsub.sites.record import Record
from zdsub.text import argument_text

RADII_KM = np.array([1, 1.5, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 180])
SMALLEST_RADIUS_KM, DEFAULT_RADIUS_KM, LARGEST_RADIUS_KM = 0.01, 5.0, 100.0

_SHIFTS = 24  # places in a footprint, over which its exposure is averaged
_SAMPLED_EVENTS = 64  # round which the size of a typical storm is measured
_STRIP_RADIANS = 16  # more than any grid spans, so that one key sorts by strip and then longitude
_WEEKS_PER_MONTH, _WEEK_DAYS = 4, 8  # so that no "week" belongs to two months
_TINY = 1e-300  # stands in for a total of 0

_Discs = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # the kernels' first arguments


@dataclass(frozen=True)
class DiscSums:
    """Each is shaped (site, disc, calendar month)."""

    totals: np.ndarray
    squares: np.ndarray  # of weekly totals
    exposure: np.ndarray  # observed km² × days


def check_radius(radius_km: float) -> float:
    if not (isinstance(radius_km, Real) and SMALLEST_RADIUS_KM <= radius_km <= LARGEST_RADIUS_KM):
        raise InputError(
            f"The radius is a number of km from {SMALLEST_RADIUS_KM:g} to {LARGEST_RADIUS_KM:g}, "
            f"and cannot be {argument_text(radius_km)}."
        )
    return float(radius_km)


class EventIndex:
    """A record's events sorted by place. Each has a count, and a footprint in km².

    A day's footprints add up to the area that had an event within the radius, so their density is
    the number of thunderstorm days. With counts, that area is made of whole cells.
    """

    def __init__(self, record: Record, radius_km: float) -> None:
        self.record, self.radius_km = record, check_radius(radius_km)
        self.radii = RADII_KM if record.has_counts else np.union1d(RADII_KM, [radius_km])
        events, self._box = record.events, np.radians(record.grid.bounds)
        # Only these places have their whole disc on the grid, and so a known day.
        margin = radius_km / EARTH_RADIUS_KM
        across = margin / np.cos(self._box[[1, 3]].mean())
        self._inner = self._box + np.array([across, margin, -across, -margin])

        lon, lat = np.radians(events.lon), np.radians(events.lat)
        firsts = np.searchsorted(events.time, record.days.astype(events.time.dtype))
        cuts = np.append(firsts, len(events))
        day = np.repeat(np.arange(len(firsts), dtype=np.uint32), np.diff(cuts))
        values = np.empty((len(events), 2), np.float32)
        values[:, 0] = 1 if events.counts is None else events.counts
        spans = [slice(*span) for span in pairwise(np.unique(cuts))]
        for rows, part in zip(spans, thread_map(self._footprints, spans), strict=True):
            values[rows, 1] = part

        strips = np.maximum((lat - self._box[1]) // kernels.STRIP, 0)
        order = np.argsort(strips * _STRIP_RADIANS + lon)
        self._starts = np.append(0, np.cumsum(np.bincount(strips.astype(np.int64))))
        lat = lat[order]
        self._rows = lon[order], lat, np.cos(lat), day[order], values.take(order, axis=0)
        self._day_weeks, self._week_months = _weeks(record.days)

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in self._rows)

    def _footprints(self, one_day: slice) -> np.ndarray:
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

    @cached_property
    def _cell_exposure(self) -> np.ndarray:
        grid = self.record.grid
        days = self.record.calendar_days(np.arange(grid.n_cells))
        return (self._cell_areas[:, None] * days).reshape(*grid.shape, 12)

    @cached_property
    def storm_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """A typical stormy week's count and footprint in each disc, from all over the record."""
        events = self.record.events
        sample = events[:: 1 + len(events) // _SAMPLED_EVENTS]
        last = np.searchsorted(self.radii, LARGEST_RADIUS_KM, "right")
        discs = self._discs(sample.lon, sample.lat, np.full(len(sample), last))
        totals, squares = (sums.sum(axis=(1, 3)) for sums in self._scan(discs)[:2])
        count, footprint = np.maximum.accumulate(squares / np.maximum(totals, _TINY), axis=1)
        least = self._cell_areas.min() if self.record.has_counts else np.pi * self.radius_km**2
        return np.maximum(count, 1.0), np.maximum(footprint, least)

    def _discs(self, lon: np.ndarray, lat: np.ndarray, last: np.ndarray) -> _Discs:
        if self.record.has_counts:  # so that the smallest disc holds the site's own cell
            grid = self.record.grid
            row, column = np.divmod(grid.locate(lon, lat), grid.n_lon)
            lon, lat = grid.lon[column], grid.lat[row]
        return np.radians(lon), np.radians(lat), last, self.radii / EARTH_RADIUS_KM

    def _scan(self, discs: _Discs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = self._box[1], self._starts, *self._rows, self._day_weeks, self._week_months
        return kernels.disc_sums(*discs, *rows)

    def event_days(self, lon: np.ndarray, lat: np.ndarray, last: int) -> np.ndarray:
        """The days with an event, by (site, disc), up to the `last` disc."""
        return self._scan(self._discs(lon, lat, np.full(len(lon), last)))[2]

    def sums(
        self, lon: np.ndarray, lat: np.ndarray, last: np.ndarray
    ) -> tuple[DiscSums, DiscSums, np.ndarray]:
        """Of counts and of footprints, and the days with an event, up to each site's last disc."""
        discs, grid = self._discs(lon, lat, last), self.record.grid
        totals, squares, days = self._scan(discs)
        if self.record.has_counts:
            centres = np.radians(grid.lon), np.radians(grid.lat)
            exposures = [kernels.cell_sums(*discs, *centres, self._cell_exposure)] * 2
        else:
            per_area = EARTH_RADIUS_KM**2 * self.record.calendar_days(np.zeros(1, int))
            shifts = sunflower(_SHIFTS) * self.radius_km / EARTH_RADIUS_KM
            exposures = [
                kernels.disc_areas(*discs, box, moves)[..., None] * per_area
                for box, moves in ((self._box, np.zeros((1, 2))), (self._inner, shifts))
            ]
        counts, footprints = map(DiscSums, totals, squares, exposures)
        return counts, footprints, days

    @property
    def fits_radius(self) -> bool:
        """Whether any place has its whole disc on the grid."""
        return self.record.has_counts or bool((self._inner[:2] < self._inner[2:]).all())


def _weeks(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each day's week, numbered from 0, and each week's calendar month, also from 0."""
    months = days.astype("datetime64[M]")
    within_month = (days - months).astype(np.int64) // _WEEK_DAYS
    since_1970 = months.astype(np.int64) * _WEEKS_PER_MONTH + within_month
    weeks, day_weeks = np.unique(since_1970, return_inverse=True)
    return day_weeks.astype(np.uint32), weeks // _WEEKS_PER_MONTH % 12


def km_to_edge(grid: Grid, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    west, south, east, north = grid.bounds
    lon = wrap_longitude(lon, west)
    across = np.minimum(lon - west, east - lon) * np.cos(np.radians(lat))
    return EARTH_RADIUS_KM * np.radians(np.abs([across, lat - south, north - lat]).min(axis=0))


def sunflower(points: int) -> np.ndarray:
    """Points spread evenly over the unit disc, in opposite pairs."""
    ranks = np.arange(points // 2)
    half = np.sqrt((ranks + 0.5) / len(ranks)) * np.exp(1j * ranks * np.pi * (3 - 5**0.5) / 2)
    both = np.append(half, -half)
    return np.column_stack([both.real, both.imag])
