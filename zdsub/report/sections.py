"""What each page of the dashboard adds to the report."""

from functools import partial

from zdsub.analysis.comparison import Comparison
from zdsub.analysis.outlook import choose_day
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
from zdsub.figures.outlook import outlook_map, totals_around, totals_figure
from zdsub.figures.outlook_scores import verification_exhibits
from zdsub.figures.prediction import cumulative_figures, prediction_maps, ratio_map, seasonal_maps
from zdsub.figures.prediction_scores import (
    ScoreLine,
    curve_figures,
    interval_table,
    score_table,
    skill_table,
    strata_table,
)
from zdsub.figures.sites import SiteStatistics, climate_map
from zdsub.figures.strikes import (
    counting_figure,
    monthly_figure,
    space_time_figure,
    stratum_counts_figure,
    time_of_day_figure,
)
from zdsub.figures.strikes_map import strike_map
from zdsub.figures.view import PAGES, View
from zdsub.figures.weather import pair_figure, series_figure, weather_maps
from zdsub.periods import ALL


def _prediction(view: View) -> ReportSections:
    year = view.but(season=ALL)
    return {
        "Prediction": [
            lambda: score_table(view.dataset, [ScoreLine.of(view.tested)]),
            lambda: (prediction_maps(view.tested), ratio_map(view.tested)),
            lambda: seasonal_maps(year.tested),
            lambda: cumulative_figures(year.tested),
        ],
        "Skill": [
            lambda: (skill_table(view.tested), *curve_figures(view.tested)),
            lambda: interval_table(view.tested),
            lambda: strata_table(view),
        ],
    }


def _outlook(view: View) -> ReportSections:
    def stormiest_day() -> tuple[Exhibit, ...]:
        day = choose_day(view.outlook, view.spec.period, None)
        totals = totals_figure(view, totals_around(view, day), day)
        return outlook_map(view, view.outlook.fields(day, view.spec.period)), totals

    return {"Outlook": [stormiest_day, lambda: verification_exhibits(view)]}


def _sites(view: View) -> ReportSections:
    """Each site has a report of its own."""
    return {"Sites": [lambda: climate_map(SiteStatistics(view), marked=False)]}


def _strikes(view: View) -> ReportSections:
    event_filter = view.event_filter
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


def _clustering(view: View) -> ReportSections:
    event_filter = view.event_filter
    settings = ClusteringSettings(default_months(event_filter), view.bandwidth)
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


def _weather(view: View) -> ReportSections:
    event_filter, names = view.event_filter, default_covariates(view.dataset)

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


def _model(view: View) -> ReportSections:
    model = partial(StratumModel.of, view)
    return {
        "Model": [
            lambda: (
                forest_figure(model()),
                coefficient_table(model()),
                collinearity_table(model()),
            ),
            lambda: (effects_figure(model()), residual_map(model())),
            lambda: path_figure(model()) if is_path_quick(model()) else SLOW_PATH,
            partial(coefficient_heat_map, view),
        ]
    }


def _methods(view: View) -> ReportSections:
    """The study is left to `zdsub study --out`."""

    def compared() -> tuple[Exhibit | str, ...]:
        comparison = Comparison(
            view.workspace, view.dataset, view.spec, guided=view.spec.sampling == "guided"
        )
        runs = list(comparison.runs())
        return *comparison_tables(comparison, runs), cost_figure(comparison, runs)

    return {"Methods": [compared, method_guide, published_tables]}


def _data(view: View) -> ReportSections:
    return {"Data": [partial(data_exhibits, view.dataset)]}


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


def report_sections(view: View) -> ReportSections:
    return {name: makers for page in PAGES for name, makers in _PAGES[page](view).items()}
