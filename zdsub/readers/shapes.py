"""Points, lines and polygons with their attributes, from GeoJSON, a shapefile or a GeoPackage."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape as from_mapping

from zdsub.errors import InputError, suggest
from zdsub.notices import Notice, Remedy, quoted_key
from zdsub.progress import checkpoint
from zdsub.readers.events.coordinates import projection, within_degrees
from zdsub.readers.events.formats import DATABASE_MARK, SHAPEFILE_MARK, naming_file
from zdsub.readers.events.gis import PackageLayer, Shapefile, package_layers, stated_crs
from zdsub.readers.events.json_records import geojson_crs, is_json, json_documents, storable
from zdsub.readers.events.sources import ByteSource, Subject, file_source, unpack_source
from zdsub.readers.unpacking import refuse_other_archives
from zdsub.readers.weather.mesh import refuse_file_references
from zdsub.shapes import MAX_VERTICES, each_in_one_piece, parts_of, polygons_of
from zdsub.text import short_list, shorten

MAX_BYTES = 300 * 10**6
MAX_FEATURES = 100_000
MAX_COLUMNS, MAX_ATTRIBUTES = 1_000, 10_000_000
MAX_CROSSINGS = 20_000
MAX_LENGTH_KM = 10_000_000

_KM_PER_DEGREE = 111.2
_LONGEST_EDGE_KM = 2.0  # One that is straight on a map then bends by about 0.1 m in degrees.
_MOST_NEIGHBOURS = 100  # of the average edge: those whose bounding boxes meet its own
_JUDGED_ROWS, _BATCH = 200, 1_000
_SIMPLIFY = "Simplify it, or keep only the features that you need."
_GEOJSON = re.compile(r'"(coordinates|geometry|features|geometries)"\s*:')
_NAME = re.compile(r"(?<![a-z])(name|nom|nombre|nome|naam|namn|navn|nazwa|gen|label)|name$|nm$")

_Rows = Iterator[tuple[int, dict[str, Any], shapely.Geometry | None]]


class _Layer(NamedTuple):
    name: str
    may_have_polygons: bool
    crs: str | None
    rows: Callable[[], _Rows]


@dataclass(frozen=True)
class Features:
    """One layer of a file. Its features without a geometry are left out, and counted."""

    attributes: pd.DataFrame
    """Text, with "" for what is missing. The index is each feature's number in the file, from 1."""
    geometries: np.ndarray
    """Valid shapely geometries in degrees, each as `zdsub.shapes.in_one_piece` leaves it."""
    left_out: int

    def name_column(self, given: str | None = None) -> str | None:
        """`given`, in any case, or else the column that seems to name the features, if one does.

        Columns that are called "name" or the like come first, then those of words, then codes.
        Among those, it is the one that tells most features apart.
        """
        columns, first = list(self.attributes), self.attributes.head(_JUDGED_ROWS)
        if given is not None:
            alike = [name for name in columns if name.casefold() == given.strip().casefold()]
            if not alike:
                hint = suggest(given, columns, 40) if columns else "It has no columns at all."
                raise InputError(f"it has no column '{shorten(given)}'. {hint}")
            return given if given in alike else alike[0]

        def rank(column: str) -> tuple[bool, bool, bool, int, bool]:
            cells = self.attributes[column]
            distinct = cells[cells != ""].nunique()
            are_words = first[column].map(lambda cell: 2 * sum(map(str.isalpha, cell)) > len(cell))
            is_called_so = bool(_NAME.search(column.lower()))
            tells_apart = 2 * distinct >= len(cells) or (is_called_so and distinct > 1)
            is_plain = column.lower() == "name"
            return tells_apart, is_called_so, are_words.mean() > 0.5, distinct, is_plain

        # Measures, such as an area, tell features apart too.
        is_measure = partial(re.fullmatch, r"(-?\d*\.\d+(e[-+]?\d+)?)?")
        usable = [name for name in columns if not all(map(is_measure, first[name]))]
        best = max(usable, key=rank, default=None)
        return best if best is not None and rank(best)[0] else None


def holds_features(source: ByteSource) -> bool:
    """Whether a file that is no archive starts like one of the three formats."""
    if source.head.startswith((SHAPEFILE_MARK, DATABASE_MARK)):
        return True
    return is_json(source.head_text) and bool(_GEOJSON.search(source.head_text))


def read_features(
    path: Path,
    *,
    crs: str | None = None,
    layer: str | None = None,
    polygons_only: bool = False,
    noun: str = "feature",
    shown: str | None = None,
) -> Features:
    """`crs` replaces the file's own. Errors begin with the file's name, or with `shown`.

    `layer` chooses among a GeoPackage's layers or an archive's files, and is needed if there are
    several. With `polygons_only`, points and lines are left out, as are layers of them.
    """
    with naming_file(shown or path.name):
        source = file_source(path, path.name, Subject(noun, "name"))
        if (size := path.stat().st_size) > MAX_BYTES:
            raise _too_much(f"{MAX_BYTES / 1e6:,.0f} MB", f"It has {size / 1e6:,.0f}. ")
        source.unpack_limit.limit = MAX_BYTES
        source.unpack_limit.refusal = str(_too_much(f"{MAX_BYTES / 1e6:,.0f} MB"))
        try:
            layers = [found for member in unpack_source(source) for found in _layers(member)]
            if not layers:
                refuse_other_archives(source.head)
                raise InputError(
                    "it is not GeoJSON, a shapefile or a GeoPackage with features. Export the "
                    f"{noun}s as one of those."
                )
            return _read(_chosen(layers, layer, polygons_only), crs, polygons_only)
        except RecursionError:
            raise InputError("it is nested too deeply to be GeoJSON. Export it again.") from None


def _too_much(limit: str, detail: str = "") -> InputError:
    return InputError(f"it holds more than {limit}, which is the limit. {detail}{_SIMPLIFY}")


def _check_size(features: float = 0, vertices: float = 0) -> None:
    if features > MAX_FEATURES:
        raise _too_much(f"{MAX_FEATURES:,} features")
    if vertices > MAX_VERTICES:
        raise _too_much(f"{MAX_VERTICES:,} vertices")


def _layers(source: ByteSource) -> list[_Layer]:
    name = PurePosixPath(source.name).stem
    if source.is_paperwork or not holds_features(source):
        return []
    if source.head.startswith(SHAPEFILE_MARK):
        file = Shapefile.read(source)
        is_polygons = int.from_bytes(file.shp[32:36], "little") % 10 == 5
        return [_Layer(name, is_polygons, stated_crs(file.wkt), partial(_shapefile_rows, file))]
    if source.head.startswith(DATABASE_MARK):
        return [
            _Layer(
                each.name,
                not re.search("POINT|STRING|CURVE$", each.kind),
                stated_crs(each.wkt),
                partial(_package_rows, each),
            )
            for each in package_layers(source)
        ]
    return [_geojson_layer(name, source.read_whole())]


def _chosen(layers: list[_Layer], name: str | None, polygons_only: bool) -> _Layer:
    names = [each.name for each in layers]
    if name is not None:
        if name not in names:
            raise InputError(f"it has no layer '{shorten(name)}'. {suggest(name, names)}")
        return layers[names.index(name)]
    usable = [each for each in layers if each.may_have_polygons or not polygons_only] or layers[:1]
    if len(usable) > 1:
        names = [each.name for each in usable]
        remedy = Remedy("Choose one with ", quoted_key("layer"), ".")
        text = f"it has several layers: {short_list(names, 20)}."
        raise InputError(Notice("several_layers", text, remedy, layers=names))
    return usable[0]


def _geojson_layer(name: str, content: bytes) -> _Layer:
    # Each position opens a list and has up to four numbers, and each feature opens three objects.
    lists, objects = content.count(b"["), content.count(b"{")
    _check_size(objects / 10, max(lists - 2 * objects, content.count(b",") / 4))
    decoder = json.JSONDecoder(object_hook=_as_geometry, strict=False)
    features, crs = [], None
    for document in json_documents(content, decoder):
        if isinstance(document, dict):
            crs = crs or geojson_crs(document)
            if document.get("type") == "Topology" or "spatialReference" in document:
                raise InputError("it is TopoJSON or Esri's JSON. Export it as GeoJSON.")
            document = document.get("features", document)
        features += document if isinstance(document, list) else [document]

    def rows() -> _Rows:
        for number, feature in enumerate(features, 1):
            if not isinstance(feature, dict) or "coordinates" in feature:  # a bare geometry
                feature = {"geometry": feature}
            geometry, row = feature.get("geometry"), feature.get("properties")
            if not isinstance(geometry, shapely.Geometry | None):
                raise _unreadable(number)
            own_id = {"id": feature["id"]} if "id" in feature else {}
            yield number, own_id | row if isinstance(row, dict) else own_id, geometry

    return _Layer(name, True, crs, rows)


def _as_geometry(member: dict[str, Any]) -> Any:
    """Called on each object as it is parsed, so that its lists of numbers are soon freed."""
    kind = member.get("type")
    try:
        if kind == "GeometryCollection":
            return shapely.GeometryCollection(member["geometries"])
        if kind in ("Polygon", "MultiPolygon"):
            parts = [member["coordinates"]] if kind == "Polygon" else member["coordinates"]
            rings = ([ring for ring in map(_ring, part) if ring is not None] for part in parts)
            polygons = [shapely.Polygon(each[0], each[1:]) for each in rings if each]
            return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
        return from_mapping(member) if "coordinates" in member and kind else member
    except (ShapelyError, ValueError, TypeError, LookupError, AttributeError, OverflowError):
        return member


def _ring(positions: Any) -> shapely.LinearRing | None:
    """Closed if it is open. None if it has too few positions to enclose anything."""
    try:
        points = np.array(positions, np.float64)
    except ValueError:  # Only some have a height.
        points = np.array([position[:2] for position in positions], np.float64)
    if points.size and not np.isfinite(points[:, :2]).all():
        raise ValueError("a position is not a number")
    return shapely.linearrings(points[:, :2]) if len(points) > 2 else None


def _unreadable(number: int) -> InputError:
    return InputError(
        f"the geometry of feature {number:,} cannot be read: it is damaged, or made of curves. "
        "Export it again, with straight edges."
    )


def _shapefile_rows(file: Shapefile) -> _Rows:
    # A vertex takes 16 bytes, and up to 32 with its height and measure.
    is_flat = int.from_bytes(file.shp[32:36], "little") < 10
    _check_size(int.from_bytes(file.dbf[4:8], "little"), len(file.shp) / (16 if is_flat else 32))
    for number, row, shape in file.features():
        try:
            yield number, row, _shapefile_geometry(shape) if len(shape.points) else None
        except (ShapelyError, ValueError):
            raise _unreadable(number) from None


def _shapefile_geometry(shape: Any) -> shapely.Geometry:
    """A polygon's rings come in any order. Holes run anticlockwise, inside an outer ring."""
    points = np.array(shape.points, np.float64)[:, :2]
    if shape.shapeTypeName.startswith(("POINT", "MULTIPOINT")):
        return shapely.Point(points[0]) if len(points) == 1 else shapely.MultiPoint(points)
    parts = np.split(points, shape.parts[1:])
    if shape.shapeTypeName.startswith("POLYLINE"):
        lines = [shapely.LineString(part) for part in parts if len(part) > 1]
        return lines[0] if len(lines) == 1 else shapely.MultiLineString(lines)
    rings = np.array([ring for ring in map(_ring, parts) if ring is not None], object)
    if len(rings) < 2:
        return shapely.polygons(rings[0]) if len(rings) else shapely.Polygon()
    areas, is_hole = shapely.polygons(rings), shapely.is_ccw(rings)
    if is_hole.all():  # Some programs write them the other way round.
        is_hole = ~is_hole
    by_size = np.argsort(-shapely.area(areas))
    outers, holes = by_size[~is_hole[by_size]], np.flatnonzero(is_hole)
    owners = np.arange(len(rings))
    if len(holes):
        inner = shapely.STRtree(shapely.point_on_surface(areas[holes]))
        for outer, hole in zip(*inner.query(areas[outers], "contains"), strict=True):
            if areas[outers[outer]].area > areas[holes[hole]].area:
                owners[holes[hole]] = outers[outer]  # The smallest comes last.
    order = np.lexsort((owners != np.arange(len(rings)), owners))
    polygons = shapely.polygons(rings[order], indices=np.unique(owners[order], False, True)[1])
    return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(list(polygons))


def _package_rows(layer: PackageLayer) -> _Rows:
    size = 0
    for number, row, wkb in layer.features():
        size += len(wkb or b"")
        _check_size(vertices=size / 32)
        try:
            yield number, row, shapely.from_wkb(wkb)
        except (ShapelyError, NotImplementedError):
            raise _unreadable(number) from None


def _read(layer: _Layer, crs: str | None, polygons_only: bool) -> Features:
    rows, found, count = {}, [], 0
    columns: set[str] = set()
    for count, (number, row, geometry) in enumerate(layer.rows(), 1):
        checkpoint()
        _check_size(count)
        columns.update(row)
        if len(columns) > MAX_COLUMNS or count * len(columns) > MAX_ATTRIBUTES:
            raise InputError(
                f"it has more than {MAX_COLUMNS:,} columns or {MAX_ATTRIBUTES:,} values in them, "
                "which is the limit. Keep only the columns that you need."
            )
        if polygons_only and not isinstance(geometry, shapely.Polygon | shapely.MultiPolygon):
            geometry = shapely.MultiPolygon(list(polygons_of(geometry)))
        if geometry is not None:
            rows[number] = _texts(row)
            found.append(geometry)
    if shapely.is_empty(found).all():
        raise InputError(f"it holds no {'polygons' if polygons_only else 'features'}.")
    geometries = checked_in_degrees(found, crs or layer.crs)
    kept = ~shapely.is_empty(geometries)
    if not kept.any():
        raise InputError("its polygons enclose no area.")
    attributes = pd.DataFrame(list(rows.values()), list(rows), dtype=object).fillna("")
    return Features(attributes[kept], geometries[kept], count - int(kept.sum()))


def checked_in_degrees(found: list[shapely.Geometry], crs: str | None) -> np.ndarray:
    """As `Features` holds them, within the limits. A polygon that has no area becomes empty."""
    _check_size(vertices=shapely.get_num_coordinates(found).sum())
    geometries = _in_degrees(shapely.force_2d(found), crs)
    refuse_tangles(geometries)
    return each_in_one_piece(geometries)


def _texts(row: dict[str, Any]) -> dict[str, str]:
    """A whole number reads alike, whether its column holds integers or reals."""
    return {
        storable(name.strip()): " ".join(storable(str(value)).replace("\0", "").split())
        for name, given in row.items()
        if not isinstance(given, bytes | dict | list | shapely.Geometry)
        for value in [int(given) if isinstance(given, float) and given.is_integer() else given]
        for value in ["" if value is None or value != value else value]
    }


def _in_degrees(geometries: np.ndarray, crs: str | None) -> np.ndarray:
    """An edge that is straight on a map is curved in degrees, so long ones are divided first."""
    if crs:
        refuse_file_references(crs)
    to_degrees, is_projected = projection(crs) if crs else (None, False)
    if not np.isfinite(points := shapely.get_coordinates(geometries)).all():
        raise InputError("some of its positions are not numbers. Export it again.")
    if to_degrees:
        corners = np.column_stack(to_degrees(*points.T))
    _require_degrees(corners if to_degrees else points, crs)
    km_per_unit = _unit_km(crs) if crs and is_projected else _KM_PER_DEGREE
    if (length := shapely.length(geometries).sum() * km_per_unit) > MAX_LENGTH_KM:
        raise _too_much(f"{MAX_LENGTH_KM:,} km of lines and borders")
    if to_degrees is None:
        return geometries
    if not is_projected:
        return shapely.set_coordinates(geometries, corners)
    _check_size(vertices=length / _LONGEST_EDGE_KM)
    # As lines, since GEOS would repair a polygon in its own way.
    divided = [_divided(each, _LONGEST_EDGE_KM / km_per_unit) for each in geometries]
    geometries = shapely.transform(divided, lambda xy: np.column_stack(to_degrees(*xy.T)))
    _require_degrees(shapely.get_coordinates(geometries), crs)
    return geometries


def _divided(geometry: shapely.Geometry, longest: float) -> shapely.Geometry:
    if isinstance(geometry, shapely.Polygon):
        outer, *holes = shapely.segmentize(shapely.get_rings(geometry), longest)
        return shapely.Polygon(outer, holes)
    if isinstance(geometry, shapely.MultiPolygon | shapely.GeometryCollection):
        return type(geometry)([_divided(part, longest) for part in parts_of(geometry)])
    return shapely.segmentize(geometry, longest)


def _unit_km(crs: str) -> float:
    from pyproj import CRS  # Slow to import, and seldom needed.

    return CRS(int(crs) if crs.isdecimal() else crs).axis_info[0].unit_conversion_factor / 1000


def _require_degrees(points: np.ndarray, crs: str | None) -> None:
    # A western edge may have been drawn past -180, and a pole a rounding error past 90.
    lon, lat = points.T
    if within_degrees(np.abs(lon), lat.round(6)).all():
        return
    cause = (
        f"some of its positions lie off the Earth in its coordinate system ({shorten(crs, 40)})."
        if crs
        else "its positions are not degrees of longitude and latitude, and it names no coordinate "
        "system. A shapefile has that in its .prj."
    )
    remedy = Remedy("Give the right one as ", quoted_key("crs"), ", such as EPSG:2154.")
    raise InputError(Notice("needs_crs", cause, remedy))


def refuse_tangles(geometries: np.ndarray) -> None:
    """Checking and repairing a polygon takes as long as it has pairs of edges that come close.

    Those are estimated from evenly spaced edges, so few that comparing them all takes linear time.
    """
    parts, owners = geometries, np.arange(len(geometries))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, outer = shapely.get_parts(parts, return_index=True)
        owners = owners[outer]
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[1:] == ring[:-1])
    owner = owners[part[ring[starts]]]
    counts = np.bincount(owner, minlength=len(geometries))
    strides = np.maximum(np.sqrt(counts) // 4, 1)[owner]
    chosen = np.arange(len(starts)) % strides == 0
    starts, owner, weights = starts[chosen], owner[chosen], strides[chosen] ** 2
    # Each geometry is fitted into a square of its own, so that one search serves them all.
    low, high = np.hsplit(shapely.bounds(geometries)[owner], 2)
    size = np.where(high > low, high - low, 1)
    ends = (points[np.column_stack([starts, starts + 1])] - low[:, None]) / size[:, None]
    ends[:, :, 0] += 2 * owner[:, None]
    edges = shapely.linestrings(ends)
    tree, close, crossings = shapely.STRtree(edges), 0.0, 0.0
    most_close = _MOST_NEIGHBOURS * max(int(counts.sum()), 10_000)
    for start in range(0, len(edges), _BATCH):
        first, second = tree.query(edges[start : start + _BATCH])
        first += start
        is_apart = starts[first] + 1 < starts[second]
        first, second = first[is_apart], second[is_apart]
        if (close := close + 2 * weights[first].sum()) <= most_close:
            crossings += weights[first][shapely.crosses(edges[first], edges[second])].sum()
        if close > most_close or crossings > MAX_CROSSINGS:
            raise InputError(
                f"its borders are tangled: they cross themselves more than {MAX_CROSSINGS:,} "
                f"times, or each edge runs past more than {_MOST_NEIGHBOURS} others. Check the "
                "order of their vertices."
            )
