"""Moving records from their mesh onto the dataset's grid.

Each cell's value is a weighted mean of the mesh's values, with weights that are found once. On a
mesh of longitudes and latitudes the two axes are treated separately. Along an axis on which the
mesh is finer than the grid, its cells are averaged by the area that they share with the grid's
cell. Along any other, values are interpolated linearly to the cell's centre. `curvilinear` gives
the weights for all other meshes.

Nothing is extrapolated or filled: a cell is NaN if any value that it needs is missing or lies
outside the mesh. Interpolation adds no detail, and both methods smooth away extremes.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from cachetools import LRUCache, cached
from scipy import sparse

from zdsub.grid import Grid, wrap_longitude
from zdsub.progress import checkpoint
from zdsub.readers.weather import limits
from zdsub.readers.weather.fields import Loader, Window
from zdsub.readers.weather.mesh import SNAP, Axis, LonLatMesh, Mesh

_LONE_CELL_DEGREES = 0.1  # the size assumed for a mesh of one row or column
_FEW_COLUMNS = 16  # Skipping so few is not worth a second read.


def _interpolation(centres: np.ndarray, targets: np.ndarray) -> sparse.coo_array:
    """Linear weights (target, centre). A target outside the centres gets none."""
    margin = SNAP * (np.diff(centres).min() if len(centres) > 1 else _LONE_CELL_DEGREES)
    cells = np.flatnonzero((targets >= centres[0] - margin) & (targets <= centres[-1] + margin))
    place = np.interp(targets[cells], centres, np.arange(len(centres)))
    below = np.floor(place + SNAP).astype(np.int64)
    share = np.where(place - below < SNAP, 0, place - below)
    between = share > 0
    return sparse.coo_array(
        (
            np.r_[1 - share, share[between]],
            (np.r_[cells, cells[between]], np.r_[below, below[between] + 1]),
        ),
        shape=(len(targets), len(centres)),
    )


def _averaging(
    edges: np.ndarray, targets: np.ndarray, step: float, *, latitude: bool
) -> sparse.coo_array:
    """Weights (target, source cell) by shared area. A target not wholly covered gets none."""
    low, high = targets - step / 2, targets + step / 2
    margin = SNAP * np.median(np.diff(edges))
    if latitude:
        edges, low, high = (np.clip(degrees, -90, 90) for degrees in (edges, low, high))
    cells = np.flatnonzero((low >= edges[0] - margin) & (high <= edges[-1] + margin))
    first = np.maximum(np.searchsorted(edges, low[cells] + margin, "right") - 1, 0)
    counts = np.minimum(np.searchsorted(edges, high[cells] - margin), len(edges) - 1) - first
    cell = np.repeat(cells, counts)
    source = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    ends = np.array(
        [np.maximum(edges[source], low[cell]), np.minimum(edges[source + 1], high[cell])]
    )
    overlap = np.diff(np.sin(np.radians(ends)) if latitude else ends, axis=0)[0]
    weights = overlap / np.bincount(cell, overlap, len(targets))[cell]
    return sparse.coo_array((weights, (cell, source)), shape=(len(targets), len(edges) - 1))


def _axis_weights(
    axis: Axis, targets: np.ndarray, step: float, *, latitude: bool
) -> sparse.csc_array:
    """Weights (cell of the grid, position in the file) along one axis."""
    size = int(axis.positions.max()) + 1
    if not latitude:
        targets = wrap_longitude(targets, (axis.centres[0] + axis.centres[-1]) / 2 - 180)
    if axis.periodic:
        turns = np.concatenate([axis.centres + turn for turn in (-360, 0, 360)])
        axis = Axis(turns, np.tile(axis.positions, 3), axis.step)
    if 0 < axis.spacing < step * (1 - SNAP):
        weights = _averaging(axis.edges, targets, step, latitude=latitude)
    else:
        weights = _interpolation(axis.centres, targets)
    return sparse.csc_array(
        (weights.data, (weights.row, axis.positions[weights.col])), shape=(len(targets), size)
    )


def _runs(used: np.ndarray) -> list[slice]:
    """One slice that holds the used columns, or two where they lie at both ends of the file."""
    gaps = np.diff(used)
    wide = len(gaps) and gaps.max() > len(used) + _FEW_COLUMNS
    parts = np.split(used, [gaps.argmax() + 1]) if wide else [used]
    return [slice(int(part[0]), int(part[-1]) + 1) for part in parts]


def _picks(weights: sparse.csc_array) -> np.ndarray | slice | None:
    """The one position that each cell copies, if that is all that the weights do."""
    by_cell = weights.tocsr()
    if (np.diff(by_cell.indptr) != 1).any():
        return None
    return (
        slice(None)
        if np.array_equal(by_cell.indices, np.arange(weights.shape[1]))
        else by_cell.indices
    )


@dataclass(frozen=True)
class Regridder:
    """Weights from a window of a mesh to a grid: one matrix per axis, or one for all points."""

    grid: Grid
    window: Window
    inside: np.ndarray
    weights: sparse.sparray
    column_weights: sparse.sparray | None = None
    picks: tuple[np.ndarray | slice, np.ndarray | slice] | None = None

    @property
    def width(self) -> int:
        return sum(run.stop - run.start for run in self.window.columns)

    def read(self, load: Loader, addresses: np.ndarray) -> np.ndarray:
        """The records at `addresses` as float32 (record, lat, lon)."""
        points = self.width * (self.window.rows.stop - self.window.rows.start)
        limits.check_size("points under the grid", points, limits.MAX_WINDOW_POINTS)
        size = max(limits.BATCH_VALUES // points, 1)
        parts = [
            self._read_batch(load, addresses[first : first + size], points)
            for first in range(0, len(addresses), size)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _read_batch(self, load: Loader, addresses: np.ndarray, points: int) -> np.ndarray:
        checkpoint()
        if self.picks and points <= limits.MAX_FIELD_POINTS:
            return load(addresses, self.window)[:, self.picks[0]][:, :, self.picks[1]]
        count, width = len(addresses), self.width
        total = np.zeros((*self.grid.shape, count))
        for first, last, values in self._strips(load, addresses):
            if self.column_weights is None:
                part = self.weights[:, first * width : last * width] @ values.reshape(count, -1).T
            else:
                narrow = self.column_weights @ values.transpose(2, 1, 0).reshape(width, -1)
                by_row = narrow.reshape(self.grid.n_lon, last - first, count).swapaxes(0, 1)
                part = self.weights[:, first:last] @ by_row.reshape(last - first, -1)
            total += part.reshape(total.shape)
        total[~self.inside] = np.nan
        return np.ascontiguousarray(total.transpose(2, 0, 1), dtype=np.float32)

    def _strips(self, load: Loader, addresses: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
        top, bottom = self.window.rows.start, self.window.rows.stop
        height = max(limits.BATCH_VALUES // self.width, 1)
        for first in range(top, bottom, height):
            checkpoint()
            last = min(first + height, bottom)
            strip = Window(slice(first, last), self.window.columns)
            yield first - top, last - top, load(addresses, strip)


def _along_axes(mesh: LonLatMesh, grid: Grid) -> Regridder | None:
    by_row = _axis_weights(mesh.lat, grid.lat, grid.lat_step, latitude=True)
    by_column = _axis_weights(mesh.lon, grid.lon, grid.lon_step, latitude=False)
    if not by_row.nnz or not by_column.nnz:
        return None
    rows, columns = (np.flatnonzero(np.diff(weights.indptr)) for weights in (by_row, by_column))
    window = Window(slice(int(rows[0]), int(rows[-1]) + 1), _runs(columns))
    by_row, by_column = by_row[:, window.rows], by_column[:, np.r_[tuple(window.columns)]]
    inside = np.outer(by_row.sum(axis=1) > 0, by_column.sum(axis=1) > 0)
    row_picks, column_picks = _picks(by_row), _picks(by_column)
    picks = None if row_picks is None or column_picks is None else (row_picks, column_picks)
    return Regridder(grid, window, inside, by_row, by_column, picks)


@cached(LRUCache(16), key=lambda mesh, grid: (mesh.key, grid), lock=threading.Lock())
def regridder(mesh: Mesh, grid: Grid) -> Regridder | None:
    """How to move records from `mesh` onto `grid`; None if no cell of the grid lies inside it."""
    if isinstance(mesh, LonLatMesh):
        return _along_axes(mesh, grid)
    from zdsub.readers.weather.curvilinear import point_weights

    found = point_weights(mesh, grid)
    return None if found is None else Regridder(grid, *found)
