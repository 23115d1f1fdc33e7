"""Predictions as GeoTIFF, summed over time."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from zdsub.analysis.prediction import DayFields, Prediction
from zdsub.analysis.prediction_netcdf import within_text
from zdsub.analysis.writing import Metadata
from zdsub.grid import Grid
from zdsub.periods import ALL


def write_geotiff(
    path: Path,
    prediction: Prediction,
    times: np.ndarray,
    all_fields: Iterator[DayFields],
    metadata: Metadata,
) -> None:
    grid, chance, within = prediction.dataset.grid, None, None
    total, periods = np.zeros(grid.shape), np.zeros(grid.shape)
    is_one_day = len(np.unique(times.astype("datetime64[D]"))) == 1
    for fields in all_fields:
        if fields.period != ALL:
            total += np.nan_to_num(fields.expected.reshape(grid.shape))
            periods += np.isfinite(fields.expected.reshape(grid.shape))
        if is_one_day if fields.period == ALL else len(times) == 1:
            chance, within = fields.probability, fields.within
    total[periods == 0] = np.nan
    bands = {
        "expected events per cell": total,
        "expected events per km2": total / grid.areas(),
        "periods summed": periods,
    }
    if chance is not None:  # only a period or a day has one
        bands["probability of at least one event"] = chance.reshape(grid.shape)
    if within is not None:
        bands[within_text(prediction.model.within_km)] = within.reshape(grid.shape)
    first, last = np.datetime_as_string(prediction.model.calendar.utc(times[[0, -1]]), "m")
    tags = metadata() | {"first_period": first, "last_period": last}
    path.write_bytes(geotiff(grid, bands, tags))


def geotiff(grid: Grid, bands: Mapping[str, np.ndarray], tags: Mapping[str, str]) -> bytes:
    """Made in memory, since GDAL only logs a write that fails. Bands are shaped (lat, lon)."""
    from rasterio.io import MemoryFile
    from rasterio.transform import Affine

    north_up = Affine(grid.lon_step, 0, grid.west, 0, -grid.lat_step, grid.bounds[3])
    layout = {"width": grid.n_lon, "height": grid.n_lat, "count": len(bands), "dtype": "float32"}
    with MemoryFile() as memory:
        with memory.open(
            "GTiff", crs="EPSG:4326", transform=north_up, nodata=np.nan, **layout
        ) as file:
            file.write(np.stack(list(bands.values()))[:, ::-1].astype(np.float32))
            file.descriptions = tuple(bands)
            file.update_tags(**tags)
        return memory.read()
