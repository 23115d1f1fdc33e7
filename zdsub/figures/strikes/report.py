"""The Strikes page's part of the report."""

from zdsub.figures.base import ReportSections
from zdsub.figures.strikes.counts import counting_figure, stratum_counts_figure, time_of_day_figure
from zdsub.figures.strikes.months import monthly_figure, space_time_figure
from zdsub.figures.strikes.strike_map import strike_map
from zdsub.figures.subject import ReportSubject


def report_sections(subject: ReportSubject) -> ReportSections:
    event_filter = subject.event_filter
    return {
        "Strikes": [
            lambda: strike_map(event_filter),
            lambda: counting_figure(event_filter),
            lambda: time_of_day_figure(event_filter),
            lambda: stratum_counts_figure(event_filter),
            lambda: monthly_figure(event_filter),
            lambda: space_time_figure(event_filter),
        ]
    }
