"""The Weather page: covariate maps with the events on top, one place's series, and pair plots."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from contourpy import contour_generator
from holoviews.core import Dimensioned
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from zdsub.errors import InputError
from zdsub.explore.event_filter import EventFilter
from zdsub.explore.weather import (
    Timeline,
    colour_limits,
    density_levels,
    events_during,
    place_series,
    stormiest_cell,
    value_range,
)
from zdsub.figures.base import BLUE, GREY, ORANGE, Figure, chart, named, plain, styled
from zdsub.figures.maps import cell_numbers, cell_raster, map_plot
from zdsub.figures.regions import border_layer
from zdsub.figures.strikes_map import chosen_outline, dots_text, map_bounds, period_layers, stipple
from zdsub.figures.towns import INK
from zdsub.figures.view import View
from zdsub.figures.wording import events_text, events_word, footer
from zdsub.text import format_degrees, sentence_case
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.manifest import Covariate

# The first that matches: words, the scale, and its part. Events must show on all of it.
_KINDS = (
    (r"\bcape\b|convective|instability|inhibition|\bj ?/? ?kg", "YlOrRd", 0, 0.8),
    (r"humid|precip|rain|water|moist|cloud|dew", "YlGnBu", 0, 0.75),
    (r"altitude|orography|elevation|height", "YlOrBr", 0, 0.8),
    (r"temperature|\b(k|°c)$", "RdYlBu", 0.9, 0.1),
    (r"wind|shear|speed", "BuPu", 0, 0.75),
)
_OTHER = ("Greens", 0, 0.75)
_SIGNED = ("PuOr", 0.88, 0.12)

_FEW_DOTS = 100
_DOTS_ACROSS = 45  # on a small map, they then cover about a sixth of a storm
_TITLE_CHARACTERS = 36
_CROWDED_TICKS = 6  # from this many months or years, some go without a tick
# HoloViews strips plain spaces, and Bokeh then cuts the axis off a map with a shorter title.
_BLANK_LINE = "\N{NO-BREAK SPACE}"

_MOST_COVARIATES = 6
_FEWEST_FOR_CONTOURS = 10
_SHARES = (0.5, 0.9)
_BINS = 12
_INSET, _INNER = 0.07, 0.86  # where the values lie within a panel
_TALLEST = 0.85  # of a histogram, within them
_LINE = 0.11  # for each line of the names, above and to the right of the panels
_NAME_CHARACTERS = 22
_AXES = ["across", "up"]
_GAP = np.full((1, 2), np.nan)


def field_scale(
    covariate: Covariate, limits: tuple[float, float]
) -> tuple[list[str], tuple[float, float]]:
    """Colours and limits. A quantity whose sign is a direction diverges from zero."""
    words = f"{covariate.label} {covariate.unit_text}".lower()
    name, start, end = next((kind[1:] for kind in _KINDS if re.search(kind[0], words)), _OTHER)
    is_component = re.search(r"\b[uv]\b|[uv]-comp|zonal|meridional|eastward|northward", words)
    if is_component or (limits[0] < 0 < limits[1] and name in ("BuPu", "Greens")):
        (name, start, end), reach = _SIGNED, max(map(abs, limits))
        limits = (-reach, reach)
    return [to_hex(colour) for colour in colormaps[name](np.linspace(start, end, 128))], limits


def _same_margins(plot: Any, _element: Dimensioned) -> None:
    """Room for the widest numbers, so that the plots line up whatever their units."""
    plot.state.min_border_left = 46
    if plot.state.right:  # a colour bar
        plot.state.min_border_right = 92


def covariate_title(covariate: Covariate) -> str:
    return sentence_case(covariate.label) + (" (static)" if covariate.static else "")


def time_text(dataset: Dataset, time: np.datetime64) -> str:
    """Such as "14 Jul 2013, 12–18 UTC", from a period's shifted start."""
    stamp, calendar = pd.Timestamp(time), dataset.calendar
    hours = calendar.hours_label(calendar.utc(stamp).hour, day=time)
    return f"{stamp.day} {stamp:%b %Y}, {hours}"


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

    outline = [] if event_filter.shape.box else chosen_outline(event_filter)
    border = [border_layer(outline, color=INK, line_width=1.5)] if outline else []

    def plot(name: str) -> hv.Overlay:
        covariate, values = dataset.covariates[name], dataset.field(name, time)
        colours, limits = scales[name]
        field = cell_raster(
            values, grid, covariate.unit_text or "No unit", limits=limits, colours=colours
        )
        lines = textwrap.wrap(covariate_title(covariate), _TITLE_CHARACTERS)
        title = "\n".join([_BLANK_LINE] * (title_lines - len(lines)) + lines)
        marks, place = period_layers(dots, dataset, cell)
        marks = styled(marks, color=INK, size=3 if len(events) <= _FEW_DOTS else 2)
        over = [*border, marks, place]
        return map_plot(bounds, [named(field, "field")], over, title=title, hooks=[_same_margins])

    def numbers() -> xr.Dataset:
        fields = {n: (dataset.field(n, time), dataset.covariates[n].label) for n in names}
        found = cell_numbers(grid, **fields).assign_coords(time=dataset.calendar.utc(time))
        for name in names:
            found[name].attrs["units"] = dataset.covariates[name].units
        return found

    subject = f"Weather and {events_text(dataset, events.total)}" if observed else "Weather"
    return Figure(
        name="weather-maps",
        numbers=numbers,
        title=f"{subject}: {time_text(dataset, time)}, {event_filter.region}",
        caption=f"Black dots {dots_text(dataset, len(dots) < len(events))} Colour scales span the "
        f"selection ({event_filter.text}). The triangle is the place that the series and pair "
        "plots describe.",
        hint="Click a map to move it.",
        footer=footer(dataset),
        notes=tuple(notes),
        plots=tuple(map(plot, names)),
        columns=min(len(names), 2),
        frame=(
            dataset.key,
            event_filter.region,
            bounds,
            *((name, scales[name][0][0]) for name in names),
        ),
        moving=("field", "events", "cell"),
    )


def _series_numbers(event_filter: EventFilter, names: Sequence[str], cell: int) -> pd.DataFrame:
    times, counts, table = place_series(event_filter, cell)
    starts = pd.Index(event_filter.dataset.calendar.utc(times), name="time")
    return table[list(names)].assign(count=counts).set_axis(starts)


def series_figure(event_filter: EventFilter, names: Sequence[str], cell: int) -> Figure:
    """Periods outside the selection are skipped, so that one summer follows another."""
    dataset, word = event_filter.dataset, events_word(event_filter.dataset)
    times, counts, table = place_series(event_filter, cell)
    index, places, stormy = pd.DatetimeIndex(times), np.arange(len(times)), counts > 0
    dates = dataset.calendar.utc(index).strftime("%d %b %Y, %H UTC")
    unit, spec = ("Y", "%b %Y") if index.year.nunique() > 1 else ("M", "%d %b")
    firsts = np.flatnonzero(~index.to_period(unit).duplicated())
    ticks = [
        (int(first), f"{index[first]:{spec}}")
        for first in firsts[:: 1 + len(firsts) // _CROWDED_TICKS]
    ]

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
        numbers=lambda: _series_numbers(event_filter, names, cell),
        title=f"Series at {place_text(event_filter, cell)}",
        caption=f"The selection's periods with weather ({len(times):,}) are drawn one after "
        f"another. Orange marks those with {word} ({stormy.sum():,}), which hold "
        f"{np.nansum(counts):,.0f} in all."
        + (f" Static here: {'; '.join(static)}." if static else ""),
        footer=footer(dataset),
        plots=tuple(plots),
        frame=(dataset.key, tuple(varying), times.tobytes()),
    )


def place_text(event_filter: EventFilter, cell: int) -> str:
    """The cell's centre, and the selection."""
    grid = event_filter.dataset.grid
    lat, lon = grid.lat[cell // grid.n_lon], grid.lon[cell % grid.n_lon]
    stratum = event_filter.dataset.calendar.label(event_filter.season, event_filter.period)
    place = f"{format_degrees(lon, 'lon')}, {format_degrees(lat, 'lat')}"
    return f"{place}: {stratum}, {event_filter.dates.span_text}"


def _placed(points: np.ndarray, column: int, row: int, size: int) -> np.ndarray:
    """Points of the unit square, moved into a panel. Rows count from the top."""
    return _INSET + _INNER * points + (column, size - 1 - row)


def _contours(points: np.ndarray) -> list[np.ndarray]:
    if len(points) < _FEWEST_FOR_CONTOURS:
        return []
    surface, levels = density_levels(points, _SHARES)
    centres = (np.arange(len(surface)) + 0.5) / len(surface)
    tracer = contour_generator(centres, centres, surface, line_type="Separate")
    return [np.asarray(line) for level in levels for line in tracer.lines(level)]


def _group_layers(
    scaled: np.ndarray, dates: np.ndarray, tops: np.ndarray, label: str, colour: str
) -> list[hv.Element]:
    """One group's dots, histograms and contours. `tops` are the heights that fill a panel."""
    size = scaled.shape[1]
    lines, dots = [], [np.empty((0, 2))]
    edges = np.repeat(np.linspace(0, 1, _BINS + 1), 2)
    for index, shares in enumerate(_histograms(scaled)):
        heights = np.pad(np.repeat(_TALLEST * shares / tops[index], 2), 1)
        lines.append(_placed(np.column_stack([edges, heights]), index, index, size))
    for first, second in combinations(range(size), 2):
        dots.append(_placed(scaled[:, [first, second]], first, second, size))
        lines += [
            _placed(line, second, first, size) for line in _contours(scaled[:, [second, first]])
        ]
    places = np.concatenate(dots)
    points = hv.Points(
        (*places.T, np.tile(dates, len(dots) - 1)), _AXES, "date", label=plain(label)
    )
    path = hv.Path([np.concatenate([part for line in lines for part in (line, _GAP)])], _AXES)
    alpha = 0.9 if colour == ORANGE else 0.45
    return [
        styled(
            points,
            color=colour,
            size=4,
            fill_alpha=alpha,
            line_alpha=0,
            hover_tooltips=[("Period from", "@date")],
        ),
        styled(path, color=colour, line_width=1.5),
    ]


def _histograms(scaled: np.ndarray) -> np.ndarray:
    return np.array([np.histogram(column, _BINS, (0, 1))[0] for column in scaled.T]) / len(scaled)


def _writing(places: Sequence[tuple[float, float, str]], **options: object) -> hv.Labels:
    labels = hv.Labels(list(places), _AXES, "text")
    return styled(labels, text_color=GREY, text_font_size="9pt", **options)


def _frames(names: list[str], tops: np.ndarray) -> list[hv.Element]:
    """The panels with their columns' and rows' names, and the histograms' own scale."""
    size, corners = len(names), [*_AXES, "right", "top"]
    panels = [(x + 0.02, y + 0.02, x + 0.98, y + 0.98) for x in range(size) for y in range(size)]
    diagonal = [panels[i * size + size - 1 - i] for i in range(size)]
    peaks = [size - 1 - i + _INSET + _INNER * _TALLEST for i in range(size)]
    rules = [(i + _INSET, y, i + 1 - _INSET, y) for i, y in enumerate(peaks)]
    shares = [(i + _INSET, y, f"{tops[i]:.0%} of periods") for i, y in enumerate(peaks)]
    across = [(i + 0.5, size, name) for i, name in enumerate(names)]
    down = [(size, size - i - 0.5, name) for i, name in enumerate(names)]
    return [
        styled(hv.Rectangles(panels, corners), fill_alpha=0, line_color=GREY, line_width=0.5),
        styled(hv.Rectangles(diagonal, corners), color=GREY, fill_alpha=0.12, line_alpha=0),
        styled(hv.Segments(rules, corners), color=GREY, line_width=0.7, line_dash="dotted"),
        _writing(shares, text_align="left", text_baseline="bottom"),
        _writing(across, text_baseline="bottom"),
        _writing(down, text_baseline="bottom", angle=-90),
    ]


def _ticks(low: float, high: float, panel: int) -> list[tuple[float, str]]:
    values = np.asarray(MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(low, high))
    return [
        (float(panel + _INSET + _INNER * (value - low) / (high - low)), f"{value:,.6g}")
        for value in values[(values >= low) & (values <= high)]
    ]


def pair_figure(event_filter: EventFilter, names: Sequence[str], cell: int) -> Figure | str:
    """The panels are unit squares of one plot, which draws far faster than a plot for each."""
    dataset, word = event_filter.dataset, event_filter.dataset.spec.event_name
    varying = [name for name in names if not dataset.covariates[name].static]
    covariates = {name: dataset.covariates[name] for name in varying[:_MOST_COVARIATES]}
    if not covariates:
        return "Pair plots need a covariate that changes with time. Choose one above."
    times, counts, table = place_series(event_filter, cell)
    with np.errstate(invalid="ignore", divide="ignore"):
        terms = np.column_stack(
            [c.to_term(table[name].to_numpy(float)) for name, c in covariates.items()]
        )
    known = np.isfinite(terms).all(axis=1) & np.isfinite(counts)
    if not known.any():
        return "This place has no observed period with all these covariates. Click another."
    terms, stormy, size = terms[known], counts[known] > 0, len(covariates)
    dates = (
        pd.DatetimeIndex(dataset.calendar.utc(times[known])).strftime("%d %b %Y, %H UTC").to_numpy()
    )
    low, high = np.array([value_range(column) for column in terms.T]).T
    scaled = np.clip((terms - low) / (high - low), 0, 1)
    groups = [(~stormy, f"No {word}", BLUE), (stormy, f"At least one {word}", ORANGE)]
    groups = [group for group in groups if group[0].any()]
    tops = np.max([_histograms(scaled[rows]).max(axis=1) for rows, _, _ in groups], axis=0)
    layers = [
        layer
        for rows, label, colour in groups
        for layer in _group_layers(
            scaled[rows], dates[rows], tops, f"{label} ({rows.sum():,})", colour
        )
    ]
    titles = [", ".join(filter(None, [c.term_label, c.term_units])) for c in covariates.values()]
    titles = [textwrap.fill(title, _NAME_CHARACTERS) for title in titles]
    end = size + _LINE * (1.5 + max(title.count("\n") for title in titles))
    rows = [_ticks(low[i], high[i], size - 1 - i) for i in range(size)]
    # The axis would set the first row's values beside a histogram, so they go by its contours.
    first_row = [(1.03, place, text) for place, text in rows[0]] if size > 1 else []
    plot = chart(
        *_frames(titles, tops),
        *layers,
        _writing(first_row, text_align="left"),
        height=round(90 + 150 * end),
        xlim=(0, end),
        ylim=(0, end),
        xlabel="",
        ylabel="",
        xticks=[tick for i in range(size) for tick in _ticks(low[i], high[i], i)],
        yticks=[tick for row in rows[1:] for tick in row] or [(_INSET, "0%")],
        show_grid=False,
        show_frame=False,
        legend_position="top",
        legend_cols=2,
        legend_opts={
            "label_text_font_size": "11px",
            "padding": 2,
            "margin": 0,
            "border_line_alpha": 0,
        },
    )
    return Figure(
        name="weather-pairs",
        numbers=lambda: _series_numbers(event_filter, list(covariates), cell)[known],
        title=f"Pair plots at {place_text(event_filter, cell)}",
        caption=f"Orange periods had a {word} in this cell, and blue ones none. The grey panels "
        "have each covariate's histogram, after any transform, as shares of each colour's own "
        "periods, from 0 to the dotted line. "
        "Below them, each dot is a period. Above them, contours enclose 50% and 90% of a colour's "
        f"periods, if it has {_FEWEST_FOR_CONTOURS} or more. A useful covariate separates orange "
        "from blue.",
        footer=footer(dataset),
        notes=(f"Only the first {size} covariates are paired.",) if len(varying) > size else (),
        plots=(plot,),
        min_width=90 + 140 * size,
    )


def _chosen_cell(view: View) -> int:
    return stormiest_cell(view.event_filter) if view.cell is None else view.cell


def chosen_maps(view: View, steps: Timeline) -> Figure:
    """`weather_maps` at the view's time, or else at the nearest of the selection's `steps`."""
    event_filter, time = view.event_filter, steps.times[steps.find(view.time)]
    figure = weather_maps(event_filter, view.mapped_covariates, time, _chosen_cell(view))
    if view.date in (None, time.astype("datetime64[D]").item()):
        return figure
    note = (
        f"The selection ({event_filter.text}) has no weather on {view.date}. "
        "This is its nearest day."
    )
    return replace(figure, notes=(note, *figure.notes))


def place_figures(view: View) -> tuple[Figure | str, Figure | str]:
    arguments = view.event_filter, view.mapped_covariates, _chosen_cell(view)
    return series_figure(*arguments), pair_figure(*arguments)
