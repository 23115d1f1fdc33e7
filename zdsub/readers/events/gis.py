"""Shapefiles and GeoPackages, with pyshp and SQLite. Neither follows a reference to a file."""

import io
import re
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import shapefile
import shapely

from zdsub.catalog.events import EventColumns
from zdsub.errors import InputError
from zdsub.readers.events.json_records import record_table
from zdsub.readers.events.sources import ByteSource
from zdsub.readers.events.table import RawTable
from zdsub.readers.weather.mesh import refuse_file_references

_GEOMETRY = EventColumns(lon="geometry", lat="geometry")
_ENVELOPE_BYTES = (0, 32, 48, 48, 64, 0, 0, 0)  # by the code in a GeoPackage geometry's header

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


def _table(layout: str, records: Any, wkt: str) -> RawTable:
    table = record_table(layout, records, "feature")
    table.known = _GEOMETRY
    if wkt.strip() and wkt.strip() != "undefined":
        refuse_file_references(wkt)
        table.crs = wkt.strip()
    return table


def open_shapefile(source: ByteSource) -> RawTable:
    parts = {suffix: part.read_whole() for suffix, part in source.sidecars.items()}
    if ".dbf" not in parts:
        raise InputError(
            "it is a shapefile without its .dbf, which holds the times. Keep its files together "
            "under one name, or send them as one ZIP."
        )
    page = parts.get(".cpg", b"").decode("ascii", "ignore")
    encoding = "cp1252" if re.search("1252|8859", page) else "utf-8"
    records = partial(_shapes, source.read_whole(), parts[".dbf"], encoding)
    return _table("shapefile", records, parts.get(".prj", b"").decode("utf-8-sig", "replace"))


def _shapes(shp: bytes, dbf: bytes, encoding: str) -> _Records:
    files = {"shp": io.BytesIO(shp), "dbf": io.BytesIO(dbf)}
    with (
        _as_damage(),
        shapefile.Reader(**files, encoding=encoding, encodingErrors="replace") as file,
    ):
        records, shapes = file.iterRecords(), enumerate(file.iterShapes())
        for record in records:
            # A deleted record is passed over, and its shape is not.
            shape = next((each for number, each in shapes if number == record.oid), None)
            if shape is None:
                raise OSError("the .dbf has more records than the .shp")
            is_point = len(shape.points) == 1
            geometry = "POINT ({!r} {!r})".format(*shape.points[0]) if is_point else ""
            yield record.oid + 1, _texts(record.as_dict(), geometry)


@contextmanager
def _database(content: bytes) -> Iterator[sqlite3.Connection]:
    with _as_damage(), closing(sqlite3.connect(":memory:")) as database:
        # A copy in memory cannot be in write-ahead mode, which these two bytes would ask for.
        database.deserialize(content[:18] + b"\x01\x01" + content[20:])
        database.execute("PRAGMA trusted_schema = OFF")
        database.row_factory = sqlite3.Row
        yield database


def open_geopackage(source: ByteSource) -> list[RawTable]:
    """A table for each layer of points. Views are not read, since their queries may never end."""
    content, export = source.read_whole(), f"Export the {source.subject.noun}s as"
    with _database(content) as database:
        query = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
        stored = {row["name"] for row in database.execute(query)}
        if not {"gpkg_geometry_columns", "gpkg_spatial_ref_sys"} <= stored:
            raise InputError(f"it is a database, but no GeoPackage. {export} CSV.")
        layers = database.execute(
            "SELECT table_name, column_name, definition FROM gpkg_geometry_columns "
            "LEFT JOIN gpkg_spatial_ref_sys USING (srs_id) "
            "WHERE upper(geometry_type_name) IN ('POINT', 'GEOMETRY') LIMIT 100"
        ).fetchall()
    tables = []
    for name, column, wkt in layers:
        if name in stored:
            tables.append(
                _table("GeoPackage", partial(_features, content, name, column), wkt or "")
            )
            tables[-1].sheet = name
    if not tables:
        raise InputError(f"it is a GeoPackage with no layer of points. {export} points.")
    return tables


def _features(content: bytes, layer: str, column: str) -> _Records:
    with _database(content) as database:
        quoted = layer.replace('"', '""')
        for number, row in enumerate(database.execute(f'SELECT * FROM "{quoted}"'), 1):
            point, blob = None, row[column]
            if isinstance(blob, bytes):
                wkb = blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :]
                point = shapely.from_wkb(wkb, on_invalid="ignore")
            yield number, _texts(dict(row), shapely.to_wkt(point, rounding_precision=-1) or "")
