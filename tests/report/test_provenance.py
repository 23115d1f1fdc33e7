"""What figures and files say of their data's credits and of their forecast runs."""

import html
import io
import json
import re
import zlib

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import zdsub
from tests.toy import Toy
from zdsub.analysis.spec import ModelSpec
from zdsub.catalog.credits import Credit
from zdsub.errors import CatalogError
from zdsub.figures.base import Figure
from zdsub.figures.outlook import outlook_map
from zdsub.figures.sites import SiteStatistics
from zdsub.figures.towns import credit_for
from zdsub.figures.view import View
from zdsub.periods import ALL
from zdsub.report import bulletin, site_report
from zdsub.report.export import draw
from zdsub.report.fonts import house_style
from zdsub.report.prediction_files import write_prediction
from zdsub.report.sections import report_sections
from zdsub.voxels.home import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")

COPERNICUS = "Contains modified Copernicus Climate Change Service information (ERA5)"
CREDITS = [
    {"source": "A copy of ERA5", "licence": "CC BY 4.0", "credit": COPERNICUS},
    "<b>Strikes</b> &\n $$\\frac$$",
]
LINE = f"{COPERNICUS} (CC BY 4.0); <b>Strikes</b> & $$\\frac$$"
FIRST, SECOND = "Run: Sun 20 Jul 2014 00 UTC", "Run: Tue 22 Jul 2014 00 UTC"
DAY = np.datetime64("2014-07-20")


@pytest.fixture(scope="module")
def credited(tmp_path_factory):
    """Its days start at 12 UTC. Its model has been saved and opened again."""
    toy = Toy(tmp_path_factory.mktemp("credited") / "toy")
    toy.entry |= {"credits": CREDITS, "day_start": 12, "regions": {"West": [2, 45, 2.2, 45.3]}}
    toy.dataset = toy.write().open()
    zdsub.fit_dataset(toy.dataset, "summer", within=12).save(toy.folder / "model.json")
    toy.model = zdsub.load_model(toy.folder / "model.json")
    return toy


def forecast(toy, workspace, runs, model=None):
    """From runs of the toy's own weather, given as their starts and their lengths in hours."""
    paths, model = [], model or toy.model
    for start, hours in runs.items():
        run, steps = pd.Timestamp(start), pd.to_timedelta(np.arange(0, hours, 6), "h")
        weather = toy.weather.sel(time=run + steps).rename(time="step")
        paths.append(toy.folder / f"{start}-{hours}.nc")
        weather.assign_coords(step=steps, forecast_reference_time=run).to_netcdf(paths[-1])
    return model.apply(workspace, model.open_weather(paths))


@pytest.fixture(scope="module")
def one_run(credited, workspace):
    return forecast(credited, workspace, {"2014-07-20": 36})


@pytest.fixture(scope="module")
def two_runs(credited, workspace):
    return forecast(credited, workspace, {"2014-07-20": 60, "2014-07-22": 36})


def map_of(prediction, day, period, **choices):
    view = View.of(prediction).but(period=period, **choices)
    return outlook_map(view, prediction.fields(day, period))


def words_of(page):
    return " ".join(" ".join(text.get_text() for text in page.texts).split())


def test_credits_need_no_other_store(credited):
    spec = credited.dataset.spec
    assert fingerprint(spec) == fingerprint(spec.model_copy(update={"credits": ()}))


@pytest.mark.parametrize(
    ("credits", "fault"),
    [
        ([{"licence": "CC0"}], r"credits\[0\].credit: is missing"),
        ([{"credit": "A", "license": "CC0"}], "Did you mean 'licence'"),
        (" ", "is empty"),
        ("a" * 301, "the most is 300"),
        (list("abcdefghijk"), "the most is 10"),
    ],
)
def test_faulty_credits_are_named(toy, credits, fault):
    toy.entry["credits"] = credits
    with pytest.raises(CatalogError, match=fault):
        toy.write_catalog().open()


@pytest.mark.slow
def test_every_figure_of_a_report_has_the_credit(credited, workspace):
    sections = report_sections(View(workspace, credited.dataset, ModelSpec("summer", 12)))
    made = [make() for makers in sections.values() for make in makers]
    exhibits = [one for each in made for one in (each if isinstance(each, tuple) else [each])]
    figures = [each for each in exhibits if isinstance(each, Figure)]
    assert len(figures) > 20
    assert [each.name for each in figures if f"Data: {LINE}." not in credit_for(each)] == []


def test_an_outlook_credits_its_training_data_and_its_weather_once(credited, workspace):
    prediction = forecast(credited, workspace, {"2014-07-20": 18})
    own = Credit(credit=COPERNICUS, licence="CC BY 4.0"), Credit(credit="ECMWF", licence="CC0")
    prediction.dataset.spec = prediction.dataset.spec.model_copy(update={"credits": own})
    figure = map_of(prediction, DAY, 12)
    assert credit_for(figure).startswith(f"Data: {LINE}; ECMWF (CC0).")
    with house_style():
        page = draw(figure)
        page.draw_without_rendering()
        assert max(text.get_window_extent().x1 for text in page.texts) < page.bbox.x1
    assert words_of(page).count(f"Data: {LINE}; ECMWF (CC0).") == 1


@pytest.mark.slow
def test_a_sites_files_have_the_credit(credited, workspace, monkeypatch):
    site = SiteStatistics(View(workspace, credited.dataset, site="2.15,45.15"))
    with rasterio.open(io.BytesIO(site_report.maps_geotiff(site))) as tiff:
        assert tiff.tags()["credits"] == LINE
    monkeypatch.setattr(site_report, "_as_pdf", lambda pages, _title: words_of(pages[0].figure))
    assert f"Data: {LINE}." in site_report.site_report(site)


@pytest.mark.parametrize("within", ["cell", "region", 12.0])
def test_a_map_names_its_run_and_lead_in_utc(one_run, within):
    titles = [map_of(one_run, DAY, period, within=within).title for period in (12, 6, ALL)]
    assert [title.partition(" · ")[2] for title in titles] == [
        f"{FIRST}, lead +12 to +18 h",
        f"{FIRST}, lead +30 to +36 h",
        f"{FIRST}, lead +12 to +36 h",
    ]


def test_a_day_names_each_of_its_runs_or_their_range(credited, workspace, two_runs):
    assert map_of(two_runs, np.datetime64("2014-07-21"), ALL).title.endswith(
        f"{FIRST}, lead +36 to +48 h · {SECOND}, lead +0 to +12 h"
    )
    starts = ["2014-07-20T06", "2014-07-20T18", "2014-07-21T00"]
    three = forecast(credited, workspace, dict.fromkeys(starts, 24))
    assert map_of(three, DAY, ALL).title.endswith(
        " · Run: Sun 20 Jul 2014 06 UTC to Mon 21 Jul 2014 00 UTC, lead +0 to +12 h"
    )


def test_weather_without_a_run_claims_none(credited, workspace, tmp_path):
    prediction = credited.model.apply(workspace, credited.dataset)
    assert "Run" not in map_of(prediction, DAY, ALL).title
    for name in ("a.nc", "a.csv"):
        write_prediction(prediction, tmp_path / name)
    written = xr.load_dataset(tmp_path / "a.nc")
    assert not [name for name in [*written.variables, *written.attrs] if "forecast" in name]
    assert pd.read_csv(tmp_path / "a.csv").columns[-1] == "probability"


def test_files_give_the_run_of_each_period(two_runs, tmp_path):
    for name in ("a.nc", "a.tif", "a.csv", "a.geojson"):
        write_prediction(two_runs, tmp_path / name)
    netcdf = xr.load_dataset(tmp_path / "a.nc", decode_timedelta=True)
    runs = pd.to_datetime(["2014-07-20"] * 8 + ["2014-07-22"] * 6)
    assert list(netcdf.probability.forecast_reference_time.values) == list(runs)
    assert (netcdf.forecast_reference_time + netcdf.forecast_period == netcdf.time).all()

    table = pd.read_csv(tmp_path / "a.csv")
    days, periods = table[table["period"] == ALL], table[table["period"] != ALL]
    assert list(periods["run"]) == list(runs.strftime("%Y-%m-%dT%H:%M:%SZ"))
    assert list(periods["lead_hours"]) == [*range(0, 48, 6), *range(0, 36, 6)]
    assert list(days["lead_hours"]) == [12, 36, 12]
    collection = json.loads((tmp_path / "a.geojson").read_text())
    rows = pd.DataFrame(feature["properties"] for feature in collection["features"])
    assert rows[["run", "lead_hours"]].equals(table[["run", "lead_hours"]])
    with rasterio.open(tmp_path / "a.tif") as tiff:
        for about in (netcdf.attrs, tiff.tags(), collection):
            assert about["forecast_runs"] == "2014-07-20T00:00:00Z, 2014-07-22T00:00:00Z"
            assert about["credits"] == LINE


@pytest.mark.parametrize(("runs", "run_dimensions"), [("one_run", ()), ("two_runs", ("time",))])
def test_the_netcdf_has_what_a_cf_checker_asks_for(request, runs, run_dimensions, tmp_path):
    write_prediction(request.getfixturevalue(runs), tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert file["forecast_reference_time"].dimensions == run_dimensions
        assert file["forecast_period"].standard_name == "forecast_period"
        for name in ("time", "day", "forecast_reference_time"):
            assert file[name].units_metadata == "leap_seconds: none"
        values = [name for name in file.variables if re.search("expected|probability|total", name)]
        assert len(values) == 8
        for name in values:
            axis, method = file[name].dimensions[0], "maximum" if "probability" in name else "sum"
            assert re.fullmatch(
                rf"{axis}: {method} area: {method}( \([^:]+\))?", file[name].cell_methods
            )
            assert file[axis].bounds in file.variables
            listed = getattr(file[name], "coordinates", "").split()
            assert all({*file[each].dimensions} <= {axis} for each in listed)
            assert ("forecast_reference_time" in listed) == (axis == "time" or not run_dimensions)


@pytest.fixture
def drawn(monkeypatch):
    """The bulletin's maps, which are written as their titles."""
    figures = []

    def export(figure, *_options, **_keywords):
        figures.append(figure)
        return figure.title.encode

    monkeypatch.setattr(bulletin, "start_export", export)
    return figures


def test_the_bulletins_page_shows_its_files(one_run, drawn, tmp_path):
    bulletin.write_bulletin(one_run, tmp_path)
    page, maps = (tmp_path / "index.html").read_text(), list(tmp_path.glob("*.png"))
    assert len(maps) == len(drawn) == 10
    assert set(re.findall('src="(.*?)"', page)) == {
        f"{path.name}?{zlib.crc32(path.read_bytes()):08x}" for path in maps
    }
    for name, subject in (("outlook", "within 12 km"), ("regions", "by region")):
        title = (tmp_path / f"{name}-2014-07-20.png").read_text()
        assert f"{subject}: Sun 20 Jul 2014, 12–12 UTC" in title
    assert "<dt>Forecast run</dt><dd>Sun 20 Jul 2014 00 UTC</dd>" in page
    assert page.index("is past") < page.index(">+12 to +36 h<")
    assert "<b>" not in page
    assert f"Data: {LINE}." in html.unescape(page)


@pytest.mark.slow
def test_the_bulletin_gives_the_settings_only_at_its_foot(credited, workspace, drawn, tmp_path):
    model = zdsub.fit_dataset(credited.dataset, "summer", 12, method="clrl", pi0=0.2)
    prediction = forecast(credited, workspace, {"2014-07-20": 18}, model)
    assert "π₀" in " ".join(map_of(prediction, DAY, 12).notes)
    bulletin.write_bulletin(prediction, tmp_path)
    above, _, foot = html.unescape((tmp_path / "index.html").read_text()).partition("<footer>")
    assert model.origin.settings in foot
    assert model.origin.settings not in above
    for figure in drawn:
        small_print = " ".join([figure.caption, *figure.warnings, figure.footer])
        assert not re.search("π₀|clrl|seed|bag", small_print)
        assert "small sample" in small_print
        assert LINE in small_print
    assert len(drawn) == 2


@pytest.mark.slow
def test_a_day_of_one_period_is_drawn_once(toy, workspace, drawn, tmp_path):
    toy.entry["period_hours"] = 24
    model = zdsub.fit_dataset(toy.write().open(), "summer")
    bulletin.write_bulletin(forecast(toy, workspace, {"2014-07-20": 24}, model), tmp_path / "site")
    (figure,) = drawn
    assert {path.name: path.read_text() for path in tmp_path.glob("site/*.png")} == dict.fromkeys(
        ["outlook-2014-07-20.png", "outlook-2014-07-20T00.png"], figure.title
    )
