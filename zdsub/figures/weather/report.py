"""The Weather page's part of the report."""

from zdsub.explore.weather import default_covariates, stormiest_cell, timeline
from zdsub.figures.base import Figure, ReportSections
from zdsub.figures.subject import ReportSubject
from zdsub.figures.weather.maps_and_series import series_figure, weather_maps
from zdsub.figures.weather.pair_plots import pair_figure


def report_sections(subject: ReportSubject) -> ReportSections:
    event_filter, names = (
        subject.event_filter,
        default_covariates(subject.dataset),
    )

    def maps() -> Figure:
        steps = timeline(event_filter)
        return weather_maps(
            event_filter, names, steps.times[steps.find(None)], stormiest_cell(event_filter)
        )

    return {
        "Weather": [
            maps,
            lambda: series_figure(event_filter, names, stormiest_cell(event_filter)),
            lambda: pair_figure(event_filter, names, stormiest_cell(event_filter)),
        ]
    }
