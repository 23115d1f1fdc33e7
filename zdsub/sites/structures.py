"""Structures: their heights, and the ground whose flashes they take.

The collection area is the ground within three heights of a structure, as in IEC 62305-2: 9πH² for a
mast, and LW + 6H(L + W) + 9πH² for a box. Direct strikes are the ground flash density times that
area, with a location factor of 1. They are the downward flashes that the structure intercepts, and
leave out the upward ones that it starts.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from shapely.affinity import translate

from zdsub.notices import Notice, Remedy, as_notice
from zdsub.readers.events.column_names import words
from zdsub.readers.events.table import columns_setting
from zdsub.sites.ground import area_km2, within
from zdsub.sites.record import is_lightning
from zdsub.text import short_list
from zdsub.voxels.dataset import Dataset

HEIGHTS_OF_REACH = 3
TALLEST_M = 1000
UNREADABLE_HEIGHT = np.inf
UPWARD = (
    "Direct strikes leave out upward lightning, which tall structures start themselves. From about "
    "100 m, on hills and in winter storms, it can far outnumber the strikes given here."
)

_HEIGHT_WORDS = {"height", "hauteur", "hohe", "hoehe", "altura", "altezza", "hoogte"}
_WHOLE_WORDS = {"tip", "total", "totale", "overall", "max"}
_PLAIN_WORDS = {"in", "above", "ground", "agl", "blade", "structure", "building", "mast", "turbine"}
_METRES = dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0)
_METRES |= dict.fromkeys(["ft", "foot", "feet", "'", "′"], 0.3048)
_HEIGHT = re.compile(r"(\d+(?:[.,]\d*)?|\d,\d{3}\.\d*)\s*([^\d\s.]*)\.?")
_BLANKS = {"", "-", "–", "na", "n/a", "nan", "none", "null"}


def is_height(name: str) -> bool:
    """Whether a column is named like any height, such as that of a hub."""
    return any(word.endswith(tuple(_HEIGHT_WORDS)) for word in words(name))


def height_column(columns: Iterable[str]) -> tuple[str | None, list[str]]:
    """The column of whole heights above the ground, and a warning if others were passed over."""
    named = {name: set(words(name)) for name in columns if is_height(name)}
    known = _HEIGHT_WORDS | _WHOLE_WORDS | _PLAIN_WORDS | _METRES.keys()
    usable = [name for name, own in named.items() if own <= known]
    column = max(usable, key=lambda name: bool(named[name] & _WHOLE_WORDS), default=None)
    if named and column is None:
        doubt = (
            f"{short_list(named)} may not be the whole height above the ground, and was not used. "
            "A wind turbine's is that of its blade tip."
        )
        setting = columns_setting(height=next(iter(named)) if len(named) == 1 else "…")
        remedy = Remedy("To use it for direct strikes, give ", setting, ".")
        return None, [Notice("possible_height", doubt, remedy)]
    return column, []


def parse_heights(column: str, cells: Iterable[str]) -> np.ndarray:
    """In metres. A cell's unit goes before the column's. Blank and 0 give NaN: no structure."""
    unit = next((word for word in words(column) if word in _METRES), "m")

    def metres(cell: str) -> float:
        if cell in _BLANKS:
            return np.nan
        if not (found := _HEIGHT.fullmatch(cell)) or (found[2] or unit) not in _METRES:
            return UNREADABLE_HEIGHT
        number = re.sub(r"^([1-9]),(?=\d{3}\b)", r"\1", found[1])  # 1,200 ft, but 12,5 m
        height = float(number.replace(",", ".")) * _METRES[found[2] or unit]
        return UNREADABLE_HEIGHT if height > TALLEST_M else height or np.nan

    return np.array([metres(cell.strip().lower()) for cell in cells], float)


def reach_km(height_m: np.ndarray) -> np.ndarray:
    return HEIGHTS_OF_REACH * height_m / 1000


def collection_km2(geometries: np.ndarray, heights_m: np.ndarray) -> np.ndarray:
    """A line is taken to have its height all along, and a polygon all over."""
    reach = reach_km(heights_m)
    areas = np.pi * reach**2
    is_shape = shapely.get_type_id(geometries) > shapely.GeometryType.POINT
    for row in np.flatnonzero(is_shape & np.isfinite(reach)):
        areas[row] = area_km2(within(geometries[row], reach[row]))
    return areas


def collection_areas(geometries: np.ndarray, heights_m: np.ndarray) -> np.ndarray:
    """As polygons, with longitudes that do not jump between neighbours."""
    areas = list(map(within, geometries, reach_km(heights_m)))
    wests = shapely.bounds(areas)[:, 0]
    turns = 360 * np.round((wests[0] - wests) / 360)
    return np.array(
        [translate(a, turn) if turn else a for a, turn in zip(areas, turns, strict=True)]
    )


def unshared(areas: Sequence[shapely.Geometry] | np.ndarray) -> np.ndarray:
    """The share of each area that counts, if ground that several have is to count once.

    Areas that overlap, directly or through others, all get their union's size over their sum.
    """
    areas = np.asarray(areas)
    first, second = shapely.STRtree(areas).query(areas, "intersects")
    links = sparse.coo_array((np.ones(len(first)), (first, second)), (len(areas), len(areas)))
    _, clusters = connected_components(links, directed=False)
    shares = np.ones(len(areas))
    for cluster in np.flatnonzero(np.bincount(clusters) > 1):
        own = clusters == cluster
        shares[own] = area_km2(shapely.union_all(areas[own])) / sum(map(area_km2, areas[own]))
    return shares


def strike_caveats(dataset: Dataset) -> list[str]:
    """Whether the dataset's events are the flashes to ground that the formula needs."""
    name, event, files = dataset.name, dataset.spec.event_name, dataset.spec.events
    if not is_lightning(dataset):
        return [f"A {event} is not lightning, so {name} gives no direct strikes."]
    said = set(words(event))
    too_high = []
    if not ({"ground", "cg"} & said):
        too_high.append("discharges within clouds")
    if "flash" not in said and not (files and files.flashes):
        too_high.append("each stroke of a flash")
    if not too_high:
        return [UPWARD]
    doubt = (
        f"Direct strikes take each {event} in {name} for one flash to the ground. If its files "
        f"also count {' or '.join(too_high)}, the figures are too high, perhaps several times."
    )
    notices = map(as_notice, dataset.manifest.build_report.warnings)
    flags = [each for each in notices if each.code == "possible_flag"]
    return [UPWARD, doubt, *flags[:1]]
