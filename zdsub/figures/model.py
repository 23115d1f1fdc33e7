"""The Model page: one stratum's coefficients as rate ratios, and how its covariates overlap."""

import textwrap
from dataclasses import dataclass
from typing import Self

import holoviews as hv
import numpy as np
import pandas as pd

from zdsub.analysis.diagnostics import (
    Residuals,
    closest_pairs,
    log_ratios_per_sd,
    rate_ratios,
    training_residuals,
)
from zdsub.analysis.model import Model
from zdsub.analysis.spec import busiest_stratum, covariate_names, describe_failures
from zdsub.figures.base import BLUE, GREY, Figure, Table, chart, plain, styled
from zdsub.figures.maps import NO_DATA_COLOUR, RATIO_COLOURS, number_ticks
from zdsub.figures.view import View
from zdsub.figures.wording import events_word, footer
from zdsub.model.engine.terms import CONTRAST, neighbourhood_size
from zdsub.model.result import Fit
from zdsub.model.warnings import collinearity_warnings
from zdsub.periods import ALL, Stratum
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.manifest import Covariate

NO_COVARIATES = "Every covariate is switched off, so the model is one constant rate."
NO_INTERVALS_AFTER_SELECTION = (
    "No intervals are shown after selection by a penalty. The penalty shrinks the coefficients "
    "and picks the covariates from the same data, so the usual intervals would be off-centre and "
    "too narrow."
)

_WIDEST_RATIO = 1e3
_HEAT_RATIO = 10.0
_LARGEST_LOG = 20  # far off the colour scale, and safe from overflow
_DARK_FROM = 1.2  # the log ratio from which white reads better than black on a cell
_PAIRS_SHOWN = 5
_MOST_TICKS = 7
_FINE_TICKS = np.array([0.2, 0.3, 0.5, 0.6, 0.8, 1, 1.2, 1.5, 2, 3, 5])  # for ratios near 1
# A cell has room for four characters. These are the ratios that round to 0.00, 10.00 and 1000.
_ROUNDS_TO_ZERO, _ROUNDS_TO_TEN, _ROUNDS_TO_THOUSAND = 0.005, 9.995, 999.5


@dataclass(frozen=True)
class StratumModel:
    """The busiest stratum of a view, which may have selected several. The others are not fitted."""

    view: View
    stratum: Stratum
    model: Model

    @classmethod
    def of(cls, view: View) -> Self:
        stratum = busiest_stratum(view.dataset, view.spec.season, view.spec.period)
        return cls(view, stratum, view.but(**stratum._asdict()).model)

    @property
    def dataset(self) -> Dataset:
        return self.view.dataset

    @property
    def fit(self) -> Fit:
        return self.model.fits[self.stratum]

    @property
    def residuals(self) -> Residuals:
        view = self.view
        return training_residuals(view.workspace, view.dataset, self.stratum, self.fit.predictor)

    @property
    def footer(self) -> str:
        return footer(self.dataset, self.model.origin.settings)

    @property
    def caveats(self) -> tuple[str, ...]:
        return tuple(self.model.notices())

    def title(self, subject: str) -> str:
        years = self.dataset.spec.train
        return f"{subject}: {self.model.selection_text}, {years}"

    def caption(self, text: str) -> str:
        return f"{self.standing_for} {text}".strip()

    @property
    def standing_for(self) -> str:
        """Says which stratum is shown, if several are selected."""
        selected = len(self.dataset.calendar.strata(self.view.spec.season, self.view.spec.period))
        if selected == 1:
            return ""
        if self.view.spec.is_additive:
            return (
                f"The effects vary a little between the {selected} selected strata. These are "
                f"those of {self.model.selection_text}, which has the most "
                f"{events_word(self.dataset)}."
            )
        return (
            f"Each of the {selected} selected strata has its own model. This is that of "
            f"{self.model.selection_text}, which has the most {events_word(self.dataset)}."
        )

    def covariate(self, name: str) -> Covariate:
        """One of the dataset's, or the local contrast of one."""
        covariate = self.dataset.covariates[name.removesuffix(CONTRAST)]
        if not name.endswith(CONTRAST):
            return covariate
        label, units = f"Local contrast of {covariate.term_label}", covariate.term_units
        return Covariate(label=label, units=units, transform=None, static=False)

    def label(self, name: str) -> str:
        """The covariate as the model sees it."""
        label = self.covariate(name).term_label
        if self.fit.predictor.terms.spline(name) and not self.view.spec.is_additive:
            return f"{label} (spline)"
        return label

    @property
    def interval_notes(self) -> tuple[str, ...]:
        """Why there are no intervals, if there are none."""
        if self.fit.settings.penalty:
            return (NO_INTERVALS_AFTER_SELECTION,)
        if self.view.spec.is_additive:  # its captions say so; it is no cause for a warning
            return ()
        return () if self.fit.has_errors else (self.fit.why_no_errors,)


def wrapped(label: str, width: int = 40) -> str:
    """For ticks, titles and legends, which do not wrap by themselves."""
    return textwrap.fill(label, width, break_on_hyphens=False)


def outcome_text(model: StratumModel) -> str:
    """What the present terms do on the test days, so that a change can be judged at once."""
    dataset = model.dataset
    prediction = model.model.apply(model.view.workspace, dataset, dataset.spec.test)
    scores, penalty = prediction.scores(), model.fit.settings.penalty
    sentences = [model.standing_for]
    if km := model.fit.predictor.neighbourhood_km:
        side = neighbourhood_size(dataset.grid, km)
        sentences.append(
            "One additive model serves all seasons and periods. A local contrast is a covariate "
            f"minus its mean over the {side} × {side} cells around."
        )
    if penalty:
        kept = (model.fit.params.iloc[1:] != 0).sum()
        sentences.append(f"Penalty {penalty:g} keeps {kept} of {len(model.fit.params) - 1} terms.")
    if scores.observed:
        sentences.append(
            f"Tested on {prediction.model.selection_text}, {dataset.spec.test}: AUC "
            f"{100 * scores.auc:.1f}, PPV {100 * scores.ppv:.1f}, WW {100 * scores.ww:.1f}, with "
            f"{scores.predicted:,.0f} {events_word(dataset)} predicted and {scores.observed:,} "
            f"observed. {prediction.totals().outside_share:.2%} of those voxels lie outside the "
            "training range."
        )
    return " ".join([*sentences, "These choices drive the Prediction page too."]).strip()


def ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios for a log axis: the finest set that does not crowd it."""
    decades = 10.0 ** np.arange(-12, 13)
    sets = [_FINE_TICKS] if low >= _FINE_TICKS[0] and high <= _FINE_TICKS[-1] else []
    sets += [np.outer(decades, [1, 2, 5]).ravel(), decades, decades[::2], decades[::4]]
    in_view = [ticks[(ticks >= low) & (ticks <= high)] for ticks in sets]
    return [float(f"{tick:.2g}") for tick in next(t for t in in_view if t.size <= _MOST_TICKS)]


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
        xlabel="Rate ratio per sd",
        ylim=(0.4 - len(labels), 0.6),
        yticks=_row_ticks(labels),
        ylabel="",
        height=max(200, 70 + _rows_height(labels)),
    )
    bars_text = (
        "The additive form has no intervals."
        if model.view.spec.is_additive
        else "Bars (our extension) are 95% intervals that allow for the subsample and for "
        "clustering within days. If one crosses 1, the covariate may raise or lower the rate."
    )
    return Figure(
        name="model-forest",
        numbers=lambda: ratios.rename_axis("covariate"),
        title=model.title("Rate ratios"),
        caption=model.caption(
            f"How the rate of {events_word(model.dataset)} is multiplied when a covariate rises "
            f"from its mean by one standard deviation, the others staying as they are. {bars_text} "
            "These are associations, not causes."
        ),
        footer=model.footer,
        notes=(*model.interval_notes, *model.caveats),
        min_width=320,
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
        caveats=model.caveats,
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
        caveats=model.caveats,
        notes=tuple(warnings),
        rows=pd.DataFrame(pairs, columns=["Covariate", "With", "Correlation"]),
        formats={"Correlation": ".2f"},
    )


def coefficient_heat_map(view: View) -> Figure | str:
    """Column i is the stratum `calendar.strata()[i]`, at x = i."""
    dataset, model_spec = view.dataset, view.spec
    names, strata = covariate_names(dataset, model_spec), dataset.calendar.strata()
    if not names:
        return NO_COVARIATES
    model = view.but(season=ALL, period=ALL).model
    logs = pd.DataFrame(np.nan, names, range(len(strata)))
    for stratum, fit in model.fits.items():
        logs[strata.index(stratum)] = log_ratios_per_sd(fit)
    ratios = np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG).to_numpy())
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
        xticks=[(x, plain(place.replace(" UTC", "", 1))) for x, place in enumerate(places)],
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
        numbers=lambda: pd.DataFrame(
            ratios,
            pd.Index(names, name="covariate"),
            pd.MultiIndex.from_tuples(strata, names=["season", "period"]),
        ),
        title=f"The coefficients of all {len(strata)} strata: {dataset.spec.train}",
        caption="Each column is a stratum: one season and period. Red raises the rate, blue lowers "
        f"it, and grey has no model. A row of one colour is an effect that holds all year. {scale}",
        footer=footer(dataset, model.origin.settings),
        notes=tuple(describe_failures(dataset.calendar, model.failures)),
        min_width=340 + 32 * len(strata),
        plots=(plot,),
    )


def _cell_text(ratio: float) -> str:
    if ratio < _ROUNDS_TO_ZERO or ratio >= _ROUNDS_TO_THOUSAND:
        return "<0.01" if ratio < 1 else ">999"
    return f"{ratio:.2f}" if ratio < _ROUNDS_TO_TEN else f"{ratio:.0f}"
