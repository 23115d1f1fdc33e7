"""A prediction beside a climatology, on the same test voxels. Our extension of the paper.

The climatology knows no weather: it is each cell's smoothed rate in that season and period of the
training days. Skill is the share of its Poisson deviance that the model removes, summed over the
strata, so 0 is no better and below 0 is worse. The two forms of the model may be able to fit
different strata. To compare them on the same voxels, the climatology stands in for a missing fit.
"""

import operator
from dataclasses import dataclass
from functools import partial

import numpy as np

from zdsub.analysis.model import fit_model
from zdsub.analysis.prediction import Prediction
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
from zdsub.workspace.workspace import Workspace, cached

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


@cached()
def stratum_climatology(workspace: Workspace, dataset: Dataset, stratum: Stratum) -> Climatology:
    """Each cell's smoothed rate on the training days. No choice of model changes it."""
    blocks = _count_blocks(workspace, dataset, stratum, dataset.spec.train, keep=False)
    dated = LazyParts(blocks, operator.attrgetter("counts", "days"))
    return climatology(dated, dataset.grid, dataset.reader.volumes())


def skill(prediction: Prediction, unfitted: tuple[Stratum, ...] = ()) -> Skill:
    """Over the fitted strata, and the `unfitted` ones, where the climatology stands in."""
    in_order = prediction.dataset.calendar.strata()
    strata = tuple(each for each in in_order if each in prediction.model.fits or each in unfitted)
    deviances = _summed_deviances(prediction, strata)
    baseline = _climatology_scores(*_test_voxels(prediction), strata)
    scores = _filled_scores(prediction, unfitted) if unfitted else prediction.scores()
    return Skill(scores, baseline, *deviances)


@cached()
def _filled_scores(prediction: Prediction, unfitted: tuple[Stratum, ...]) -> Scores:
    filling = _climatology_pairs(*_test_voxels(prediction), unfitted)
    return score_parts(JoinedParts([prediction.pairs(), filling]))


def skill_value(prediction: Prediction) -> float:
    """`skill(prediction).value`, without the work of ranking the climatology."""
    return deviance_skill(*_summed_deviances(prediction, tuple(prediction.model.fits)))


def _summed_deviances(prediction: Prediction, strata: tuple[Stratum, ...]) -> list[float]:
    deviances = np.zeros(2)
    for done, each in enumerate(strata):
        with relabelled(Step("Comparing with the climatology", done, len(strata))):
            baseline = _climatology_deviance(*_test_voxels(prediction), each)
            own = _deviance(prediction.of(each)) if each in prediction.model.fits else baseline
            deviances += own, baseline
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
        prediction = fit_model(workspace, dataset, model_spec).tested()
    except FitError as error:
        return FormSkill(model_spec, reason=error.notice)
    return filled_skill(prediction)


def filled_skill(prediction: Prediction) -> FormSkill:
    dataset, model_spec = prediction.dataset, prediction.model.spec
    selected = dataset.calendar.strata(model_spec.season, model_spec.period)
    unfitted = (each for each in selected if each not in prediction.model.fits)
    filled = tuple(each for each in unfitted if dataset.chunks(each, dataset.spec.train))
    return FormSkill(model_spec, skill(prediction, filled), filled)


def skill_by_stratum(prediction: Prediction) -> dict[Stratum, Skill]:
    found, strata = {}, prediction.model.fits
    for done, stratum in enumerate(strata):
        label = f"Scoring {prediction.dataset.calendar.label(*stratum)}"
        with relabelled(Step(label, done, len(strata))):
            found[stratum] = skill(prediction.of(stratum))
    return found


@cached()
def model_curves(prediction: Prediction) -> ScoreCurves:
    """Raises if the test days have no event."""
    report_progress("Tracing the curves", 0, 0)
    return score_curves(prediction.pairs())


def climatology_curves(prediction: Prediction) -> ScoreCurves:
    return _climatology_curves(*_test_voxels(prediction), tuple(prediction.model.fits))


def intervals(prediction: Prediction) -> ScoreIntervals:
    """From a bootstrap over test days, in which a day's periods stay together."""
    voxels = prediction.totals().voxels
    if prediction.workspace.is_too_much(needed := voxels * _BOOTSTRAP_BYTES_PER_VOXEL):
        raise InputError(
            f"A bootstrap of {voxels:,} voxels would need about {needed / 1e6:,.0f} MB, more than "
            "this server's budget (ZDSUB_CACHE_MB). Choose one season or period, or run "
            "`zdsub fit --intervals`."
        )
    return _bootstrap(prediction, prediction.model.spec.seed)


@cached()
def _bootstrap(prediction: Prediction, seed: int) -> ScoreIntervals:
    dated = LazyParts(prediction.parts(), operator.attrgetter("counts", "expected", "days"))
    return bootstrap_scores(dated, seed=seed)


@cached()
def _deviance(prediction: Prediction) -> float:
    return poisson_deviance(prediction.voxel_totals())


def _test_voxels(prediction: Prediction) -> tuple[Workspace, Dataset, DateRanges]:
    """All that the climatology's results depend on, so that every model shares them."""
    return prediction.workspace, prediction.dataset, prediction.dates


@cached()
def _climatology_scores(
    workspace: Workspace, dataset: Dataset, dates: DateRanges, strata: tuple[Stratum, ...]
) -> Scores:
    return score_parts(_climatology_pairs(workspace, dataset, dates, strata))


@cached()
def _climatology_curves(
    workspace: Workspace, dataset: Dataset, dates: DateRanges, strata: tuple[Stratum, ...]
) -> ScoreCurves:
    return score_curves(_climatology_pairs(workspace, dataset, dates, strata))


@cached()
def _climatology_deviance(
    workspace: Workspace, dataset: Dataset, dates: DateRanges, stratum: Stratum
) -> float:
    return poisson_deviance(sum_voxels(_climatology_pairs(workspace, dataset, dates, (stratum,))))


def _climatology_pairs(
    workspace: Workspace, dataset: Dataset, dates: DateRanges, strata: tuple[Stratum, ...]
) -> Parts[Pair]:
    blocks = sum(len(dataset.chunks(each, dates)) for each in strata)
    keep = workspace.fits_in_memory(blocks * dataset.reader.counts_only.block_bytes)
    members: list[Parts[Pair]] = []
    for each in strata:
        expected = stratum_climatology(workspace, dataset, each).rate * dataset.reader.volumes()
        counts = _count_blocks(workspace, dataset, each, dates, keep=keep)
        members.append(LazyParts(counts, partial(_paired_with, expected)))
    return JoinedParts(members)


def _paired_with(expected: np.ndarray, block: Block) -> Pair:
    return block.counts, np.broadcast_to(expected, block.counts.shape)


def _count_blocks(
    workspace: Workspace, dataset: Dataset, stratum: Stratum, dates: DateRanges, *, keep: bool
) -> Parts[Block]:
    read = workspace.reader(dataset.reader.counts_only, keep=keep)
    return workspace.parts(dataset.chunks(stratum, dates), read)
