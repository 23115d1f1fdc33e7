"""A phone, and a laptop's width."""

import pytest
from playwright.sync_api import expect

from tests.browser.plots import on_screen

pytestmark = pytest.mark.slow

PHONE = {"width": 390, "height": 800, "touch": True}
# Whether all of a cell lies within its table's box, without scrolling.
IN_VIEW = """cell => {
    const [own, box] = [cell, cell.closest(".table")].map(each => each.getBoundingClientRect())
    return own.right <= box.right + 1 && own.bottom <= box.bottom + 1
}"""


def swipe(tab, start, end):
    device = tab.context.new_cdp_session(tab.page)
    for step in range(11):
        x, y = (a + (b - a) * step / 10 for a, b in zip(start, end, strict=True))
        touch = {"type": "touchMove" if step else "touchStart", "touchPoints": [{"x": x, "y": y}]}
        device.send("Input.dispatchTouchEvent", touch)
    device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_all_is_in_reach_on_a_phone_and_one_finger_scrolls(visit, toy_hail):
    tab = visit(dataset="toy-hail", **PHONE)
    expect(tab.page.get_by_role("button", name="Toggle theme")).to_be_in_viewport(ratio=1)
    assert all(cell.evaluate(IN_VIEW) for cell in tab.card("Scores on").locator("td").all())

    weather = tab.page.get_by_role("tab", name="Weather")
    beyond = weather.bounding_box()["x"]
    tab.page.locator(".MuiTabs-scrollButtons").last.tap()
    tab.comes_to(lambda: weather.bounding_box()["x"] < beyond - 100, True)
    weather.tap()
    expect(tab.card("Weather and")).to_be_visible()

    tab.page.get_by_role("button", name="Open drawer").tap()
    tab.choose("Season", "Spring")
    expect(tab.card("Series at")).to_contain_text("spring")
    expect(tab.page.get_by_role("button", name="Write a report")).to_be_visible()
    tab.page.touchscreen.tap(370, 500)
    expect(tab.page.get_by_text("Write a report")).to_be_hidden()

    # Last, since a tap while the page still glides would only stop it.
    view = "[plot.x_range.start, plot.y_range.start]"
    before, (x, y) = tab.settle().plots(view), on_screen(tab, "keeps-shape", -99, 39)
    swipe(tab, (x, y), (x, y - 200))
    tab.comes_to(lambda: on_screen(tab, "keeps-shape", -99, 39)[1] < y - 100, True)
    assert tab.page.locator(".main-scroll").evaluate("page => page.scrollTop") > 100
    assert tab.plots(view) == before


@pytest.mark.parametrize("width", [1366, 390])
@pytest.mark.parametrize(("page", "title"), [("outlook", "Why"), ("model", "that overlap")])
def test_long_names_give_way_to_the_numbers(visit, hail, width, page, title):
    tab = visit(dataset="plains-hail", page=page, width=width)
    assert tab.card(title).locator("td").last.evaluate(IN_VIEW)
