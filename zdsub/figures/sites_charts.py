"""A site through the year, the day, the years of the record, and the model's test days."""

import calendar
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import holoviews as hv
import numpy as np

from zdsub.analysis.prediction import predict
from zdsub.analysis.spec import ModelSpec
from zdsub.figures.base import BLUE, SKY, Figure, chart, plain, styled
from zdsub.figures.maps import number_ticks
from zdsub.figures.outlook import count_text
from zdsub.figures.prediction import cumulative_chart
from zdsub.figures.sites import SiteSelection
from zdsub.figures.wording import footer
from zdsub.periods import ALL
from zdsub.sites.history import expected_counts, hourly_cycle, monthly_cycle, yearly_counts
from zdsub.text import sentence_case

_WHOLE_YEAR = 0.99  # the observed share from which a year is not marked as partial
_CROWDED_TICKS = 5  # from this many years, some go without a tick


def _bars(
    starts: Any,
    values: Any,
    label: str,
    ticks: Sequence[tuple[float, str]],
    *,
    width: float = 1,
    colours: Any = BLUE,
    xlabel: str = "",
) -> hv.Overlay:
    """A missing value has no bar."""
    starts, values = np.asarray(starts, float), np.asarray(values, float)
    left, right = starts + 0.08 * width, starts + 0.92 * width
    columns = (left, 0 * left, right, values, values, np.broadcast_to(colours, len(left)))
    bars = hv.Rectangles(tuple(c[~np.isnan(values)] for c in columns), vdims=["value", "colour"])
    return chart(
        styled(
            bars,
            color="colour",
            line_alpha=0,
            hover_tooltips=[(plain(label), "@value{0,0.[0000]}")],
        ),
        height=210,
        xlabel=xlabel,
        ylabel=label,
        xlim=(starts[0], starts[-1] + width),
        ylim=(0, 1.08 * (float(np.nanmax(values, initial=0)) or 1)),
        xticks=list(ticks),
        yformatter=number_ticks(),
        show_legend=False,
        toolbar=None,
    )


def month_figure(selection: SiteSelection) -> Figure:
    cycle = monthly_cycle(selection.row)
    ticks = [(month + 0.5, calendar.month_abbr[month][0]) for month in cycle["month"]]
    panels = (
        (cycle["density"], f"{sentence_case(selection.events)} per km²"),
        (cycle["thunder_days"], "Thunderstorm days"),
        (100 * cycle["probability"], "Chance of at least one, %"),
    )
    missing = " A month that was not observed has no bar." if cycle["density"].isna().any() else ""
    return Figure(
        name="site-months",
        title=f"By month at {selection.site.name}",
        caption=f"Estimates for an average year. Days and chances are those {selection.near}."
        + missing,
        footer=selection.footer,
        plots=tuple(_bars(cycle["month"], values, label, ticks) for values, label in panels),
        columns=3,
    )


def hour_figure(selection: SiteSelection) -> Figure:
    reach = max(selection.radius_km, float(selection.row["smoothing_km"]))
    cycle = hourly_cycle(*selection.disc(reach))
    near = selection.near if selection.has_counts else f"within {reach:.0f} km"
    plot = _bars(
        cycle["hour"],
        100 * cycle["share"],
        f"Share of {selection.events}, %",
        [(hour, f"{hour:02d}") for hour in range(0, 25, 6)],
        width=cycle["hours"].iloc[0],
        xlabel="Hour (UTC)",
    )
    return Figure(
        name="site-hours",
        title=f"By hour at {selection.site.name}",
        caption=f"Of the {cycle['events'].sum():,} {selection.events} {near}. One large storm can "
        "fill an hour.",
        footer=selection.footer,
        plots=(plot,),
    )


def year_figure(selection: SiteSelection) -> Figure:
    counts = yearly_counts(*selection.disc())
    years, in_part = counts["year"], counts["observed_share"] < _WHOLE_YEAR
    ticks = [(year + 0.5, str(year)) for year in years[:: 1 + len(years) // _CROWDED_TICKS]]
    panels = (("events", sentence_case(selection.events)), ("thunder_days", "Thunderstorm days"))
    colours = np.where(in_part, SKY, BLUE)
    remark = " Pale years were observed only in part." if in_part.any() else ""
    return Figure(
        name="site-years",
        title=f"Year by year at {selection.site.name}",
        caption=f"As counted {selection.near}, with no smoothing."
        + (remark if counts["events"].any() else " There were none."),
        footer=selection.footer,
        plots=tuple(
            _bars(years, counts[key], label, ticks, colours=colours) for key, label in panels
        ),
        columns=2,
    )


def expected_figure(selection: SiteSelection, model_spec: ModelSpec) -> Figure:
    """Of the model for all seasons and periods."""
    name, lon, lat = selection.site
    whole = replace(model_spec, season=ALL, period=ALL)
    prediction = predict(selection.workspace, selection.dataset, whole).tested()
    counts = expected_counts(prediction, lon, lat, selection.radius_km)
    daily = counts.set_index("day").rename(columns={"expected": "predicted"})
    unfitted = " Periods that have no model are left out." if prediction.failures else ""
    return Figure(
        name="site-expected",
        title=f"The model at {name}: {prediction.dates_text}",
        caption=f"From the weather, the model expects {count_text(daily['predicted'].sum())} "
        f"{selection.events} {selection.near}, and {daily['observed'].sum():,} came. At one site, "
        f"a single storm can part the curves.{unfitted}",
        footer=footer(selection.dataset, prediction.settings_text),
        plots=(cumulative_chart(daily, selection.events, "", height=380),),
    )
