"""The simulation study's errors against the number of cells."""

import math

import holoviews as hv
import numpy as np
import pandas as pd

from zdsub.analysis.comparison import COMPARED_METHODS
from zdsub.figures.base import GREY, Figure, Table, chart, styled
from zdsub.figures.methods.styles import METHOD_STYLES
from zdsub.figures.wording import SIMULATED
from zdsub.simulation.study import EVENTS_PER_CLUSTER, Study, StudyDesign
from zdsub.text import format_share

PROCESS_NAMES = {"poisson": "Poisson process", "clustered": "clustered process (our extension)"}

_MEASURES = {"bias": "bias", "sd": "standard deviation", "rmse": "RMSE"}
_COLUMNS = {
    "pi0": "π₀",
    "empty": "Share empty",
    "cells": "Cells (J)",
    "method": "Method",
    "bias": "Bias",
    "sd": "Standard deviation",
    "rmse": "RMSE",
    "fitted": "Fitted",
    "no_event": "No event",
    "no_empty_cell": "No empty cell",
    "no_maximum": "No maximum",
}
_GAP = 1.4  # between panels, in doublings of J


def subsampling_text(pi0: float) -> str:
    return "no subsampling" if pi0 == 1 else f"π₀ = {round(100 * pi0, 1):g}%"


def _footer(design: StudyDesign) -> str:
    settings = f"{design.replications:,} replications, seed {design.seed}"
    return f"{SIMULATED} · {PROCESS_NAMES[design.process]} · {settings} · zdsub"


def _panels(
    design: StudyDesign, rows: pd.DataFrame, values: pd.Series, label: str, **options: object
) -> hv.Overlay:
    """One plot that holds a panel for each share of empty cells, which is quicker than four."""
    powers = np.log2(design.cells)
    width = np.ptp(powers) + _GAP
    starts = {empty: place * width - powers.min() for place, empty in enumerate(design.empty)}
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
    span = max(high - low, 1)
    points = rows.assign(
        place=rows["empty"].map(starts) + np.log2(rows["cells"]),
        value=values.where(np.isfinite(values)),
    )
    layers = []
    for method in COMPARED_METHODS:
        own, (colour, marker) = points[points["method"] == method], METHOD_STYLES[method]
        name = "clrl and wclrl" if method == "wclrl" else method
        ends = np.arange(1, len(design.empty)) * len(design.cells)
        line = [np.insert(own[column].to_numpy(), ends, np.nan) for column in ("place", "value")]
        curve = hv.Curve(tuple(line), "place", "value")
        marks = hv.Scatter(own, "place", ["value", "cells", "fitted", "method"], label=name)
        hover = [("Method", name), ("Cells", "@cells{0,0}"), (label, "@value{0.00}")]
        layers += [
            styled(curve, color=colour, line_width=1.5),
            styled(
                marks,
                color=colour,
                marker=marker,
                size=7 if marker == "diamond" else 5,
                hover_tooltips=[*hover, ("Fitted", "@fitted")],
            ),
        ]
    bottom, top = low - 0.2 * span, high + 0.08 * span
    names = [
        (start + powers.mean(), low - 0.12 * span, f"{format_share(empty)} empty")
        for empty, start in starts.items()
    ]
    borders = [(x, bottom, x, top) for x in np.arange(1, len(starts)) * width - _GAP / 2]
    headings = hv.Labels(names, ["place", "value"], "text")
    walls = hv.Segments(borders, ["place", "value", "place_end", "value_end"])
    return chart(
        *layers,
        styled(headings, text_color=GREY, text_font_size="9pt"),
        styled(walls, color=GREY, line_width=1),
        height=230,
        xlabel="log₂ J (number of cells)",
        ylabel=label,
        xlim=(-_GAP / 2, len(starts) * width - _GAP / 2),
        ylim=(bottom, top),
        xticks=[(start + power, f"{power:g}") for start in starts.values() for power in powers],
        **options,
    )


def study_figure(study: Study, pi0: float) -> Figure:
    design = study.design
    rows = study.results[study.results["pi0"] == pi0]
    plots = [
        _panels(design, rows, np.log2(rows[column]), f"log₂ {name}", show_legend=False)
        for column, name in _MEASURES.items()
    ]
    failed = 100 - 100 * rows["fitted"] / design.replications
    plots.insert(0, _panels(design, rows, failed, "No estimate (%)", legend_position="top_right"))
    drawn = (
        "Each replication is a new simulation."
        if pi0 == 1
        else "Every replication subsamples the same simulation. Its chance error thus shows as "
        "bias, and the curves are erratic."
    )
    size = EVENTS_PER_CLUSTER[design.process]
    clusters = f" Events come in clusters of {size:g} on average." if size > 1 else ""
    return Figure(
        name=f"study-{design.process}-pi0-1-in-{math.ceil(1 / pi0)}",
        title=f"Simulated: errors on a {PROCESS_NAMES[design.process]}, {subsampling_text(pi0)}",
        caption="The errors of the three coefficients are averaged. Lower is better, and one unit "
        "down halves the error. A sound method's RMSE keeps falling as cells are added; one that "
        f"levels off is biased. {drawn}{clusters} The top row counts replications with no "
        "estimate; where it is high, the errors below describe only the luckier ones.",
        footer=_footer(design),
        plots=tuple(plots),
    )


def study_table(study: Study, pi0: float | None = None) -> Table:
    """Every point of the figure for `pi0`, or of all figures."""
    design, rows = study.design, study.results
    selection = PROCESS_NAMES[design.process]
    if pi0 is not None:
        rows, selection = rows[rows["pi0"] == pi0], f"{selection}, {subsampling_text(pi0)}"
    return Table(
        name=f"study-{design.process}",
        title=f"Simulated: errors and failed replications, {selection}",
        caption=f"The last four columns add up to {design.replications:,} replications. 'No empty "
        "cell' means that the subsample kept none, or no background row for clrl and wclrl. 'No "
        "maximum' means that the covariates perfectly separate the cells with events from the "
        "empty ones, so no finite estimate exists.",
        footer=_footer(design),
        rows=rows.rename(columns=_COLUMNS).reset_index(drop=True),
        formats={"π₀": ".1%", "Share empty": ".1%", "Cells (J)": ","}
        | {_COLUMNS[column]: ".3f" for column in _MEASURES},
    )
