"""zdsub.plot: its names, its choices, its numbers and its files."""

import datetime as dt
import subprocess
import sys

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text

import zdsub
from tests.toy import Toy
from zdsub.figures.base import Table
from zdsub.notebook.selection import view_of
from zdsub.report.sections import named_parts, report_sections

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")

NOON = {"season": "summer", "period": 12}


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("plot"))
    toy.entry["regions"] = {"West": [2.0, 45.0, 2.2, 45.3]}
    return toy.write()


@pytest.fixture(scope="module")
def dataset(toy):
    return toy.open()


@pytest.fixture(scope="module")
def model(dataset, tmp_path_factory):
    """Unlike what a plot would fit by itself."""
    path = tmp_path_factory.mktemp("model") / "model.json"
    zdsub.fit_dataset(dataset, **NOON, train="2013-06-01..2013-07-10", without=["warmth"]).save(
        path
    )
    return zdsub.load_model(path)


def texts(figure):
    return "\n".join(each.get_text() for each in figure.findobj(Text))


@pytest.mark.slow
def test_every_file_of_a_report_has_its_name_its_numbers_and_both_kinds_of_figure(toy_hail):
    view = view_of(toy_hail, None, {})
    parts = [part for section in report_sections(view).values() for part in section]
    in_report = {
        each.name for part in parts for each in part.exhibits() if not isinstance(each, str)
    }
    names = set(named_parts(view))
    assert len(in_report) > 45 and in_report <= names
    other_studies = {name for name in names if "pi0" in name} - {"study-poisson-pi0-1-in-1"}
    for name in sorted(names - other_studies - {"outlook-regions", "study-clustered"}):
        plot = zdsub.plot(name, toy_hail)
        assert repr(plot).startswith(f"<zdsub plot {name}:")
        assert isinstance(plot.data, pd.DataFrame | xr.Dataset) and plot.data.attrs["title"]
        if not isinstance(plot._exhibit, Table):
            assert len(plot.data), name
            assert hv.render(plot.holoviews(), backend="bokeh") is not None
            assert plot.matplotlib().axes


def test_the_maps_are_those_of_the_model_that_is_given(dataset, model):
    table = model.predict(dataset)
    sums = table.groupby(["lat", "lon"])[["count", "expected"]].sum().to_xarray()
    maps = zdsub.plot("prediction-maps", dataset, model).data
    np.testing.assert_allclose(maps["predicted"], sums["expected"], rtol=1e-6)
    np.testing.assert_array_equal(maps["observed"], sums["count"])
    np.testing.assert_allclose(maps["lat"], sums["lat"])
    assert "summer, 12–18 UTC" in maps.attrs["title"]
    own = zdsub.plot("prediction-maps", dataset, **NOON).data
    assert not np.allclose(own["predicted"], maps["predicted"], rtol=0.01)
    curves = zdsub.plot("cumulative-year", dataset, model).data
    assert curves["predicted"].iloc[-1] == pytest.approx(table["expected"].sum())
    scores = zdsub.plot("scores", dataset, model).data
    assert scores["AUC"][0] == pytest.approx(
        100 * zdsub.score(table["count"], table["expected"]).auc
    )
    assert "trained on 2013-06-01 to 2013-07-10" in scores.attrs["title"]
    assert list(zdsub.plot("model-forest", dataset, model).data.index) == ["cape"]


@pytest.mark.parametrize("name", ["skill", "outlook-scores", "site-expected", "model-strata"])
def test_a_model_gives_the_numbers_of_its_options(dataset, name):
    options = {"season": "summer", "period": "all", "method": "wclrl", "pi0": 0.5, "seed": 3}
    model = zdsub.fit_dataset(dataset, **options)
    given, fitted = zdsub.plot(name, dataset, model).data, zdsub.plot(name, dataset, **options).data
    pd.testing.assert_frame_equal(given, fitted.head(len(given)))


def test_an_outlook_of_new_weather(toy, model, tmp_path):
    day = toy.weather.sel(time="2014-07-20")
    day.assign_coords(time=day.time + np.timedelta64(730, "D")).to_netcdf(tmp_path / "run.nc")
    weather = model.open_weather(tmp_path / "run.nc")
    found, table = zdsub.plot("outlook-map", weather, model).data, model.predict(weather)
    np.testing.assert_allclose(found["probability"].values.ravel(), table["probability"], rtol=1e-6)
    assert found["time"] == np.datetime64("2016-07-19T12")
    assert list(zdsub.plot("outlook-regions", weather, model).data.index) == ["West"]
    with pytest.raises(zdsub.ZdsubError, match="dataset that the model was fitted to, toy"):
        zdsub.plot("model-effects", weather, model)
    with pytest.raises(zdsub.ZdsubError, match="No data for summer, 12–18 UTC on the test days"):
        zdsub.plot("prediction-maps", weather, model)


@pytest.mark.parametrize("day", ["2013-06-05", dt.date(2013, 6, 5), np.datetime64("2013-06-05")])
def test_weather_maps_hold_the_files_values(toy, dataset, day):
    choices = {"period": "all", "date": day, "hour": np.int64(6), "covariates": ["cape"]}
    maps = zdsub.plot("weather-maps", dataset, **choices).data
    assert (list(maps), maps["cape"].units) == (["cape"], "J kg-1")
    np.testing.assert_allclose(maps["cape"], toy.weather["cape"].sel(time="2013-06-05T06"))


@pytest.mark.parametrize("region", ["West", "box:2,45,2.2,45.3", (2, 45, 2.2, 45.3)])
def test_a_region_by_name_by_a_links_text_or_by_its_edges(toy, dataset, region):
    events = toy.events[(toy.events["lon"] < 2.2) & (toy.events["time"].dt.hour // 6 == 2)]
    assert zdsub.plot("strikes-map", dataset, **NOON, region=region).data["count"].sum() == len(
        events
    )


def test_changing_the_numbers_changes_no_later_figure(dataset):
    first = zdsub.plot("strikes-strata", dataset).data
    total, first["events"] = first["events"].sum(), 0
    assert zdsub.plot("strikes-strata", dataset).data["events"].sum() == total > 0


@pytest.mark.parametrize(
    ("name", "choices", "message"),
    [
        ("prediction-map", {}, "Did you mean 'prediction-maps'.*strikes-map.*published-winter"),
        ("scores", {"seasn": "summer"}, "no choice 'seasn'. Did you mean 'season'"),
        ("scores", {"season": "monsoon"}, "monsoon"),
        ("scores", {"pi0": 2}, "pi0|π₀"),
        ("scores", {"without": ["wind"]}, "no covariate 'wind'"),
        ("strikes-map", {"region": "East"}, "no region 'East'"),
        ("strikes-map", {"start": "2014-07-02", "end": "2014-07-01"}, "before they start"),
        ("strikes-space-time", {"month": "May 2013"}, "no month with events 'May 2013'.*June 2013"),
        ("clustering-k-and-j", {"edges": "none"}, "Choose from: border, translation"),
        ("clustering-k-and-j", {"months": [1]}, "no observed month 1"),
        ("weather-maps", {"date": "5 June"}, 'such as "2015-07-14"'),
        ("weather-maps", {"date": "2013-06-05", "season": "fall"}, "is in summer"),
        ("weather-maps", {"covariates": ["wind"]}, "no covariate 'wind'"),
        ("weather-maps", {"hour": 5}, "starts at hour 5"),
        ("weather-series", {"place": (45.1, 2.1)}, "off the grid"),
        ("model-collinearity", {"without": ["warmth"]}, "fewer than two covariates"),
    ],
)
def test_a_mistake_is_named(dataset, name, choices, message):
    with pytest.raises(zdsub.ZdsubError, match=message):
        zdsub.plot(name, dataset, **choices)


@pytest.mark.parametrize(
    ("name", "choices", "message"),
    [
        ("scores", {"method": "clrl"}, "fitted already"),
        ("scores", {"period": 0}, "no fit for summer, 00–06"),
        ("verify", {}, "fits models of its own"),
    ],
)
def test_what_a_given_model_cannot_show_is_refused(dataset, model, name, choices, message):
    with pytest.raises(zdsub.ZdsubError, match=message):
        zdsub.plot(name, dataset, model, **choices)


def test_a_saved_file_is_that_of_report_only(toy, dataset, tmp_path, zdsub_command):
    for name, ending in (("prediction-ratio", "png"), ("skill-intervals", "csv")):
        zdsub.plot(name, dataset).save(tmp_path / f"own.{ending}")
        out = tmp_path / name
        zdsub_command("report", *toy.arguments, "--only", name, "--out", out)
        assert [file.name for file in out.iterdir()] == [f"{name}.{ending}"]
        assert (out / f"{name}.{ending}").read_bytes() == (tmp_path / f"own.{ending}").read_bytes()
    refusal = zdsub_command("report", *toy.arguments, "--only", "map", "--out", out, status=2)
    assert "prediction-maps" in refusal.stderr
    with pytest.raises(zdsub.ZdsubError, match=r"must end in \.png or \.svg or \.pdf"):
        zdsub.plot("prediction-ratio", dataset).save(tmp_path / "map.csv")


def test_a_table_shows_users_text_as_text_and_is_no_figure(tmp_path):
    toy = Toy(tmp_path)
    toy.entry["covariates"]["cape"]["label"] = "<b>CAPE</b>"
    table = zdsub.plot("model-coefficients", toy.write().open())
    assert "&lt;b&gt;CAPE" in table._repr_html_() and "<b>" not in table._repr_html_()
    assert table._repr_png_() is None
    with pytest.raises(zdsub.ZdsubError, match="is a table"):
        table.matplotlib()


def test_the_mark_of_simulation_stays(demo, dataset):
    plot = zdsub.plot("strikes-strata", demo)
    whole, bare = texts(plot.matplotlib()), texts(plot.matplotlib(footer=False))
    assert "A voxel is" in whole and "A voxel is" not in bare
    assert "Simulated data" in whole and "Simulated data" in bare
    assert "Simulated data" in plot.data.attrs["source"]
    for panel in plot.holoviews():
        below = hv.render(panel, backend="bokeh").below
        assert "Simulated data" in [getattr(each, "text", "") for each in below]
    assert "Simulated" not in texts(zdsub.plot("strikes-strata", dataset).matplotlib(footer=False))


def test_restyling_leaves_the_ticks_readable(dataset):
    maps = zdsub.plot("prediction-maps", dataset).matplotlib()
    maps.axes[0].images[0].set_cmap("Blues")
    maps.axes[1].images[0].set_cmap("Blues")
    curves = zdsub.plot("cumulative-year", dataset).matplotlib()
    curves.axes[0].set(ylim=(1, 1000), yscale="log")
    maps.draw_without_rendering(), curves.draw_without_rendering()
    assert "10" in texts(maps).split("\n") and "$" not in texts(maps)
    assert all(each.get_parse_math() for each in curves.axes[0].get_yticklabels())


def test_warnings_that_a_figure_has_no_room_for_are_issued(dataset):
    plot = zdsub.plot("prediction-ratio", dataset, train="all")
    for draw in (plot.holoviews, lambda: plot.matplotlib(footer=False)):
        with pytest.warns(zdsub.ZdsubWarning, match="in-sample"):
            draw()


@pytest.mark.slow
def test_no_global_setting_changes(toy):
    program = f"""
import holoviews as hv, matplotlib as mpl
hv.extension("matplotlib")
def settings():
    options = hv.Store.options("matplotlib").Curve.groups
    kept = {{name: dict(group.kwargs) for name, group in options.items()}}
    return dict(mpl.rcParams), hv.Store.current_backend, hv.config.param.values(), kept
before = settings()
import zdsub
for name in zdsub.__all__:
    getattr(zdsub, name)
plot = zdsub.plot("prediction-maps", zdsub.open_dataset("toy", {str(toy.catalog)!r}))
plot.matplotlib(), plot.holoviews(), plot._repr_png_()
assert settings() == before
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
