"""Events in the twelve months of the year, and through one month."""

import calendar

import numpy as np

from zdsub.explore.event_filter import EventFilter
from zdsub.explore.strikes import count_pixels, monthly_intensity
from zdsub.figures.base import Figure, chart
from zdsub.figures.maps import INTENSITY_COLOURS, log_limits
from zdsub.figures.mosaic import mosaic, plain_image
from zdsub.figures.strikes.strike_map import gap_notes
from zdsub.figures.wording import events_word, footer
from zdsub.periods import ALL
from zdsub.text import sentence_case

_MOSAIC_COLUMNS = 4
_FEW_EVENTS = 5_000


def monthly_figure(event_filter: EventFilter) -> Figure:
    result, word = monthly_intensity(event_filter), events_word(event_filter.dataset)
    names = [
        f"{month}: {'not observed' if np.isnan(values).all() else f'{count:,}'}"
        for month, values, count in zip(
            calendar.month_abbr[1:], result.values, result.counts, strict=True
        )
    ]
    label = f"{sentence_case(word)} per km² in 30 days"
    limits = log_limits(result.values, decades=3.5)
    plot = mosaic(result.values, names, event_filter.bounds, label, limits, _MOSAIC_COLUMNS)
    return Figure(
        name="strikes-monthly-intensity",
        title=f"Kernel intensity by month: {event_filter.but(season=ALL).text}",
        caption=f"Each month pools its years, with the number of {word} beside its name. They are "
        f"smoothed by a Gaussian kernel of {result.bandwidth:g} km. All twelve maps share one log "
        "scale; white is below it.",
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
