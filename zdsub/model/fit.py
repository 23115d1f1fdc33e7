"""Fitting a linear model: to blocks wherever they lie, and to a user's table."""

import time
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from zdsub.errors import ZdsubWarning
from zdsub.model.dataframes import Covariates, as_frame, table_blocks
from zdsub.model.engine.blocks import Block
from zdsub.model.engine.diagnosis import NotEstimable
from zdsub.model.engine.training import Bag, Training, check_bag, prepare_training, resume_training
from zdsub.model.extensions.standard_errors import has_noise_estimate, total_variance
from zdsub.model.options import FitSettings
from zdsub.model.predictor import Predictor
from zdsub.model.result import Fit
from zdsub.model.sources import TrainingState
from zdsub.model.warnings import fit_warnings
from zdsub.parallel import LazyParts, LocalParts, Parts
from zdsub.progress import report_progress


def fit_blocks(
    blocks: Parts[Block], names: Sequence[str], settings: FitSettings, earlier: Fit | None = None
) -> Fit:
    """Fit the covariates `names`, in that order, to the voxels of `blocks`.

    Use it for datasets; `zdsub.fit` does the same for a table. A subsampled fit reads the blocks
    once and holds the rows that it keeps. A full fit reads them about three times and holds none.
    `earlier` is the same subsampled fit with fewer bags, which then need no fitting again.
    """
    began = time.perf_counter()
    if earlier is not None and isinstance(source := earlier.source, TrainingState):
        training, drawn = resume_training(source.training, blocks, settings)
        solutions, bag_counts = list(source.solutions), list(source.bag_counts)
        variance = (earlier.noise * len(solutions)) ** 2
        began -= earlier.seconds
    else:
        training, drawn = prepare_training(blocks, names, settings)
        solutions, bag_counts, variance = [], [], 0.0
    bags = training.bags(drawn, len(solutions))
    del drawn
    for bag in bags:
        start = np.mean(solutions, axis=0) if solutions else training.pilot
        solutions.append(_fit_bag(training, bag, len(solutions), start))
        bag_counts.append(bag.row_counts)
        if has_noise_estimate(settings):
            variance += _relative_variance(bag, solutions[-1], settings)
        del bag  # or its rows would stay in memory while the next are drawn
        if settings.distinct_bags > 1:
            report_progress("Fitting bags", len(solutions), settings.bags)
    coefficients = training.to_units @ np.mean(solutions, axis=0)
    terms, covariates = training.sampler.terms, training.covariates
    return Fit(
        settings=settings,
        predictor=Predictor(terms, coefficients, covariates.low, covariates.high),
        stats=covariates,
        rows=round(
            sum(row_counts.glm_rows(settings) for row_counts in bag_counts) / len(bag_counts)
        ),
        seconds=time.perf_counter() - began,
        notices=fit_warnings(settings, terms, training.terms, bag_counts),
        source=TrainingState(training, solutions, bag_counts),
        noise=variance**0.5 / len(solutions),
    )


def _relative_variance(bag: Bag, beta: np.ndarray, settings: FitSettings) -> float:
    likelihood = bag.likelihood
    variance = partial(total_variance, beta=beta, scaling=likelihood.scaling, settings=settings)
    rows = LazyParts(likelihood.parts, likelihood.rows_of)
    return sum(rows.map(variance)) / bag.row_counts.events**2


def _fit_bag(training: Training, bag: Bag, number: int, start: np.ndarray | None) -> np.ndarray:
    settings = training.settings
    check_bag(bag.row_counts, settings, training.terms)
    penalty = training.penalty(settings.penalty, bag.row_counts.successes(settings))
    try:
        # Both engines get this solver's diagnosis: statsmodels returns numbers regardless.
        beta = training.solve(bag, start, penalty)
    except NotEstimable as error:
        if not settings.subsampled:
            raise
        which = f"Bag {number + 1} of {settings.bags}" if settings.bags > 1 else "The subsample"
        raise NotEstimable(
            f"{error} {which} has {bag.row_counts.glm_rows(settings):,} rows. If the fit works on "
            "all voxels, the subsample is too small: raise "
            f"{'pi0' if settings.pi0 < 1 else 'pi1'}.",
            error.reason,
        ) from None
    if settings.engine == "statsmodels":
        from zdsub.model.engine.statsmodels_glm import fit_glm

        return fit_glm(training, number, fallback_start=beta)
    return beta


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
