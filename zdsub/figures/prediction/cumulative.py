"""Observed and predicted counts, summed through the test days."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import NumeralTickFormatter

from zdsub.analysis.prediction import Prediction
from zdsub.figures.base import OBSERVED_COLOUR, PREDICTED_COLOUR, Figure, chart, styled
from zdsub.figures.wording import events_word, footer
from zdsub.periods import ALL
from zdsub.text import sentence_case


def cumulative_chart(daily: pd.DataFrame, word: str, title: str, **options: Any) -> hv.Overlay:
    """Days without data are skipped, so that the two ends of a winter join up."""
    running, places = daily.cumsum(), np.arange(len(daily))
    dates = daily.index.strftime("%d %b %Y")
    curves = [
        styled(
            hv.Curve((places, running[name], dates), "day", ["total", "date"], label=name.title()),
            color=colour,
            line_dash=dash,
            hover_tooltips=[("Date", "@date"), (name.title(), "@total{0,0.[0]}")],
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
        **options,
    )


def left_out_text(prediction: Prediction) -> str:
    """A sentence to append, on the strata that have no model."""
    calendar = prediction.dataset.calendar
    left_out = [calendar.label(*stratum) for stratum in prediction.failures]
    if prediction.model_spec.period == ALL and len(left_out) > len(calendar.periods):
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
    period, years = prediction.model_spec.period, prediction.dates_text
    when = f"{dataset.calendar.period_label(period)}, {years}"
    gaps = left_out_text(prediction)
    credit = footer(dataset, prediction.settings_text)
    days = (dataset.key, word, daily.index.to_numpy().tobytes())
    year = Figure(
        name="cumulative-year",
        title=f"Cumulative {word} through the year: {when}",
        caption="Each step up is a stormy day. Where the curves rise together the model has the "
        f"timing right; a growing gap is a bias in the totals.{gaps}",
        footer=credit,
        plots=(cumulative_chart(daily, word, "", height=450),),
        frame=days,
        moving=(0, 1),
    )
    seasons = Figure(
        name="cumulative-seasons",
        title=f"Cumulative {word} by season: {when}",
        caption="Solid blue: observed. Dashed orange: predicted. Each season has its own vertical "
        "scale. One that spans New Year joins both ends of the calendar year.",
        footer=credit,
        plots=tuple(
            cumulative_chart(part, word, season, height=220, show_legend=False)
            for season, part in by_season.items()
        ),
        columns=min(len(by_season), 4),
        frame=days,
        moving=(0, 1),
    )
    return year, seasons
