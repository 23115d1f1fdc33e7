"""Fit a model to voxels in blocks, wherever the blocks lie."""

import time
from collections.abc import Sequence
from functools import partial

import numpy as np

from zdsub.model.blocks import Block
from zdsub.model.diagnosis import NotEstimable
from zdsub.model.predictor import Predictor
from zdsub.model.result import Fit
from zdsub.model.settings import FitSettings
from zdsub.model.sources import TrainingState
from zdsub.model.subsampling_noise import has_noise_estimate, total_variance
from zdsub.model.training import Bag, Training, check_bag, prepare_training, resume_training
from zdsub.model.warnings import fit_warnings
from zdsub.parallel import LazyParts, Parts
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
        warnings=fit_warnings(settings, terms, training.terms, bag_counts),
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
        from zdsub.model.statsmodels_engine import fit_glm

        return fit_glm(training, number, fallback_start=beta)
    return beta
