"""The Clustering page's part of the report."""

from zdsub.analysis.model_spec import ModelSpec
from zdsub.explore.clustering import ClusteringSettings, default_months
from zdsub.explore.event_filter import EventFilter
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
    event_filter = EventFilter(workspace, dataset, model_spec.season, model_spec.period)
    settings = ClusteringSettings(default_months(event_filter))
    return {
        "Clustering": [
            lambda: summaries_figure(event_filter, settings),
            lambda: (
                pattern_figure(event_filter, settings),
                patterns_table(event_filter, settings),
            ),
            lambda: envelope_figure(event_filter, settings),
        ]
    }
