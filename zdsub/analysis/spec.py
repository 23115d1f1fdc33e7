"""What the user chose: which strata and covariates of a dataset, and how to fit them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import pandas as pd

from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import FitError, InputError, suggest
from zdsub.model.options import (
    CROSS_VALIDATED,
    MODEL_OPTIONS,
    FitSettings,
    ModelOptions,
    conflicts_in,
    options_of,
    refuse_conflicts,
)
from zdsub.model.result import Fit
from zdsub.notices import Notice, Remedy, Setting, combined, quoted_key
from zdsub.periods import ALL, Calendar, Stratum
from zdsub.progress import Step, relabelled
from zdsub.text import counted, format_share
from zdsub.voxels.dataset import Dataset

Value = TypeVar("Value")

_NO_SUCH_SEASON = "season_without_data"


@dataclass(frozen=True)
class ModelSpec(ModelOptions):
    """With `pi0` None, each fit keeps enough empty voxels that the draw hardly matters."""

    season: str = ALL
    period: int | str = ALL

    def __post_init__(self) -> None:
        if isinstance(self.period, str) and self.period.isdecimal():  # as a command line gives it
            object.__setattr__(self, "period", int(self.period))
        for name, option in MODEL_OPTIONS.items():
            if (value := getattr(self, name)) is not getattr(ModelOptions, name):
                object.__setattr__(self, name, option.check(name, value))

    @property
    def is_additive(self) -> bool:
        return self.form == "additive"

    @property
    def may_guide(self) -> bool:
        return self.method == "pl" and self.sampling != "uniform"

    @property
    def effective(self) -> "ModelSpec":
        """Without the options that have no effect. Raises if some cannot go together."""
        refuse_conflicts(vars(self))
        idle = {each.option: getattr(ModelSpec, each.option) for each in conflicts_in(vars(self))}
        return replace(self, **idle) if idle else self

    @property
    def notices(self) -> list[Notice]:
        """One for each option that has no effect."""
        return [
            Notice(
                "no_effect",
                "The option ",
                Setting(each.option),
                f" has no effect, since {each.reason}.",
                option=each.option,
            )
            for each in conflicts_in(vars(self))
            if not each.refusal
        ]

    def settings(self, automatic_pi0: float = 1.0) -> FitSettings:
        """The settings of one fit; a cross-validated penalty is left at 0. Raises if invalid."""
        spec = self.effective
        values = {name: getattr(spec, name) for name in options_of(FitSettings)}
        values["splines"] = tuple(name for name in spec.splines if name not in self.without)
        if self.pi0 is None:
            values["pi0"] = automatic_pi0
        if self.sampling is None:
            guided = self.may_guide and self.pi0 is None and automatic_pi0 < 1
            values["sampling"] = "guided" if guided else "uniform"
        if self.penalty == CROSS_VALIDATED:
            values["penalty"] = 0.0
        return FitSettings(**values)

    def describe_extras(self, dataset: Dataset | None = None) -> str:
        """Whatever differs from the defaults, other than method, π₀ and bags.

        The linear form is named too, if the dataset's default is another.
        """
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
        spec = self.effective
        named = {name for name in phrases if getattr(spec, name) != getattr(ModelSpec, name)}
        if dataset and dataset.spec.form != self.form:
            named.add("form")
        return "; ".join(phrase for name, phrase in phrases.items() if name in named)

    def describe(self, pi0: str | None = None, dataset: Dataset | None = None) -> str:
        """All the settings on one line; `pi0` says what an automatic π₀ came to."""
        share = pi0 or ("automatic" if self.pi0 is None else format_share(self.pi0))
        main = f"{self.method}, π₀ {share}, {counted(self.bags, 'bag')}, seed {self.seed}"
        rest = replace(self, seed=0).describe_extras(dataset)
        return f"{main}; {rest}" if rest else main


def spec_for(dataset: Dataset, form: str | None = None, **options: Any) -> ModelSpec:
    """A user's options, in the dataset's own form unless they name one. Raises if they conflict."""
    model_spec = ModelSpec(form=dataset.spec.form if form is None else form, **options)
    try:
        model_spec.settings()
    except InputError as error:
        if form is None and "form" in error.notice.values.get("options", ()):
            why = f" The catalog makes the additive form the default of {dataset.name}, so set "
            raise InputError(
                error.notice.followed_by(why, Setting("form"), " to linear for that.")
            ) from None
        raise
    return model_spec


def spec_of_fits(fits: Sequence[Fit], season: str, period: int | str) -> ModelSpec:
    """The options that the fits share. Those in which they differ were chosen automatically."""
    automatic = {"pi0": None, "sampling": None, "penalty": CROSS_VALIDATED}
    options = {name: getattr(fits[0].settings, name) for name in options_of(FitSettings)}
    for name, value in automatic.items():
        if any(getattr(fit.settings, name) != options[name] for fit in fits):
            options[name] = value
    if options["sampling"] == "uniform":  # which needs no mention
        options["sampling"] = None
    options["form"] = fits[0].form
    return ModelSpec(season, period, **options)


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
        raise InputError(
            Notice(
                "no_training_days",
                f"{dataset.name} has no training days",
                Remedy(": list some under ", quoted_key("train")),
                ".",
            )
        )
    steps = dataset.stratum_steps(stratum, train)
    if not steps["voxels"].any():
        periods = dataset.calendar.strata(stratum.season)
        has_season = any(dataset.stratum_steps(each)["voxels"].any() for each in periods)
        text = f"No data on the training days ({train}). {dataset.describe_coverage()}"
        raise FitError(text if has_season else Notice(_NO_SUCH_SEASON, text))
    return steps


def require_test_data(
    dataset: Dataset, strata: Iterable[Stratum], dates: DateRanges, selection: str
) -> None:
    if not any(dataset.chunks(stratum, dates) for stratum in strata):
        listed: list[str | Setting] = [str(dates)]
        if not dates:
            listed = ["none are listed under ", quoted_key("test")]
        raise InputError(
            Notice(
                "no_test_data",
                f"No data for {selection} on the test days (",
                *listed,
                f"). {dataset.describe_coverage()}",
            )
        )


def for_each_stratum(
    dataset: Dataset, model_spec: ModelSpec, work: Callable[[Stratum], Value]
) -> tuple[dict[Stratum, Value], dict[Stratum, Notice]]:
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
            failures[stratum] = error.notice
    if not results:
        raise FitError(combined(_cannot_fit(dataset.calendar, failures)))
    return results, failures


def describe_failures(calendar: Calendar, failures: Mapping[Stratum, Notice]) -> list[Notice]:
    """Beside other strata's results. Nobody expects a fit for a season that the dataset lacks."""
    return _cannot_fit(
        calendar, {s: why for s, why in failures.items() if why.code != _NO_SUCH_SEASON}
    )


def _cannot_fit(calendar: Calendar, failures: Mapping[Stratum, Notice]) -> list[Notice]:
    return [
        each.prefixed("Cannot fit ") for each in describe_by_stratum(calendar, failures.items())
    ]


def describe_by_stratum(
    calendar: Calendar, notices: Iterable[tuple[Stratum, Notice]]
) -> list[Notice]:
    """Each different notice once, after the strata that it is about."""
    grouped: dict[Notice, list[Stratum]] = {}
    for stratum, notice in notices:
        grouped.setdefault(notice, []).append(stratum)
    return [each.prefixed(f"{_name_strata(calendar, them)}: ") for each, them in grouped.items()]


def _name_strata(calendar: Calendar, strata: list[Stratum]) -> str:
    whole = [season for season in calendar.seasons if set(calendar.strata(season)) <= set(strata)]
    return "; ".join(whole + [calendar.label(*s) for s in strata if s.season not in whole])
