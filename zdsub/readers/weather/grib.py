"""GRIB 1 and 2, message by message, so that any mixture of levels and steps is reachable.

The index stays in memory and travels with the covariate: nothing is written beside the data.
"""

import calendar
import re
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import eccodes
import numpy as np
from cachetools import LRUCache, cached

from zdsub.periods import YEARS
from zdsub.progress import report_progress
from zdsub.readers.weather import limits
from zdsub.readers.weather.fields import PRESSURE, RECORD, UNKNOWN, UNUSABLE, Field
from zdsub.readers.weather.grib_messages import (
    GribLoader,
    Message,
    message_places,
    opened,
    split,
    without_grid,
)
from zdsub.readers.weather.known_variables import STEP_TYPES, is_accumulated
from zdsub.readers.weather.mesh import LonLatMesh, Mesh, mesh_of_points
from zdsub.readers.weather.units import times_seconds
from zdsub.readers.weather.variable_choice import INCIDENTAL, LAYER

_SURFACE_TYPES = ("surface", "meanSea", "entireAtmosphere", "atmosphereSingleLayer")
_ALONG_GRID = "This wind is along the file's own grid, not east or north."
_REANALYSES = ("ea", "l5", "ei", "e4", "rr")  # ERA5, ERA5-Land, ERA-Interim, ERA-40, regional
_MANY_MESSAGES = 500  # Fewer are indexed too fast to show progress.
_ISOBARIC, _NO_SURFACE = 100, 255
# Every other key of section 4 is a qualifier, so that templates need not be known one by one.
_NOT_QUALIFIERS = re.compile(
    r"section|template|padding|^parameter|^(nv|pv|nlev)$|vgrid|fixedsurface|^scalefactor"
    r"|time|cutoff|modelversion|missing|ensemble|perturbation|totalnumber|background",
    re.IGNORECASE,
)
_LOCAL_KEYS = ("lowerThreshold", "upperThreshold", "quantile", "directionNumber", "frequencyNumber")
# Analyses, forecasts and members continue one another; errors, means and spreads do not.
_ORDINARY = {
    "typeOfGeneratingProcess": ("0", "1", "2", "4"),
    "marsType": ("an", "fc", "cf", "pf", "fg", "ia", "4v"),
}


def _scaled(message: Message, name: str) -> str:
    """GRIB 2 gives a fraction as a whole number and a power of ten."""
    values, powers = (message.codes(f"{part}Of{name}") for part in ("scaledValue", "scaleFactor"))
    pairs = zip(values, powers or [0] * len(values), strict=False)
    return "_".join(f"{value / 10.0**power:.10g}" for value, power in pairs)


def _surface(message: Message, which: str) -> float | None:
    kind = message.get(f"typeOf{which}FixedSurface", _NO_SURFACE, int)
    if kind == _NO_SURFACE or not (value := _scaled(message, f"{which}FixedSurface")):
        return None
    return float(value) / (100 if kind == _ISOBARIC else 1)


def read_level(message: Message) -> tuple[str, float, float | None]:
    """The type of level, the level, and the other bound if it is a layer."""
    level_type, level = message.get("typeOfLevel", ""), message.get("level", np.nan, float)
    if level_type in _SURFACE_TYPES:
        return level_type, np.nan, None
    if level_type == "isobaricInPa":
        level_type, level = PRESSURE, level / 100
    if message.get("edition") == 1:
        other = message.get("bottomLevel", kind=float) if level_type != PRESSURE else None
    else:
        other = _surface(message, "Second")
        if level_type.startswith("isobaric"):
            level = _surface(message, "First") or level  # ecCodes cuts it to whole hectopascals.
    level = float(f"{level:.10g}")
    return level_type, level, None if other == level else other


# Only called on an open message, and so under the lock of ecCodes.
@cached(
    LRUCache(64),
    key=lambda message: tuple(
        message.get(key) for key in ("edition", "productDefinitionTemplateNumber", "section4Length")
    ),
)
def _template_keys(message: Message) -> list[str]:
    keys = message.stored_keys()
    if message.get("edition") == 1 or "section5Length" not in keys:
        return []
    section = keys[keys.index("section4Length") : keys.index("section5Length")]
    return [key for key in dict.fromkeys(section) if not _NOT_QUALIFIERS.search(key)]


def read_qualifiers(message: Message, level: float, other_bound: float | None) -> dict[str, str]:
    """Under the names that ecCodes gives them."""
    found = {"stepType": message.get("stepType", "")}
    if other_bound is not None:
        found[LAYER] = f"{level:g}-{other_bound:g}"
    if message.get("typeOfLevel") == "unknown":
        keys = ("indicatorOfTypeOfLevel", "typeOfFirstFixedSurface", "typeOfSecondFixedSurface")
        found["surfaces"] = "-".join(str(code) for key in keys for code in message.codes(key))
    for key in _template_keys(message):
        if name := key.partition("scaledValueOf")[2]:
            found[name[0].lower() + name[1:]] = _scaled(message, name)
        else:
            found[key] = "_".join(map(str, message.codes(key)))
    for key in ("marsType", *_LOCAL_KEYS, *INCIDENTAL):
        if key not in found:
            found[key] = str(message.get(key, "")).replace(":", "_")
    return {key: text for key, text in found.items() if text not in ("", *_ORDINARY.get(key, ()))}


@dataclass
class _Series:
    """The messages of one field, as they are met."""

    description: dict[str, Any]
    records: list[tuple] = field(default_factory=list)
    places: list[tuple[int, int, int]] = field(default_factory=list)
    members: set[int] = field(default_factory=set)


# Only called on an open message, and so under the lock of ecCodes.
@cached(LRUCache(8), key=lambda message: message.get("md5GridSection"))
def _mesh(message: Message) -> Mesh | None:
    grid_type = message.get("gridType")
    if grid_type == "reduced_gg" and message.get("global"):
        lengths = message.array("pl")
        width = int(lengths.max())
        limits.check_size("points in a field", width * len(lengths), limits.MAX_FIELD_POINTS)
        latitudes = message.array("latitudes")[np.cumsum(lengths) - 1]
        return LonLatMesh.of(np.arange(width) * 360 / width, latitudes)
    points = message.get("numberOfDataPoints", 0)
    limits.check_size("points in a field", points, limits.MAX_FIELD_POINTS)
    if message.get("Ni", 0) * message.get("Nj", 0) != points or not points:
        return None
    if message.get("alternativeRowScanning"):
        message.set("alternativeRowScanning", 0)  # Values are put in this order as they are read.
    try:
        return mesh_of_points(message.plane("longitudes"), message.plane("latitudes"))
    except eccodes.CodesInternalError:  # It can read some grids whose points it cannot place.
        return None


def _parameter(message: Message) -> tuple[int, ...]:
    if message.get("edition") == 1:
        return message.get("table2Version"), message.get("indicatorOfParameter", kind=int)
    keys = ("discipline", "parameterCategory", "parameterNumber")
    return tuple(code for key in keys if (code := message.get(key, kind=int)) is not None)


def _problem(message: Message, grid: str) -> str:
    if _mesh(message) is None:
        return f"is on a grid of type {grid}: ask for a latitude-longitude grid"
    if message.get("packingType", "unknown") == "unknown":
        return "uses a GRIB template that ecCodes does not know: ask for it in another format"
    return ""


def _from_code_table(message: Message) -> tuple[str, str]:
    """The WMO's name and units of a parameter. ecCodes gives the bare number of a local one."""
    name, units = (str(message.get(f"parameter{key}", "")) for key in ("Name", "Units"))
    if message.get("edition") == 1 or re.fullmatch(r"\d*|unknown|Missing|Reserved.*", name):
        return "", ""
    return name, "" if units in ("unknown", "-") else units


def _describe(message: Message, qualifiers: dict[str, str], grid: str) -> dict[str, Any]:
    def text(key: str) -> str:
        value = str(message.get(key, ""))
        return "" if value in ("unknown", "~") else value

    name = text("cfVarName") or text("shortName") or "_".join(map(str, ("p", *_parameter(message))))
    statistic = STEP_TYPES.get(text("stepType"), "instant")
    long_name, units = (text("name"), text("units")) if text("name") else _from_code_table(message)
    units = times_seconds(units) if statistic == "total" else units
    if "probabilityType" in qualifiers:
        # The chance of an amount is no amount: one interval's is never taken from another's.
        units, statistic = "%", "instant" if statistic == "instant" else "extreme"
    elif statistic == "instant" and is_accumulated(name, text("name"), "", units):
        statistic, qualifiers = "total", qualifiers | {"stepType": "accum"}
    along_grid = (
        name in ("u", "v", "u10", "v10")
        and message.get("uvRelativeToGrid")
        and not text("gridType").startswith(("regular", "reduced", "mercator"))
    )
    return {
        "name": name,
        "aliases": (text("shortName"),),
        "mesh": _mesh(message) or UNUSABLE,
        "units": units,
        "long_name": long_name,
        "standard_name": text("cfName"),
        "qualifiers": qualifiers,
        "statistic": statistic,
        "centre": text("centre"),
        "from_reanalysis": text("marsClass") in _REANALYSES,
        "notes": (_ALONG_GRID,) if along_grid else (),
        "problem": _problem(message, grid),
    }


def _times(message: Message) -> tuple[int, int, int]:
    """Valid time, start of the interval, and run. Files of constants often have no real date."""
    try:
        parts = (message.get(key) for key in ("year", "month", "day", "hour", "minute"))
        moment = datetime(*parts)
    except (ValueError, TypeError):
        return UNKNOWN, UNKNOWN, UNKNOWN
    if moment.year not in YEARS:
        return UNKNOWN, UNKNOWN, UNKNOWN
    run = calendar.timegm(moment.timetuple())
    if message.get("endStep") is None:  # An observation, such as a satellite's image.
        return run, UNKNOWN, run
    message.set("stepUnits", "s")
    start, end = (run + message.get(key, kind=int) for key in ("startStep", "endStep"))
    return end, UNKNOWN if message.get("stepType") == "instant" else start, run


def _field(series: _Series, path: Path, file: str) -> Field:
    description = series.description
    if len(series.members) > 1:
        description["problem"] = f"has {len(series.members)} ensemble members: save one of them"
    records = np.array(series.records, dtype=RECORD)
    if not records["level"].any() and description["other_bound"] is None:
        records["level"] = np.nan  # Such as the tropopause, which has no number.
    load = GribLoader(path, np.array(series.places))
    return Field(file=file, records=records, load=load, **description)


def _index(found: dict[tuple, _Series], content: bytes, place: tuple, grid: str = "") -> None:
    """Add one message to the series that it continues, or start one."""
    with opened(content) as message:
        if not grid:
            template = message.get("gridDefinitionTemplateNumber", "unknown")
            grid = message.get("gridType") or str(template)
            if message.get("edition") == 2 and message.get("section4Length") is None:
                return _index(found, without_grid(content), place, grid)
        level_type, level, other_bound = read_level(message)
        qualifiers = read_qualifiers(message, level, other_bound)
        key = (*_parameter(message), level_type, message.get("md5GridSection"), *qualifiers.items())
        if key not in found:
            where = {"level_type": level_type, "other_bound": other_bound}
            found[key] = _Series(_describe(message, qualifiers, grid) | where)
        series = found[key]
        series.records.append((*_times(message), level, len(series.places)))
        series.places.append(place)
        series.members.add(message.get("number", 0))


def scan(path: Path, file: str) -> list[Field]:
    found: dict[tuple, _Series] = {}
    places = message_places(path)
    with path.open("rb") as stream:
        for done, (offset, size) in enumerate(places):
            if len(places) > _MANY_MESSAGES and done % 100 == 0:
                report_progress(f"Indexing {file}", done, len(places))
            stream.seek(offset)
            for part, content in enumerate(split(stream.read(size))):
                _index(found, content, (offset, size, part))
    return [_field(series, path, file) for series in found.values()]
