from datetime import date

import pytest

from app.pages import page_class
from app.sidebar import ReportBox
from app.state import State
from app.url import CONTROLS
from zdsub.workspace.dataset_registry import DatasetRegistry

LINKS = {
    "prediction": {"per_km2": "true", "skill": "curves"},
    "outlook": {"expected": "true", "dots": "false", "place": "-100,39"},
    "strikes": {"month": "June 2020"},
    "clustering": {"months": "6", "bandwidth": "80", "k_range": "50", "j_range": "20"}
    | {"edges": "translation", "as_l": "true", "pattern": "June 2021"},
    "weather": {"covariates": "cape", "place": "-97,36", "period": "all"}
    | {"date": "2021-06-10", "hour": "6"},
    "model": {"all_effects": "true", "details": "residuals"},
    "methods": {"guided": "true", "process": "clustered", "study_pi0": "0.00390625"},
}
SEEN = {
    "prediction": lambda page: (
        page._maps.exhibit.frame[1].endswith("km²") and "ROC" in page.skill.shown.ranking.title
    ),
    "outlook": lambda page: (
        page.map.title.startswith("Expected")
        and "Blue dots" not in page.map.caption
        and "100°W, 39°N" in page.why.title
    ),
    "strikes": lambda page: "June 2020" in page._space_time.title,
    "clustering": lambda page: (
        "L and J of hail reports: June," in page._curves.title
        and "80 km, translation" in page._curves.exhibit.footer
        and "June 2021" in page._map.title
    ),
    "weather": lambda page: (
        len(page._maps.exhibit.plots) == 1
        and "10 Jun 2021, 06–12" in page._maps.title
        and "36°N, 97°W" in page._series.title
    ),
    "model": lambda page: page._every.value and "Residuals:" in page.details.shown.card.title,
    "methods": lambda page: "pl, guided" in page._tables[0].table["columns"],
}


@pytest.fixture
def opened(catalog, toy_hail):
    registry = DatasetRegistry(catalog)

    def open_page(name, link, kind=None):
        """Before its dataset, as when a store has to be built first."""
        state = State(registry, {"dataset": "toy-hail", "page": name} | link)
        page = (kind or page_class(name))(state)
        page.enter()
        state.show_dataset(toy_hail)
        return page

    return open_page


def test_the_links_below_hold_every_control():
    assert set(CONTROLS) <= {name for link in LINKS.values() for name in link}


@pytest.mark.slow
@pytest.mark.parametrize("name", LINKS)
def test_a_link_restores_the_figure_and_stays_as_it_was(opened, name, few_rows):
    page = opened(name, LINKS[name])
    assert page.state.notices == []
    assert SEEN[name](page)
    assert page.state.query().items() >= LINKS[name].items()


def test_only_choices_off_their_defaults_are_written(opened):
    page = opened("clustering", {})
    assert page.state.controls == {}
    page._as_l.value, page._months.value = True, [6, 8]
    assert page.state.controls == {"as_l": "true", "months": "6,8"}
    page._as_l.value = False
    page.state.choose(season="spring")
    assert page.state.controls == {}


def test_a_value_that_is_not_on_offer_gets_a_notice_and_leaves_the_link(opened):
    state = opened("clustering", {"months": "6,13", "edges": "<b>", "bandwidth": "nan"}).state
    assert [notice.split("'")[2] for notice in state.notices] == ["nan", "<b>", "6,13"]
    assert (state.controls, state.bandwidth) == ({}, None)


def test_the_report_takes_the_region_dates_and_bandwidth(opened):
    link = {"region": "box:-101,36,-96,41", "start": "2021-06-01", "bandwidth": "50"}
    view = opened("data", link, ReportBox).state.view()
    assert (view.region.box, view.start) == ((-101, 36, -96, 41), date(2021, 6, 1))
    assert view.bandwidth == 50
