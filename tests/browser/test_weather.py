import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.plots import on_screen, read_plot


@pytest.mark.slow
def test_step_from_the_stormiest_period_and_click_a_place(visit, toy_hail):
    tab = visit(dataset="toy-hail", page="weather", season="spring", period=18)
    voxels = toy_hail.voxels("spring", 18)
    totals = voxels.groupby("time")["count"].sum()
    day = totals.idxmax()
    expect(tab.card("Weather and")).to_contain_text(
        f"{totals.max()} hail reports: {day.day} {day:%b %Y}"
    )

    tab.page.get_by_role("button", name="Earlier").click()
    day -= pd.Timedelta(days=1)
    expect(tab.card("Weather and").locator("h2")).to_contain_text(f": {day.day} {day:%b %Y}")
    cape = "potential\nenergy"  # only the map's title wraps
    tab.comes_to(
        lambda: np.sqrt(read_plot(tab, cape, "Array.from(column('image')[0][0])")),
        pytest.approx(voxels[voxels["time"] == day]["cape"].to_numpy(), abs=1e-3),
    )

    tab.page.mouse.click(*on_screen(tab, cape, -97.2, 36.1))
    here = voxels[(voxels["lon"] == -97) & (voxels["lat"] == 36)]
    expect(tab.card("Pair plots at")).to_contain_text("97°W, 36°N")
    counts = here["count"].tolist()
    tab.comes_to(lambda: read_plot(tab, "in the cell", "column('value')[0]"), counts)


@pytest.mark.slow
def test_maps_with_titles_of_any_length_have_room_for_their_longitudes(visit, toy_hail):
    tab = visit(dataset="toy-hail", page="weather")
    room = tab.page.evaluate(
        """() => [...Bokeh.index.all_views()]
            .filter(view => view.model.tags.includes("keeps-shape"))
            .map(view => view.canvas.bbox.bottom - view.frame.bbox.bottom)"""
    )
    assert len(room) == 4
    assert min(room) >= 20
