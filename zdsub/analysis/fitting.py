"""A fit for each of a dataset's strata, as a `ModelSpec` asks."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from zdsub.analysis.model_spec import ModelSpec
from zdsub.date_ranges import ALL_DAYS
from zdsub.errors import FitError, InputError, suggest
from zdsub.model.fit_blocks import fit_blocks
from zdsub.model.option_types import CROSS_VALIDATED
from zdsub.model.result import Fit
from zdsub.model.settings import FitSettings, default_pi0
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


def stratum_settings(dataset: Dataset, stratum: Stratum, model_spec: ModelSpec) -> FitSettings:
    """The settings with π₀ filled in. Raises if the stratum has nothing to learn from."""
    train = dataset.spec.train
    steps = dataset.stratum_steps(stratum, train)
    if not train:
        raise InputError(f"{dataset.name} has no training days: list some under 'train'.")
    if not steps["voxels"].any():
        raise FitError(f"No data on the training days ({train}). {dataset.describe_coverage()}")
    if not steps["events"].any():
        raise FitError(
            f"No {dataset.spec.event_name} on the training days ({train}), so there is nothing to "
            "fit. Choose another season or period, or train on more days."
        )
    empty = int((steps["voxels"] - steps["non_empty"]).sum())
    splines = len(model_spec.settings().splines)
    coefficients = 1 + len(covariate_names(dataset, model_spec)) + _EXTRA_SPLINE_TERMS * splines
    return model_spec.settings(default_pi0(empty, coefficients))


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


def fit_stratum(
    workspace: Workspace, dataset: Dataset, stratum: Stratum, model_spec: ModelSpec
) -> Fit:
    """The stratum's model, from the training days. The spec's season and period are ignored."""
    settings = stratum_settings(dataset, stratum, model_spec)
    if model_spec.penalty == CROSS_VALIDATED:
        best = penalty_path(workspace, dataset, stratum, model_spec).best
        settings = replace(settings, penalty=best)
    names = covariate_names(dataset, model_spec)

    def compute() -> Fit:
        if settings.engine == "statsmodels" and workspace.revisits:
            _check_room_for_statsmodels(workspace, dataset, stratum, settings)
        one_pass = settings.subsampled and settings.sampling == "uniform"
        keep = not one_pass or is_revisited(workspace, dataset, model_spec)
        blocks = workspace.blocks(dataset, stratum, dataset.spec.train, keep=keep)
        return fit_blocks(blocks, names, settings)

    return workspace.remember(dataset, ("fit", stratum, settings, tuple(names)), compute)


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
