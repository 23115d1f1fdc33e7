"""`zdsub.fit_dataset` and `zdsub.load_model`: a model of a whole dataset, for programs."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.prediction import predict, predict_block
from zdsub.analysis.saved_model import StratifiedModel
from zdsub.date_ranges import ALL_DAYS, DateRanges, DatesLike
from zdsub.errors import InputError, ZdsubWarning
from zdsub.model.model_file import write_json
from zdsub.model.result import Fit
from zdsub.parallel import thread_map
from zdsub.periods import ALL
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.store import Chunk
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
    ) -> pd.DataFrame:
        """The expected number of events in each voxel that has weather and a model.

        The table is held in memory, so ask a large dataset for one season and period at a time.

        Parameters
        ----------
        dataset
            The one that was fitted, or another with the same covariates.
        season, period
            One of the model's seasons, and a period's first hour in UTC. Either may be "all".
        years
            Years or ranges of dates, as for `Dataset.voxels`. By default the dataset's test days,
            or all days if it has none.

        Returns
        -------
        pandas.DataFrame
            `time`, `lon`, `lat`, the observed `count` and the `expected` count, in the order of
            `Dataset.voxels`. The count is NaN on days that were not observed.
        """
        model = self._model.select(season, period)
        view = model.view(dataset)
        dates = (dataset.spec.test or ALL_DAYS) if years is None else DateRanges.parse(years)
        work = [
            (fit, chunk)
            for stratum, fit in model.fits.items()
            for chunk in view.chunks(stratum, dates, unobserved=True)
        ]
        if not work:
            raise InputError(f"{dataset.name} has no weather for the model's seasons in {dates}.")
        unfitted = [
            model.calendar.label(*stratum)
            for stratum in model.calendar.strata(season, period)
            if stratum not in model.fits and view.chunks(stratum, dates, unobserved=True)
        ]
        left_out = [f"Left out, with no model: {'; '.join(unfitted)}."] if unfitted else []
        for sentence in model.warnings_for(dataset) + left_out:
            warnings.warn(sentence, ZdsubWarning, stacklevel=2)
        return pd.concat(thread_map(partial(_rows, view), work), ignore_index=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, for `zdsub.load_model` and `zdsub predict --model`.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced.
        """
        write_json(self._model.to_dict(), path)


def _rows(view: Dataset, work: tuple[Fit, Chunk]) -> pd.DataFrame:
    fit, chunk = work
    predicted = predict_block(fit.predictor, view.reader, chunk)
    places = np.nonzero(predicted.counts >= 0)
    counts = replace(view.reader, covariates={}, unobserved_as_empty=False)(chunk).counts[places]
    observed = np.where(counts < 0, np.nan, counts) if (counts < 0).any() else counts
    columns = {"count": observed, "expected": predicted.expected[places]}
    return pd.DataFrame(view.coordinates(chunk, *places) | columns)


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
