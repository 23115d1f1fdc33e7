"""Several forecasts of the same voxels, and intervals for their differences. Our extension.

The first pass sums each day's deviance and squared errors. The second counts voxels at and between
the predictions of the non-empty ones, as `binned_counts.py` does, which gives AUC and PPV exactly.
It also counts each day's voxels between a few hundred of those edges. Every score of any resample
of days then follows from sums by day, so memory grows with the days and not with the voxels.

All forecasts are scored on the same resamples, so the luck that they share cancels. An interval is
the exact difference, give or take Student's t times the resamples' spread, as in `bootstrap.py`.
Days are taken as independent, and no model is fitted again.
"""

from collections.abc import Sequence
from functools import partial
from typing import Final, NamedTuple

import numpy as np
from scipy.special import stdtrit

from zdsub.effective_days import FEWEST_EVENT_DAYS, degrees_of_freedom
from zdsub.parallel import Parts
from zdsub.progress import report_progress
from zdsub.scores.binned_counts import EdgeLookup
from zdsub.scores.bootstrap import draw_days, interval_round

SCORES: Final = ("auc", "ppv", "skill", "brier_skill", "daily_brier_skill")
LEVEL: Final = 0.95
RESAMPLES: Final = 400
_DAILY_EDGES = 256

# What is summed for each day and forecast. The last three are the errors behind the three skills.
_VOXELS, _OBSERVED, _PREDICTED, _DEVIANCE, _SQUARES, _DAILY_SQUARES = range(_SUMS := 6)


class Forecast(NamedTuple):
    """Shaped as the counts. Someone else's forecast may lack either."""

    expected: np.ndarray | None
    probability: np.ndarray | None

    @property
    def ranked(self) -> np.ndarray:
        """What AUC and PPV go by."""
        values = self.probability if self.expected is None else self.expected
        assert values is not None
        return values


class Cases(NamedTuple):
    """One period of some days, or those whole days, of which only the probabilities are scored."""

    days: np.ndarray  # of each step, since 1970
    counts: np.ndarray  # (steps, cells), negative in gaps
    forecasts: Sequence[Forecast]
    are_days: bool = False


class PairedScores(NamedTuple):
    """Scores come in the order of `SCORES`. Whatever is undefined is NaN."""

    pooled: np.ndarray  # (forecasts, scores and then the observed and predicted totals)
    by_fold: np.ndarray  # (folds, forecasts, the same)
    differences: np.ndarray  # (forecasts, scores, 3): less the first's score, and its interval
    days: np.ndarray  # of each fold
    voxels: np.ndarray


def paired_scores(
    folds: Sequence[Parts[list[Cases]]], reference: int, seed: int = 0
) -> PairedScores:
    """Skill is over the forecast at `reference`. Each fold has voxels, and no day is in two."""
    days, sums, fold_of, hits = _sum_days(folds)
    rankings = [_Ranking(each) for each in hits]
    tally = np.zeros((len(rankings), days.size, 2 * _Ranking.DAILY_SLOTS), np.int32)
    totals = [np.zeros(each.size, np.int64) for each in rankings]
    by_fold = []
    for place, parts in enumerate(folds):
        report_progress("Ranking the held-out voxels", place, len(folds))
        own = [np.zeros_like(each) for each in totals]
        for part in parts.map(partial(_count_part, rankings)):
            for row, its_days, keys, counts, daily in part:
                own[row][keys] += counts
                tally[row, np.searchsorted(days, its_days)] += daily
        by_fold.append(_scores(own, sums[fold_of == place].sum(axis=0), reference))
        totals = [total + each for total, each in zip(totals, own, strict=True)]
    pooled = _scores(totals, sums.sum(axis=0), reference)
    differences = np.full((len(rankings), len(SCORES), 3), np.nan)
    differences[..., 0] = (pooled - pooled[0])[:, : len(SCORES)]
    differences[..., 1:] = differences[..., :1] + _margins(tally, sums, reference, seed)
    voxels = np.bincount(fold_of, sums[:, 0, _VOXELS]).astype(np.int64)
    return PairedScores(pooled, np.array(by_fold), differences, np.bincount(fold_of), voxels)


def _sum_days(
    folds: Sequence[Parts[list[Cases]]],
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The days, their sums and folds, and each forecast's predictions of the non-empty voxels."""
    found = []
    for place, parts in enumerate(folds):
        report_progress("Scoring the held-out days", place, len(folds))
        for part in parts.map(_sum_part):
            found += [(days, sums, np.full(days.size, place), hits) for days, sums, hits in part]
    steps, by_step, folds_of, hits = map(np.concatenate, zip(*found, strict=True))
    days, firsts, places = np.unique(steps, return_index=True, return_inverse=True)
    sums = np.zeros((days.size, *by_step.shape[1:]))
    np.add.at(sums, places, by_step)
    return days, sums, folds_of[firsts], hits.T


def _sum_part(part: list[Cases]) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    return list(map(_sum_cases, part))


def _sum_cases(cases: Cases) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    present, stormy = cases.counts >= 0, cases.counts > 0
    steps, counts = np.nonzero(stormy)[0], cases.counts[stormy]
    by_step = partial(np.bincount, steps, minlength=len(present))
    sums = np.zeros((len(present), len(cases.forecasts), _SUMS))
    for own, (expected, probability) in zip(sums.transpose(1, 2, 0), cases.forecasts, strict=True):
        squares = np.nan
        if probability is not None:
            squares = np.square(probability - stormy, dtype=float).sum(axis=1, where=present)
        own[_DAILY_SQUARES if cases.are_days else _SQUARES] = squares
        if cases.are_days:
            continue
        own[_VOXELS], own[_OBSERVED] = present.sum(axis=1), by_step(counts)
        own[_PREDICTED] = own[_DEVIANCE] = np.nan
        if expected is not None:
            own[_PREDICTED] = expected.sum(axis=1, where=present, dtype=float)
            with np.errstate(divide="ignore"):
                surprise = by_step(
                    counts * (np.log(counts) - np.log(expected[stormy], dtype=float))
                )
            own[_DEVIANCE] = 2 * (surprise - own[_OBSERVED] + own[_PREDICTED])
    hits = np.empty((0, len(cases.forecasts)))
    if not cases.are_days:
        hits = np.column_stack([each.ranked[stormy] for each in cases.forecasts]).astype(float)
    has_data = present.any(axis=1)
    return cases.days[has_data], sums[has_data], hits


class _Ranking:
    """Slots that rise with the prediction: below the first edge, at it, below the next, and so on.

    A voxel's key is twice its slot, plus 1 if it has an event.
    """

    DAILY_SLOTS = 2 * _DAILY_EDGES + 1

    def __init__(self, hits: np.ndarray) -> None:
        self._lookup = EdgeLookup(np.unique(np.append(hits, 0)))
        edges = self._lookup.edges
        self._values = np.column_stack([np.nextafter(edges, -1), edges]).ravel()
        self._values = np.append(self._values, np.inf)
        self.size = 2 * self._values.size
        kept = np.arange(edges.size)
        if edges.size > _DAILY_EDGES:
            # Closer together at the ends, where a few events decide the PPV, or weigh on the AUC.
            ends = np.geomspace(1, edges.size, _DAILY_EDGES // 4)
            evenly = np.linspace(0, edges.size - 1, _DAILY_EDGES // 2)
            kept = np.unique(np.rint([*evenly, *(ends - 1), *(edges.size - ends)]).astype(int))
        slots, at_edges = np.arange(self._values.size), 2 * kept + 1
        daily = np.searchsorted(at_edges, slots) + np.searchsorted(at_edges, slots, "right")
        self._daily_keys = np.column_stack([2 * daily, 2 * daily + 1]).ravel()

    def count(self, counts: np.ndarray, ranked: np.ndarray) -> tuple[np.ndarray, ...]:
        """The keys that occur, how often, and each step's voxels by the coarser daily keys."""
        present = counts >= 0
        values = ranked[present].astype(np.float64, copy=False)
        slots = 2 * self._lookup.places(values)
        slots += values == self._values.take(slots + 1, mode="clip")
        keys = 2 * slots + (counts[present] > 0)
        by_step = np.split(self._daily_keys[keys], np.cumsum(present.sum(axis=1))[:-1])
        daily = [np.bincount(each, minlength=2 * self.DAILY_SLOTS) for each in by_step]
        return *np.unique(keys, return_counts=True), np.array(daily, np.int32)


def _count_part(rankings: list[_Ranking], part: list[Cases]) -> list[tuple]:
    found = []
    for cases in (each for each in part if not each.are_days):
        has_data = (cases.counts >= 0).any(axis=1)
        for row, (ranking, forecast) in enumerate(zip(rankings, cases.forecasts, strict=True)):
            keys, counts, daily = ranking.count(cases.counts, forecast.ranked)
            found.append((row, cases.days[has_data], keys, counts, daily[has_data]))
    return found


def _scores(tallies: Sequence[np.ndarray], sums: np.ndarray, reference: int) -> np.ndarray:
    """From each forecast's voxels by key, and its sums. Both may have an axis of resamples next."""
    with np.errstate(divide="ignore", invalid="ignore"):
        skills = 1 - sums[..., _DEVIANCE:] / sums[reference, ..., _DEVIANCE:]
        ranks = np.array([_auc_and_ppv(each[..., 0::2], each[..., 1::2]) for each in tallies])
    found = np.concatenate([ranks, skills, sums[..., [_OBSERVED, _PREDICTED]]], axis=-1)
    return np.where(np.isfinite(found), found, np.nan)


def _auc_and_ppv(empty: np.ndarray, hits: np.ndarray) -> np.ndarray:
    """The voxels of one slot are tied."""
    empty, hits = (each[..., ::-1].astype(float) for each in (empty, hits))
    empty_from, hits_from = empty.cumsum(axis=-1), hits.cumsum(axis=-1)
    outranked = np.sum(hits * (empty_from - empty / 2), axis=-1) / empty_from[..., -1]
    precision = np.sum(hits * hits_from / np.maximum(hits_from + empty_from, 1), axis=-1)
    return np.stack([1 - outranked / hits_from[..., -1], precision / hits_from[..., -1]], axis=-1)


def _margins(tally: np.ndarray, sums: np.ndarray, reference: int, seed: int) -> np.ndarray:
    """What to add to each difference, for the ends of its interval."""
    margins, events = np.full((len(tally), len(SCORES), 2), np.nan), sums[:, 0, _OBSERVED]
    if np.count_nonzero(events) < FEWEST_EVENT_DAYS:
        return margins
    report_progress("Resampling days", 0, 0)
    draws = draw_days(len(events), RESAMPLES, seed).astype(float)
    with np.errstate(invalid="ignore"):  # an infinite deviance, on a day that is not drawn
        weighted = draws @ sums.swapaxes(0, 1)
    found = _scores([draws @ each for each in tally], weighted, reference)
    found = found - found[0]
    t = stdtrit(degrees_of_freedom(events.sum(), events @ events), (1 + LEVEL) / 2)
    for row, score in np.ndindex(margins.shape[:2]):
        margins[row, score] = interval_round(0, found[row, 1:, score] - found[row, 0, score], t)
    return margins
