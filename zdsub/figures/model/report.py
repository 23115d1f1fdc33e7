"""The Model page's part of the report."""

from functools import partial

from zdsub.figures.base import ReportSections
from zdsub.figures.model.coefficients import (
    coefficient_heat_map,
    coefficient_table,
    collinearity_table,
    forest_figure,
)
from zdsub.figures.model.effects import effects_figure, residual_map
from zdsub.figures.model.penalty import SLOW_PATH, is_path_quick, path_figure
from zdsub.figures.model.stratum_model import StratumModel
from zdsub.figures.subject import ReportSubject


def report_sections(subject: ReportSubject) -> ReportSections:
    model = partial(StratumModel.of, *subject.fitted)
    return {
        "Model": [
            lambda: (
                forest_figure(model()),
                coefficient_table(model()),
                collinearity_table(model()),
            ),
            lambda: (effects_figure(model()), residual_map(model())),
            lambda: path_figure(model()) if is_path_quick(model()) else SLOW_PATH,
            partial(coefficient_heat_map, *subject.fitted),
        ]
    }
