"""A fit against its training voxels: effect curves over observed rates, and a residual map."""

import holoviews as hv
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from zdsub.analysis.coefficients import log_ratios_per_sd
from zdsub.analysis.residuals import Residuals, observed_effect, training_residuals
from zdsub.figures.base import GREY, OBSERVED_COLOUR, PREDICTED_COLOUR, Figure, chart, styled
from zdsub.figures.maps import RATIO_COLOURS, cell_raster, map_plot, number_ticks
from zdsub.figures.model.coefficients import ratio_ticks
from zdsub.figures.model.stratum_model import NO_COVARIATES, StratumModel, wrapped
from zdsub.figures.wording import events_word

MAIN_EFFECTS = 6
_LONG_LABEL = 36  # a longer title is cut off in a third of a narrow window
_POINTS = 120
_BEYOND = 0.06  # of the training range, on each side
_WIDEST_LOG = np.log(1e5)
_RESIDUAL_LIMIT = 4.0


def effects_figure(model: StratumModel, *, every: bool = True) -> Figure | str:
    """Without `every`, only the splines and the strongest covariates."""
    fit = model.fit
    if not fit.names:
        return NO_COVARIATES
    strength = log_ratios_per_sd(fit).abs()
    ranked = sorted(fit.names, key=lambda n: (not fit.predictor.terms.spline(n), -strength[n]))
    names = [name for name in fit.names if every or name in ranked[:MAIN_EFFECTS]]
    residuals = training_residuals(model.prediction, model.stratum)
    word = events_word(model.dataset)
    longest = max(len(model.covariate(name).label) for name in names)
    some = f" {len(names)} of {len(fit.names)} are shown." if len(names) < len(fit.names) else ""
    band = ", with a 95% band" * fit.has_errors
    advice = " If the points bend away from the curve, try a spline." * (fit.form == "linear")
    return Figure(
        name="model-effects",
        title=model.title("Effect curves"),
        caption=model.caption(
            f"Orange: the rate relative to that at the covariate's mean{band}. Blue: the observed "
            "rate once the other covariates are allowed for, with 95% bars. A grey point comes "
            f"from too few days for a bar, and a triangle marks values with no {word}.{advice} "
            f"Shaded edges lie outside the training range, where a spline stays flat.{some}"
        ),
        footer=model.footer,
        notes=model.interval_notes,
        plots=tuple(_effect_chart(model, residuals, name) for name in names),
        columns=min(len(names), 2 if longest > _LONG_LABEL else 3),
    )


def _ratio(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(logs, -2 * _WIDEST_LOG, 2 * _WIDEST_LOG))


def _effect_chart(model: StratumModel, residuals: Residuals, name: str) -> hv.Overlay:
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
    return chart(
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


def residual_map(model: StratumModel) -> Figure:
    residuals, grid = training_residuals(model.prediction, model.stratum), model.dataset.grid
    layer = cell_raster(
        residuals.standardised(),
        grid,
        "Residual, in standard deviations",
        limits=(-_RESIDUAL_LIMIT, _RESIDUAL_LIMIT),
        colours=RATIO_COLOURS,
    )
    return Figure(
        name="model-residuals",
        title=model.title("Residuals"),
        caption=model.caption(
            f"Red cells had more {events_word(model.dataset)} on the training days than the model "
            "gives them, blue cells fewer, after scaling the model to the observed total. These "
            "deviance residuals allow for clustering, which makes counts vary "
            f"{residuals.dispersion:,.1f} times as much as Poisson counts. Values within ±2 are "
            "ordinary; broad patches of one colour point to a missing covariate."
        ),
        footer=model.footer,
        plots=(map_plot(grid.bounds, [layer]),),
        frame=grid,
    )
