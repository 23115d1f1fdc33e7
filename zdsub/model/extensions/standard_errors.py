"""Jackknife standard errors, our extension: they allow for clustering and for the subsample.

The voxels of one day share their storms, so the inverse information would give errors far too
small. Instead each cluster (a day, for a dataset) is left out in turn, and one Newton step says how
far the coefficients would move: (M − M_g)⁻¹U_g, where M is the information, and M_g and U_g are the
cluster's own information and score. The covariance is the sum of these shifts' outer products.
With M in place of M − M_g it would be the usual sandwich, which is too small when a few stormy days
hold most of the events. Without clusters, each voxel is left out alone.

With bags, each voxel's score and curvature are averaged over them, counting 0 where it was not
kept. The noise of subsampling is thus part of the scores, and shrinks as bags are added.

Intervals use Student's t, with the degrees of freedom of `effective_days.py`. There are no errors
if too few clusters have events, or if one alone decides a coefficient. Clusters are taken as
independent, so weather that lasts for days, and differences between years, are not allowed for.

`total_variance` answers a narrower question: how much the draw alone moves the fitted total.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from zdsub.effective_days import FEWEST_EVENT_DAYS, degrees_of_freedom
from zdsub.errors import FitError
from zdsub.model.engine.blocks import Block
from zdsub.model.engine.kernels import kernel
from zdsub.model.engine.likelihood import FAMILIES, POISSON, LikelihoodSums, evaluate
from zdsub.model.engine.rows import Rows
from zdsub.model.engine.sampling import Sampler, gather
from zdsub.model.engine.training import Training
from zdsub.model.options import FitSettings

_BATCH_BYTES = 32_000_000  # of the clusters' information matrices
_ALONE = 1e-9  # the share of the information that the other clusters must hold
_HEAVY = 0.99  # only a cluster whose leverages add up to about 1 can hold all of some direction
_STILL_AT_MAXIMUM = 1e-4  # of a standardised coefficient: far above the solver's own error


class Covariance(NamedTuple):
    """Of the coefficients in their own units, with the degrees of freedom of Student's t."""

    matrix: np.ndarray
    degrees_of_freedom: float


class _Voxels(NamedTuple):
    """Those of a block that any bag keeps. The last three are means over the bags."""

    places: np.ndarray
    terms: np.ndarray  # (voxels, coefficients), standardised
    score: np.ndarray
    curvature: np.ndarray
    events: np.ndarray


class _Shifts(NamedTuple):
    """Sums over some clusters."""

    products: np.ndarray  # of the coefficients' shifts
    events: np.ndarray  # how many clusters have any, their number, and its square

    @classmethod
    def of(cls, shifts: np.ndarray, events: np.ndarray) -> "_Shifts":
        totals = [np.count_nonzero(events), events.sum(), events @ events]
        return cls(shifts.T @ shifts, np.array(totals))


def jackknife(training: Training, solutions: Sequence[np.ndarray]) -> Covariance:
    """The covariance of the bags' mean coefficients.

    It reads the voxels twice and draws the bags again, so that a fit need not keep them.
    """
    bags = _Bags(training.sampler, training.scaling, solutions)
    gradients, informations, labels = zip(*training.blocks.map(bags.totals), strict=True)
    steps = np.linalg.solve(np.sum(informations, axis=0), np.sum(gradients, axis=0)[..., None])
    if not np.abs(steps).max() < _STILL_AT_MAXIMUM:
        raise FitError("The training data have changed since the fit. Fit the model again.")
    information = np.sum(informations, axis=0).mean(axis=0)
    if labels[0] is None:
        found = training.blocks.map(partial(bags.voxel_shifts, np.linalg.inv(information)))
    else:
        found = _cluster_shifts(training, bags, information, np.unique(np.concatenate(labels)))
    products, (with_events, events, squares) = (np.sum(x, axis=0) for x in zip(*found, strict=True))
    if with_events < FEWEST_EVENT_DAYS:
        raise FitError(
            f"No interval can be given: events fall in only {with_events:.0f} of the "
            f"{'voxels' if labels[0] is None else 'clusters (days, for a dataset)'}, and standard "
            f"errors need at least {FEWEST_EVENT_DAYS}. Train on more days."
        )
    if not np.isfinite(products).all():
        raise FitError(
            "No interval can be given: a single cluster (day, for a dataset) decides a "
            "coefficient. Train on more days, or leave out any covariate that varies on just one."
        )
    matrix = training.to_units @ products @ training.to_units.T
    return Covariance(matrix, float(degrees_of_freedom(events, squares)))


def _cluster_shifts(
    training: Training, bags: "_Bags", information: np.ndarray, labels: np.ndarray
) -> Iterator[_Shifts]:
    """The shifts of the clusters `labels`, in batches that fit in memory: a pass for each."""
    size, inverse = len(information), np.linalg.inv(information)
    for batch in np.array_split(labels, 1 + labels.size * information.nbytes // _BATCH_BYTES):
        sums = np.zeros((batch.size, size, size + 2))
        for places, found in training.blocks.map(partial(bags.cluster_sums, batch)):
            sums[places] += found  # a cluster may span blocks
        left = np.eye(size) - inverse @ sums[..., :size]
        heavy = left[np.trace(left, axis1=1, axis2=2) < size - _HEAVY]
        if (np.abs(np.linalg.eigvals(heavy)) < _ALONE).any():
            shifts = np.full((batch.size, size), np.nan)
        else:
            shifts = np.linalg.solve(left, inverse @ sums[..., size, None])[..., 0]
        yield _Shifts.of(shifts, sums[:, 0, -1])


@dataclass(frozen=True, eq=False)
class _Bags:
    """Each bag at its own solution. Small, so it can go to a worker."""

    sampler: Sampler
    scaling: np.ndarray
    solutions: Sequence[np.ndarray]

    def _each(self, block: Block) -> Iterator[tuple[Rows, np.ndarray]]:
        sampler, bags = self.sampler, range(len(self.solutions))
        if sampler.settings.subsampled:
            return zip(sampler.draw(block, bags, labelled=True), self.solutions, strict=True)
        return zip([sampler.whole(block)], self.solutions, strict=True)

    def _sums(self, rows: Rows, beta: np.ndarray, **options: Any) -> LikelihoodSums:
        settings = self.sampler.settings
        family, ratio = FAMILIES[settings.method], settings.pi1 / settings.pi0
        return evaluate(rows, beta, family, ratio, self.scaling, **options)

    def totals(self, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Each bag's gradient and information, and the block's clusters."""
        _, gradients, informations = zip(*(self._sums(*b) for b in self._each(block)), strict=True)
        labels = block.clusters()
        distinct = None if labels is None else np.unique(labels)
        return np.array(gradients), np.array(informations), distinct

    def _voxels(self, block: Block) -> _Voxels:
        present = np.flatnonzero(block.counts >= 0)
        means, kept = np.zeros((3, block.counts.size)), np.zeros(block.counts.size, bool)
        most = 1 if self.sampler.settings.models_presence else None
        for rows, beta in self._each(block):
            found = np.zeros((3, rows.counts.size))
            self._sums(rows, beta, derivatives=found[:2], informed=False)
            found[2] = rows.counts.clip(0, most).ravel()
            if rows.positions is None:
                means, kept[present] = found, True
            else:
                places = present[rows.positions - block.first_row]
                means[:, places] += found / len(self.solutions)
                kept[places] = True
        places, terms = np.flatnonzero(kept), self.sampler.terms
        columns = terms.expand(gather(map(block.column, terms.names), block, places))
        matrix = np.ones((1 + len(columns), places.size))
        for row, column, (centre, scale) in zip(matrix[1:], columns, self.scaling.T, strict=True):
            np.divide(column - centre, scale, out=row)
        return _Voxels(places, matrix.T, *means[:, places])

    def voxel_shifts(self, inverse: np.ndarray, block: Block) -> _Shifts:
        """Where each voxel stands alone, leaving it out needs only its leverage."""
        voxels = self._voxels(block)
        directions = voxels.terms @ inverse
        left = 1 - voxels.curvature * np.einsum("ij,ij->i", directions, voxels.terms)
        lengths = voxels.score / np.where(np.abs(left) < _ALONE, np.nan, left)
        return _Shifts.of(directions * lengths[:, None], voxels.events)

    def cluster_sums(self, batch: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The places in `batch` of the block's clusters, and the sums of each one.

        Those are its information, then a column for its gradient, then one for its events.
        """
        clusters, size = block.clusters(), self.solutions[0].size
        assert clusters is not None
        held = np.intersect1d(clusters, batch)
        sums = np.zeros((held.size, size, size + 2))
        if held.size:
            places, *voxels = self._voxels(block)
            (labels,) = gather([clusters], block, places)
            owners = np.where(np.isin(labels, held), np.searchsorted(held, labels), -1)
            _add_by_cluster(owners, *voxels, sums)
        return np.searchsorted(batch, held), sums


@kernel
def _add_by_cluster(
    owners: np.ndarray,
    terms: np.ndarray,
    score: np.ndarray,
    curvature: np.ndarray,
    events: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each voxel to the `sums` of its owner, as `cluster_sums` lays them out; −1 is none."""
    size = terms.shape[1]
    row = np.empty(size)
    for i in range(owners.size):
        if owners[i] < 0:
            continue
        own = sums[owners[i]]
        for j in range(size):
            row[j] = terms[i, j]
        for j in range(size):
            own[j, size] += score[i] * row[j]
            weighted = curvature[i] * row[j]
            for k in range(size):
                own[j, k] += weighted * row[k]
        own[0, size + 1] += events[i]


def total_variance(
    rows: Rows, beta: np.ndarray, scaling: np.ndarray, settings: FitSettings
) -> float:
    """What these rows of a `pl` subsample add to the variance of the fitted total.

    A row that was kept with probability π stands for others, and adds (1 − π) times its squared
    residual. This is the Horvitz–Thompson estimate.
    """
    found = np.zeros((2, rows.counts.size))
    evaluate(rows, beta, POISSON, 1.0, scaling, found, informed=False)
    pi0 = settings.pi0 if rows.guided_pi0 is None else rows.guided_pi0
    kept = np.where(rows.counts, settings.pi1, pi0)
    return float((1 - kept) @ np.square(found[0]))


def has_noise_estimate(settings: FitSettings) -> bool:
    return settings.subsampled and settings.method == "pl"
