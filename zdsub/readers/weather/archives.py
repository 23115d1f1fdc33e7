"""Unpacking ZIP, gzip and bzip2 files into the scratch folder: once, and within limits."""

import bz2
import gzip
import hashlib
import shutil
import stat
import tempfile
import zipfile
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path, PureWindowsPath
from typing import IO

from zdsub.errors import InputError
from zdsub.files import size_text
from zdsub.progress import checkpoint
from zdsub.readers.unpacking import UnpackLimit, claim_for_upload
from zdsub.readers.weather import limits

ZARR_MARKERS = ("zarr.json", ".zgroup")


def _limits_for(archive: Path, free: int) -> list[UnpackLimit]:
    most = limits.max_unpacked_bytes()
    too_large = (
        f"it unpacks to more than the limit of {most / 1e9:g} GB. "
        "Unpack it yourself, or raise ZDSUB_MAX_UNPACKED_GB."
    )
    no_room = (
        f"unpacking it needs more than the {size_text(free)} that are free. "
        "Make room, or set ZDSUB_HOME to a larger disk."
    )
    return [UnpackLimit(most, too_large, archive), UnpackLimit(free, no_room)]


def _claim(room: list[UnpackLimit], size: int) -> None:
    for limit in room:
        limit.claim("content", size)


def _copy(source: IO[bytes] | BufferedIOBase, target: Path, room: list[UnpackLimit]) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("xb") as sink:
        while block := source.read(1 << 22):
            checkpoint()
            _claim(room, sink.tell() + len(block))
            sink.write(block)


def _unzip(path: Path, folder: Path, room: list[UnpackLimit]) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.check_size("members", len(members), limits.MAX_ARCHIVE_MEMBERS)
        # zipfile never yields more of a member than its declared size.
        _claim(room, sum(member.file_size for member in members))
        wanted = {}
        for member in members:
            name = PureWindowsPath(member.filename)  # Splits at both kinds of slash.
            if name.anchor or ".." in name.parts or stat.S_ISLNK(member.external_attr >> 16):
                raise InputError(
                    f"its member {member.filename!r} is a link, or a path that leaves the archive. "
                    "Make the ZIP again from plain files."
                )
            if member.flag_bits & 1:
                raise InputError("it is protected by a password. Unpack it yourself.")
            if not member.is_dir() and "__MACOSX" not in name.parts:
                wanted[name.parts] = member
        for parts, member in wanted.items():
            with archive.open(member) as source:
                _copy(source, folder.joinpath(*parts), room)


def _contents(folder: Path) -> Iterator[Path]:
    if folder.is_file() or any((folder / name).is_file() for name in ZARR_MARKERS):
        yield folder
    else:
        for child in sorted(folder.iterdir()):
            yield from _contents(child)


def _size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def unpack_archive(path: Path, kind: str, scratch: Path) -> list[tuple[str, Path]]:
    """The name and place of each file or Zarr folder in an archive."""
    status = path.stat()
    version = f"{path} {status.st_size} {status.st_mtime_ns}".encode(errors="replace")
    folder = scratch.absolute() / f"unpacked-{hashlib.sha256(version).hexdigest()[:20]}"
    if folder.exists():
        claim_for_upload(path, _size(folder))
    else:
        scratch.mkdir(parents=True, exist_ok=True)
        room = _limits_for(path, shutil.disk_usage(scratch).free)
        with tempfile.TemporaryDirectory(dir=scratch) as holder:
            draft = Path(holder) / "draft"
            draft.mkdir()
            if kind == "zip":
                _unzip(path, draft, room)
            else:
                with gzip.open(path) if kind == "gzip" else bz2.open(path) as source:
                    _copy(source, draft / "content", room)
            try:
                draft.rename(folder)
            except OSError:
                if not folder.exists():  # Otherwise another thread got there first.
                    raise
    return [
        ("/".join(member.relative_to(folder).parts) if kind == "zip" else "", member)
        for member in _contents(folder)
    ]
