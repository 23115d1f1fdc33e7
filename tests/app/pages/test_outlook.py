import base64
import json
from datetime import date

import pandas as pd
import pytest

import zdsub
from app.pages.outlook import OutlookPage
from app.shell import Shell
from app.state import State
from tests.support import DATA, press, type_date
from zdsub.workspace.dataset_registry import DatasetRegistry


@pytest.fixture
def page(gappy, own_home, monkeypatch):
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    state = State(DatasetRegistry(gappy.catalog), {"season": "summer", "period": "12"})
    opened = OutlookPage(state)
    state.show_dataset(gappy.open())
    opened.enter()
    return opened


def drop(page, kind, path):
    data = base64.b64encode(path.read_bytes()).decode()
    part = {"kind": "part", "name": path.name, "offset": 0, "data": data, "last": True}
    assert [page.files.uploads.zones[kind].answer(each) for each in (part, {"kind": "done"})] == [
        "",
        "",
    ]


def test_steps_jumps_and_training_days(page):
    type_date(page.date, "2014-06-01")
    assert page.map.notes == []
    page._step(-1)
    assert page.state.query()["date"] == "2013-07-31"
    assert "trained on this day" in page.map.notes[0]
    assert "grey the days that trained" in page.totals.caption

    page.jump.value = miss = next(each for each in page.jump.options if each.startswith("Miss"))
    assert miss.removeprefix("Miss: ").split(" (")[0] in page.map.title
    page._pick_from_chart(3.2, 0)
    assert page.state.date == date(2014, 6, 4)
    type_date(page.date, "2014-12-01")
    assert page.state.date == date(2014, 7, 31)
    assert "no weather on 2014-12-01" in page.map.notes[0]
    assert page.later.disabled


def test_a_dropped_model_replaces_the_sidebars_until_it_is_removed(page, gappy, tmp_path):
    before = page.map.title
    drop(page, "model", gappy.folder / "events.csv")
    assert "events.csv" in page.map.message
    drop(page, "model", DATA / "format-1" / "strata.json")
    assert page.map.title.startswith("Expected")
    assert "without probabilities" in page.map.notes[-1]
    assert "Remove your files" in page.scores.message
    assert page.files.card.formats == []  # the sidebar's model is not the map's
    zone = page.files.uploads.zones["model"]
    zone.answer({"kind": "remove", "keys": [row["key"] for row in zone.dropped]})
    assert page.map.title == before


@pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")
def test_a_dropped_model_is_bounded_by_cells_and_time(page, gappy, tmp_path, monkeypatch):
    zdsub.fit_dataset(gappy.open(), "summer", 12).save(small := tmp_path / "small.json")
    content = json.loads(small.read_bytes())
    content["origin"]["grid"] |= {"n_lon": 2500, "n_lat": 2500, "lon_step": 1e-4, "lat_step": 1e-4}
    (large := tmp_path / "large.json").write_text(json.dumps(content))
    drop(page, "model", large)
    assert "6,250,000 cells, and the limit here is 250,000" in page.map.message

    monkeypatch.setattr("app.pages.outlook_files._LONGEST_READING_SECONDS", 0)
    drop(page, "model", small)
    drop(page, "weather", gappy.folder / "weather.nc")
    assert "Send fewer days" in page.map.message


def test_dropped_weather_with_another_name_leaves_the_shared_date_alone(page, gappy, tmp_path):
    day, forecast = page.state.date, gappy.weather.sel(time="2014-07-20").rename(cape="buoyancy")
    forecast.assign_coords(time=forecast.time + pd.Timedelta(days=3 * 365)).to_netcdf(
        tmp_path / "run.nc"
    )
    drop(page, "weather", tmp_path / "run.nc")
    assert "“Other names: cape=NAME”" in page.map.message
    page.files.variables.value = "cape=buoyancy"
    assert "19 Jul 2017, 12–18 UTC" in page.map.title
    assert page.state.date == day
    folder = page.files.uploads.upload.folder
    page.files.uploads.clear()
    assert not folder.exists()


@pytest.mark.slow
def test_the_banner_and_the_report_follow_the_dropped_files(
    catalog, demo, gappy, tmp_path, monkeypatch
):
    """The sidebar's dataset is simulated, and the files are not."""
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    monkeypatch.setattr("zdsub.report.document.export", lambda *_: b"")
    zdsub.fit_dataset(gappy.open(), "summer", 12).save(tmp_path / "mine.json")
    gappy.weather.sel(time="2014-07-20").to_netcdf(tmp_path / "run.nc")
    shell = Shell(State(DatasetRegistry(catalog), {"page": "outlook"}))
    assert "Simulated" in shell._banner.object
    drop(shell._visible, "model", tmp_path / "mine.json")
    drop(shell._visible, "weather", tmp_path / "run.nc")
    assert "Simulated" not in shell._banner.object
    assert "the model mine.json and the weather run.nc" in shell._banner.object

    shell._report.pages.value = ["outlook"]
    press(shell._report._card)
    assert "20 Jul 2014" in shell._report._card.file("HTML")()[1].decode()
    shell.state.choose(page="data")
    assert "Simulated" in shell._banner.object
    shell._pages["outlook"].files.uploads.clear()
