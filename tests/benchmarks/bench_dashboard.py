"""The dashboard on `france-full`, timed in Chromium from the click to the painted figure.

ZDSUB_BENCH_BASELINE names a checkout of another commit, which is then timed beside this one.
"""

import os
import re
import statistics
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import zdsub
from tests.benchmarks.harness import Row, peak_megabytes
from tests.browser_support import ROOT, Visit, chromium, serving
from tests.models import predict
from zdsub.analysis.spec import ModelSpec
from zdsub.figures.view import PAGES
from zdsub.workspace.workspace import Workspace

# On all voxels clrl and wclrl give the same map, so one cannot be timed after the other.
METHODS = ("clrl", "brl_logit", "wclrl", "brl_cloglog", "pl")
SEASONS = ("Winter", "Spring", "Summer", "Fall")
PERIODS = ("00–06 UTC", "06–12 UTC", "12–18 UTC", "18–24 UTC")

# Resolves two frames after the map holds an image other than the present one.
_WATCH = """() => {
    let plot
    const image = () => (plot ??= [...(window.Bokeh?.index?.all_views() ?? [])]
        .find(view => IS_THE_MAP && view.has_finished())?.model)
        ?.renderers[0].data_source.data.image[0]
    const before = image()
    window.clicked = 0
    for (const kind of ["click", "keydown"])
        addEventListener(kind, () => (window.clicked = performance.now()), true)
    window.redrawn = new Promise((resolve, reject) => {
        setTimeout(() => reject(new Error("no new map within a minute")), 60000)
        const timer = setInterval(() => {
            if (!image() || image() === before) return
            clearInterval(timer)
            requestAnimationFrame(() => requestAnimationFrame(
                () => resolve((performance.now() - window.clicked) / 1000)))
        }, 20)
    })
}"""
# Resolves after the first frame that shows a new plot, or on the Methods page its first score.
_WATCH_PAGE = """(page) => {
    const views = () => [...Bokeh.index.all_views()]
    const earlier = new Set(views())
    const shows = (view) => page === "methods"
        ? view.model.data?.title?.startsWith("AUC") && /\\d\\.\\d/.test(view.model.data.table.rows
            ?.map((row) => row.slice(-5)))
        : view.model.type === "Figure" && view.has_finished()
    addEventListener("click", () => (window.clicked = performance.now()), true)
    window.painted = new Promise((resolve) => {
        const look = () => views().some((view) => !earlier.has(view) && shows(view))
            ? setTimeout(() => resolve((performance.now() - window.clicked) / 1000))
            : requestAnimationFrame(look)
        look()
        setTimeout(() => resolve(null), 20000)
    })
}"""

OPENING = "Opening the page on a warm server, empty browser cache"
METHOD = "Stratum in memory: a change of method"
PI0 = "Stratum in memory: π₀ to 100%, 10%, 1%"
BAGS = "Stratum in memory: bags to 3, 10, 1"
SEEN = "Back to a setting already seen"
# Seconds at the median, and how many times as fast as 56fc268.
TARGETS = {OPENING: (3, 1), METHOD: (0.45, 1), PI0: (0.45, 0), BAGS: (0.45, 0), SEEN: (0.25, 0)}
PAGE_SECONDS = 1.5
# Each visitor gets a new window, and Chromium first keeps a core busy with its own address bar.
WINDOW_SECONDS = 1.5


def seconds_to_maps(tab, change=lambda: None, which='view.model.title?.text === "Predicted"'):
    """From the last click or key of `change`, or from the start of loading, to new maps."""
    tab.page.evaluate(_WATCH.replace("IS_THE_MAP", which))
    change()
    seconds = tab.page.evaluate("window.redrawn")
    tab.settle()
    return seconds


def pick(tab, label, option):
    # Playwright's search for the closed menu would hold up the page that is being timed.
    return seconds_to_maps(tab, lambda: tab.choose(label, option, wait=False))


def summary(work, seconds, target, gain=0, baseline=None):
    median = statistics.median(seconds)
    measured, met = f"{median:.2f} s", median <= target
    if len(seconds) > 1:
        measured = f"median {measured}, worst {max(seconds):.2f} s"
    if baseline:
        before = statistics.median(baseline)
        measured += f"; {before / median:.2f} × the baseline ({before:.2f} s)"
        met = met and before / median >= gain
    return Row(work, measured, f"{target} s" + f"; {gain} ×" * bool(gain), met)


def check_answer(tab, dataset, model_spec):
    scores = predict(Workspace(), dataset, model_spec).scores()
    assert tab.table("Scores on")[0]["Predicted"] == f"{scores.predicted:,.0f}"


def time_first_visit(browser, checkout=ROOT):
    """Seconds to the first sign of progress, and to the maps."""
    with (
        TemporaryDirectory() as empty,
        serving(
            cwd=checkout, PYTHONPATH=checkout, ZDSUB_HOME=empty, NUMBA_CACHE_DIR=f"{empty}/kernels"
        ) as server,
    ):
        tab = Visit(browser, server.url)
        tab.page.locator(".status:visible").first.wait_for()
        progress = tab.page.evaluate("performance.now()") / 1000
        seconds = seconds_to_maps(tab)
        tab.close()
    return progress, seconds


def first_visit(browser):
    checkout, visits, baseline = os.environ.get("ZDSUB_BENCH_BASELINE"), [], []
    for _ in range(3 if checkout else 1):
        visits.append(time_first_visit(browser))
        if checkout:
            baseline.append(time_first_visit(browser, Path(checkout).absolute())[1])
    progress, seconds = zip(*visits, strict=True)
    row = summary("First visit: no store, no compiled kernel", seconds, 45, 2, baseline)
    return row._replace(measured=f"{row.measured}; progress after {max(progress):.1f} s")


def time_prediction(browser, servers):
    """For each server, the seconds of each row of `TARGETS`, and the tab that was used last.

    The servers take turns at each click, since a shared machine's speed drifts within a minute.
    """
    found, tabs = [{work: [] for work in TARGETS} for _ in servers], []
    methods = [re.compile(f"^{method}:") for method in METHODS]
    clicks = [(work, "Method", method) for work in (METHOD, SEEN) for method in methods]
    clicks += [(PI0, "π₀", share) for share in ("100%", "10%", "1%")]
    clicks += [(BAGS, "Bags", bags) for bags in ("3", "10", "1")]
    for server in servers:
        Visit(browser, server.url, dataset="france-full").settle().close()
    for seed in range(9, 2, -1):  # each needs new fits
        while tabs:
            tabs.pop().close()
        for server, seconds in zip(servers, found, strict=True):
            query = {"dataset": "france-full", "seed": seed}
            tabs.append(Visit(browser, server.url, pause=WINDOW_SECONDS, **query))
            seconds[OPENING].append(seconds_to_maps(tabs[-1]))
        for work, label, option in clicks if seed <= 5 else []:
            for tab, seconds in zip(tabs, found, strict=True):
                seconds[work].append(pick(tab, label, option))
    return found, tabs


def time_pages(browser, server):
    """Three periods of summer that no page has shown yet, after a round in the fall."""
    found = {}
    for season, period in (("fall", 0), ("summer", 12), ("summer", 18), ("summer", 6)):
        tab = Visit(browser, server.url, dataset="france-full", season=season, period=period)
        offered = tab.settle().page.get_by_role("tab").all_text_contents()
        for page in (page for page in PAGES[1:] if page.capitalize() in offered):
            tab.page.evaluate(_WATCH_PAGE, page)
            tab.go_to(page.capitalize())
            if (seconds := tab.page.evaluate("window.painted")) and season == "summer":
                work = f"{page.capitalize()} page, from a click on its tab to its first figure"
                found.setdefault(work, []).append(seconds)
            tab.settle()
        tab.close()
    return found


def serving_baseline():
    if not (checkout := os.environ.get("ZDSUB_BENCH_BASELINE")):
        return nullcontext()
    home = Path(checkout).absolute() / ".zdsub"
    return serving(cwd=checkout, PYTHONPATH=home.parent, ZDSUB_HOME=home)


def run():
    dataset = zdsub.open_dataset("france-full")
    with chromium() as browser:
        yield first_visit(browser)
        with serving_baseline() as server:
            baseline = time_pages(browser, server) if server else {}
        with serving() as server:
            pages = time_pages(browser, server)
        assert len(pages) == len(PAGES) - 1, "a page showed no figure"
        for work, seconds in pages.items():
            yield summary(work, seconds, PAGE_SECONDS, baseline=baseline.get(work))
        with serving() as server:
            with serving_baseline() as other:
                servers = [server, other] if other else [server]
                (found, *before), (tab, *others) = time_prediction(browser, servers)
                while others:
                    others.pop().close()
            for work, seconds in found.items():
                yield summary(work, seconds, *TARGETS[work], before[0][work] if before else None)
            check_answer(tab, dataset, ModelSpec("summer", 12, pi0=0.01, seed=3))

            pick(tab, "π₀", "0.1%")
            changes = []
            for season in SEASONS:
                changes.append(pick(tab, "Season", season))
                for period in PERIODS:
                    if not tab.table("Scores on")[0]["Selection"].endswith(period):
                        changes.append(pick(tab, "Period of day", period))
            yield summary("Another stratum, for each of the 16", changes, 2)

            pick(tab, "Period of day", "All day")
            pick(tab, "Season", "All seasons")
            changes = [pick(tab, "Method", re.compile("^wclrl:"))]
            yield summary("All 16 strata at π₀ = 0.1%, none fitted yet", changes, 8)
            check_answer(tab, dataset, ModelSpec(method="wclrl", pi0=0.001, seed=3))
            peak = peak_megabytes(server.process.pid)
            yield Row(
                "Server's peak memory after all that", f"{peak:,.0f} MB", "2,500 MB", peak <= 2500
            )
