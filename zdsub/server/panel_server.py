"""`panel serve` on the dashboard, in this process, with defaults that suit it."""

import errno
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from weakref import WeakSet

import click
from panel.command.serve import Serve
from panel.io.liveness import LivenessHandler
from tornado.ioloop import PeriodicCallback
from tornado.netutil import bind_sockets
from tornado.web import RedirectHandler

from zdsub.errors import InputError
from zdsub.server import hosting
from zdsub.server.login import TEMPLATES, settle_login

_SWEEP_MILLISECONDS = 1000
# How long a page may take to fetch its scripts and connect. It stays blank if it is later.
_ARRIVAL_MILLISECONDS = 60_000


def app_folder() -> Path:
    """The dashboard: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).absolute().parent.parent
    return package / "app" if (package / "app" / "main.py").is_file() else package.parent / "app"


def run_server(arguments: Sequence[str]) -> None:
    """Serve until interrupted. `arguments` are those of `panel serve`, and win over ours."""
    parser = ArgumentParser(prog="zdsub serve", usage="%(prog)s [options of panel serve]")
    command = _Dashboard(parser=parser)
    parser.set_defaults(
        address=None,
        port=None,
        prefix=hosting.prefix(),
        liveness=True,
        check_unused_sessions=_SWEEP_MILLISECONDS,
        unused_session_lifetime=_ARRIVAL_MILLISECONDS,
        **TEMPLATES,
    )
    options = parser.parse_args([str(app_folder()), *arguments])
    options.prefix = hosting.tidy_prefix(options.prefix)
    options.allow_websocket_origin = [*(options.allow_websocket_origin or []), *hosting.origins()]
    settle_login(options)
    _settle_address(options)
    command.invoke(options)


def _settle_address(options: Namespace) -> None:
    if options.unix_socket:
        options.port = hosting.DEFAULT_PORT  # Bokeh's sign that no port was asked for
        return
    if options.address is None:
        options.address = hosting.address()
    wanted = hosting.port() if options.port is None else options.port
    options.port = _free_port(options.address, wanted)
    hosts = {"localhost", hosting.LOOPBACK, hosting.local_host(options.address)}
    # Bokeh cannot read an IPv6 address as an origin.
    options.allow_websocket_origin += [f"{h}:{options.port}" for h in hosts if ":" not in h]


def _free_port(address: str, port: int) -> int:
    """`port` if it can be used; for 0, one that the system picks."""
    if not 0 <= port <= hosting.HIGHEST_PORT:
        raise InputError(f"--port must be a number up to {hosting.HIGHEST_PORT}, not {port}.")
    try:
        listeners = bind_sockets(port, address)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"Port {port} is in use, perhaps by another zdsub. Stop that program, "
                "or choose another port with --port or ZDSUB_PORT."
            ) from None
        raise InputError(
            f"Cannot listen on {address}, port {port} ({error.strerror}). "
            "Check --address and --port, or ZDSUB_ADDRESS and ZDSUB_PORT."
        ) from None
    port = listeners[0].getsockname()[1]
    for listener in listeners:
        listener.close()
    return port


class _Dashboard(Serve):
    def customize_kwargs(self, args: Namespace, server_kwargs: dict[str, Any]) -> dict[str, Any]:
        self._options = args
        try:
            kwargs = super().customize_kwargs(args, server_kwargs)
        except ValueError as error:  # Panel's way to say that options are missing or clash
            raise InputError(str(error)) from None
        for route in kwargs["extra_patterns"]:
            if route[1] is LivenessHandler:  # its ?endpoint= would run the dashboard for anyone
                route[2]["applications"] = {}
        if args.prefix:  # without its last slash, Panel's relative redirect would drop the prefix
            kwargs["extra_patterns"].append(
                ("", RedirectHandler, {"url": f"{args.prefix}/", "permanent": False})
            )
        return kwargs

    def customize_server(self, server: Any) -> Any:
        server.io_loop.add_callback(_free_closed_sessions, server)
        server.io_loop.add_callback(click.echo, _welcome(self._options))
        return super().customize_server(server)


def _free_closed_sessions(server: Any) -> None:
    """Bokeh waits as long for a closed page as for one that has yet to connect. We do not."""
    arrived: WeakSet[Any] = WeakSet()

    def sweep() -> None:
        for session in server.get_sessions():
            if session.connection_count:
                arrived.add(session)
            elif session in arrived:
                session.request_expiration()

    PeriodicCallback(sweep, _SWEEP_MILLISECONDS).start()


def _welcome(options: Namespace) -> str:
    if options.unix_socket:
        return f"zdsub is listening on {options.unix_socket}. Ctrl+C stops it."
    host = hosting.local_host(options.address)
    host = "localhost" if host in (hosting.LOOPBACK, "::1") else host
    scheme = "https" if options.ssl_certfile else "http"
    if ":" in host:  # IPv6
        host = f"[{host}]"
    url = f"{scheme}://{host}:{options.port}{options.prefix}/app"
    return f"zdsub is running at {url} (Ctrl+C stops it)"
