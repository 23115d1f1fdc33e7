import holoviews as hv
import numpy as np
import pytest

from zdsub.analysis.diagnostics import observed_effect, rate_ratios
from zdsub.analysis.spec import ModelSpec
from zdsub.figures.model import StratumModel, coefficient_heat_map, collinearity_table
from zdsub.figures.model_diagnostics import effects_figure
from zdsub.figures.view import View
from zdsub.report.export import export
from zdsub.report.sections import report_sections

NOON = ModelSpec("summer", 12)


@pytest.fixture(scope="module")
def dataset(collinear):
    return collinear.open()


def test_effects_are_in_own_units_and_a_spline_is_flat_outside_the_range(workspace, dataset):
    model = StratumModel.of(View(workspace, dataset, ModelSpec("summer", 12, splines=("cape",))))
    voxels = dataset.voxels("summer", 12, 2013)
    plot = effects_figure(model).plots[0]
    x, y = next(layer for layer in plot if type(layer) is hv.Curve).array().T
    edges = next(layer for layer in plot if isinstance(layer, hv.Rectangles)).array()
    low, high = voxels["cape"].min() ** 2, voxels["cape"].max() ** 2
    assert (edges[0, 2], edges[1, 0]) == pytest.approx((low, high), rel=1e-5)
    assert np.ptp(y[x > high]) == 0 < np.ptp(y)
    seen = observed_effect(model.fit, model.residuals, "cape")
    assert seen["observed"].sum() == voxels["count"].sum()


def test_the_heat_map_puts_each_stratum_in_its_column(workspace, dataset):
    image = next(iter(coefficient_heat_map(View(workspace, dataset, NOON)).plots[0]))
    wanted = rate_ratios(StratumModel.of(View(workspace, dataset, NOON)).fit)["per_sd"]
    assert [image[10, -row] for row in range(3)] == pytest.approx(list(wanted))
    assert np.isnan(image[0, 0])


def test_collinearity_is_told_by_label(workspace, dataset):
    table = collinearity_table(StratumModel.of(View(workspace, dataset, NOON)))
    assert "'Heat index'" in table.notes[0]
    assert table.rows["Correlation"][0] == pytest.approx(5 / 26**0.5, abs=0.01)
    apart = StratumModel.of(View(workspace, dataset, ModelSpec("summer", 12, without=("heat",))))
    assert collinearity_table(apart).notes == ()


def test_a_pooled_penalised_report_names_its_stratum_and_exports(workspace, dataset):
    makers = report_sections(View(workspace, dataset, ModelSpec(penalty=0.01)))["Model"]
    summary, fit, path, strata = (make() for make in makers)
    for exhibit in (*summary, *fit, path):
        assert "This is that of summer" in exhibit.caption
    for exhibit in (*summary, *fit, path, strata):
        assert b"toy" in export(exhibit, "svg")
    assert "No intervals are shown after selection" in summary[0].notes[0]
    assert "95% from" not in summary[1].rows
