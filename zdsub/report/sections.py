"""What each page of the dashboard adds to the report."""

from dataclasses import replace
from functools import partial

from zdsub.analysis.comparison import Comparison
from zdsub.analysis.notable_days import choose_day
from zdsub.analysis.outlook import Outlook
from zdsub.analysis.prediction import Prediction, predict
from zdsub.analysis.saved_model import StratifiedModel
from zdsub.analysis.spec import ModelSpec
from zdsub.explore.clustering import ClusteringSettings, default_months
from zdsub.explore.weather import default_covariates, stormiest_cell, timeline
from zdsub.figures.base import Exhibit, Figure, ReportSections
from zdsub.figures.clustering import (
    envelope_figure,
    pattern_figure,
    patterns_table,
    summaries_figure,
)
from zdsub.figures.data import data_exhibits
from zdsub.figures.methods import comparison_tables, cost_figure
from zdsub.figures.methods_published import method_guide, published_tables
from zdsub.figures.model import (
    StratumModel,
    coefficient_heat_map,
    coefficient_table,
    collinearity_table,
    forest_figure,
)
from zdsub.figures.model_diagnostics import (
    SLOW_PATH,
    effects_figure,
    is_path_quick,
    path_figure,
    residual_map,
)
from zdsub.figures.outlook import OutlookSelection, outlook_map, totals_around, totals_figure
from zdsub.figures.outlook_scores import verification_exhibits
from zdsub.figures.pages import PAGES
from zdsub.figures.prediction import cumulative_figures, prediction_maps, ratio_map, seasonal_maps
from zdsub.figures.prediction_scores import (
    ScoreLine,
    curve_figures,
    interval_table,
    score_table,
    skill_table,
    strata_table,
)
from zdsub.figures.sites import SiteSelection, climate_map
from zdsub.figures.strikes import (
    counting_figure,
    monthly_figure,
    space_time_figure,
    stratum_counts_figure,
    time_of_day_figure,
)
from zdsub.figures.strikes_map import strike_map
from zdsub.figures.subject import ReportSubject
from zdsub.figures.weather import pair_figure, series_figure, weather_maps
from zdsub.periods import ALL


def _prediction(subject: ReportSubject) -> ReportSections:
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


def _outlook(subject: ReportSubject) -> ReportSections:
    workspace, dataset, model_spec = subject.fitted

    def stormiest_day() -> tuple[Exhibit, ...]:
        model = StratifiedModel.of(predict(workspace, dataset, model_spec))
        outlook, period = Outlook.of(workspace, model, dataset), model_spec.period
        selection = OutlookSelection(outlook, period, subject.region)
        day = choose_day(outlook, period, None)
        totals = totals_figure(selection, totals_around(selection, day), day)
        return outlook_map(selection, outlook.fields(day, period)), totals

    return {
        "Outlook": [stormiest_day, lambda: verification_exhibits(workspace, dataset, model_spec)]
    }


def _sites(subject: ReportSubject) -> ReportSections:
    """Each site has a report of its own."""
    return {
        "Sites": [
            lambda: climate_map(SiteSelection(subject.workspace, subject.dataset), marked=False)
        ]
    }


def _strikes(subject: ReportSubject) -> ReportSections:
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


def _clustering(subject: ReportSubject) -> ReportSections:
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


def _weather(subject: ReportSubject) -> ReportSections:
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


def _model(subject: ReportSubject) -> ReportSections:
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


def _methods(subject: ReportSubject) -> ReportSections:
    """The study is left to `zdsub study --out`."""
    workspace, dataset, model_spec = subject.fitted

    def compared() -> tuple[Exhibit | str, ...]:
        comparison = Comparison(
            workspace, dataset, model_spec, guided=model_spec.sampling == "guided"
        )
        runs = list(comparison.runs())
        return *comparison_tables(comparison, runs), cost_figure(comparison, runs)

    return {"Methods": [compared, method_guide, published_tables]}


def _data(subject: ReportSubject) -> ReportSections:
    return {"Data": [partial(data_exhibits, subject.dataset)]}


_PAGES = {
    "prediction": _prediction,
    "outlook": _outlook,
    "sites": _sites,
    "strikes": _strikes,
    "clustering": _clustering,
    "weather": _weather,
    "model": _model,
    "methods": _methods,
    "data": _data,
}


def report_sections(subject: ReportSubject) -> ReportSections:
    return {name: makers for page in PAGES for name, makers in _PAGES[page](subject).items()}
