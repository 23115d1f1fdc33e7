"""Changing an uploaded dataset. It takes effect only once the new store is built."""

import copy
import filecmp
import glob
import shutil
import uuid
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from zdsub.catalog.base import as_list, find_files
from zdsub.catalog.dataset import DatasetSpec
from zdsub.catalog.loader import load_catalog
from zdsub.catalog.yaml_document import read_document
from zdsub.date_ranges import DateRanges
from zdsub.errors import CatalogError, InputError, ZdsubError
from zdsub.files import write_whole
from zdsub.ingest.candidate_covariates import list_candidates
from zdsub.ingest.catalog_draft import draft_dataset
from zdsub.ingest.catalog_file import check_new_name, with_entry_changed
from zdsub.ingest.found_files import FoundEvents, find_events
from zdsub.progress import checkpoint
from zdsub.readers.weather import describe_files
from zdsub.text import short_list
from zdsub.uploads import receiving
from zdsub.uploads.receiving import EVENTS, WEATHER
from zdsub.uploads.settings import apply_settings, settings_of, spans_of
from zdsub.voxels.dataset import open_entry
from zdsub.voxels.home import move_store, note_catalog, remove_store_root, store_folder, store_root
from zdsub.voxels.uploads_folder import uploads_lock
from zdsub.workspace.dataset_registry import DatasetRegistry, RegisteredDataset


class AddedFile(NamedTuple):
    kind: str
    name: str
    path: Path


def change_upload(
    registry: DatasetRegistry,
    old: RegisteredDataset,
    name: str,
    settings: Mapping[str, str],
    files: Sequence[AddedFile] = (),
) -> None:
    """Give it a name, settings as `settings_of` writes them, and copies of more files."""
    if not old.is_upload:
        raise InputError(f"{old.name} is no upload. Change its entry in {old.catalog}.")
    present = settings_of(old.spec)
    settings = {key: text for key, text in settings.items() if text != present[key]}
    if name == old.name and not settings and not files:
        raise InputError("There is nothing to change.")
    _check_name(registry, old, name)
    names = receiving.uploaded_names(old.catalog.parent)
    try:
        with ExitStack() as undo:
            _change(registry, old, name, settings, files, names, undo)
    except (ZdsubError, OSError) as error:
        cause = receiving.hide_server_paths(_cause_of(error), names)
        raise InputError(cause.prefixed(f"{old.name} is left as it was. ")) from None


def _cause_of(error: ZdsubError | OSError) -> str:
    if isinstance(error, OSError):
        return f"{error.strerror}. Make room."
    if error.notice.code == "faulty_keys":  # without their lines in a file that nobody sees
        return error.notice.values["cause"]
    return error.notice


def _check_name(registry: DatasetRegistry, old: RegisteredDataset, name: str) -> None:
    check_new_name(name, set(registry.entries()[0]) - {old.name})


def _change(
    registry: DatasetRegistry,
    old: RegisteredDataset,
    name: str,
    settings: Mapping[str, str],
    files: Sequence[AddedFile],
    names: dict[str, str],
    undo: ExitStack,
) -> None:
    """`undo` runs if this fails."""
    folder, token, before = old.catalog.parent, uuid.uuid4().hex[:8], old.catalog.read_bytes()
    entry = copy.deepcopy(read_document(old.catalog).content["datasets"].get(old.name))
    _require_unchanged(old, before)
    if files:
        # In a folder of their own, where the present entry's globs do not see them.
        added = folder / f"added-{token}"
        undo.callback(shutil.rmtree, added, ignore_errors=True)
        _add_files(old, entry, _copy_new(files, added, names), names)
    apply_settings(entry, settings)

    draft = folder / f"draft-{token}.yaml"
    undo.callback(draft.unlink, missing_ok=True)
    write_whole(draft, with_entry_changed(old.catalog, old.name, name, entry))
    spec = load_catalog(draft).dataset(name)
    earlier, final = store_folder(*old), store_folder(name, spec, old.catalog)
    built, draft_root = earlier, store_root(name, spec, draft)
    if final.name != earlier.name or not earlier.exists():
        undo.callback(_remove_quietly, draft_root)
        built = open_entry(name, spec, draft).folder
    checkpoint()

    with uploads_lock():
        _require_unchanged(old, before)
        _check_name(registry, old, name)
        receiving.write_names(folder, names)
        if not final.exists():
            move_store(built, final)
            undo.callback(final.rename, built)
        draft.replace(old.catalog)
        undo.pop_all()
    note_catalog(final.parent, old.catalog)
    for root in {draft_root, earlier.parent} - {final.parent}:
        _remove_quietly(root)
    if earlier != final:
        shutil.rmtree(earlier, ignore_errors=True)


def _require_unchanged(old: RegisteredDataset, content: bytes) -> None:
    spec: DatasetSpec | None = load_catalog(old.catalog).datasets.get(old.name)
    if spec != old.spec or old.catalog.read_bytes() != content:
        raise CatalogError("Someone else has changed it meanwhile. Look at it again.")


def _remove_quietly(root: Path) -> None:
    with suppress(ZdsubError):
        remove_store_root(root)


def _copy_new(
    files: Sequence[AddedFile], target: Path, names: dict[str, str]
) -> dict[str, list[Path]]:
    """The copies by kind. A file that the dataset has already would count twice."""
    target.mkdir()
    copies: dict[str, list[Path]] = {EVENTS: [], WEATHER: []}
    for kind, name, path in files:
        checkpoint()
        known = [*target.parent.glob(f"{kind}-*"), *target.parent.glob(f"added-*/{kind}-*")]
        known = [other for other in known if other.name in names]  # not those of a killed change
        if not any(filecmp.cmp(path, other, shallow=False) for other in known):
            stored = target / receiving.stored_name(kind, len(names) + 1)
            shutil.copyfile(path, stored)
            names[stored.name] = name
            copies[kind].append(stored)
    if not any(copies.values()):
        raise InputError("It has these files already.")
    return copies


def _add_files(
    old: RegisteredDataset,
    entry: dict[str, Any],
    copies: Mapping[str, Sequence[Path]],
    names: Mapping[str, str],
) -> None:
    with TemporaryDirectory(dir=old.catalog.parent) as scratch:
        extension = EntryExtension(entry, old.spec, old.catalog.parent, Path(scratch), names)
        if copies[EVENTS]:
            extension.add_events(copies[EVENTS])
        if copies[WEATHER]:
            extension.add_weather(copies[WEATHER])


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
