"""Fields on a grid as a GeoTIFF."""

from collections.abc import Mapping

import numpy as np

from zdsub.grid import Grid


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
