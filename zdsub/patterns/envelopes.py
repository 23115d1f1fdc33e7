"""Could the pattern be Poisson? A global envelope test on K and J. Our extension of the paper."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zdsub.errors import InputError
from zdsub.parallel import thread_map
from zdsub.patterns.intensity import kernel_intensity
from zdsub.patterns.j_function import j_inhom
from zdsub.patterns.k_function import k_inhom
from zdsub.patterns.pattern import checked_distances, checked_pattern, checked_positive
from zdsub.progress import report_progress

Verdict = Literal["clustered", "regular", "compatible with Poisson"]

_MEANINGS: dict[Verdict, str] = {
    "clustered": "points lie closer together than their smoothed intensity explains",
    "regular": "points keep further apart than their smoothed intensity explains",
    "compatible with Poisson": "the smoothed intensity is enough to explain these curves",
}
_CELLS_PER_BANDWIDTH = 4
_MOST_CELLS_A_SIDE = 1024


@dataclass(frozen=True)
class EnvelopeTest:
    """One test of both curves together, so that there is one p-value and one verdict.

    `k` and `j` have rising `r`, the `observed` curve, the envelope's `lower` and `upper` bounds,
    and the simulations' `median`. Bounds are NaN where some curve is undefined. `minimum` is the
    lower bound of the intensity in every J.
    """

    k: pd.DataFrame
    j: pd.DataFrame
    p_value: float
    verdict: Verdict
    simulations: int
    alpha: float
    minimum: float

    @property
    def sentence(self) -> str:
        return (
            f"The pattern is {self.verdict}: {_MEANINGS[self.verdict]} "
            f"(p = {self.p_value:.3g}, {self.simulations} simulations)."
        )


def envelope_test(
    points: ArrayLike,
    window: ArrayLike,
    bandwidth: float,
    k_distances: ArrayLike,
    j_distances: ArrayLike,
    *,
    correction: str = "border",
    simulations: int = 99,
    alpha: float = 0.05,
    seed: int = 0,
) -> EnvelopeTest:
    """Rank the pattern's K and J among those of Poisson patterns with its kernel intensity.

    Each simulation has as many points as the data, and its own intensity estimated afresh. It
    costs about as much as the data's curves, so `thin` a large pattern first.
    """
    if not 0 < alpha < 1 or alpha * (simulations + 1) < 1:
        raise InputError(
            f"{simulations} simulations cannot give a test at level {alpha:g}. "
            "The level must lie between 0 and 1, and be at least 1 / (simulations + 1)."
        )
    pattern, bandwidth = checked_pattern(points, window), checked_positive(bandwidth, "bandwidth")
    k_r, j_r = checked_distances(k_distances)[0], checked_distances(j_distances)[0]
    size = np.array([pattern.width, pattern.height])
    data, box = np.column_stack([pattern.x, pattern.y]), (0.0, 0.0, pattern.width, pattern.height)
    data_intensity = kernel_intensity(data, box, bandwidth)
    minimum = float(data_intensity.min())

    def curves_of(places: np.ndarray, intensity: np.ndarray) -> np.ndarray:
        # J's scale follows its minimum, so only curves that share one can be compared.
        j = j_inhom(places, np.maximum(intensity, minimum), box, j_r, minimum)
        return np.append(k_inhom(places, intensity, box, k_r, correction), j)

    sides = np.clip(np.ceil(_CELLS_PER_BANDWIDTH * size / bandwidth), 1, _MOST_CELLS_A_SIDE)
    columns, rows = map(int, sides)
    surface = kernel_intensity(data, box, bandwidth, shape=(rows, columns)).ravel()
    chances = surface / surface.sum()

    def simulate(generator: np.random.Generator) -> np.ndarray:
        row, column = np.divmod(generator.choice(chances.size, len(data), p=chances), columns)
        places = (np.column_stack([column, row]) + generator.random(data.shape)) / sides * size
        return curves_of(places, kernel_intensity(places, box, bandwidth))

    found = [curves_of(data, data_intensity)]
    for simulated in thread_map(simulate, np.random.default_rng(seed).spawn(simulations)):
        found.append(simulated)
        report_progress("Simulating Poisson patterns", len(found) - 1, simulations)
    table, p_value, verdict = _judge(np.array(found), k_r, j_r, alpha)
    k, j = table.iloc[: k_r.size], table.iloc[k_r.size :].reset_index(drop=True)
    return EnvelopeTest(k, j, p_value, verdict, simulations, alpha, minimum)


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
    curves: np.ndarray, k_r: np.ndarray, j_r: np.ndarray, alpha: float
) -> tuple[pd.DataFrame, float, Verdict]:
    """The first row of `curves` is the data's; each row is K followed by J."""
    r, defined = np.append(k_r, j_r), np.isfinite(curves).all(axis=0)
    if not defined.any():
        raise InputError("These distances are too long for the window. Choose shorter ones.")
    shares, ranks = extreme_rank_lengths(curves[:, defined])
    usual = curves[shares > alpha]
    bounds = {"lower": usual.min(axis=0), "upper": usual.max(axis=0)}
    bounds["median"] = np.median(curves[1:], axis=0)
    table = pd.DataFrame(
        {"r": r, "observed": curves[0]}
        | {name: np.where(defined, values, np.nan) for name, values in bounds.items()}
    )
    if shares[0] > alpha:
        return table, float(shares[0]), "compatible with Poisson"
    # The shortest distance decides: further out, a kernel that absorbs clusters reverses the sign.
    extreme = np.flatnonzero(defined)[ranks[0] == ranks[0].min()]
    first = extreme[np.argmin(r[extreme])]
    above, is_k = curves[0, first] > bounds["median"][first], first < k_r.size
    return table, float(shares[0]), "clustered" if above == is_k else "regular"
