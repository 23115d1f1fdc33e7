"""Extending an upload's entry with more event files and weather files."""

import glob
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zdsub.catalog.base import as_list
from zdsub.catalog.dataset import GridSpec
from zdsub.date_ranges import DateRanges
from zdsub.ingest.candidate_covariates import list_candidates
from zdsub.ingest.catalog_draft import draft_dataset
from zdsub.ingest.found_files import FoundEvents
from zdsub.notices import Notice, Remedy, Setting
from zdsub.readers.events.read_report import repeated_rows
from zdsub.readers.weather import VariableInfo, describe_files
from zdsub.text import counted
from zdsub.uploads.entry_edit import EntryEdit
from zdsub.uploads.questions import CELLS, REPEATS, Question
from zdsub.uploads.settings import setting_text, spans_of

# Another export of the same events may round them otherwise. A few are alike by chance.
_ALIKE_NANOSECONDS, _ALIKE_DEGREES, _FEWEST_ALIKE = 60 * 10**9, 0.05, 10


class MoreFiles:
    """`answers` are to the questions that it has raised before."""

    def __init__(self, edit: EntryEdit, answers: Mapping[str, str]) -> None:
        self._edit, self._entry, self._answers = edit, edit.entry, answers
        self.passed_over: dict[Path, str] = {}  # with why
        self.warnings: list[str] = []
        self._first_weather: tuple[FoundEvents, VariableInfo] | None = None

    def _extend(self, section: dict[str, Any], files: Sequence[Path]) -> None:
        added = [glob.escape(file.relative_to(self._edit.folder).as_posix()) for file in files]
        section["path"] = [*as_list(section.get("path", [])), *added]

    def add_events(self, files: Sequence[Path]) -> None:
        """The time between the earlier files and these is a gap, not calm."""
        edit, events = self._edit, self._entry["events"]
        each = {file: edit.read_events([file]) for file in files}
        self.passed_over |= {
            file: "it has no events" for file in files if not len(each[file].times)
        }
        if not (files := [file for file in files if file not in self.passed_over]):
            return
        earlier = edit.read_events(edit.event_files) if edit.event_files else None
        if "variable" not in events:  # of a grid's steps that come twice, only one is read
            self._settle_repeats(earlier, [each[file] for file in files])
        if "variable" not in events or "observed" in events:
            added = edit.read_events(files) if len(files) > 1 else each[files[0]]
            known = events.get("observed") or (earlier.observed()[0] if earlier else ())
            events["observed"] = spans_of(DateRanges.parse(known) | added.observed()[0])
        self._extend(events, files)
        edit.event_files += files

    def _settle_repeats(self, earlier: FoundEvents | None, added: Sequence[FoundEvents]) -> None:
        frames = [found.frame for found in (earlier, *added) if found and found.frame is not None]
        events, rows = self._entry["events"], sum(len(found.times) for found in added)
        same, within = _repeats(frames, exact=True)
        alike = _repeats(frames, exact=False)[0] - same
        choices = {"keep": "Add all the rows"}
        if same and events.get("duplicates") != "drop":
            choices = {"drop": "Count them once"} | choices
            text = "the same time and place as an event of another file, and would count twice."
            if within:
                text += f" Counting them once also drops {counted(within, 'repeat')} within files."
            if alike >= _FEWEST_ALIKE:
                text += f" Another {alike:,} are nearly the same, and are added either way."
        elif alike >= _FEWEST_ALIKE:
            text = (
                "nearly the same time and place as an event of another file. If they are the same "
                "events, they would count twice."
            )
        else:
            return
        if (answer := self._answers.get(REPEATS)) not in choices:
            number = same if "drop" in choices else alike
            lead = f"Of {counted(rows, 'added row')}, {number:,} {'has' if number == 1 else 'have'}"
            raise Question(f"{lead} {text}", REPEATS, choices)
        if answer == "drop":
            events["duplicates"] = "drop"

    def add_weather(self, files: Sequence[Path]) -> None:
        """Files extend the covariates whose variables they hold. The others bring new ones."""
        covariates, used = self._entry.get("covariates") or {}, set()
        candidates = list_candidates(describe_files(files, self._edit.scratch))
        for name, covariate in self._edit.covariates.items():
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
            used |= self._add_covariates(rest)
        self.passed_over |= {file: "it adds no weather" for file in files if file not in used}

    def _add_covariates(self, files: Sequence[Path]) -> set[Path]:
        """Returns the files that they read."""
        events = self._edit.read_events(self._edit.event_files)
        draft = draft_dataset(events, files, self._edit.scratch)
        is_first, covariates = not self._edit.covariates, self._entry.get("covariates") or {}
        chosen = [draft.candidates[name] for name in draft.chosen if name not in covariates]
        if not (used := {file for candidate in chosen for file in candidate.files}):
            return used
        self._entry["covariates"] = covariates
        for candidate in chosen:
            if candidate.files or is_first:
                covariates[candidate.name] = dict(candidate.keys)
            if candidate.files:
                self._extend(covariates[candidate.name], candidate.files)
        if is_first:
            self._entry["period_hours"] = draft.period_hours
            self._entry |= {"train": draft.train.entries(), "test": draft.test.entries()}
            self._first_weather = events, next(each.variable for each in chosen if each.variable)
        return used

    def offer_cells(self) -> None:
        """The grid of events alone knew nothing of the weather that has now come."""
        if self._first_weather is None or "grid" not in self._entry:
            return
        (events, weather), present = self._first_weather, self._entry["grid"]
        if (rows := events.frame) is not None:  # Someone may have narrowed it to what is observed.
            area = GridSpec.model_construct(**present).to_grid()
            inside = area.locate(rows["lon"], rows["lat"]) >= 0
            events = replace(events, frame=rows[inside]) if inside.any() else events
        grid = events.grid(weather)
        if np.isclose(grid.lon_step, present["step"]):
            return
        offered = {"bounds": np.round(grid.bounds, 9).tolist(), "step": grid.lon_step}
        sizes = (
            f"The grid has cells of {present['step']:g}°, and the weather suits {grid.lon_step:g}°."
        )
        if grid.lon_step > present["step"]:
            times = (grid.lon_step / present["step"]) ** 2
            sizes += (
                f" The finer cells add no weather, and make the store {times:,.3g} times as large."
            )
        match self._answers.get(CELLS):
            case "weather":
                self._entry["grid"] = offered
            case "keep":
                remedy = Remedy("To take the weather's cells, set ", Setting("grid", offered), ".")
                self.warnings.append(Notice("cells_kept", sizes, remedy))
            case _:
                outside = events.on_grid(grid, self._entry["period_hours"])[-1]
                loss = f" It leaves out {counted(outside, 'more event')}." if outside else ""
                raise Question(
                    f"{sizes} The weather's grid has {grid.n_lon} × {grid.n_lat} cells, with the "
                    f"edges {setting_text(offered['bounds'])}.{loss}",
                    CELLS,
                    {"weather": "Take the weather's cells", "keep": "Keep the present cells"},
                )


def _repeats(frames: Sequence[pd.DataFrame], *, exact: bool) -> tuple[int, int]:
    """How many rows repeat one of an earlier frame, and how many others one of their own."""
    rows = pd.concat(frames, ignore_index=True)
    columns = [rows["time"].to_numpy("datetime64[ns]").view(np.int64)]
    columns += [rows[name].to_numpy() for name in ("lon", "lat")]
    if not exact:
        sizes = _ALIKE_NANOSECONDS, _ALIKE_DEGREES, _ALIKE_DEGREES
        columns = [column // size + 0 for column, size in zip(columns, sizes, strict=True)]
    repeats = repeated_rows(columns)
    # A row that repeats within its frame is still a repeat when the frames are told apart.
    sources = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
    within = len(repeated_rows([*columns, sources]))
    return len(repeats) - within, within
