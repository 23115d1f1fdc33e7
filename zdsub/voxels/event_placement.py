"""Which events fall on the grid and in the observed time, and what looks wrong with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from zdsub.errors import InputError
from zdsub.grid import Grid
from zdsub.periods import Calendar, days_within, month_numbers

Span = tuple[date, date]

# A month without events is suspect when its season's other months typically hold this many.
_ACTIVE_MONTH_EVENTS = 10


@dataclass(frozen=True)
class PlacedEvents:
    """Events inside the grid and the observed time, in time order."""

    times: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    cells: np.ndarray
    observed: list[Span]
    outside_grid: int
    outside_observed: int

    @classmethod
    def none(cls) -> "PlacedEvents":
        """For a dataset that has weather only."""
        empty = np.array([])
        return cls(empty.astype("datetime64[ns]"), empty, empty, empty.astype(np.int64), [], 0, 0)

    def frame(self) -> pd.DataFrame:
        times = pd.DatetimeIndex(self.times, tz="UTC")
        return pd.DataFrame({"time": times, "lon": self.lon, "lat": self.lat}, copy=False)


def is_observed(times: np.ndarray, observed: Sequence[Span]) -> np.ndarray:
    """Whether each datetime64 lies on one of the spans' days, both ends included."""
    days = times.astype("datetime64[D]")
    inside = np.zeros(days.shape, dtype=bool)
    for first, last in observed:
        inside |= (days >= np.datetime64(first)) & (days <= np.datetime64(last))
    return inside


def place_events(events: pd.DataFrame, grid: Grid, observed: Sequence[Span] | None) -> PlacedEvents:
    """Without `observed`, the whole months from the first event to the last are taken."""
    if events.empty:
        raise InputError("The event files hold no event that can be used. Check 'path' and 'keep'.")
    times = events["time"].dt.tz_localize(None).to_numpy("datetime64[ns]")
    lon, lat = events["lon"].to_numpy(), events["lat"].to_numpy()
    cells = grid.locate(lon, lat)
    in_grid = cells >= 0
    if not in_grid.any():
        raise InputError(_why_none_inside(lon, lat, grid))
    if observed is None:
        first, last = times.min().astype("datetime64[M]"), times.max().astype("datetime64[M]")
        observed = [(first.item(), ((last + 1).astype("datetime64[D]") - 1).item())]
    kept = np.flatnonzero(in_grid & is_observed(times, observed))
    if not kept.size:
        raise InputError(
            f"No event lies in the 'observed' dates: the events run from {describe_span(times)}."
        )
    kept = kept[np.argsort(times[kept], kind="stable")]
    inside = int(in_grid.sum())
    return PlacedEvents(
        times[kept],
        lon[kept],
        lat[kept],
        cells[kept],
        observed=list(observed),
        outside_grid=len(cells) - inside,
        outside_observed=inside - len(kept),
    )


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
        return f"{where} Latitude and longitude look swapped: name them under 'columns'."
    return f"{where} Check the grid's 'bounds' (west, south, east, north)."


def swap_warnings(events: pd.DataFrame, placed: PlacedEvents, grid: Grid) -> list[str]:
    """Near the diagonal, swapped coordinates still put a few events on the grid."""
    inside = len(events) - placed.outside_grid
    if inside > len(events) / 2:
        return []
    swapped = int((grid.locate(events["lat"].to_numpy(), events["lon"].to_numpy()) >= 0).sum())
    if swapped <= 2 * inside:
        return []
    return [
        f"{inside:,} events lie inside the grid, and {swapped:,} would with latitude and "
        "longitude swapped. Check 'columns'."
    ]


def quiet_month_warnings(placed: PlacedEvents, calendar: Calendar) -> list[str]:
    """A month without events in an active season is more often a missing file than calm weather."""
    months, days = np.unique(
        days_within(placed.observed).astype("datetime64[M]"), return_counts=True
    )
    edges = np.searchsorted(
        placed.times, np.append(months, months[-1] + 1).astype("datetime64[ns]")
    )
    totals = np.diff(edges)
    quiet = []
    for members in calendar.seasons.values():
        in_season = np.isin(month_numbers(months), members)
        active = totals[in_season & (totals > 0)]
        if active.size and np.median(active) >= _ACTIVE_MONTH_EVENTS:
            quiet += list(months[in_season & (totals == 0) & (days >= 28)])
    if not quiet:
        return []
    listed = ", ".join(map(str, sorted(quiet)[:12])) + (", …" if len(quiet) > 12 else "")
    return [
        f"No event in {listed}, though the season is otherwise active. If nothing was recorded "
        "then, list the recorded dates under 'observed'. Until then, these months count as calm "
        "on the counting curves, and in fits if they have weather."
    ]
