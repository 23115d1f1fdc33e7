"""A download as a list of files, each of which appears whole and is then never fetched again."""

import os
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from zdsub.errors import FetchError
from zdsub.files import make_folder, replacing, size_text
from zdsub.progress import Step, relabelled
from zdsub.voxels.home import home

KEPT_SECONDS = 3 * 24 * 3600


@dataclass(frozen=True)
class Piece:
    """`write` fetches it into a draft, and raises unless what came is what was expected.

    Its `path` must say all that decides its content, such as the box and the dates. The sizes may
    be estimates.
    """

    path: Path
    download_bytes: int
    disk_bytes: int
    write: Callable[[Path], None]


def cache_folder(name: str) -> Path:
    """A place for pieces that belong to no catalog. Those that have lain unused are deleted."""
    cache = home() / "downloads"
    with suppress(OSError):
        os.utime(cache / name)
    for folder in cache.glob("*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > KEPT_SECONDS:
                shutil.rmtree(folder)
    return cache / name


def missing(pieces: Sequence[Piece]) -> list[Piece]:
    return [piece for piece in pieces if not piece.path.exists()]


def size_statement(pieces: Sequence[Piece]) -> str:
    wanted = missing(pieces)
    if not wanted:
        return "Everything is here already."
    download = size_text(sum(piece.download_bytes for piece in wanted))
    disk = size_text(sum(piece.disk_bytes for piece in wanted))
    here = len(pieces) - len(wanted)
    kept = f" {here:,} of {len(pieces):,} files are here already." if here else ""
    return f"About {download} will be downloaded, and take about {disk} on disk.{kept}"


def fetch_pieces(pieces: Sequence[Piece], label: str) -> None:
    wanted = missing(pieces)
    for folder in {piece.path.parent for piece in wanted}:
        make_folder(folder)
        needed, free = sum(piece.disk_bytes for piece in wanted), shutil.disk_usage(folder).free
        if needed > free:
            raise FetchError(
                f"The files need about {size_text(needed)}, and their disk has {size_text(free)} "
                "free. Make room, or fetch less."
            )
    for done, piece in enumerate(wanted):
        if not piece.path.exists():  # another process may have fetched it meanwhile
            with relabelled(Step(label, done, len(wanted))), replacing(piece.path) as draft:
                piece.write(draft)
