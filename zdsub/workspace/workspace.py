"""Where work is done: on this machine within a memory budget, or on a cluster."""

import inspect
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from functools import partial, wraps
from typing import Any, ParamSpec, Protocol, TypeVar

from zdsub.dask_cluster import Cluster, spread
from zdsub.date_ranges import DateRanges
from zdsub.environment import whole_number
from zdsub.model.engine.blocks import Block
from zdsub.parallel import LazyParts, Parts
from zdsub.periods import Stratum
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.store import Chunk
from zdsub.workspace.cache import Cache

Value = TypeVar("Value")
Read = TypeVar("Read", covariant=True)
Arguments = ParamSpec("Arguments")

DEFAULT_CACHE_MB = 1000

# Results are small and dear, so voxels get a cache of their own and cannot push them out.
_RESULTS_SHARE = 0.2
_KEPT_SHARE = 0.75  # of the voxels' cache, that one selection may take


class Reader(Protocol[Read]):
    """Makes something of a chunk of a store. Readers with the same `key` make the same."""

    @property
    def key(self) -> Hashable: ...

    def __call__(self, chunk: Chunk) -> Read: ...


def cache_budget() -> int:
    """`ZDSUB_CACHE_MB`, in bytes."""
    return whole_number("ZDSUB_CACHE_MB", DEFAULT_CACHE_MB) * 1_000_000


class Workspace:
    """Shared by all visitors of a server, or used once by a command."""

    def __init__(
        self,
        *,
        cluster: Cluster | None = None,
        budget_bytes: int | None = None,
        revisits: bool = False,
    ) -> None:
        """With `revisits`, strata are kept in memory even when one pass over them would do."""
        budget = cache_budget() if budget_bytes is None else budget_bytes
        self.cluster = cluster
        self.revisits = revisits
        self._results = Cache(int(budget * _RESULTS_SHARE))
        self._voxels = Cache(budget - self._results.budget_bytes)
        self._in_turn: list[Hashable] = []

    def call(self, function: Callable[..., Value], *arguments: Any) -> Value:
        """As `cached`, for a function that knows nothing of workspaces."""
        return self._results.get(_key(function, arguments), partial(function, *arguments))

    def forget_results(self) -> None:
        self._results.clear()

    def fits_in_memory(self, size_bytes: int) -> bool:
        """Whether keeping this much would help, rather than push out its own first part."""
        return self.cluster is None and size_bytes <= _KEPT_SHARE * self._voxels.budget_bytes

    def is_too_much(self, size_bytes: float) -> bool:
        """For work that cannot stream: one visitor's request must not take a shared server down."""
        return self.revisits and size_bytes > self._voxels.budget_bytes

    def blocks(
        self, dataset: Dataset, stratum: Stratum, dates: DateRanges, *, keep: bool = True
    ) -> Parts[Block]:
        """The stratum's voxels. They stream from the store, and stay in memory if they fit."""
        chunks = dataset.chunks(stratum, dates)
        size = len(chunks) * dataset.reader.block_bytes
        keep = keep and self.fits_in_memory(size)
        read = self.reader(dataset.reader, keep=keep)
        all_fit = self.fits_in_memory(size * len(dataset.calendar.strata()))
        if keep and not (self.revisits or all_fit):
            read = partial(self._read_in_turn, [(dataset.reader.key, c) for c in chunks], read)
        return self.parts(chunks, read)

    def _read_in_turn(self, keys: list, read: Callable[[Chunk], Block], chunk: Chunk) -> Block:
        """A command takes one stratum after another, and the last would only fill the memory."""
        last, self._in_turn = self._in_turn, keys
        if last != keys:
            self._voxels.discard(last)
        return read(chunk)

    def reader(self, read: Reader[Value], *, keep: bool) -> Callable[[Chunk], Value]:
        """`read`, but using what is in memory and, with `keep`, adding to it."""
        return read if self.cluster else partial(self._read, read.key, read, keep)

    def _read(self, key: Hashable, read: Reader[Value], keep: bool, chunk: Chunk) -> Value:
        if keep:
            return self._voxels.get((key, chunk), partial(read, chunk))
        kept = self._voxels.peek((key, chunk))
        return read(chunk) if kept is None else kept

    def parts(self, chunks: Sequence[Chunk], make: Callable[[Chunk], Value]) -> Parts[Value]:
        return LazyParts(spread(chunks, self.cluster), make)


def _key(function: Callable, arguments: Iterable[Any]) -> Hashable:
    return function, *(getattr(a, "key", a) for a in arguments if not isinstance(a, Workspace))


def cached(
    *, bulky: bool = False, ignore: Collection[str] = ()
) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Compute a function's result once for all who ask. Treat that result as read-only.

    The first argument is a `Workspace`, or has one as `workspace`. The key is made of all the
    arguments, so none can be forgotten: an argument's `key` if it has one, or else itself. `ignore`
    names those that change how the result is found, and never what it is. A `bulky` result shares
    the voxels' budget, so that it cannot push small and dear ones out.
    """

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        signature = inspect.signature(function)

        def place(*arguments: Any, **named: Any) -> tuple[Cache, Hashable]:
            bound = signature.bind_partial(*arguments, **named)
            bound.apply_defaults()
            values = [value for name, value in bound.arguments.items() if name not in ignore]
            workspace = getattr(values[0], "workspace", values[0])
            return workspace._voxels if bulky else workspace._results, _key(function, values)

        @wraps(function)
        def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Value:
            cache, key = place(*arguments, **named)
            return cache.get(key, partial(function, *arguments, **named))

        call.place = place  # type: ignore[attr-defined]
        return call

    return decorate


def if_cached(function: Callable, *arguments: Any) -> Any:
    """What a `cached` function would give without any work, or else None."""
    cache, key = function.place(*arguments)  # type: ignore[attr-defined]
    return cache.peek(key)
