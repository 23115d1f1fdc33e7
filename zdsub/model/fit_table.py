"""`zdsub.fit`: a model from a table of voxels."""

import warnings
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from zdsub.errors import ZdsubWarning
from zdsub.model.dataframes import Covariates, as_frame, table_blocks
from zdsub.model.fit_blocks import fit_blocks
from zdsub.model.result import Fit
from zdsub.model.settings import FitSettings
from zdsub.parallel import LocalParts


def fit(
    covariates: Covariates,
    counts: ArrayLike,
    volume: ArrayLike = 1.0,
    *,
    method: str = FitSettings.method,
    pi0: float = FitSettings.pi0,
    pi1: float = FitSettings.pi1,
    bags: int = FitSettings.bags,
    seed: int = FitSettings.seed,
    engine: str = FitSettings.engine,
    sampling: str = FitSettings.sampling,
    clusters: ArrayLike | None = None,
    splines: Sequence[str] = FitSettings.splines,
    penalty: float = FitSettings.penalty,
    l1_ratio: float = FitSettings.l1_ratio,
) -> Fit:
    """Fit expected counts volume · exp(intercept + βᵀ covariates) to a table of voxels.

    Use it on your own table, or on `dataset.voxels(...)`. Caveats are issued as `ZdsubWarning`
    and kept in `fit.warnings`.

    Parameters
    ----------
    covariates
        A DataFrame of numbers with one row per voxel and no intercept column.
    counts
        Each voxel's number of events. A Series must have the covariates' index.
    volume
        Each voxel's area times its duration, or one number for all.
    method
        The composite likelihood: "pl" (Poisson), "clrl" (conditional logistic regression), "wclrl"
        (the same, weighted), or "brl_logit" or "brl_cloglog" (Bernoulli regression, by link).
    pi0, pi1
        The shares to keep of the empty voxels, and of the voxels with events.
    bags
        How many independent subsamples to fit. Their coefficients are averaged.
    seed
        Fixes the subsamples: the same seed gives the same fit.
    engine
        "native", or "statsmodels" to send the same rows through its GLM.
    sampling
        "uniform", or "guided" to prefer informative empty voxels ("pl" only; our extension).
    clusters
        A label for each voxel, such as its day, for the standard errors. Without labels each
        voxel stands alone, which understates the errors where storms span voxels.
    splines
        The covariates that get a natural cubic spline in place of a straight line (our extension).
    penalty, l1_ratio
        An elastic-net penalty per event on the standardised terms, and its share of lasso (our
        extension).

    Returns
    -------
    Fit
        The model, with its coefficients, standard errors and predictions.

    Examples
    --------
    >>> import pandas as pd, zdsub
    >>> weather = pd.DataFrame({"unstable": [0, 0, 1, 1] * 50})
    >>> fit = zdsub.fit(weather, [0, 1, 0, 4] * 50)
    >>> fit.predict(weather.iloc[1:3]).round(6).tolist()
    [0.5, 2.0]
    """
    curved: Any = splines  # FitSettings makes a tuple of one name or of any sequence
    settings = FitSettings(
        method=method,
        pi0=pi0,
        pi1=pi1,
        bags=bags,
        seed=seed,
        engine=engine,
        sampling=sampling,
        splines=curved,
        penalty=penalty,
        l1_ratio=l1_ratio,
    )
    frame = as_frame(covariates, [counts, volume, clusters])
    blocks = table_blocks(frame, counts, volume, clusters)
    result = fit_blocks(LocalParts(blocks), list(frame.columns), settings)
    for sentence in result.warnings:
        warnings.warn(sentence, ZdsubWarning, stacklevel=2)
    return result
