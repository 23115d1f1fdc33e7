import io
import re

import pytest
import xarray as xr
from PIL import Image
from playwright.sync_api import expect

from tests.models import predict
from zdsub.analysis.skill import skill
from zdsub.analysis.spec import ModelSpec

MAPS = re.compile("^Observed and predicted(?!.* by season)")
# For each map on the page: its title, the sum of its image, its zoom, and its shape on screen.
MAP_FACTS = """plot.renderers[0].data_source.data.image && ({
    title: plot.title.text,
    total: Array.from(plot.renderers[0].data_source.data.image[0]).reduce((a, b) => a + b),
    is_map: plot.left[0].visible,
    west: plot.x_range.start,
    stretch: (plot.inner_width / (plot.x_range.end - plot.x_range.start))
        / (plot.inner_height / (plot.y_range.end - plot.y_range.start)),
})"""


def maps(tab):
    return {facts["title"]: facts for facts in tab.plots(MAP_FACTS) if facts and facts["is_map"]}


def assert_shows(tab, workspace, dataset, **settings):
    prediction = predict(workspace, dataset, ModelSpec(**settings))
    scores = prediction.scores()
    newest = tab.card("Scores on").locator("tbody tr").first
    shown = f"{scores.observed:,}{scores.predicted:,.0f}{prediction.model.rows:,}"
    expect(newest).to_contain_text(
        f"{100 * scores.ww:.1f}{100 * skill(prediction).value:.1f}{shown}"
    )
    row = tab.table("Scores on")[0]
    assert (row["AUC"], row["PPV"]) == (f"{100 * scores.auc:.1f}", f"{100 * scores.ppv:.1f}")
    expect(tab.card(MAPS)).to_contain_text(prediction.model.selection_text)
    tab.comes_to(lambda: maps(tab)["Observed"]["total"], scores.observed)
    tab.comes_to(lambda: maps(tab)["Predicted"]["total"], pytest.approx(scores.predicted, rel=1e-5))


@pytest.mark.parametrize("lag", [0, pytest.param(300, marks=pytest.mark.slow)])
def test_each_widget_gives_the_librarys_numbers(visit, workspace, demo, lag):
    tab = visit(lag=lag)
    settings = {"season": "summer", "period": 12}
    assert_shows(tab, workspace, demo, **settings)
    expect(tab.page.get_by_text("Simulated", exact=True)).to_be_visible()
    bottom = tab.card(MAPS).bounding_box()
    assert bottom["y"] + bottom["height"] < 900
    cos_mid_latitude = pytest.approx(0.6915, rel=0.01)  # cos 46.25°
    tab.comes_to(lambda: maps(tab)["Observed"]["stretch"], cos_mid_latitude)

    tab.page.mouse.move(600, 500)
    tab.page.mouse.wheel(0, -200)
    tab.comes_to(lambda: maps(tab)["Observed"]["west"] > -5, True)
    zoomed = maps(tab)["Observed"]["west"]

    tab.page.get_by_text("More settings").click()
    changes = [
        ("Season", "Fall", {"season": "fall"}),
        ("Period of day", "18–24 UTC", {"period": 18}),
        ("Method", re.compile("^wclrl"), {"method": "wclrl"}),
        ("π₀", "10%", {"pi0": 0.1}),
        ("Bags", "3", {"bags": 3}),
        ("π₁", "50%", {"pi1": 0.5}),
        ("Seed", 7, {"seed": 7}),
        ("Seed", 8, {"seed": 8}),
    ]
    for label, value, change in changes:
        (tab.enter if isinstance(value, int) else tab.choose)(label, value)
        settings |= change
        assert_shows(tab, workspace, demo, **settings)

    assert len(tab.table("Scores on")) == 1 + len(changes)
    assert {facts["west"] for facts in maps(tab).values()} == {zoomed}
    in_url = {name: str(value) for name, value in settings.items()}
    tab.comes_to(tab.query, {"dataset": "france-demo", "page": "prediction"} | in_url)
    tab.card("Scores on").locator("tbody tr").last.click()
    assert_shows(tab, workspace, demo, season="summer", period=12)


@pytest.mark.slow
def test_hail_from_a_link_with_downloads(visit, workspace, hail, tmp_path):
    link = {"season": "summer", "period": 18, "method": "brl_cloglog", "pi0": 1}
    tab = visit(dataset="plains-hail", engine="statsmodels", **link)
    row = tab.table("Scores on")[0]
    assert [row[name] for name in ("AUC", "PPV", "WW", "Predicted")] == ["88.1", "7.1", "5.3", "86"]
    expect(tab.page.get_by_text("Simulated", exact=True)).to_have_count(0)

    name, content = tab.download(MAPS, "PNG")
    assert name == "prediction-maps.png"
    assert Image.open(io.BytesIO(content)).info["dpi"] == pytest.approx((300, 300), abs=0.01)
    (tmp_path / "expected.nc").write_bytes(tab.download(MAPS, "NetCDF")[1])
    assert xr.load_dataset(tmp_path / "expected.nc").expected.sum() == pytest.approx(85.707, 1e-4)
    assert "brl_cloglog" in tab.download("Scores on", "CSV")[1].decode()

    tab.page.get_by_role("button", name="Per km²").click()
    tab.comes_to(lambda: maps(tab)["Observed"]["total"], pytest.approx(152 / 9800, rel=0.05))
    tab.settle()
    tab.page.get_by_role("button", name="Per cell").click()

    tab.page.get_by_text("More settings").click()
    tab.choose("Engine", "zdsub (fast)")
    tab.choose("Season", "Winter")
    expect(tab.card("Scores")).to_contain_text("No data on the training days")
    assert tab.card("Scores").locator("td").count() == 0
    expect(tab.page.locator("canvas").first).to_be_visible()  # the other seasons' curves stay
    tab.settle()
    tab.comes_to(lambda: maps(tab), {})

    tab.choose("Season", "All seasons")
    tab.choose("Period of day", "All day")
    assert_shows(tab, workspace, hail, method="brl_cloglog", pi0=1)
    expect(tab.card("Scores on")).not_to_contain_text("Cannot fit winter")


@pytest.mark.slow
def test_a_bad_link_falls_back_and_says_so_in_text(visit, workspace, demo, toy_hail):
    tab = visit(dataset="<img src=x>", bags=1000000, pi0="abc", season="monsoon")
    notices = "\n".join(tab.page.get_by_role("alert").all_inner_texts())
    for quoted in ("<img src=x>", "1000000", "abc", "monsoon"):
        assert f"'{quoted}'" in notices
    assert_shows(tab, workspace, demo, season="summer", period=12)

    tab.choose("Dataset", toy_hail.title)
    assert_shows(tab, workspace, toy_hail, season="summer", period=18)


@pytest.mark.slow
def test_a_late_answer_from_a_menu_whose_entries_changed_is_dropped(visit, workspace, demo):
    tab = visit()
    menu = "[...Bokeh.documents[0].all_models].find(m => m.data?.label === 'Period of day').data"
    tab.page.evaluate(f"() => {{ {menu}.value = '…' }}")
    tab.page.wait_for_function(f"() => {menu}.value === '12–18 UTC'")
    assert_shows(tab, workspace, demo, season="summer", period=12)
