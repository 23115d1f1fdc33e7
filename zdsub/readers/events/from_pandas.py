"""Events that are held in a DataFrame, as a Parquet file for the reader of all others."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from zdsub.errors import InputError
from zdsub.readers.events.table import unique_names

_POINT = {"lon": "geometry's x", "lat": "geometry's y"}


def write_events(events: pd.DataFrame, path: Path, keys: dict[str, Any]) -> dict[str, Any]:
    """Returns the catalog's `keys` for the events, with those that a geometry settles."""
    named = [(str(name), cells) for name, cells in events.items()]
    for level, name in enumerate(events.index.names):
        labels = events.index.get_level_values(level)
        if name is None and isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
            name = "time"
        if name is not None and name not in events.columns:
            named.append((str(name), labels.to_series()))
    # A GeoDataFrame is known by its attributes, since zdsub does not need GeoPandas.
    shapes = [cells.array for _, cells in named if hasattr(cells.array, "crs")]
    named = [(name, cells) for name, cells in named if not hasattr(cells.array, "crs")]
    columns = keys.get("columns", {})
    if shapes and not (columns.get("lon") or columns.get("lat")):
        points = events.geometry.array if hasattr(events, "crs") else shapes[0]
        if points.crs and "crs" not in keys:
            points = points.to_crs(4326)
        named += zip(_POINT.values(), _coordinates(np.asarray(points)), strict=True)
        keys = keys | {"columns": columns | _POINT}
    names = unique_names(name for name, _ in named)
    pq.write_table(pa.table([_column(cells) for _, cells in named], names), path)
    return keys


def _coordinates(points: np.ndarray) -> list[pd.Series]:
    import shapely  # slow to import

    if (others := points[shapely.get_type_id(points) > 0]).size:
        raise InputError(
            f"events must be points, and its geometry has a {others[0].geom_type}. Give each row "
            "one point, such as its centroid."
        )
    return [pd.Series(each) for each in shapely.bounds(points).T[:2]]  # NaN where there is none


def _column(cells: pd.Series) -> pa.Array:
    if isinstance(cells.dtype, pd.CategoricalDtype):  # Parquet cannot hold those of pandas.cut
        cells = cells.astype(object)
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.start_time
    try:
        column = pa.array(cells, from_pandas=True)
        if not pa.types.is_nested(getattr(column.type, "storage_type", column.type)):
            return column
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        pass
    # Mixed values, or objects such as shapely's points, which then are as a CSV file has them.
    return pa.array(
        cells.astype(object).map(str, na_action="ignore"), pa.string(), from_pandas=True
    )
