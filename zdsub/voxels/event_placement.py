"""Which days were observed, which events fall on them and on the grid, and what looks wrong.

Event files do not say when the network was running, and a day that is wrongly taken as observed
counts as calm. Unless the catalog lists the days, they are the whole months from the first event
to the last. `likely_observed` doubts that in two cases:

- The files are named by a run of days. The days without a file or an event are then suspect.
- The first month starts, or the last one ends, with too long a run of empty days. With p the share
  of days that have events among the nearest 30, shrunk a little towards zero, a run of k days is
  too long if (1 - p)^k < 0.001. That treats days as independent, which they are not, so it is a
  rule of thumb and no test. The run is always too long if `day_start` may have tipped the first or
  last hours of the record into a month of their own.

An outage in the middle of the record is found only by a missing daily file, or if it empties a
whole month of an active season.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.grid import Grid, wrap_longitude
from zdsub.notices import Notice, Remedy, Setting, quoted_key
from zdsub.patterns.counting import count_between
from zdsub.periods import ONE_DAY, ONE_MONTH, Calendar, days_text, days_within, month_numbers
from zdsub.text import counted, short_list

_RECENT_DAYS = 30
_UNLIKELY = 0.001  # low, since calm days come in spells
_NAMED_DAY = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)(?!\d(?:\D|$))")

Span = tuple[date, date]

# A month without events is suspect when its season's other months typically hold this many.
_ACTIVE_MONTH_EVENTS = 10
_SHORTEST_MONTH_DAYS = 28  # a month that was observed only in part may well be empty
_FEWEST_DAILY_FILES = 3  # two dates in names may be a day apart by chance
_MOST_SPANS_LISTED, _MOST_MONTHS_LISTED = 5, 12
_ROWS_AT_ONCE = 1_000_000


def whole_months(days: np.ndarray) -> np.ndarray:
    """All days of the months from the first of these to the last."""
    first, last = days[[0, -1]].astype("datetime64[M]")
    return np.arange(first, last + ONE_MONTH, dtype="datetime64[D]")


def likely_observed(
    days: np.ndarray, files: Sequence[str], day_start: int = 0
) -> tuple[DateRanges, list[str]]:
    """From the sorted days with events, and the files' names. With why, if not whole months."""
    assumed = whole_months(days)
    named, reasons = _daily_files(days, files), []
    if named.size:
        run = np.arange(named[0], named[-1] + ONE_DAY)
        if len(run) < len(assumed):
            reasons.append(f"The files run from {named[0]} to {named[-1]}.")
        if (missing := np.setdiff1d(run, named)).size:
            listed = short_list(missing.astype(str))
            reasons.append(f"The daily files lack {counted(missing.size, 'day')}: {listed}.")
        return DateRanges.of_days(named), reasons
    numbers = days.astype(np.int64)
    if _is_too_long(int((days[0] - assumed[0]).astype(int)), numbers - numbers[0]):
        reasons.append(f"The events begin only on {days[0]}, and are frequent from then on.")
        assumed = assumed[assumed >= days[0]]
    if _is_too_long(int((assumed[-1] - days[-1]).astype(int)), numbers[-1] - numbers):
        reasons.append(f"The events end on {days[-1]}, though they were frequent until then.")
        assumed = assumed[assumed <= days[-1]]
    edge, beyond = (days[0], days[0] + ONE_DAY) if day_start > 0 else (days[-1], days[-1] - ONE_DAY)
    is_tipped = day_start and edge.astype("M8[M]") != beyond.astype("M8[M]") and len(days) > 1
    kept = assumed[assumed >= edge] if day_start > 0 else assumed[assumed <= edge]
    if is_tipped and len(kept) < len(assumed):
        reasons.append(f"With {days_text(day_start)}, the events reach just into {edge}.")
        assumed = kept
    return DateRanges.of_days(assumed), reasons


def _is_too_long(empty_days: int, distances: np.ndarray) -> bool:
    """Whether so many calm days are unlikely, beside event days at these distances from them."""
    window = min(int(distances.max()) + 1, _RECENT_DAYS)
    share = np.count_nonzero(distances < window) / (window + 2)
    return bool((1 - share) ** empty_days < _UNLIKELY)


def _daily_files(days: np.ndarray, files: Sequence[str]) -> np.ndarray:
    """The days that have a file or an event, if the names are a run of days; else none."""
    found = set()
    for name in files:
        if match := _NAMED_DAY.findall(name):
            with suppress(ValueError):
                found.add(date(*map(int, match[0])))
    named = np.array(sorted(found), "datetime64[D]")
    is_run = len(named) >= _FEWEST_DAILY_FILES and np.median(np.diff(named).astype(int)) == 1
    # The names may be those of the days on which other days were downloaded.
    near = np.isin(days, np.concatenate([named - ONE_DAY, named, named + ONE_DAY]))
    return np.union1d(named, days) if is_run and near.all() else named[:0]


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


def days_of(times: np.ndarray) -> np.ndarray:
    """The distinct days, in order."""
    return np.sort(pd.unique(times.astype("datetime64[D]").view(np.int64))).view("datetime64[D]")


def observed_spans(
    days: np.ndarray, given: Sequence[Span] | None, files: Sequence[str], day_start: int = 0
) -> tuple[list[Span], list[str]]:
    """Unless given, the whole months from the first of these days to the last, with any doubt."""
    require_events(days.size)
    if given is not None:
        return list(given), []
    likely, reasons = likely_observed(days, files, day_start)
    first, last = whole_months(days)[[0, -1]].tolist()
    return [(first, last)], [_unobserved_days_warning(likely, reasons)] if reasons else []


def _unobserved_days_warning(likely: DateRanges, reasons: Sequence[str]) -> Notice:
    where = "under ", Setting("observed")
    if len(likely.ranges) <= _MOST_SPANS_LISTED:
        spans = [[str(first), str(last)] for first, last in likely.ranges]
        listed = ", ".join(f"[{first}, {last}]" for first, last in spans)
        where = "such as ", Setting("observed", spans, f"`observed: [{listed}]`")
    return Notice(
        "unobserved_days",
        f"{' '.join(reasons)} The other days of those months count as calm.",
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


def quiet_month_warnings(placed: PlacedEvents, calendar: Calendar) -> list[str]:
    """A month without events in an active season is more often a missing file than calm weather."""
    months, days = np.unique(
        days_within(placed.observed).astype("datetime64[M]"), return_counts=True
    )
    totals = count_between(placed.times, placed.counts, months, months + ONE_MONTH)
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
