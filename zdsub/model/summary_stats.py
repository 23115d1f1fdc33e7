"""Counts, ranges and moments of all training voxels, from one pass."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from zdsub.errors import InputError
from zdsub.model.diagnosis import NotEstimable
from zdsub.model.kernels import (
    COUNT,
    FIRST_TERM,
    OFFSET,
    TILE,
    WEIGHT,
    fetch_ahead,
    load,
    new_tile,
    reinterpret,
    summing_kernel,
)
from zdsub.model.rows import Rows
from zdsub.text import quoted_list

_MAGNITUDE = 2**63 - 1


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


def summarise_rows(rows: Rows) -> SummaryStats:
    """Summarise one block. A NaN among the voxels with data shows in `low` or `high`."""
    size = len(rows.terms)
    layout, moments = rows.layout(), np.zeros((5, size))
    voxels, occupied, events, offsets = _summarise(
        layout.table,
        unit_scaling(size),
        layout.steps,
        layout.cells,
        new_tile(FIRST_TERM + size),
        moments,
    )
    _, mean, variance, low, high = moments
    return SummaryStats(
        voxels, occupied, int(events), offsets / max(voxels, 1), mean, variance, low, high
    )


def combine_stats(parts: Iterable[SummaryStats]) -> SummaryStats:
    """The statistics of all blocks together."""
    found = [stats for stats in parts if stats.voxels]
    if not found:
        raise NotEstimable(
            "There are no voxels with data to fit. Choose a season, period and years that the "
            "events and the weather both cover.",
            "no data",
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
    if broken := [name for name, low, high in columns if not -1e140 < low <= high < 1e140]:
        raise InputError(
            f"There are missing (NaN), infinite or absurdly large values in {quoted_list(broken)}. "
            "Leave those voxels out, or fill them in."
        )
    if not stats.events:
        raise NotEstimable(
            f"There are no events in the {stats.voxels:,} training voxels, so there is nothing "
            "to fit. Choose another season or period, or more years.",
            "no events",
        )
    if flat := [name for name, low, high in columns if high - low <= 1e-13 * abs(high) + 1e-140]:
        verb, pronoun = ("is", "it") if len(flat) == 1 else ("are", "them")
        raise NotEstimable(
            f"{quoted_list(flat)} {verb} constant over the training voxels, and the model already "
            f"has an intercept. Leave {pronoun} out.",
            "constant",
        )


@summing_kernel
def _summarise(
    table: np.ndarray,
    scaling: np.ndarray,
    steps: int,
    cells: int,
    tile: np.ndarray,
    moments: np.ndarray,
) -> tuple[int, int, float, float]:
    voxels, occupied, events, offsets = 0, 0, 0.0, 0.0
    for step in range(steps):
        for start in range(0, cells, TILE):
            size = TILE if cells - start > TILE else cells - start
            present = load(table, scaling, step, start, size, tile)
            if not present:
                continue
            for row in range(FIRST_TERM):
                fetch_ahead(tile, row, 1, 4)
            for i in range(size):
                occupied += tile[COUNT, i] > 0
                events += tile[WEIGHT, i] * tile[COUNT, i]
                offsets += tile[WEIGHT, i] * tile[OFFSET, i]
            for column in range(moments.shape[1]):
                row = FIRST_TERM + column
                fetch_ahead(tile, row, 1, 4)
                if not voxels:  # sums about a value of the column do not cancel
                    moments[0, column] = moments[3, column] = moments[4, column] = tile[row, 0]
                origin, total, squares = moments[0, column], 0.0, 0.0
                # Compared as integers, extremes vectorise, and a NaN lies beyond infinity.
                low = _ordered(reinterpret(moments[3, column], np.int64))
                high = _ordered(reinterpret(moments[4, column], np.int64))
                for i in range(size):
                    key = _ordered(reinterpret(tile[row, i], np.int64))
                    low = key if key < low else low
                    high = key if key > high else high
                    deviation = tile[WEIGHT, i] * (tile[row, i] - origin)
                    total += deviation
                    squares += deviation * deviation
                moments[1, column] += total
                moments[2, column] += squares
                moments[3, column] = reinterpret(_ordered(low), np.float64)
                moments[4, column] = reinterpret(_ordered(high), np.float64)
            voxels += present
    for column in range(moments.shape[1]):
        shift = moments[1, column] / voxels
        moments[1, column] = moments[0, column] + shift
        moments[2, column] = moments[2, column] / voxels - shift * shift
    return voxels, occupied, events, offsets


@summing_kernel
def _ordered(bits: int) -> int:
    """A float's bits as an integer that sorts as the float does, and back."""
    return bits ^ ((bits >> 63) & _MAGNITUDE)
