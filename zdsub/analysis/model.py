"""A dataset's model: its fits, where they came from, their caveats and their calibration.

Every page, command and function gets a `Model` from `fit_model` or `load_model`, and applies it
with `Model.apply`, which gives a `Prediction`. A model that was just fitted computes its
calibration and its caveats when they are first asked for, since each costs a pass over the voxels.
A saved one holds them.
"""

import os
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from zdsub.analysis.applying import given_weather, prediction_grid, prediction_table
from zdsub.analysis.calibration import Calibrations, Key, calibrate
from zdsub.analysis.caveats import Scale, caveats_from_testing, describe_trust, fit_caveats
from zdsub.analysis.days import Period, by_season
from zdsub.analysis.fitting import fit_strata, is_revisited
from zdsub.analysis.held_out import Areas
from zdsub.analysis.model_file import ModelContent, write_model
from zdsub.analysis.origin import ModelOrigin, as_seen_by
from zdsub.analysis.prediction import Prediction
from zdsub.analysis.spec import (
    ModelSpec,
    describe_by_stratum,
    describe_failures,
    require_test_data,
    spec_of_fits,
)
from zdsub.analysis.within import check_within, radius_caveats
from zdsub.date_ranges import ALL_DAYS, DateRanges, DatesLike
from zdsub.errors import InputError
from zdsub.model.result import Fit
from zdsub.notices import Notice
from zdsub.periods import ALL, Calendar, Stratum
from zdsub.scores.probability import ProbabilityScores
from zdsub.shapes import Shape
from zdsub.text import format_share
from zdsub.voxels.dataset import Dataset, chosen_days
from zdsub.workspace.workspace import Workspace, cached

if TYPE_CHECKING:
    import xarray as xr

    Weather = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | xr.Dataset | xr.DataArray


class Training(NamedTuple):
    """What a model that was just fitted answers from."""

    workspace: Workspace
    dataset: Dataset
    spec: ModelSpec
    has_all_periods: bool


class Findings(NamedTuple):
    """What a saved model holds in place of its training voxels."""

    calibrations: Calibrations  # empty at format 1
    caveats: Mapping[Stratum, Sequence[Notice]]
    within: Calibrations  # empty without a radius
    about_options: Sequence[Notice] = ()


@dataclass(eq=False, repr=False)
class Model:
    """A dataset's model. Get one from `zdsub.fit_dataset` or `zdsub.load_model`.

    The attributes below, `predict`, `predict_grid`, `open_weather` and `save` are public. The rest
    is internal.

    Attributes
    ----------
    fits
        A `zdsub.Fit` for each (season, period) that has a model.
    warnings
        Caveats about the model, as sentences.
    """

    origin: ModelOrigin
    fits: dict[Any, Fit]  # by Stratum, which a program gives as a plain pair
    failures: dict[Stratum, Notice]  # why the other selected strata have no fit
    source: Training | Findings
    selection: tuple[str, Period] = (ALL, ALL)  # what it is asked for, fitted or not
    file_name: str = ""  # of a model that a visitor has dropped, for its figures to name
    within_km: float | None = None  # of the discs for which it also gives the chance
    _calibrations: dict[Areas, Calibrations] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        workspace: Workspace,
        dataset: Dataset,
        spec: ModelSpec,
        fits: dict[Stratum, Fit],
        failures: dict[Stratum, Notice],
    ) -> "Model":
        used = {name for fit in fits.values() for name in fit.names}
        settings = spec.describe(pi0_text(spec, fits.values()), dataset)
        origin = ModelOrigin.of(dataset, used, settings)
        training = Training(workspace, dataset, spec, spec.period == ALL)
        return cls(origin, fits, failures, training, (spec.season, spec.period))

    def __repr__(self) -> str:
        origin = self.origin
        return f"<zdsub model of {origin.dataset}, {len(self.fits)} strata: {origin.settings}>"

    def _repr_html_(self) -> str:
        return self.origin.summary(self.fits, self.within_km, self.warnings)

    @property
    def key(self) -> Hashable:
        """Names its predictions and its calibration in a cache."""
        source, predictors = self.source, ((s, fit.predictor.key) for s, fit in self.fits.items())
        if isinstance(source, Training):
            return source.dataset.key, source.has_all_periods, *predictors
        return self._saved_key, *predictors

    @cached_property
    def _saved_key(self) -> Hashable:
        """Short, since there may be thousands of regions."""
        parts = (
            (key, each.curve, *each.dispersions.items(), *each.region_curves.items())
            for key, each in self.calibrations.items()
        )
        return hash(tuple(parts))

    @property
    def is_saved(self) -> bool:
        return isinstance(self.source, Findings)

    @property
    def training(self) -> Training:
        assert isinstance(self.source, Training), "a saved model has no training voxels"
        return self.source

    @property
    def spec(self) -> ModelSpec:
        """A saved model's is read from its fits, and only describes it."""
        if self.is_saved:
            return spec_of_fits(list(self.fits.values()), *self.selection)
        return self.training.spec

    @property
    def calendar(self) -> Calendar:
        return self.origin.calendar

    @property
    def selection_text(self) -> str:
        return self.calendar.label(*self.selection)

    @property
    def rows(self) -> int:
        """GLM rows per bag, over all strata."""
        return sum(fit.rows for fit in self._separate_fits)

    @property
    def seconds_per_bag(self) -> float:
        return sum(fit.seconds / fit.settings.distinct_bags for fit in self._separate_fits)

    @property
    def _separate_fits(self) -> list[Fit]:
        """The strata of an additive model were all fitted at once."""
        fits = list(self.fits.values())
        return fits[:1] if fits[0].form == "additive" else fits

    def strata(self, season: str = ALL, period: Period = ALL) -> list[Stratum]:
        """Those of that selection that have a fit."""
        return [stratum for stratum in self.calendar.strata(season, period) if stratum in self.fits]

    def held_within(self, season: str, period: Period) -> tuple[str, Period]:
        """That selection, but "all" gives way to the only season or period that it has."""
        seasons, periods = map(set, zip(*self.fits, *self.failures, strict=True))
        if season == ALL and len(seasons) == 1 < len(self.calendar.seasons):
            (season,) = seasons
        if period == ALL and len(periods) == 1 < len(self.calendar.periods):
            (period,) = periods
        return season, period

    def select(self, season: str, period: Period) -> "Model":
        """The same model, for some of its strata."""
        fits = {stratum: self.fits[stratum] for stratum in self.strata(season, period)}
        if not fits:
            held = "; ".join(self.calendar.label(*stratum) for stratum in self.fits)
            raise InputError(
                f"The model has no fit for {self.calendar.label(season, period)}. It has: {held}."
            )
        source, wanted = self.source, self.calendar.strata(season, period)
        if isinstance(source, Training):
            source = source._replace(has_all_periods=source.has_all_periods and period == ALL)
        else:
            kept = {*fits, *((stratum.season, ALL) for stratum in fits if period == ALL)}
            cells, within = (
                {key: each for key, each in found.items() if key in kept}
                for found in (source.calibrations, source.within)
            )
            source = source._replace(calibrations=cells, within=within)
        failures = {stratum: why for stratum, why in self.failures.items() if stratum in wanted}
        return replace(
            self, fits=fits, failures=failures, source=source, selection=(season, period)
        )

    def within(self, km: float | None) -> "Model":
        """The same model, which also gives the chance within that distance of each cell."""
        if km is None or (km := check_within(km)) == self.within_km:
            return self
        if self.is_saved:
            has = f"a radius of {self.within_km:g} km" if self.within_km else "no radius"
            raise InputError(
                f"The model was saved with {has}, so it has no chance within {km:g} km. Fit and "
                "save it again with that radius."
            )
        return replace(self, within_km=km)

    def apply(
        self, workspace: Workspace, dataset: Dataset, dates: DateRanges | None = None
    ) -> Prediction:
        """On those dates. By default they are the dataset's test days, or all if it has none."""
        if dates is None:
            dates = dataset.spec.test or ALL_DAYS
        seen, source = as_seen_by(self.origin, dataset), self.source
        revisited = isinstance(source, Training) and is_revisited(workspace, seen, source.spec)
        model, zone = self, seen.spec.local_time
        if zone != self.origin.local_time:  # labels follow the place that is predicted
            model = replace(self, origin=self.origin.model_copy(update={"local_time": zone}))
        return Prediction(workspace, model, seen, dates, revisited)

    def on_test_days(
        self, dataset: Dataset | None = None, workspace: Workspace | None = None
    ) -> Prediction:
        """On the test days of its own dataset or another, or in-sample if none are listed."""
        workspace, dataset = workspace or self.training.workspace, dataset or self.training.dataset
        return self.apply(workspace, dataset, dataset.spec.test or dataset.spec.train)

    def tested(
        self, dataset: Dataset | None = None, workspace: Workspace | None = None
    ) -> Prediction:
        """`on_test_days`, for uses that need something to score."""
        prediction = self.on_test_days(dataset, workspace)
        require_test_data(prediction.dataset, self.fits, prediction.dates, self.selection_text)
        return prediction

    @property
    def calibrations(self) -> Calibrations:
        """Of the cells, the whole grid and the catalog's regions."""
        if isinstance(self.source, Findings):
            return self.source.calibrations
        return self.calibrate(Areas(self.known_regions))

    @property
    def within_calibrations(self) -> Calibrations:
        if isinstance(self.source, Findings):
            return self.source.within
        return self.calibrate(Areas(within_km=self.within_km)) if self.within_km else {}

    @property
    def known_regions(self) -> tuple[Shape, ...]:
        """The whole grid, then the catalog's."""
        whole = [Shape.of_box(self.origin.grid.bounds)] if self.origin.grid else []
        return tuple(dict.fromkeys([*whole, *self.origin.regions.values()]))

    def calibrate(self, areas: Areas) -> Calibrations:
        """From the training days."""
        if areas not in self._calibrations:
            workspace, dataset, spec, has_all_periods = self.training
            keys: list[Key] = list(self.fits)
            if has_all_periods:
                keys += [(season, ALL) for season in by_season(self.fits)]
            self._calibrations[areas] = calibrate(workspace, dataset, spec, keys, areas)
        return self._calibrations[areas]

    @property
    def scales(self) -> list[Scale]:
        """What it gives probabilities for, besides the whole grid."""
        has: dict[Scale, object] = {"region": self.known_regions[1:], "disc": self.within_km}
        return ["cell", *(scale for scale in has if has[scale])]

    def held_out_scores(
        self, *, whole_days: bool, scale: Scale = "cell"
    ) -> ProbabilityScores | None:
        """Of its probabilities for periods, or for whole days, on held-out training days."""
        calibrations = self.within_calibrations if scale == "disc" else self.calibrations
        own = [each for key, each in calibrations.items() if (key[1] == ALL) == whole_days]
        found = [each.region_scores if scale == "region" else each.scores for each in own]
        return sum(filter(None, found), ProbabilityScores.none()) if any(found) else None

    def trust(self, *, whole_days: bool, scale: Scale = "cell") -> str:
        """Those scores in words."""
        scores = self.held_out_scores(whole_days=whole_days, scale=scale)
        whole_days = whole_days or len(self.calendar.periods) == 1
        return describe_trust(scores, whole_days=whole_days, scale=scale, km=self.within_km)

    @property
    def has_whole_days(self) -> bool:
        """Whether it gives probabilities for whole days."""
        return any(period == ALL for _, period in self.calibrations)

    @property
    def periods(self) -> list[Period]:
        """What it can be asked for: `ALL` unless it was fitted to one period, then the periods."""
        fitted = {stratum.period for stratum in self.fits}
        hours: list[Period] = [hour for hour in self.calendar.periods if hour in fitted]
        lacks_calibration = not self.calibrations and self.selection[1] == ALL and len(hours) > 1
        return [ALL, *hours] if self.has_whole_days or lacks_calibration else hours

    def caveats(self, stratum: Stratum) -> list[Notice]:
        """Those of one fit: its own, and what its predictions of the test days showed."""
        if isinstance(self.source, Findings):
            return list(self.source.caveats[stratum])
        tested = self.on_test_days().of(stratum)
        return fit_caveats(self.fits[stratum]) + caveats_from_testing(tested)

    def notices(self, strata: Collection[Stratum] | None = None) -> list[Notice]:
        """Options without effect, strata that could not be fitted, then the others' caveats.

        With `strata`, which have fits, the other strata are passed over.
        """
        source = self.source
        found = source.spec.notices if isinstance(source, Training) else [*source.about_options]
        if self.within_km and self.origin.grid:
            found += radius_caveats(self.origin.grid, self.within_km)
        failures = self.failures if strata is None else {}
        strata = self.fits if strata is None else strata
        found += describe_failures(self.calendar, failures)
        caveats = [(stratum, notice) for stratum in strata for notice in self.caveats(stratum)]
        if len(strata) == 1 and not failures:
            return found + [notice for _, notice in caveats]
        return found + describe_by_stratum(self.calendar, caveats)

    @property
    def warnings(self) -> list[str]:
        return [str(notice) for notice in self.notices()]

    def completed(self) -> "Model":
        """With all that it would compute later, so that it needs its dataset no more."""
        if isinstance(self.source, Findings):
            return self
        caveats = {stratum: self.caveats(stratum) for stratum in self.fits}
        found = self.calibrations
        fits = {
            stratum: replace(fit, curve=found[stratum].curve) for stratum, fit in self.fits.items()
        }
        findings = Findings(found, caveats, self.within_calibrations, self.spec.notices)
        return replace(self, fits=fits, source=findings)

    def predict(
        self,
        dataset: Dataset,
        season: str = ALL,
        period: int | str = ALL,
        years: DatesLike | None = None,
        *,
        daily: bool = False,
        regions: bool = False,
    ) -> pd.DataFrame:
        """The expected count, and the probability of an event, in each voxel with weather.

        The table is held in memory, so ask a large dataset for one season and period at a time.
        Caveats about this use of the model, such as that it was trained on these days, are issued
        as `ZdsubWarning`. Those about the model itself are in `warnings`.

        Parameters
        ----------
        dataset
            The one that was fitted, another with the same covariates, or new weather from
            `open_weather`.
        season, period
            One of the model's seasons, and a period's first hour in UTC. Either may be "all".
        years
            Years or ranges of dates, as for `Dataset.voxels`. By default the dataset's test days,
            or all days if it has none.
        daily
            Give a row for each cell and whole day, in place of each period.
        regions
            Give a row for each region in place of each cell. With none, the whole grid is one.

        Returns
        -------
        pandas.DataFrame
            `time`, `lon`, `lat`, the observed `count`, the `expected` count and the `probability`
            of at least one event, in the order of `Dataset.voxels`. The time is the start of the
            period or the day, in UTC. The count is NaN on days that were not observed. A model
            with a radius adds `probability_within`. For regions, the columns are `region`, `time`,
            `period`, `expected`, its 90% interval from `low` to `high`, and `probability`.
        """
        if not isinstance(dataset, Dataset):
            raise InputError(
                "Give a dataset from zdsub.open_dataset or from model.open_weather, not a "
                f"{type(dataset).__name__}. For a table, use the predict of one of model.fits."
            )
        prediction = self.select(season, period).apply(Workspace(), dataset, chosen_days(years))
        return prediction_table(prediction, daily, regions)

    def predict_grid(
        self,
        data: "Dataset | Weather",
        season: str = ALL,
        period: int | str = ALL,
        years: DatesLike | None = None,
        *,
        variables: Mapping[str, str] | None = None,
    ) -> "xr.Dataset":
        """The predictions on the model's grid, as `zdsub predict` writes them to NetCDF.

        Neither the weather nor the result has to fit in memory. The result is computed at once,
        into a temporary file that lasts as long as anything that is made from it.

        Parameters
        ----------
        data
            A dataset as for `predict`, or weather as for `open_weather`.
        season, period, years
            As for `predict`.
        variables
            As for `open_weather`.

        Returns
        -------
        xarray.Dataset
            Dask arrays of `expected` and `probability` by `time`, `lat` and `lon`, with NaN where
            weather is lacking. The time is the period's start in UTC. With all periods, there are
            also `daily_probability`, and `daily_total` with its interval, by `day`.
        """
        model, dates = self.select(season, period), chosen_days(years)
        if not isinstance(data, Dataset):
            data = given_weather(self.origin, data, variables)
        elif variables is not None:
            raise InputError("variables is for weather, and a dataset has named its own. Drop it.")
        return prediction_grid(model.apply(Workspace(), data, dates))

    def open_weather(self, paths: "Weather", variables: Mapping[str, str] | None = None) -> Dataset:
        """Put weather on the model's grid, for `predict`. No catalog is needed.

        Other units or another resolution than the training files' give a `ZdsubWarning`.

        Parameters
        ----------
        paths
            Files, folders or globs, or an `xarray.Dataset`, which may be lazy. It is read as its
            file would be, so each variable needs a true `units` attribute.
        variables
            The files' own names where they differ, such as {"cape": "CAPE_INS"}. A name such as
            "t@850" also picks a level.

        Returns
        -------
        Dataset
            It has no events. Its store is temporary, and lasts as long as the object does.
        """
        return given_weather(self.origin, paths, variables)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, for `zdsub.load_model` and `zdsub predict --model`.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced.
        """
        caveats = {stratum: self.caveats(stratum) for stratum in self.fits}
        radius = self.within_km, self.within_calibrations
        content = ModelContent(
            self.origin, self.fits, self.failures, self.calibrations, caveats, *radius
        )
        write_model(content, path)


def pi0_text(spec: ModelSpec, fits: Collection[Fit]) -> str:
    """The π₀ that was used, which may differ between strata if it was automatic."""
    used = sorted({fit.settings.pi0 for fit in fits})
    shares = " to ".join(map(format_share, dict.fromkeys([used[0], used[-1]])))
    guided = any(fit.settings.sampling == "guided" for fit in fits)
    return f"{shares} (guided)" if guided and spec.sampling is None else shares


@cached()
def fit_model(workspace: Workspace, dataset: Dataset, spec: ModelSpec) -> Model:
    """Fit each selected stratum. One that cannot be fitted is recorded, and the others go on."""
    return Model.of(workspace, dataset, spec, *fit_strata(workspace, dataset, spec))
