import holoviews as hv
import numpy as np
import pytest
import statsmodels.api as sm

from app.pages.model import ModelPage
from app.state import State
from tests.toy import Toy
from zdsub.analysis.coefficients import log_ratios_per_sd, rate_ratios
from zdsub.analysis.fitting import penalty_path
from zdsub.analysis.model_spec import ModelSpec
from zdsub.analysis.residuals import _sums, observed_effect, training_residuals
from zdsub.figures.model.coefficients import coefficient_heat_map, collinearity_table
from zdsub.figures.model.effects import effects_figure
from zdsub.figures.model.report import report_sections
from zdsub.figures.model.stratum_model import NO_COVARIATES, StratumModel
from zdsub.model.blocks import Block
from zdsub.model.fit_blocks import fit_blocks
from zdsub.model.settings import FitSettings
from zdsub.parallel import LocalParts
from zdsub.report.export import export
from zdsub.workspace.dataset_registry import DatasetRegistry

NOON = ModelSpec("summer", 12)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The toy with a gap, and with `heat`, which nearly repeats `warmth`."""
    toy = Toy(tmp_path_factory.mktemp("model") / "toy")
    noise = np.random.default_rng(5).normal(0, 1, toy.weather.warmth.shape)
    toy.weather["heat"] = (toy.weather.warmth + noise).assign_attrs(long_name="Heat index")
    toy.weather.cape[:50, 0, 0] = np.nan
    toy.entry["covariates"]["heat"] = {"path": "weather.nc", "variable": "heat"}
    return toy.write()


@pytest.fixture(scope="module")
def dataset(files):
    return files.open()


def simulated(log_rate, burst=1):
    """A straight-line fit to events that come `burst` at a time, and its residuals."""
    random = np.random.default_rng(0)
    a, other = random.normal(size=(2, 200, 400))
    covariates = np.array([a, 0.8 * a + 0.6 * other], np.float32)
    counts = burst * random.poisson(np.exp(log_rate(*covariates))).astype(np.int32)
    fixed = np.empty((0, 400), np.float32)
    block = Block(("a", "b"), covariates, (), fixed, counts, np.zeros(400), np.arange(200), 0)
    fit = fit_blocks(LocalParts([block]), ["a", "b"], FitSettings())
    return fit, _sums(fit.predictor, block)


def test_rate_ratios_match_statsmodels_on_standardised_covariates(workspace, dataset):
    voxels = dataset.voxels("summer", 12, 2013)
    columns = voxels[list(dataset.covariates)].astype(float)
    design = sm.add_constant((columns - columns.mean()) / columns.std(ddof=0))
    peer = sm.GLM(voxels["count"], design, sm.families.Poisson(), exposure=voxels["volume"]).fit(
        cov_type="cluster", cov_kwds={"groups": voxels["time"].dt.day_of_year}
    )
    ours = rate_ratios(StratumModel.of(workspace, dataset, NOON).fit)
    np.testing.assert_allclose(ours["per_sd"], np.exp(peer.params[1:]), rtol=1e-3)
    np.testing.assert_allclose(ours[["lower", "upper"]], np.exp(peer.conf_int()[1:]), rtol=5e-3)
    np.testing.assert_allclose(ours["per_unit"] ** ours["sd"], ours["per_sd"])


def test_observed_rates_allow_for_a_correlated_covariate():
    fit, residuals = simulated(lambda a, b: -3 + a)
    seen = observed_effect(fit, residuals, "b").query("observed > 50")
    # Raw rates would rise by e^0.8 for each unit of b.
    assert np.ptp(seen["value"]) > 3
    assert (np.abs(np.log(seen["rate_ratio"])) < 3 * seen["log_error"]).all()


def test_observed_rates_show_a_bend_that_the_line_misses():
    fit, residuals = simulated(lambda a, b: -2 + a - 0.4 * a**2)
    seen = observed_effect(fit, residuals, "a").query("observed > 0")
    curve = np.polyfit(seen["value"], np.log(seen["rate_ratio"]), 2, w=np.sqrt(seen["observed"]))
    assert curve[:2] == pytest.approx([-0.4, 1], abs=0.06)


@pytest.mark.parametrize("burst", [1, 20])
def test_residuals_have_unit_spread_however_events_cluster(burst):
    _, residuals = simulated(lambda a, b: -3 + a, burst)
    assert residuals.dispersion == pytest.approx(burst, rel=0.1)
    assert residuals.standardised().std() == pytest.approx(1, abs=0.1)


def test_effects_are_in_own_units_and_a_spline_is_flat_outside_the_range(workspace, dataset):
    model = StratumModel.of(workspace, dataset, ModelSpec("summer", 12, splines=("cape",)))
    voxels = dataset.voxels("summer", 12, 2013)
    plot = effects_figure(model).plots[0]
    x, y = next(layer for layer in plot if type(layer) is hv.Curve).array().T
    edges = next(layer for layer in plot if isinstance(layer, hv.Rectangles)).array()
    low, high = voxels["cape"].min() ** 2, voxels["cape"].max() ** 2
    assert (edges[0, 2], edges[1, 0]) == pytest.approx((low, high), rel=1e-5)
    assert np.ptp(y[x > high]) == 0 < np.ptp(y)
    seen = observed_effect(model.fit, training_residuals(model.prediction, model.stratum), "cape")
    assert seen["observed"].sum() == voxels["count"].sum()


def test_the_cross_validated_fit_lies_on_the_path(workspace, dataset):
    model_spec = ModelSpec("summer", 12, pi0=0.5, penalty="cv", l1_ratio=0.5)
    model = StratumModel.of(workspace, dataset, model_spec)
    path = penalty_path(workspace, dataset, model.stratum, model_spec)
    assert model.fit.settings.penalty == path.best
    np.testing.assert_allclose(
        log_ratios_per_sd(model.fit), path.coefficients.loc[path.best], atol=5e-3
    )


def test_the_heat_map_puts_each_stratum_in_its_column(workspace, dataset):
    image = next(iter(coefficient_heat_map(workspace, dataset, NOON).plots[0]))
    wanted = rate_ratios(StratumModel.of(workspace, dataset, NOON).fit)["per_sd"]
    assert [image[10, -row] for row in range(3)] == pytest.approx(list(wanted))
    assert np.isnan(image[0, 0])


def test_collinearity_is_told_by_label(workspace, dataset):
    table = collinearity_table(StratumModel.of(workspace, dataset, NOON))
    assert "'Heat index'" in table.notes[0]
    assert table.rows["Correlation"][0] == pytest.approx(5 / 26**0.5, abs=0.01)
    apart = StratumModel.of(workspace, dataset, ModelSpec("summer", 12, without=("heat",)))
    assert collinearity_table(apart).notes == ()


def test_a_pooled_penalised_report_names_its_stratum_and_exports(workspace, dataset):
    makers = report_sections(workspace, dataset, ModelSpec(penalty=0.01))["Model"]
    summary, fit, path, strata = (make() for make in makers)
    for exhibit in (*summary, *fit, path):
        assert "This is that of summer" in exhibit.caption
    for exhibit in (*summary, *fit, path, strata):
        assert b"toy" in export(exhibit, "svg")
    assert "No intervals are shown after selection" in summary[0].notes[0]
    assert "95% from" not in summary[1].rows


def test_controls_and_state_follow_each_other(files, dataset, monkeypatch):
    monkeypatch.setattr("zdsub.figures.model.penalty._QUICK_ROWS", 0)
    state = State(
        DatasetRegistry(files.catalog), {"without": "heat", "penalty": "0.02", "method": "clrl"}
    )
    page = ModelPage(state)
    state.show_dataset(dataset)
    assert [page.widgets[name].value for name in ("without", "penalty")] == [["Heat index"], "0.02"]
    page.widgets["sampling"].value = "Guided (pl only)"
    page.widgets["l1_ratio"].value = "Elastic net"
    assert (state.method, state.sampling, state.l1_ratio) == ("pl", "guided", 0.5)
    page.enter()
    assert page.path.button == "Trace the path"
    page.path._handle_msg({"kind": "action"})
    assert page.path.title.startswith("Elastic-net path")
    page.widgets["without"].value = page.widgets["without"].options
    assert state.query()["without"] == "cape,warmth,heat"
    assert page.forest.message == page.effects.message == NO_COVARIATES
    assert page.table.exhibit.rows["Covariate"].tolist() == ["Intercept"]
