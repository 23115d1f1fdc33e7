"""Work in parts, on threads, for kernels that release the GIL.

Kernels are serial and run on plain threads: two callers inside numba's `parallel=True` kernels
abort the process under its workqueue threading layer.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from time import perf_counter
from typing import Any, Protocol, TypeVar

from zdsub.environment import whole_number
from zdsub.progress import checkpoint

Part = TypeVar("Part")
Part_co = TypeVar("Part_co", covariant=True)
Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_PREFIX = "zdsub-worker"
_THREAD_SECONDS = 0.002  # about what it costs to start, feed and end the threads
_ITEMS_AHEAD_PER_THREAD = 2  # keeps the threads busy, with few results waiting in memory


def thread_count() -> int:
    """`ZDSUB_THREADS`, or else the number of cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return whole_number("ZDSUB_THREADS", cores or 1)


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield `function(item)` in the order of `items`, computed a few items ahead on threads.

    Each call has its own threads, so that one visitor's long job never queues another's. A call
    made from inside another runs serially, since the cores are already busy.
    """
    work = list(items)
    threads = min(thread_count(), len(work))
    if threads <= 1 or threading.current_thread().name.startswith(_THREAD_PREFIX):
        for item in work:
            checkpoint()
            yield function(item)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads, _THREAD_PREFIX) as pool:
        try:
            for item in work:
                checkpoint()
                pending.append(pool.submit(copy_context().run, function, item))
                if len(pending) > _ITEMS_AHEAD_PER_THREAD * threads:
                    yield pending.popleft().result()
            while pending:
                checkpoint()
                yield pending.popleft().result()
        finally:
            wait([future for future in pending if not future.cancel()])


class Parts(Protocol[Part_co]):
    """An ordered collection whose parts may lie in memory, in a store or on a cluster.

    Functions passed to it must be picklable, and should return little.
    """

    def map(self, function: Callable[[Part_co], Result]) -> Iterator[Result]:
        """Yield `function(part)` for each part, in order."""
        ...

    def derive(self, function: Callable[[Part_co], Result]) -> "Parts[Result]":
        """The collection of `function(part)`, kept where it is computed for repeated use."""
        ...


@dataclass(eq=False)
class LocalParts(Parts[Part]):
    """Parts in this process's memory."""

    parts: Sequence[Part]
    _was_quick: bool = field(default=False, init=False)

    def map(self, function: Callable[[Part], Result]) -> Iterator[Result]:
        """A small fit makes many quick passes, so after one, threads start only if need be."""
        left, began = deque(self.parts), perf_counter()
        while left and self._was_quick and perf_counter() - began < _THREAD_SECONDS:
            checkpoint()
            yield function(left.popleft())
        yield from thread_map(function, left)
        self._was_quick = perf_counter() - began < 2 * _THREAD_SECONDS

    def derive(self, function: Callable[[Part], Result]) -> Parts[Result]:
        return LocalParts(list(self.map(function)))


def _in_turn(first: Callable[[Any], Any], second: Callable[[Any], Result], part: Any) -> Result:
    return second(first(part))


@dataclass(frozen=True)
class LazyParts(Parts[Part]):
    """`make(source)` for each of `sources`, made again on every pass and never kept."""

    sources: Parts[Any]
    make: Callable[[Any], Part]

    def map(self, function: Callable[[Part], Result]) -> Iterator[Result]:
        return self.sources.map(partial(_in_turn, self.make, function))

    def derive(self, function: Callable[[Part], Result]) -> Parts[Result]:
        return self.sources.derive(partial(_in_turn, self.make, function))


@dataclass(frozen=True)
class JoinedParts(Parts[Part]):
    """Several collections, end to end."""

    members: Sequence[Parts[Part]]

    def map(self, function: Callable[[Part], Result]) -> Iterator[Result]:
        return chain.from_iterable(member.map(function) for member in self.members)

    def derive(self, function: Callable[[Part], Result]) -> Parts[Result]:
        return JoinedParts([member.derive(function) for member in self.members])
