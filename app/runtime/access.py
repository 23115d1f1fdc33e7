"""Where a visitor signs out, and who may upload.

A reverse proxy makes everyone look local, so any sign of one means that nobody may.
"""

import ipaddress
import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any
from urllib.parse import urlsplit

import panel as pn
from bokeh.settings import settings

from zdsub.errors import InputError

from .compat import open_sockets, page_request

_FORWARDING = ("forwarded", "via", "x-real-ip", "x-forwarded-", "x-scheme")
# Short, since the server accepts abbreviations: --use-xheaders and --root-path.
_PROXY_OPTIONS = ("--use-x", "--root", "--unix")
_INSTEAD = "Whoever runs it can set ZDSUB_UPLOADS=on, or add your files with `zdsub init`."


def sign_out_url() -> str | None:
    """For the session that is being built, or None without a login.

    It is relative to the page, since a proxy may show the server under another path.
    """
    context: Any = pn.state.curdoc and pn.state.curdoc.session_context
    if not getattr(context, "logout_url", None):
        return None
    prefix = context.request.path.rpartition(context.server_context.application_context.url)[0]
    return context.logout_url.removeprefix(f"{prefix}/")


def require_uploads_allowed(session_context: Any) -> None:
    """Call it for every message and every build: a hidden form stops nobody."""
    setting = os.environ.get("ZDSUB_UPLOADS", "").strip().lower() or "local"
    if setting not in ("local", "on", "off"):
        raise InputError("Uploads are off, since ZDSUB_UPLOADS is none of local, on and off.")
    if setting == "off":
        raise InputError(f"Uploads are turned off on this server. {_INSTEAD}")
    if setting == "local" and not _is_local_session(session_context):
        raise InputError(
            "This server takes uploads only from its own machine, and only when it is not set up "
            f"for a proxy or for other hosts. {_INSTEAD}"
        )


def _is_local_session(context: Any) -> bool:
    # If a later Bokeh moves the real requests, nobody is local.
    try:
        sockets = open_sockets(context)
        requests = [page_request(context), *(socket.request for socket in sockets)]
        server = sockets[0].application
        origins = [*server.websocket_origins, *settings.allowed_ws_origin()]
        return is_private_server(origins, server.prefix, sys.orig_argv) and all(
            is_local_request(request.remote_ip, request.headers.get_all()) for request in requests
        )
    except (AttributeError, IndexError):
        return False


def is_private_server(origins: Iterable[str], prefix: str, command_line: Sequence[str]) -> bool:
    """Whether nothing says that the server is meant to be reached from elsewhere."""
    has_proxy_option = any(word.startswith(_PROXY_OPTIONS) for word in command_line)
    return not prefix and not has_proxy_option and all(map(_names_loopback, origins))


def is_local_request(peer: str, headers: Iterable[tuple[str, str]]) -> bool:
    """Whether it comes straight from this machine, and from a page of this machine."""
    pairs = [(name.lower(), value) for name, value in headers]
    hosts = [value for name, value in pairs if name == "host"]
    origins = [value.partition("://")[2] for name, value in pairs if name == "origin"]
    return (
        _is_loopback(peer)
        and not any(name.startswith(_FORWARDING) for name, _ in pairs)
        and len(hosts) == 1
        and _names_loopback(hosts[0])
        # A proxy that rewrites Host leaves the page's own address in Origin.
        and all(origin.lower() == hosts[0].lower() for origin in origins)
    )


def _names_loopback(host_and_port: str) -> bool:
    try:
        host = urlsplit(f"//{host_and_port}").hostname or ""
    except ValueError:
        return False
    return "@" not in host_and_port and (host == "localhost" or _is_loopback(host))


def _is_loopback(address: str) -> bool:
    try:
        parsed = ipaddress.ip_address(address)
    except ValueError:
        return False
    return (getattr(parsed, "ipv4_mapped", None) or parsed).is_loopback
