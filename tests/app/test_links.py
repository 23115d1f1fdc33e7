from datetime import date

import pytest

from app.components.cards import Card
from app.pages import page_class
from app.report_box import ReportBox
from app.state import State
from app.url import NAMES
from tests.support import press
from zdsub.figures.base import Figure
from zdsub.figures.view import CHOICES
from zdsub.report import document
from zdsub.workspace.dataset_registry import DatasetRegistry

LINKS = {
    "prediction": {"per_km2": "true", "skill": "curves"},
    "outlook": {"expected": "true", "dots": "false", "place": "-100,39", "date": "2021-06-10"}
    | {"within": "90"},
    "sites": {"site": "-100, 39", "radius": "40", "years": "2020", "map": "thunder_days"},
    "strikes": {"month": "June 2020", "region": "box:-101,36,-96,41"}
    | {"start": "2020-05-01", "end": "2021-07-31"},
    "clustering": {"months": "6", "bandwidth": "80", "k_range": "50", "j_range": "20"}
    | {"edges": "translation", "as_l": "true", "pattern": "June 2021"},
    "weather": {"covariates": "cape", "place": "-97,36", "period": "all"}
    | {"date": "2021-06-10", "hour": "6"},
    "model": {"all_effects": "true", "details": "residuals"},
    "methods": {"guided": "true", "process": "clustered", "study_pi0": "0.00390625"},
}
OF_ONE_DAY = ("outlook-map", "outlook-why")
SEEN = {
    "prediction": lambda page: (
        page._maps.exhibit.frame[1].endswith("km²") and "ROC" in page.skill.shown.ranking.title
    ),
    "outlook": lambda page: (
        page.map.title.startswith("Expected")
        and "Blue dots" not in page.map.caption
        and "100°W, 39°N" in page.why.title
        and "Within 90 km" in page.why.caption
    ),
    "sites": lambda page: "40 km" in str(page.figures.table) and "thunder" in page.map.exhibit.name,
    "strikes": lambda page: "June 2020" in page._space_time.title,
    "clustering": lambda page: (
        "L and J of hail reports: June," in page._curves.title
        and "80 km, translation" in page._curves.exhibit.footer
        and "June 2021" in page._map.title
    ),
    "weather": lambda page: (
        len(page._maps.exhibit.plots) == 1
        and "10 Jun 2021, 06–12" in page._maps.title
        and "97°W, 36°N" in page._series.title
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


@pytest.fixture
def cards(monkeypatch):
    """All that have been made."""
    made, make = [], Card.__init__

    def record(card, *arguments, **options):
        make(card, *arguments, **options)
        made.append(card)

    monkeypatch.setattr(Card, "__init__", record)
    return made


def words(exhibit):
    sizes = [len(plot) for plot in exhibit.plots] if isinstance(exhibit, Figure) else []
    return exhibit.name, exhibit.title, exhibit.footer, exhibit.warnings, sizes


def test_a_link_holds_every_choice_of_a_view_and_the_links_below_try_them():
    assert set(CHOICES) <= set(NAMES)
    assert set(CHOICES) <= {name for link in LINKS.values() for name in link}


@pytest.mark.slow
@pytest.mark.parametrize("name", LINKS)
def test_the_page_its_link_and_the_report_agree(opened, cards, name, few_rows, monkeypatch):
    page = opened(name, LINKS[name])
    assert page.state.notices == []
    assert SEEN[name](page)
    assert page.state.query().items() >= LINKS[name].items()

    written = []
    monkeypatch.setattr(document, "start_export", lambda each, *_: written.append(each) or bytes)
    monkeypatch.setattr("zdsub.report.sections.envelope_figure", lambda *_, **__: "Not run.")
    monkeypatch.setattr("zdsub.report.sections.study_exhibits", lambda view: view.process)
    shown = [card.exhibit for card in cards if card.exhibit and card.exhibit.name != "sites"]
    box = ReportBox(page.state)
    box.enter()
    box.pages.value = [name]
    press(box._card)
    assert len(shown) >= 3
    assert [each.name for each in shown if words(each) not in map(words, written)] == []


def test_back_takes_every_choice_back(opened):
    state = opened("clustering", {}).state
    first = state.query()
    state.follow_link({"dataset": "toy-hail", "page": "clustering"} | LINKS["clustering"])
    assert (state.months, state.as_l, state.edges) == ((6,), True, "translation")
    data = state.data
    state.follow_link(first)
    assert (state.query(), state.steps) == (first, 0)
    assert state.data is data
    state.choose(season=state.season)
    assert state.steps == 0


def test_only_choices_off_their_defaults_are_written(opened):
    page = opened("clustering", {})
    first = page.state.query()
    page._as_l.value, page._months.value = True, ["Jun", "Aug"]
    assert page.state.query() == first | {"as_l": "true", "months": "6,8"}
    page._as_l.value = False
    page.state.choose(season="spring")
    assert page.state.query() == first | {"season": "spring"}
    assert page.state.notices == []


def test_a_value_that_is_not_on_offer_gets_a_notice_and_leaves_the_link(opened):
    link = {"months": "1,6", "edges": "<b>", "bandwidth": "nan", "pattern": "May 1999"}
    state = opened("clustering", link).state
    assert {notice.split("'")[2] for notice in state.notices} == set(link.values())
    assert not state.query().keys() & link.keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["prediction", "outlook"])
def test_every_download_says_that_a_stratum_is_left_out(opened, cards, name):
    opened(name, {"season": "all", "period": "all", "skill": "curves"})
    of_all_days = [c for c in cards if c.exhibit and c.exhibit.name not in OF_ONE_DAY]
    assert len(of_all_days) >= 3
    for card in of_all_days:
        label = "CSV" if "CSV" in card.formats else "SVG"
        assert b"Cannot fit fall" in card.file(label)()[1], card.title


@pytest.mark.slow
def test_a_sites_map_and_charts_carry_the_warnings_about_its_record(opened):
    page = opened("sites", {})
    for card in (page.map, page.months, page.years):
        assert set(card.exhibit.warnings) >= set(page.figures.notes) != set()


def test_no_two_downloads_of_a_page_share_a_name(opened):
    page = opened("model", {})
    names = [page.terms.file(label)()[0] for label in page.terms.formats]
    assert len(set(names)) == len(names) == 2


def test_the_report_takes_the_region_dates_and_bandwidth(opened):
    link = {"region": "box:-101,36,-96,41", "start": "2021-06-01", "bandwidth": "50"}
    view = opened("data", link, ReportBox).state.view()
    assert (view.region.box, view.start) == ((-101, 36, -96, 41), date(2021, 6, 1))
    assert view.bandwidth == 50
