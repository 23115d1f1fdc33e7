"""Which events fall on the observed days and on the grid, and what looks wrong."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.grid import Grid, wrap_longitude
from zdsub.notices import Notice, Remedy, Setting, quoted_key
from zdsub.periods import Calendar, month_numbers
from zdsub.voxels.missing_days import days_with_events, likely_observed, whole_months

Span = tuple[date, date]

# A month without events is suspect when its season's other months typically hold this many.
_ACTIVE_MONTH_EVENTS = 10
_SHORTEST_MONTH_DAYS = 28  # a month that was observed only in part may well be empty
_MOST_SPANS_LISTED, _MOST_MONTHS_LISTED = 5, 12
_ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class PlacedEvents:
    """Events inside the grid and the observed time, in the order of their shifted times.

    A row is a single event with its `positions`, or else a voxel with its `counts`.
    """

    times: np.ndarray
    cells: np.ndarray
    observed: list[Span]
    outside_grid: int = 0
    outside_observed: int = 0
    positions: tuple[np.ndarray, np.ndarray] | None = None
    counts: np.ndarray | None = None
    # For gridded lightning: by the start of each period that it has, its observed cells as bits.
    seen: dict[np.datetime64, bytes] | None = None

    @classmethod
    def none(cls) -> "PlacedEvents":
        """For a dataset that has weather only."""
        empty = np.array([])
        return cls(empty.astype("M8[ns]"), empty.astype(np.int64), [], positions=(empty, empty))

    @property
    def total(self) -> int:
        return len(self.times) if self.counts is None else int(self.counts.sum(dtype=np.int64))

    def frames(self, grid: Grid, calendar: Calendar) -> Iterator[pd.DataFrame]:
        """The rows of the store's table, a few at a time. A voxel stands at its cell's centre."""
        for start in range(0, max(len(self.times), 1), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            if self.positions:
                lon, lat = (each[rows] for each in self.positions)
            else:
                row, column = np.divmod(self.cells[rows], grid.n_lon)
                lon, lat = wrap_longitude(grid.lon)[column], grid.lat[row]
            times = pd.DatetimeIndex(calendar.utc(self.times[rows]), tz="UTC")
            columns = {"time": times, "lon": lon, "lat": lat}
            yield pd.DataFrame(
                columns | ({} if self.counts is None else {"count": self.counts[rows]})
            )


def is_observed(times: np.ndarray, observed: Sequence[Span]) -> np.ndarray:
    """Whether each datetime64 lies on one of the spans' days, both ends included."""
    days = times.astype("datetime64[D]")
    inside = np.zeros(days.shape, dtype=bool)
    for first, last in observed:
        inside |= (days >= np.datetime64(first)) & (days <= np.datetime64(last))
    return inside


def require_events(number: int) -> None:
    if not number:
        raise InputError(
            Notice(
                "no_events",
                "The event files hold no event that can be used.",
                Remedy("Check ", quoted_key("path"), " and ", Setting("keep"), "."),
            )
        )


def observed_spans(
    by_hour: pd.Series, given: Sequence[Span] | None, files: Sequence[str], calendar: Calendar
) -> tuple[list[Span], list[str]]:
    """Unless given, the whole months from the first event to the last, with any doubt."""
    require_events(len(by_hour))
    if given is not None:
        return list(given), []
    likely, reasons = likely_observed(by_hour, files, calendar.day_start)
    first, last = whole_months(days_with_events(by_hour))[[0, -1]].tolist()
    doubts: list[str] = [_unobserved_days_warning(likely, reasons)] if reasons else []
    return [(first, last)], doubts + quiet_month_warnings(by_hour, likely, calendar)


def _unobserved_days_warning(likely: DateRanges, reasons: Sequence[str]) -> Notice:
    where = "under ", Setting("observed")
    if len(likely.ranges) <= _MOST_SPANS_LISTED:
        spans = [[str(first), str(last)] for first, last in likely.ranges]
        listed = ", ".join(f"[{first}, {last}]" for first, last in spans)
        where = "such as ", Setting("observed", spans, f"`observed: [{listed}]`")
    return Notice(
        "unobserved_days",
        f"{' '.join(reasons)} The days without data count as calm.",
        Remedy("If they were not observed, list those that were, ", *where, "."),
    )


def require_some(
    placed: PlacedEvents, days: np.ndarray, lon: np.ndarray, lat: np.ndarray, grid: Grid
) -> None:
    """Raises if no event was placed. The others are those of all the events, or of a sample."""
    if placed.outside_observed and not placed.times.size:
        raise InputError(
            Notice(
                "none_observed",
                "No event lies in the ",
                quoted_key("observed"),
                f" dates: the events run from {describe_span(days)}.",
            )
        )
    if not placed.times.size:
        raise InputError(_why_none_inside(lon, lat, grid))


def place_events(
    times: np.ndarray, lon: np.ndarray, lat: np.ndarray, grid: Grid, observed: list[Span]
) -> PlacedEvents:
    cells = grid.locate(lon, lat)
    kept = np.flatnonzero((cells >= 0) & is_observed(times, observed))
    kept = kept[np.argsort(times[kept], kind="stable")]
    inside = int(np.count_nonzero(cells >= 0))
    left_out = len(cells) - inside, inside - len(kept)
    return PlacedEvents(times[kept], cells[kept], observed, *left_out, (lon[kept], lat[kept]))


def describe_span(times: np.ndarray) -> str:
    return f"{times.min().astype('datetime64[D]')} to {times.max().astype('datetime64[D]')}"


def _why_none_inside(lon: np.ndarray, lat: np.ndarray, grid: Grid) -> str:
    west, south, east, north = grid.bounds
    where = (
        f"No event lies inside the grid (longitude {west:g} to {east:g}, latitude {south:g} to "
        f"{north:g}): the events span longitude {lon.min():g} to {lon.max():g}, latitude "
        f"{lat.min():g} to {lat.max():g}."
    )
    if (grid.locate(lat, lon) >= 0).any():
        remedy = Remedy(": name them under ", quoted_key("columns"))
        return Notice(
            "swapped_position", f"{where} Latitude and longitude look swapped", remedy, "."
        )
    remedy = Remedy("Check the grid's ", quoted_key("bounds"), " (west, south, east, north).")
    return Notice("off_the_grid", where, remedy)


def swap_warnings(inside: int, lon: np.ndarray, lat: np.ndarray, grid: Grid) -> list[str]:
    """Near the diagonal, swapped coordinates still put a few events on the grid."""
    if inside > len(lon) / 2:
        return []
    swapped = int((grid.locate(lat, lon) >= 0).sum())
    if swapped <= 2 * inside:
        return []
    return [
        Notice(
            "swapped_position",
            f"{inside:,} events lie inside the grid, and {swapped:,} would with latitude and "
            "longitude swapped.",
            Remedy("Check ", quoted_key("columns"), "."),
        )
    ]


def quiet_month_warnings(by_hour: pd.Series, observed: DateRanges, calendar: Calendar) -> list[str]:
    """A month without events in an active season is more often a missing file than calm weather."""
    months, days = np.unique(observed.days().astype("datetime64[M]"), return_counts=True)
    hours = by_hour.index.to_numpy(np.int64).view("datetime64[h]").astype("datetime64[M]")
    totals = by_hour.groupby(hours.view(np.int64)).sum()
    totals = totals.reindex(months.view(np.int64), fill_value=0).to_numpy()
    quiet = []
    for members in calendar.seasons.values():
        in_season = np.isin(month_numbers(months), members)
        active = totals[in_season & (totals > 0)]
        if active.size and np.median(active) >= _ACTIVE_MONTH_EVENTS:
            quiet += list(months[in_season & (totals == 0) & (days >= _SHORTEST_MONTH_DAYS)])
    if not quiet:
        return []
    listed = ", ".join(map(str, sorted(quiet)[:_MOST_MONTHS_LISTED]))
    if len(quiet) > _MOST_MONTHS_LISTED:
        listed += ", …"
    return [
        Notice(
            "quiet_months",
            f"No event in {listed}, though the season is otherwise active. If nothing was "
            "recorded then,",
            Remedy("list the recorded dates under ", quoted_key("observed"), ". Until then,"),
            " these months count as calm on the counting curves, and in fits if they have weather.",
        )
    ]
