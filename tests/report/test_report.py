import csv
import io
import json
import re
import zipfile
from dataclasses import replace
from datetime import date
from html.parser import HTMLParser

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num

from app.report_box import ReportBox
from app.state import State
from tests.models import predict
from tests.support import press
from zdsub.analysis.spec import ModelSpec
from zdsub.figures.base import Figure, Table, chart, styled
from zdsub.figures.prediction import prediction_maps
from zdsub.report import document
from zdsub.report import export as exporting
from zdsub.report.export import draw, export
from zdsub.workspace.dataset_registry import DatasetRegistry

AWKWARD = '=1+1 <script>alert("x")</script> $a_b$ $$c$$ {label}'


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_a_report_holds_everything_and_users_text_stays_text(
    toy, zdsub_command, tmp_path, monkeypatch
):
    monkeypatch.setattr(exporting, "DOTS_PER_INCH", 40)
    toy.entry |= {"title": AWKWARD, "event_name": AWKWARD, "regions": {AWKWARD: [2, 45, 2.2, 45.2]}}
    toy.entry["covariates"]["cape"]["label"] = AWKWARD
    out = tmp_path / "new" / "report"
    result = zdsub_command("report", *toy.write().arguments, "--out", out, "--json")

    names = json.loads(result.stdout)["files"]
    assert sorted(names) == sorted(path.name for path in out.iterdir())
    assert all(re.fullmatch(r"[a-z0-9-]+\.(png|csv|html)", name) for name in names)
    assert {"scores.csv", "prediction-maps.png", "cumulative-seasons.png"} <= set(names)

    page = Parsed((out / "report.html").read_text("utf-8"))
    assert "script" not in page.tags
    assert AWKWARD in page.text
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert page.tags.count("img") == len(list(out.glob("*.png"))) > 15
    assert page.tags.count("table") == len(list(out.glob("*.csv")))
    for path in out.glob("*.csv"):
        rows = list(csv.reader(io.StringIO(path.read_text("utf-8-sig"))))
        assert not [cell for row in rows for cell in row if cell.startswith("=")]


def test_the_button_offers_the_page_and_all_files(toy):
    state = State(DatasetRegistry(toy.write().catalog), {"season": "winter"})
    state.show_dataset(state.registry.open("toy"))
    box = ReportBox(state)
    box.enter()
    box.pages.value = ["prediction"]
    press(box._card)
    name, content = box._card._downloads["ZIP"]()
    archive = zipfile.ZipFile(io.BytesIO(content))
    assert (name, "cumulative-year.png" in archive.namelist()) == ("toy-report.zip", True)
    assert archive.read("report.html") == box._card._downloads["HTML"]()[1]
    assert "Cannot fit winter" in archive.read("report.html").decode()
    state.choose(season="summer")
    assert box._card.formats == []


def test_exported_maps_are_whole_and_marked_simulated(workspace, demo):
    prediction = predict(workspace, demo, ModelSpec("summer", 12, seed=4))
    figure = prediction_maps(prediction)
    page = draw(figure)
    observed, _, bar = page.axes
    assert "summer, 12–18 UTC, 2015" in page.get_suptitle()
    assert re.search(
        "Simulated data · france-demo.*pl, π₀ 10% .guided., 1 bag, seed 4", page.get_supxlabel()
    )
    assert bar.get_ylabel() == "Strikes per cell"
    assert observed.get_box_aspect() == pytest.approx(10.5 / 15.5 / np.cos(np.radians(46.25)))
    counts = prediction.totals().observed.reshape(demo.grid.shape)
    image = observed.images[0]
    assert image.origin == "lower"
    np.testing.assert_array_equal(image.get_array()[counts > 0], counts[counts > 0])
    assert export(figure, "pdf").startswith(b"%PDF")
    assert b"<svg" in export(figure, "svg")


def test_dollar_signs_are_not_mathematics():
    plot = chart(hv.Curve([1, 2], label=r"$\broken{$"), xlabel=r"$\broken{$")
    figure = Figure(name="f", title=r"$\broken{$", caption="", footer="", plots=(plot,))
    assert rb"$\broken{$" in export(figure, "svg")


def test_csv_keeps_numbers_and_defuses_formulas():
    rows = pd.DataFrame({"@name": ["-2+3", " =A1", "plain"], "value": [-0.123456789, np.nan, 2]})
    table = Table(name="t", title="", caption="", footer="+x", rows=rows)
    assert list(csv.reader(io.StringIO(export(table, "csv").decode("utf-8-sig")))) == [
        ["'@name", "value", "Source"],
        ["'-2+3", "-0.123456789", "'+x"],
        ["' =A1", "", "'+x"],
        ["plain", "2.0", "'+x"],
    ]


def test_colour_bar_ticks_and_legend_columns_are_exported():
    scale = {"clabel": "Ratio", "clim": (0.1, 10), "cnorm": "log", "cticks": [0.2, 1, 5, 50]}
    curves = [hv.Curve([0, 1], label=label) for label in "ab"]
    plot = chart(styled(hv.Image(np.ones((2, 2))), **scale), *curves, legend_cols=2)
    page = draw(Figure(name="", title="", caption="", footer="", plots=(plot,)))
    page.draw_without_rendering()
    axes, bar = page.axes
    assert list(bar.get_yticks()) == [0.2, 1, 5]
    first, second = (text.get_window_extent() for text in axes.get_legend().get_texts())
    assert second.x0 > first.x1


def test_a_narrow_log_axis_is_exported_with_its_own_labels_only():
    ticks = [(0.02, "20 ms"), (0.05, "50 ms")]
    plot = chart(hv.Curve([(0.02, 1), (0.06, 2)]), logx=True, xticks=ticks)
    page = draw(Figure(name="", title="", caption="", footer="", plots=(plot,)))
    page.draw_without_rendering()
    labels = [label.get_text() for label in page.axes[0].get_xticklabels(which="both")]
    assert list(filter(None, labels)) == ["20 ms", "50 ms"]


def test_a_report_takes_a_region_dates_and_a_bandwidth(
    catalog, toy_hail, zdsub_command, tmp_path, monkeypatch
):
    monkeypatch.setattr(document, "export", lambda *_: b"")
    monkeypatch.setattr("zdsub.report.sections.envelope_figure", lambda *_, **__: "Not run.")
    command = (
        "report",
        "toy-hail",
        "--catalog",
        catalog,
        "--out",
        tmp_path,
        "--page",
        "clustering",
    )
    dates = ("--start", "2021-01-01", "--end", "2021-12-31")
    zdsub_command(*command, "--region", "box:-103,35,-97,42", *dates, "--bandwidth", "60")
    text = Parsed((tmp_path / "report.html").read_text("utf-8")).text
    assert "box -103 to -97°E, 35 to 42°N, 2021-01-01 to 2021-12-31" in text
    assert "bandwidth 60 km, border" in text
    assert "August 2021" in text
    assert "August 2020" not in text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--region", "Atlantis"), "no region 'Atlantis'"),
        (("--region", "box:1,2"), "WEST,SOUTH,EAST,NORTH"),
        (("--region", "box:100,0,101,1"), "outside the grid"),
        (("--start", "2014-02-01", "--end", "2014-01-01"), "end before they start"),
        (("--bandwidth", "-3"), "from 0.5 to 500 km"),
        (("--page", "wether"), "no page 'wether'. Choose from prediction, outlook"),
    ],
)
def test_a_report_that_cannot_be_narrowed_so_writes_nothing(
    catalog, toy_hail, zdsub_command, tmp_path, options, cause
):
    command = ("report", "toy-hail", "--catalog", catalog, "--out", tmp_path / "out")
    assert cause in zdsub_command(*command, *options, status=2).stderr
    assert not list(tmp_path.glob("out/*"))


@pytest.fixture
def reported(zdsub_command, tmp_path, monkeypatch):
    """A report's headings and text, with no figure drawn."""
    monkeypatch.setattr(document, "export", lambda *_: b"")
    monkeypatch.setattr("zdsub.report.sections.envelope_figure", lambda *_, **__: "Not run.")

    def report(*arguments):
        zdsub_command("report", *arguments, "--out", tmp_path / "out")
        page = (tmp_path / "out" / "report.html").read_text("utf-8")
        return re.findall(r"<h2[^>]*>(.*)</h2>", page), Parsed(page).text

    return report


def test_chosen_pages_come_in_order_and_the_papers_tables_last(toy, reported, few_rows):
    headings, text = reported(*toy.write().arguments, "--page", "Data", "--page", "methods")
    assert headings == ["Methods", "Data", "Published in the paper, not computed here"]
    assert text.index("Sources") < text.index("Not a result of zdsub")


def test_sections_with_nothing_are_left_out_and_named(toy, reported, zdsub_command, tmp_path):
    for key in ("covariates", "train", "test"):
        del toy.entry[key]
    toy.entry["grid"] = {"bounds": [2, 45, 2.4, 45.3], "step": 0.1}
    headings, text = reported(*toy.write().arguments)
    assert headings == ["Sites", "Strikes", "Clustering", "Data"]
    assert "Prediction, Skill, Outlook, Weather, Model, Methods: toy has no weather" in text

    alone = ("report", *toy.arguments, "--page", "model", "--out", tmp_path / "none")
    assert "nothing to report" in zdsub_command(*alone, status=2).stderr


def test_the_dashboards_report_advises_no_catalog_key(toy, reported):
    state = State(DatasetRegistry(toy.write().catalog))
    state.show_dataset(toy.open())
    box = ReportBox(state)
    box.enter()
    box.pages.value = ["data"]
    press(box._card)
    state.complete(date=date(2014, 6, 3))  # as a page does that is opened meanwhile
    text = Parsed(box._card.file("HTML")()[1].decode()).text
    assert "No event in 2013-08" in text
    assert "'observed'" not in text
    assert "'observed'" in reported(*toy.arguments, "--page", "data")[1]


def test_a_zoom_sets_the_limits_of_its_own_plot_and_reads_times_as_bokeh_sends_them():
    days = pd.date_range("2015-07-01", periods=30)
    plots = tuple(chart(hv.Curve((days, np.arange(30)))) for _ in range(2))
    start, end = (days[place].timestamp() * 1000 for place in (4, 9))
    figure = Figure(name="", title="", caption="", footer="", plots=plots)
    whole, zoomed = draw(replace(figure, zooms={1: (start, 2, end, 12)})).axes
    assert zoomed.get_xlim() == tuple(date2num(days[[4, 9]]))
    assert zoomed.get_ylim() == (2, 12)
    assert whole.get_xlim()[1] >= date2num(days[-1])
