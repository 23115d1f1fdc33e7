"""What the training days say of probabilities, and of intervals for daily totals."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import TypeAlias

import numpy as np

from zdsub.analysis.days import Period, PredictedBlock, by_season
from zdsub.analysis.prediction import Prediction
from zdsub.grid import Bounds
from zdsub.model.extensions.probability import (
    Dispersion,
    ProbabilityCurve,
    fit_curve,
    fit_dispersion,
    occupancy_histogram,
)
from zdsub.periods import ALL
from zdsub.progress import report_progress


@dataclass(frozen=True)
class Calibration:
    """For one period of a season, or for its whole days."""

    curve: ProbabilityCurve
    dispersions: dict[Bounds, Dispersion]  # by region, where enough days had events


Calibrations: TypeAlias = dict[tuple[str, Period], Calibration]


def calibrate(prediction: Prediction, box: Bounds | None = None) -> Calibrations:
    """With intervals for the whole grid, the catalog's regions, and `box`."""
    dataset = prediction.dataset
    found: Calibrations = {}
    boxes = [dataset.grid.bounds, *dataset.spec.regions.values(), box]
    regions = tuple(dict.fromkeys(each for each in boxes if each))
    seasons = by_season(prediction.fits)
    for done, season in enumerate(seasons):
        report_progress("Calibrating probabilities", done, len(seasons))
        key = ("calibration", prediction.season_key(season), regions)
        compute = partial(_calibrate_season, prediction, season, regions)
        found |= prediction.workspace.remember(dataset, key, compute)
    return found


def _calibrate_season(
    prediction: Prediction, season: str, regions: tuple[Bounds, ...]
) -> Calibrations:
    dataset = prediction.dataset
    cells = [dataset.grid.cells_within(box) for box in regions]
    sums = defaultdict(list)
    for part in prediction.day_parts(season, training=True).map(partial(_summarise, cells)):
        for period, summary in part.items():
            sums[period].append(summary)
    found: Calibrations = {}
    for period, summaries in sums.items():
        histograms, totals = zip(*summaries, strict=True)
        if (histogram := np.sum(histograms, axis=0)).any():
            fitted = (fit_dispersion(*each) for each in np.concatenate(totals, axis=-1))
            dispersions = {box: each for box, each in zip(regions, fitted, strict=True) if each}
            found[season, period] = Calibration(fit_curve(histogram), dispersions)
    return found


def _summarise(
    regions: list[np.ndarray], blocks: Mapping[Period, PredictedBlock]
) -> dict[Period, tuple[np.ndarray, np.ndarray]]:
    return {
        period: (
            occupancy_histogram(block.counts, block.expected),
            np.array([block.region_totals(cells)[:2] for cells in regions]),
        )
        for period, block in blocks.items()
    }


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
