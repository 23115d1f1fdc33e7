"""A fit for each of a dataset's strata, in the linear or the additive form.

An automatic π₀ is the smallest round share that keeps enough empty voxels. For the linear form that
is 2,000 for each coefficient, drawn by guided sampling, or else all of them. If the fit then fails,
or its total would vary by over 1% between seeds, it is made again with five times as many. The
additive form keeps about 300,000 over all strata.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zdsub.analysis.spec import ModelSpec, covariate_names, for_each_stratum, training_steps
from zdsub.errors import FitError
from zdsub.model.engine.diagnosis import NotEstimable
from zdsub.model.fit import fit_blocks
from zdsub.model.options import CROSS_VALIDATED, FitSettings, pi0_keeping
from zdsub.model.result import Fit, fold_predictors
from zdsub.notices import Notice
from zdsub.periods import Stratum
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace, cached, if_cached

if TYPE_CHECKING:
    from zdsub.model.extensions.elastic_net import PenaltyPath

_EMPTY_VOXELS = 300_000  # that an automatic π₀ keeps
_QUICK_VOXELS = 10_000_000  # that the additive form fits in a few seconds

# statsmodels holds about this many float64 copies of its design matrix at once.
_STATSMODELS_COPIES = 8
_EXTRA_SPLINE_TERMS = 3
# What an automatic π₀ keeps, and the noise in the total at which it keeps five times as many.
_GUIDED_PER_COEFFICIENT = 2000
_TOLERATED_NOISE = 0.01
_PI0_GROWTH = 5

TRY_ADDITIVE = (
    "The additive form is steadier, since it learns from all seasons and periods at once."
)


def all_training_steps(dataset: Dataset) -> pd.DataFrame:
    return pd.concat(
        dataset.stratum_steps(s, dataset.spec.train) for s in dataset.calendar.strata()
    )


def training_days(dataset: Dataset) -> np.ndarray:
    """Those with voxels in any stratum, since 1970. All strata share their folds."""
    steps = all_training_steps(dataset)
    times = steps["time"][steps["voxels"] > 0].to_numpy()
    return np.unique(times.astype("datetime64[D]").astype(np.int64))


def _additive_arguments(
    dataset: Dataset, model_spec: ModelSpec
) -> tuple[Dataset, tuple[str, ...], FitSettings]:
    steps = all_training_steps(dataset)
    empty = int((steps["voxels"] - steps["non_empty"]).sum())
    settings = model_spec.settings(pi0_keeping(_EMPTY_VOXELS, empty))
    return dataset, tuple(covariate_names(dataset, model_spec)), settings


def is_additive_fitted(workspace: Workspace, dataset: Dataset, model_spec: ModelSpec) -> bool:
    return bool(if_cached(_additive_fits, workspace, *_additive_arguments(dataset, model_spec)))


def is_additive_quick(dataset: Dataset) -> bool:
    """Whether it takes a few seconds at most, so that it may start unasked."""
    return all_training_steps(dataset)["voxels"].sum() <= _QUICK_VOXELS


@cached()
def _additive_fits(
    workspace: Workspace, dataset: Dataset, names: tuple[str, ...], settings: FitSettings
) -> dict[Stratum, Fit]:
    """One model serves every selection of the strata."""
    from zdsub.model.additive.fit import StratumVoxels, fit_additive

    strata = {}
    for stratum in dataset.calendar.strata():
        steps = dataset.stratum_steps(stratum, dataset.spec.train)
        if voxels := int(steps["voxels"].sum()):
            blocks = workspace.blocks(dataset, stratum, dataset.spec.train, keep=False)
            occupied = int(steps["non_empty"].sum())
            strata[stratum] = StratumVoxels(blocks, voxels - occupied, occupied)
    weather = [name for name in names if not dataset.covariates[name].static]
    return fit_additive(strata, names, weather, settings)


def linear_size(dataset: Dataset, stratum: Stratum, model_spec: ModelSpec) -> tuple[int, int]:
    """A linear fit's empty voxels and coefficients. Raises if it has nothing to learn from."""
    steps = training_steps(dataset, stratum)
    if not steps["events"].any():
        raise FitError(
            f"No {dataset.spec.event_name} on the training days ({dataset.spec.train}), so there "
            "is nothing to fit. Choose another season or period, more days, or the additive form."
        )
    splines = len(model_spec.settings().splines)
    coefficients = 1 + len(covariate_names(dataset, model_spec)) + _EXTRA_SPLINE_TERMS * splines
    return int((steps["voxels"] - steps["non_empty"]).sum()), coefficients


def stratum_settings(dataset: Dataset, stratum: Stratum, model_spec: ModelSpec) -> FitSettings:
    """A linear fit's settings. An automatic π₀ keeps all voxels unless the draw can be guided."""
    empty, coefficients = linear_size(dataset, stratum, model_spec)
    guided_pi0 = pi0_keeping(_GUIDED_PER_COEFFICIENT * coefficients, empty)
    return model_spec.settings(guided_pi0 if model_spec.may_guide else 1.0)


def penalty_path(
    workspace: Workspace, dataset: Dataset, stratum: Stratum, model_spec: ModelSpec
) -> "PenaltyPath":
    """The lasso or elastic-net path of a stratum, cross-validated within the training days."""
    settings = replace(stratum_settings(dataset, stratum, model_spec), penalty=0.0)
    names = tuple(covariate_names(dataset, model_spec))
    return _penalty_path(workspace, dataset, stratum, names, settings)


@cached()
def _penalty_path(
    workspace: Workspace,
    dataset: Dataset,
    stratum: Stratum,
    names: tuple[str, ...],
    settings: FitSettings,
) -> "PenaltyPath":
    from zdsub.model.extensions.elastic_net import select_penalty

    return select_penalty(workspace.blocks(dataset, stratum, dataset.spec.train), names, settings)


def fit_strata(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> tuple[dict[Stratum, Fit], dict[Stratum, Notice]]:
    """The selected strata's models, and why any has none. Raises if none has."""
    if not model_spec.is_additive:
        fit = partial(_fit_linear, workspace, dataset, model_spec=model_spec)
        return for_each_stratum(dataset, model_spec, fit)
    usable, failures = for_each_stratum(dataset, model_spec, partial(training_steps, dataset))
    fits = _additive_fits(workspace, *_additive_arguments(dataset, model_spec))
    return {stratum: fits[stratum] for stratum in usable}, failures


def fit_for_saving(workspace: Workspace, dataset: Dataset, model_spec: ModelSpec) -> None:
    """Cache each linear fit with all that its file needs, while its voxels are in memory."""
    days = cache(partial(training_days, dataset))  # only once a fit has accepted the dataset

    def fit_whole(stratum: Stratum) -> None:
        fit = _fit_linear(workspace, dataset, stratum, model_spec)
        fold_predictors(fit, days())
        _ = fit.has_errors, fit.correlation

    if not model_spec.is_additive:
        for_each_stratum(dataset, model_spec, fit_whole)


def _fit_linear(
    workspace: Workspace, dataset: Dataset, stratum: Stratum, model_spec: ModelSpec
) -> Fit:
    """From the training days. The spec's season and period are ignored."""
    settings = stratum_settings(dataset, stratum, model_spec)
    if model_spec.penalty == CROSS_VALIDATED:
        best = penalty_path(workspace, dataset, stratum, model_spec).best
        settings = replace(settings, penalty=best)
    names = tuple(covariate_names(dataset, model_spec))
    revisited = is_revisited(workspace, dataset, model_spec)
    may_keep_more = model_spec.pi0 is None and settings.pi1 == 1
    while True:
        try:
            fit = _fit_stratum(workspace, dataset, stratum, names, settings, revisited)
            if not may_keep_more or fit.noise <= _TOLERATED_NOISE:
                return fit
        except NotEstimable as error:
            if not may_keep_more or settings.pi0 == 1:
                if error.reason != "separation":
                    raise
                raise NotEstimable(error.notice.followed_by(" ", TRY_ADDITIVE)) from None
        settings = replace(settings, pi0=pi0_keeping(_PI0_GROWTH * settings.pi0, 1))


@cached(ignore=["revisited"])
def _fit_stratum(
    workspace: Workspace,
    dataset: Dataset,
    stratum: Stratum,
    names: tuple[str, ...],
    settings: FitSettings,
    revisited: bool,
) -> Fit:
    """It goes on from the same fit with fewer bags, if that is still at hand."""
    if settings.engine == "statsmodels":
        _check_room_for_statsmodels(workspace, dataset, stratum, settings)
    one_pass = settings.subsampled and settings.sampling == "uniform"
    blocks = workspace.blocks(dataset, stratum, dataset.spec.train, keep=revisited or not one_pass)
    fewer = (replace(settings, bags=n) for n in reversed(range(1, settings.distinct_bags)))
    known = (if_cached(_fit_stratum, workspace, dataset, stratum, names, each) for each in fewer)
    return fit_blocks(blocks, names, settings, next(filter(None, known), None))


def is_revisited(workspace: Workspace, dataset: Dataset, model_spec: ModelSpec) -> bool:
    """Whether the selection's voxels are worth keeping in memory for the next choice."""
    strata = dataset.calendar.strata(model_spec.season, model_spec.period)
    return workspace.revisits and workspace.fits_in_memory(stored_bytes(dataset, strata))


def stored_bytes(dataset: Dataset, strata: Iterable[Stratum]) -> int:
    """What the strata's training and test blocks take in memory."""
    dates = dataset.spec.train, dataset.spec.test
    chunks = sum(len(dataset.chunks(stratum, each)) for stratum in strata for each in dates)
    return chunks * dataset.reader.block_bytes


def _check_room_for_statsmodels(
    workspace: Workspace, dataset: Dataset, stratum: Stratum, settings: FitSettings
) -> None:
    steps = dataset.stratum_steps(stratum, dataset.spec.train)
    rows = settings.pi0 * steps["voxels"].sum() + steps["events"].sum()
    needed = rows * (len(dataset.covariates) + 1) * 8 * _STATSMODELS_COPIES
    if workspace.is_too_much(needed):
        raise FitError(
            f"The statsmodels engine would need about {needed / 1e9:.1f} GB for {rows:,.0f} rows, "
            "more than this server's budget (ZDSUB_CACHE_MB). Lower π₀, or use the native engine."
        )
