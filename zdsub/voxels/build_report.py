"""A build's report of the events and voxels that it read, kept and left out."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from zdsub.catalog.dataset import DatasetSpec
from zdsub.errors import InputError
from zdsub.grid import Grid
from zdsub.periods import days_within
from zdsub.progress import report_progress
from zdsub.readers.events import load_events
from zdsub.voxels import event_placement
from zdsub.voxels.derived import Source
from zdsub.voxels.event_placement import PlacedEvents
from zdsub.voxels.manifest import BuildReport


@dataclass
class ReadEvents:
    """The events that were placed, and the reader's report of the rest."""

    placed: PlacedEvents
    read: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    files: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_and_place(spec: DatasetSpec, grid: Grid) -> ReadEvents:
    if spec.events is None:
        return ReadEvents(PlacedEvents.none())
    report_progress("Reading events", 0, 0)
    frame, read_report = load_events(spec.events)
    placed = event_placement.place_events(frame, grid, spec.events.observed)
    doubts = event_placement.swap_warnings(frame, placed, grid)
    doubts += event_placement.quiet_month_warnings(placed, spec.calendar)
    files = asdict(read_report)["files"]
    return ReadEvents(
        placed,
        read_report.read,
        read_report.left_out,
        files,
        read_report.notes,
        read_report.warnings + doubts,
    )


def make_build_report(
    spec: DatasetSpec,
    grid: Grid,
    events: ReadEvents,
    sources: Mapping[str, Source],
    steps: pd.DataFrame,
    gaps: Counter[str],
) -> BuildReport:
    placed, starts = events.placed, steps["time"].to_numpy()
    voxels, in_voxels = int(steps["voxels"].sum()), int(steps["events"].sum())
    if not voxels and gaps:
        raise InputError(
            f"No voxel has a value of every covariate; '{gaps.most_common(1)[0][0]}' is missing "
            "most. Check that its files cover the grid."
        )
    ends = starts + np.timedelta64(spec.period_hours, "h")
    with_weather = int(
        (np.searchsorted(placed.times, ends) - np.searchsorted(placed.times, starts)).sum()
    )
    events_left_out = Counter(events.left_out) + Counter(
        {
            "outside the grid": placed.outside_grid,
            "outside the observed dates": placed.outside_observed,
            "at times with no weather (still shown on maps)": len(placed.times) - with_weather,
            "in voxels with a missing value (still shown on maps)": with_weather - in_voxels,
        }
    )
    observed_steps = len(days_within(placed.observed)) * len(spec.calendar.periods)
    both = int(event_placement.is_observed(starts, placed.observed).sum())
    voxels_left_out = Counter(
        {
            "observed, but with no weather": (observed_steps - both) * grid.n_cells,
            "with weather, but outside the observed dates": (len(starts) - both) * grid.n_cells,
            **{f"missing {name}": count for name, count in gaps.items()},
        }
    )
    notes = dict.fromkeys(note for source in sources.values() for note in source.notes)
    weather_notes = [
        f"{', '.join(name for name in sources if note in sources[name].notes)}: {note}"
        for note in notes
    ]
    return BuildReport(
        events_read=events.read,
        events_in_grid=len(placed.times) + placed.outside_observed,
        events_in_voxels=in_voxels,
        events_left_out=events_left_out,
        voxels=voxels,
        non_empty=int(steps["non_empty"].sum()),
        voxels_left_out=+voxels_left_out,
        event_files=events.files,
        notes=events.notes + weather_notes,
        warnings=events.warnings,
    )
