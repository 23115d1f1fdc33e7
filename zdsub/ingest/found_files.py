"""A first look at a user's files: which hold events and which weather, and what the events are."""

import glob
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zdsub.catalog.events import GRID_KEYS
from zdsub.date_ranges import DateRanges
from zdsub.epochs import DAY, HOUR
from zdsub.errors import InputError
from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, Setting
from zdsub.periods import ONE_DAY, PERIOD_HOURS, Calendar
from zdsub.readers.events import ReadReport, load_events
from zdsub.readers.events.load import events_spec
from zdsub.readers.events.sources import is_paperwork
from zdsub.readers.gridded_lightning import GriddedLightning, timed_variables
from zdsub.readers.paths import expand
from zdsub.readers.weather import VariableInfo
from zdsub.readers.weather.files import is_litter, may_hold_weather, scan_file
from zdsub.text import short_list
from zdsub.voxels.cut_days import refuse_cut_dates, refuse_cut_totals
from zdsub.voxels.default_grid import grid_for
from zdsub.voxels.event_reading import gridded_report, open_gridded
from zdsub.voxels.missing_days import events_by_hour, likely_observed
from zdsub.voxels.voxel_counts import place_gridded


@dataclass(frozen=True)
class FoundEvents:
    """`keys` are the catalog's that read them. A grid's events are read only by `on_grid`."""

    keys: Mapping[str, Any]
    read_report: ReadReport
    frame: pd.DataFrame | None = None
    gridded: GriddedLightning | None = None
    day_start: int = 0

    def shifted(self, day_start: int) -> "FoundEvents":
        """The same events in days that start at that hour. `frame` stays in UTC."""
        return replace(
            self, gridded=self.gridded and self.gridded.shifted(day_start), day_start=day_start
        )

    @property
    def _rows(self) -> pd.DataFrame:
        assert self.frame is not None
        return self.frame

    @property
    def times(self) -> np.ndarray:
        """The shifted times of the rows, or of a grid's first and last step."""
        if self.gridded:
            return self.gridded.span
        times = self._rows["time"].dt.tz_localize(None).to_numpy("datetime64[ns]")
        return Calendar(day_start=self.day_start).shifted(times)

    def usable_hours(self) -> list[int]:
        """The lengths of period that do not split a total. Raises if the day's start would."""
        if self.gridded:
            return self.gridded.usable_hours()
        times = self.times.view(np.int64)
        step = int(np.gcd.reduce(times, initial=DAY))
        refuse_cut_dates(self.read_report, self.day_start)
        if "count" in self._rows:
            spacing = int(np.gcd.reduce(times - times[:1], initial=DAY))
            refuse_cut_totals(spacing, step, self.day_start)
        is_total = step == DAY or ("count" in self._rows and step >= HOUR)
        return [h for h in PERIOD_HOURS if not is_total or not h * HOUR % step]

    def grid(self, weather: VariableInfo | None) -> Grid:
        return grid_for(self.gridded.fields[0].mesh if self.gridded else self._rows, weather)

    def on_grid(self, grid: Grid, hours: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        """The times and cells on the grid, how many events each has, and how many lie outside."""
        if self.gridded:
            placed = place_gridded(self.gridded, grid, hours, None)
            assert placed.counts is not None
            return placed.times, placed.cells, placed.counts, 0
        rows = self._rows
        counts = rows["count"].to_numpy() if "count" in rows else np.ones(len(rows), np.int32)
        cells = grid.locate(rows["lon"], rows["lat"])
        inside = cells >= 0
        return self.times[inside], cells[inside], counts[inside], int(counts[~inside].sum())

    def by_hour(self) -> pd.Series:
        counts = self._rows["count"].to_numpy() if "count" in self._rows else None
        return events_by_hour(self.times, counts)

    def observed(self) -> tuple[DateRanges, list[str]]:
        """The days that were probably observed, with why if they are not whole months."""
        if self.gridded:
            first, last = self.times.astype("datetime64[D]")
            return DateRanges.of_days(np.arange(first, last + ONE_DAY)), []
        names = [file.name for file in self.read_report.files]
        return likely_observed(self.by_hour(), names, self.day_start)


def find_events(files: Sequence[Path], keys: Mapping[str, Any], scratch: Path) -> FoundEvents:
    """Files that list no events are tried as a grid. Archives are unpacked in `scratch`."""
    paths = [glob.escape(str(file)) for file in files]
    given = {**keys, "path": paths}
    # A grid's keys wait until its variable is found.
    spec = events_spec(**given | ({} if keys.get("variable") else dict.fromkeys(GRID_KEYS)))
    if spec.variable:
        gridded = open_gridded(spec, scratch)
        return FoundEvents(keys, gridded_report(gridded), gridded=gridded)
    try:
        frame, read_report = load_events(spec)
    except InputError:
        if not (names := gridded_variables(files[0], scratch)):
            raise
    else:
        events_spec(**given)  # refuses them for a table
        return FoundEvents(keys, read_report, frame)
    likely = [name for name in names if names[name]]
    if len(likely) != 1:
        raise InputError(
            Notice(
                "which_grid",
                f"{files[0].name} lists no events, but has grids of {short_list(names, 20)}.",
                Remedy(
                    "If one is the lightning, name it, like ",
                    Setting("variable", (likely or list(names))[0]),
                    ".",
                ),
                " Weather goes after the events.",
            )
        )
    return find_events(files, {**keys, "variable": likely[0]}, scratch)


def gridded_variables(file: Path, scratch: Path) -> dict[str, bool]:
    """Its `timed_variables`; none if it is no file of grids."""
    try:
        return timed_variables(scan_file(file, scratch)) if may_hold_weather(file) else {}
    except InputError:
        return {}


class DiscoveredFiles(NamedTuple):
    events: list[Path]
    weather: list[Path]
    warnings: list[str]
    both: list[Path]  # event files that were also given as weather


def discover_files(events: str, weather: Sequence[str]) -> DiscoveredFiles:
    """What a folder or a glob holds besides the data is passed over, and named in a warning."""
    event_files: list[Path] = []
    skipped: list[Path] = []
    for file, is_named in expand(events):
        wanted = is_named or not (is_paperwork(file.name) or file.suffix in (".yaml", ".yml"))
        (event_files if wanted else skipped).append(file)
    if not event_files:
        raise InputError(f"{events} holds no event file. Name the file, or a glob in quotes.")
    suffix, known = event_files[0].suffix, set(event_files)
    weather_files: list[Path] = []
    both: list[Path] = []
    for file, is_named in dict(pair for text in weather for pair in expand(text)).items():
        if file in known:
            both.append(file)
        elif is_litter(file.name):
            continue
        elif may_hold_weather(file):
            weather_files.append(file)
        elif not is_named:
            skipped.append(file)
        elif file.suffix == suffix and not weather_files:  # The shell expanded the events' glob.
            event_files.append(file)
        else:
            raise InputError(
                f"{file.name} is not NetCDF, Zarr, GRIB, GeoTIFF or a ZIP of those. Give the "
                "events first, as one file, folder or glob in quotes, and then the weather."
            )
    if weather and not weather_files and len(event_files) == len(known) and not both:
        raise InputError(
            f"There is no NetCDF, Zarr, GRIB or GeoTIFF weather in {short_list(weather)}. Give the "
            "events first, and then the weather."
        )
    names = [file.name for file in skipped if file.suffix not in (".yaml", ".yml")]
    warnings = [f"Passed over, as not data: {short_list(names)}."] if names else []
    return DiscoveredFiles(event_files, weather_files, warnings, both)
