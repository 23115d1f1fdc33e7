"""Density, thunderstorm days and the chance of an event, at many sites at once. Our extension.

A few storms decide what falls within a few km of a site, so its own count says little. Each figure
is therefore a mean over a wider disc, the smallest with enough stormy days (`smoothing.py`):

- Density is that disc's events per km² and year.
- Thunderstorm days are the days with an event within the site's radius. Each day, some share of the
  disc's area had one so near (`discs.py`), and these shares are summed over the year.
- The chance of an event in a year is 1 − Π(1 − q) over its days, where q is the month's
  thunderstorm days over its length. Days are taken as independent, and strikes are not.

The year's rate is divided among the months as in a still wider disc. Months that a site's cell
lacks are left out of the year, and not filled in. The intervals are those of the long-run mean.
They do not allow for a peak much narrower than the disc, which is flattened.

In this module a disc is an index into `EventIndex.radii`, and arrays run over (site, disc, month).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.grid import wrap_longitude
from zdsub.parallel import thread_map
from zdsub.progress import report_progress
from zdsub.sites.discs import (
    DEFAULT_RADIUS_KM,
    RADII_KM,
    DiscSums,
    EventIndex,
    km_to_edge,
)
from zdsub.sites.record import FEWEST_DAYS, MONTH_DAYS, site_record
from zdsub.sites.smoothing import Rates, ratio, smooth
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace, cached

QUANTITIES = ("density", "thunder_days", "probability")

DAYS_WANTED = 50
"""The smoothing disc grows until it has this many days with events, times √(years of record)."""

_SEARCH_KM = (11, 22, 45, 90)  # the last is the widest smoothing
_CYCLE_WIDTH = 2.8  # a month has few storms, so its share of the year needs a wider disc
_NEARLY = 0.95  # `RADII_KM` are rounded, so one that is just short of a wanted radius will do
_CHECK_WIDTH = 0.45  # about half, allowing for the same rounding
_LEAST_KNOWN = 0.25  # of a disc's area, in which it must be known whether a day was stormy
_SITES_AT_ONCE = 500


def month_columns(quantity: str) -> list[str]:
    return [f"{quantity}_{month:02d}" for month in range(1, 13)]


@cached(bulky=True)
def event_index(
    workspace: Workspace, dataset: Dataset, radius_km: float, dates: DateRanges
) -> EventIndex:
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


def _cycle_discs(radii: np.ndarray, discs: np.ndarray) -> np.ndarray:
    """The wider discs that divide the rates of `discs` among the months.

    They are never the site's own radius, on which the density must not depend.
    """
    wide = np.searchsorted(RADII_KM, _CYCLE_WIDTH * radii[discs] * _NEARLY)
    return np.searchsorted(radii, RADII_KM[np.minimum(wide, len(RADII_KM) - 1)])


def _check_discs(index: EventIndex, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """By (site, disc): one half as wide if the grid's edge cuts even that, and else itself."""
    radii = index.radii
    halves = np.searchsorted(radii, RADII_KM[np.searchsorted(RADII_KM, _CHECK_WIDTH * radii)])
    one_sided = km_to_edge(index.record.grid, lon, lat)[:, None] < radii / 2
    return np.where(one_sided, halves, np.arange(len(radii)))


@dataclass(frozen=True)
class _Surroundings:
    """What was observed round some sites, in each disc up to their `last`."""

    own: int  # the disc of the site's radius or, with counts, of its cell
    start: np.ndarray  # each site's smallest disc with enough stormy days
    last: np.ndarray
    checks: np.ndarray
    counts: DiscSums
    footprints: DiscSums
    event_days: np.ndarray  # (site, disc)
    month_days: np.ndarray  # (site, month): a month's length, or 0 if the site lacks it


def _surroundings(
    index: EventIndex, lon: np.ndarray, lat: np.ndarray, covered: np.ndarray
) -> _Surroundings:
    own = 0 if index.record.has_counts else int(np.searchsorted(index.radii, index.radius_km))
    start = _smoothing_discs(index, lon, lat)
    last = _cycle_discs(index.radii, np.maximum(start, own))
    checks = _check_discs(index, lon, lat)
    counts, footprints, event_days = index.sums(lon, lat, last)
    month_days = covered * MONTH_DAYS
    return _Surroundings(own, start, last, checks, counts, footprints, event_days, month_days)


def _density(index: EventIndex, around: _Surroundings) -> Rates:
    return smooth(
        around.counts,
        month_days=around.month_days,
        event_days=around.event_days,
        checks=around.checks,
        usable=np.isin(index.radii, RADII_KM),
        start=around.start,
        last=_cycle_discs(index.radii, around.start),
        typical=index.storm_sizes[0],
    )


def _thunder_days(index: EventIndex, around: _Surroundings) -> tuple[Rates, np.ndarray]:
    """The density of the footprints, and whether it can be known at each site.

    A place's day is known only if its whole radius lies on the grid. Near the edge, a small disc
    holds too few such places, and a wider one is taken.
    """
    radii = index.radii
    known = ratio(around.footprints.exposure.sum(axis=2), around.counts.exposure.sum(axis=2))
    usable = (known >= _LEAST_KNOWN) & (radii >= radii[around.own])
    wide_enough = usable & (np.arange(len(radii)) >= around.start[:, None])
    days = smooth(
        around.footprints,
        month_days=around.month_days,
        event_days=around.event_days,
        checks=around.checks,
        usable=usable,
        start=np.where(wide_enough.any(axis=1), wide_enough.argmax(axis=1), around.last),
        last=around.last,
        typical=index.storm_sizes[1],
    )
    return days, (known[np.arange(len(known)), days.disc] > 0) & index.fits_radius


def _estimate(
    index: EventIndex, lon: np.ndarray, lat: np.ndarray, covered: np.ndarray, months: bool
) -> dict[str, np.ndarray]:
    """The columns of `estimate`. `covered` says which months each site's cell has."""
    around = _surroundings(index, lon, lat, covered)
    density = _density(index, around)
    days, is_known = _thunder_days(index, around)

    # These three are by (estimate or low or high, site, month).
    daily = np.where(is_known[:, None], _daily_chances(days, around.month_days), np.nan)
    stormy_days = daily * around.month_days
    calm = (1 - daily) ** around.month_days

    columns = {
        **_with_interval("density", np.array([density.value, density.low, density.high])),
        **_with_interval("thunder_days", stormy_days.sum(axis=2)),
        **_with_interval("probability", 1 - calm.prod(axis=2)),
        "smoothing_km": index.radii[density.disc],
        "observed_events": around.counts.totals[:, around.own].sum(axis=1),
        "observed_thunder_days": around.event_days[:, around.own],
        "months_covered": covered.sum(axis=1),
    }
    if months:
        columns |= _by_month("density", density.months, covered)
        columns |= _by_month("thunder_days", stormy_days[0], covered)
        columns |= _by_month("probability", 1 - calm[0], covered)
    return columns


def _with_interval(quantity: str, values: np.ndarray) -> dict[str, np.ndarray]:
    value, low, high = values
    return {quantity: value, f"{quantity}_low": low, f"{quantity}_high": high}


def _by_month(quantity: str, values: np.ndarray, covered: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(month_columns(quantity), np.where(covered, values, np.nan).T, strict=True))


def _daily_chances(days: Rates, month_days: np.ndarray) -> np.ndarray:
    """A day's chance of an event, by (estimate or low or high, site, month).

    Where there was no event, the upper limit is spread evenly over the days.
    """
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
