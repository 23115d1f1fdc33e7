"""Where uploaded datasets live. They may be the only copy, so it is never a cache."""

import json
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path

from filelock import FileLock
from platformdirs import user_data_path

from zdsub.catalog.loader import FILE_NAME, Catalog, load_catalog
from zdsub.errors import CatalogError, ZdsubError
from zdsub.notices import Notice
from zdsub.voxels.home import home, move_store, remove_store_root, store_folder

UPLOAD_ID = "[0-9a-f]" * 32
NAMES_FILE = "names.json"
LEFT_IN_CACHE = "left_in_cache"  # the code of that warning


def uploads_folder() -> Path:
    """Holds a folder for each added dataset, with its files and a catalog of its own."""
    return (home() if os.environ.get("ZDSUB_HOME") else user_data_path("zdsub")) / "uploads"


def is_upload(folder: Path) -> bool:
    """Whether zdsub made it. Users may keep projects of their own beside the uploads."""
    return (
        folder.parent in (uploads_folder(), home() / "uploads")
        and re.fullmatch(UPLOAD_ID, folder.name) is not None
        and ((folder / NAMES_FILE).is_file() or not folder.exists())  # it may just have gone
    )


def uploaded_names(catalog_folder: Path) -> dict[str, str]:
    """The visitor's name for each stored file; empty for a folder that is no upload."""
    if is_upload(catalog_folder):
        with suppress(OSError, ValueError):
            return dict(json.loads((catalog_folder / NAMES_FILE).read_text(encoding="utf-8")))
    return {}


def uploads_lock() -> FileLock:
    """Held while a dataset gets, changes or loses its name."""
    return FileLock(uploads_folder() / "names.lock")


def catalogs_in_place() -> list[Path]:
    """The uploads' catalogs, wherever they lie now. It moves nothing, and so is quick."""
    folders = dict.fromkeys((home() / "uploads", uploads_folder()))
    found = {path.parent.name: path for each in folders for path in each.glob(f"*/{FILE_NAME}")}
    return [found[name] for name in sorted(found) if name[0] != "."]


def move_out_of_cache() -> list[Notice]:
    """Move the uploads that format 1 put in the cache. Returns a warning for each that stays."""
    warnings = []
    for old in (catalog.parent for catalog in catalogs_in_place()):
        if old.parent == uploads_folder():
            continue
        cause = "zdsub moves only the folders that it made"
        if is_upload(old):
            try:
                _move_from_cache(old)
            except OSError as error:
                # Of copytree's errors, only the text is kept.
                found = re.search(r"\[Errno \d+\] ([\w /]+)", str(error))
                cause = found[1] if found else "its files could not be copied"
        if not (uploads_folder() / old.name / FILE_NAME).exists():
            warnings.append(_left_in_cache(old, cause))
    return warnings


def _left_in_cache(folder: Path, cause: str) -> Notice:
    name = folder.name
    with suppress(CatalogError):
        name = next(iter(load_catalog(folder).datasets))
    return Notice(
        LEFT_IN_CACHE,
        f"Do not clear zdsub's cache: it may hold the only copy of {name}, which could not be "
        f"moved to the data folder ({cause}). Make room there, or move it by hand into the "
        f"folder of uploads that `zdsub list` names. It lies in {folder}",
    )


def _stores_of(catalog: Path) -> list[Path]:
    with suppress(ZdsubError):
        return [store_folder(*entry, catalog) for entry in load_catalog(catalog).datasets.items()]
    return []


def _move_from_cache(old: Path) -> None:
    new, copy = uploads_folder() / old.name, uploads_folder() / f".{old.name}"
    uploads_folder().mkdir(parents=True, exist_ok=True)
    with uploads_lock():
        if (new / FILE_NAME).exists():
            return
        if old.is_symlink():  # The user has moved it, and a relative link would break.
            new.symlink_to(old.resolve(), target_is_directory=True)
            return
        stores = _stores_of(old / FILE_NAME)
        try:
            old.rename(new)
        except OSError:  # another disk, or a cache that cannot be written
            try:
                shutil.copytree(old, copy, dirs_exist_ok=True)
                copy.rename(new)
            finally:
                shutil.rmtree(copy, ignore_errors=True)
            shutil.rmtree(old)
        for store, folder in zip(stores, _stores_of(new / FILE_NAME), strict=False):
            with suppress(OSError, ZdsubError):  # it would be built again
                move_store(store, folder)
                remove_store_root(store.parent)
        old.symlink_to(new, target_is_directory=True)  # for programs that name the old catalog


def catalog_with(name: str, path: str | os.PathLike[str] | None) -> Catalog:
    """The catalog that `path` finds or, if that lacks the dataset, the upload's that has it."""
    catalog = load_catalog(path)
    if name in catalog.datasets:
        return catalog
    move_out_of_cache()
    for other in catalogs_in_place():
        with suppress(CatalogError):
            if name in (uploaded := load_catalog(other)).datasets:
                return uploaded
    return catalog
