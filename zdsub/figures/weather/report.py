"""The Weather page's part of the report."""

from zdsub.analysis.model_spec import ModelSpec
from zdsub.explore.event_filter import EventFilter
from zdsub.explore.weather import default_covariates, stormiest_cell, timeline
from zdsub.figures.base import Figure, ReportSections
from zdsub.figures.weather.maps_and_series import series_figure, weather_maps
from zdsub.figures.weather.pair_plots import pair_figure
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace


def report_sections(
    workspace: Workspace, dataset: Dataset, model_spec: ModelSpec
) -> ReportSections:
    event_filter, names = (
        EventFilter(workspace, dataset, model_spec.season, model_spec.period),
        default_covariates(dataset),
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
