"""The Prediction page's scores: their table, skill over climatology, curves and intervals."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import holoviews as hv
import numpy as np
import pandas as pd

from zdsub.analysis.caveats import scoring_caveats
from zdsub.analysis.model import pi0_text
from zdsub.analysis.prediction import Prediction
from zdsub.analysis.skill import (
    climatology_curves,
    filled_skill,
    form_skill,
    intervals,
    model_curves,
    skill_by_stratum,
    skill_value,
    spec_of_form,
)
from zdsub.analysis.spec import ModelSpec, describe_failures
from zdsub.date_ranges import DateRanges
from zdsub.errors import InputError
from zdsub.figures.base import (
    GREEN,
    GREY,
    OBSERVED_COLOUR,
    PREDICTED_COLOUR,
    Figure,
    Table,
    chart,
    styled,
    tidy,
)
from zdsub.figures.maps import number_ticks
from zdsub.figures.outlook_wording import prediction_footer
from zdsub.figures.prediction import selection_and_years
from zdsub.figures.view import View
from zdsub.figures.wording import events_word
from zdsub.model.options import FORMS
from zdsub.notices import as_notice
from zdsub.periods import ALL
from zdsub.scores.ranking import Scores
from zdsub.voxels.dataset import Dataset

_SCORE_FORMATS = {
    "AUC": ".1f",
    "PPV": ".1f",
    "PPV by chance": ".2f",
    "WW": ".1f",
    "Skill": ".1f",
    "Observed": ",.0f",
    "Predicted": ",.0f",
    "Rows fitted": ",.0f",
    "Seconds per bag": ".3f",
}
MEANINGS = {
    "π₀": "The share of empty voxels that the fit kept.",
    "Bags": "How many subsamples were fitted and averaged.",
    "AUC": "How often a voxel with an event ranks above an empty one. 50 is chance, 100 perfect.",
    "PPV": "Average precision: the share of top-ranked voxels that had an event, averaged over all "
    "thresholds. Higher is better.",
    "PPV by chance": "The PPV of a random ranking: the share of voxels that had an event.",
    "WW": "A weighted Wasserstein distance between observed and predicted counts. Lower is better.",
    "Observed": "The events that came, in the scored voxels.",
    "Predicted": "The events that were expected, in the same voxels.",
    "Rows fitted": "The voxels that were left for the fit after subsampling.",
    "Seconds per bag": "The time that one fit took.",
    "Deviance": "Poisson deviance: the error of the expected counts. Lower is better.",
    "Skill": "The share of the climatology's deviance that the model removes. 0 is no better.",
}

_FORMATS = dict.fromkeys(("AUC", "PPV", "WW", "Skill"), ".1f") | dict.fromkeys(
    ("Observed", "Predicted", "Deviance"), ",.0f"
)

_UNIT_RANGE = (-0.02, 1.02)
_HEIGHT = 300


@dataclass(frozen=True)
class ScoreLine:
    """One row of the score table, which outlives the prediction that it came from."""

    model_spec: ModelSpec
    cells: Mapping[str, Any]
    settings: str
    train: DateRanges
    footer: str  # of a table in which it comes first
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, prediction: Prediction) -> Self:
        scores, model_spec = prediction.scores(), prediction.model.spec
        cells = {
            "Selection": prediction.model.selection_text,
            "Method": model_spec.method,
            "π₀": pi0_text(model_spec, prediction.model.fits.values()),
            "Bags": model_spec.bags,
            "Other settings": model_spec.describe_extras(),
            "AUC": 100 * scores.auc,
            "PPV": 100 * scores.ppv,
            "PPV by chance": 100 * scores.chance,
            "WW": 100 * scores.ww,
            "Skill": 100 * skill_value(prediction),
            "Observed": scores.observed,
            "Predicted": scores.predicted,
            "Rows fitted": prediction.model.rows,
            "Seconds per bag": prediction.model.seconds_per_bag,
        }
        origin, footer = prediction.model.origin, prediction_footer(prediction, "first row: ")
        caveats = tuple(scoring_caveats(prediction))
        return cls(model_spec, cells, origin.settings, origin.train, footer, caveats)

    def is_same_fit(self, other: "ScoreLine") -> bool:
        return (self.cells["Selection"], self.settings) == (
            other.cells["Selection"],
            other.settings,
        )


def score_table(dataset: Dataset, lines: Sequence[ScoreLine]) -> Table:
    """The first line is the present choice; the others are earlier ones."""
    rows = pd.DataFrame([line.cells for line in lines])
    if not rows["Other settings"].any():
        del rows["Other settings"]
    spec, train = dataset.spec, lines[0].train
    title = f"Scores on {spec.test}, trained on {train}"
    held_out = ""
    if {*train.years} & {*spec.test.years}:
        held_out = (
            " The test days are held out from a year that also trains the model, so the scores "
            "cannot show how much years differ."
        )
    return Table(
        name="scores",
        title=title if spec.test else f"In-sample scores on {spec.train}",
        caption="Scores × 100. AUC and PPV (average precision) rate how well voxels with "
        f"{events_word(dataset)} are ranked first: higher is better. WW compares counts: lower is "
        "better; check the totals. Skill is the gain over a climatology, which ignores the "
        f"weather: 0 is none.{held_out}",
        footer=lines[0].footer,
        notes=lines[0].warnings,
        rows=rows,
        formats=_SCORE_FORMATS,
        meanings=MEANINGS,
        marked=frozenset((0, name) for name in rows.columns if len(lines) > 1),
    )


def _row(name: str, scores: Scores, deviance: float, skill: float) -> dict[str, object]:
    shares = {key.upper(): 100 * getattr(scores, key) for key in ("auc", "ppv", "ww")}
    totals = {"Observed": scores.observed, "Predicted": scores.predicted, "Deviance": deviance}
    return {"Prediction": name, **shares, **totals, "Skill": 100 * skill}


def skill_table(prediction: Prediction, forms: Collection[str] = tuple(FORMS)) -> Table:
    """The prediction's own form is always shown, and marked."""
    dataset, own = prediction.dataset, prediction.model.spec
    lines = {}
    notes: list[str] = []
    for form in (form for form in FORMS if form in forms or form == own.form):
        if form == own.form:
            found = filled_skill(prediction)
        else:
            found = form_skill(prediction.workspace, dataset, spec_of_form(own, form))
        if (skill := found.skill) is None:
            notes.append(as_notice(found.reason).prefixed(f"The {form} form cannot be fitted. "))
            continue
        lines[""] = _row("Climatology", skill.climatology, skill.climatology_deviance, np.nan)
        lines[form] = _row(form.title(), skill.model, skill.deviance, skill.value)
        if found.filled:
            strata = "; ".join(dataset.calendar.label(*stratum) for stratum in found.filled)
            notes.append(f"Where the {form} form has no model, it takes the climatology: {strata}.")
    rows = pd.DataFrame(lines.values())
    return Table(
        name="skill",
        title=f"Skill over climatology: {selection_and_years(prediction)}",
        caption="Our extension. The climatology ignores the weather: it is each cell's smoothed "
        f"rate for the season and period in {dataset.spec.train}. Skill is the share of its error "
        "(Poisson deviance) that a model removes: 0 is no better, 100 is perfect, and below 0 is "
        "worse. The marked form has your settings, and the other its defaults. Scores and skill "
        "are × 100.",
        footer=prediction_footer(prediction, f"{own.form}: "),
        caveats=tuple(scoring_caveats(prediction)),
        notes=tuple(notes),
        rows=rows,
        formats=_FORMATS,
        meanings=MEANINGS,
        marked=frozenset((list(lines).index(own.form), name) for name in rows.columns),
    )


def interval_table(prediction: Prediction) -> Table:
    found, scores, names = intervals(prediction), prediction.scores(), ("auc", "ppv", "ww")
    values = 100 * np.array([[getattr(scores, name), *getattr(found, name)] for name in names])
    rows = pd.DataFrame(values, columns=["Model", "From", "To"])
    rows.insert(0, "Score", [name.upper() for name in names])
    lacking = f"{found.undefined} resamples had no {prediction.dataset.spec.event_name} to score."
    return Table(
        name="skill-intervals",
        title=f"{found.level:.0%} intervals: {selection_and_years(prediction)}",
        caption=f"Our extension. Where the scores (× 100) would lie in the long run, going by "
        f"{found.resamples} resamples of the {found.days} test days. The model stays as it is, and "
        "differences between years are not allowed for.",
        footer=prediction_footer(prediction),
        caveats=tuple(scoring_caveats(prediction)),
        notes=(lacking,) if found.undefined else (),
        rows=rows,
        formats=dict.fromkeys(rows.columns[1:], ".1f"),
    )


def score_line(
    x: Any, y: Any, label: str, colour: str, dash: str = "solid", **options: Any
) -> hv.Curve:
    return styled(
        hv.Curve((np.asarray(x, float), np.asarray(y, float)), "x", "y", label=label),
        color=colour,
        line_dash=dash,
        hover_tooltips=[(label, "@y{0.[0000]} at @x{0.[0000]}")],
        **options,
    )


def guide_line(x: Any, y: Any, label: str) -> hv.Curve:
    return score_line(x, y, label, GREY, "dotted", line_width=1.5)


def ranking_figure(prediction: Prediction) -> Figure:
    curves = model_curves(prediction), climatology_curves(prediction)
    looks = (("Model", PREDICTED_COLOUR, "solid"), ("Climatology", GREEN, "dashed"))
    chance, word = prediction.scores().chance, events_word(prediction.dataset)
    roc, precision = [], []
    for each, look in zip(curves, looks, strict=True):
        roc.append(score_line(each.roc["false_alarm_rate"], each.roc["hit_rate"], *look))
        table = each.precision_recall
        # Each precision holds from the recall before it, which makes the area the PPV.
        x, y = np.append(0, table["recall"]), np.append(table["precision"][0], table["precision"])
        precision.append(score_line(x, y, *look, interpolation="steps-pre"))
    highest = max(float(each.precision_recall["precision"].max()) for each in curves)
    shared: dict[str, Any] = {"xlim": _UNIT_RANGE, "height": _HEIGHT}
    return Figure(
        name="skill-ranking",
        numbers=lambda: tidy(
            {
                (look[0], kind): getattr(each, kind)
                for kind in ("roc", "precision_recall")
                for each, look in zip(curves, looks, strict=True)
            },
            "prediction",
            "chart",
        ),
        title=f"ROC and precision-recall curves: {selection_and_years(prediction)}",
        caption="Imagine a warning for every voxel predicted above a threshold, and lower that "
        f"threshold from left to right. The hit rate is the share of voxels with {word} that are "
        "warned, and the false alarm rate is the share of empty voxels that are. Precision is the "
        "share of warnings that come true. Higher curves are better. The areas under them are AUC "
        "and PPV.",
        footer=prediction_footer(prediction),
        caveats=tuple(scoring_caveats(prediction)),
        plots=(
            chart(
                *roc,
                guide_line([0, 1], [0, 1], "Chance"),
                title="ROC",
                xlabel="False alarm rate",
                ylabel="Hit rate",
                ylim=_UNIT_RANGE,
                legend_position="bottom_right",
                **shared,
            ),
            chart(
                *precision,
                guide_line([0, 1], [chance, chance], "Chance"),
                title="Precision-recall",
                xlabel="Hit rate (recall)",
                ylabel="Precision",
                ylim=(0, 1.05 * highest),
                legend_position="top_right",
                **shared,
            ),
        ),
        columns=2,
        frame="ranking",
    )


def calibration_figure(prediction: Prediction) -> Figure:
    curves, word = model_curves(prediction), events_word(prediction.dataset)
    shares = curves.wasserstein
    wasserstein = chart(
        score_line(
            shares["p"],
            shares["observed"],
            "L: observed",
            OBSERVED_COLOUR,
            interpolation="steps-post",
        ),
        score_line(shares["p"], shares["predicted"], "R: predicted", PREDICTED_COLOUR, "dashed"),
        title="WW's L and R",
        xlabel="Prediction ÷ the largest prediction",
        ylabel=f"Share of {word} up to there",
        xlim=_UNIT_RANGE,
        ylim=_UNIT_RANGE,
        legend_position="bottom_right",
        height=_HEIGHT,
    )
    return Figure(
        name="skill-calibration",
        numbers=lambda: tidy({"wasserstein": shares, "reliability": curves.reliability}, "chart"),
        title=f"Are the counts right? {selection_and_years(prediction)}",
        caption="Left: WW is the area between the two curves, times the ratio of the totals. "
        f"Right: voxels are grouped by their prediction. Groups above the diagonal had more {word} "
        "than predicted, groups below it fewer; a triangle marks a group with none. The groups at "
        "either end depend on a few storms.",
        footer=prediction_footer(prediction),
        caveats=tuple(scoring_caveats(prediction)),
        plots=(wasserstein, _reliability_chart(curves.reliability, word)),
        columns=2,
        frame=("calibration", word),
    )


def _reliability_chart(table: pd.DataFrame, word: str) -> hv.Overlay:
    table = table[table["mean_predicted"] > 0]
    means = table[["mean_predicted", "mean_observed"]].to_numpy()
    limits = (float(means[means > 0].min() / 3), float(means.max() * 3))
    placed = table.assign(x=table["mean_predicted"], y=table["mean_observed"].clip(1.3 * limits[0]))
    tooltips = [(n.title(), f"@{n}{{0,0.[0]}}") for n in ("voxels", "observed", "predicted")]
    marks = [
        styled(
            hv.Scatter(rows, "x", ["y", "voxels", "observed", "predicted"]),
            color=OBSERVED_COLOUR,
            marker=marker,
            size=8,
            hover_tooltips=tooltips,
        )
        for marker, rows in (
            ("circle", placed[placed["observed"] > 0]),
            ("triangle", placed[placed["observed"] == 0]),
        )
    ]
    return chart(
        guide_line(limits, limits, "Perfect"),
        *marks,
        title="Reliability",
        xlabel=f"Predicted {word} per voxel",
        ylabel=f"Observed {word} per voxel",
        logx=True,
        logy=True,
        xlim=limits,
        ylim=limits,
        xformatter=number_ticks(),
        yformatter=number_ticks(),
        height=_HEIGHT,
    )


def curve_figures(prediction: Prediction) -> tuple[Figure | str, Figure | str]:
    """Test days without an event have no curves."""
    try:
        return ranking_figure(prediction), calibration_figure(prediction)
    except InputError as error:
        return error.notice, error.notice


def strata_table(view: View) -> Table:
    """A row for each of `calendar.strata()`, in that order. The selected ones are marked."""
    prediction, dataset = view.but(season=ALL, period=ALL).tested, view.dataset
    skills, strata = skill_by_stratum(prediction), dataset.calendar.strata()
    lines = []
    for stratum in strata:
        line: dict[str, Any] = {"Stratum": dataset.calendar.label(*stratum)}
        if found := skills.get(stratum):
            line |= {"Observed": found.model.observed, "Predicted": found.model.predicted}
            for name in ("auc", "ppv"):
                line[name.upper()] = 100 * getattr(found.model, name)
                line[f"Climatology's {name.upper()}"] = 100 * getattr(found.climatology, name)
            line |= {"WW": 100 * found.model.ww, "Skill": 100 * found.value}
        lines.append(line)
    rows = pd.DataFrame(lines)
    chosen = dataset.calendar.strata(view.spec.season, view.spec.period)
    marked = [strata.index(stratum) for stratum in chosen if chosen != strata]
    return Table(
        name="skill-strata",
        title=f"All {len(strata)} strata: {prediction.dates_text}",
        caption="Scores and skill are × 100, and skill above 0 beats the climatology. PPV grows "
        f"with the share of voxels that have {events_word(dataset)}, so compare it with the "
        "climatology's, not between rows. A dash means no model, or nothing to score.",
        footer=prediction_footer(prediction),
        caveats=tuple(scoring_caveats(prediction)),
        notes=tuple(describe_failures(dataset.calendar, prediction.model.failures)),
        rows=rows,
        formats=dict.fromkeys(rows.columns[1:], ".1f") | dict.fromkeys(rows.columns[1:3], ",.0f"),
        marked=frozenset((row, name) for row in marked for name in rows.columns),
    )
