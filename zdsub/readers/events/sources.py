"""Streams of bytes from files and archives, by the rules of `unpacking`. Nothing goes to disk."""

import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from zdsub.errors import InputError
from zdsub.files import detect_encoding
from zdsub.readers import unpacking
from zdsub.readers.sidecars import shapefile_name, sidecars_of
from zdsub.readers.unpacking import UnpackLimit, is_paperwork
from zdsub.text import shorten

MAX_WHOLE_BYTES = 500 * 10**6

_HEAD_BYTES = 1 << 17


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
        """All the bytes, for formats that cannot be read in chunks."""
        whole = io.BytesIO()
        with self.open() as stream:
            while block := stream.read(unpacking.BLOCK_BYTES):
                whole.write(block)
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
        size: int = self._stream.readinto(memoryview(buffer)[: unpacking.BLOCK_BYTES])
        self._count += size
        self._claim(self._count)
        return size


def file_source(path: Path, name: str, subject: Subject = EVENTS) -> ByteSource:
    """The file at `path`, called `name` in messages."""
    if path.is_dir():
        raise InputError(f"it is a folder. Name the files in it, such as {path.name}/*.csv.")
    if not path.is_file():
        raise InputError(f"it is not a regular file. Save the {subject.noun}s to a file first.")
    limit = unpacking.stream_limit(path, subject.noun)
    sidecars = {part.suffix.lower(): file_source(part, name, subject) for part in sidecars_of(path)}
    return ByteSource(name, lambda: path.open("rb"), limit, subject, sidecars=sidecars)


def is_zip(source: ByteSource) -> bool:
    return unpacking.archive_kind(source.head) == "zip"


def unpack_source(source: ByteSource) -> Iterator[ByteSource]:
    """`source` itself, or what it holds if it is an archive. Read each before taking the next."""
    kind = unpacking.archive_kind(source.head)
    if kind is None:
        yield source
        return
    unpacking.refuse_deep_stream(source.nesting)
    if kind != "zip":
        opener = partial(_open_compressed, source, kind)
        yield from unpack_source(_inner(source, source.name, object(), opener))
        return
    with source.open_seekable() as stream, zipfile.ZipFile(stream) as archive:
        if "xl/workbook.xml" in archive.namelist():
            yield source
        elif "mimetype" in archive.namelist():
            raise InputError("it is an OpenDocument file. Save it as xlsx or CSV.")
        else:
            for member in _join_sidecars(members(source, archive)):
                yield from [member] if member.is_paperwork else unpack_source(member)


def members(source: ByteSource, archive: zipfile.ZipFile) -> dict[zipfile.ZipInfo, ByteSource]:
    """The files in a zip, as sources."""
    found = {}
    for entry in unpacking.zip_members(archive):
        source.unpack_limit.claim(entry, entry.file_size)
        name = f"{source.name}/{shorten(entry.filename, 120)}"
        found[entry] = _inner(source, name, entry, partial(archive.open, entry))
        found[entry].is_paperwork = is_paperwork(unpacking.member_path(entry).name)
    return found


def _join_sidecars(found: dict[zipfile.ZipInfo, ByteSource]) -> Iterator[ByteSource]:
    by_name = {entry.filename.lower(): member for entry, member in found.items()}
    for entry, member in found.items():
        if main := by_name.get(shapefile_name(entry.filename).lower()):
            main.sidecars[PurePosixPath(entry.filename).suffix.lower()] = member
    return (m for e, m in found.items() if shapefile_name(e.filename).lower() not in by_name)


@contextmanager
def _open_compressed(source: ByteSource, kind: str) -> Iterator[io.BufferedIOBase]:
    with source.open() as stream, unpacking.decompressed(stream, kind) as unpacked:
        yield unpacked


def _inner(
    outer: ByteSource, name: str, key: object, opener: Callable[[], AbstractContextManager[Any]]
) -> ByteSource:
    @contextmanager
    def open_metered() -> Iterator[IO[bytes]]:
        with opener() as stream:
            yield io.BufferedReader(_Metered(stream, partial(outer.unpack_limit.claim, key)))

    return ByteSource(name, open_metered, outer.unpack_limit, outer.subject, outer.nesting + 1)
