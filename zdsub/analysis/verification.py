"""Probabilities and intervals for daily totals, checked against the test days. Our extension.

Each voxel is a case that either had an event or did not. Its probability is scored beside that of a
climatology, which is the cell's smoothed share of training days with an event. An interval is
checked by the share of days on which it held the whole grid's total. Cases are summed season by
season, so that a selection's scores share their work with those of its parts.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from zdsub.analysis.calibration import Calibrations, probabilities
from zdsub.analysis.days import Period, PredictedBlock, by_season, daily_counts, side_by_side
from zdsub.analysis.prediction import Prediction
from zdsub.grid import Grid
from zdsub.model.engine.blocks import Block
from zdsub.parallel import LocalParts
from zdsub.periods import ALL, Stratum
from zdsub.progress import report_progress
from zdsub.scores.probability import ProbabilityScores
from zdsub.scores.skill import climatology
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.store import Chunk
from zdsub.workspace.workspace import Workspace, cached


@dataclass(frozen=True)
class Verification:
    """`days` counts the totals over the whole grid that have an interval."""

    scores: ProbabilityScores = field(default_factory=ProbabilityScores.none)
    days: int = 0
    covered: int = 0

    def __add__(self, other: "Verification") -> "Verification":
        return Verification(
            self.scores + other.scores, self.days + other.days, self.covered + other.covered
        )

    @property
    def coverage(self) -> float:
        return self.covered / (self.days or np.nan)


def verify_periods(prediction: Prediction, stratum: Stratum | None = None) -> Verification:
    """For the voxels of a stratum, or of all that are fitted."""
    found = _verify(prediction)
    strata = list(prediction.model.fits) if stratum is None else [stratum]
    return sum((found[each] for each in strata if each in found), Verification())


def verify_days(prediction: Prediction) -> Verification:
    """For each cell's whole days. It has no cases unless all periods are selected."""
    daily = (each for (_, period), each in _verify(prediction).items() if period == ALL)
    return sum(daily, Verification())


def _verify(prediction: Prediction) -> dict[tuple[str, Period], Verification]:
    found: dict[tuple[str, Period], Verification] = {}
    model = prediction.model
    seasons = by_season(model.fits) if prediction.dates else {}
    for done, season in enumerate(seasons):
        report_progress("Scoring probabilities", done, len(seasons))
        found |= _verify_season(replace(prediction, model=model.select(season, ALL)), season)
    return found


@cached()
def _verify_season(prediction: Prediction, season: str) -> dict[tuple[str, Period], Verification]:
    calibrations, strata = prediction.model.calibrations, tuple(prediction.model.fits)
    frequency = partial(usual_frequency, prediction.workspace, prediction.model.training.dataset)
    usual: dict[Period, np.ndarray] = {stratum.period: frequency((stratum,)) for stratum in strata}
    if whole_days := (season, ALL) in calibrations:
        usual[ALL] = frequency(strata)
    found: dict[tuple[str, Period], Verification] = defaultdict(Verification)
    check = partial(_check, calibrations, season, usual, prediction.dataset.grid)
    for part in prediction.day_parts(season, whole_days=whole_days).map(check):
        for period, each in part.items():
            found[season, period] += each
    return dict(found)


def _check(
    calibrations: Calibrations,
    season: str,
    usual: Mapping[Period, np.ndarray],
    grid: Grid,
    blocks: Mapping[Period, PredictedBlock],
) -> dict[Period, Verification]:
    found = {}
    for period, probability in probabilities(calibrations, season, blocks).items():
        block = blocks[period]
        checked = Verification(ProbabilityScores.of(block.counts, probability, usual[period]))
        if dispersion := calibrations[season, period].dispersions.get(grid.bounds):
            _, observed, expected = block.daily_totals()
            low, high = dispersion.interval(expected)
            covered = int(np.sum((low <= observed) & (observed <= high)))
            checked = replace(checked, days=len(observed), covered=covered)
        found[period] = checked
    return found


@cached()
def usual_frequency(
    workspace: Workspace, dataset: Dataset, strata: tuple[Stratum, ...]
) -> np.ndarray:
    """The smoothed share of training days on which each cell has an event in any of `strata`."""
    read: Callable[[Chunk], Block] = dataset.reader.counts_only
    runs = side_by_side(workspace, dataset, dict.fromkeys(strata, read), dataset.spec.train)
    parts = [part for part in runs.map(partial(_occupancy, len(strata))) if part]
    return np.minimum(climatology(LocalParts(parts), dataset.grid).rate, 1)


def _occupancy(
    periods: int, blocks: Mapping[Period, Block]
) -> tuple[np.ndarray, np.ndarray] | None:
    if len(blocks) < periods:
        return None
    counts = daily_counts([block.counts for block in blocks.values()])
    return np.minimum(counts, 1).astype(np.int8), next(iter(blocks.values())).days
