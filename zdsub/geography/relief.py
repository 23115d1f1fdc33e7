"""The height of the land anywhere on Earth, in pixels of 1/12°."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from zdsub.grid import Bounds, Grid, normalise_bounds

RELIEF_FILE = Path(__file__).parent / "data" / "relief.npz"
PIXELS_PER_DEGREE = 12

# A pixel is one byte: this code for sea, or else a number of steps above the lowest height.
SEA = 255
LOWEST_HEIGHT = -450.0
HEIGHT_STEP = 28.0

_HEIGHTS = np.append(LOWEST_HEIGHT + HEIGHT_STEP * np.arange(SEA), 0.0)


@cache
def _codes() -> np.ndarray:
    """Rows from 90° S, columns from 180° W."""
    with np.load(RELIEF_FILE) as archive:
        return archive["codes"]


def _pixels(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    codes = _codes()
    return codes[np.clip(rows, 0, codes.shape[0] - 1), columns % codes.shape[1]]


def _rows(lat: ArrayLike) -> np.ndarray:
    return (np.asarray(lat) + 90.0) * PIXELS_PER_DEGREE


def _columns(lon: ArrayLike) -> np.ndarray:
    return (np.asarray(lon) + 180.0) * PIXELS_PER_DEGREE


def _covering(positions: np.ndarray) -> np.ndarray:
    """The pixels that cover a range of fractional pixel positions."""
    return np.arange(int(np.floor(positions.min())), int(np.ceil(positions.max())))


def relief_window(bounds: Bounds) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pixel centres and heights in metres, NaN over sea, to draw behind a map of `bounds`.

    Heights are shaped (lat, lon) and both axes increase, past 180 if the box crosses there.
    """
    west, south, east, north = normalise_bounds(bounds)
    rows, columns = _covering(_rows([south, north])), _covering(_columns([west, east]))
    codes = _pixels(rows[:, None], columns)
    heights = _HEIGHTS.astype(np.float32)[codes]
    heights[codes == SEA] = np.nan
    return (columns + 0.5) / PIXELS_PER_DEGREE - 180, (rows + 0.5) / PIXELS_PER_DEGREE - 90, heights


def is_sea(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    """Whether each point lies in a sea pixel. Lakes are land, except for the Caspian."""
    rows, columns = np.floor(_rows(lat)).astype(int), np.floor(_columns(lon)).astype(int)
    return _pixels(rows, columns) == SEA


def mean_heights(lon_edges: np.ndarray, lat_edges: np.ndarray) -> np.ndarray:
    """Mean height, with sea as 0, between consecutive edges; for a few bands of latitude at once.

    Each pixel counts by its overlap with the box, through a running sum along the band.
    `lon_edges` may have leading axes; the result is shaped (bands, *leading axes, boxes).
    """
    row_edges, column_edges = _rows(lat_edges), _columns(lon_edges)
    rows, columns = _covering(row_edges), _covering(column_edges)
    overlaps = np.diff(np.clip(row_edges[:, None], rows, rows + 1), axis=0)
    overlaps /= overlaps.sum(axis=1, keepdims=True)
    profiles = overlaps @ _HEIGHTS[_pixels(rows[:, None], columns)]
    knots = np.append(columns, columns[-1] + 1)
    integrals = [np.interp(column_edges, knots, np.append(0, row.cumsum())) for row in profiles]
    return np.diff(integrals, axis=-1) / np.diff(column_edges, axis=-1)


def altitude(grid: Grid) -> np.ndarray:
    """Each cell's mean height in metres, with sea as 0."""
    lon_edges, lat_edges = grid.lon_edges, grid.lat_edges
    heights = np.empty(grid.shape, np.float32)
    for row in range(grid.n_lat):
        heights[row] = mean_heights(lon_edges, lat_edges[row : row + 2])[0]
    return heights
