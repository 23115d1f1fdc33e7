"""The strata and covariates that a `ModelSpec` selects from a dataset, and work on each stratum."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import pandas as pd

from zdsub.analysis.model_spec import ModelSpec
from zdsub.date_ranges import ALL_DAYS
from zdsub.errors import FitError, InputError, suggest
from zdsub.periods import ALL, Stratum
from zdsub.progress import Step, relabelled
from zdsub.voxels.dataset import Dataset

Value = TypeVar("Value")


def covariate_names(dataset: Dataset, model_spec: ModelSpec) -> list[str]:
    """The covariates that are switched on, in the catalog's order."""
    dataset.require_weather()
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
    """The selection's stratum with the most events, or else the most weather, to show first."""

    def amount(stratum: Stratum) -> tuple[int, int, int]:
        steps = dataset.stratum_steps(stratum)
        return count_events(dataset, stratum), steps["events"].sum(), len(steps)

    return max(dataset.calendar.strata(season, period), key=amount)


def complete_selection(
    dataset: Dataset, season: str | None = None, period: int | str | None = None
) -> dict[str, Any]:
    """A season and a period: whichever is None becomes the busiest within the other."""
    busiest = busiest_stratum(dataset, season or ALL, ALL if period is None else period)
    return {
        "season": season or busiest.season,
        "period": busiest.period if period is None else period,
    }


def training_steps(dataset: Dataset, stratum: Stratum) -> pd.DataFrame:
    """Raises if the stratum has no training voxel."""
    dataset.require_weather()
    train = dataset.spec.train
    if not train:
        raise InputError(f"{dataset.name} has no training days: list some under 'train'.")
    steps = dataset.stratum_steps(stratum, train)
    if not steps["voxels"].any():
        raise FitError(f"No data on the training days ({train}). {dataset.describe_coverage()}")
    return steps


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
