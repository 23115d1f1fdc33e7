"""Changing and removing uploads, by a person on a slow line."""

import pytest
from playwright.sync_api import expect

from tests.browser_support import Visit, serving
from tests.uploads.test_managing import CATALOG, upload

pytestmark = pytest.mark.slow


def test_a_double_click_removes_nothing_and_files_reach_only_their_dataset(browser, toy, own_home):
    folder = upload(toy.write())
    other = upload(toy, CATALOG.replace("mine", "other"), "b")
    toy.events[:30].to_csv(again := toy.folder / "again.csv", index=False)
    with serving(ZDSUB_CATALOG=toy.catalog, ZDSUB_HOME=own_home) as server:
        tab = Visit(browser, server.url, lag=200, dataset="mine", page="data").settle()
        removal, change = tab.card("Remove mine"), tab.card("Change this dataset")
        removal.get_by_role("button", name="Remove the dataset").dblclick(delay=50)
        expect(removal).to_contain_text("cannot be undone")

        # Messages keep their order, so the answer to this one comes after the second click's.
        tab.page.get_by_label("More events", exact=True).set_input_files(again)
        expect(change).to_contain_text("again.csv")
        assert folder.exists()
        removal.get_by_role("button", name="Cancel").click()
        expect(removal.get_by_role("button", name="Remove the dataset")).to_be_visible()

        change.get_by_role("button", name="Apply the changes").click()
        change.get_by_role("button", name="Add all the rows").click()
        tab.choose("Dataset", "other")
        expect(tab.card("Remove other")).to_be_visible()
        tab.comes_to(lambda: "added-" in (folder / "data_catalog.yaml").read_text(), True)
        expect(change).not_to_contain_text("again.csv")
        tab.type("Dataset name", "new")
        change.get_by_role("button", name="Apply the changes").click()
        expect(change).to_contain_text("new was changed.")
        assert not list(other.glob("added-*"))
        assert (tab.errors, server.faults()) == ([], [])
        tab.close()
