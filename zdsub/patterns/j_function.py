"""The inhomogeneous J function."""

import numpy as np
from numpy.typing import ArrayLike

from zdsub.errors import InputError
from zdsub.patterns.neighbour_sums import Reduction, sort_into_cells, sum_by_distance
from zdsub.patterns.pattern import (
    Pattern,
    checked_distances,
    checked_intensity,
    checked_pattern,
    checked_positive,
)

_GRID_SIDE = 128


def j_inhom(
    points: ArrayLike,
    intensity: ArrayLike,
    window: ArrayLike,
    r: ArrayLike,
    minimum: float | None = None,
) -> np.ndarray:
    """Is a point less often alone within r than an arbitrary place is, intensity allowed for?

    J is 1 for a Poisson pattern, below 1 for a clustered one and above for a regular one. The
    estimate is that of spatstat's `Jinhom` with the same minimum. It reads best at short distances.

    Parameters
    ----------
    points
        Planar coordinates, shaped (n, 2). Project degrees first. Points may coincide.
    intensity
        Points per unit area at each point, as from `kernel_intensity`, or one number.
    window
        The observed rectangle, (xmin, ymin, xmax, ymax).
    r
        Distances, in any order.
    minimum
        A lower bound of the intensity; by default its smallest value at the points.
        Near zero it flattens J towards 1, so keep near-empty areas out of the window.

    Returns
    -------
    numpy.ndarray
        J, shaped like `r`. It is NaN where r is too long for the window, or no place is alone.

    Examples
    --------
    >>> import numpy as np, zdsub
    >>> points = np.random.default_rng(0).uniform(0, 100, (5000, 2))
    >>> zdsub.j_inhom(points, 0.5, (0, 0, 100, 100), [0.2, 0.4]).round(1)
    array([1., 1.])
    """
    pattern = checked_pattern(points, window)
    rates = checked_intensity(intensity, pattern)
    distances, indices = checked_distances(r)
    bound = rates.min() if minimum is None else checked_positive(minimum, "minimum")
    if bound > rates.min():
        raise InputError(
            f"minimum ({bound:g}) is above the smallest intensity at the points "
            f"({rates.min():g}). Lower it, or leave it out."
        )
    with np.errstate(divide="ignore"):
        log_factors = np.log1p(-bound / rates)
    cells = sort_into_cells(pattern, distances[-1])

    def mean_product(places: Pattern | None) -> np.ndarray:
        limits = np.searchsorted(distances, (places or pattern).edge_distances(), side="right")
        sums = sum_by_distance(
            cells,
            log_factors,
            distances,
            Reduction.EXP_OF_SUM,
            weights=np.ones(limits.size),
            limits=limits,
            places=places,
        )
        eligible = limits.size - np.cumsum(np.bincount(limits, minlength=distances.size + 1))[:-1]
        return sums / np.where(eligible > 0, eligible, np.nan)

    x, y = np.meshgrid(*pattern.cell_centres(_GRID_SIDE, _GRID_SIDE))
    anywhere = mean_product(Pattern(x.ravel(), y.ravel(), pattern.width, pattern.height))
    return (mean_product(None) / np.where(anywhere > 0, anywhere, np.nan))[indices]
