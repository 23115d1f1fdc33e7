"""Run by the server as it starts, so that no visitor waits for imports or kernels."""

import gc
import logging
import os
import sys
import threading
from importlib import import_module

from tornado.websocket import WebSocketClosedError

from zdsub.server.login.sessions import guard_sessions

_GC_THRESHOLDS = (5000, 10, 200)  # at Python's, each page sets off a full collection of 0.3 s
_TURN_SECONDS = 0.0005  # how long a kernel's thread waits for the GIL, twice for each block
# Aids to development that slow each opening and each click. Set them to true to have them.
_BOKEH_CHECKS = ("BOKEH_PERFORM_ERROR_DIAGNOSTICS", "BOKEH_VALIDATE_DOC")
# The first visitor would wait for these, which are otherwise imported on first use.
_IMPORTED_LATE = (
    "colorcet",
    "datashader",
    "h5py",
    "matplotlib.figure",
    "zarr",
    "zdsub.voxels.build",
)


def _is_news(record: logging.LogRecord) -> bool:
    """A visitor who closes their page in mid-update is no error."""
    return not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))


def on_server_loaded(_context: object) -> None:
    guard_sessions()  # first, since the server carries on after a failure here
    logging.getLogger("asyncio").addFilter(_is_news)
    for name in _BOKEH_CHECKS:
        os.environ.setdefault(name, "false")
    from zdsub.server.compiling import start_compiling

    compiler = start_compiling()  # before the imports, which leave a core idle
    from zdsub.cli.warm_up import load_kernels
    from zdsub.figures.view import PAGES
    from zdsub.memory import reuse_free_memory, share_free_memory

    from .runtime.compat import (
        accept_any_link,
        answer_at_once,
        deliver_every_update,
        leave_out_unused_scripts,
        list_resources_once,
    )
    from .runtime.server import compress_static_files, drop_trailing_slash

    share_free_memory()
    reuse_free_memory()
    deliver_every_update()
    accept_any_link()
    answer_at_once()
    leave_out_unused_scripts()
    list_resources_once()
    compress_static_files()
    drop_trailing_slash()
    # All on this thread: packages with circular imports can fail when two threads load them.
    for name in (".session", *(f".pages.{page}" for page in PAGES)):
        import_module(name, __package__)
    for name in _IMPORTED_LATE:
        import_module(name)
    gc.freeze()  # or every closed page would have the collector walk all these modules again
    gc.set_threshold(*_GC_THRESHOLDS)
    sys.setswitchinterval(_TURN_SECONDS)
    threading.Thread(
        target=load_kernels, args=[compiler], name="zdsub-warm-up", daemon=True
    ).start()
