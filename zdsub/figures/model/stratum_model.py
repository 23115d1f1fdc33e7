"""The one stratum's model that the Model page's figures show, with the words that they share."""

import textwrap
from dataclasses import dataclass
from typing import Self

from zdsub.analysis.coefficients import leading_prediction
from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.prediction import Prediction
from zdsub.figures.wording import events_word, footer
from zdsub.model.engine.terms import CONTRAST, neighbourhood_size
from zdsub.model.result import Fit
from zdsub.periods import Stratum
from zdsub.voxels.dataset import Dataset
from zdsub.voxels.manifest import Covariate
from zdsub.workspace.workspace import Workspace

NO_COVARIATES = "Every covariate is switched off, so the model is one constant rate."
NO_INTERVALS_AFTER_SELECTION = (
    "No intervals are shown after selection by a penalty. The penalty shrinks the coefficients "
    "and picks the covariates from the same data, so the usual intervals would be off-centre and "
    "too narrow."
)


@dataclass(frozen=True)
class StratumModel:
    """The busiest stratum of `model_spec`, which may have selected several."""

    model_spec: ModelSpec
    prediction: Prediction
    stratum: Stratum

    @classmethod
    def of(cls, workspace: Workspace, dataset: Dataset, model_spec: ModelSpec) -> Self:
        prediction = leading_prediction(workspace, dataset, model_spec)
        return cls(model_spec, prediction, next(iter(prediction.fits)))

    @property
    def dataset(self) -> Dataset:
        return self.prediction.dataset

    @property
    def fit(self) -> Fit:
        return self.prediction.fits[self.stratum]

    @property
    def footer(self) -> str:
        return footer(self.dataset, self.prediction.settings_text)

    def title(self, subject: str) -> str:
        years = self.dataset.spec.train
        return f"{subject}: {self.prediction.selection_text}, {years}"

    def caption(self, text: str) -> str:
        return f"{self.standing_for} {text}".strip()

    @property
    def standing_for(self) -> str:
        """Says which stratum is shown, if several are selected."""
        selected = len(self.dataset.calendar.strata(self.model_spec.season, self.model_spec.period))
        if selected == 1:
            return ""
        if self.model_spec.is_additive:
            return (
                f"The effects vary a little between the {selected} selected strata. These are "
                f"those of {self.prediction.selection_text}, which has the most "
                f"{events_word(self.dataset)}."
            )
        return (
            f"Each of the {selected} selected strata has its own model. This is that of "
            f"{self.prediction.selection_text}, which has the most {events_word(self.dataset)}."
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
        marked = self.fit.predictor.terms.spline(name) and not self.model_spec.is_additive
        return self.covariate(name).term_label + " (spline)" * bool(marked)

    @property
    def interval_notes(self) -> tuple[str, ...]:
        """Why there are no intervals, if there are none."""
        if self.fit.settings.penalty:
            return (NO_INTERVALS_AFTER_SELECTION,)
        if self.model_spec.is_additive:  # its captions say so; it is no cause for a warning
            return ()
        return () if self.fit.has_errors else (self.fit.why_no_errors,)


def wrapped(label: str, width: int = 40) -> str:
    """For ticks, titles and legends, which do not wrap by themselves."""
    return textwrap.fill(label, width, break_on_hyphens=False)


def outcome_text(model: StratumModel) -> str:
    """What the present terms do on the test days, so that a change can be judged at once."""
    prediction, dataset = model.prediction, model.dataset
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
            f"Tested on {prediction.selection_text}, {dataset.spec.test}: AUC "
            f"{100 * scores.auc:.1f}, PPV {100 * scores.ppv:.1f}, WW {100 * scores.ww:.1f}, with "
            f"{scores.predicted:,.0f} {events_word(dataset)} predicted and {scores.observed:,} "
            f"observed. {prediction.totals().outside_share:.2%} of those voxels lie outside the "
            "training range."
        )
    return " ".join([*sentences, "These choices drive the Prediction page too."]).strip()
