"""Changing an uploaded dataset. It takes effect only once the new store is built."""

import filecmp
import shutil
import uuid
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from zdsub.catalog.dataset import DatasetSpec
from zdsub.catalog.loader import load_catalog
from zdsub.errors import CatalogError, InputError, ZdsubError
from zdsub.files import is_disk_full, write_whole
from zdsub.ingest.catalog_file import check_new_name, with_entry_changed
from zdsub.progress import checkpoint
from zdsub.text import short_list, shorten
from zdsub.uploads import contents, receiving, taking_out
from zdsub.uploads.contents import StoredFile
from zdsub.uploads.entry_edit import EntryEdit
from zdsub.uploads.more_files import MoreFiles
from zdsub.uploads.questions import Question
from zdsub.uploads.receiving import EVENTS, REGIONS, WEATHER
from zdsub.uploads.regions import NamedFile, file_keys, set_regions, store_as_one
from zdsub.uploads.settings import apply_settings, day_start_of, settings_of
from zdsub.voxels.dataset import Dataset, open_entry
from zdsub.voxels.home import (
    move_store,
    note_catalog,
    remove_store_root,
    store_folder,
    store_in,
    store_root,
    stores_in,
)
from zdsub.voxels.regions import regions_in
from zdsub.voxels.uploads_folder import uploaded_names, uploads_lock
from zdsub.workspace.dataset_registry import DatasetRegistry, RegisteredDataset

_MOST_NAMED = 20
_IN_WORDS = {
    "bounds": "the grid's edges",
    "step": "the cell size",
    "observed": "the observed days",
    "train": "the training days",
    "test": "the test days",
}


class AddedFile(NamedTuple):
    kind: str
    name: str
    path: Path


@dataclass(frozen=True)
class Change:
    """A name, settings as `settings_of` writes them, files to copy in, and files to delete."""

    name: str
    settings: Mapping[str, str] = field(default_factory=dict)
    added: Sequence[AddedFile] = ()
    taken_out: Sequence[StoredFile] = ()
    answers: Mapping[str, str] = field(default_factory=dict)  # by `Question.key`


class Outcome(NamedTuple):
    summary: str
    warnings: list[str]


def require_upload(entry: RegisteredDataset) -> None:
    if not entry.is_upload:
        raise InputError(f"{entry.name} is no upload. Change its entry in {entry.catalog}.")


def change_upload(registry: DatasetRegistry, old: RegisteredDataset, change: Change) -> Outcome:
    """Make all of the change, or none of it. Raises a `Question` if it needs an answer first."""
    require_upload(old)
    folder, making = old.catalog.parent, _Making(registry, old, change)
    if not making.is_asked_for_more and not change.added:
        raise InputError("There is nothing to change.")
    _check_name(registry, old, change.name)
    try:
        with contents.change_lock(folder), ExitStack() as undo:
            contents.require_unchanged(old)
            contents.clear_leftovers(registry, old)
            # Only a process that is killed leaves this behind.
            undo.callback(contents.note_unfinished, folder, None)
            contents.note_unfinished(folder, f"It was cut short, and {old.name} is as it was.")
            return making.run(undo)
    except Question:
        raise
    except (ZdsubError, OSError) as error:
        cause = receiving.hide_server_paths(_cause_of(error), making.names)
        raise InputError(cause.prefixed(f"{old.name} is left as it was. ")) from None


def _cause_of(error: ZdsubError | OSError) -> str:
    if isinstance(error, OSError):
        return f"{error.strerror or error}.{' Make room.' if is_disk_full(error) else ''}"
    if error.notice.code == "faulty_keys":  # without their lines in a file that nobody sees
        return error.notice.values["cause"]
    return error.notice


def _check_name(registry: DatasetRegistry, old: RegisteredDataset, name: str) -> None:
    check_new_name(name, set(registry.entries()[0]) - {old.name})


def _remove_quietly(root: Path) -> None:
    with suppress(ZdsubError):
        remove_store_root(root)


class _Making:
    """One change, from the entry to the new store and the catalog that names it."""

    def __init__(self, registry: DatasetRegistry, old: RegisteredDataset, change: Change) -> None:
        self._registry, self._old, self._change = registry, old, change
        self._folder, token = old.catalog.parent, uuid.uuid4().hex[:8]
        # Added files get a folder of their own, where the present entry's globs do not see them.
        self._added, self._scratch, self._draft = (
            self._folder / name.format(token)
            for name in ("added-{}", "scratch-{}", "draft-{}.yaml")
        )
        present = settings_of(old.spec)
        self._settings = {k: text for k, text in change.settings.items() if text != present[k]}
        self._districts = [NamedFile(f.name, f.path) for f in change.added if f.kind == REGIONS]
        self._deleted = [file.path for file in change.taken_out]
        self.is_asked_for_more = bool(
            change.name != old.name or self._settings or change.taken_out or self._districts
        )
        self.names: dict[str, str] = {}
        self._stored_names: list[str] = []
        self._passed_over: list[str] = []
        self._copies: dict[Path, AddedFile] = {}

    def run(self, undo: ExitStack) -> Outcome:
        """`undo` runs if this fails."""
        content = self._old.catalog.read_bytes()
        undo.callback(shutil.rmtree, self._added, ignore_errors=True)
        undo.callback(self._draft.unlink, missing_ok=True)
        edit = EntryEdit(self._old, self._scratch)
        self.names = edit.names
        self._scratch.mkdir()
        try:
            warnings = self._edit(edit)
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)
        new = self._publish(edit, content, undo)
        with suppress(OSError, ZdsubError):  # The change is made. What stays is listed as unused.
            contents.note_unfinished(self._folder, None)
            for path in self._deleted:
                path.unlink(missing_ok=True)
                self.names.pop(path.name, None)
            receiving.write_names(self._folder, self.names)
            contents.clear_leftovers(self._registry, new)
        return Outcome(self._summary(new.spec), [*self._passed_over_text(), *warnings])

    def _edit(self, edit: EntryEdit) -> list[str]:
        """Returns warnings."""
        if "day_start" in self._settings:  # files that come or go with it are read in the new days
            edit.day_start = day_start_of(self._settings["day_start"])
        kept = self._take_out(edit)
        more, earlier = MoreFiles(edit, self._change.answers), edit.settings()
        self._copy_new(kept)
        self._change_districts(edit)
        more.add_events([copy for copy, file in self._copies.items() if file.kind == EVENTS])
        if not edit.entry["events"]["path"]:
            raise InputError(
                "Its last event file cannot be taken out. Add another first, or remove the dataset."
            )
        if weather := [copy for copy, file in self._copies.items() if file.kind == WEATHER]:
            more.add_weather(weather)
        for copy, why in more.passed_over.items():
            self._pass_over(self._copies.pop(copy), why)
            copy.unlink()
            del self.names[copy.name]
        if not self._copies and not self.is_asked_for_more:
            raise InputError(" ".join(self._passed_over_text()))
        apply_settings(edit.entry, self._settings)
        if self._settings.keys() & {"bounds", "step"}:  # The files did not bring this grid.
            earlier["grid"] = edit.settings()["grid"]
        if "step" not in self._settings:
            more.offer_cells()
        if self._copies:
            edit.keep_earlier(self._added, [file.path for file in kept], earlier)
        return more.warnings

    def _take_out(self, edit: EntryEdit) -> list[StoredFile]:
        """Returns the stored files that stay."""
        stored = contents.stored_files(self._old)
        self._stored_names = [file.path.name for file in stored]
        gone = {file.path for file in self._change.taken_out}
        kept = [file for file in stored if file.path not in gone and file.kind != REGIONS]
        if not gone:
            return kept
        if not gone <= {file.path for file in stored}:
            raise InputError("It no longer has that file.")
        if reader := contents.reader_of(gone, self._registry, self._old):
            raise InputError(
                f"That file is also read by {reader}. Give it a copy of its own first."
            )
        gone -= {file.path for file in stored if file.kind == REGIONS}
        present = edit.settings()
        taking_out.take_out_events(edit, gone)
        taking_out.take_out_weather(edit, gone)
        edit.restore_earlier([file.path for file in kept], gone, present)
        return kept

    def _copy_new(self, kept: Sequence[StoredFile]) -> None:
        """A file that the dataset reads already would count twice."""
        known = {file.path: file.name for file in kept if file.in_use}
        for file in (each for each in self._change.added if each.kind != REGIONS):
            checkpoint()
            alike = (path for path in known if path.name.startswith(file.kind))
            if same := next((p for p in alike if filecmp.cmp(file.path, p, shallow=False)), None):
                other = "" if known[same] == file.name else f", as {shorten(known[same])}"
                self._pass_over(file, f"the dataset has it already{other}")
                continue
            copy = self._new_path(file.kind)
            shutil.copyfile(file.path, copy)
            self.names[copy.name] = known[copy] = file.name
            self._copies[copy] = file

    def _new_path(self, kind: str) -> Path:
        taken = [*self.names, *self._stored_names]
        last = max((int(name[-6:]) for name in taken if name[-6:].isdecimal()), default=0)
        self._added.mkdir(exist_ok=True)
        return self._added / receiving.stored_name(kind, last + 1)

    def _change_districts(self, edit: EntryEdit) -> None:
        """A new file replaces the old one, whose settings go with it."""
        stored = contents.stored_files(self._old)
        old = [file.path for file in stored if file.kind == REGIONS and file.in_use]
        if self._districts:
            copy = self._new_path(REGIONS)
            self.names[copy.name] = store_as_one(self._districts, copy)
            path = copy.relative_to(self._folder).as_posix()
            set_regions(edit.entry, file={"path": path, **file_keys(self._change.settings)})
            if old and not contents.reader_of(old, self._registry, self._old):
                self._deleted += old
        elif set(old) & set(self._deleted):
            set_regions(edit.entry, file={})

    def _pass_over(self, file: AddedFile, why: str) -> None:
        self._passed_over.append(f"{shorten(file.name)} ({why})")

    def _passed_over_text(self) -> list[str]:
        named, more = self._passed_over[:_MOST_NAMED], len(self._passed_over[_MOST_NAMED:])
        rest = f" and {more:,} more" if more else ""
        return [f"Passed over: {'; '.join(named)}{rest}."] if named else []

    def _write_draft(self, edit: EntryEdit) -> DatasetSpec:
        old, name = self._old, self._change.name
        write_whole(self._draft, with_entry_changed(old.catalog, old.name, name, edit.entry))
        return load_catalog(self._draft).dataset(name)

    def _publish(self, edit: EntryEdit, content: bytes, undo: ExitStack) -> RegisteredDataset:
        """Build the store if it differs, and put the draft in the catalog's place."""
        old, name, spec = self._old, self._change.name, self._write_draft(edit)
        final, draft_root = (
            store_folder(name, spec, old.catalog),
            store_root(name, spec, self._draft),
        )
        built = earlier = store_root(*old) / final.name
        if not earlier.exists():
            undo.callback(_remove_quietly, draft_root)
            dataset = open_entry(name, spec, self._draft, replaces=store_in(earlier.parent))
            built = dataset.folder
            if self._change.taken_out and not self._settings.keys() & {"train", "test"}:
                taking_out.drop_years_without_data(edit.entry, dataset.steps)
                spec = self._write_draft(edit)
        elif spec.regions.file:
            Dataset(name, spec, earlier)  # refuses districts that it could not be opened with
        checkpoint()

        with uploads_lock():
            if old.catalog.read_bytes() != content:
                raise CatalogError("Someone else has changed it meanwhile. Look at it again.")
            _check_name(self._registry, old, name)
            undo.callback(receiving.write_names, self._folder, uploaded_names(self._folder))
            receiving.write_names(self._folder, self.names)
            if not final.exists():
                move_store(built, final)
                undo.callback(final.rename, built)
            self._draft.replace(old.catalog)
            undo.pop_all()
        note_catalog(final.parent, old.catalog)
        for root in {draft_root, earlier.parent} - {final.parent}:
            _remove_quietly(root)
        for outdated in set(stores_in(final.parent)) - {final}:
            shutil.rmtree(outdated, ignore_errors=True)
        return RegisteredDataset(name, spec, old.catalog)

    def _summary(self, new: DatasetSpec) -> str:
        """With what the files changed besides, since nobody asked for that."""
        change, old = self._change, self._old.spec
        before, after = settings_of(old), settings_of(new)
        lists = {
            "Added": [file.name for file in self._copies.values()],
            "Taken out": [file.name for file in change.taken_out],
            "New covariates": [name for name in new.covariates if name not in old.covariates],
            "Covariates dropped": [name for name in old.covariates if name not in new.covariates],
            "Also changed": [
                words
                for key, words in _IN_WORDS.items()
                if after[key] != before[key] and key not in self._settings
            ],
        }
        parts = (f" {label}: {short_list(items, 8)}." for label, items in lists.items() if items)
        file = new.regions.file if new.regions.file != old.regions.file else None
        districts = f" Its file of districts has {regions_in(file)}." if file else ""
        return f"{change.name} was changed.{''.join(parts)}{districts}"
