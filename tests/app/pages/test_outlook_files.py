"""Which files the Outlook uses, and what its map and its "Why" call things."""

import json

import numpy as np
import pytest

import zdsub
from tests.app.dropping import drop, remove, statuses
from tests.test_caveats import opened
from zdsub.figures.outlook_wording import percent_text
from zdsub.sites.site_list import locate_site

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")


@pytest.fixture
def page(gappy, own_home, monkeypatch):
    monkeypatch.setenv("ZDSUB_UPLOADS", "on")
    return opened(gappy, "outlook", {"season": "summer", "period": 12})


def saved(page, folder, **options):
    zdsub.fit_dataset(page.state.data, "summer", 12, **options).save(folder / "model.json")
    return (folder / "model.json").read_bytes()


def forecast(gappy, factor=1):
    day = gappy.weather.sel(time="2014-07-20")
    return bytes(day.assign(cape=day.cape * factor).to_netcdf(engine="scipy"))


def shown(page):
    return page.why.exhibit.rows.to_dict()


def test_the_model_that_was_dropped_last_is_used_and_named(page, tmp_path):
    zone, seen = page.files.uploads.zones["model"], []
    models = {"a.json": saved(page, tmp_path), "b.json": saved(page, tmp_path, without=["cape"])}
    for name in ("a.json", "b.json", "a.json"):
        drop(zone, {name: models[name]})
        seen.append(shown(page))
    assert seen[0] == seen[2] != seen[1]
    assert page.map.caption.startswith("Model: a.json, trained on toy. Weather: that of toy.")
    assert "a.json" in page.map.exhibit.footer
    assert page.files.in_use == "the model a.json"
    drop(zone, {"c.json": b"{}"})
    assert statuses(zone) == {
        "a.json": "not used: a later model takes its place",
        "b.json": "not used: a later model takes its place",
        "c.json": "not used: it cannot be read",
    }
    remove(zone, "c.json")
    remove(zone, "a.json")
    assert (shown(page), statuses(zone)) == (seen[1], {"b.json": "in use"})
    remove(zone, "b.json")
    assert (page.files.in_use, "Model:" in page.map.caption) == ("", False)


def test_the_weather_that_was_dropped_last_is_used_and_named(page, gappy):
    zone, seen = page.files.uploads.zones["weather"], []
    runs = {"a.nc": forecast(gappy), "b.nc": forecast(gappy, 0.5)}
    for name in ("a.nc", "b.nc", "a.nc"):
        drop(zone, {name: runs[name]})
        seen.append(shown(page))
        assert f"Weather: {name}." in page.map.caption
        assert f"new weather: {name} " in page.map.exhibit.footer
    assert seen[0] == seen[2] != seen[1]
    assert [status[:8] for status in statuses(zone).values()] == ["in use", "not used"]
    assert page.files.in_use == "the weather a.nc"
    assert "a.nc and b.nc give other values" in " ".join(page.map.exhibit.notes)
    drop(zone, {"notes.txt": b"Read me."})
    assert statuses(zone)["notes.txt"] == "not used: it cannot be read"


def test_real_weather_is_not_called_simulated_though_its_model_is(page, gappy, tmp_path):
    text = json.dumps(json.loads(saved(page, tmp_path)))
    content = text.replace('"simulated": false', '"simulated": true').encode()
    drop(page.files.uploads.zones["model"], {"m.json": content})
    drop(page.files.uploads.zones["weather"], {"run.nc": forecast(gappy)})
    assert page.map.caption.startswith(
        "Model: m.json, trained on toy (simulated). Weather: run.nc."
    )
    assert page.map.exhibit.footer.startswith("Simulated training data · new weather: run.nc")


def test_why_does_not_call_the_baseline_of_a_square_root_its_mean(page):
    rows = page.why.exhibit.rows
    label = page.state.data.covariates["cape"].label
    (baseline,) = rows[rows["Covariate"].str.lower().str.startswith(label.lower())]["Baseline"]
    roots = page.state.data.voxels("summer", 12).query("time.dt.year == 2013")["cape"]
    assert float(baseline) == pytest.approx(roots.mean() ** 2, abs=0.5)
    assert float(baseline) < np.mean(roots**2) - 1
    assert f"except for {label}" in page.why.caption


def test_the_sites_page_reads_and_writes_the_place_that_why_names(page):
    place = page.why.title.partition(" at ")[2].removesuffix("?")
    assert locate_site(place, page.state.data.grid).name == place


def test_a_percentage_stays_in_its_class_of_the_legend():
    texts = [percent_text(each) for each in (0.014, 0.016, 0.01999, 0.02, 0.148, 0.2, 0.7499)]
    assert texts == ["1%", "1.6%", "1.9%", "2%", "14.8%", "20%", "74.9%"]
