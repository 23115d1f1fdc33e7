"""The rules for archives: what is one, which of its members count, and how much may come out.

`events.sources` reads members as streams, and `weather.archives` writes them to disk, since the
libraries for weather need real files. Only the limits on size, nesting and method differ.
"""

import bz2
import gzip
import os
import re
import stat
import zipfile
import zlib
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path, PureWindowsPath
from typing import IO

from zdsub.errors import InputError
from zdsub.files import size_text
from zdsub.text import shorten

MAX_MEMBERS = 200_000

MAX_STREAMED_NESTING = 3
MAX_STREAMED_BYTES = 50 * 10**9
MAX_STREAMED_RATIO = 200  # Tables of events pack 3 to 30 times.
ALWAYS_ALLOWED_BYTES = 50 * 10**6

DEFAULT_UNPACKED_GB = 50.0

BLOCK_BYTES = 1 << 22
"""How much is unpacked between two checks of a limit."""

DAMAGE_ERRORS = (EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, OSError)
"""What unpacking a damaged archive raises. An OSError with an `errno` is the system's own."""

_MARKS = {
    "zip": re.compile(rb"PK(\x03\x04|\x05\x06)"),
    "gzip": re.compile(rb"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh[1-9]"),
}
ARCHIVE_KINDS = tuple(_MARKS)
# xz, 7-Zip, RAR and Zstandard.
_UNREAD_MARKS = (b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd")
_TAR_MARK_AT = 257
_ENCRYPTED = 1  # a flag of a ZIP's member
_SYSTEM_FILES = ("._", ".DS_Store", "Thumbs.db")
_PAPERWORK = re.compile(r"(read.?me|lisez.?moi|licen[cs]e).*|.*\.(pdf|md|html?|docx?)", re.I)


def archive_kind(head: bytes) -> str | None:
    """Whether a file that starts with `head` is a "zip", a "gzip" or a "bzip2"."""
    return next((kind for kind, mark in _MARKS.items() if mark.match(head)), None)


def refuse_other_archives(head: bytes) -> None:
    """Name the kinds that are not unpacked, which would otherwise pass for unknown formats."""
    if head.startswith(_UNREAD_MARKS):
        raise InputError("it is an archive other than gzip, bzip2 or zip. Unpack it first.")
    if head.startswith(b"ustar", _TAR_MARK_AT):
        raise InputError("it is a tar archive. Unpack it first.")


def decompressed(stream: IO[bytes], kind: str) -> BufferedIOBase:
    """The one file in a gzip or a bzip2."""
    return gzip.GzipFile(fileobj=stream) if kind == "gzip" else bz2.BZ2File(stream)


def zip_members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """The files in a ZIP, in name order, less those that an operating system adds."""
    if len(archive.infolist()) > MAX_MEMBERS:
        raise InputError(f"it holds more than {MAX_MEMBERS:,} files. Split it.")
    members = []
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        path = member_path(member)
        if member.is_dir() or "__MACOSX" in path.parts or path.name.startswith(_SYSTEM_FILES):
            continue
        if member.flag_bits & _ENCRYPTED:
            raise InputError("it is protected by a password. Unpack it first.")
        members.append(member)
    return members


def member_path(member: zipfile.ZipInfo) -> PureWindowsPath:
    """Split at both kinds of slash."""
    return PureWindowsPath(member.filename)


def refuse_escape(member: zipfile.ZipInfo) -> None:
    """Call it before a member is written to disk."""
    path = member_path(member)
    if path.anchor or ".." in path.parts or stat.S_ISLNK(member.external_attr >> 16):
        raise InputError(
            f"its member {member.filename!r} is a link, or a path that leaves the archive. "
            "Make the ZIP again from plain files."
        )


def is_paperwork(name: str) -> bool:
    """Whether a file of this name is a README, a licence or another document."""
    return bool(_PAPERWORK.fullmatch(name))


def refuse_unusual_method(member: zipfile.ZipInfo) -> None:
    """Call it before a member is streamed. Python inflates others with no bound on each step."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("it is not packed with zip's usual method (deflate). Unpack it first.")


def refuse_deep_stream(nesting: int) -> None:
    """Call it for an archive that lies inside `nesting` others."""
    if nesting >= MAX_STREAMED_NESTING:
        raise InputError(
            f"archives are nested more than {MAX_STREAMED_NESTING} deep. Unpack it first."
        )


def refuse_archive_on_disk(name: str, kind: str | None) -> None:
    """Call it for each member on disk, where every level of nesting would take room of its own."""
    if kind in ARCHIVE_KINDS:
        raise InputError(f"{name} is an archive inside an archive. Unpack the outer one.")


def damage_text(error: BaseException) -> str:
    """What to say of a file that a library could not read to its end."""
    return f"it is damaged or incomplete ({shorten(str(error), 150)}). Download or export it again."


@dataclass
class UnpackLimit:
    """How many bytes some streams may unpack to in all. `refusal` is the error beyond that.

    With `file`, they are the members of that file, and count towards the limit of its upload too.
    """

    limit: float
    refusal: str
    file: Path | None = None
    used: int = 0
    _sizes: dict[Hashable, int] = field(default_factory=dict)

    def claim(self, stream: Hashable, size: int) -> None:
        """Record that `stream` holds at least `size` bytes. Reading it again costs nothing."""
        known = self._sizes.get(stream, 0)
        self._sizes[stream] = max(size, known)
        self.used += max(size - known, 0)
        if self.file:
            claim_for_upload(self.file, self.used)
        if self.used > self.limit:
            raise InputError(self.refusal)


def stream_limit(file: Path, noun: str) -> UnpackLimit:
    """For a table of `noun`s that is read in place."""
    limit = max(MAX_STREAMED_RATIO * file.stat().st_size, ALWAYS_ALLOWED_BYTES)
    limit = min(limit, MAX_STREAMED_BYTES)
    refusal = (
        f"it unpacks to more than {limit / 1e6:,.0f} MB, the limit for a file of its size. "
        f"If it really holds {noun}s, unpack it yourself or save it as CSV."
    )
    return UnpackLimit(limit, refusal, file)


def disk_limits(file: Path, free: int) -> list[UnpackLimit]:
    """For an archive that is unpacked onto a disk with `free` bytes."""
    setting = os.environ.get("ZDSUB_MAX_UNPACKED_GB", "").strip()
    try:
        most = int(float(setting or DEFAULT_UNPACKED_GB) * 1e9)
    except (ValueError, OverflowError):
        raise InputError(f"ZDSUB_MAX_UNPACKED_GB must be a number, not {setting!r}.") from None
    too_large = (
        f"it unpacks to more than the limit of {most / 1e9:g} GB. "
        "Unpack it yourself, or raise ZDSUB_MAX_UNPACKED_GB."
    )
    no_room = (
        f"unpacking it needs more than the {size_text(free)} that are free. "
        "Make room, or set ZDSUB_HOME, or TMPDIR for a forecast, to a larger disk."
    )
    return [UnpackLimit(most, too_large, file), UnpackLimit(free, no_room)]


_upload_limit: ContextVar[UnpackLimit | None] = ContextVar("zdsub_unpacking", default=None)


def claim_for_upload(file: Path, size: int) -> None:
    """Say that `file` unpacks to at least `size` bytes, which matters if it is a visitor's."""
    if upload := _upload_limit.get():
        upload.claim(file, size)


@contextmanager
def unpacking_at_most(limit: int) -> Iterator[None]:
    """Hold all that the enclosed work unpacks, on this thread, to `limit` bytes."""
    refusal = (
        f"together the files unpack to more than {limit / 1e6:,.0f} MB, the limit for an upload. "
        "Add fewer years or a smaller region, or use `zdsub init`."
    )
    token = _upload_limit.set(UnpackLimit(limit, refusal))
    try:
        yield
    finally:
        _upload_limit.reset(token)
