"""The way between a visitor's page and the threads that work for it, failures included."""

import logging
import threading
from collections.abc import Awaitable, Callable
from typing import Any

import panel as pn
from panel.io.state import set_curdoc

from zdsub.errors import ZdsubError
from zdsub.files import is_disk_full
from zdsub.uploads.receiving import hide_server_paths

_LOOK_SECONDS = 2
_SCRIPTS_SECONDS = 0.3  # for a new visitor's scripts to go out, which work would slow threefold

_log = logging.getLogger("zdsub")


class Dispatcher:
    """Make it on the page. Outside a server, as in tests, everything runs at once."""

    def __init__(self) -> None:
        self._document: Any = pn.state.curdoc
        self._session: Any = self._document and self._document.session_context
        self.is_live = self._session is not None
        self._loaded = False

    def in_background(self, work: Callable[[], None]) -> None:
        """Run `work` on a thread of its own, so that it waits for no other visitor's."""
        if not self.is_live:
            work()
            return
        is_connected = self._session.session and self._session.session.connection_count
        thread = threading.Timer(0 if is_connected else _SCRIPTS_SECONDS, work)
        thread.name, thread.daemon = "zdsub-job", True
        thread.start()

    def soon(self, action: Callable[[], None]) -> None:
        """Run an `action` that only reads after the present event, even while the page loads."""
        if not self.is_live:
            action()
            return

        async def locked(_document: Any) -> None:
            action()

        self._schedule(locked)

    def on_page(self, action: Callable[[], object]) -> None:
        """From any thread, run `action` where it may change the page, once that has loaded."""
        if not self.is_live:
            action()
            return

        def change() -> None:
            self._loaded = True
            with pn.io.hold(self._document):
                action()

        async def locked(document: Any) -> None:
            with set_curdoc(document):
                change() if pn.state.loaded else pn.state.onload(change)

        self._schedule(locked)

    def on_change(self, read: Callable[[], object], action: Callable[[], object]) -> None:
        """Run `action` on the page whenever `read`, which must be quick, gives something new."""
        if not self.is_live:
            return
        loop = self._session.server_context.application_context.io_loop

        def look(before: object) -> None:
            if not self._session.destroyed:
                if (now := read()) != before:
                    self.on_page(action)
                loop.call_later(_LOOK_SECONDS, look, now)

        loop.call_later(_LOOK_SECONDS, look, read())

    def _schedule(self, locked: Callable[[Any], Awaitable[None]]) -> None:
        # Straight to the event loop: a next-tick callback is lost if the document is on hold.
        if not self._session.destroyed:
            loop = self._session.server_context.application_context.io_loop
            loop.add_callback(self._session.with_locked_document, locked)

    @property
    def is_closed(self) -> bool:
        """Whether the visitor has left. The server ends their session only some time later."""
        return self._loaded and self._session.session.connection_count == 0


def error_message(error: Exception) -> str:
    """A sentence for the visitor. Anything but a user's mistake also goes to the server's log."""
    if isinstance(error, ZdsubError):
        return hide_server_paths(error.notice, {})
    if is_disk_full(error):
        return "The server's disk is full. Try again once it has room."
    _log.error("A dashboard job failed", exc_info=error)
    if isinstance(error, MemoryError):
        return "The server ran out of memory. Choose a smaller selection."
    return f"This failed unexpectedly ({type(error).__name__}). The server's log has the details."
