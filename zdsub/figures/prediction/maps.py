"""Scores, maps and cumulative counts of a prediction for the test years."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import NumeralTickFormatter

from zdsub.analysis.model_spec import Choice
from zdsub.analysis.prediction import Prediction, predict
from zdsub.figures.base import (
    OBSERVED_COLOUR,
    PREDICTED_COLOUR,
    Figure,
    Maker,
    Table,
    chart,
    events_word,
    footer,
    styled,
)
from zdsub.figures.maps import RATIO_COLOURS, cell_raster, log_limits, map_plot
from zdsub.periods import ALL
from zdsub.text import sentence_case, years_text
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

_SCORE_FORMATS = {
    "AUC": ".1f",
    "PPV": ".1f",
    "PPV by chance": ".2f",
    "WW": ".1f",
    "Observed": ",.0f",
    "Predicted": ",.0f",
    "Rows fitted": ",.0f",
    "Seconds per bag": ".3f",
}
_RATIO_LIMITS = (0.1, 10.0)


@dataclass(frozen=True)
class ScoreLine:
    """One row of the score table, which outlives the prediction that it came from."""

    choice: Choice
    cells: Mapping[str, Any]
    settings: str
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, prediction: Prediction) -> Self:
        scores, choice = prediction.scores(), prediction.choice
        cells = {
            "Selection": prediction.selection_text,
            "Method": choice.method,
            "π₀": prediction.pi0_text,
            "Bags": choice.bags,
            "Other settings": choice.describe_extras(),
            "AUC": 100 * scores.auc,
            "PPV": 100 * scores.ppv,
            "PPV by chance": 100 * scores.chance,
            "WW": 100 * scores.ww,
            "Observed": scores.observed,
            "Predicted": scores.predicted,
            "Rows fitted": prediction.rows,
            "Seconds per bag": prediction.seconds_per_bag,
        }
        return cls(choice, cells, prediction.settings_text, tuple(prediction.warnings()))

    def is_same_fit(self, other: "ScoreLine") -> bool:
        return (self.cells["Selection"], self.settings) == (
            other.cells["Selection"],
            other.settings,
        )


def score_table(dataset: Dataset, lines: Sequence[ScoreLine]) -> Table:
    """The first line is the present choice; the others are earlier ones."""
    rows = pd.DataFrame([line.cells for line in lines])
    if not rows["Other settings"].any():
        del rows["Other settings"]
    spec = dataset.spec
    return Table(
        name="scores",
        title=f"Scores on {years_text(spec.test)}, trained on {years_text(spec.train)}",
        caption=f"Scores × 100. AUC and PPV rate how well voxels with {events_word(dataset)} are "
        "ranked first: higher is better. WW compares counts: lower is better; check the totals.",
        footer=footer(dataset, f"first row: {lines[0].settings}"),
        notes=lines[0].warnings,
        rows=rows,
        formats=_SCORE_FORMATS,
        marked=frozenset((0, name) for name in rows.columns if len(lines) > 1),
    )


def selection_and_years(prediction: Prediction) -> str:
    return f"{prediction.selection_text}, {years_text(prediction.dataset.spec.test)}"


def _cell_totals(prediction: Prediction) -> tuple[np.ndarray, np.ndarray]:
    totals = prediction.totals()
    gaps = np.where(totals.periods > 0, 1.0, np.nan)
    return totals.observed * gaps, totals.predicted * gaps


def prediction_maps(prediction: Prediction, *, per_km2: bool = False) -> Figure:
    dataset = prediction.dataset
    grid, word = dataset.grid, events_word(dataset)
    divisor = grid.areas().ravel() if per_km2 else 1
    observed, predicted = (total / divisor for total in _cell_totals(prediction))
    label = f"{sentence_case(word)} per {'km²' if per_km2 else 'cell'}"
    # Down to a tenth of an event, so that one observed event is well inside the scale.
    low, high = log_limits(observed, predicted)
    limits = (min(max(low, 0.1 / np.max(divisor)), 0.5 / np.max(divisor), high / 10), high)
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
        caption="Totals on one log scale: white is below it, grey has no data. The model gives the "
        "expected number for that weather, so it is smoother than the storms that came. "
        f"{share:.2%} of voxels have a covariate outside its training range.",
        footer=footer(dataset, prediction.settings_text),
        plots=plots,
        columns=2,
        frame=(grid, label),
    )


def ratio_map(prediction: Prediction) -> Figure:
    dataset = prediction.dataset
    observed, predicted = _cell_totals(prediction)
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
    )


def _cumulative_chart(daily: pd.DataFrame, word: str, title: str, **options: Any) -> hv.Overlay:
    """Days without data are skipped, so that the two ends of a winter join up."""
    running, places = daily.cumsum(), np.arange(len(daily))
    dates = daily.index.strftime("%d %b %Y")
    curves = [
        styled(
            hv.Curve((places, running[name], dates), "day", ["total", "date"], label=name.title()),
            color=colour,
            line_dash=dash,
            hover_tooltips=[("Date", "@date"), (name.title(), "@total{0,0.[0]}")],
            framewise=True,
        )
        for name, colour, dash in (
            ("observed", OBSERVED_COLOUR, "solid"),
            ("predicted", PREDICTED_COLOUR, "dashed"),
        )
    ]
    firsts = np.flatnonzero(~daily.index.to_period("M").duplicated())
    months = daily.index.strftime("%b" if daily.index.year.nunique() == 1 else "%b %y")
    return chart(
        *curves,
        title=title,
        xlabel="",
        ylabel=f"{sentence_case(word)} so far",
        ylim=(0, 1.05 * max(float(running.max().max()), 1)),
        xticks=[(int(first), months[first]) for first in firsts[:: 1 + len(firsts) // 7]],
        yformatter=NumeralTickFormatter(format="0,0.[0]"),
        framewise=True,
        **options,
    )


def cumulative_figures(prediction: Prediction) -> tuple[Figure, Figure]:
    """For the year and by season. `prediction` covers all seasons."""
    dataset, word = prediction.dataset, events_word(prediction.dataset)
    daily = prediction.totals().daily()
    by_season = {
        sentence_case(season): part
        for season, months in dataset.calendar.seasons.items()
        if len(part := daily[daily.index.month.isin(months)])
    }
    period, years = prediction.choice.period, years_text(dataset.spec.test)
    when = f"{dataset.calendar.period_label(period)}, {years}"
    left_out = [dataset.calendar.label(*stratum) for stratum in prediction.failures]
    if period == ALL and len(left_out) > len(dataset.calendar.periods):
        left_out = [f"{len(left_out)} strata"]
    gaps = f" Left out, with no model: {'; '.join(left_out)}." if left_out else ""
    credit = footer(dataset, prediction.settings_text)
    days = (dataset.key, daily.index.to_numpy().tobytes())
    year = Figure(
        name="cumulative-year",
        title=f"Cumulative {word} through the year: {when}",
        caption="Steps are stormy days. Where the curves rise together the model has the timing "
        f"right; a growing gap is a bias in the totals.{gaps}",
        footer=credit,
        plots=(_cumulative_chart(daily, word, "", height=450),),
        frame=days,
    )
    seasons = Figure(
        name="cumulative-seasons",
        title=f"Cumulative {word} by season: {when}",
        caption="Solid blue: observed. Dashed orange: predicted. Each season has its own model "
        "and vertical scale. One that spans New Year joins both ends of the calendar year.",
        footer=credit,
        plots=tuple(
            _cumulative_chart(part, word, season, height=220, show_legend=False)
            for season, part in by_season.items()
        ),
        columns=min(len(by_season), 4),
        frame=days,
    )
    return year, seasons


def report_exhibits(workspace: Workspace, dataset: Dataset, choice: Choice) -> list[Maker]:
    def selected() -> Prediction:
        return predict(workspace, dataset, choice).tested()

    return [
        lambda: score_table(dataset, [ScoreLine.of(selected())]),
        lambda: (prediction_maps(selected()), ratio_map(selected())),
        lambda: cumulative_figures(
            predict(workspace, dataset, replace(choice, season=ALL)).tested()
        ),
    ]
