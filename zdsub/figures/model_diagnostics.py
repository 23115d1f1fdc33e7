"""A fit against its training voxels: effect curves, residuals and the penalty's path."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from zdsub.analysis.diagnostics import (
    Residuals,
    log_ratios_per_sd,
    observed_effect,
)
from zdsub.analysis.fitting import penalty_path
from zdsub.figures.base import (
    BLUE,
    GREY,
    OBSERVED_COLOUR,
    PALETTE,
    PREDICTED_COLOUR,
    Figure,
    chart,
    plain,
    styled,
    tidy,
)
from zdsub.figures.maps import RATIO_COLOURS, cell_numbers, cell_raster, map_plot, number_ticks
from zdsub.figures.model import NO_COVARIATES, StratumModel, ratio_ticks, wrapped
from zdsub.figures.wording import events_word
from zdsub.model.options import CROSS_VALIDATED

SLOW_PATH = "With this many rows, the lasso path takes a while. A smaller π₀ makes it quick."
MAIN_EFFECTS = 6
_LONG_LABEL = 36  # a longer title is cut off in a third of a narrow window
_POINTS = 120
_BEYOND = 0.06  # of the training range, on each side
_WIDEST_LOG = np.log(1e5)
_RESIDUAL_LIMIT = 4.0

_COLOURS = [colour for colour in PALETTE if colour != GREY]
_SHORT_NAME = 34  # characters, of which two fit side by side
_QUICK_ROWS = 200_000  # with more, the path waits until it is asked for


def effects_figure(model: StratumModel, *, every: bool = True) -> Figure | str:
    """Without `every`, only the splines and the strongest covariates."""
    fit = model.fit
    if not fit.names:
        return NO_COVARIATES
    strength = log_ratios_per_sd(fit).abs()
    ranked = sorted(fit.names, key=lambda n: (not fit.predictor.terms.spline(n), -strength[n]))
    names = [name for name in fit.names if every or name in ranked[:MAIN_EFFECTS]]
    residuals = model.residuals
    word = events_word(model.dataset)
    longest = max(len(model.covariate(name).label) for name in names)
    some = f" {len(names)} of {len(fit.names)} are shown." if len(names) < len(fit.names) else ""
    band = ", with a 95% band" if fit.has_errors else ""
    advice = ""
    if fit.form == "linear":
        advice = " If the points bend away from the curve, try a spline."
    charts = {name: _effect_chart(model, residuals, name) for name in names}
    return Figure(
        name="model-effects",
        numbers=lambda: tidy({name: table for name, (_, table) in charts.items()}, "covariate"),
        title=model.title("Effect curves"),
        caption=model.caption(
            f"Orange: the rate relative to that at the covariate's mean{band}. Blue: the observed "
            "rate once the other covariates are allowed for, with 95% bars. A grey point comes "
            f"from too few days for a bar, and a triangle marks values with no {word}.{advice} "
            f"Shaded edges lie outside the training range, where a spline stays flat.{some}"
        ),
        footer=model.footer,
        caveats=model.caveats,
        notes=model.interval_notes,
        plots=tuple(plot for plot, _ in charts.values()),
        columns=min(len(names), 2 if longest > _LONG_LABEL else 3),
    )


def _ratio(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(logs, -2 * _WIDEST_LOG, 2 * _WIDEST_LOG))


def _effect_chart(
    model: StratumModel, residuals: Residuals, name: str
) -> tuple[hv.Overlay, pd.DataFrame]:
    """The fitted rate ratio with its band, and the observed ones, in the covariate's own units."""
    fit, covariate = model.fit, model.covariate(name)
    low, high = covariate.from_term(fit.covariate_summary.loc[name, ["min", "max"]].to_numpy())
    margin = _BEYOND * (high - low)
    # No line is drawn to where a transform, or a quantity that starts at 0, has no meaning.
    floor = min(low, 0) if covariate.transform or low >= 0 else -np.inf
    ends = covariate.to_term(np.array([max(low - margin, floor), high + margin]))
    terms = np.linspace(ends[0], ends[1], _POINTS)
    x, effect = covariate.from_term(terms), fit.effect(name, terms)
    curve = effect["log_rate_ratio"].to_numpy()
    band = (fit.margin_95 * effect["standard_error"]).fillna(0).to_numpy()

    seen = observed_effect(fit, residuals, name)
    seen = seen.assign(x=covariate.from_term(seen["value"].to_numpy()), y=seen["rate_ratio"])
    some, none = seen[seen["observed"] > 0], seen[seen["observed"] == 0]
    logs, bar = np.log(some["rate_ratio"]), some["log_margin"]
    shown = np.concatenate([curve, logs, [-0.5, 0.5]]).clip(-_WIDEST_LOG, _WIDEST_LOG)
    room = 0.4 + 0.06 * np.ptp(shown)
    bottom, top = np.exp([shown.min() - room, shown.max() + room])
    tooltips = [(covariate.unit_text or "Value", "@x"), ("Observed", "@observed{0,0}")]
    tooltips.append(("Expected", "@expected{0,0.0}"))

    def marks(rows: pd.DataFrame, marker: str, colour: str) -> hv.Scatter:
        scatter = hv.Scatter(rows, "x", ["y", "observed", "expected"])
        return styled(scatter, color=colour, size=6, marker=marker, hover_tooltips=tooltips)

    outside = [(low - margin, bottom, low, top), (high, bottom, high + margin, top)]
    area = hv.Area((x, _ratio(curve - band), _ratio(curve + band)), "x", ["y", "y1"])
    bars = (some["x"], _ratio(logs - bar), some["x"], _ratio(logs + bar))
    corners = ["x", "y", "x1", "y1"]
    layers = [
        styled(area, color=PREDICTED_COLOUR, fill_alpha=0.25, line_alpha=0),
        styled(hv.Rectangles(outside, corners), color=GREY, fill_alpha=0.2, line_alpha=0),
        styled(hv.Curve((x, _ratio(curve)), "x", "y"), color=PREDICTED_COLOUR),
        styled(hv.Segments(bars, corners), color=OBSERVED_COLOUR, line_width=1),
    ]
    points = (
        (some[bar.notna()], "circle", OBSERVED_COLOUR),
        (some[bar.isna()], "circle", GREY),
        (none.assign(y=bottom * np.exp(room / 2)), "triangle", GREY),
    )
    layers += [marks(*each) for each in points if len(each[0])]
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
    plot = chart(
        *layers,
        title=wrapped(covariate.label, 32),
        xlabel=covariate.unit_text,
        ylabel="Rate ratio",
        xlim=(low - margin, high + margin),
        ylim=(bottom, top),
        logy=True,
        xticks=[float(tick) for tick in ticks if low - margin <= tick <= high + margin],
        yticks=ratio_ticks(bottom, top),
        xformatter=number_ticks(),
        yformatter=number_ticks(),
        height=220,
    )
    margins = fit.margin_95 * effect["standard_error"].to_numpy()
    tables = {
        "fitted": _ratio_table(x, _ratio(curve), margins),
        "observed": _ratio_table(seen["x"], seen["rate_ratio"], seen["log_margin"]),
    }
    return plot, tidy(tables, "kind")


def _ratio_table(values: Any, ratios: Any, log_margins: Any) -> pd.DataFrame:
    ends = {"low": ratios * _ratio(-log_margins), "high": ratios * _ratio(log_margins)}
    return pd.DataFrame({"value": values, "rate_ratio": ratios, **ends})


def residual_map(model: StratumModel) -> Figure:
    residuals, grid = model.residuals, model.dataset.grid
    values, label = residuals.standardised(), "Residual, in standard deviations"
    layer = cell_raster(
        values,
        grid,
        label,
        limits=(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT),
        colours=RATIO_COLOURS,
    )
    return Figure(
        name="model-residuals",
        numbers=lambda: cell_numbers(grid, residual=(values, label)),
        title=model.title("Residuals"),
        caption=model.caption(
            f"Red cells had more {events_word(model.dataset)} on the training days than the model "
            "gives them, blue cells fewer, after scaling the model to the observed total. These "
            "deviance residuals allow for clustering, which makes counts vary "
            f"{residuals.dispersion:,.1f} times as much as Poisson counts. Values within ±2 are "
            "ordinary; broad patches of one colour point to a missing covariate."
        ),
        footer=model.footer,
        caveats=model.caveats,
        plots=(map_plot(grid.bounds, [layer]),),
        frame=grid,
    )


def is_path_quick(model: StratumModel) -> bool:
    """Whether it is small, or already known. A path is some hundreds of passes over the rows."""
    known = model.view.spec.is_additive or model.view.spec.penalty == CROSS_VALIDATED
    return known or model.fit.rows <= _QUICK_ROWS


def path_figure(model: StratumModel) -> Figure | str:
    if not model.fit.names:
        return NO_COVARIATES
    if strengths := model.fit.additive_penalties:
        chosen = ", ".join(f"{name} {value:,.1f}" for name, value in strengths.items())
        return (
            "The additive form has no lasso. Its penalties keep the curves straight, the effects "
            "alike in all seasons and periods, and the neighbourhood's effects small, unless the "
            f"training days show otherwise. Their strengths are: {chosen}."
        )
    path = penalty_path(model.view.workspace, model.dataset, model.stratum, model.view.spec)
    penalties, used = path.penalties, model.fit.settings.penalty
    lines, in_use = [(path.best, "dashed")], ""
    if used not in (0, path.best):
        lines.append((used, "solid"))
        in_use = f" The solid line is the penalty in use, {used:g}."

    def penalty_chart(*layers: hv.Element, **options: Any) -> hv.Overlay:
        marks = [styled(hv.VLine(x), color=GREY, line_width=1.5, line_dash=d) for x, d in lines]
        return chart(
            *layers,
            *marks,
            logx=True,
            xlim=(penalties.min() / 1.2, penalties.max() * 1.2),
            xlabel="Penalty: stronger to the right",
            xformatter=number_ticks(),
            height=400,
            **options,
        )

    loss, error = path.loss.to_numpy(), path.loss_error.to_numpy()
    band = hv.Area((penalties, loss - error, loss + error), "penalty", ["y", "y1"])
    tooltips = [("Penalty", "@penalty{0.[000000]}"), ("Above the best", "@y{0.000}")]
    validation = penalty_chart(
        styled(band, color=BLUE, fill_alpha=0.2, line_alpha=0),
        styled(hv.Curve((penalties, loss), "penalty", "y"), color=BLUE, hover_tooltips=tooltips),
        title="Cross-validation",
        ylabel="Held-out deviance per event, above the best",
    )
    terms = penalty_chart(
        *_term_curves(model, path.coefficients),
        title="Coefficients",
        ylabel="Coefficient per standard deviation",
        legend_position="bottom",  # outside the frame
        legend_cols=2 if max(len(model.label(n)) for n in model.fit.names) <= _SHORT_NAME else 1,
    )
    kept = np.count_nonzero(path.coefficients.loc[path.best])
    kind = {1.0: "Lasso", 0.0: "Ridge"}.get(model.view.spec.l1_ratio, "Elastic-net")
    return Figure(
        name="model-path",
        numbers=lambda: path.coefficients.assign(deviance=loss, deviance_error=error).rename_axis(
            "penalty"
        ),
        title=model.title(f"{kind} path"),
        caption=model.caption(
            "Our extension. A stronger penalty pulls the coefficients to 0. Those that reach it "
            f"last matter most, and are named. The dashed line is the penalty, {path.best:g}, that "
            f"best predicts training days left out of the fit ({path.folds}-fold "
            f"cross-validation). It keeps {kept} of {path.coefficients.shape[1]} terms. Penalties "
            f"up to {path.sparsest:g} predict about as well: within one standard error, which is "
            f"the band.{in_use}"
        ),
        footer=model.footer,
        caveats=model.caveats,
        plots=(terms, validation),
        columns=2,
        min_width=440,
    )


def _term_curves(model: StratumModel, coefficients: pd.DataFrame) -> list[hv.Curve]:
    """One curve for each named covariate and one for the rest, broken between their terms."""
    owners = np.array(model.fit.predictor.terms.owners)
    sizes = coefficients.abs().T.groupby(owners).max()
    lasting = pd.DataFrame({"steps": (sizes > 0).sum(axis=1), "size": sizes.sum(axis=1)})
    ranked = list(lasting.sort_values(["steps", "size"], ascending=False).index)
    named = zip(ranked, _COLOURS, strict=False)
    groups = [([name], plain(model.label(name)), colour, 2) for name, colour in named]
    if rest := ranked[len(_COLOURS) :]:
        groups.append((rest, "", GREY, 1))
    curves = []
    for names, label, colour, width in groups:
        rows = [
            (penalty, value, model.label(owners[term]))
            for term in np.flatnonzero(np.isin(owners, names))
            for penalty, value in [*coefficients.iloc[:, term].items(), (np.nan, np.nan)]
        ]
        tooltips = [("Covariate", "@covariate"), ("Coefficient", "@y{0.000}")]
        curve = hv.Curve(rows, "penalty", ["y", "covariate"], label=label)
        curves.append(styled(curve, color=colour, line_width=width, hover_tooltips=tooltips))
    return curves
