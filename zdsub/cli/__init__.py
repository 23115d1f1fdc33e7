"""The zdsub command. Commands import their work when they run, so that help is instant."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from functools import partial
from importlib import import_module

import click

from zdsub.cli.output import in_flags, print_warnings
from zdsub.errors import ZdsubError
from zdsub.files import is_disk_full
from zdsub.memory import reuse_free_memory

USER_MISTAKE = 2
_UNWINDING_SECONDS = 5  # Docker waits for ten
_IMPORTING_SECONDS = 3

# Each command's module and function, in the order of use.
_COMMANDS = {
    "serve": "serve.serve",
    "fetch": "fetch.fetch",
    "init": "init.init",
    "events": "events.events",
    "build": "datasets.build",
    "fit": "fit.fit",
    "verify": "verify.verify",
    "predict": "predict.predict",
    "compare": "compare.compare",
    "sites": "sites.sites",
    "study": "study.study",
    "report": "report.report",
    "list": "datasets.list_",
    "edit": "edit.edit",
    "remove": "datasets.remove",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module, function = _COMMANDS[cmd_name].split(".")
        return getattr(import_module(f"zdsub.cli.{module}"), function)

    def invoke(self, ctx: click.Context) -> object:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
            _warn_of_uploads_in_cache()
            return result
        except ZdsubError as error:
            click.echo(f"Error: {in_flags(error.notice)}", err=True)
        except OSError as error:
            if not is_disk_full(error):
                raise
            place = f" '{error.filename}'" if error.filename else ""
            click.echo(f"Error: Cannot write{place}: {error.strerror}. Make room.", err=True)
            _drop_unwritten_output()
        _warn_of_uploads_in_cache()
        ctx.exit(USER_MISTAKE)


def _warn_of_uploads_in_cache() -> None:
    """Last, where it is seen: whoever clears the cache would lose them."""
    from zdsub.voxels.uploads_folder import move_out_of_cache

    print_warnings(move_out_of_cache())


def _drop_unwritten_output() -> None:
    """Or Python would try it again at exit, and complain a second time."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _later(seconds: float, action: Callable[[], None]) -> None:
    timer = threading.Timer(seconds, action)
    timer.daemon = True
    timer.start()


def _terminate(number: int, _frame: object) -> None:
    """Unwind, so that drafts are removed. A container's first process would ignore the signal."""
    _later(_UNWINDING_SECONDS, partial(os._exit, 128 + number))
    raise SystemExit(128 + number)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="zdsub")
def main() -> None:
    """Learn where and when lightning strikes, by zero-deflated subsampling."""
    # Our own threads fill the cores; those of the linear algebra would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Walking the libraries' objects, on import and at exit, would cost a command two seconds.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    gc.disable()
    _later(_IMPORTING_SECONDS, gc.enable)
    reuse_free_memory()
    if threading.current_thread() is threading.main_thread():
        before = signal.signal(signal.SIGTERM, _terminate)
        click.get_current_context().call_on_close(partial(signal.signal, signal.SIGTERM, before))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console cannot print π₀
            stream.reconfigure(errors="backslashreplace")
