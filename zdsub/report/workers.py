"""Processes that turn Matplotlib's pages into files, which threads cannot do side by side.

Only commands open them: a new process runs the main script again, which a user's may not survive.
"""

import gc
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

from zdsub.errors import ZdsubError
from zdsub.memory import reuse_free_memory
from zdsub.parallel import thread_count

_MOST_PROCESSES = 4  # one process cannot make pages fast enough for more
_MOST_WAITING = 16  # pages, each of which holds its data
_DIED = (
    "A process that draws the figures was stopped, perhaps for lack of memory. With "
    "ZDSUB_THREADS=1, zdsub draws them in one process."
)


class Workers:
    """Without a pool, work is done at once."""

    def __init__(self, pool: ProcessPoolExecutor | None = None) -> None:
        self._pool = pool
        self._waiting: deque[Future[Any]] = deque()

    def start(self, function: Callable[..., bytes], *arguments: Any) -> Callable[[], bytes]:
        """Returns what waits for the result."""
        if self._pool is None:
            result = function(*arguments)
            return lambda: result
        if len(self._waiting) >= _MOST_WAITING:
            wait([self._waiting.popleft()])
        self._waiting.append(future := _unless_died(self._pool.submit, function, *arguments))
        return partial(_unless_died, future.result)

    def finish(self) -> None:
        wait(self._waiting)


def _unless_died(call: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return call(*arguments)
    except BrokenProcessPool as error:
        raise ZdsubError(_DIED) from error


HERE = Workers()


@contextmanager
def open_workers() -> Iterator[Workers]:
    """Open them early, so that they import Matplotlib while this process has other work."""
    count = min(thread_count(), _MOST_PROCESSES)
    if count == 1 or (pool := _pool(count)) is None:
        yield HERE
        return
    try:
        for _ in range(count):
            pool.submit(int)  # a process starts only for a task
        yield Workers(pool)
    finally:
        pool.shutdown(cancel_futures=True)


def _pool(count: int) -> ProcessPoolExecutor | None:
    try:
        return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _prepare)
    except (OSError, NotImplementedError):  # some containers have no shared memory for its locks
        return None


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command hears it, and closes the pool
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(10)  # all wait for the command's own process
    reuse_free_memory()
    gc.disable()
    import_module("zdsub.report.pictures")
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()


def _end_with_parent() -> None:
    """A killed command cannot close its pool."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
