"""More files for an uploaded dataset: which keys of its entry they change."""

import glob
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from zdsub.catalog.base import as_list, find_files
from zdsub.catalog.dataset import DatasetSpec
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.ingest.candidate_covariates import list_candidates
from zdsub.ingest.catalog_draft import draft_dataset
from zdsub.ingest.entry_settings import spans_of
from zdsub.ingest.found_events import FoundEvents, find_events
from zdsub.readers.weather import describe_files
from zdsub.text import short_list


class EntryExtension:
    """Changes `entry`, as its YAML holds it, for a catalog in `folder`."""

    def __init__(
        self,
        entry: dict[str, Any],
        spec: DatasetSpec,
        folder: Path,
        scratch: Path,
        names: Mapping[str, str],
    ) -> None:
        assert spec.events is not None
        self._entry, self._spec, self._folder = entry, spec, folder
        self._scratch, self._names = scratch, names
        self._event_files = find_files(spec.events.path)

    def _extend(self, section: dict[str, Any], files: Sequence[Path]) -> None:
        added = [glob.escape(file.relative_to(self._folder).as_posix()) for file in files]
        section["path"] = [*as_list(section.get("path", [])), *added]

    def _read(self, files: Sequence[Path]) -> FoundEvents:
        keys = {key: value for key, value in self._entry["events"].items() if key != "observed"}
        found = find_events(files, keys, self._scratch)
        for file in found.read_report.files:
            file.name = self._names.get(file.name, file.name)  # it may name its day
        return found

    def add_events(self, files: Sequence[Path]) -> None:
        """The time between the earlier files and these is a gap, not calm."""
        events, added = self._entry["events"], self._read(files)
        if not len(added.times):
            raise InputError("The added event files have no events.")
        if "variable" not in events or "observed" in events:
            earlier = events.get("observed") or self._read(self._event_files).observed()[0]
            events["observed"] = spans_of(DateRanges.parse(earlier) | added.observed()[0])
        self._extend(events, files)
        self._event_files += files

    def add_weather(self, files: Sequence[Path]) -> None:
        """Files extend the covariates whose variables they hold. The others bring new ones."""
        covariates, used = self._entry.get("covariates") or {}, set()
        candidates = list_candidates(describe_files(files, self._scratch))
        for name, covariate in self._spec.covariates.items():
            holding = {
                file
                for candidate in candidates
                if candidate.keys.get("variable") == (covariate.variable or name)
                for file in candidate.files
            }
            if covariate.path and holding:
                self._extend(covariates[name], sorted(holding))
                used |= holding
        if rest := [file for file in files if file not in used]:
            self._add_covariates(rest)

    def _add_covariates(self, files: Sequence[Path]) -> None:
        draft = draft_dataset(self._read(self._event_files), files, self._scratch)
        is_first = not self._spec.covariates
        covariates = self._entry["covariates"] = self._entry.get("covariates") or {}
        chosen = [draft.candidates[name] for name in draft.chosen if name not in covariates]
        if not any(candidate.files for candidate in chosen):
            raise InputError(f"{short_list(f.name for f in files)} adds no weather to the dataset.")
        for candidate in chosen:
            if candidate.files or is_first:
                covariates[candidate.name] = dict(candidate.keys)
            if candidate.files:
                self._extend(covariates[candidate.name], candidate.files)
        if is_first:
            self._entry["period_hours"] = draft.period_hours
            self._entry |= {"train": draft.train.entries(), "test": draft.test.entries()}
