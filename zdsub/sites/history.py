"""What fell near one site, by month, hour and year, and what a model expects there.

With counts, a site's own cell stands for its disc. So does a `zone`, where one is given.
"""

import calendar
from functools import partial

import numpy as np
import pandas as pd

from zdsub.analysis.days import PredictedBlock
from zdsub.analysis.prediction import Prediction
from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import InputError
from zdsub.explore.event_filter import EventFilter, Events
from zdsub.grid import EARTH_RADIUS_KM, Grid
from zdsub.patterns.counting import count_between
from zdsub.periods import year_numbers
from zdsub.progress import report_progress
from zdsub.shapes import Shape
from zdsub.sites.discs import DEFAULT_RADIUS_KM, check_radius
from zdsub.sites.estimates import QUANTITIES, month_columns
from zdsub.sites.ground import SPHERE_KM
from zdsub.sites.record import site_record
from zdsub.sites.table import placing_fault
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace, cached

_POINTS = 4000


def _distances(events: Events, lon: float, lat: float) -> np.ndarray:
    site = np.full(len(events), lon, float), np.full(len(events), lat, float)
    return np.asarray(SPHERE_KM.inv(*site, events.lon, events.lat)[2])


@cached(bulky=True)
def disc_events(
    workspace: Workspace,
    dataset: Dataset,
    lon: float,
    lat: float,
    radius_km: float,
    dates: DateRanges,
    zone: Shape | None = None,
) -> Events:
    grid, radius_km = dataset.grid, check_radius(radius_km)
    if not zone and (fault := placing_fault(grid, lon, lat)):
        raise InputError(fault)
    events = site_record(workspace, dataset, dates).events
    if zone:
        return events[zone.contains(events.lon, events.lat)]
    has_counts = events.counts is not None
    reach = grid.lat_step if has_counts else np.degrees(radius_km / EARTH_RADIUS_KM)
    events = events[np.flatnonzero((events.lat >= lat - reach) & (events.lat <= lat + reach))]
    if has_counts:
        return events[grid.locate(events.lon, events.lat) == grid.locate(lon, lat)]
    return events[_distances(events, lon, lat) <= radius_km]


def events_around(
    workspace: Workspace,
    dataset: Dataset,
    lon: float,
    lat: float,
    radius_km: float = DEFAULT_RADIUS_KM,
    dates: DateRanges = ALL_DAYS,
) -> pd.DataFrame:
    """`time` in UTC, `lon`, `lat` and `distance_km`. Counts are refused."""
    EventFilter(workspace, dataset).require_single_events("The map round a site")
    events = disc_events(workspace, dataset, lon, lat, radius_km, dates)
    km = _distances(events, lon, lat)
    times = dataset.calendar.utc(events.time)
    return pd.DataFrame({"time": times, "lon": events.lon, "lat": events.lat, "distance_km": km})


def ring(lon: float, lat: float, radius_km: float) -> np.ndarray:
    """Rows of longitude and latitude at this distance. Longitudes do not jump at 180."""
    azimuths = np.linspace(0, 360, 121)
    ones = np.ones_like(azimuths)
    x, y, _ = SPHERE_KM.fwd(lon * ones, lat * ones, azimuths, radius_km * ones)
    return np.column_stack([lon + (x - lon + 180) % 360 - 180, y])


def monthly_cycle(site: pd.Series) -> pd.DataFrame:
    """From a row of `site_table`: `month` and the three quantities, NaN for a missing month."""
    prefix = "cell_" if "cell_thunder_days" in site else ""
    names = {name: name if name == "density" else prefix + name for name in QUANTITIES}
    values = {name: site[month_columns(names[name])].to_numpy(float) for name in names}
    return pd.DataFrame({"month": range(1, 13), **values})


def hourly_cycle(
    workspace: Workspace,
    dataset: Dataset,
    lon: float,
    lat: float,
    radius_km: float = DEFAULT_RADIUS_KM,
    dates: DateRanges = ALL_DAYS,
    zone: Shape | None = None,
) -> pd.DataFrame:
    """The disc's `events` and their `share` in bins of `hours` that start at each local `hour`.

    With counts a bin is a period. One storm can fill an hour, so a wide disc gives a truer cycle.
    """
    events = disc_events(workspace, dataset, lon, lat, radius_km, dates, zone)
    hours = 1 if events.counts is None else dataset.spec.period_hours
    first = 0.0 if events.counts is None else dataset.calendar.clock_hour(np.datetime64(0, "h"))
    bins = (dataset.calendar.clock_hour(events.time) // hours).astype(np.int64)
    starts = first % hours + np.arange(0, 24, hours)
    counts = np.bincount(bins, events.counts, 24 // hours).astype(np.int64)
    shares = counts / (counts.sum() or np.nan)
    return pd.DataFrame({"hour": starts, "hours": hours, "events": counts, "share": shares})


def yearly_counts(
    workspace: Workspace,
    dataset: Dataset,
    lon: float,
    lat: float,
    radius_km: float = DEFAULT_RADIUS_KM,
    dates: DateRanges = ALL_DAYS,
    zone: Shape | None = None,
) -> pd.DataFrame:
    """Each observed `year`'s `events` and `thunder_days` in the disc, and its `observed_share`."""
    events = disc_events(workspace, dataset, lon, lat, radius_km, dates, zone)
    record = site_record(workspace, dataset, dates)
    cells = zone.shares(dataset.grid)[0] if zone else dataset.grid.locate([lon], [lat])
    days = pd.Series(record.observed(cells).mean(axis=1), dtype=float)
    days = days.groupby(year_numbers(record.months)).sum().loc[lambda days: days > 0]
    years = days.index.to_numpy()
    starts = (years - 1970).astype("datetime64[Y]")
    ends = starts + np.timedelta64(1, "Y")
    stormy = np.unique(events.time.astype("datetime64[D]"))
    return pd.DataFrame(
        {
            "year": years,
            "events": count_between(events.time, events.counts, starts, ends),
            "thunder_days": count_between(stormy, None, starts, ends),
            "observed_share": days.to_numpy() / [365 + calendar.isleap(year) for year in years],
        }
    )


@cached()
def expected_counts(
    prediction: Prediction, lon: float, lat: float, radius_km: float = DEFAULT_RADIUS_KM
) -> pd.DataFrame:
    """`day`, `expected` and `observed` in the disc, over the voxels that the model predicts.

    The model's rate is even within a cell. With counts, the site's own cell stands for the disc.
    """
    workspace, dataset = prediction.workspace, prediction.dataset
    events, grid = disc_events(workspace, dataset, lon, lat, radius_km, ALL_DAYS), dataset.grid
    if events.counts is None:
        shares = _covered_shares(grid, lon, lat, radius_km)
    else:
        shares = np.bincount(grid.locate([lon], [lat]), minlength=grid.n_cells)
    event_cells = grid.locate(events.lon, events.lat)
    cells = np.union1d(np.flatnonzero(shares), event_cells)
    columns = np.searchsorted(cells, event_cells)
    event_days = events.time.astype("datetime64[D]").astype(np.int64)
    periods = dataset.calendar.period_starts(events.time)
    sizes = np.ones(len(events)) if events.counts is None else events.counts
    tables = []
    for done, stratum in enumerate(prediction.model.fits):
        report_progress("Predicting at the site", done, len(prediction.model.fits))
        for days, present, expected in prediction.of(stratum).parts().map(partial(_at, cells)):
            own = np.flatnonzero((periods == stratum.period) & np.isin(event_days, days))
            steps = np.searchsorted(days, event_days[own])
            observed = np.bincount(steps, sizes[own] * present[steps, columns[own]], len(days))
            sums = {"expected": expected @ shares[cells], "observed": observed.astype(np.int64)}
            tables.append(pd.DataFrame({"day": days.astype("M8[D]"), **sums})[present.any(1)])
    return pd.concat(tables).groupby("day", as_index=False).sum()


def _at(cells: np.ndarray, block: PredictedBlock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    present = block.counts[:, cells] >= 0
    return block.days, present, np.where(present, block.expected[:, cells], 0)


def _covered_shares(grid: Grid, lon: float, lat: float, radius_km: float) -> np.ndarray:
    """The share of each cell's area that lies in the disc."""
    east, north = radius_km * _sunflower(_POINTS).T
    site = np.full(_POINTS, lon, float), np.full(_POINTS, lat, float)
    x, y, _ = SPHERE_KM.fwd(*site, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    cells = grid.locate(x, y)
    points = np.bincount(cells[cells >= 0], minlength=grid.n_cells)
    return points * (np.pi * radius_km**2 / _POINTS) / grid.areas().ravel()


def _sunflower(points: int) -> np.ndarray:
    """Points spread evenly over the unit disc, in opposite pairs."""
    ranks = np.arange(points // 2)
    half = np.sqrt((ranks + 0.5) / len(ranks)) * np.exp(1j * ranks * np.pi * (3 - 5**0.5) / 2)
    both = np.append(half, -half)
    return np.column_stack([both.real, both.imag])
