"""`Dataset.to_xarray`, and a dataset's summary in a notebook."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import DATA
from zdsub.catalog.loader import load_catalog
from zdsub.errors import InputError, StoreError
from zdsub.voxels.dataset import Dataset


def assert_has_the_voxels(dataset):
    grid, voxels = dataset.to_xarray(), dataset.voxels().sort_values(["time", "lat", "lon"])
    names = ["count", *dataset.covariates]
    assert list(grid.data_vars) == names
    rows = grid[names].to_dataframe(["time", "lat", "lon"]).dropna(subset="count").reset_index()
    rows["time"] = rows["time"].dt.tz_localize("UTC")
    for name in names:
        if transform := grid[name].attrs.get("transform_in_model"):
            rows[name] = getattr(np, transform)(rows[name])
    for name in ("time", "lat", "lon", *names):
        np.testing.assert_array_equal(rows[name], voxels[name], name)
    return grid


@pytest.mark.parametrize(("day_start", "days_per_chunk"), [(0, 31), (12, 31), (-6, 8)])
def test_it_has_the_voxels_and_their_gaps(toy, monkeypatch, tmp_path, day_start, days_per_chunk):
    monkeypatch.setattr("zdsub.voxels.build.days_per_chunk", lambda grid: days_per_chunk)
    toy.weather = toy.weather.drop_sel(time=pd.date_range("2013-06-08", periods=11, freq="6h"))
    toy.weather.cape[5:9, 0, 0] = np.nan
    toy.entry["events"]["observed"] = [["2013-06-01", "2014-07-15"]]
    toy.entry["covariates"]["height"] = {"builtin": "altitude"}
    toy.entry["day_start"] = day_start
    grid = assert_has_the_voxels(toy.write().open())
    for name in ("time", "cape"):
        np.testing.assert_array_equal(grid[name], toy.weather[name])
    assert grid["count"].sel(time="2014-07-20").isnull().all()
    assert grid["height"].dims == ("lat", "lon")
    assert (grid["cape"].units, grid["lat"].units) == ("J kg-1", "degrees_north")

    grid.to_netcdf(tmp_path / "all.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "all.nc", decode_coords="all"), grid)


@pytest.mark.parametrize("number", [1, 2])
def test_released_stores(number):
    folder = DATA / f"format-{number}"
    ((name, spec),) = load_catalog(folder / "data_catalog.yaml").datasets.items()
    dataset = Dataset(name, spec, folder / "store")
    assert dataset.manifest.format == number
    assert_has_the_voxels(dataset)


def test_nothing_is_read_before_it_is_used_and_a_lost_chunk_is_no_gap(toy):
    dataset = toy.write().open()
    shutil.rmtree(dataset.path / "cape" / "c" / "0")
    cape = dataset.to_xarray()["cape"]
    assert cape.sel(time="2014").notnull().all()
    with pytest.raises(StoreError, match="damaged"):
        cape.load()


def test_an_empty_list_of_years_is_refused(toy):
    with pytest.raises(InputError, match="years names no day"):
        toy.write().open().voxels(years=[])


def test_simulated_data_say_so(toy):
    toy.entry["title"] = "A <b> valley"
    dataset = toy.write().open()
    html = dataset._repr_html_()
    for words in ("A &lt;b&gt; valley", "4 × 3 cells", f"{len(toy.events):,} in", "J kg⁻¹", "122,"):
        assert words in html
    assert "Simulated" not in html + dataset.to_xarray().title
    dataset.simulated = True
    assert "Simulated" in dataset._repr_html_()
    assert dataset.to_xarray().title == "Simulated data: A <b> valley"
