"""Filling the store's chunks, a few days at a time, on a thread or on a Dask worker."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zdsub.errors import InputError
from zdsub.model.engine.blocks import LEFT_OUT
from zdsub.notices import Notice, Remedy, quoted_key
from zdsub.periods import Calendar
from zdsub.readers.weather import CovariateSource
from zdsub.readers.weather.markers import listed
from zdsub.voxels.arrays import COUNT, StoreArrays
from zdsub.voxels.derived import SharedReading, Source
from zdsub.voxels.manifest import LIGHTNING, Covariate
from zdsub.voxels.marker_warnings import Extremes, extremes_of, marker_advice

# Packed files turn an exact 0 into a tiny negative number.
_NOISE_SHARE_OF_LARGEST = 1e-4
_DEEPEST_PACKED_ZERO = -0.1  # half a 16-bit step of a field that reaches 13,000, as CAPE may
_SAME_FLOOR_TOLERANCE = 1e-3  # relative
_LEAST_SHARE_AT_FLOOR = 0.75  # of the negative values; interpolation moves the others


@dataclass(frozen=True)
class ChunkDays:
    """The days of one chunk, with all their periods. The first three arrays are (day, period)."""

    month: int
    first_day: int
    starts: np.ndarray
    has_weather: np.ndarray
    observed: np.ndarray
    event_times: np.ndarray
    event_cells: np.ndarray
    event_counts: np.ndarray | None
    seen: list[bytes | None] | None  # for gridded lightning: each period's observed cells, as bits


@dataclass(frozen=True)
class ChunkTotals:
    steps: pd.DataFrame  # time, voxels, non_empty, events: a row for each period with weather
    gaps: Counter[str]  # voxels left out, by the first covariate that each one lacks
    extremes: dict[str, Extremes]


def _is_packing_noise(lowest: float, values: np.ndarray) -> bool:
    """Whether the negative values of some (lat, lon) fields stand for zeros."""
    if lowest >= -_NOISE_SHARE_OF_LARGEST * np.fmax.reduce(values, axis=None, initial=0):
        return True
    if lowest < _DEEPEST_PACKED_ZERO:
        return False
    # Calm days have no large value to compare with. But a field's packed zeros are all one
    # number, where the values of a signed quantity spread out.
    floors = np.fmin.reduce(values, axis=(-2, -1), keepdims=True)
    at_floor = np.isclose(values, floors, rtol=_SAME_FLOOR_TOLERANCE, atol=0)
    return bool(at_floor[values < 0].mean() > _LEAST_SHARE_AT_FLOOR)


def fit_for_transform(name: str, covariate: Covariate, values: np.ndarray) -> np.ndarray:
    """`values` with infinities as gaps, checked to lie where the covariate's transform works."""
    values = np.where(np.isinf(values), np.float32("nan"), values)
    if covariate.transform is None:
        return values
    lowest = np.fmin.reduce(values, axis=None, initial=0)
    usable = _is_packing_noise(lowest, values) if covariate.transform == "sqrt" else lowest > -1
    if not usable:
        raise InputError(
            Notice(
                "outside_transform",
                f"Covariate '{name}' goes down to {lowest:g}, where {covariate.transform} is not "
                "defined.",
                Remedy("Remove its ", quoted_key("transform"), "."),
                covariate=name,
            )
        )
    return np.maximum(values, 0) if covariate.transform == "sqrt" else values


@dataclass(frozen=True)
class ChunkWriter:
    arrays: StoreArrays
    calendar: Calendar
    covariates: Mapping[str, Covariate]
    sources: Mapping[str, Source]

    def __call__(self, days: ChunkDays) -> ChunkTotals:
        grid, hours = self.arrays.grid, self.calendar.period_hours
        shape = (*days.starts.shape, *grid.shape)
        usable = np.zeros(shape, dtype=bool)
        usable[days.has_weather & days.observed] = True
        gaps: Counter[str] = Counter()
        extremes = {}
        for period, bits in zip(usable.reshape(-1, grid.n_cells), days.seen or (), strict=False):
            before = np.count_nonzero(period)
            period &= np.unpackbits(np.frombuffer(bits or b"\0", np.uint8), count=grid.n_cells) > 0
            gaps[LIGHTNING] += int(before - np.count_nonzero(period))
        reading = SharedReading(self.sources.values(), grid, hours)
        for name, covariate in self.covariates.items():
            if covariate.static:
                values = self.arrays.read_static(name).reshape(grid.shape)
            else:
                values = np.full(shape, np.nan, dtype=np.float32)
                if days.has_weather.any():
                    starts = self.calendar.utc(days.starts[days.has_weather])
                    read = reading.read(self.sources[name], starts)
                    extremes[name] = extremes_of(read, starts)
                    values[days.has_weather] = self._fit(name, read, extremes[name])
                self.arrays.write(name, days.month, days.first_day, values)
            before = np.count_nonzero(usable)
            usable &= ~np.isnan(values)
            gaps[name] = int(before - np.count_nonzero(usable))

        counts = np.zeros(shape, dtype=np.int32)
        steps = (days.event_times - days.starts[0, 0]) // np.timedelta64(hours, "h")
        weights = np.int32(1) if days.event_counts is None else days.event_counts
        np.add.at(counts.reshape(-1), steps * grid.n_cells + days.event_cells, weights)
        counts *= usable  # the totals leave out the events of unusable voxels
        totals_by_step = {
            "voxels": np.count_nonzero(usable, axis=(2, 3)),
            "non_empty": np.count_nonzero(counts, axis=(2, 3)),
            "events": counts.sum(axis=(2, 3), dtype=np.int64),
        }
        counts[~usable] = LEFT_OUT
        self.arrays.write(COUNT, days.month, days.first_day, counts)
        columns = {"time": days.starts, **totals_by_step}
        table = pd.DataFrame({key: each[days.has_weather] for key, each in columns.items()})
        return ChunkTotals(table, gaps, extremes)

    def _fit(self, name: str, values: np.ndarray, extremes: Extremes) -> np.ndarray:
        """If a marker is what the transform cannot take, the transform is not to blame."""
        try:
            return fit_for_transform(name, self.covariates[name], values)
        except InputError:
            source, starts = self.sources[name], np.array([start for _, start in extremes])
            if not isinstance(source, CovariateSource):
                raise
            hours = self.calendar.period_hours
            markers = source.markers(self.arrays.grid, starts, hours, never_negative=True)
            if min(markers, default=0) >= 0:
                raise
            cause = (
                f"Covariate '{name}' holds {listed(markers)}, which may mark a missing value, and "
                f"where {self.covariates[name].transform} is not defined."
            )
            advice = marker_advice(source, markers)
            raise InputError(Notice("outside_transform", cause, *advice, covariate=name)) from None
