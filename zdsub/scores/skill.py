"""Poisson deviance, and skill over a reference prediction. Our extension of the paper."""

from math import inf, nan

import numpy as np

from zdsub.scores.binned_counts import VoxelTotals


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
