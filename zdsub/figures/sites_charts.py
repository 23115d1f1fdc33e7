"""A site through the year, the day, the years of the record, and the model's test days."""

import calendar
from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np

from zdsub.analysis.caveats import scoring_caveats
from zdsub.figures.base import BLUE, SKY, Figure, chart, plain, styled
from zdsub.figures.maps import number_ticks
from zdsub.figures.outlook_wording import came_text, expected_text, prediction_footer
from zdsub.figures.prediction import cumulative_chart, running_totals
from zdsub.figures.sites import SiteStatistics, days_label
from zdsub.figures.wording import events_text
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


def month_figure(statistics: SiteStatistics) -> Figure:
    cycle = monthly_cycle(statistics.row)
    ticks = [(month + 0.5, calendar.month_abbr[month][0]) for month in cycle["month"]]
    panels = (
        (cycle["density"], f"{sentence_case(statistics.events)} per km²"),
        (cycle["thunder_days"], days_label(statistics.dataset)),
        (100 * cycle["probability"], "Chance of at least one, %"),
    )
    missing = " A month that was not observed has no bar." if cycle["density"].isna().any() else ""
    return Figure(
        name="site-months",
        numbers=lambda: cycle,
        title=f"By month at {statistics.site.name}",
        caption=f"Estimates for an average year. Days and chances are those {statistics.near}."
        + missing,
        footer=statistics.footer,
        caveats=statistics.warnings,
        plots=tuple(_bars(cycle["month"], values, label, ticks) for values, label in panels),
        columns=3,
    )


def hour_figure(statistics: SiteStatistics) -> Figure:
    disc, near = statistics.wider()
    cycle = hourly_cycle(*disc)
    total = cycle["events"].sum()
    found = f"{events_text(statistics.dataset, total)} {near}"
    remark = "One large storm can fill an hour."
    clock = statistics.dataset.calendar
    first = int(clock.clock_hour(np.datetime64(0, "h")) // cycle["hours"].iloc[0])
    if cycle["events"].iloc[first] == total:
        remark = "All are at the start of the day, so the files may have dates without times."
    plot = _bars(
        cycle["hour"],
        100 * cycle["share"],
        f"Share of {statistics.events}, %",
        [
            (hour, f"{hour - 24 * (hour > 24):02d}")
            for hour in range(0, 48, 6)
            if 0 <= hour - cycle["hour"].iloc[0] <= 24
        ],
        width=cycle["hours"].iloc[0],
        xlabel=f"Hour ({clock.clock_name})",
    )
    return Figure(
        name="site-hours",
        numbers=lambda: cycle,
        title=f"By hour at {statistics.site.name}",
        caption=f"Of the {found}. {remark}" if total else f"The record has {found}.",
        footer=statistics.footer,
        caveats=statistics.warnings,
        plots=(plot,),
    )


def year_figure(statistics: SiteStatistics) -> Figure:
    counts = yearly_counts(*statistics.disc())
    years, in_part = counts["year"], counts["observed_share"] < _WHOLE_YEAR
    ticks = [(year + 0.5, str(year)) for year in years[:: 1 + len(years) // _CROWDED_TICKS]]
    panels = (
        ("events", sentence_case(statistics.events)),
        ("thunder_days", days_label(statistics.dataset)),
    )
    colours = np.where(in_part, SKY, BLUE)
    remark = " Pale years were observed only in part." if in_part.any() else ""
    return Figure(
        name="site-years",
        numbers=lambda: counts,
        title=f"Year by year at {statistics.site.name}",
        caption=f"As counted {statistics.near}, with no smoothing."
        + (remark if counts["events"].any() else " There were none."),
        footer=statistics.footer,
        caveats=statistics.warnings,
        plots=tuple(
            _bars(years, counts[key], label, ticks, colours=colours) for key, label in panels
        ),
        columns=2,
    )


def expected_figure(statistics: SiteStatistics) -> Figure:
    """Of the model for all seasons and periods."""
    name, lon, lat = statistics.site
    prediction = statistics.view.but(season=ALL, period=ALL).tested
    counts = expected_counts(prediction, lon, lat, statistics.radius_km)
    daily = counts.set_index("day").rename(columns={"expected": "predicted"})
    unfitted = " Periods that have no model are left out." if prediction.model.failures else ""
    expected = expected_text(daily["predicted"].sum(), statistics.dataset.spec.event_name)
    return Figure(
        name="site-expected",
        numbers=lambda: running_totals(daily),
        title=f"The model at {name}: {prediction.dates_text}",
        caption=f"From the weather, the model expects {expected} {statistics.near}, and "
        f"{came_text(daily['observed'].sum())}. At one site, a single storm can "
        f"part the curves.{unfitted}",
        footer=prediction_footer(prediction),
        caveats=tuple(scoring_caveats(prediction)),
        plots=(cumulative_chart(daily, statistics.events, "", height=380),),
    )
