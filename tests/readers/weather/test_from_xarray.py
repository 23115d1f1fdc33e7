"""Weather in xarray is read as the same weather in a file is, directly and once it is written."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.readers.weather.making import GRID, START, at, expected, read_all, series, weather
from tests.support import real_data
from zdsub.catalog.covariates import CovariateSpec
from zdsub.errors import InputError
from zdsub.readers.weather import limits
from zdsub.readers.weather.fields import Window
from zdsub.readers.weather.files import scan_file
from zdsub.readers.weather.from_xarray import scan_weather, write_weather
from zdsub.readers.weather.source import CovariateSource, choose_fields

PACKED = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 140.0, "_FillValue": -32767}
OPENINGS = [{}, {"decode_cf": False}, {"decode_coords": "all", "chunks": {}}]


def covariate(fields, name="x", **keys):
    spec = CovariateSpec(path="unused", **keys)
    return CovariateSource(name, choose_fields(name, spec, fields), spec)


@pytest.fixture(params=["direct", "written"])
def fields_of(request, tmp_path):
    def written(dataset):
        [path] = write_weather(dataset, tmp_path / "written")
        return scan_file(path, tmp_path / "scratch")

    return scan_weather if request.param == "direct" else written


@pytest.mark.parametrize("opening", OPENINGS, ids=str)
def test_packed_totals_with_bounds_and_bad_values_equal_the_files(fields_of, tmp_path, opening):
    made = weather(cell_methods="time: sum", units="mm", valid_range=np.int16([-2000, 2000]))
    made["x"][3, 0, 0], made["x"][8, 1, 1] = np.nan, 300
    made["spans"] = ("time", "ends"), np.column_stack([at(*range(12)), at(*range(1, 13))])
    made["time"].attrs["bounds"] = "spans"
    made["time"].encoding["units"] = "hours since 2020-01-01"
    made.to_netcdf(tmp_path / "a.nc", encoding={"x": PACKED})
    wanted = read_all(covariate(scan_file(tmp_path / "a.nc", tmp_path)))
    assert np.isnan(wanted).sum() == 2 and len(wanted) == 2
    with xr.open_dataset(tmp_path / "a.nc", **opening) as opened:
        np.testing.assert_array_equal(read_all(covariate(fields_of(opened))), wanted)


def test_a_valid_range_from_the_scipy_engine_keeps_its_numbers(fields_of, tmp_path):
    made = weather(valid_range=np.float32([-2000, 2000]))
    made.to_netcdf(tmp_path / "a.nc", engine="scipy")
    wanted = read_all(covariate(scan_file(tmp_path / "a.nc", tmp_path)))
    opened = xr.load_dataset(tmp_path / "a.nc", engine="scipy")
    assert np.isfinite(wanted).all()
    np.testing.assert_array_equal(read_all(covariate(fields_of(opened))), wanted)


@pytest.mark.parametrize("keeps_encoding", [True, False])
def test_changed_values_are_not_packed_again(fields_of, tmp_path, keeps_encoding):
    attrs = {} if keeps_encoding else {"valid_range": np.int16([-2000, 2000])}
    weather(**attrs).to_netcdf(tmp_path / "a.nc", encoding={"x": PACKED})
    x = xr.load_dataset(tmp_path / "a.nc")["x"]
    warmer = x.copy(data=x.values + 5000) if keeps_encoding else (x + 5000).assign_attrs(attrs)
    assert ("scale_factor" in warmer.encoding) == keeps_encoding
    np.testing.assert_allclose(read_all(covariate(fields_of(warmer))), expected(5002.5, 5008.5))


def test_runs_and_levels_as_cfgrib_lays_them_out(fields_of):
    steps = np.arange(0, 13, 6).astype("m8[h]")
    values = np.array([0, 2, 7.0])[:, None, None, None] * np.array([1, 10])[:, None, None]
    forecast = xr.Dataset(
        {
            "x": (
                ("step", "isobaricInhPa", "latitude", "longitude"),
                values * np.ones(GRID.shape),
                {"units": "m", "GRIB_stepType": "accum", "GRIB_typeOfLevel": "isobaricInhPa"},
            )
        },
        {
            "time": ((), START, {"standard_name": "forecast_reference_time"}),
            "step": ("step", steps, {"standard_name": "forecast_period"}),
            "valid_time": ("step", START + steps),
            "isobaricInhPa": ("isobaricInhPa", [850.0, 500], {"units": "hPa"}),
            "latitude": GRID.lat,
            "longitude": GRID.lon,
        },
    )
    for given in (forecast, forecast.sel(isobaricInhPa=500).drop_vars("valid_time")):
        found = covariate(fields_of(given), level=500)
        assert series(found) == {0: 20, 6: 50}
        assert (found.runs(found.covered(6), 6) == START).all()


def test_one_variables_height_is_not_anothers(fields_of, tmp_path):
    made = weather().assign(y=weather()["x"].copy()).assign_coords(height=2.0)
    made["y"].encoding["coordinates"] = None
    made.to_netcdf(tmp_path / "a.nc")
    found = fields_of(xr.load_dataset(tmp_path / "a.nc"))
    assert {field.name: field.levels.tolist() for field in found} == {"x": [2], "y": []}


@pytest.mark.filterwarnings("ignore:DatetimeIndex.values")  # within xarray
@pytest.mark.parametrize("clock", ["noleap", "zone", "float32", "wrf"])
def test_other_clocks(fields_of, tmp_path, clock):
    made, times = weather(), pd.DatetimeIndex(at(*range(12)))
    if clock == "noleap":
        made = made.convert_calendar("noleap")
    elif clock == "zone":
        made["time"] = times.tz_localize("UTC").tz_convert("Europe/Paris")
    elif clock == "float32":
        made["time"].encoding = {"units": "days since 2020-01-01", "dtype": "float32"}
        made.to_netcdf(tmp_path / "a.nc")
        made = xr.load_dataset(tmp_path / "a.nc")
    else:
        stamps = np.array(times.strftime("%Y-%m-%d_%H:%M:%S"), "S19")
        made = made.drop_vars("time").assign(Times=("time", stamps))
    np.testing.assert_allclose(read_all(covariate(fields_of(made))), expected(2.5, 8.5))


def test_what_a_file_could_not_hold_is_passed_over(fields_of):
    made = weather(note=None, checked=True, by={"a": 1}).assign_coords(member="control")
    made = made.assign(land=made["x"][0].drop_vars("time") > 0).assign_attrs(tags=["a", 1])
    fields = fields_of(made)
    np.testing.assert_allclose(read_all(covariate(fields)), expected(2.5, 8.5))
    assert (covariate(fields, "land").read_static(GRID) == 1).all()


def test_messages_name_no_path(fields_of):
    with pytest.raises(InputError, match=r"^the xarray weather: its dimension time has no dates"):
        fields_of(weather().drop_vars("time"))
    with pytest.raises(InputError, match="has no name"):
        fields_of(weather()["x"].rename(None))


def test_the_users_array_is_never_handed_out():
    made = weather([0, 6]).astype("f4")
    read_all(covariate(scan_weather(made)))[:] = 0
    np.testing.assert_array_equal(made["x"], expected(0, 6))


def test_it_is_written_in_pieces(tmp_path, monkeypatch):
    sizes = []

    def noted(block):
        sizes.append(block.size)
        return block

    made = weather().chunk(time=1)
    made["x"].data = made["x"].data.map_blocks(noted, meta=np.empty((0, 0, 0)))
    monkeypatch.setattr(limits, "BATCH_VALUES", 5 * GRID.n_cells)
    done = []
    monkeypatch.setattr(
        "zdsub.readers.weather.from_xarray.report_progress", lambda *_: done.append(sum(sizes))
    )
    [path] = write_weather(made, tmp_path)
    assert max(np.diff([*done, sum(sizes)])) == 5 * GRID.n_cells
    np.testing.assert_allclose(read_all(covariate(scan_file(path, tmp_path))), expected(2.5, 8.5))


@pytest.mark.parametrize("opening", OPENINGS, ids=str)
@pytest.mark.parametrize(
    ("folder", "name"),
    [
        ("weather", "CAPE_Jul_07.nc"),
        ("weather", "mercator_sample.nc"),
        ("kansas-storms", "era5/levels_2024.nc"),
    ],
)
def test_real_files(fields_of, tmp_path, folder, name, opening):
    path, corner = real_data(folder) / name, Window(slice(0, 5), [slice(0, 5)])
    with xr.open_dataset(path, **opening) as opened:
        found = {(field.name, field.mesh.key): field for field in fields_of(opened)}
        for field in scan_file(path, tmp_path):
            ours, first = found[field.name, field.mesh.key], field.records["address"][:3]
            assert ours.records.tobytes() == field.records.tobytes()
            for key in ("units", "statistic", "centre", "level_type", "problem"):
                assert getattr(ours, key) == getattr(field, key)
            np.testing.assert_allclose(
                ours.load(first, corner), field.load(first, corner), rtol=1e-6, atol=1e-9
            )
