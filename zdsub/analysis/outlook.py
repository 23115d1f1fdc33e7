"""A model applied to weather, day by day: expected counts, probabilities and totals."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from zdsub.analysis.calibration import Calibrations, probabilities
from zdsub.analysis.days import Period, PredictedBlock, by_season, side_by_side, with_whole_days
from zdsub.analysis.prediction import predict_block
from zdsub.analysis.saved_model import StratifiedModel
from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import InputError
from zdsub.grid import Bounds
from zdsub.model.engine.blocks import Block
from zdsub.model.predictor import Predictor
from zdsub.parallel import LazyParts, Parts
from zdsub.periods import ALL, Stratum, month_numbers
from zdsub.progress import report_progress
from zdsub.text import counted
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.event_placement import is_observed
from zdsub.workspace.workspace import Workspace

# Weather is far outside the training range where it lies beyond it by this share of its width,
# in this share of a period's cells.
_FAR_MARGIN, _FAR_SHARE = 0.25, 0.01


class DayFields(NamedTuple):
    """One period of a day, or the whole day. Each cell has a value, or NaN."""

    day: np.datetime64
    period: Period
    expected: np.ndarray
    probability: np.ndarray | None

    @property
    def start(self) -> np.datetime64:
        return self.day + np.timedelta64(0 if self.period == ALL else self.period, "h")


@dataclass(frozen=True)
class Outlook:
    workspace: Workspace
    model: StratifiedModel
    dataset: Dataset
    view: Dataset  # the dataset as the model sees it

    @classmethod
    def of(cls, workspace: Workspace, model: StratifiedModel, dataset: Dataset) -> "Outlook":
        return cls(workspace, model, dataset, model.view(dataset))

    @property
    def is_simulated(self) -> bool:
        return self.dataset.simulated or self.model.origin.simulated

    @property
    def default_dates(self) -> DateRanges:
        """The test days, or all days if there are none."""
        return self.dataset.spec.test or ALL_DAYS

    def strata(self, season: str, period: Period) -> list[Stratum]:
        """Those that have a model."""
        return [s for s in self.model.calendar.strata(season, period) if s in self.model.fits]

    def days(self, period: Period) -> np.ndarray:
        """The days that have a model and weather for the period, or for all modelled periods."""
        found = [np.empty(0, "datetime64[D]")]
        for strata in by_season(self.strata(ALL, period)).values():
            days, periods = np.unique(self.times(strata).astype("M8[D]"), return_counts=True)
            found.append(days[periods == len(strata)])
        return np.sort(np.concatenate(found))

    def times(self, strata: list[Stratum]) -> np.ndarray:
        """The starts of those strata's periods that have weather."""
        return np.sort(np.concatenate([self.view.stratum_steps(s)["time"] for s in strata]))

    def is_trained_on(self, days: np.ndarray) -> np.ndarray:
        origin = self.model.origin
        same_place = origin.grid == self.view.grid or origin.dataset == self.dataset.name
        return origin.train.holds(days) & same_place

    def block(self, day: np.datetime64, stratum: Stratum) -> Block:
        """One period's voxels. Its month stays in memory, for the next day."""
        view = self.view
        chunk, step = view.locate(day + np.timedelta64(stratum.period, "h"))
        block = self.workspace.reader(view.reader, keep=True)(chunk).step(step)
        return self.model.fits[stratum].predictor.complete(block)

    def strata_on(self, day: np.datetime64, period: Period) -> list[Stratum]:
        """Those of that day that have a model."""
        season = self.model.calendar.season_of(day)
        return self.strata(season, period) if season else []

    def has_weather(self, day: np.datetime64, stratum: Stratum) -> bool:
        return day + np.timedelta64(stratum.period, "h") in self.view.steps["time"].to_numpy()

    def fields(self, day: np.datetime64, period: Period) -> DayFields:
        """Raises unless the day is among `days(period)`."""
        strata, calendar = self.strata_on(day, period), self.model.calendar
        if not strata:
            when = calendar.label(calendar.season_of(day) or f"{day.item():%B}", period)
            raise InputError(f"There is no model for {when}, and so no outlook for {day}.")
        if lacking := [s.period for s in strata if not self.has_weather(day, s)]:
            raise InputError(
                f"There is no weather for {', '.join(map(calendar.period_label, lacking))} on "
                f"{day}, so the whole day is not known. Choose one period, or another day."
            )
        blocks: dict[Period, PredictedBlock] = {}
        for stratum in strata:
            block = self.block(day, stratum)
            expected = self.model.fits[stratum].predictor.expected(block)
            blocks[stratum.period] = PredictedBlock(block.counts, expected, block.days, 0)
        blocks = with_whole_days(len(strata), blocks) if period == ALL else blocks
        found, _ = _as_fields(self.model.calibrations, strata[0].season, blocks)
        for fields in found:
            if fields.period == period:
                return fields
        raise InputError(f"No cell has a value of every covariate on {day}. Choose another day.")

    def _parts(
        self, strata: list[Stratum], dates: DateRanges, *, whole_days: bool
    ) -> Parts[dict[Period, PredictedBlock]]:
        read, fits = self.view.reader, self.model.fits
        makers: dict[Stratum, Callable] = {
            each: partial(predict_block, fits[each].predictor, read) for each in strata
        }
        parts = side_by_side(self.workspace, self.view, makers, dates, unobserved=True)
        return LazyParts(parts, partial(with_whole_days, len(strata))) if whole_days else parts

    def all_fields(self, dates: DateRanges) -> Iterator[tuple[list[DayFields], int]]:
        """A few days at a time, each with its voxels that lie outside the training range."""
        for season, strata in by_season(self.model.fits).items():
            parts = self._parts(strata, dates, whole_days=(season, ALL) in self.model.calibrations)
            yield from parts.map(partial(_as_fields, self.model.calibrations, season))

    def totals(self, period: Period, box: Bounds, dates: DateRanges) -> pd.DataFrame:
        """By day: `expected`, its interval from `low` to `high`, and `observed`; NaN if unknown."""
        cells, tables = self.view.grid.cells_within(box), []
        if not cells.size:
            raise InputError("The region holds no cell's centre. Choose a larger one.")
        seasons = by_season(self.strata(ALL, period))
        for done, (season, strata) in enumerate(seasons.items()):
            report_progress("Adding up each day", done, len(seasons))
            models = tuple(self.model.fits[s].predictor.coefficients.tobytes() for s in strata)
            compute = partial(self._season_totals, strata, period, cells, dates)
            table = self.workspace.remember(
                self.view, ("days", models, period, box, dates), compute
            )
            low, high = self._interval(season, period, box, table["expected"].to_numpy())
            tables.append(table.assign(low=low, high=high))
        return pd.concat(tables).sort_index()

    def _season_totals(
        self, strata: list[Stratum], period: Period, cells: np.ndarray, dates: DateRanges
    ) -> pd.DataFrame:
        parts = self._parts(strata, dates, whole_days=period == ALL)
        sums = [np.empty((4, 0)), *parts.map(partial(_region_totals, period, cells))]
        observed, expected, _, numbers = np.concatenate(sums, axis=1)
        days = numbers.astype(np.int64).astype("datetime64[D]")
        observed[~is_observed(days, self.view.manifest.observed)] = np.nan
        columns = {"expected": expected, "observed": observed}
        return pd.DataFrame(columns, pd.DatetimeIndex(days, name="day"))

    def total(self, fields: DayFields, box: Bounds) -> tuple[float, float, float]:
        """A region's expected total, and the ends of its interval."""
        total = np.nansum(fields.expected[self.view.grid.cells_within(box)], dtype=np.float64)
        season = self.model.calendar.season_of(fields.day) or ALL
        low, high = self._interval(season, fields.period, box, np.array([total]))[:, 0]
        return float(total), float(low), float(high)

    def _interval(
        self, season: str, period: Period, box: Bounds, expected: np.ndarray
    ) -> np.ndarray:
        """NaN unless the training days gave intervals for that very region."""
        calibration = self.model.calibrations.get((season, period))
        if (
            calibration
            and box in calibration.dispersions
            and self.model.origin.grid == self.view.grid
        ):
            return calibration.dispersions[box].interval(expected)
        return np.full((2, len(expected)), np.nan)

    def warnings(self, dates: DateRanges) -> list[str]:
        """About the model's use on those days. Weather without events is checked day by day."""
        found = self.model.warnings_for(self.dataset) + self.left_out(dates)
        if not self.dataset.manifest.observed:
            days = np.unique(self.times(list(self.model.fits)).astype("datetime64[D]"))
            found += self.range_warnings(days[dates.holds(days)], ALL)
        return found

    def left_out(self, dates: DateRanges, selection: tuple[str, Period] | None = None) -> list[str]:
        """A warning that names the selected periods that have weather, but no model."""
        calendar, (season, period) = self.model.calendar, selection or self.model.selection
        times = self.view.steps["time"].to_numpy()
        times = times[dates.holds(times)]
        lacking = [
            stratum
            for stratum in calendar.strata(season, period)
            if stratum not in self.model.fits and len(self.view.stratum_steps(stratum, dates))
        ]
        names = []
        for its_season, strata in by_season(lacking).items():
            whole = len(strata) == len(calendar.periods) > 1
            names += (
                [calendar.label(its_season, ALL)] if whole else [calendar.label(*s) for s in strata]
            )
        in_seasons = [month for months in calendar.seasons.values() for month in months]
        if season == ALL and (stray := times[~np.isin(month_numbers(times), in_seasons)]).size:
            months = pd.DatetimeIndex(stray).month_name().unique()
            names.append(f"{', '.join(months)} (in no season)")
        warning = (
            f"Left out, with no model: {'; '.join(names)}. No total or probability counts them."
        )
        return [warning] if names else []

    def range_warnings(self, days: np.ndarray, period: Period) -> list[str]:
        """For each covariate that lies far outside its training range on some of those days."""
        far = Counter[str]()
        for day in days:
            for stratum in self.strata_on(day, period):
                if self.has_weather(day, stratum):
                    predictor = self.model.fits[stratum].predictor
                    far.update(_far_outside(predictor, self.block(day, stratum)))
        return [
            f"{covariate.label} lies far outside the model's training range in "
            f"{counted(far[name], 'period')}. The model knows nothing of such weather: check the "
            "variable and its units, and do not rely on those values."
            for name, covariate in self.model.origin.covariates.items()
            if far[name]
        ]


def _far_outside(predictor: Predictor, block: Block) -> Iterator[str]:
    present = block.counts[0] >= 0
    for name, low, high in zip(predictor.terms.names, predictor.low, predictor.high, strict=True):
        values, margin = block.column(name).ravel()[present], _FAR_MARGIN * (high - low)
        if np.sum((values < low - margin) | (values > high + margin)) > _FAR_SHARE * values.size:
            yield name


def _region_totals(
    period: Period, cells: np.ndarray, blocks: Mapping[Period, PredictedBlock]
) -> np.ndarray:
    return np.array(blocks[period].region_totals(cells)) if period in blocks else np.empty((4, 0))


def _as_fields(
    calibrations: Calibrations, season: str, blocks: Mapping[Period, PredictedBlock]
) -> tuple[list[DayFields], int]:
    chances, found = probabilities(calibrations, season, blocks), []
    for period, block in blocks.items():
        for step in np.flatnonzero((block.counts >= 0).any(axis=1)):
            gaps = np.where(block.counts[step] >= 0, np.float32(1), np.float32("nan"))
            expected = block.expected[step].astype(np.float32) * gaps
            probability = chances[period][step] * gaps if period in chances else None
            found.append(DayFields(block.days[step].astype("M8[D]"), period, expected, probability))
    return found, sum(block.outside_range for block in blocks.values())
