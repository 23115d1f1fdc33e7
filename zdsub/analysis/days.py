"""Predicted blocks, a season's periods side by side, and their sums by cell and by day."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from zdsub.date_ranges import DateRanges
from zdsub.model.engine.blocks import LEFT_OUT
from zdsub.parallel import Parts
from zdsub.periods import ALL, Stratum
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.store import Chunk
from zdsub.workspace.workspace import Workspace

LARGEST_VOXELS = 10

Value = TypeVar("Value")

Period: TypeAlias = int | str
"""A period's first hour, or `ALL` for the whole day."""


class PredictedBlock(NamedTuple):
    """One block's counts and expected counts, as (steps, cells). A gap has a negative count."""

    counts: np.ndarray
    expected: np.ndarray
    days: np.ndarray  # of each step, since 1970
    outside_range: int

    def region_totals(self, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        """Observed and expected totals, cells with data, and days, of the steps that have any."""
        chosen = slice(None) if len(cells) == self.counts.shape[1] else cells
        counts, expected = self.counts[:, chosen], self.expected[:, chosen]
        present = np.count_nonzero(counts >= 0, axis=1)
        sums = (np.maximum(counts, 0).sum(axis=1), expected.sum(axis=1), present, self.days)
        return tuple(each[present > 0] for each in sums)


@dataclass(frozen=True)
class PredictionTotals:
    """Sums over voxels with data. The first three arrays have a value for each cell."""

    observed: np.ndarray
    predicted: np.ndarray
    periods: np.ndarray
    days: np.ndarray  # datetime64[D], repeated where several periods were added
    daily_observed: np.ndarray
    daily_predicted: np.ndarray
    outside_range: int
    largest: np.ndarray  # the highest expected counts of single voxels, other than negligible ones

    @classmethod
    def of(cls, part: PredictedBlock) -> "PredictionTotals":
        present = part.counts >= 0
        counts, has_data = part.counts * present, present.any(axis=1)
        daily = part.expected.sum(axis=1)
        return cls(
            counts.sum(axis=0, dtype=np.int64),
            part.expected.sum(axis=0),
            present.sum(axis=0, dtype=np.int32),
            part.days[has_data].astype("datetime64[D]"),
            counts.sum(axis=1, dtype=np.int64)[has_data],
            daily[has_data],
            part.outside_range,
            _largest(part.expected[part.expected > 1e-3 * daily.sum()]),
        )

    @classmethod
    def none(cls, cells: int) -> "PredictionTotals":
        nothing = np.empty((0, cells), np.int32)
        return cls.of(PredictedBlock(nothing, nothing.astype(float), np.empty(0, np.int64), 0))

    def __add__(self, other: "PredictionTotals") -> "PredictionTotals":
        return PredictionTotals(
            self.observed + other.observed,
            self.predicted + other.predicted,
            self.periods + other.periods,
            np.append(self.days, other.days),
            np.append(self.daily_observed, other.daily_observed),
            np.append(self.daily_predicted, other.daily_predicted),
            self.outside_range + other.outside_range,
            _largest(np.append(self.largest, other.largest)),
        )

    @property
    def voxels(self) -> int:
        return int(self.periods.sum())

    @property
    def outside_share(self) -> float:
        """The share of voxels with a covariate beyond its range on the training days."""
        return self.outside_range / max(self.voxels, 1)

    def daily(self) -> pd.DataFrame:
        """Observed and predicted counts, indexed by the days that have data."""
        columns = {"observed": self.daily_observed, "predicted": self.daily_predicted}
        return pd.DataFrame(columns, pd.DatetimeIndex(self.days, name="day")).groupby("day").sum()


def _largest(values: np.ndarray) -> np.ndarray:
    return np.sort(values)[-LARGEST_VOXELS:]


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
