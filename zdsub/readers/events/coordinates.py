"""From a file's position columns to degrees of longitude and latitude."""

import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zdsub.errors import InputError
from zdsub.notices import Notice, Setting
from zdsub.readers.events.table import as_mask, as_text

POINTS = re.compile(r"(?i)(SRID=\d+;)?(MULTI)?POINT\s*Z?M?\s*\(")

_POINT = r"(?i)^(?:SRID=\d+;)?POINT\s*Z?M?\s*\(\s*(?P<x>[^\s)]+)\s+(?P<y>[^\s)]+)[^)]*\)$"
_LONE_POINT = r"(?i)MULTI(POINT\s*Z?M?\s*)\(\s*\(?([^(),]*)\)?\s*\)$"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_ANGLE = (
    r"(?i)^(?P<before>[-+NSEWO]?)\s*(?P<degrees>\d+(?:\.\d+)?)\s*[°º]?"
    r"(?:\s*(?P<minutes>\b[0-5]?\d(?:\.\d+)?)\s*['′’]"
    r"(?:\s*(?P<seconds>[0-5]?\d(?:\.\d+)?)\s*(?:[\x22″”]|'')?)?)?\s*(?P<after>[NSEWO]?)$"
)
# O is west in French and Spanish but east in German, so it is not read.
_HEMISPHERES = {"lon": ("E", "W"), "lat": ("N", "S")}

Projection = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def parse_numbers(column: pa.Array, axis: str | None = None) -> np.ndarray:
    """float64, NaN where unreadable. With an `axis`, 2.97°W and 46°00'52"N are read too."""
    # float32 goes through text, so that 2.3 stays 2.3 and keeps to its side of a cell edge.
    if column.type == pa.float64():
        return column.to_numpy(zero_copy_only=False, writable=True)
    texts = as_text(column)
    try:
        # A failing cast is slow, so the first values decide whether it is worth trying.
        texts[:20].cast(pa.float64())
        return texts.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    except pa.ArrowInvalid:
        texts = pc.replace_substring(texts, ",", ".")
    plain = pc.match_substring_regex(texts, _NUMBER)
    numbers = _floats(pc.if_else(plain, texts, "nan"))
    if (rest := ~as_mask(plain)).any():
        others = pc.replace_substring_regex(texts.filter(rest), "^'?[-−–]", "-")
        others = pc.utf8_ltrim(others, "'")
        numbers[rest] = _angles(others, _HEMISPHERES.get(axis or "", ("+", "-")))
    return numbers


def parse_points(column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """x and y of WKT points. A MULTIPOINT counts if it has only one."""
    texts = pc.replace_substring(as_text(column), "\xa0", " ")
    texts = pc.replace_substring_regex(texts, _LONE_POINT, r"\1(\2)")
    x, y = pc.extract_regex(texts, _POINT).flatten()
    return parse_numbers(x), parse_numbers(y)


def _floats(texts: pa.Array) -> np.ndarray:
    return texts.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def _angles(texts: pa.Array, hemispheres: tuple[str, str]) -> np.ndarray:
    before, *parts, after = pc.extract_regex(texts, _ANGLE).flatten()
    degrees, minutes, seconds = (
        _floats(pc.if_else(pc.equal(part, ""), "0", part)) for part in parts
    )
    marks = pc.utf8_upper(pc.binary_join_element_wise(before, after, ""))
    positive = as_mask(pc.is_in(marks, pa.array(["", "+", hemispheres[0]])))
    negative = as_mask(pc.is_in(marks, pa.array(["-", hemispheres[1]])))
    return np.select([positive, negative], [1.0, -1.0], np.nan) * (
        degrees + minutes / 60 + seconds / 3600
    )


@lru_cache(maxsize=8)
def projection(crs: str) -> tuple[Projection, bool]:
    """The function from `crs`, easting first, to WGS 84 degrees, and whether `crs` is projected."""
    from pyproj import CRS, Transformer  # Slow to import, and seldom needed.
    from pyproj.exceptions import ProjError

    try:
        system = CRS(f"EPSG:{crs}" if crs.isdecimal() else crs)
        transformer = Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except ProjError:
        system = None
    if system is None or not (system.is_projected or system.is_geographic):
        raise InputError(
            Notice(
                "unknown_crs",
                Setting("crs"),
                f" '{crs}' is not a known map coordinate system. Give an EPSG code, such as "
                "EPSG:2154 for Lambert-93.",
            )
        )
    return transformer.transform, system.is_projected


def within_degrees(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Which pairs are a place on Earth, with longitude in either convention."""
    return (lon >= -180) & (lon <= 360) & (np.abs(lat) <= 90)


def signed_longitude(lon: np.ndarray) -> np.ndarray:
    """0..360 as -180..180, without the subtraction's rounding error."""
    return np.where(lon > 180, np.round(lon - 360, 11), lon) + 0.0
