"""`make check-visitors`: eight tabs at once, which takes too long for `make test`."""

import time
from pathlib import Path

import psutil
import pytest
from playwright.sync_api import expect

from tests.browser_support import serving
from tests.models import predict
from zdsub.analysis.spec import ModelSpec

ENDLESS = {"season": "all", "period": "all", "pi0": 0.9, "bags": 100, "method": "brl_cloglog"}


@pytest.fixture(scope="module")
def server(browser, catalog):
    setup = Path(__file__).with_name("endless_fit.py")
    with serving(
        "--setup", setup, ZDSUB_CATALOG=catalog, NUMBA_THREADING_LAYER="workqueue"
    ) as started:
        yield started


def falls_idle(server, within=15):
    process, deadline = psutil.Process(server.process.pid), time.monotonic() + within
    while time.monotonic() < deadline:
        if process.cpu_percent(interval=0.5) < 10:
            return True
    return False


def test_eight_visitors_get_their_own_answers_beside_a_long_job(visit, server, workspace, demo):
    slow = visit(settle=False, **ENDLESS)
    progress = slow.card("Scores").locator(".status")
    expect(progress).to_contain_text("Fitting")

    strata = [(season, period) for season in demo.calendar.seasons for period in (6, 18)][:7]
    tabs = [visit(settle=False, season=season, period=period) for season, period in strata]
    for tab in tabs:
        expect(tab.card("Scores on")).to_be_visible()
    all_bags = [2, 3, 5, 10, 2, 3, 5]
    for tab, bags in zip(tabs, all_bags, strict=True):
        tab.choose("Bags", str(bags))
    for tab, stratum, bags in zip(tabs, strata, all_bags, strict=True):
        scores = predict(workspace, demo, ModelSpec(*stratum, bags=bags)).scores()
        rows = tab.card("Scores on").locator("tbody tr")
        expect(rows).to_have_count(2)
        expect(rows.first).to_contain_text(f"{scores.observed:,}{scores.predicted:,.0f}")
        tab.close()

    expect(progress).to_contain_text("Fitting")
    progress.get_by_role("button", name="Stop").click()
    expect(slow.card("Scores")).to_contain_text("Stopped.")
    slow.card("Scores").get_by_role("button", name="Run again").click()
    expect(progress).to_contain_text("Fitting")
    slow.close()
    assert falls_idle(server), "the long job outlived its page"
