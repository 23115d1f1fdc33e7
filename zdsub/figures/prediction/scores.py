"""The table of scores on the test days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.prediction import Prediction
from zdsub.analysis.skill import skill_value
from zdsub.figures.base import Table
from zdsub.figures.wording import events_word, footer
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


@dataclass(frozen=True)
class ScoreLine:
    """One row of the score table, which outlives the prediction that it came from."""

    model_spec: ModelSpec
    cells: Mapping[str, Any]
    settings: str
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, prediction: Prediction) -> Self:
        scores, model_spec = prediction.scores(), prediction.model_spec
        cells = {
            "Selection": prediction.selection_text,
            "Method": model_spec.method,
            "π₀": prediction.pi0_text,
            "Bags": model_spec.bags,
            "Other settings": model_spec.describe_extras(),
            "AUC": 100 * scores.auc,
            "PPV": 100 * scores.ppv,
            "PPV by chance": 100 * scores.chance,
            "WW": 100 * scores.ww,
            "Skill": 100 * skill_value(prediction),
            "Observed": scores.observed,
            "Predicted": scores.predicted,
            "Rows fitted": prediction.rows,
            "Seconds per bag": prediction.seconds_per_bag,
        }
        return cls(model_spec, cells, prediction.settings_text, tuple(prediction.warnings()))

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
    spec = dataset.spec
    title = f"Scores on {spec.test}, trained on {spec.train}"
    held_out = (
        " The test days are held out from a year that also trains the model, so the scores cannot "
        "show how much years differ."
    ) * bool({*spec.train.years} & {*spec.test.years})
    return Table(
        name="scores",
        title=title if spec.test else f"In-sample scores on {spec.train}",
        caption="Scores × 100. AUC and PPV (average precision) rate how well voxels with "
        f"{events_word(dataset)} are ranked first: higher is better. WW compares counts: lower is "
        "better; check the totals. Skill is the gain over a climatology, which ignores the "
        f"weather: 0 is none.{held_out}",
        footer=footer(dataset, f"first row: {lines[0].settings}"),
        notes=lines[0].warnings,
        rows=rows,
        formats=_SCORE_FORMATS,
        meanings=MEANINGS,
        marked=frozenset((0, name) for name in rows.columns if len(lines) > 1),
    )
