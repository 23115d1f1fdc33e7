"""A prediction beside a climatology, on the same test voxels. Our extension of the paper.

Functions that take a stratum answer for it, or without one for all the fitted strata together.
"""

import operator
from dataclasses import dataclass
from functools import partial

import numpy as np

from zdsub.analysis.prediction import Prediction, pairs, predict
from zdsub.analysis.spec import ModelSpec
from zdsub.date_ranges import DateRanges
from zdsub.errors import FitError, InputError
from zdsub.model.engine.blocks import Block
from zdsub.parallel import JoinedParts, LazyParts, Parts
from zdsub.periods import Stratum
from zdsub.progress import Step, relabelled, report_progress
from zdsub.scores.binned_counts import sum_voxels
from zdsub.scores.bootstrap import ScoreIntervals, bootstrap_scores
from zdsub.scores.curves import ScoreCurves, score_curves
from zdsub.scores.inputs import Pair
from zdsub.scores.ranking import Scores, score_parts
from zdsub.scores.skill import Climatology, climatology, deviance_skill, poisson_deviance
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

_BOOTSTRAP_BYTES_PER_VOXEL = 44  # each voxel's count, prediction and day twice, and their order


@dataclass(frozen=True)
class Skill:
    """The scores and Poisson deviances of the model and of the climatology."""

    model: Scores
    climatology: Scores
    deviance: float
    climatology_deviance: float

    @property
    def value(self) -> float:
        """The share of the climatology's deviance that the model removes."""
        return deviance_skill(self.deviance, self.climatology_deviance)


def stratum_climatology(workspace: Workspace, dataset: Dataset, stratum: Stratum) -> Climatology:
    """Each cell's smoothed rate on the training days. No choice of model changes it."""

    def compute() -> Climatology:
        blocks = _count_blocks(workspace, dataset, stratum, dataset.spec.train, keep=False)
        dated = LazyParts(blocks, operator.attrgetter("counts", "days"))
        return climatology(dated, dataset.grid, dataset.reader.volumes())

    return workspace.remember(dataset, ("climatology", stratum), compute)


def skill(prediction: Prediction, stratum: Stratum | None = None) -> Skill:
    return _skill(prediction, _strata(prediction, stratum))


def _skill(prediction: Prediction, strata: tuple[Stratum, ...]) -> Skill:
    """In any of `strata` that has no model, the climatology stands in."""
    remember = partial(prediction.workspace.remember, prediction.dataset)
    deviances = _summed_deviances(prediction, strata)
    baseline = remember(
        ("climatology scores", prediction.dates, strata),
        lambda: score_parts(_climatology_pairs(prediction, strata)),
    )
    if lacking := tuple(each for each in strata if each not in prediction.fits):
        filled = JoinedParts([pairs(prediction.parts()), _climatology_pairs(prediction, lacking)])
        scores = remember(("scores", prediction.key(), lacking), lambda: score_parts(filled))
    else:
        scores = prediction.scores(strata[0] if len(strata) == 1 else None)
    return Skill(scores, baseline, *deviances)


def skill_value(prediction: Prediction) -> float:
    """`skill(prediction).value`, without the work of ranking the climatology."""
    return deviance_skill(*_summed_deviances(prediction, tuple(prediction.fits)))


def _summed_deviances(prediction: Prediction, strata: tuple[Stratum, ...]) -> list[float]:
    deviances = np.zeros(2)
    for done, each in enumerate(strata):
        with relabelled(Step("Comparing with the climatology", done, len(strata))):
            deviances += _deviances(prediction, each)
    return deviances.tolist()


@dataclass(frozen=True)
class FormSkill:
    """A form's skill over all the selected strata with training data, or why it has none."""

    model_spec: ModelSpec
    skill: Skill | None = None
    filled: tuple[Stratum, ...] = ()  # those that it cannot fit, where the climatology stands in
    reason: str = ""


def spec_of_form(model_spec: ModelSpec, form: str) -> ModelSpec:
    """`model_spec` if it has that form; else the form's defaults, on the same covariates."""
    if form == model_spec.form:
        return model_spec
    return ModelSpec(model_spec.season, model_spec.period, form=form, without=model_spec.without)


def form_skill(workspace: Workspace, dataset: Dataset, model_spec: ModelSpec) -> FormSkill:
    """Both forms are scored on the same voxels, whichever strata they can fit."""
    try:
        prediction = predict(workspace, dataset, model_spec).tested()
    except FitError as error:
        return FormSkill(model_spec, reason=str(error))
    selected = dataset.calendar.strata(model_spec.season, model_spec.period)
    strata = tuple(each for each in selected if dataset.chunks(each, dataset.spec.train))
    filled = tuple(each for each in strata if each not in prediction.fits)
    return FormSkill(model_spec, _skill(prediction, strata), filled)


def skill_by_stratum(prediction: Prediction) -> dict[Stratum, Skill]:
    found = {}
    for done, stratum in enumerate(prediction.fits):
        label = f"Scoring {prediction.dataset.calendar.label(*stratum)}"
        with relabelled(Step(label, done, len(prediction.fits))):
            found[stratum] = skill(prediction, stratum)
    return found


def model_curves(prediction: Prediction, stratum: Stratum | None = None) -> ScoreCurves:
    """Raises if the test days have no event."""
    report_progress("Tracing the curves", 0, 0)
    return prediction.workspace.remember(
        prediction.dataset,
        ("curves", prediction.key(stratum)),
        lambda: score_curves(pairs(prediction.parts(stratum))),
    )


def climatology_curves(prediction: Prediction, stratum: Stratum | None = None) -> ScoreCurves:
    return prediction.workspace.remember(
        prediction.dataset,
        ("climatology curves", prediction.dates, _strata(prediction, stratum)),
        lambda: score_curves(_climatology_pairs(prediction, _strata(prediction, stratum))),
    )


def intervals(prediction: Prediction, stratum: Stratum | None = None) -> ScoreIntervals:
    """From a bootstrap over test days, in which a day's periods stay together."""
    workspace, seed = prediction.workspace, prediction.model_spec.seed
    voxels = prediction.totals(stratum).voxels
    needed = voxels * _BOOTSTRAP_BYTES_PER_VOXEL
    if workspace.is_too_much(needed):
        raise InputError(
            f"A bootstrap of {voxels:,} voxels would need about {needed / 1e6:,.0f} MB, more than "
            "this server's budget (ZDSUB_CACHE_MB). Choose one season or period, or run "
            "`zdsub fit --intervals`."
        )
    dated = LazyParts(prediction.parts(stratum), operator.itemgetter(0, 1, 2))
    return workspace.remember(
        prediction.dataset,
        ("intervals", prediction.key(stratum)),
        lambda: bootstrap_scores(dated, seed=seed),
    )


def _strata(prediction: Prediction, stratum: Stratum | None) -> tuple[Stratum, ...]:
    return tuple(prediction.fits) if stratum is None else (stratum,)


def _deviances(prediction: Prediction, stratum: Stratum) -> tuple[float, float]:
    remember = partial(prediction.workspace.remember, prediction.dataset)
    baseline = remember(
        ("climatology deviance", prediction.dates, stratum),
        lambda: poisson_deviance(sum_voxels(_climatology_pairs(prediction, (stratum,)))),
    )
    if stratum not in prediction.fits:
        return baseline, baseline
    own = remember(
        ("deviance", prediction.key(stratum)),
        lambda: poisson_deviance(prediction.voxel_totals(stratum)),
    )
    return own, baseline


def _climatology_pairs(prediction: Prediction, strata: tuple[Stratum, ...]) -> Parts[Pair]:
    workspace, dataset, test = prediction.workspace, prediction.dataset, prediction.dates
    voxels = sum(len(dataset.chunks(each, test)) for each in strata) * dataset.reader.block_voxels
    keep = workspace.fits_in_memory(4 * voxels)
    members: list[Parts[Pair]] = []
    for each in strata:
        expected = stratum_climatology(workspace, dataset, each).rate * dataset.reader.volumes()
        blocks = _count_blocks(workspace, dataset, each, test, keep=keep)
        members.append(LazyParts(blocks, partial(_paired_with, expected)))
    return JoinedParts(members)


def _paired_with(expected: np.ndarray, block: Block) -> Pair:
    return block.counts, np.broadcast_to(expected, block.counts.shape)


def _count_blocks(
    workspace: Workspace, dataset: Dataset, stratum: Stratum, dates: DateRanges, *, keep: bool
) -> Parts[Block]:
    cached = workspace.reader(dataset.reader.counts_only, keep=keep)
    return workspace.parts(dataset.chunks(stratum, dates), cached)
