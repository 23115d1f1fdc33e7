"""Choices as URL parameters, and back. A value that cannot be used is ignored, with a notice."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, cast

from zdsub.date_ranges import DateRanges
from zdsub.explore.clustering import parse_bandwidth
from zdsub.model.options import MODEL_OPTIONS, ModelOptions, WholeNumber
from zdsub.periods import ALL, YEARS
from zdsub.regions import Region
from zdsub.sites.discs import check_radius
from zdsub.text import short_list, shorten

# Lower than the library's limits, since a server is shared and a browser's integers are short.
MAX_BAGS = 100
MAX_SEED = 2**31 - 1
OPTIONS = MODEL_OPTIONS | {
    name: replace(cast(WholeNumber, MODEL_OPTIONS[name]), high=high)
    for name, high in (("bags", MAX_BAGS), ("seed", MAX_SEED))
}

_PERIOD = WholeNumber(0, 23, help="The period's first hour.")
_EXPECTED = {name: option.expected for name, option in (OPTIONS | {"period": _PERIOD}).items()}
_AUTOMATIC = "auto"


def _model_option(name: str, text: str) -> Any:
    if text == _AUTOMATIC and getattr(ModelOptions, name) is None:
        return None
    return OPTIONS[name].parse(name, text)


def _place(text: str) -> tuple[float, float]:
    lon, lat = map(float, text.split(","))
    if not (abs(lon) <= 720 and abs(lat) <= 90):
        raise ValueError(text)
    return lon, lat


def _date(text: str) -> date:
    day = date.fromisoformat(text)
    if day.year not in YEARS:
        raise ValueError(text)
    return day


_PARSERS: dict[str, Callable[[str], Any]] = {
    "dataset": str,
    "page": str.lower,
    "season": str,
    "period": lambda text: ALL if text == ALL else _PERIOD.parse("period", text),
    **{name: partial(_model_option, name) for name in OPTIONS},
    "train": DateRanges.parse,
    "test": DateRanges.parse,
    "region": Region.parse,
    "start": _date,
    "end": _date,
    "date": _date,
    "hour": partial(_PERIOD.parse, "hour"),
    "place": _place,
    "bandwidth": parse_bandwidth,
    "site": str,
    "radius": lambda text: check_radius(float(text)),
    "years": DateRanges.parse,
    "map": str,
}
NAMES = tuple(_PARSERS)
CONTROLS = (
    *("per_km2", "skill", "expected", "dots", "month"),
    *("months", "k_range", "j_range", "edges", "as_l", "pattern", "covariates"),
    *("all_effects", "details", "guided", "process", "study_pi0"),
)
"""Choices that one page alone follows. They stay texts until its widget reads them."""


def _is_known(name: str) -> bool:
    """Besides ours, the names that Panel, Bokeh and a login add."""
    return name in (*NAMES, *CONTROLS, "theme", "code", "state") or name.startswith("bokeh-")


def read_query(query: Mapping[str, str]) -> tuple[dict[str, Any], list[str]]:
    """The values that could be read, and a notice for each of the others."""
    values, notices = {}, []
    for name, parse in _PARSERS.items():
        if not query.get(name):
            continue
        try:
            values[name] = parse(query[name])
        except ValueError:
            reason = f"it must be {_EXPECTED[name]}" if name in _EXPECTED else "it cannot be read"
            notices.append(f"The link's {name} '{shorten(query[name])}' was ignored: {reason}.")
    if controls := {name: query[name] for name in CONTROLS if query.get(name)}:
        values["controls"] = controls
    if unknown := [shorten(name, 30) for name in query if not _is_known(name)]:
        notices.append(f"The link's {short_list(unknown)} was ignored: there is no such setting.")
    if values.get("start", date.min) > values.get("end", date.max):
        del values["start"], values["end"]
        notices.append("The link's dates were ignored: they end before they start.")
    return values, notices


def write_query(values: Mapping[str, Any]) -> dict[str, str]:
    return {name: written(value) for name, value in values.items()}


def written(value: Any) -> str:
    if value is None:
        return _AUTOMATIC
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, DateRanges | Region):
        return value.to_text()
    if isinstance(value, tuple):
        return ",".join(written(part) for part in value)
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
