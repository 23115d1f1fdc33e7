"""The Model page's exhibits together, for the dashboard and the report."""

from functools import partial

from zdsub.analysis.model_spec import Choice
from zdsub.figures.base import Maker, events_word
from zdsub.figures.model.coefficients import (
    coefficient_heat_map,
    coefficient_table,
    collinearity_table,
    forest_figure,
)
from zdsub.figures.model.effects import effects_figure, residual_map
from zdsub.figures.model.penalty import is_path_quick, path_figure
from zdsub.figures.model.stratum_model import StratumModel
from zdsub.text import years_text
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

SLOW_PATH = "With this many rows, the lasso path takes a while. A smaller π₀ makes it quick."


def outcome_text(model: StratumModel) -> str:
    """What the present terms do on the test years, so that a change can be judged at once."""
    prediction, dataset = model.prediction, model.dataset
    scores, penalty = prediction.scores(), model.fit.settings.penalty
    sentences = [model.standing_for]
    if penalty:
        kept = (model.fit.params.iloc[1:] != 0).sum()
        sentences.append(f"Penalty {penalty:g} keeps {kept} of {len(model.fit.params) - 1} terms.")
    if scores.observed:
        sentences.append(
            f"Tested on {prediction.selection_text}, {years_text(dataset.spec.test)}: AUC "
            f"{100 * scores.auc:.1f}, PPV {100 * scores.ppv:.1f}, WW {100 * scores.ww:.1f}, with "
            f"{scores.predicted:,.0f} {events_word(dataset)} predicted and {scores.observed:,} "
            f"observed. {prediction.totals().outside_share:.2%} of those voxels lie outside the "
            "training range."
        )
    return " ".join([*sentences, "These choices drive the Prediction page too."]).strip()


def report_exhibits(workspace: Workspace, dataset: Dataset, choice: Choice) -> list[Maker]:
    model = partial(StratumModel.of, workspace, dataset, choice)
    return [
        lambda: (forest_figure(model()), coefficient_table(model()), collinearity_table(model())),
        lambda: (effects_figure(model()), residual_map(model())),
        lambda: path_figure(model()) if is_path_quick(model()) else SLOW_PATH,
        partial(coefficient_heat_map, workspace, dataset, choice),
    ]
