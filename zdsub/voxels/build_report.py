"""A build's report: what it read, kept and left out, and what it lost since the last build."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from zdsub.catalog.dataset import DatasetSpec
from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import InputError, StoreError
from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, Setting
from zdsub.patterns.counting import count_between
from zdsub.periods import days_within
from zdsub.readers.weather import CovariateSource
from zdsub.text import counted, short_list
from zdsub.voxels import event_placement
from zdsub.voxels.derived import Source
from zdsub.voxels.event_reading import ReadEvents
from zdsub.voxels.manifest import BuildReport, covariate_note, read_manifest, rebuild_command
from zdsub.voxels.store import read_steps

_COSTLY_SHARE = 0.1  # of the voxels: a covariate that lacks more may bias the fit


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
        name = gaps.most_common(1)[0][0]
        whom = _without_fill(name, spec, sources) if name in spec.covariates else ""
        fill = Remedy(f"If it is missing by design, give {whom} a ", Setting("fill"), ".")
        raise InputError(
            Notice(
                "no_whole_voxel",
                f"No voxel has a value of every covariate; '{name}' is missing most. Check that "
                "its files cover the grid.",
                fill if whom else "",
            )
        )
    ends = starts + np.timedelta64(spec.period_hours, "h")
    with_weather = int(count_between(placed.times, placed.counts, starts, ends).sum())
    events_left_out = Counter(events.left_out) + Counter(
        {
            "outside the grid": placed.outside_grid,
            "outside the observed dates": placed.outside_observed,
            "at times with no weather (still shown on maps)": placed.total - with_weather,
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
        covariate_note([name for name in sources if note in sources[name].notes], note)
        for note in notes
    ]
    return BuildReport(
        strokes=events.strokes,
        events_read=events.read,
        events_in_grid=placed.total + placed.outside_observed,
        events_in_voxels=in_voxels,
        events_left_out=events_left_out,
        voxels=voxels,
        non_empty=int(steps["non_empty"].sum()),
        voxels_left_out=+voxels_left_out,
        event_files=events.files,
        notes=events.notes + weather_notes,
        warnings=events.warnings + _costly_covariates(spec, gaps, voxels, sources),
    )


def _costly_covariates(
    spec: DatasetSpec, gaps: Counter[str], kept: int, sources: Mapping[str, Source]
) -> list[str]:
    shares = {name: gaps[name] / (kept + gaps.total()) for name in sources if gaps[name]}
    return [
        Notice(
            "costly_covariate",
            f"'{name}' has no value in {share:.0%} of the voxels, which are left out. That biases "
            "the fit if it depends on the weather. If",
            Remedy(
                f"it is missing by design, as CIN is in calm air, give {whom} a ",
                Setting("fill"),
                "; if",
            )
            if (whom := _without_fill(name, spec, sources))
            else "",
            " its files end short of the grid, narrow ",
            Setting("bounds", text="the grid"),
            ".",
            covariate=name,
        )
        for name, share in shares.items()
        if share > _COSTLY_SHARE and not sources[name].is_static
    ]


def _without_fill(name: str, spec: DatasetSpec, sources: Mapping[str, Source]) -> str:
    """What to give a `fill`, if anything: only a covariate from files takes that key."""
    unfilled, names = [], [name]
    for each in names:
        entry = spec.covariates[each]
        names += [other for other in dict.fromkeys(entry.inputs) if other not in names]
        source = sources.get(each)
        refuses = isinstance(source, CovariateSource) and not source.takes_fill
        if entry.path and entry.fill is None and not refuses:
            unfilled.append(each)
    return "it" if unfilled == [name] else " or ".join(f"'{each}'" for each in unfilled)


def loss_warnings(
    earlier: Path | None, name: str, spec: DatasetSpec, grid: Grid, steps: pd.DataFrame
) -> list[str]:
    """Days that the entry itself now leaves out are no loss."""
    before = _comparable_steps(earlier, spec, grid) if earlier else None
    if before is None:
        return []
    wanted = DateRanges.parse(spec.events.observed or ALL_DAYS) if spec.events else ALL_DAYS
    before = before[wanted.holds(before["time"].to_numpy())]
    had, has = (each[each["voxels"] > 0] if spec.events else each for each in (before, steps))
    kept, found = had["time"].isin(has["time"]), []
    command = rebuild_command(name)
    advice = f"Check that no file is missing. If this is meant, {command} ends the warning."
    if not kept.all():
        found.append(
            f"The dataset has lost {counted(int((~kept).sum()), 'period')} that its earlier store "
            f"had ({DateRanges.of_days(had['time'][~kept].to_numpy())}). {advice}"
        )
    if (silent := np.setdiff1d(_months_with_events(had[kept]), _months_with_events(has))).size:
        found.append(
            f"The earlier store had events in {short_list(silent)}, and there are none now, so "
            f"that time counts as calm. {advice}"
        )
    return found


def _comparable_steps(folder: Path, spec: DatasetSpec, grid: Grid) -> pd.DataFrame | None:
    with suppress(StoreError):
        manifest = read_manifest(folder, "")
        if (manifest.period_hours, manifest.day_start) == (spec.period_hours, spec.day_start):
            steps = read_steps(folder, "", spec.calendar)
            return steps if manifest.grid == grid else steps.assign(events=0)
    return None


def _months_with_events(steps: pd.DataFrame) -> np.ndarray:
    return np.unique(steps["time"][steps["events"] > 0].to_numpy().astype("datetime64[M]"))
