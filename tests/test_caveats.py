"""Python, the command line, the dashboard and a reloaded model give the same caveats."""

import html
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

import zdsub
from app.pages import page_class
from app.state import State
from app.url import write_query
from tests.toy import Toy
from zdsub.workspace.dataset_registry import DatasetRegistry

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")

BIASED = {"method": "wclrl", "pi0": 0.2}
# Each with the codes that it must bring about.
CASES = [
    ({"season": "summer", "period": 12, **BIASED}, {"few_empty_voxels", "biased_total"}),
    ({"season": "all", "period": "all", **BIASED}, {"FitError", "few_events", "no_test_events"}),
    ({"season": "summer", "period": 18, "pi0": 0.05}, {"noisy_total"}),
    ({"season": "summer", "period": 12, "form": "additive", **BIASED}, {"biased_total"}),
]


@pytest.fixture(scope="module")
def sparse(tmp_path_factory):
    """The toy, with few events in the mornings, and none in the test year's nights."""
    toy = Toy(tmp_path_factory.mktemp("caveats") / "toy")
    times = toy.events["time"].dt
    dropped = (times.year == 2014) & (times.hour < 6)
    dropped |= (times.hour // 6 == 1) & (toy.events.index % 8 > 0)
    toy.events = toy.events[~dropped]
    # Spring has one day, with no event, so it cannot be fitted.
    day = toy.weather.sel(time="2013-06-01")
    spring = day.assign_coords(time=day.time - pd.Timedelta(days=1))
    toy.weather = xr.concat([spring, toy.weather], "time")
    toy.entry["events"]["observed"] = [["2013-05-31", "2014-07-31"]]
    return toy.write()


def flags(options):
    return [word for name, value in options.items() for word in (f"--{name}", value)]


def printed(result):
    lines = result.stderr.splitlines()
    return [line.removeprefix("Warning: ") for line in lines if line.startswith("Warning: ")]


def issued(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return [str(each.message) for each in caught if each.category is zdsub.ZdsubWarning]


def opened(toy, name, options):
    state = State(DatasetRegistry(toy.catalog), write_query(options))
    page = page_class(name)(state)
    state.show_dataset(toy.open())
    page.enter()
    return page


@pytest.mark.parametrize(("options", "codes"), CASES)
def test_every_way_to_a_model_gives_its_caveats(sparse, zdsub_command, tmp_path, options, codes):
    dataset, saved = sparse.open(), tmp_path / "model.json"
    model = zdsub.fit_dataset(dataset, **options)
    wanted = model.warnings
    assert codes <= {notice.code for notice in model.notices()}
    assert issued(lambda: zdsub.fit_dataset(dataset, **options)) == wanted

    fitted = zdsub_command("fit", *sparse.arguments, *flags(options), "--save", saved)
    assert printed(fitted) == dataset.warnings + wanted
    assert opened(sparse, "prediction", options)._scores.notes == wanted

    model.save(tmp_path / "python.json")
    for path in (saved, tmp_path / "python.json"):
        loaded = zdsub.load_model(path)
        assert loaded.warnings == wanted
        assert [(n.code, n.values) for n in loaded.notices()] == [
            (n.code, n.values) for n in model.notices()
        ]

    selection = flags({name: options[name] for name in ("season", "period")})
    for source in (flags(options), ["--model", saved, *selection]):
        out = ("--out", tmp_path / "out.nc", "--json")
        result = zdsub_command("predict", *sparse.arguments, *source, *out)
        assert json.loads(result.stdout)["warnings"] == printed(result) == dataset.warnings + wanted


def test_an_outlook_carries_the_caveats_of_the_fits_behind_it(sparse, zdsub_command, tmp_path):
    options, saved = CASES[0][0], tmp_path / "model.json"
    model = zdsub.fit_dataset(sparse.open(), **options)
    model.save(saved)
    assert opened(sparse, "outlook", options).map.notes == model.warnings
    assert opened(sparse, "model", options).forest.notes == model.warnings

    forecast = tmp_path / "forecast.nc"
    sparse.weather.sel(time="2014-07-01").to_netcdf(forecast)
    arguments = ("--model", saved, "--period", 12, "--weather", forecast, "--out", tmp_path / "out")
    assert printed(zdsub_command("predict", *arguments)) == model.warnings
    page = html.unescape((tmp_path / "out" / "index.html").read_text("utf-8"))
    assert all(text in page for text in model.warnings)


def test_a_forecast_is_spared_what_concerns_other_strata_or_scores(sparse, zdsub_command, tmp_path):
    model, forecast = zdsub.fit_dataset(sparse.open()), tmp_path / "forecast.nc"
    assert [notice.code for notice in model.notices()] == [
        "FitError",
        "no_test_events",
        "few_events",
    ]
    model.save(tmp_path / "model.json")
    sparse.weather.sel(time="2014-07-01").to_netcdf(forecast)
    arguments = ("--model", tmp_path / "model.json", "--weather", forecast)
    result = zdsub_command("predict", *arguments, "--out", tmp_path / "out.nc")
    assert printed(result) == model.warnings[2:]
    zdsub_command("predict", *arguments, "--out", tmp_path / "out")
    page = html.unescape((tmp_path / "out" / "index.html").read_text("utf-8"))
    assert [text in page for text in model.warnings] == [False, False, True]


def test_a_forecast_in_the_last_training_year_is_not_in_sample(sparse, tmp_path):
    zdsub.fit_dataset(sparse.open(), "summer", train="all").save(tmp_path / "model.json")
    model, last_day = (
        zdsub.load_model(tmp_path / "model.json"),
        sparse.weather.sel(time="2014-07-31"),
    )
    last_day.to_netcdf(tmp_path / "last.nc")
    last_day.assign_coords(time=last_day.time + np.timedelta64(1, "D")).to_netcdf(
        tmp_path / "next.nc"
    )
    (warning,) = issued(lambda: model.predict(model.open_weather(tmp_path / "last.nc")))
    assert "trained on every day" in warning
    assert issued(lambda: model.predict(model.open_weather(tmp_path / "next.nc"))) == []


def test_python_and_the_command_both_say_what_was_not_predicted(sparse, zdsub_command, tmp_path):
    dataset, saved, forecast = sparse.open(), tmp_path / "model.json", tmp_path / "forecast.nc"
    model = zdsub.fit_dataset(dataset, "summer")
    model.save(saved)
    command = ("predict", "--model", saved, "--season", "summer", "--out", tmp_path / "out.nc")
    (warning,) = issued(lambda: model.predict(dataset, years=[2014, 2020]))
    assert warning.startswith("Nothing is predicted for 2020")
    assert warning in printed(
        zdsub_command(*command, *sparse.arguments, "--year", 2014, "--year", 2020)
    )

    day = sparse.weather.sel(time="2014-07-01")
    day.where(day.lon < 2.2).to_netcdf(forecast)
    weather = model.open_weather(forecast)
    (warning,) = issued(lambda: model.predict(weather))
    assert warning.startswith("The weather covers 50.0%")
    assert warning in printed(zdsub_command(*command, "--weather", forecast))


def test_predicting_training_days_warns_by_every_way(sparse, zdsub_command, tmp_path):
    dataset, saved = sparse.open(), tmp_path / "model.json"
    model = zdsub.fit_dataset(dataset, "summer", train="all")
    (warning,) = issued(lambda: model.predict(dataset))
    assert "trained on every day" in warning
    model.save(saved)
    assert issued(lambda: zdsub.load_model(saved).predict(dataset)) == [warning]
    for source in (["--model", saved], ["--train", "all", "--season", "summer"]):
        result = zdsub_command("predict", *sparse.arguments, *source, "--out", tmp_path / "out.nc")
        assert printed(result)[-1] == warning

    held_out = zdsub.fit_dataset(dataset, "summer")
    assert issued(lambda: held_out.predict(dataset)) == []
    (warning,) = issued(lambda: held_out.predict(dataset, years="2013-06-01..2014-07-31"))
    assert "trained on 61 of the 122 days" in warning


def test_options_without_effect_are_told_and_never_named(sparse, zdsub_command, tmp_path):
    dataset, idle = sparse.open(), {"penalty": "cv", "splines": ["cape"]}
    plain, model = (
        zdsub.fit_dataset(dataset, "summer", 12, form="additive", **extra) for extra in ({}, idle)
    )
    assert [text.partition(" has no effect")[0] for text in model.warnings] == [
        "The option `penalty`",
        "The option `splines`",
    ]
    assert repr(model) == repr(plain)
    assert model.predict(dataset).equals(plain.predict(dataset))
    arguments = ("--form", "additive", "--penalty", "cv", "--spline", "cape", "--season", "summer")
    result = zdsub_command("fit", *sparse.arguments, *arguments, "--save", tmp_path / "model.json")
    assert "The option --spline has no effect" in result.stderr
    assert zdsub.load_model(tmp_path / "model.json").origin.settings == plain.origin.settings


def test_public_warnings_are_plain_strings(sparse):
    model = zdsub.fit_dataset(sparse.open(), "summer", 12, form="additive", **BIASED)
    linear = zdsub.fit_dataset(sparse.open(), "summer", 12, **BIASED).fits["summer", 12]
    for texts in (model.warnings, linear.warnings):
        assert texts
        assert yaml.safe_load(yaml.safe_dump(texts)) == texts  # it refuses a subclass of str
    assert pickle.loads(pickle.dumps(model)).warnings == model.warnings
