"""Writing a prediction in any format: its periods, its totals, and what a file says of itself."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import numpy as np

from zdsub.analysis.caveats import coverage_caveats, left_out, model_caveats, prediction_caveats
from zdsub.analysis.days import by_season
from zdsub.analysis.prediction import DayFields, Prediction
from zdsub.catalog.credits import credit_line
from zdsub.errors import InputError
from zdsub.notices import Notice, Remedy, Setting, combined
from zdsub.periods import ALL
from zdsub.progress import report_progress


@dataclass
class Written:
    periods: int = 0
    periods_without_model: int = 0  # of the selected ones that have weather
    voxels: int = 0
    total: float = 0.0
    outside_range: int = 0
    warnings: list[str] = field(default_factory=list)


Metadata = Callable[[], dict[str, str]]
"""To be called once, when all the values are known."""


def periods_to_write(prediction: Prediction) -> np.ndarray:
    """The shifted starts of those that have weather and a model. Raises if there are none."""
    model, dates = prediction.model, prediction.dates
    times = prediction.times(list(model.fits))
    if (held := dates.holds(times)).any():
        return times[held]
    steps = prediction.dataset.steps["time"]
    chosen = steps[dates.holds(steps.to_numpy())]
    shown = steps if chosen.empty else chosen
    span = f"from {shown.min():%Y-%m-%d} to {shown.max():%Y-%m-%d}"
    if chosen.empty:
        text = f"The weather runs {span}, and has no day in {dates}."
        raise InputError(
            Notice("nothing_to_predict", text, Remedy("Choose with ", Setting("years"), "."))
        )
    wanted = "; ".join(model.calendar.label(*stratum) for stratum in model.fits)
    if len(model.fits) == len(by_season(model.fits)) * len(model.calendar.periods):
        wanted = ", ".join(by_season(model.fits))
    text = f"The model is applied to {wanted}, and none of the weather {span} falls there."
    raise InputError(combined([Notice("nothing_to_predict", text), *left_out(prediction, dates)]))


def write_with(
    prediction: Prediction, write: Callable[[np.ndarray, Written, Metadata], None]
) -> Written:
    """`write` takes the `periods_to_write`, and adds what it writes to `Written`."""
    times = periods_to_write(prediction)
    selected = prediction.times(prediction.model.calendar.strata(*prediction.model.selection))
    without_model = int(prediction.dates.holds(selected).sum()) - len(times)
    written = Written(len(times), without_model, warnings=[*prediction_caveats(prediction)])

    def metadata() -> dict[str, str]:
        written.warnings += coverage_caveats(prediction, written.voxels, len(times))
        found = [*prediction.dataset.warnings, *model_caveats(prediction), *written.warnings]
        runs = np.unique(prediction.runs(times))
        optional = {
            "forecast_runs": ", ".join(f"{run}:00:00Z" for run in runs[~np.isnat(runs)]),
            "credits": credit_line(prediction.credits),
            "comment": "\n".join(found),
        }
        return _describe(prediction) | {key: text for key, text in optional.items() if text}

    write(times, written, metadata)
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


def write_raster(
    prediction: Prediction,
    write: Callable[[Path, Prediction, np.ndarray, Iterator[DayFields], Metadata], None],
    path: Path,
) -> Written:
    """In a format that has a value for each cell."""
    return write_with(
        prediction,
        lambda times, written, metadata: write(
            path, prediction, times, _counted_fields(prediction, written), metadata
        ),
    )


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
