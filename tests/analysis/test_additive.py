"""The additive form on datasets."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import zdsub
from tests.models import predict
from tests.support import DATA
from zdsub.analysis.skill import form_skill, skill
from zdsub.analysis.spec import ModelSpec
from zdsub.catalog.loader import load_catalog
from zdsub.date_ranges import DateRanges
from zdsub.errors import FitError, InputError
from zdsub.figures.view import View
from zdsub.model.options import METHODS
from zdsub.report.export import export
from zdsub.report.sections import report_sections
from zdsub.voxels.dataset import Dataset
from zdsub.workspace.workspace import Workspace

ADDITIVE = ModelSpec(form="additive")
pytestmark = pytest.mark.filterwarnings("ignore::zdsub.ZdsubWarning")


@pytest.fixture(scope="module")
def dataset(gappy):
    return gappy.open()


def test_it_beats_the_linear_form_on_real_hail_both_ways(workspace, hail):
    ways = [hail, hail.split(*map(DateRanges.parse, (2021, 2020)))]
    additive, linear = (
        [form_skill(workspace, way, model_spec).skill for way in ways]
        for model_spec in (ADDITIVE, ModelSpec())
    )
    assert sum(found.deviance for found in additive) <= 14_400
    assert min(found.model.auc for found in additive) >= 0.93
    assert sum(found.deviance for found in linear) == pytest.approx(17_280, rel=0.01)
    assert [found.model.observed for found in linear] == [898, 1452]


@pytest.mark.slow
def test_it_loses_nothing_where_the_truth_is_linear(workspace, demo):
    additive, linear = (
        predict(workspace, demo, ModelSpec("fall", form=form)) for form in ("additive", "linear")
    )
    assert skill(additive).deviance < 1.03 * skill(linear).deviance
    assert additive.model.rows < 0.1 * demo.manifest.build_report.voxels
    assert additive.model.warnings == []


def test_it_finds_a_curve_and_an_effect_of_the_neighbourhood(toy):
    warmth = toy.weather.warmth
    around = np.sqrt(toy.weather.cape).mean(["lat", "lon"])  # 50 km reach across the toy's grid
    rate = 3 * np.exp(-(((warmth - 290) / 7) ** 2) + 0.1 * (around - 18))
    cells = rate.to_dataframe("rate").reset_index()
    toy.events = cells.loc[cells.index.repeat(np.random.default_rng(0).poisson(cells["rate"]))]
    toy.events = toy.events[["time", "lon", "lat"]]
    fit = zdsub.fit_dataset(toy.write().open(), form="additive").fits["summer", 12]
    assert_allclose(fit.effect("warmth", [283, 297])["log_rate_ratio"], -1, atol=0.2)
    # The rate follows the mean alone, which is the covariate less its contrast.
    for name, slope in (("cape", 0.1), ("cape:contrast", -0.1)):
        ends = fit.effect(name, fit.covariate_summary.loc[name, "mean"] + np.array([-5, 5]))
        assert np.diff(ends["log_rate_ratio"]) / 10 == pytest.approx(slope, abs=0.02)


def test_another_selection_refits_nothing(dataset, monkeypatch):
    workspace = Workspace()
    whole = predict(workspace, dataset, ADDITIVE)
    monkeypatch.setattr("zdsub.model.additive.fit.fit_additive", None)
    part = predict(workspace, dataset, ModelSpec("summer", 6, form="additive"))
    assert part.model.fits["summer", 6] is whole.model.fits["summer", 6]
    assert part.model.rows == whole.model.rows == len(dataset.voxels(years=2013))


def test_the_test_days_play_no_part_in_the_fit(toy):
    first = zdsub.fit_dataset(toy.write().open(), form="additive")
    toy.events = toy.events[toy.events["time"] < "2014-06-05"]
    toy.weather.cape[244:] *= 3
    second = zdsub.fit_dataset(toy.write().open(), form="additive")
    assert first.fits["summer", 0].params.equals(second.fits["summer", 0].params)


@pytest.mark.parametrize(
    "options",
    [*({"method": method} for method in METHODS), {"sampling": "guided"}, {"pi1": 0.7, "bags": 3}],
)
def test_a_subsample_comes_close_to_the_fit_on_all_voxels(dataset, options):
    part, whole = (
        zdsub.fit_dataset(dataset, form="additive", **options | shares).predict(dataset)["expected"]
        for shares in ({"pi0": 0.5}, {"pi0": 1, "pi1": 1})
    )
    assert not part.equals(whole)
    assert part.sum() == pytest.approx(whole.sum(), rel=0.1)
    assert np.corrcoef(np.log(part), np.log(whole))[0, 1] > 0.95


def test_a_subsample_too_large_to_hold_gives_the_same(dataset, monkeypatch):
    held = zdsub.fit_dataset(dataset, form="additive", pi0=0.5).predict(dataset)
    monkeypatch.setattr("zdsub.model.additive.fit._HELD_BYTES", 0)
    streamed = zdsub.fit_dataset(dataset, form="additive", pi0=0.5).predict(dataset)
    assert_allclose(streamed["expected"], held["expected"], rtol=1e-6)


@pytest.mark.parametrize("events", [1, 3, 12])
def test_a_few_events_give_a_modest_model_and_a_warning(toy, events):
    trains = toy.events["time"] < "2014"
    toy.events = pd.concat([toy.events[trains].sample(events, random_state=0), toy.events[~trains]])
    prediction = predict(Workspace(), toy.write().open(), ADDITIVE)
    assert len(prediction.model.fits) == 4
    assert 0.5 < prediction.totals().predicted.sum() / events < 2
    assert np.isfinite(skill(prediction).value)
    assert any(
        f"inform{'s' * (events == 1)} the model" in text for text in prediction.model.warnings
    )


@pytest.mark.parametrize("without", [["warmth"], ["cape", "warmth"]])
def test_a_single_cell_has_no_contrast_and_no_covariate_is_needed(toy, without):
    toy.entry["grid"] = {"bounds": [2.0, 45.0, 2.1, 45.1], "step": 0.1}
    model = zdsub.fit_dataset(toy.write().open(), form="additive", without=without)
    assert set(model.fits["summer", 0].names) == {"cape", "warmth"} - set(without)


def test_a_saved_model_predicts_as_the_fit_did(gappy, dataset, zdsub_command, tmp_path):
    path, out = tmp_path / "model.json", tmp_path / "expected.nc"
    fit = ("fit", *gappy.arguments, "--form", "additive", "--errors", "--save", path, "--json")
    result = json.loads(zdsub_command(*fit).stdout)
    assert (result["form"], result["strata"][0]["bse"]) == ("additive", None)
    table = zdsub.load_model(path).predict(dataset)
    voxels = dataset.voxels(years=2014)
    pd.testing.assert_frame_equal(table.iloc[:, :4], voxels.iloc[:, :4])
    assert table.equals(zdsub.fit_dataset(dataset, form="additive").predict(dataset))
    auc = zdsub.score(table["count"], table["expected"]).auc
    assert auc == pytest.approx(result["scores"]["auc"])
    zdsub_command("predict", *gappy.arguments, "--model", path, "--out", out)
    assert float(xr.load_dataset(out).expected.sum()) == pytest.approx(table["expected"].sum())
    with pytest.raises(InputError, match=r"zdsub\.load_model"):
        zdsub.load_fit(path, period=0).predict(voxels)
    with pytest.raises(FitError, match="no intervals"):
        zdsub.load_fit(path, period=0).conf_int()


def test_a_model_of_format_2_still_predicts_its_training_total():
    """Never write this file again. It was fitted to the store of format 1."""
    folder = DATA / "format-1"
    spec = load_catalog(folder / "data_catalog.yaml").dataset("toy")
    model = zdsub.load_model(DATA / "format-2" / "additive.json")
    table = model.predict(Dataset("toy", spec, folder / "store"), years="2013-06-01..2014-06-30")
    assert table["expected"].sum() == pytest.approx(table["count"].sum(), rel=1e-4)


def test_the_model_page_exports(workspace, dataset):
    made = [make() for make in report_sections(View(workspace, dataset, ADDITIVE))["Model"]]
    (forest, *tables), (effects, _), penalties, strata = made
    assert "Local contrast of √(cape)" in export(forest, "svg").decode()
    assert all(b"Local contrast" in export(table, "csv") for table in tables)
    assert (len(effects.plots), forest.notes) == (4, ())
    assert "curvature" in penalties and "over all strata" in strata.caption


@pytest.mark.parametrize("options", [{"penalty": 0.1}, {"engine": "statsmodels"}])
def test_settings_that_do_not_apply_are_refused(dataset, options):
    with pytest.raises(InputError, match="chooses its own penalty"):
        zdsub.fit_dataset(dataset, form="additive", **options)
