"""Scripts and style sheets travel compressed, and stay in the browser's cache."""

import gzip
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from tornado.web import StaticFileHandler

_TEXTS = (".js", ".css")
_UNVERSIONED_SECONDS = 3600  # Tornado lets the browser keep a file with a version for years


@lru_cache(maxsize=64)
def _compressed(path: str, _modified: datetime | None) -> bytes:
    return gzip.compress(Path(path).read_bytes(), compresslevel=6)


def _send_compressed(handler: Any, _path: str) -> None:
    if not handler.absolute_path.endswith(_TEXTS):
        return
    headers = handler.request.headers
    handler.add_header("Vary", "Accept-Encoding")
    if "v" not in handler.request.arguments:
        handler.set_header("Cache-Control", f"max-age={_UNVERSIONED_SECONDS}")
    if "gzip" in headers.get("Accept-Encoding", "") and "Range" not in headers:
        content = _compressed(handler.absolute_path, handler.modified)
        handler.set_header("Content-Encoding", "gzip")
        handler.get_content_size = lambda: len(content)
        handler.get_content = lambda *_file: content


def compress_static_files() -> None:
    """Through the handlers' own hook, since `panel serve` has no option that reaches them."""
    StaticFileHandler.set_extra_headers = _send_compressed  # type: ignore[method-assign,assignment]
