"""Run by the server as it starts, so that no visitor waits for imports or kernels."""

import gc
import logging
import threading
from importlib import import_module

from tornado.websocket import WebSocketClosedError


def _is_news(record: logging.LogRecord) -> bool:
    """A visitor who closes their page in mid-update is no error."""
    return not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))


def on_server_loaded(_context: object) -> None:
    logging.getLogger("asyncio").addFilter(_is_news)
    from zdsub.cli.warm_up import load_kernels
    from zdsub.figures.pages import PAGES

    from .compat import accept_any_link, deliver_every_update
    from .logout import close_pages_at_logout

    deliver_every_update()
    accept_any_link()
    close_pages_at_logout()
    # All on this thread: packages with circular imports can fail when two threads load them.
    for name in (".session", *(f".pages.{page}" for page in PAGES)):
        import_module(name, __package__)
    for name in ("datashader", "zdsub.voxels.build", "zarr"):
        import_module(name)
    gc.freeze()  # or every closed page would have the collector walk all these modules again
    threading.Thread(target=load_kernels, name="zdsub-warm-up", daemon=True).start()
