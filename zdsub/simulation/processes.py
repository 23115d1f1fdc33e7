"""The point processes of the simulation study: two normal covariates with slopes of 1."""

from functools import cache

import numpy as np
from scipy.optimize import brentq

from zdsub.model.engine.blocks import Block

COVARIATES = ("first", "second")
EVENTS_PER_CLUSTER = {"poisson": 1.0, "clustered": 5.0}
"""The mean of a geometric law. The paper's process is the first; the second is our extension."""


@cache
def true_coefficients(process: str, empty: float) -> tuple[float, float, float]:
    """The intercept that leaves the share `empty` of cells empty on average, and the slopes."""
    sums = np.linspace(-14, 14, 2801)  # of the two covariates, which is normal with variance 2
    weights = np.exp(-(sums**2) / 4)

    def excess(log_clusters: float) -> float:
        return np.average(np.exp(-np.exp(log_clusters + sums)), weights=weights) - empty

    return brentq(excess, -40, 40) + float(np.log(EVENTS_PER_CLUSTER[process])), 1.0, 1.0


def simulate(process: str, empty: float, cells: int, random: np.random.Generator) -> Block:
    """Cells of volume 1. Clusters fall as a Poisson process, each wholly within its cell."""
    covariates = random.standard_normal((2, 1, cells))
    size = EVENTS_PER_CLUSTER[process]
    expected = np.exp(true_coefficients(process, empty)[0] + covariates.sum(axis=0))
    counts = random.poisson(expected / size).astype(np.int32)
    if size > 1:
        occupied = counts > 0
        counts[occupied] += random.negative_binomial(counts[occupied], 1 / size)
    no_fixed, day = np.empty((0, cells)), np.zeros(1, np.int64)
    return Block(COVARIATES, covariates, (), no_fixed, counts, np.zeros(cells), day, 0)
