"""Fitted strata applied to the test days: totals by cell and by day, and scores."""

import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from zdsub.analysis.fitting import (
    describe_by_stratum,
    describe_failures,
    fit_stratum,
    for_each_stratum,
    is_revisited,
)
from zdsub.analysis.model_spec import ModelSpec
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.model.blocks import Block
from zdsub.model.predictor import Predictor
from zdsub.model.result import Fit
from zdsub.parallel import JoinedParts, LazyParts, Parts
from zdsub.periods import Stratum
from zdsub.progress import report_progress
from zdsub.scores.streaming import Scores, score_parts
from zdsub.text import format_share
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.store import Chunk
from zdsub.workspace.workspace import Workspace

IN_SAMPLE = (
    "There are no test days, so these results are in-sample: the model was fitted to the very days "
    "that it predicts, and will do less well on new ones."
)
_PREDICTED_BYTES_PER_VOXEL = 12


class PredictedBlock(NamedTuple):
    """One block's counts and expected counts, as (steps, cells). A gap has a negative count."""

    counts: np.ndarray
    expected: np.ndarray
    days: np.ndarray  # of each step, since 1970
    outside_range: int


@dataclass(frozen=True)
class PredictionTotals:
    """Sums over voxels with data. The first three arrays have a value for each cell."""

    observed: np.ndarray
    predicted: np.ndarray
    periods: np.ndarray
    days: np.ndarray  # datetime64[D], repeated where several periods were added
    daily_observed: np.ndarray
    daily_predicted: np.ndarray
    outside_range: int

    @classmethod
    def of(cls, part: PredictedBlock) -> "PredictionTotals":
        present = part.counts >= 0
        counts, has_data = part.counts * present, present.any(axis=1)
        return cls(
            counts.sum(axis=0, dtype=np.int64),
            part.expected.sum(axis=0),
            present.sum(axis=0, dtype=np.int32),
            part.days[has_data].astype("datetime64[D]"),
            counts.sum(axis=1, dtype=np.int64)[has_data],
            part.expected.sum(axis=1)[has_data],
            part.outside_range,
        )

    @classmethod
    def none(cls, cells: int) -> "PredictionTotals":
        nothing = np.empty((0, cells), np.int32)
        return cls.of(PredictedBlock(nothing, nothing.astype(float), np.empty(0, np.int64), 0))

    def __add__(self, other: "PredictionTotals") -> "PredictionTotals":
        return PredictionTotals(
            self.observed + other.observed,
            self.predicted + other.predicted,
            self.periods + other.periods,
            np.append(self.days, other.days),
            np.append(self.daily_observed, other.daily_observed),
            np.append(self.daily_predicted, other.daily_predicted),
            self.outside_range + other.outside_range,
        )

    @property
    def voxels(self) -> int:
        return int(self.periods.sum())

    @property
    def outside_share(self) -> float:
        """The share of voxels with a covariate beyond its range on the training days."""
        return self.outside_range / max(self.voxels, 1)

    def daily(self) -> pd.DataFrame:
        """Observed and predicted counts, indexed by the days that have data."""
        columns = {"observed": self.daily_observed, "predicted": self.daily_predicted}
        return pd.DataFrame(columns, pd.DatetimeIndex(self.days, name="day")).groupby("day").sum()


def predict_block(
    predictor: Predictor, read: Callable[[Chunk], Block], chunk: Chunk
) -> PredictedBlock:
    block = read(chunk)
    expected, outside = predictor.expected(block), predictor.outside_range(block)
    return PredictedBlock(block.counts, expected, block.days, outside)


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
        return self.dates, *models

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

    def parts(self, stratum: Stratum | None = None) -> Parts[PredictedBlock]:
        """The test voxels, block by block."""
        workspace, dataset = self.workspace, self.dataset
        chunks = {s: dataset.chunks(s, self.dates) for s in self._strata(stratum)}
        voxels = sum(map(len, chunks.values())) * dataset.reader.block_voxels
        keep = workspace.fits_in_memory(voxels * _PREDICTED_BYTES_PER_VOXEL)
        read = workspace.reader(dataset, keep=is_revisited(workspace, dataset, self.model_spec))
        members = []
        for each, its_chunks in chunks.items():
            make = partial(predict_block, self.fits[each].predictor, read)
            cached = workspace.through_cache((dataset.key, self.key(each)), make, keep=keep)
            members.append(workspace.parts(its_chunks, cached))
        return JoinedParts(members)

    def totals(self, stratum: Stratum | None = None) -> PredictionTotals:
        if stratum is None:
            return reduce(operator.add, map(self.totals, self.fits))
        start = PredictionTotals.none(self.dataset.grid.n_cells)
        return self.workspace.remember(
            self.dataset,
            ("totals", self.key(stratum)),
            lambda: reduce(operator.add, self.parts(stratum).map(PredictionTotals.of), start),
        )

    def scores(self, stratum: Stratum | None = None) -> Scores:
        def compute() -> Scores:
            report_progress("Scoring the test days", 0, 0)
            return score_parts(pairs(self.parts(stratum)))

        return self.workspace.remember(self.dataset, ("scores", self.key(stratum)), compute)

    @property
    def rows(self) -> int:
        """GLM rows per bag, over all strata."""
        return sum(fit.rows for fit in self.fits.values())

    @property
    def seconds_per_bag(self) -> float:
        return sum(fit.seconds / fit.settings.distinct_bags for fit in self.fits.values())

    @property
    def pi0_text(self) -> str:
        """The π₀ that was used, which may differ between strata if it was automatic."""
        used = sorted({fit.settings.pi0 for fit in self.fits.values()})
        return " to ".join(map(format_share, dict.fromkeys([used[0], used[-1]])))

    @property
    def settings_text(self) -> str:
        return self.model_spec.describe(self.pi0_text)

    @property
    def selection_text(self) -> str:
        return self.dataset.calendar.label(self.model_spec.season, self.model_spec.period)

    def stratum_warnings(self, stratum: Stratum) -> list[str]:
        totals, warnings = self.totals(stratum), list(self.fits[stratum].warnings)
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
    fit = partial(fit_stratum, workspace, dataset, model_spec=model_spec)
    return Prediction(workspace, dataset, model_spec, *for_each_stratum(dataset, model_spec, fit))
