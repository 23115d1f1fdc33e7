"""A wrong kind of argument gets a ZdsubError that names it, and never a raw exception."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest

import zdsub
from tests.toy import toy_weather
from zdsub.periods import Calendar

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")

ROWS = 40
RANDOM = np.random.default_rng(0)
POINTS, WINDOW = RANDOM.uniform(0, 10, (ROWS, 2)), (0, 0, 10, 10)
FRAME, COUNTS = pd.DataFrame({"cape": RANDOM.normal(size=ROWS)}), RANDOM.poisson(1, ROWS)

PATTERN = {"points": POINTS, "window": WINDOW}
SUMMARY = PATTERN | {"intensity": 0.4, "r": [1]}
VALID = {
    "score": {"counts": COUNTS, "expected": COUNTS + 0.5},
    "score_probabilities": {"counts": COUNTS, "probability": COUNTS / 100},
    "k_inhom": SUMMARY,
    "j_inhom": SUMMARY,
    "kernel_intensity": PATTERN | {"bandwidth": 2},
    "envelope_test": PATTERN | {"simulations": 19},
    "site_statistics": {"sites": (180, 45.1)},
    "fit": {"covariates": FRAME, "counts": COUNTS},
    "predict": {"covariates": FRAME},
    "probability": {"covariates": FRAME},
}

WRONG = {
    "None": None,
    "text": "summer",
    "number": -1.5,
    "complex": np.full(ROWS, 1j),
    "dates": np.arange(ROWS).astype("M8[D]"),
    "array of no dimension": np.array("summer"),
    "list of text": ["summer", "fall"],
    "ragged": [[1, 2]] * (ROWS - 1) + [[3]],
    "masked text": np.ma.array(["calm"] * ROWS, mask=np.arange(ROWS) == 0),
    "records": np.zeros(ROWS, [("lon", "f8"), ("lat", "f8")]),
    "dict": {"summer": 1},
    "DataFrame": pd.DataFrame({"season": ["summer", "fall"], "period": [0, 6]}),
    "xarray": toy_weather(),
    "class": pd.DataFrame,
    "function": len,
}

# What is right for these parameters, beside None where that is the default.
ALLOWED = {
    "dataset": {"dataset"},
    "covariates": {"records"},
    "clusters": {"complex", "dates"},
    "years": {"dates"},
}
# A message may name the cause in these words, in place of the parameter's name.
OTHER_WORDS = {
    "covariates": "covariate|table",
    "sites": "site|file",
    "radius_km": "radius",
    "years": "year",
    "splines": "spline",
}


def parameters(name):
    function = getattr(zdsub, name, None) or getattr(zdsub.Fit, name)
    return {key: p for key, p in inspect.signature(function).parameters.items() if key != "self"}


@pytest.fixture(scope="module")
def dataset(pacific):
    return pacific.open()


@pytest.fixture(scope="module")
def call(dataset):
    fit = zdsub.fit(FRAME, COUNTS)

    def with_changes(name, **changes):
        valid = VALID[name] | ({"dataset": dataset} if name == "site_statistics" else {})
        return (getattr(zdsub, name, None) or getattr(fit, name))(**valid | changes)

    return with_changes


@pytest.mark.parametrize("name", VALID)
def test_the_calls_that_are_spoilt_below_work(call, name):
    call(name)


@pytest.mark.parametrize(
    ("name", "parameter"), [(name, parameter) for name in VALID for parameter in parameters(name)]
)
def test_each_wrong_kind_is_refused_by_name(call, dataset, name, parameter):
    kinds = WRONG | {"dataset": dataset}
    if parameters(name)[parameter].default is None:
        del kinds["None"]
    named = re.compile(rf"\b({OTHER_WORDS.get(parameter, parameter)})s?\b")
    faults = {}
    for kind in kinds.keys() - ALLOWED.get(parameter, set()):
        try:
            call(name, **{parameter: kinds[kind]})
            faults[kind] = "accepted"
        except Exception as error:
            if not (isinstance(error, zdsub.ZdsubError) and named.search(str(error))):
                faults[kind] = repr(error)
    assert faults == {}


@pytest.mark.parametrize(
    ("name", "parameter", "value"),
    [
        ("score", "counts", [10**400] * ROWS),
        ("fit", "volume", 10**400),
        ("k_inhom", "r", 10**400),
        ("envelope_test", "simulations", 10**400),
    ],
    ids=lambda each: each if isinstance(each, str) else "huge",
)
def test_a_number_beyond_any_float(call, name, parameter, value):
    with pytest.raises(zdsub.ZdsubError, match=f"{parameter} must"):
        call(name, **{parameter: value})


@pytest.mark.parametrize("bandwidth", [1e-300, 1e300])
@pytest.mark.parametrize("name", ["kernel_intensity", "envelope_test"])
def test_a_bandwidth_that_floats_cannot_square(call, name, bandwidth):
    with pytest.raises(zdsub.ZdsubError, match="out of all proportion"):
        call(name, bandwidth=bandwidth)


def test_a_matrix_of_one_column_is_taken_as_that_column(call):
    with pytest.warns(PendingDeprecationWarning):
        column = np.matrix(COUNTS).T
    assert call("fit", counts=column).params.equals(call("fit").params)


@pytest.mark.parametrize("kind", WRONG)
@pytest.mark.parametrize("parameter", ["season", "period"])
def test_a_stratum_is_chosen_by_one_season_and_one_period(parameter, kind):
    value = "monsoon" if kind == "text" else WRONG[kind]
    with pytest.raises(zdsub.ZdsubError, match=parameter):
        Calendar().strata(**{parameter: value})


OF_MODELS = {
    "fit_dataset": ("dataset", "season", "period"),
    "load_model": ("path",),
    "load_fit": ("path",),
    "Model.predict": ("dataset",),
    "Model.predict_grid": ("data",),
    "Model.open_weather": ("paths",),
    "Model.save": ("path",),
    "Fit.effect": ("name", "values"),
    "Fit.conf_int": (),
    "Fit.design": (),
    "Fit.save": ("path",),
}


@pytest.mark.parametrize("name", OF_MODELS)
def test_a_models_functions_refuse_each_wrong_kind(name, toy, monkeypatch):
    monkeypatch.chdir(toy.write().folder)
    dataset = toy.open()
    model = zdsub.fit_dataset(dataset, "summer", 12)
    model.save("model.json")
    owner, _, member = name.rpartition(".")
    function = getattr({"": zdsub, "Model": model, "Fit": model.fits["summer", 12]}[owner], member)
    right = {"dataset": dataset, "season": "summer", "period": 12, "path": "model.json"}
    right |= {"paths": "weather.nc", "name": "cape", "values": [1.0], "data": dataset}
    valid = {key: right[key] for key in OF_MODELS[name]}
    function(**valid)

    allowed = {("season", "text"), ("values", "number"), ("train", "dates"), ("years", "dates")}
    allowed |= {("splines", "xarray"), ("without", "xarray")}  # it lists its variables' names
    allowed |= {("dataset", "dataset")} | ({("path", "text")} if member == "save" else set())
    allowed |= {("paths", "xarray"), ("data", "xarray"), ("data", "dataset")}
    faults = {}
    for key, parameter in inspect.signature(function).parameters.items():
        for kind, value in (WRONG | {"dataset": dataset}).items():
            if (key, kind) in allowed or value is parameter.default:
                continue
            try:
                function(**valid | {key: value})
                faults[key, kind] = "accepted"
            except zdsub.ZdsubError:
                pass
            except Exception as error:
                faults[key, kind] = repr(error)
    assert faults == {}
