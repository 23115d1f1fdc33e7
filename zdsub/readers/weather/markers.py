"""Numbers that stand for a missing value, though their files do not say so.

They are looked for at the files' own points, since an average hides them. Three kinds are
suspected: a customary code, such as -999, well beyond all other values; any other large number that
repeats and is twice the size of all others; and one or two whole negative numbers, such as -1, in a
field that is otherwise never negative. Zero is never suspected.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from zdsub.notices import Setting
from zdsub.readers.weather.fields import Field, Loader, Window

_TOLERANCE = 1e-4  # relative: packing moves a marker a little
_EITHER_SIGN = (888, 999, 999.9, 8888, 9999, 32767, 65535, 99999, 999999, 9999999, 1e10)
_CODES = (*_EITHER_SIGN, *(-code for code in _EITHER_SIGN), -99, -99.9, -99.99, 255)
_KEPT = 16  # distinct values at each end
_FEWEST_OTHERS = 10  # distinct values: fewer may be classes, or a mask
_FEWEST_REPEATS = 3
_FULL = 100  # a percentage may well jump to it
_NONE_ABOVE = -10  # Such as -1 means "none", and such as -999 "unknown".
_PACKED_ZERO = -0.1


def is_any(values: np.ndarray, markers: Sequence[float]) -> np.ndarray:
    found = np.zeros(values.shape, bool)
    for marker in markers:
        found |= np.abs(values - marker) <= _TOLERANCE * abs(marker)
    return found


def means_none(markers: Sequence[float]) -> bool:
    return all(_NONE_ABOVE < marker < 0 for marker in markers)


def listed(markers: Sequence[float]) -> str:
    return " and ".join(f"{marker:g}" for marker in markers)


def missing_setting(markers: Sequence[float]) -> Setting:
    numbers = [int(each) if float(each).is_integer() else each for each in markers]
    return Setting("missing", numbers if len(numbers) > 1 else numbers[0])


class Tally:
    """The lowest and the highest values that were seen, and how often each was."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()

    def watching(self, load: Loader) -> Loader:
        return lambda addresses, window: self.add(load(addresses, window))

    def add(self, values: np.ndarray) -> np.ndarray:
        distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
        ends = np.ones(len(distinct), bool)
        ends[_KEPT:-_KEPT] = False
        self._counts.update(dict(zip(distinct[ends].tolist(), counts[ends].tolist(), strict=True)))
        return values

    def markers(self, *, never_negative: bool = False) -> list[float]:
        values = np.array(sorted(self._counts))
        rest = values[~is_any(values, _CODES)]
        low, high = rest[[0, -1]] if rest.size else (0, np.inf)
        found = [
            code
            for code in _CODES
            if not low - abs(code) / 3 <= code <= high + abs(code) / 3
            and is_any(values, [code]).any()
        ]
        is_varied = len(rest) > _FEWEST_OTHERS
        if is_varied:
            *_, second, largest = sorted(rest.tolist(), key=abs)
            is_far = abs(largest) > max(2 * abs(second), _FULL)
            if is_far and self._counts[largest] >= _FEWEST_REPEATS:
                found.append(largest)
                rest = rest[rest != largest]
        below = rest[rest < _PACKED_ZERO].tolist()
        # Whole degrees Celsius may end at -1 too.
        if (never_negative or (is_varied and (rest % 1).any())) and len(below) <= 2:
            whole = all(is_any(np.array(each), [round(each)]) for each in below)
            repeat = all(self._counts[each] >= _FEWEST_REPEATS for each in below)
            if whole and (repeat or never_negative) and len(below) < len(rest):
                found += map(round, below)
        return sorted({float(f"{each:.7g}") for each in found})


@dataclass(frozen=True)
class _MaskingLoader:
    load: Loader
    markers: Sequence[float]

    def __call__(self, addresses: np.ndarray, window: Window) -> np.ndarray:
        values = self.load(addresses, window)
        return np.where(is_any(values, self.markers), np.float32("nan"), values)


def masked(fields: Sequence[Field], markers: Sequence[float] | None) -> Sequence[Field]:
    """The fields with NaN for these numbers."""
    if not markers:
        return fields
    return [replace(each, load=_MaskingLoader(each.load, markers)) for each in fields]


@dataclass(frozen=True)
class Floor:
    """Takes negative codes out of new weather, where a saved model's transform could not bear them.

    It remembers what it met, so it serves only within one process.
    """

    highest: float  # of the values that the transform cannot take
    as_zero: set[float] = field(default_factory=set)
    as_missing: set[float] = field(default_factory=set)

    def under(self, field: Field) -> Field:
        def load(addresses: np.ndarray, window: Window) -> np.ndarray:
            values = field.load(addresses, window)
            if not (values < _PACKED_ZERO).any():
                return values
            for code in _CODES:
                if code < 0 and (is_code := is_any(values, [code])).any():
                    self.as_missing.add(code)
                    values[is_code] = np.nan
            is_none = (values > _NONE_ABOVE) & (values <= self.highest)
            if (lowest := values[is_none].min(initial=0)) < _PACKED_ZERO:
                self.as_zero.add(float(lowest))
            return np.where(is_none, np.float32(0), values)

        return replace(field, load=load)
