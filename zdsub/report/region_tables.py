"""The regions' predictions as CSV or GeoJSON, with a row for each region and period or day."""

import csv
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from shapely.affinity import translate
from shapely.geometry.polygon import orient

from zdsub.errors import InputError
from zdsub.files import size_text
from zdsub.report.csv_table import safe_cell
from zdsub.shapes import Shape, polygons_of

LARGEST_GEOJSON_BYTES = 2_000_000_000
_BYTES_PER_VERTEX, _BYTES_PER_ROW = 22, 200
_ROWS_AT_ONCE = 100_000


def _rows(table: pd.DataFrame, write: Callable[[Any], Any], missing: str) -> Iterator[tuple]:
    """Numbers as text. Any other value goes through `write`, once however often it comes."""
    for start in range(0, len(table), _ROWS_AT_ONCE):
        columns = []
        for name, column in table.iloc[start : start + _ROWS_AT_ONCE].items():
            codes, values = pd.factorize(column)
            if name in ("time", "run"):
                values = values.strftime("%Y-%m-%dT%H:%M:%SZ")
            form = "{:.0f}" if name in ("low", "high") else "{:.6g}"
            texts = map(form.format if column.dtype.kind == "f" else write, values.tolist())
            columns.append(np.array([*texts, missing], object)[codes])
        yield from zip(*columns, strict=True)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(table.columns)
        writer.writerows(_rows(table, safe_cell, ""))


def check_geojson_size(regions: Mapping[str, Shape], times: int) -> None:
    vertices = sum(shapely.get_num_coordinates(shape.geometry) for shape in regions.values())
    size = times * (vertices * _BYTES_PER_VERTEX + len(regions) * _BYTES_PER_ROW)
    if size > LARGEST_GEOJSON_BYTES:
        raise InputError(
            f"GeoJSON repeats a region's outline for each period and day, which would take about "
            f"{size_text(size)}. The limit is {size_text(LARGEST_GEOJSON_BYTES)}. Write CSV, and "
            "join it to the regions by name, or predict fewer days."
        )


def write_geojson(
    path: Path, table: pd.DataFrame, regions: Mapping[str, Shape], about: Mapping[str, str]
) -> None:
    """`period` is text throughout, since a GIS gives each column one type."""

    def quoted(value: object) -> str:
        return json.dumps(str(value), ensure_ascii=False)

    outlines = {quoted(name): _geometry_text(shape) for name, shape in regions.items()}
    properties = ", ".join(f'"{name}": %s' for name in table.columns)
    head = json.dumps({"type": "FeatureCollection", **about}, ensure_ascii=False)
    with path.open("w", encoding="utf-8") as file:
        file.write(f'{head[:-1]}, "features": [')
        for place, row in enumerate(_rows(table, quoted, "null")):
            file.write(f'{"," if place else ""}\n{{"type": "Feature", "properties": ')
            file.write(f'{{{properties % row}}}, "geometry": {outlines[row[0]]}}}')
        file.write("\n]}\n")


def _geometry_text(shape: Shape) -> str:
    """As RFC 7946 asks: cut at 180°, with outer rings anticlockwise."""
    area = shape.geometry
    if area.bounds[2] > 180:
        world = shapely.box(-180, -90, 180, 90)
        area = np.array([area & world, translate(area, -360) & world])
    parts = [orient(part) for part in polygons_of(area)]
    whole = parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
    return json.dumps(shapely.transform(whole, lambda xy: xy.round(6)).__geo_interface__)
