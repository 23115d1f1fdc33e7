"""`zdsub predict --weather`."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import zdsub
from tests.support import DATA, real_data
from tests.toy import LAT, LON, Toy


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A toy with a derived covariate and two kinds of terrain, and its saved model."""
    toy = Toy(tmp_path_factory.mktemp("trained") / "toy")
    soil = np.random.default_rng(0).random((3, 4))
    xr.DataArray(soil, {"lat": LAT, "lon": LON}, name="soil").to_netcdf(toy.folder / "soil.nc")
    toy.entry["covariates"] |= {
        "height": {"builtin": "altitude"},
        "soil": {"path": "soil.nc", "variable": "soil"},
        "both": {"product": ["cape", "warmth"]},
    }
    toy.model = zdsub.fit_dataset(toy.write().open(), "summer")
    toy.model.save(toy.folder / "model.json")
    toy.forecast = toy.weather.sel(time=slice("2014-07-01", "2014-07-02"))
    return toy


@pytest.fixture
def run(trained, zdsub_command, tmp_path):
    def predict(weather, *options, out="out.nc", status=0):
        weather.to_netcdf(tmp_path / "forecast.nc")
        given = ("--model", trained.folder / "model.json", "--weather", tmp_path / "forecast.nc")
        return zdsub_command("predict", *given, *options, "--out", tmp_path / out, status=status)

    return predict


def assert_as_dataset(trained, path, rtol=1e-7):
    wanted = trained.model.predict(trained.open(), years=[["2014-07-01", "2014-07-02"]])
    wanted = wanted.sort_values("time", kind="stable")
    for name in ("expected", "probability"):
        assert_allclose(xr.load_dataset(path)[name].values.ravel(), wanted[name], rtol=rtol)


def test_new_weather_gives_the_numbers_of_a_dataset(trained, run, tmp_path):
    assert run(trained.forecast).stderr == ""
    assert_as_dataset(trained, tmp_path / "out.nc")

    weather = trained.model.open_weather(tmp_path / "fore*.nc")
    days = trained.model.predict(weather, daily=True)
    assert days["count"].isna().all()
    assert_allclose(
        xr.load_dataset(tmp_path / "out.nc").daily_probability.values.ravel(), days["probability"]
    )
    folder = weather.folder
    del weather
    assert not folder.exists()


def test_other_names_and_units_are_mapped(trained, run, tmp_path):
    forecast = trained.forecast.rename(cape="energy")
    forecast["warmth"] = (forecast.warmth - 273.15).assign_attrs(units="degC")
    refusal = run(forecast, status=2).stderr
    assert re.search("lacks what the model needs: 'cape'.*files hold: energy, warmth", refusal)
    assert "warmth: converted from degC" in run(forecast, "--variable", "cape=energy").stderr
    assert_as_dataset(trained, tmp_path / "out.nc", rtol=1e-4)


@pytest.mark.parametrize(
    ("change", "status", "message"),
    [
        (lambda w: w.assign(cape=w.cape.assign_attrs(units="mm")), 2, "cape is in mm"),
        (lambda w: w.assign(cape=w.cape.drop_attrs()), 0, "the files state no units"),
        (
            lambda w: w.assign(warmth=w.warmth.copy(data=w.warmth + 60)),
            0,
            "far outside .* 8 periods",
        ),
        (lambda w: w.isel(lon=[0, 2], lat=[0, 2]), 0, "resolution of 0.2°.* trained at 0.1°"),
        (lambda w: w.isel(lon=[0, 1]), 0, "covers 50.0% of the voxels"),
        (lambda w: w.assign_coords(lon=w.lon + 40), 2, "grid"),
        (lambda w: w.assign_coords(time=w.time + pd.Timedelta(days=61)), 0, "no model: fall"),
        (lambda w: w.assign_coords(time=w.time + pd.Timedelta(days=99)), 2, "no model: fall"),
    ],
)
def test_unsuitable_weather_gets_a_message(trained, run, tmp_path, change, status, message):
    assert re.search(message, run(change(trained.forecast), status=status).stderr)
    assert (tmp_path / "out.nc").exists() == (status == 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--variable", "cap=x"), "nothing called 'cap'"),
        (("--variable", "cape"), "names no variable"),
        (("--weather", "nowhere/*.grib"), "nowhere"),
        (("toy",), "either a dataset or --weather"),
        (("--method", "clrl"), "is for fitting"),
    ],
)
def test_wrong_options_are_named(trained, run, options, cause):
    assert cause in run(trained.forecast, *options, status=2).stderr


def test_a_day_that_lacks_a_period_has_no_daily_values(trained, run, tmp_path):
    run(trained.forecast.isel(time=slice(2, None)))
    written = xr.load_dataset(tmp_path / "out.nc")
    assert written.daily_total.isnull().values.tolist() == [True, False]
    assert written.daily_total[1] == pytest.approx(float(written.expected[2:].sum()))
    assert written.daily_total_low[1] < written.daily_total[1] < written.daily_total_high[1]


def test_a_folder_gets_a_map_for_each_period_and_a_page(trained, run, tmp_path):
    run(trained.forecast.isel(time=slice(4)), out="site")
    names = {f"outlook-2014-07-01T{hour:02}.png" for hour in (0, 6, 12, 18)}
    assert {path.name for path in (tmp_path / "site").iterdir()} == {
        *names,
        "outlook-2014-07-01.png",
        "index.html",
        "outlook.nc",
    }
    assert len({(tmp_path / "site" / name).read_bytes() for name in names}) == 4
    page, written = (
        (tmp_path / "site" / "index.html").read_text(),
        xr.load_dataset(tmp_path / "site" / "outlook.nc"),
    )
    assert all(f'href="{name}?' in page for name in names)
    assert f">{float(written.daily_probability.max()):.0%}<" in page
    assert "not been verified on real forecasts" in page
    assert "up to 46 days" in run(trained.weather, out="site", status=2).stderr


def test_a_model_of_format_1_gives_counts_and_says_what_it_lacks(toy, zdsub_command, tmp_path):
    model = ("predict", "--model", DATA / "format-1" / "strata.json", "--out", tmp_path / "out.nc")
    assert "without probabilities" in zdsub_command(*model, *toy.write().arguments).stderr
    written = xr.load_dataset(tmp_path / "out.nc")
    assert written.expected.sum() > 0
    assert "probability" not in written
    refusal = zdsub_command(*model, "--weather", toy.folder / "weather.nc", status=2).stderr
    assert "without its grid" in refusal


def test_hail_from_a_folder_equals_the_dataset(hail, zdsub_command, tmp_path):
    zdsub_command("fit", "plains-hail", "--form", "additive", "--save", tmp_path / "model.json")
    model, glob = (
        ("predict", "--model", tmp_path / "model.json"),
        real_data("plains-hail/era5") / "*_2021_05.nc",
    )
    printed = zdsub_command(
        *model, "--weather", glob, "--out", tmp_path / "new.nc", "--json"
    ).stdout
    assert json.loads(printed)["warnings"] == []
    zdsub_command(
        *model, "plains-hail", "--test", "2021-05-01..2021-05-31", "--out", tmp_path / "old.nc"
    )
    assert xr.load_dataset(tmp_path / "new.nc").equals(xr.load_dataset(tmp_path / "old.nc"))


def test_a_forecast_run_in_grib_is_read_by_its_steps(toy, zdsub_command, tmp_path):
    """The model knows an analysis under other names. cfgrib gives the forecast's true values."""
    folder, shift = real_data("meteonet"), pd.Timedelta(days=31)
    toy.weather = toy.weather.assign_coords(time=toy.weather.time - shift)
    toy.weather["cape"] = (toy.weather.cape / 400).assign_attrs(units="mm")
    toy.events["time"] -= shift
    toy.entry["covariates"]["cape"]["aggregate"] = "sum"
    model = zdsub.fit_dataset(toy.write().open(), "spring")
    model.save(tmp_path / "model.json")
    files = [folder / f"arpege_{name}_SE_20180501000000.grib" for name in ("2m", "PRECIP")]
    given = ("--weather", files[0], "--weather", files[1], "--variable", "warmth=t2m,cape=tp")
    zdsub_command(
        "predict", "--model", tmp_path / "model.json", *given, "--out", tmp_path / "out.nc"
    )

    written = xr.load_dataset(tmp_path / "out.nc")
    assert list(written.time.values) == list(pd.date_range("2018-05-01", periods=4, freq="6h"))
    warmth, rain = (
        xr.load_dataset(path, engine="cfgrib", indexpath="")
        .interp(longitude=LON[1], latitude=LAT[1])
        .assign_coords(step=lambda each: each.step // np.timedelta64(1, "h"))
        for path in files
    )
    fallen = max(float(rain.tp.sel(step=18) - rain.tp.sel(step=12)), 0)
    table = {
        "cape": [np.sqrt(fallen)],
        "warmth": [float(warmth.t2m.sel(step=slice(12, 17)).mean())],
    }
    wanted = model.fits["spring", 12].predict(table, 6 * float(written.cell_area[1, 1]))
    assert written.expected[2, 1, 1] == pytest.approx(wanted.item(), rel=1e-3)
