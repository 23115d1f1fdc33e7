"""Density, thunderstorm days and the chance of an event, at many sites at once."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.grid import wrap_longitude
from zdsub.parallel import thread_map
from zdsub.progress import report_progress
from zdsub.sites.discs import DEFAULT_RADIUS_KM, RADII_KM, EventIndex, check_radius, km_to_edge
from zdsub.sites.record import FEWEST_DAYS, MONTH_DAYS, site_record
from zdsub.sites.smoothing import Rates, ratio, smooth
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace, cached

QUANTITIES = ("density", "thunder_days", "probability")

DAYS_WANTED = 50
"""The smoothing disc grows until it has this many days with events, times √(years of record)."""

_SEARCH_KM = (11, 22, 45, 90)  # the last is the widest smoothing
_CYCLE_WIDTH = 2.8  # a month has few storms, so its share of the year needs a wider disc
_LEAST_KNOWN = 0.25
_SITES_AT_ONCE = 500


def month_columns(quantity: str) -> list[str]:
    return [f"{quantity}_{month:02d}" for month in range(1, 13)]


@cached(bulky=True)
def event_index(
    workspace: Workspace, dataset: Dataset, radius_km: float, dates: DateRanges
) -> EventIndex:
    radius_km = check_radius(radius_km)
    return EventIndex(site_record(workspace, dataset, dates), radius_km)


def estimate(
    index: EventIndex, lon: np.ndarray, lat: np.ndarray, *, months: bool = True
) -> pd.DataFrame:
    """A row for each site. One that is off the grid, or was never observed, has NaN.

    Each of `QUANTITIES` comes with `_low` and `_high` and, with `months`, its `month_columns`.
    With counts, thunderstorm days and probabilities are those of a whole cell.
    """
    record = index.record
    cells = record.grid.locate(lon, lat)
    covered = (record.calendar_days(cells) >= FEWEST_DAYS) & (cells >= 0)[:, None]
    rows = np.flatnonzero(covered.any(axis=1))
    rows = rows[np.argsort(cells[rows])]  # neighbours find each other's events in the CPU's cache
    lon, lat = wrap_longitude(lon, record.grid.west), np.asarray(lat, float)

    def some(part: np.ndarray) -> pd.DataFrame:
        columns = _estimate(index, lon[part], lat[part], covered[part], months)
        return pd.DataFrame(columns, part)

    tables = []
    for table in thread_map(some, np.array_split(rows, 1 + len(rows) // _SITES_AT_ONCE)):
        tables.append(table)
        report_progress("Counting round each site", len(tables) * _SITES_AT_ONCE, len(rows))
    return pd.concat(tables).reindex(range(len(cells)))


def _smoothing_discs(index: EventIndex, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The smallest disc with enough stormy days. The search widens only where it has to."""
    wanted, regular = DAYS_WANTED * index.record.years**0.5, np.isin(index.radii, RADII_KM)
    reaches = np.searchsorted(index.radii, _SEARCH_KM)
    found, waiting = np.full(len(lon), reaches[-1]), np.arange(len(lon))
    for last in reaches:
        enough = (index.event_days(lon[waiting], lat[waiting], last) >= wanted) & regular
        done = enough.any(axis=1)
        found[waiting[done]] = enough[done].argmax(axis=1)
        waiting = waiting[~done]
    return found


def _estimate(
    index: EventIndex, lon: np.ndarray, lat: np.ndarray, covered: np.ndarray, months: bool
) -> dict[str, np.ndarray]:
    radii, has_counts = index.radii, index.record.has_counts
    own = 0 if has_counts else int(np.searchsorted(radii, index.radius_km))
    start = _smoothing_discs(index, lon, lat)

    def widened(discs: np.ndarray) -> np.ndarray:
        """Never the site's own radius, on which the density must not depend."""
        wide = np.searchsorted(RADII_KM, _CYCLE_WIDTH * radii[discs] * 0.95)
        return np.searchsorted(radii, RADII_KM[np.minimum(wide, len(RADII_KM) - 1)])

    last = widened(np.maximum(start, own))
    counts, footprints, event_days = index.sums(lon, lat, last)
    month_days = covered * MONTH_DAYS
    halves = np.searchsorted(radii, RADII_KM[np.searchsorted(RADII_KM, 0.45 * radii)])
    one_sided = km_to_edge(index.record.grid, lon, lat)[:, None] < radii / 2
    checks = np.where(one_sided, halves, np.arange(len(radii)))
    smoothed = partial(smooth, month_days=month_days, event_days=event_days, checks=checks)
    density = smoothed(
        counts,
        usable=np.isin(radii, RADII_KM),
        start=start,
        last=widened(start),
        typical=index.storm_sizes[0],
    )

    # Near the grid's edge, a small disc holds too few places whose own disc is whole.
    known = ratio(footprints.exposure.sum(axis=2), counts.exposure.sum(axis=2))
    usable = (known >= _LEAST_KNOWN) & (radii >= radii[own])
    wide_enough = usable & (np.arange(len(radii)) >= start[:, None])
    days = smoothed(
        footprints,
        usable=usable,
        start=np.where(wide_enough.any(axis=1), wide_enough.argmax(axis=1), last),
        last=last,
        typical=index.storm_sizes[1],
    )
    unknown = np.where((known[np.arange(len(lon)), days.disc] > 0) & index.fits_radius, 1, np.nan)

    yearly = {"density": np.array([density.value, density.low, density.high])}
    daily = _daily_chances(days, month_days) * unknown[:, None]
    calm = (1 - daily) ** month_days
    yearly["thunder_days"] = (daily * month_days).sum(axis=2)
    yearly["probability"] = 1 - calm.prod(axis=2)
    columns = {
        f"{name}{end}": values
        for name in QUANTITIES
        for end, values in zip(("", "_low", "_high"), yearly[name], strict=True)
    }
    columns["smoothing_km"] = radii[density.disc]
    columns["observed_events"] = counts.totals[:, own].sum(axis=1)
    columns["observed_thunder_days"] = event_days[:, own]
    columns["months_covered"] = covered.sum(axis=1)
    if months:
        monthly = density.months, daily[0] * month_days, 1 - calm[0]
        for name, values in zip(QUANTITIES, monthly, strict=True):
            by_month = np.where(covered, values, np.nan).T
            columns |= dict(zip(month_columns(name), by_month, strict=True))
    return columns


def _daily_chances(days: Rates, month_days: np.ndarray) -> np.ndarray:
    """A day's chance of an event, by (estimate or low or high, site, month)."""
    cycle = np.where(days.value[:, None] > 0, days.months, month_days)
    shares = ratio(cycle, cycle.sum(axis=1, keepdims=True) * month_days)
    return np.minimum(np.array([days.value, days.low, days.high])[..., None] * shares, 1)


@dataclass(frozen=True)
class SiteMaps:
    """Each is shaped (lat, lon) like the dataset's grid, with NaN where nothing was observed."""

    density: np.ndarray  # events per km² and year
    thunder_days: np.ndarray  # within the radius or, with counts, in the cell
    months_covered: np.ndarray  # fewer than 12 make less than a year


@cached()
def site_maps(
    workspace: Workspace,
    dataset: Dataset,
    radius_km: float = DEFAULT_RADIUS_KM,
    dates: DateRanges = ALL_DAYS,
) -> SiteMaps:
    """The same numbers as `site_table` gives for the cells' centres."""
    index, grid = event_index(workspace, dataset, radius_km, dates), dataset.grid
    lon, lat = np.meshgrid(grid.lon, grid.lat)
    table = estimate(index, lon.ravel(), lat.ravel(), months=False)
    names = "density", "thunder_days", "months_covered"
    return SiteMaps(*(table[name].to_numpy(float).reshape(grid.shape) for name in names))
