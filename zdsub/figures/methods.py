"""The Methods page: the comparison on one's own data, and the simulation study."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from zdsub.analysis.comparison import (
    COMPARED_METHODS,
    GUIDED,
    MEASURES,
    SUBSAMPLES,
    Comparison,
    ComparisonRun,
    column_of,
    columns_of,
    measure_table,
)
from zdsub.figures.base import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    VERMILION,
    Figure,
    Table,
    chart,
    styled,
)
from zdsub.figures.maps import number_ticks
from zdsub.figures.view import View
from zdsub.figures.wording import SIMULATED, events_word, footer
from zdsub.model.options import METHODS
from zdsub.simulation.study import EVENTS_PER_CLUSTER, PRESETS, Study, StudyDesign, run_study
from zdsub.text import format_share

METHOD_STYLES = {
    "brl_logit": (VERMILION, "square"),
    "brl_cloglog": (ORANGE, "triangle"),
    "wclrl": (GREEN, "diamond"),
    "pl": (BLUE, "circle"),
    GUIDED: (PURPLE, "circle"),
}

_CAPTIONS = {
    "auc": "The chance that a voxel with {events} is ranked above an empty one. Higher is better; "
    "50 is chance.",
    "ppv": "Average precision: the share of the top-ranked voxels that have {events}, averaged "
    "over thresholds. It is not 1 − FAR. Higher is better; {chance} is chance.",
    "ww": "How far predicted counts lie from observed ones. Lower is better, but one huge "
    "prediction flatters it: check the totals.",
    "predicted": "{observed} {events} were observed. Closer is better.",
    "seconds": "Time to draw and fit one subsample on this machine. It varies with the machine's "
    "load.",
}
_PI0_SIZES = dict(zip(dict.fromkeys(pi0 for pi0, _ in SUBSAMPLES), (15, 11, 8, 5), strict=True))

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
_WIDE_SPREAD = 30  # largest ÷ smallest, beyond which an axis is logarithmic
_GAP = 1.4  # between panels, in doublings of J


def _comparison_footer(comparison: Comparison) -> str:
    spec, base = comparison.dataset.spec, comparison.base
    years = f"trained on {spec.train}, scored on {spec.test}"
    parts = [comparison.selection_text, years, base.describe_extras(comparison.dataset)]
    return footer(comparison.dataset, "; ".join(filter(None, parts)))


def introduction(comparison: Comparison) -> str:
    """What the tables hold, with the methods' plain names."""
    spec, extras = comparison.dataset.spec, comparison.base.describe_extras()
    plain = METHODS | {
        GUIDED: "Our extension, which prefers the empty voxels where events were likely"
    }
    names = " ".join(f"{name}: {plain[name]}." for name in columns_of(comparison.model_specs))
    return (
        f"{len(comparison.model_specs)} settings of the linear form for "
        f"{comparison.selection_text}, trained on {spec.train} and scored on "
        f"{spec.test}{f' ({extras})' if extras else ''}. {names}"
    )


def comparison_tables(comparison: Comparison, runs: Sequence[ComparisonRun]) -> tuple[Table, ...]:
    """A table for each of `MEASURES`, from the runs that have finished."""
    scored = [run for run in runs if run.scores]
    widest = max(scored, key=lambda run: run.strata).scores if scored else None
    facts = {
        "events": events_word(comparison.dataset),
        "chance": f"{100 * widest.chance:.2g}" if widest else "the share of such voxels",
        "observed": f"{widest.observed:,}" if widest else "Compare with how many",
    }
    tables, warnings = [], tuple(comparison.warnings(list(runs)))
    for name, measure in MEASURES.items():
        rows, best, formats = measure_table(measure, comparison.model_specs, runs)
        tables.append(
            Table(
                name=f"comparison-{name}",
                title=f"{measure.title}: {comparison.selection_text}",
                caption=f"{_CAPTIONS[name].format(**facts)} Each row's best is marked.",
                footer=_comparison_footer(comparison),
                notes=warnings if name == "ww" else (),
                caveats=warnings,
                rows=rows,
                formats=formats,
                marked=best,
            )
        )
    return tuple(tables)


def _against_cost(points: pd.DataFrame, name: str) -> hv.Overlay:
    title, layers = MEASURES[name].title, []
    for method, own in points.groupby("method", sort=False):
        colour, marker = METHOD_STYLES[method]
        marks = hv.Scatter(own, "seconds", [name, "share", "bags", "size"], label=method)
        hover = [("Method", method), ("π₀", "@share"), ("Bags", "@bags")]
        layers.append(
            styled(
                marks,
                color=colour,
                marker=marker,
                size="size",
                alpha=0.75,
                hover_tooltips=[*hover, (title, f"@{name}{{0.0}}"), ("Seconds", "@seconds{0.000}")],
            )
        )
    low, high = points["seconds"].min() / 1.3, points["seconds"].max() * 1.3
    round_numbers = (step * 10.0**power for power in range(-4, 5) for step in (1, 3))
    ticks = [tick for tick in round_numbers if low <= tick <= high]
    # A fit to a handful of empty voxels can put WW in the thousands.
    wide = name == "ww" and points[name].max() > _WIDE_SPREAD * points[name].min() > 0
    options: dict[str, Any] = {"yformatter": number_ticks()} if wide else {}
    if name == "auc" and points[name].notna().any():  # room for the legend
        span = max(points[name].max() - points[name].min(), 0.1)
        options["ylim"] = (points[name].min() - 0.8 * span, points[name].max() + 0.1 * span)
    return chart(
        *layers,
        height=320,
        logx=True,
        logy=bool(wide),
        xlim=(low, high),
        xticks=[(tick, f"{tick:g}") for tick in ticks or (round(low, 4), round(high, 4))],
        xlabel="Seconds for all bags",
        ylabel=f"{title} ({'lower' if name == 'ww' else 'higher'} is better)",
        show_legend=name == "auc",
        legend_position="bottom_right",
        **options,
    )


def cost_figure(comparison: Comparison, runs: Sequence[ComparisonRun]) -> Figure | str:
    points = pd.DataFrame(
        {
            "method": column_of(run.model_spec),
            "share": format_share(run.model_spec.pi0 or 1),
            "bags": run.model_spec.bags,
            "size": _PI0_SIZES[run.model_spec.pi0 or 1],
            "seconds": run.seconds_per_bag * run.model_spec.bags,
            **{name: MEASURES[name].value(run) for name in ("auc", "ppv", "ww")},
        }
        for run in comparison.in_order(runs)
        if run.scores and np.isfinite(run.scores.ppv)
    )
    if points.empty:
        return "No setting has scores, so there is nothing to plot."
    return Figure(
        name="comparison-cost",
        numbers=lambda: points.drop(columns="size").rename(columns={"share": "pi0"}),
        title=f"Quality against cost: {comparison.selection_text}",
        caption="Each mark is a setting, and larger marks keep more empty voxels (π₀ from 0.1% to "
        "100%). Choose the fastest, to the left, that scores about as well as the largest marks. "
        "A small mark that beats them may be a lucky draw, so try another seed. Check the axes, "
        "since the differences can be tiny.",
        footer=_comparison_footer(comparison),
        caveats=tuple(comparison.warnings(list(runs))),
        plots=tuple(_against_cost(points, name) for name in ("auc", "ppv", "ww")),
        columns=3,
    )


def subsampling_text(pi0: float) -> str:
    return "no subsampling" if pi0 == 1 else f"π₀ = {round(100 * pi0, 1):g}%"


def _study_footer(design: StudyDesign) -> str:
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


def study_name(process: str, pi0: float) -> str:
    return f"study-{process}-pi0-1-in-{math.ceil(1 / pi0)}"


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
        name=study_name(design.process, pi0),
        numbers=lambda: rows.reset_index(drop=True),
        title=f"Simulated: errors on a {PROCESS_NAMES[design.process]}, {subsampling_text(pi0)}",
        caption="The errors of the three coefficients are averaged. Lower is better, and one unit "
        "down halves the error. A sound method's RMSE keeps falling as cells are added; one that "
        f"levels off is biased. {drawn}{clusters} The top row counts replications with no "
        "estimate; where it is high, the errors below describe only the luckier ones.",
        footer=_study_footer(design),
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
        footer=_study_footer(design),
        rows=rows.rename(columns=_COLUMNS).reset_index(drop=True),
        formats={"π₀": ".1%", "Share empty": ".1%", "Cells (J)": ","}
        | {_COLUMNS[column]: ".3f" for column in _MEASURES},
    )


def study_exhibits(view: View) -> tuple[Figure, Table]:
    """Of the quick study, which does not use the dataset."""
    design = replace(PRESETS["quick"], process=view.process, pi0=(view.study_pi0,))
    study = run_study(design, view.workspace.call)
    return study_figure(study, view.study_pi0), study_table(study, view.study_pi0)
