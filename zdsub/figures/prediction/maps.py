"""Maps of the observed and the predicted counts of the test days."""

import numpy as np

from zdsub.analysis.prediction import Prediction
from zdsub.analysis.totals import PredictionTotals
from zdsub.figures.base import Figure
from zdsub.figures.maps import RATIO_COLOURS, cell_raster, log_limits, map_plot
from zdsub.figures.wording import events_word, footer
from zdsub.text import sentence_case

_RATIO_LIMITS = (0.1, 10.0)


def selection_and_years(prediction: Prediction) -> str:
    return f"{prediction.selection_text}, {prediction.dates_text}"


def cell_totals(totals: PredictionTotals) -> tuple[np.ndarray, np.ndarray]:
    """Observed and predicted, with NaN in the cells that have no data."""
    gaps = np.where(totals.periods > 0, 1.0, np.nan)
    return totals.observed * gaps, totals.predicted * gaps


def count_limits(*fields: np.ndarray, one: float = 1) -> tuple[float, float]:
    """A log scale down to a tenth of `one` event, so that a single event lies well inside it."""
    low, high = log_limits(*fields)
    return min(max(low, 0.1 * one), 0.5 * one, high / 10), high


def prediction_maps(prediction: Prediction, *, per_km2: bool = False) -> Figure:
    dataset = prediction.dataset
    grid, word = dataset.grid, events_word(dataset)
    divisor = grid.areas().ravel() if per_km2 else 1
    observed, predicted = (total / divisor for total in cell_totals(prediction.totals()))
    label = f"{sentence_case(word)} per {'km²' if per_km2 else 'cell'}"
    limits = count_limits(observed, predicted, one=1 / np.max(divisor))
    plots = tuple(
        map_plot(
            grid.bounds,
            [cell_raster(values, grid, label, limits=limits, log=True, below="#ffffff")],
            title=title,
        )
        for title, values in (("Observed", observed), ("Predicted", predicted))
    )
    share = prediction.totals().outside_share
    return Figure(
        name="prediction-maps",
        title=f"Observed and predicted {word}: {selection_and_years(prediction)}",
        caption="Both maps use one log scale. White cells are below it, and grey cells have no "
        "data. The model gives the expected number for that weather, so it is smoother than the "
        f"storms that came. {share:.2%} of voxels have a covariate outside its training range.",
        footer=footer(dataset, prediction.settings_text),
        plots=plots,
        columns=2,
        frame=(grid, label),
        moving=(0,),
    )


def ratio_map(prediction: Prediction) -> Figure:
    dataset = prediction.dataset
    observed, predicted = cell_totals(prediction.totals())
    layer = cell_raster(
        (observed + 1) / (predicted + 1),
        dataset.grid,
        "(Observed + 1) ÷ (predicted + 1)",
        limits=_RATIO_LIMITS,
        log=True,
        colours=RATIO_COLOURS,
        ticks=(0.1, 0.2, 0.5, 1, 2, 5, 10),
    )
    return Figure(
        name="prediction-ratio",
        title=f"Observed ÷ predicted: {selection_and_years(prediction)}",
        caption=f"Red cells had more {events_word(dataset)} than predicted, blue cells fewer. One "
        "is added to both counts, so that quiet cells stay pale. Single storms make speckle; "
        "broad patches point to something that the model lacks.",
        footer=footer(dataset, prediction.settings_text),
        plots=(map_plot(dataset.grid.bounds, [layer]),),
        frame=dataset.grid,
        moving=(0,),
    )
