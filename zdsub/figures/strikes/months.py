"""Events in the twelve months of the year, and through one month."""

import calendar
from typing import Any

import holoviews as hv
import numpy as np

from zdsub.explore.event_filter import EventFilter
from zdsub.explore.strikes import count_pixels, monthly_intensity
from zdsub.figures.base import GREY, Figure, chart, styled
from zdsub.figures.maps import INTENSITY_COLOURS, KeepShape, log_limits, raster, shape_ratio
from zdsub.figures.strikes.strike_map import gap_notes
from zdsub.figures.towns import INK
from zdsub.figures.wording import events_word, footer
from zdsub.geography.outlines import outlines
from zdsub.periods import ALL
from zdsub.text import sentence_case

_MOSAIC_COLUMNS = 4
_FEW_EVENTS = 5_000


def plain_image(values: np.ndarray, box: Any, label: str, **options: Any) -> hv.Image:
    """A `raster` whose axes are not longitude and latitude."""
    image = raster(values, box, label, hover=False, **options)
    return styled(
        image.redim(lon="across", lat="up"), hover_tooltips=[(label, "@image{0,0.[0000]}")]
    )


def monthly_figure(event_filter: EventFilter) -> Figure:
    """Twelve maps as one picture, which draws far faster than twelve plots."""
    result, word = monthly_intensity(event_filter), events_word(event_filter.dataset)
    west, south, east, north = event_filter.bounds
    _, height, width = result.values.shape
    across, up, rows = width + 3, height + 14, 12 // _MOSAIC_COLUMNS
    mosaic = np.full((rows * up, _MOSAIC_COLUMNS * across), np.nan)
    gap = np.full((1, 2), np.nan)
    outline = np.concatenate(
        [part for lines in outlines(event_filter.bounds) for part in (lines, gap)]
    )
    edge = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    outline = np.concatenate([(outline - (west, south)) / (east - west, north - south), edge, gap])
    lines, names = [], []
    for index, values in enumerate(result.values):
        left, bottom = index % _MOSAIC_COLUMNS * across, (rows - 1 - index // _MOSAIC_COLUMNS) * up
        mosaic[bottom : bottom + height, left : left + width] = np.maximum(values, 1e-30)
        lines.append(outline * (width, height) + (left, bottom))
        count = "not observed" if np.isnan(values).all() else f"{result.counts[index]:,}"
        names.append((left, bottom + height + 1, f"{calendar.month_abbr[index + 1]}: {count}"))
    box, axes = (0, 0, *mosaic.shape[::-1]), ["across", "up"]
    label, limits = (
        f"{sentence_case(word)} per km² in 30 days",
        log_limits(result.values, decades=3.5),
    )
    plot = chart(
        plain_image(
            mosaic, box, label, limits=limits, log=True, below="#ffffff", missing="transparent"
        ),
        styled(
            hv.Path([np.concatenate(lines).astype(np.float32)], axes), color=INK, line_width=0.5
        ),
        styled(
            hv.Labels(names, axes, "month"),
            text_color=GREY,
            text_align="left",
            text_baseline="bottom",
            text_font_size="9pt",
        ),
        xlim=(0, box[2]),
        ylim=(0, box[3]),
        xaxis=None,
        yaxis=None,
        show_grid=False,
        show_frame=False,
        hooks=[KeepShape(shape_ratio(event_filter.bounds) * (box[2] / width) / (box[3] / height))],
    )
    return Figure(
        name="strikes-monthly-intensity",
        title=f"Kernel intensity by month: {event_filter.but(season=ALL).text}",
        caption=f"Each month pools its years, with the number of {word} beside its name. They are "
        f"smoothed by a Gaussian kernel of {result.bandwidth:g} km. All twelve maps share one log "
        "scale; white is below it.",
        notes=gap_notes(event_filter.dataset),
        footer=footer(event_filter.dataset),
        plots=(plot,),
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
    days = np.arange(month, month + 1, dtype="datetime64[D]")
    hours, bands = (6, 32) if len(events) < _FEW_EVENTS else (2, 80)
    hours = hours if events.counts is None else event_filter.dataset.spec.period_hours
    day = 1 + (events.time - days[0]) / np.timedelta64(1, "D")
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
                np.maximum(counts[name], 1e-30),
                box,
                f"{sentence_case(word)} in {hours} hours",
                **look,
            ),
            height=215,
            xlabel=f"Day of {month.item():%B} (UTC)",
            ylabel=name,
            xlim=box[::2],
            ylim=box[1::2],
            show_grid=False,
        )
        for name, box in boxes.items()
    )
    return Figure(
        name="strikes-space-time",
        title=f"Position against time: {month.item():%B %Y}, all day, {event_filter.region_text}",
        caption=f"The month's {events.total:,} {word}, in bands of each coordinate. Each "
        "patch is a spell of storms. If it slopes up to the right, they moved east (top) or north "
        "(bottom). Grey days are unobserved, or outside the chosen dates.",
        footer=footer(event_filter.dataset),
        plots=plots,
    )
