import json
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import xarray as xr

import zdsub
from tests.support import real_data
from tests.toy import Toy, toy_weather
from zdsub.model.options import ENGINES, METHODS

HAIL = ("plains-hail", "--season", "summer", "--period", 18, "--pi0", 1)


@pytest.fixture
def expected(hail):
    return json.loads(real_data("plains-hail/expected.json").read_text())


def test_the_hail_build_matches_its_independent_counts(zdsub_command, expected):
    build_report = json.loads(zdsub_command("build", "plains-hail", "--json").stdout)
    keys = ("events_read", "events_in_grid", "voxels", "non_empty")
    assert [build_report[key] for key in keys] == list(expected["dataset"].values())
    assert "left out: outside the grid" in zdsub_command("build", "plains-hail").stdout


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", METHODS)
def test_hail_fits_match_r(zdsub_command, expected, method, engine):
    output = zdsub_command("fit", *HAIL, "--method", method, "--engine", engine, "--json")
    result, wanted = json.loads(output.stdout), expected["methods"][method]
    assert result["strata"][0]["params"] == pytest.approx(wanted["params"], rel=1e-4)
    for name in ("auc", "ppv", "ww", "predicted"):
        assert result["scores"][name] == pytest.approx(wanted[name], rel=1e-3)
    assert result["scores"]["observed"] == expected["stratum"]["test_events"]


def test_a_bad_stratum_is_reported_and_the_others_go_on(zdsub_command, toy_hail):
    output = zdsub_command("fit", "toy-hail", "--json")
    result = json.loads(output.stdout)
    assert len(result["strata"]) + len(result["failed"]) == 16
    assert "winter" not in output.stderr  # which has no weather
    assert "Cannot fit fall, 06–12 UTC: No hail report" in output.stderr
    assert result["scores"]["observed"] == sum(s["scores"]["observed"] for s in result["strata"])
    assert None in [stratum["scores"]["auc"] for stratum in result["strata"]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--pi0", "0"], "--pi0 must be a share"),
        (["--pi0", "150%"], "--pi0 must be a share"),
        (["--pi1", "abc"], "--pi1 must be a share"),
        (["--bags", "0"], "bags must be"),
        (["--season", "sumer"], "Did you mean 'summer'"),
        (["--period", "13"], "No period starts at"),
        (["--season", "winter"], "No data on the training days"),
        (["--without", "cap"], "Did you mean 'cape'"),
        (["--penalty", "-1"], "penalty must be"),
        (["--save", "no/such/folder/model.json"], "Cannot write"),
        (["--catalog", "missing.yaml"], "There is no catalog"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(toy, zdsub_command, arguments, cause):
    output = zdsub_command("fit", *toy.write().arguments, *arguments, status=2)
    assert cause in output.stderr
    assert (output.stdout, len(output.stderr.splitlines())) == ("", 1)


def test_collinear_covariates_are_named(toy, zdsub_command):
    toy.weather["celsius"] = (toy.weather.warmth - 273.15).assign_attrs(units="degC")
    toy.entry["covariates"]["celsius"] = {"path": "weather.nc", "variable": "celsius"}
    message = zdsub_command("fit", *toy.write().arguments, "--season", "summer", status=2).stderr
    assert "'warmth'" in message
    assert "'celsius'" in message


def test_predictions_are_cf_netcdf_and_geotiff(toy, zdsub_command, tmp_path):
    toy.weather["cape"][-1, 0, 0] = np.nan
    dataset, model = toy.write().open(), tmp_path / "model.json"
    zdsub_command("fit", *toy.arguments, "--save", model)
    zdsub_command("predict", *toy.arguments, "--out", tmp_path / "fitted.nc")
    for name in ("saved.nc", "saved.tif"):
        zdsub_command("predict", *toy.arguments, "--model", model, "--out", tmp_path / name)

    written = xr.load_dataset(tmp_path / "saved.nc")
    xr.testing.assert_allclose(written, xr.load_dataset(tmp_path / "fitted.nc"))
    np.testing.assert_array_equal(written.time, toy.weather.time.sel(time="2014"))
    assert written.expected.isnull().sum() == 1
    noon = dataset.voxels("summer", 12, 2014)
    by_library = zdsub.load_fit(model, season="summer", period=12).predict(noon, noon["volume"])
    np.testing.assert_allclose(written.expected[2::4].values.ravel(), by_library, rtol=1e-6)

    with rasterio.open(tmp_path / "saved.tif") as raster:
        assert (raster.crs.to_epsg(), raster.bounds) == (4326, pytest.approx((2, 45, 2.4, 45.3)))
        total = written.expected.sel(lon=2.35, lat=45.05, method="nearest").sum().item()
        assert next(raster.sample([(2.35, 45.05)]))[0] == pytest.approx(total, rel=1e-5)
    with pytest.raises(zdsub.ZdsubError, match="season="):
        zdsub.load_fit(model)


def test_a_saved_model_applies_to_other_weather(toy, zdsub_command, tmp_path):
    from zdsub.geography.covariates import ReliefBasis, builtin_fields

    toy.entry["covariates"]["relief"] = {"builtin": "relief_1"}
    model, out = tmp_path / "model.json", tmp_path / "elsewhere.nc"
    zdsub_command(
        "fit", *toy.write().arguments, "--season", "summer", "--period", 0, "--save", model
    )

    other = Toy(tmp_path / "other")
    other.weather = toy_weather(seed=5, west=5)
    other.entry = {"covariates": toy.entry["covariates"]}
    apply = ("predict", *other.arguments, "--model", model, "--out", out)
    other.write()
    zdsub_command(*apply)

    grid, night = other.open().grid, other.weather.isel(time=slice(0, None, 4))
    basis = ReliefBasis.from_dict(toy.open().manifest.relief_basis)
    relief = builtin_fields(grid, ["relief_1"], basis)[0]["relief_1"]
    assert not np.allclose(relief, other.open().field("relief"))
    beta = zdsub.load_fit(model).params
    linear = beta["cape"] * np.sqrt(night.cape) + beta["warmth"] * night.warmth.astype(float)
    wanted = 6 * grid.areas() * np.exp(beta["intercept"] + linear + beta["relief"] * relief)
    np.testing.assert_allclose(xr.load_dataset(out).expected, wanted, rtol=1e-4)

    assert "drop one" in zdsub_command(*apply, "--pi0", "1%", status=2).stderr
    other.weather["warmth"] = (other.weather.warmth - 273.15).assign_attrs(units="degC")
    other.write()
    assert "takes 'warmth' in K" in zdsub_command(*apply, status=2).stderr
    np.testing.assert_allclose(xr.load_dataset(out).expected, wanted, rtol=1e-4)


def test_help_and_import_load_nothing_heavy():
    script = (
        "import sys, zdsub, zdsub.cli\n"
        "zdsub.cli.main(['--help'], standalone_mode=False)\n"
        "assert not {'numpy', 'pandas', 'numba'} & set(sys.modules)\n"
        "zdsub.cli.main(['list'], standalone_mode=False)\n"
        "assert not {'pandas', 'numba', 'scipy'} & set(sys.modules)\n"
        "[getattr(zdsub, name) for name in zdsub.__all__ if name != 'plot']\n"
        "import zdsub.report.document, zdsub.report.bulletin\n"
        "assert not {'panel', 'bokeh'} & set(sys.modules)\n"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "predict" in result.stdout
