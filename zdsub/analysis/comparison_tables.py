"""A comparison laid out as in the paper: for each measure, subsamples down and methods across."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from zdsub.analysis.comparison import SUBSAMPLES, ComparisonRun, column_of
from zdsub.analysis.model_spec import ModelSpec
from zdsub.text import format_share


class Measure(NamedTuple):
    title: str
    decimals: int
    value: Callable[[ComparisonRun], float]
    loss: Callable[[float, int], float]
    """Of a value and the observed total. The least is best."""


def _score(name: str, factor: float = 100) -> Callable[[ComparisonRun], float]:
    return lambda run: factor * getattr(run.scores, name) if run.scores else math.nan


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


class MeasureTable(NamedTuple):
    """A cell is NaN where there is no result, and "…" where it is still to come."""

    rows: pd.DataFrame
    best: frozenset[tuple[int, str]]
    formats: dict[str, str]


def columns_of(model_specs: Sequence[ModelSpec]) -> list[str]:
    return list(dict.fromkeys(map(column_of, model_specs)))


def place_of(model_spec: ModelSpec) -> tuple[int, str]:
    return SUBSAMPLES.index((model_spec.pi0, model_spec.bags)), column_of(model_spec)


def model_spec_at(
    model_specs: Sequence[ModelSpec], row: int, column: int, method: str
) -> ModelSpec | None:
    """The settings of a cell. A row's labels stand for `method`, or else for `pl`."""
    columns = columns_of(model_specs)
    if column >= len(LABEL_COLUMNS):
        method = columns[column - len(LABEL_COLUMNS)]
    by_place = {place_of(model_spec): model_spec for model_spec in model_specs}
    return by_place.get((row, method)) or by_place.get((row, "pl"))


def measure_table(
    measure: Measure, model_specs: Sequence[ModelSpec], runs: Sequence[ComparisonRun]
) -> MeasureTable:
    """Each row's best values are judged as shown, among runs that cover the most strata."""
    cells: dict[tuple[int, str], float | str] = dict.fromkeys(map(place_of, model_specs), "…")
    losses = {}
    coverage = max((run.strata for run in runs), default=0)
    for run in runs:
        value = cells[place_of(run.model_spec)] = measure.value(run)
        if run.scores and run.strata == coverage and math.isfinite(value):
            shown = round(value, measure.decimals)
            losses[place_of(run.model_spec)] = measure.loss(shown, run.scores.observed)
    best = set()
    for place, loss in losses.items():
        rivals = [losses[other] for other in losses if other[0] == place[0] and other != place]
        if rivals and loss <= min(rivals):
            best.add(place)
    columns = columns_of(model_specs)
    rows = [
        [format_share(pi0), bags, *(cells.get((row, name), math.nan) for name in columns)]
        for row, (pi0, bags) in enumerate(SUBSAMPLES)
    ]
    formats = dict.fromkeys(columns, f",.{measure.decimals}f")
    return MeasureTable(
        pd.DataFrame(rows, columns=[*LABEL_COLUMNS, *columns]), frozenset(best), formats
    )
