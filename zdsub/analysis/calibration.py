"""What the training days say of probabilities, and of intervals for daily totals. Our extension.

The model gives a voxel's expected count μ. Events come in bunches, so the chance of at least one is
below the Poisson 1 − exp(−μ), and a day's total strays further than a Poisson count would. Both are
therefore learnt from the model's predictions of its training days, for each period of a season and
for its whole days: a rising curve from μ to the probability, and for each region, a negative
binomial spread of the day's total round its expected value. `zdsub.model.extensions.probability`
fits them. The days are those that trained the model, so on few events both are too sure.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import TypeAlias

import numpy as np

from zdsub.analysis.days import DailyTotals, Period, PredictedBlock
from zdsub.grid import Bounds, Grid
from zdsub.model.extensions.probability import (
    Dispersion,
    ProbabilityCurve,
    fit_curve,
    fit_dispersion,
    occupancy_histogram,
)
from zdsub.parallel import Parts
from zdsub.periods import ALL


@dataclass(frozen=True)
class Calibration:
    """For one period of a season, or for its whole days."""

    curve: ProbabilityCurve
    dispersions: dict[Bounds, Dispersion]  # by region, where enough days had events


Calibrations: TypeAlias = dict[tuple[str, Period], Calibration]


def calibrate(
    parts: Parts[dict[Period, PredictedBlock]], grid: Grid, regions: tuple[Bounds, ...]
) -> dict[Period, Calibration]:
    """From one season's predicted training days, with intervals for the `regions`."""
    cells = [grid.cells_within(box) for box in regions]
    sums = defaultdict(list)
    for part in parts.map(partial(_summarise, cells)):
        for period, summary in part.items():
            sums[period].append(summary)
    found = {}
    for period, summaries in sums.items():
        histograms, totals = zip(*summaries, strict=True)
        if not (histogram := np.sum(histograms, axis=0)).any():
            continue
        dispersions = {}
        for box, its_totals in zip(regions, zip(*totals, strict=True), strict=True):
            _, observed, expected = DailyTotals.joined(its_totals)
            if dispersion := fit_dispersion(observed.astype(float), expected):
                dispersions[box] = dispersion
        found[period] = Calibration(fit_curve(histogram), dispersions)
    return found


def _summarise(
    regions: list[np.ndarray], blocks: Mapping[Period, PredictedBlock]
) -> dict[Period, tuple[np.ndarray, list[DailyTotals]]]:
    return {
        period: (
            occupancy_histogram(block.counts, block.expected),
            [block.daily_totals(cells) for cells in regions],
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
