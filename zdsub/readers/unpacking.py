"""Limits on what archives unpack to: each file by itself, and a visitor's files together."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from zdsub.errors import InputError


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
