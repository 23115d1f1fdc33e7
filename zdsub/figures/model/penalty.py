"""The lasso or elastic-net path, and the cross-validation that chooses a penalty on it."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from zdsub.analysis.fitting import penalty_path
from zdsub.figures.base import BLUE, GREY, PALETTE, Figure, chart, plain, styled
from zdsub.figures.maps import number_ticks
from zdsub.figures.model.stratum_model import NO_COVARIATES, StratumModel
from zdsub.model.options import CROSS_VALIDATED

_COLOURS = [colour for colour in PALETTE if colour != GREY]
_SHORT_NAME = 34  # characters, of which two fit side by side
_QUICK_ROWS = 200_000


def is_path_quick(model: StratumModel) -> bool:
    """Whether it is small, or already known. A path is some hundreds of passes over the rows."""
    known = model.model_spec.is_additive or model.model_spec.penalty == CROSS_VALIDATED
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
    path = penalty_path(model.prediction.workspace, model.dataset, model.stratum, model.model_spec)
    penalties, used = path.penalties, model.fit.settings.penalty

    def penalty_chart(*layers: hv.Element, **options: Any) -> hv.Overlay:
        lines = [(path.best, "dashed")] + [(used, "solid")] * (used not in (0, path.best))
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
    kind = {1.0: "Lasso", 0.0: "Ridge"}.get(model.model_spec.l1_ratio, "Elastic-net")
    in_use = f" The solid line is the penalty in use, {used:g}." * (used not in (0, path.best))
    return Figure(
        name="model-path",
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


SLOW_PATH = "With this many rows, the lasso path takes a while. A smaller π₀ makes it quick."
