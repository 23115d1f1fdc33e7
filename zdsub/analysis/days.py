"""A season's periods side by side, so that they can be added up into whole days."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, TypeAlias, TypeVar

import numpy as np

from zdsub.analysis.totals import PredictedBlock
from zdsub.date_ranges import DateRanges
from zdsub.model.engine.blocks import LEFT_OUT
from zdsub.parallel import Parts
from zdsub.periods import ALL, Stratum
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.store import Chunk
from zdsub.workspace.workspace import Workspace

Value = TypeVar("Value")

Period: TypeAlias = int | str
"""A period's first hour, or `ALL` for the whole day."""


def by_season(strata: Iterable[Stratum]) -> dict[str, list[Stratum]]:
    seasons = defaultdict(list)
    for stratum in strata:
        seasons[stratum.season].append(stratum)
    return dict(seasons)


def side_by_side(
    workspace: Workspace,
    dataset: Dataset,
    makers: Mapping[Stratum, Callable[[Chunk], Value]],
    dates: DateRanges,
    *,
    unobserved: bool = False,
) -> Parts[dict[Period, Value]]:
    """For each run of days, what `makers` make of its periods. They belong to one season."""
    runs: dict[tuple[int, int], dict[Stratum, Chunk]] = defaultdict(dict)
    for stratum in makers:
        for chunk in dataset.chunks(stratum, dates, unobserved=unobserved):
            runs[chunk.month, chunk.first_day][stratum] = chunk
    groups: list[Any] = [tuple(runs[key].items()) for key in sorted(runs)]
    return workspace.parts(groups, partial(_make_each, dict(makers)))


def _make_each(
    makers: Mapping[Stratum, Callable[[Chunk], Value]], chunks: Any
) -> dict[Period, Value]:
    return {stratum.period: makers[stratum](chunk) for stratum, chunk in chunks}


def daily_counts(counts: Sequence[np.ndarray]) -> np.ndarray:
    """A cell's day is a gap if any of its periods is."""
    return np.where(reduce(np.minimum, counts) < 0, LEFT_OUT, reduce(np.add, counts))


def with_whole_days(
    periods: int, blocks: dict[Period, PredictedBlock]
) -> dict[Period, PredictedBlock]:
    """`blocks`, with their sum under `ALL` if they are all of a day's `periods`."""
    if len(blocks) != periods:
        return blocks
    parts = list(blocks.values())
    counts = daily_counts([part.counts for part in parts])
    expected = reduce(np.add, (part.expected for part in parts)) * (counts >= 0)
    return blocks | {ALL: PredictedBlock(counts, expected, parts[0].days, 0)}
