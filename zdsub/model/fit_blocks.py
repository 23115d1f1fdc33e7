"""Fit a model to voxels in blocks, wherever the blocks lie."""

import time
from collections.abc import Sequence

import numpy as np

from zdsub.model.blocks import Block
from zdsub.model.diagnosis import NotEstimable
from zdsub.model.predictor import Predictor
from zdsub.model.result import Fit, Source
from zdsub.model.settings import FitSettings
from zdsub.model.training import Bag, Training, head_start, prepare
from zdsub.model.warnings import fit_warnings
from zdsub.parallel import Parts
from zdsub.progress import report


def fit_blocks(blocks: Parts[Block], names: Sequence[str], settings: FitSettings) -> Fit:
    """Fit the covariates `names`, in that order, to the voxels of `blocks`.

    Use it for datasets; `zdsub.fit` does the same for a table. A subsampled fit reads the blocks
    once and holds the rows that it keeps. A full fit reads them about four times and holds none.
    """
    began = time.perf_counter()
    training, drawn = prepare(blocks, names, settings)
    survey = training.terms
    events = survey.occupied if settings.models_presence else survey.events
    start = head_start(training, drawn, training.penalty(settings.penalty, events))
    bags = training.bags(drawn)
    del drawn
    solutions: list[np.ndarray] = []
    tallies = []
    for bag in bags:
        solutions.append(_fit_bag(training, bag, len(solutions), start))
        tallies.append(bag.tally)
        del bag  # or its rows would stay in memory while the next are drawn
        start = sum(solutions[1:], solutions[0]) / len(solutions)
        if settings.distinct_bags > 1:
            report("Fitting bags", len(solutions), settings.bags)
    terms, covariates = training.sampler.terms, training.covariates
    return Fit(
        settings=settings,
        predictor=Predictor(terms, training.to_units @ start, covariates.low, covariates.high),
        survey=covariates,
        rows=round(sum(tally.glm_rows(settings) for tally in tallies) / len(tallies)),
        seconds=time.perf_counter() - began,
        warnings=fit_warnings(settings, terms, survey, tallies),
        source=Source(training, solutions),
    )


def _fit_bag(training: Training, bag: Bag, number: int, start: np.ndarray | None) -> np.ndarray:
    settings = training.settings
    training.check(bag.tally)
    penalty = training.penalty(settings.penalty, bag.tally.successes(settings))
    try:
        # Both engines get this solver's diagnosis: statsmodels returns numbers regardless.
        beta = training.solve(bag.likelihood, start, penalty)
    except NotEstimable as error:
        if not settings.subsampled:
            raise
        which = f"Bag {number + 1} of {settings.bags}" if settings.bags > 1 else "The subsample"
        raise NotEstimable(
            f"{error} {which} has {bag.tally.glm_rows(settings):,} rows: if all voxels can be "
            f"fitted, raise {'pi0' if settings.pi0 < 1 else 'pi1'}.",
            error.reason,
        ) from None
    if settings.engine == "statsmodels":
        from zdsub.model.statsmodels_engine import fit_glm

        return fit_glm(training, number, fallback_start=beta)
    return beta
