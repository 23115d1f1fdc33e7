"""The paper's figure: observed and predicted maps of each season and of the year."""

import operator
from functools import reduce

import numpy as np

from zdsub.analysis.days import by_season
from zdsub.analysis.prediction import Prediction
from zdsub.figures.base import Figure
from zdsub.figures.mosaic import mosaic
from zdsub.figures.prediction.cumulative import left_out_text
from zdsub.figures.prediction.maps import cell_totals, count_limits
from zdsub.figures.wording import events_word, footer
from zdsub.text import sentence_case


def seasonal_maps(prediction: Prediction) -> Figure:
    """`prediction` covers all seasons. One with no model or no test days has no maps."""
    dataset = prediction.dataset
    word, grid = events_word(dataset), dataset.grid
    seasons = {
        sentence_case(season): reduce(operator.add, map(prediction.totals, strata))
        for season, strata in by_season(prediction.fits).items()
    }
    parts = [(name, totals) for name, totals in seasons.items() if totals.voxels]
    if len(parts) > 1:
        whole = "Year" if len(parts) == len(dataset.calendar.seasons) else "Together"
        parts.append((whole, prediction.totals()))
    fields = np.array([cell_totals(totals) for _, totals in parts]).reshape(-1, *grid.shape)
    names = [f"{name}: {totals.observed.sum():,}" for name, totals in parts]
    names += [f"Predicted: {totals.predicted.sum():,.0f}" for _, totals in parts]
    label = f"{sentence_case(word)} per cell"
    in_rows = np.concatenate([fields[::2], fields[1::2]])
    period = dataset.calendar.period_label(prediction.model_spec.period)
    return Figure(
        name="prediction-seasons",
        title=f"Observed and predicted {word} by season: {period}, {prediction.dates_text}",
        caption="Observed above and predicted below, each with its total. All share one log scale, "
        f"and white cells are below it.{left_out_text(prediction)}",
        footer=footer(dataset, prediction.settings_text),
        plots=(mosaic(in_rows, names, grid.bounds, label, count_limits(fields), len(parts)),),
        min_width=90 + 130 * len(parts),
        frame=(grid, label, len(parts)),
        moving=(0, 2),
    )
