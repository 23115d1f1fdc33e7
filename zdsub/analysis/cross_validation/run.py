"""Cross-validation of a dataset's model beside its rivals. Our extension of the paper."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zdsub.analysis.cross_validation.conclusion import Rival, conclude
from zdsub.analysis.cross_validation.folds import Fold, make_folds
from zdsub.analysis.cross_validation.forecasts import (
    FoldModel,
    fold_cases,
    scored_chunks,
    scored_strata,
)
from zdsub.analysis.cross_validation.prediction_file import PredictionFile
from zdsub.analysis.cross_validation.result import CrossValidation
from zdsub.analysis.cross_validation.shared_voxels import share_with
from zdsub.analysis.skill import spec_of_form
from zdsub.analysis.spec import ModelSpec, covariate_names, spec_for
from zdsub.errors import FitError, InputError, ZdsubWarning, suggest
from zdsub.model.options import FORMS, MODEL_OPTIONS
from zdsub.notices import Notice
from zdsub.periods import ALL, Stratum
from zdsub.progress import Step, relabelled
from zdsub.scores.paired import SCORES, PairedScores, paired_scores
from zdsub.text import argument_text
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace, cached

CLIMATOLOGY = "climatology"


class _Row(NamedTuple):
    name: str
    label: str  # as a sentence names it


def _fitted_rows(
    dataset: Dataset, spec: ModelSpec, baseline: tuple[str, ...]
) -> dict[_Row, ModelSpec]:
    """The chosen model, the other form with its defaults, and the baseline."""
    covariate_names(dataset, spec)
    forms = dict.fromkeys([spec.form, *FORMS])
    rows = {_Row(form, f"the {form} form"): spec_of_form(spec, form) for form in forms}
    if baseline:
        covariate_names(dataset, ModelSpec(without=baseline))  # refuses a misspelt name
        others = tuple(name for name in dataset.covariates if name not in baseline)
        name = f"only {' + '.join(baseline)}"
        rows[_Row(name, f"the model of {name}")] = replace(spec, without=others)
    return rows


@cached()
def cross_validate(
    workspace: Workspace,
    dataset: Dataset,
    spec: ModelSpec,
    baseline: tuple[str, ...] = (),
    against: Path | None = None,
) -> CrossValidation:
    """What `verify` gives, without issuing its warnings."""
    specs = _fitted_rows(dataset, spec, baseline)
    rows, notices = [*specs, _Row(CLIMATOLOGY, "the climatology")], [*spec.notices]
    folds, held_out = make_folds(dataset, spec.season, spec.period)
    notices += _unscored(folds, spec)
    folds = [fold for fold in folds if scored_chunks(fold.dataset, spec)]
    if not folds:
        raise InputError(f"No day can be scored. {notices[-1]}")
    file = None if against is None else PredictionFile.open(against, dataset, spec.period)
    if file:  # before the fits, so that a wrong file costs no wait
        folds, about_file = share_with(file, workspace, folds, spec)
        notices += about_file
        name = f"./{file.name}" if file.name in [row.name for row in rows] else file.name
        rows.append(_Row(name, name))

    models = _fit(workspace, folds, specs)
    notices += _stand_ins(folds, spec, list(specs), models)
    cases = []
    for done, (fold, fitted) in enumerate(zip(folds, models, strict=True)):
        with relabelled(Step(f"The climatology without {fold.name}", done, len(folds))):
            cases.append(fold_cases(workspace, fold.dataset, spec, fitted, file))
    found = paired_scores(cases, len(specs), spec.seed)

    tables = _tables(found, [row.name for row in rows], folds)
    notices += _infinite_deviances(rows, tables["scores"])
    is_in_sample = any(each.code == "in_sample" for each in notices)
    rivals = [
        Rival(row.label, dict(zip(SCORES, differences, strict=True)))
        for row, differences in zip(rows, found.differences, strict=True)
    ]
    if is_in_sample:
        rivals[-1] = rivals[-1]._replace(label=f"{rows[-1].label} (in-sample)", is_fair=False)
    rivals = [rivals.pop(len(specs)), *rivals[1:]]
    sentence = conclude(rows[0].label, held_out, tables["scores"].iloc[0].to_dict(), rivals)
    return CrossValidation(dataset.name, dataset.simulated, sentence, **tables, warnings=[*notices])


def _listed(dataset: Dataset, strata: list[Stratum]) -> str:
    return "; ".join(dataset.calendar.label(*each) for each in strata)


def _unscored(folds: list[Fold], spec: ModelSpec) -> Iterator[Notice]:
    for name, dataset in folds:
        scored = scored_strata(dataset, spec)
        others = (s for s in dataset.calendar.strata(spec.season, spec.period) if s not in scored)
        if lacking := [each for each in others if dataset.chunks(each, dataset.spec.test)]:
            strata = _listed(dataset, lacking)
            text = (
                f"Not scored in {name}, since no other fold has such days to learn from: {strata}."
            )
            yield Notice("left_out", text)


def _fit(
    workspace: Workspace, folds: list[Fold], specs: dict[_Row, ModelSpec]
) -> list[list[FoldModel]]:
    """By fold and row. Raises if the chosen model has no fit in any fold."""
    models: list[list[FoldModel]] = [[] for _ in folds]
    for place, (row, spec) in enumerate(specs.items()):
        for done, (fold, fitted) in enumerate(zip(folds, models, strict=True), place * len(folds)):
            step = Step(f"{row.name} without {fold.name}", done, len(specs) * len(folds))
            fitted.append(FoldModel.fit(workspace, fold.dataset, spec, step))
        if all(fitted[0].failure for fitted in models) and (why := models[0][0].failure):
            raise FitError(why.prefixed(f"No fold has a model. Without {folds[0].name}: "))
    return models


def _stand_ins(
    folds: list[Fold], spec: ModelSpec, rows: list[_Row], models: list[list[FoldModel]]
) -> Iterator[Notice]:
    for row, its_models in zip(rows, zip(*models, strict=True), strict=True):
        places = []
        for (name, dataset), model in zip(folds, its_models, strict=True):
            lacking = [
                each
                for each in scored_strata(dataset, spec)
                if each not in model.predictors and dataset.chunks(each, dataset.spec.test)
            ]
            if lacking:
                strata = "all of it" if model.failure else _listed(dataset, lacking)
                places.append(f"{name} ({strata})")
        if places:
            text = f"Where {row.label} has no fit, the climatology stands in: {', '.join(places)}."
            yield Notice("stand_in", text)


def _infinite_deviances(rows: list[_Row], scores: pd.DataFrame) -> Iterator[Notice]:
    for row, line in zip(rows, scores.itertuples(), strict=True):
        if np.isnan(line.skill) and not np.isnan(line.predicted):
            text = (
                f"The deviance of {row.label} is infinite, since an event came where it expected "
                "none at all, so it has no deviance skill."
            )
            yield Notice("infinite_deviance", text)


def _tables(found: PairedScores, names: list[str], folds: list[Fold]) -> dict[str, pd.DataFrame]:
    def scores(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
        table = pd.DataFrame(
            values.reshape(len(index), -1), index, [*SCORES, "observed", "predicted"]
        )
        return table.astype({"observed": int})

    models, held_out = pd.Index(names, name="model"), pd.Index([f.name for f in folds], name="fold")
    pairs = pd.MultiIndex.from_product([models[1:], SCORES], names=["model", "score"])
    tests = [fold.dataset.spec.test.entries() for fold in folds]
    return {
        "scores": scores(found.pooled, models),
        "by_fold": scores(found.by_fold, pd.MultiIndex.from_product([held_out, models])),
        "differences": pd.DataFrame(
            found.differences[1:].reshape(len(pairs), -1), pairs, ["difference", "low", "high"]
        ),
        "folds": pd.DataFrame(
            {"test": tests, "days": found.days, "voxels": found.voxels}, held_out
        ),
    }


def verify(
    dataset: Dataset,
    season: str = ALL,
    period: int | str = ALL,
    *,
    baseline: str | Sequence[str] = (),
    against: str | os.PathLike[str] | None = None,
    **options: Any,
) -> CrossValidation:
    """Is a model any good, and better than others? This does what `zdsub verify` does.

    Each year is left out in turn, or groups of weeks where there is one year. The chosen model,
    the other form and the climatology learn from the rest, and are scored on what was left out.
    The catalog's training and test days play no part. Caveats are issued as `ZdsubWarning`.

    Parameters
    ----------
    dataset
        From `zdsub.open_dataset`.
    season, period
        The strata that are scored.
    baseline
        Covariates. It adds one model, like the chosen one but with only these.
    against
        A NetCDF file of other predictions, like the one that `zdsub predict` writes. It adds a row,
        and all rows are then scored on the voxels that they share.
    options
        The chosen model's, as for `zdsub.fit_dataset` but without `train`: `form`, `pi0`,
        `without` and so on. `seed` also fixes the resamples of days.

    Returns
    -------
    CrossValidation
        The scores, their differences with intervals, and a sentence on what to conclude.

    Examples
    --------
    >>> import zdsub
    >>> dataset = zdsub.open_dataset("france-demo")  # simulated
    >>> result = zdsub.verify(dataset, "summer", 12, baseline="cape")  # doctest: +SKIP
    >>> list(result.scores.index)  # doctest: +SKIP
    ['linear', 'additive', 'only cape', 'climatology']
    """
    if not isinstance(dataset, Dataset):
        raise InputError(f"Give a dataset from zdsub.open_dataset, not {argument_text(dataset)}.")
    for name in options.keys() - MODEL_OPTIONS.keys():
        raise InputError(f"verify has no option '{name}'. {suggest(name, MODEL_OPTIONS)}")
    if not isinstance(against, str | os.PathLike | None):
        raise InputError(f"against must be the path of a file, not {argument_text(against)}.")
    spec = spec_for(dataset, season=season, period=period, **options)
    names = MODEL_OPTIONS["without"].check("baseline", baseline)
    path = None if against is None else Path(against)
    result = cross_validate(Workspace(), dataset, spec, names, path)
    for sentence in result.warnings:
        warnings.warn(str(sentence), ZdsubWarning, stacklevel=2)
    return result
