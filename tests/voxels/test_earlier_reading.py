"""A store that an earlier release built opens as it is, says so, and can be renewed."""

import json
import re
import shlex

import pandas as pd
import pytest

import zdsub
from app.wording import on_page
from tests.support import DATA, press
from tests.uploads.test_managing import upload
from zdsub.voxels.manifest import read_manifest
from zdsub.workspace.dataset_registry import DatasetRegistry

pytestmark = pytest.mark.usefixtures("own_home")


def make_earlier(folder, misread=lambda events: events):
    manifest = json.loads((folder / "manifest.json").read_bytes())
    del manifest["reading"]
    (folder / "manifest.json").write_text(json.dumps(manifest))
    misread(pd.read_parquet(folder / "events.parquet")).to_parquet(folder / "events.parquet")


def late(events):
    return events.assign(time=events["time"] + pd.Timedelta("9h"))


def changes(sentences):
    return [each for each in sentences if "than in the earlier" in each or "differs" in each]


@pytest.mark.parametrize(
    ("misread", "said"),
    [
        (late, "on average 9.0 h earlier"),
        (lambda events: events.assign(lon=events["lon"].round(2)), "other times or places"),
        (lambda events: events[:100], "100 events became"),
        (lambda events: events[::-1], None),
    ],
)
def test_the_notice_says_how_to_renew_it(toy, zdsub_command, misread, said):
    make_earlier(toy.write().open().folder, misread)
    listed = zdsub_command("list", "--catalog", toy.catalog)
    assert "built by an earlier release" in listed.stdout
    with pytest.warns(zdsub.ZdsubWarning) as caught:
        zdsub.open_dataset("toy", toy.catalog)
    notice = str(caught[-1].message)
    assert notice in listed.stderr

    command = shlex.split(re.search("`zdsub (.*)`", notice)[1])
    renewed = zdsub_command(*command, "--catalog", toy.catalog).stderr
    assert notice not in renewed
    assert [said in each for each in changes(renewed.splitlines())] == [True] * bool(said)
    assert not changes([zdsub_command(*command, "--catalog", toy.catalog).stderr])


@pytest.mark.parametrize("misread", [late, lambda events: events])
def test_an_edit_says_whether_it_moves_events(toy, zdsub_command, misread):
    upload(toy.write())
    make_earlier(DatasetRegistry(toy.catalog).open("mine").folder, misread)
    edit = ("edit", "mine", "--catalog", toy.catalog)
    assert "zdsub build mine --force" in zdsub_command(*edit, "--form", "additive").stderr
    said = zdsub_command(*edit, "--bounds", "2,45,2.2,45.3").stderr
    assert bool(changes([said])) == (misread is late)


def test_a_change_of_settings_gets_a_note_and_more_days_get_none(toy):
    whole = toy.events
    toy.events = whole[whole["time"] < "2014"]
    toy.write().open()
    toy.events = whole[(whole["time"] < "2014") | (whole["time"] > "2014-06-05")]
    assert not changes(toy.write().open().manifest.build_report.notes)
    toy.entry["events"]["timezone"] = "+00:30"
    dataset = toy.write().open()
    assert changes(dataset.manifest.build_report.notes)
    assert not changes(dataset.warnings)


def test_a_server_takes_up_the_renewed_store(toy, zdsub_command):
    make_earlier(toy.write().open().folder, late)
    registry = DatasetRegistry(toy.catalog)
    earlier = registry.open("toy")
    assert registry.open_if_quick(registry.entry("toy")) is earlier
    zdsub_command("build", *toy.arguments, "--force")
    assert registry.open_if_quick(registry.entry("toy")) is None
    assert registry.open("toy").key != earlier.key


@pytest.mark.slow
def test_the_data_page_renews_an_upload(toy, monkeypatch):
    from tests.app.pages.test_data_advice import open_page, text_of

    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    upload(toy.write())
    make_earlier(DatasetRegistry(toy.catalog).open("mine").folder, late)
    page = open_page(toy, "mine")
    assert "read by an earlier release" in text_of(page.cards[1])
    press(page.renewal)
    assert "9.0 h earlier" in text_of(page.cards[1])
    assert not page.renewal.visible


def test_a_page_leaves_out_the_keys_that_an_old_warning_names():
    warning = read_manifest(DATA / "format-1" / "store", "toy").build_report.warnings[0]
    assert "otherwise active. If nothing was recorded then, list" in warning
    assert on_page(warning).startswith("No event in 2013-08")
    assert "observed" not in on_page(warning)


@pytest.mark.parametrize("order", [1, -1])
def test_a_catalog_has_one_store_through_a_link(toy, tmp_path, order):
    (link := tmp_path / "link [1]").symlink_to(toy.write().folder)
    catalogs = [toy.catalog, link / toy.catalog.name][::order]
    first, second = (DatasetRegistry(each).open("toy") for each in catalogs)
    assert first.folder == second.folder
    toy.events = toy.events[1:]
    toy.write()
    assert len(DatasetRegistry(catalogs[1]).open("toy").events()) == len(toy.events)
