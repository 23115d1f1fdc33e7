"""Where stores live, and how a new one replaces the old: whole or not at all.

Each dataset has a store root, `stores/NAME-HASH` in the home folder. It holds one finished store,
named by the fingerprint of its inputs, and any draft that is being built. Beside the root lie its
lock and the list of the catalogs that have used it.
"""

import errno
import glob
import hashlib
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from tempfile import gettempdir
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout
from platformdirs import user_cache_path

from zdsub.catalog.base import find_files
from zdsub.catalog.dataset import DatasetSpec
from zdsub.errors import InputError, StoreError
from zdsub.files import is_disk_full, size_text, write_whole
from zdsub.notices import Notice, Remedy, quoted_key
from zdsub.progress import report_progress
from zdsub.readers.sidecars import sidecars_of
from zdsub.simulation.version import SIMULATOR_VERSION

# Keys that are applied when a store is read, so that changing them needs no rebuild.
_NOT_STORED = {
    "local_time",
    "title",
    "event_name",
    "volume",
    "seasons",
    "regions",
    "train",
    "test",
    "form",
    "credits",
}
_STORE = "[0-9a-f]" * 16
_UNFINISHED = "unfinished-"
_REPLACED = "replaced-"
_LOCK_POLL_SECONDS = 0.2
_OTHER_TMPDIR = "Make room, or set TMPDIR to a folder on a larger disk."
_largest_store: ContextVar[int | None] = ContextVar("largest_store", default=None)


def home() -> Path:
    """`ZDSUB_HOME`, or else the user's cache folder."""
    setting = os.environ.get("ZDSUB_HOME")
    return Path(setting).expanduser().absolute() if setting else user_cache_path("zdsub")


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    files = sorted(path.rglob("*")) if path.is_dir() else [path, *sidecars_of(path)]
    for file in files:
        if file.exists() and not os.access(file, os.R_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(file))
    return [(str(file), (status := file.stat()).st_size, status.st_mtime_ns) for file in files]


def fingerprint(spec: DatasetSpec, alias: tuple[Path, Path] | None = None) -> str:
    """Changes whenever the store's content would: with the entry, or with any of its files.

    `alias` is a folder, and another path to it by which its files are then named.
    """
    # Leaving defaults out keeps stores valid when a release adds a key.
    entry = spec.model_dump(mode="json", exclude=_NOT_STORED, exclude_defaults=True)
    if spec.simulate is not None:
        return _digest([entry, SIMULATOR_VERSION])
    sources = [spec.events, *spec.covariates.values()]
    patterns = dict.fromkeys(source.path for source in sources if source and source.path)
    try:
        stamps = [_stamps(file) for paths in patterns for file in find_files(paths)]
    except OSError as error:
        raise InputError(
            Notice(
                "unreadable_file",
                f"Cannot read {error.filename}: {error.strerror}. Check its permissions and, if it "
                "is a link, what it points to",
                Remedy("; or leave it out of ", quoted_key("path")),
                ".",
            )
        ) from error
    if alias:
        folder, other = map(str, alias)
        entry = _renamed(entry, glob.escape(folder), glob.escape(other))
        stamps = _renamed(stamps, folder, other)
    return _digest([entry, list(spec.covariates), stamps])


def _renamed(value: Any, folder: str, other: str) -> Any:
    """With each path that starts in `folder` starting in `other`."""
    old, new = (json.dumps(each + os.sep).removesuffix('"') for each in (folder, other))
    return json.loads(json.dumps(value).replace(old, new))


def store_root(name: str, spec: DatasetSpec, catalog: Path) -> Path:
    """The dataset's own folder, which holds its store."""
    # A simulated dataset is the same in every catalog that describes it.
    owner = spec.model_dump(mode="json", include={"simulate", "grid"}) if spec.simulate else None
    if owner and spec.day_start:
        owner["day_start"] = spec.day_start
    readable = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:40]
    return home() / "stores" / f"{readable}-{_digest([name, owner or str(catalog.resolve())])[:8]}"


def store_folder(name: str, spec: DatasetSpec, catalog: Path) -> Path:
    """Where the store that matches the dataset's present inputs is, or would be."""
    root = store_root(name, spec, catalog)
    if (folder := root / fingerprint(spec)).exists():
        return folder
    # It may have been built through a link to the catalog's folder, or without one.
    for other in (each.parent for each in catalogs_of(root)):
        is_alias = other != catalog.parent and other.resolve() == catalog.parent.resolve()
        if is_alias and (found := root / fingerprint(spec, (catalog.parent, other))).exists():
            return found
    return folder


def _beside(root: Path, suffix: str) -> Path:
    return root.with_name(f"{root.name}.{suffix}")


def catalogs_of(root: Path) -> list[Path]:
    """The catalogs that have used a store root, as far as they were noted."""
    with suppress(OSError, ValueError, TypeError):
        return list(map(Path, json.loads(_beside(root, "json").read_bytes())))
    return []


def store_roots() -> list[Path]:
    """Those that hold only what zdsub puts there: a user's `backup-20240101` is none."""
    own = re.compile(f"{_STORE}|({_UNFINISHED}|{_REPLACED}).*")
    roots = filter(Path.is_dir, sorted(home().glob(f"stores/*-{'[0-9a-f]' * 8}")))
    return [root for root in roots if all(own.fullmatch(each.name) for each in root.glob("[!.]*"))]


def noted_catalogs() -> list[Path]:
    """All that have used a store."""
    notes = sorted(home().glob("stores/*.json"))
    return [catalog for note in notes for catalog in catalogs_of(note.with_suffix(""))]


def note_catalog(root: Path, catalog: Path) -> None:
    """So that a store is known to be in use, whichever catalog is at hand when clearing."""
    if catalog not in (known := catalogs_of(root)):
        with suppress(InputError):  # the home may be read-only
            write_whole(_beside(root, "json"), json.dumps([*map(str, [*known, catalog])]).encode())


def remove_store_root(root: Path) -> None:
    """Delete a dataset's store, unless it is being built."""
    if not root.parent.exists():
        return
    try:
        with FileLock(_beside(root, "lock"), timeout=0):
            if root.exists():
                # In one step, so that nobody opens half a store.
                for store in stores_in(root):
                    store.rename(root / f"{_UNFINISHED}{uuid.uuid4().hex[:8]}")
                if root.is_symlink():  # The folder that it leads to is the user's.
                    for store in root.glob(f"{_UNFINISHED}*"):
                        shutil.rmtree(store)
                else:
                    shutil.rmtree(root)
            _beside(root, "json").unlink(missing_ok=True)
        _beside(root, "lock").unlink(missing_ok=True)
    except Timeout:
        raise StoreError(f"The store {root.name} is being built. Wait for that to end.") from None
    except OSError as error:
        raise StoreError(f"Cannot delete {root}: {error.strerror or error}.") from error


def move_store(store: Path, folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    store.rename(folder)


def stores_in(root: Path) -> list[Path]:
    return list(root.glob(_STORE))


def store_in(root: Path) -> Path | None:
    """The finished store in a dataset's folder, whether or not it is up to date."""
    return next(iter(stores_in(root)), None)


def prebuilt_copy(folder: Path) -> Path | None:
    """The same store in `ZDSUB_PREBUILT`, a home that is only read, if it is there."""
    setting = os.environ.get("ZDSUB_PREBUILT")
    copy = Path(setting).absolute() / folder.relative_to(home()) if setting else None
    return copy if copy and copy.exists() else None


@contextmanager
def _write_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if is_disk_full(error):
            cause = "The disk filled up while the store was being written"
        else:
            cause = f"The store cannot be written ({error.strerror or error})"
        raise StoreError(
            f"{cause} in {folder}. Any earlier store is unchanged. "
            "Make room, or set ZDSUB_HOME to a writable folder."
        ) from error


def _is_temporary(folder: Path) -> bool:
    """New weather is stored in the system's folder, which may be on another disk than the home."""
    is_own = any(folder.is_relative_to(home() / each) for each in ("stores", "uploads"))
    return folder.is_relative_to(gettempdir()) and not is_own


@contextmanager
def temporary_write_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not (is_disk_full(error) and _is_temporary(folder)):
            raise
        raise StoreError(f"The disk of {gettempdir()} filled up. {_OTHER_TMPDIR}") from error


def wait_for_lock(lock: BaseFileLock, label: str) -> None:
    """Acquire it. The wait shows as progress, and can be abandoned."""
    while not lock.is_locked:
        try:
            lock.acquire(timeout=_LOCK_POLL_SECONDS)
        except Timeout:
            report_progress(label, 0, 0)


@contextmanager
def build_lock(folder: Path) -> Iterator[None]:
    """Be the only builder of this dataset, among all threads and processes."""
    root = folder.parent
    lock = FileLock(_beside(root, "lock"))
    with _write_errors(root):
        root.mkdir(parents=True, exist_ok=True)
        wait_for_lock(lock, "Waiting for another build of this dataset")
    try:
        if not folder.exists():  # a build may have been killed between its two renames
            for earlier in root.glob(f"{_REPLACED}{folder.name}"):
                earlier.rename(folder)
        yield
    finally:
        lock.release()


@contextmanager
def publishing(folder: Path) -> Iterator[tuple[Path, Path]]:
    """Under `build_lock`: yield a draft that becomes `folder` on success, and a scratch folder."""
    root = folder.parent
    for leftover in [*root.glob(f"{_UNFINISHED}*"), *root.glob(f"{_REPLACED}*")]:
        shutil.rmtree(leftover, ignore_errors=True)
    work = root / f"{_UNFINISHED}{uuid.uuid4().hex[:8]}"
    draft, scratch = work / "store", work / "scratch"
    try:
        with _write_errors(root):
            draft.mkdir(parents=True)
            scratch.mkdir()
            yield draft, scratch
            if folder.exists():
                folder.rename(root / f"{_REPLACED}{folder.name}")
            draft.rename(folder)
        for outdated in set(root.iterdir()) - {folder}:
            shutil.rmtree(outdated, ignore_errors=True)
    finally:
        shutil.rmtree(work, ignore_errors=True)


@contextmanager
def storing_at_most(size_bytes: int) -> Iterator[None]:
    """Formats that are compressed inside can hold far more than they weigh."""
    token = _largest_store.set(size_bytes)
    try:
        yield
    finally:
        _largest_store.reset(token)


def require_space(folder: Path, needed_bytes: int) -> None:
    if (limit := _largest_store.get()) and needed_bytes > limit:
        raise InputError(
            f"The dataset could take {size_text(needed_bytes)}, and the limit for an upload is "
            f"{size_text(limit)}. Choose fewer covariates or a coarser grid, or use `zdsub init`."
        )
    free = shutil.disk_usage(folder).free
    if needed_bytes > free:
        disk, advice = home(), "Make room, use a coarser grid, or set ZDSUB_HOME."
        if _is_temporary(folder):
            disk, advice = Path(gettempdir()), _OTHER_TMPDIR
        raise StoreError(
            f"The build needs {size_text(needed_bytes)}, and the disk of {disk} has "
            f"{size_text(free)} free. {advice}"
        )
