"""Damaged stores, odd links and lost connections."""

import pytest
from playwright.sync_api import expect

from tests.browser_support import Visit, serving
from tests.toy import Toy

pytestmark = pytest.mark.slow

KEEP_SOCKET = """{
    const send = WebSocket.prototype.send
    WebSocket.prototype.send = function (data) {
        window.socket = this
        send.call(this, data)
    }
}"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    toy = Toy(folder / "toy").write()
    with serving(
        "--check-unused-sessions=200",
        "--unused-session-lifetime=4000",
        "--log-level=debug",
        ZDSUB_CATALOG=toy.catalog,
        ZDSUB_HOME=folder / "home",
    ) as server:
        yield server, toy, folder / "home"


@pytest.mark.parametrize(
    ("query", "notice"),
    [
        ("period=²", "period '²' was ignored"),
        ("x=²", "x was ignored"),
        (f"bags={'9' * 5000}", "bags '999"),
        ("season=a?b", "season 'a?b' is not available"),
    ],
    ids=["square", "unknown", "long", "second mark"],
)
def test_an_odd_link_gives_a_notice_and_the_default(browser, site, query, notice):
    tab = Visit(browser, f"{site[0].url}?{query}")
    expect(tab.page.get_by_role("alert")).to_contain_text(notice)
    assert float(tab.settle().table("Scores on")[0]["AUC"]) > 50
    assert (tab.errors, site[0].faults()) == ([], [])
    tab.close()


def test_the_topmost_rebuild_button_works_every_time(browser, site):
    server, _, home = site
    tab = Visit(browser, server.url).settle()
    for period in ("00–06", "06–12", "12–18", "18–24"):
        tab.close()
        for chunk in home.glob("stores/toy-*/*/voxels.zarr/*/c/**/*"):
            if chunk.is_file():
                chunk.write_bytes(b"damaged")
        tab = Visit(browser, server.url, period=int(period[:2]), seed=1)
        scores = tab.card("Scores on").locator("td").first
        rebuild = tab.page.get_by_role("button", name="Rebuild the store").first
        expect(rebuild.or_(scores).first).to_be_visible()
        if rebuild.is_visible():  # or its blocks were in memory
            rebuild.click()
            expect(scores).to_be_visible()
            break
    else:
        pytest.fail("The damage went unnoticed.")
    tab.close()


def test_uploaded_files_outlive_a_lost_connection(browser, site):
    server, toy, _ = site
    tab = Visit(browser, server.url, page="data")
    tab.context.add_init_script(KEEP_SOCKET)
    tab.page.reload()
    expect(tab.card("Add a dataset")).to_contain_text("Up to")
    tab.page.get_by_label("Event files", exact=True).set_input_files(toy.folder / "events.csv")
    expect(tab.card("as understood")).to_contain_text("events kept")
    session = tab.page.evaluate("Bokeh.documents[0].roots()[0].id")

    logged = len(server.log())
    tab.context.set_offline(True)
    tab.page.evaluate("socket.close()")
    tab.comes_to(lambda: "Discarding session" in server.log()[logged:], True)
    with tab.page.expect_navigation():
        tab.context.set_offline(False)

    expect(tab.card("Add a dataset")).to_contain_text("events.csv")
    assert tab.page.evaluate("Bokeh.documents[0].roots()[0].id") != session
    for label in ("Time zone", "Name"):  # fields are drawn after the button, and push it down
        expect(tab.page.get_by_label(label, exact=True)).to_be_visible()
    tab.page.get_by_role("button", name="Build the dataset").click()
    expect(tab.card("Add a dataset")).to_contain_text("events was added")

    # Another visitor is told when it is renamed, and when it goes.
    other = Visit(browser, server.url, dataset="events", page="strikes").settle()
    tab.enter("Dataset name", "renamed")
    tab.page.get_by_role("button", name="Apply the changes").click()
    expect(other.page.get_by_role("alert")).to_contain_text("events is now called renamed")
    expect(tab.page.get_by_label("Dataset name")).to_have_value("renamed")
    expect(tab.card("Remove renamed")).to_be_visible()
    tab.page.get_by_role("button", name="Remove the dataset").click()
    tab.page.get_by_role("button", name="Yes, delete renamed").click()
    expect(other.page.get_by_role("alert")).to_contain_text("renamed was removed. Showing toy")
    assert (tab.errors, other.errors, server.faults(logged)) == ([], [], [])
    tab.close()
    other.close()
