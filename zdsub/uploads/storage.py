"""What each dataset takes on disk, and deleting what is no longer wanted."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from zdsub.catalog.base import find_files
from zdsub.catalog.loader import load_catalog
from zdsub.errors import CatalogError, InputError, StoreError
from zdsub.files import size_text
from zdsub.text import counted
from zdsub.voxels.home import (
    catalogs_of,
    home,
    prebuilt_copy,
    remove_store_root,
    store_folder,
    store_in,
    store_root,
)
from zdsub.voxels.uploads_folder import uploads_lock
from zdsub.workspace.dataset_registry import DatasetRegistry, RegisteredDataset


@dataclass(frozen=True)
class Storage:
    name: str
    source: str  # simulated, upload or catalog
    catalog: Path
    state: str  # built, not built, out of date or files missing
    store_bytes: int
    upload_bytes: int


def folder_bytes(folder: Path) -> int:
    total = 0
    for parent, _, files in os.walk(folder):
        for file in files:
            with suppress(OSError):  # a build may be under way
                total += Path(parent, file).lstat().st_size
    return total


def storage_of(entry: RegisteredDataset) -> Storage:
    root = store_root(*entry)
    try:
        folder = store_folder(*entry)
        is_built = folder.exists() or prebuilt_copy(folder)
        state = "built" if is_built else "out of date" if store_in(root) else "not built"
    except InputError:
        state = "files missing"
    source = "upload" if entry.is_upload else "simulated" if entry.spec.simulate else "catalog"
    uploaded = folder_bytes(entry.catalog.parent) if entry.is_upload else 0
    return Storage(entry.name, source, entry.catalog, state, folder_bytes(root), uploaded)


def remove_dataset(registry: DatasetRegistry, entry: RegisteredDataset) -> None:
    """Delete its store and, if it is an upload, its files and catalog."""
    root, folder = store_root(*entry), entry.catalog.parent
    others = [
        other
        for other in registry.entries()[0].values()
        if (other.name, other.catalog) != (entry.name, entry.catalog)
    ]
    for doomed in (root, folder) if entry.is_upload else (root,):
        if reader := _reader_of(doomed, others):
            raise InputError(
                f"Nothing was removed, since the dataset {reader} reads files of {entry.name}. "
                "Give it copies of its own first."
            )
    remove_store_root(root)
    if entry.is_upload:
        try:
            with uploads_lock():
                entry.catalog.unlink(missing_ok=True)  # first, so that nobody sees half of it
                shutil.rmtree(folder)
        except OSError as error:
            raise InputError(f"Cannot delete {folder}: {error.strerror}.") from error


def _reader_of(folder: Path, entries: Iterable[RegisteredDataset]) -> str | None:
    """A dataset whose catalog entry points into the folder."""
    real = folder.resolve()
    for name, spec, catalog in entries:
        sources = filter(None, [spec.events, *spec.covariates.values()])
        files = [catalog]
        for pattern in {pattern for source in sources for pattern in source.path or ()}:
            with suppress(InputError):
                files += find_files((pattern,))
        if any(file.resolve().is_relative_to(real) for file in files):
            return name
    return None


def unused_stores(registry: DatasetRegistry) -> tuple[list[Path], list[Path]]:
    """The store roots that no catalog uses, and those of which no catalog was ever noted."""
    entries = list(registry.entries()[0].values())
    in_use = {store_root(*entry) for entry in entries}
    unused: list[Path] = []
    unknown: list[Path] = []
    for root in sorted(home().glob(f"stores/*-{'[0-9a-f]' * 8}")):
        catalogs = catalogs_of(root)
        if root in in_use or any(_uses(catalog, root) for catalog in catalogs):
            continue
        if not _reader_of(root, entries):
            (unused if catalogs else unknown).append(root)
    return unused, unknown


def _uses(catalog: Path, root: Path) -> bool:
    try:
        datasets = load_catalog(catalog).datasets
    except CatalogError:
        return catalog.exists()  # A slip in a catalog must not cost its stores.
    return any(store_root(name, spec, catalog) == root for name, spec in datasets.items())


def clear_stores(roots: Iterable[Path]) -> str:
    """Delete them, and say what came of it."""
    sizes, refusals = [], []
    for root in roots:
        try:
            size = folder_bytes(root)
            remove_store_root(root)
            sizes.append(size)
        except StoreError as error:
            refusals.append(str(error))
    done = f"Removed {counted(len(sizes), 'unused store')} ({size_text(sum(sizes))})."
    return " ".join([done if sizes or refusals else "No store is unused.", *refusals])
