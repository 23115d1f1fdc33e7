"""Fitted strata applied to the test days: totals by cell and by day, and scores."""

import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from zdsub.analysis.days import (
    Period,
    PredictedBlock,
    PredictionTotals,
    by_season,
    side_by_side,
    with_whole_days,
)
from zdsub.analysis.fitting import fit_strata, is_revisited
from zdsub.analysis.spec import ModelSpec, describe_by_stratum, describe_failures
from zdsub.analysis.warnings import prediction_warnings
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.model.engine.blocks import Block
from zdsub.model.predictor import Predictor
from zdsub.model.result import Fit
from zdsub.parallel import JoinedParts, LazyParts, Parts
from zdsub.periods import ALL, Stratum
from zdsub.progress import report_progress
from zdsub.scores.binned_counts import VoxelTotals, sum_voxels
from zdsub.scores.ranking import Scores, score_parts
from zdsub.text import format_share
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.store import Chunk
from zdsub.workspace.workspace import Workspace

IN_SAMPLE = (
    "There are no test days, so these results are in-sample: the model was fitted to the very days "
    "that it predicts, and will do less well on new ones."
)
_PREDICTED_BYTES_PER_VOXEL = 12


def predict_block(
    predictor: Predictor, read: Callable[[Chunk], Block], chunk: Chunk
) -> PredictedBlock:
    block = predictor.complete(read(chunk))
    expected, outside = predictor.expected(block), predictor.outside_range(block)
    return PredictedBlock(block.counts, expected, block.days, outside)


@dataclass(frozen=True)
class _Predicting:
    key: Hashable
    predictor: Predictor
    read: Callable[[Chunk], Block]

    def __call__(self, chunk: Chunk) -> PredictedBlock:
        return predict_block(self.predictor, self.read, chunk)


def pairs(parts: Parts[PredictedBlock]) -> Parts[tuple[np.ndarray, np.ndarray]]:
    """Counts and expected counts alone, as the scores take them."""
    return LazyParts(parts, operator.itemgetter(0, 1))


@dataclass(frozen=True)
class Prediction:
    """The selected strata's fits. What follows from them is computed when asked for, and cached.

    Methods that take a stratum answer for it, or without one for all the fitted strata together.
    """

    workspace: Workspace
    dataset: Dataset
    model_spec: ModelSpec
    fits: dict[Stratum, Fit]
    failures: dict[Stratum, str]
    in_sample: bool = False  # whether it is applied to the training days, for want of test days

    @property
    def dates(self) -> DateRanges:
        """The days that are predicted."""
        return self.dataset.spec.train if self.in_sample else self.dataset.spec.test

    @property
    def dates_text(self) -> str:
        return f"{self.dates} (in-sample)" if self.in_sample else str(self.dates)

    def key(self, stratum: Stratum | None = None) -> Hashable:
        """Names the fitted models, and the days that they predict, in a cache."""
        models = ((s, self.fits[s].settings, self.fits[s].names) for s in self._strata(stratum))
        return self.dates, self.model_spec.form, *models

    def _strata(self, stratum: Stratum | None) -> list[Stratum]:
        return list(self.fits) if stratum is None else [stratum]

    def tested(self) -> "Prediction":
        """For uses that need days to predict: in-sample, if no test days are listed."""
        return replace(self, in_sample=not self.dataset.spec.test).require_data()

    def require_data(self) -> "Prediction":
        dataset = self.dataset
        if not any(dataset.chunks(stratum, self.dates) for stratum in self.fits):
            dates = self.dates or "none are listed under 'test'"
            raise InputError(
                f"No data for {self.selection_text} on the test days ({dates}). "
                f"{dataset.describe_coverage()}"
            )
        return self

    def season_key(self, season: str) -> Hashable:
        """Like `key`, for what depends on all the fitted periods of one season."""
        return self.model_spec.period == ALL, *map(self.key, by_season(self.fits)[season])

    def _makers(
        self, strata: list[Stratum], *, keep: bool = True
    ) -> dict[Stratum, Callable[[Chunk], PredictedBlock]]:
        workspace, dataset = self.workspace, self.dataset
        voxels = (
            sum(len(dataset.chunks(s, self.dates)) for s in strata) * dataset.reader.block_voxels
        )
        keep = keep and workspace.fits_in_memory(voxels * _PREDICTED_BYTES_PER_VOXEL)
        read = workspace.reader(
            dataset.reader, keep=is_revisited(workspace, dataset, self.model_spec)
        )
        return {
            each: workspace.reader(
                _Predicting((dataset.key, self.key(each)), self.fits[each].predictor, read),
                keep=keep,
            )
            for each in strata
        }

    def parts(self, stratum: Stratum | None = None) -> Parts[PredictedBlock]:
        """The test voxels, block by block."""
        makers = self._makers(self._strata(stratum)).items()
        chunks = partial(self.dataset.chunks, dates=self.dates)
        return JoinedParts([self.workspace.parts(chunks(each), make) for each, make in makers])

    def day_parts(
        self, season: str, *, training: bool = False
    ) -> Parts[dict[Period, PredictedBlock]]:
        """A season's test or training voxels by period and, if all are selected, by whole day."""
        makers = self._makers(by_season(self.fits)[season], keep=not training)
        dates = self.dataset.spec.train if training else self.dates
        parts = side_by_side(self.workspace, self.dataset, makers, dates)
        if self.model_spec.period != ALL:
            return parts
        return LazyParts(parts, partial(with_whole_days, len(makers)))

    def totals(self, stratum: Stratum | None = None) -> PredictionTotals:
        if stratum is None:
            return reduce(operator.add, map(self.totals, self.fits))
        start = PredictionTotals.none(self.dataset.grid.n_cells)
        return self.workspace.remember(
            self.dataset,
            ("totals", self.key(stratum)),
            lambda: reduce(operator.add, self.parts(stratum).map(PredictionTotals.of), start),
        )

    def voxel_totals(self, stratum: Stratum | None = None) -> VoxelTotals:
        """What both the scores and the deviance start from."""
        return self.workspace.remember(
            self.dataset,
            ("voxel totals", self.key(stratum)),
            lambda: sum_voxels(pairs(self.parts(stratum))),
        )

    def scores(self, stratum: Stratum | None = None) -> Scores:
        def compute() -> Scores:
            report_progress("Scoring the test days", 0, 0)
            return score_parts(pairs(self.parts(stratum)), self.voxel_totals(stratum))

        return self.workspace.remember(self.dataset, ("scores", self.key(stratum)), compute)

    @property
    def rows(self) -> int:
        """GLM rows per bag, over all strata."""
        return sum(fit.rows for fit in self._separate_fits)

    @property
    def seconds_per_bag(self) -> float:
        return sum(fit.seconds / fit.settings.distinct_bags for fit in self._separate_fits)

    @property
    def _separate_fits(self) -> list[Fit]:
        """The strata of an additive model were all fitted at once."""
        return list(self.fits.values())[: 1 if self.model_spec.is_additive else None]

    @property
    def pi0_text(self) -> str:
        """The π₀ that was used, which may differ between strata if it was automatic."""
        used = sorted({fit.settings.pi0 for fit in self.fits.values()})
        shares = " to ".join(map(format_share, dict.fromkeys([used[0], used[-1]])))
        guided = any(fit.settings.sampling == "guided" for fit in self.fits.values())
        return f"{shares} (guided)" if guided and self.model_spec.sampling is None else shares

    @property
    def settings_text(self) -> str:
        return self.model_spec.describe(self.pi0_text)

    @property
    def selection_text(self) -> str:
        return self.dataset.calendar.label(self.model_spec.season, self.model_spec.period)

    def stratum_warnings(self, stratum: Stratum) -> list[str]:
        totals, fit = self.totals(stratum), self.fits[stratum]
        warnings = prediction_warnings(fit, totals)
        if not self.dates:
            return warnings
        if not totals.voxels:
            warnings.append(f"No data on the test days. {self.dataset.describe_coverage()}")
        elif not totals.observed.any():
            word = self.dataset.spec.event_name
            warnings.append(f"No {word} on the test days, so the scores are undefined.")
        return warnings

    def warnings(self) -> list[str]:
        """Strata that could not be fitted, then the caveats of those that could."""
        caveats = [(s, text) for s in self.fits for text in self.stratum_warnings(s)]
        found = [IN_SAMPLE] * self.in_sample + describe_failures(self.dataset, self.failures)
        if len(self.fits) == 1 and not self.failures:
            return found + [text for _, text in caveats]
        return found + describe_by_stratum(self.dataset, caveats)


def predict(workspace: Workspace, dataset: Dataset, model_spec: ModelSpec) -> Prediction:
    """Fit each selected stratum. One that cannot be fitted is recorded, and the others go on."""
    return Prediction(workspace, dataset, model_spec, *fit_strata(workspace, dataset, model_spec))
