"""Where uploaded datasets live. They may be the only copy, so it is never a cache."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from filelock import FileLock
from platformdirs import user_data_path

from zdsub.catalog.loader import FILE_NAME, Catalog, load_catalog
from zdsub.errors import CatalogError, ZdsubError
from zdsub.voxels.home import home, move_store, remove_store_root, store_folder

UPLOAD_ID = "[0-9a-f]" * 32


def uploads_folder() -> Path:
    """Holds a folder for each added dataset, with its files and a catalog of its own."""
    return (home() if os.environ.get("ZDSUB_HOME") else user_data_path("zdsub")) / "uploads"


def is_upload(folder: Path) -> bool:
    return folder.parent in (uploads_folder(), home() / "uploads")


def uploads_lock() -> FileLock:
    """Held while a dataset gets, changes or loses its name."""
    return FileLock(uploads_folder() / "names.lock")


def catalogs_in_place() -> list[Path]:
    """The uploads' catalogs, wherever they lie now. It moves nothing, and so is quick."""
    folders = dict.fromkeys((home() / "uploads", uploads_folder()))
    found = {path.parent.name: path for each in folders for path in each.glob(f"*/{FILE_NAME}")}
    return [found[name] for name in sorted(found) if name[0] != "."]


def upload_catalogs() -> list[Path]:
    """Those in the cache folder, where format 1 put them, are moved first where possible."""
    for catalog in catalogs_in_place():
        if not (uploads_folder() / catalog.parent.name).exists():
            with suppress(OSError):
                _move_from_cache(catalog.parent)
    return catalogs_in_place()


def _stores_of(catalog: Path) -> list[Path]:
    with suppress(ZdsubError):
        return [store_folder(*entry, catalog) for entry in load_catalog(catalog).datasets.items()]
    return []


def _move_from_cache(old: Path) -> None:
    new, copy = uploads_folder() / old.name, uploads_folder() / f".{old.name}"
    uploads_folder().mkdir(parents=True, exist_ok=True)
    with uploads_lock():
        if new.exists():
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
    for other in upload_catalogs() if name not in catalog.datasets else ():
        with suppress(CatalogError):
            if name in (uploaded := load_catalog(other)).datasets:
                return uploaded
    return catalog
