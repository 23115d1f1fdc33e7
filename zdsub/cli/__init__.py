"""The zdsub command. Commands import their work when they run, so that help is instant."""

import atexit
import gc
import os
import sys
from importlib import import_module

import click

from zdsub.errors import ZdsubError

USER_MISTAKE = 2

# Each command is the function in the module of its name, listed in the order of use.
_MODULES = (
    "serve",
    "init",
    "events",
    "build",
    "fit",
    "predict",
    "compare",
    "sites",
    "study",
    "report",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        return getattr(import_module(f"zdsub.cli.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except ZdsubError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(USER_MISTAKE)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="zdsub")
def main() -> None:
    """Learn where and when lightning strikes, by zero-deflated subsampling."""
    # Our own threads fill the cores; those of the linear algebra would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Walking the libraries' objects, on import and at exit, would cost a command two seconds.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console cannot print π₀
            stream.reconfigure(errors="backslashreplace")
