"""Unpacking archives into the scratch folder: once, and by the rules of `unpacking`."""

import hashlib
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from zdsub.errors import InputError
from zdsub.progress import checkpoint
from zdsub.readers import unpacking
from zdsub.readers.unpacking import UnpackLimit, claim_for_upload

ZARR_MARKERS = ("zarr.json", ".zgroup")


def _claim(room: list[UnpackLimit], size: int) -> None:
    for limit in room:
        limit.claim("content", size)


def _copy(source: IO[bytes] | BufferedIOBase, target: Path, room: list[UnpackLimit]) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("xb") as sink:
        while block := source.read(unpacking.BLOCK_BYTES):
            checkpoint()
            _claim(room, sink.tell() + len(block))
            sink.write(block)


def _unzip(path: Path, folder: Path, room: list[UnpackLimit]) -> None:
    with zipfile.ZipFile(path) as archive:
        members = unpacking.zip_members(archive)
        # zipfile never yields more of a member than its declared size.
        _claim(room, sum(member.file_size for member in members))
        for member in members:
            unpacking.refuse_escape(member)
        # Of members with one name, the last counts.
        wanted = {unpacking.member_path(member).parts: member for member in members}
        for parts, member in wanted.items():
            with archive.open(member) as source:
                _copy(source, folder.joinpath(*parts), room)


def _unpack(path: Path, kind: str, folder: Path, room: list[UnpackLimit]) -> None:
    try:
        if kind == "zip":
            _unzip(path, folder, room)
        else:
            with path.open("rb") as packed, unpacking.decompressed(packed, kind) as source:
                _copy(source, folder / "content", room)
    except unpacking.DAMAGE_ERRORS as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(unpacking.damage_text(error)) from error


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
        room = unpacking.disk_limits(path, shutil.disk_usage(scratch).free)
        with tempfile.TemporaryDirectory(dir=scratch) as holder:
            draft = Path(holder) / "draft"
            draft.mkdir()
            _unpack(path, kind, draft, room)
            try:
                draft.rename(folder)
            except OSError:
                if not folder.exists():  # Otherwise another thread got there first.
                    raise
    return [
        ("/".join(member.relative_to(folder).parts) if kind == "zip" else "", member)
        for member in _contents(folder)
    ]
