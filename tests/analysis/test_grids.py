"""`Model.predict_grid`, weather from xarray, and a model's summary in a notebook."""

import copy
import gc
import tempfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import zdsub
from tests.support import DATA, real_data
from tests.toy import Toy
from zdsub import ZdsubError, ZdsubWarning

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("grids") / "toy")
    toy.weather.cape[300:310, 0, 0] = np.nan
    toy.entry["day_start"] = 12
    return toy.write()


@pytest.fixture(scope="module")
def model(files):
    zdsub.fit_dataset(files.open(), "summer", within=12).save(files.folder / "model.json")
    return zdsub.load_model(files.folder / "model.json")


@pytest.fixture
def days(files):
    return files.weather.sel(time=slice("2014-06-14 12:00", "2014-06-18 06:00"))


def assert_is_file(grid, path):
    written = xr.load_dataset(path)
    written.attrs["history"] = grid.attrs["history"]  # the time of writing
    xr.testing.assert_identical(grid, written)


@pytest.mark.parametrize("period", ["all", 18])
def test_a_datasets_grid_is_the_commands_file(files, model, zdsub_command, tmp_path, period):
    flags = ("--model", files.folder / "model.json", "--period", period)
    zdsub_command("predict", *files.arguments, *flags, "--out", tmp_path / "cli.nc")
    grid = model.predict_grid(files.open(), period=period)
    assert grid["expected"].chunks and "probability_within" in grid
    assert ("daily_total" in grid) == (period == "all")
    assert_is_file(grid, tmp_path / "cli.nc")
    grid.to_netcdf(tmp_path / "ours.nc")
    assert_is_file(grid, tmp_path / "ours.nc")
    grid.isel(lat=[0], time=[1, 2]).to_netcdf(tmp_path / "part.nc")
    assert "_FillValue" not in xr.load_dataset(tmp_path / "ours.nc", decode_cf=False).lat.attrs

    table = model.predict(files.open(), period=period).sort_values(["time", "lat", "lon"])
    cells = grid["expected"].to_series().dropna()
    np.testing.assert_array_equal(cells, table["expected"])
    assert (cells.index.get_level_values("time") == table["time"].dt.tz_localize(None)).all()


def test_weather_in_files_or_xarray_gives_the_commands_file(
    files, model, days, zdsub_command, tmp_path
):
    path, names = tmp_path / "run.nc", {"cape": "energy"}
    given = days.rename(names).assign(warmth=(days.warmth - 273.15).assign_attrs(units="degC"))
    given.to_netcdf(path)
    flags = ("--model", files.folder / "model.json", "--variable", "cape=energy")
    zdsub_command("predict", *flags, "--weather", path, "--out", tmp_path / "cli.nc")
    assert_is_file(model.predict_grid(path, variables=names), tmp_path / "cli.nc")
    written = xr.load_dataset(tmp_path / "cli.nc")
    with xr.open_dataset(path) as lazy:
        for each in (given, lazy, lazy.chunk(time=3)):
            grid = model.predict_grid(each, variables=names)
            xr.testing.assert_equal(grid, written)
            assert grid.attrs["comment"] == written.attrs["comment"]
            assert grid.attrs["title"].endswith("the xarray weather")
    tables = (model.predict(model.open_weather(each, names)) for each in (given, path))
    pd.testing.assert_frame_equal(*tables)


def test_a_datasets_own_arrays_serve_as_weather(files, model):
    dataset = files.open()
    again = model.predict_grid(dataset.to_xarray(), years=2014)
    xr.testing.assert_equal(again, model.predict_grid(dataset))


def test_weather_that_the_model_does_not_use_is_never_read(model, days):
    def refuse(block):
        raise AssertionError("read")

    other = days.cape.chunk()
    other.data = other.data.map_blocks(refuse, meta=np.empty((0, 0, 0), "f4"))
    assert model.predict_grid(days.assign(other=other)).sizes["day"] == 4


@pytest.mark.parametrize("name", ["expected", "cape"])
def test_the_temporary_files_last_as_long_as_their_last_reader(
    model, days, tmp_path, monkeypatch, name
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    grid = model.predict_grid(days) if name == "expected" else model.open_weather(days).to_xarray()
    total, derived = float(grid[name].sum()), (2 * copy.deepcopy(grid)[name]).sum()
    grid.close()
    del grid
    gc.collect()
    assert len(list(tmp_path.iterdir())) == 1
    assert float(derived) == pytest.approx(2 * total) and total > 0
    del derived
    gc.collect()
    assert list(tmp_path.iterdir()) == []


def test_lost_units_are_pointed_out_at_the_users_line(model, days):
    for use in (model.predict_grid, model.open_weather):
        with pytest.warns(ZdsubWarning) as caught:
            use(days.assign(warmth=days.warmth.drop_attrs()))
        assert "warmth: the weather has no `units` attribute, so K is" in str(caught[0].message)
        assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize("method", ["predict", "predict_grid"])
def test_nothing_to_predict_is_explained(files, model, days, method, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    predict = getattr(model, method)
    with pytest.raises(ZdsubError, match="years names no day"):
        predict(files.open(), years=[])
    with pytest.raises(ZdsubError, match=r"2014-06-14 to 2014-06-17, and has no day in 2020\."):
        predict(model.open_weather(days), years=2020)
    winter = days.assign_coords(time=days.time + np.timedelta64(200, "D"))
    with pytest.raises(ZdsubError, match="applied to summer, and none of the weather from 2014-12"):
        predict(model.open_weather(winter))
    gc.collect()
    assert not list(tmp_path.glob("zdsub-prediction-*"))


def test_wrong_data_is_refused(files, model, days):
    with pytest.raises(ZdsubError, match="variables is for weather"):
        model.predict_grid(files.open(), variables={"cape": "energy"})
    for wrong in (None, [days, days], days.to_dataframe()):
        with pytest.raises(ZdsubError, match=r"one xarray\.Dataset of weather, not"):
            model.predict_grid(wrong)
    with pytest.raises(ZdsubError, match="lacks what the model needs: 'warmth'"):
        model.predict_grid(days["cape"])


@pytest.mark.slow
def test_real_era5_from_open_mfdataset_gives_the_datasets_numbers(hail):
    model = zdsub.fit_dataset(hail, "summer")
    paths = sorted((real_data("plains-hail") / "era5").glob("*2021_0[678].nc"))
    with xr.open_mfdataset(paths, join="outer", compat="no_conflicts") as era5:
        found = model.predict_grid(era5)
    xr.testing.assert_allclose(found, model.predict_grid(hail), rtol=1e-5)


def test_a_notebook_shows_a_models_strata_settings_and_warnings():
    model = zdsub.load_model(DATA / "format-2" / "linear.json")
    html = model._repr_html_()
    for words in ("Model of valley", "18–24 UTC", "wclrl", "Only 18 voxels with events"):
        assert words in html
    assert "Simulated" not in html
    model.origin.simulated = True
    assert "Simulated" in model._repr_html_()
    assert "Strata of" in zdsub.load_model(DATA / "format-1" / "strata.json")._repr_html_()
