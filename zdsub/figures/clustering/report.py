"""The Clustering page's part of the report."""

from zdsub.explore.clustering import ClusteringSettings, default_months
from zdsub.figures.base import ReportSections
from zdsub.figures.clustering.k_and_j import (
    envelope_figure,
    pattern_figure,
    patterns_table,
    summaries_figure,
)
from zdsub.figures.subject import ReportSubject


def report_sections(subject: ReportSubject) -> ReportSections:
    event_filter = subject.event_filter
    settings = ClusteringSettings(default_months(event_filter), subject.bandwidth)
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
