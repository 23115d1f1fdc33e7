"""An exception as a sentence that a visitor may see."""

import logging

from zdsub.errors import ZdsubError
from zdsub.files import is_disk_full
from zdsub.uploads.receiving import hide_server_paths

_log = logging.getLogger("zdsub")


def error_message(error: Exception) -> str:
    """A sentence for the visitor. Anything but a user's mistake also goes to the server's log."""
    if isinstance(error, ZdsubError):
        return hide_server_paths(str(error), {})
    if is_disk_full(error):
        return "The server's disk is full. Try again once it has room."
    _log.error("A dashboard job failed", exc_info=error)
    if isinstance(error, MemoryError):
        return "The server ran out of memory. Choose a smaller selection."
    return f"This failed unexpectedly ({type(error).__name__}). The server's log has the details."
