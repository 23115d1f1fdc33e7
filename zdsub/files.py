"""Files: the encoding of a text file, and output that appears whole or not at all."""

import codecs
import errno
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from zdsub.errors import InputError

LEGACY = "cp1252"
"""What Windows and Excel write in western Europe and the Americas. No file declares it."""

# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Unmarked UTF-16 of mostly Latin text has a zero in every other byte. As shares of all bytes:
_MANY_ZEROS, _FEW_ZEROS = 0.25, 0.02
# A run's lock, or one of its drafts. Those of earlier releases have no number and no lock.
_LEFTOVER = re.compile(r"(\.zdsub-[0-9a-f]{32})(-\d+)?(\.[^.]*)?")
_ABANDONED_SECONDS = 3600


def is_disk_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def size_text(size_bytes: float) -> str:
    """Such as "4 kB", "2.5 MB" or "120 GB"."""
    if size_bytes >= 1e9:
        number, unit = size_bytes / 1e9, "GB"
    elif size_bytes >= 1e6:
        number, unit = size_bytes / 1e6, "MB"
    else:
        number, unit = size_bytes / 1e3, "kB"
    digits = f"{number:.1f}".removesuffix(".0") if number < 10 else f"{number:,.0f}"
    return f"{digits} {unit}"


@contextmanager
def _locked(file: Path) -> Iterator[None]:
    """Hold a lock that the system frees if we are killed. Raises an OSError if it cannot."""
    from filelock import FileLock  # it takes longer to load than the command line

    with FileLock(file, timeout=0, thread_local=False):
        yield


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()


def _clear_leftovers(folder: Path) -> None:
    """Delete the drafts of runs that were killed."""
    runs: dict[Path, list[Path]] = {}
    with suppress(OSError):
        for file in folder.glob(".zdsub-*"):
            if named := _LEFTOVER.fullmatch(file.name):
                runs.setdefault(folder / f"{named[1]}.lock", []).append(file)
    for lock, files in runs.items():
        with suppress(OSError, NotImplementedError):
            if lock.exists():
                with _locked(lock):
                    pass  # so its run has ended
            elif any(time.time() - file.stat().st_mtime < _ABANDONED_SECONDS for file in files):
                continue
            for file in [*(each for each in files if each != lock), lock]:
                _remove(file)


@contextmanager
def _drafting_in(folder: Path) -> Iterator[str]:
    """Yield the start of names that no other run clears meanwhile.

    The lock is a file of its own, since HDF5 locks the drafts that it writes.
    """
    _clear_leftovers(folder)
    lock = folder / f".zdsub-{uuid.uuid4().hex}.lock"
    with ExitStack() as stack:
        stack.callback(_remove, lock)
        lock.touch()  # filelock would make a missing folder
        try:
            stack.enter_context(_locked(lock))
        except (OSError, NotImplementedError):  # its drafts then go by their age
            _remove(lock)
        yield lock.stem


@contextmanager
def replacing_together() -> Iterator[Callable[[Path], Path]]:
    """Yield a function that gives a draft path for a target.

    On success the drafts become their targets, in order. A failure keeps all the earlier files.
    What a killed run left in the same folders is cleared first.
    """
    drafts: dict[Path, Path] = {}
    stems: dict[Path, str] = {}
    locks, latest = ExitStack(), None

    def draft_for(target: Path) -> Path:
        nonlocal latest
        latest, real = target, Path(os.path.realpath(target))  # a link stays a link
        if real.is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        if real.parent not in stems:
            stems[real.parent] = locks.enter_context(_drafting_in(real.parent))
        draft = real.parent / f"{stems[real.parent]}-{len(drafts)}{target.suffix}"
        drafts[draft] = real
        draft.touch()
        return draft

    try:
        yield draft_for
        for draft, real in drafts.items():
            latest = real
            with draft.open("r+b") as file:  # some file systems report a full disk only here
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(real, draft)
        for draft, real in drafts.items():
            draft.replace(real)
    except OSError as error:
        if latest is None:
            raise
        raise InputError(
            f"Cannot write '{latest}': {error.strerror or error}. Choose a file in a folder that "
            "exists, can be written to and has room."
        ) from error
    finally:
        for draft in drafts:
            _remove(draft)
        locks.close()


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a draft path that becomes `target` on success. A failure keeps the earlier file."""
    with replacing_together() as draft_for:
        yield draft_for(target)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder '{folder}': {error.strerror}. Choose another."
        ) from error


def write_whole(target: Path, content: bytes) -> None:
    with replacing(target) as draft:
        draft.write_bytes(content)


def write_together(folder: Path, files: Iterable[tuple[str, bytes]]) -> list[str]:
    """Write all the files or none, so that a folder never mixes two runs. Returns their names."""
    make_folder(folder)
    names = []
    with replacing_together() as draft_for:
        for name, content in files:
            draft_for(folder / name).write_bytes(content)
            names.append(name)
    return names


def detect_encoding(head: bytes) -> str:
    """The codec for a file that starts with `head`, which may end in mid-character."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > _MANY_ZEROS * len(head) and min(even, odd) < _FEW_ZEROS * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"
