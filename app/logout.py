"""Logging out also ends the pages that are still open. Panel only deletes the cookies."""

from typing import Any

from panel.auth import LogoutHandler

from .compat import open_sockets


def close_pages_at_logout() -> None:
    LogoutHandler.prepare = _close_pages  # type: ignore[method-assign, assignment]


def _close_pages(handler: Any) -> None:
    if (user := handler.get_signed_cookie("user")) is None:
        return
    server = handler.application
    for path in server.app_paths:
        for session in server.get_sessions(path):
            for socket in open_sockets(session.document.session_context):
                if socket.get_signed_cookie("user") == user:
                    socket.close()
