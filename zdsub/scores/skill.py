"""The climatology that a model must beat, and its skill over that. Our extension of the paper.

A high AUC is easy to get by knowing where and in which season storms are usual. The climatology
knows just that: it gives each cell of a stratum one rate, whatever the weather. The rate is the
training events over the observed volume, both smoothed by a Gaussian kernel, and shrunk towards the
overall rate by a few prior events so that it is never zero. Cells that were not observed add to
neither sum, so edges and gaps need no correction.

The bandwidth and the prior are chosen from a short list, as those with which even and odd weeks
best predict each other by the Poisson likelihood.

Skill is 1 − D/D₀, where D and D₀ are the Poisson deviances of the model and of the climatology on
the same test voxels. It judges the level of a prediction as well as its ranking, and a few voxels
with very many events can weigh heavily in it.
"""

from dataclasses import dataclass
from itertools import product
from math import inf, nan

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import xlogy

from zdsub.errors import InputError
from zdsub.grid import EARTH_RADIUS_KM, Grid
from zdsub.parallel import Parts, thread_map
from zdsub.scores.binned_counts import VoxelTotals

# Every pair is tried; the first serves where none can be tested. Bandwidths are in cell heights.
_BANDWIDTHS = (2.0, 0.5, 1.0, 4.0, 8.0, 16.0, 32.0)
_PRIOR_EVENTS = (1.0, 0.1, 10.0)


@dataclass(frozen=True)
class Climatology:
    """`rate` has one value for each cell; times a voxel's volume, it is the expected count."""

    rate: np.ndarray
    bandwidth_km: float


def climatology(
    parts: Parts[tuple[np.ndarray, np.ndarray]], grid: Grid, volume: np.ndarray | float = 1.0
) -> Climatology:
    """The smoothed rate of a stratum's training voxels, in one pass.

    Each part holds counts shaped (steps, cells), negative in gaps, and each step's day. `volume`
    is that of one voxel in each cell. The smoothing is that with which even and odd weeks best
    predict each other: holding out cells instead would reward copying a storm to its neighbours.
    """
    totals = np.zeros((2, 2, grid.n_cells))
    for part_totals in parts.map(_totals_by_week_parity):
        totals += part_totals
    counts = totals[0].reshape(2, *grid.shape)
    exposure = (totals[1] * np.ravel(volume)).reshape(2, *grid.shape)
    if exposure.any() and not counts.any():
        # Half an event is Jeffreys' estimate. A rate of 0 would make any test event impossible.
        return Climatology(np.full(grid.n_cells, 0.5 / exposure.sum()), np.inf)
    # A cell's height over its width, so that the kernel is round on the ground.
    aspect = grid.lat_step / (grid.lon_step * np.cos(np.radians(grid.lat.mean())))

    def held_out_losses(height: float) -> list[float]:
        """For each prior."""
        bandwidth, priors = (height, height * aspect), np.reshape(_PRIOR_EVENTS, (-1, 1, 1))
        halves = [smoothed_rate(counts[half], exposure[half], bandwidth, priors) for half in (1, 0)]
        return [np.sum(exposure * rates - xlogy(counts, rates)) for rates in np.stack(halves, 1)]

    choices = list(product(_BANDWIDTHS, _PRIOR_EVENTS))
    testable = counts[0].any() and counts[1].any()
    losses = list(thread_map(held_out_losses, _BANDWIDTHS)) if testable else [[0.0]]
    height, prior = choices[int(np.argmin(losses))]
    rate = smoothed_rate(counts.sum(axis=0), exposure.sum(axis=0), (height, height * aspect), prior)
    return Climatology(rate.ravel(), float(np.radians(height * grid.lat_step) * EARTH_RADIUS_KM))


def smoothed_rate(
    counts: np.ndarray,
    exposure: np.ndarray,
    bandwidth: tuple[float, float],
    prior: float | np.ndarray = 1.0,
) -> np.ndarray:
    """Gaussian-weighted counts over exposure, on a 2-D grid; `bandwidth` is in rows and columns.

    A cell with no exposure takes its neighbours' rate. Every neighbourhood gets `prior` more
    events, at the overall rate, so the result is never zero.
    """
    counts = np.where(exposure > 0, counts, 0.0)
    if not counts.any():
        raise InputError(
            "The training days hold no event here, so there is no climatology. "
            "Add years, or choose another season or period."
        )
    own_weight = 1 / (2 * np.pi * bandwidth[0] * bandwidth[1])
    near_counts, near_exposure = (
        gaussian_filter(values, bandwidth, output=np.float64, mode="constant") / own_weight
        for values in (counts, exposure)
    )
    return (near_counts + prior) / (near_exposure + prior * exposure.sum() / counts.sum())


def _totals_by_week_parity(part: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Shaped (events and observed steps, even and odd weeks, cells)."""
    counts, days = part
    parity = days.astype("datetime64[D]").astype(np.int64) // 7 % 2
    halves = [counts[parity == half] for half in (0, 1)]
    return np.array(
        [
            [np.maximum(half, 0).sum(axis=0) for half in halves],
            [(half >= 0).sum(axis=0) for half in halves],
        ]
    )


def poisson_deviance(totals: VoxelTotals) -> float:
    """2 Σ (N log(N/μ) − N + μ). Strata pool by adding their deviances.

    It is infinite if an event falls where nothing was expected.
    """
    counts, expected = totals.hit_counts, totals.hit_predictions
    if np.any(expected == 0):
        return inf
    surprise = np.sum(counts * (np.log(counts) - np.log(expected)))
    return float(2 * (surprise - totals.observed + totals.predicted))


def deviance_skill(deviance: float, reference: float) -> float:
    """The share of the reference's deviance that the model removes, on the same voxels.

    1 is perfect, 0 is no better than the reference, and below 0 is worse. It is NaN where the
    reference is itself perfect or infinitely wrong.
    """
    return 1 - deviance / reference if 0 < reference < inf else nan
