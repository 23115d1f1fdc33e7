"""The Prediction page: observed and predicted counts, on maps and summed through the test days."""

import operator
from functools import reduce
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from zdsub.analysis.caveats import scoring_caveats
from zdsub.analysis.days import PredictionTotals, by_season
from zdsub.analysis.prediction import Prediction
from zdsub.figures.base import (
    OBSERVED_COLOUR,
    PREDICTED_COLOUR,
    Figure,
    chart,
    named,
    numeral_ticks,
    styled,
)
from zdsub.figures.maps import (
    RATIO_COLOURS,
    cell_numbers,
    cell_raster,
    log_limits,
    map_plot,
    mosaic,
    stacked,
)
from zdsub.figures.outlook_wording import prediction_footer
from zdsub.figures.wording import events_word
from zdsub.grid import Grid
from zdsub.periods import ALL
from zdsub.text import sentence_case

_RATIO_LIMITS = (0.1, 10.0)
_BUSY_SHARE = 0.1  # of the cells
_BELOW_BUSY = 10  # how many times fainter than those a cell can be, and still have a colour
_LEAST_COUNT = 1e-6  # a stratum that expects next to nothing must not stretch the scale without end
_EXPECTED_IN_BLOCK = 2  # with fewer, the ratio could show only too many events, and never too few
_FEWEST_BLOCKS = 4  # across the map
_CROWDED_TICKS = 7  # from this many months, some go without a tick


def selection_and_years(prediction: Prediction) -> str:
    return f"{prediction.model.selection_text}, {prediction.dates_text}"


def cell_totals(totals: PredictionTotals) -> tuple[np.ndarray, np.ndarray]:
    """Observed and predicted, with NaN in the cells that have no data."""
    gaps = np.where(totals.periods > 0, 1.0, np.nan)
    return totals.observed * gaps, totals.predicted * gaps


def _busy_level(predicted: np.ndarray) -> float:
    """What the busiest cells expect at least. It is infinite if no cell expects anything."""
    positive = predicted[predicted > 0]
    return float(np.quantile(positive, 1 - _BUSY_SHARE)) if positive.size else np.inf


def count_limits(
    observed: np.ndarray, predicted: np.ndarray, one: float = 1
) -> tuple[float, float]:
    """A log scale that holds `one` event, and each `predicted` map however little it expects."""
    low, high = log_limits(observed, predicted)
    faintest = min(map(_busy_level, np.atleast_2d(predicted)), default=np.inf) / _BELOW_BUSY
    faintest = max(faintest, one * _LEAST_COUNT)
    return min(max(low, 0.1 * one), 0.5 * one, high / 10, faintest), high


def _pooled(grid: Grid, size: int, counts: np.ndarray) -> np.ndarray:
    """For each cell with data, the sum over its block of `size` × `size` cells."""
    rows, columns = np.indices(grid.shape) // size
    blocks = (rows * grid.n_lon + columns).ravel()
    return np.where(np.isnan(counts), np.nan, np.bincount(blocks, np.nan_to_num(counts))[blocks])


def _counts(grid: Grid, label: str, observed: np.ndarray, predicted: np.ndarray) -> xr.Dataset:
    return cell_numbers(grid, observed=(observed, label), predicted=(predicted, label))


def prediction_maps(prediction: Prediction, *, per_km2: bool = False) -> Figure:
    dataset = prediction.dataset
    grid, word = dataset.grid, events_word(dataset)
    divisor = grid.areas().ravel() if per_km2 else 1
    observed, predicted = (total / divisor for total in cell_totals(prediction.totals()))
    label = f"{sentence_case(word)} per {'km²' if per_km2 else 'cell'}"
    limits = count_limits(observed, predicted, one=1 / np.max(divisor))

    def plot(values: np.ndarray, title: str) -> hv.Overlay:
        layer = cell_raster(values, grid, label, limits=limits, log=True, below="#ffffff")
        return map_plot(grid.bounds, [named(layer, "counts")], title=title)

    share = prediction.totals().outside_share
    return Figure(
        name="prediction-maps",
        numbers=lambda: _counts(grid, label, observed, predicted),
        title=f"Observed and predicted {word}: {selection_and_years(prediction)}",
        caption="Both maps use one log scale. White cells are below it, and grey cells have no "
        "data. The model gives the expected number for that weather, so it is smoother than the "
        f"storms that came. {share:.2%} of voxels have a covariate outside its training range.",
        footer=prediction_footer(prediction),
        caveats=tuple(scoring_caveats(prediction)),
        plots=(plot(observed, "Observed"), plot(predicted, "Predicted")),
        columns=2,
        frame=(grid, label),
        moving=("counts",),
    )


def ratio_map(prediction: Prediction) -> Figure:
    dataset = prediction.dataset
    grid, totals = dataset.grid, cell_totals(prediction.totals())
    wanted = np.sqrt(_EXPECTED_IN_BLOCK / _busy_level(totals[1]))
    size = max(round(min(wanted, max(grid.shape) // _FEWEST_BLOCKS)), 1)
    observed, predicted = (_pooled(grid, size, counts) for counts in totals)
    pooling = f" Events are so few that they are summed over blocks of {size} × {size} cells."
    ratios, label = (observed + 1) / (predicted + 1), "(Observed + 1) ÷ (predicted + 1)"
    layer = cell_raster(
        ratios,
        grid,
        label,
        limits=_RATIO_LIMITS,
        log=True,
        colours=RATIO_COLOURS,
        ticks=(0.1, 0.2, 0.5, 1, 2, 5, 10),
    )
    return Figure(
        name="prediction-ratio",
        numbers=lambda: cell_numbers(grid, ratio=(ratios, label)),
        title=f"Observed ÷ predicted: {selection_and_years(prediction)}",
        caption=f"Red cells had more {events_word(dataset)} than predicted, blue cells fewer. One "
        "is added to both counts, so that quiet cells stay pale. Single storms make speckle; "
        f"broad patches point to something that the model lacks.{pooling if size > 1 else ''}",
        footer=prediction_footer(prediction),
        caveats=tuple(scoring_caveats(prediction)),
        plots=(map_plot(dataset.grid.bounds, [named(layer, "ratios")]),),
        frame=dataset.grid,
        moving=("ratios",),
    )


def running_totals(daily: pd.DataFrame) -> pd.DataFrame:
    return daily[["observed", "predicted"]].cumsum().rename_axis("day")


def cumulative_chart(daily: pd.DataFrame, word: str, title: str, **options: Any) -> hv.Overlay:
    """Days without data are skipped, so that the two ends of a winter join up."""
    running, places = running_totals(daily), np.arange(len(daily))
    dates = daily.index.strftime("%d %b %Y")

    def curve(name: str, colour: str, dash: str) -> hv.Curve:
        label = name.title()
        line = hv.Curve((places, running[name], dates), "day", ["total", "date"], label=label)
        tips = [("Date", "@date"), (label, "@total{0,0.[0]}")]
        return styled(named(line, name), color=colour, line_dash=dash, hover_tooltips=tips)

    firsts = np.flatnonzero(~daily.index.to_period("M").duplicated())
    months = daily.index.strftime("%b" if daily.index.year.nunique() == 1 else "%b %y")
    return chart(
        curve("observed", OBSERVED_COLOUR, "solid"),
        curve("predicted", PREDICTED_COLOUR, "dashed"),
        title=title,
        xlabel="",
        ylabel=f"{sentence_case(word)} so far",
        ylim=(0, 1.05 * max(float(running.max().max()), 1)),
        xticks=[
            (int(first), months[first]) for first in firsts[:: 1 + len(firsts) // _CROWDED_TICKS]
        ],
        yformatter=numeral_ticks("0,0.[0]"),
        **options,
    )


def left_out_text(prediction: Prediction) -> str:
    """A sentence to append, on the strata that have no model."""
    calendar = prediction.dataset.calendar
    left_out = [calendar.label(*stratum) for stratum in prediction.model.failures]
    if prediction.model.spec.period == ALL and len(left_out) > len(calendar.periods):
        left_out = [f"{len(left_out)} strata"]
    return f" Left out, with no model: {'; '.join(left_out)}." if left_out else ""


def cumulative_figures(prediction: Prediction) -> tuple[Figure, Figure]:
    """For the year and by season. `prediction` covers all seasons."""
    dataset, word = prediction.dataset, events_word(prediction.dataset)
    daily = prediction.totals().daily()
    by_season = {
        sentence_case(season): part
        for season, months in dataset.calendar.seasons.items()
        if len(part := daily[daily.index.month.isin(months)])
    }
    period, years = prediction.model.spec.period, prediction.dates_text
    when = f"{dataset.calendar.period_label(period, prediction.model.spec.season)}, {years}"
    gaps = left_out_text(prediction)
    credit = prediction_footer(prediction)
    caveats = tuple(scoring_caveats(prediction))
    days = (dataset.key, word, daily.index.to_numpy().tobytes())
    year = Figure(
        name="cumulative-year",
        numbers=lambda: running_totals(daily),
        title=f"Cumulative {word} through the year: {when}",
        caption="Each step up is a stormy day. Where the curves rise together the model has the "
        f"timing right; a growing gap is a bias in the totals.{gaps}",
        footer=credit,
        caveats=caveats,
        plots=(cumulative_chart(daily, word, "", height=450),),
        frame=days,
        moving=("observed", "predicted"),
    )
    seasons = Figure(
        name="cumulative-seasons",
        numbers=lambda: pd.concat(
            {name: running_totals(part) for name, part in by_season.items()}, names=["season"]
        ),
        title=f"Cumulative {word} by season: {when}",
        caption="Solid blue: observed. Dashed orange: predicted. Each season has its own vertical "
        "scale. One that spans New Year joins both ends of the calendar year.",
        footer=credit,
        caveats=caveats,
        plots=tuple(
            cumulative_chart(part, word, season, height=220, show_legend=False)
            for season, part in by_season.items()
        ),
        columns=min(len(by_season), 4),
        frame=days,
        moving=("observed", "predicted"),
    )
    return year, seasons


def seasonal_maps(prediction: Prediction) -> Figure:
    """`prediction` covers all seasons. One with no model or no test days has no maps."""
    dataset = prediction.dataset
    word, grid = events_word(dataset), dataset.grid
    seasons = {
        sentence_case(season): reduce(operator.add, (prediction.of(s).totals() for s in strata))
        for season, strata in by_season(prediction.model.fits).items()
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
    limits = count_limits(fields[::2], fields[1::2].reshape(-1, grid.n_cells))
    period = dataset.calendar.period_label(prediction.model.spec.period)
    return Figure(
        name="prediction-seasons",
        numbers=lambda: stacked(
            {name: _counts(grid, label, *cell_totals(totals)) for name, totals in parts}, "season"
        ),
        title=f"Observed and predicted {word} by season: {period}, {prediction.dates_text}",
        caption="Observed above and predicted below, each with its total. All share one log scale, "
        f"and white cells are below it.{left_out_text(prediction)}",
        footer=prediction_footer(prediction),
        caveats=tuple(scoring_caveats(prediction)),
        plots=(mosaic(in_rows, names, grid.bounds, label, limits, len(parts)),),
        min_width=90 + 130 * len(parts),
        frame=(grid, label, len(parts)),
        moving=("maps", "names"),
    )
