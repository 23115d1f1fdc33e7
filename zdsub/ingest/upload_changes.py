"""Changing an uploaded dataset. It takes effect only once the new store is built."""

import copy
import filecmp
import re
import shutil
import uuid
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from zdsub.catalog.dataset import DatasetSpec
from zdsub.catalog.loader import load_catalog
from zdsub.catalog.yaml_document import read_document
from zdsub.errors import CatalogError, InputError, ZdsubError
from zdsub.files import write_whole
from zdsub.ingest import uploads
from zdsub.ingest.added_files import EntryExtension
from zdsub.ingest.catalog_file import check_new_name, with_entry_changed
from zdsub.ingest.entry_settings import apply_settings, settings_of
from zdsub.ingest.uploads import EVENTS, WEATHER
from zdsub.progress import checkpoint
from zdsub.voxels.dataset import open_entry
from zdsub.voxels.home import move_store, note_catalog, remove_shelf, shelf_of, store_folder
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
    names = uploads.uploaded_names(old.catalog.parent)
    try:
        with ExitStack() as undo:
            _change(registry, old, name, settings, files, names, undo)
    except (ZdsubError, OSError) as error:
        cause = f"{error.strerror}. Make room." if isinstance(error, OSError) else str(error)
        cause = re.sub(r"(?m)^.*, line \d+: datasets\." + re.escape(name) + "[.:] ?", "", cause)
        cause = uploads.hide_server_paths(cause, names)
        raise InputError(f"{old.name} is left as it was. {cause}") from None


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
    built, draft_shelf = earlier, shelf_of(name, spec, draft)
    if final.name != earlier.name or not earlier.exists():
        undo.callback(_remove_quietly, draft_shelf)
        built = open_entry(name, spec, draft).folder
    checkpoint()

    with uploads_lock():
        _require_unchanged(old, before)
        _check_name(registry, old, name)
        uploads.write_names(folder, names)
        if not final.exists():
            move_store(built, final)
            undo.callback(final.rename, built)
        draft.replace(old.catalog)
        undo.pop_all()
    note_catalog(final.parent, old.catalog)
    for shelf in {draft_shelf, earlier.parent} - {final.parent}:
        _remove_quietly(shelf)
    if earlier != final:
        shutil.rmtree(earlier, ignore_errors=True)


def _require_unchanged(old: RegisteredDataset, content: bytes) -> None:
    spec: DatasetSpec | None = load_catalog(old.catalog).datasets.get(old.name)
    if spec != old.spec or old.catalog.read_bytes() != content:
        raise CatalogError("Someone else has changed it meanwhile. Look at it again.")


def _remove_quietly(shelf: Path) -> None:
    with suppress(ZdsubError):
        remove_shelf(shelf)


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
            stored = target / uploads.stored_name(kind, len(names) + 1)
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
