"""What each dataset takes on disk, and deleting what is no longer wanted."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from zdsub.catalog.loader import load_catalog
from zdsub.errors import CatalogError, InputError, StoreError, ZdsubError
from zdsub.files import size_text
from zdsub.text import counted, short_list
from zdsub.uploads import contents
from zdsub.voxels.home import (
    catalogs_of,
    home,
    prebuilt_copy,
    remove_store_root,
    store_folder,
    store_in,
    store_root,
    store_roots,
)
from zdsub.voxels.manifest import read_manifest
from zdsub.voxels.uploads_folder import UPLOAD_ID, uploads_folder, uploads_lock
from zdsub.workspace.dataset_registry import DatasetRegistry, RegisteredDataset

_REMOVED = ".removed-"
_LOCK_SECONDS = 0.2  # a page that looks for a running change holds it for a moment


@dataclass(frozen=True)
class Storage:
    name: str
    source: str  # simulated, upload or catalog
    catalog: Path
    state: str  # built, not built, out of date or files missing
    store_bytes: int
    upload_bytes: int
    earlier_reading: bool = False  # whether an earlier release read the files of a built store

    @property
    def state_text(self) -> str:
        return "built by an earlier release" if self.earlier_reading else self.state


def folder_bytes(folder: Path) -> int:
    total = 0
    for parent, _, files in os.walk(folder):
        for file in files:
            with suppress(OSError):  # a build may be under way
                total += Path(parent, file).lstat().st_size
    return total


def storage_of(entry: RegisteredDataset) -> Storage:
    root, is_earlier = store_root(*entry), False
    try:
        folder = store_folder(*entry)
        built = folder if folder.exists() else prebuilt_copy(folder)
        state = "built" if built else "out of date" if store_in(root) else "not built"
        with suppress(StoreError):  # opening it says what is wrong
            is_earlier = built is not None and read_manifest(built, entry.name).is_earlier_reading
    except InputError:
        state = "files missing"
    source = "upload" if entry.is_upload else "simulated" if entry.spec.simulate else "catalog"
    uploaded = folder_bytes(entry.catalog.parent) if entry.is_upload else 0
    return Storage(
        entry.name, source, entry.catalog, state, folder_bytes(root), uploaded, is_earlier
    )


def check_removal(registry: DatasetRegistry, entry: RegisteredDataset) -> None:
    """Raises unless all of it can go, and nothing else with it."""
    root, folder = store_root(*entry), _own_folder(entry)
    if reader := contents.reader_of([root, folder] if entry.is_upload else [root], registry, entry):
        why = f"{reader} reads files of {entry.name}. Give it copies of its own first."
    elif not entry.is_upload:
        return
    elif folder.is_symlink():
        why = (
            f"the folder of {entry.name} was moved, and {folder} is only a link to it. Move it "
            f"back first, or delete the link and {folder.resolve()} yourself."
        )
    elif foreign := contents.foreign_files(folder):
        why = (
            f"{folder} also holds {short_list(foreign)}, which zdsub did not put there. Move that "
            "elsewhere first."
        )
    elif not all(os.access(each, os.W_OK | os.X_OK) for each, _, _ in os.walk(folder)):
        why = f"{folder}, or a folder in it, is read-only."
    else:
        return
    raise InputError(f"Nothing was removed, since {why}")


def _own_folder(entry: RegisteredDataset) -> Path:
    """A catalog may be named through the link that its move out of the cache left there."""
    moved = uploads_folder() / entry.catalog.parent.name
    return moved if moved.resolve() == entry.catalog.parent.resolve() else entry.catalog.parent


def remove_dataset(registry: DatasetRegistry, entry: RegisteredDataset) -> None:
    """Delete its store and, if it is an upload, its files and catalog."""
    check_removal(registry, entry)
    root, folder = store_root(*entry), _own_folder(entry)
    if not entry.is_upload:
        remove_store_root(root)
        return
    hidden, lock = folder.with_name(f"{_REMOVED}{folder.name}"), contents.lock_path(folder)
    try:
        with FileLock(lock, timeout=_LOCK_SECONDS), uploads_lock():
            contents.require_unchanged(entry)
            contents.clear_leftovers(registry, entry)
            remove_store_root(root)
            folder.rename(hidden)  # in one step, so that nobody sees half of it
    except Timeout:
        raise InputError(f"Nothing was removed, since {entry.name} is being changed.") from None
    except (OSError, ZdsubError) as error:
        cause = f"{error.strerror}." if isinstance(error, OSError) else error
        raise InputError(f"{entry.name} was not removed. {cause}") from error
    for each in folder.parent.glob(f"{_REMOVED}{UPLOAD_ID}"):  # also those of a killed removal
        shutil.rmtree(each, ignore_errors=True)
    with suppress(OSError):
        lock.unlink(missing_ok=True)
        if (link := home() / "uploads" / folder.name).is_symlink():
            link.unlink()
    if hidden.exists():
        raise InputError(f"{entry.name} is gone, but not all its files: delete {hidden} yourself.")


def unused_stores(registry: DatasetRegistry) -> tuple[list[Path], list[Path]]:
    """The store roots that no catalog uses, and those of which no catalog was ever noted."""
    in_use = {store_root(*entry) for entry in registry.entries()[0].values()}
    unused: list[Path] = []
    unknown: list[Path] = []
    for root in store_roots():
        catalogs = catalogs_of(root)
        if root in in_use or any(_uses(catalog, root) for catalog in catalogs):
            continue
        (unused if catalogs else unknown).append(root)
    read = contents.readers(registry) if unused or unknown else {}
    unused, unknown = ([r for r in roots if r.resolve() not in read] for roots in (unused, unknown))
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
