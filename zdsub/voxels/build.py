"""From a dataset's files to its voxel store."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zdsub.catalog.dataset import DatasetSpec
from zdsub.dask_cluster import Cluster, spread
from zdsub.errors import InputError
from zdsub.geography.covariates import BUILTIN_ATTRIBUTES, builtin_fields
from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, quoted_key
from zdsub.periods import days_within
from zdsub.progress import report_progress
from zdsub.readers.weather import CovariateSource, open_covariate
from zdsub.voxels import event_placement
from zdsub.voxels.arrays import (
    COUNT,
    DAYS_IN_MONTH,
    StoreArrays,
    days_per_chunk,
    step_times,
    store_bytes,
)
from zdsub.voxels.build_report import loss_warnings, make_build_report
from zdsub.voxels.changed_events import report_changes
from zdsub.voxels.chunk_writer import ChunkDays, ChunkWriter, fit_for_transform
from zdsub.voxels.derived import BuiltinSource, DerivedSource, Source
from zdsub.voxels.event_placement import PlacedEvents
from zdsub.voxels.event_reading import ReadEvents, grid_of_events, read_and_place
from zdsub.voxels.home import publishing, require_space, store_in
from zdsub.voxels.manifest import FORMAT, READING, Covariate, Manifest
from zdsub.voxels.marker_warnings import Extremes, marker_warnings
from zdsub.voxels.store import EVENTS_NAME, STEPS_NAME, write_table

_FILE_FACTS = ("variable", "resolution", "from_runs", "centre", "file_level")
_BYTES_PER_EVENT = 24
_SIMULATED_MONTHS = 36
_SIMULATED_FIELDS = 2 * 7  # as files, and again in the store


def build_store(
    name: str,
    spec: DatasetSpec,
    folder: Path,
    cluster: Cluster | None,
    replaces: Path | None = None,
    *,
    simulated: bool = False,
) -> None:
    """Write the store at `folder`. The caller holds `build_lock`. `simulated` labels its files.

    `replaces` is the dataset's earlier store, if a change that is under way keeps it elsewhere.
    """
    with publishing(folder) as (draft, scratch):
        if cluster is not None:
            cluster.require_shared(draft)
        if spec.simulate is not None:
            spec, simulated = _simulate(spec, scratch), True
        in_files = _open_files(spec, scratch)
        grid = _choose_grid(spec, in_files, scratch)
        events = read_and_place(spec, grid, scratch)
        earlier = store_in(folder.parent)
        write_store(
            draft,
            name,
            spec,
            grid,
            in_files,
            events,
            folder.name,
            simulated=simulated,
            cluster=cluster,
            earlier=earlier,
            replaces=replaces or earlier,
        )


def write_store(
    draft: Path,
    name: str,
    spec: DatasetSpec,
    grid: Grid,
    in_files: Mapping[str, Source],
    events: ReadEvents,
    fingerprint: str = "",
    *,
    simulated: bool = False,
    cluster: Cluster | None = None,
    earlier: Path | None = None,
    replaces: Path | None = None,
) -> None:
    """Fill an empty folder. `in_files` has a source for each covariate that has a path.

    The report names the periods that were lost since `earlier`, and the events that differ from
    those of `replaces`.
    """
    report_progress("Preparing terrain", 0, 0)
    sources, relief_basis = _all_sources(spec, in_files, grid)
    covered = _covered_starts(spec, sources, events.placed)
    months = np.unique(covered.astype("datetime64[M]"))
    stored = [key for key, entry in spec.covariates.items() if not entry.input_only]
    described: dict[str, Covariate] = {}
    for key, source in sources.items():  # each comes after its inputs
        described[key] = _describe(key, spec, source, described, simulated)
    covariates = {key: described[key] for key in stored}
    attributes = {COUNT: {"long_name": "number of events", "units": "1"}}
    attributes |= {key: _cf_attributes(sources[key]) for key in stored}

    arrays = StoreArrays(draft, name, grid, days_per_chunk(grid))
    varying = {key: sources[key] for key in stored if not sources[key].is_static}
    size = store_bytes(grid, len(months), spec.period_hours, len(varying))
    require_space(draft, size + len(events.placed.times) * _BYTES_PER_EVENT)

    static = {
        key: fit_for_transform(key, covariates[key], sources[key].read_static(grid))
        for key in stored
        if key not in varying
    }
    title = f"{spec.title or name}{' (simulated data)' if simulated else ''}"
    arrays.create(months, spec.calendar, static, attributes, title)

    work = list(_plan(arrays, step_times(months, spec.period_hours), covered, events.placed))
    writer = ChunkWriter(arrays, spec.calendar, covariates, varying)
    tables, gaps = [], Counter[str]()
    extremes: dict[str, Extremes] = {key: [] for key in varying}
    report_progress("Filling voxels", 0, len(work))
    for done, filled in enumerate(spread(work, cluster).map(writer), start=1):
        tables.append(filled.steps)
        gaps += filled.gaps
        for key, found in filled.extremes.items():
            extremes[key] += found
        report_progress("Filling voxels", done, len(work))
    steps = pd.concat(tables, ignore_index=True)

    build_report = make_build_report(spec, grid, events, sources, steps, gaps)
    doubts = marker_warnings(covariates, sources, extremes, grid, spec.period_hours)
    build_report.warnings.extend(doubts)
    build_report.warnings.extend(loss_warnings(earlier, name, spec, grid, steps))
    write_table(draft / STEPS_NAME, [steps.assign(time=spec.calendar.utc(steps["time"]))])
    write_table(draft / EVENTS_NAME, events.placed.frames(grid, spec.calendar))
    has_counts = events.placed.counts is not None
    manifest = Manifest(
        format=FORMAT if has_counts else 1,  # an earlier zdsub would take each row for one event
        reading=READING,
        has_counts=has_counts,
        dataset=name,
        fingerprint=fingerprint,
        simulated=simulated,
        grid=grid,
        period_hours=spec.period_hours,
        day_start=spec.day_start,
        months=[str(month) for month in months],
        days_per_chunk=arrays.days_per_chunk,
        observed=events.placed.observed,
        covariates=covariates,
        relief_basis=relief_basis,
        account=build_report,
    )
    if replaces:
        report_changes(replaces, draft, manifest)
    manifest.write(draft)


def _simulate(spec: DatasetSpec, scratch: Path) -> DatasetSpec:
    from zdsub.simulation.france import write_france

    grid = _choose_grid(spec, {}, scratch)
    require_space(scratch, store_bytes(grid, _SIMULATED_MONTHS, 6, _SIMULATED_FIELDS))
    (scratch / "simulated").mkdir()
    return write_france(spec, scratch / "simulated")


def _open_files(spec: DatasetSpec, scratch: Path) -> dict[str, CovariateSource]:
    sources = {}
    for done, (name, covariate) in enumerate(spec.covariates.items()):
        report_progress("Inspecting weather files", done, len(spec.covariates))
        if covariate.path:
            sources[name] = open_covariate(name, covariate, scratch)
    return sources


def _choose_grid(spec: DatasetSpec, sources: Mapping[str, CovariateSource], scratch: Path) -> Grid:
    if spec.grid is not None:
        return spec.grid.to_grid()
    if not sources and spec.events:
        return grid_of_events(spec.events, scratch)
    if not sources:
        raise InputError(
            Notice(
                "needs_grid",
                "There is no weather file to take the cells from",
                Remedy(": give a ", quoted_key("grid")),
                ".",
            )
        )
    grid = min(sources.values(), key=lambda source: source.is_static).native_grid()
    # A global file has rows centred on the poles, which are no whole cells.
    rows = np.flatnonzero((grid.lat_edges[:-1] >= -90) & (grid.lat_edges[1:] <= 90))
    return replace(grid, south=float(grid.lat_edges[rows[0]]), n_lat=len(rows))


def _covered_starts(
    spec: DatasetSpec, sources: Mapping[str, Source], placed: PlacedEvents
) -> np.ndarray:
    """The shifted starts of the periods for which every covariate has data."""
    hours = spec.period_hours
    covered = {
        name: spec.calendar.shifted(source.covered(hours, spec.day_start))
        for name, source in sources.items()
        if not source.is_static
    }
    if not covered:
        offsets = np.arange(0, 24, hours).astype("timedelta64[h]")
        starts = (days_within(placed.observed)[:, None] + offsets).ravel()
    else:
        starts = reduce(np.intersect1d, covered.values())
    seen = event_placement.is_observed(starts, placed.observed).any() or spec.events is None
    if starts.size and seen:
        return starts.astype("datetime64[ns]")
    spans = {"the events": placed.times} if placed.times.size else {}
    listed = "; ".join(
        f"{name}: {event_placement.describe_span(times) if times.size else 'no whole period'}"
        for name, times in (spans | covered).items()
    )
    # Periods of another length do not bring files of other dates together.
    remedy = [] if starts.size else [Remedy(", or change ", quoted_key("period_hours"))]
    if starts.size and spec.events and spec.events.observed:
        remedy = [Remedy(", or widen ", quoted_key("observed"))]
    raise InputError(
        Notice(
            "no_shared_period",
            f"No {hours}-hour period has all the data that it needs ({listed}). "
            "Use files that overlap in time",
            *remedy,
            ".",
        )
    )


def _all_sources(
    spec: DatasetSpec, in_files: Mapping[str, Source], grid: Grid
) -> tuple[dict[str, Source], dict[str, Any] | None]:
    """A source for every covariate of the entry, and the basis of any relief components."""
    entries, sources = spec.covariates, dict(in_files)
    builtins = [entry.builtin for entry in entries.values() if entry.builtin]
    terrain, basis = builtin_fields(grid, builtins) if builtins else ({}, None)
    for name in TopologicalSorter({key: e.inputs for key, e in entries.items()}).static_order():
        if builtin := entries[name].builtin:
            sources[name] = BuiltinSource(terrain[builtin], BUILTIN_ATTRIBUTES[builtin])
        elif derivation := entries[name].derivation:
            sources[name] = DerivedSource(name, derivation, sources)
    return sources, basis.to_dict() if basis else None


def _cf_attributes(source: Source) -> dict[str, str]:
    keys = ("units", "long_name", "standard_name")
    return {key: text for key in keys if (text := getattr(source, key))}


def _describe(
    name: str, spec: DatasetSpec, source: Source, others: Mapping[str, Covariate], simulated: bool
) -> Covariate:
    entry = spec.covariates[name]
    if entry.path:
        files = ", ".join(Path(pattern).name for pattern in entry.path)
        origin = "simulated" if simulated else f"{entry.variable or name} in {files}"
    else:
        origin = "built in" if entry.builtin else f"derived: {source.long_name}"
    label = source.long_name or name
    if entry.level is not None and f"{entry.level:g}" not in label:
        label = f"{label}, level {entry.level:g}"
    return Covariate(
        label=entry.label or label,
        units=source.units,
        transform=entry.transform,
        static=source.is_static,
        builtin=entry.builtin,
        source=origin,
        level=entry.level,
        aggregate=source.aggregate,
        **{key: getattr(source, key) for key in _FILE_FACTS if hasattr(source, key)},
        derivation=entry.derivation,
        inputs={each: others[each] for each in entry.inputs},
    )


def _plan(
    arrays: StoreArrays, times: np.ndarray, covered: np.ndarray, placed: PlacedEvents
) -> Iterator[ChunkDays]:
    for month, month_starts in enumerate(times):
        for first_day in range(0, DAYS_IN_MONTH, arrays.days_per_chunk):
            starts = month_starts[first_day : first_day + arrays.days_per_chunk]
            real_days = starts[~np.isnat(starts[:, 0]), 0]
            if not real_days.size:
                continue
            span = [real_days[0], real_days[-1] + np.timedelta64(1, "D")]
            events = slice(*np.searchsorted(placed.times, span))
            yield ChunkDays(
                month,
                first_day,
                starts,
                np.isin(starts, covered),
                event_placement.is_observed(starts, placed.observed),
                placed.times[events],
                placed.cells[events],
                None if placed.counts is None else placed.counts[events],
                None if placed.seen is None else [placed.seen.get(each) for each in starts.flat],
            )
