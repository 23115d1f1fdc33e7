"""Back, Forward, and other things that people do between one choice and the next."""

import io
import re

import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.browser.plots import on_screen
from tests.browser_support import CLICK_MS

pytestmark = pytest.mark.slow


def method(tab):
    return tab.table("Scores on")[0]["Method"]


@pytest.mark.parametrize("lag", [0, 300])
def test_back_and_forward_undo_one_choice_each(visit, toy_hail, lag):
    tab = visit(dataset="toy-hail", lag=lag)
    first = tab.query()
    tab.choose("Method", re.compile("^wclrl"))
    tab.comes_to(lambda: method(tab), "wclrl")
    tab.go_to("Outlook")
    tab.comes_to(lambda: "date" in tab.query(), True)  # which is no choice of the visitor's
    last = tab.query()

    tab.page.go_back()
    tab.comes_to(lambda: method(tab), "wclrl")
    tab.page.go_back()
    tab.comes_to(lambda: method(tab), "pl")
    expect(tab.page.get_by_role("combobox").filter(has_text=re.compile("^pl: "))).to_be_visible()
    assert tab.query() == first

    tab.page.go_forward()
    tab.page.go_forward()
    expect(tab.card("Probability of")).to_be_visible()
    assert tab.settle().query() == last


def test_back_brings_back_another_dataset_and_a_pages_own_controls(visit, toy_hail):
    link = {"dataset": "toy-hail", "page": "weather", "covariates": "cape", "period": "all"}
    tab = visit(**link, date="2021-06-10", hour=6)
    title = tab.card("Weather and").locator("h2")
    tab.page.get_by_role("button", name="Later").click()
    expect(title).to_contain_text("10 Jun 2021, 12–18")
    tab.choose("Dataset", re.compile("0.25°"))
    expect(title).to_contain_text("strikes")
    tab.page.go_back()
    expect(title).to_contain_text("10 Jun 2021, 12–18")
    tab.page.go_back()
    expect(title).to_contain_text("10 Jun 2021, 06–12")
    assert tab.query().items() >= link.items()


def test_a_download_has_the_zoom(visit, toy_hail):
    tab, maps = visit(dataset="toy-hail"), re.compile("^Observed and predicted(?!.* by season)")

    def longitudes():
        return {*map(float, re.findall(r"([\d.]+)°W", tab.download(maps, "SVG")[1].decode()))}

    whole = longitudes()
    tab.page.mouse.move(*on_screen(tab, "Observed", -97, 37))
    tab.page.mouse.wheel(0, -400)
    edges = "plot.title?.text === 'Predicted' && [-plot.x_range.end, -plot.x_range.start]"
    tab.comes_to(lambda: next(filter(None, tab.plots(edges)))[1] < max(whole), True)
    (east, west), zoomed = next(filter(None, tab.plots(edges))), longitudes()
    assert east <= min(zoomed) < max(zoomed) <= west
    assert Image.open(io.BytesIO(tab.download(maps, "PNG")[1])).width > 1000


def test_a_date_is_taken_once_its_eight_digits_are_typed(visit, toy_hail):
    tab = visit(dataset="toy-hail", page="outlook", lag=200)
    entries = tab.page.evaluate("history.length")
    tab.type("Date", "20200527")
    expect(tab.card("Probability of").locator("h2")).to_contain_text("27 May 2020")
    tab.comes_to(lambda: tab.query()["date"], "2020-05-27")
    assert tab.page.evaluate("history.length") == entries + 1

    tab.type("Date", "20200231")
    expect(tab.page.get_by_text("Give a day of the calendar")).to_be_visible()
    tab.type("Date", "20201225")
    expect(tab.card("Probability of")).to_contain_text("no weather on 2020-12-25")
    expect(tab.page.get_by_label("Date", exact=True)).to_have_value(tab.settle().query()["date"])

    tab.page.get_by_role("button", name="Toggle theme").click()
    tab.comes_to(lambda: tab.query()["theme"], "dark")
    icon = tab.page.get_by_title("Open the calendar")
    expect(icon).to_have_css("color", "rgb(255, 255, 255)")


def test_escape_closes_a_menu_after_a_choice(visit, toy_hail):
    tab = visit(dataset="toy-hail", page="clustering", season="summer")
    tab.choose("Months", "Jun", wait=False)
    expect(tab.card("Inhomogeneous K")).to_contain_text("June, July, August")
    tab.page.keyboard.press("Escape")
    expect(tab.page.locator("li.MuiMenuItem-root:visible")).to_have_count(0)


def test_nothing_moves_while_a_button_is_held(visit, toy_hail):
    """The field's complaint comes during the press, and pushes the report's button down."""
    tab = visit(dataset="toy-hail", page="model", height=1300)
    tab.page.get_by_text("More settings").click()
    tab.type("Seed", "-1")
    button = tab.page.get_by_role("button", name="Write a report")
    button.hover(position={"x": 20, "y": 3})
    place = button.bounding_box()
    tab.page.mouse.down()
    tab.page.wait_for_timeout(3 * CLICK_MS)
    tab.page.mouse.up()
    expect(button).to_have_count(0)
    assert tab.page.get_by_text("Give a whole number").bounding_box()["y"] < place["y"]
