"""A model applied to a dataset on some dates. Nothing is computed until it is asked for.

It is read in two ways. Scores and totals take the voxels that were *observed*, so that predicted
and observed counts cover the same ground. An outlook's fields take every voxel that has *weather*,
whether or not anyone recorded events there.
"""

import operator
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from zdsub.analysis.calibration import Calibrations, probabilities
from zdsub.analysis.days import (
    Period,
    PredictedBlock,
    PredictionTotals,
    by_season,
    daily_counts,
    side_by_side,
    with_whole_days,
)
from zdsub.analysis.within import Discs, covering_km
from zdsub.catalog.credits import Credit
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.model.engine.blocks import Block
from zdsub.model.predictor import Predictor
from zdsub.parallel import JoinedParts, LazyParts, Parts
from zdsub.periods import ALL, Stratum
from zdsub.progress import report_progress
from zdsub.scores.binned_counts import VoxelTotals, sum_voxels
from zdsub.scores.ranking import Scores, score_parts
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.store import BlockReader, Chunk
from zdsub.workspace.workspace import Workspace, cached

if TYPE_CHECKING:
    from zdsub.analysis.model import Model

_PREDICTED_BYTES_PER_VOXEL = 12
_HOUR = np.timedelta64(1, "h")


class Lead(NamedTuple):
    """A stretch of a forecast, in hours after its run's start."""

    run: np.datetime64  # in UTC
    start: int
    end: int


class DayFields(NamedTuple):
    """One period of a day, or the whole day. Each cell has a value, or NaN."""

    day: np.datetime64
    period: Period
    expected: np.ndarray
    probability: np.ndarray | None
    within: np.ndarray | None = None  # the probability within the model's radius


@dataclass(frozen=True)
class _Predicting:
    """Reads a chunk, and predicts it."""

    predictor: Predictor
    read: Callable[[Chunk], Block]
    read_key: Hashable

    @property
    def key(self) -> Hashable:
        return self.predictor.key, self.read_key

    def __call__(self, chunk: Chunk) -> PredictedBlock:
        return PredictedBlock.of(self.predictor, self.read(chunk))


@dataclass(frozen=True)
class Prediction:
    """Get one from `Model.apply`."""

    workspace: Workspace
    model: "Model"
    dataset: Dataset  # with the model's seasons and volumes
    dates: DateRanges
    is_revisited: bool  # whether the voxels are worth keeping in memory, for the next model

    @property
    def key(self) -> Hashable:
        return self.model.key, self.dataset.key, self.dates

    def of(self, stratum: Stratum) -> "Prediction":
        return replace(self, model=self.model.select(*stratum))

    @property
    def is_simulated(self) -> bool:
        return self.dataset.simulated or self.model.origin.simulated

    @property
    def credits(self) -> tuple[Credit, ...]:
        """For the training data, then for the weather."""
        return (*self.model.origin.credits, *self.dataset.spec.credits)

    @property
    def in_sample(self) -> bool:
        """Whether the training days stand in for test days, for want of any."""
        return not self.dataset.spec.test and self.dates == self.model.origin.train

    @property
    def dates_text(self) -> str:
        return f"{self.dates} (in-sample)" if self.in_sample else str(self.dates)

    def is_trained_on(self, days: np.ndarray) -> np.ndarray:
        origin, dataset = self.model.origin, self.dataset
        same_place = origin.grid == dataset.grid or origin.dataset == dataset.name
        trained = origin.train.holds(days) & same_place
        if origin.last_training_day is None:
            return trained
        return trained & (days.astype("datetime64[D]") <= np.datetime64(origin.last_training_day))

    # The voxels that were observed.

    @property
    def fits_in_memory(self) -> bool:
        """Whether all its predicted blocks can be kept."""
        blocks = sum(len(self.dataset.chunks(stratum, self.dates)) for stratum in self.model.fits)
        size = blocks * self.dataset.reader.block_voxels * _PREDICTED_BYTES_PER_VOXEL
        return self.workspace.fits_in_memory(size)

    def _predicting(
        self, strata: list[Stratum], keep: bool
    ) -> dict[Stratum, Callable[[Chunk], PredictedBlock]]:
        workspace, reader, keep = self.workspace, self.dataset.reader, keep and self.fits_in_memory
        read, fits = workspace.reader(reader, keep=self.is_revisited), self.model.fits
        return {
            stratum: workspace.reader(
                _Predicting(fits[stratum].predictor, read, reader.key), keep=keep
            )
            for stratum in strata
        }

    def parts(self, *, keep: bool = True) -> Parts[PredictedBlock]:
        """Block by block. With `keep`, they stay in memory if they fit."""
        makers = self._predicting(list(self.model.fits), keep).items()
        chunks = partial(self.dataset.chunks, dates=self.dates)
        return JoinedParts([self.workspace.parts(chunks(each), make) for each, make in makers])

    def pairs(self, *, keep: bool = True) -> Parts[tuple[np.ndarray, np.ndarray]]:
        """Counts and expected counts alone, as the scores take them."""
        return LazyParts(self.parts(keep=keep), operator.attrgetter("counts", "expected"))

    def day_parts(self, season: str, *, whole_days: bool) -> Parts[dict[Period, PredictedBlock]]:
        """A season's blocks by period and, with `whole_days`, their sum under `ALL`."""
        makers = self._predicting(self.model.strata(season), keep=True)
        return self._side_by_side(makers, whole_days, unobserved=False)

    def _side_by_side(
        self,
        makers: Mapping[Stratum, Callable[[Chunk], PredictedBlock]],
        whole_days: bool,
        unobserved: bool,
    ) -> Parts[dict[Period, PredictedBlock]]:
        parts = side_by_side(
            self.workspace, self.dataset, makers, self.dates, unobserved=unobserved
        )
        return LazyParts(parts, partial(with_whole_days, len(makers))) if whole_days else parts

    @cached()
    def totals(self) -> PredictionTotals:
        if len(self.model.fits) > 1:  # stratum by stratum, which other selections then share
            return reduce(operator.add, (self.of(each).totals() for each in self.model.fits))
        start = PredictionTotals.none(self.dataset.grid.n_cells)
        return reduce(operator.add, self.parts().map(PredictionTotals.of), start)

    @cached()
    def voxel_totals(self) -> VoxelTotals:
        """What both the scores and the deviance start from."""
        return sum_voxels(self.pairs())

    @cached()
    def scores(self) -> Scores:
        report_progress("Scoring the test days", 0, 0)
        return score_parts(self.pairs(), self.voxel_totals())

    # The voxels that have weather.

    @property
    def _weather_reader(self) -> BlockReader:
        covariates = {name: self.dataset.covariates[name] for name in self.model.origin.covariates}
        return replace(self.dataset.reader, covariates=covariates, unobserved_as_empty=True)

    def weather_parts(
        self, season: str, *, whole_days: bool
    ) -> Parts[dict[Period, PredictedBlock]]:
        """As `day_parts`. A voxel that was not observed has a count of 0."""
        reader, fits = self._weather_reader, self.model.fits
        makers = {
            stratum: _Predicting(fits[stratum].predictor, reader, reader.key)
            for stratum in self.model.strata(season)
        }
        return self._side_by_side(makers, whole_days, unobserved=True)

    def times(self, strata: list[Stratum]) -> np.ndarray:
        """The shifted starts of those strata's periods that have weather, on any date."""
        return np.sort(np.concatenate([self.dataset.stratum_steps(s)["time"] for s in strata]))

    def strata_on(self, day: np.datetime64, period: Period) -> list[Stratum]:
        """Those of that day that have a model."""
        season = self.model.calendar.season_of(day)
        return self.model.strata(season, period) if season else []

    def runs(self, times: np.ndarray) -> np.ndarray:
        """The forecast run behind each period, from its shifted start; NaT where none is named."""
        starts = self.model.calendar.utc(times).astype("M8[h]")
        return np.array([self.dataset.runs.get(start) for start in starts], "M8[h]")

    def leads(self, day: np.datetime64, period: Period) -> list[Lead]:
        """One for each stretch of a period or day that comes from one forecast run."""
        calendar, found = self.model.calendar, []
        times = np.array([calendar.start_of(day, s.period) for s in self.strata_on(day, period)])
        for run, pairs in groupby(zip(self.runs(times), times, strict=True), lambda pair: pair[0]):
            if not np.isnat(run):
                hours = [int((calendar.utc(time) - run) / _HOUR) for _, time in pairs]
                found.append(Lead(run, hours[0], hours[-1] + calendar.period_hours))
        return found

    def has_weather(self, day: np.datetime64, stratum: Stratum) -> bool:
        start = self.dataset.calendar.start_of(day, stratum.period)
        return start in self.dataset.steps["time"].to_numpy()

    def block(self, day: np.datetime64, stratum: Stratum) -> Block:
        """One period's voxels, on any date. Its month stays in memory, for the next day."""
        chunk, step = self.dataset.locate(self.dataset.calendar.start_of(day, stratum.period))
        block = self.workspace.reader(self._weather_reader, keep=True)(chunk)
        return self.model.fits[stratum].predictor.complete(block.steps(np.array([step])))

    def day_blocks(self, day: np.datetime64, period: Period) -> dict[Period, PredictedBlock]:
        """A period, or a day and its periods, on any date. Raises without a model and weather."""
        strata, calendar = self.strata_on(day, period), self.model.calendar
        if not strata:
            when = calendar.label(calendar.season_of(day) or f"{day.item():%B}", period)
            raise InputError(f"There is no model for {when}, and so no outlook for {day}.")
        if lacking := [s.period for s in strata if not self.has_weather(day, s)]:
            hours = ", ".join(calendar.period_label(each, strata[0].season) for each in lacking)
            raise InputError(
                f"There is no weather for {hours} on {day}, so the whole day is not known. "
                "Choose one period, or another day."
            )
        blocks: dict[Period, PredictedBlock] = {
            s.period: PredictedBlock.of(self.model.fits[s].predictor, self.block(day, s))
            for s in strata
        }
        return with_whole_days(len(strata), blocks) if period == ALL else blocks

    def fields(self, day: np.datetime64, period: Period) -> DayFields:
        """Of one of the `day_blocks`."""
        blocks = self.day_blocks(day, period)
        found, _ = self._as_fields(self.strata_on(day, period)[0].season)(blocks)
        for fields in found:
            if fields.period == period:
                return fields
        raise InputError(f"No cell has a value of every covariate on {day}. Choose another day.")

    def all_fields(self) -> Iterator[tuple[list[DayFields], int]]:
        """A few days at a time, each with its voxels that lie outside the training range."""
        for season in by_season(self.model.fits):
            parts = self.weather_parts(season, whole_days=(season, ALL) in self.model.calibrations)
            yield from parts.map(self._as_fields(season))

    def _as_fields(self, season: str) -> Callable[..., tuple[list[DayFields], int]]:
        model, km = self.model, self.model.within_km
        discs = Discs.of(self.dataset.grid, km) if km else None
        return partial(_as_fields, model.calibrations, model.within_calibrations, discs, season)

    def table(self, *, daily: bool) -> pd.DataFrame:
        """What `Model.predict` gives."""
        dataset, calendar = self.dataset, self.model.calendar
        runs = (run for run, _ in self.all_fields())
        found = [fields for run in runs for fields in run if (fields.period == ALL) == daily]
        if not found:
            return pd.DataFrame()
        seasons = list(calendar.seasons)
        found.sort(key=lambda f: calendar.hours_into_day(f.period))
        found.sort(key=lambda f: seasons.index(calendar.season_of(f.day) or ""))
        read, rows = lru_cache(len(calendar.periods))(dataset.reader.counts_only), []
        for fields in found:
            day, period, expected, probability, within = fields
            cells = np.flatnonzero(~np.isnan(expected))
            starts = (calendar.start_of(day, s.period) for s in self.strata_on(day, period))
            places = map(dataset.locate, starts)
            counts = daily_counts([read(chunk).counts[step, cells] for chunk, step in places])
            chance = np.full(len(cells), np.nan) if probability is None else probability[cells]
            start = np.full(len(cells), calendar.start_of(day, period), "M8[ns]")
            near = [] if within is None else [within[cells]]
            rows.append((start, cells, counts, expected[cells], chance, *near))
        times, cells, counts, expected, chance, *near = map(np.concatenate, zip(*rows, strict=True))
        columns = {
            "count": np.where(counts < 0, np.nan, counts) if (counts < 0).any() else counts,
            "expected": expected.astype(float),
            "probability": chance.astype(float),
        }
        if near:
            columns["probability_within"] = near[0].astype(float)
        return pd.DataFrame(dataset.coordinates(times, cells) | columns)


def within_probabilities(
    calibrations: Calibrations,
    season: str,
    discs: Discs,
    blocks: Mapping[Period, PredictedBlock],
    of_cells: Mapping[Period, np.ndarray],
) -> tuple[dict[Period, PredictedBlock], dict[Period, np.ndarray]]:
    """The discs' blocks and probabilities. A disc that holds its cell is at least as likely."""
    around = {period: discs.block(block, period) for period, block in blocks.items()}
    found = probabilities(calibrations, season, around)
    if discs.km >= covering_km(discs.grid):
        found = {period: np.maximum(each, of_cells[period]) for period, each in found.items()}
    return around, found


def _as_fields(
    calibrations: Calibrations,
    of_discs: Calibrations,
    discs: Discs | None,
    season: str,
    blocks: Mapping[Period, PredictedBlock],
) -> tuple[list[DayFields], int]:
    chances, found = probabilities(calibrations, season, blocks), []
    near = within_probabilities(of_discs, season, discs, blocks, chances)[1] if discs else {}
    for period, block in blocks.items():
        for step in np.flatnonzero((block.counts >= 0).any(axis=1)):
            gaps = np.where(block.counts[step] >= 0, np.float32(1), np.float32("nan"))
            expected = block.expected[step].astype(np.float32) * gaps
            given = (
                each[period][step] * gaps if period in each else None for each in (chances, near)
            )
            found.append(DayFields(block.days[step].astype("M8[D]"), period, expected, *given))
    return found, sum(block.outside_range for block in blocks.values())
