"""Fetching from the Data page and the Outlook, against stand-ins."""

from datetime import datetime

import pytest

from app.pages import page_class
from app.state import State
from tests.app.dropping import drop, statuses
from tests.fetch.hail_services import BOX, DAYS, hail_services
from tests.fetch.small_project import SmallProject, ecmwf_stand_in
from tests.support import press
from zdsub import open_dataset
from zdsub.fetch import ifs
from zdsub.uploads.storage import remove_dataset
from zdsub.workspace.dataset_registry import DatasetRegistry

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = SmallProject(tmp_path_factory.mktemp("project"))
    project.publish(project.folder / "ecmwf", "2026-07-14", 72)
    return project


@pytest.fixture
def ecmwf(project, monkeypatch):
    monkeypatch.setattr(ifs, "now", lambda: datetime(2026, 7, 14, 9))
    with ecmwf_stand_in(project.folder / "ecmwf") as server:
        yield server


@pytest.fixture
def opened(project, own_home, monkeypatch):
    def open_page(name, uploads="on"):
        monkeypatch.setenv("ZDSUB_UPLOADS", uploads)
        state = State(DatasetRegistry(project.catalog), "")
        page = page_class(name)(state)
        state.show_dataset(open_dataset("plain", project.catalog))
        page.enter()
        return page

    return open_page


def fill(form, *texts):
    for field, text in zip(form.fields, texts, strict=True):
        field.value = text


def test_the_latest_forecast_takes_the_map_until_it_is_removed_or_replaced(opened, ecmwf, project):
    page = opened("outlook")
    card, before = page.forecast.card, page.map.title
    assert ecmwf.requests == []
    press(card, "Latest forecast")
    assert "run of 2026-07-14 00 UTC, for 2026-07-14 to 2026-07-16" in card.message
    assert "Jul 2026" in page.map.title
    assert "Run: Tue 14 Jul 2026 00 UTC" in page.map.title
    assert "Weather: IFS." in page.map.caption
    assert "ECMWF" in page.map.caption
    press(card, "Remove the forecast")
    assert (page.map.title, card.buttons) == (before, ["Latest forecast"])

    zone, own = page.files.uploads.zones["weather"], (project.folder / "era5.nc").read_bytes()
    drop(zone, {"own.nc": own})
    press(card, "Latest forecast")
    assert statuses(zone) == {"own.nc": "not used: the latest forecast takes its place"}
    drop(zone, {"own.nc": own})
    assert (statuses(zone), card.buttons) == ({"own.nc": "in use"}, ["Latest forecast"])


def test_a_forecast_that_fails_leaves_the_map(opened, ecmwf):
    page = opened("outlook")
    before = page.map.title
    ecmwf.fail(403)
    press(page.forecast.card)
    assert "the request was refused" in page.forecast.card.message
    assert (page.map.title, page.forecast.card.buttons) == (before, ["Try again"])


def test_only_those_who_may_upload_may_fetch(opened, ecmwf, monkeypatch):
    assert not opened("outlook", "off").forecast.card.visible
    assert not opened("data", "off").fetching.card.visible
    cards = opened("outlook").forecast.card, opened("data").fetching.card
    monkeypatch.setenv("ZDSUB_UPLOADS", "off")
    for card in cards:
        press(card)
        assert card.message.startswith("Uploads are turned off")
    assert ecmwf.requests == []


@pytest.mark.slow
def test_a_fetched_dataset_is_an_upload_within_its_limits(opened, tmp_path, monkeypatch, own_home):
    page = opened("data")
    form, registry = page.fetching, page.state.registry
    with hail_services(tmp_path / "services") as services:
        fill(form, BOX, DAYS, "plain")
        press(form.card)
        assert "already a dataset called 'plain'" in form.card.message
        fill(form, BOX, DAYS, "plains")
        with monkeypatch.context() as patch:
            patch.setenv("ZDSUB_UPLOAD_MB", "1")
            press(form.card, "Check the size")
        assert "and the limit is 1 MB" in form.card.message
        press(form.card, "Try again")
        assert "will be downloaded" in form.card.message
        assert not list(own_home.glob("downloads/*/*"))

        services.lightning.fail(403, "2021", after=1)
        press(form.card, "Fetch and build")
        assert "refused" in form.card.message
        assert not list(own_home.glob("uploads/*/*"))
        services.lightning.faults.clear()
        press(form.card, "Try again")
    assert form.card.message == "plains was added, and all the pages now show it."
    assert page.state.dataset == "plains"
    entry = registry.entries()[0]["plains"]
    assert (entry.is_upload, entry.spec.form, len(entry.spec.credits)) == (True, "additive", 2)
    remove_dataset(registry, entry)
    assert not list(own_home.glob("uploads/*/*"))
