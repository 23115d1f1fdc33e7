"""What all visitors share, and our changes to the server: compression and addresses."""

import gzip
import os
from datetime import datetime
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

from panel.io.server import DocHandler
from tornado.web import StaticFileHandler

from zdsub.workspace.dataset_registry import DatasetRegistry

from .compat import send_as_written

_TEXTS = (".js", ".css")
_UNVERSIONED_SECONDS = 3600  # Tornado lets the browser keep a file with a version for years


@cache
def registry() -> DatasetRegistry:
    return DatasetRegistry(scheduler=os.environ.get("ZDSUB_SCHEDULER", "").strip() or None)


@lru_cache(maxsize=64)
def _compressed(path: str, _modified: datetime | None) -> bytes:
    return gzip.compress(Path(path).read_bytes(), compresslevel=6)


def _send_compressed(handler: Any, _path: str) -> None:
    headers = handler.request.headers
    if "Range" in headers:
        send_as_written(handler)
    if not handler.absolute_path.endswith(_TEXTS):
        return
    handler.add_header("Vary", "Accept-Encoding")
    if "v" not in handler.request.arguments:
        handler.set_header("Cache-Control", f"max-age={_UNVERSIONED_SECONDS}")
    if "gzip" in headers.get("Accept-Encoding", "") and "Range" not in headers:
        # Only when asked for, since Panel 1.11 sends a compressed copy of its own.
        content = partial(_compressed, handler.absolute_path, handler.modified)
        handler.set_header("Content-Encoding", "gzip")
        handler.get_content_size = lambda: len(content())
        handler.get_content = lambda *_file: content()


def compress_static_files() -> None:
    """Through the handlers' own hook, since `panel serve` has no option that reaches them."""
    StaticFileHandler.set_extra_headers = _send_compressed  # type: ignore[method-assign,assignment]


def drop_trailing_slash() -> None:
    """Panel answers at /app/, but the page's addresses are relative and hold only from /app."""
    authenticate = DocHandler.prepare

    async def prepare(self: Any) -> None:
        request, app = self.request, self.application_context.url
        if request.path.endswith(f"{app}/"):
            self.redirect(f"..{app}?{request.query}".removesuffix("?"))
        else:
            await authenticate(self)

    DocHandler.prepare = prepare  # type: ignore[method-assign]
