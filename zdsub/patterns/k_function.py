"""The inhomogeneous K function."""

import numpy as np
from numpy.typing import ArrayLike

from zdsub.errors import InputError, suggest
from zdsub.patterns.neighbour_sums import Reduction, sort_into_cells, sum_by_distance
from zdsub.patterns.pattern import checked_distances, checked_intensity, checked_pattern

CORRECTIONS = ("border", "translation")


def k_inhom(
    points: ArrayLike,
    intensity: ArrayLike,
    window: ArrayLike,
    r: ArrayLike,
    correction: str = "border",
) -> np.ndarray:
    """Do points have more neighbours within r than their intensity explains?

    K is πr² for a Poisson pattern, above that for a clustered one and below for a regular one.
    The estimate is that of spatstat's `Kinhom`, renormalised as it is by default.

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
    correction
        For neighbours unseen beyond the edge. "border" takes as centres only the
        points further than r from it; "translation" takes all pairs, and reweights them.

    Returns
    -------
    numpy.ndarray
        K, shaped like `r`. It is NaN where r is too long for the window.

    Examples
    --------
    >>> import numpy as np, zdsub
    >>> points = np.random.default_rng(0).uniform(0, 100, (5000, 2))
    >>> (zdsub.k_inhom(points, 0.5, (0, 0, 100, 100), [2, 4]) / np.pi).round()
    array([ 4., 16.])
    """
    if correction not in CORRECTIONS:
        raise InputError(
            f"There is no correction {correction!r}. {suggest(correction, CORRECTIONS)}"
        )
    pattern = checked_pattern(points, window)
    rates = checked_intensity(intensity, pattern)
    distances, indices = checked_distances(r)
    # The estimate's own normalisation, applied first so that tiny intensities cannot overflow.
    weights = rates.min() / rates
    weights /= weights.sum()

    if correction == "border":
        limits = np.searchsorted(distances, pattern.edge_distances())
        summary, scale = Reduction.SUM, pattern.area
        divisor = np.cumsum(np.bincount(limits, weights, distances.size + 1)[::-1])[-2::-1]
    else:
        usable = distances < min(pattern.width, pattern.height)
        limits = np.full(pattern.size, np.count_nonzero(usable))
        summary, scale = Reduction.TRANSLATION, 2 * pattern.area * np.sum(1 / rates)
        divisor = usable.astype(np.float64)
    cells = sort_into_cells(pattern, distances[max(limits.max() - 1, 0)])
    pairs = sum_by_distance(cells, weights, distances, summary, weights=weights, limits=limits)
    return (scale * pairs / np.where(divisor > 0, divisor, np.nan))[indices]
