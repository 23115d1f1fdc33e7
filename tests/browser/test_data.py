"""From dropped files to scores."""

import shutil
import uuid

import pytest
from playwright.sync_api import expect

from tests.support import real_data


@pytest.fixture
def name(shared_home):
    """A dataset name of this test's own. The server's other tests never see it afterwards."""
    unique = f"hail-{uuid.uuid4().hex[:8]}"
    yield unique
    for catalog in shared_home.glob("uploads/*/data_catalog.yaml"):
        if unique in catalog.read_text(encoding="utf-8"):
            shutil.rmtree(catalog.parent)
    for store in shared_home.glob(f"stores/{unique}-*"):
        shutil.rmtree(store) if store.is_dir() else store.unlink()


@pytest.mark.slow
def test_adding_the_hail_dataset_by_upload_gives_scores(visit, hail, name, tmp_path):
    folder = real_data("plains-hail")
    tab = visit(dataset="plains-hail", page="data", lag=200)
    page = tab.page
    events, weather = (page.get_by_label(f"{kind} files") for kind in ("Event", "Weather"))
    expect(tab.card("Add a dataset")).to_contain_text("Up to 2,000 MB")
    reference = tab.table("Kept and left out")

    with (tmp_path / "huge.nc").open("wb") as sparse:
        sparse.truncate(2_100_000_000)
    weather.set_input_files(tmp_path / "huge.nc")
    expect(page.get_by_role("alert").filter(has_text="the limit is 2,000 MB")).to_be_visible()

    # Padding makes the file come in several parts.
    padded = (folder / "hail_reports.csv").read_bytes().replace(b"\n", b" " * 900 + b"\n")
    hostile = padded.replace(b"om,", b"<img src=x onerror=fail()>,", 1)
    hostile = hostile.replace(b"slat,slon", b"plat,plon", 1)
    events.set_input_files({"name": "<b>hail.csv", "mimeType": "text/csv", "buffer": hostile})
    expect(tab.card("as understood")).to_contain_text("<b>hail.csv: no longitude or latitude")
    tab.choose("Longitude", "plon")
    tab.choose("Latitude", "plat")
    tab.enter("Time zone", "-06:00")
    expect(tab.card("as understood")).to_contain_text("2020-04-03 02:40:00")
    weather.set_input_files(sorted(folder.glob("era5/*.nc")))
    expect(tab.card("Check the variables")).to_contain_text("8 × 8 cells")
    expect(tab.card("Check the variables")).to_contain_text("60% of the events fall between 22")
    expect(page.get_by_label("Local time")).to_have_value("America/Chicago")
    tab.choose("Days start at", "00 UTC")
    expect(tab.card("Check the variables")).to_contain_text("by 6 hours, in days from 00 UTC")
    tab.enter("Word for one event", "hail report")
    tab.type("Name", name)
    page.get_by_role("button", name="Build the dataset").click()

    expect(tab.card(f"Sources of {name}")).to_contain_text("<b>hail.csv")
    assert tab.table("Kept and left out") == reference
    assert reference[0]["Number"] == "2,757"
    tab.go_to("Prediction")
    expect(tab.card("Scores on").locator("td").first).to_be_visible()
    assert tab.query()["dataset"] == name
    assert float(tab.table("Scores on")[0]["AUC"]) > 80


@pytest.mark.slow
@pytest.mark.parametrize("field", ["Name", "Time zone"])
def test_build_takes_what_was_typed_just_before(visit, toy, shared_home, name, field):
    tab = visit(page="data", height=1700)
    content = (toy.write().folder / "events.csv").read_bytes()
    files = [{"name": f"{name}.csv", "mimeType": "text/csv", "buffer": content}]
    files += [
        files[0] | {"name": f"z{n}.csv", "buffer": b"time,lon,lat" + n * b"\n"} for n in (1, 2)
    ]
    tab.page.get_by_label("Event files").set_input_files(files)
    button = tab.page.get_by_role("button", name="Build the dataset")
    expect(button).to_be_visible()
    tab.page.get_by_role("button", name="Remove z1.csv").dblclick(delay=100)
    expect(tab.card("Add a dataset")).not_to_contain_text("z1.csv")
    tab.settle().type(field, f"{name}-2" if field == "Name" else "+01:00")
    button.click()
    expect(tab.card(f"Sources of {name}{'-2' * (field == 'Name')}")).to_contain_text("z2.csv")
    (catalog,) = (c for c in shared_home.glob("uploads/*/*.yaml") if name in c.read_text("utf-8"))
    assert ("+01:00" in catalog.read_text("utf-8")) == (field == "Time zone")
