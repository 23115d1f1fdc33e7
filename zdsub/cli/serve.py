"""zdsub serve."""

import os
from pathlib import Path

import click

from zdsub.cli.options import catalog_option, scheduler_option


@click.command(context_settings={"ignore_unknown_options": True})
@catalog_option
@scheduler_option
@click.argument("panel_options", nargs=-1, type=click.UNPROCESSED)
def serve(catalog: Path | None, scheduler: str | None, panel_options: tuple[str, ...]) -> None:
    """Serve the dashboard, to this machine only unless --address says otherwise.

    Other options, such as --port, --prefix and --show, go to `panel serve`. They win over
    ZDSUB_ADDRESS, ZDSUB_PORT and ZDSUB_PREFIX. For a login, set PANEL_BASIC_AUTH to a password
    and PANEL_COOKIE_SECRET to a long random text.
    """
    from zdsub.catalog.loader import load_catalog

    os.environ["ZDSUB_CATALOG"] = str(load_catalog(catalog).path)
    if scheduler:
        os.environ["ZDSUB_SCHEDULER"] = scheduler

    from zdsub.server.panel_server import run_server

    run_server(panel_options)
