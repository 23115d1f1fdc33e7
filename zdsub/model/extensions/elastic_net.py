"""Covariate selection, our extension: an elastic-net path, cross-validated over runs of days.

A fit maximises the log-likelihood less λ·n·(α·Σ|β| + (1 − α)·Σβ²/2), where β are the slopes of the
standardised terms, α is `l1_ratio` and n is the number of events fitted. Scaling by events and not
by rows lets λ mean about the same whatever the subsample.

The path runs over 25 values of λ, evenly spaced on a log scale, down from the weakest that removes
every term. Each fit starts from the one before. Each fold of weeks is scored by the method's own
log-likelihood, on the same subsample. Losses are given as differences from the best λ, so that
their standard error leaves out how stormy each fold was.

Only the first bag is used. A spline's terms are penalised one by one, and not as a group.
Coefficients after selection are shrunk, and have no standard errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zdsub.errors import FitError, InputError
from zdsub.model.engine.blocks import Block
from zdsub.model.engine.likelihood import Likelihood
from zdsub.model.engine.solver import Penalty, maximise
from zdsub.model.engine.training import Bag, Training, check_bag, prepare_training
from zdsub.model.extensions.folds import assign_folds, events_by_day, on_days
from zdsub.model.options import FitSettings
from zdsub.parallel import LocalParts, Parts, thread_map
from zdsub.progress import report_progress

_PENALTIES = 25
_SMALLEST_SHARE = 1e-3  # of the lasso penalty that removes every term: the path ends there
_MARGIN = 1.01  # so that the first penalty still removes every term once it is rounded
_LEAST_L1_RATIO = 0.01  # a ridge removes nothing, so its path starts where little is left
_LEAST_SLOPE = 1e-9  # keeps the path above zero where no term has any effect
_REMOVES_ALL = Penalty(lasso=1e300)
_SETTLED = 0.03  # a looser stop than a fit's: each step of the path starts close to its end
_LABEL = "Choosing the penalty"


@dataclass(frozen=True, eq=False)
class PenaltyPath:
    """Fits from the strongest penalty to the weakest. Pass `best` on as `FitSettings.penalty`."""

    coefficients: pd.DataFrame  # penalty × term, per standard deviation of the term
    loss: pd.Series  # held-out deviance per event, above that of the best penalty
    loss_error: pd.Series  # the standard error of that difference, over the folds
    folds: int

    @property
    def penalties(self) -> np.ndarray:
        return self.loss.index.to_numpy()

    @property
    def best(self) -> float:
        """The penalty that predicts held-out days best."""
        return float(self.loss.idxmin())

    @property
    def sparsest(self) -> float:
        """The strongest penalty whose loss is within one standard error of the best."""
        return float(self.penalties[self.loss <= self.loss_error].max())


def select_penalty(
    blocks: Parts[Block], names: Sequence[str], settings: FitSettings
) -> PenaltyPath:
    """The path of the first bag of `settings`, whose own `penalty` and `engine` play no part.

    Use it on the training days only. With a subsample it is quick; without, it reads the blocks
    some hundreds of times.
    """
    if not names:
        raise InputError("There are no covariates to select from. Switch at least one on.")
    settings = replace(settings, bags=1, penalty=0.0, engine="native")
    training, drawn = prepare_training(blocks, names, settings, labelled=True)
    bag = next(training.bags(drawn))
    whole = bag.likelihood
    check_bag(bag.row_counts, settings, training.terms)
    days, events = events_by_day(whole, settings)
    fold_of_day = assign_folds(days)
    held_events = np.bincount(fold_of_day, events)
    folds = held_events.size
    if np.count_nonzero(held_events) < 2:
        raise FitError(
            "Cross-validation needs events in at least two separate runs of days. Use more "
            "training days, or set the penalty yourself."
        )
    penalties, start = _penalties(training, bag, events.sum())

    def path(fold: int | None) -> tuple[list[np.ndarray], list[float]]:
        """The fits without a fold, and their log-likelihoods on it."""
        if fold is None:
            return _follow(training, whole, penalties, events.sum(), start), []
        held_out = fold_of_day == fold
        kept, kept_events = on_days(whole, days[~held_out], settings), events[~held_out].sum()
        betas = _follow(training, kept, penalties, kept_events, start)
        test = on_days(whole, days[held_out], settings)
        return betas, [test(beta).value for beta in betas]

    # Threads gain more from a fold each than from sharing each small pass over a subsample.
    small = settings.subsampled and isinstance(drawn, LocalParts)
    jobs = [None, *range(folds)]
    results = []
    for result in thread_map(path, jobs) if small else map(path, jobs):
        results.append(result)
        report_progress(_LABEL, len(results), len(jobs))
    losses = -2 * np.array([values for _, values in results[1:]]) / events.sum()
    losses -= losses[:, [losses.sum(axis=0).argmin()]]
    index = pd.Index(penalties, name="penalty")
    labels = list(training.sampler.terms.labels[1:])
    return PenaltyPath(
        pd.DataFrame(np.array(results[0][0])[:, 1:], index, labels),
        pd.Series(losses.sum(axis=0), index, name="loss"),
        pd.Series(losses.std(axis=0, ddof=1) * np.sqrt(folds), index, name="loss_error"),
        folds,
    )


def _penalties(training: Training, bag: Bag, events: float) -> tuple[np.ndarray, ...]:
    """Penalties down from the weakest that removes every term, and the fit without terms."""
    start = training.solve(bag, None, _REMOVES_ALL)
    steepest = max(np.abs(bag.likelihood.gradient(start)[1:]).max() / events, _LEAST_SLOPE)
    strongest = steepest / max(training.settings.l1_ratio, _LEAST_L1_RATIO)
    penalties = np.geomspace(_MARGIN * strongest, _SMALLEST_SHARE * steepest, _PENALTIES)
    # Three digits read well in a URL, and give the same fit when they come back from one.
    return np.array([float(f"{penalty:.3g}") for penalty in penalties]), start


def _follow(
    training: Training, rows: Likelihood, penalties: np.ndarray, events: float, beta: np.ndarray
) -> list[np.ndarray]:
    """The coefficients at each of the penalties, each fit starting from the one before."""
    betas = []
    for strength in penalties:
        penalty = training.penalty(strength, events)
        beta = maximise(
            rows, beta, training.reach, training.sampler.terms.owners, penalty, _SETTLED
        )
        betas.append(beta)
    return betas
