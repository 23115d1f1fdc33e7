"""A visitor's files, from their first bytes to a dataset on offer.

They lie in a folder of their own under names that we choose. The folder counts as a dataset once
it has a catalog, which it gets only after a successful build.
"""

import hashlib
import json
import os
import re
import shutil
import threading
import time
import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from zdsub.catalog.loader import FILE_NAME, load_catalog
from zdsub.environment import whole_number
from zdsub.errors import InputError, ZdsubError
from zdsub.files import write_whole
from zdsub.ingest.catalog_file import add_entry, check_new_name
from zdsub.notices import Notice, as_notice
from zdsub.progress import checkpoint
from zdsub.readers.unpacking import unpacking_at_most
from zdsub.readers.weather.files import is_litter
from zdsub.text import shorten
from zdsub.voxels.dataset import open_entry
from zdsub.voxels.home import home, remove_store_root, store_root, storing_at_most
from zdsub.voxels.uploads_folder import (
    NAMES_FILE,
    UPLOAD_ID,
    uploads_folder,
    uploads_lock,
)
from zdsub.workspace.dataset_registry import DatasetRegistry

EVENTS, WEATHER, MODEL, SITES, REGIONS = KINDS = ("events", "weather", "model", "sites", "regions")
DEFAULT_UPLOAD_MB: Final = 2000
UNPACKED_RATIO: Final = 10
MOST_FILES: Final = 5000
ABANDONED_SECONDS: Final = 24 * 3600
IN_USE, NOT_USED = "in use", "not used"  # how a file's status begins
UNREADABLE: Final = f"{NOT_USED}: it cannot be read"

_DRAFT_FILE = "draft.yaml"
_STORED_NAME = re.compile(
    r"\b(?:added-[0-9a-f]{8}/)?((?:events|weather|model|sites|regions)-(?:\d{6}\b|\*))"
)
_FOLDERS = re.compile(r"(?<![\w.)/-])(?:[A-Za-z]:)?(?:[/\\][^\s/\\'\"]+)+[/\\]")


def upload_limit() -> int:
    """`ZDSUB_UPLOAD_MB`, in bytes: what the files of one dataset may weigh together."""
    return whole_number("ZDSUB_UPLOAD_MB", DEFAULT_UPLOAD_MB) * 1_000_000


def hide_server_paths(text: str, names: Mapping[str, str]) -> Notice:
    """`text` without the server's folders, and with uploaded files under the visitor's names."""
    return as_notice(text).edited(lambda words: _without_paths(words, names))


def _without_paths(text: str, names: Mapping[str, str]) -> str:
    for folder in (uploads_folder(), home()):  # their names may hold spaces
        text = text.replace(str(folder), "/folder")
    text = _FOLDERS.sub("", text)
    return _STORED_NAME.sub(lambda found: names.get(found[1], "the uploaded files"), text)


def write_names(folder: Path, names: Mapping[str, str]) -> None:
    write_whole(folder / NAMES_FILE, json.dumps(names).encode())


def stored_name(kind: str, number: int) -> str:
    return f"{kind}-{number:06d}"


@contextmanager
def within_limits(upload_bytes: int) -> Iterator[None]:
    """Limit what a visitor's files may unpack to, and the store that they make."""
    most = UNPACKED_RATIO * upload_bytes
    with unpacking_at_most(most), storing_at_most(most):
        yield


def remove_abandoned() -> None:
    """Delete what a server that was stopped in mid-upload left behind."""
    for folder in uploads_folder().glob(UPLOAD_ID):
        with suppress(OSError):
            idle = time.time() - folder.stat().st_mtime
            # Its owner may have renamed the catalog, to take it off the list for a while.
            was_built = (folder / NAMES_FILE).exists() and not (folder / _DRAFT_FILE).exists()
            if idle > ABANDONED_SECONDS and not (was_built or (folder / FILE_NAME).exists()):
                shutil.rmtree(folder)


@dataclass(frozen=True)
class UploadedFile:
    kind: str
    name: str  # the visitor's, only ever shown
    path: Path
    size: int
    digest: str


class Upload:
    """The files of one dataset in the making. Nothing is on disk until the first bytes come."""

    def __init__(self) -> None:
        self.folder = uploads_folder() / uuid.uuid4().hex
        self.scratch = self.folder / "scratch"
        self.limit = upload_limit()
        self.files: list[UploadedFile] = []  # in the order in which they were last sent
        self.passed_over: dict[str, dict[str, str]] = {kind: {} for kind in KINDS}  # name: why
        self._names: dict[str, str] = {}
        self._arriving: dict[str, tuple[int, Any]] = {}  # by kind: bytes so far, and their hash
        self._building = threading.Lock()

    @property
    def is_published(self) -> bool:
        return (self.folder / FILE_NAME).exists()

    def paths(self, kind: str) -> list[Path]:
        """In the order in which they first came."""
        return sorted(file.path for file in self.files if file.kind == kind)

    def blamed_by(self, message: str) -> list[Path]:
        """The files that a reader's refusal is about. It names them before the cause."""
        return [
            file.path
            for file in self.files
            if re.search(rf"(^|: )'?{re.escape(file.name)}[':/ ]", message)
        ]

    def check_room(self, size: int, count: int) -> None:
        """Refuse `count` more files of `size` bytes in all, if they would pass a limit."""
        total = size + sum(file.size for file in self.files)
        if total > self.limit:
            raise InputError(
                f"Refused: that makes {total / 1e6:,.1f} MB, and the limit is "
                f"{self.limit / 1e6:,.0f} MB for a dataset. Send fewer years or a smaller region, "
                "use `zdsub init`, or have ZDSUB_UPLOAD_MB raised."
            )
        if count + len(self.files) > MOST_FILES:
            raise InputError(f"Refused: the limit is {MOST_FILES:,} files. Send them as a ZIP.")

    def receive(self, kind: str, name: str, offset: int, data: bytes, *, last: bool) -> None:
        """Write one part of a file. Limits hold for what arrives, whatever was announced."""
        if kind not in KINDS or self.is_published:
            raise InputError("This upload is closed. Reload the page.")
        size, digest = self._arriving.pop(kind, (0, None))
        if not offset:
            size, digest = 0, hashlib.sha256()
        partial = self.folder / f"arriving-{kind}"
        try:
            if offset != size:
                raise InputError("A part of the file was lost on the way. Send it again.")
            self.check_room(size + len(data) + sum(n for n, _ in self._arriving.values()), 1)
            self.folder.mkdir(parents=True, exist_ok=True)
            with partial.open("r+b" if offset else "wb") as file:
                file.seek(offset)
                file.write(data)
            digest.update(data)
            if last:
                self._keep(kind, name, partial, digest.hexdigest())
            else:
                self._arriving[kind] = size + len(data), digest
        except OSError as error:
            raise InputError(
                f"The server cannot store the file ({error.strerror}). Its disk may need room."
            ) from None
        finally:
            if kind not in self._arriving:
                with suppress(OSError):
                    partial.unlink()

    def _keep(self, kind: str, full_name: str, partial: Path, digest: str) -> None:
        name = shorten(full_name, 120)
        if Path(full_name).name.startswith("."):
            return self._pass_over(kind, name, "a hidden file")
        if is_litter(full_name):
            return self._pass_over(kind, name, "an index or the like, not data")
        others = [file for file in self.files if file.kind == kind]
        # Only a list of sites is corrected so. Other data often has one name in many folders.
        if kind == SITES and (old := [f for f in others if f.name == name and f.digest != digest]):
            self.remove([file.path for file in old])
            self._pass_over(kind, name, "the earlier copy, which the new one replaces")
        if same := next((file for file in others if file.digest == digest), None):
            self.files = [*(file for file in self.files if file is not same), same]
            why = "sent before" if same.name == name else f"the same content as {same.name}"
            return self._pass_over(kind, name, f"{why}, and listed once")
        path = partial.rename(self.new_path(kind, name))
        self.files.append(UploadedFile(kind, name, path, path.stat().st_size, digest))
        return None

    def adopt(self, kind: str, source: Path) -> Path:
        """Take in a file of the server's own, and return where it is stored. The source stays."""
        size = source.stat().st_size
        self.check_room(size, 1)
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.new_path(kind, source.name)
        try:
            path.hardlink_to(source)
        except OSError:  # it is on another disk
            shutil.copyfile(source, path)
        self.files.append(UploadedFile(kind, source.name, path, size, digest=""))
        return path

    def new_path(self, kind: str, name: str) -> Path:
        """Where to store a file that the visitor knows by `name`."""
        path = self.folder / stored_name(kind, len(self._names) + 1)
        self._names[path.name] = name
        return path

    def _pass_over(self, kind: str, name: str, why: str) -> None:
        if len(self.passed_over[kind]) < MOST_FILES:
            self.passed_over[kind][name] = why

    def remove(self, paths: Collection[Path]) -> None:
        """Delete these of its files. Their stored names are never used again."""
        if not self.is_published:
            gone = {file.path for file in self.files}.intersection(paths)
            for path in gone:
                path.unlink(missing_ok=True)
            had_weather = self.paths(WEATHER)
            self.files = [file for file in self.files if file.path not in gone]
            if had_weather and not self.paths(WEATHER):
                shutil.rmtree(self.scratch, ignore_errors=True)

    def discard(self) -> None:
        """Delete the files, unless they have become a dataset."""
        if self.folder.exists():
            with uploads_lock():
                if not self.is_published:
                    shutil.rmtree(self.folder, ignore_errors=True)

    def shown(self, text: str) -> Notice:
        return hide_server_paths(text, self._names)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Enclose all work on the files: it limits unpacking, and keeps paths out of messages."""
        with suppress(OSError):
            os.utime(self.folder)  # It is not abandoned.
        try:
            with within_limits(self.limit):
                yield
        except ZdsubError as error:
            raise InputError(self.shown(error.notice)) from None

    def publish(self, name: str, lines: list[str], registry: DatasetRegistry) -> None:
        """Build the entry's store and, if that succeeds, offer the dataset to all visitors."""
        catalog, draft = self.folder / FILE_NAME, self.folder / _DRAFT_FILE
        with self._building, self.reading():
            check_new_name(name, registry.entries()[0])
            if self.is_published:
                raise InputError("These files have been added already. Reload the page.")
            draft.unlink(missing_ok=True)
            add_entry(draft, name, lines)
            spec = load_catalog(draft).dataset(name)
            root = store_root(name, spec, catalog)
            shutil.rmtree(self.scratch, ignore_errors=True)
            try:
                open_entry(name, spec, catalog)
                checkpoint()
                with uploads_lock():
                    check_new_name(name, registry.entries()[0])
                    write_names(self.folder, self._names)
                    draft.rename(catalog)
            except BaseException:
                with suppress(ZdsubError):
                    remove_store_root(root)
                raise
