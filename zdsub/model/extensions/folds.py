"""Folds of whole weeks, and a linear fit made again without each. Our extension.

The days are cut into runs of a week, which are dealt out to five folds: holding out single voxels
would test on the very storms that trained. Penalties are chosen on these folds, and probabilities
are calibrated on them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from zdsub.errors import FitError, InputError
from zdsub.model.engine.blocks import LEFT_OUT
from zdsub.model.engine.likelihood import Likelihood
from zdsub.model.engine.rows import Rows
from zdsub.model.engine.solver import maximise
from zdsub.model.engine.training import Training
from zdsub.model.options import FitSettings

FOLDS = 5
RUN_DAYS = 7  # a weather situation lasts a few days, and must not both train and test
_SETTLED = 0.3  # of any voxel's log rate. The step is still taken, and leaves about its square


def assign_folds(days: np.ndarray) -> np.ndarray:
    """The fold of each of the sorted, distinct `days`: runs of a week are dealt out in turn."""
    length = int(np.clip(days.size // FOLDS, 1, RUN_DAYS))
    _, run = np.unique((days - days[0]) // length, return_inverse=True)
    return run % FOLDS


def folds_of(some: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The folds of `some` days. One that is not in `days` has no voxels, so any fold will do."""
    return assign_folds(days).take(np.searchsorted(days, some), mode="clip")


def refit_without_folds(
    training: Training, solutions: Sequence[np.ndarray], days: np.ndarray
) -> np.ndarray:
    """The coefficients without each fold of `days`, as (folds, terms) in the covariates' units.

    The first bag is fitted again, and the mean of the bags is moved as far as that one moves. A
    single Newton step would not do where one fold holds most of the events. If the other folds
    cannot be fitted, they know nothing of the weather, and give the same rate everywhere.
    """
    settings, whole = training.settings, training.labelled_likelihood()
    own_days, events = events_by_day(whole, settings)
    fold_of_day = folds_of(own_days, days)
    first, mean, owners = solutions[0], np.mean(solutions, axis=0), training.sampler.terms.owners

    def without(fold: int) -> np.ndarray:
        kept = fold_of_day != fold
        if kept.all():
            return mean
        if not events[kept].any():
            return training.flat_start()
        rest = on_days(whole, own_days[kept], settings)
        penalty = training.penalty(settings.penalty, events[kept].sum())
        try:
            return mean - first + maximise(rest, first, training.reach, owners, penalty, _SETTLED)
        except FitError:
            return training.flat_start()

    return np.array([training.to_units @ without(fold) for fold in range(FOLDS)])


def events_by_day(whole: Likelihood, settings: FitSettings) -> tuple[np.ndarray, np.ndarray]:
    """The days that have rows, and each one's events as the method sees them."""
    by_part = whole.parts.map(partial(_daily_events, whole.rows_of, settings.models_presence))
    days, events = map(np.concatenate, zip(*by_part, strict=True))
    days, which = np.unique(days, return_inverse=True)
    return days, np.bincount(which, events)


def _daily_events(rows_of: Any, presence: bool, part: Any) -> tuple[np.ndarray, np.ndarray]:
    rows = rows_of(part)
    if rows.clusters is None:
        raise InputError("Cross-validation needs each voxel's day. Give the days as clusters.")
    events = np.clip(rows.counts, 0, 1 if presence else None)
    if rows.clusters.ndim == 2:  # a day for each step
        events = events.sum(axis=1)
    days, which = np.unique(rows.clusters.ravel(), return_inverse=True)
    return days, np.bincount(which, events.ravel())


def on_days(whole: Likelihood, days: np.ndarray, settings: FitSettings) -> Likelihood:
    """The likelihood of some days: a subsample's rows are picked out, a block's are masked."""
    if settings.subsampled:
        picked = whole.parts.derive(partial(_pick, whole.rows_of, days))
        return replace(whole, parts=picked, rows_of=_itself)
    return replace(whole, rows_of=partial(_mask, whole.rows_of, days))


def _pick(rows_of: Any, days: np.ndarray, part: Any) -> Rows:
    rows = rows_of(part)
    return rows.take(np.isin(rows.clusters, days))


def _mask(rows_of: Any, days: np.ndarray, part: Any) -> Rows:
    rows = rows_of(part)
    wanted = np.isin(rows.clusters, days)
    return replace(rows, counts=np.where(wanted, rows.counts, np.int32(LEFT_OUT)))


def _itself(rows: Rows) -> Rows:
    return rows
