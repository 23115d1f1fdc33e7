"""Covariates that are computed during a build: built-in terrain, and those derived from others.

A derived covariate is a product, the length of a vector or of a difference of two vectors (as wind
shear is), the change since the period before, or a mean or maximum over a square of cells.

It is computed from its inputs after they have been brought to the dataset's cells and periods, and
before any transform. So a product is that of two period values, and not the period's mean of the
product; likewise a length. A gap in any input of a product, a length or a change is a gap in the
result.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Protocol

import numpy as np

from zdsub.catalog.covariates import Aggregate, Derivation
from zdsub.errors import InputError
from zdsub.grid import Grid
from zdsub.neighbourhoods import neighbourhood_max, neighbourhood_mean


class Source(Protocol):
    """What a build needs of a covariate. `readers.weather.CovariateSource` describes it."""

    units: str
    long_name: str
    standard_name: str
    is_static: bool
    aggregate: Aggregate | None
    notes: list[str]

    def covered(self, period_hours: int, day_start: int = 0) -> np.ndarray: ...

    def read(self, grid: Grid, starts: np.ndarray, period_hours: int) -> np.ndarray: ...

    def read_static(self, grid: Grid) -> np.ndarray: ...


class BuiltinSource(Source):
    def __init__(self, values: np.ndarray, attributes: Mapping[str, str]) -> None:
        self.units, self.long_name = attributes["units"], attributes["long_name"]
        self.standard_name = attributes.get("standard_name", "")
        self.is_static, self.aggregate, self.notes = True, None, []
        self._values = values

    def covered(self, period_hours: int, day_start: int = 0) -> np.ndarray:
        raise TypeError("Terrain has no periods.")

    def read(self, grid: Grid, starts: np.ndarray, period_hours: int) -> np.ndarray:
        raise TypeError("Terrain has no periods: use read_static.")

    def read_static(self, grid: Grid) -> np.ndarray:
        return self._values


class DerivedSource(Source):
    """Works on its inputs' values for whole periods and cells, before any transform."""

    def __init__(self, name: str, derivation: Derivation, sources: Mapping[str, Source]) -> None:
        self._derivation = derivation
        self._inputs = [sources[each] for each in derivation.inputs]
        self._covered: dict[tuple[int, int], np.ndarray] = {}
        self.long_name, self.standard_name = derivation.describe(), ""
        self.is_static = all(source.is_static for source in self._inputs)
        self.aggregate, self.notes = None, []
        units = [source.units for source in self._inputs]
        self.units = " · ".join(filter(None, units)) if derivation.product else units[0]
        self._conversions = [(1.0, 0.0)] * len(units)
        if derivation.length:
            self._conversions = _conversions(name, derivation.inputs, units)
        if derivation.change:
            if self.is_static:
                raise InputError(
                    f"Covariate '{name}': '{derivation.change}' is fixed in time, so it has no "
                    "change. Name a weather covariate."
                )
            self.notes.append("A period is left out if the one before it has no weather.")

    @property
    def distinct_inputs(self) -> list[Source]:
        return list(dict.fromkeys(self._inputs))

    def covered(self, period_hours: int, day_start: int = 0) -> np.ndarray:
        if (key := (period_hours, day_start)) not in self._covered:
            timed = (s.covered(*key) for s in self.distinct_inputs if not s.is_static)
            starts = reduce(np.intersect1d, timed)
            if self._derivation.change:
                starts = np.intersect1d(starts, starts + np.timedelta64(period_hours, "h"))
            self._covered[key] = starts
        return self._covered[key]

    def read(self, grid: Grid, starts: np.ndarray, period_hours: int) -> np.ndarray:
        return SharedReading([self], grid, period_hours).read(self, starts)

    def read_static(self, grid: Grid) -> np.ndarray:
        return self.read(grid, np.empty(0, "datetime64[ns]"), 0)

    def derive(self, reading: "SharedReading", starts: np.ndarray) -> np.ndarray:
        if self._derivation.change:
            earlier = starts - np.timedelta64(reading.period_hours, "h")
            both = np.union1d(starts, earlier)
            values = reading.read(self._inputs[0], both)
            return values[np.searchsorted(both, starts)] - values[np.searchsorted(both, earlier)]
        fields = {source: reading.read(source, starts) for source in self.distinct_inputs}
        return self._combine([fields[source] for source in self._inputs], reading.grid)

    def _combine(self, fields: list[np.ndarray], grid: Grid) -> np.ndarray:
        derivation = self._derivation
        fields = [
            np.where(np.isinf(field), np.nan, field.astype(np.float64) * scale + offset)
            for field, (scale, offset) in zip(fields, self._conversions, strict=True)
        ]
        if derivation.product:
            result = reduce(np.multiply, fields)
        elif derivation.length:
            vector, other = fields[: len(derivation.length)], fields[len(derivation.length) :]
            result = reduce(np.hypot, map(np.subtract, vector, other) if other else vector)
        else:
            around = neighbourhood_mean if derivation.neighbourhood_mean else neighbourhood_max
            result = around(fields[0], grid, derivation.size)
        return result.astype(np.float32)


class SharedReading:
    """Reads some sources for the same periods, and keeps those that several of them need."""

    def __init__(self, sources: Iterable[Source], grid: Grid, period_hours: int) -> None:
        self.grid, self.period_hours = grid, period_hours
        self._uses = Counter[Source]()
        self._kept: dict[tuple[Source, bytes], np.ndarray] = {}
        wanted = list(sources)
        for source in wanted:
            self._uses[source] += 1
            if self._uses[source] == 1 and isinstance(source, DerivedSource):
                wanted += source.distinct_inputs

    def read(self, source: Source, starts: np.ndarray) -> np.ndarray:
        """The values may be shared, so they must not be changed."""
        if (key := (source, starts.tobytes())) in self._kept:
            return self._kept[key]
        if isinstance(source, DerivedSource):
            values = source.derive(self, starts)
        elif source.is_static:
            values = source.read_static(self.grid)
        else:
            values = source.read(self.grid, starts, self.period_hours)
        if self._uses[source] > 1:
            self._kept[key] = values
        return values


def _conversions(name: str, inputs: tuple[str, ...], units: list[str]) -> list[tuple[float, float]]:
    """A vector's components must share their units, so all take the first one's."""
    from zdsub.readers.weather.units import conversion

    found = []
    for component, own in zip(inputs, units, strict=True):
        converted = conversion(own, units[0]) if own and units[0] else (1.0, 0.0)
        if converted is None:
            raise InputError(
                f"Covariate '{name}': '{inputs[0]}' is in {units[0]} and '{component}' in {own}, "
                "so they cannot be parts of one vector. Check the names."
            )
        found.append(converted)
    return found
