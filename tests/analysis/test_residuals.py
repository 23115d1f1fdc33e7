import numpy as np
import pytest

from zdsub.analysis.diagnostics import _sums, observed_effect
from zdsub.model.engine.blocks import Block
from zdsub.model.fit import fit_blocks
from zdsub.model.options import FitSettings
from zdsub.parallel import LocalParts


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
