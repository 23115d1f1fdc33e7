"""Which rows count as events: ground strikes by default, and whatever `keep` asks for."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa

from zdsub.readers.events.column_names import meaning, words
from zdsub.readers.events.coordinates import parse_numbers
from zdsub.readers.events.table import as_text
from zdsub.readers.events.thresholds import NumberTest, number_test

GLM_QUALITY = "flash_quality_flag"

_MOST_FLAG_VALUES = 5  # A column with more different values is no flag.
_IN_CLOUD = "cloud discharge"
_TRUTHS = dict.fromkeys(["true", "t", "yes", "y", "vrai", "oui", "wahr", "ja", "si"], "1")
_TRUTHS |= dict.fromkeys(["false", "f", "no", "n", "faux", "non", "falsch", "nein"], "0")
_GROUND = re.compile(
    r"g|c[2t]?g|(cloud(to|2)?)?ground|(nuage)?sol|(wolke)?(erde|boden)|(nubea?)?tierra"
)
_CLOUD = re.compile(
    r"i?c|c[2t]?c|(in|intra|inter)?(cloud|nuage|nube|wolke)|cloud(to|2)?(cloud|air)"
)
_QUALIFIERS = re.compile(
    r"(neg|pos)(ati|iti)?(ve|f|vo?)?|strokes?|strikes?|flash(es)?|pulses?|lightning|discharges?|blitz"
)


def canonical(value: object) -> str:
    """One spelling for a value, so that "G" matches "g", 1.0 matches 1, and False matches 0."""
    text = str(value).strip().casefold()
    try:
        return format(float(text.replace(",", ".")) + 0.0, ".17g")
    except ValueError:
        return _TRUTHS.get(text, text)


def _is_ground_flag(kind: str, text: str) -> bool | None:
    return {"0": kind == "cloud", "1": kind == "ground"}.get(canonical(text))


@lru_cache(maxsize=4096)
def _is_ground_type(text: str) -> bool | None:
    """Such as "G", "CLOUD_STROKE" or "Negative Cloud to Ground (CG)"."""
    word = _QUALIFIERS.sub("", "".join(words(re.sub(r"(?<=\w) ?\(.*", "", text[:80]))))
    if _GROUND.fullmatch(word):
        return True
    return False if _CLOUD.fullmatch(word) else None


@dataclass(frozen=True)
class RowFilter:
    """`test` tells from a cell of `column` whether to keep the row; None if it cannot tell."""

    column: str
    test: Callable[[str], bool | None]
    reason: str
    numbers: NumberTest | None = None
    """Keeps further rows, by the numbers in their cells."""

    def apply(self, column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        """Which rows are set aside, and which are unreadable."""
        coded = as_text(column).dictionary_encode()
        verdicts = [self.test(text) for text in coded.dictionary.to_pylist()]
        codes = coded.indices.to_numpy()
        refused = np.array([verdict is False for verdict in verdicts], bool)
        if self.numbers:
            refused &= ~self.numbers(parse_numbers(coded.dictionary))
        return refused[codes], np.array([verdict is None for verdict in verdicts], bool)[codes]


def keep_filter(column: str, values: Sequence[object]) -> RowFilter:
    """The filter for one entry of `keep`. A threshold also keeps the cells that spell it out."""
    wanted, reason = {canonical(value) for value in values}, f"not chosen by keep ({column})"
    return RowFilter(column, lambda text: canonical(text) in wanted, reason, number_test(values))


class FlagFound(Exception):
    """A column has turned out to be the flag, so the files must be read again."""


@dataclass
class FlagEvidence:
    """Under most names, a lone G or C could be a grade, and CG alone a country.

    Such a column is the flag of every file once it has shown both kinds, in whatever files.
    """

    kinds: dict[str, set[bool | None]] = field(default_factory=dict)
    passed_over: set[str] = field(default_factory=set)

    def is_flag(self, name: str, cells: Iterable[str]) -> bool:
        """Takes these cells into account. Raises FlagFound if that changes an earlier answer."""
        kinds = self.kinds.setdefault(name, set())
        kinds |= {_is_ground_type(cell) for cell in cells if cell}
        if not {True, False} <= kinds:
            self.passed_over.add(name)
            return False
        if name in self.passed_over:
            self.passed_over.clear()
            raise FlagFound
        return True


def find_flag(
    sample: dict[str, list[str]], evidence: FlagEvidence
) -> tuple[RowFilter | None, list[str]]:
    """The column that tells ground strikes from cloud discharges, or else those to watch."""
    if GLM_QUALITY in sample:
        reason = "flash of degraded quality"
        return RowFilter(GLM_QUALITY, lambda text: canonical(text) == "0", reason), []
    coded = []
    for name, cells in sample.items():
        filled, kind = [cell for cell in cells if cell], meaning(name)
        if kind in ("cloud", "ground") and _reads_most(partial(_is_ground_flag, kind), filled):
            return RowFilter(name, partial(_is_ground_flag, kind), _IN_CLOUD), []
        if _reads_most(_is_ground_type, filled):
            is_spelt_out = any("cloud" in cell.lower() for cell in filled)
            if kind in ("cloud", "ground", "type") or "type" in name.lower() or is_spelt_out:
                return RowFilter(name, _is_ground_type, _IN_CLOUD), []
            if all(_is_ground_type(cell) is not None for cell in filled):
                coded.append(name)
    for name in coded:
        if evidence.is_flag(name, sample[name]):
            return RowFilter(name, _is_ground_type, _IN_CLOUD), []
    return None, coded


def _reads_most(test: Callable[[str], bool | None], cells: list[str]) -> bool:
    return 2 * sum(test(cell) is not None for cell in cells) > len(cells)


def possible_flags(sample: dict[str, list[str]]) -> dict[str, list[str]]:
    """Columns named like a flag, with a few values whose meaning differs between networks."""
    named = (
        name
        for name in sample
        if meaning(name) in ("type", "cloud", "ground")
        or re.search("(stroke|strike|flash)type", name.lower())
    )
    values = {name: sorted(set(filter(None, sample[name]))) for name in named}
    # A single word, such as type "hail", hides no choice; a single code or a blank may.
    return {
        name: found
        for name, found in values.items()
        if 2 <= len(found) <= _MOST_FLAG_VALUES
        or (len(found) < 2 and all(map(str.isdecimal, found)))
    }
