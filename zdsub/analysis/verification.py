"""Probabilities and intervals for daily totals, checked against the test days. Our extension.

Each voxel is a case that either had an event or did not. Its probability is scored beside that of a
climatology, which is the cell's smoothed share of training days with an event. An interval is
checked by the share of days on which it held the whole grid's total. Cases are summed season by
season, so that a selection's scores share their work with those of its parts.

The discs round the cells are scored in the same way, and so are the catalog's regions. A region's
climatology is its own share of training days with an event.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from zdsub.analysis.calibration import Calibrations, Key, probabilities
from zdsub.analysis.caveats import Scale
from zdsub.analysis.days import Period, PredictedBlock, by_season, daily_counts, side_by_side
from zdsub.analysis.held_out import CELLS, Areas
from zdsub.analysis.prediction import Prediction, within_probabilities
from zdsub.analysis.region_outlook import VALUES, RegionValues
from zdsub.analysis.region_sums import RegionCells, region_cells
from zdsub.analysis.within import Discs
from zdsub.model.engine.blocks import LEFT_OUT, Block
from zdsub.parallel import LocalParts
from zdsub.periods import ALL, Stratum
from zdsub.progress import report_progress
from zdsub.regions import WHOLE_GRID
from zdsub.scores.probability import ProbabilityScores
from zdsub.scores.skill import climatology
from zdsub.shapes import Shape
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.store import Chunk
from zdsub.workspace.workspace import Workspace, cached


@dataclass(frozen=True)
class Verification:
    """`days` counts the totals, over the whole grid or over each region, that have an interval."""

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


def verify_periods(
    prediction: Prediction, stratum: Stratum | None = None, scale: Scale = "cell"
) -> Verification:
    """For the periods of a stratum, or of all that are fitted."""
    found = _verify(prediction, scale)
    strata = list(prediction.model.fits) if stratum is None else [stratum]
    return sum((found[each] for each in strata if each in found), Verification())


def verify_days(prediction: Prediction, scale: Scale = "cell") -> Verification:
    """For whole days. It has no cases unless all periods are selected."""
    daily = (each for (_, period), each in _verify(prediction, scale).items() if period == ALL)
    return sum(daily, Verification())


def _verify(prediction: Prediction, scale: Scale) -> dict[Key, Verification]:
    found: dict[Key, Verification] = {}
    model = prediction.model
    seasons = by_season(model.fits) if prediction.dates else {}
    areas = Areas(within_km=model.within_km) if scale == "disc" else CELLS
    if scale == "region":
        areas = Areas(model.known_regions)
    for done, season in enumerate(seasons):
        report_progress("Scoring probabilities", done, len(seasons))
        found |= _verify_season(replace(prediction, model=model.select(season, ALL)), season, areas)
    return found


@cached()
def _verify_season(prediction: Prediction, season: str, areas: Areas) -> dict[Key, Verification]:
    workspace, model, dataset = prediction.workspace, prediction.model, prediction.dataset
    calibrations, strata = model.calibrations, tuple(model.fits)
    frequency = partial(usual_frequency, workspace, dataset, areas=areas)
    usual: dict[Period, np.ndarray] = {stratum.period: frequency((stratum,)) for stratum in strata}
    if whole_days := (season, ALL) in calibrations:
        usual[ALL] = frequency(strata)
    check = partial(_check_cells, calibrations, season, usual, WHOLE_GRID.shape(dataset))
    if areas.regions:
        regions = region_cells(workspace, dataset, areas.regions)
        check = partial(_check_regions, RegionValues(regions, calibrations, season), usual)
    elif areas.within_km:
        discs = Discs.of(dataset.grid, areas.within_km).with_events(workspace, dataset)
        check = partial(_check_discs, calibrations, model.within_calibrations, season, usual, discs)
    found: dict[Key, Verification] = defaultdict(Verification)
    for part in prediction.day_parts(season, whole_days=whole_days).map(check):
        for period, each in part.items():
            found[season, period] += each
    return dict(found)


def _check_cells(
    calibrations: Calibrations,
    season: str,
    usual: Mapping[Period, np.ndarray],
    grid: Shape,
    blocks: Mapping[Period, PredictedBlock],
) -> dict[Period, Verification]:
    found = {}
    for period, probability in probabilities(calibrations, season, blocks).items():
        block = blocks[period]
        checked = Verification(ProbabilityScores.of(block.counts, probability, usual[period]))
        if dispersion := calibrations[season, period].dispersions.get(grid):
            _, observed, expected = block.daily_totals()
            checked += _coverage(observed, *dispersion.interval(expected))
        found[period] = checked
    return found


def _coverage(observed: np.ndarray, low: np.ndarray, high: np.ndarray) -> Verification:
    covered = (low <= observed) & (observed <= high)
    return Verification(days=int(np.isfinite(low).sum()), covered=int(covered.sum()))


def _check_discs(
    of_cells: Calibrations,
    calibrations: Calibrations,
    season: str,
    usual: Mapping[Period, np.ndarray],
    discs: Discs,
    blocks: Mapping[Period, PredictedBlock],
) -> dict[Period, Verification]:
    own = probabilities(of_cells, season, blocks)
    around, found = within_probabilities(calibrations, season, discs, blocks, own)
    return {
        period: Verification(ProbabilityScores.of(around[period].counts, each, usual[period]))
        for period, each in found.items()
    }


def _check_regions(
    values: RegionValues,
    usual: Mapping[Period, np.ndarray],
    blocks: Mapping[Period, PredictedBlock],
) -> dict[Period, Verification]:
    found = {}
    for period, each in values(blocks).items():
        steps, regions = np.nonzero(np.isfinite(each[VALUES.index("probability")]))
        steps, regions = steps[regions > 0], regions[regions > 0]  # the first is the whole grid
        _, low, high, probability, observed, stormy = each[:, steps, regions]
        scores = ProbabilityScores.of_groups(
            probability, np.ones(len(steps)), stormy, usual[period][regions]
        )
        found[period] = Verification(scores) + _coverage(np.rint(observed), low, high)
    return found


@cached()
def usual_frequency(
    workspace: Workspace, dataset: Dataset, strata: tuple[Stratum, ...], areas: Areas = CELLS
) -> np.ndarray:
    """The share of training days with an event in any of `strata`. Cells and discs are smoothed."""
    read: Callable[[Chunk], Block] = dataset.reader.counts_only
    runs = side_by_side(workspace, dataset, dict.fromkeys(strata, read), dataset.spec.train)
    where: RegionCells | Discs | None = None
    if areas.regions:
        where = region_cells(workspace, dataset, areas.regions)
    elif areas.within_km:
        where = Discs.of(dataset.grid, areas.within_km).with_events(workspace, dataset)
    parts = [part for part in runs.map(partial(_occupancy, len(strata), where)) if part]
    if areas.regions:
        stormy = np.concatenate([each for each, _ in parts])
        return np.maximum(stormy, 0).sum(axis=0) / np.maximum((stormy >= 0).sum(axis=0), 1)
    return np.minimum(climatology(LocalParts(parts), dataset.grid).rate, 1)


def _occupancy(
    periods: int, where: RegionCells | Discs | None, blocks: Mapping[Period, Block]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Whether each cell, disc or region had an event, negative in gaps, and the steps' days."""
    if len(blocks) < periods:
        return None
    counts = daily_counts([block.counts for block in blocks.values()])
    period, days = next((key if periods == 1 else ALL, b.days) for key, b in blocks.items())
    if where is None:
        return np.minimum(counts, 1).astype(np.int8), days
    block = PredictedBlock(counts, np.zeros(counts.shape), days, 0)
    if isinstance(where, Discs):
        return where.stormy(block, period), days
    sums = where.sums(block, period)
    return np.where(np.isnan(sums.expected), LEFT_OUT, sums.stormy), days
