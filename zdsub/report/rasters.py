"""Expected counts as CF NetCDF, for each voxel, or as GeoTIFF, summed over time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from zdsub.analysis.prediction import predict_block
from zdsub.analysis.saved_model import StratifiedModel
from zdsub.date_ranges import ALL_DAYS, DateRanges
from zdsub.errors import InputError
from zdsub.files import replacing
from zdsub.periods import year_numbers
from zdsub.progress import report_progress
from zdsub.readers.netcdf_lock import NETCDF_LOCK
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

_HOUR = np.timedelta64(1, "h")


@dataclass
class RasterSummary:
    voxels: int = 0
    total: float = 0.0
    outside_range: int = 0
    warnings: list[str] = field(default_factory=list)


def choose_writer(target: Path) -> Callable[..., None]:
    """What writes the format that the suffix names."""
    if target.suffix.lower() in (".nc", ".nc4"):
        return _write_netcdf
    if target.suffix.lower() in (".tif", ".tiff"):
        return _write_geotiff
    raise InputError(
        f"'{target}' names no format that zdsub writes. End it in .nc or .nc4 for NetCDF, or in "
        ".tif or .tiff for GeoTIFF."
    )


def write_prediction(
    workspace: Workspace,
    dataset: Dataset,
    model: StratifiedModel,
    dates: DateRanges,
    target: Path,
) -> RasterSummary:
    """Apply `model` to the dataset's weather, a block at a time. The suffix chooses the format."""
    write, view = choose_writer(target), model.view(dataset)
    times = np.sort(np.concatenate([view.stratum_steps(s, dates)["time"] for s in model.fits]))
    if not times.size:
        span = view.steps["time"].dt.year
        raise InputError(
            f"{dataset.name} has no weather for the model's seasons in those years. "
            f"Its weather runs from {span.min()} to {span.max()}: choose with --year."
        )
    written = RasterSummary(warnings=model.warnings_for(dataset))
    if dates != ALL_DAYS and (missing := sorted({*dates.years} - {*year_numbers(times)})):
        written.warnings.append(
            f"Nothing is written for {', '.join(map(str, missing))}: {dataset.name} has no "
            "weather for the model's seasons then."
        )

    def fields() -> Iterator[tuple[np.datetime64, np.ndarray]]:
        done = 0
        for stratum, fit in model.fits.items():
            chunks = view.chunks(stratum, dates, unobserved=True)
            parts = workspace.parts(chunks, partial(predict_block, fit.predictor, view.reader))
            for days, expected, outside in parts.map(_with_gaps):
                starts = days.astype("datetime64[D]") + stratum.period * _HOUR
                written.voxels += int(np.isfinite(expected).sum())
                written.total += float(np.nansum(expected, dtype=np.float64))
                written.outside_range += outside
                yield from zip(starts, expected.reshape(-1, *view.grid.shape), strict=True)
                done += len(starts)
                report_progress("Writing predictions", done, len(times))

    with replacing(target) as draft:
        write(draft, view, times, fields(), _describe(view, model))
        if not written.voxels:
            raise InputError(
                f"No voxel of {dataset.name} has a value of every covariate in those years, so "
                "nothing was written. Check that the weather files cover the grid, or choose "
                "other years with --year."
            )
    return written


def _with_gaps(part: Any) -> tuple[np.ndarray, np.ndarray, int]:
    present = part.counts >= 0
    steps = present.any(axis=1)
    expected = np.where(present[steps], part.expected[steps], np.nan).astype(np.float32)
    return part.days[steps], expected, part.outside_range


def _describe(dataset: Dataset, model: StratifiedModel) -> dict[str, str]:
    origin = model.origin
    mark = "Simulated data: " if dataset.simulated or origin.simulated else ""
    return {
        "title": f"{mark}expected number of events ({origin.event_name}), {dataset.title}",
        "source": f"zdsub {version('zdsub')}",
        "weather": dataset.name,
        "trained_on": f"{origin.dataset}, {', '.join(map(str, origin.train))}",
        "settings": origin.settings,
        "strata": "; ".join(model.calendar.label(*stratum) for stratum in model.fits),
    }


def _write_netcdf(
    path: Path,
    dataset: Dataset,
    times: np.ndarray,
    fields: Iterator[tuple[np.datetime64, np.ndarray]],
    described: dict[str, str],
) -> None:
    import netCDF4

    grid = dataset.grid
    hours = (times - np.datetime64(0, "h")) / _HOUR
    axes = {
        "time": (hours, hours, hours + dataset.spec.period_hours),
        "lat": (grid.lat, grid.lat_edges[:-1], grid.lat_edges[1:]),
        "lon": (grid.lon, grid.lon_edges[:-1], grid.lon_edges[1:]),
    }
    attributes = {
        "time": {
            "standard_name": "time",
            "units": "hours since 1970-01-01",
            "calendar": "standard",
        },
        "lat": {"standard_name": "latitude", "units": "degrees_north"},
        "lon": {"standard_name": "longitude", "units": "degrees_east"},
    }
    with NETCDF_LOCK:
        file = netCDF4.Dataset(path, "w")
    try:
        with NETCDF_LOCK:
            file.setncatts({"Conventions": "CF-1.11", **described})
            file.createDimension("bounds", 2)
            for name, (values, *edges) in axes.items():
                file.createDimension(name, len(values))
                file.createVariable(name, "f8", (name,))[:] = values
                file[name].setncatts(attributes[name] | {"bounds": f"{name}_bounds"})
                bounds = file.createVariable(f"{name}_bounds", "f8", (name, "bounds"))
                bounds[:] = np.column_stack(edges)
            area = file.createVariable("cell_area", "f8", ("lat", "lon"))
            area[:] = grid.areas()
            area.setncatts({"standard_name": "cell_area", "units": "km2"})
            expected = file.createVariable(
                "expected",
                "f4",
                tuple(axes),
                fill_value=np.nan,
                compression="zlib",
                complevel=1,
                chunksizes=(1, *grid.shape),
            )
            expected.setncatts(
                {
                    "long_name": "expected number of events in the cell during the period",
                    "units": "1",
                    "cell_methods": "time: sum area: sum",
                    "cell_measures": "area: cell_area",
                }
            )
        for start, values in fields:
            with NETCDF_LOCK:
                expected[np.searchsorted(times, start)] = values
    except RuntimeError as error:  # how the NetCDF library reports a full disk
        raise OSError(str(error)) from error
    finally:
        with NETCDF_LOCK:
            file.close()


def _write_geotiff(
    path: Path,
    dataset: Dataset,
    times: np.ndarray,
    fields: Iterator[tuple[np.datetime64, np.ndarray]],
    described: dict[str, str],
) -> None:
    import rasterio
    from rasterio.transform import Affine

    grid = dataset.grid
    total, periods = np.zeros(grid.shape), np.zeros(grid.shape)
    for _, values in fields:
        total += np.nan_to_num(values)
        periods += np.isfinite(values)
    total[periods == 0] = np.nan
    bands = {
        "expected events per cell": total,
        "expected events per km2": total / grid.areas(),
        "periods summed": periods,
    }
    north_up = Affine(grid.lon_step, 0, grid.west, 0, -grid.lat_step, grid.bounds[3])
    layout = {"width": grid.n_lon, "height": grid.n_lat, "count": len(bands), "dtype": "float32"}
    with rasterio.open(
        path, "w", "GTiff", crs="EPSG:4326", transform=north_up, nodata=np.nan, **layout
    ) as file:
        file.write(np.stack(list(bands.values()))[:, ::-1].astype(np.float32))
        file.descriptions = tuple(bands)
        first, last = np.datetime_as_string(times[[0, -1]], "m")
        file.update_tags(**described, first_period=first, last_period=last)
