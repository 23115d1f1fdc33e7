"""The Clustering page's part of the report."""

from zdsub.analysis.model_spec import ModelSpec
from zdsub.explore.clustering import Settings, default_months
from zdsub.explore.event_filter import Scope
from zdsub.figures.base import ReportSections
from zdsub.figures.clustering.k_and_j import (
    envelope_figure,
    pattern_figure,
    patterns_table,
    summaries_figure,
)
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


def report_sections(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> ReportSections:
    scope = Scope(workspace, dataset, model_spec.season, model_spec.period)
    settings = Settings(default_months(scope))
    return {
        "Clustering": [
            lambda: summaries_figure(scope, settings),
            lambda: (pattern_figure(scope, settings), patterns_table(scope, settings)),
            lambda: envelope_figure(scope, settings),
        ]
    }
