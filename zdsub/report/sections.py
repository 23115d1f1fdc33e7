"""What each page of the dashboard adds to the report."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain, product

from zdsub.analysis.comparison import MEASURES, Comparison
from zdsub.analysis.region_outlook import named_regions
from zdsub.errors import InputError, suggest
from zdsub.explore.weather import timeline
from zdsub.figures.base import Exhibit
from zdsub.figures.clustering import (
    envelope_figure,
    pattern_figure,
    patterns_table,
    summaries_figure,
)
from zdsub.figures.data import data_exhibits
from zdsub.figures.methods import (
    PROCESS_NAMES,
    comparison_tables,
    cost_figure,
    study_exhibits,
    study_name,
)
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
from zdsub.model.options import FORMS
from zdsub.periods import ALL
from zdsub.simulation.study import PRESETS
from zdsub.text import shorten

_PUBLISHED = "Published in the paper, not computed here"

Made = Exhibit | str
"""A sentence stands for an exhibit that cannot be made."""


@dataclass(frozen=True)
class Part:
    """Makes the exhibits with these `names`, in their order, when it is called."""

    names: tuple[str, ...]
    make: Callable[[], Made | tuple[Made, ...]]
    is_in_report: bool = True  # the others come only when asked for by name
    is_timed: bool = False  # so nothing else should run meanwhile

    def __call__(self) -> Made | tuple[Made, ...]:
        return self.make()

    def exhibits(self) -> tuple[Made, ...]:
        made = self.make()
        return made if isinstance(made, tuple) else (made,)


ReportSections = dict[str, list[Part]]
"""By heading."""


def _part(names: str, make: Callable[[], Made | tuple[Made, ...]], *, when: bool = True) -> Part:
    return Part(tuple(names.split()), make, when)


def _prediction(view: View) -> ReportSections:
    """Verifying takes many fits, so it comes only if that closer look is open."""
    year, forms = view.but(season=ALL), () if view.saved else FORMS
    return {
        "Prediction": [
            _part("scores", lambda: score_table(view.dataset, [ScoreLine.of(view.tested)])),
            _part("prediction-maps", lambda: prediction_maps(view.tested, per_km2=view.per_km2)),
            _part("prediction-ratio", lambda: ratio_map(view.tested)),
            _part("prediction-seasons", lambda: seasonal_maps(year.tested)),
            _part("cumulative-year cumulative-seasons", lambda: cumulative_figures(year.tested)),
        ],
        "Skill": [
            _part(
                "skill skill-ranking skill-calibration",
                lambda: (skill_table(view.tested, forms), *curve_figures(view.tested)),
            ),
            _part("skill-intervals", lambda: interval_table(view.tested)),
            _part("skill-strata", partial(strata_table, view)),
            _part(
                "verify verify-differences verify-folds",
                partial(held_out_exhibits, view),
                when=view.skill == "verify",
            ),
        ],
    }


def _outlook(view: View, own: Callable[[], View] | None = None) -> ReportSections:
    day = cache(lambda: OutlookDay.of(own() if own else view))

    def beside_map(within: str | float) -> Made:
        figure, table = OutlookDay.of(view.but(within=within)).map_and_reasons()
        return table or figure

    def by_region() -> Made:
        has_regions = named_regions(view.outlook)
        return beside_map("region") if has_regions else "There are no regions on this grid."

    return {
        "Outlook": [
            _part("outlook-map", lambda: day().map_and_reasons()),
            _part("outlook-why", partial(beside_map, view.within_km or "cell"), when=False),
            _part("outlook-regions", by_region, when=False),
            _part("outlook-totals", lambda: day().totals()[0]),
            _part(
                "outlook-scores outlook-verification",
                partial(verification_exhibits, view),
                when=not own,
            ),
        ]
    }


def _sites(view: View) -> ReportSections:
    site = SiteStatistics(view)
    return {
        "Sites": [
            _part("site-map-density", partial(climate_map, site), when=view.map == "density"),
            _part(
                "site-map-thunder-days",
                partial(climate_map, site, "thunder_days"),
                when=view.map == "thunder_days",
            ),
            _part("site", partial(site_figures, site)),
            _part("site-months", partial(month_figure, site)),
            _part("site-hours", partial(hour_figure, site)),
            _part("site-years", partial(year_figure, site)),
            _part("site-surroundings", partial(surroundings_map, site), when=not site.has_counts),
            _part(
                "site-expected", partial(expected_figure, site), when=bool(view.dataset.covariates)
            ),
        ]
    }


def _strikes(view: View) -> ReportSections:
    event_filter = view.event_filter
    return {
        "Strikes": [
            _part("strikes-map", partial(strike_map, event_filter)),
            _part("strikes-counting", partial(counting_figure, event_filter)),
            _part("strikes-time-of-day", partial(time_of_day_figure, event_filter)),
            _part("strikes-strata", partial(stratum_counts_figure, event_filter)),
            _part("strikes-monthly-intensity", partial(monthly_figure, event_filter)),
            _part("strikes-space-time", partial(space_time_figure, event_filter, view.month)),
        ]
    }


def _clustering(view: View) -> ReportSections:
    chosen = cache(lambda: (view.event_filter, view.clustering))
    return {
        "Clustering": [
            _part("clustering-k-and-j", lambda: summaries_figure(*chosen(), as_l=view.as_l)),
            _part(
                "clustering-pattern clustering-patterns",
                lambda: (pattern_figure(*chosen(), view.pattern), patterns_table(*chosen())),
            ),
            _part(
                "clustering-envelope",
                lambda: envelope_figure(*chosen(), view.pattern, as_l=view.as_l),
            ),
        ]
    }


def _weather(view: View) -> ReportSections:
    return {
        "Weather": [
            _part("weather-maps", lambda: chosen_maps(view, timeline(view.event_filter))),
            _part("weather-series weather-pairs", partial(place_figures, view)),
        ]
    }


def _model(view: View) -> ReportSections:
    model = partial(StratumModel.of, view)
    return {
        "Model": [
            _part(
                "model-forest model-coefficients model-collinearity",
                lambda: (
                    forest_figure(model()),
                    coefficient_table(model()),
                    collinearity_table(model()),
                ),
            ),
            _part(
                "model-effects model-residuals",
                lambda: (effects_figure(model(), every=view.all_effects), residual_map(model())),
            ),
            _part("", lambda: path_figure(model()) if is_path_quick(model()) else SLOW_PATH),
            _part("model-path", lambda: path_figure(model()), when=False),  # however slow
            _part("model-strata", partial(coefficient_heat_map, view)),
        ]
    }


def _methods(view: View) -> ReportSections:
    """The study does not use the dataset, so it comes only if the view has a choice for it."""

    def compared() -> tuple[Made, ...]:
        view.dataset.require_weather()
        guided = view.guided or view.spec.sampling == "guided"
        comparison = Comparison(view.workspace, view.dataset, view.spec, guided=guided)
        runs = list(comparison.runs())
        return *comparison_tables(comparison, runs), cost_figure(comparison, runs), method_guide()

    parts = [
        Part(tuple(f"comparison-{name}" for name in (*MEASURES, "cost")), compared, is_timed=True),
        _part("method-guide", method_guide, when=False),
    ]
    has_study = (view.process, view.study_pi0) != (View.process, View.study_pi0)
    for process, pi0 in product(PROCESS_NAMES, PRESETS["quick"].pi0):
        table = f"study-{process}" if pi0 == view.study_pi0 else ""
        make = partial(study_exhibits, view.but(process=process, study_pi0=pi0))
        is_chosen = has_study and (process, pi0) == (view.process, view.study_pi0)
        parts.append(_part(f"{study_name(process, pi0)} {table}", make, when=is_chosen))
    return {"Methods": parts}


def _data(view: View) -> ReportSections:
    names = "data-summary data-account data-coverage data-gaps data-sources"
    return {"Data": [_part(names, partial(data_exhibits, view.dataset))]}


_PUBLISHED_PART = _part("published-summer published-winter", published_tables)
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
    sections = {
        heading: [part for part in parts if part.is_in_report]
        for page in chosen
        for heading, parts in makers[page](view).items()
    }
    if "methods" in chosen and view.dataset.covariates:
        sections[_PUBLISHED] = [_PUBLISHED_PART]
    return sections


def named_parts(view: View) -> dict[str, Part]:
    """By the name of each exhibit. Listing them computes nothing."""
    sections = (parts for page in _PAGES.values() for parts in page(view).values())
    parts = chain(*sections, [_PUBLISHED_PART])
    return {name: part for part in parts for name in part.names}


def named_exhibit(view: View, name: str) -> Exhibit:
    """The one whose file has that stem. Raises, with the reason, if it cannot be made."""
    parts = named_parts(view)
    if name not in parts:
        raise InputError(f"There is no figure or table '{shorten(name)}'. {suggest(name, parts)}")
    _ = view.event_filter.bounds  # refuses a region or dates that cannot be used
    made = parts[name].exhibits()[parts[name].names.index(name)]
    if isinstance(made, str):
        raise InputError(made)
    return made
