"""Counts, ranges and moments of all training voxels, from one pass.

Each block sums its deviations from its own first value, so that the variance of a column such as a
temperature in kelvin loses no digits. Blocks are then pooled exactly, within and between. The
ranges show missing values and constant columns, which are refused before any fit.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from zdsub.errors import InputError
from zdsub.model.engine.diagnosis import NotEstimable
from zdsub.model.engine.kernels import (
    COUNT,
    FIRST_TERM,
    OFFSET,
    TILE,
    WEIGHT,
    fetch_ahead,
    greater,
    kernel,
    lesser,
    load,
    new_tile,
    summing_kernel,
)
from zdsub.model.engine.rows import Rows
from zdsub.text import quoted_list

_LARGEST, _SMALLEST = 1e140, 1e-140  # of a value and of a range: their squares must fit a float
_ROUNDING = 1e-13  # of a value: a column that varies less is constant


class SummaryStats(NamedTuple):
    """The arrays have one entry per column. `variance` has the divisor n."""

    voxels: int
    occupied: int
    events: int
    mean_offset: float
    mean: np.ndarray
    variance: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def scaling(self) -> np.ndarray:
        return np.array([self.mean, np.sqrt(self.variance)])


def unit_scaling(columns: int) -> np.ndarray:
    """The scaling that leaves columns as they are."""
    scaling = np.zeros((2, columns))
    scaling[1] = 1
    return scaling


class RunningSums(NamedTuple):
    """What `add_tile` adds up."""

    totals: np.ndarray  # voxels, occupied voxels, events, offsets
    moments: np.ndarray  # by column: a first value, sums about it and of their squares, low, high

    @classmethod
    def of(cls, columns: int) -> "RunningSums":
        return cls(np.zeros(4), np.zeros((5, columns)))

    def stats(self) -> SummaryStats:
        """A NaN among the voxels with data shows in `low`."""
        voxels, occupied, events = map(int, self.totals[:3])
        (origin, total, squares, low, high), divisor = self.moments, max(voxels, 1)
        with np.errstate(invalid="ignore", over="ignore"):  # `check_columns` names the culprit
            shift = total / divisor
            moments = origin + shift, squares / divisor - shift * shift
        low = np.where(np.isnan(total), np.nan, low)
        offset = float(self.totals[3]) / divisor
        return SummaryStats(voxels, occupied, events, offset, *moments, low, high)


def summarise_rows(rows: Rows) -> SummaryStats:
    """Summarise one block."""
    size, layout = len(rows.terms), rows.layout
    sums, tile = RunningSums.of(size), new_tile(FIRST_TERM + size)
    _summarise(layout.table, unit_scaling(size), layout.steps, layout.cells, tile, *sums)
    return sums.stats()


def combine_stats(parts: Iterable[SummaryStats]) -> SummaryStats:
    """The statistics of all blocks together."""
    found = [stats for stats in parts if stats.voxels]
    if not found:
        raise NotEstimable(
            "There are no voxels with data to fit. Choose a season, period and years that the "
            "events and the weather both cover.",
            "no_data",
        )
    if len(found) == 1:
        return found[0]
    voxels, occupied, events, offset, mean, variance, low, high = map(
        np.array, zip(*found, strict=True)
    )
    shares = voxels / voxels.sum()
    with np.errstate(invalid="ignore", over="ignore"):  # `check_columns` names the culprit
        centre = shares @ mean
        spread = shares @ (variance + (mean - centre) ** 2)
    totals = (int(voxels.sum()), int(occupied.sum()), int(events.sum()), float(shares @ offset))
    return SummaryStats(*totals, centre, spread, low.min(axis=0), high.max(axis=0))


def check_columns(stats: SummaryStats, names: Sequence[str]) -> None:
    """Refuse voxels that no method could fit."""
    columns = list(zip(names, stats.low.tolist(), stats.high.tolist(), strict=True))
    if broken := [name for name, low, high in columns if not -_LARGEST < low <= high < _LARGEST]:
        raise InputError(
            f"There are missing (NaN), infinite or absurdly large values in {quoted_list(broken)}. "
            "Leave those voxels out, or fill them in."
        )
    if not stats.events:
        raise NotEstimable(
            f"There are no events in the {stats.voxels:,} training voxels, so there is nothing "
            "to fit. Choose another season or period, or more years.",
            "no_events",
        )
    flat = [name for name, low, high in columns if high - low <= _ROUNDING * abs(high) + _SMALLEST]
    if flat:
        verb, pronoun = ("is", "it") if len(flat) == 1 else ("are", "them")
        raise NotEstimable(
            f"{quoted_list(flat)} {verb} constant over the training voxels, and the model already "
            f"has an intercept. Leave {pronoun} out.",
            "constant",
        )


@kernel
def _summarise(
    table: np.ndarray,
    scaling: np.ndarray,
    steps: int,
    cells: int,
    tile: np.ndarray,
    totals: np.ndarray,
    moments: np.ndarray,
) -> None:
    for step in range(steps):
        for start in range(0, cells, TILE):
            size = TILE if cells - start > TILE else cells - start
            if load(table, scaling, step, start, size, tile):
                add_tile(tile, size, totals, moments, np.int64(4))


@summing_kernel
def add_tile(
    tile: np.ndarray, size: int, totals: np.ndarray, moments: np.ndarray, fetch_until: int
) -> None:
    """Add the tile to the `RunningSums`, fetching ahead up to a quarter."""
    for row in range(FIRST_TERM):
        fetch_ahead(tile, row, 1, 4)
    for column in range(moments.shape[1]):
        row = FIRST_TERM + column
        fetch_ahead(tile, row, 1, fetch_until)
        if not totals[0]:  # sums about a value of the column do not cancel
            moments[0, column] = moments[3, column] = moments[4, column] = tile[row, 0]
        origin, total, squares = moments[0, column], 0.0, 0.0
        low, high = moments[3, column], moments[4, column]
        for i in range(size):
            low, high = lesser(low, tile[row, i]), greater(high, tile[row, i])
            deviation = tile[WEIGHT, i] * (tile[row, i] - origin)
            total += deviation
            squares += deviation * deviation
        moments[1, column] += total
        moments[2, column] += squares
        moments[3, column], moments[4, column] = low, high
    voxels, occupied, events, offsets = 0, 0, 0.0, 0.0
    for i in range(size):
        voxels += tile[COUNT, i] >= 0
        occupied += tile[COUNT, i] > 0
        events += tile[WEIGHT, i] * tile[COUNT, i]
        offsets += tile[WEIGHT, i] * tile[OFFSET, i]
    totals[0] += voxels
    totals[1] += occupied
    totals[2] += events
    totals[3] += offsets
