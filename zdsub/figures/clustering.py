"""K and J against their Poisson curves, the pattern behind them, and the envelope test."""

import calendar
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from zdsub.date_ranges import ALL_DAYS
from zdsub.explore.clustering import (
    FEWEST_POINTS,
    MOST_POINTS,
    Clustering,
    ClusteringSettings,
    background_of,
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
    numeral_ticks,
    styled,
    tidy,
)
from zdsub.figures.maps import KeepShape
from zdsub.figures.regions import border_points
from zdsub.figures.strikes_map import chosen_outline
from zdsub.figures.towns import INK, leaning, town_layers
from zdsub.figures.wording import events_word, footer
from zdsub.geography.basemap import CREDIT, outlines, town_labels
from zdsub.geography.projection import EqualAreaProjection
from zdsub.patterns.envelopes import LEVEL
from zdsub.patterns.pattern import thin
from zdsub.patterns.summaries import BELOW_FLOOR
from zdsub.text import sentence_case

_FLAT_J = 0.01  # the floor, as a share of the median intensity
_MAP_PIXELS = 350  # the height for which its towns are chosen
_MOST_DRAWN = 10_000
_CROWDED_DOTS = 2_000  # from here, they are drawn smaller
_KM = ["km_east", "km_north"]


def _where(event_filter: EventFilter) -> str:
    period = event_filter.dataset.calendar.period_label(event_filter.period, event_filter.season)
    dates = f", {event_filter.dates.span_text}" if event_filter.dates != ALL_DAYS else ""
    inside = "" if event_filter.shape.box else "a rectangle inside "
    return f"{period}, {inside}{event_filter.region}{dates}"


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
        show_legend=kind != "J",
        legend_position="top_left" if kind == "K" else "bottom_right",  # where no curve goes
        xlabel="Distance r, km",
        ylabel=ylabel,
        xlim=(0, float(r[-1])),
        yformatter=numeral_ticks("0,0.[000]"),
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
    if result.too_few:
        notes.append(
            f"Left out, with fewer than {FEWEST_POINTS} {word}: {', '.join(result.too_few)}."
        )
    if result.floor < _FLAT_J * np.median([each.median_intensity for each in summaries]):
        notes.append(
            f"J's floor on the intensity, {result.floor:.2g} per km², is under {_FLAT_J:.0%} of "
            "the median, which flattens J towards 1. Narrow the region to an active area."
        )
    return tuple(notes)


def summaries_figure(
    event_filter: EventFilter,
    settings: ClusteringSettings,
    *,
    as_l: bool = False,
    preview: Clustering | None = None,
) -> Figure:
    result, word = preview or clustering(event_filter, settings), events_word(event_filter.dataset)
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
            height=330,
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
    thinned = ""
    if any(each.pattern.count > MOST_POINTS for each in result.summaries):
        thinned = f" Months with over {MOST_POINTS:,} {word} are thinned at random to that number."
    names = ", ".join(calendar.month_name[month] for month in months)
    return Figure(
        name="clustering-k-and-j",
        numbers=lambda: tidy(
            {
                (each.pattern.label, kind): pd.DataFrame({"r": r, "value": values})
                for kind, r, curves in ((first, k_r, k), ("J", j_r, j))
                for each, values in zip(result.summaries, curves, strict=True)
            },
            "month",
            "summary",
        ),
        title=f"Inhomogeneous {first} and J of {word}: {names}, {_where(event_filter)}"
        + (" (the first year; the others follow)" if preview else ""),
        caption=f"Each year has a curve. {first} above the dashed Poisson curve, or J below it, "
        f"means that {word} lie closer together than their intensity explains. The intensity is "
        f"their density, smoothed with a bandwidth of {result.bandwidth:g} km. So that they can "
        f"be compared, all J curves use only the area where it is above {result.floor:.2g} per "
        f"km².{thinned}",
        footer=_footer(event_filter, result),
        notes=_warnings(result, word),
        plots=plots,
        columns=2,
    )


def patterns_table(event_filter: EventFilter, settings: ClusteringSettings) -> Table:
    result = clustering(event_filter, settings)
    counted = f"{sentence_case(events_word(event_filter.dataset))} in the window"
    formats = {counted: ",", "Analysed": ",", "Area used by J": ".0%", "Median λ, per km²": ".2g"}
    rows = [
        (
            s.pattern.label,
            s.pattern.count,
            len(s.pattern.points),
            s.above_floor,
            s.median_intensity,
        )
        for s in result.summaries
    ]
    return Table(
        name="clustering-patterns",
        title=f"The patterns analysed: {_where(event_filter)}",
        caption="λ is the kernel intensity at the analysed points. J uses the part of the window "
        f"where λ is above one floor, {result.floor:.2g} per km², which leaves out "
        f"{BELOW_FLOOR:.0%} of all these points.",
        footer=_footer(event_filter, result),
        caveats=_warnings(result, events_word(event_filter.dataset)),
        rows=pd.DataFrame(rows, columns=["Month", *formats]),
        formats=formats,
    )


def _projected_outlines(projection: EqualAreaProjection) -> np.ndarray:
    """Coasts and borders in km, with a row of NaN between lines."""
    coasts, borders = outlines(projection.bounds)
    degrees = np.concatenate([coasts, np.full((1, 2), np.nan), borders])
    return np.column_stack(projection.forward(*degrees.T))


def _town_layers(projection: EqualAreaProjection) -> list[hv.Element]:
    towns, (_, south, _, north) = town_labels(projection.bounds), projection.bounds
    # A name at either side would be cut off by the frame.
    central = leaning(towns, projection.bounds)[0] == "center"
    towns = towns[central & (towns["scale"] > (north - south) / _MAP_PIXELS)]
    x, y = projection.forward(towns["lon"].to_numpy(), towns["lat"].to_numpy())
    return town_layers(x, y, towns["name"], _KM)


def _region_layers(event_filter: EventFilter, projection: EqualAreaProjection) -> list[hv.Element]:
    if event_filter.shape.box:
        return []
    border = projection.forward(*border_points(chosen_outline(event_filter)).T)
    return [styled(hv.Curve(border, *_KM), color=INK, line_width=1.5)]


def pattern_figure(
    event_filter: EventFilter, settings: ClusteringSettings, month: str = ""
) -> Figure:
    result, word = clustering(event_filter, settings), events_word(event_filter.dataset)
    pattern, window = result.chosen(month).pattern, result.projection.window
    left, bottom, right, top = window
    margin = (0.08 if event_filter.shape.box else 0.3) * max(right - left, top - bottom)
    drawn = thin(pattern.points, _MOST_DRAWN)
    towns, few = _town_layers(result.projection), len(drawn) < _CROWDED_DOTS
    plot = chart(
        styled(
            hv.Points(drawn.astype(np.float32), _KM),
            color=BLUE,
            size=4 if few else 1.5,
            line_alpha=0,
            fill_alpha=0.7,
        ),
        styled(hv.Path([_projected_outlines(result.projection)], _KM), color=GREY, line_width=1),
        styled(
            hv.Rectangles([window], [*_KM, "right", "top"]),
            fill_alpha=0,
            line_color=VERMILION,
            line_width=1.5,
        ),
        *_region_layers(event_filter, result.projection),
        *towns,
        xlim=(left - margin, right + margin),
        ylim=(bottom - margin, top + margin),
        xlabel="km east of the centre",
        ylabel="km north of the centre",
        show_grid=False,
        hooks=[KeepShape((right - left + 2 * margin) / (top - bottom + 2 * margin))],
    )
    shown = f"{len(drawn):,}"
    if pattern.count > len(drawn):
        shown += f" of {pattern.count:,}"
    credit = f" {CREDIT}" if towns else ""
    which, held = "the largest", ""
    if not event_filter.shape.box:
        grid = event_filter.dataset.grid
        area = (event_filter.shape.share_map(grid) * grid.areas()).sum()
        which, held = "a large", f", and covers {(right - left) * (top - bottom) / area:.0%} of it"

    def numbers() -> pd.DataFrame:
        lon, lat = result.projection.inverse(*pattern.points.T)
        return pd.DataFrame(pattern.points, columns=_KM).assign(lon=lon, lat=lat)

    return Figure(
        name="clustering-pattern",
        numbers=numbers,
        title=f"The pattern of {pattern.label}: {_where(event_filter)}",
        caption=f"{shown} {word} on an equal-area projection. The window, {right - left:,.0f} × "
        f"{top - bottom:,.0f} km, is {which} rectangle inside the region{held}; only what lies in "
        f"it is analysed.{credit}",
        footer=_footer(event_filter, result),
        plots=(plot,),
        frame=(result.projection.bounds, event_filter.region),
    )


def envelope_figure(
    event_filter: EventFilter, settings: ClusteringSettings, month: str = "", *, as_l: bool = False
) -> Figure:
    result, test = clustering(event_filter, settings), poisson_test(event_filter, settings, month)
    pattern, plots, tables = result.chosen(month).pattern, [], {}
    for kind, table in (("L" if as_l else "K", test.k), ("J", test.j)):
        r, values = table["r"].to_numpy(), table[["lower", "upper", "observed"]].to_numpy().T
        lower, upper, observed = centred_l(values, r) if kind == "L" else values
        tables[kind] = pd.DataFrame({"r": r, "observed": observed, "lower": lower, "upper": upper})
        known = np.isfinite(lower)
        band = hv.Area(
            (r[known], upper[known], lower[known]),
            "r",
            ["value", "lower"],
            label=f"{1 - LEVEL:.0%} envelope",
        )
        layers = [
            styled(band, color=SKY, fill_alpha=0.45, line_alpha=0),
            _curve(r, observed, "Observed", color=VERMILION),
        ]
        plots.append(_summary_chart(kind, r, layers, height=280))
    word, (_, background) = events_word(event_filter.dataset), background_of(event_filter, pattern)
    if background:
        verdict, notes = test.verdict, []
        simulated = f"random subsets of these {word} pooled with those of {background}"
    else:
        verdict, simulated = f"{test.verdict} km", "simulated Poisson patterns"
        notes = [
            f"The selection has no other {word} to compare with, so the test cannot tell clusters "
            "from a trend finer than the bandwidth. Widen the dates or the season for a sure test."
        ]
    return Figure(
        name="clustering-envelope",
        numbers=lambda: tidy(tables, "summary"),
        title=f"{pattern.label} is {verdict} (p = {test.p_value:.2g}): {_where(event_filter)}",
        caption=f"{sentence_case(test.meaning)}. The band holds the curves of {test.simulations} "
        f"{simulated}. If the observed curve leaves it anywhere, the test rejects the Poisson "
        "pattern. The band is a global envelope, by extreme rank length. p cannot go below "
        f"{1 / (test.simulations + 1):g}. This test is our extension of the paper.",
        footer=_footer(event_filter, result),
        notes=tuple(notes),
        plots=tuple(plots),
        columns=2,
    )
