"""Streams of bytes from files, gzip and zip. Nothing is unpacked to disk."""

import gzip
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from zdsub.errors import InputError
from zdsub.files import detect_encoding
from zdsub.readers.sidecars import shapefile_name, sidecars_of
from zdsub.readers.unpacking import UnpackLimit
from zdsub.text import shorten

MAX_UNPACKED_BYTES = 50 * 10**9
MAX_RATIO = 200  # Tables of events pack 3 to 30 times.
ALWAYS_ALLOWED_BYTES = 50 * 10**6
MAX_WHOLE_BYTES = 500 * 10**6
MAX_MEMBERS = 100_000
MAX_NESTING = 3

_HEAD_BYTES = 1 << 17
_ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_PAPERWORK = re.compile(r"(read.?me|lisez.?moi|licen[cs]e).*|.*\.(pdf|md|html?|docx?)", re.I)


class Subject(NamedTuple):
    """For messages: what each row of a file is, and what it has besides its position."""

    noun: str
    key_column: str


EVENTS = Subject("event", "time")


@dataclass
class ByteSource:
    """A file, or something inside one."""

    name: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    unpack_limit: UnpackLimit
    subject: Subject = EVENTS
    nesting: int = 0
    is_paperwork: bool = False
    sidecars: dict[str, "ByteSource"] = field(default_factory=dict)
    """A shapefile's other parts, by suffix."""

    @cached_property
    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(_HEAD_BYTES)

    @property
    def is_all_head(self) -> bool:
        return len(self.head) < _HEAD_BYTES

    @cached_property
    def head_text(self) -> str:
        """The start as text with plain line ends, less a last line that may be cut short."""
        text = self.head.decode(detect_encoding(self.head), "replace")
        text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
        return text if self.is_all_head else text.rpartition("\n")[0] or text

    @contextmanager
    def open_text(self) -> Iterator[IO[str]]:
        with self.open() as stream:
            yield io.TextIOWrapper(stream, detect_encoding(self.head), "replace")

    def read_whole(self) -> bytes:
        """All the bytes, for formats that cannot be read piece by piece."""
        whole = io.BytesIO()
        with self.open() as stream:
            while piece := stream.read(1 << 22):
                whole.write(piece)
                check_whole_size(whole.tell())
        return whole.getvalue()

    def open_seekable(self) -> AbstractContextManager[IO[bytes]]:
        return io.BytesIO(self.read_whole()) if self.nesting else self.open()


def check_whole_size(size: int) -> None:
    """Refuse what is too large to be held in memory at once."""
    if size > MAX_WHOLE_BYTES:
        raise InputError(
            f"its format must be read whole, and it is larger than {MAX_WHOLE_BYTES / 1e6:,.0f} "
            "MB. Split it, or save it as CSV, JSON lines or Parquet, which are read in chunks."
        )


class _Metered(io.RawIOBase):
    """Counts what is really unpacked, whatever size the archive declares."""

    def __init__(self, stream: Any, claim: Callable[[int], None]) -> None:
        self._stream, self._claim, self._count = stream, claim, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size: int = self._stream.readinto(memoryview(buffer)[: 1 << 22])
        self._count += size
        self._claim(self._count)
        return size


def file_source(path: Path, name: str, subject: Subject = EVENTS) -> ByteSource:
    """The file at `path`, called `name` in messages."""
    if path.is_dir():
        raise InputError(f"it is a folder. Name the files in it, such as {path.name}/*.csv.")
    if not path.is_file():
        raise InputError(f"it is not a regular file. Save the {subject.noun}s to a file first.")
    limit = min(max(MAX_RATIO * path.stat().st_size, ALWAYS_ALLOWED_BYTES), MAX_UNPACKED_BYTES)
    refusal = (
        f"it unpacks to more than {limit / 1e6:,.0f} MB, the limit for a file of its size. "
        f"If it really holds {subject.noun}s, unpack it yourself or save it as CSV."
    )
    sidecars = {part.suffix.lower(): file_source(part, name, subject) for part in sidecars_of(path)}
    return ByteSource(
        name, lambda: path.open("rb"), UnpackLimit(limit, refusal, path), subject, sidecars=sidecars
    )


def is_paperwork(name: str) -> bool:
    """Whether a file of this name is a README, a licence or another document."""
    return bool(_PAPERWORK.fullmatch(name))


def is_zip(source: ByteSource) -> bool:
    return source.head.startswith(_ZIP_MARKS)


def unpack_source(source: ByteSource) -> Iterator[ByteSource]:
    """`source` itself, or what it holds if it is an archive. Read each before taking the next."""
    is_gzip = source.head.startswith(b"\x1f\x8b")
    if not is_gzip and not is_zip(source):
        yield source
    elif source.nesting >= MAX_NESTING:
        raise InputError(f"archives are nested more than {MAX_NESTING} deep. Unpack it first.")
    elif is_gzip:
        yield from unpack_source(_inner(source, source.name, object(), partial(_open_gzip, source)))
    else:
        with source.open_seekable() as stream, zipfile.ZipFile(stream) as archive:
            if "xl/workbook.xml" in archive.namelist():
                yield source
            elif "mimetype" in archive.namelist():
                raise InputError("it is an OpenDocument file. Save it as xlsx or CSV.")
            else:
                for member in _join_sidecars(members(source, archive)):
                    yield from [member] if member.is_paperwork else unpack_source(member)


def members(source: ByteSource, archive: zipfile.ZipFile) -> dict[zipfile.ZipInfo, ByteSource]:
    """The files in a zip, in name order, less those that an operating system adds."""
    if len(archive.infolist()) > MAX_MEMBERS:
        raise InputError(f"it holds more than {MAX_MEMBERS:,} files. Split it.")
    found = {}
    for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
        base = PurePosixPath(entry.filename).name
        if entry.is_dir() or base.startswith(("._", ".DS_Store", "Thumbs.db")):
            continue
        if entry.flag_bits & 1:
            raise InputError("it is protected by a password. Unpack it first.")
        # Python inflates the other methods without a bound on each step.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("it is not packed with zip's usual method (deflate). Unpack it first.")
        source.unpack_limit.claim(entry, entry.file_size)
        name = f"{source.name}/{shorten(entry.filename, 120)}"
        found[entry] = _inner(source, name, entry, partial(archive.open, entry))
        found[entry].is_paperwork = is_paperwork(base)
    return found


def _join_sidecars(found: dict[zipfile.ZipInfo, ByteSource]) -> Iterator[ByteSource]:
    by_name = {entry.filename.lower(): member for entry, member in found.items()}
    for entry, member in found.items():
        if main := by_name.get(shapefile_name(entry.filename).lower()):
            main.sidecars[PurePosixPath(entry.filename).suffix.lower()] = member
    return (m for e, m in found.items() if shapefile_name(e.filename).lower() not in by_name)


@contextmanager
def _open_gzip(source: ByteSource) -> Iterator[gzip.GzipFile]:
    with source.open() as stream, gzip.GzipFile(fileobj=stream) as unpacked:
        yield unpacked


def _inner(
    outer: ByteSource, name: str, key: object, opener: Callable[[], AbstractContextManager[Any]]
) -> ByteSource:
    @contextmanager
    def open_metered() -> Iterator[IO[bytes]]:
        with opener() as stream:
            yield io.BufferedReader(_Metered(stream, partial(outer.unpack_limit.claim, key)))

    return ByteSource(name, open_metered, outer.unpack_limit, outer.subject, outer.nesting + 1)
