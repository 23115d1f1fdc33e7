"""`zdsub.fit_dataset` and `zdsub.load_model`: a model of a whole dataset, for programs."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from zdsub.analysis.days import daily_counts
from zdsub.analysis.outlook import DayFields, Outlook
from zdsub.analysis.prediction import predict
from zdsub.analysis.saved_model import NO_PROBABILITIES, StratifiedModel
from zdsub.analysis.spec import ModelSpec
from zdsub.date_ranges import DateRanges, DatesLike
from zdsub.errors import InputError, ZdsubWarning
from zdsub.model.file_format import write_json
from zdsub.model.result import Fit
from zdsub.periods import ALL
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


class Model:
    """A dataset's model. Get one from `zdsub.fit_dataset` or `zdsub.load_model`.

    Attributes
    ----------
    fits
        A `zdsub.Fit` for each (season, period) that has a model.
    warnings
        Caveats about the model, as sentences.
    """

    def __init__(self, model: StratifiedModel, caveats: list[str]) -> None:
        self._model = model
        self.fits: dict[tuple[str, int], Fit] = {(*s,): fit for s, fit in model.fits.items()}
        self.warnings = caveats

    def __repr__(self) -> str:
        origin = self._model.origin
        return f"<zdsub model of {origin.dataset}, {len(self.fits)} strata: {origin.settings}>"

    def predict(
        self,
        dataset: Dataset,
        season: str = ALL,
        period: int | str = ALL,
        years: DatesLike | None = None,
        *,
        daily: bool = False,
    ) -> pd.DataFrame:
        """The expected count, and the probability of an event, in each voxel with weather.

        The table is held in memory, so ask a large dataset for one season and period at a time.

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
            Give a row for each cell and whole day in UTC, in place of each period.

        Returns
        -------
        pandas.DataFrame
            `time`, `lon`, `lat`, the observed `count`, the `expected` count and the `probability`
            of at least one event, in the order of `Dataset.voxels`. The count is NaN on days that
            were not observed.
        """
        model = self._model.select(season, period)
        if daily and not model.has_whole_days:
            raise InputError(
                'Whole days need all periods: fit the model, and predict, with period="all".'
                if model.calibrations
                else NO_PROBABILITIES
            )
        outlook = Outlook.of(Workspace(), model, dataset)
        dates = outlook.default_dates if years is None else DateRanges.parse(years)
        found = [
            fields
            for run, _ in outlook.all_fields(dates)
            for fields in run
            if (fields.period == ALL) == daily
        ]
        if not found:
            what = "whole day of weather" if daily else "weather"
            raise InputError(f"{dataset.name} has no {what} for the model's seasons in {dates}.")
        for sentence in outlook.warnings(dates):
            warnings.warn(sentence, ZdsubWarning, stacklevel=2)
        seasons, season_of = list(model.calendar.seasons), model.calendar.season_of
        found.sort(key=lambda each: (seasons.index(season_of(each.day) or ""), each.period))
        return _table(outlook, found)

    def open_weather(
        self,
        paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
        variables: Mapping[str, str] | None = None,
    ) -> Dataset:
        """Put weather files on the model's grid, for `predict`. No catalog is needed.

        Other units or another resolution than the training files' give a `ZdsubWarning`.

        Parameters
        ----------
        paths
            Files, folders or globs.
        variables
            The files' own names where they differ, such as {"cape": "CAPE_INS"}. A name such as
            "t@850" also picks a level.

        Returns
        -------
        Dataset
            It has no events. Its store is temporary, and lasts as long as the object does.
        """
        from zdsub.analysis.new_weather import open_weather
        from zdsub.readers.paths import weather_files

        listed = [paths] if isinstance(paths, str | os.PathLike) else paths
        files = weather_files([os.fspath(path) for path in listed])
        dataset = open_weather(self._model.origin, files, variables or {})
        for sentence in dataset.warnings:
            warnings.warn(sentence, ZdsubWarning, stacklevel=2)
        return dataset

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, for `zdsub.load_model` and `zdsub predict --model`.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced.
        """
        write_json(self._model.to_dict(), path)


def _table(outlook: Outlook, found: list[DayFields]) -> pd.DataFrame:
    view, pieces = outlook.view, []
    read = lru_cache(len(view.calendar.periods))(
        replace(view.reader, covariates={}, unobserved_as_empty=False)
    )
    for fields in found:
        day, period, expected, probability = fields
        cells = np.flatnonzero(~np.isnan(expected))
        places = [
            view.locate(day + np.timedelta64(s.period, "h")) for s in outlook.strata_on(day, period)
        ]
        counts = daily_counts([read(chunk).counts[step, cells] for chunk, step in places])
        chance = np.full(len(cells), np.nan) if probability is None else probability[cells]
        start = np.full(len(cells), fields.start, "M8[ns]")
        pieces.append((start, cells, counts, expected[cells], chance))
    times, cells, counts, expected, chance = map(np.concatenate, zip(*pieces, strict=True))
    columns = {
        "count": np.where(counts < 0, np.nan, counts) if (counts < 0).any() else counts,
        "expected": expected.astype(float),
        "probability": chance.astype(float),
    }
    return pd.DataFrame(view.coordinates(times, cells) | columns)


def fit_dataset(
    dataset: Dataset,
    season: str = ALL,
    period: int | str = ALL,
    *,
    form: str = ModelSpec.form,
    train: DatesLike | None = None,
    method: str = ModelSpec.method,
    pi0: float | None = ModelSpec.pi0,
    pi1: float = ModelSpec.pi1,
    bags: int = ModelSpec.bags,
    seed: int = ModelSpec.seed,
    engine: str = ModelSpec.engine,
    sampling: str | None = ModelSpec.sampling,
    splines: Sequence[str] = ModelSpec.splines,
    penalty: float | Literal["cv"] = ModelSpec.penalty,
    l1_ratio: float = ModelSpec.l1_ratio,
    without: Sequence[str] = ModelSpec.without,
) -> Model:
    """Fit a dataset as `zdsub fit` does, without holding its voxels in memory.

    Caveats are issued as `ZdsubWarning` and kept in `model.warnings`.

    Parameters
    ----------
    dataset
        From `zdsub.open_dataset`.
    season, period
        The strata that get a model. The additive form learns from all strata even so.
    form
        "linear" fits the paper's model to each stratum. "additive" fits one model of curves to
        them all, and is the stronger where events are few (our extension).
    train
        Years or ranges of dates to train on, in place of the catalog's, or "all".
    method, pi0, pi1, bags, seed, engine, sampling, splines, penalty, l1_ratio
        As for `zdsub.fit`. By default enough voxels are kept that the seed hardly matters. The
        penalty may also be "cv", to choose it by cross-validation.
    without
        Covariates to leave out.

    Returns
    -------
    Model
        It predicts a dataset's voxels, and can be saved.

    Examples
    --------
    >>> import zdsub
    >>> dataset = zdsub.open_dataset("france-demo")  # simulated
    >>> model = zdsub.fit_dataset(dataset, "summer", 12)
    >>> test = model.predict(dataset, "summer", 12)
    >>> zdsub.score(test["count"], test["expected"]).auc > 0.8
    True
    """
    if not isinstance(dataset, Dataset):
        raise InputError("Give a dataset from zdsub.open_dataset. For a table, use zdsub.fit.")
    names: dict[str, Any] = {"splines": splines, "without": without}
    model_spec = ModelSpec(
        season,
        period,
        form=form,
        method=method,
        pi0=pi0,
        pi1=pi1,
        bags=bags,
        seed=seed,
        engine=engine,
        sampling=sampling,
        penalty=penalty,
        l1_ratio=l1_ratio,
        **names,
    )
    dataset = dataset.split(None if train is None else DateRanges.parse(train), None)
    prediction = predict(Workspace(), dataset, model_spec)
    model = Model(StratifiedModel.of(prediction), prediction.warnings())
    for sentence in model.warnings:
        warnings.warn(sentence, ZdsubWarning, stacklevel=2)
    return model


def load_model(path: str | os.PathLike[str]) -> Model:
    """Open a dataset's saved model, with all its seasons and periods.

    Parameters
    ----------
    path
        A file from `Model.save`, from `zdsub fit --save` or from the dashboard.

    Returns
    -------
    Model
        The model as it was saved.

    Examples
    --------
    >>> import zdsub
    >>> zdsub.fit_dataset(zdsub.open_dataset("france-demo"), "fall", 0).save("model.json")
    >>> list(zdsub.load_model("model.json").fits)
    [('fall', 0)]
    """
    model = StratifiedModel.load(Path(path))
    caveats = dict.fromkeys(text for fit in model.fits.values() for text in fit.warnings)
    return Model(model, list(caveats))
