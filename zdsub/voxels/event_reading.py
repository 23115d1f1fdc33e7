"""A dataset's events for its build: single ones, rows of counts, or a grid."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from zdsub.catalog.base import find_files
from zdsub.catalog.dataset import DatasetSpec
from zdsub.catalog.events import GRID_KEYS, NO_COUNT, EventsSpec
from zdsub.epochs import HOUR
from zdsub.errors import InputError
from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, Setting
from zdsub.periods import PERIOD_HOURS, Calendar
from zdsub.progress import report_progress
from zdsub.readers.events import FileReport, ReadReport, load_events
from zdsub.readers.events.load import events_frame, gather_events
from zdsub.readers.events.read_report import report_repeats
from zdsub.readers.events.table import columns_setting
from zdsub.readers.gridded_lightning import GriddedLightning
from zdsub.voxels import event_placement
from zdsub.voxels.cut_days import accept_dates_alone, refuse_cut_dates, refuse_cut_totals
from zdsub.voxels.default_grid import (
    TILES_TO_HIDE_A_CUT,
    cut_tiles_warning,
    find_tiles,
    grid_for,
    nesting_grid,
)
from zdsub.voxels.event_placement import PlacedEvents
from zdsub.voxels.flashes import coarse_time_warnings, first_strokes, refuse_dates_alone
from zdsub.voxels.missing_days import days_with_events, events_by_hour
from zdsub.voxels.voxel_counts import VoxelCounter, place_gridded

_FEWEST_TILES = 4  # along an axis: fewer positions lie on some lattice by chance


@dataclass
class ReadEvents:
    """The events that were placed, and the reader's report of the rest."""

    placed: PlacedEvents
    read: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    files: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    strokes: int | None = None  # where the events are flashes that were grouped from them


def open_gridded(events: EventsSpec, scratch: Path) -> GriddedLightning:
    keys = events.model_dump(include={*GRID_KEYS})
    return GriddedLightning(find_files(events.path), str(events.variable), scratch, **keys)


def gridded_report(lightning: GriddedLightning) -> ReadReport:
    files = [FileReport(name, f"a grid of {lightning.name}") for name in lightning.files]
    return ReadReport(0, {}, lightning.notes, lightning.warnings, files)


def grid_of_events(events: EventsSpec, scratch: Path) -> Grid:
    """For a dataset that names no grid, and has no weather to take one from."""
    if events.variable:
        return grid_for(open_gridded(events, scratch).fields[0].mesh)
    frame, _ = load_events(events)
    event_placement.require_events(len(frame))
    return grid_for(frame)


def read_and_place(spec: DatasetSpec, grid: Grid, scratch: Path) -> ReadEvents:
    events = spec.events
    if events is None:
        return ReadEvents(PlacedEvents.none())
    report_progress("Reading events", 0, 0)
    if events.variable:
        lightning = open_gridded(events, scratch).shifted(spec.day_start)
        placed = place_gridded(lightning, grid, spec.period_hours, events.observed)
        report = gridded_report(lightning)
    else:
        placed, report = _read_rows(events, grid, spec.calendar)
        accept_dates_alone(report, spec.period_hours)
    files = asdict(report)["files"]
    if placed.counts is None and events.flashes is None:
        return ReadEvents(
            placed, report.read, report.left_out, files, report.notes, report.warnings
        )
    # The account is then of events, and no longer of rows.
    notes = [f"Rows left out, {reason}: {rows:,}." for reason, rows in report.left_out.items()]
    read = placed.total + placed.outside_grid + placed.outside_observed
    strokes = None
    if events.flashes:
        strokes = report.read - sum(report.left_out.values())
        notes.append(
            f"Strokes {events.flashes} were grouped into flashes: {strokes:,} became {read:,}. "
            "Every count is of flashes."
        )
    return ReadEvents(placed, read, {}, files, report.notes + notes, report.warnings, strokes)


def _read_rows(
    events: EventsSpec, grid: Grid, calendar: Calendar
) -> tuple[PlacedEvents, ReadReport]:
    counter, report = gather_events(events, lambda: VoxelCounter(grid, calendar))
    names, day_start = [file.name for file in report.files], calendar.day_start
    refuse_cut_dates(report, day_start)
    if counter.has_counts and events.flashes:
        raise InputError(
            Notice(
                "flashes_of_counts",
                Setting("flashes"),
                " needs each stroke's own time and place, and the files hold counts.",
                Remedy(
                    "Remove ",
                    Setting("flashes", text="it"),
                    " or, if each row is one stroke, add ",
                    columns_setting(count=NO_COUNT),
                    ".",
                ),
            )
        )
    if counter.has_counts:
        refuse_cut_totals(counter.spacing, counter.step, day_start)
        by_hour, (lon, lat), dropped = counter.by_hour, counter.sample, events.duplicates == "drop"
        observed, doubts = event_placement.observed_spans(by_hour, events.observed, names, calendar)
        placed = counter.place(observed, drop_repeats=dropped)
        report_repeats(report, counter.repeats, dropped=dropped)
        doubts += _coarse_rows(counter, grid, calendar.period_hours)
        inside = int((grid.locate(lon, lat) >= 0).sum())
    else:
        frame = events_frame(counter.batches, events, report)
        times = calendar.shifted(frame["time"].dt.tz_localize(None).to_numpy("datetime64[ns]"))
        by_hour = events_by_hour(times)
        lon, lat = frame["lon"].to_numpy(), frame["lat"].to_numpy()
        observed, doubts = event_placement.observed_spans(by_hour, events.observed, names, calendar)
        if events.flashes:  # before the grid cuts off a flash's first stroke
            refuse_dates_alone(list(report.dates_only))
            doubts += coarse_time_warnings(times)
            firsts = first_strokes(times, lon, lat, events.flashes)
            times, lon, lat = times[firsts], lon[firsts], lat[firsts]
        placed = event_placement.place_events(times, lon, lat, grid, observed)
        inside = len(lon) - placed.outside_grid
    event_placement.require_some(placed, days_with_events(by_hour), lon, lat, grid)
    report.warnings += event_placement.swap_warnings(inside, lon, lat, grid) + doubts
    return placed, report


def _coarse_rows(counter: VoxelCounter, grid: Grid, hours: int) -> list[str]:
    """Rows do not state their tile or their span of time, so these can only be doubts."""
    found: list[str] = []
    lon, lat = counter.sample
    tiles = find_tiles(lon, lat)
    if tiles and max(len(np.unique(lon)), len(np.unique(lat))) >= _FEWEST_TILES:
        better = nesting_grid(tiles, grid)
        if better and grid.lon_step < TILES_TO_HIDE_A_CUT * tiles.lon_step:
            found.append(cut_tiles_warning(better))
    if counter.step >= HOUR and hours * HOUR % counter.step:
        usable = next(h for h in PERIOD_HOURS if h >= hours and not h * HOUR % counter.step)
        found.append(
            Notice(
                "long_totals",
                f"The counts seem to be totals over {counter.step / HOUR:g} h, and each is put in "
                f"the period of {hours} h in which it starts.",
                Remedy("Set ", Setting("period_hours", usable), "."),
            )
        )
    return found
