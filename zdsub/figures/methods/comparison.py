"""The comparison of methods: the paper's tables for one's own data, and quality against cost."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from zdsub.analysis.comparison import GUIDED, SUBSAMPLES, Comparison, ComparisonRun, column_of
from zdsub.analysis.comparison_tables import MEASURES, columns_of, measure_table
from zdsub.figures.base import Figure, Table, chart, styled
from zdsub.figures.maps import number_ticks
from zdsub.figures.methods.styles import METHOD_STYLES
from zdsub.figures.wording import events_word, footer
from zdsub.model.options import METHODS
from zdsub.text import format_share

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


def _footer(comparison: Comparison) -> str:
    spec, base = comparison.dataset.spec, comparison.base
    years = f"trained on {spec.train}, scored on {spec.test}"
    parts = [comparison.selection_text, years, base.describe_extras()]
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
    tables = []
    for name, measure in MEASURES.items():
        rows, best, formats = measure_table(measure, comparison.model_specs, runs)
        tables.append(
            Table(
                name=f"comparison-{name}",
                title=f"{measure.title}: {comparison.selection_text}",
                caption=f"{_CAPTIONS[name].format(**facts)} Each row's best is marked.",
                footer=_footer(comparison),
                notes=tuple(comparison.warnings(list(runs))) if name == "ww" else (),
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
    ticks = [t for p in range(-4, 5) for m in (1, 3) if low <= (t := m * 10.0**p) <= high]
    # A fit to a handful of empty voxels can put WW in the thousands.
    wide = name == "ww" and points[name].max() > 30 * points[name].min() > 0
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
        title=f"Quality against cost: {comparison.selection_text}",
        caption="Each mark is a setting, and larger marks keep more empty voxels (π₀ from 0.1% to "
        "100%). Choose the fastest, to the left, that scores about as well as the largest marks. "
        "A small mark that beats them may be a lucky draw, so try another seed. Check the axes, "
        "since the differences can be tiny.",
        footer=_footer(comparison),
        plots=tuple(_against_cost(points, name) for name in ("auc", "ppv", "ww")),
        columns=3,
    )
