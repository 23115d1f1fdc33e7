"""Events through the years, through the day, and by stratum."""

from itertools import cycle
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import NumeralTickFormatter

from zdsub.explore.event_filter import EventFilter
from zdsub.explore.strikes import daily_counts, hourly_counts, silent_months, stratum_counts
from zdsub.figures.base import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Figure,
    chart,
    plain,
    styled,
)
from zdsub.figures.strikes.months import plain_image
from zdsub.figures.strikes.strike_map import BoxTool, gap_notes
from zdsub.figures.towns import INK
from zdsub.figures.wording import events_word, footer
from zdsub.periods import ALL
from zdsub.text import sentence_case

_SEASON_COLOURS = (BLUE, GREEN, VERMILION, ORANGE, PURPLE, SKY)
_FEWEST_FOR_A_CURVE = 20
_MOST_LABELLED_PERIODS = 8


def counting_figure(event_filter: EventFilter) -> Figure:
    """All dates, so that others can be chosen on it; the filter's own are shaded."""
    chosen = event_filter.but(start=None, end=None)
    everything, word = chosen.but(season=ALL, period=ALL), events_word(event_filter.dataset)
    everything.some_events()
    days, label = daily_counts(everything)["day"].to_numpy(), event_filter.dataset.calendar.label
    parts = {everything: GREY} | ({chosen: BLUE} if len(chosen.observed_days()) else {})
    first, after = days[0], days[-1] + np.timedelta64(1, "D")
    start = (
        np.clip(np.datetime64(event_filter.start), first, after) if event_filter.start else first
    )
    end = np.clip(np.datetime64(event_filter.end) + 1, first, after) if event_filter.end else after

    def plot(column: str, ylabel: str) -> hv.Overlay:
        curves = [
            styled(
                hv.Curve(
                    daily_counts(part),
                    "day",
                    column,
                    label=plain(sentence_case(label(part.season, part.period))),
                ),
                color=colour,
                line_width=1 if column == "daily" else 2,
                hover_tooltips=[("Day", "@day{%F}"), (ylabel, f"@{column}{{0,0}}")],
                hover_formatters={"@day": "datetime"},
            )
            for part, colour in parts.items()
        ]
        shade = 0.25 if event_filter.start or event_filter.end else 0
        return chart(
            *curves,
            styled(hv.VSpan(start, end), color=ORANGE, fill_alpha=shade, line_alpha=0),
            height=255,
            xlabel="",
            ylabel=ylabel,
            ylim=(0, 1.05 * float(daily_counts(everything)[column].max())),
            yformatter=NumeralTickFormatter(format="0,0"),
            show_legend=column == "cumulative",
            hooks=[BoxTool("Choose dates", "width")],
        )

    silent = silent_months(event_filter)
    warning = (
        f"Whole months without any {event_filter.dataset.spec.event_name} ({silent}) count as "
        "zeros. If they were not observed, list the dates that were observed under the catalog's "
        "key 'observed'."
    )
    return Figure(
        name="strikes-counting",
        title=f"Daily and cumulative {word}: {event_filter.region_text}, all years",
        caption="Blue is the chosen season and period, and grey is everything. Days that were not "
        "observed are gaps. Days are UTC.",
        hint="Drag across a chart to choose dates for the map and the other figures.",
        notes=(warning,) * bool(silent) + gap_notes(event_filter.dataset),
        footer=footer(event_filter.dataset),
        plots=(
            plot("daily", f"{sentence_case(word)} per day"),
            plot("cumulative", f"{sentence_case(word)} so far"),
        ),
        frame=(
            event_filter.dataset.key,
            event_filter.region,
            event_filter.season,
            event_filter.period,
        ),
    )


def time_of_day_figure(event_filter: EventFilter) -> Figure | str:
    word = events_word(event_filter.dataset)
    shares = {
        region: 100 * (counts / counts.sum()).loc[:, counts.sum() >= _FEWEST_FOR_A_CURVE]
        for region, counts in hourly_counts(event_filter).items()
    }
    shares = {region: table for region, table in shares.items() if not table.empty}
    if not shares:
        return f"No season has {_FEWEST_FOR_A_CURVE} {word} in these dates. Choose a longer time."
    colours = dict(zip(event_filter.dataset.calendar.seasons, cycle(_SEASON_COLOURS)))
    top = 1.05 * max(float(table.max().max()) for table in shares.values())
    plots = tuple(
        chart(
            *(
                styled(
                    hv.Curve(
                        (table.index + 0.5, table[season]),
                        "hour",
                        "share",
                        label=plain(sentence_case(season)),
                    ),
                    color=colours[season],
                    hover_tooltips=[("Share of the day", "@share{0.0}%")],
                )
                for season in table
            ),
            height=230,
            title="Drawn box" if region.startswith("box ") else sentence_case(region),
            xlabel="Hour (UTC)",
            ylabel=f"% of the season's {word}" if index == 0 else "",
            xlim=(0, 24),
            ylim=(0, top),
            xticks=[0, 6, 12, 18, 24],
            show_legend=index == 0,
            legend_position="right" if len(shares) < 3 else "top_left",
        )
        for index, (region, table) in enumerate(shares.items())
    )
    return Figure(
        name="strikes-time-of-day",
        title="Time of day by season and region: all seasons, all hours, "
        f"{event_filter.dates_text}",
        caption=f"Each curve gives the share of a season's {word} in each hour, so it shows when "
        f"they come and not how many. A season with fewer than {_FEWEST_FOR_A_CURVE} is left out.",
        footer=footer(event_filter.dataset),
        plots=plots,
        columns=len(plots) if len(plots) <= 5 else 4,
    )


def stratum_counts_figure(event_filter: EventFilter) -> Figure:
    everything, word = event_filter.but(season=ALL, period=ALL), events_word(event_filter.dataset)
    everything.some_events()
    table, seasons = stratum_counts(event_filter), list(event_filter.dataset.calendar.seasons)
    periods, hours = (
        event_filter.dataset.calendar.periods,
        event_filter.dataset.calendar.period_hours,
    )
    row, column = np.divmod(np.arange(len(table)), len(periods))

    def plot(values: np.ndarray, title: str, spec: str, colours: Any) -> hv.Overlay:
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        limits = (low, max(high, low + 1e-6))
        dark = values - low > 0.55 * (limits[1] - low)
        texts = ["unobserved" if np.isnan(value) else spec.format(value) for value in values]
        inks = np.where(dark & ~np.isnan(values), "#ffffff", INK)
        labels = hv.Labels(
            (column + 0.5, row + 0.5, texts, inks), ["across", "up"], ["text", "ink"]
        )
        labelled = len(periods) <= _MOST_LABELLED_PERIODS
        box, cells = (0, 0, len(periods), len(seasons)), values.reshape(len(seasons), -1)
        image = plain_image(
            cells, box, title, limits=limits, colours=colours, colour_bar=not labelled
        )
        ticks = [(i + 0.5, f"{hour:02d}–{hour + hours:02d}") for i, hour in enumerate(periods)]
        return chart(
            styled(image, clabel="" if labelled else title),
            *([styled(labels, text_color="ink", text_font_size="9pt")] if labelled else []),
            height=210,
            title=title,
            xlabel="Period (UTC)",
            ylabel="",
            xlim=(0, len(periods)),
            ylim=(0, len(seasons)),
            xticks=ticks[:: 1 if labelled else 3],
            yticks=[(i + 0.5, plain(sentence_case(name))) for i, name in enumerate(seasons)],
            show_grid=False,
            toolbar=None,
        )

    overall = (table["empty"] * table["voxels"]).sum() / max(table["voxels"].sum(), 1)
    return Figure(
        name="strikes-strata",
        title=f"{sentence_case(word)} and empty voxels by season and period: {everything.text}",
        caption=f"A voxel is one grid cell during one period of one day. Of the "
        f"{table['voxels'].sum():,} observed here, {overall:.2%} are empty. That is the reason for "
        "subsampling: a fit can drop most of the empty ones and lose little.",
        notes=gap_notes(event_filter.dataset),
        footer=footer(event_filter.dataset),
        plots=(
            plot(table["events"].to_numpy(float), sentence_case(word), "{:,.0f}", "Oranges"),
            plot(100 * table["empty"].to_numpy(), "Empty voxels (%)", "{:.2f}%", "Blues"),
        ),
        columns=2,
    )
