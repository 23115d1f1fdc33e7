"""The two ways in which a program gets a `Model`: from a dataset, or from a saved file."""

import os
import warnings
from collections.abc import Sequence
from typing import Literal

from zdsub.analysis.model import Findings, Model, fit_model
from zdsub.analysis.model_file import read_model
from zdsub.analysis.spec import ModelSpec, spec_for
from zdsub.analysis.within import check_within
from zdsub.date_ranges import DateRanges, DatesLike
from zdsub.errors import InputError, ZdsubWarning
from zdsub.periods import ALL
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


def fit_dataset(
    dataset: Dataset,
    season: str = ALL,
    period: int | str = ALL,
    *,
    form: str | None = None,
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
    within: float | None = None,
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
        them all, and is the steadier where events are few (our extension). By default, the `form`
        of the dataset's catalog entry, or else "linear".
    train
        Years or ranges of dates to train on, in place of the catalog's, or "all".
    method, pi0, pi1, bags, seed, engine, sampling, splines, penalty, l1_ratio
        As for `zdsub.fit`. By default enough voxels are kept that the seed hardly matters. The
        penalty may also be "cv", to choose it by cross-validation.
    without
        Covariates to leave out.
    within
        A distance in km. The model then also gives the chance of an event that near each cell's
        centre.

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
    model_spec = spec_for(
        dataset,
        season=season,
        period=period,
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
        splines=splines,
        without=without,
    )
    dataset = dataset.split(None if train is None else DateRanges.parse(train), None)
    dataset.calendar.strata(season, period)  # refuses what does not exist
    within = None if within is None else check_within(within)
    model = fit_model(Workspace(), dataset, model_spec).within(within).completed()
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
    origin, fits, failures, calibrations, caveats, km, within = read_model(path)
    return Model(origin, fits, failures, Findings(calibrations, caveats, within), within_km=km)
