"""Work in parts on a Dask cluster whose workers see the same files as this process."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from zdsub.errors import ClusterError
from zdsub.parallel import LocalParts, Part, Parts, Result
from zdsub.progress import checkpoint

CONNECT_SECONDS = 3
WORKER_WAIT_SECONDS = 10
SILENCE_SECONDS = 30
_POLL_SECONDS = 0.5
_TASKS_AHEAD_PER_THREAD = 4


class Cluster:
    """A connection to the scheduler at `address`, such as tcp://host:8786."""

    def __init__(self, address: str) -> None:
        from distributed import Client

        self.address = address
        for name in ("distributed", "distributed.client"):  # we report failures ourselves
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self.client = self._promptly(
                partial(Client, address, timeout=CONNECT_SECONDS, set_as_default=False)
            )
        except (ClusterError, OSError, ValueError, TypeError, RuntimeError) as error:
            raise ClusterError(
                f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, check "
                "the address (tcp://HOST:PORT), or leave it out to work on this machine."
            ) from error
        try:  # The scheduler unpickles each task, and so imports its functions.
            with self._connected():
                self._promptly(partial(self.client.run_on_scheduler, _inspect_machine, ""))
        except Exception as error:
            self.__exit__()
            if isinstance(error, ClusterError):
                raise
            raise ClusterError(
                f"Install zdsub {version('zdsub')} for the Dask scheduler at {address}, as for its "
                "workers, and start it again."
            ) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # a silent scheduler lets this time out
            self.client.close()

    def require_shared(self, path: Path) -> None:
        """Fail unless every worker runs this version of zdsub and sees `path`."""
        self.worker_threads()
        with self._connected():
            ask = partial(self.client.run, _inspect_machine, str(path), on_error="return")
            replies = _watched(ask, self.worker_threads)
        for worker, reply in replies.items():
            if isinstance(reply, OSError):  # a worker that has just ended takes no work
                continue
            if isinstance(reply, Exception) or reply[0] != version("zdsub"):
                raise ClusterError(f"Install zdsub {version('zdsub')} for Dask worker {worker}.")
            if not reply[1]:
                raise ClusterError(
                    f"Dask worker {worker} cannot see {path}. Put ZDSUB_HOME and the input files "
                    "on storage that every machine mounts at the same path."
                )

    def worker_threads(self) -> int:
        """The cluster's threads, after a short wait for a first worker."""
        deadline = time.monotonic() + WORKER_WAIT_SECONDS
        while True:
            with self._connected():
                threads = sum(self._promptly(self.client.nthreads).values())
            if threads:
                return threads
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"The Dask scheduler at {self.address} has no workers. "
                    f"Start some with `dask worker {self.address}`."
                )
            checkpoint()
            time.sleep(_POLL_SECONDS)

    def lost(self) -> ClusterError:
        return ClusterError(f"The Dask scheduler at {self.address} has gone. Start it again.")

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._connected():
            return self.client.submit(function, *arguments, pure=False)

    def result(self, future: Any) -> Any:
        """Wait for a task, but not for a cluster that has lost its workers or its scheduler."""
        from distributed import KilledWorker

        checkpoint()
        try:
            with self._connected(future):
                return _watched(future.result, self.worker_threads)
        except KilledWorker as error:
            raise ClusterError(
                "Several Dask workers ended during the same task. Give them more memory."
            ) from error
        finally:
            future.release()  # which also ends a wait that was given up

    @contextmanager
    def _connected(self, task: Any = None) -> Iterator[None]:
        """A client that loses its scheduler raises errors of many kinds. A task's own may pass."""
        if self.client.status != "running":
            raise self.lost()
        try:
            yield
        except Exception as error:
            is_lost = isinstance(error, OSError | CancelledError) or self.client.status != "running"
            if is_lost and not (task and task.status == "error"):
                raise self.lost() from error
            raise

    def _promptly(self, ask: Callable[[], Result]) -> Result:
        """The answer to what the scheduler can tell by itself."""
        deadline = time.monotonic() + SILENCE_SECONDS

        def check_time() -> None:
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"The Dask scheduler at {self.address} has stopped answering. "
                    "Check its machine and the network, or start it again."
                )

        return _watched(ask, check_time)


def _watched(call: Callable[[], Result], check: Callable[[], object]) -> Result:
    """What `call` returns, unless `check` raises or the work is abandoned first.

    Any of Dask's calls can block for ever, and a timeout would also cut off a long transfer. So it
    runs on a thread that does not keep the program from ending.
    """
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="zdsub-dask", daemon=True).start()
    while not wait([outcome], _POLL_SECONDS).done:
        checkpoint()
        check()
    return outcome.result()


def _inspect_machine(path: str) -> tuple[str, bool]:
    return version("zdsub"), Path(path).exists()


@dataclass(frozen=True)
class ClusterParts(Parts[Part]):
    """Small descriptions of work, or results that stay on the workers.

    Nothing is scattered, so Dask can compute again whatever a lost worker held.
    """

    cluster: Cluster
    parts: Sequence[Any]

    def _submit_all(self, function: Callable[[Part], Any]) -> Iterator[Any]:
        submit = self.cluster.submit
        # Sent once, since it may be large: a build's function indexes all the weather files.
        shared = submit(_itself, function)
        return (submit(_apply, shared, part) for part in self.parts)

    def map(self, function: Callable[[Part], Result]) -> Iterator[Result]:
        ahead = _TASKS_AHEAD_PER_THREAD * self.cluster.worker_threads()
        pending: deque[Any] = deque()
        for future in self._submit_all(function):
            pending.append(future)
            if len(pending) > ahead:
                yield self.cluster.result(pending.popleft())
        while pending:
            yield self.cluster.result(pending.popleft())

    def derive(self, function: Callable[[Part], Result]) -> Parts[Result]:
        self.cluster.worker_threads()
        return ClusterParts(self.cluster, list(self._submit_all(function)))


def _itself(value: Part) -> Part:
    return value


def _apply(function: Callable[[Part], Result], part: Part) -> Result:
    return function(part)


def spread(parts: Sequence[Part], cluster: Cluster | None) -> Parts[Part]:
    """Small descriptions of work, to be carried out on the cluster if there is one."""
    return LocalParts(parts) if cluster is None else ClusterParts(cluster, parts)
