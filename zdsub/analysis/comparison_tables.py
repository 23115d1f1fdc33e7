"""A comparison laid out as in the paper: for each measure, subsamples down and methods across."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from zdsub.analysis.comparison import SUBSAMPLES, Trial, column_of
from zdsub.analysis.model_spec import Choice
from zdsub.text import format_share


class Measure(NamedTuple):
    title: str
    decimals: int
    value: Callable[[Trial], float]
    loss: Callable[[float, int], float]
    """Of a value and the observed total. The least is best."""


def _score(name: str, factor: float = 100) -> Callable[[Trial], float]:
    return lambda trial: factor * getattr(trial.scores, name) if trial.scores else math.nan


MEASURES = {
    "auc": Measure("AUC × 100", 1, _score("auc"), lambda value, _: -value),
    "ppv": Measure("PPV × 100", 1, _score("ppv"), lambda value, _: -value),
    "ww": Measure("WW × 100", 1, _score("ww"), lambda value, _: value),
    "predicted": Measure(
        "Predicted total", 0, _score("predicted", 1), lambda value, seen: abs(value - seen)
    ),
    "seconds": Measure("Seconds per bag", 3, lambda t: t.seconds_per_bag, lambda value, _: value),
}
LABEL_COLUMNS = ("π₀", "Bags")


class Grid(NamedTuple):
    """A cell is NaN where there is no result, and "…" where it is still to come."""

    rows: pd.DataFrame
    best: frozenset[tuple[int, str]]
    formats: dict[str, str]


def columns_of(choices: Sequence[Choice]) -> list[str]:
    return list(dict.fromkeys(map(column_of, choices)))


def place_of(choice: Choice) -> tuple[int, str]:
    return SUBSAMPLES.index((choice.pi0, choice.bags)), column_of(choice)


def choice_at(choices: Sequence[Choice], row: int, column: int, method: str) -> Choice | None:
    """The settings of a cell. A row's labels stand for `method`, or else for `pl`."""
    columns = columns_of(choices)
    if column >= len(LABEL_COLUMNS):
        method = columns[column - len(LABEL_COLUMNS)]
    by_place = {place_of(choice): choice for choice in choices}
    return by_place.get((row, method)) or by_place.get((row, "pl"))


def grid(measure: Measure, choices: Sequence[Choice], trials: Sequence[Trial]) -> Grid:
    """Each row's best values are judged as shown, among trials that cover the most strata."""
    cells: dict[tuple[int, str], float | str] = dict.fromkeys(map(place_of, choices), "…")
    losses = {}
    coverage = max((trial.strata for trial in trials), default=0)
    for trial in trials:
        value = cells[place_of(trial.choice)] = measure.value(trial)
        if trial.scores and trial.strata == coverage and math.isfinite(value):
            shown = round(value, measure.decimals)
            losses[place_of(trial.choice)] = measure.loss(shown, trial.scores.observed)
    best = set()
    for place, loss in losses.items():
        rivals = [losses[other] for other in losses if other[0] == place[0] and other != place]
        if rivals and loss <= min(rivals):
            best.add(place)
    columns = columns_of(choices)
    rows = [
        [format_share(pi0), bags, *(cells.get((row, name), math.nan) for name in columns)]
        for row, (pi0, bags) in enumerate(SUBSAMPLES)
    ]
    formats = dict.fromkeys(columns, f",.{measure.decimals}f")
    return Grid(pd.DataFrame(rows, columns=[*LABEL_COLUMNS, *columns]), frozenset(best), formats)
