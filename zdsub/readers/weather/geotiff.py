"""GeoTIFF rasters: each band is a static variable."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning

from zdsub.errors import InputError
from zdsub.readers.weather import limits
from zdsub.readers.weather.arrays import mask_and_scale
from zdsub.readers.weather.fields import Field, Window, make_records
from zdsub.readers.weather.mesh import LonLatMesh, Mesh, ProjectedMesh, refuse_file_references


@contextmanager
def _opened(path: Path) -> Iterator[rasterio.DatasetReader]:
    """With the TIFF driver alone, and blind to the files beside it, which could name any other."""
    with (
        rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO"),
        rasterio.open(path, driver="GTiff", GEOREF_SOURCES="INTERNAL") as raster,
    ):
        yield raster


@dataclass(frozen=True)
class BandLoader:
    """An address is the number of a band."""

    path: Path

    def __call__(self, addresses: np.ndarray, window: Window) -> np.ndarray:
        rows = (window.rows.start, window.rows.stop)
        planes = []
        with _opened(self.path) as raster:
            for band in addresses.tolist():
                runs = [
                    raster.read(band, window=(rows, (run.start, run.stop)), masked=True)
                    for run in window.columns
                ]
                stored = np.ma.concatenate(runs, axis=1)
                values = (
                    mask_and_scale(stored.data, {}) * raster.scales[band - 1]
                    + raster.offsets[band - 1]
                )
                planes.append(np.where(np.ma.getmaskarray(stored), np.nan, values))
        return np.array(planes, dtype=np.float32)


def _mesh(raster: rasterio.DatasetReader) -> Mesh:
    place = raster.transform
    if not raster.crs or place.is_identity:
        raise InputError(
            "it does not say where it lies. Files beside it (.tfw, .prj, .aux.xml) are not read: "
            "save it with the projection inside, for example with gdal_translate."
        )
    if place.b or place.d:
        raise InputError("its rows are at an angle to its projection. Straighten it with gdalwarp.")
    limits.check_size("rows or columns", max(raster.shape), limits.MAX_AXIS_POINTS)
    x = place.c + place.a * (np.arange(raster.width) + 0.5)
    y = place.f + place.e * (np.arange(raster.height) + 0.5)
    wkt = raster.crs.to_wkt()
    refuse_file_references(wkt)
    # The old French systems, among others, count in grads from Paris.
    if raster.crs.is_geographic and 'PRIMEM["Greenwich"' in wkt and "grad" not in wkt:
        return LonLatMesh.of(x, y)
    return ProjectedMesh(x, y, wkt)


def scan(path: Path, file: str) -> list[Field]:
    with (
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        _opened(path) as raster,
    ):
        mesh = _mesh(raster)
        height, width = raster.block_shapes[0]
        block_bytes = height * width * raster.count * np.dtype(raster.dtypes[0]).itemsize
        limits.check_size("bytes in a block", block_bytes, limits.MAX_CHUNK_BYTES)
        return [
            Field(
                name=description or f"band_{band}",
                aliases=(f"band_{band}",),
                file=file,
                mesh=mesh,
                records=make_records(np.array([band])),
                load=BandLoader(path),
                units=units or raster.tags(band).get("units", ""),
                long_name=raster.tags(band).get("long_name", ""),
            )
            for band, description, units in zip(
                raster.indexes, raster.descriptions, raster.units, strict=True
            )
        ]
