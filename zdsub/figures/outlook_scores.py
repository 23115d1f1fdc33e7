"""How good the probabilities were on the test days."""

from typing import Any

import holoviews as hv
import pandas as pd

from zdsub.analysis.caveats import IN_SAMPLE, Scale, scoring_caveats
from zdsub.analysis.prediction import Prediction
from zdsub.analysis.verification import Verification, verify_days, verify_periods
from zdsub.errors import InputError
from zdsub.figures.base import BLUE, GREEN, VERMILION, Figure, Table, chart, styled, tidy
from zdsub.figures.outlook_wording import prediction_footer
from zdsub.figures.prediction import selection_and_years
from zdsub.figures.prediction_scores import guide_line, score_line
from zdsub.figures.view import View
from zdsub.figures.wording import events_word
from zdsub.model.extensions.dispersion import LEVEL
from zdsub.scores.probability import WELL_FILLED

_PERCENT = (-2, 102)
# High probabilities earn a warning if enough was predicted to tell, and far less than that came.
_HIGH_PERCENT = 30
_FEWEST_PREDICTED = 10
_LEAST_SHARE_CAME = 0.7


def _scales(prediction: Prediction, scale: Scale) -> dict[str, Verification]:
    where = ""
    if scale != "cell":
        where = (
            " in a region" if scale == "region" else f" within {prediction.model.within_km:g} km"
        )
    found = {
        f"One period{where}": verify_periods(prediction, scale=scale),
        f"Whole day{where}": verify_days(prediction, scale),
    }
    scales = {name: each for name, each in found.items() if each.scores.cases}
    if not scales:
        raise InputError("The test days have no data to score the probabilities on.")
    return scales


def probability_table(prediction: Prediction, scale: Scale = "cell") -> Table:
    lines = []
    for name, found in _scales(prediction, scale).items():
        summary, thresholds = found.scores.summary(), found.scores.thresholds()
        best = thresholds.loc[thresholds["csi"].fillna(0).idxmax()]
        lines.append(
            {
                "Probability for": name,
                f"Stormy {scale}s": summary["observed"],
                "Predicted": summary["predicted"],
                "Brier score": summary["brier"],
                "Climatology's": summary["climatology_brier"],
                "Brier skill": summary["brier_skill"],
                "Best CSI": best["csi"],
                "At threshold": best["threshold"],
                "Totals in interval": found.coverage,
            }
        )
    formats = [",.0f", ",.0f", ".4f", ".4f", ".1%", ".1%", ".0%", ".0%"]
    rows = pd.DataFrame(lines)
    whose = "regions'" if scale == "region" else "whole grid's"
    last = f" The last column is the share of the {whose} totals within their {LEVEL:.0%} interval."
    if scale == "disc":  # which have no totals
        rows, formats, last = rows.iloc[:, :-1], formats[:-1], ""
    in_sample = (IN_SAMPLE,) if prediction.in_sample else ()
    return Table(
        name="outlook-scores",
        title=f"Scores of the probabilities: {selection_and_years(prediction)}",
        caption=f"Our extension. A {scale} is stormy each time that it has "
        f"{events_word(prediction.dataset)}. "
        "The Brier score is the mean squared error of the probabilities. Its skill is the "
        f"share of the climatology's error that they remove.{last}",
        footer=prediction_footer(prediction),
        caveats=tuple(scoring_caveats(prediction)),
        notes=(*in_sample, *_overconfidence(prediction, scale)),
        rows=rows,
        formats=dict(zip(rows.columns[1:], formats, strict=True)),
    )


def _overconfidence(prediction: Prediction, scale: Scale) -> tuple[str, ...]:
    came, predicted = verify_periods(prediction, scale=scale).scores.above(_HIGH_PERCENT)
    warning = (
        f"High probabilities were too high. Where a period's was {_HIGH_PERCENT}% or more, "
        f"{predicted:,.0f} stormy {scale}s were predicted, and {came:,.0f} came."
    )
    is_too_high = predicted >= _FEWEST_PREDICTED and came < _LEAST_SHARE_CAME * predicted
    return (warning,) if is_too_high else ()


def probability_figure(prediction: Prediction, scale: Scale = "cell") -> Figure:
    """For whole days if all periods are selected."""
    name, found = list(_scales(prediction, scale).items())[-1]
    bins, thresholds = found.scores.reliability(), 100 * found.scores.thresholds()
    bins = bins.assign(x=100 * bins["probability"], y=100 * bins["frequency"])
    is_filled = bins["cases"] >= WELL_FILLED
    marks = [
        styled(
            hv.Scatter(rows, "x", ["y", "cases"]),
            fill_color=colour,
            line_color=BLUE,
            size=8,
            hover_tooltips=[("Given", "@x{0.0}%"), ("Came", "@y{0.0}%"), ("Cases", "@cases{0,0}")],
        )
        for rows, colour in ((bins[is_filled], BLUE), (bins[~is_filled], "#ffffff"))
    ]
    looks = {
        "hit_rate": ("Hit rate", BLUE, "solid"),
        "false_alarm_ratio": ("False alarm ratio", VERMILION, "dashed"),
        "csi": ("CSI", GREEN, "dotdash"),
    }
    lines = [score_line(thresholds["threshold"], thresholds[key], *looks[key]) for key in looks]
    shared: dict[str, Any] = {"xlim": _PERCENT, "ylim": _PERCENT, "height": 300}
    return Figure(
        name="outlook-verification",
        numbers=lambda: tidy(
            {"reliability": found.scores.reliability(), "warnings": found.scores.thresholds()},
            "chart",
        ),
        title=f"Reliability and warnings, {name.lower()}: {selection_and_years(prediction)}",
        caption="Left: reliable probabilities lie on the diagonal. Hollow marks have under "
        f"{WELL_FILLED} cases. Right: suppose a warning wherever the probability reaches a "
        f"threshold. The hit rate is the share of stormy {scale}s that are warned, and the false "
        "alarm ratio is the share of warnings that fail. The critical success index (CSI) is "
        "hits ÷ (hits + misses + false alarms).",
        footer=prediction_footer(prediction),
        caveats=tuple(scoring_caveats(prediction)),
        plots=(
            chart(
                guide_line([0, 100], [0, 100], "Perfect"),
                *marks,
                title="Reliability diagram",
                xlabel="Probability given, %",
                ylabel="Observed frequency, %",
                **shared,
            ),
            chart(
                *lines,
                title="Warnings",
                xlabel="Threshold of probability, %",
                ylabel="Score, %",
                legend_position="top_right",
                **shared,
            ),
        ),
        columns=2,
        frame="verification",
    )


def verification_exhibits(view: View) -> tuple[Table, Figure]:
    """Of cells, regions or discs, as the map shows them."""
    prediction = view.model.within(view.within_km).tested(view.dataset, view.workspace)
    scale: Scale = "disc" if view.within_km else "cell"
    if view.within == "region" and "region" in prediction.model.scales:
        scale = "region"
    return probability_table(prediction, scale), probability_figure(prediction, scale)
