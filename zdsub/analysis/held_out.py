"""Each training day as the model predicts it when fitted without that day's fold of weeks.

A model ranks the days that it was fitted to better than new ones, so the calibration learns from
these predictions. Each voxel is predicted once, and only sums are kept.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Final, NamedTuple

import numpy as np

from zdsub.analysis.days import Period, PredictedBlock, side_by_side, with_whole_days
from zdsub.analysis.fitting import fit_strata, is_revisited, training_days
from zdsub.analysis.region_sums import RegionCells, RegionSums, region_cells
from zdsub.analysis.spec import ModelSpec
from zdsub.analysis.within import Discs
from zdsub.errors import FitError
from zdsub.model.engine.blocks import Block
from zdsub.model.extensions.folds import FOLDS, folds_of
from zdsub.model.extensions.probability import occupancy_histogram
from zdsub.model.predictor import Predictor
from zdsub.model.result import fold_predictors
from zdsub.periods import ALL
from zdsub.shapes import Shape
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.store import Chunk
from zdsub.workspace.workspace import Workspace, cached


class Areas(NamedTuple):
    """What is calibrated: the cells and some regions, or else a disc round each cell."""

    regions: tuple[Shape, ...] = ()
    within_km: float | None = None


CELLS: Final = Areas()


class HeldOutSums(NamedTuple):
    """Of one period of a season, or of its whole days."""

    histograms: np.ndarray  # an `occupancy_histogram` for each fold
    regions: RegionSums
    folds: np.ndarray  # of each row of those
    fitted: np.ndarray  # each region's total under the fit to all days

    @classmethod
    def joined(cls, parts: Iterable["HeldOutSums"]) -> "HeldOutSums":
        histograms, regions, folds, fitted = zip(*parts, strict=True)
        by_step = RegionSums.joined(regions), np.concatenate(folds)
        return cls(sum(histograms[1:], histograms[0]), *by_step, np.sum(fitted, axis=0))


class _Predicted(NamedTuple):
    held_out: PredictedBlock
    fitted: PredictedBlock
    folds: np.ndarray  # of each step


@dataclass(frozen=True, eq=False)
class _Predicting:
    """Reads a chunk, and predicts it with and without each day's own fold."""

    read: Callable[[Chunk], Block]
    predictor: Predictor
    without_folds: Sequence[Predictor]
    days: np.ndarray

    def __call__(self, chunk: Chunk) -> _Predicted:
        block = self.predictor.complete(self.read(chunk))
        folds, held_out = folds_of(block.days, self.days), np.empty(block.counts.shape)
        for fold in np.unique(folds):
            steps = np.flatnonzero(folds == fold)
            held_out[steps] = self.without_folds[fold].expected(block.steps(steps))
        predicted = partial(PredictedBlock, block.counts, days=block.days, outside_range=0)
        return _Predicted(predicted(held_out), predicted(self.predictor.expected(block)), folds)


@cached()
def held_out_sums(
    workspace: Workspace, dataset: Dataset, spec: ModelSpec, areas: Areas
) -> dict[Period, HeldOutSums]:
    """For those periods of the spec's season that can be fitted, and with all, for whole days."""
    try:
        fits, _ = fit_strata(workspace, dataset, spec)
    except FitError:
        return {}
    days = training_days(dataset)
    read = workspace.reader(dataset.reader, keep=is_revisited(workspace, dataset, spec))
    makers = {
        stratum: _Predicting(read, fit.predictor, fold_predictors(fit, days), days)
        for stratum, fit in fits.items()
    }
    regions, discs = region_cells(workspace, dataset, areas.regions), None
    if areas.within_km:
        discs = Discs.of(dataset.grid, areas.within_km).with_events(workspace, dataset)
    summarise = partial(_summarise, regions, discs, len(fits) if spec.period == ALL else None)
    found: dict[Period, HeldOutSums] = {}
    for part in side_by_side(workspace, dataset, makers, dataset.spec.train).map(summarise):
        for period, sums in part.items():
            found[period] = HeldOutSums.joined([found[period], sums]) if period in found else sums
    return found


def _summarise(
    regions: RegionCells,
    discs: Discs | None,
    periods_in_day: int | None,
    parts: Mapping[Period, _Predicted],
) -> dict[Period, HeldOutSums]:
    held_out = {period: part.held_out for period, part in parts.items()}
    fitted = {period: part.fitted for period, part in parts.items()}
    if periods_in_day:
        held_out, fitted = (with_whole_days(periods_in_day, each) for each in (held_out, fitted))
    folds, found = next(iter(parts.values())).folds, {}
    for period, block in held_out.items():
        counts, expected, *_ = discs.block(block, period) if discs else block
        by_fold = ((counts[folds == k], expected[folds == k]) for k in range(FOLDS))
        found[period] = HeldOutSums(
            np.array([occupancy_histogram(*each) for each in by_fold]),
            regions.sums(block, period),
            folds,
            regions.shares @ fitted[period].expected.sum(axis=0),
        )
    return found
