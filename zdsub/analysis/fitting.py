"""A fit for each of a dataset's strata, as a `ModelSpec` asks."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from zdsub.analysis.model_spec import ModelSpec
from zdsub.date_ranges import ALL_DAYS
from zdsub.errors import FitError, InputError, suggest
from zdsub.model.diagnosis import NotEstimable
from zdsub.model.fit_blocks import fit_blocks
from zdsub.model.option_types import CROSS_VALIDATED
from zdsub.model.result import Fit
from zdsub.model.settings import FitSettings, pi0_keeping
from zdsub.periods import ALL, Stratum
from zdsub.progress import Step, relabelled
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

if TYPE_CHECKING:
    from zdsub.model.elastic_net import PenaltyPath

Value = TypeVar("Value")

# statsmodels holds about this many float64 copies of its design matrix at once.
_STATSMODELS_COPIES = 8
_EXTRA_SPLINE_TERMS = 3
# What an automatic π₀ keeps, and the noise in the total at which it keeps five times as many.
_GUIDED_PER_COEFFICIENT = 2000
_ADDITIVE_EMPTY_VOXELS = 300_000
_TOLERATED_NOISE = 0.01
_QUICK_ADDITIVE_VOXELS = 10_000_000

TRY_ADDITIVE = (
    "The additive form is steadier, since it learns from all seasons and periods at once."
)


def covariate_names(dataset: Dataset, model_spec: ModelSpec) -> list[str]:
    """The covariates that are switched on, in the catalog's order."""
    for name in (*model_spec.without, *model_spec.splines):
        if name not in dataset.covariates:
            raise InputError(
                f"{dataset.name} has no covariate '{name}'. {suggest(name, dataset.covariates)}"
            )
    return [name for name in dataset.covariates if name not in model_spec.without]


def count_events(dataset: Dataset, stratum: Stratum) -> int:
    """The stratum's events on the training days, or on all days if none are listed."""
    return int(dataset.stratum_steps(stratum, dataset.spec.train or ALL_DAYS)["events"].sum())


def busiest_stratum(dataset: Dataset, season: str = ALL, period: int | str = ALL) -> Stratum:
    """The selection's stratum with the most events: the natural one to show first."""
    return max(dataset.calendar.strata(season, period), key=lambda s: count_events(dataset, s))


def complete_selection(
    dataset: Dataset, season: str | None = None, period: int | str | None = None
) -> dict[str, Any]:
    """A season and a period: whichever is None becomes the busiest within the other."""
    busiest = busiest_stratum(dataset, season or ALL, ALL if period is None else period)
    return {
        "season": season or busiest.season,
        "period": busiest.period if period is None else period,
    }


def _training_steps(dataset: Dataset, stratum: Stratum) -> pd.DataFrame:
    """Raises if the stratum has no training voxel."""
    train = dataset.spec.train
    if not train:
        raise InputError(f"{dataset.name} has no training days: list some under 'train'.")
    steps = dataset.stratum_steps(stratum, train)
    if not steps["voxels"].any():
        raise FitError(f"No data on the training days ({train}). {dataset.describe_coverage()}")
    return steps


def linear_size(dataset: Dataset, stratum: Stratum, model_spec: ModelSpec) -> tuple[int, int]:
    """A linear fit's empty voxels and coefficients. Raises if it has nothing to learn from."""
    steps = _training_steps(dataset, stratum)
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
    from zdsub.model.elastic_net import select_penalty

    settings = replace(stratum_settings(dataset, stratum, model_spec), penalty=0.0)
    names = covariate_names(dataset, model_spec)
    blocks = workspace.blocks(dataset, stratum, dataset.spec.train)
    key = ("penalty path", stratum, settings, tuple(names))
    return workspace.remember(dataset, key, lambda: select_penalty(blocks, names, settings))


def fit_strata(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> tuple[dict[Stratum, Fit], dict[Stratum, str]]:
    """The selected strata's models, and why any has none. Raises if none has."""
    if not model_spec.is_additive:
        fit = partial(_fit_linear, workspace, dataset, model_spec=model_spec)
        return for_each_stratum(dataset, model_spec, fit)
    usable, failures = for_each_stratum(dataset, model_spec, partial(_training_steps, dataset))
    fits = _additive_fits(workspace, dataset, model_spec)
    return {stratum: fits[stratum] for stratum in usable}, failures


def _fit_linear(
    workspace: Workspace, dataset: Dataset, stratum: Stratum, model_spec: ModelSpec
) -> Fit:
    """From the training days. The spec's season and period are ignored."""
    settings = stratum_settings(dataset, stratum, model_spec)
    if model_spec.penalty == CROSS_VALIDATED:
        best = penalty_path(workspace, dataset, stratum, model_spec).best
        settings = replace(settings, penalty=best)
    names = covariate_names(dataset, model_spec)

    def compute(settings: FitSettings) -> Fit:
        if settings.engine == "statsmodels" and workspace.revisits:
            _check_room_for_statsmodels(workspace, dataset, stratum, settings)
        one_pass = settings.subsampled and settings.sampling == "uniform"
        keep = not one_pass or is_revisited(workspace, dataset, model_spec)
        blocks = workspace.blocks(dataset, stratum, dataset.spec.train, keep=keep)
        return fit_blocks(blocks, names, settings)

    may_keep_more = model_spec.pi0 is None and settings.pi1 == 1
    while True:
        key = ("fit", stratum, settings, tuple(names))
        try:
            fit = workspace.remember(dataset, key, partial(compute, settings))
            if not may_keep_more or fit.noise <= _TOLERATED_NOISE:
                return fit
        except NotEstimable as error:
            if not may_keep_more or settings.pi0 == 1:
                offer = f" {TRY_ADDITIVE}" * (error.reason == "separation")
                raise NotEstimable(f"{error}{offer}", error.reason) from None
        settings = replace(settings, pi0=pi0_keeping(5 * settings.pi0, 1))


def _all_training_steps(dataset: Dataset) -> pd.DataFrame:
    return pd.concat(
        dataset.stratum_steps(s, dataset.spec.train) for s in dataset.calendar.strata()
    )


def _additive_key(
    dataset: Dataset, model_spec: ModelSpec
) -> tuple[str, FitSettings, tuple[str, ...]]:
    steps = _all_training_steps(dataset)
    empty = int((steps["voxels"] - steps["non_empty"]).sum())
    settings = model_spec.settings(pi0_keeping(_ADDITIVE_EMPTY_VOXELS, empty))
    return "additive", settings, tuple(covariate_names(dataset, model_spec))


def is_additive_fitted(workspace: Workspace, dataset: Dataset, model_spec: ModelSpec) -> bool:
    return bool(workspace.results.peek((dataset.key, _additive_key(dataset, model_spec))))


def is_additive_quick(dataset: Dataset) -> bool:
    """Whether it takes a few seconds at most, so that it may start unasked."""
    return _all_training_steps(dataset)["voxels"].sum() <= _QUICK_ADDITIVE_VOXELS


def _additive_fits(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> dict[Stratum, Fit]:
    """One model serves every selection."""
    _, settings, names = key = _additive_key(dataset, model_spec)

    def compute() -> dict[Stratum, Fit]:
        from zdsub.model.additive.fit import fit_additive
        from zdsub.model.additive.pilot import StratumVoxels

        strata = {}
        for stratum in dataset.calendar.strata():
            steps = dataset.stratum_steps(stratum, dataset.spec.train)
            if voxels := int(steps["voxels"].sum()):
                blocks = workspace.blocks(dataset, stratum, dataset.spec.train, keep=False)
                occupied = int(steps["non_empty"].sum())
                strata[stratum] = StratumVoxels(blocks, voxels - occupied, occupied)
        weather = [name for name in names if not dataset.covariates[name].static]
        return fit_additive(strata, names, weather, settings)

    return workspace.remember(dataset, key, compute)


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
    """It cannot stream, and one visitor's fit must not take a shared server down."""
    steps = dataset.stratum_steps(stratum, dataset.spec.train)
    rows = settings.pi0 * steps["voxels"].sum() + steps["events"].sum()
    needed = rows * (len(dataset.covariates) + 1) * 8 * _STATSMODELS_COPIES
    if needed > workspace.voxels.budget_bytes:
        raise FitError(
            f"The statsmodels engine would need about {needed / 1e9:.1f} GB for {rows:,.0f} rows, "
            "more than this server's budget (ZDSUB_CACHE_MB). Lower π₀, or use the native engine."
        )


def for_each_stratum(
    dataset: Dataset, model_spec: ModelSpec, work: Callable[[Stratum], Value]
) -> tuple[dict[Stratum, Value], dict[Stratum, str]]:
    """Results of the selected strata, and why any could not be fitted. Raises if none could."""
    strata = dataset.calendar.strata(model_spec.season, model_spec.period)
    model_spec.settings()
    covariate_names(dataset, model_spec)
    results, failures = {}, {}
    for done, stratum in enumerate(strata):
        step = Step(f"Fitting {dataset.calendar.label(*stratum)}", done, len(strata))
        try:
            with relabelled(step):
                results[stratum] = work(stratum)
        except FitError as error:
            failures[stratum] = str(error)
    if not results:
        raise FitError(" ".join(describe_failures(dataset, failures)))
    return results, failures


def describe_failures(dataset: Dataset, failures: dict[Stratum, str]) -> list[str]:
    return describe_by_stratum(dataset, failures.items(), "Cannot fit ")


def describe_by_stratum(
    dataset: Dataset, messages: Iterable[tuple[Stratum, str]], prefix: str = ""
) -> list[str]:
    """Each different message once, after the strata that it is about."""
    grouped: dict[str, list[Stratum]] = {}
    for stratum, message in messages:
        grouped.setdefault(message, []).append(stratum)
    return [f"{prefix}{_name_strata(dataset, strata)}: {text}" for text, strata in grouped.items()]


def _name_strata(dataset: Dataset, strata: list[Stratum]) -> str:
    calendar = dataset.calendar
    whole = [season for season in calendar.seasons if set(calendar.strata(season)) <= set(strata)]
    return "; ".join(whole + [calendar.label(*s) for s in strata if s.season not in whole])
