"""The files of `zdsub predict`: which format a name asks for, and the tables of regions."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from zdsub.analysis.prediction import Prediction
from zdsub.analysis.prediction_netcdf import write_netcdf
from zdsub.analysis.region_outlook import region_caveats, region_outlook, written_regions
from zdsub.analysis.writing import Metadata, Written, write_raster, write_with
from zdsub.errors import InputError
from zdsub.files import replacing
from zdsub.report.rasters import write_geotiff
from zdsub.report.region_tables import check_geojson_size, write_csv, write_geojson

_RASTERS = {
    ".nc": write_netcdf,
    ".nc4": write_netcdf,
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
}
_TABLES = (".csv", ".geojson")


def check_format(target: Path) -> None:
    if target.suffix.lower() not in (*_RASTERS, *_TABLES):
        raise InputError(
            f"'{target}' names no format that zdsub writes. End it in .nc or .nc4 for NetCDF, in "
            ".tif or .tiff for GeoTIFF, or in .csv or .geojson for a table of the regions."
        )


def write_prediction(prediction: Prediction, target: Path) -> Written:
    """The suffix chooses the format."""
    check_format(target)
    with replacing(target) as draft:
        return draft_prediction(prediction, draft)


def draft_prediction(prediction: Prediction, draft: Path) -> Written:
    """Write to a file that a failure leaves unfinished."""
    if write := _RASTERS.get(draft.suffix.lower()):
        return write_raster(prediction, write, draft)
    return write_with(prediction, partial(_write_table, draft, prediction))


def _write_table(
    path: Path,
    prediction: Prediction,
    times: np.ndarray,
    written: Written,
    metadata: Metadata,
) -> None:
    regions, is_csv = written_regions(prediction), path.suffix.lower() == ".csv"
    if not is_csv:
        check_geojson_size(regions, len(times) + len(np.unique(times.astype("datetime64[D]"))))
    table, _, written.voxels, written.total, written.outside_range = region_outlook(prediction)
    written.warnings += region_caveats(prediction)
    about = metadata()
    if "forecast_runs" in about:
        table = _with_runs(prediction, table)
    if prediction.is_simulated:
        table = table.assign(source=about["title"].partition(":")[0])
    if is_csv:
        write_csv(path, table)
    else:
        write_geojson(path, table, regions, about)


def _with_runs(prediction: Prediction, table: pd.DataFrame) -> pd.DataFrame:
    """A day that several runs share gets the oldest."""
    steps = table[["time", "period"]].drop_duplicates()
    days = prediction.model.calendar.shifted(steps["time"].to_numpy("M8[h]")).astype("M8[D]")
    leads = map(prediction.leads, days, steps["period"])
    runs = np.array([min(each).run if each else None for each in leads], "M8[ns]")
    table = table.merge(steps.assign(run=pd.DatetimeIndex(runs, tz="UTC")), how="left")
    return table.assign(lead_hours=(table["time"] - table["run"]) / pd.Timedelta(hours=1))
