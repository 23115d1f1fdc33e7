"""Taking files out of an upload's entry, with the days, covariates and years that they brought."""

import glob
import operator
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

import pandas as pd

from zdsub.catalog.base import as_list
from zdsub.catalog.covariates import CovariateSpec
from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import InputError
from zdsub.ingest.candidate_covariates import Candidate, list_candidates
from zdsub.ingest.catalog_draft import split_days
from zdsub.readers.weather import describe_files
from zdsub.uploads.contents import files_matching
from zdsub.uploads.entry_edit import EntryEdit
from zdsub.uploads.settings import spans_of


def _leave_out(section: dict[str, Any], files: Collection[Path], folder: Path) -> None:
    """A glob that matches one of the files gives way to a list of its other matches."""
    kept = []
    for pattern in as_list(section["path"]):
        matches = files_matching([str(Path(glob.escape(str(folder))) / str(pattern))])
        if not any(file in files for file in matches):
            kept.append(pattern)
            continue
        others = (file for file in matches if file not in files)
        kept += [glob.escape(file.relative_to(folder).as_posix()) for file in others]
    section["path"] = kept


def _union(dates: Iterable[DateRanges]) -> DateRanges:
    return reduce(operator.or_, dates, DateRanges())


def _days_of(edit: EntryEdit, files: Iterable[Path]) -> tuple[DateRanges, DateRanges]:
    """The days from each file's first event to its last, and those that it probably observed."""
    spans, observed = [], []
    for file in files:
        with suppress(InputError):  # a damaged file is a good one to take out
            found = edit.read_events([file])
            if len(days := found.times.astype("datetime64[D]")):
                spans.append(DateRanges.between(days.min().item(), days.max().item()))
                observed.append(found.observed()[0])
    return _union(spans), _union(observed)


def take_out_events(edit: EntryEdit, files: Collection[Path]) -> None:
    """The days that only these files covered become a gap. Left observed, they would be calm."""
    events, gone = edit.entry["events"], [file for file in edit.event_files if file in files]
    edit.event_files = [file for file in edit.event_files if file not in files]
    _leave_out(events, gone, edit.folder)
    if not edit.event_files:
        events.pop("observed", None)
    if not gone or not edit.event_files or ("variable" in events and "observed" not in events):
        return
    (own, own_observed), (rest, rest_observed) = (
        _days_of(edit, gone),
        _days_of(edit, edit.event_files),
    )
    if not own or not rest:
        return
    all_days = (own_observed | rest_observed).ranges
    present = DateRanges.parse(events.get("observed") or [(all_days[0][0], all_days[-1][1])])
    stretches = (DateRanges((each,)) for each in (present - rest).ranges)
    if lost := _union(each for each in stretches if each & own) - (rest_observed - own):
        events["observed"] = spans_of(present - lost)


def _is_held(name: str, covariate: CovariateSpec, candidates: Sequence[Candidate]) -> bool:
    return any(
        each.keys.get("variable") == (covariate.variable or name)
        and covariate.level in (None, each.keys.get("level", covariate.level))
        for each in candidates
    )


def take_out_weather(edit: EntryEdit, files: Collection[Path]) -> None:
    """A covariate goes with its last file, and the terrain and the years with the last weather."""
    specs, entries = edit.covariates, edit.entry.get("covariates") or {}
    found: dict[tuple[Path, ...], list[Candidate]] = {}

    def candidates(paths: Sequence[Path]) -> list[Candidate]:
        if tuple(paths) not in found:
            found[tuple(paths)] = []
            with suppress(InputError):
                found[tuple(paths)] = list_candidates(describe_files(paths, edit.scratch))
        return found[tuple(paths)]

    gone = set()
    for name, spec in specs.items():
        before = files_matching(spec.path or ())
        if (rest := [file for file in before if file not in files]) != before:
            _leave_out(entries[name], files, edit.folder)
            # A glob also matches files that hold only other variables.
            is_lost = not rest or not _is_held(name, spec, candidates(rest))
            if is_lost and (not rest or _is_held(name, spec, candidates(before))):
                gone.add(name)
    if gone and not any(spec.path for name, spec in specs.items() if name not in gone):
        gone = set(specs)
        for key in ("covariates", "train", "test"):
            edit.entry.pop(key, None)
    while gone:
        for name in gone:
            del specs[name], entries[name]
        needed = {name for spec in specs.values() for name in spec.inputs}
        gone = {
            name
            for name, spec in specs.items()
            if set(spec.inputs) - set(specs) or (spec.input_only and name not in needed)
        }


def drop_years_without_data(entry: dict[str, Any], steps: pd.DataFrame) -> None:
    """From the training and test days. If none is left to train on, they are proposed anew."""
    steps = steps[steps["voxels"] > 0]
    times, events = steps["time"].to_numpy(), steps["events"].to_numpy()
    could_train = bool(entry.get("train"))
    for key in ("train", "test"):
        dates = DateRanges.parse(entry.get(key) or ())
        entries = [] if dates == ALL_DAYS else dates.entries()
        kept = [each for each in entries if DateRanges.parse(each).holds(times).any()]
        if kept != entries:
            entry[key] = kept
    if could_train and not entry["train"] and events.any():
        train, test = split_days(times[events > 0], times, events[events > 0])
        entry |= {"train": train.entries(), "test": test.entries()}
