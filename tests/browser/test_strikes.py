import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.plots import drag, on_screen, read_plot, wait_for_plot

pytestmark = pytest.mark.slow

MAP = "in view"
VIEW = "[plot.x_range.start, plot.y_range.start, plot.x_range.end, plot.y_range.end]"


def inside(events, west, south, east, north):
    lon, lat = events["lon"], events["lat"]
    return events[(lon >= west) & (lon < east) & (lat >= south) & (lat < north)]


def test_dates_zoom_and_a_drawn_region_filter_the_map(visit, demo):
    tab, events = visit(page="strikes"), demo.events()
    time = events["time"].dt
    events = events[time.month.isin([6, 7, 8]) & (time.hour // 6 == 2)]
    wait_for_plot(tab, f"{len(events):,} of {len(events):,} in view")

    start, end = (pd.Timestamp(day).timestamp() * 1000 for day in ("2011-04-15", "2011-10-15"))
    drag(tab, "per day", (start, 100), (end, 200))
    events = events[events["time"].dt.year == 2011]
    wait_for_plot(tab, f"of {len(events):,} in view")
    tab.comes_to(lambda: tab.query()["start"][:7], "2011-04")
    tab.settle()

    tab.page.mouse.move(*on_screen(tab, MAP, 6.5, 45))
    for _ in range(2):
        before = read_plot(tab, MAP, VIEW)
        tab.page.mouse.wheel(0, -400)
        tab.comes_to(lambda before=before: read_plot(tab, MAP, VIEW) != before, True)
    view = read_plot(tab, MAP, VIEW)
    assert view[2] - view[0] < 2
    near = inside(events, *view)
    wait_for_plot(tab, f"{len(near):,} of {len(events):,} in view")
    assert len(near) > 0
    tab.comes_to(lambda: read_plot(tab, MAP, "column('shade')[0].length"), len(near))
    assert read_plot(tab, MAP, VIEW) == view

    tab.page.locator('[title="Draw a region"]').click()
    drag(tab, MAP, (view[0] + 0.05, view[1] + 0.05), (6.5, 45))
    expect(tab.card("Strikes: summer").locator("h2")).to_contain_text("box")
    tab.comes_to(lambda: tab.query()["region"][:4], "box:")
    box = [float(edge) for edge in tab.query()["region"].removeprefix("box:").split(",")]
    assert box[2:] == pytest.approx([6.5, 45], abs=0.02)
    wait_for_plot(tab, f"of {len(inside(events, *box)):,} in view")

    tab.enter("From", "")
    expect(tab.card("Strikes: summer")).to_contain_text("up to 2011-10")
    tab.type("From", "20100701")
    expect(tab.card("Strikes: summer")).to_contain_text("2010-07-01 to 2011-10")
