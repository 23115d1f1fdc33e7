"""The view that `zdsub.plot` is asked for. Where a link passes over a mistake, this raises."""

import datetime as dt
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from zdsub.analysis.model import Model
from zdsub.analysis.spec import complete_selection, covariate_names, spec_for
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError, suggest
from zdsub.figures.choices import PARSERS, written
from zdsub.figures.strikes import months_on_offer
from zdsub.figures.view import View
from zdsub.model.options import MODEL_OPTIONS
from zdsub.periods import ALL
from zdsub.text import argument_text
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

_OF_THE_PAGE = ("skill", "details", "map")  # they choose among figures, as the name does here
_NAMES = ("season", "period", *MODEL_OPTIONS, *(n for n in PARSERS if n not in _OF_THE_PAGE))
_FORMS = {
    "place": "Give (lon, lat) in degrees.",
    "within": 'Give "cell", "region" or a distance in km.',
    "radius": "Give a distance in km.",
    **dict.fromkeys(("date", "start", "end"), 'Give a date, such as "2015-07-14".'),
}


def view_of(dataset: Dataset, model: Model | None, selection: dict[str, Any]) -> View:
    for name in selection:
        if name not in _NAMES:
            raise InputError(f"There is no choice '{name}'. {suggest(name, _NAMES)}")
    given = {name: value for name, value in selection.items() if value is not None}
    options = {name: given.pop(name) for name in MODEL_OPTIONS if name in given}
    season, period = given.pop("season", None), given.pop("period", None)
    choices = {name: _read(name, value) for name, value in given.items()}
    train, test = choices.pop("train", None), choices.pop("test", None)
    workspace = _workspace(dataset.folder)
    if "date" in choices and season != ALL:
        season = _season_with(dataset, choices["date"], season)
    if model is None:
        dataset = dataset.split(train, test)
        spec = spec_for(dataset, **complete_selection(dataset, season, period), **options)
        if dataset.covariates:
            covariate_names(dataset, spec)
    else:
        if fitting := [*options, *(["train"] if train else [])]:
            raise InputError(
                f"The model is fitted already, so {fitting[0]} would change nothing. Give it to "
                "zdsub.fit_dataset, or leave the model out."
            )
        is_own = model.origin.dataset == dataset.name
        dataset = dataset.split(model.origin.train if is_own else None, test)
        chosen = model.held_within(season or ALL, ALL if period is None else period)
        unused = tuple(name for name in dataset.covariates if name not in model.origin.covariates)
        spec = replace(model.spec, season=chosen[0], period=chosen[1], without=unused)
        choices.setdefault("within", model.within_km or View.within)
    dataset.calendar.strata(spec.season, spec.period)  # refuses what does not exist
    view = View(workspace, dataset, spec, saved=model, **choices)
    _check(view)
    return view


@lru_cache(maxsize=1)
def _workspace(_store: object) -> Workspace:
    """The figures of one dataset share their fits, until another dataset is plotted."""
    return Workspace()


def _read(name: str, value: Any) -> Any:
    """A link's text, or the Python value that it stands for."""
    if name in ("train", "test", "years"):
        return DateRanges.parse(value)
    try:
        return PARSERS[name](_as_text(name, value))
    except ValueError as error:
        reason = error if isinstance(error, InputError) else _FORMS.get(name, "")
        raise InputError(f"{name} cannot be {argument_text(value)}. {reason}".strip()) from None


def _as_text(name: str, value: Any) -> str:
    if isinstance(value, dt.date | np.datetime64):
        return f"{pd.Timestamp(value):%Y-%m-%d}"
    if np.iterable(value) and not isinstance(value, str):
        return ("box:" if name == "region" else "") + written(tuple(value))
    return written(value.item() if isinstance(value, np.generic) else value)


def _season_with(dataset: Dataset, day: dt.date, season: str | None) -> str | None:
    found = dataset.calendar.season_of(day)
    if season and found and season != found:
        raise InputError(f"{day} is in {found}, not in {season}. Leave the season out.")
    return found or season


def _check(view: View) -> None:
    """Refuses the choices that a page would replace with its usual ones."""
    dataset = view.dataset
    if view.start and view.end and view.start > view.end:
        raise InputError(f"The dates end ({view.end}) before they start ({view.start}).")
    if view.place and view.cell is None:
        raise InputError(f"The place {view.place} is off the grid. Give (lon, lat) in degrees.")
    _require("covariate", view.covariates or (), dataset.covariates)
    if view.hour is not None:
        _require("period that starts at hour", [view.hour], dataset.calendar.periods)
    if view.months:
        _require("observed month", view.months, view.event_filter.observed_months())
    for month in filter(None, (view.month, view.pattern)):
        _require("month with events", [month], months_on_offer(view.event_filter))


def _require(kind: str, values: Collection[Any], offered: Collection[Any]) -> None:
    for value in values:
        if value not in offered:
            raise InputError(
                f"The selection has no {kind} {value!r}. {suggest(value, offered, 24)}"
            )
