import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families.links import CLogLog

from zdsub.model.engine import likelihood
from zdsub.model.engine.kernels import ColumnLayout, exp_row, log1p_row
from zdsub.model.engine.rows import Rows
from zdsub.model.engine.statsmodels_glm import SubsampledCLogLog
from zdsub.model.engine.summary_stats import unit_scaling

FAMILIES = sorted(set(likelihood.FAMILIES.values()))


def test_exp_and_log_are_accurate_to_rounding():
    powers = np.linspace(-700, 700, 20_001)
    tile = powers[None].copy()
    exp_row(tile, 0, powers.size)
    assert_allclose(tile[0], np.exp(powers), rtol=1e-15)
    values = np.concatenate([np.exp(powers), -np.exp(powers[powers < -0.01])])
    tile = values[None].copy()
    log1p_row(tile, 0, values.size)
    assert_allclose(tile[0], np.log1p(values), rtol=2e-15)


@pytest.mark.parametrize("family", FAMILIES)
def test_derivatives_are_those_of_the_likelihood(family):
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.7, 700).astype(np.int32)
    rows = Rows(list(rng.normal(size=(5, 700))), counts, rng.normal(-2, 2, 700), rng.random(700))
    beta = rng.normal(0, 0.3, 6)

    def at(point):
        return likelihood.evaluate(rows, point, family, 50.0, unit_scaling(5))

    pairs = [(at(beta + nudge), at(beta - nudge)) for nudge in 1e-5 * np.eye(6)]
    slopes = [(up.value - down.value) / 2e-5 for up, down in pairs]
    bends = [(down.gradient - up.gradient) / 2e-5 for up, down in pairs]
    assert_allclose(at(beta).gradient, slopes, rtol=1e-6)
    assert_allclose(at(beta).information, bends, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_wild_coefficients_give_finite_sums(family):
    values = np.array([-1.0, -1.0, 1.0, 1.0])
    rows = Rows([values], np.array([0, 3, 0, 3], np.int32), np.zeros(4))
    sums = likelihood.evaluate(rows, np.array([0, 5000.0]), family, 1000.0, unit_scaling(1))
    assert all(np.isfinite(part).all() for part in sums)
    assert sums.value < -4000


def test_a_short_column_is_never_read():
    with pytest.raises(ValueError, match="broadcast"):
        ColumnLayout([np.zeros(5)], (2, 6))


@pytest.mark.parametrize("ratio", [0.2, 1.0, 1000.0])
def test_the_statsmodels_link(ratio):
    link, p, nudge = SubsampledCLogLog(ratio), np.linspace(0.01, 0.99, 50), 1e-6
    assert_allclose(link(p), CLogLog()(p / (p + ratio * (1 - p))))
    assert_allclose(link.inverse(link(p)), p)
    for function, derivative in ((link, link.deriv), (link.deriv, link.deriv2)):
        numerical = (function(p + nudge) - function(p - nudge)) / (2 * nudge)
        assert_allclose(derivative(p), numerical, rtol=1e-6, atol=1e-6)
