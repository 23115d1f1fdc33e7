"""A view's choices as text, and back, for links and for `zdsub.plot`."""

from collections.abc import Callable, Collection
from datetime import date
from functools import partial
from typing import Any

from zdsub.analysis.within import check_within
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.explore.clustering import DISTANCES_KM, parse_bandwidth
from zdsub.model.options import WholeNumber
from zdsub.periods import YEARS
from zdsub.regions import Region
from zdsub.simulation.study import PRESETS
from zdsub.sites.discs import check_radius

PERIOD = WholeNumber(0, 23, help="The period's first hour.")
AUTOMATIC, _NONE = "auto", "none"
_MONTH = WholeNumber(1, 12, help="A month's number.")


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


def one_of(values: Collection[Any]) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        for value in values:
            if written(value) == text:
                return value
        raise InputError(f"Choose from: {', '.join(map(written, values))}.")

    return parse


def _several(parse: Callable[[str], Any]) -> Callable[[str], tuple]:
    return lambda text: () if text == _NONE else tuple(dict.fromkeys(map(parse, text.split(","))))


def _range(text: str) -> float | None:
    return one_of((0, *DISTANCES_KM))(text) or None


_SWITCHES = ("per_km2", "expected", "dots", "as_l", "all_effects", "guided")
PARSERS: dict[str, Callable[[str], Any]] = {
    "train": DateRanges.parse,
    "test": DateRanges.parse,
    "region": Region.parse,
    "start": _date,
    "end": _date,
    "date": _date,
    "hour": partial(PERIOD.parse, "hour"),
    "place": _place,
    "within": lambda text: text if text in ("cell", "region") else check_within(float(text)),
    "covariates": _several(str),
    "site": str,
    "radius": lambda text: check_radius(float(text)),
    "years": DateRanges.parse,
    "map": one_of(("density", "thunder_days")),
    "month": str,
    "months": _several(partial(_MONTH.parse, "months")),
    "bandwidth": parse_bandwidth,
    "k_range": _range,
    "j_range": _range,
    "edges": one_of(("border", "translation")),
    "pattern": str,
    "skill": one_of(("curves", "strata", "verify")),
    "details": one_of(("coefficients", "path", "strata", "residuals")),
    "process": one_of(("poisson", "clustered")),
    "study_pi0": one_of(PRESETS["quick"].pi0),
    **dict.fromkeys(_SWITCHES, one_of((False, True))),
}
"""Each raises a ValueError for text that it cannot read."""


def written(value: Any) -> str:
    if value is None:
        return AUTOMATIC
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, DateRanges | Region):
        return value.to_text()
    if isinstance(value, tuple):
        return ",".join(written(part) for part in value) or _NONE
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
