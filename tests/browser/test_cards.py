"""What all cards do."""

import gzip
from urllib.request import Request, urlopen

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.slow


def test_heads_explain_and_sort_and_a_phone_gets_stacked_maps(visit):
    tab = visit(dataset="france-demo", width=390)
    expect(tab.page.get_by_text("Period of day").first).to_be_hidden()
    widths = "plot.title?.text === 'Predicted' && plot.inner_width > 150"
    tab.comes_to(lambda: any(tab.plots(widths)), True)
    tab.card("Scores on").get_by_role("columnheader", name="AUC").focus()
    expect(tab.card("Scores on").get_by_role("tooltip")).to_contain_text("50 is chance")

    tab = visit(dataset="france-demo", page="model", details="coefficients")
    tab.card("Coefficients:").get_by_role("columnheader", name="Coefficient", exact=True).click()
    values = [float(row["Coefficient"]) for row in tab.table("Coefficients:")]
    assert values == sorted(values)


def test_scripts_come_compressed_and_may_be_cached(server):
    def fetch(**headers):
        address = server.url.removesuffix("app") + "static/js/bokeh.min.js"
        with urlopen(Request(address, headers=headers)) as reply:
            return reply.headers, reply.read()

    (_, plain), (headers, packed) = fetch(), fetch(**{"Accept-Encoding": "gzip"})
    assert gzip.decompress(packed) == plain
    assert len(packed) < len(plain) / 3
    assert headers["Cache-Control"].startswith("max-age=")
    assert fetch(**{"Accept-Encoding": "gzip", "Range": "bytes=0-9"})[1] == plain[:10]


def test_a_page_that_is_left_takes_its_plots_along_and_gets_them_back(visit, toy_hail):
    tab = visit(dataset="toy-hail", page="strikes")
    tab.comes_to(lambda: bool(tab.plots("plot.id")), True)
    drawn = len(tab.settle().plots("plot.id"))
    tab.go_to("Data")
    tab.comes_to(lambda: tab.page.evaluate("Bokeh.documents.length"), 2)  # the page, and one plot
    tab.go_to("Strikes")
    tab.comes_to(lambda: len(tab.plots("plot.id")), drawn)


def test_colour_bars_follow_the_theme(visit, toy_hail):
    tab = visit(dataset="toy-hail", page="weather", theme="dark")
    inks = "plot.right.map(bar => bar.major_label_text_color)"
    tab.comes_to(lambda: tab.plots(inks)[0], ["rgb(255, 255, 255)"])
    tab.page.get_by_role("button", name="Toggle theme").click()
    tab.comes_to(lambda: tab.plots(inks)[0], ["rgba(0, 0, 0, 0.87)"])


def test_materials_script_is_fetched_once_and_with_the_others(visit):
    page = visit(dataset="france-demo").page
    fetched = page.evaluate("performance.getEntriesByType('resource').map(({name}) => name)")
    (address,) = (name for name in fetched if "material-ui.bundle.js" in name)
    assert address in page.evaluate("[...document.scripts].map(({src}) => src)")


def test_a_gap_in_an_image_gets_no_hover(visit, toy_hail):
    tab = visit(dataset="toy-hail", height=1600)
    box = tab.card("Observed and predicted hail reports by season").locator(".plots").bounding_box()
    seen = set()
    for step in range(30):  # down through both rows of maps, and the gap between them
        tab.page.mouse.move(box["x"] + box["width"] / 3, box["y"] + box["height"] * step / 30)
        tab.page.evaluate("new Promise(requestAnimationFrame)")
        seen.update(tab.page.locator(".bk-tooltip-content").all_inner_texts())
    assert any("per cell" in text for text in seen)
    assert not any("NaN" in text for text in seen)
