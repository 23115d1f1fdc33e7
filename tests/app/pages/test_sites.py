"""The Sites page without a browser, and its files."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import rasterio

import zdsub
from app.pages.sites import SitesPage
from app.state import State
from tests.app.dropping import drop, remove, statuses
from tests.sites.test_whole_site import FARM, write_farm
from tests.support import click_cell, press
from zdsub.figures.base import options_of
from zdsub.figures.sites import SiteStatistics
from zdsub.figures.view import View
from zdsub.report import site_report
from zdsub.sites.site_list import locate_site
from zdsub.sites.structures import UPWARD
from zdsub.workspace.dataset_registry import DatasetRegistry

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")


def opened(toy, **query):
    state = State(DatasetRegistry(toy.catalog), {"dataset": "toy", **query})
    state.show_dataset(state.registry.open("toy"))
    page = SitesPage(state)
    page.enter()
    return page


def test_a_site_past_the_date_line_in_a_record_of_two_months(pacific):
    page = opened(pacific, site="Mast @ -179.95,45.15", years="2013-2014")
    wanted = zdsub.site_statistics(page.state.data, (-179.95, 45.15), years=[2013, 2014]).iloc[0]
    label, density, _ = page.figures.exhibit.rows.iloc[0]
    assert label == "Strikes per km² in 2 months of a year"
    assert float(density) == float(f"{wanted['density']:.2g}")
    assert page.expected.exhibit.title == "The model at Mast: 2014"
    plot = page.around.exhibit.plots[0]
    dots = next(layer for layer in plot if "km" in layer.dimensions(label="name"))
    assert (dots["km"] <= 5).sum() == wanted["observed_events"]
    assert (abs(dots["lon"] - 180.05) < 0.13).all()

    page.fields[1].value = "far"
    assert (page.fields[1].error_state, page.state.radius) == (True, 5)
    page.fields[0].value = "45.15, 179.9"
    assert "cannot be read" in page.figures.message
    page.fields[0].value = "2 45"
    assert "outside the grid" in page.figures.message
    assert page.map.exhibit is not None
    assert list(page.comparison.exhibit.rows["Site"]) == ["Mast", "2°E, 45°N"]


@pytest.fixture
def page(toy, own_home, monkeypatch):
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    return opened(toy.write(), site="Mast @ 2.2,45.1")


def compared(page):
    return [row[0] for row in page.comparison.table.get("rows", [])]


def click(page, name, text=None):
    """On the row's cell with this text, or else on its name."""
    row = compared(page).index(name)
    column = page.comparison.table["rows"][row].index(text or name)
    click_cell(page.comparison, row, column)


def test_clicks_on_the_map_stay_only_if_they_are_kept(page):
    for lon in (2.05, 2.15, 2.25):
        page._choose_point(lon, 45.1)
    assert compared(page) == ["Mast", "2.25°E, 45.1°N"]
    press(page.comparison, "Keep 2.25°E, 45.1°N")
    page._choose_point(2.05, 45.1)
    page.fields[0].value = "45.15°N, 2.1°E"
    assert compared(page) == ["Mast", "2.25°E, 45.1°N", "2.05°E, 45.1°N", "2.1°E, 45.15°N"]
    for name in compared(page)[1:]:
        click(page, name, "Remove")
    page.state.choose(radius=7)
    assert compared(page) == ["Mast"]
    click(page, "Mast", "Remove")
    assert page.comparison.message == "Choose a site, or drop a list."
    press(page.comparison, "Restore the removed rows")
    assert len(compared(page)) == 4


def test_lists_can_be_corrected_and_a_bad_one_hides_nothing(page):
    zone = page.uploads.zones["sites"]
    drop(zone, {"farms.csv": b"name,lon,lat\nA,2.1,45.1\nB,2.2,45.2\n", "notes.txt": b"Read me."})
    assert compared(page) == ["A", "B", "Mast"]
    assert page.comparison.notes[0].startswith("notes.txt: ")
    assert list(statuses(zone).values()) == ["in use: 2 sites", "not used: it cannot be read"]
    click(page, "B")
    assert page.figures.title.startswith("B (2.2°E")
    click(page, "A", "Remove")
    assert compared(page) == ["B", "Mast"]
    csv = page.comparison._downloads["CSV"]()[1].decode("utf-8-sig")
    assert list(pd.read_csv(io.StringIO(csv))["name"]) == ["B", "Mast"]
    drop(zone, {"farms.csv": b"name,lon,lat\nA,2.1,45.1\nC,2.2,45.15\n"})
    assert compared(page) == ["A", "C", "Mast"]
    remove(zone, "farms.csv")
    assert compared(page) == ["Mast"]


def test_captions_word_no_event_and_one_event_properly(toy):
    (_, event), *_ = toy.events.iterrows()
    page = opened(toy.write(), site="2.2,45.1", radius="0.01")
    assert page.around.caption.startswith("The record has no strikes within 0.02 km.")
    assert page.figures.caption.startswith("The record has no strikes within 0.01 km. Since")
    assert "and none came" in page.expected.caption
    page.state.choose(site=f"{event['lon']},{event['lat']}")
    assert page.around.caption.startswith("A dot marks the 1 strike within")


def test_the_page_does_not_advise_the_catalog_about_silent_months(toy):
    page = opened(toy.write(), site="2.2,45.1")
    (note,) = (note for note in page.figures.exhibit.notes if "taken as calm" in note)
    assert note.endswith("the yearly figures are too low.")
    with pytest.warns(zdsub.ZdsubWarning, match="too low: list .* under 'observed' in the catalog"):
        zdsub.site_statistics(page.state.data, (2.2, 45.1))


@pytest.mark.parametrize(("word", "lightning"), [("hail report", False), ("CG flash", True)])
def test_only_lightning_has_thunderstorm_days_and_a_standard(toy, word, lightning):
    toy.entry["event_name"] = word
    page = opened(toy.write(), site="2.2,45.1", map="thunder_days")
    figures = page.figures.exhibit
    days = "Thunderstorm days a year" if lightning else "Days a year with hail reports"
    assert figures.rows["Figure"][1] == f"{days}, within 5 km"
    assert page.map.exhibit.title.startswith(days)
    assert ("IEC 62858" in " ".join(figures.notes)) == lightning
    short = "Thunderstorm days" if lightning else "Days with hail reports"
    (buttons,) = page.map.switches
    assert (buttons.options, buttons.value) == (["Density", short], short)
    assert options_of(page.years.exhibit.plots[1])["ylabel"] == short


def test_dates_without_times_are_not_passed_off_as_midnight_storms(toy):
    toy.events = toy.events.assign(time=toy.events["time"].dt.floor("D"))
    assert "dates without times" in opened(toy.write(), site="2.2,45.1").hours.caption


def test_a_mast_does_not_take_the_maps_colours(toy):
    days = pd.date_range("2013-06-01 15:00", "2014-07-31", freq="D").repeat(3)
    toy.events = pd.concat([toy.events, pd.DataFrame({"time": days, "lon": 2.205, "lat": 45.155})])
    toy.entry = {"events": toy.entry["events"], "grid": {"bounds": [2, 45, 4, 47], "step": 0.05}}
    figure = opened(toy.write(), site="2.2,45.1").map.exhibit
    assert "The colours end below the highest value" in figure.caption


def test_counts_give_the_figures_of_the_cell(toy):
    toy.events = toy.events.assign(time=toy.events["time"].dt.floor("6h"), count=2)
    toy.entry = {"events": toy.entry["events"], "grid": toy.entry["grid"]}
    page = opened(toy.write())
    assert "in the cell" in page.figures.exhibit.rows["Figure"][1]
    assert ("counts by cell" in page.around.message, "no model" in page.expected.message) == (1, 1)
    assert len(next(iter(page.hours.exhibit.plots[0]))) == 4


def test_the_geotiff_holds_each_cells_figures(pacific, workspace):
    dataset = pacific.open()
    wanted = zdsub.site_statistics(dataset, (179.85, 45.25)).iloc[0]
    content = site_report.maps_geotiff(SiteStatistics(View(workspace, dataset)))
    with rasterio.MemoryFile(content) as memory, memory.open() as file:
        found = next(file.sample([(179.85, 45.25)]))
    np.testing.assert_allclose(found, [wanted["density"], wanted["thunder_days"], 2], rtol=1e-6)


@pytest.fixture
def printed(monkeypatch):
    """Gives all the text that has been put on reports' pages."""
    texts, put = [], site_report._Page.put
    monkeypatch.setattr(
        site_report._Page,
        "put",
        lambda *given, **style: (texts.append(given[1]), put(*given, **style)),
    )
    return lambda: " ".join(" ".join(texts).split())


@pytest.mark.slow
def test_the_report_is_one_page_that_states_its_limits(demo, workspace, printed):
    content = site_report.site_report(SiteStatistics(View(workspace, demo, site="$x^$ @ 2,47")))
    assert len(re.findall(rb"/Type /Page\b", content)) == 1
    text = printed()
    for words in (
        "Simulated data",
        "$x^$",
        "2010–2015",
        "95% interval",
        "IEC 62858",
        "no compliance",
    ):
        assert words in text


def test_the_first_site_is_the_largest_town(demo):
    assert locate_site("", demo.grid).name == "Paris"


def test_a_dropped_farm_gets_its_figures_plans_and_no_other_site(page, tmp_path):
    assert not page.group.visible
    zone = page.uploads.zones["sites"]
    drop(zone, {"North_farm.geojson": write_farm(tmp_path / "farm.geojson").read_bytes()})
    assert compared(page) == ["T1", "T2", "Fence", "Cable", "Mast"]
    wanted = zdsub.site_statistics(page.state.data, FARM).iloc[-1]
    assert page.group.title.startswith("North farm, 4 sites")
    label, strikes, _ = page.group.exhibit.rows.iloc[0]
    assert label == "Direct strikes a year, to the 2 structures"
    assert float(strikes) == float(f"{wanted['direct_strikes']:.2g}")
    assert UPWARD in page.group.notes and UPWARD in page.comparison.notes
    assert f"the {wanted['observed_events']} strikes in it" in page.plans[0].caption
    csv = pd.read_csv(io.BytesIO(page.group.file("CSV")()[1]))
    assert csv["events"].iloc[-1] == pytest.approx(wanted["events"])

    click(page, "Fence")
    assert page.figures.title.startswith("A point of Fence (")
    for name in ("T1", "T2", "Cable"):
        click(page, name, "Remove")
    assert page.group.title.startswith("Fence: ")
    assert [card.visible for card in page.plans] == [True, False]
    remove(zone, "North_farm.geojson")
    assert not any(card.visible for card in (page.group, *page.plans))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sites", "pages", "wanted"),
    [
        (FARM[:1].drop(columns="height"), 1, ["at T1 (2.12°E", "within 5 km"]),
        (FARM[:1], 2, ["to a structure of 150 m", UPWARD]),
        (FARM[2:3], 2, ["at Fence (", "inside the polygon: 118 km²"]),
        (FARM, 3, ["at my farm", "All sites", "overlaps counted once", UPWARD, "Cable"]),
        (
            pd.DataFrame({"name": "$x^$", "lon": np.linspace(2.01, 2.39, 50), "lat": 45.15}),
            4,
            ["of the 50 points", "$x^$", "1. The disc crosses", "4 of 4"],
        ),
    ],
)
def test_the_commands_report(toy, tmp_path, zdsub_command, printed, sites, pages, wanted):
    sites.to_csv(file := tmp_path / "my_farm.csv", index=False)
    zdsub_command("sites", *toy.write().arguments, "--sites", file, "--out", tmp_path / "a.pdf")
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "a.pdf").read_bytes())) == pages
    assert [words for words in wanted if words not in printed()] == []


def test_the_advice_about_a_list_names_fields_that_work(page):
    drop(page.uploads.zones["sites"], {"a.csv": b"farm,p_lon,p_lat\nA,629000,6445000\n"})
    assert "“Longitude column: p_lon” and “Latitude column: p_lat”" in page.comparison.notes[0]
    page.list_fields["lon"].value, page.list_fields["lat"].value = "p_lon", "p_lat"
    assert "give their “EPSG code”" in page.comparison.notes[0]
    page.list_fields["crs"].value = "+proj=longlat"
    assert "as an EPSG code" in page.comparison.notes[0]
    page.list_fields["crs"].value = "2154"
    assert compared(page) == ["A", "Mast"]
    assert page.comparison.exhibit.rows["Longitude"][0] == pytest.approx(2.1, abs=0.01)
