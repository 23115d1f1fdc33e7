"""Where work is done: on this machine within a memory budget, or on a cluster."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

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

DEFAULT_CACHE_MB = 1000

# Results are small and dear, so voxels get a cache of their own and cannot push them out.
_RESULTS_SHARE = 0.2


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
        self.results = Cache(int(budget * _RESULTS_SHARE))
        self.voxels = Cache(budget - self.results.budget_bytes)

    def remember(self, dataset: Dataset, key: Hashable, compute: Callable[[], Value]) -> Value:
        """A result about `dataset`, computed once for all who ask. Treat it as read-only."""
        return self.results.get((dataset.key, key), compute)

    def recall(self, dataset: Dataset, key: Hashable) -> Any:
        """What `remember` still holds, or else None."""
        return self.results.peek((dataset.key, key))

    def fits_in_memory(self, size_bytes: int) -> bool:
        """Whether keeping this much would help, rather than push out its own first part."""
        return self.cluster is None and size_bytes <= 0.75 * self.voxels.budget_bytes

    def blocks(
        self, dataset: Dataset, stratum: Stratum, dates: DateRanges, *, keep: bool = True
    ) -> Parts[Block]:
        """The stratum's voxels. They stream from the store, and stay in memory if they fit."""
        chunks = dataset.chunks(stratum, dates)
        size = len(chunks) * dataset.reader.block_bytes
        return self.parts(chunks, self.reader(dataset, keep=keep and self.fits_in_memory(size)))

    def reader(self, dataset: Dataset, *, keep: bool) -> Callable[[Chunk], Block]:
        return self.through_cache(dataset.blocks_key, dataset.reader, keep=keep)

    def through_cache(
        self, key: Hashable, make: Callable[[Chunk], Value], *, keep: bool
    ) -> Callable[[Chunk], Value]:
        """`make`, but using what is in memory and, with `keep`, adding to it."""
        return make if self.cluster else partial(self._cached, key, make, keep)

    def _cached(
        self, key: Hashable, make: Callable[[Chunk], Value], keep: bool, chunk: Chunk
    ) -> Value:
        if keep:
            return self.voxels.get((key, chunk), partial(make, chunk))
        kept = self.voxels.peek((key, chunk))
        return make(chunk) if kept is None else kept

    def parts(self, chunks: Sequence[Chunk], make: Callable[[Chunk], Value]) -> Parts[Value]:
        return LazyParts(spread(chunks, self.cluster), make)
