"""Sandwich standard errors, our extension: they allow for clustering and for the subsample."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from zdsub.errors import FitError
from zdsub.model.blocks import Block
from zdsub.model.likelihood import FAMILIES, LikelihoodSums, evaluate
from zdsub.model.rows import Rows
from zdsub.model.sampling import Sampler
from zdsub.model.training import Training


def sandwich(training: Training, solutions: Sequence[np.ndarray]) -> np.ndarray:
    """The covariance of the bags' mean coefficients, in the covariates' own units.

    It reads the voxels twice and draws the bags again, so that a fit need not keep them.
    """
    model = (training.sampler, training.scaling, solutions)
    gradients, informations = map(
        sum, zip(*training.blocks.map(partial(_derivatives, *model)), strict=True)
    )
    inverses = np.linalg.inv(informations)
    if not np.abs(np.einsum("bjk,bk->bj", inverses, gradients)).max() < 1e-4:
        raise FitError("The training data have changed since the fit. Fit the model again.")
    size = training.reach.size
    products, clusters = np.zeros((size, size)), 0
    labels, influences = [], []
    for found, summed, alone in training.blocks.map(partial(_influences, *model, inverses)):
        if found is None:
            products, clusters = products + summed, clusters + alone
        else:
            labels.append(found)
            influences.append(summed)
    if labels:  # a cluster may span blocks
        _, merged = _sum_by_label(np.concatenate(labels), np.hstack(influences))
        products, clusters = merged @ merged.T, merged.shape[1]
    if clusters < 2:
        raise FitError(
            "Standard errors need at least two clusters (days, for a dataset), and dozens to be "
            "trusted. Use more days, or finer clusters."
        )
    return training.to_units @ products @ training.to_units.T * (clusters / (clusters - 1))


def _sums(
    sampler: Sampler, scaling: np.ndarray, rows: Rows, beta: np.ndarray, **options: Any
) -> LikelihoodSums:
    settings = sampler.settings
    family, ratio = FAMILIES[settings.method], settings.pi1 / settings.pi0
    return evaluate(rows, beta, family, ratio, scaling, **options)


def _derivatives(
    sampler: Sampler, scaling: np.ndarray, solutions: Sequence[np.ndarray], block: Block
) -> tuple[np.ndarray, np.ndarray]:
    subsampled = sampler.settings.subsampled
    bags = sampler.draw(block, range(len(solutions))) if subsampled else [sampler.whole(block)]
    sums = [_sums(sampler, scaling, *pair) for pair in zip(bags, solutions, strict=True)]
    return np.array([one.gradient for one in sums]), np.array([one.information for one in sums])


def _influences(
    sampler: Sampler,
    scaling: np.ndarray,
    solutions: Sequence[np.ndarray],
    inverses: np.ndarray,
    block: Block,
) -> tuple[np.ndarray | None, np.ndarray, int]:
    """The block's clusters and their influences, averaged over the bags.

    Voxels that stand alone are complete within their block, so for them it returns no labels, the
    sum of their influences' outer products, and their number.
    """
    labels, influences = np.empty(0, np.int64), np.empty((inverses.shape[1], 0))
    bags = sampler.draw(block, range(len(solutions)), labelled=True)
    for rows, beta, inverse in zip(bags, solutions, inverses, strict=True):
        scores = np.empty((beta.size, rows.counts.size))
        _sums(sampler, scaling, rows, beta, scores=scores[0])
        for row, term, (centre, scale) in zip(scores[1:], rows.terms, scaling.T, strict=True):
            np.multiply(term - centre, scores[0] / scale, out=row)
        keys = rows.positions if rows.clusters is None else rows.clusters
        assert keys is not None
        found, summed = _sum_by_label(keys, scores)
        # Merged bag by bag, so that memory does not grow with their number.
        labels, influences = _sum_by_label(
            np.concatenate([labels, found]),
            np.hstack([influences, inverse / len(solutions) @ summed]),
        )
    if block.clusters() is None:
        return None, influences @ influences.T, labels.size
    return labels, influences, 0


def _sum_by_label(labels: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, and the sum of each one's columns of `values`."""
    if (labels[1:] < labels[:-1]).any():
        order = np.argsort(labels, kind="stable")
        labels, values = labels[order], values[:, order]
    starts = np.flatnonzero(np.diff(labels, prepend=labels[:1] - 1))
    if starts.size == labels.size:
        return labels, values
    return labels[starts], np.add.reduceat(values, starts, axis=1)
