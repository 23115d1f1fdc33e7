"""K and J against their Poisson curves, the pattern behind them, and the envelope test."""

import calendar
from functools import lru_cache
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import NumeralTickFormatter
from matplotlib import colormaps
from matplotlib.colors import to_hex

from zdsub.explore.clustering import (
    FEWEST_POINTS,
    MOST_POINTS,
    MOST_TESTED_POINTS,
    Clustering,
    ClusteringSettings,
    centred_l,
    clustering,
    poisson_test,
)
from zdsub.explore.event_filter import EventFilter, first_day
from zdsub.figures.base import (
    BLUE,
    GREY,
    PALETTE,
    SKY,
    VERMILION,
    Figure,
    Table,
    chart,
    events_word,
    footer,
    styled,
)
from zdsub.figures.maps import KeepShape
from zdsub.geography.outlines import outlines
from zdsub.geography.projection import METRES_PER_KM, EqualAreaProjection
from zdsub.grid import Bounds, wrap_longitude
from zdsub.text import sentence_case

_FLAT_J = 0.01  # λ_min as a share of the median intensity
_KM = ["km_east", "km_north"]


def _where(event_filter: EventFilter) -> str:
    period = event_filter.dataset.calendar.period_label(event_filter.period)
    dates = f", {event_filter.dates_text}" if event_filter.start or event_filter.end else ""
    return f"{period}, {event_filter.region_text}{dates}"


def _footer(event_filter: EventFilter, result: Clustering) -> str:
    return footer(
        event_filter.dataset, f"bandwidth {result.bandwidth:g} km, {result.correction} correction"
    )


def _curve(r: np.ndarray, values: Any, label: str, **options: Any) -> hv.Curve:
    tips = [("Curve", label), ("r", "@r{0.[00]} km"), ("Value", "@value{0,0.[000]}")]
    return styled(hv.Curve((r, values), "r", "value", label=label), hover_tooltips=tips, **options)


def _summary_chart(
    kind: str, r: np.ndarray, layers: list[hv.Element], **options: Any
) -> hv.Overlay:
    """The layers, and the Poisson curve of "K", "L" or "J"."""
    poisson, ylabel = {
        "K": (np.pi * r**2, "K(r), km²"),
        "L": (np.zeros_like(r), "L(r) − r, km"),
        "J": (np.ones_like(r), "J(r)"),
    }[kind]
    return chart(
        *layers,
        _curve(r, poisson, "Poisson", color=GREY, line_dash="dashed"),
        show_legend=kind == "J",  # which falls from the top left, and so leaves room for it
        legend_position="bottom_left",
        xlabel="Distance r, km",
        ylabel=ylabel,
        xlim=(0, float(r[-1])),
        yformatter=NumeralTickFormatter(format="0,0.[000]"),
        **options,
    )


def _shared_limits(curves: list[np.ndarray], poisson: float) -> tuple[float, float]:
    values = np.concatenate([*curves, [poisson]])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = 0.05 * (high - low) or 0.05
    return low - margin, high + margin


def _year_colours(years: list[int]) -> dict[int, str]:
    if len(years) < len(PALETTE):  # its last is the Poisson curve's grey
        return dict(zip(years, PALETTE, strict=False))
    ramp = colormaps["viridis"](np.linspace(0.15, 0.95, len(years)))
    return dict(zip(years, map(to_hex, ramp), strict=True))


def _warnings(result: Clustering, word: str) -> tuple[str, ...]:
    summaries, notes = result.summaries, []
    if thinned := sum(each.pattern.count > MOST_POINTS for each in summaries):
        notes.append(
            f"To stay quick, {thinned} of the {len(summaries)} patterns were thinned at random to "
            f"{MOST_POINTS:,} {word}. Thinning leaves K as it is, apart from noise, but moves J "
            "towards 1."
        )
    if result.too_few:
        notes.append(
            f"Left out, with fewer than {FEWEST_POINTS} {word}: {', '.join(result.too_few)}."
        )
    least = [each.least_intensity for each in summaries]
    if any(each.least_intensity < _FLAT_J * each.median_intensity for each in summaries):
        notes.append(
            f"The lowest intensity, λ_min, goes down to {min(least):.2g} per km². That is under "
            f"{_FLAT_J:.0%} of the median, and flattens J towards 1. Narrow the region to an "
            "active area."
        )
    return tuple(notes)


def summaries_figure(
    event_filter: EventFilter, settings: ClusteringSettings, *, as_l: bool = False
) -> Figure:
    result, word = clustering(event_filter, settings), events_word(event_filter.dataset)
    dates = [first_day(each.pattern.month) for each in result.summaries]
    months = [month for month in settings.months if month in {day.month for day in dates}]
    colours = _year_colours(sorted({day.year for day in dates}))
    k_r, j_r = result.k_distances, result.j_distances
    k = [centred_l(each.k, k_r) if as_l else each.k for each in result.summaries]
    j, first = [each.j for each in result.summaries], "L" if as_l else "K"
    k_limits = _shared_limits([*k, np.zeros(1) if as_l else np.pi * k_r**2], 0)
    plots = tuple(
        _summary_chart(
            kind,
            r,
            [
                _curve(r, values, str(day.year), color=colours[day.year], line_width=1.6)
                for day, values in zip(dates, curves, strict=True)
                if day.month == month
            ],
            title=f"{calendar.month_name[month]}: {kind}",
            ylim=limits,
            height=280,
            legend_cols=2,
            legend_opts={
                "label_text_font_size": "10px",
                "spacing": 0,
                "padding": 2,
                "margin": 4,
                "glyph_width": 14,
                "glyph_height": 12,
                "label_height": 12,
            },
        )
        for month in months
        for kind, r, curves, limits in (
            (first, k_r, k, k_limits),
            ("J", j_r, j, _shared_limits(j, 1)),
        )
    )
    names = ", ".join(calendar.month_name[month] for month in months)
    return Figure(
        name="clustering-k-and-j",
        title=f"Inhomogeneous {first} and J of {word}: {names}, {_where(event_filter)}",
        caption=f"Each year has a curve. {first} above the dashed Poisson curve, or J below it, "
        f"means that {word} lie closer together than their intensity explains. The intensity is "
        f"their density, smoothed with a bandwidth of {result.bandwidth:g} km.",
        footer=_footer(event_filter, result),
        notes=_warnings(result, word),
        plots=plots,
        columns=2,
    )


def patterns_table(event_filter: EventFilter, settings: ClusteringSettings) -> Table:
    result = clustering(event_filter, settings)
    counted = f"{sentence_case(events_word(event_filter.dataset))} in the window"
    formats = {counted: ",", "Analysed": ",", "λ_min, per km²": ".2g", "Median λ, per km²": ".2g"}
    rows = [
        (
            s.pattern.label,
            s.pattern.count,
            len(s.pattern.points),
            s.least_intensity,
            s.median_intensity,
        )
        for s in result.summaries
    ]
    return Table(
        name="clustering-patterns",
        title=f"The patterns analysed: {_where(event_filter)}",
        caption="λ is the kernel intensity at the analysed points. J depends on its least value, "
        "λ_min: compare the depth of two J curves only where λ_min is alike.",
        footer=_footer(event_filter, result),
        rows=pd.DataFrame(rows, columns=["Month", *formats]),
        formats=formats,
    )


@lru_cache(maxsize=16)
def _projected_outlines(bounds: Bounds) -> np.ndarray:
    """Coasts and borders in km, with a row of NaN between lines."""
    import cartopy.crs as ccrs
    import geoviews as gv  # slow to import

    projection, pieces = EqualAreaProjection(bounds), [np.full((1, 2), np.nan)]
    degrees = ccrs.PlateCarree(globe=projection.crs.globe)
    for lines in outlines(bounds):
        if len(lines):
            # As points, which keep their order and their gaps: outlines are already fine enough.
            drawn = ~np.isnan(lines[:, 0])
            points = gv.Points((wrap_longitude(lines[drawn, 0]), lines[drawn, 1]), crs=degrees)
            metres = gv.operation.project_points(points, projection=projection.crs).array([0, 1])
            kilometres = np.full((len(lines), 2), np.nan)
            kilometres[drawn] = metres / METRES_PER_KM
            pieces += [kilometres, pieces[0]]
    return np.concatenate(pieces)


def pattern_figure(
    event_filter: EventFilter, settings: ClusteringSettings, month: str = ""
) -> Figure:
    result, word = clustering(event_filter, settings), events_word(event_filter.dataset)
    summary, window = result.chosen(month), result.projection.window
    pattern, (left, bottom, right, top) = summary.pattern, window
    margin = 0.08 * max(right - left, top - bottom)
    few = len(pattern.points) < 2_000
    plot = chart(
        styled(
            hv.Points(pattern.points.astype(np.float32), _KM),
            color=BLUE,
            size=4 if few else 1.5,
            line_alpha=0,
            fill_alpha=0.7,
        ),
        styled(
            hv.Path([_projected_outlines(result.projection.bounds)], _KM), color=GREY, line_width=1
        ),
        styled(
            hv.Rectangles([window], [*_KM, "right", "top"]),
            fill_alpha=0,
            line_color=VERMILION,
            line_width=1.5,
        ),
        xlim=(left - margin, right + margin),
        ylim=(bottom - margin, top + margin),
        xlabel="km east of the centre",
        ylabel="km north of the centre",
        show_grid=False,
        hooks=[KeepShape((right - left + 2 * margin) / (top - bottom + 2 * margin))],
    )
    shown = f"{len(pattern.points):,}" + (
        f" of {pattern.count:,}" if pattern.count > MOST_POINTS else ""
    )
    return Figure(
        name="clustering-pattern",
        title=f"The pattern of {pattern.label}: {_where(event_filter)}",
        caption=f"{shown} {word} on an equal-area projection. The window, {right - left:,.0f} × "
        f"{top - bottom:,.0f} km, is the largest rectangle inside the region; only what lies in it "
        f"is analysed. λ_min = {summary.least_intensity:.2g} per km².",
        footer=_footer(event_filter, result),
        plots=(plot,),
        frame=result.projection.bounds,
    )


def envelope_figure(
    event_filter: EventFilter, settings: ClusteringSettings, month: str = "", *, as_l: bool = False
) -> Figure:
    result, test = clustering(event_filter, settings), poisson_test(event_filter, settings, month)
    pattern, plots = result.chosen(month).pattern, []
    for kind, table in (("L" if as_l else "K", test.k), ("J", test.j)):
        r, values = table["r"].to_numpy(), table[["lower", "upper", "observed"]].to_numpy().T
        lower, upper, observed = centred_l(values, r) if kind == "L" else values
        known = np.isfinite(lower)
        band = hv.Area(
            (r[known], upper[known], lower[known]),
            "r",
            ["value", "lower"],
            label=f"{1 - test.alpha:.0%} envelope",
        )
        layers = [
            styled(band, color=SKY, fill_alpha=0.45, line_alpha=0),
            _curve(r, observed, "Observed", color=VERMILION),
        ]
        plots.append(_summary_chart(kind, r, layers, height=280))
    notes = [
        "A bandwidth too wide for the trend makes even a Poisson pattern look clustered: in our "
        "simulation of that case, the test rejected 58 of 100. Try one narrower than "
        f"{result.bandwidth:g} km before you trust a verdict of clustering."
    ]
    if pattern.count > MOST_TESTED_POINTS:
        notes.append(
            f"To stay quick, the {pattern.count:,} {events_word(event_filter.dataset)} were "
            f"thinned at random to {MOST_TESTED_POINTS:,} for this test."
        )
    return Figure(
        name="clustering-envelope",
        title=f"{pattern.label} is {test.verdict} (p = {test.p_value:.2g}): {_where(event_filter)}",
        caption=f"{test.sentence} The band holds the curves of simulated Poisson patterns, which "
        "have no clustering. If the observed curve leaves it anywhere, the test rejects the "
        "Poisson pattern. The band is a global envelope, by extreme rank length, and each "
        "simulation has its intensity estimated afresh. p cannot go below "
        f"{1 / (test.simulations + 1):g}. λ_min = {test.minimum:.2g} per km². This test is our "
        "extension of the paper.",
        footer=_footer(event_filter, result),
        notes=tuple(notes),
        plots=tuple(plots),
        columns=2,
    )
