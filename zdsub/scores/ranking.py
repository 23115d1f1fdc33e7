"""The paper's three scores, AUC, PPV and WW: exact, for arrays or for voxels that come in parts.

A "hit" is a voxel with events. AUC is the chance that a hit is predicted more than an empty voxel,
with ties counting half. PPV is the mean, over the hits, of the share of hits among the voxels that
are predicted as much or more. WW is ω·∫|L − R|. L and R are the shares of the observed and of the
predicted total in the voxels predicted at most p times the largest prediction, p runs from 0 to 1,
and ω is the larger of the two totals over the smaller.

The usual way sorts all voxels, which may not fit in memory. But hits are rare, and AUC, PPV and L
change only at their predictions. So those are taken as the edges of bins (`binned_counts.py`), and
the empty voxels are only counted and summed in each. That gives AUC and PPV with no approximation.
It also gives WW in every bin where R does not cross L. In the few where it does, a further pass
fetches the predictions themselves.

Memory thus grows with the hits, and not with the voxels. Computing them so is our extension.
"""

from dataclasses import dataclass
from functools import partial
from math import nan

import numpy as np
from numpy.typing import ArrayLike

from zdsub.parallel import LocalParts, Parts
from zdsub.scores.binned_counts import BinnedCounts, EdgeLookup, VoxelTotals, bin_voxels, sum_voxels
from zdsub.scores.inputs import Pair, checked_voxels, flattened

# The most predictions of empty voxels that are ever gathered in one place.
GATHER_LIMIT = 1_000_000
_EDGES_PER_REFINEMENT = 65_536  # added for one more pass, where there are more than that

__all__ = ["Scores", "score"]


@dataclass(frozen=True)
class Scores:
    """How well expected counts match observed ones, as fractions. An undefined score is NaN.

    Attributes
    ----------
    auc
        The chance that a voxel with events has a higher prediction than an empty one.
    ppv
        Average precision, the area under the precision-recall curve. It is not 1 − FAR.
    ww
        The weighted Wasserstein distance between observed and predicted counts; 0 is best.
    observed
        The total count.
    predicted
        The total expected count.
    chance
        The share of voxels with events, which is the PPV of a constant prediction.
    """

    auc: float
    ppv: float
    ww: float
    observed: int
    predicted: float
    chance: float


def score_parts(parts: Parts[Pair], totals: VoxelTotals | None = None) -> Scores:
    """`zdsub.score` of all the parts together, for pooled strata or more than fits in memory.

    It maps over the parts three times as a rule, and they must give the same values each time.
    Voxels with a negative count are gaps, and are ignored. `totals` spares the first pass.
    """
    totals = totals or sum_voxels(parts)
    chance = totals.hit_counts.size / totals.voxels if totals.voxels else nan
    if totals.observed == 0:
        return Scores(nan, nan, nan, 0, totals.predicted, chance)
    binned = bin_voxels(parts, totals)
    ww = _wasserstein(parts, totals, binned) if totals.predicted > 0 else nan
    return Scores(
        _auc(binned), _average_precision(binned), ww, totals.observed, totals.predicted, chance
    )


def _auc(binned: BinnedCounts) -> float:
    tied = binned.at - binned.hits
    empty_up_to = np.cumsum(binned.inside + tied)
    pairs = empty_up_to[-1] * binned.hits.sum()
    return float(np.sum(binned.hits * (empty_up_to - tied / 2)) / pairs) if pairs else nan


def _average_precision(binned: BinnedCounts) -> float:
    hits_from, voxels_from = binned.from_edge_up()
    return float(np.sum(binned.hits * hits_from / voxels_from) / hits_from[0])


def _wasserstein(parts: Parts[Pair], totals: VoxelTotals, binned: BinnedCounts) -> float:
    """Between two edges L is constant and R rises, so sums give ∫|L − R| unless R crosses L.

    Where it does, the predictions are gathered; if they are too many, more edges narrow them down.
    """
    while True:
        # L − R at the start of each interval, in units of predicted count.
        shares = np.cumsum(binned.events) / totals.observed
        lead = (shares * totals.predicted - np.cumsum(binned.predicted))[:-1]
        crossed = (lead > 0) & (lead < binned.inside_predicted[1:])
        lower, upper = binned.edges[:-1][crossed], binned.edges[1:][crossed]
        if binned.inside[1:][crossed].sum() <= GATHER_LIMIT:
            break
        binned = bin_voxels(parts, totals, np.append(binned.edges, _subdivide(lower, upper)))
    areas = np.abs(lead * (np.diff(binned.edges) / totals.largest) - binned.inside_ramp[1:])
    area = areas[~crossed].sum()
    if crossed.any():
        ends = EdgeLookup(np.column_stack([lower, upper]).ravel())
        values = np.sort(np.concatenate(list(parts.map(partial(_between, ends)))))
        groups = np.split(values, np.searchsorted(values, upper[:-1]))
        for start, end, gap, group in zip(lower, upper, lead[crossed], groups, strict=True):
            widths = np.diff(np.concatenate([[start], group, [end]])) / totals.largest
            area += gap * widths[0] + np.sum(np.abs(gap - np.cumsum(group)) * widths[1:])
    ratio = totals.observed / totals.predicted
    return float(max(ratio, 1 / ratio) * (area / totals.predicted))


def _subdivide(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Edges evenly spaced among the floats of each interval, so that a few rounds isolate any."""
    steps = max(2, _EDGES_PER_REFINEMENT // lower.size)
    first, last = lower.view(np.int64)[:, None], upper.view(np.int64)[:, None]
    step = np.maximum((last - first) // steps, 1)
    return np.minimum(first + step * np.arange(1, steps), last).view(np.float64).ravel()


def _between(ends: EdgeLookup, part: Pair) -> np.ndarray:
    """The part's predictions strictly inside intervals whose lower and upper `ends` alternate."""
    counts, expected = flattened(part)
    expected = expected[(expected > ends.edges[0]) & (expected < ends.edges[-1]) & (counts >= 0)]
    places = ends.places(expected)
    odd = np.flatnonzero((places & 1).astype(bool))
    return expected[odd[expected[odd] < ends.edges[places[odd]]]]


def score(counts: ArrayLike, expected: ArrayLike) -> Scores:
    """Score expected counts against observed ones by the paper's three measures.

    Pass all the test voxels, never a subsample: the scores depend on the share that is empty.

    Parameters
    ----------
    counts
        Each voxel's observed number of events, as an array, a Series or a DataArray. In a
        DataArray, NaN marks a voxel that was not observed, and it is left out.
    expected
        Each voxel's expected number. Two DataArrays are paired by their dimensions' names and
        their coordinates, in any order. Anything else is paired by position, and if both have
        labels, these must be the same.

    Returns
    -------
    Scores
        AUC, PPV and WW, with both totals. With no event the three scores are NaN, and with no empty
        voxel AUC is.

    Examples
    --------
    >>> import zdsub
    >>> scores = zdsub.score([0, 1, 0, 3], [0.5, 1.0, 1.5, 2.0])
    >>> scores.auc, round(scores.ww, 5)
    (0.75, 0.15625)
    """
    observed, found = checked_voxels(counts, {"expected": expected})
    return score_parts(LocalParts([(observed, found["expected"])]))
