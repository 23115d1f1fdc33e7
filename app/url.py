"""Choices as URL parameters, and back. A value that cannot be used is ignored, with a notice."""

import math
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

from zdsub.analysis.model_spec import parse_penalty, parse_share
from zdsub.errors import InputError
from zdsub.grid import Bounds, normalise_bounds
from zdsub.periods import ALL, YEARS
from zdsub.text import shorten

# Lower than the library's limit, since a server is shared.
MAX_BAGS = 100
MAX_SEED = 2**31 - 1

_AUTOMATIC = "auto"
_BOX = "box:"


def _whole_number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and low <= int(text) <= high):
            raise InputError(f"it must be a whole number from {low} to {high:,}")
        return int(text)

    return parse


def _share(text: str) -> float:
    try:
        return parse_share(text, "it")
    except InputError:
        raise InputError("it must be a share above 0 and at most 1, such as 0.001") from None


def _names(text: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for name in text.split(",") if name))


def _region(text: str) -> str | Bounds:
    if not text.startswith(_BOX):
        return text
    west, south, east, north = map(float, text.removeprefix(_BOX).split(","))
    return normalise_bounds((west, south, east, north))


def _date(text: str) -> date:
    day = date.fromisoformat(text)
    if day.year not in YEARS:
        raise ValueError(text)
    return day


def _finite(text: str) -> float:
    if not math.isfinite(float(text)):
        raise ValueError(text)
    return float(text)


_PARSERS: dict[str, Callable[[str], Any]] = {
    "dataset": str,
    "page": str.lower,
    "season": str,
    "period": lambda text: ALL if text == ALL else _whole_number(0, 23)(text),
    "method": str,
    "pi0": lambda text: None if text == _AUTOMATIC else _share(text),
    "pi1": _share,
    "bags": _whole_number(1, MAX_BAGS),
    "seed": _whole_number(0, MAX_SEED),
    "engine": str,
    "sampling": str,
    "without": _names,
    "splines": _names,
    "penalty": parse_penalty,
    "l1_ratio": _finite,
    "region": _region,
    "start": _date,
    "end": _date,
}
NAMES = tuple(_PARSERS)


def read_query(query: Mapping[str, str]) -> tuple[dict[str, Any], list[str]]:
    """The values that could be read, and a notice for each of the others."""
    values, notices = {}, []
    for name, parse in _PARSERS.items():
        if not query.get(name):
            continue
        try:
            values[name] = parse(query[name])
        except ValueError as error:
            explained = isinstance(error, InputError) and str(error).startswith("it must")
            reason = error if explained else "it cannot be read"
            notices.append(f"The link's {name} '{shorten(query[name])}' was ignored: {reason}.")
    if values.get("start", date.min) > values.get("end", date.max):
        del values["start"], values["end"]
        notices.append("The link's dates were ignored: they end before they start.")
    return values, notices


def write_query(values: Mapping[str, Any]) -> dict[str, str]:
    return {name: _written(name, value) for name, value in values.items()}


def _written(name: str, value: Any) -> str:
    if value is None:
        return _AUTOMATIC
    if isinstance(value, tuple):
        return (_BOX if name == "region" else "") + ",".join(_written("", part) for part in value)
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
