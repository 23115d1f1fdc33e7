"""Shapefiles and GeoPackages, with pyshp and SQLite. Neither follows a reference to a file."""

import codecs
import io
import re
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import shapefile
import shapely

from zdsub.catalog.events import EventColumns
from zdsub.errors import InputError
from zdsub.readers.events.json_records import record_table
from zdsub.readers.events.sources import EVENTS, ByteSource
from zdsub.readers.events.table import RawTable
from zdsub.readers.weather.mesh import refuse_file_references

_GEOMETRY = EventColumns(lon="geometry", lat="geometry")
_ENVELOPE_BYTES = (0, 32, 48, 48, 64, 0, 0, 0)  # by the code in a GeoPackage geometry's header
# By the "language driver" byte of a .dbf, for those that are not Western European.
_CODE_PAGES = {
    0x01: 437, 0x02: 850, 0x13: 932, 0x4D: 936, 0x4E: 949, 0x4F: 950, 0x64: 852, 0x65: 866,
    0x7C: 874, 0xC8: 1250, 0xC9: 1251, 0xCA: 1254, 0xCB: 1253,
}  # fmt: skip
_LANGUAGE_DRIVER_AT = 29
# GDAL writes a local system, which is tied to no place, where it was given none.
_NO_CRS = re.compile(r'undefined|\w+\s*\[\s*"undefined|LOCAL_CS|ENG(INEERING)?CRS', re.IGNORECASE)

_Records = Iterator[tuple[int, dict[str, str]]]


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (shapefile.ShapefileException, sqlite3.Error, struct.error, LookupError) as error:
        raise OSError(error) from error


def _texts(row: dict[str, Any], geometry: str) -> dict[str, str]:
    cells = {name: "" if v is None else str(v) for name, v in row.items() if type(v) is not bytes}
    return cells | {"geometry": geometry}


def stated_crs(wkt: str) -> str | None:
    """The coordinate system of a .prj or of a GeoPackage's layer, unless it is left open."""
    if not wkt.strip() or _NO_CRS.match(wkt.strip()):
        return None
    refuse_file_references(wkt)
    return wkt.strip()


def _table(layout: str, records: Any, wkt: str) -> RawTable:
    table = record_table(layout, records, "feature")
    table.known, table.crs = _GEOMETRY, stated_crs(wkt)
    return table


class Shapefile(NamedTuple):
    shp: bytes
    dbf: bytes
    encoding: str
    wkt: str

    @classmethod
    def read(cls, source: ByteSource) -> "Shapefile":
        parts = {suffix: part.read_whole() for suffix, part in source.sidecars.items()}
        if ".dbf" not in parts:
            raise InputError(
                f"it is a shapefile without its .dbf, which holds the {source.subject.key_column}s."
                " Keep its files together under one name, or send them as one ZIP."
            )
        encoding = _encoding(parts.get(".cpg", b"").decode("ascii", "ignore"), parts[".dbf"])
        wkt = parts.get(".prj", b"").decode("utf-8-sig", "replace")
        return cls(source.read_whole(), parts[".dbf"], encoding, wkt)

    def features(self) -> Iterator[tuple[int, dict[str, Any], shapefile.Shape]]:
        """Each one's number, from 1, its attributes and its shape."""
        files = {"shp": io.BytesIO(self.shp), "dbf": io.BytesIO(self.dbf)}
        with (
            _as_damage(),
            shapefile.Reader(**files, encoding=self.encoding, encodingErrors="replace") as file,
        ):
            records, shapes = file.iterRecords(), enumerate(file.iterShapes())
            for record in records:
                # A deleted record is passed over, and its shape is not.
                shape = next((each for number, each in shapes if number == record.oid), None)
                if shape is None:
                    raise OSError("the .dbf has more records than the .shp")
                yield record.oid + 1, record.as_dict(), shape


def _encoding(page: str, dbf: bytes) -> str:
    """What the .cpg says. Else UTF-8, if the text mostly reads so, or what the .dbf says."""
    name = re.sub(r"(?i)^(ansi|oem)?\s*(?=\d+$)", "cp", page.strip())
    with suppress(LookupError, ValueError):
        name = re.sub(r"(?i)^(cp|iso)?[ _-]?8859[_-]?", "iso8859-", name)
        if b"name".decode(name) == "name":
            # What is called Latin-1 is nearly always Windows' superset of it.
            return "cp1252" if codecs.lookup(name).name == "iso8859-1" else name
    text = dbf[int.from_bytes(dbf[8:10], "little") :].decode("utf-8", "replace")
    if 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    return f"cp{_CODE_PAGES.get(dbf[_LANGUAGE_DRIVER_AT], 1252)}"


def open_shapefile(source: ByteSource) -> RawTable:
    file = Shapefile.read(source)
    return _table("shapefile", partial(_shapefile_points, file), file.wkt)


def _shapefile_points(file: Shapefile) -> _Records:
    for number, row, shape in file.features():
        is_point = len(shape.points) == 1
        yield number, _texts(row, "POINT ({!r} {!r})".format(*shape.points[0]) if is_point else "")


@contextmanager
def _database(content: bytes) -> Iterator[sqlite3.Connection]:
    with _as_damage(), closing(sqlite3.connect(":memory:")) as database:
        # A copy in memory cannot be in write-ahead mode, which these two bytes would ask for.
        database.deserialize(content[:18] + b"\x01\x01" + content[20:])
        database.execute("PRAGMA trusted_schema = OFF")
        database.row_factory = sqlite3.Row
        yield database


class PackageLayer(NamedTuple):
    """A table of features in a GeoPackage."""

    content: bytes
    name: str
    column: str
    kind: str  # such as "POINT", or "GEOMETRY" for any
    wkt: str

    def features(self) -> Iterator[tuple[int, dict[str, Any], bytes | None]]:
        """Each one's number, from 1, its attributes and its geometry as WKB."""
        with _database(self.content) as database:
            quoted = self.name.replace('"', '""')
            for number, row in enumerate(database.execute(f'SELECT * FROM "{quoted}"'), 1):
                wkb, blob = None, row[self.column]
                if isinstance(blob, bytes):
                    wkb = blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]
                yield number, dict(row), wkb


def package_layers(source: ByteSource) -> list[PackageLayer]:
    """Views are not read, since their queries may never end."""
    content = source.read_whole()
    with _database(content) as database:
        query = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
        stored = {row["name"] for row in database.execute(query)}
        if not {"gpkg_geometry_columns", "gpkg_spatial_ref_sys"} <= stored:
            other = "CSV" if source.subject == EVENTS else "GeoJSON"
            raise InputError(
                "it is a database, but no GeoPackage. "
                f"Export the {source.subject.noun}s as {other}."
            )
        rows = database.execute(
            "SELECT table_name, column_name, upper(geometry_type_name), ifnull(definition, '') "
            "FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id) LIMIT 100"
        ).fetchall()
    return [PackageLayer(content, *map(str, row)) for row in rows if row[0] in stored]


def open_geopackage(source: ByteSource) -> list[RawTable]:
    """A table for each layer of points."""
    tables = []
    for layer in package_layers(source):
        if layer.kind in ("POINT", "MULTIPOINT", "GEOMETRY"):
            tables.append(_table("GeoPackage", partial(_package_points, layer), layer.wkt))
            tables[-1].sheet = layer.name
    if not tables:
        raise InputError(
            "it is a GeoPackage with no layer of points. "
            f"Export the {source.subject.noun}s as points."
        )
    return tables


def _package_points(layer: PackageLayer) -> _Records:
    for number, row, wkb in layer.features():
        point = shapely.from_wkb(wkb, on_invalid="ignore")
        yield number, _texts(row, shapely.to_wkt(point, rounding_precision=-1) or "")
