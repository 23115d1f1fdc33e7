"""Where and when the events fall: counts on pixels, by day, by hour, by stratum and by month.

All are plain counts over the observed days, except the monthly intensity. That pools each calendar
month over the years, smooths it with a Gaussian kernel corrected for the region's edge, and divides
by the observed days. All twelve maps share one bandwidth, from a rule of thumb. The kernel is round
at the region's middle latitude only, but the values are per true km² everywhere. A polygon's map is
cut from that of its bounding box, so the events just outside it stand in for an edge correction.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zdsub.explore.event_filter import EventFilter, Events, first_day
from zdsub.grid import EARTH_RADIUS_KM, Bounds, Grid
from zdsub.patterns.counting import counting_curves, time_of_day
from zdsub.patterns.intensity import kernel_intensity, smooth_counts
from zdsub.periods import ALL, month_numbers
from zdsub.progress import checkpoint
from zdsub.regions import WHOLE_GRID, Region, overlap
from zdsub.workspace.workspace import cached

KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180

_MANY_POINTS = 1_000_000  # fewer are not worth importing Datashader
_MOST_REGIONS = 8
_INTENSITY_PIXELS = 90  # along the longer side
_MONTH_DAYS = 30  # so that months of any length compare
_LEAST_CELLS = 0.6  # of a bandwidth, with counts: less would show each cell's centre as a spot
_LEAST_AREA = 1e-12  # km², of a pixel beyond a pole


def count_pixels(x: np.ndarray, y: np.ndarray, box: Bounds, shape: tuple[int, int]) -> np.ndarray:
    """Points in each of the (rows, columns) pixels that fill `box`, the lowest row first."""
    if x.size >= _MANY_POINTS:
        return datashade(x, y, box, shape)
    left, bottom, right, top = map(np.float64, box)
    inside = (x >= left) & (x <= right) & (y >= bottom) & (y <= top)
    pixels = np.zeros(inside.sum(), np.int64)
    for values, low, high, size in ((y, bottom, top, shape[0]), (x, left, right, shape[1])):
        scale = size / (high - low)
        places = (values[inside].astype(float) * scale - low * scale).astype(np.int64)
        pixels = pixels * size + np.minimum(places, size - 1)
    return np.bincount(pixels, minlength=shape[0] * shape[1]).astype(np.uint32).reshape(shape)


def datashade(x: np.ndarray, y: np.ndarray, box: Bounds, shape: tuple[int, int]) -> np.ndarray:
    """The same counts, sooner, but only once Datashader has been imported and compiled."""
    import datashader  # its kernel for points is serial, so safe on any thread

    left, bottom, right, top = map(float, box)
    canvas = datashader.Canvas(shape[1], shape[0], x_range=(left, right), y_range=(bottom, top))
    # Numba would compile again for writable arrays.
    columns = {"x": x.view(), "y": y.view()}
    for column in columns.values():
        column.flags.writeable = False
    return canvas.points(pd.DataFrame(columns, copy=False), "x", "y").to_numpy()


def density(events: Events, view: Bounds, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The count of each pixel of the view, and its area in km²."""
    areas = np.maximum(Grid.of_pixels(view, shape).areas(), _LEAST_AREA)
    return count_pixels(events.lon, events.lat, view, shape), areas


def cell_totals(events: Events, grid: Grid) -> np.ndarray:
    """The events in each cell. A month at a time, since counts can have very many rows."""
    totals = np.zeros(grid.n_cells)
    for part in events.by_month().values():
        checkpoint()
        totals += np.bincount(grid.locate(part.lon, part.lat), part.counts, grid.n_cells)
    return totals.reshape(grid.shape)


@cached()
def selected_cell_totals(event_filter: EventFilter) -> np.ndarray:
    return cell_totals(event_filter.events(), event_filter.dataset.grid)


@cached()
def daily_counts(event_filter: EventFilter) -> pd.DataFrame:
    """`day`, `daily` and `cumulative`, with gaps on days unobserved or outside the season."""
    events = event_filter.events()
    return counting_curves(events.time, event_filter.observed_days(), events.counts).table


def silent_months(event_filter: EventFilter) -> int:
    """Months without any event that count as observed only because the catalog does not say."""
    source = event_filter.dataset.spec.events
    if source is None or source.observed or source.variable:
        return 0
    whole = EventFilter(event_filter.workspace, event_filter.dataset)
    months = np.unique(whole.observed_days().astype("datetime64[M]"))
    return len(months) - len(whole.events().by_month())


def hourly_counts(event_filter: EventFilter) -> dict[Region, pd.DataFrame]:
    """For the whole grid, the chosen region and the catalog's: counts by local hour and season.

    Polygons that are too many to be all shown are left out, since their order means nothing.
    """
    event_filter.require_single_events("The time of day")
    dataset = event_filter.dataset
    are_few = len(dataset.regions) <= _MOST_REGIONS - 2
    named = [
        Region(name)
        for name, shape in dataset.regions.items()
        if (overlap(shape.box, dataset.grid.bounds) if shape.box else are_few)
    ]
    regions = dict.fromkeys([WHOLE_GRID, *named[: _MOST_REGIONS - 2], event_filter.region])
    whole = event_filter.but(season=ALL, period=ALL)
    return {region: _hours_by_season(whole.but(region=region)) for region in regions}


@cached()
def _hours_by_season(event_filter: EventFilter) -> pd.DataFrame:
    calendar = event_filter.dataset.calendar
    seasons = calendar.seasons
    counts = pd.DataFrame(0, index=range(24), columns=list(seasons))
    for month, events in event_filter.events().by_month().items():
        for season in (name for name in seasons if first_day(month).month in seasons[name]):
            counts[season] += time_of_day(calendar.on_clock(events.time))["count"].to_numpy()
    return counts


def stratum_counts(event_filter: EventFilter) -> pd.DataFrame:
    """`events`, `voxels` and the share of those that are `empty`, by season and period.

    Voxels are those of every observed day, and each counts by its cell's share in the region.
    """
    return _stratum_counts(event_filter.but(season=ALL, period=ALL))


@cached()
def _stratum_counts(event_filter: EventFilter) -> pd.DataFrame:
    grid, calendar = event_filter.dataset.grid, event_filter.dataset.calendar
    shares = event_filter.shape.share_map(grid).ravel()
    length, periods = np.timedelta64(calendar.period_hours, "h"), len(calendar.periods)
    events = np.zeros((13, periods), np.int64)  # by month's number and period
    filled = np.zeros(events.shape)
    for month, part in event_filter.events().by_month().items():
        steps = (part.time - month) // length
        events[first_day(month).month] += np.bincount(steps % periods, part.counts, periods).astype(
            np.int64
        )
    for month, part in event_filter.but(region=WHOLE_GRID).events().by_month().items():
        checkpoint()
        cells = grid.locate(part.lon, part.lat)
        voxels = pd.unique(
            ((part.time - month) // length * grid.n_cells + cells)[shares[cells] > 0]
        )
        filled[first_day(month).month] += np.bincount(
            voxels // grid.n_cells % periods, shares[voxels % grid.n_cells], periods
        )
    days = np.bincount(month_numbers(event_filter.observed_days()), minlength=13)
    rows = []
    for season, period in calendar.strata():
        months, column = list(calendar.seasons[season]), calendar.periods.index(period)
        total = days[months].sum() * shares.sum()
        count = events[months, column].sum() if total else np.nan
        empty = 1 - filled[months, column].sum() / (total or np.nan)
        rows.append((season, period, count, round(total), empty))
    return pd.DataFrame(rows, columns=["season", "period", "events", "voxels", "empty"])


@dataclass(frozen=True)
class MonthlyIntensity:
    """Events per km² in 30 observed days, shaped (12, lat, lon).

    It is NaN for a month unobserved, and outside a polygon.
    """

    values: np.ndarray
    counts: np.ndarray
    bandwidth: float


def monthly_intensity(event_filter: EventFilter) -> MonthlyIntensity:
    return _monthly_intensity(event_filter.but(season=ALL))


@cached()
def _monthly_intensity(event_filter: EventFilter) -> MonthlyIntensity:
    west, south, east, north = event_filter.bounds
    # On this plane the region is a rectangle, so the edge correction holds along all its sides.
    squeeze = np.cos(np.radians((south + north) / 2))
    scale = KM_PER_DEGREE * np.array([squeeze, 1])
    size = scale * (east - west, north - south)
    columns, rows = (int(side) for side in np.ceil(_INTENSITY_PIXELS * size / size.max()))
    latitudes = south + (np.arange(rows) + 0.5) * (north - south) / rows
    to_true_area = (squeeze / np.cos(np.radians(latitudes)))[:, None]

    pooled, region = _by_calendar_month(event_filter.some_events()), event_filter.shape
    counts = np.array([sum(part.total for part in parts) for parts in pooled])
    if not region.box:
        around = event_filter.but(region=WHOLE_GRID).events().inside(event_filter.bounds)
        pooled = _by_calendar_month(around)
    smoothed = np.array([sum(part.total for part in parts) for parts in pooled])
    grid, has_counts = event_filter.dataset.grid, event_filter.dataset.manifest.has_counts

    def on_plane(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        return np.clip(np.column_stack([lon - west, lat - south]) * scale, 0, size)

    # Half of Scott's rule for a uniform pattern: storms have finer structure than it expects.
    bandwidth = size.max() / 12**0.5 * np.median(smoothed[smoothed > 0]) ** (-1 / 6) / 2
    if has_counts:
        bandwidth = max(bandwidth, _LEAST_CELLS * grid.lat_step * KM_PER_DEGREE)
    bandwidth = float(f"{bandwidth:.2g}")
    days = np.bincount(month_numbers(event_filter.observed_days()) - 1, minlength=12)
    values = np.zeros((12, rows, columns))
    for index in np.flatnonzero(smoothed):
        checkpoint()
        window, shape = (0, 0, *size), (rows, columns)
        if has_counts:
            totals = np.sum([cell_totals(part, grid) for part in pooled[index]], axis=0)
            row, column = np.nonzero(totals)
            centres = on_plane(grid.lon[column], grid.lat[row])
            values[index] = smooth_counts(centres, totals[row, column], window, bandwidth, shape)
        else:
            points = np.concatenate([on_plane(part.lon, part.lat) for part in pooled[index]])
            values[index] = kernel_intensity(points, window, bandwidth, shape=shape)
    values *= to_true_area * _MONTH_DAYS / np.where(days > 0, days, np.nan)[:, None, None]
    if not region.box:
        pixels = Grid.of_pixels(event_filter.bounds, (rows, columns))
        values[:, region.share_map(pixels) == 0] = np.nan
    return MonthlyIntensity(values, counts, bandwidth)


def _by_calendar_month(events: Events) -> list[list[Events]]:
    pooled: list[list[Events]] = [[] for _ in range(12)]
    for month, part in events.by_month().items():
        pooled[first_day(month).month - 1].append(part)
    return pooled
