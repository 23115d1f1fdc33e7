"""Could the pattern be Poisson? A global envelope test on K and J. Our extension of the paper.

Looking for a curve that leaves a pointwise band would test many distances at once, and reject far
too often. Here K and J are joined into one curve, and the pattern's is ranked among simulated ones
as a whole, by its extreme rank length. The p-value is the share of curves at least as extreme. The
envelope is the range of the curves that would not be rejected.

There are two null models, both with as many points as the pattern:

- With a background, patterns are random subsets of the two sets of points together, whose intensity
  is estimated once. If both are Poisson with proportional intensities, the pattern is just one more
  such subset, and the level is exact. A clustered background makes the test harder to read.
- Without one, points are drawn independently from the pattern's own kernel intensity, which each
  simulation estimates afresh. The level is only approximate, and any trend finer than the bandwidth
  counts as clustering.

A rejection is called clustered or regular by the side on which the curve is most extreme.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zdsub.errors import InputError
from zdsub.parallel import thread_map
from zdsub.patterns.intensity import default_bandwidth, kernel_intensity
from zdsub.patterns.pattern import Pattern, checked_bandwidth, checked_distances, checked_pattern
from zdsub.patterns.summaries import (
    BELOW_FLOOR,
    GRID_SHAPE,
    j_above_floor,
    k_inhom,
    reference_places,
)
from zdsub.progress import report_progress
from zdsub.text import argument_text

Finding = Literal["clustered", "regular", "compatible with Poisson"]

LEVEL = 0.05
STEPS = np.linspace(0, 1, 41)[1:]
"""The distances of a curve, as shares of its range."""
J_RANGE = 0.4
"""J's default range as a share of K's. Further out few places are alone, and J is noisy."""

_MEANINGS: dict[Finding, str] = {
    "clustered": "points lie closer together than {} explains",
    "regular": "points keep further apart than {} explains",
    "compatible with Poisson": "{} is enough to explain these curves",
}
_LONGEST_SHARE = 0.25  # of the shorter side: the border correction keeps few centres beyond that
_CELLS_PER_BANDWIDTH = 4  # of the grid from which Poisson patterns are drawn
_MOST_CELLS_A_SIDE = 1024
_MOST_SIMULATIONS = 1_000_000  # their curves and ranks then take gigabytes
_MOST_PAIRS = 2e6  # in a default range, for each simulation; a dense pattern needs no more


@dataclass(frozen=True, eq=False)
class EnvelopeTest:
    """The result of `zdsub.envelope_test`, which tests K and J together.

    Attributes
    ----------
    p_value
        The share of all the curves, the pattern's among them, that are at least as extreme.
    verdict
        "clustered" or "regular" if p is at most 0.05, and else "compatible with Poisson". Without
        a background it goes on to name the bandwidth, as in "clustered at a bandwidth of 50".
    k, j
        Tables of `r`, the `observed` curve, the envelope's `lower` and `upper` bounds, and the
        simulations' `median`. Bounds are NaN where some curve is undefined.
    bandwidth
        That of the kernel intensity.
    """

    k: pd.DataFrame
    j: pd.DataFrame
    p_value: float
    finding: Finding
    simulations: int
    bandwidth: float
    floor: float  # of the intensity, in every J
    relabelled: bool

    @property
    def verdict(self) -> str:
        proviso = "" if self.relabelled else f" at a bandwidth of {self.bandwidth:.3g}"
        return self.finding + proviso

    @property
    def meaning(self) -> str:
        trend = (
            "the trend that they share with the background"
            if self.relabelled
            else "their smoothed intensity"
        )
        return _MEANINGS[self.finding].format(trend)


class _Sample(NamedTuple):
    """Points measured from the window's corner, and the intensity at each."""

    points: np.ndarray
    intensity: np.ndarray


_Simulator = Callable[[np.random.Generator], _Sample]


def envelope_test(
    points: ArrayLike,
    window: ArrayLike,
    *,
    background: ArrayLike | None = None,
    simulations: int = 99,
    seed: int = 0,
    bandwidth: float | None = None,
) -> EnvelopeTest:
    """Could the pattern be Poisson, with only its intensity varying?

    One pattern alone cannot tell clusters from a trend finer than the kernel, so give a background
    if you can. The pattern's K and J are then ranked among those of random subsets of the two
    together, which holds the 5% level under any trend that they share. Without a background they
    are ranked among Poisson patterns with its kernel intensity.

    Parameters
    ----------
    points
        Planar coordinates, shaped (n, 2). Project degrees first.
    window
        The observed rectangle, (xmin, ymin, xmax, ymax).
    background
        Other points with the same trend, such as the same month's in other years. They must not
        include `points`. The more there are, the more the test can find.
    simulations
        How many patterns to rank it among: at least 19.
    seed
        Fixes them: the same seed gives the same result.
    bandwidth
        The kernel's standard deviation. By default a twentieth of the window's shorter side, or
        more if the points are few.

    Returns
    -------
    EnvelopeTest
        Its `p_value` and `verdict`, and the curves behind them.

    Examples
    --------
    >>> import numpy as np, zdsub
    >>> random = np.random.default_rng(0)
    >>> storms = random.normal(random.uniform(10, 90, (20, 1, 2)), 1, (20, 15, 2)).reshape(-1, 2)
    >>> others = random.uniform(10, 90, (1500, 2))
    >>> zdsub.envelope_test(storms, (0, 0, 100, 100), background=others, simulations=19).verdict
    'clustered'
    """
    return global_envelope(points, window, background, simulations, seed, bandwidth)


def global_envelope(
    points: ArrayLike,
    window: ArrayLike,
    background: ArrayLike | None = None,
    simulations: int = 99,
    seed: int = 0,
    bandwidth: float | None = None,
    ranges: tuple[float | None, float | None] = (None, None),
    correction: str = "border",
) -> EnvelopeTest:
    """`envelope_test`, with a choice of the `ranges` of K and J, and of K's edge correction."""
    _check_whole("simulations", simulations, round(1 / LEVEL) - 1)
    if simulations > _MOST_SIMULATIONS:
        raise InputError(f"simulations must be at most {_MOST_SIMULATIONS:,}. Try 999.")
    _check_whole("seed", seed, 0)
    pattern = checked_pattern(points, window)
    if bandwidth is None:
        bandwidth = default_bandwidth(pattern.width, pattern.height, pattern.size)
    bandwidth = checked_bandwidth(bandwidth, pattern)
    if background is None:
        data, surface, simulate = _poisson_simulator(pattern, bandwidth)
    else:
        others = checked_pattern(background, window, fewest=1, name="background points")
        data, surface, simulate = _relabelling_simulator(pattern, others, bandwidth)
    # From the surface, which is the same for the pattern and for every simulation.
    floor = float(np.quantile(surface, BELOW_FLOOR, weights=surface, method="inverted_cdf"))
    places = reference_places(pattern).take(surface >= floor)
    k_r, j_r = _distances(pattern, surface, bandwidth, ranges)

    def curves_of(sample: _Sample) -> np.ndarray:
        k = k_inhom(*sample, pattern.box, k_r, correction)
        own = checked_pattern(sample.points, pattern.box)
        return np.append(k, j_above_floor(own, sample.intensity, floor, j_r, places))

    found = [curves_of(data)]
    generators = np.random.default_rng(seed).spawn(simulations)
    for simulated in thread_map(lambda generator: curves_of(simulate(generator)), generators):
        found.append(simulated)
        report_progress("Simulating patterns", len(found) - 1, simulations)
    table, p_value, finding = _judge(np.array(found), k_r, j_r)
    k, j = table.iloc[: k_r.size], table.iloc[k_r.size :].reset_index(drop=True)
    relabelled = background is not None
    return EnvelopeTest(k, j, p_value, finding, simulations, bandwidth, floor, relabelled)


def _distances(
    pattern: Pattern,
    surface: np.ndarray,
    bandwidth: float,
    ranges: tuple[float | None, float | None],
) -> tuple[np.ndarray, np.ndarray]:
    """Those of K and of J. By default K reaches a bandwidth, if window and time allow."""
    pairs_per_area = pattern.size * np.average(surface, weights=surface)
    longest = min(bandwidth, _LONGEST_SHARE * min(pattern.width, pattern.height))
    longest = min(longest, np.sqrt(_MOST_PAIRS / (np.pi * pairs_per_area)))
    k_range, j_range = ranges[0] or longest, ranges[1] or J_RANGE * longest
    return checked_distances(STEPS * k_range)[0], checked_distances(STEPS * j_range)[0]


def _check_whole(name: str, value: object, lowest: int) -> None:
    if not isinstance(value, int | np.integer) or value < lowest:
        raise InputError(
            f"{name} must be a whole number from {lowest} up, not {argument_text(value)}."
        )


def _relabelling_simulator(
    pattern: Pattern, others: Pattern, bandwidth: float
) -> tuple[_Sample, np.ndarray, _Simulator]:
    """The pattern, the intensity at J's reference places, and random subsets of the pool."""
    pool = np.vstack([pattern.points, others.points])
    share = pattern.size / len(pool)
    intensity = share * kernel_intensity(pool, pattern.box, bandwidth)
    surface = share * kernel_intensity(pool, pattern.box, bandwidth, shape=GRID_SHAPE).ravel()

    def simulate(generator: np.random.Generator) -> _Sample:
        chosen = generator.choice(len(pool), pattern.size, replace=False, shuffle=False)
        return _Sample(pool[chosen], intensity[chosen])

    return _Sample(pattern.points, intensity[: pattern.size]), surface, simulate


def _poisson_simulator(
    pattern: Pattern, bandwidth: float
) -> tuple[_Sample, np.ndarray, _Simulator]:
    """Likewise, with as many points drawn from the intensity, which each estimates afresh."""
    data, box, size = pattern.points, pattern.box, np.array([pattern.width, pattern.height])
    sides = np.clip(np.ceil(_CELLS_PER_BANDWIDTH * size / bandwidth), 1, _MOST_CELLS_A_SIDE)
    columns, rows = map(int, sides)
    chances = kernel_intensity(data, box, bandwidth, shape=(rows, columns)).ravel()
    chances /= chances.sum()

    def simulate(generator: np.random.Generator) -> _Sample:
        row, column = np.divmod(generator.choice(chances.size, len(data), p=chances), columns)
        places = (np.column_stack([column, row]) + generator.random(data.shape)) / sides * size
        return _Sample(places, kernel_intensity(places, box, bandwidth))

    surface = kernel_intensity(data, box, bandwidth, shape=GRID_SHAPE).ravel()
    return _Sample(data, kernel_intensity(data, box, bandwidth)), surface, simulate


def extreme_rank_lengths(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row: the share of rows at least as extreme, and its rank at each distance.

    A rank counts from the nearer end. Rows are ordered by their lowest rank, then by their next
    lowest, and so on (Myllymäki and others, 2017).
    """
    rising = pd.DataFrame(curves).rank().to_numpy()
    ranks = np.minimum(rising, len(curves) + 1 - rising)
    _, order, ties = np.unique(np.sort(ranks), axis=0, return_inverse=True, return_counts=True)
    return np.cumsum(ties)[order.ravel()] / len(curves), ranks


def _judge(
    curves: np.ndarray, k_r: np.ndarray, j_r: np.ndarray
) -> tuple[pd.DataFrame, float, Finding]:
    """The first row of `curves` is the data's; each row is K followed by J."""
    r, defined = np.append(k_r, j_r), np.isfinite(curves).all(axis=0)
    if not defined.any():
        raise InputError("These distances are too long for the window. Choose shorter ones.")
    shares, ranks = extreme_rank_lengths(curves[:, defined])
    usual = curves[shares > LEVEL]
    bounds = {"lower": usual.min(axis=0), "upper": usual.max(axis=0)}
    bounds["median"] = np.median(curves[1:], axis=0)
    table = pd.DataFrame(
        {"r": r, "observed": curves[0]}
        | {name: np.where(defined, values, np.nan) for name, values in bounds.items()}
    )
    if shares[0] > LEVEL:
        return table, float(shares[0]), "compatible with Poisson"
    # The shortest distance decides: further out, a kernel that absorbs clusters reverses the sign.
    extreme = np.flatnonzero(defined)[ranks[0] == ranks[0].min()]
    first = extreme[np.argmin(r[extreme])]
    above, is_k = curves[0, first] > bounds["median"][first], first < k_r.size
    return table, float(shares[0]), "clustered" if above == is_k else "regular"
