"""The pages without a browser, and their figures."""

from datetime import date

import holoviews as hv
import numpy as np
import pytest

from app.pages import page_class
from app.state import State
from tests.support import type_date
from zdsub.date_ranges import DateRanges
from zdsub.explore.clustering import ClusteringSettings
from zdsub.figures.base import options_of
from zdsub.figures.clustering import pattern_figure, summaries_figure
from zdsub.figures.strikes_map import strike_map
from zdsub.workspace.dataset_registry import DatasetRegistry


@pytest.fixture
def enter(pacific, event_filter):
    def open_page(name):
        state = State(DatasetRegistry(pacific.catalog), {"season": "summer", "period": "all"})
        page = page_class(name)(state)
        page.enter()
        state.show_dataset(event_filter.dataset)
        return page

    return open_page


def layer(figure, kind, index=0):
    return [each for each in figure.plots[0] if type(each) is kind][index]


def test_a_crowded_map_is_a_density_that_sums_to_its_events(event_filter, monkeypatch):
    monkeypatch.setattr("zdsub.figures.strikes_map.MOST_DOTS", 10)
    figure = strike_map(event_filter)
    rates = layer(figure, hv.Image, 1).data
    total = np.nansum(rates) * event_filter.dataset.grid.areas().sum() / rates.size
    assert total == pytest.approx(len(event_filter.events()), rel=0.002)
    assert len(layer(figure, hv.Points)) == 0


def test_zooms_boxes_and_dates_on_the_strikes_page(enter, pacific):
    page, events = enter("strikes"), pacific.events
    page._zoom(180.0, 45.0, 180.1, 45.1)
    figure = page._map.exhibit
    inside = events["lon"].between(180, 180.1) & (events["lat"] < 45.1)
    assert len(layer(figure, hv.Points)) == inside.sum()
    assert options_of(figure.plots[0])["xlim"] == (180.0, 180.1)  # what a download shows

    page._choose_region(181.0, 45.1, 180.1, 44.0)
    assert page.state.region.box == pytest.approx((-179.9, 45.0, -179.8, 45.1))
    assert (
        len(layer(page._map.exhibit, hv.Points))
        == ((events["lon"] > 180.1) & (events["lat"] < 45.1)).sum()
    )

    page.state.season = "winter"
    assert "No day was observed" in page._map.message
    assert "all seasons" in page._monthly.title
    start, end = (np.datetime64(day, "ms").astype(float) for day in ("2013-06-03T10", "2013-06-20"))
    page._choose_dates(start, 0, end, 1)
    assert (page.state.season, page.state.start, page.state.end) == (
        "all",
        date(2013, 6, 3),
        date(2013, 6, 20),
    )
    assert "June 2013" in page._space_time.title


def test_the_months_on_offer_are_the_seasons_observed_ones(enter):
    page = enter("clustering")
    assert (list(page._months.options), page._months.value) == (["Jun", "Jul"], ["Jun", "Jul"])
    assert page._envelope.buttons == ["Run the envelope test"]
    page._months.value = []
    assert page._curves.message == "Choose at least one month."
    page.state.choose(season="spring")
    assert list(page._months.options) == ["Apr", "May"]
    assert "No day was observed" in page._curves.message


def test_thinning_is_declared(event_filter, monkeypatch):
    for module in ("explore.clustering", "figures.clustering"):
        monkeypatch.setattr(f"zdsub.{module}.MOST_POINTS", 20)
    own, settings = (
        event_filter.but(dates=DateRanges.between(date(2014, 1, 2), None)),
        ClusteringSettings((7,)),
    )
    assert "over 20 strikes are thinned at random" in summaries_figure(own, settings).caption
    assert len(layer(pattern_figure(own, settings), hv.Points)) == 20


def test_stepping_and_clicking_on_the_weather_page(enter, pacific):
    page = enter("weather")
    page.state.period = 12
    type_date(page._date, "2013-09-01")
    assert "no weather on 2013-09-01" in page._maps.notes[0]
    page._step(1)
    assert page._date.value == date(2014, 6, 1)
    shown = layer(page._maps.exhibit, hv.Image).data[::-1]
    assert shown == pytest.approx(pacific.weather.cape.sel(time="2014-06-01T12").values)

    page._choose_place(180.12, 45.01)
    assert "179.85°W, 45.05°N" in page._series.title
    assert [len(each) for each in page._pairs.exhibit.plots[0] if type(each) is hv.Points] == [
        122 - (stormy := len(layer(page._series.exhibit, hv.Scatter))),
        stormy,
    ]
    page.state.season = "fall"
    assert "There is no weather in this selection" in page._maps.message
