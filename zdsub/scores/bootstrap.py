"""Intervals for the scores, by resampling whole days. Our extension of the paper.

Voxels of one day share their storms, so resampling voxels would give intervals far too narrow.
A resample draws as many test days as there are, with replacement, which gives each day a whole
weight. The voxels are sorted once, and one walk down that ranking gives the exact weighted AUC, PPV
and WW of many resamples.

An interval is the score, give or take Student's t times the resamples' root mean square distance
from it. The degrees of freedom are those of `effective_days.py`, so it widens when a few days hold
most events. AUC and PPV are taken on the logit scale. WW's lower end is taken as it is, down to 0,
and its upper end on the log scale.

The model is not fitted again, so the intervals show the luck of the test days only. Days are taken
as independent, and all test voxels must fit in memory.
"""

from dataclasses import dataclass
from math import nan

import numpy as np
from numba import njit
from scipy.special import expit, logit, stdtrit

from zdsub.effective_days import FEWEST_EVENT_DAYS, degrees_of_freedom
from zdsub.errors import InputError
from zdsub.parallel import Parts, thread_map
from zdsub.progress import checkpoint, report_progress
from zdsub.scores.inputs import checked_without_gaps

DatedPart = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Counts, expected counts, and a day for each voxel or for each step along the first axis."""

# Resamples that share one walk through the voxels, side by side in vector registers.
_BATCH = 32
_ROUNDING = 1e-9  # a share this close to 0 or 1 has no usable logit


@dataclass(frozen=True)
class ScoreIntervals:
    """`undefined` resamples lacked a score, and are left out for it."""

    auc: tuple[float, float]
    ppv: tuple[float, float]
    ww: tuple[float, float]
    level: float
    days: int
    resamples: int
    undefined: int


@dataclass(frozen=True)
class RankedVoxels:
    """Voxels by falling prediction. `day` numbers their distinct days from 0, in order of time."""

    counts: np.ndarray
    expected: np.ndarray
    day: np.ndarray
    n_days: int


def bootstrap_scores(
    parts: Parts[DatedPart], *, resamples: int = 200, level: float = 0.95, seed: int = 0
) -> ScoreIntervals:
    """How far AUC, PPV and WW might move with other test days, the model staying as it is.

    Gaps are ignored. Unlike `score_parts`, this gathers every voxel in this process.
    """
    if resamples < 2 or not 0 < level < 1:
        raise InputError("A bootstrap needs at least 2 resamples, and a level between 0 and 1.")
    voxels = rank_voxels(parts)
    daily = np.bincount(voxels.day, voxels.counts)
    if np.count_nonzero(daily) < FEWEST_EVENT_DAYS:
        raise InputError(
            f"No interval can be given: a bootstrap needs events on at least {FEWEST_EVENT_DAYS} "
            "test days. Choose a wider selection, or more days."
        )
    found = reweighted_scores(voxels, draw_days(voxels.n_days, resamples, seed))
    own, scores = found[0], found[1:]
    # Percentiles are too narrow with few storm days, and for WW lie wholly above a true 0.
    margin = stdtrit(degrees_of_freedom(daily.sum(), daily @ daily), (1 + level) / 2)
    auc, ppv = (_share_interval(own[i], scores[:, i], margin, daily.sum()) for i in (0, 1))
    ww = _distance_interval(own[2], scores[:, 2], margin)
    undefined = int(np.isnan(scores).any(axis=1).sum())
    return ScoreIntervals(auc, ppv, ww, level, voxels.n_days, resamples, undefined)


def draw_days(days: int, resamples: int, seed: int) -> np.ndarray:
    """How often each day is taken: once in the first row, and then a row for each resample."""
    draws = np.random.default_rng(seed).multinomial(days, np.full(days, 1 / days), resamples)
    return np.vstack([np.ones(days, draws.dtype), draws])


def rank_voxels(parts: Parts[DatedPart]) -> RankedVoxels:
    """The one sort that all resamples share."""
    flat = list(parts.map(_flat))
    if not flat:
        raise InputError("There is no voxel to resample. Choose test days that have data.")
    counts, expected, days = (np.concatenate(column) for column in zip(*flat, strict=True))
    del flat
    checkpoint()
    order = np.argsort(expected)[::-1]
    # Days come in long runs, which are far fewer to sort than the voxels.
    starts = np.flatnonzero(np.append(days.size > 0, days[1:] != days[:-1]))
    distinct, numbers = np.unique(days[starts], return_inverse=True)
    day = np.repeat(numbers.astype(np.int32), np.diff(starts, append=days.size))
    return RankedVoxels(
        counts[order].astype(np.int32, copy=False),
        expected[order],
        day[order],
        distinct.size,
    )


def reweighted_scores(voxels: RankedVoxels, draws: np.ndarray) -> np.ndarray:
    """AUC, PPV and WW, one row for each row of `draws`, which says how often each day is taken."""
    observed, predicted = (
        np.sum(draws * np.bincount(voxels.day, values, voxels.n_days), axis=1)
        for values in (voxels.counts, voxels.expected)
    )
    day_largest = np.zeros(voxels.n_days)
    np.maximum.at(day_largest, voxels.day, voxels.expected)
    largest = np.where(draws > 0, day_largest, 0).max(axis=1)

    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = predicted / observed

        def walk(start: int) -> np.ndarray:
            batch = slice(start, start + _BATCH)
            weights = np.ascontiguousarray(draws[batch].T, dtype=np.float64)
            return _walk(voxels.counts, voxels.expected, voxels.day, weights, ratio[batch])

        sums = []
        for batch_sums in thread_map(walk, range(0, len(draws), _BATCH)):
            sums.append(batch_sums)
            report_progress("Resampling days", min(len(sums) * _BATCH, len(draws)), len(draws))
        hits, empty, outranked, precision, area = np.concatenate(sums, axis=1)
        ww = np.maximum(ratio, 1 / ratio) * area / predicted / largest
        return np.column_stack([1 - outranked / (hits * empty), precision / hits, ww])


def _flat(part: DatedPart) -> DatedPart:
    counts, expected, days = map(np.asarray, part)
    if days.shape not in (counts.shape, counts.shape[:1]):
        raise InputError(
            f"days has shape {days.shape} and counts has shape {counts.shape}. "
            "Give a day for each voxel, or for each time step."
        )
    if days.dtype.kind == "M":
        days = days.astype("datetime64[D]").astype(np.int32)
    days = days.reshape(days.shape + (1,) * (counts.ndim - days.ndim))
    return (
        *checked_without_gaps((counts, expected)),
        np.broadcast_to(days, counts.shape)[counts >= 0],
    )


def interval_round(own: float, resampled: np.ndarray, margin: float) -> tuple[float, float]:
    """The score, give or take `margin` times the resamples' root mean square distance from it."""
    distances = resampled[~np.isnan(resampled)] - own
    half = margin * np.sqrt(np.mean(distances**2)) if distances.size else nan
    return float(own - half), float(own + half)


def _share_interval(
    own: float, resampled: np.ndarray, margin: float, events: float
) -> tuple[float, float]:
    """On the logit scale, so that it stays between 0 and 1."""
    shares = np.append(own, resampled)
    # A perfect score has no logit, and counts as half an event short of perfect.
    logits = logit(np.where(shares < 1 - _ROUNDING, shares, 1 - 0.5 / events).clip(_ROUNDING))
    lower, upper = expit(interval_round(logits[0], logits[1:], margin))
    return float(np.minimum(lower, own)), float(np.maximum(upper, own))


def _distance_interval(own: float, resampled: np.ndarray, margin: float) -> tuple[float, float]:
    """It may reach 0. Its upper end comes from the log scale, since its noise is skewed."""
    lower, upper = interval_round(own, resampled, margin)
    if own > 0:
        upper = np.exp(interval_round(np.log(own), np.log(resampled[resampled > 0]), margin)[1])
    return float(np.maximum(lower, 0)), float(upper)


@njit(nogil=True, cache=True)
def _walk(
    counts: np.ndarray,
    expected: np.ndarray,
    day: np.ndarray,
    weights: np.ndarray,
    ratio: np.ndarray,
) -> np.ndarray:
    """Down the ranking, one group of tied voxels at a time, for each column of `weights`.

    The rows returned are the hits, the empty voxels, the pairs in which the empty one ranks higher,
    the hits' summed precision, and WW's area in units of predicted count. `lead` is L − R there.
    """
    width = weights.shape[1]
    sums, scratch = np.zeros((5, width)), np.zeros((3, width))
    hits, empty, outranked, precision, area = sums[0], sums[1], sums[2], sums[3], sums[4]
    lead, new_hits, empty_above = scratch[0], scratch[1], scratch[2]
    start = 0
    while start < counts.size:
        value, stop, any_hit = expected[start], start, False
        while stop < counts.size and expected[stop] == value:
            any_hit |= counts[stop] > 0
            stop += 1
        if any_hit:
            for k in range(width):
                new_hits[k], empty_above[k] = 0.0, empty[k]
        for voxel in range(start, stop):
            row, count = day[voxel], counts[voxel]
            if count > 0:
                for k in range(width):
                    new_hits[k] += weights[row, k]
                    lead[k] += weights[row, k] * (count * ratio[k] - value)
            else:
                for k in range(width):
                    empty[k] += weights[row, k]
                    lead[k] -= weights[row, k] * value
        if any_hit:
            for k in range(width):
                hits[k] += new_hits[k]
                outranked[k] += new_hits[k] * (empty_above[k] + empty[k]) / 2
                precision[k] += new_hits[k] * hits[k] / max(hits[k] + empty[k], 1.0)
        step = value - expected[stop] if stop < counts.size else 0.0
        for k in range(width):
            area[k] += abs(lead[k]) * step
        start = stop
    return sums
