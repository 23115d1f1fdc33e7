"""Columns that a read passes over, though their values look like a cloud flag or a count."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from zdsub.epochs import SECOND
from zdsub.periods import YEARS
from zdsub.readers.events.column_names import meaning, words
from zdsub.readers.events.columns import NO_EVENTS, Sample, parse_counts
from zdsub.readers.events.row_filters import canonical
from zdsub.readers.events.table import as_text

_RAREST_KIND = 0.02  # of the rows. One discharge in ten or twenty reaches the ground
_FEWEST_ROWS = 20  # for their values to show a pattern
_MINUTE = 60 * SECOND
_CODE = re.compile(r"\d|[^\W\d_][^\d]{0,30}")
_SIGN = re.compile(r"(?i)(pos|neg)\w*")
_OTHER_KINDS = re.compile(r"\b(pol|polari\w+|sign|st|state|country|county|region|source|network)\b")


class TwoKinds:
    """Finds the columns that sort all of a table's rows into two kinds, as a flag does."""

    def __init__(self, sample: Sample) -> None:
        self._tallies: dict[str, Counter[str]] = {
            name: Counter()
            for name, cells in sample.items()
            if _are_codes(cells)
            and any(cells)
            and not meaning(name)
            and not _OTHER_KINDS.search(" ".join(words(name)))
        }
        self.columns = list(self._tallies)

    def add(self, columns: dict[str, pa.Array]) -> None:
        for name, tally in list(self._tallies.items()):
            cells, rows = as_text(columns[name]).value_counts().flatten()
            tally.update(dict(zip(cells[:4].to_pylist(), rows[:4].to_pylist(), strict=True)))
            if not _are_codes(tally):
                del self._tallies[name]

    def found(self) -> dict[str, list[str]]:
        """Each with its two values. Other codes than yes and no must repeat, to be codes at all."""
        found = {}
        for name, tally in self._tallies.items():
            values = sorted(filter(None, tally))
            fewest = 1 if set(map(canonical, values)) == {"0", "1"} else 2
            fewest = max(fewest, round(_RAREST_KIND * tally.total()))
            if len(values) == 2 and all(tally[value] >= fewest for value in values):
                found[name] = values
        return found


def _are_codes(cells: Iterable[str]) -> bool:
    values = set(cells) - {""}
    return len(values) <= 2 and all(
        _CODE.fullmatch(canonical(value)) and not _SIGN.fullmatch(value) for value in values
    )


def like_counts(sample: Sample, time: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> list[str]:
    """The columns of whole numbers, if these first events look like cells and periods.

    Single events have many such columns too, so the rows must have round times, and either lie on
    a lattice or have 1 as their commonest number.
    """
    is_short = len(time) < _FEWEST_ROWS
    is_lattice = not is_short and all(2 * len(np.unique(x)) <= len(time) for x in (lon, lat))
    if not len(time) or (time % (_MINUTE if is_lattice else 5 * _MINUTE)).any():
        return []
    found = []
    for name, cells in sample.items():
        numbers = parse_counts(pa.array([cell for cell in cells if cell], pa.string()))
        if meaning(name) or NO_EVENTS.search(" ".join(words(name))) or not _are_amounts(numbers):
            continue
        if is_short or is_lattice or Counter(numbers.tolist()).most_common(1)[0][0] == 1:
            found.append(name)
    return found


def _are_amounts(numbers: np.ndarray) -> bool:
    """Whole numbers that vary, and are no flag, no years and no numbering of the rows."""
    if not len(numbers) or not ((numbers >= 0) & (numbers == np.floor(numbers))).all():
        return False
    steps = np.diff(numbers)
    is_numbering = (steps == 1).all() or (len(numbers) >= _FEWEST_ROWS and (steps >= 0).all())
    are_years = YEARS[0] <= numbers.min() and numbers.max() <= YEARS[-1]
    return bool(steps.any() and numbers.max() > 1 and not is_numbering and not are_years)
