"""The inhomogeneous K and J functions: is there clustering beyond what the intensity λ explains?

K(r) sums 1/(λᵢλⱼ) over the pairs of points within r of each other, per unit area. It is πr² for a
Poisson pattern. Neighbours beyond the window's edge are unseen, so "border" takes as centres only
the points further than r from it, and "translation" divides each pair by the area in which a pair
so placed could have been seen. Both are rescaled by the window's area over Σ 1/λ, which would be 1
on average with the true intensity.

J(r) is (1 − G)/(1 − F), for the pattern thinned to a constant intensity λ₀, the floor. The chance
that thinning leaves a place with no point within r is the product of 1 − λ₀/λ over the points that
are. 1 − G is that product's mean around the points themselves, and 1 − F its mean around the nodes
of a grid, both taken at least r from the edge. J is 1 for a Poisson pattern.

Both assume that the clustering is alike everywhere, and both depend on the λ that they are given:
an estimate that follows the clusters hides them. Points with a tiny λ weigh most in K, and a tiny
floor flattens J towards 1. `envelopes.py` says whether a departure could be chance.
"""

import numpy as np
from numpy.typing import ArrayLike

from zdsub.errors import InputError, suggest
from zdsub.patterns.neighbour_sums import Reduction, sort_into_cells, sum_by_distance
from zdsub.patterns.pattern import (
    Pattern,
    checked_distances,
    checked_intensity,
    checked_pattern,
    checked_positive,
)
from zdsub.text import argument_text

CORRECTIONS = ("border", "translation")

GRID_SHAPE = (128, 128)
"""Of the arbitrary places in J."""
BELOW_FLOOR = 0.01
"""The share of the points that a common floor leaves out. The least intensity is too erratic."""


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
    if not isinstance(correction, str):
        raise InputError(
            f"correction must be {' or '.join(map(repr, CORRECTIONS))}, "
            f"not {argument_text(correction)}."
        )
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
        # For each distance, the weight of the points that serve as centres.
        divisor = np.cumsum(np.bincount(limits, weights, distances.size + 1)[::-1])[-2::-1]
    else:
        usable = distances < min(pattern.width, pattern.height)
        limits = np.full(pattern.size, np.count_nonzero(usable))
        summary, scale = Reduction.TRANSLATION, 2 * pattern.area * np.sum(1 / rates)
        divisor = usable.astype(np.float64)
    cells = sort_into_cells(pattern, distances[max(int(limits.max()) - 1, 0)])
    pairs = sum_by_distance(cells, weights, distances, summary, weights=weights, limits=limits)
    return (scale * pairs / np.where(divisor > 0, divisor, np.nan))[indices]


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
    return j_above_floor(pattern, rates, float(bound), distances, reference_places(pattern))[
        indices
    ]


def reference_places(pattern: Pattern) -> Pattern:
    """The arbitrary places with which J compares the points: a grid's centres, row by row."""
    x, y = np.meshgrid(*pattern.cell_centres(*GRID_SHAPE))
    return Pattern(x.ravel(), y.ravel(), pattern.width, pattern.height)


def j_above_floor(
    pattern: Pattern, rates: np.ndarray, floor: float, distances: np.ndarray, places: Pattern
) -> np.ndarray:
    """J around the points whose intensity reaches `floor`, against `places` where it does too.

    J's depth follows its floor, so only curves that share one can be compared. A neighbour below
    the floor counts as if it were at it. The `distances` must rise.
    """
    factors = 1 - floor / np.maximum(rates, floor)
    cells = sort_into_cells(pattern, distances[-1])

    def mean_product(centres: Pattern | None) -> np.ndarray:
        """1 − F around `centres`, or without them 1 − G around the points."""
        limits = np.searchsorted(distances, (centres or pattern).edge_distances(), side="right")
        if centres is None:
            limits[rates < floor] = 0
        sums = sum_by_distance(
            cells,
            factors,
            distances,
            Reduction.PRODUCT,
            weights=np.ones(limits.size),
            limits=limits,
            places=centres,
        )
        eligible = limits.size - np.cumsum(np.bincount(limits, minlength=distances.size + 1))[:-1]
        return sums / np.where(eligible > 0, eligible, np.nan)

    if not places.size:
        return np.full(distances.size, np.nan)
    anywhere = mean_product(places)
    return mean_product(None) / np.where(anywhere > 0, anywhere, np.nan)
