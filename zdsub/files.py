"""Files: the encoding of a text file, and output that appears whole or not at all."""

import codecs
import errno
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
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
def replacing_together() -> Iterator[Callable[[Path], Path]]:
    """Yield a function that gives a draft path for a target.

    On success the drafts become their targets, in order. A failure keeps all the earlier files.
    """
    drafts: dict[Path, Path] = {}
    latest = None

    def draft_for(target: Path) -> Path:
        nonlocal latest
        latest, real = target, Path(os.path.realpath(target))  # a link stays a link
        if real.is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        draft = real.parent / f".zdsub-{uuid.uuid4().hex}{target.suffix}"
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
            with suppress(OSError):
                draft.unlink()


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
