"""How far another seed would move a subsampled fit's predicted total."""

import numpy as np

from zdsub.model.likelihood import POISSON, evaluate
from zdsub.model.rows import Rows
from zdsub.model.settings import FitSettings


def total_variance(
    rows: Rows, beta: np.ndarray, scaling: np.ndarray, settings: FitSettings
) -> float:
    """What these rows of a `pl` subsample add to the variance of the fitted total.

    A row that was kept with probability π stands for others, and adds (1 − π) times its squared
    residual. This is the Horvitz–Thompson estimate.
    """
    found = np.zeros((2, rows.counts.size))
    evaluate(rows, beta, POISSON, 1.0, scaling, found, informed=False)
    pi0 = settings.pi0 if rows.guided_pi0 is None else rows.guided_pi0
    kept = np.where(rows.counts, settings.pi1, pi0)
    return float((1 - kept) @ np.square(found[0]))


def has_noise_estimate(settings: FitSettings) -> bool:
    return settings.subsampled and settings.method == "pl"
