import itertools
import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from zdsub.errors import CatalogError, InputError
from zdsub.grid import Grid
from zdsub.neighbourhoods import neighbourhood_max, neighbourhood_mean
from zdsub.readers.weather import CovariateSource

DERIVED = {
    "both": {"product": ["cape", "warmth"], "transform": "sqrt"},
    "speed": {"length": ["u", "v"]},
    "shear": {"length": ["u", "v"], "minus": ["v", "knots"]},
    "around": {"neighbourhood_mean": "cape"},
    "peak": {"neighbourhood_max": "speed", "size": 5},
    "warming": {"change": "warmth"},
    "upslope": {"product": ["u", "height"]},
}


@pytest.fixture
def windy(toy):
    random, dims = np.random.default_rng(2), toy.weather.cape.dims
    for name, units in (("u", "m s-1"), ("v", "m/s"), ("knots", "kt")):
        toy.weather[name] = dims, random.normal(0, 9, toy.weather.cape.shape), {"units": units}
        toy.entry["covariates"][name] = {"path": "weather.nc", "input_only": True}
    toy.entry["covariates"] |= json.loads(json.dumps(DERIVED))
    toy.entry["covariates"]["height"] = {"builtin": "altitude"}
    return toy.write()


def square(field, size):
    return field.rolling(lat=size, lon=size, center=True, min_periods=1)


def test_derived_covariates_match_xarray(windy):
    windy.weather.cape[7, 1, 1] = np.nan
    dataset, w = windy.write().open(), windy.weather
    assert list(dataset.covariates) == ["cape", "warmth", *DERIVED, "height"]
    assert dataset.covariates["both"].unit_text == "J kg⁻¹ · K"
    earlier = w.warmth.assign_coords(time=w.time + np.timedelta64(6, "h")).reindex_like(w)
    expected = xr.Dataset(
        {
            "both": np.sqrt(w.cape * w.warmth),
            "speed": np.hypot(w.u, w.v),
            "shear": np.hypot(w.u - w.v, w.v - w.knots * 1852 / 3600),
            "around": square(w.cape, 3).mean(),
            "peak": square(np.hypot(w.u, w.v), 5).max(),
            "warming": w.warmth - earlier,
            "upslope": w.u * dataset.field("height"),
        }
    )
    expected = expected.to_dataframe(["time", "lat", "lon"]).dropna()
    voxels = dataset.voxels().sort_values(["time", "lat", "lon"])
    assert len(voxels) == w.cape.size - 1 - 2 * 12  # the gap, and each summer's first period
    assert_allclose(voxels[list(DERIVED)], expected[list(DERIVED)], rtol=1e-5, atol=1e-4)


def test_a_neighbourhood_crosses_the_seam_of_a_global_grid():
    grid, field = Grid.from_bounds((-180, 0, 180, 60), 60), np.array([[6.0, 0, 0, 0, 0, 0]])
    assert_allclose(neighbourhood_mean(field, grid, 3), [[2, 2, 0, 0, 0, 2]], atol=1e-12)
    assert_allclose(neighbourhood_max(field, grid, 3), [[6, 6, 0, 0, 0, 6]])


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"product": ["cape", "__import__('os')"]}, "not among the covariates"),
        ({"change": "new"}, "derived from itself"),
        ({"product": ["cape", "warmth"], "change": "cape"}, "give either"),
        ({"length": ["cape", "warmth"], "minus": ["cape"] * 3}, "as many components"),
        ({"neighbourhood_max": "cape", "size": 4}, "must be odd"),
        ({"change": "cape", "level": 500}, "no meaning for a derived"),
        ({"change": "cape", "input_only": True}, "no covariate is derived from it"),
        ({"length": ["cape", "warmth"]}, "cannot be parts of one vector"),
        ({"change": "cape", "transform": "sqrt"}, "sqrt is not defined"),
    ],
)
def test_a_faulty_derivation_is_refused(toy, entry, message):
    toy.entry["covariates"]["new"] = entry
    with pytest.raises((CatalogError, InputError), match=message):
        toy.write().open()


def test_a_saved_model_holds_its_derivations(windy, zdsub_command, tmp_path):
    model = tmp_path / "model.json"
    fitted = zdsub_command("fit", *windy.arguments, "--save", model, "--json").stdout
    apply = ("predict", *windy.arguments, "--model", model, "--out", tmp_path / "out.nc", "--json")
    total = json.loads(zdsub_command(*apply).stdout)["predicted"]
    assert total == pytest.approx(json.loads(fitted)["scores"]["predicted"])

    windy.entry["covariates"]["peak"]["size"] = 3
    windy.write_catalog()
    assert '{"neighbourhood_max":"speed","size":5}' in zdsub_command(*apply, status=2).stderr
    windy.entry["covariates"]["peak"]["size"] = 5
    windy.entry["covariates"]["knots"]["aggregate"] = "max"
    windy.write_catalog()
    assert "'knots' with the aggregate mean" in zdsub_command(*apply, status=2).stderr


def test_an_input_is_read_once_however_often_it_is_named(toy, monkeypatch):
    reads, read = [], CovariateSource.read
    monkeypatch.setattr(CovariateSource, "read", lambda *given: reads.append(1) or read(*given))
    toy.write().open()
    plain, names = len(reads), ["warmth", "a", "b", "c", "d"]
    for inner, name in itertools.pairwise(names):
        toy.entry["covariates"][name] = {"length": [inner] * 4}
    voxels = toy.write().open().voxels()
    assert len(reads) == 2 * plain
    assert_allclose(voxels["d"], 16 * voxels["warmth"], rtol=1e-6)
