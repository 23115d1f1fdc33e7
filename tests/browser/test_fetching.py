"""From a box and years to the latest forecast's map, against stand-ins."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser_support import Visit, serving
from tests.fetch.hail_services import BOX, DAYS, hail_services
from tests.fetch.ifs_stand_in import write_run


@pytest.mark.slow
def test_a_visitor_fetches_a_dataset_and_then_its_forecast(browser, catalog, tmp_path):
    run = pd.Timestamp.now("UTC").tz_localize(None).floor("D")
    with (
        hail_services(tmp_path / "services") as services,
        serving(ZDSUB_CATALOG=catalog, ZDSUB_HOME=tmp_path / "home") as server,
    ):
        write_run(services.ecmwf.folder, services.weather, "2021-05-25", 72, dated=run)
        tab = Visit(browser, server.url, dataset="toy-hail", page="data").settle()
        tab.type("Box: west, south, east, north", BOX)
        tab.page.get_by_label("Years", exact=True).fill(DAYS)
        tab.type("Name of the dataset", "plains")
        assert services.lightning.requests == []
        tab.page.get_by_role("button", name="Check the size").click()
        expect(tab.card("Fetch free data")).to_contain_text("will be downloaded")
        tab.page.get_by_role("button", name="Fetch and build").click()
        expect(tab.card("Grid and time of plains")).to_contain_text("Vaisala's NLDN")

        # May is all that it was trained on, and the run is today's.
        tab.enter("Seasons", "year: 1-12")
        tab.page.get_by_role("button", name="Apply").click()
        expect(tab.card("Grid and time of plains")).to_contain_text("year (Jan")
        tab.go_to("Outlook")
        tab.settle().page.get_by_role("button", name="Latest forecast").click()
        shown = tab.card("Probability of strikes")
        expect(shown).to_contain_text(f"{run.day} {run:%b %Y} 00 UTC, lead +0 to +24 h")
        tab.page.get_by_role("button", name="Remove the forecast").click()
        expect(shown).to_contain_text("May 2021")
        tab.close()
        assert (tab.errors, tab.outside_requests, server.faults()) == ([], [], [])
