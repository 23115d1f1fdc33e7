"""Pair plots of the weather at one place, for periods with and without an event.

The panels are unit squares of one plot, which draws far faster than a plot for each.
"""

import textwrap
from collections.abc import Sequence
from itertools import combinations

import holoviews as hv
import numpy as np
import pandas as pd
from contourpy import contour_generator
from matplotlib.ticker import MaxNLocator

from zdsub.explore.event_filter import EventFilter
from zdsub.explore.weather import density_levels, place_series, value_range
from zdsub.figures.base import BLUE, GREY, ORANGE, Figure, chart, plain, styled
from zdsub.figures.maps import format_degrees
from zdsub.figures.wording import footer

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


def place_text(event_filter: EventFilter, cell: int) -> str:
    """The cell's centre, and the selection."""
    grid = event_filter.dataset.grid
    lat, lon = grid.lat[cell // grid.n_lon], grid.lon[cell % grid.n_lon]
    stratum = event_filter.dataset.calendar.label(event_filter.season, event_filter.period)
    place = f"{format_degrees(lat, 'lat')}, {format_degrees(lon, 'lon')}"
    return f"{place}: {stratum}, {event_filter.dates_text}"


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
    dates = pd.DatetimeIndex(times[known]).strftime("%d %b %Y, %H UTC").to_numpy()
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
    first_row = [(1.03, place, text) for place, text in rows[0]] * (size > 1)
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
