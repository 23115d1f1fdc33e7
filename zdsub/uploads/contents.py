"""What lies in an upload's folder, who else reads it, and what zdsub may delete there."""

import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from zdsub.catalog.base import find_files
from zdsub.catalog.dataset import DatasetSpec
from zdsub.catalog.loader import FILE_NAME, load_catalog
from zdsub.errors import CatalogError, InputError, ZdsubError
from zdsub.files import write_whole
from zdsub.voxels.home import noted_catalogs, remove_store_root, store_root, wait_for_lock
from zdsub.voxels.uploads_folder import NAMES_FILE, catalogs_in_place, uploaded_names
from zdsub.workspace.dataset_registry import DatasetRegistry, RegisteredDataset

EARLIER_SETTINGS = "earlier.json"  # beside the files that a change added
_UNFINISHED = "unfinished.txt"

# Paths within the folder, as this release and the earlier ones make them.
_ADDED = "added-[0-9a-f]{8}"
_STORED = re.compile(rf"(?:{_ADDED}/)?(events|weather|regions)-\d{{6}}")
_DRAFT = re.compile(r"draft-[0-9a-f]{8}\.yaml")
_TEMPORARY = re.compile(rf"{_DRAFT.pattern}|scratch-[0-9a-f]{{8}}|\.zdsub-[0-9a-f]{{32}}\.\w+")
_OWN = re.compile(
    rf"{_STORED.pattern}|({_TEMPORARY.pattern})(/.*)?|arriving-(events|weather|regions)"
    rf"|{FILE_NAME}|{NAMES_FILE}|{_UNFINISHED}|{_ADDED}/{EARLIER_SETTINGS}"
    r"|(.*/)?(\.DS_Store|Thumbs\.db|desktop\.ini)"  # what file managers leave
)


class StoredFile(NamedTuple):
    kind: str
    name: str  # the one that it came with
    path: Path
    in_use: bool


def files_matching(patterns: Iterable[str]) -> list[Path]:
    """Unlike `find_files`, it passes over a pattern that matches nothing."""
    files: list[Path] = []
    for pattern in dict.fromkeys(patterns):
        with suppress(InputError):
            files += find_files((pattern,))
    return files


def files_read_by(spec: DatasetSpec) -> list[Path]:
    sources = filter(None, [spec.events, spec.regions.file, *spec.covariates.values()])
    return files_matching(pattern for source in sources for pattern in source.path or ())


def _inside(folder: Path) -> dict[str, Path]:
    """All but the folders, by their paths within it. Links are not followed."""
    paths = [Path(top, name) for top, below, files in os.walk(folder) for name in below + files]
    files = (path for path in paths if path.is_symlink() or not path.is_dir())
    return {path.relative_to(folder).as_posix(): path for path in files}


def foreign_files(folder: Path) -> list[str]:
    """Those that zdsub did not put there."""
    return sorted(name for name in _inside(folder) if not _OWN.fullmatch(name))


def stored_files(entry: RegisteredDataset) -> list[StoredFile]:
    """An upload's files in the order of their coming, without those of a killed change."""
    folder = entry.catalog.parent
    names = uploaded_names(folder)
    read = {file.resolve() for file in files_read_by(entry.spec)}
    files = [
        StoredFile(found[1], names.get(path.name, path.name), path, path.resolve() in read)
        for inner, path in _inside(folder).items()
        if (found := _STORED.fullmatch(inner))
    ]
    # A killed change never wrote its names, and a later one may have given them out again.
    named = set(names) - {file.path.name for file in files if file.in_use}
    kept = (f for f in files if f.in_use or f.path.parent == folder or f.path.name in named)
    return sorted(kept, key=lambda file: file.path.name.partition("-")[2])


def clear_leftovers(registry: DatasetRegistry, entry: RegisteredDataset) -> None:
    """Under `change_lock`: delete what killed changes left behind, and emptied folders."""
    folder, kept = entry.catalog.parent, {file.path for file in stored_files(entry)}
    for path in list(folder.iterdir()):
        if _DRAFT.fullmatch(path.name):
            with suppress(ZdsubError):
                for name, spec in load_catalog(path).datasets.items():
                    remove_store_root(store_root(name, spec, path))
        if re.fullmatch(_ADDED, path.name):
            inside = set(_inside(path).values())
            own = all(_OWN.fullmatch(file.relative_to(folder).as_posix()) for file in inside)
            if inside & kept or not own or reader_of([path], registry, entry):
                continue
        elif not _TEMPORARY.fullmatch(path.name):
            continue
        with suppress(OSError):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def reader_of(
    paths: Collection[Path], registry: DatasetRegistry, owner: RegisteredDataset | None = None
) -> str | None:
    """Another dataset than `owner`, of any known catalog, that reads these files or folders."""
    found = readers(registry, owner)
    return next((found[real] for path in paths if (real := path.resolve()) in found), None)


def readers(registry: DatasetRegistry, owner: RegisteredDataset | None = None) -> dict[Path, str]:
    """Who reads each file of any known catalog, and each folder above it, apart from `owner`."""
    found: dict[Path, str] = {}
    at_hand = [entry.catalog for entry in registry.entries()[0].values()]
    catalogs = {
        each.resolve(): each for each in (*noted_catalogs(), *catalogs_in_place(), *at_hand)
    }
    for catalog in filter(Path.is_file, catalogs.values()):
        try:
            datasets = load_catalog(catalog).datasets
        except CatalogError:  # A slip in a catalog must not cost it its files.
            with suppress(OSError):
                if owner and owner.catalog.parent.name.encode() in catalog.read_bytes():
                    folder = owner.catalog.parent.resolve()
                    for path in (folder, *folder.rglob("*")):
                        found.setdefault(path, f"the catalog {catalog}")
            continue
        for name, spec in datasets.items():
            if owner and (name, catalog.resolve()) == (owner.name, owner.catalog.resolve()):
                continue
            reader = f"the dataset {name}" + ("" if catalog in at_hand else f" of {catalog}")
            for file in (catalog, *files_read_by(spec)):
                for way in (file.resolve(), file.parent.resolve() / file.name):  # it may be a link
                    for path in (way, *way.parents):
                        found.setdefault(path, reader)
    return found


def lock_path(folder: Path) -> Path:
    """Beside the folder, so that it can be held while that is deleted."""
    return folder.with_name(f".{folder.name}.lock")


@contextmanager
def change_lock(folder: Path) -> Iterator[None]:
    """Be the only one to change this upload, among all threads and processes."""
    lock = FileLock(lock_path(folder))
    wait_for_lock(lock, "Waiting for another change of this dataset")
    try:
        yield
    finally:
        lock.release()


def note_unfinished(folder: Path, why: str | None) -> None:
    """Keep, or with None forget, why a change did not finish, in case nobody is there to hear."""
    if why is None:
        (folder / _UNFINISHED).unlink(missing_ok=True)
    else:
        write_whole(folder / _UNFINISHED, why.encode(errors="replace"))


def change_status(folder: Path) -> str:
    """A sentence if a change is running, was killed, or failed after its visitor had left."""
    try:
        if (folder / _UNFINISHED).exists():
            with FileLock(lock_path(folder), timeout=0):
                why = (folder / _UNFINISHED).read_text(encoding="utf-8", errors="replace")
            return f"The last change did not finish. {why}"
    except Timeout:
        return "A change of this dataset is under way."
    except OSError:
        pass
    return ""


def require_unchanged(entry: RegisteredDataset) -> None:
    """What was asked for one state of a dataset is not done to another."""
    if not entry.catalog.exists():
        raise CatalogError("Someone else has removed it meanwhile.")
    if load_catalog(entry.catalog).datasets.get(entry.name) != entry.spec:
        raise CatalogError("Someone else has changed it meanwhile. Look at it again.")
