"""Which rows count as events: ground strikes by default, and whatever `keep` asks for."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from zdsub.readers.events.column_names import meaning, words
from zdsub.readers.events.table import as_text

GLM_QUALITY = "flash_quality_flag"

_TRUTHS = dict.fromkeys(["true", "t", "yes", "y", "vrai", "oui", "wahr", "ja", "si"], "1")
_TRUTHS |= dict.fromkeys(["false", "f", "no", "n", "faux", "non", "falsch", "nein"], "0")
_GROUND = {"g", "cg", "ground", "cloudtoground", "cloudground", "sol", "nuagesol"}
_CLOUD = {"c", "ic", "cc", "cloud", "intracloud", "incloud", "cloudtocloud", "nuage", "intranuage"}


def canonical(value: object) -> str:
    """One spelling for a value, so that "G" matches "g", 1.0 matches 1, and False matches 0."""
    text = str(value).strip().casefold()
    try:
        return format(float(text.replace(",", ".")) + 0.0, ".17g")
    except ValueError:
        return _TRUTHS.get(text, text)


def _is_ground_flag(kind: str, text: str) -> bool | None:
    return {"0": kind == "cloud", "1": kind == "ground"}.get(canonical(text))


def _is_ground_type(text: str) -> bool | None:
    word = "".join(words(text))
    return True if word in _GROUND else False if word in _CLOUD else None


@dataclass(frozen=True)
class RowFilter:
    """`test` tells from a cell of `column` whether to keep the row; None if it cannot tell."""

    column: str
    test: Callable[[str], bool | None]
    reason: str

    def apply(self, column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        """Which rows are set aside, and which are unreadable."""
        coded = as_text(column).dictionary_encode()
        verdicts = [self.test(text) for text in coded.dictionary.to_pylist()]
        codes = coded.indices.to_numpy()
        refused = np.array([verdict is False for verdict in verdicts], bool)
        return refused[codes], np.array([verdict is None for verdict in verdicts], bool)[codes]


def keep_filter(column: str, values: Iterable[object]) -> RowFilter:
    """The filter for one entry of `keep`."""
    wanted = {canonical(value) for value in values}
    return RowFilter(
        column, lambda text: canonical(text) in wanted, f"not chosen by keep ({column})"
    )


def find_flag(sample: dict[str, list[str]]) -> RowFilter | None:
    """The column that tells ground strikes from cloud discharges, by its name and its values."""
    if GLM_QUALITY in sample:
        return RowFilter(
            GLM_QUALITY, lambda text: canonical(text) == "0", "flash of degraded quality"
        )
    for name, cells in sample.items():
        filled = [cell for cell in cells if cell]
        kind = meaning(name)
        tests: list[Callable[[str], bool | None]] = []
        if kind in ("cloud", "ground"):
            tests.append(partial(_is_ground_flag, kind))
        # Under another name, a lone G or C could be a grade, and CG alone a country.
        if kind in ("cloud", "ground", "type") or "type" in words(name) or _has_both(set(filled)):
            tests.append(_is_ground_type)
        for test in tests:
            if 2 * sum(test(cell) is not None for cell in filled) > len(filled):
                return RowFilter(name, test, "cloud discharge")
    return None


def _has_both(values: set[str]) -> bool:
    return len(values) <= 6 and {_is_ground_type(value) for value in values} == {True, False}


def possible_flags(sample: dict[str, list[str]]) -> dict[str, list[str]]:
    """Columns named like a flag, with a few values whose meaning differs between networks."""
    named = (name for name in sample if meaning(name) in ("type", "cloud", "ground"))
    values = {name: sorted(set(filter(None, sample[name]))) for name in named}
    # A single word, such as type "hail", hides no choice; a single code or a blank may.
    return {
        name: found
        for name, found in values.items()
        if 2 <= len(found) <= 5 or (len(found) < 2 and all(map(str.isdecimal, found)))
    }
