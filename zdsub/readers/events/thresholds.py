"""The values of `keep` that compare numbers: ">=100", "<0" and "1..2"."""

import re
from collections.abc import Callable, Iterable

import numpy as np

_NUMBER = r"\s*([-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_BOUND, _RANGE = re.compile(rf"\s*([<>])(=?){_NUMBER}"), re.compile(rf"{_NUMBER}\.\.{_NUMBER}")
_PLAIN_SIGNS = str.maketrans({"≥": ">=", "≤": "<=", "−": "-"})

NumberTest = Callable[[np.ndarray], np.ndarray]


def number_test(values: Iterable[object]) -> NumberTest | None:
    """Which numbers meet any of these thresholds and ranges. None if there is no such value.

    Either of ">=1" and "<2" would keep every number, so such a pair means those between.
    """
    lows: list[float] = []
    highs: list[float] = []
    spans = []
    for text in (str(value).translate(_PLAIN_SIGNS) for value in values):
        if found := _RANGE.fullmatch(text):
            low, high = sorted(map(_number, found.groups()))
            spans.append((low, high))
        elif found := _BOUND.fullmatch(text):
            limit, is_low = _number(found[3]), found[1] == ">"
            if not found[2]:
                limit = float(np.nextafter(limit, np.inf if is_low else -np.inf))
            (lows if is_low else highs).append(limit)
    if lows and highs and max(lows) <= min(highs):
        spans.append((max(lows), min(highs)))
    else:
        spans += [(low, np.inf) for low in lows] + [(-np.inf, high) for high in highs]
    if not spans:
        return None
    return lambda numbers: np.any([(a <= numbers) & (numbers <= b) for a, b in spans], axis=0)


def _number(text: str) -> float:
    return float(text.replace(",", "."))
