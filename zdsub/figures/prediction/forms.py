"""The climatology and both forms of the model, side by side on the same voxels."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from zdsub.analysis.prediction import Prediction
from zdsub.analysis.skill import form_skill, spec_of_form
from zdsub.figures.base import Table
from zdsub.figures.prediction.maps import selection_and_years
from zdsub.figures.prediction.scores import MEANINGS
from zdsub.figures.wording import footer
from zdsub.model.options import FORMS
from zdsub.scores.ranking import Scores

_FORMATS = dict.fromkeys(("AUC", "PPV", "WW", "Skill"), ".1f") | dict.fromkeys(
    ("Observed", "Predicted", "Deviance"), ",.0f"
)


def _row(name: str, scores: Scores, deviance: float, skill: float) -> dict[str, object]:
    shares = {key.upper(): 100 * getattr(scores, key) for key in ("auc", "ppv", "ww")}
    totals = {"Observed": scores.observed, "Predicted": scores.predicted, "Deviance": deviance}
    return {"Prediction": name, **shares, **totals, "Skill": 100 * skill}


def skill_table(prediction: Prediction, forms: Collection[str] = tuple(FORMS)) -> Table:
    """The prediction's own form is always shown, and marked."""
    dataset, own = prediction.dataset, prediction.model_spec
    lines, notes = {}, []
    for form in (form for form in FORMS if form in forms or form == own.form):
        found = form_skill(prediction.workspace, dataset, spec_of_form(own, form))
        if (skill := found.skill) is None:
            notes.append(f"The {form} form cannot be fitted. {found.reason}")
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
        footer=footer(dataset, f"{own.form}: {prediction.settings_text}"),
        notes=tuple(notes),
        rows=rows,
        formats=_FORMATS,
        meanings=MEANINGS,
        marked=frozenset((list(lines).index(own.form), name) for name in rows.columns),
    )
