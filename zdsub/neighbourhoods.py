"""The mean or maximum of a field over the square of cells around each one.

Fields are shaped (..., lat, lon). Missing values and cells beyond the grid's edge are passed over,
and a cell that is itself missing stays so. A grid that circles the globe has no edge in longitude.
"""

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from zdsub.grid import Grid

_AXES = (-2, -1)


def neighbourhood_mean(values: np.ndarray, grid: Grid, size: int) -> np.ndarray:
    def mean(field: np.ndarray) -> np.ndarray:
        return uniform_filter(field, size, mode=_edges(grid), axes=_AXES)

    missing = np.isnan(values)
    if not missing.any():
        return mean(values) / mean(np.ones(grid.shape, values.dtype))
    shares = np.where(missing, np.nan, mean((~missing).astype(values.dtype)))
    return mean(np.where(missing, 0, values)) / shares


def neighbourhood_max(values: np.ndarray, grid: Grid, size: int) -> np.ndarray:
    missing = np.isnan(values)
    known = np.where(missing, -np.inf, values)
    largest = maximum_filter(known, size, mode=_edges(grid), cval=-np.inf, axes=_AXES)
    return np.where(missing, np.nan, largest)


def _edges(grid: Grid) -> tuple[str, str]:
    return "constant", "wrap" if np.isclose(grid.n_lon * grid.lon_step, 360) else "constant"
