"""What a fit answers from: passes over its training voxels, or what was saved in their place."""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from zdsub.model.engine.blocks import Block
from zdsub.model.engine.diagnosis import covariance_from
from zdsub.model.engine.likelihood import MOMENTS, Likelihood
from zdsub.model.engine.rows import RowCounts, to_glm_rows
from zdsub.model.engine.sampling import Sampler
from zdsub.model.engine.terms import Terms
from zdsub.model.engine.training import Training
from zdsub.model.extensions.probability import ProbabilityCurve, fit_curve, occupancy_histogram
from zdsub.model.extensions.standard_errors import Covariance
from zdsub.model.predictor import Predictor


class TrainingState(NamedTuple):
    """The voxels behind a fit, and each bag's standardised coefficients and rows."""

    training: Training
    solutions: list[np.ndarray]
    bag_counts: list[RowCounts]

    def calibrate(self, predictor: Predictor) -> ProbabilityCurve:
        histograms = self.training.blocks.map(partial(_histogram, predictor))
        return fit_curve(reduce(np.add, histograms))

    def correlate(self) -> np.ndarray:
        training = self.training
        names, scaling = training.sampler.terms.names, training.covariates.scaling
        rows_of = Sampler(Terms(names), training.settings).whole
        moments = Likelihood(training.blocks, rows_of, MOMENTS, 1.0, scaling)
        # The columns are standardised, so their covariances are their correlations.
        matrix = covariance_from(moments(np.zeros(len(names) + 1)).information)
        np.fill_diagonal(matrix, 1)
        return matrix.clip(-1, 1)

    def design(self, bag: int) -> pd.DataFrame:
        parts = self.training.blocks.map(partial(_design, self.training.sampler, bag))
        columns = map(np.concatenate, zip(*parts, strict=True))
        names = ("voxel", "response", "weight", "offset")
        return pd.DataFrame(dict(zip(names, columns, strict=True)), copy=False)


class SavedMatrices(NamedTuple):
    """What a model file, or an additive model, holds in place of the voxels."""

    covariance: Covariance | None
    correlation: np.ndarray
    without_folds: np.ndarray | None = None  # the coefficients, if it was just fitted


def _histogram(predictor: Predictor, block: Block) -> np.ndarray:
    return occupancy_histogram(block.counts, predictor.expected(block))


def _design(sampler: Sampler, bag: int, block: Block) -> tuple[np.ndarray, ...]:
    (rows,) = sampler.draw(block, [bag], labelled=True)
    assert rows.positions is not None
    source, *columns = to_glm_rows(rows, sampler.settings.method)
    return rows.positions[source], *columns
