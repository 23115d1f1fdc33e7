"""From a box and some days to lightning, ERA5 and a catalog entry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from zdsub.date_ranges import DateRanges
from zdsub.errors import FetchError, InputError
from zdsub.fetch import era5, nldn, wglc
from zdsub.fetch.pieces import Piece, fetch_pieces, size_statement
from zdsub.grid import Bounds, Grid, normalise_bounds
from zdsub.ingest.catalog_draft import Draft, draft_dataset
from zdsub.ingest.entry_yaml import entry_lines, patterns_for
from zdsub.ingest.found_files import FoundEvents
from zdsub.readers.events import ReadReport
from zdsub.readers.weather import VariableInfo
from zdsub.text import short_list
from zdsub.voxels.default_grid import grid_of_tiles

LIGHTNING = {"nldn": nldn, "wglc": wglc}
"""Each has its `SERVICE`, `TILES` and catalog `KEYS`, and `plan`, `daily_totals` and `check`."""

_FETCHING = {"earthmover": "Fetching ERA5", "cds": "Queuing for ERA5 at the Data Store"}
_EVENT_NAMES = {nldn: "strike", wglc: "stroke"}


@dataclass(frozen=True)
class Download:
    """What a dataset needs. Without a `lightning` source, the user has the events."""

    days: DateRanges
    source: str  # of ERA5
    weather: list[Piece]
    credits: list[dict[str, str]]
    warnings: list[str]
    lightning: ModuleType | None = None
    tiles: Grid | None = None
    events: Sequence[Piece] = ()

    @property
    def pieces(self) -> list[Piece]:
        return [*self.events, *self.weather]

    def statement(self) -> str:
        lightning = f"{self.lightning.SERVICE.name} and " if self.lightning else ""
        return f"{lightning}ERA5, for {self.days}. {size_statement(self.pieces)}"

    def fetch(self) -> None:
        fetch_pieces(self.events, "Fetching lightning")
        fetch_pieces(self.weather, _FETCHING[self.source])


def plan_weather(bounds: Bounds, days: DateRanges, folder: Path, source: str | None) -> Download:
    source = source or era5.usual_source()
    plan = era5.plan_era5(source, bounds, days, folder / "era5")
    credit = era5.SOURCES[source].service.as_credit()
    return Download(plan.days, source, plan.pieces, [credit], list(plan.warnings))


def plan_dataset(
    bounds: Bounds,
    days: DateRanges,
    folder: Path,
    lightning: str | None = None,
    weather: str | None = None,
) -> Download:
    """Asks the services only what they have. Days that either one lacks are not fetched."""
    bounds = normalise_bounds(bounds)
    lightning = lightning or ("nldn" if nldn.covers(bounds) else "wglc")
    source = LIGHTNING[lightning]
    tiles = _tiles_within(source.TILES, bounds)
    place = folder / f"{lightning}_{box_name(tiles.bounds)}"
    events, offered = source.plan(tiles, days, place)
    if not offered:
        raise FetchError(f"{source.SERVICE.name}: there is nothing for {days}. Choose other years.")
    era = plan_weather(tiles.bounds, offered, folder, weather)
    if era.days != offered:
        events, _ = source.plan(tiles, era.days, place)
    warnings = list(era.warnings)
    if lacking := days - offered:
        warnings.append(
            f"{source.SERVICE.name}: there is nothing for {lacking}, which is left out."
        )
    credits = [source.SERVICE.as_credit(), *era.credits]
    return replace(
        era, credits=credits, warnings=warnings, lightning=source, tiles=tiles, events=events
    )


def _days_text(days: DateRanges) -> str:
    return short_list(DateRanges((span,)).span_text for span in days.ranges)


def box_name(bounds: Bounds) -> str:
    return "_".join(f"{edge:g}" for edge in bounds)


def _tiles_within(world: Grid, bounds: Bounds) -> Grid:
    """Those whose centres lie in the box."""
    step, corner = world.lon_step, np.tile([world.west, world.south], 2)
    edges = np.ceil(np.round((np.array(bounds) - corner) / step - 0.5, 6))
    n_lon, n_lat = (edges[2:] - edges[:2]).astype(int).tolist()
    if min(n_lon, n_lat) < 1:
        raise InputError(f"The box holds none of the lightning's cells of {step:g}°. Widen it.")
    west, south = np.round(corner[:2] + edges[:2] * step, 9).tolist()
    return Grid(west, south, step, step, n_lon, n_lat)


@dataclass(frozen=True, kw_only=True)
class _DailyTotals(FoundEvents):
    """A row for each day, at the box's centre, so that a draft's memory does not grow with years.

    The draft needs no more, since the box and the observed days are known.
    """

    tiles: Grid
    days: DateRanges

    def usable_hours(self) -> list[int]:
        return [24]

    def grid(self, weather: VariableInfo | None) -> Grid:
        return grid_of_tiles(self.tiles, weather)

    def observed(self) -> tuple[DateRanges, list[str]]:
        return self.days, []


def draft_entry(
    download: Download,
    name: str,
    events: Sequence[Path],
    weather: Sequence[Path],
    folder: Path,
    scratch: Path,
) -> tuple[list[str], Draft]:
    """The entry for a catalog in `folder`, given where the download's files now are."""
    source, tiles = download.lightning, download.tiles
    assert source and tiles
    totals = pd.concat(map(source.daily_totals, events))
    totals = totals[download.days.holds(totals.index.to_numpy())].astype(np.int64)
    if not totals.any():
        raise InputError(
            f"{source.SERVICE.name}: this box has no lightning in {download.days}. Check that it "
            "is given as west, south, east, north, or choose other years."
        )
    days = DateRanges.of_days(totals.index.to_numpy())
    centre = {"lon": tiles.lon[(tiles.n_lon - 1) // 2], "lat": tiles.lat[(tiles.n_lat - 1) // 2]}
    frame = pd.DataFrame({"time": totals.index, "count": totals.to_numpy(), **centre})
    found = _DailyTotals({}, ReadReport(), frame, tiles=tiles, days=days)
    draft = draft_dataset(found, weather, scratch, for_ifs=True)
    if unobserved := download.days - days:
        draft.warnings.append(
            f"{source.SERVICE.name}: nothing was recorded on {_days_text(unobserved)}. That time "
            "is left out, and not taken as calm."
        )
    # No glob: a year's file may later come to lie beside those of its months.
    paths = [patterns_for([file], [file], folder) for file in events]
    section = {"path": paths, **source.KEYS, "observed": days.ranges}
    first = {"event_name": _EVENT_NAMES[source], "form": "additive", "credits": download.credits}
    return entry_lines(name, draft, section, folder, **first), draft
