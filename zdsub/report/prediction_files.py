"""The files of `zdsub predict`: which format a name asks for, and what was written."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from zdsub.analysis.caveats import coverage_caveats, left_out, model_caveats, prediction_caveats
from zdsub.analysis.prediction import DayFields, Prediction
from zdsub.analysis.region_outlook import region_caveats, region_outlook, written_regions
from zdsub.catalog.credits import credit_line
from zdsub.errors import InputError
from zdsub.files import replacing
from zdsub.notices import Notice, Remedy, Setting, combined
from zdsub.periods import ALL
from zdsub.progress import report_progress
from zdsub.report.rasters import write_geotiff, write_netcdf
from zdsub.report.region_tables import check_geojson_size, write_csv, write_geojson

_RASTERS = {
    ".nc": write_netcdf,
    ".nc4": write_netcdf,
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
}
_TABLES = (".csv", ".geojson")


@dataclass
class Written:
    periods: int = 0
    periods_without_model: int = 0  # of the selected ones that have weather
    voxels: int = 0
    total: float = 0.0
    outside_range: int = 0
    warnings: list[str] = field(default_factory=list)


def check_format(target: Path) -> None:
    if target.suffix.lower() not in (*_RASTERS, *_TABLES):
        raise InputError(
            f"'{target}' names no format that zdsub writes. End it in .nc or .nc4 for NetCDF, in "
            ".tif or .tiff for GeoTIFF, or in .csv or .geojson for a table of the regions."
        )


def periods_to_write(prediction: Prediction) -> np.ndarray:
    """The shifted starts of those that have weather and a model. Raises if there are none."""
    times = prediction.times(list(prediction.model.fits))
    if not (held := prediction.dates.holds(times)).any():
        span = prediction.dataset.steps["time"]
        cause = Notice(
            "nothing_to_predict",
            f"{prediction.dataset.name} has no weather for the model's seasons in those years. Its "
            f"weather runs from {span.min():%Y-%m-%d} to {span.max():%Y-%m-%d}.",
        )
        if unmodelled := left_out(prediction, prediction.dates):
            raise InputError(combined([cause, *unmodelled]))
        raise InputError(cause.followed_by(Remedy("Choose with ", Setting("years"), ".")))
    return times[held]


def write_prediction(prediction: Prediction, target: Path) -> Written:
    """The suffix chooses the format."""
    check_format(target)
    with replacing(target) as draft:
        return draft_prediction(prediction, draft)


def draft_prediction(prediction: Prediction, draft: Path) -> Written:
    """Write to a file that a failure leaves unfinished."""
    times, suffix = periods_to_write(prediction), draft.suffix.lower()
    selected = prediction.times(prediction.model.calendar.strata(*prediction.model.selection))
    without_model = int(prediction.dates.holds(selected).sum()) - len(times)
    written = Written(len(times), without_model, warnings=[*prediction_caveats(prediction)])

    def metadata() -> dict[str, str]:
        """Once all the values are known."""
        written.warnings += coverage_caveats(prediction, written.voxels, len(times))
        found = [*prediction.dataset.warnings, *model_caveats(prediction), *written.warnings]
        runs = np.unique(prediction.runs(times))
        optional = {
            "forecast_runs": ", ".join(f"{run}:00:00Z" for run in runs[~np.isnat(runs)]),
            "credits": credit_line(prediction.credits),
            "comment": "\n".join(found),
        }
        return _describe(prediction) | {key: text for key, text in optional.items() if text}

    if suffix in _RASTERS:
        _RASTERS[suffix](draft, prediction, times, _counted_fields(prediction, written), metadata)
    else:
        _write_table(draft, prediction, times, written, metadata)
    if not written.voxels:
        raise InputError(
            Notice(
                "no_voxels",
                f"No voxel of {prediction.dataset.name} has a value of every covariate in those "
                "years, so nothing was written. Check that the weather files cover the grid",
                Remedy(", or choose other years with ", Setting("years")),
                ".",
            )
        )
    return written


def _counted_fields(prediction: Prediction, written: Written) -> Iterator[DayFields]:
    """A few days at a time."""
    done = 0
    for run, outside in prediction.all_fields():
        periods = [fields.expected for fields in run if fields.period != ALL]
        written.voxels += sum(int(np.isfinite(each).sum()) for each in periods)
        written.total += sum(float(np.nansum(each, dtype=np.float64)) for each in periods)
        written.outside_range += outside
        yield from run
        done += len(periods)
        report_progress("Writing predictions", done, written.periods)


def _write_table(
    path: Path,
    prediction: Prediction,
    times: np.ndarray,
    written: Written,
    metadata: Callable[[], dict[str, str]],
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


def _describe(prediction: Prediction) -> dict[str, str]:
    model, origin, dataset = prediction.model, prediction.model.origin, prediction.dataset
    mark = ""
    if prediction.is_simulated:
        mark = "Simulated data: " if dataset.simulated else "Simulated training data: "
    return {
        "title": f"{mark}expected number of events ({origin.event_name}), {dataset.title}",
        "source": f"zdsub {version('zdsub')}",
        "weather": dataset.name,
        "trained_on": f"{origin.dataset}, {', '.join(map(str, origin.train.entries()))}",
        "settings": origin.settings,
        "strata": "; ".join(model.calendar.label(*stratum) for stratum in model.fits),
    }
