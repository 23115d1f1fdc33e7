"""The paper's comparison on one's own data: methods × π₀ × bags, scored on the test days.

Each setting is fitted afresh, so that its time is its own, and is scored as `zdsub fit` would score
it. The results are laid out as in the paper: for each measure, subsamples down and methods across.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from zdsub.analysis.caveats import no_test_events
from zdsub.analysis.fitting import linear_size, stored_bytes, stratum_settings
from zdsub.analysis.model import Model
from zdsub.analysis.prediction import Prediction
from zdsub.analysis.spec import (
    ModelSpec,
    covariate_names,
    describe_failures,
    for_each_stratum,
    require_test_data,
)
from zdsub.errors import FitError
from zdsub.model.fit import fit_blocks
from zdsub.model.options import EMPTY_PER_COEFFICIENT, pi0_keeping
from zdsub.notices import Notice, combined
from zdsub.parallel import Parts
from zdsub.periods import Stratum
from zdsub.progress import Step, relabelled
from zdsub.scores.inputs import Pair
from zdsub.scores.ranking import Scores, score_parts
from zdsub.text import counted, format_share
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace, cached

COMPARED_METHODS = ("brl_logit", "brl_cloglog", "wclrl", "pl")
SUBSAMPLES = ((1.0, 1), *((pi0, bags) for pi0 in (0.1, 0.01, 0.001) for bags in (1, 3, 10)))
"""π₀ and bags."""
GUIDED = "pl, guided"

_DRAW_COST = 0.02  # of drawing a bag, as the share of the voxels that takes as long to fit


@dataclass(frozen=True)
class ComparisonRun:
    """One setting's result. If it cannot be fitted, it has a `reason` in place of scores."""

    model_spec: ModelSpec
    scores: Scores | None = None
    seconds_per_bag: float = math.nan
    reason: str = ""
    strata: int = 0  # how many were fitted and scored
    left_out: tuple[str, ...] = ()  # why others could not be, with this setting


def column_of(model_spec: ModelSpec) -> str:
    return GUIDED if model_spec.sampling == "guided" else model_spec.method


def setting_text(model_spec: ModelSpec) -> str:
    bags = counted(model_spec.bags, "bag")
    return f"{column_of(model_spec)}, π₀ {format_share(model_spec.pi0 or 1)}, {bags}"


class Comparison:
    """Takes the selection, seed and terms from `model_spec`, and always the linear form."""

    def __init__(
        self, workspace: Workspace, dataset: Dataset, model_spec: ModelSpec, *, guided: bool = False
    ) -> None:
        self.workspace, self.dataset = workspace, dataset
        self.base = ModelSpec(
            model_spec.season,
            model_spec.period,
            seed=model_spec.seed,
            without=model_spec.without,
            splines=model_spec.splines,
        )
        columns: list[tuple[str, str | None]] = [(method, None) for method in COMPARED_METHODS]
        if guided:
            columns.append(("pl", "guided"))
        self.model_specs = [
            replace(self.base, method=method, pi0=pi0, bags=bags, sampling=sampling)
            for pi0, bags in SUBSAMPLES
            for method, sampling in columns
            if pi0 < 1 or sampling is None
        ]
        self.selection_text = dataset.calendar.label(model_spec.season, model_spec.period)

    def _strata(self) -> tuple[list[Stratum], dict[Stratum, Notice]]:
        """Those with something to learn from, and what the others lack."""
        dataset = self.dataset
        check = partial(stratum_settings, dataset, model_spec=self.base)
        usable, lacking = for_each_stratum(dataset, self.base, check)
        return list(usable), lacking

    def runs(self, *, cheapest_first: bool = False) -> Iterator[ComparisonRun]:
        """Each of `model_specs` in turn, with the scores that `zdsub fit` gives for it."""
        strata = self._strata()[0]
        require_test_data(self.dataset, strata, self.dataset.spec.test, self.selection_text)
        warmed: set[Hashable] = set()
        ordered = sorted(self.model_specs, key=_cost) if cheapest_first else self.model_specs
        for done, model_spec in enumerate(ordered):
            with relabelled(Step(setting_text(model_spec), done, len(self.model_specs))):
                run = _run(self.workspace, self.dataset, model_spec, tuple(strata), warmed)
            yield run

    def warnings(self, runs: list[ComparisonRun]) -> list[str]:
        """What concerns all runs, then what went wrong in single ones."""
        dataset, (strata, lacking) = self.dataset, self._strata()
        found: list[str] = [*describe_failures(dataset.calendar, lacking)]
        scored = [run.scores for run in runs if run.scores]
        if scored and not any(scores.observed for scores in scored):
            found.append(no_test_events(dataset.spec.event_name))
        sizes = (linear_size(dataset, stratum, self.base) for stratum in strata)
        advised = max(pi0_keeping(EMPTY_PER_COEFFICIENT * size, empty) for empty, size in sizes)
        if advised > SUBSAMPLES[-1][0]:
            found.append(
                f"A π₀ below {format_share(advised)} keeps fewer than {EMPTY_PER_COEFFICIENT} "
                "empty voxels per coefficient here, so those scores depend on the draw."
            )
        return found + _describe_problems(self.in_order(runs))

    def in_order(self, runs: Iterable[ComparisonRun]) -> list[ComparisonRun]:
        return sorted(runs, key=lambda run: self.model_specs.index(run.model_spec))


@cached(ignore=["warmed"])
def _run(
    workspace: Workspace,
    dataset: Dataset,
    model_spec: ModelSpec,
    strata: tuple[Stratum, ...],
    warmed: set[Hashable],
) -> ComparisonRun:
    """`warmed` holds the kinds of fit that have been run once, and gains this one's."""
    in_memory = workspace.fits_in_memory(stored_bytes(dataset, strata))
    read = workspace.reader(dataset.reader, keep=in_memory)
    fits, failures = {}, {}
    for done, stratum in enumerate(strata):
        blocks = workspace.parts(dataset.chunks(stratum, dataset.spec.train), read)
        fit = partial(fit_blocks, blocks, covariate_names(dataset, model_spec))
        settings = stratum_settings(dataset, stratum, model_spec)
        try:
            with relabelled(Step("Fitting", done, len(strata) + 1)):
                # Untimed, so that no setting pays for the first reading and compiling.
                kind = (stratum, settings.subsampled, settings.sampling)
                if kind not in warmed and (in_memory or not done):
                    warmed.add(kind)
                    fit(replace(settings, bags=1))
                fits[stratum] = fit(settings)
        except FitError as error:
            failures[stratum] = error.notice
    left_out = describe_failures(dataset.calendar, failures)
    if not fits:
        reasons = left_out if len(strata) > 1 else list(failures.values())
        return ComparisonRun(model_spec, reason=combined(reasons))
    model = Model.of(workspace, dataset, model_spec, fits, failures)
    with relabelled(Step("Scoring", len(strata), len(strata) + 1)):
        scores = score_parts(_pairs(replace(model.on_test_days(), is_revisited=in_memory)))
    return ComparisonRun(
        model_spec, scores, model.seconds_per_bag, strata=len(fits), left_out=tuple(left_out)
    )


def _pairs(prediction: Prediction) -> Parts[Pair]:
    """Held apart from the cache, where forty sets of predictions would push the voxels out."""
    pairs = prediction.pairs(keep=False)
    return pairs.derive(lambda pair: pair) if prediction.fits_in_memory else pairs


def _cost(model_spec: ModelSpec) -> float:
    return model_spec.bags * ((model_spec.pi0 or 1) + _DRAW_COST)


def _describe_problems(runs: list[ComparisonRun]) -> list[str]:
    """More bags include the bag that failed, so only the first such failure is told."""
    firsts: dict[tuple, ComparisonRun] = {}
    for run in runs:
        if run.reason or run.left_out:
            firsts.setdefault((column_of(run.model_spec), run.model_spec.pi0), run)
    columns: dict[tuple[str, str], list[str]] = {}
    for (column, pi0), run in firsts.items():
        bags = f" with {run.model_spec.bags} bags or more" if run.model_spec.bags > 1 else ""
        problem = run.reason or " ".join(run.left_out)
        columns.setdefault((f"π₀ {format_share(pi0)}{bags}", problem), []).append(column)
    return [f"{', '.join(names)} at {at}. {problem}" for (at, problem), names in columns.items()]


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
