"""What held-out days say of probabilities, and of intervals for daily totals. Our extension.

The model gives a voxel's expected count μ. Events come in bunches, so the chance of at least one is
below the Poisson 1 − exp(−μ), and a day's total strays further than a Poisson count would. Both are
therefore learnt from the predictions of `held_out.py`, for each period of a season and for its
whole days: a rising curve from μ to the probability, and for each region, a negative binomial
spread of the day's total round its expected value. `zdsub.model.extensions.probability` fits them.

A stratum with many events has a calibration of its own. The others share one, and so do the seasons
for whole days. These pools follow from the dataset alone, so a stratum's probabilities are the same
whichever others were selected with it.

The calibration is itself scored on each fold, with a curve that was fitted to the other folds. The
reference is the sample climatology: the stratum's one frequency over all its training voxels.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from typing import TypeAlias

import numpy as np
import pandas as pd

from zdsub.analysis.days import Period, PredictedBlock
from zdsub.analysis.held_out import HeldOutSums, held_out_sums
from zdsub.analysis.spec import ModelSpec
from zdsub.grid import Bounds
from zdsub.model.extensions.probability import (
    Dispersion,
    ProbabilityCurve,
    filled_bins,
    fit_curve,
    fit_dispersion,
)
from zdsub.periods import ALL
from zdsub.progress import Step, relabelled
from zdsub.scores.probability import ProbabilityScores
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace, cached

# What a calibration needs to stand alone: voxels with events, and days with events.
_ENOUGH_VOXELS, _ENOUGH_DAYS = 1000, 20


@dataclass(frozen=True)
class Calibration:
    """For one period of a season, or for its whole days."""

    curve: ProbabilityCurve
    dispersions: dict[Bounds, Dispersion]  # by region, where enough days had events
    # On held-out days. Models that were saved by earlier releases have none.
    scores: ProbabilityScores | None = field(default=None, compare=False, repr=False)


Key: TypeAlias = tuple[str, Period]
Calibrations: TypeAlias = dict[Key, Calibration]


def calibrate(
    workspace: Workspace,
    dataset: Dataset,
    spec: ModelSpec,
    wanted: Collection[Key],
    regions: tuple[Bounds, ...],
) -> Calibrations:
    """With intervals for the `regions`. Other strata are fitted too, if they share a pool."""
    pools = [pool for pool in _pools(workspace, dataset) if not set(pool).isdisjoint(wanted)]
    needed = [key for pool in pools for key in pool]

    @cache  # the workspace may have no room, and a pass gives all the periods of a season
    def season_sums(season: str, period: Period) -> dict[Period, HeldOutSums]:
        selected = replace(spec, season=season, period=period)
        return held_out_sums(workspace, dataset, selected, regions)

    def sums_of(key: Key) -> HeldOutSums | None:
        season, period = key
        with relabelled(Step("Calibrating probabilities", needed.index(key), len(needed))):
            return season_sums(season, ALL if (season, ALL) in needed else period).get(period)

    found: Calibrations = {}
    for pool in pools:
        options = replace(spec, season=ALL, period=ALL)
        found |= _calibrate_pool(workspace, dataset, options, pool, regions, sums_of)
    return {key: found[key] for key in wanted if key in found}


@cached()
def _pools(workspace: Workspace, dataset: Dataset) -> list[tuple[Key, ...]]:
    calendar, train = dataset.calendar, dataset.spec.train
    strata: dict[Key, pd.DataFrame] = {
        s: dataset.stratum_steps(s, train) for s in calendar.strata()
    }
    seasons: dict[Key, pd.DataFrame] = {
        (season, ALL): pd.concat([strata[each] for each in calendar.strata(season)])
        for season in calendar.seasons
    }
    return _pooled(strata) + _pooled(seasons)


def _pooled(steps: Mapping[Key, pd.DataFrame]) -> list[tuple[Key, ...]]:
    """Those with too few events go together and, if that is not enough, with the next quietest."""

    def is_enough(*keys: Key) -> bool:
        stormy, times = (
            np.concatenate([steps[key][name] for key in keys]) for name in ("non_empty", "time")
        )
        days = np.unique(times[stormy > 0].astype("datetime64[D]")).size
        return bool(stormy.sum() >= _ENOUGH_VOXELS and days >= _ENOUGH_DAYS)

    keys = [key for key in steps if steps[key]["voxels"].any()]
    alone = sorted(filter(is_enough, keys), key=lambda key: steps[key]["non_empty"].sum())
    shared = [key for key in keys if key not in alone]
    if shared and alone and not is_enough(*shared):
        shared.append(alone.pop(0))
    return [pool for pool in (tuple(shared), *((key,) for key in alone)) if pool]


@cached(ignore=["sums_of"])
def _calibrate_pool(
    workspace: Workspace,
    dataset: Dataset,
    spec: ModelSpec,
    pool: tuple[Key, ...],
    regions: tuple[Bounds, ...],
    sums_of: Callable[[Key], HeldOutSums | None],
) -> Calibrations:
    members = {key: sums for key in pool if (sums := sums_of(key)) and sums.histograms.any()}
    if not members:
        return {}
    histograms, totals, fitted = HeldOutSums.joined(members.values())
    dispersions = {}
    for box, (_, observed, expected), total in zip(regions, totals, fitted, strict=True):
        # The scale is that of the whole fit: one wild day of a fold would ruin a held-out ratio.
        scale = float(observed.sum() / total) if total else 1.0
        if dispersion := fit_dispersion(observed.astype(float), expected, scale):
            dispersions[box] = dispersion
    whole = histograms.sum(axis=0)
    curve = fit_curve(whole)
    others = [fit_curve(rest) if (rest := whole - own).any() else curve for own in histograms]
    return {
        key: Calibration(curve, dispersions, _score(sums.histograms, others))
        for key, sums in members.items()
    }


def _score(histograms: np.ndarray, curves: list[ProbabilityCurve]) -> ProbabilityScores:
    """Of each fold's voxels, under that fold's curve."""
    voxels, stormy = histograms.sum(axis=(0, 2))
    scores = ProbabilityScores.none()
    for histogram, curve in zip(histograms, curves, strict=True):
        expected, cases, with_event = filled_bins(histogram)
        scores += ProbabilityScores.of_groups(curve(expected), cases, with_event, stormy / voxels)
    return scores


def probabilities(
    calibrations: Calibrations, season: str, blocks: Mapping[Period, PredictedBlock]
) -> dict[Period, np.ndarray]:
    """For those of the blocks that are calibrated. The values in gaps mean nothing."""
    found = {
        period: calibrations[season, period].curve(block.expected)
        for period, block in blocks.items()
        if (season, period) in calibrations
    }
    if ALL in found:
        found[ALL] = _coherent(found[ALL], (p for period, p in found.items() if period != ALL))
    return found


def _coherent(daily: np.ndarray, of_periods: Iterable[np.ndarray]) -> np.ndarray:
    """A day is at least as likely as any of its periods, and at most as likely as their sum."""
    periods = list(of_periods)
    return np.clip(daily, reduce(np.maximum, periods), reduce(np.add, periods))
