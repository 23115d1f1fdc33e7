"""What each page of the dashboard adds to the report."""

from collections.abc import Callable, Collection
from functools import partial

from zdsub.analysis.comparison import Comparison
from zdsub.errors import InputError
from zdsub.explore.weather import timeline
from zdsub.figures.base import Exhibit, ReportSections
from zdsub.figures.clustering import (
    envelope_figure,
    pattern_figure,
    patterns_table,
    summaries_figure,
)
from zdsub.figures.data import data_exhibits
from zdsub.figures.methods import comparison_tables, cost_figure, study_exhibits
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
from zdsub.figures.outlook_day import OutlookDay
from zdsub.figures.outlook_scores import verification_exhibits
from zdsub.figures.prediction import cumulative_figures, prediction_maps, ratio_map, seasonal_maps
from zdsub.figures.prediction_held_out import held_out_exhibits
from zdsub.figures.prediction_scores import (
    ScoreLine,
    curve_figures,
    interval_table,
    score_table,
    skill_table,
    strata_table,
)
from zdsub.figures.sites import SiteStatistics, climate_map, site_figures, surroundings_map
from zdsub.figures.sites_charts import expected_figure, hour_figure, month_figure, year_figure
from zdsub.figures.strikes import (
    counting_figure,
    monthly_figure,
    space_time_figure,
    stratum_counts_figure,
    time_of_day_figure,
)
from zdsub.figures.strikes_map import strike_map
from zdsub.figures.view import PAGES, View
from zdsub.figures.weather import chosen_maps, place_figures
from zdsub.periods import ALL
from zdsub.text import shorten

_PUBLISHED = "Published in the paper, not computed here"


def _prediction(view: View) -> ReportSections:
    """Verifying takes many fits, so it comes only if that closer look is open."""
    year = view.but(season=ALL)
    verified = [partial(held_out_exhibits, view)] if view.skill == "verify" else []
    return {
        "Prediction": [
            lambda: score_table(view.dataset, [ScoreLine.of(view.tested)]),
            lambda: (prediction_maps(view.tested, per_km2=view.per_km2), ratio_map(view.tested)),
            lambda: seasonal_maps(year.tested),
            lambda: cumulative_figures(year.tested),
        ],
        "Skill": [
            lambda: (skill_table(view.tested), *curve_figures(view.tested)),
            lambda: interval_table(view.tested),
            lambda: strata_table(view),
            *verified,
        ],
    }


def _outlook(view: View, own: Callable[[], View] | None = None) -> ReportSections:
    def day() -> tuple[Exhibit | str, ...]:
        shown = OutlookDay.of(own() if own else view)
        return *shown.map_and_reasons(), shown.totals()[0]

    return {"Outlook": [day] if own else [day, partial(verification_exhibits, view)]}


def _sites(view: View) -> ReportSections:
    statistics = SiteStatistics(view)
    makers = [site_figures, month_figure, hour_figure, year_figure]
    if not statistics.has_counts:
        makers.append(surroundings_map)
    if view.dataset.covariates:
        makers.append(expected_figure)
    of_site = (partial(make, statistics) for make in makers)
    return {"Sites": [partial(climate_map, statistics, quantity=view.map), *of_site]}


def _strikes(view: View) -> ReportSections:
    event_filter = view.event_filter
    return {
        "Strikes": [
            lambda: strike_map(event_filter),
            lambda: counting_figure(event_filter),
            lambda: time_of_day_figure(event_filter),
            lambda: stratum_counts_figure(event_filter),
            lambda: monthly_figure(event_filter),
            lambda: space_time_figure(event_filter, view.month),
        ]
    }


def _clustering(view: View) -> ReportSections:
    chosen = view.event_filter, view.clustering
    return {
        "Clustering": [
            lambda: summaries_figure(*chosen, as_l=view.as_l),
            lambda: (pattern_figure(*chosen, view.pattern), patterns_table(*chosen)),
            lambda: envelope_figure(*chosen, view.pattern, as_l=view.as_l),
        ]
    }


def _weather(view: View) -> ReportSections:
    return {
        "Weather": [
            lambda: chosen_maps(view, timeline(view.event_filter)),
            partial(place_figures, view),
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
            lambda: (effects_figure(model(), every=view.all_effects), residual_map(model())),
            lambda: path_figure(model()) if is_path_quick(model()) else SLOW_PATH,
            partial(coefficient_heat_map, view),
        ]
    }


def _methods(view: View) -> ReportSections:
    """The study does not use the dataset, so it comes only if the view has a choice for it."""

    def compared() -> tuple[Exhibit | str, ...]:
        view.dataset.require_weather()
        guided = view.guided or view.spec.sampling == "guided"
        comparison = Comparison(view.workspace, view.dataset, view.spec, guided=guided)
        runs = list(comparison.runs())
        return *comparison_tables(comparison, runs), cost_figure(comparison, runs), method_guide()

    has_study = (view.process, view.study_pi0) != (View.process, View.study_pi0)
    return {"Methods": [compared, partial(study_exhibits, view)] if has_study else [compared]}


def _data(view: View) -> ReportSections:
    return {"Data": [partial(data_exhibits, view.dataset)]}


_PAGES: dict[str, Callable[[View], ReportSections]] = {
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


def report_sections(
    view: View, pages: Collection[str] = (), own_outlook: Callable[[], View] | None = None
) -> ReportSections:
    """Of these pages, or of all. `own_outlook` gives the Outlook's view, if it has another."""
    for page in pages:
        if page not in PAGES:
            raise InputError(f"There is no page '{shorten(page)}'. Choose from {', '.join(PAGES)}.")
    chosen = [page for page in PAGES if page in (pages or PAGES)]
    makers = _PAGES | {"outlook": partial(_outlook, own=own_outlook)}
    sections = {name: parts for page in chosen for name, parts in makers[page](view).items()}
    if "methods" in chosen and view.dataset.covariates:
        sections[_PUBLISHED] = [published_tables]
    return sections
