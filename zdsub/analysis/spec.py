"""What the user chose: which strata and covariates of a dataset, and how to fit them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import pandas as pd

from zdsub.date_ranges import ALL_DAYS
from zdsub.errors import FitError, InputError, suggest
from zdsub.model.options import (
    CROSS_VALIDATED,
    MODEL_OPTIONS,
    FitSettings,
    ModelOptions,
    options_of,
)
from zdsub.periods import ALL, Stratum
from zdsub.progress import Step, relabelled
from zdsub.text import format_share
from zdsub.voxels.dataset import Dataset

Value = TypeVar("Value")


@dataclass(frozen=True)
class ModelSpec(ModelOptions):
    """With `pi0` None, each fit keeps enough empty voxels that the draw hardly matters."""

    season: str = ALL
    period: int | str = ALL

    def __post_init__(self) -> None:
        if isinstance(self.period, str) and self.period.isdecimal():  # as a command line gives it
            object.__setattr__(self, "period", int(self.period))
        for name in ("form", "without", "splines"):  # the others are checked with a fit's settings
            object.__setattr__(self, name, MODEL_OPTIONS[name].check(name, getattr(self, name)))

    @property
    def is_additive(self) -> bool:
        return self.form == "additive"

    @property
    def may_guide(self) -> bool:
        return self.method == "pl" and self.sampling != "uniform"

    def settings(self, automatic_pi0: float = 1.0) -> FitSettings:
        """The settings of one fit; a cross-validated penalty is left at 0. Raises if invalid."""
        values = {name: getattr(self, name) for name in options_of(FitSettings)}
        values["splines"] = tuple(name for name in self.splines if name not in self.without)
        if self.pi0 is None:
            values["pi0"] = automatic_pi0
        if self.sampling is None:
            guided = self.may_guide and self.pi0 is None and automatic_pi0 < 1
            values["sampling"] = "guided" if guided else "uniform"
        if self.penalty == CROSS_VALIDATED:
            values["penalty"] = 0.0
        if self.is_additive:
            if values["penalty"] or self.engine != "native":
                raise InputError(
                    "The additive form chooses its own penalty, and needs the native engine. "
                    "Leave out the penalty and the engine, or choose the linear form."
                )
            values["splines"] = ()  # every covariate has one
        return FitSettings(**values)

    def describe_extras(self) -> str:
        """Whatever differs from the defaults, other than method, π₀ and bags."""
        penalty = "by cross-validation" if isinstance(self.penalty, str) else f"{self.penalty:.3g}"
        kind = "lasso" if self.l1_ratio == 1 else f"elastic net (L1 share {self.l1_ratio:g})"
        phrases = {
            "form": f"{self.form} form",
            "pi1": f"π₁ {format_share(self.pi1)}",
            "seed": f"seed {self.seed}",
            "engine": self.engine,
            "sampling": f"{self.sampling} sampling",
            "without": f"without {', '.join(self.without)}",
            "splines": f"spline in {', '.join(self.splines)}",
            "penalty": f"{kind} penalty {penalty}",
        }
        # So that a new option is never missing from a figure's settings.
        for name in MODEL_OPTIONS:
            if name not in ("method", "pi0", "bags", "l1_ratio"):
                phrases.setdefault(name, f"{name} {getattr(self, name)}")
        changed = (name for name in phrases if getattr(self, name) != getattr(ModelSpec, name))
        return "; ".join(phrases[name] for name in changed)

    def describe(self, pi0: str | None = None) -> str:
        """All the settings on one line; `pi0` says what an automatic π₀ came to."""
        share = pi0 or ("automatic" if self.pi0 is None else format_share(self.pi0))
        bags = f"{self.bags} bag{'s' * (self.bags > 1)}"
        rest = replace(self, seed=0).describe_extras()
        return f"{self.method}, π₀ {share}, {bags}, seed {self.seed}{'; ' + rest if rest else ''}"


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
