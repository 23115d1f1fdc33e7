"""The steps of adding an uploaded dataset: look at the events, draft an entry, build it."""

import operator
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any

from zdsub.catalog.events import checked_zone
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.ingest.catalog_draft import Draft, draft_dataset
from zdsub.ingest.entry_yaml import entry_lines, patterns_for
from zdsub.ingest.found_files import FoundEvents, find_events, gridded_variables
from zdsub.pairs import parse_keep
from zdsub.readers.events import Preview, preview_events
from zdsub.uploads.receiving import EVENTS, IN_USE, NOT_USED, REGIONS, WEATHER, Upload
from zdsub.uploads.regions import NamedFile, file_keys, latest_with_parts, store_as_one
from zdsub.workspace.dataset_registry import DatasetRegistry

PREVIEW_ROWS = 5
GRID_LAYOUT = "a grid"
_LONGEST_EVENT_NAME = 40  # it stands in titles and on axes


@dataclass(frozen=True)
class DraftOptions:
    """What the visitor made of the draft."""

    name: str
    event_name: str
    covariates: list[str]
    train: list[str]  # labels of `Draft.date_choices`
    test: list[str]
    local_time: str = ""
    districts: Mapping[str, str] = field(default_factory=dict)  # their file's settings


def preview_upload(upload: Upload) -> Preview:
    """The start of the first event file that has rows."""
    with upload.reading():
        for path in upload.paths(EVENTS):
            try:
                preview = preview_events(path, rows=PREVIEW_ROWS)
            except InputError:
                if not (names := gridded_variables(path, upload.scratch)):
                    raise
                preview = Preview(GRID_LAYOUT, ["Variable"], [[name] for name in names])
            if preview.rows:
                return preview
    raise InputError("The event files have no rows. Remove them, and send others.")


def require_epsg(crs: str) -> None:
    """PROJ would open the files and URLs that a visitor's full definition names."""
    if not re.fullmatch(r"(?i)(EPSG:)?[0-9]{4,6}", crs):
        raise InputError("Give the coordinate system as an EPSG code, such as 2154 for Lambert-93.")


def read_upload(upload: Upload, keys: Mapping[str, Any]) -> tuple[FoundEvents, dict[Path, str]]:
    """The events, and each file's status.

    `keys` are the catalog's, and none may name a file. `keep` is the text of its field.
    """
    if "crs" in keys:
        require_epsg(keys["crs"])
    if "keep" in keys:
        keys = {**keys, "keep": parse_keep([keys["keep"]])}
    paths = upload.paths(EVENTS)
    with upload.reading():
        found = find_events(paths, keys, upload.scratch)
    read_report = found.read_report
    # An archive's members and a workbook's sheets are named after their file.
    read = {re.split("[/ ]", f.name)[0] for f in read_report.files if f.read or found.gridded}
    unread = f"{NOT_USED}: it lacks the variable" if found.gridded else f"{IN_USE}, with no rows"
    statuses = {path: IN_USE if path.name in read else unread for path in paths}
    for file in read_report.files:
        file.name = upload.shown(file.name)  # it may name its day
    read_report.notes = [upload.shown(note) for note in read_report.notes]
    read_report.warnings = [upload.shown(each) for each in read_report.warnings]
    return found, statuses


def draft_upload(upload: Upload, reading: FoundEvents, day_start: int | None = None) -> Draft:
    """Without a `day_start`, it takes the one that is advised."""
    weather = upload.paths(WEATHER)
    with upload.reading():
        draft = draft_dataset(reading.shifted(day_start or 0), weather, upload.scratch)
        if day_start is None and (advice := draft.day_advice):
            draft = draft_dataset(reading.shifted(advice.day_start), weather, upload.scratch)
            draft.day_advice = advice
    draft.refused = {name: upload.shown(reason) for name, reason in draft.refused.items()}
    draft.warnings = [upload.shown(warning) for warning in draft.warnings]
    return draft


def weather_statuses(upload: Upload, draft: Draft, covariates: Collection[str]) -> dict[Path, str]:
    """Which weather files these of the draft's covariates would be read from."""
    used = {
        file.name for c in draft.candidates.values() if c.name in covariates for file in c.files
    }
    unused = f"{NOT_USED}: it holds no chosen covariate"
    return {path: IN_USE if path.name in used else unused for path in upload.paths(WEATHER)}


def district_files(upload: Upload) -> list[NamedFile]:
    """In the order in which they were last sent."""
    return [NamedFile(file.name, file.path) for file in upload.files if file.kind == REGIONS]


@contextmanager
def _with_districts(upload: Upload, texts: Mapping[str, str]) -> Iterator[dict[str, Any]]:
    """The entry's `regions`, if any. Once it is published, one file replaces the dropped ones."""
    if not (files := district_files(upload)):
        yield {}
        return
    keys, path = file_keys(texts), upload.new_path(REGIONS, latest_with_parts(files)[0].name)
    try:
        store_as_one(files, path)
        yield {"regions": {"path": path.name, **keys}}
    finally:
        for spare in [file.path for file in files] if upload.is_published else [path]:
            spare.unlink(missing_ok=True)


def add_upload(
    upload: Upload,
    keys: Mapping[str, Any],
    draft: Draft,
    options: DraftOptions,
    registry: DatasetRegistry,
) -> str:
    """Build the dataset and put it on offer. Returns its name."""
    chosen = [name for name in draft.candidates if name in options.covariates]
    if draft.candidates and all(draft.candidates[name].variable is None for name in chosen):
        raise InputError("Choose at least one weather variable.")
    choices = draft.date_choices()
    train, test = (
        reduce(operator.or_, map(choices.__getitem__, labels), DateRanges())
        for labels in (options.train, options.test)
    )
    if shared := train & test:
        raise InputError(f"{shared} cannot both train and test the model. Keep it in one.")
    if test and not train:
        raise InputError("Choose what to train on.")
    draft = replace(draft, chosen=chosen, train=train, test=test)
    draft.local_time = checked_zone(options.local_time)
    files = upload.paths(EVENTS)
    events = {**keys, "path": patterns_for(files, files, upload.folder)}
    word = " ".join(options.event_name.split())[:_LONGEST_EVENT_NAME] or "strike"
    name = options.name.strip()
    with _with_districts(upload, options.districts) as regions:
        lines = entry_lines(name, draft, events, upload.folder, event_name=word, **regions)
        upload.publish(name, lines, registry)
    return name
