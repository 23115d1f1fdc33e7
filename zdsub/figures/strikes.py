"""The Strikes page's charts: events through the years, the months and the day, and by stratum."""

import calendar
from itertools import cycle
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from zdsub.date_ranges import ALL_DAYS
from zdsub.explore.event_filter import EventFilter
from zdsub.explore.strikes import (
    count_pixels,
    daily_counts,
    hourly_counts,
    monthly_intensity,
    silent_months,
    stratum_counts,
)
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
    numeral_ticks,
    plain,
    styled,
    tidy,
)
from zdsub.figures.maps import (
    INTENSITY_COLOURS,
    NEARLY_ZERO,
    cell_numbers,
    log_limits,
    mosaic,
    plain_image,
    stacked,
)
from zdsub.figures.regions import border_points
from zdsub.figures.strikes_map import BoxTool, chosen_outline, gap_notes
from zdsub.figures.towns import INK
from zdsub.figures.wording import events_word, footer
from zdsub.grid import Grid
from zdsub.notices import Notice, Remedy, Setting
from zdsub.periods import ALL, ONE_DAY, ONE_MONTH, days_sentence, days_text
from zdsub.text import sentence_case

_SEASON_COLOURS = (BLUE, GREEN, VERMILION, ORANGE, PURPLE, SKY)
_FEWEST_FOR_A_CURVE = 20
_MOST_LABELLED_PERIODS = 8
_MOST_IN_A_ROW = 5  # of the regions' charts. More are set in rows of four
_NARROW_FROM = 3  # charts in a row, which then have no room for a legend at the side
_DARK_FROM = 0.55  # of the colour scale, where white reads better than black

_MOSAIC_COLUMNS = 4
_FEW_EVENTS = 5_000  # in a month. Fewer are counted in coarser bands


def counting_figure(event_filter: EventFilter) -> Figure:
    """All dates, so that others can be chosen on it; the filter's own are shaded."""
    chosen = event_filter.but(dates=ALL_DAYS)
    everything, word = chosen.but(season=ALL, period=ALL), events_word(event_filter.dataset)
    everything.some_events()
    days, label = daily_counts(everything)["day"].to_numpy(), event_filter.dataset.calendar.label
    parts = {everything: GREY} | ({chosen: BLUE} if len(chosen.observed_days()) else {})
    first, after = days[0], days[-1] + ONE_DAY
    start, end = (np.clip(day, first, after) for day in event_filter.dates.span)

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
        shade = 0 if event_filter.dates == ALL_DAYS else 0.25
        return chart(
            *curves,
            styled(hv.VSpan(start, end), color=ORANGE, fill_alpha=shade, line_alpha=0),
            height=255,
            xlabel="",
            ylabel=ylabel,
            ylim=(0, 1.05 * float(daily_counts(everything)[column].max())),
            yformatter=numeral_ticks("0,0"),
            show_legend=column == "cumulative",
            hooks=[BoxTool("Choose dates", "width")],
        )

    return Figure(
        name="strikes-counting",
        numbers=lambda: tidy(
            {label(part.season, part.period): daily_counts(part) for part in parts}, "selection"
        ),
        title=f"Daily and cumulative {word}: {event_filter.region}, all years",
        caption="Blue is the chosen season and period, and grey is everything. Days that were not "
        f"observed are gaps. {days_sentence(event_filter.dataset.spec.day_start)}",
        hint="Drag across a chart to choose dates for the map and the other figures.",
        notes=_silent_notes(event_filter) + gap_notes(event_filter.dataset),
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


def _silent_notes(event_filter: EventFilter) -> tuple[str, ...]:
    silent = silent_months(event_filter)
    if not silent:
        return ()
    warning = Notice(
        "silent_months",
        f"Whole months without any {event_filter.dataset.spec.event_name} ({silent}) count as "
        "zeros.",
        Remedy(
            "If they were not observed, list the dates that were observed under ",
            Setting("observed", text="the catalog's key 'observed'"),
            ".",
        ),
        months=silent,
    )
    return (warning,)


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
            title="Drawn box" if region.box else sentence_case(str(region)),
            xlabel=f"Hour ({event_filter.dataset.calendar.clock_name})",
            ylabel=f"% of the season's {word}" if index == 0 else "",
            xlim=(0, 24),
            ylim=(0, top),
            xticks=[0, 6, 12, 18, 24],
            show_legend=index == 0,
            legend_position="right" if len(shares) < _NARROW_FROM else "top_left",
        )
        for index, (region, table) in enumerate(shares.items())
    )
    return Figure(
        name="strikes-time-of-day",
        numbers=lambda: tidy(
            {
                str(region): table.rename_axis("hour")
                .reset_index()
                .melt("hour", var_name="season", value_name="percent")
                for region, table in shares.items()
            },
            "region",
        ),
        title="Time of day by season and region: all seasons, all hours, "
        f"{event_filter.dates.span_text}",
        caption=f"Each curve gives the share of a season's {word} in each hour, so it shows when "
        f"they come and not how many. A season with fewer than {_FEWEST_FOR_A_CURVE} is left out.",
        footer=footer(event_filter.dataset),
        plots=plots,
        columns=len(plots) if len(plots) <= _MOST_IN_A_ROW else 4,
    )


def stratum_counts_figure(event_filter: EventFilter) -> Figure:
    everything, word = event_filter.but(season=ALL, period=ALL), events_word(event_filter.dataset)
    everything.some_events()
    table, seasons = stratum_counts(event_filter), list(event_filter.dataset.calendar.seasons)
    clock = event_filter.dataset.calendar
    periods = clock.periods
    row, column = np.divmod(np.arange(len(table)), len(periods))

    def plot(values: np.ndarray, title: str, spec: str, colours: Any) -> hv.Overlay:
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        limits = (low, max(high, low + 1e-6))
        dark = values - low > _DARK_FROM * (limits[1] - low)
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
        ticks = [(i + 0.5, clock.clock_label(hour)) for i, hour in enumerate(periods)]
        return chart(
            styled(image, clabel="" if labelled else title),
            *([styled(labels, text_color="ink", text_font_size="9pt")] if labelled else []),
            height=210,
            title=title,
            xlabel=f"Period ({clock.clock_name})",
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
        numbers=lambda: table,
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


def monthly_figure(event_filter: EventFilter) -> Figure:
    result, word = monthly_intensity(event_filter), events_word(event_filter.dataset)
    names = [
        f"{month}: {'not observed' if np.isnan(values).all() else f'{count:,}'}"
        for month, values, count in zip(
            calendar.month_abbr[1:], result.values, result.counts, strict=True
        )
    ]
    beyond = "" if event_filter.shape.box else ", with those just outside the region"
    label = f"{sentence_case(word)} per km² in 30 days"
    limits = log_limits(result.values, decades=3.5)
    border = border_points([] if event_filter.shape.box else chosen_outline(event_filter))
    bounds = event_filter.bounds
    plot = mosaic(result.values, names, bounds, label, limits, _MOSAIC_COLUMNS, border)
    pixels = Grid.of_pixels(bounds, result.values.shape[1:])
    return Figure(
        name="strikes-monthly-intensity",
        numbers=lambda: stacked(
            {
                month: cell_numbers(pixels, intensity=(values, label))
                for month, values in enumerate(result.values, 1)
            },
            "month",
        ),
        title=f"Kernel intensity by month: {event_filter.but(season=ALL).text}",
        caption=f"Each month pools its years, with the number of {word} beside its name. They are "
        f"smoothed by a Gaussian kernel of {result.bandwidth:g} km{beyond}. All twelve maps share "
        "one log scale; white is below it.",
        notes=gap_notes(event_filter.dataset),
        footer=footer(event_filter.dataset),
        plots=(plot,),
        min_width=480,
    )


def months_on_offer(event_filter: EventFilter) -> dict[str, np.datetime64]:
    """The selection's months that have events, by name."""
    return {
        f"{month.item():%B %Y}": month
        for month in event_filter.but(period=ALL).some_events().by_month()
    }


def space_time_figure(event_filter: EventFilter, month_name: str = "") -> Figure:
    """Position against time in the month of that name, or else in the selection's busiest."""
    event_filter, word = event_filter.but(period=ALL), events_word(event_filter.dataset)
    parts = event_filter.some_events().by_month()
    month = months_on_offer(event_filter).get(
        month_name, max(parts, key=lambda key: parts[key].total)
    )
    events, (west, south, east, north) = parts[month], event_filter.bounds
    days = np.arange(month, month + ONE_MONTH, dtype="datetime64[D]")
    start = event_filter.dataset.spec.day_start
    hours, bands = (6, 32) if len(events) < _FEW_EVENTS else (2, 80)
    hours = hours if events.counts is None else event_filter.dataset.spec.period_hours
    day = 1 + (events.time - days[0]) / ONE_DAY
    unseen = np.repeat(~np.isin(days, event_filter.observed_days()), 24 // hours)
    sides = {
        "Longitude (°E)": (events.lon, west, east),
        "Latitude (°N)": (events.lat, south, north),
    }
    boxes = {name: (1, low, len(days) + 1, high) for name, (_, low, high) in sides.items()}

    def pixels(name: str) -> np.ndarray:
        (places, low, high), grid = sides[name], event_filter.dataset.grid
        if events.counts is None:
            return count_pixels(day, places, boxes[name], (bands, unseen.size))
        # A band for each row or column of cells: any other width would leave stripes.
        cells = max(
            round((high - low) / (grid.lon_step if places is events.lon else grid.lat_step)), 1
        )
        span = [(low, high), (1, len(days) + 1)]
        return np.histogram2d(
            places, day + 1e-6, (cells, unseen.size), span, weights=events.counts
        )[0]

    counts = {name: np.where(unseen, np.nan, pixels(name)) for name in sides}
    limits = (0.9, max(log_limits(*counts.values())[1], 10))
    look = {"log": True, "limits": limits, "below": "#ffffff", "colours": INTENSITY_COLOURS[20:]}
    plots = tuple(
        chart(
            plain_image(
                np.maximum(counts[name], NEARLY_ZERO),
                box,
                f"{sentence_case(word)} in {hours} hours",
                **look,
            ),
            height=215,
            xlabel=f"Day of {month.item():%B} ({days_text(start) if start else 'UTC'})",
            ylabel=name,
            xlim=box[::2],
            ylim=box[1::2],
            show_grid=False,
        )
        for name, box in boxes.items()
    )

    def numbers() -> xr.Dataset:
        starts = days[0] + np.arange(unseen.size) * np.timedelta64(hours, "h")
        found = xr.Dataset(coords={"time": event_filter.dataset.calendar.utc(starts)})
        for axis, (name, (_, low, high)) in zip(("lon", "lat"), sides.items(), strict=True):
            found.coords[axis] = np.linspace(low, high, 2 * len(counts[name]) + 1)[1::2]
            found[f"by_{axis}"] = (axis, "time"), counts[name]
        return found

    return Figure(
        name="strikes-space-time",
        numbers=numbers,
        title=f"Position against time: {month.item():%B %Y}, all day, {event_filter.region}",
        caption=f"The month's {word} ({events.total:,}), in bands of each coordinate. Each "
        "patch is a spell of storms. If it slopes up to the right, they moved east (top) or north "
        "(bottom). Grey days are unobserved, or outside the chosen dates.",
        footer=footer(event_filter.dataset),
        plots=plots,
    )
