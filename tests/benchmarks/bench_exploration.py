"""The exploration pages in Chromium, on a warm server: their first draw, and a zoom's redraw."""

import statistics

import zdsub
from tests.benchmarks.bench_dashboard import WINDOW_SECONDS
from tests.benchmarks.harness import Row
from tests.browser_support import ROOT, Visit, chromium, serving

CATALOG = ROOT / "data_catalog.yaml"
FIRST_DRAW_SECONDS, ZOOM_SECONDS = 3, 0.4
PAGES = ("strikes", "clustering", "weather")

_VIEWS = "[...Bokeh.index.all_views()].filter(view => view.model.type === 'Figure')"
_PAINTED = (
    f"() => window.Bokeh?.index && {_VIEWS}.some(view => view.has_finished()) && performance.now()"
)
# From the end of a zoom to the frame after its picture came. The title counts the events in view.
_ZOOM = f"""async ([west, south, east, north]) => {{
    const view = {_VIEWS}.find(view => view.model.title?.text?.includes("in view"))
    const plot = view.model, before = plot.title.text, start = performance.now()
    plot.x_range.setv({{start: west, end: east}})
    plot.y_range.setv({{start: south, end: north}})
    view.trigger_ranges_update_event()
    do await new Promise(requestAnimationFrame)
    while (plot.title.text === before && performance.now() - start < 60000)
    await new Promise(requestAnimationFrame)
    return [(performance.now() - start) / 1000, plot.title.text]
}}"""


def run():
    events = zdsub.open_dataset("france-demo", CATALOG).events()
    with serving(ZDSUB_CATALOG=CATALOG) as server, chromium() as browser:
        for page in PAGES:  # imports and kernels, on another selection than the one that is timed
            warming = Visit(browser, server.url, page=page, season="fall", period=0)
            warming.settle().close()
        for page in PAGES:
            tab = Visit(browser, server.url, pause=WINDOW_SECONDS, page=page)
            seconds = tab.page.wait_for_function(_PAINTED).json_value() / 1000
            tab.settle().close()
            yield Row(
                f"{page.capitalize()} page, from its address to its first figure",
                f"{seconds:.2f} s",
                f"≤ {FIRST_DRAW_SECONDS} s",
                seconds <= FIRST_DRAW_SECONDS,
            )

        tab, times = (
            Visit(browser, server.url, page="strikes", season="all", period="all").settle(),
            [],
        )
        for half in (5, 4, 2, 1, 0.5, 0.1, 0.05):
            west, south, east, north = view = (
                3 - 1.48 * half,
                46 - half,
                3 + 1.48 * half,
                46 + half,
            )
            seconds, title = tab.page.evaluate(_ZOOM, view)
            inside = events["lon"].between(west, east) & events["lat"].between(south, north)
            assert title == f"{inside.sum():,} of {len(events):,} in view", title
            times.append(seconds)
        yield Row(
            f"Zoom on {len(events):,} simulated strikes, median of {len(times)} views",
            f"{statistics.median(times):.2f} s (slowest {max(times):.2f} s)",
            f"≤ {ZOOM_SECONDS} s",
            statistics.median(times) <= ZOOM_SECONDS,
        )
