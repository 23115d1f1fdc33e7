"""Covariate maps with the events on top, and the series of one place."""

import textwrap
from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from holoviews.core import Dimensioned

from zdsub.errors import InputError
from zdsub.explore.event_filter import EventFilter
from zdsub.explore.weather import colour_limits, events_during, place_series
from zdsub.figures.base import BLUE, ORANGE, Figure, chart, styled
from zdsub.figures.maps import cell_raster, map_plot
from zdsub.figures.strikes.dots import dots_text, period_layers, stipple
from zdsub.figures.strikes.strike_map import map_bounds
from zdsub.figures.towns import INK
from zdsub.figures.weather.colours import field_scale
from zdsub.figures.weather.pair_plots import place_text
from zdsub.figures.wording import events_word, footer
from zdsub.text import sentence_case
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.manifest import Covariate

_FEW_DOTS = 100
_DOTS_ACROSS = 45  # on a small map, they then cover about a sixth of a storm
_TITLE_CHARACTERS = 36
# HoloViews strips plain spaces, and Bokeh then cuts the axis off a map with a shorter title.
_BLANK_LINE = "\N{NO-BREAK SPACE}"


def _same_margins(plot: Any, _element: Dimensioned) -> None:
    """Room for the widest numbers, so that the plots line up whatever their units."""
    plot.state.min_border_left = 46
    if plot.state.right:  # a colour bar
        plot.state.min_border_right = 92


def covariate_title(covariate: Covariate) -> str:
    return sentence_case(covariate.label) + (" (static)" if covariate.static else "")


def time_text(dataset: Dataset, time: np.datetime64) -> str:
    """Such as "14 Jul 2013, 12–18 UTC"."""
    stamp = pd.Timestamp(time)
    return f"{stamp.day} {stamp:%b %Y}, {dataset.calendar.period_label(stamp.hour)}"


def weather_maps(
    event_filter: EventFilter, names: Sequence[str], time: np.datetime64, cell: int
) -> Figure:
    if not names:
        raise InputError("Choose at least one covariate.")
    dataset, bounds, word = (
        event_filter.dataset,
        map_bounds(event_filter),
        events_word(event_filter.dataset),
    )
    grid, notes = dataset.grid, []
    events = events_during(event_filter, time, event_filter.dataset.spec.period_hours)
    observed = events is not None
    if events is None:
        notes.append(f"{sentence_case(word)} were not observed on this day, so none is drawn.")
        events = event_filter.events()[:0]
    dots = events if len(events) <= _FEW_DOTS else stipple(events, bounds, _DOTS_ACROSS)

    titles = (covariate_title(dataset.covariates[name]) for name in names)
    title_lines = max(len(textwrap.wrap(title, _TITLE_CHARACTERS)) for title in titles)
    scales = {n: field_scale(dataset.covariates[n], colour_limits(event_filter, n)) for n in names}

    def plot(name: str) -> hv.Overlay:
        covariate, values = dataset.covariates[name], dataset.field(name, time)
        colours, limits = scales[name]
        field = cell_raster(
            values, grid, covariate.unit_text or "No unit", limits=limits, colours=colours
        )
        lines = textwrap.wrap(covariate_title(covariate), _TITLE_CHARACTERS)
        title = "\n".join([_BLANK_LINE] * (title_lines - len(lines)) + lines)
        marks, place = period_layers(dots, grid, cell)
        marks = styled(marks, color=INK, size=3 if len(events) <= _FEW_DOTS else 2)
        return map_plot(bounds, [field], [marks, place], title=title, hooks=[_same_margins])

    count = f"{events.total:,} {dataset.spec.event_name if events.total == 1 else word}"
    subject = f"Weather and {count}" if observed else "Weather"
    return Figure(
        name="weather-maps",
        title=f"{subject}: {time_text(dataset, time)}, {event_filter.region_text}",
        caption=f"Black dots {dots_text(dataset, len(dots) < len(events))} Colour scales span the "
        f"selection ({event_filter.text}). The triangle is the place that the series and pair "
        "plots describe.",
        hint="Click a map to move it.",
        footer=footer(dataset),
        notes=tuple(notes),
        plots=tuple(map(plot, names)),
        columns=min(len(names), 2),
        frame=(dataset.key, bounds, *((name, scales[name][0][0]) for name in names)),
        moving=(0, -2, -1),
    )


def series_figure(event_filter: EventFilter, names: Sequence[str], cell: int) -> Figure:
    """Periods outside the selection are skipped, so that one summer follows another."""
    dataset, word = event_filter.dataset, events_word(event_filter.dataset)
    times, counts, table = place_series(event_filter, cell)
    index, places, stormy = pd.DatetimeIndex(times), np.arange(len(times)), counts > 0
    dates = index.strftime("%d %b %Y, %H UTC")
    unit, spec = ("Y", "%b %Y") if index.year.nunique() > 1 else ("M", "%d %b")
    firsts = np.flatnonzero(~index.to_period(unit).duplicated())
    ticks = [(int(first), f"{index[first]:{spec}}") for first in firsts[:: 1 + len(firsts) // 6]]

    def plot(values: np.ndarray, title: str) -> hv.Overlay:
        tips = {"hover_tooltips": [("Period from", "@date"), ("Value", "@value{0,0.[000]}")]}
        lines = textwrap.wrap(title, _TITLE_CHARACTERS)
        columns = ("step", ["value", "date"])
        marks = hv.Scatter((places[stormy], values[stormy], dates[stormy]), *columns)
        return chart(
            styled(
                hv.Curve((places, values, dates), *columns),
                color=BLUE,
                line_width=1,
                **tips,
            ),
            styled(marks, color=ORANGE, size=4),
            height=120 + 15 * len(lines),
            title="\n".join(lines),
            xlabel="",
            ylabel="",
            xticks=ticks,
            yticks=3,
            toolbar=None,
            hooks=[_same_margins],
        )

    varying = {n: dataset.covariates[n] for n in names if not dataset.covariates[n].static}
    plots = [plot(counts, f"{sentence_case(word)} in the cell")]
    for name, covariate in varying.items():
        units = f" ({covariate.unit_text})" if covariate.unit_text else ""
        plots.append(plot(table[name].to_numpy(), sentence_case(covariate.label) + units))
    static = [
        f"{covariate.label} {table[name].iloc[0]:,.4g} {covariate.unit_text}".strip()
        for name, covariate in dataset.covariates.items()
        if covariate.static and name in names
    ]
    return Figure(
        name="weather-series",
        title=f"Series at {place_text(event_filter, cell)}",
        caption=f"The selection's {len(times):,} periods with weather are drawn one after another. "
        f"Orange marks the {stormy.sum():,} with {word}, which hold {np.nansum(counts):,.0f} in "
        "all." + (f" Static here: {'; '.join(static)}." if static else ""),
        footer=footer(dataset),
        plots=tuple(plots),
        frame=(dataset.key, tuple(varying), times.tobytes()),
    )
