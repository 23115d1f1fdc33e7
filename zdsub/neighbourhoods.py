"""The mean or maximum of a field over the square of cells around each one.

Fields are shaped (..., lat, lon). Missing values and cells beyond the grid's edge are passed over,
and a cell that is itself missing stays so. A grid that circles the globe has no edge in longitude.
"""

import numpy as np
from numba import njit
from scipy.ndimage import maximum_filter

from zdsub.grid import Grid


def neighbourhood_mean(values: np.ndarray, grid: Grid, size: int) -> np.ndarray:
    """As float32. SciPy's filter took a third of the time of an additive fit."""
    fields = np.ascontiguousarray(values, np.float32).reshape(-1, *grid.shape)
    means = np.empty_like(fields)
    _box_means(fields, size // 2, _circles_globe(grid), means)
    return means.reshape(values.shape)


@njit(nogil=True, cache=True, error_model="numpy")
def _box_means(fields: np.ndarray, reach: int, wraps: bool, means: np.ndarray) -> None:
    _, rows, columns = fields.shape
    sums, counts = (
        np.zeros(columns + 2 * reach, np.float32),
        np.zeros(columns + 2 * reach, np.float32),
    )
    own_sums, own_counts = sums[reach : reach + columns], counts[reach : reach + columns]
    number, zero, one = np.empty(columns, np.float32), np.float32(0), np.float32(1)
    for step in range(fields.shape[0]):
        for row in range(rows):
            mean, own = means[step, row], fields[step, row]
            for i in range(columns):
                own_sums[i] = own_counts[i] = number[i] = zero
                mean[i] = own[i] - own[i]  # 0, or NaN where the cell itself is missing
            for other in range(max(row - reach, 0), min(row + reach + 1, rows)):
                line = fields[step, other]
                for i in range(columns):
                    own_sums[i] += line[i] if line[i] == line[i] else zero
                    own_counts[i] += one if line[i] == line[i] else zero
            for i in range(reach if wraps else 0):
                west, east = (i - reach) % columns, i % columns
                sums[i], sums[reach + columns + i] = own_sums[west], own_sums[east]
                counts[i], counts[reach + columns + i] = own_counts[west], own_counts[east]
            for shift in range(2 * reach + 1):
                shifted_sums, shifted_counts = sums[shift:], counts[shift:]
                for i in range(columns):
                    mean[i] += shifted_sums[i]
                    number[i] += shifted_counts[i]
            for i in range(columns):
                mean[i] /= number[i]


def neighbourhood_max(values: np.ndarray, grid: Grid, size: int) -> np.ndarray:
    missing = np.isnan(values)
    known = np.where(missing, -np.inf, values)
    edges = ("constant", "wrap" if _circles_globe(grid) else "constant")
    largest = maximum_filter(known, size, mode=edges, cval=-np.inf, axes=(-2, -1))
    return np.where(missing, np.nan, largest)


def _circles_globe(grid: Grid) -> bool:
    return bool(np.isclose(grid.n_lon * grid.lon_step, 360))
