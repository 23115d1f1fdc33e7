"""Sums over the points near each place, without ever listing the pairs.

Points are sorted into the rows and columns of small cells, so a disc is a few runs of memory. Each
neighbour's value is added to the ring between two distances in which it lies, and a running sum
over the rings then serves every distance at once. The sums are exact. Memory grows with the points
and time with the pairs within the longest distance, so a long range on a dense pattern is slow.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numba import njit

from zdsub.parallel import thread_map
from zdsub.patterns.pattern import Pattern
from zdsub.progress import checkpoint

_CELLS_PER_REACH = 12
_PLACES_PER_TASK = 4096
# A pair at exactly r is within r, whichever way its square was rounded.
_SLACK = 1 + 1e-14
_CELL_SLACK = 1e-6  # of a cell's side, so that rounding never drops a cell that a disc touches
_SLOTS_PER_DISTANCE, _MOST_SLOTS = 64, 65_536  # so that a slot seldom spans two rings
_TINY = 1e-290  # stands in for a longest squared distance of 0


class Reduction(IntEnum):
    """What a place makes of the values of the points within r."""

    SUM = 0
    PRODUCT = 1
    TRANSLATION = 2  # each divided by the window's overlap with its shift; each pair taken once


class CellIndex(NamedTuple):
    """Points in cell order. Those of cell c are `starts[c]` up to `starts[c + 1]`."""

    x: np.ndarray
    y: np.ndarray
    order: np.ndarray
    starts: np.ndarray
    side: float
    rows: int
    columns: int
    width: float
    height: float


def sort_into_cells(pattern: Pattern, reach: float) -> CellIndex:
    """Index a pattern for searches up to `reach`, with no more cells than a few for each point."""
    side = max(
        reach / _CELLS_PER_REACH,
        float(np.sqrt(pattern.area / pattern.size)) / 2,
        max(pattern.width, pattern.height) / pattern.size,
    )
    rows, columns = int(pattern.height / side) + 1, int(pattern.width / side) + 1
    cell = (pattern.y / side).astype(np.int64) * columns + (pattern.x / side).astype(np.int64)
    order = np.argsort(cell)
    starts = np.append(0, np.cumsum(np.bincount(cell, minlength=rows * columns)))
    x, y = pattern.x[order], pattern.y[order]
    return CellIndex(x, y, order, starts, side, rows, columns, pattern.width, pattern.height)


def sum_by_distance(
    cells: CellIndex,
    values: np.ndarray,
    distances: np.ndarray,
    summary: Reduction,
    *,
    weights: np.ndarray,
    limits: np.ndarray,
    places: Pattern | None = None,
) -> np.ndarray:
    """For each of the rising `distances`, Σ over places of weight × summary of the points near it.

    A place counts for its first `limits` distances only. Without `places`, the points are the
    places, and none is its own neighbour. Arrays are in the order of the original patterns.
    """
    if places is None:
        x, y, weights, limits = cells.x, cells.y, weights[cells.order], limits[cells.order]
        own = np.arange(x.size)
    else:
        x, y, own = places.x, places.y, np.full(places.size, -1)
    values = values[cells.order]
    squares = np.append(distances**2 * _SLACK, np.inf)
    # A table from squared distance to the first r that might hold it saves a search for each pair.
    slots = min(_SLOTS_PER_DISTANCE * distances.size, _MOST_SLOTS)
    scale = slots / max(squares[-2], _TINY)
    table = np.searchsorted(squares, np.arange(slots + 1) / (scale * _SLACK)).astype(np.uint32)
    search = (squares, table, scale, int(summary))

    def task(part: slice) -> np.ndarray:
        return _sum_by_distance(
            cells, values, x[part], y[part], own[part], weights[part], limits[part], *search
        )

    return np.sum(_in_tasks(task, x.size), axis=0)


def gaussian_sums(pattern: Pattern, bandwidth: float, reach: float) -> np.ndarray:
    """Σ exp(−d² / 2σ²) at each point, over at least the other points within `reach`."""
    cells = sort_into_cells(pattern, reach)
    sums = np.empty(pattern.size)
    sums[cells.order] = np.concatenate(
        _in_tasks(
            lambda part: _gaussian_sums(cells, part.start, part.stop, bandwidth, reach), sums.size
        )
    )
    return sums


def _in_tasks(task: Callable[[slice], np.ndarray], size: int) -> list[np.ndarray]:
    checkpoint()
    starts = range(0, size, _PLACES_PER_TASK)
    return list(thread_map(task, [slice(i, min(i + _PLACES_PER_TASK, size)) for i in starts]))


@njit(nogil=True, cache=True)
def _runs(cells: CellIndex, x: float, y: float, reach: float, runs: np.ndarray) -> int:
    """Fill `runs` with the start and stop of points that cover a disc, and return how many."""
    u, v, radius = x / cells.side, y / cells.side, reach / cells.side + _CELL_SLACK
    found = 0
    for row in range(int(max(v - radius, 0.0)), int(min(v + radius, cells.rows - 1.0)) + 1):
        rise = max(row - v, v - row - 1, 0.0)
        half = np.sqrt(max(radius * radius - rise * rise, 0.0))
        first, last = int(max(u - half, 0.0)), int(min(u + half, cells.columns - 1.0))
        runs[found, 0] = cells.starts[row * cells.columns + first]
        runs[found, 1] = cells.starts[row * cells.columns + last + 1]
        found += 1
    return found


@njit(nogil=True, cache=True, error_model="numpy")
def _sum_by_distance(
    cells: CellIndex,
    values: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    own: np.ndarray,
    weights: np.ndarray,
    limits: np.ndarray,
    squares: np.ndarray,
    table: np.ndarray,
    scale: float,
    summary: int,
) -> np.ndarray:
    totals, rings = np.zeros(squares.size - 1), np.empty(squares.size)
    runs = np.empty((cells.rows, 2), np.int64)
    xs, ys, last_slot = cells.x, cells.y, table.size - 1.0
    translation, product = (
        summary == Reduction.TRANSLATION.value,
        summary == Reduction.PRODUCT.value,
    )
    nothing = 1.0 if product else 0.0
    for place in range(x.size):
        if limits[place] == 0:
            continue
        rings[:] = nothing
        here_x, here_y, itself = x[place], y[place], np.uint64(own[place])
        for run in range(_runs(cells, here_x, here_y, np.sqrt(squares[limits[place] - 1]), runs)):
            start = max(runs[run, 0], own[place]) if translation else runs[run, 0]
            # Unsigned indices spare numba its test for negative ones, in the hottest loop.
            for other in range(np.uint64(start), np.uint64(runs[run, 1])):
                if other == itself:
                    continue
                dx, dy = xs[other] - here_x, ys[other] - here_y
                square = dx * dx + dy * dy
                ring = np.uint64(table[np.uint32(min(square * scale, last_slot))])
                while square > squares[ring]:
                    ring += np.uint64(1)
                if translation:
                    overlap = (cells.width - abs(dx)) * (cells.height - abs(dy))
                    rings[ring] += values[other] / overlap
                elif product:
                    rings[ring] *= values[other]
                else:
                    rings[ring] += values[other]
        within = nothing
        for index in range(limits[place]):
            within = within * rings[index] if product else within + rings[index]
            totals[index] += weights[place] * within
    return totals


@njit(nogil=True, cache=True)
def _gaussian_sums(
    cells: CellIndex, start: int, stop: int, bandwidth: float, reach: float
) -> np.ndarray:
    sums, runs = np.zeros(stop - start), np.empty((cells.rows, 2), np.int64)
    xs, ys, factor = cells.x, cells.y, -0.5 / bandwidth**2
    for point in range(start, stop):
        for run in range(_runs(cells, xs[point], ys[point], reach, runs)):
            for other in range(runs[run, 0], runs[run, 1]):
                if other != point:
                    dx, dy = xs[other] - xs[point], ys[other] - ys[point]
                    sums[point - start] += np.exp(factor * (dx * dx + dy * dy))
    return sums
