"""Coefficients as rate ratios: a forest plot, a table, a heat map over strata, and collinearity."""

from dataclasses import replace

import holoviews as hv
import numpy as np
import pandas as pd

from zdsub.analysis.coefficients import closest_pairs, log_ratios_per_sd, rate_ratios
from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.prediction import predict
from zdsub.analysis.strata import covariate_names, describe_failures
from zdsub.analysis.warnings import prediction_warnings
from zdsub.figures.base import BLUE, GREY, Figure, Table, chart, plain, styled
from zdsub.figures.maps import NO_DATA_COLOUR, RATIO_COLOURS, number_ticks
from zdsub.figures.model.stratum_model import NO_COVARIATES, StratumModel, wrapped
from zdsub.figures.wording import events_word, footer
from zdsub.model.warnings import collinearity_warnings
from zdsub.periods import ALL
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

_WIDEST_RATIO = 1e3
_HEAT_RATIO = 10.0
_DARK_FROM = 1.2  # the log ratio from which white reads better than black on a cell
_PAIRS_SHOWN = 5


def ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios for a log axis: the finest set of which at most seven are in view."""
    decades = 10.0 ** np.arange(-12, 13)
    fine = np.array([0.2, 0.3, 0.5, 0.6, 0.8, 1, 1.2, 1.5, 2, 3, 5])
    sets = [fine] if low >= 0.2 and high <= 5 else []
    sets += [np.outer(decades, [1, 2, 5]).ravel(), decades, decades[::2], decades[::4]]
    in_view = [ticks[(ticks >= low) & (ticks <= high)] for ticks in sets]
    return [float(f"{tick:.2g}") for tick in next(t for t in in_view if t.size <= 7)]


def _row_ticks(labels: list[str]) -> list[tuple[int, str]]:
    """For rows at 0, −1, −2 and so on, which puts the first on top."""
    return [(-row, plain(wrapped(label))) for row, label in enumerate(labels)]


def _rows_height(labels: list[str]) -> int:
    return len(labels) * (22 + 14 * max(wrapped(label).count("\n") for label in labels))


def forest_figure(model: StratumModel) -> Figure | str:
    if not model.fit.names:
        return NO_COVARIATES
    ratios, labels = rate_ratios(model.fit), [model.label(name) for name in model.fit.names]
    drawn = ratios[["per_sd", "lower", "upper"]].clip(1 / _WIDEST_RATIO, _WIDEST_RATIO)
    rows = ratios.assign(x=drawn["per_sd"], y=-np.arange(len(labels)), covariate=labels)
    limits = (min(drawn.min().min(), 0.9) / 1.15, max(drawn.max().max(), 1.1) * 1.15)
    bars = (drawn["lower"], rows["y"], drawn["upper"], rows["y"])
    tooltips = [("Covariate", "@covariate"), ("Rate ratio", "@per_sd{0.000}")]
    if model.fit.has_errors:
        tooltips.append(("95% interval", "@lower{0.000} to @upper{0.000}"))
    marks = hv.Scatter(rows, "x", ["y", "covariate", "per_sd", "lower", "upper"])
    plot = chart(
        styled(marks, color=BLUE, size=8, hover_tooltips=tooltips),
        styled(hv.Segments(bars, ["x", "y", "x1", "y1"]), color=BLUE, line_width=2),
        styled(hv.VLine(1), color=GREY, line_width=1.5, line_dash="dashed"),
        logx=True,
        xlim=limits,
        xticks=ratio_ticks(*limits),
        xformatter=number_ticks(),
        xlabel="Rate ratio per standard deviation",
        ylim=(0.4 - len(labels), 0.6),
        yticks=_row_ticks(labels),
        ylabel="",
        height=max(200, 70 + _rows_height(labels)),
    )
    bars_text = (
        "The additive form has no intervals."
        if model.model_spec.is_additive
        else "Bars (our extension) are 95% intervals that allow for the subsample and for "
        "clustering within days. If one crosses 1, the covariate may raise or lower the rate."
    )
    return Figure(
        name="model-forest",
        title=model.title("Rate ratios"),
        caption=model.caption(
            f"How the rate of {events_word(model.dataset)} is multiplied when a covariate rises "
            f"from its mean by one standard deviation, the others staying as they are. {bars_text} "
            "These are associations, not causes."
        ),
        footer=model.footer,
        notes=(*model.interval_notes, *prediction_warnings(model.fit, model.prediction.totals())),
        min_width=440,
        plots=(plot,),
    )


def coefficient_table(model: StratumModel) -> Table:
    fit = model.fit
    columns = {
        "sd": ("Standard deviation", ".4g"),
        "per_sd": ("Rate ratio per sd", ".3f"),
        "lower": ("95% from", ".3f"),
        "upper": ("95% to", ".3f"),
        "per_unit": ("Rate ratio per unit", ".6g"),
        "coefficient": ("Coefficient", ".4g"),
        "standard_error": ("Standard error", ".2g"),
    }
    rows = rate_ratios(fit).reset_index(drop=True)
    error = fit.bse.iloc[0] if fit.has_errors else np.nan
    rows.loc[len(rows), ["coefficient", "standard_error"]] = fit.params.iloc[0], error
    rows = rows.dropna(axis="columns", how="all").rename(
        columns={key: heading for key, (heading, _) in columns.items()}
    )
    volume = "voxel" if model.dataset.spec.volume == "unit" else "km² per hour"
    rows.insert(0, "Covariate", [*map(model.label, fit.names), "Intercept"])
    units = [model.covariate(name).term_units for name in fit.names]
    rows.insert(1, "Unit", [*units, f"log rate per {volume}"])
    return Table(
        name="model-coefficients",
        title=model.title("Coefficients"),
        caption=model.caption(
            "A coefficient is the logarithm of the rate ratio per unit. Standard deviations are "
            "those of the training voxels. A spline has no single slope: see its effect curve."
        ),
        footer=model.footer,
        notes=model.interval_notes,
        rows=rows,
        formats=dict(columns.values()),
    )


def collinearity_table(model: StratumModel) -> Table | str:
    fit = model.fit
    if len(fit.names) < 2:
        return "With fewer than two covariates, none can overlap with another."
    labels = {name: model.covariate(name).term_label for name in fit.names}
    warnings = collinearity_warnings(fit.correlation.rename(index=labels, columns=labels))
    verdict = (
        ""
        if warnings
        else " That is no concern here: the others explain under 90% of each covariate."
    )
    pairs = [(labels[a], labels[b], value) for a, b, value in closest_pairs(fit, _PAIRS_SHOWN)]
    return Table(
        name="model-collinearity",
        title=model.title("Covariates that overlap"),
        caption=model.caption(
            "The most correlated pairs. Covariates that move together share their effect, so each "
            f"coefficient is less sure, and can even change sign.{verdict}"
        ),
        footer=model.footer,
        notes=tuple(warnings),
        rows=pd.DataFrame(pairs, columns=["Covariate", "With", "Correlation"]),
        formats={"Correlation": ".2f"},
    )


def coefficient_heat_map(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> Figure | str:
    """Column i is the stratum `calendar.strata()[i]`, at x = i."""
    names, strata = covariate_names(dataset, model_spec), dataset.calendar.strata()
    if not names:
        return NO_COVARIATES
    prediction = predict(workspace, dataset, replace(model_spec, season=ALL, period=ALL))
    logs = pd.DataFrame(np.nan, names, range(len(strata)))
    for stratum, fit in prediction.fits.items():
        logs[strata.index(stratum)] = log_ratios_per_sd(fit)
    ratios = np.exp(logs.clip(-20, 20).to_numpy())
    labels = [dataset.covariates[name].term_label for name in names]
    places = [dataset.calendar.label(*stratum) for stratum in strata]
    left, bottom, right, top = bounds = (-0.5, 0.5 - len(names), len(strata) - 0.5, 0.5)
    image = styled(
        hv.Image(ratios, ["x", "y"], ["ratio"], bounds=bounds),
        cmap=RATIO_COLOURS,
        cnorm="log",
        clim=(1 / _HEAT_RATIO, _HEAT_RATIO),
        clipping_colors={"NaN": NO_DATA_COLOUR},
        colorbar=True,
        colorbar_opts={"width": 12},
        clabel="Rate ratio per standard deviation",
        cticks=[0.1, 0.2, 0.5, 1, 2, 5, 10],
        cformatter=number_ticks(),
    )
    cells = [
        (x, -y, _cell_text(ratio), "white" if abs(np.log(ratio)) > _DARK_FROM else "black")
        for (y, x), ratio in np.ndenumerate(ratios)
        if np.isfinite(ratio)
    ]
    numbers = hv.Labels(cells, ["x", "y"], ["text", "ink"])
    periods = len(dataset.calendar.periods)
    breaks = [(x - 0.5, bottom, x - 0.5, top) for x in range(0, len(strata), periods)]
    plot = chart(
        image,
        styled(numbers, text_color="ink", text_font_size="8pt"),
        styled(hv.Segments(breaks, ["x", "y", "x1", "y1"]), color=GREY, line_width=1.5),
        xlim=(left, right),
        ylim=(bottom, top),
        xticks=[(x, plain(place.removesuffix(" UTC"))) for x, place in enumerate(places)],
        yticks=_row_ticks(labels),
        xrotation=40,
        xlabel="Season, and period in UTC",
        ylabel="",
        show_grid=False,
        height=max(300, 130 + _rows_height(labels)),
    )
    scale = (
        "The rate ratios are for one standard deviation over all strata, and differ only as far as "
        "the training days support."
        if model_spec.is_additive
        else "The rate ratios are for one standard deviation within the stratum, and are noisy "
        f"where it has few {events_word(dataset)}."
    )
    return Figure(
        name="model-strata",
        title=f"The coefficients of all {len(strata)} strata: {dataset.spec.train}",
        caption="Each column is a stratum: one season and period. Red raises the rate, blue lowers "
        f"it, and grey has no model. A row of one colour is an effect that holds all year. {scale}",
        footer=footer(dataset, prediction.settings_text),
        notes=tuple(describe_failures(dataset, prediction.failures)),
        min_width=340 + 32 * len(strata),
        plots=(plot,),
    )


def _cell_text(ratio: float) -> str:
    if ratio < 0.005 or ratio >= 999.5:
        return "<0.01" if ratio < 1 else ">999"
    return f"{ratio:.2f}" if ratio < 9.995 else f"{ratio:.0f}"
