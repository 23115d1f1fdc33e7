"""The Prediction page's part of the report."""

from dataclasses import replace

from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.prediction import Prediction, predict
from zdsub.figures.base import ReportSections
from zdsub.figures.prediction.cumulative import cumulative_figures
from zdsub.figures.prediction.forms import skill_table
from zdsub.figures.prediction.maps import prediction_maps, ratio_map
from zdsub.figures.prediction.scores import ScoreLine, score_table
from zdsub.figures.prediction.skill import curve_figures, interval_table, strata_table
from zdsub.periods import ALL
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


def report_sections(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> ReportSections:
    def tested(model_spec: ModelSpec = model_spec) -> Prediction:
        return predict(workspace, dataset, model_spec).tested()

    return {
        "Prediction": [
            lambda: score_table(dataset, [ScoreLine.of(tested())]),
            lambda: (prediction_maps(tested()), ratio_map(tested())),
            lambda: cumulative_figures(tested(replace(model_spec, season=ALL))),
        ],
        "Skill": [
            lambda: (skill_table(tested()), *curve_figures(tested())),
            lambda: interval_table(tested()),
            lambda: strata_table(workspace, dataset, model_spec),
        ],
    }
