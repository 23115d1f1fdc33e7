"""The Prediction page's part of the report."""

from dataclasses import replace

from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.prediction import Prediction, predict
from zdsub.figures.base import ReportSections
from zdsub.figures.prediction.cumulative import cumulative_figures
from zdsub.figures.prediction.forms import skill_table
from zdsub.figures.prediction.maps import prediction_maps, ratio_map
from zdsub.figures.prediction.scores import ScoreLine, score_table
from zdsub.figures.prediction.seasons import seasonal_maps
from zdsub.figures.prediction.skill import curve_figures, interval_table, strata_table
from zdsub.figures.subject import ReportSubject
from zdsub.periods import ALL


def report_sections(subject: ReportSubject) -> ReportSections:
    workspace, dataset, model_spec = subject.fitted

    def tested(model_spec: ModelSpec = model_spec) -> Prediction:
        return predict(workspace, dataset, model_spec).tested()

    return {
        "Prediction": [
            lambda: score_table(dataset, [ScoreLine.of(tested())]),
            lambda: (prediction_maps(tested()), ratio_map(tested())),
            lambda: seasonal_maps(tested(replace(model_spec, season=ALL))),
            lambda: cumulative_figures(tested(replace(model_spec, season=ALL))),
        ],
        "Skill": [
            lambda: (skill_table(tested()), *curve_figures(tested())),
            lambda: interval_table(tested()),
            lambda: strata_table(workspace, dataset, model_spec),
        ],
    }
